"""From the parameters to the rules by which droplets move."""

import math

from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.gas.parameters import EosPars, ViscosityPars
from mizzle.grid import AXES
from mizzle.particles.air.air import Air
from mizzle.particles.setup.initial_program import ProgramBuilder
from mizzle.particles.setup.parameters import MotionPars, RadiusPars
from mizzle.particles.setup.rules import PERIODIC, REFLECTING, REMOVING, Axes, Axis, MethodNeeds, Motion
from mizzle.physics import fall

_BOUNDARIES = {"p": PERIODIC, "hw": REFLECTING, "ref": REFLECTING, "rmv": REMOVING}
_DRAG_SWITCHES = ("ldraglaw_purestokes", "ldraglaw_stokesschiller", "ldraglaw_steadystate", "ldraglaw_simple")
_NONLINEAR = (fall.SCHILLER_NAUMANN, fall.CUNNINGHAM)


def make_axes(builder: ProgramBuilder, gravity: tuple[float, ...], column_axes: tuple[int, ...]) -> Axes:
    grid, pars, axes = builder.grid, builder.motion, []
    for n, name in enumerate(AXES):
        is_free = builder.is_free(n)
        if not is_free:
            builder.setup.settings.without_effect(pars, [f"bcp{name}"], f"with one grid point in {name}")
        cells = 1 if n in column_axes else grid.shape[n]
        axis = Axis(
            cells=cells,
            origin=grid.cell_origin[n],
            inverse_spacing=grid.inverse_spacing[n] if cells > 1 and builder.air.has_neighbours else 0.0,
            lower=grid.lower[n],
            size=grid.size[n],
            boundary=_BOUNDARIES[getattr(pars, f"bcp{name}")] if is_free else PERIODIC,
            is_free=is_free,
            is_moving=bool(builder.air.flows or gravity[n] or builder.can_move(n)),
            gravity=gravity[n],
            block_start=0,
            block_cells=cells,
        )
        axes.append(axis)
    return tuple(axes)


def _drag_law(settings: Settings) -> int:
    pars, core = settings[MotionPars], settings[CorePars]
    chosen = [name for name in _DRAG_SWITCHES if getattr(pars, name)]
    settings.without_effect(pars, chosen[1:], f"beside {chosen[0]}=T" if chosen else "")
    if pars.fall_speed != "drag":
        settings.without_effect(pars, ("ldraglaw_purestokes", "ldraglaw_simple"), "", switched_off=True)
        return pars.nonlinear_law(core) or fall.BEARD
    if not pars.ldragforce_dust_par:
        idle = (*chosen, "lnu_draglaw", "nu_draglaw")
        settings.without_effect(pars, idle, "without ldragforce_dust_par=T", pars.given("ldragforce_dust_par"))
        return fall.NO_DRAG
    if pars.ldraglaw_purestokes:
        return fall.STOKES
    if law := pars.nonlinear_law(core):
        return law
    settings.without_effect(
        pars, ("lnu_draglaw", "nu_draglaw"), "on this drag law; Stokes drag is ldraglaw_purestokes=T"
    )
    if pars.ldraglaw_simple:
        pars.require("tausp", purpose="for ldraglaw_simple")
        return fall.FIXED_TIME
    if not pars.ldraglaw_epstein:
        pars.refuse("ldraglaw_epstein", "choose another drag law, say ldraglaw_purestokes=T")
    return fall.EPSTEIN


def _is_exponential(settings: Settings, law: int, air: Air, needs: MethodNeeds, collides: bool) -> bool:
    pars, core = settings[MotionPars], settings[CorePars]
    is_asked_for = pars.particle_integrator == "exponential"
    if is_asked_for and law in _NONLINEAR:
        pars.refuse("particle_integrator", "this needs a drag that is linear in the speed")
    if is_asked_for or law in (fall.NO_DRAG, fall.BEARD):
        settings.without_effect(pars, ["cdtp_drag"], "where no stopping time limits the step", switched_off=True)
    if pars.particle_integrator != "auto" or pars.given("cdtp_drag"):
        return is_asked_for
    if not needs.uses_cells:
        return law not in _NONLINEAR or not air.flows
    return collides and not (air.is_on_grid or settings.is_pencil or core.given("nt", "dt", "itorder"))


def make_motion(settings: Settings, air: Air, needs: MethodNeeds, gravity: tuple[float, ...], collides: bool) -> Motion:
    pars, eos, law = settings[MotionPars], settings[EosPars], _drag_law(settings)
    viscosity = pars.nu_draglaw if pars.lnu_draglaw else settings[ViscosityPars].nu
    if viscosity == 0.0 and (law == fall.STOKES or law >= fall.SCHILLER_NAUMANN):
        pars.refuse(
            "nu_draglaw", "the drag needs a viscosity: set lnu_draglaw=T and nu_draglaw, or nu in &viscosity_run_pars"
        )
    medium = fall.Medium(
        law=law,
        water_density=settings[RadiusPars].rhopmat,
        air_density=eos.rho0,
        viscosity=viscosity,
        gravity=math.hypot(*gravity),
        mean_free_path=pars.mean_free_path_gas,
        surface_tension=pars.surface_tension,
        sound_speed=eos.cs0,
        fixed_time=pars.tausp or 0.0,
        beard_free_path=pars.beard_free_path,
    )
    return Motion(
        is_exponential=_is_exponential(settings, law, air, needs, collides),
        medium=pars.with_fall_speed(settings, medium),
        is_in_gas=air.flows,
        order=settings[CorePars].itorder,
        cells_per_step=pars.cdtp if pars.ldt_adv_par else math.inf,
        stopping_times_per_step=pars.cdtp_drag,
    )

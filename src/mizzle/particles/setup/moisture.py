"""What a parcel, a rain shaft or vapour on the grid means for the superdroplets' parameters."""

import numpy as np

from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.gas.parameters import EosPars, ViscosityPars
from mizzle.moist.lifting import PRESSURE, TEMPERATURE, VAPOUR, Lifting
from mizzle.moist.vapour import Vapour
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.rules import Rules
from mizzle.physics import collision, fall, koehler, moist_air


def ground_cell(lifting: Lifting) -> int:
    return int(np.searchsorted(lifting.edges[1:], 0.0))


def adopt_defaults(settings: Settings, lifting: Lifting) -> None:
    """Water that falls through the air at the start, or at the ground, and not the Pencil Code's dust."""
    pressure, temperature, vapour = lifting.initial[ground_cell(lifting), [PRESSURE, TEMPERATURE, VAPOUR]].tolist()
    density, motion = (1.0 + vapour) * moist_air.dry_density(pressure, temperature, vapour), settings[MotionPars]
    settings.adopt(RadiusPars, rhopmat=koehler.WATER)
    settings.adopt(EosPars, rho0=density)
    settings.adopt(MotionPars, gravz_profile="const", gravz=-moist_air.GRAVITY)
    if not motion.ldragforce_dust_par:
        settings.adopt(MotionPars, fall_speed="beard")
    if not settings[ViscosityPars].nu:
        settings.adopt(MotionPars, lnu_draglaw=True, nu_draglaw=moist_air.dynamic_viscosity(temperature) / density)


def check_lifted(settings: Settings, lifting: Lifting, rules: Rules, has_numbers: bool) -> None:
    motion, radius, coagulation, core = (settings[own] for own in (MotionPars, RadiusPars, CoagulationPars, CorePars))
    reason = "in a parcel or a shaft"
    settings.without_effect(radius, ("lcondensation_simplified", "GS_condensation", "tstart_condensation_par"), reason)
    free = [f"lnocollapse_{axis}dir_onecell" for axis in "xyz"]
    settings.without_effect(motion, (*free, "bcpz", "gravx", "lcolumn_realizations"), reason)
    settings.without_effect(coagulation, ["lshared_background"], reason)
    settings.without_effect(core, ("nprocx", "nprocy", "nprocz"), reason)
    if radius.given("lcondensation_par") and not settings[RadiusPars].lcondensation_par:
        radius.refuse("lcondensation_par", f"{reason} droplets always condense")
    if settings[RadiusPars].rhopmat != koehler.WATER:
        radius.refuse("rhopmat", f"{reason} droplets are water, of 1e3 kg/m^3")
    if not (lifting.is_parcel() or (rules.motion.medium.law == fall.BEARD and rules.axes[2].gravity < 0.0)):
        motion.refuse("fall_speed", "in a shaft droplets fall downward, at Beard's speed or your own")
    if not (has_numbers or "aerosol" in settings[RadiusPars].initap or settings[NumberPars].given("initnpswarm")):
        settings[NumberPars].refuse("initnpswarm", "condensation needs the droplets' number, or initap='aerosol'")
    is_geometric = rules.collisions.start < np.inf and rules.collisions.law.kernel == collision.GEOMETRIC
    if is_geometric and not coagulation.given("collision_efficiency", "efficiency_table"):
        settings.notices.append(
            "the collision efficiency is left at 1, which makes rain far too early; cloud droplets need "
            "collision_efficiency='hall'"
        )
    if not (core.given("tmax", "nt") or rules.goals.stops_at_radius or rules.goals.stops_at_water):
        core.refuse("tmax", f"{reason} this must be given, or nt")


def check_coupling(settings: Settings, vapour: Vapour | None, sets: int) -> bool:
    """Whether droplets and vapour exchange water. The Pencil Code has a switch for it in each module."""
    motion, radius = settings[MotionPars], settings[RadiusPars]
    switches = [(motion, "lcondensation_rate"), (motion, "ascalar_ngp"), (radius, "lcondensation_rate")]
    if not (vapour and vapour.pars.lcondensation_rate):
        for record, name in switches[::2]:
            settings.without_effect(record, [name], "without lcondensation_rate=T in &ascalar_run_pars")
        if vapour and radius.lcondensation_par and not radius.lcondensation_simplified:
            vapour.pars.refuse("lcondensation_rate", "lcondensation_par=T needs this to be T")
        return False
    for record, name in (*switches, (radius, "lcondensation_par"), (motion, "G_condensation")):
        if not getattr(record, name):
            record.refuse(name, f"&{record.group('run')} must set this, for lcondensation_rate=T in &ascalar_run_pars")
    settings.without_effect(radius, ("lcondensation_simplified", "GS_condensation"), "with lcondensation_rate=T")
    if sets > 1 or settings[CoagulationPars].lshared_background:
        settings[CorePars].refuse(
            "nreal", "droplets that act on the vapour cannot share it; run again with another seed0"
        )
    return True

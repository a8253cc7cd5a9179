"""&cloud_init_pars: water drops that fall and collide in air. It stands for a dozen other settings.

Each is implied only where the user has not given it, nor something that takes its place.
"""

from typing import Any

from mizzle.config.core import CorePars
from mizzle.config.section import Section, real, spell
from mizzle.config.settings import Settings
from mizzle.errors import InputError
from mizzle.gas.parameters import EosPars, HydroPars, ViscosityPars
from mizzle.module import Module, Setup
from mizzle.moist.parcel import air_pressure
from mizzle.moist.tables import KELVIN_HINT
from mizzle.moist.vapour import VapourPars
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.state.attributes import has_cells_of_air
from mizzle.physics import koehler, moist_air

_VISCOUS_LAWS = ("ldraglaw_purestokes", "ldraglaw_stokesschiller", "ldraglaw_steadystate")
_TEST_KERNELS = ("lconstant_kernel_test", "llinear_kernel_test", "lproduct_kernel_test")


class CloudPars(Section):
    PREFIX = "cloud"
    TURNS_ON = (MotionPars.PREFIX, CoagulationPars.PREFIX)

    air_temperature: float = real(
        283.15,
        "K",
        "Temperature of the air in a box of cloud. With this group, droplets are water and collide, and fall at "
        "Beard's speeds with Hall's efficiencies, unless other settings say otherwise.",
        low=moist_air.COLDEST,
        high=moist_air.WARMEST,
        hint=KELVIN_HINT,
        stage="start",
    )
    air_pressure: float = air_pressure(
        85000.0,
        "Pressure of the air in a box of cloud. Its density and viscosity follow from this and air_temperature.",
    )

    def imply(self, settings: Settings) -> None:
        if RadiusPars not in settings:
            cause = "a cloud needs droplets: add &particles_radius_init_pars, with initap"
            raise InputError.at(self.home, cause)
        if not settings[CorePars].is_si:
            raise InputError.at(self.home, "this needs SI units")
        settings.imply(self, RadiusPars, rhopmat=koehler.WATER)
        self._imply_fall(settings)
        self._imply_collisions(settings)
        self._imply_numbers(settings)
        if not has_cells_of_air(settings):
            self._imply_box(settings)
            return
        for name in filter(self.given, ("air_temperature", "air_pressure")):
            self.refuse(name, "a parcel, a shaft or a host has its own air; leave this group empty")

    def _imply_fall(self, settings: Settings) -> None:
        pars = settings[MotionPars]
        if pars.gravx:
            settings.imply(self, MotionPars, gravx_profile="const")
        is_switched_off = pars.given("gravz_profile") and pars.gravz_profile in ("", "zero")
        if not is_switched_off and (pars.given("gravz", "gravz_profile") or not pars.gravx):
            settings.imply(self, MotionPars, gravz_profile="const", gravz=-moist_air.GRAVITY)
        has_law = _has_inviscid_law(pars) or any(getattr(pars, name) for name in _VISCOUS_LAWS)
        if not (pars.given("fall_speed") or pars.ldragforce_dust_par or has_law):
            settings.imply(self, MotionPars, fall_speed="beard")
        elif pars.fall_speed == "drag":
            settings.imply(self, MotionPars, ldragforce_dust_par=True)
            if settings[MotionPars].ldragforce_dust_par and not has_law:
                settings.imply(self, MotionPars, ldraglaw_stokesschiller=True)

    def _imply_collisions(self, settings: Settings) -> None:
        settings.imply(self, CoagulationPars, ldroplet_coagulation=True)
        pars = settings[CoagulationPars]
        has_own = pars.given("efficiency_table", "rcrit", "efficiency_exponent")
        is_test = any(getattr(pars, name) for name in _TEST_KERNELS)
        if pars.kernel_name() in ("geometric", "ayala") and not (has_own or is_test):
            settings.imply(self, CoagulationPars, collision_efficiency="hall")

    def _imply_numbers(self, settings: Settings) -> None:
        has_own_concentration = bool({"modes", "binned"} & set(settings[RadiusPars].initap))
        if has_own_concentration or settings[NumberPars].given("concentration", "water_content"):
            settings.imply(self, NumberPars, initnpswarm="cloud")

    def _imply_box(self, settings: Settings) -> None:
        core, radius, vapour = settings[CorePars], settings[RadiusPars], settings[VapourPars]
        temperatures: list[tuple[Section, str]] = [(radius, "ambient_temperature"), (vapour, "ttc_const")]
        temperature = self._agreed(settings, "air_temperature", temperatures)
        pressure = self._agreed(settings, "air_pressure", [(radius, "ambient_pressure")])
        if radius.given("ambient_supersaturation"):
            settings.imply(self, RadiusPars, ambient_temperature=temperature, ambient_pressure=pressure)
        settings.imply(self, EosPars, rho0=moist_air.dry_density(pressure, temperature, 0.0))
        density = settings[EosPars].rho0
        if vapour.lcondensation_rate:
            settings.imply(self, VapourPars, rhoa=density)

        viscosity, motion = moist_air.dynamic_viscosity(temperature) / density, settings[MotionPars]
        if HydroPars in settings and settings[HydroPars].kinematic_flow == "none":
            settings.imply(self, ViscosityPars, nu=viscosity)
        is_viscous = motion.fall_speed != "drag" or (motion.ldragforce_dust_par and not _has_inviscid_law(motion))
        if is_viscous and (motion.given("nu_draglaw") or not settings[ViscosityPars].nu):
            settings.imply(self, MotionPars, lnu_draglaw=True)
        if is_viscous and settings[MotionPars].lnu_draglaw:
            settings.imply(self, MotionPars, nu_draglaw=viscosity)
        free_path = moist_air.mean_free_path(pressure, temperature)
        if motion.fall_speed == "beard":
            settings.imply(self, MotionPars, beard_free_path=free_path)
        if motion.ldraglaw_steadystate and not motion.lstocunn1:
            settings.imply(self, MotionPars, mean_free_path_gas=free_path)

        is_free = any(getattr(motion, f"lnocollapse_{axis}dir_onecell") for axis in "xyz")
        if (is_free or core.nxgrid * core.nygrid * core.nzgrid > 1) and "table" not in radius.initap:
            settings.imply(self, MotionPars, initxxp=("random",))

    def _agreed(self, settings: Settings, name: str, others: list[tuple[Section, str]]) -> float:
        """The air has one temperature and one pressure, whichever group gives them."""
        for record, other in others:
            if record.given(other):
                settings.imply(self, CloudPars, **{name: getattr(record, other)})
                if (own := getattr(settings[CloudPars], name)) != getattr(record, other):
                    record.refuse(other, f"&cloud_init_pars has {name}={spell(own)} for the same air; keep one")
                elif not self.parameters()[name].admits(own):
                    raise record.error(other, f"the air of a cloud must be {self.parameters()[name].valid_range()}")
        return getattr(settings[CloudPars], name)


def _has_inviscid_law(pars: MotionPars) -> bool:
    """Epstein's law counts only if it is asked for."""
    return pars.ldraglaw_simple or (pars.given("ldraglaw_epstein") and pars.ldraglaw_epstein)


def _shown(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else spell(value)


class WaterInAir(Module):
    SECTIONS = (CloudPars,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if HydroPars in setup.settings and "fall_speed" in setup.settings[MotionPars].implied:
            setup.settings.notices.append(
                "at Beard's speeds droplets have no inertia, and so do not cluster in a flow; "
                "ldragforce_dust_par=T gives it to them"
            )

    def describe(self) -> dict[str, str]:
        settings, pars = self.setup.settings, self.setup.settings[CloudPars]
        implied = [f"{name}={_shown(getattr(own, name))}" for own in settings.records() for name in own.implied]
        facts = {"&cloud_init_pars implies": ", ".join(implied) or "nothing that is not given"}
        if has_cells_of_air(settings):
            return facts
        return {"air": f"{pars.air_temperature:g} K, {pars.air_pressure / 100:g} hPa"} | facts

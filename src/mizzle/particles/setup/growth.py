"""The law by which droplets condense and evaporate, from the namelists and the air's humidity."""

import math
from dataclasses import dataclass

from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.particles.air.humidity import BoxHumidity, HeldHumidity, Humidity
from mizzle.particles.setup.parameters import MotionPars, NumberPars, RadiusPars
from mizzle.physics import koehler

FIXED, DIFFUSION, KOEHLER = "fixed", "diffusion", "koehler"
WHERE_HUMID = (
    "a parcel or a shaft, from &parcel_init_pars or &shaft_init_pars; or in a box, ambient_supersaturation, "
    "or vapour with lcondensation_rate=T in &ascalar_run_pars"
)


@dataclass(frozen=True)
class Growth:
    law: str = ""  # Empty without condensation.
    coefficient: float = 0.0  # G S of the fixed law, or G of diffusion, in m**2/s.
    start: float = -math.inf
    has_solver: bool = False  # The implicit one, whose droplets are water.


def _law(settings: Settings, humidity: Humidity | None) -> str:
    radius = settings[RadiusPars]
    if humidity is None:
        return FIXED if radius.lcondensation_par else ""
    if radius.growth_law:
        return radius.growth_law
    return DIFFUSION if humidity.on_grid and "aerosol" not in radius.initap else KOEHLER


def choose_growth(settings: Settings, humidity: Humidity | None) -> Growth:
    """It also makes the droplets water, where the law or the user's choice of one implies that."""
    law = _law(settings, humidity)
    is_staged = law == DIFFUSION and humidity is not None and humidity.on_grid is not None
    has_solver = humidity is not None and not is_staged
    if has_solver or settings[RadiusPars].growth_law:
        settings.adopt(RadiusPars, rhopmat=koehler.WATER)
    motion, radius = settings[MotionPars], settings[RadiusPars]
    if humidity is None:
        _check_without_humidity(settings)
    else:
        _check_in_humid_air(settings, humidity, law, has_solver)
    if is_staged and not radius.growth_law:
        _check_pencils_switches(settings)
    if law != DIFFUSION:
        is_switched_off = motion.given("lcondensation_rate") and not motion.lcondensation_rate
        settings.without_effect(motion, ["G_condensation"], "without growth_law='diffusion'", is_switched_off)
    if not isinstance(humidity, HeldHumidity):
        settings.without_effect(radius, ("ambient_temperature", "ambient_pressure"), "without ambient_supersaturation")
    if not (has_solver and isinstance(humidity, BoxHumidity)):
        settings.without_effect(
            radius, ("koehler_accommodation", "koehler_tolerance"), "without Koehler growth in a box"
        )
    return Growth(
        law=law,
        coefficient=radius.GS_condensation if law == FIXED else motion.G_condensation,
        start=-math.inf if has_solver else radius.tstart_condensation_par,
        has_solver=has_solver,
    )


def _check_without_humidity(settings: Settings) -> None:
    motion, radius = settings[MotionPars], settings[RadiusPars]
    if radius.growth_law:
        radius.refuse("growth_law", f"this needs {WHERE_HUMID}")
    for record in (motion, radius):
        settings.without_effect(record, ["lcondensation_rate"], "without lcondensation_rate=T in &ascalar_run_pars")
    if radius.lcondensation_par and not radius.lcondensation_simplified:
        radius.refuse("lcondensation_par", f"this needs lcondensation_simplified=T; or {WHERE_HUMID}")
    if not radius.lcondensation_par:
        is_switched_off = radius.given("lcondensation_par")
        settings.without_effect(radius, ["lcondensation_simplified"], "without lcondensation_par=T", is_switched_off)


def _check_in_humid_air(settings: Settings, humidity: Humidity, law: str, has_solver: bool) -> None:
    motion, radius, where = settings[MotionPars], settings[RadiusPars], f"in {humidity.name}"
    fixed = ("lcondensation_simplified", "GS_condensation")
    settings.without_effect(radius, fixed, f"{where}, whose own supersaturation drives the growth")
    if radius.given("ambient_supersaturation") and not isinstance(humidity, HeldHumidity):
        radius.refuse("ambient_supersaturation", f"{where} the supersaturation changes, so it cannot be held")
    if radius.given("lcondensation_par") and not radius.lcondensation_par:
        radius.refuse("lcondensation_par", f"{where} droplets always condense")
    for record in (motion, radius):
        if not humidity.on_grid:
            settings.without_effect(record, ["lcondensation_rate"], "without lcondensation_rate=T in &ascalar_run_pars")
        elif record.given("lcondensation_rate") and not record.lcondensation_rate:
            record.refuse("lcondensation_rate", "this must be T, as it is in &ascalar_run_pars")
    if law == DIFFUSION and not motion.G_condensation:
        motion.refuse("G_condensation", "&particles_run_pars must set this, for growth by da/dt = G S / a")
    if not has_solver:
        return
    settings[CorePars].needs_si(radius, "growth_law", "condensation")
    settings.without_effect(radius, ("tstart_condensation_par", "apmin", "tau_damp_evap"), f"on this growth {where}")
    if radius.rhopmat != koehler.WATER:
        radius.refuse("rhopmat", f"{where} droplets are water, of 1e3 kg/m^3")
    if humidity.on_grid and settings.is_pencil:
        radius.refuse("growth_law", "a Pencil directory keeps the Pencil Code's exchange of vapour, by 'diffusion'")


def _check_pencils_switches(settings: Settings) -> None:
    """Without growth_law the exchange is asked for as in the Pencil Code, which has a switch in each module."""
    motion, radius = settings[MotionPars], settings[RadiusPars]
    for record, name in (
        (motion, "lcondensation_rate"),
        (motion, "ascalar_ngp"),
        (radius, "lcondensation_rate"),
        (radius, "lcondensation_par"),
    ):
        if not getattr(record, name):
            record.refuse(name, f"&{record.group('run')} must set this, for lcondensation_rate=T in &ascalar_run_pars")


def check_numbers(settings: Settings, growth: Growth, humidity: Humidity | None, has_table_of_numbers: bool) -> None:
    has_numbers = has_table_of_numbers or "aerosol" in settings[RadiusPars].initap
    is_needed = growth.has_solver and humidity is not None and humidity.takes_condensate
    if is_needed and not (has_numbers or settings[NumberPars].given("initnpswarm")):
        settings[NumberPars].refuse("initnpswarm", "condensation needs the droplets' number, or initap='aerosol'")

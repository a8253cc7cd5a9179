"""From the parameters to what a realization is watched for, and stops at."""

import math

from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.particles.setup.parameters import CoagulationPars, RadiusPars
from mizzle.particles.setup.population import Population
from mizzle.particles.setup.rules import Collisions, Goals, MethodNeeds
from mizzle.physics import fall, koehler
from mizzle.physics.coalescence import TOLERANCE

_THINNEST_CLOUD, _THINNEST_COLUMN = 1e-4, 1e-5  # kg/m^3: in one cell, and as the mean over many.


def _is_followed(settings: Settings, population: Population, needs: MethodNeeds) -> bool:
    pars = settings[CoagulationPars]
    if needs.only_counts:
        return False
    is_asked_for = (
        pars.lcheck_reference_radius or pars.lstop_at_reference_radius or pars.lcheck_t10 or pars.lstop_at_t10
    )
    is_ensemble = settings[CorePars].nreal * population.columns > 1
    return is_asked_for or pars.given("reference_radius", "reference_multiplicity") or is_ensemble


def _check(settings: Settings, population: Population) -> None:
    pars, core = settings[CoagulationPars], settings[CorePars]
    if not (pars.lcheck_t10 or pars.lstop_at_t10):
        settings.without_effect(pars, ("t10_radius", "t10_fraction"), "without lcheck_t10 or lstop_at_t10")
    elif not pars.given("t10_radius"):
        core.needs_si(pars, "t10_radius", "its default")
    asks_for_radius = pars.lcheck_reference_radius or pars.lstop_at_reference_radius
    if asks_for_radius and not (pars.given("reference_radius") or settings.is_pencil):
        core.needs_si(pars, "reference_radius", "its default")
    first = max(population.builder.background_radius, settings[RadiusPars].ap1 or 0.0)
    if pars.lstop_at_reference_radius and pars.reference_radius <= first:
        pars.refuse("reference_radius", f"droplets start beyond this, at {first:.4g} m")


def make_goals(
    settings: Settings,
    population: Population,
    needs: MethodNeeds,
    collisions: Collisions,
    release: float,
    is_closed: bool,
) -> Goals:
    """No droplet leaves a box that `is_closed`."""
    _check(settings, population)
    pars, builder, grid = settings[CoagulationPars], population.builder, population.builder.grid
    follows_water = pars.lcheck_t10 or pars.lstop_at_t10
    least = pars.reference_multiplicity or 0.5 * builder.least_multiplicity(collisions.scheme.symmetric)
    # What a goal still lacks is known from the step before. That holds only if nothing but this cell's gains alter it.
    has_one_cell = grid.points == population.columns or not needs.uses_cells
    ends_within_step = is_closed and not pars.reference_multiplicity
    if follows_water and not (has_one_cell and collisions.scheme.depletes):
        ends_within_step = False
    least_water = 0.0
    if "aerosol" in settings[RadiusPars].initap:  # Haze is no cloud, and a tenth of its water in a few giants no rain.
        least_water = max(_THINNEST_CLOUD, _THINNEST_COLUMN * grid.whole_cells) / fall.droplet_mass(1.0, koehler.WATER)
    has_span = settings[CorePars].given("tmax", "nt")
    return Goals(
        is_followed=_is_followed(settings, population, needs),
        origin=collisions.start if collisions.start < math.inf else release,
        radius=pars.reference_radius,
        least_number=max(least * (1.0 - TOLERANCE) / grid.cell_volume, 1e-300),
        stops_at_radius=pars.lstop_at_reference_radius,
        follows_water=follows_water,
        water_radius=pars.t10_radius,
        water_fraction=pars.t10_fraction,
        stops_at_water=pars.lstop_at_t10,
        background_volume=builder.background_radius**3,
        ends_within_step=ends_within_step,
        least_water=least_water,
        hopeless_count=1.0 if is_closed and not (has_span or collisions.shares_background) else 0.0,
    )

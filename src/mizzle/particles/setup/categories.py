"""Haze, cloud and rain: the radii that part them, in every diagnostic."""

from typing import NamedTuple

from mizzle.particles.setup.model import DropletModel
from mizzle.physics.coalescence import TOLERANCE

CLOUD_RADIUS = 1e-6  # m


class Categories(NamedTuple):
    """The least radius of each, in the run's units."""

    cloud: float
    rain: float


def categories_of(model: DropletModel) -> Categories:
    """They allow for rounding, so that 125 droplets of 10 micrometres make one of 50."""
    pars, length = model.motion, model.core.si_units[0]
    rain = pars.rain_radius if pars.given("rain_radius") else pars.rain_radius / length
    return Categories(cloud=CLOUD_RADIUS / length * (1.0 - TOLERANCE), rain=rain * (1.0 - TOLERANCE))

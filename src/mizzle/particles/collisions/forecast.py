"""A rough forecast of a realization, from which collision methods tell their cost to an order of magnitude.

The largest droplet grows continuously by collecting the others, dV/dt = sum of K n V over them.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.spectra import NO_SPECTRUM
from mizzle.physics import collision, fall, koehler
from mizzle.physics.coalescence import NUMBER, RADIUS

_PARTNERS = 6
_GROWTH_IN_A_SPAN = 0.25  # Of the largest droplet's volume.
_RAINDROP = 1e-3  # m. The forecast follows growth no further.
_MOST_SPANS = 400
_STEPS_IN_A_SPAN = 50  # Of those that the air allows.


class Forecast(NamedTuple):
    """The realization in spans of time."""

    spans: Floats
    kernel_bounds: Floats  # No pair has a larger kernel.
    collisions: float  # Among all the superdroplets, in all the spans.


def _speed(model: DropletModel, radius: float) -> float:
    medium = model.rules.motion.medium
    return fall.terminal_speed(medium, radius) if medium.law != fall.NO_DRAG else 0.0


def _kernels(model: DropletModel, radius: float, partners: Floats) -> Floats:
    law, speed = model.rules.collisions.law, _speed(model, radius)
    return np.array(
        [collision.collision_kernel(law, radius, own, abs(speed - _speed(model, own))) for own in partners.tolist()]
    )


def _condensed_volume(model: DropletModel, time: float, concentration: float) -> float:
    """What the air has added to each droplet's radius cubed."""
    return model.air.condensed_by(time) / (fall.SPHERE * koehler.WATER * concentration)


def _luckiest_volume(model: DropletModel) -> float:
    """The radius cubed that sets out ahead of the rest. In a spectrum, that is the largest after a lucky collision."""
    largest, spectrum = model.population.sample[0][RADIUS].max(), model.population.builder.spectrum
    if spectrum is NO_SPECTRUM:
        return float(largest**3)
    return float(2.0 * max(largest, np.interp(1.0 / model.population.count, spectrum.above, spectrum.radius)) ** 3)


def forecast(model: DropletModel) -> Forecast:
    state, weights = model.population.sample
    collisions, goals, core = model.rules.collisions, model.rules.goals, model.core
    order = np.argsort(state[RADIUS])
    radii, water = state[RADIUS, order], np.cumsum((weights * state[NUMBER] * state[RADIUS] ** 3)[order])
    first_partners = radii[np.searchsorted(water, water[-1] * (np.arange(_PARTNERS) + 0.5) / _PARTNERS)]
    concentration, first_water = model.population.moment(0), model.population.moment(3)
    end = min(core.tmax, core.tstart + core.nt * core.dt) if core.dt else core.tmax
    last_radius = _RAINDROP / core.si_units[0]
    if model.has_own_end:  # t10 comes when the largest drop is some times t10_radius.
        last_radius = max(goals.radius * goals.stops_at_radius, 5.0 * goals.water_radius * goals.stops_at_water)
    rows: list[tuple[float, float]] = []
    time, cubed, count = collisions.start, _luckiest_volume(model), 0.0
    while time < end and len(rows) < _MOST_SPANS:
        condensed = _condensed_volume(model, time, concentration)
        partners, cloud_water = np.cbrt(first_partners**3 + condensed), first_water + concentration * condensed
        largest = float(np.cbrt(cubed + 2.0 * condensed))
        growth = cloud_water * _kernels(model, largest, partners).mean()
        is_grown = largest >= last_radius or cubed > cloud_water * math.prod(model.grid.size)
        if is_grown and model.has_own_end:
            break
        span = end - time
        if growth > 0.0 and not is_grown:
            span = min(span, _GROWTH_IN_A_SPAN * largest**3 / growth)
        span = min(span, _STEPS_IN_A_SPAN * model.air.longest_step(model.rules, model.timing, time))
        if span > 1e30:  # Nothing grows, and no end is given.
            break
        rows.append((span, collision.kernel_bound(collisions.law, largest, _speed(model, largest))))
        typical_rate = concentration * _kernels(model, float(partners[_PARTNERS // 2]), partners).mean()
        count += span * (0.5 * model.population.count * typical_rate + growth / partners.mean() ** 3 * (not is_grown))
        time, cubed = time + span, cubed + growth * span * (not is_grown)
    spans, bounds = np.reshape(rows, (-1, 2)).T
    return Forecast(spans, bounds, min(count, model.population.count) if model.is_droplet_by_droplet() else count)

"""What a droplet is worth to meeting a deadline, from the cloud that surrounds it in ordinary realizations.

The paths that a tail wants are weighted by a product over the droplets at the deadline. For T, each drop at the
reference radius gives the factor exp(strength). For t10, a drop above t10_radius gives exp(strength v / D), where D is
the water that an ordinary realization still lacks then, and v counts up to D. If droplets grow independently, the
expected product is exp(sum of p(v, t)) at any earlier time, and p follows backwards from

    -dp/dt = (dv/dt) dp/dv + the sum over partners b of K(v, b) n_b (exp(p(v + b) - p(v) - p(b)) - 1).

Collisions can be added but not taken away, so a term of that sum is never negative.

It need not be right: each realization carries its exact likelihood ratio, so errors here only cost efficiency.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.particles.collisions.spectrum.growing import tilt as tilts
from mizzle.particles.collisions.spectrum.growing import watch as watching
from mizzle.particles.collisions.spectrum.growing.loop import GrowingSolver
from mizzle.particles.collisions.spectrum.growing.tilt import SLICES, SPACING, Kernel, Tilt, worth_on_grid
from mizzle.particles.realization.tracking import T10
from mizzle.particles.setup.family import place_of
from mizzle.particles.setup.rules import Rules
from mizzle.particles.state.attributes import SOLUTE
from mizzle.physics.coalescence import NUMBER
from mizzle.physics.fall import SPHERE, Medium

if TYPE_CHECKING:
    from mizzle.particles.collisions.spectrum.growing.method import GrowingSpectrum

_FEWEST_SUBSTEPS, _MOST_SUBSTEPS = 6, 60  # In a slice.
_LEAST_LACK = 0.01  # Of the water that t10 needs.
_describe_classes, _most_reached = kernel(tilts.describe_classes), kernel(watching.most_reached)


class Survey(NamedTuple):
    """One realization at one time."""

    counts: Floats  # By class,
    volumes: Floats  # and the mean in each.
    medium: Medium
    density: float  # One droplet's.
    swelling: Floats  # d ln(volume)/dt by condensation, on the grid.
    coefficient: float  # G in a da/dt = G (S - S_eq).
    water: float  # The sum of the volumes,
    large_water: float  # and of those above t10_radius.


class Aim(NamedTuple):
    """One rung's part of a `Tilt`."""

    start: float
    deadline: float
    worths: Floats
    lowest: float
    solute_growth: float


def survey(own: GrowingSolver, rules: Rules, grid: Floats) -> Survey:
    time, described = float(own.batch.time[0]), own.tilt.classes
    _describe_classes(own.classes, own.cloud, own.bounds, described)
    medium, crowding = own.air.well_mixed(rules, tuple(own.shown.tolist()))
    swelling, coefficient = own.growth.rates(np.cbrt(grid))
    return Survey(
        counts=own.classes.counts.copy(),
        volumes=described[:, tilts.VOLUME].copy(),
        medium=medium,
        density=own.cloud.number * crowding,
        swelling=swelling,
        coefficient=coefficient,
        water=own.watch.water(time),
        large_water=_most_reached(rules.goals, T10, own.cloud, own.watch, time, time),
    )


def make_tilt(aims: Sequence[Aim | None], classes: int) -> Tilt:
    """From the aim of each rung."""
    tilt, known = tilts.no_tilt(classes), [aim for aim in aims if aim]
    if not known:
        return tilt._replace(deadlines=np.full(len(aims), -math.inf))
    return tilt._replace(
        start=known[0].start,
        deadlines=np.array([aim.deadline if aim else -math.inf for aim in aims]),
        worths=np.array([(aim or known[0]).worths for aim in aims]),
        lowest=known[0].lowest,
        solute_growth=known[0].solute_growth,
        now=np.zeros(known[0].worths.shape[1]),
    )


@kernel
def _fill_rates(pair: Kernel, grid: Floats, volumes: Floats, out: Floats) -> None:
    for point in range(grid.size):
        for partner in range(volumes.size):
            out[point, partner] = pair.rate(grid[point], volumes[partner])


@kernel
def _step_back(worths: Floats, rates: Floats, jumps: Floats, swelling: Floats, dt: float, steps: int) -> None:
    """`worths` has two rows, of which the second is spare. The partners' points are the last row of `jumps`."""
    now, before = worths[0], worths[1]
    for _ in range(steps):
        for point in range(now.size):
            before[point] = 0.0
        for partner in range(rates.shape[1]):
            own = worth_on_grid(now, jumps[-1, partner])
            for point in range(now.size):
                gain = max(0.0, worth_on_grid(now, jumps[point, partner]) - now[point] - own)
                before[point] += dt * rates[point, partner] * (math.expm1(gain) if gain > 1e-3 else gain)
        for point in range(now.size):
            # Where p is steep a single collision decides, and exp(p) is what adds up.
            change = before[point] if before[point] < 1.0 else 1.0 + math.log(before[point])
            before[point] = worth_on_grid(now, point + dt * swelling[point] / SPACING) + change
        highest = now[-1]
        for point in range(now.size - 1, -1, -1):  # A larger droplet is never worth less.
            now[point] = highest = max(0.0, min(highest, before[point]))


class _Background(NamedTuple):
    """The mean of some surveys at one time, as a droplet on the grid meets it."""

    rates: Floats  # [point, partner].
    jumps: Floats  # The point at which each such collision lands, and in a last row the partner's own.
    swelling: Floats
    fastest: float  # The most points that a droplet passes in a second, by collisions.


class Foresight:
    """A `collisions.method.Foresight`."""

    def __init__(self, method: "GrowingSpectrum", times: Floats, surveys: list[list[Survey]]) -> None:
        self._method, self._goals, self._grid = method, method.model.rules.goals, method.grid
        by_time = [[own[n] for own in surveys if n < len(own)] for n in range(max(map(len, surveys)))]
        self._times, self._backgrounds = times[: len(by_time)], [self._background(seen) for seen in by_time]
        self._water = np.array([np.mean([own.water for own in seen]) for seen in by_time])
        self._large_water = np.array([np.median([own.large_water for own in seen]) for seen in by_time])
        self._solute_growth = 5.0 * by_time[len(by_time) // 2][0].coefficient

    def _background(self, seen: list[Survey]) -> _Background:
        grid, counts = self._grid, np.mean([own.counts for own in seen], axis=0)
        volumes = np.mean([own.counts * own.volumes for own in seen], axis=0)[counts > 0.0] / counts[counts > 0.0]
        rates, law = np.empty((grid.size, volumes.size)), self._method.model.rules.collisions.law
        _fill_rates(Kernel(seen[0].medium, law, seen[0].density), grid, volumes, rates)
        rates *= counts[counts > 0.0]
        jumps = np.log((np.append(grid, 0.0)[:, None] + volumes) / grid[0]) / SPACING
        fastest = (rates * np.minimum(jumps[:-1] - np.arange(grid.size)[:, None], 1.0)).sum(axis=1).max()
        return _Background(rates, jumps, np.mean([own.swelling for own in seen], axis=0), float(fastest))

    def _final_worth(self, deadline: float, strength: float) -> Floats:
        goals, grid = self._goals, self._grid
        if goals.stops_at_radius:
            return np.where(grid >= goals.radius**3 * (1.0 - 1e-6), strength, 0.0)
        water = max(np.interp(deadline, self._times, self._water), goals.least_water / self._method.number)
        needed = goals.water_fraction * water
        lack = max(needed - np.interp(deadline, self._times, self._large_water), _LEAST_LACK * needed)
        return np.where(grid >= goals.water_radius**3 * (1.0 - 1e-6), strength * np.minimum(grid / lack, 1.0), 0.0)

    def steering(self, deadline: float, strength: float) -> Aim:
        start = float(self._times[0])
        span, worths = (deadline - start) / SLICES, np.empty((SLICES + 1, self._grid.size))
        worths[-1] = self._final_worth(deadline, strength)
        rows = np.array([worths[-1], worths[-1]])
        for n in range(SLICES - 1, -1, -1):
            own = self._backgrounds[np.abs(self._times - start - (n + 0.5) * span).argmin()]
            steps = int(np.clip(math.ceil(2.0 * span * own.fastest), _FEWEST_SUBSTEPS, _MOST_SUBSTEPS))
            _step_back(rows, own.rates, own.jumps, own.swelling, span / steps, steps)
            worths[n] = rows[0]
        return Aim(start, deadline, worths, math.log(self._grid[0]), self._solute_growth)

    def initial_worth(self, steering: Aim, shares: Floats) -> Floats:
        program, family = self._method.program, self._method.family
        places = np.interp(shares, program.above, program.radius) ** 3
        volumes = places
        if self._method.model.population.family:
            knots = np.array([place_of(family.first + n) for n in range(len(family.knots))])
            volumes, solute = (np.interp(places, knots, family.knots[:, n]) for n in (0, SOLUTE - NUMBER))
            time_left = steering.deadline - steering.start
            volumes = tilts.equivalent_volume(volumes, solute / SPHERE, steering.solute_growth, time_left)  # type: ignore[arg-type, assignment]
        return np.interp(np.log(np.maximum(volumes, self._grid[0])), np.log(self._grid), steering.worths[0])

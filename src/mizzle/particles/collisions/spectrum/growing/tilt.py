"""The collisions that a tail adds, so that its realizations meet a deadline.

A droplet of volume v is worth p(v, t) to the deadline; `foresight` works that out. A pair of droplets a and b should
then collide exp(p(a + b) - p(a) - p(b)) times as often as in nature. The excess is added at one rate s for all the
pairs of two classes, and is never thinned, so its total is known. A pair of true rate k collides at k + s. The
likelihood ratio is the exponential of the total's integral over time, times k / (k + s) for each collision.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.collisions.spectrum.bounds import exact_kernel
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing.classes import MIDWAY, Bounds, Classes, add_rates, middle_volume
from mizzle.particles.collisions.spectrum.growing.cloud import COLUMNS, COUNT, GROUPS, HIGH, IS_INDIVIDUAL, LOW, Cloud
from mizzle.particles.collisions.spectrum.pairs import STEERED, TOP
from mizzle.particles.processes.condensation.solver import SOLUTE_CUBE
from mizzle.physics.collision import CollisionLaw
from mizzle.physics.fall import Medium

SLICES = 64  # Of the time up to the deadline. No step is longer than one.
SPACING = 0.06  # Of the worth's grid, in ln(volume).
_LEAST_EXCESS, _MOST_EXCESS = 1e-3, 1e5
# Of a class: its droplets' mean volume; their variance; their mean solute; the volume of a droplet of pure water that
# is worth as much, with that worth; and 1 if its added rates are known.
VOLUME, _VARIANCE, _SOLUTE, _EQUIVALENT, _WORTH, IS_KNOWN, _CLASS_LENGTH = range(7)


class Tilt(NamedTuple):
    start: float
    deadlines: Floats  # By rung; the start, for a rung with no tilt.
    worths: Floats  # [rung, slice, point]: p at the edges of the slices.
    lowest: float  # ln of the grid's first volume.
    solute_growth: float  # The solute B adds this times B to a**5 in a second.
    now: Floats  # p at about the time in hand.
    classes: Floats  # [class, item].

    @inline
    def worth(self, volume: float) -> float:
        return worth_on_grid(self.now, (math.log(volume) - self.lowest) / SPACING)


class Kernel(NamedTuple):
    """What turns two radii into the rate of a pair, in the step in hand."""

    medium: Medium
    law: CollisionLaw
    density: float  # One droplet's, in the air as it now is.

    @inline
    def rate(self, one: float, other: float) -> float:
        """Of two volumes."""
        return self.density * exact_kernel(self.medium, self.law, np.cbrt(one), np.cbrt(other))


def no_tilt(classes: int) -> Tilt:
    return Tilt(
        0.0, np.full(1, -math.inf), np.zeros((1, 0, 0)), 0.0, 0.0, np.zeros(0), np.zeros((classes, _CLASS_LENGTH))
    )


@inline
def worth_on_grid(values: Floats, point: float) -> float:
    """Linear between the points, and constant beyond them."""
    point = min(max(point, 0.0), values.size - 1.0)
    below = min(int(point), values.size - 2)
    return values[below] + (point - below) * (values[below + 1] - values[below])


@inline
def equivalent_volume(volume: float, solute: float, solute_growth: float, time_left: float) -> float:
    """Solute draws in water, as if the droplet were larger. It comes in gradually, so half of it is counted."""
    return (volume ** (5.0 / 3.0) + 0.5 * solute_growth * solute * time_left) ** 0.6


@routine
def describe_classes(classes: Classes, cloud: Cloud, bounds: Bounds, described: Floats) -> None:
    """The mean volume, variance and solute of each."""
    for own in range(described.shape[0]):
        described[own, VOLUME] = described[own, _VARIANCE] = described[own, _SOLUTE] = 0.0
    for column in range(cloud.sizes[COLUMNS]):
        if cloud.columns[IS_INDIVIDUAL, column]:
            volume = clouds.individual(column).volume(cloud, MIDWAY)
            sums = described[bounds.class_of(volume)]
            sums[VOLUME] += volume
            sums[_VARIANCE] += volume**2
            sums[_SOLUTE] += cloud.columns[SOLUTE_CUBE, column]
    for group in range(cloud.sizes[GROUPS]):
        low, high, count = cloud.groups[group, LOW], cloud.groups[group, HIGH], cloud.groups[group, COUNT]
        volume = middle_volume(cloud, group)
        width = clouds.individual(high).volume(cloud, MIDWAY) - clouds.individual(low).volume(cloud, MIDWAY)
        sums = described[bounds.class_of(volume)]
        sums[VOLUME] += count * volume
        sums[_VARIANCE] += count * (volume**2 + width**2 / 12.0)
        sums[_SOLUTE] += count * cloud.columns[SOLUTE_CUBE, low]
    for own in range(classes.counters[TOP]):
        sums, share = described[own], 1.0 / max(classes.counts[own], 1.0)
        sums[VOLUME], sums[_SOLUTE] = share * sums[VOLUME], share * sums[_SOLUTE]
        sums[_VARIANCE] = max(0.0, share * sums[_VARIANCE] - sums[VOLUME] ** 2)


@routine
def _added_rate(tilt: Tilt, kernel: Kernel, upper: int, lower: int) -> float:
    large, small = tilt.classes[upper], tilt.classes[lower]
    gain = tilt.worth(large[_EQUIVALENT] + small[VOLUME]) - large[_WORTH] - small[_WORTH]
    if gain < _LEAST_EXCESS:
        return 0.0
    # Near sizes fall nearly alike, so their rate depends on how far apart they typically are.
    spread = math.sqrt(large[_VARIANCE] + small[_VARIANCE])
    middle, gap = 0.5 * (large[VOLUME] + small[VOLUME]), max(large[VOLUME] - small[VOLUME], 0.6 * spread)
    half = 0.5 * gap if gap < 2.0 * middle else 0.5 * middle
    return min(math.expm1(gain), _MOST_EXCESS) * kernel.rate(middle + half, max(middle - half, 0.5 * small[VOLUME]))


@routine
def _add_class(tilt: Tilt, classes: Classes, kernel: Kernel, own: int, time_left: float) -> None:
    """Work out the rates of a class with itself, and with those that are known."""
    described, rates = tilt.classes[own], classes.rates[STEERED]
    described[_EQUIVALENT] = described[VOLUME]
    if described[_SOLUTE]:
        described[_EQUIVALENT] = equivalent_volume(described[VOLUME], described[_SOLUTE], tilt.solute_growth, time_left)
    described[_WORTH] = tilt.worth(described[_EQUIVALENT])
    classes.within[STEERED, own] = _added_rate(tilt, kernel, own, own)
    for other in range(classes.counters[TOP]):
        rates[own, other] = 0.0
        if tilt.classes[other, IS_KNOWN]:
            rates[own, other] = rates[other, own] = _added_rate(tilt, kernel, max(own, other), min(own, other))
    described[IS_KNOWN] = 1.0


@routine
def renew(tilt: Tilt, rung: int, time: float) -> None:
    """Take the worths of this time, and forget all added rates."""
    place = SLICES * (time - tilt.start) / (tilt.deadlines[rung] - tilt.start)
    before = min(int(place), SLICES - 1)
    earlier, later = tilt.worths[rung, before], tilt.worths[rung, before + 1]
    for point in range(tilt.now.size):
        tilt.now[point] = earlier[point] + (place - before) * (later[point] - earlier[point])
    for own in range(tilt.classes.shape[0]):
        tilt.classes[own, IS_KNOWN] = 0.0


@routine
def steer(tilt: Tilt, classes: Classes, cloud: Cloud, bounds: Bounds, kernel: Kernel, time_left: float) -> None:
    """Sum up the steered channel for droplets that were just sorted. The rates that are known are kept."""
    top = classes.counters[TOP]
    describe_classes(classes, cloud, bounds, tilt.classes)
    for own in range(classes.counts.size):
        classes.sums[STEERED, own] = 0.0
        if not classes.counts[own]:
            tilt.classes[own, IS_KNOWN] = 0.0
    for own in range(top):
        if classes.counts[own] and not tilt.classes[own, IS_KNOWN]:
            _add_class(tilt, classes, kernel, own, time_left)
    for own in range(top):
        if classes.counts[own]:
            add_rates(classes, STEERED, own, classes.counts[own])


@routine
def admit(tilt: Tilt, classes: Classes, kernel: Kernel, own: int, drop: tuple[float, float], time_left: float) -> None:
    """A drop of this volume and solute is the first of a class that is not known. It is not yet in the sums."""
    tilt.classes[own, VOLUME], tilt.classes[own, _SOLUTE] = drop
    tilt.classes[own, _VARIANCE] = (0.05 * drop[0]) ** 2  # Of those that may follow it.
    _add_class(tilt, classes, kernel, own, time_left)
    total = 0.0
    for other in range(classes.counters[TOP]):
        total += classes.rates[STEERED, own, other] * classes.counts[other]
    classes.sums[STEERED, own] = total

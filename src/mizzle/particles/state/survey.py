"""Extremes over the superdroplets."""

import math

import numpy as np

from mizzle.compiled import Floats, inline, kernel, routine
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load_padded, spread, where
from mizzle.particles.setup.rules import Axes, Collisions
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import kernel_bound

# A survey holds the largest value of each row of the state, then the largest of its negative, so that
# surveys combine by their maxima. Positions are left out, and their first place flags a bad value.
BAD, NEGATED, SURVEY_LENGTH = 0, 8, 16
NONE = -1e300
_CLEAR = np.tile([0.0] * RADIUS + [NONE] * 2, 2)


@routine
def clear(found: Floats) -> None:
    for n in range(SURVEY_LENGTH):
        found[n] = _CLEAR[n]


@routine
def survey(axes: Axes, state: Floats, start: int, stop: int, found: Floats) -> None:
    """Fold these superdroplets into `found`. Its range of velocities always takes in zero."""
    for row in range(VELOCITY, NUMBER + 1):
        if row < RADIUS and not axes[row - VELOCITY].is_moving:
            continue
        values, width = state[row, start:stop], lane_count(found)
        high, low, zeros = spread(found[row]), spread(-found[NEGATED + row]), spread(0.0)
        for i in range(0, values.size, width):
            value = load_padded(values, i, values[0])
            high, low = where(value > high, value, high), where(value < low, value, low)
            zeros += 0.0 * value  # NaN if any is not finite.
        found[row], found[NEGATED + row] = lane_maximum(high), lane_maximum(-low)
        found[BAD] += lane_sum(zeros) != 0.0


@inline
def rate_bound(collisions: Collisions, found: Floats) -> float:
    """No pair in a whole cell collides faster."""
    squared = 0.0
    for row in range(VELOCITY, RADIUS):
        squared += (found[row] + found[NEGATED + row]) ** 2
    density = pair_density(collisions.scheme, found[NUMBER], found[NUMBER])
    return kernel_bound(collisions.law, found[RADIUS], math.sqrt(squared)) * density if found[NUMBER] > 0.0 else 0.0


_survey = kernel(survey)


def of(state: Floats) -> Floats:
    """The same, with nothing to compile."""
    rows = state[: NUMBER + 1] * (np.arange(NUMBER + 1) >= VELOCITY)[:, None]
    return np.maximum(_CLEAR, np.append(rows.max(axis=1), -rows.min(axis=1)))


def surveyed(axes: Axes, state: Floats, start: int, stop: int) -> Floats:
    _survey(axes, state, start, stop, found := _CLEAR.copy())
    return found

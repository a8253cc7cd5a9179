"""Extremes over the superdroplets, and the step limit that follows from them."""

import math

from mizzle.clock import has_reached
from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load_padded, spread, where
from mizzle.particles.rules import DONE, NOT_FINITE, UNSTABLE, Axes, Collisions, Rules
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import kernel_bound

# A survey holds the largest value of each row of the state, then the largest of its negative, so that
# surveys combine by their maxima. Positions are left out, and their first place flags a bad value.
BAD, NEGATED, SURVEY_LENGTH = 0, 8, 16
NONE = -1e300
_STABLE_STEPS = (2.0, 2.0, 2.5127)  # dt/tau at which each Runge-Kutta order stops damping.


@routine
def clear(found: Floats) -> None:
    for n in range(SURVEY_LENGTH):
        found[n] = 0.0 if n % NEGATED < RADIUS else NONE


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


@routine
def step_limit(rules: Rules, found: Floats, time: float, fixed: float, shortest: float) -> tuple[int, float]:
    """A status, and the longest step for drag, for crossing cells and for collisions."""
    motion, medium = rules.motion, rules.motion.medium
    if found[BAD]:
        return NOT_FINITE, 0.0
    if found[RADIUS] == NONE:
        return DONE, math.inf
    settling = 0.0  # Where no stopping time limits the step, a droplet can reach its terminal speed in one.
    if medium.law == fall.BEARD:
        settling = fall.beard_speed(medium, found[RADIUS], medium.air_density) / medium.gravity
    elif motion.is_exponential and medium.law != fall.NO_DRAG:
        settling = fall.stopping_time(medium, found[RADIUS], 0.0, medium.air_density)
    speed = crossing = pull = 0.0
    for n in range(3):
        axis = rules.axes[n]
        fastest = max(found[VELOCITY + n], found[NEGATED + VELOCITY + n], abs(axis.gravity) * settling)
        speed += fastest**2
        crossing += (fastest * axis.inverse_spacing) ** 2
        pull += abs(axis.gravity) * axis.inverse_spacing
    limit = motion.cells_per_step / math.sqrt(crossing)
    if medium.law == fall.NO_DRAG:
        limit = min(limit, math.sqrt(2.0 * motion.cells_per_step / pull))
    elif medium.law != fall.BEARD and not motion.is_exponential:
        tau = fall.stopping_time(medium, -found[NEGATED + RADIUS], math.sqrt(speed), medium.air_density)
        limit = min(limit, motion.stopping_times_per_step * tau)
        at_rest = fall.stopping_time(medium, -found[NEGATED + RADIUS], 0.0, medium.air_density)
        if fixed > _STABLE_STEPS[motion.order - 1] * at_rest or (
            not fixed and motion.stopping_times_per_step > _STABLE_STEPS[motion.order - 1]
        ):
            return UNSTABLE, limit
    collisions = rules.collisions
    if has_reached(time, collisions.start):  # Cells sub-step as they need, so this limit may stop at the shortest step.
        rate = rate_bound(collisions, found) * collisions.neighbours
        limit = min(limit, max(collisions.chance_per_step / rate, shortest))
    elif collisions.start < math.inf:
        limit = min(limit, max(collisions.start - time, shortest))
    if motion.condensation:  # The smallest radius gains at most 1 %.
        limit = min(limit, max(0.01 * found[NEGATED + RADIUS] ** 2 / motion.condensation, shortest))
    return DONE, limit

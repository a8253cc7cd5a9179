"""What both ways of sampling pairs need of one cell in one step."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, inline
from mizzle.compiled.primitives import larger, smaller
from mizzle.particles.motion import drag
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import Collisions, Rules
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC, collision_kernel, kernel_bound


class CellStep(NamedTuple):
    source: random.Stream
    budget: float  # An exponential draw: the hazard that passes before anything can happen.
    end: float
    duration: float
    crowding: float
    halt: Ints


@inline
def must_halt(cell: CellStep, work: int, members: int) -> bool:
    """Only a cell that is taking seconds, or far longer than a step should, gives up when asked to."""
    return work > min(64 * members, 1 << 24) and cell.halt[0] != 0


@inline
def collide_pair(
    rules: Rules, state: Floats, ids: Ints, pair: tracking.Pair, end: float, rest: float, record: tracking.Record
) -> bool:
    """`rest` before the step's `end`. What follows in the step meets the new speed. True if the realization is over."""
    larger_one = pair[0] if state[RADIUS, pair[0]] > state[RADIUS, pair[1]] else pair[1]
    radius = state[RADIUS, larger_one]
    law, smaller_one = rules.collisions.law, pair[0] + pair[1] - larger_one
    if law.peaks.size:
        speed = relative_speed(state, larger_one, smaller_one)
        if not collision_kernel(law, radius, state[RADIUS, smaller_one], speed) <= kernel_bound(law, radius, speed):
            record.news[tracking.BREACHED] = 1.0
    velocity = state[VELOCITY, larger_one], state[VELOCITY + 1, larger_one], state[VELOCITY + 2, larger_one]
    taker, other, both = tracking.collide(rules.collisions.scheme, rules.goals, state, ids, pair, end - rest, record)
    if rules.collisions.law.kernel == GEOMETRIC and rules.motion.medium.law != fall.NO_DRAG:
        drag.relax_merged(rules.motion, rules.axes, state, taker, radius, velocity, rest)
        for row in range(VELOCITY, RADIUS if both and state[RADIUS, other] == state[RADIUS, taker] else VELOCITY):
            state[row, other] = state[row, taker]
    return tracking.cell_ends_it(rules.goals, record)


@inline
def relative_speed(state: Floats, i: int, j: int) -> float:
    squared = 0.0
    for row in range(VELOCITY, RADIUS):
        squared += (state[row, np.uint64(i)] - state[row, np.uint64(j)]) ** 2
    return math.sqrt(squared)


@inline
def value_range(values: Floats, members: Array) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for member in members:
        low, high = smaller(low, values[np.uint64(member)]), larger(high, values[np.uint64(member)])
    return low, high


@inline
def speed_spread(collisions: Collisions, state: Floats, members: Array) -> float:
    """No two members differ more in velocity."""
    spread = 0.0
    for row in range(
        VELOCITY, RADIUS if collisions.law.kernel == GEOMETRIC and not collisions.law.is_sampled else VELOCITY
    ):
        low, high = value_range(state[row], members)
        spread += (high - low) ** 2
    return math.sqrt(spread)


@inline
def gather_living(state: Floats, members: Array) -> int:
    count = 0
    for member in members:
        if state[NUMBER, member] > 0.0:
            members[count] = member
            count += 1
    return count

"""What any way of sampling pairs needs of one cell in one step."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, inline
from mizzle.compiled.primitives import larger, smaller
from mizzle.particles.setup.rules import Collisions
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC


class CellStep(NamedTuple):
    source: random.Stream
    budget: float  # An exponential draw: the hazard that passes before anything can happen.
    end: float
    duration: float
    crowding: float
    medium: fall.Medium
    halt: Ints


@inline
def must_halt(cell: CellStep, work: int, members: int) -> bool:
    """Only a cell that is taking seconds, or far longer than a step should, gives up when asked to."""
    return work > min(64 * members, 1 << 24) and cell.halt[0] != 0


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

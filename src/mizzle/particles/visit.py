"""What both ways of sampling pairs need of one cell in one step."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, inline
from mizzle.compiled.primitives import larger, smaller
from mizzle.particles.rules import Collisions
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC


class Visit(NamedTuple):
    source: random.Stream
    budget: float  # An exponential draw: the hazard that passes before anything can happen.
    exposure: float  # dt, times the cell's crowding.
    end_time: float
    largest: float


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
    """No two members differ more in velocity, even after collisions, which only average velocities."""
    spread = 0.0
    for row in range(VELOCITY, RADIUS if collisions.law.kernel == GEOMETRIC else VELOCITY):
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

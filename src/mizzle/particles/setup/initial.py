"""Initial conditions, as a short program that any rank or thread can run for any superdroplet."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.particles.setup.rules import ID_MASK
from mizzle.physics.coalescence import NUMBER, RADIUS

SET, ADD_UNIFORM, LOGNORMAL, EXPONENTIAL_VOLUME, PICK, LOOK_UP, LOG_BIN, WEIGH, FROM_WATER, OWN_COLUMN = range(10)
ADJUSTMENTS = (ADD_UNIFORM, WEIGH, FROM_WATER, OWN_COLUMN)  # These build on earlier values; the others replace them.


class Instruction(NamedTuple):
    """Applies to one row of the state, for the IDs first to last; `a` and `b` depend on the operation."""

    operation: int
    row: int
    a: float = 0.0
    b: float = 0.0
    first: float = 1
    last: float = math.inf
    c: float = 0.0
    d: float = 0.0


class Program(NamedTuple):
    seed: int
    lines: Floats  # A row for each Instruction.
    numbers: Floats  # Lists and tables, which instructions index from `a`.
    rows: int  # Of the state.


@inline
def spectrum_density(shape: float, radius: float, a: float, b: float) -> float:
    """Probability per unit of ln r, for the spectrum that the operation `shape` draws from."""
    if shape == LOGNORMAL:
        return math.exp(-0.5 * (math.log(radius / a) / b) ** 2) / (b * math.sqrt(2.0 * math.pi))
    if shape == EXPONENTIAL_VOLUME:
        return 3.0 * (radius / a) ** 3 * math.exp(-((radius / a) ** 3))
    return radius / b


@routine
def initialise(program: Program, copy: int, ids: Ints, count: int, state: Floats) -> None:
    """Fill state[:, :count] for these IDs, in this copy of the set-up."""
    for line in range(program.lines.shape[0]):
        own = program.lines[line]
        operation, values = int(own[0]), state[int(own[1])]
        a, b, first, last, c, d = own[2], own[3], own[4], own[5], own[6], own[7]
        if operation == SET:
            low, high = int(first), int(min(last, ID_MASK))
            for i in range(count):
                values[i] = a if low <= ids[i] & ID_MASK <= high else values[i]
            continue
        if operation == ADD_UNIFORM:
            for i in range(count):
                source = random.stream(program.seed, random.INITIAL, copy, ids[i] & ID_MASK, line)
                values[i] += a + b * random.uniform(random.words(source, 0)[0])
            continue
        for i in range(count):
            number = ids[i] & ID_MASK
            word, second_word = random.words(random.stream(program.seed, random.INITIAL, copy, number, line), 0)
            if operation == LOGNORMAL:
                values[i] = a * math.exp(b * random.normal(word, second_word))
            elif operation == EXPONENTIAL_VOLUME:
                values[i] = a * random.exponential(word) ** (1.0 / 3.0)
            elif operation == PICK:
                values[i] = program.numbers[int(a) + int(b * random.uniform(word))]
            elif operation == LOOK_UP:
                values[i] = program.numbers[int(a) + number - 1]
            elif operation == LOG_BIN:
                values[i] = a * math.exp(b * (number - random.uniform(word)))
            elif operation == WEIGH:
                state[NUMBER, i] *= d * spectrum_density(c, state[RADIUS, i], a, b)
            elif operation == FROM_WATER:
                values[i] = a / state[RADIUS, i] ** 3
            elif operation == OWN_COLUMN and number <= last:
                values[i] = a + b * ((number - 1) // int(c) % int(d))


@kernel
def _initialise(program: Program, copy: int, ids: Ints, state: Floats) -> None:
    initialise(program, copy, ids, ids.size, state)


def initial_state(program: Program, copy: int, ids: Ints) -> Floats:
    state = np.zeros((program.rows, ids.size))
    _initialise(program, copy, ids, state)
    return state

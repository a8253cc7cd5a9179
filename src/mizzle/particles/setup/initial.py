"""Initial conditions, as a short program that any rank or thread can run for any superdroplet."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, fma, scratch
from mizzle.particles.setup import family
from mizzle.particles.setup.rules import ID_MASK
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

SET, ADD_UNIFORM, LOGNORMAL, EXPONENTIAL_VOLUME, PICK, LOOK_UP, LOG_BIN, WEIGH, FROM_WATER, OWN_COLUMN = range(10)
IN_CELL, AEROSOL, MOISTEN, ON_FAMILY, DRAW, SKIP = range(10, 16)
ADJUSTMENTS = (
    ADD_UNIFORM,
    WEIGH,
    FROM_WATER,
    OWN_COLUMN,
    MOISTEN,
    ON_FAMILY,
)  # These build on earlier values; the others replace them.


GUIDES = 2048
_COMMON_CLASSES = 8
RARITIES = np.append(0.0, np.exp(-np.append(np.arange(44.0, 0.5, -1.0), (0.5, 0.0))))  # Shares that are larger.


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
    radius: Floats  # The tabulated spectrum: falling radii,
    above: Floats  # the share above each,
    guide: Floats  # and `guide_to` them.


class Luck(NamedTuple):
    """A tilt of the spectrum towards large droplets, by their class of rarity. Empty arrays leave it as it is."""

    above: Floats  # The tilted share above each of the RARITIES.
    counts: Floats  # Of the droplets drawn in each class.


def guide_to(radius: Floats, above: Floats) -> Floats:
    """For each of GUIDES equal shares: the radius as a line in the share, or minus the first of several segments."""
    edges = np.arange(GUIDES + 2) / GUIDES
    at = (np.searchsorted(above, edges[:-1], "right") - 1).clip(0, above.size - 2)
    slope = np.diff(radius)[at] / np.diff(above)[at].clip(1e-300)
    is_straight = above[at + 1] >= edges[1:]
    return np.column_stack((np.where(is_straight, radius[at] - slope * above[at], -at), slope * is_straight))


@inline
def _segment(knots: Floats, value: float, low: int, sign: float) -> int:
    """From `low` on, by doubling and then halving. `sign` is -1 if the knots fall."""
    stride, last = 1, knots.size - 2
    while low + stride <= last and sign * knots[low + stride] <= sign * value:
        low, stride = low + stride, 2 * stride
    while stride > 1:
        stride //= 2
        low += stride * (low + stride <= last and sign * knots[min(low + stride, last)] <= sign * value)
    return low


@inline
def spectrum_density(program: Program, shape: float, radius: float, a: float, b: float) -> float:
    """Probability per unit of ln r, for the spectrum that the operation `shape` draws from."""
    if shape == LOGNORMAL:
        return math.exp(-0.5 * (math.log(radius / a) / b) ** 2) / (b * math.sqrt(2.0 * math.pi))
    if shape == EXPONENTIAL_VOLUME:
        return 3.0 * (radius / a) ** 3 * math.exp(-((radius / a) ** 3))
    if shape == DRAW:
        n = _segment(program.radius, radius, 0, -1.0)
        return radius * (program.above[n + 1] - program.above[n]) / (program.radius[n] - program.radius[n + 1])
    return radius / b


@routine
def _tilt_shares(luck: Luck, shares: Floats) -> float:
    """From uniform shares to tilted ones. Returns ln(true / tilted likelihood)."""
    above, last, ratios, counts, classes = luck.above, luck.above.size - 2, scratch(), scratch(), scratch()
    for n in range(last + 1):
        ratios[n], counts[n] = (RARITIES[n + 1] - RARITIES[n]) / (above[n + 1] - above[n]), 0.0
    for i in range(shares.size):  # The common classes are counted off, which has no branch to mispredict.
        own = float(last)
        for n in range(_COMMON_CLASSES):
            own -= above[last - n] > shares[i]
        classes[i] = own
    for i in range(shares.size):
        found = np.uint64(int(classes[i]))
        while above[found] > shares[i]:
            found -= np.uint64(1)
        shares[i] = RARITIES[found] + (shares[i] - above[found]) * ratios[found]
        counts[found] += 1.0
    log_ratio = 0.0
    for rarity in range(last + 1):
        if counts[rarity]:
            log_ratio += counts[rarity] * math.log(ratios[rarity])
        if luck.counts.size:
            luck.counts[rarity] += counts[rarity]
    return log_ratio


@routine
def _draw_radii(program: Program, source: random.Stream, ids: Ints, radii: Floats, luck: Luck) -> float:
    """By inverting the table. Returns ln(true / tilted likelihood)."""
    draws, shares, radius, above, held, log_ratio = scratch(), scratch(), program.radius, program.above, -1, 0.0
    for start in range(0, radii.size, SCRATCH_LENGTH):
        own, names = radii[start : start + SCRATCH_LENGTH], ids[start:]
        first, strays = (names[0] & ID_MASK) - 1, 0
        for i in range(own.size):
            strays += names[i] - i != names[0]
        if strays == 0 and first % random.BATCH == 0:
            random.fill_uniforms(source, first // 2, own.size, shares)
        else:
            for i in range(own.size):
                place = (names[i] & ID_MASK) - 1
                if place // random.BATCH != held:
                    held = place // random.BATCH
                    random.fill_uniforms(source, held * random.BATCH // 2, 1, draws)
                shares[i] = draws[place % random.BATCH]
        if luck.above.size:
            log_ratio += _tilt_shares(luck, shares[: own.size])
        for i in range(own.size):
            line = program.guide[np.uint64(int(shares[i] * GUIDES))]
            own[i] = fma(line[1], shares[i], line[0])
        for i in range(own.size):
            if own[i] <= 0.0:
                share = min(shares[i], 1.0 - 2.0**-53)
                at = _segment(above, share, int(-own[i]), 1.0)
                own[i] = radius[at] + (radius[at + 1] - radius[at]) * (share - above[at]) / (above[at + 1] - above[at])
    return log_ratio


@inline
def _share_of_cell(number: int, cells: int, count: int) -> tuple[int, int, int]:
    """IDs are dealt to the cells in equal runs. Returns this one's cell, its rank in the run, and the run's length."""
    cell = (number - 1) * cells // count
    first, end = -(-cell * count // cells), -(-(cell + 1) * count // cells)
    return cell, number - 1 - first, end - first


@routine
def _interpolate(knots: Floats, values: Floats, at: float) -> float:
    n = _segment(knots, at, 0, 1.0)
    return values[n] + (values[n + 1] - values[n]) * min(1.0, (at - knots[n]) / max(knots[n + 1] - knots[n], 1e-300))


@inline
def draw_aerosol(tables: Floats, rank: int, chance: float, state: Floats, i: int) -> None:
    """From the `aerosol.Strata.table` of each mode, one after another. The number density is that in a cubic metre."""
    while rank >= tables[0]:
        rank, tables = rank - int(tables[0]), tables[3 + 4 * int(tables[2]) :]
    independent, size = int(tables[1]), int(tables[2])
    ranks, above = tables[3 : 3 + size], tables[3 + size : 3 + 2 * size]
    radii, kappas = tables[3 + 2 * size : 3 + 3 * size], tables[3 + 3 * size :]
    first, end = (0, independent) if rank < independent else (rank, rank + 1)
    low, high = _interpolate(ranks, above, float(first)), _interpolate(ranks, above, float(end))
    drawn = low + chance * (high - low)
    radius = _interpolate(above, radii, drawn)
    state[RADIUS, i], state[NUMBER, i] = radius, (high - low) / (end - first)
    state[DRY, i] = SPHERE * radius**3
    state[SOLUTE, i] = kappas[_segment(above, drawn, 0, 1.0)] * state[DRY, i]


@inline
def _layer(axis: Floats, x: float) -> int:
    """`axis` is the number of layers, the lower edge of the first, and their thickness."""
    return int(min(max((x - axis[1]) / axis[2], 0.0), axis[0] - 1.0))


@inline
def _moisten(table: Floats, state: Floats, i: int) -> None:
    """`table` has the layers in x and in z, and then `Humidity.first_cells`."""
    cell = _layer(table[3:], state[2, i]) * int(table[0]) + _layer(table, state[0, i])
    air = table[6 + 6 * cell :]
    ascent = koehler.Ascent(air[0], air[1], air[2], air[3], air[4])
    state[RADIUS, i] = koehler.lifted_radius(ascent, state[DRY, i] / SPHERE, state[SOLUTE, i] / SPHERE)
    state[NUMBER, i] *= air[5]


@inline
def _put_on_family(first: int, knots: Floats, state: Floats, count: int) -> None:
    """The radii hold the cube roots of places. `knots` has the radius cubed, dry volume and solute of each in turn."""
    for i in range(count):
        place = state[RADIUS, i] ** 3
        knot = family.knot_below(place)
        low, high, own = family.place_of(knot), family.place_of(knot + 1), knots[3 * (knot - first) :]
        share = (place - low) / (high - low)
        state[RADIUS, i] = np.cbrt(own[0] + share * (own[3] - own[0]))
        state[DRY, i], state[SOLUTE, i] = own[1] + share * (own[4] - own[1]), own[2] + share * (own[5] - own[2])


@routine
def initialise(program: Program, copy: int, ids: Ints, count: int, state: Floats, luck: Luck) -> float:
    """Fill state[:, :count] for these IDs, in this copy of the set-up. Returns ln(true / tilted likelihood)."""
    log_ratio = 0.0
    for line in range(program.lines.shape[0]):
        own = program.lines[line]
        operation, values = int(own[0]), state[int(own[1])]
        a, b, first, last, c, d = own[2], own[3], own[4], own[5], own[6], own[7]
        if operation == DRAW:
            source = random.stream(program.seed, random.INITIAL, copy, 0, line)
            log_ratio += _draw_radii(program, source, ids, values[:count], luck)
        if operation >= DRAW:
            continue
        if operation == SET:
            low, high = int(first), int(min(last, ID_MASK))
            for i in range(count):
                values[i] = a if low <= ids[i] & ID_MASK <= high else values[i]
            continue
        if operation == ON_FAMILY:
            _put_on_family(int(b), program.numbers[int(a) :], state, count)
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
                state[NUMBER, i] *= d * spectrum_density(program, c, state[RADIUS, i], a, b)
            elif operation == FROM_WATER:
                values[i] = a / state[RADIUS, i] ** 3
            elif operation == IN_CELL:
                values[i] = a + b * (_share_of_cell(number, int(c), int(d))[0] + random.uniform(word))
            elif operation == AEROSOL:
                _, rank, length = _share_of_cell(number, int(c), int(d))
                if length == b:
                    draw_aerosol(program.numbers[int(a) :], rank, random.uniform(word), state, i)
            elif operation == MOISTEN:
                _moisten(program.numbers[int(a) :], state, i)
            elif operation == OWN_COLUMN and number <= last:
                values[i] = a + b * ((number - 1) // int(c) % int(d))
    return log_ratio


@kernel
def _initialise(program: Program, copy: int, ids: Ints, state: Floats) -> None:
    initialise(program, copy, ids, ids.size, state, Luck(state[0, :0], state[0, :0]))


def initial_state(program: Program, copy: int, ids: Ints) -> Floats:
    state = np.zeros((program.rows, ids.size))
    _initialise(program, copy, ids, state)
    return state

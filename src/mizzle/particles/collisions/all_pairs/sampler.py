"""The paper's sampling: every pair in a cell collides at its own rate, here in continuous time."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline
from mizzle.compiled.primitives import scratch
from mizzle.particles.collisions.cell_step import CellStep, gather_living, must_halt
from mizzle.particles.collisions.outcome import collide_pair, relative_speed
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import DONE, HALTED, TOO_FAST, Collisions, Rules
from mizzle.particles.state.cells import sort_by_id
from mizzle.particles.state.store import Droplets
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import collision_kernel, kernel_bound

_LOW_HALF, _HALF, _SPARE_BITS = np.uint64(0xFFFFFFFF), np.uint64(32), np.uint64(0xFFF)


@inline
def _widen(state: Floats, i: int, high: Floats, low: Floats) -> None:
    for row in range(VELOCITY, NUMBER + 1):
        high[row], low[row] = max(high[row], state[row, np.uint64(i)]), min(low[row], state[row, np.uint64(i)])


@inline
def _rate_bound(collisions: Collisions, high: Floats, low: Floats) -> float:
    spread = 0.0
    for row in range(VELOCITY, RADIUS):
        spread += (high[row] - low[row]) ** 2
    density = pair_density(collisions.scheme, high[NUMBER], high[NUMBER])
    return kernel_bound(collisions.law, high[RADIUS], math.sqrt(spread)) * density


@inline
def _pick(members: Array, word: np.uint64) -> tuple[int, int]:
    """Two different members, one from each half of the word."""
    first = as_index((word >> _HALF) * np.uint64(members.size) >> _HALF)
    second = as_index((word & _LOW_HALF) * np.uint64(members.size - 1) >> _HALF)
    second += second >= first
    return as_index(members[min(first, second)]), as_index(members[max(first, second)])


@inline
def all_pairs(
    rules: Rules, state: Floats, ids: Ints, members: Array, cell: CellStep, most_draws: int, record: tracking.Record
) -> int:
    """By thinning: pairs are proposed at a rate that bounds them all, and collide with probability rate / bound.

    A collision widens the bound at once; now and then it is drawn in again.
    """
    collisions, high, low = rules.collisions, scratch(), scratch()
    budget, passed, drawn = cell.budget, 0.0, 0
    while members.size > 1:
        for row in range(VELOCITY, NUMBER + 1):
            high[row], low[row] = -math.inf, math.inf
        for member in members:
            _widen(state, member, high, low)
        bound, removals = _rate_bound(collisions, high, low), record.news[tracking.NEW_REMOVALS]
        pairs = 0.5 * members.size * (members.size - 1) * cell.crowding
        for _ in range(2 * members.size + 16):
            if not budget < (cell.duration - passed) * pairs * bound:
                return DONE
            if drawn == 0:
                sort_by_id(members, ids)
            word, pair_word = random.words(cell.source, drawn)
            passed, drawn, budget = passed + budget / (pairs * bound), drawn + 1, random.exponential(word)
            i, j = _pick(members, pair_word)
            if min(state[NUMBER, i], state[NUMBER, j]) <= 0.0:
                continue
            rate = collision_kernel(collisions.law, state[RADIUS, i], state[RADIUS, j], relative_speed(state, i, j))
            rate *= 4096.0 * pair_density(collisions.scheme, state[NUMBER, i], state[NUMBER, j])
            coarse = float(word & _SPARE_BITS)  # The bits that the budget left unused settle most proposals.
            if coarse * bound >= rate:
                continue
            word, chance_word = random.words(cell.source, drawn)
            drawn += 1
            if (coarse + random.uniform(word)) * bound < rate:
                pair = i, j, 1.0, random.uniform(chance_word)
                if collide_pair(rules, cell.medium, state, ids, pair, cell.end, cell.duration - passed, record):
                    return DONE
                _widen(state, i, high, low)
                _widen(state, j, high, low)
                bound = _rate_bound(collisions, high, low)
        record.news[tracking.WORK] += 8 * members.size
        if must_halt(cell, drawn, members.size) or drawn > most_draws:
            return TOO_FAST if drawn > most_draws else HALTED
        if record.news[tracking.NEW_REMOVALS] > removals:
            members = members[: gather_living(state, members)]
    return DONE


class AllPairsSampler(NamedTuple):
    most_draws: int = 4_000_000_000  # A stream has 2**32 entries.

    @inline
    def hazard(self, size: int, chance: float, crowding: float) -> float:
        return 0.5 * np.int32(size) * (np.int32(size) - 1.0) * chance * crowding

    @inline
    def collide(
        self, rules: Rules, droplets: Droplets, members: Array, spare: Array, cell: CellStep, record: tracking.Record
    ) -> int:
        return all_pairs(rules, droplets.state, droplets.ids, members, cell, self.most_draws, record)

"""The step engine's collisions: in each cell, all pairs or Shima's linear sample of them."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, larger, scratch, smaller
from mizzle.particles import tracking
from mizzle.particles.cells import Cells, sort_by_id
from mizzle.particles.rules import DONE, TOO_FAST, Collisions, Goals
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, VELOCITY, pair_density
from mizzle.physics.collision import GEOMETRIC, collision_kernel, kernel_bound

_HIGHEST_CHANCE = 0.9
_MOST_SUBSTEPS = 10_000_000


class Step(NamedTuple):
    realization: int  # Of set 0.
    number: int
    end_time: float
    dt: float
    rate_bound: float  # Any bound on the pair rates in a whole cell. It only lets cells be passed over early.


class _Visit(NamedTuple):
    """One cell in one step."""

    source: random.Stream
    exposure: float  # dt, times the cell's crowding.
    end_time: float
    largest: float


@inline
def pair_rate(collisions: Collisions, state: Floats, i: int, j: int) -> float:
    a, b, speed = np.uint64(i), np.uint64(j), 0.0
    if collisions.law.kernel == GEOMETRIC:
        for row in range(VELOCITY, RADIUS):
            speed += (state[row, a] - state[row, b]) ** 2
    kernel = collision_kernel(collisions.law, state[RADIUS, a], state[RADIUS, b], math.sqrt(speed))
    return kernel * pair_density(collisions.scheme, state[NUMBER, a], state[NUMBER, b])


@inline
def _range(values: Floats, members: Array) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for member in members:
        low, high = smaller(low, values[np.uint64(member)]), larger(high, values[np.uint64(member)])
    return low, high


@inline
def _speed_spread(collisions: Collisions, state: Floats, members: Array) -> float:
    """No two members differ more in velocity, even after collisions, which only average velocities."""
    spread = 0.0
    for row in range(VELOCITY, RADIUS if collisions.law.kernel == GEOMETRIC else VELOCITY):
        low, high = _range(state[row], members)
        spread += (high - low) ** 2
    return math.sqrt(spread)


@inline
def _gather_living(state: Floats, members: Array) -> int:
    count = 0
    for member in members:
        if state[NUMBER, member] > 0.0:
            members[count] = member
            count += 1
    return count


@inline
def _pair_at(position: int) -> tuple[int, int]:
    """Pairs are counted (0,1), (0,2), (1,2), (0,3), ..."""
    second = int(0.5 + math.sqrt(0.25 + 2.0 * position))
    second -= second * (second - 1) // 2 > position
    return position - second * (second - 1) // 2, second


@routine
def _all_pairs(
    collisions: Collisions, goals: Goals, state: Floats, ids: Ints, members: Array, visit: _Visit, first_draw: float, news: Floats, log: tracking.Log
) -> int:
    """Each pair collides with probability rate * dt, in sub-steps that keep a droplet's total chance small.

    Pairs become candidates with one probability that bounds them all, so the gap to the next candidate is
    geometric, and the pairs between cost nothing. A candidate collides with probability rate / bound.
    """
    budget, remaining, drawn = -math.log1p(-first_draw), visit.exposure, 0
    for _ in range(_MOST_SUBSTEPS):
        if remaining <= 0.0 or members.size < 2:
            return DONE
        spread, radius = _speed_spread(collisions, state, members), _range(state[RADIUS], members)[1]
        density = _range(state[NUMBER], members)[1]
        density = pair_density(collisions.scheme, density, density)
        bound = kernel_bound(collisions.law, radius, spread) * density
        if not bound > 0.0:
            return DONE
        dt = min(remaining, min(collisions.chance_per_step, _HIGHEST_CHANCE) / (bound * (members.size - 1)))
        remaining -= dt
        position, pairs, removals = 0, members.size * (members.size - 1) // 2, news[tracking.NEW_REMOVALS]
        chance = bound * dt
        hazard = -math.log1p(-chance)
        while budget < (pairs - position) * hazard:
            if drawn == 0:
                sort_by_id(members, ids)
            position = min(position + int(budget / hazard), pairs - 1)
            first, second = _pair_at(position)
            i, j = np.int64(members[first]), np.int64(members[second])
            word, next_word = random.words(visit.source, drawn)
            position, drawn, budget = position + 1, drawn + 1, random.exponential(next_word)
            if min(state[NUMBER, i], state[NUMBER, j]) > 0.0:
                draw = random.uniform(word) * chance / (pair_rate(collisions, state, i, j) * dt)
                if draw < 1.0:
                    taker = tracking.collide(collisions.scheme, goals, state, ids, i, j, 1.0, draw, visit.end_time, visit.largest, news, log)[0]
                    radius = max(radius, state[RADIUS, taker])
                    chance = min(kernel_bound(collisions.law, radius, spread) * density * dt, 1.0 - 1e-15)
                    hazard = -math.log1p(-chance)
        budget -= (pairs - position) * hazard
        if news[tracking.NEW_REMOVALS] > removals:
            members = members[: _gather_living(state, members)]
    return TOO_FAST


@inline
def _fastest_depletion(collisions: Collisions, state: Floats, members: Array) -> float:
    """A bound on K min(n_i, n_j): the larger droplet of a pair bounds its kernel, and its own n the minimum."""
    spread, fastest = _speed_spread(collisions, state, members), 0.0
    for member in members:
        i = np.uint64(member)
        fastest = larger(fastest, kernel_bound(collisions.law, state[RADIUS, i], spread) * state[NUMBER, i])
    return fastest


@routine
def _linear_sample(
    collisions: Collisions, goals: Goals, state: Floats, ids: Ints, members: Array, visit: _Visit, news: Floats, log: tracking.Log
) -> None:
    """Shima et al. (2009): N/2 random disjoint pairs stand for all N(N-1)/2, and may coalesce several times.

    A sub-step asks of no pair more than half the coalescences that its multiplicities allow. It is chosen
    before the pairs are drawn, so that it does not bias them.
    """
    draws, remaining, drawn = scratch(), visit.exposure, 0
    sort_by_id(members, ids)
    for substeps_left in range(collisions.most_substeps, 0, -1):
        count = members.size
        if remaining <= 0.0 or count < 2:
            return
        scale, dt = count * (count - 1.0) / (2 * (count // 2)), remaining
        if substeps_left > 1:
            dt = min(remaining, max(0.5 / (scale * _fastest_depletion(collisions, state, members)), remaining / substeps_left))
        remaining -= dt
        removals, first = news[tracking.NEW_REMOVALS], count % 2
        if first:  # One, at random, sits out.
            out = int(count * random.uniform(random.words(visit.source, drawn)[0]))
            members[0], members[out], drawn = members[out], members[0], drawn + 1
        for start in range(first, count, 2 * SCRATCH_LENGTH):
            pairs = min(SCRATCH_LENGTH, (count - start) // 2)
            half = (pairs + 1) // 2
            for n in range(half):
                word, next_word = random.words(visit.source, drawn + n)
                draws[n], draws[np.uint64(half + n)] = random.uniform(word), random.uniform(next_word)
            drawn += half
            for n in range(pairs):  # One uniform gives the partner by its whole part, and the chance by the rest.
                slot = start + 2 * n + 1
                pick = draws[n] * (count - slot)
                here, there = np.uint64(slot), np.uint64(slot + int(pick))
                members[here], members[there] = members[there], members[here]
                draws[n] = pick - int(pick)
            for n in range(pairs):
                i, j = np.int64(members[np.uint64(start + 2 * n)]), np.int64(members[np.uint64(start + 2 * n + 1)])
                expected = pair_rate(collisions, state, i, j) * scale * dt
                if draws[n] < expected:
                    wanted = np.ceil(expected - draws[n])
                    ratio = max(state[NUMBER, i], state[NUMBER, j]) / min(state[NUMBER, i], state[NUMBER, j])
                    times = min(wanted, np.floor(ratio * (1.0 + 0.5 * TOLERANCE)) if ratio < 1e8 else np.floor(ratio))
                    news[tracking.NEW_DEFICIT] += wanted - times
                    tracking.collide(collisions.scheme, goals, state, ids, i, j, times, 0.0, visit.end_time, visit.largest, news, log)
        if news[tracking.NEW_REMOVALS] > removals:
            members = members[: _gather_living(state, members)]


@routine
def collide_cells(
    collisions: Collisions, goals: Goals, state: Floats, ids: Ints, cells: Cells, step: Step, first: int, end: int, tracks: Floats, news: Floats, log: tracking.Log
) -> int:
    """One step's collisions in the cells first to end - 1. `tracks` and `news` have a row for each set."""
    draws, per_set, starts = scratch(), cells.number.size, cells.starts
    chance = min(collisions.chance_per_step, _HIGHEST_CHANCE)
    # A pair's hazard in the step is at most this, so most cells are settled by their first draw alone.
    hazard = step.rate_bound * step.dt * -math.log1p(-chance) / chance * (1.0 + 1e-9)
    while first < end:
        group, local = first // per_set, first % per_set
        count, realization = min(SCRATCH_LENGTH, end - first, per_set - local), step.realization + group
        numbers = cells.number[local : local + count]
        for n in range(0 if collisions.is_linear else count):
            source = random.stream(collisions.seed, random.CELL, realization, step.number, numbers[n])
            draws[n] = random.uniform(random.words(source, 0)[0])
        for n in range(count):
            begin, stop, crowding = starts[np.uint64(first + n)], starts[np.uint64(first + n + 1)], cells.crowding[np.uint64(local + n)]
            pairs = 0.5 * (stop - begin) * (stop - begin - 1)
            if pairs > 0.0 if collisions.is_linear else draws[n] < pairs * hazard * crowding:
                source = random.stream(collisions.seed, random.PAIR, realization, step.number, numbers[n])
                visit = _Visit(source, step.dt * crowding, step.end_time, tracks[group, tracking.LARGEST])
                members = cells.members[begin:stop]
                if collisions.is_linear:
                    _linear_sample(collisions, goals, state, ids, members, visit, news[group], log)
                elif _all_pairs(collisions, goals, state, ids, members, visit, draws[n], news[group], log) != DONE:
                    return TOO_FAST
        first += count
    return DONE

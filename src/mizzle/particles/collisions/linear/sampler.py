"""Shima et al. (2009): N/2 random disjoint pairs stand for all N(N-1)/2, and may coalesce several times.

Most pairs do nothing, and need not be drawn. Only `candidates` are given a partner, at random among those that
have none: that is part of a uniformly random pairing, and the rest of it would have changed nothing.
Pairs are handled in batches, one short loop for each job, so that cache misses overlap and the rest vectorises.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.compiled.lanes import lane_count, load, store
from mizzle.compiled.primitives import larger, scratch
from mizzle.compiled.vector_math import expm1
from mizzle.particles.collisions.cell_step import (
    CellStep,
    gather_living,
    must_halt,
    speed_spread,
)
from mizzle.particles.collisions.linear import candidates
from mizzle.particles.collisions.linear.growth_rate import fastest_growth
from mizzle.particles.collisions.outcome import collide_pair, relative_speed
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import DONE, HALTED, TOO_FAST, Axes, Rules
from mizzle.particles.state.cells import sort_by_id
from mizzle.particles.state.store import Droplets
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, VELOCITY
from mizzle.physics.collision import (
    GEOMETRIC,
    LONG_KERNEL,
    CollisionLaw,
    collision_kernel,
    has_formula,
    pair_bound,
    volume_kernel,
)

_BATCH = 256
_CROWDED = 0.5  # From this mean bound on the chances on, it is cheaper to make everyone a candidate.
Pairs = tuple[Floats, Floats]  # A value for each side.


@inline
def pairs_per_pair(count: Any) -> int:
    """N(N-1)/2 over floor(N/2)."""
    return (count - 1) | 1


@inline
def _take(members: Array, first: int, end: int, chosen: int, place: int) -> tuple[int, int, int]:
    """One of members[first:end], and the new range; the candidates that remain still lie before `chosen`."""
    is_candidate = place < chosen
    at, edge = np.uint64(place), np.uint64(first if is_candidate else end - 1)
    members[at], members[edge] = members[edge], members[at]
    return as_index(members[edge]), first + is_candidate, end - 1 + is_candidate


@routine
def _expect(law: CollisionLaw, axes: Axes, state: Floats, pairs: Pairs, radii: Pairs, out: Floats) -> None:
    """Each pair's radii, and its rate K max(n_i, n_j); or, unless K has a formula, a bound that is cheaper to find."""
    radius, number = state[RADIUS], state[NUMBER]
    for n in range(out.size):
        i, j = np.uint64(int(pairs[0][n])), np.uint64(int(pairs[1][n]))
        radii[0][n], radii[1][n], out[n] = radius[i], radius[j], larger(number[i], number[j])
    if not has_formula(law):
        squares = scratch()
        for n in range(out.size):
            squares[n] = 0.0
        for axis in range(3):
            velocity = state[VELOCITY + axis]
            for n in range(out.size if axes[axis].is_moving else 0):
                squares[n] += (velocity[np.uint64(int(pairs[0][n]))] - velocity[np.uint64(int(pairs[1][n]))]) ** 2
        for n in range(out.size):
            out[n] *= pair_bound(law, radii[0][n], radii[1][n], math.sqrt(squares[n]))
    else:
        for n in range(out.size):
            out[n] *= volume_kernel(law, radii[0][n], radii[1][n])


@inline
def _given_a_candidate(
    law: CollisionLaw, radii: Pairs, count: int, spread: float, exposure: float, draws: Floats
) -> None:
    """Scale each uniform by the chance that its pair held a candidate."""
    hazards = scratch(), scratch()
    for side in range(2):
        candidates.fill_hazards(law, radii[side][:count], spread, exposure, hazards[side])
    for n in range(0, count, lane_count(draws)):
        store(draws, n, load(draws, n) * -expm1(-(load(hazards[0], n) + load(hazards[1], n))))


@routine
def _pair_off(order: Array, first: int, end: int, chosen: int, draws: Floats, pairs: Pairs) -> tuple[int, int, int]:
    """A batch of candidates get partners. Returns how many, and the range of `order` that is left.

    A draw's whole part gives the partner, and the rest stays as the pair's chance. Two fewer are left after each pair,
    so those parts are found first, in vectors.
    """
    offsets, count = scratch(), 0
    for n in range(min(_BATCH, chosen - first)):
        pick = draws[n] * np.int32(end - first - 1 - 2 * n)
        offsets[n], draws[n] = np.floor(pick), pick - np.floor(pick)
    while count < _BATCH and first < chosen:
        pairs[0][np.uint64(count)] = order[np.uint64(first)]
        place = first + 1 + int(offsets[np.uint64(count)])
        pairs[1][np.uint64(count)], first, end = _take(order, first + 1, end, chosen, place)
        count += 1
    return count, first, end


@routine
def linear_sample(
    rules: Rules,
    state: Floats,
    ids: Ints,
    members: Array,
    spare: Array,
    cell: CellStep,
    most_substeps: int,
    record: tracking.Record,
) -> int:
    """A sub-step asks of no pair more than half the coalescences that its multiplicities allow, and adds little mass.

    It is chosen before the pairs are drawn, so that it does not bias them.
    """
    draws, rates, pairs, radii = scratch(), scratch(), (scratch(), scratch()), (scratch(), scratch())
    collisions, news, number, remaining = rules.collisions, record.news, state[NUMBER], cell.duration * cell.crowding
    law, budget, drawn, is_packed = collisions.law, cell.budget, 0, sort_by_id(members, ids)
    # For the simple kernels the sum of K(a, a) n is the pace of growth itself. For the others it is far too high.
    is_simple = GEOMETRIC < law.kernel < LONG_KERNEL
    most_gain, growth, age = (0.02 if is_simple else 0.05) * collisions.chance_per_step, 0.0, math.inf
    for substeps_left in range(most_substeps, 0, -1):
        if remaining <= 0.0 or members.size < 2:
            break
        if must_halt(cell, most_substeps - substeps_left, 1) or drawn > 1 << 31:
            return HALTED if cell.halt[0] else TOO_FAST
        group = candidates.Group(members, is_packed, speed_spread(collisions, state, members))
        densest, total, depletion, pace = candidates.extremes(law, state, group)
        if not pace > 0.0:
            break
        scale, removals = pairs_per_pair(members.size), news[tracking.NEW_REMOVALS]
        dt = min(remaining, 0.5 / (scale * depletion))
        if is_simple or (law.kernel == GEOMETRIC and pace * dt < 0.5 * most_gain) or total * densest * dt < most_gain:
            growth, age = pace if is_simple else 0.0, math.inf
        elif not (age * pace < 8.0 and age * growth < 0.03):
            growth, age = fastest_growth(law, state, group), 0.0
        dt = min(remaining, max(min(dt, most_gain / growth) if growth else dt, remaining / substeps_left))
        if growth * dt > 0.03:
            news[tracking.COARSEST] = max(news[tracking.COARSEST], growth * dt)
        news[tracking.WORK] += members.size + 16
        remaining, exposure, first, end, chosen = remaining - dt, scale * dt * densest, 0, members.size, members.size
        age += dt
        order = spare[: members.size]  # It is shuffled, and the members stay in order for the next sub-step.
        for n in range(order.size):
            order[n] = members[n]
        is_thinned = total * exposure < _CROWDED * members.size
        if is_thinned:
            chosen, budget, drawn = candidates.choose(
                law, state[RADIUS], group, order, exposure, budget, cell.source, drawn
            )
        if chosen and end % 2:  # One, at random, sits out.
            drawn = random.fill_uniforms(cell.source, drawn, 1, draws)
            _, first, end = _take(order, first, end, chosen, int(draws[0] * end))
        while first < chosen:
            drawn = random.fill_uniforms(cell.source, drawn, min(_BATCH, chosen - first), draws)
            count, first, end = _pair_off(order, first, end, chosen, draws, pairs)
            _expect(law, rules.axes, state, pairs, radii, rates[:count])
            if is_thinned:
                _given_a_candidate(law, radii, count, group.speed_spread, exposure, draws)
            for n in range(count):
                if not draws[n] < scale * dt * rates[n]:
                    continue
                i, j, rate = int(pairs[0][n]), int(pairs[1][n]), rates[n]
                if not has_formula(law):
                    rate = collision_kernel(law, radii[0][n], radii[1][n], relative_speed(state, i, j))
                    rate *= max(number[i], number[j])
                if draws[n] < scale * dt * rate:
                    wanted = np.ceil(scale * dt * rate - draws[n])
                    ratio = max(number[i], number[j]) / min(number[i], number[j])
                    times = min(wanted, np.floor(ratio * (1.0 + 0.5 * TOLERANCE)))
                    news[tracking.NEW_DEFICIT] += wanted - times
                    rest = (remaining + dt * draws[n] / min(1.0, scale * dt * rate)) / cell.crowding
                    if collide_pair(rules, cell.medium, state, ids, (i, j, times, 0.0), cell.end, rest, record):
                        return DONE
        if news[tracking.NEW_REMOVALS] > removals:
            members, is_packed = members[: gather_living(state, members)], False
    return DONE


class LinearSampler(NamedTuple):
    most_substeps: int

    @inline
    def hazard(self, size: int, chance: float, crowding: float) -> float:
        """Where all would be candidates, without a draw, this exceeds 1."""
        count = np.int32(size)
        return count * candidates.hazard_of(np.int32(pairs_per_pair(count)) * chance * crowding) if count > 1 else 0.0

    @inline
    def collide(
        self, rules: Rules, droplets: Droplets, members: Array, spare: Array, cell: CellStep, record: tracking.Record
    ) -> int:
        return linear_sample(rules, droplets.state, droplets.ids, members, spare, cell, self.most_substeps, record)

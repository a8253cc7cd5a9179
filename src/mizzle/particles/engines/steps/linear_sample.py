"""Shima et al. (2009): N/2 random disjoint pairs stand for all N(N-1)/2, and may coalesce several times.

Most pairs do nothing, and need not be drawn. Only `candidates` are given a partner, at random among those that
have none: that is part of a uniformly random pairing, and the rest of it would have changed nothing.
Pairs are handled in batches, one short loop for each job, so that cache misses overlap and the rest vectorises.
"""

import math
from typing import Any

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.compiled.lanes import lane_count, load, store
from mizzle.compiled.primitives import larger, scratch
from mizzle.compiled.vector_math import expm1
from mizzle.particles.engines.steps import candidates
from mizzle.particles.engines.steps.cell_step import (
    CellStep,
    collide_pair,
    gather_living,
    must_halt,
    relative_speed,
    speed_spread,
)
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import DONE, HALTED, TOO_FAST, Axes, Rules
from mizzle.particles.state.cells import sort_by_id
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, VELOCITY
from mizzle.physics.collision import GEOMETRIC, LONG_KERNEL, CollisionLaw, collision_kernel, has_formula, volume_kernel

_BATCH = 256
_PARTNERS = 16
_CROWDED = 0.5  # From this mean bound on the chances on, it is cheaper to make everyone a candidate.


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
def _expect(
    law: CollisionLaw,
    axes: Axes,
    state: Floats,
    pairs: tuple[Floats, Floats],
    radii: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Each pair's radii, and its rate K max(n_i, n_j)."""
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
            out[n] *= collision_kernel(law, radii[0][n], radii[1][n], math.sqrt(squares[n]))
    else:
        for n in range(out.size):
            out[n] *= volume_kernel(law, radii[0][n], radii[1][n])


@inline
def _given_a_candidate(
    law: CollisionLaw, radii: tuple[Floats, Floats], count: int, spread: float, exposure: float, draws: Floats
) -> None:
    """Scale each uniform by the chance that its pair held a candidate."""
    hazards = scratch(), scratch()
    for side in range(2):
        candidates.fill_hazards(law, radii[side][:count], spread, exposure, hazards[side])
    for n in range(0, count, lane_count(draws)):
        store(draws, n, load(draws, n) * -expm1(-(load(hazards[0], n) + load(hazards[1], n))))


@routine
def _fastest_growth(law: CollisionLaw, state: Floats, members: Array) -> float:
    """About the highest d ln(m)/dt: of the largest droplet and a few others, against partners spread over the water."""
    partners, water, largest = scratch(), 0.0, members[0]
    for i in members:
        water += state[NUMBER, i] * state[RADIUS, i] ** 3
        largest = i if state[RADIUS, i] > state[RADIUS, largest] else largest
    found, below, fastest = 0, 0.0, 0.0
    for i in members:
        below += state[NUMBER, i] * state[RADIUS, i] ** 3
        while found < _PARTNERS and (found + 0.5) * water <= _PARTNERS * below:
            partners[found], found = i, found + 1
    partners[found] = largest
    for own in range(found, -1, -5):
        i, rate = int(partners[own]), 0.0
        for n in range(found):
            j = int(partners[n])
            kernel = collision_kernel(law, state[RADIUS, i], state[RADIUS, j], relative_speed(state, i, j))
            rate += kernel / max(state[RADIUS, i], state[RADIUS, j]) ** 3 if i != j else 0.0
        fastest = max(fastest, rate * water / _PARTNERS)
    return fastest


@routine
def linear_sample(
    rules: Rules, state: Floats, ids: Ints, members: Array, cell: CellStep, record: tracking.Record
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
    for substeps_left in range(collisions.most_substeps, 0, -1):
        if remaining <= 0.0 or members.size < 2:
            break
        if must_halt(cell, collisions.most_substeps - substeps_left, 1) or drawn > 1 << 31:
            return HALTED if cell.halt[0] else TOO_FAST
        group = candidates.Group(members, is_packed and drawn == 0, speed_spread(collisions, state, members))
        densest, total, depletion, pace = candidates.extremes(law, state, group)
        if not pace > 0.0:
            break
        scale, removals = pairs_per_pair(members.size), news[tracking.NEW_REMOVALS]
        dt = min(remaining, 0.5 / (scale * depletion))
        if is_simple or (law.kernel == GEOMETRIC and pace * dt < 0.5 * most_gain) or total * densest * dt < most_gain:
            growth, age = pace if is_simple else 0.0, math.inf
        elif not (age * pace < 8.0 and age * growth < 0.03):
            growth, age = _fastest_growth(law, state, members), 0.0
        dt = min(remaining, max(min(dt, most_gain / growth) if growth else dt, remaining / substeps_left))
        if growth * dt > 0.03:
            news[tracking.COARSEST] = max(news[tracking.COARSEST], growth * dt)
        news[tracking.WORK] += members.size + 16
        remaining, exposure, first, end, chosen = remaining - dt, scale * dt * densest, 0, members.size, members.size
        age += dt
        is_thinned = total * exposure < _CROWDED * members.size
        if is_thinned:
            chosen, budget, drawn = candidates.choose(law, state[RADIUS], group, exposure, budget, cell.source, drawn)
        if chosen and end % 2:  # One, at random, sits out.
            drawn = random.fill_uniforms(cell.source, drawn, 1, draws)
            _, first, end = _take(members, first, end, chosen, int(draws[0] * end))
        while first < chosen:
            drawn, count = random.fill_uniforms(cell.source, drawn, min(_BATCH, chosen - first), draws), 0
            while count < _BATCH and first < chosen:
                pick = draws[count] * (end - first - 1)  # Its whole part gives the partner, and the rest the chance.
                pairs[0][count], draws[count] = members[np.uint64(first)], pick - int(pick)
                pairs[1][count], first, end = _take(members, first + 1, end, chosen, first + 1 + int(pick))
                count += 1
            _expect(law, rules.axes, state, pairs, radii, rates[:count])
            if is_thinned:
                _given_a_candidate(law, radii, count, group.speed_spread, exposure, draws)
            for n in range(count):
                if draws[n] < scale * dt * rates[n]:
                    i, j, wanted = int(pairs[0][n]), int(pairs[1][n]), np.ceil(scale * dt * rates[n] - draws[n])
                    ratio = max(number[i], number[j]) / min(number[i], number[j])
                    times = min(wanted, np.floor(ratio * (1.0 + 0.5 * TOLERANCE)))
                    news[tracking.NEW_DEFICIT] += wanted - times
                    rest = (remaining + dt * draws[n] / min(1.0, scale * dt * rates[n])) / cell.crowding
                    if collide_pair(rules, state, ids, (i, j, times, 0.0), cell.end, rest, record):
                        return DONE
        if news[tracking.NEW_REMOVALS] > removals:
            members = members[: gather_living(state, members)]
    return DONE

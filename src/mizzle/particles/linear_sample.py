"""Shima et al. (2009): N/2 random disjoint pairs stand for all N(N-1)/2, and may coalesce several times.

Pairs are handled in batches, one short loop for each job, so that cache misses overlap and the rest vectorises.
"""

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.compiled.primitives import larger, scratch
from mizzle.particles import tracking
from mizzle.particles.cells import sort_by_id
from mizzle.particles.rules import Collisions, Goals
from mizzle.particles.visit import Visit, gather_living, relative_speed, speed_spread
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE
from mizzle.physics.collision import GEOMETRIC, CollisionLaw, collision_kernel, kernel_bound, volume_kernel

_BATCH = 256


@routine
def _peak(law: CollisionLaw, radius: Floats, number: Floats, spread: float) -> float:
    peak = 0.0
    if law.kernel == GEOMETRIC:
        for i in range(radius.size):
            peak = larger(peak, kernel_bound(law, radius[i], spread) * number[i])
    else:
        for i in range(radius.size):
            peak = larger(peak, volume_kernel(law, radius[i], radius[i]) * number[i])
    return peak


@inline
def _fastest_depletion(collisions: Collisions, state: Floats, members: Array, radius: Floats, number: Floats) -> float:
    """A bound on K min(n_i, n_j): the larger droplet of a pair bounds its kernel, and its own n the minimum."""
    spread, low, high = speed_spread(collisions, state, members), members[0], members[0]
    for n in range(members.size):
        low, high = min(low, members[n]), max(high, members[n])
    if high - low + 1 == members.size:  # They lie side by side in memory.
        return _peak(collisions.law, state[RADIUS, low : high + 1], state[NUMBER, low : high + 1], spread)
    peak = 0.0
    for start in range(0, members.size, _BATCH):
        part = members[start : start + _BATCH]
        for n in range(part.size):
            radius[n], number[n] = state[RADIUS, np.uint64(part[n])], state[NUMBER, np.uint64(part[n])]
        peak = max(peak, _peak(collisions.law, radius[: part.size], number, spread))
    return peak


@inline
def _draw_pairs(source: random.Stream, drawn: int, rest: Array, pairs: int, draws: Floats) -> None:
    """Give each of rest[0], rest[2], ... a random partner from those after it, and a uniform in `draws`."""
    half = (pairs + 1) // 2
    for n in range(half):
        word, next_word = random.words(source, drawn + n)
        draws[2 * n], draws[2 * n + 1] = random.uniform(word), random.uniform(next_word)
    for n in range(pairs):  # One uniform gives the partner by its whole part, and the chance by the rest.
        here = 2 * n + 1
        pick = draws[n] * (rest.size - here)
        there = np.uint64(here + int(pick))
        rest[here], rest[there] = rest[there], rest[here]
        draws[n] = pick - np.floor(pick)


@routine
def linear_sample(
    collisions: Collisions,
    goals: Goals,
    state: Floats,
    ids: Ints,
    members: Array,
    visit: Visit,
    news: Floats,
    log: tracking.Log,
) -> None:
    """A sub-step asks of no pair more than half the coalescences that its multiplicities allow.

    It is chosen before the pairs are drawn, so that it does not bias them.
    """
    draws, radius_i, radius_j, expected = scratch(), scratch(), scratch(), scratch()
    law, radius, number, remaining, drawn = collisions.law, state[RADIUS], state[NUMBER], visit.exposure, 0
    sort_by_id(members, ids)
    for substeps_left in range(collisions.most_substeps, 0, -1):
        count = members.size
        if remaining <= 0.0 or count < 2:
            return
        scale, dt = count * (count - 1.0) / (2 * (count // 2)), remaining
        if substeps_left > 1:
            allowed = 0.5 / (scale * _fastest_depletion(collisions, state, members, radius_i, radius_j))
            dt = min(remaining, max(allowed, remaining / substeps_left))
        remaining -= dt
        removals = news[tracking.NEW_REMOVALS]
        if count % 2:  # One, at random, sits out.
            out = int(count * random.uniform(random.words(visit.source, drawn)[0]))
            members[0], members[out], drawn = members[out], members[0], drawn + 1
        for start in range(count % 2, count, 2 * _BATCH):
            rest, pairs = members[start:], min(_BATCH, (count - start) // 2)
            _draw_pairs(visit.source, drawn, rest, pairs, draws)
            drawn += (pairs + 1) // 2
            for n in range(pairs):
                a, b = np.uint64(rest[2 * n]), np.uint64(rest[2 * n + 1])
                radius_i[n], radius_j[n], expected[n] = radius[a], radius[b], larger(number[a], number[b])
            if law.kernel == GEOMETRIC:
                for n in range(pairs):
                    speed = relative_speed(state, as_index(rest[2 * n]), as_index(rest[2 * n + 1]))
                    expected[n] *= scale * dt * collision_kernel(law, radius_i[n], radius_j[n], speed)
            else:
                for n in range(pairs):
                    expected[n] *= scale * dt * volume_kernel(law, radius_i[n], radius_j[n])
            for n in range(pairs):
                if draws[n] < expected[n]:
                    i, j, wanted = as_index(rest[2 * n]), as_index(rest[2 * n + 1]), np.ceil(expected[n] - draws[n])
                    ratio = max(number[i], number[j]) / min(number[i], number[j])
                    times = min(wanted, np.floor(ratio * (1.0 + 0.5 * TOLERANCE)))
                    news[tracking.NEW_DEFICIT] += wanted - times
                    tracking.collide(
                        collisions.scheme, goals, state, ids, i, j, times, 0.0, visit.end_time, visit.largest, news, log
                    )
        if news[tracking.NEW_REMOVALS] > removals:
            members = members[: gather_living(state, members)]

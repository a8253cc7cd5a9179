"""The paper's sampling: every pair in a cell collides with probability rate * dt."""

import math

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, routine
from mizzle.particles import tracking
from mizzle.particles.cells import sort_by_id
from mizzle.particles.rules import DONE, TOO_FAST, Collisions, Goals
from mizzle.particles.visit import Visit, gather_living, relative_speed, speed_spread, value_range
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import collision_kernel, kernel_bound

_HIGHEST_CHANCE = 0.9
_MOST_SUBSTEPS = 10_000_000


@inline
def hazard_per_chance(collisions: Collisions) -> float:
    """No pair's hazard -ln(1 - p) is more than this times its probability p."""
    chance = min(collisions.chance_per_step, _HIGHEST_CHANCE)
    return -math.log1p(-chance) / chance


@inline
def _pair_at(position: int) -> tuple[int, int]:
    """Pairs are counted (0,1), (0,2), (1,2), (0,3), ..."""
    second = int(0.5 + math.sqrt(0.25 + 2.0 * position))
    second -= second * (second - 1) // 2 > position
    return position - second * (second - 1) // 2, second


@routine
def all_pairs(
    collisions: Collisions,
    goals: Goals,
    state: Floats,
    ids: Ints,
    members: Array,
    visit: Visit,
    news: Floats,
    log: tracking.Log,
) -> int:
    """In sub-steps that keep a droplet's total chance small.

    Pairs become candidates with one probability that bounds them all, so the gap to the next candidate is
    geometric, and the pairs between cost nothing. A candidate collides with probability rate / bound.
    """
    budget, remaining, drawn = visit.budget, visit.exposure, 0
    for _ in range(_MOST_SUBSTEPS):
        if remaining <= 0.0 or members.size < 2:
            return DONE
        spread, radius = speed_spread(collisions, state, members), value_range(state[RADIUS], members)[1]
        density = value_range(state[NUMBER], members)[1]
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
            i, j = as_index(members[first]), as_index(members[second])
            word, next_word = random.words(visit.source, drawn)
            position, drawn, budget = position + 1, drawn + 1, random.exponential(next_word)
            if min(state[NUMBER, i], state[NUMBER, j]) > 0.0:
                rate = collision_kernel(collisions.law, state[RADIUS, i], state[RADIUS, j], relative_speed(state, i, j))
                rate *= pair_density(collisions.scheme, state[NUMBER, i], state[NUMBER, j])
                draw = random.uniform(word) * chance / (rate * dt)
                if draw < 1.0:
                    taker = tracking.collide(
                        collisions.scheme, goals, state, ids, i, j, 1.0, draw, visit.end_time, visit.largest, news, log
                    )[0]
                    radius = max(radius, state[RADIUS, taker])
                    chance = min(kernel_bound(collisions.law, radius, spread) * density * dt, 1.0 - 1e-15)
                    hazard = -math.log1p(-chance)
        budget -= (pairs - position) * hazard
        if news[tracking.NEW_REMOVALS] > removals:
            members = members[: gather_living(state, members)]
    return TOO_FAST

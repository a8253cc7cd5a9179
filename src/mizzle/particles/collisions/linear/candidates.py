"""For linear sampling: which superdroplets of a cell could coalesce in a sub-step, whoever their partners are.

Each has a hazard h, and is a candidate with probability 1 - exp(-h). The hazards are such that any pair's
chance of holding a candidate is at least its chance of coalescing.
"""

from typing import Any, NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, inline, routine
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load, load_padded, spread, store
from mizzle.compiled.primitives import SCRATCH_LENGTH, larger, scratch
from mizzle.compiled.vector_math import take_logs
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import (
    CollisionLaw,
    has_formula,
    kernel_bound,
    mean_bound_holds,
    sampled_bound,
    volume_kernel,
)


class Group(NamedTuple):
    """The superdroplets of one cell."""

    members: Array
    is_packed: bool  # They lie side by side in memory, in this order.
    speed_spread: float


@inline
def hazard_of(chance: Any) -> Any:
    """At least -ln(1 - chance): the first form is up to 0.68, and from there on the second is beyond any draw."""
    return larger(chance + chance * chance, 1e3 * (chance - 0.6))


@routine
def _bound_kernels(law: CollisionLaw, radius: Floats, speed_spread: float, out: Floats) -> None:
    if law.is_sampled:
        for n in range(radius.size):
            out[n] = sampled_bound(law, radius[n])
    elif not has_formula(law):
        for n in range(radius.size):
            out[n] = kernel_bound(law, radius[n], speed_spread)
    else:  # The same, in a form that vectorises.
        for n in range(radius.size):
            out[n] = volume_kernel(law, radius[n], radius[n])


@routine
def fill_hazards(law: CollisionLaw, radius: Floats, speed_spread: float, exposure: float, out: Floats) -> None:
    """`exposure` times a kernel bounds a chance. The larger droplet's hazard suffices for a pair, or half of each's."""
    _bound_kernels(law, radius, speed_spread, out)
    share = 0.5 if mean_bound_holds(law) else 1.0
    for n in range(0, radius.size, lane_count(out)):
        store(out, n, share * hazard_of(load(out, n) * exposure))


@routine
def _gather(row: Floats, part: Array, out: Floats) -> None:
    for n in range(part.size):
        out[n] = row[np.uint64(part[n])]


@inline
def tile_of(state: Floats, group: Group, start: int, rooms: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Radii and number densities of the members from `start` on, as many as fit the scratch arrays `rooms`."""
    part = group.members[start : start + SCRATCH_LENGTH]
    if group.is_packed:
        return state[RADIUS, part[0] : part[0] + part.size], state[NUMBER, part[0] : part[0] + part.size]
    _gather(state[RADIUS], part, rooms[0])
    _gather(state[NUMBER], part, rooms[1])
    return rooms[0][: part.size], rooms[1][: part.size]


@routine
def extremes(law: CollisionLaw, state: Floats, group: Group) -> tuple[float, float, float, float]:
    """The largest n, the sum of the kernels' bounds, a bound on K min(n_i, n_j), and the sum of bound times n.

    The larger droplet of a pair bounds its kernel, and its own n the minimum.
    """
    bounds, rooms, width = scratch(), (scratch(), scratch()), lane_count(state)
    densest = total = depletion = pace = spread(0.0)
    for start in range(0, group.members.size, SCRATCH_LENGTH):
        radii, numbers = tile_of(state, group, start, rooms)
        _bound_kernels(law, radii, group.speed_spread, bounds)
        for n in range(0, radii.size, width):
            bound, own = load_padded(bounds[: radii.size], n, 0.0), load_padded(numbers, n, 0.0)
            densest, total, depletion = larger(densest, own), total + bound, larger(depletion, bound * own)
            pace += bound * own
    return lane_maximum(densest), lane_sum(total), lane_maximum(depletion), lane_sum(pace)


@inline
def _spend(hazards: Floats, first: int, end: int, budget: float) -> tuple[int, float]:
    """The place at which the budget runs out, or `end` and what is left."""
    while first + 4 <= end:  # By fours, for a shorter chain of subtractions.
        a, b = hazards[np.uint64(first)], hazards[np.uint64(first + 1)]
        together = (a + b) + (hazards[np.uint64(first + 2)] + hazards[np.uint64(first + 3)])
        if together > budget:
            break
        first, budget = first + 4, budget - together
    while first < end and hazards[np.uint64(first)] <= budget:
        first, budget = first + 1, budget - hazards[np.uint64(first)]
    return first, budget


@routine
def choose(
    law: CollisionLaw,
    radii: Floats,
    group: Group,
    order: Array,
    exposure: float,
    budget: float,
    source: random.Stream,
    drawn: int,
) -> tuple[int, float, int]:
    """One is chosen, and moved to the front of `order`, whenever the hazards use up an exponential budget.

    Returns how many were, the budget that is left, and the entries of the stream that are now used.
    """
    hazards, radius, logs, chosen = scratch(), scratch(), scratch(), 0
    for start in range(0, order.size, SCRATCH_LENGTH):
        part = order[start : start + SCRATCH_LENGTH]
        own = radii[part[0] :] if group.is_packed else radius
        if not group.is_packed:
            _gather(radii, part, radius)
        fill_hazards(law, own[: part.size], group.speed_spread, exposure, hazards)
        n, budget = _spend(hazards, 0, part.size, budget)
        while n < part.size:
            if chosen % random.BATCH == 0:
                drawn = random.fill_uniforms(source, drawn, random.BATCH, logs)
                take_logs(logs, random.BATCH)
            order[chosen], part[n] = part[n], order[chosen]
            n, budget = _spend(hazards, n + 1, part.size, -logs[chosen % random.BATCH])
            chosen += 1
    return chosen, budget, drawn

"""The step engine's collisions, cell by cell."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, as_index, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, scratch
from mizzle.particles import tracking
from mizzle.particles.all_pairs import all_pairs, hazard_per_chance
from mizzle.particles.candidates import hazard_of
from mizzle.particles.cells import Cells
from mizzle.particles.linear_sample import linear_sample, pairs_per_pair
from mizzle.particles.rules import DONE, TOO_FAST, Collisions, Goals
from mizzle.particles.visit import Visit


class Step(NamedTuple):
    realization: int  # Of set 0.
    number: int
    end_time: float
    dt: float
    rate_bound: float  # Any bound on the pair rates in a whole cell. It only lets cells be passed over early.


@routine
def collide_cells(
    collisions: Collisions,
    goals: Goals,
    state: Floats,
    ids: Ints,
    cells: Cells,
    step: Step,
    first: int,
    end: int,
    tracks: Floats,
    news: Floats,
    log: tracking.Log,
) -> int:
    """One step's collisions in the cells first to end - 1. `tracks` and `news` have a row for each set."""
    draws, hazards, per_set, starts = scratch(), scratch(), cells.number.size, cells.starts
    # A pair's chance in the step is at most this, so most cells are settled by their first draw alone.
    chance, per_chance = step.rate_bound * step.dt * (1.0 + 1e-9), hazard_per_chance(collisions)
    while first < end:
        group, local = first // per_set, first % per_set
        count, realization = min(SCRATCH_LENGTH, end - first, per_set - local), step.realization + group
        if tracks[group, tracking.IS_OVER]:
            first += count
            continue
        numbers = cells.number[local : local + count]
        random.first_uniforms(random.stream(collisions.seed, random.CELL, realization, step.number, 0), numbers, draws)
        edges, crowding = starts[first:], cells.crowding[local:]
        for n in range(count):
            size = np.int32(edges[n + 1] - edges[n])
            if collisions.is_linear:  # Where all would be candidates, without a draw, this exceeds 1.
                hazards[n] = (
                    size * hazard_of(np.int32(pairs_per_pair(size)) * chance * crowding[n]) if size > 1 else 0.0
                )
            else:
                hazards[n] = 0.5 * size * (size - 1.0) * per_chance * chance * crowding[n]
        for n in range(count):
            if draws[n] < hazards[n]:
                source = random.stream(collisions.seed, random.PAIR, realization, step.number, as_index(numbers[n]))
                budget, largest = -math.log1p(-draws[n]), tracks[group, tracking.LARGEST]
                visit = Visit(source, budget, step.dt * crowding[n], step.end_time, largest)
                members = cells.members[edges[n] : edges[n + 1]]
                if collisions.is_linear:
                    linear_sample(collisions, goals, state, ids, members, visit, news[group], log)
                elif all_pairs(collisions, goals, state, ids, members, visit, news[group], log) != DONE:
                    return TOO_FAST
        first += count
    return DONE

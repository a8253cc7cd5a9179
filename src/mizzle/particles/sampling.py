"""The step engine's collisions, cell by cell."""

from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, scratch
from mizzle.particles import tracking
from mizzle.particles.all_pairs import all_pairs, hazard_per_chance
from mizzle.particles.cells import Cells
from mizzle.particles.linear_sample import linear_sample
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
    draws, per_set, starts = scratch(), cells.number.size, cells.starts
    # A pair's hazard in the step is at most this, so most cells are settled by their first draw alone.
    hazard = step.rate_bound * step.dt * hazard_per_chance(collisions)
    while first < end:
        group, local = first // per_set, first % per_set
        count, realization = min(SCRATCH_LENGTH, end - first, per_set - local), step.realization + group
        if tracks[group, tracking.IS_OVER]:
            first += count
            continue
        numbers = cells.number[local : local + count]
        for n in range(0 if collisions.is_linear else count):
            source = random.stream(collisions.seed, random.CELL, realization, step.number, numbers[n])
            draws[n] = random.uniform(random.words(source, 0)[0])
        for n in range(count):
            begin, stop, crowding = (
                starts[np.uint64(first + n)],
                starts[np.uint64(first + n + 1)],
                cells.crowding[np.uint64(local + n)],
            )
            pairs = 0.5 * (stop - begin) * (stop - begin - 1)
            if pairs > 0.0 if collisions.is_linear else draws[n] < pairs * hazard * crowding:
                source = random.stream(collisions.seed, random.PAIR, realization, step.number, numbers[n])
                visit = Visit(source, step.dt * crowding, step.end_time, tracks[group, tracking.LARGEST])
                members = cells.members[begin:stop]
                if collisions.is_linear:
                    linear_sample(collisions, goals, state, ids, members, visit, news[group], log)
                elif all_pairs(collisions, goals, state, ids, members, visit, draws[n], news[group], log) != DONE:
                    return TOO_FAST
        first += count
    return DONE

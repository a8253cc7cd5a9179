"""The step engine's collisions, cell by cell."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, as_index, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, scratch
from mizzle.particles.engines.steps.all_pairs import all_pairs
from mizzle.particles.engines.steps.candidates import hazard_of
from mizzle.particles.engines.steps.cell_step import CellStep
from mizzle.particles.engines.steps.linear_sample import linear_sample, pairs_per_pair
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, HALTED, Rules
from mizzle.particles.state.cells import Cells

_LONG_STEP = 2e8  # Work after which a step over many cells gives up when asked to: some seconds.


class Span(NamedTuple):
    """The part of a step in which droplets collide."""

    number: int
    end: float
    duration: float
    rate_bound: float  # Any bound on the pair rates in a whole cell. It only lets cells be passed over early.
    halt: Ints  # Another thread sets it to have a long step given up.


@routine
def collide_cells(
    rules: Rules, state: Floats, ids: Ints, cells: Cells, span: Span, first: int, end: int, records: tracking.Records
) -> int:
    """One step's collisions in the cells first to end - 1."""
    draws, hazards, per_set = scratch(), scratch(), cells.number.size
    starts, collisions, spare = cells.starts, rules.collisions, cells.spare[cells.starts[first] :]
    # A pair's hazard in the step is at most this, so most cells are settled by their first draw alone.
    chance = span.rate_bound * span.duration * (1.0 + 1e-9)
    while first < end:
        group, local = first // per_set, first % per_set
        count, realization = min(SCRATCH_LENGTH, end - first, per_set - local), records.first + group
        if records.tracks[group, tracking.IS_OVER]:
            first += count
            continue
        numbers = cells.number[local : local + count]
        random.first_uniforms(random.stream(collisions.seed, random.CELL, realization, span.number, 0), numbers, draws)
        edges, crowding = starts[first:], cells.crowding[local:]
        for n in range(count):
            size = np.int32(edges[n + 1] - edges[n])
            if collisions.is_linear:  # Where all would be candidates, without a draw, this exceeds 1.
                hazards[n] = (
                    size * hazard_of(np.int32(pairs_per_pair(size)) * chance * crowding[n]) if size > 1 else 0.0
                )
            else:
                hazards[n] = 0.5 * size * (size - 1.0) * chance * crowding[n]
        for n in range(count):
            if draws[n] < hazards[n]:
                source = random.stream(collisions.seed, random.PAIR, realization, span.number, as_index(numbers[n]))
                cell = CellStep(source, -math.log1p(-draws[n]), span.end, span.duration, crowding[n], span.halt)
                members, record = cells.members[edges[n] : edges[n + 1]], records.of(group)
                tracking.begin_cell(record.news)
                if collisions.is_linear:
                    status = linear_sample(rules, state, ids, members, spare, cell, record)
                else:
                    status = all_pairs(rules, state, ids, members, cell, record)
                status = BOUND_BREACHED if record.news[tracking.BREACHED] else status
                if status != DONE or (record.news[tracking.WORK] > _LONG_STEP and span.halt[0]):
                    return status or HALTED
        first += count
    return DONE

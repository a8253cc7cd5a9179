"""One step's collisions, cell by cell, with any way of sampling the pairs of a cell."""

import math
from typing import NamedTuple, Protocol

from mizzle import random
from mizzle.compiled import Array, Ints, as_index, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, scratch
from mizzle.particles.collisions.cell_step import CellStep
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, HALTED, Rules
from mizzle.particles.state.store import Droplets

_LONG_STEP = 2e8  # Work after which a step over many cells gives up when asked to: some seconds.


class Span(NamedTuple):
    """The part of a step in which droplets collide."""

    number: int
    end: float
    duration: float
    rate_bound: float  # Any bound on the pair rates in a whole cell. It only lets cells be passed over early.
    halt: Ints  # Another thread sets it to have a long step given up.


class PairSampler(Protocol):
    """A named tuple."""

    def hazard(self, size: int, chance: float, crowding: float) -> float:
        """Bounds the chance that anything happens in a cell of `size`, where a pair's is `chance` times `crowding`."""

    def collide(
        self, rules: Rules, droplets: Droplets, members: Array, spare: Array, cell: CellStep, record: tracking.Record
    ) -> int:
        """`spare` is at least as long as `members`. Returns DONE or a failure."""


@routine
def collide_cells(
    sampler: PairSampler, rules: Rules, droplets: Droplets, span: Span, first: int, end: int, records: tracking.Records
) -> int:
    """In the cells first to end - 1."""
    cells = droplets.cells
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
            hazards[n] = sampler.hazard(edges[n + 1] - edges[n], chance, crowding[n])
        for n in range(count):
            if draws[n] < hazards[n]:
                source = random.stream(collisions.seed, random.PAIR, realization, span.number, as_index(numbers[n]))
                cell = CellStep(
                    source=source,
                    budget=-math.log1p(-draws[n]),
                    end=span.end,
                    duration=span.duration,
                    crowding=crowding[n],
                    medium=cells.medium_in(local + n, rules.motion.medium),
                    halt=span.halt,
                )
                members, record = cells.members[edges[n] : edges[n + 1]], records.of(group)
                tracking.begin_cell(record.news)
                status = sampler.collide(rules, droplets, members, spare, cell, record)
                status = BOUND_BREACHED if record.news[tracking.BREACHED] else status
                if status != DONE or (record.news[tracking.WORK] > _LONG_STEP and span.halt[0]):
                    return status or HALTED
        first += count
    return DONE

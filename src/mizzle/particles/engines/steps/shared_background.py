"""Lucky droplets, one in each set, that all collect from the others of set 0 and leave them unchanged."""

import math

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, kernel, routine
from mizzle.particles.engines.steps.cell_step import collide_pair, relative_speed
from mizzle.particles.engines.steps.sampling import Span
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import DONE, ID_MASK, SET_SHIFT, TOO_FAST, Rules
from mizzle.particles.state.cells import Cells, sort_by_id
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import collision_kernel

Room = tuple[Floats, Ints]  # A state and IDs for two.


def make_room(rows: int) -> Room:
    return np.zeros((rows, 2)), np.zeros(2, np.int64)


@routine
def take_copy(
    rules: Rules,
    state: Floats,
    ids: Ints,
    pair: tuple[int, int],
    end: float,
    rest: float,
    room: Room,
    record: tracking.Record,
) -> bool:
    """The first of the pair takes one droplet like the second. True if its realization is over."""
    (lucky, other), (both, names) = pair, room
    for row in range(both.shape[0]):
        both[row, 0], both[row, 1] = state[row, lucky], state[row, other]
    both[NUMBER, 1], names[0], names[1] = max(both[NUMBER, 1], 2.0 * both[NUMBER, 0]), ids[lucky], ids[other]
    is_over = collide_pair(rules, both, names, (0, 1, 1.0, 0.0), end, rest, record)
    for row in range(both.shape[0]):
        state[row, lucky] = both[row, 0]
    return is_over


@inline
def _rates(rules: Rules, state: Floats, ids: Ints, lucky: int, members: Array, until: float) -> tuple[float, int]:
    """Summed over the background until the sum passes `until`; and the last one summed."""
    total, last = 0.0, -1
    for j in members:
        if ids[j] & ID_MASK > 1 and total <= until:
            speed, last = relative_speed(state, lucky, j), as_index(j)
            total += (
                collision_kernel(rules.collisions.law, state[RADIUS, lucky], state[RADIUS, j], speed) * state[NUMBER, j]
            )
    return total, last


@kernel
def collect_in_cells(
    room: Room,
    rules: Rules,
    state: Floats,
    ids: Ints,
    cells: Cells,
    span: Span,
    first: int,
    end: int,
    records: tracking.Records,
) -> int:
    """As `sampling.collide_cells`, in continuous time. Here all sets are sorted into the same cells."""
    for cell in range(first, end):
        members, luckies = cells.members[cells.starts[cell] : cells.starts[cell + 1]], 0
        for i in members:
            luckies += ids[i] & ID_MASK == 1
        if luckies:
            sort_by_id(members, ids)
        for i in members[: members.size if luckies else 0]:
            record = records.of(ids[i] >> SET_SHIFT)
            if ids[i] & ID_MASK > 1 or record.track[tracking.IS_OVER]:
                continue
            source, rest = (
                random.stream(rules.collisions.seed, random.PAIR, record.realization, span.number, 0),
                span.duration,
            )
            for drawn in range(1 << 20):
                total, (wait, choice) = _rates(rules, state, ids, i, members, math.inf)[0], random.words(source, drawn)
                rest -= random.exponential(wait) / (total * cells.crowding[cell])
                if not rest > 0.0:
                    break
                partner = _rates(rules, state, ids, i, members, total * random.uniform(choice))[1]
                if take_copy(rules, state, ids, (as_index(i), partner), span.end, rest, room, record):
                    break
            else:
                return TOO_FAST
    return DONE

"""Lucky droplets, one in each set, that all collect from the others of set 0 and leave them unchanged."""

import math

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, kernel
from mizzle.particles.collisions.in_cells import Span
from mizzle.particles.collisions.outcome import Room, relative_speed, take_copy
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import DONE, ID_MASK, SET_SHIFT, TOO_FAST, Rules
from mizzle.particles.state.cells import sort_by_id
from mizzle.particles.state.store import Droplets
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import collision_kernel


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
    droplets: Droplets,
    span: Span,
    first: int,
    end: int,
    records: tracking.Records,
) -> int:
    """As `in_cells.collide_cells`, in continuous time. Here all sets are sorted into the same cells."""
    state, ids, cells = droplets.state, droplets.ids, droplets.cells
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

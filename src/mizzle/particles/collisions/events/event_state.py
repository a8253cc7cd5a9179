"""The event engine's bookkeeping: all that it needs, beside the state, to go on exactly where it paused."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.particles.processes.motion import paths
from mizzle.particles.setup.rules import Axes

BACKGROUND, NOBODY = -1, -2
BUCKETS_PER_CELL = 4
# Places in EventState.counts and EventState.values. The slots from BOUNDED on still await their bounds.
SLOTS, BOUNDED, ACTIVE, LEAVES, WINDOW, FALL_AXIS, IN_BACKGROUND, PROPOSALS, MISSES, COUNTS_LENGTH = range(10)
TIME, TOP_DENSITY, BACKGROUND_DENSITY, VALUES_LENGTH = range(4)
# Rows of EventState.bounds: per pair with the background and with an earlier slot, and two sums for `mean_rate`.
WITH_BACKGROUND, WITH_EARLIER, SWEEP, MUTUAL = range(4)


Cell = tuple[int, int, int]


class EventState(NamedTuple):
    """The column after the last superdroplet, in the state and the paths, is the background's model."""

    paths: Floats
    slot_of: Ints
    in_slot: Ints
    bounds: Floats
    tree: Floats  # Sums of the slots' rates, in a binary tree with its root at 1.
    bucket_starts: Ints
    in_buckets: Ints
    counts: Ints
    values: Floats


def make_event_state(capacity: int, cells: int) -> EventState:
    slots = 1 << (2 * capacity + 8).bit_length()
    reals, whole = np.zeros, partial(np.zeros, dtype=np.int64)
    by_slot = whole(slots), reals((4, slots)), reals(2 * slots)
    buckets = whole(BUCKETS_PER_CELL * cells + 2), whole(capacity)
    arrays: list[Any] = [reals((paths.PATH_ROWS, capacity)), whole(capacity), *by_slot, *buckets]
    return EventState._make([*arrays, whole(COUNTS_LENGTH), reals(VALUES_LENGTH)])


@inline
def cell_at(axes: Axes, state: Floats, events: EventState, i: int, time: float, left: float) -> tuple[int, int, int]:
    x = y = z = 0
    if axes[0].cells > 1:
        x = paths.periodic_cell(axes[0], state[0, i] + paths.displacement(state, events.paths, 0, i, time, left))
    if axes[1].cells > 1:
        y = paths.periodic_cell(axes[1], state[1, i] + paths.displacement(state, events.paths, 1, i, time, left))
    if axes[2].cells > 1:
        z = paths.periodic_cell(axes[2], state[2, i] + paths.displacement(state, events.paths, 2, i, time, left))
    return x, y, z

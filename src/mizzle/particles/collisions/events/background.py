"""The event engine's background: the superdroplets of the most common radius and velocity.

With the geometric kernel they never meet each other, and they fall as one rigid pattern, which is sorted
once into buckets along its fall. At most `window` of them can share a cell.
"""

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.collisions.events import event_state as at
from mizzle.particles.collisions.events.event_state import BACKGROUND, NOBODY, EventState, cell_at
from mizzle.particles.processes.motion import paths
from mizzle.particles.processes.motion.paths import TERMINAL
from mizzle.particles.setup.rules import Axes, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC


@inline
def _are_alike(state: Floats, i: int, j: int) -> bool:
    alike = True
    for row in range(VELOCITY, RADIUS + 1):
        alike &= state[row, i] == state[row, j]
    return alike


@inline
def _column(axes: Axes, fall_axis: int, cell: at.Cell) -> int:
    """The number of the line of cells along the fall."""
    column = 0
    for n in range(3):
        if n != fall_axis:
            column = column * axes[n].cells + cell[n]
    return column


@routine
def find_background(rules: Rules, state: Floats, count: int, events: EventState, time: float) -> None:
    """Choose the background by majority vote, anchor every path, and fill the buckets and the slots."""
    axes, model, counts = rules.axes, state.shape[1] - 1, events.counts
    candidate, lead = 0, 0
    for i in range(count):
        candidate = i if lead == 0 else candidate
        lead += 1 if _are_alike(state, i, candidate) else -1
    for row in range(NUMBER + 1):
        state[row, model] = state[row, candidate]
    for i in range(count):
        events.slot_of[i] = BACKGROUND if _are_alike(state, i, model) else NOBODY
    paths.anchor(rules.motion.medium, axes, state, events.paths, model, time)
    fall_axis, directions = 2, 0
    for n in range(3):
        if axes[n].cells > 1 and (state[VELOCITY + n, model] != 0.0 or events.paths[TERMINAL + n, model] != 0.0):
            fall_axis, directions = n, directions + 1
    is_rigid = directions <= 1 and rules.collisions.law.kernel == GEOMETRIC
    counts[at.FALL_AXIS], counts[at.SLOTS], counts[at.IN_BACKGROUND] = fall_axis, 0, 0
    starts, axis = events.bucket_starts, axes[fall_axis]
    buckets = at.BUCKETS_PER_CELL * axis.cells
    for n in range(starts.size):
        starts[n] = 0
    top = total = 0.0
    for i in range(count):
        if is_rigid and events.slot_of[i] == BACKGROUND:
            for n in range(3):
                state[VELOCITY + n, i] = state[VELOCITY + n, model]
            for row in range(paths.PATH_ROWS):
                events.paths[row, i] = events.paths[row, model]
            column = (
                _column(axes, fall_axis, cell_at(axes, state, events, i, time, 1.0)) if starts.size > buckets + 2 else 0
            )
            place = np.floor((state[fall_axis, i] - axis.origin) * axis.inverse_spacing * at.BUCKETS_PER_CELL)
            events.slot_of[i] = column * buckets + paths.modulo(place, buckets)  # Until it is in its bucket.
            starts[events.slot_of[i] + 2] += 1
            top, total = max(top, state[NUMBER, i]), total + state[NUMBER, i]
            counts[at.IN_BACKGROUND] += 1
        else:
            paths.anchor(rules.motion.medium, axes, state, events.paths, i, time)
            events.in_slot[counts[at.SLOTS]], events.slot_of[i] = i, NOBODY
            counts[at.SLOTS] += 1
    for n in range(2, starts.size):
        starts[n] += starts[n - 1]
    for i in range(count):
        bucket = events.slot_of[i]
        if bucket >= 0:
            events.in_buckets[starts[bucket + 1]], events.slot_of[i] = i, BACKGROUND
            starts[bucket + 1] += 1
    window = 0
    for first in range(0, starts.size - 2, buckets):  # A cell overlaps one bucket more than it spans.
        whole = starts[first + buckets] - starts[first]
        for n in range(buckets):
            end = n + at.BUCKETS_PER_CELL + 1
            inside = (starts[first + end] if end <= buckets else whole + starts[first + end - buckets]) - starts[
                first + n
            ]
            window = max(window, min(inside, whole))
    counts[at.WINDOW], events.values[at.TOP_DENSITY], events.values[at.BACKGROUND_DENSITY] = window, top, total


@inline
def member_near(axes: Axes, state: Floats, events: EventState, cell: at.Cell, offset: int, time: float) -> int:
    """Number `offset` of the window that covers this cell at this time, or NOBODY."""
    n, model = events.counts[at.FALL_AXIS], state.shape[1] - 1
    buckets, starts = at.BUCKETS_PER_CELL * axes[n].cells, events.bucket_starts
    fallen = paths.displacement(state, events.paths, n, model, time, paths.slip_left(events.paths, model, time))
    bucket = paths.modulo(np.floor((cell[n] - fallen * axes[n].inverse_spacing) * at.BUCKETS_PER_CELL), buckets)
    first = _column(axes, n, cell) * buckets
    whole, place = starts[first + buckets] - starts[first], starts[first + bucket] + offset
    if offset >= whole:
        return NOBODY
    j = events.in_buckets[place - whole if place >= starts[first + buckets] else place]
    return j if events.slot_of[j] == BACKGROUND else NOBODY

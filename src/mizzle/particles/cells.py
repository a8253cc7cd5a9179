"""Sorting superdroplets into cells."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.compiled.primitives import larger, smaller
from mizzle.particles.rules import SET_SHIFT, Axes, Axis
from mizzle.physics.coalescence import NUMBER

ELSEWHERE = -1
_SHELL_GAPS = (2034035, 904015, 401784, 178571, 79365, 35273, 15677, 6967, 3097, 1376, 612, 272, 121, 54, 24, 10, 4, 1)


class Cells(NamedTuple):
    """A rank's cells, repeated for each set. Cell c holds the superdroplets members[starts[c]:starts[c + 1]]."""

    home: Array  # Of each superdroplet, or ELSEWHERE.
    members: Array
    starts: Array
    number: Ints  # In the whole grid: a key for random numbers that is the same on any rank.
    crowding: Floats  # A whole cell's volume over this one's.


def make_cells(axes: Axes, walls: tuple[bool, ...], sets: int, capacity: int) -> Cells:
    number, crowding = np.zeros(1, np.int64), np.ones(1)
    for axis, has_walls in zip(axes[::-1], walls[::-1], strict=True):
        index = axis.block_start + np.arange(axis.block_cells)
        number = (number[:, None] * axis.cells + index).ravel()
        crowding = (crowding[:, None] * (1.0 + has_walls * ((index == 0) | (index == axis.cells - 1)))).ravel()
    return Cells(
        np.empty(capacity, np.int32),
        np.empty(capacity, np.int32),
        np.zeros(sets * number.size + 2, np.int32),
        number,
        crowding,
    )


@inline
def cell_index(axis: Axis, x: float) -> int:
    """Along one axis, in the whole grid. A point on the upper edge belongs to the last cell."""
    place = (x - axis.origin) * axis.inverse_spacing
    return np.int32(smaller(larger(place if place == place else 0.0, 0.0), axis.cells - 1.0))  # type: ignore[return-value]


@routine
def locate(axes: Axes, state: Floats, ids: Ints, start: int, stop: int, home: Array) -> int:
    """Fill in `home`, and count those ELSEWHERE: in another rank's block, or gone from the box."""
    own, numbers, owners = home[start:stop], state[NUMBER, start:stop], ids[start:stop]
    for i in range(own.size):
        own[i] = owners[i] >> SET_SHIFT if numbers[i] > 0.0 else ELSEWHERE
    for n in (2, 1, 0):
        axis, x = axes[n], state[n, start:stop]
        for i in range(own.size if axis.cells > 1 else 0):
            index = np.int32(cell_index(axis, x[i]) - axis.block_start)
            is_here = (own[i] >= 0) & (index >= 0) & (index < axis.block_cells)
            own[i] = np.int32(own[i] * np.int32(axis.block_cells) + index) if is_here else np.int32(ELSEWHERE)
    elsewhere = 0
    for i in range(own.size):
        elsewhere += own[i] < 0
    return elsewhere


@routine
def sort_into_cells(cells: Cells, count: int) -> None:
    """A stable counting sort of the indices."""
    home, starts, members = cells.home, cells.starts, cells.members
    if starts.size == 3:
        starts[1] = count
        for i in range(count):
            members[i] = i
        return
    for c in range(starts.size):
        starts[c] = 0
    for i in range(count):
        starts[np.uint64(home[i] + 2)] += 1
    running = 0
    for c in range(2, starts.size):
        running += starts[c]
        starts[c] = running
    for i in range(count):
        slot = np.uint64(home[i] + 1)
        members[np.uint64(starts[slot])] = i
        starts[slot] += 1


@routine
def sort_by_id(members: Array, ids: Ints) -> None:
    """The order in memory depends on the ranks; the order of IDs does not. Shell's sort."""
    disorder = 0
    first = members[0]
    for n in range(members.size):
        disorder += members[n] != first + n
    if disorder:
        disorder = 0
        for n in range(members.size - 1):
            disorder += ids[np.uint64(members[n])] > ids[np.uint64(members[n + 1])]
    else:  # They lie side by side in memory, and the test vectorises.
        own = ids[first:]
        for n in range(members.size - 1):
            disorder += own[n] > own[n + 1]
    for gap in _SHELL_GAPS:
        for n in range(gap, members.size if disorder else 0):
            moving, hole = members[n], n
            while hole >= gap and ids[members[hole - gap]] > ids[moving]:
                members[hole] = members[hole - gap]
                hole -= gap
            members[hole] = moving


@routine
def drop_removed(state: Floats, ids: Ints, count: int) -> int:
    """Close the gaps that removed superdroplets leave, keeping the order. Returns the new count."""
    kept = 0
    for i in range(count):
        if state[NUMBER, i] > 0.0:
            if kept < i:
                ids[kept] = ids[i]
                for row in range(NUMBER + 1):
                    state[row, kept] = state[row, i]
            kept += 1
    return kept

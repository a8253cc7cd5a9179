"""Sorting superdroplets into cells."""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.compiled.lanes import WIDEST, Lanes, lane_count, load, load_padded, store, where
from mizzle.compiled.primitives import floor, fma, larger, scratch, smaller
from mizzle.particles.setup.rules import SET_SHIFT, Axes, Axis
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER

ELSEWHERE = -1
_SHELL_GAPS = (2034035, 904015, 401784, 178571, 79365, 35273, 15677, 6967, 3097, 1376, 612, 272, 121, 54, 24, 10, 4, 1)


class Cells(NamedTuple):
    """A rank's cells, repeated for each set. Cell c holds the superdroplets members[starts[c]:starts[c + 1]]."""

    home: Array  # Of each superdroplet, or ELSEWHERE.
    members: Array
    starts: Array
    number: Array  # In the whole grid: a key for random numbers that is the same on any rank.
    crowding: Floats  # A whole cell's volume over this one's.
    spare: Array  # As long as `members`. Its memory is taken only as it is written.
    media: Floats = np.zeros((0, 3))  # Each cell's air density, viscosity and mean free path; empty if all are alike.

    @inline
    def medium_in(self, cell: int, usual: fall.Medium) -> fall.Medium:
        if self.media.shape[0] == 0:
            return usual
        return fall.in_other_air(usual, self.media[cell, 0], self.media[cell, 1], self.media[cell, 2])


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
        np.append(number, np.zeros(WIDEST // 8, np.int64)).view(np.uint64)[: number.size],
        crowding,
        np.empty(capacity, np.int32),
    )


@inline
def cell_index(axis: Axis, x: Lanes) -> Lanes:
    """Along one axis, in the whole grid, as floats. A point on the upper edge belongs to the last cell."""
    place = (x - axis.origin) * axis.inverse_spacing
    return floor(smaller(where(place > 0.0, place, 0.0), axis.cells - 1.0))


def global_cells(axes: Axes, state: Floats) -> Ints:
    """[axis, superdroplet]."""
    return np.array([cell_index(axis, x) for axis, x in zip(axes, state, strict=False)], np.int64)


@routine
def locate(axes: Axes, state: Floats, ids: Ints, start: int, stop: int, home: Array) -> int:
    """Fill in `home`, and count those ELSEWHERE: in another rank's block, or gone from the box.

    For at most a scratch array's length of superdroplets.
    """
    cell, own, numbers, owners = scratch(), home[start:stop], state[NUMBER, start:stop], ids[start:stop]
    for i in range(own.size):
        cell[i] = np.int32(owners[i] >> SET_SHIFT) if numbers[i] > 0.0 else -math.inf
    for n in (2, 1, 0):
        axis, x = axes[n], state[n, start:stop]
        for i in range(0, own.size if axis.cells > 1 else 0, lane_count(x)):
            index = cell_index(axis, load_padded(x, i, 0.0)) - axis.block_start
            if axis.block_cells < axis.cells:
                index = where(index < axis.block_cells, where(index < 0.0, -math.inf, index), -math.inf)
            store(cell, i, fma(load(cell, i), axis.block_cells, index))
    elsewhere = 0
    for i in range(own.size):
        own[i] = np.int32(larger(cell[i], ELSEWHERE))
        elsewhere += own[i] < 0
    return elsewhere


@inline
def _four(home: Array, i: int) -> tuple[int, int, int, int]:
    return home[np.uint64(i)], home[np.uint64(i + 1)], home[np.uint64(i + 2)], home[np.uint64(i + 3)]


@inline
def _next(counters: Array, cell: int) -> np.uint64:
    place = counters[np.uint64(cell)]
    counters[np.uint64(cell)] = place + 1
    return np.uint64(place)


@inline
def count_members(home: Array, tallies: Array) -> None:
    """By fours, the loads first: a load waits until the addresses of all earlier stores are known."""
    whole = home.size & -4
    for i in range(0, whole, 4):
        a, b, c, d = _four(home, i)
        _next(tallies, a), _next(tallies, b), _next(tallies, c), _next(tallies, d)
    for i in range(whole, home.size):
        _next(tallies, home[i])


@inline
def tallies_to_places(tallies: Array, first: int) -> None:
    for n in range(tallies.size):
        tallies[n], first = first, first + tallies[n]


@inline
def place_members(home: Array, first: int, places: Array, members: Array) -> None:
    """`home` is that of the superdroplets from `first` on. Each cell's place moves on to where the next begins."""
    whole = home.size & -4
    for i in range(0, whole, 4):
        a, b, c, d = _four(home, i)
        p, q, r, s = _next(places, a), _next(places, b), _next(places, c), _next(places, d)
        members[p], members[q], members[r], members[s] = first + i, first + i + 1, first + i + 2, first + i + 3
    for i in range(whole, home.size):
        members[_next(places, home[i])] = first + i


@routine
def sort_into_cells(cells: Cells, count: int) -> None:
    """A stable counting sort of the indices."""
    home, places, members = cells.home[:count], cells.starts[1:], cells.members
    if places.size == 2:
        places[0] = count
        for i in range(count):
            members[i] = i
        return
    for c in range(places.size):
        places[c] = 0
    count_members(home, places)
    tallies_to_places(places, 0)
    place_members(home, 0, places, members)


@routine
def sort_by_id(members: Array, ids: Ints) -> bool:
    """The order in memory depends on the ranks; the order of IDs does not. Shell's sort, of ascending indices.

    Returns whether they were side by side in memory, and in order.
    """
    disorder, is_packed = 0, members[members.size - 1] - members[0] == members.size - 1
    if is_packed:  # The same test, in a form that vectorises.
        own = ids[members[0] :]
        for n in range(members.size - 1):
            disorder += own[n] > own[n + 1]
    else:
        for n in range(members.size - 1):
            disorder += ids[np.uint64(members[n])] > ids[np.uint64(members[n + 1])]
    if not disorder:
        return is_packed
    for gap in _SHELL_GAPS:
        for n in range(gap, members.size):
            moving, hole = members[n], n
            while hole >= gap and ids[members[hole - gap]] > ids[moving]:
                members[hole] = members[hole - gap]
                hole -= gap
            members[hole] = moving
    return False


@routine
def drop_removed(state: Floats, ids: Ints, count: int) -> int:
    """Close the gaps that removed superdroplets leave, keeping the order. Returns the new count."""
    kept = 0
    for i in range(count):
        if state[NUMBER, i] > 0.0:
            if kept < i:
                ids[kept] = ids[i]
                for row in range(state.shape[0]):
                    state[row, kept] = state[row, i]
            kept += 1
    return kept

"""`cells.sort_into_cells`, shared among threads.

Each takes a range of cells. Superdroplets are stored nearly in the order of their cells, so it can pass over most tiles
of them unread.
"""

import numpy as np

from mizzle.compiled import Array, kernel
from mizzle.parallel.threads import Threads
from mizzle.particles.state.cells import Cells, count_members, place_members, sort_into_cells, tallies_to_places

_TILE, _FEWEST = 1024, 1 << 15
_sort_alone = kernel(sort_into_cells)


@kernel
def _find_ranges(home: Array, ranges: Array, first_tile: int, end_tile: int) -> None:
    for tile in range(first_tile, end_tile):
        own = home[tile * _TILE : (tile + 1) * _TILE]
        low = high = own[0]
        for i in range(own.size):
            low, high = min(low, own[i]), max(high, own[i])
        ranges[tile, 0], ranges[tile, 1] = low, high


@kernel
def _count(home: Array, ranges: Array, tallies: Array, first: int, end: int) -> int:
    """Returns how many these cells hold."""
    for cell in range(first, end):
        tallies[np.uint64(cell)] = 0
    for tile in range(ranges.shape[0]):
        own, low, high = home[tile * _TILE : (tile + 1) * _TILE], ranges[tile, 0], ranges[tile, 1]
        if first <= low and high < end:
            count_members(own, tallies)
        elif first <= high and low < end:
            for cell in own:
                if first <= cell < end:
                    tallies[np.uint64(cell)] += 1
    total = 0
    for cell in range(first, end):
        total += tallies[np.uint64(cell)]
    return total


@kernel
def _place(home: Array, ranges: Array, places: Array, members: Array, first: int, end: int, before: int) -> None:
    tallies_to_places(places[first:end], before)
    for tile in range(ranges.shape[0]):
        own, low, high = home[tile * _TILE : (tile + 1) * _TILE], ranges[tile, 0], ranges[tile, 1]
        if first <= low and high < end:
            place_members(own, tile * _TILE, places, members)
        elif first <= high and low < end:
            for i in range(own.size):
                if first <= own[i] < end:
                    members[np.uint64(places[np.uint64(own[i])])] = tile * _TILE + i
                    places[np.uint64(own[i])] += 1


def sort(cells: Cells, count: int, threads: Threads) -> None:
    home, places = cells.home[:count], cells.starts[1:]
    if threads.count == 1 or count < 2 * _FEWEST or places.size <= threads.count:
        _sort_alone(cells, count)
        return
    ranges, least = np.empty((-(-count // _TILE), 2), np.int32), places.size * _FEWEST // count
    threads.share(len(ranges), lambda _, *tiles: _find_ranges(home, ranges, *tiles), _FEWEST // _TILE)
    totals = threads.share(places.size, lambda _, *own: _count(home, ranges, places, *own), least)
    threads.share(
        places.size,
        lambda n, first, end: _place(home, ranges, places, cells.members, first, end, sum(totals[:n])),
        least,
    )

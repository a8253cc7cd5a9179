"""Cartesian decomposition: which rank owns which block of cells."""

import math
from collections.abc import Sequence

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.parallel.comm import Comm

Layout = tuple[int, ...]


def choose_layout(shape: Sequence[int], ranks: int, fixed: Sequence[int | None], thinnest: int) -> Layout | None:
    """The split into exactly `ranks` blocks with the least surface; ties keep rows in x whole."""
    divisors = [d for d in range(1, ranks + 1) if ranks % d == 0]
    layouts = [(px, py, ranks // (px * py)) for px in divisors for py in divisors if ranks % (px * py) == 0]
    allowed = [
        layout
        for layout in layouts
        if all(
            want in (None, p) and (p == 1 or n // p >= thinnest)
            for n, p, want in zip(shape, layout, fixed, strict=True)
        )
    ]
    return min(
        allowed, key=lambda layout: sum(p / n for p, n in zip(layout, shape, strict=True) if p > 1), default=None
    )


class Domain:
    """This rank's block, cells start[axis] to stop[axis] - 1. Blocks differ by at most one cell a side."""

    def __init__(self, shape: Sequence[int], comm: Comm | None = None, layout: Layout = (1, 1, 1)) -> None:
        self.comm, self.layout = comm or Comm(), layout
        strides = [math.prod(layout[:axis]) for axis in range(3)]
        self.position = tuple(self.comm.rank // stride % p for stride, p in zip(strides, layout, strict=True))
        self._edges = [np.array([n * part // p for part in range(p + 1)]) for n, p in zip(shape, layout, strict=True)]
        self.start = tuple(int(edges[at]) for edges, at in zip(self._edges, self.position, strict=True))
        self.stop = tuple(int(edges[at + 1]) for edges, at in zip(self._edges, self.position, strict=True))
        self.shape = tuple(stop - start for start, stop in zip(self.start, self.stop, strict=True))
        self.lines = [
            self.comm.split(self.comm.rank - at * stride) for at, stride in zip(self.position, strides, strict=True)
        ]

    def migrate(self, rows: Floats, cells: Ints) -> Floats:
        """Send each row to the owner of its cell, cells[row, axis], however far; return what arrives.

        Going axis by axis, a rank talks only to those in line with it.
        """
        parcel = np.column_stack((rows, cells.astype(float)))
        for axis, line in enumerate(self.lines):
            if line.size > 1:
                parcel = line.deliver(parcel, np.searchsorted(self._edges[axis], parcel[:, axis - 3], side="right") - 1)
        return parcel[:, :-3]

    def copy_near(self, rows: Floats, places: Floats, margins: Floats, periods: Floats) -> Floats:
        """Send each row once to every other rank whose block is within the margins of it; return what arrives.

        All lengths are in cells, and `places` is [row, axis].
        """
        parcel = np.column_stack((rows, places))
        for axis, (line, edges) in enumerate(zip(self.lines, self._edges, strict=True)):
            if line.size > 1:
                offsets = (parcel[:, axis - 3, None] - 0.5 * (edges[1:] + edges[:-1])) / periods[axis]
                gaps = np.abs(offsets - np.rint(offsets)) * periods[axis] - 0.5 * np.diff(edges)
                chosen, ranks = np.nonzero((gaps <= margins[axis]) & (np.arange(line.size) != line.rank))
                parcel = np.vstack((parcel, line.deliver(parcel[chosen], ranks)))
        return parcel[len(rows) :, :-3]

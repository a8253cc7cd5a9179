"""One rank's superdroplets: their arrays, and their moves between ranks."""

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.motion.walls import confine
from mizzle.particles.setup.rules import Axes
from mizzle.particles.state import shared_sort
from mizzle.particles.state.cells import Cells, global_cells, locate, make_cells

_confine = kernel(confine)


@kernel
def _locate(axes: Axes, state: Floats, ids: Ints, start: int, stop: int, home: Array) -> None:
    for first in range(start, stop, SCRATCH_LENGTH):
        locate(axes, state, ids, first, min(first + SCRATCH_LENGTH, stop), home)


@kernel
def _gather(values: Floats, order: Array, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        out[np.uint64(i)] = values[np.uint64(order[np.uint64(i)])]


class Cloud:
    """The first `count` columns of `state` and `ids`, in no particular order."""

    def __init__(
        self,
        axes: Axes,
        walls: tuple[bool, ...],
        sets: int,
        domain: Domain,
        rows: int,
        expected: int,
        has_shared_cells: bool = False,
    ) -> None:
        self.axes, self.domain, self.count, self._has_shared_cells = axes, domain, 0, has_shared_cells
        capacity = expected + (expected // 16 + 1024) * (domain.comm.size > 1)
        self.state, self.ids = np.empty((rows, capacity)), np.empty(capacity, np.int64)
        self.cells: Cells = make_cells(axes, walls, 1 if has_shared_cells else sets, capacity)

    def view(self) -> tuple[Floats, Ints]:
        return self.state[:, : self.count], self.ids[: self.count]

    def _reserve(self, needed: int) -> None:
        if needed > self.ids.size:
            capacity, (state, ids), home = needed + needed // 4, self.view(), self.cells.home[: self.count]
            self.state, self.ids = np.empty((len(state), capacity)), np.empty(capacity, np.int64)
            lists = np.empty((3, capacity), np.int32)
            self.cells = self.cells._replace(home=lists[0], members=lists[1], spare=lists[2])
            self.state[:, : self.count], self.ids[: self.count], self.cells.home[: self.count] = state, ids, home

    def add(self, state: Floats, ids: Ints) -> None:
        """Collective: each superdroplet goes to the rank that owns its cell."""
        state = np.ascontiguousarray(state)
        _confine(self.axes, state, 0, ids.size)
        if self.domain.comm.size > 1:
            cells = global_cells(self.axes, state).T
            arrived = self.domain.migrate(np.column_stack((state.T, ids.view(np.float64))), cells)
            state, ids = arrived[:, :-1].T, arrived[:, -1].view(np.int64)
        start, stop = self.count, self.count + ids.size
        self._reserve(stop)
        self.state[:, start:stop], self.ids[start:stop], self.count = state, ids, stop
        _locate(self.axes, self.state, self.ids, start, stop, self.cells.home)

    def extract(self, chosen: Ints) -> tuple[Floats, Ints]:
        """Take out the superdroplets at these ascending indices; the last ones fill their places."""
        taken = self.state[:, chosen], self.ids[chosen]
        end, self.count = self.count, self.count - chosen.size
        holes = chosen[chosen < self.count]
        is_filler = np.ones(end - self.count, bool)
        is_filler[chosen[holes.size :] - self.count] = False
        fillers = self.count + np.flatnonzero(is_filler)
        for array in (*self.state, self.ids, self.cells.home):
            array[holes] = array[fillers]
        return taken

    def invite(self, margins: Floats) -> int:
        """Collective: copy in, after the last, other ranks' superdroplets within these distances. Returns how many."""
        (state, ids), axes = self.view(), self.axes
        origin, inverse = np.array([(axis.origin, axis.inverse_spacing) for axis in axes]).T
        is_near = np.zeros(self.count, bool)
        for axis, x, margin in zip(axes, state, margins, strict=False):
            if axis.block_cells < axis.cells:
                low, high = axis.origin + (axis.block_start + np.array([0, axis.block_cells])) / axis.inverse_spacing
                is_near |= (x < low + margin) | (x > high - margin)
        near = np.flatnonzero(is_near)
        rows = np.column_stack((state[:, near].T, ids[near].view(np.float64)))
        periods = inverse * [axis.size for axis in axes]
        guests = self.domain.copy_near(rows, (rows[:, :3] - origin) * inverse, margins * inverse, periods)
        self._reserve(end := self.count + len(guests))
        self.state[:, self.count : end], self.ids[self.count : end] = guests[:, :-1].T, guests[:, -1].view(np.int64)
        return len(guests)

    def sort(self, threads: Threads) -> None:
        """Into the cells. Sets that have none of their own go into those of set 0."""
        home, cells = self.cells.home[: self.count], self.cells.starts.size - 2
        if self._has_shared_cells:
            home[home >= cells] %= cells
        shared_sort.sort(self.cells, self.count, threads)

    def store_in_cell_order(self, threads: Threads) -> None:
        """After sorting: make neighbours in space neighbours in memory. It changes no result."""
        order, spare = self.cells.members[: self.count], np.empty(self.count)
        for row in (*self.state, self.ids.view(np.float64)):
            threads.share(self.count, lambda _, *span, row=row: _gather(row, order, spare, *span), least=1 << 16)  # type: ignore[misc]
            threads.share(self.count, lambda _, a, b, row=row: np.copyto(row[a:b], spare[a:b]), least=1 << 16)  # type: ignore[misc]
        order[:] = np.arange(self.count, dtype=np.int32)

"""One rank's store: its superdroplets by cell, and their moves between ranks."""

from typing import Protocol

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.setup.rules import Axes
from mizzle.particles.state import shared_sort
from mizzle.particles.state.cells import Cells
from mizzle.particles.state.store import Droplets, Store


class Places(Protocol):
    """The air says where a superdroplet belongs; see `air.LocalAir`."""

    def make_cells(self, sets: int, capacity: int) -> Cells: ...

    def confine(self, state: Floats) -> None: ...

    def cells_of(self, state: Floats) -> Ints: ...

    def locate(self, droplets: Droplets, start: int) -> None: ...


@kernel
def _gather(values: Floats, order: Array, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        out[np.uint64(i)] = values[np.uint64(order[np.uint64(i)])]


class RankStore(Store):
    def __init__(
        self, rows: int, expected: int, axes: Axes, domain: Domain, places: Places, sets: int, has_shared_cells: bool
    ) -> None:
        """With `has_shared_cells` the droplets of all sets are sorted into the same cells."""
        spare = expected // 16 + 1024 if domain.comm.size > 1 else 0
        super().__init__(rows, expected + spare)
        self.axes, self.domain, self._places, self._has_shared_cells = axes, domain, places, has_shared_cells
        self.cells = places.make_cells(1 if has_shared_cells else sets, self.ids.size)

    def droplets(self) -> Droplets:
        return Droplets(self.state, self.ids, self.count, self.cells)

    def _grow(self, capacity: int) -> None:
        super()._grow(capacity)
        home, members, spare = np.empty((3, capacity), np.int32)
        home[: self.count] = self.cells.home[: self.count]
        self.cells = self.cells._replace(home=home, members=members, spare=spare)

    def _columns(self) -> list[Array]:
        return [*super()._columns(), self.cells.home]

    def add(self, state: Floats, ids: Ints) -> None:
        """Collective: each superdroplet goes to the rank that owns its cell. Rows that `state` lacks are zero."""
        whole: Floats = np.zeros((len(self.state), ids.size))
        whole[: len(state)] = state
        self._places.confine(whole)
        if self.domain.comm.size > 1:
            rows = np.column_stack((whole.T, ids.view(np.float64)))
            arrived = self.domain.migrate(rows, self._places.cells_of(whole).T)
            whole, ids = arrived[:, :-1].T, arrived[:, -1].view(np.int64)
        self.append(whole, ids)
        self._places.locate(self.droplets(), self.count - ids.size)

    def add_new(self, state: Floats) -> None:
        """Collective: superdroplets that are made in mid-run. Every rank gives them all."""
        own = slice(self.domain.comm.rank, None, self.domain.comm.size)
        self.add(state[:, own], self.new_ids(state.shape[1])[own])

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
        self.reserve(end := self.count + len(guests))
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

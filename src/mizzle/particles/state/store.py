"""The arrays that hold superdroplets. They grow when more are added."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.particles.state.cells import Cells


class Droplets(NamedTuple):
    """A store as kernels take it: the first `size` columns of `state` and `ids`, and their cells."""

    state: Floats
    ids: Ints
    size: int
    cells: Cells


class Store:
    """The first `count` columns of `state` and `ids`, in no particular order. `state` has a row for each attribute."""

    def __init__(self, rows: int, capacity: int) -> None:
        self.state: Floats = np.zeros((rows, capacity))
        self.ids, self.count = np.zeros(capacity, np.int64), 0
        self.last_id = 0  # The highest that any superdroplet has had.

    def view(self) -> tuple[Floats, Ints]:
        return self.state[:, : self.count], self.ids[: self.count]

    def new_ids(self, count: int) -> Ints:
        self.last_id += count
        return np.arange(self.last_id - count, self.last_id) + 1

    def reserve(self, needed: int) -> None:
        if needed > self.ids.size:
            self._grow(needed + needed // 4)

    def _grow(self, capacity: int) -> None:
        state, ids = self.view()
        self.state, self.ids = np.zeros((len(state), capacity)), np.zeros(capacity, np.int64)
        self.state[:, : self.count], self.ids[: self.count] = state, ids

    def append(self, state: Floats, ids: Ints) -> None:
        start, stop = self.count, self.count + ids.size
        self.reserve(stop)
        self.state[:, start:stop], self.ids[start:stop], self.count = state, ids, stop

    def _columns(self) -> list[Array]:
        """Every array with an entry for each superdroplet."""
        return [*self.state, self.ids]

    def extract(self, chosen: Ints) -> tuple[Floats, Ints]:
        """Take out the superdroplets at these ascending indices; the last ones fill their places."""
        taken = self.state[:, chosen], self.ids[chosen]
        end, self.count = self.count, self.count - chosen.size
        holes = chosen[chosen < self.count]
        is_filler = np.ones(end - self.count, bool)
        is_filler[chosen[holes.size :] - self.count] = False
        fillers = self.count + np.flatnonzero(is_filler)
        for array in self._columns():
            array[holes] = array[fillers]
        return taken

"""The arrays of the search, grown as it needs them, and its two passes over the threads."""

from functools import partial

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.parallel.threads import Threads
from mizzle.particles.collisions.contact import search
from mizzle.particles.collisions.contact.search import Mesh, Slabs, Table
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import Axes


class CellList:
    def __init__(self, model: DropletModel, threads: Threads) -> None:
        self._model, self._threads, self._shares = model, threads, model.sharing.has_one_background
        self._boxes = np.empty((threads.count, 0), np.int64)
        self._tables = [Table(np.empty(0, np.int32), *np.empty((2, 1024), np.int64)) for _ in range(threads.count)]
        self._extents = 4.0 * model.rules.collisions.typical_radius / np.array(model.grid.size)
        self._fit()

    def _fit(self) -> None:
        model, self._fitted = self._model, self._extents
        self._bits = search.choose_bits(
            self._extents,
            min(model.population.count, 8 * model.sharing.sets) if self._shares else model.population.count,
        )

    def pairs(self, axes: Axes, state: Floats, ids: Ints, count: int, reach: float) -> Ints | None:
        """Each once, as `Table.pairs` has them. None if a droplet sweeps over half the box."""
        mesh, threads = Mesh(self._bits, reach, self._shares), self._threads
        buckets = (2 if self._shares else self._model.sharing.sets) << mesh.bits[2]
        while True:
            slabs = Slabs(self._boxes, np.zeros((threads.count, buckets + 2), np.int64), np.zeros((threads.count, 4)))
            words = threads.share(count, partial(search.sort_boxes, axes, state, ids, mesh, slabs))
            if max(words) <= self._boxes.shape[1]:
                break
            self._boxes = np.empty((threads.count, max(words) * 9 // 8), np.int64)
        if not slabs.extents[:, 3].max() < 0.5:
            return None
        found = threads.share(sum(words), partial(self._find, mesh, slabs))
        self._extents = slabs.extents[:, :3].sum(axis=0) / count if count else self._extents
        if (np.abs(self._extents - self._fitted) > 0.2 * self._fitted).any():
            self._fit()
        return np.unique(np.concatenate(found))

    def _find(self, mesh: Mesh, slabs: Slabs, part: int, first: int, end: int) -> Ints:
        table, cells = self._tables[part], 1 << mesh.bits[0] + mesh.bits[1]
        table = table if table.heads.size == cells else table._replace(heads=np.empty(cells, np.int32))
        while True:
            pairs, nodes = search.find_pairs(mesh, slabs, table, first, end)
            if pairs <= table.pairs.size and nodes <= table.nodes.size:
                self._tables[part] = table
                return table.pairs[:pairs]
            table = Table(table.heads, np.empty(2 * nodes + 1024, np.int64), np.empty(2 * pairs + 1024, np.int64))

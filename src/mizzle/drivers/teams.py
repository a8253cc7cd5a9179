"""Dividing the ranks into teams, each of which runs one realization at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from mizzle.drivers.model import Model
from mizzle.parallel.comm import Comm
from mizzle.parallel.domain import Domain, Layout, choose_layout


def _layout(model: Model, ranks: int) -> Layout:
    core, shape = model.core, model.setup.grid.shape
    if not model.variables:
        return (1, 1, 1)
    thinnest = int(min(model.thinnest_block, max(shape) + 1))
    if model.ensemble and not any(core.layout):
        # Whole realizations need no messages, so ranks share one only if some would otherwise be idle.
        ranks //= min(ranks, math.ceil(model.ensemble.size / model.ensemble.block_size))
    declared = math.prod(n or 1 for n in core.layout)
    sizes = [declared] if (model.ensemble and any(core.layout)) or all(core.layout) else range(ranks, 0, -1)
    name = next((f"nproc{axis}" for axis, n in zip("xyz", core.layout, strict=True) if n and n > 1), "nprocx")
    if ranks % declared or (not model.ensemble and all(core.layout) and ranks != declared):
        raise core.error(name, f"the layout takes {declared} ranks, which does not fit the {ranks} that were started")
    for size in sizes:
        if layout := choose_layout(shape, size, core.layout, thinnest):
            return layout
    raise core.error(name, f"the grid cannot be split like this: each rank needs at least {thinnest} cells a side")


class Teams:
    """Team `number` of `count`. Ranks that no split of the grid has room for belong to none."""

    def __init__(self, model: Model, world: Comm) -> None:
        self.world, self.layout = world, _layout(model, world.size)
        self.size = math.prod(self.layout)
        self.count = world.size // self.size if model.ensemble else 1
        self.number = world.rank // self.size
        self.is_working = self.number < self.count
        self._shape = model.setup.grid.shape

    @contextmanager
    def formed(self) -> Iterator[None]:
        """Collective. `domain` lives this long; after a failure the ranks are ended instead."""
        comm = self.world.split(self.number if self.is_working else self.world.size + self.world.rank)
        self.domain = Domain(self._shape, comm, self.layout if self.is_working else (1, 1, 1))
        yield
        for own in (*self.domain.lines, comm):
            own.free()

    def describe(self, threads: int) -> str:
        text = f"{self.world.size} rank{'s' * (self.world.size > 1)}, {threads} thread{'s' * (threads > 1)} each"
        if self.size > 1:
            text += f"; the grid is split {' x '.join(map(str, self.layout))}"
        if idle := self.world.size - self.size * self.count:
            text += f"; {idle} idle, as this run cannot be split further"
        return text

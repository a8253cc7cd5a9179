"""An ensemble's means where its realizations are sets of droplets in one time loop.

Each set in turn is shown to the diagnostics as if it were set 0. The means of all other ensembles are taken by
`drivers.watched_runs`.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.means import Means, added
from mizzle.io import means_file, rows
from mizzle.module import Module, Setup
from mizzle.particles.module import Superdroplets
from mizzle.particles.realization import tracking
from mizzle.particles.realization.realization import Realization
from mizzle.particles.setup.rules import ID_MASK, SET_SHIFT


class _NotKeptError(Exception):
    """Only set 0 keeps what a diagnostic has asked for."""


class _OneSet:
    """As much of a `Realization` as every set has for itself."""

    def __init__(self, whole: Realization, number: int, state: Floats, ids: Ints) -> None:
        self.air, self.tracks, self._piece = whole.air, whole.tracks[number : number + 1], (state, ids & ID_MASK)

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        yield self._piece

    def view(self) -> tuple[Floats, Ints]:
        return self._piece

    def __getattr__(self, name: str) -> Any:
        raise _NotKeptError(name)


def _measured(module: Module, name: str) -> float:
    try:
        return module.measure(name)
    except _NotKeptError:
        return math.nan


class SetMeans(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets
        self._droplets, self._sharing = droplets, droplets.model.sharing

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        droplets = setup.find(Superdroplets)
        return droplets is not None and droplets.model.sharing.sets > 1 and rows.has_means(setup.core)

    def _running_sets(self) -> Iterator[_OneSet]:
        whole = self._droplets.realization
        ((state, ids),) = whole.pieces()
        order = np.argsort(ids)
        starts = np.searchsorted(ids[order] >> SET_SHIFT, np.arange(self._sharing.sets + 1))
        background = order[: starts[1]][ids[order[: starts[1]]] > 1]
        for number in range(self._sharing.sets):
            if not whole.tracks[number, tracking.IS_OVER] or self.runtime.clock.time == self.setup.timing.start:
                own = order[starts[number] : starts[number + 1]]
                if number and self._sharing.has_one_background:
                    own = np.append(own, background)
                yield _OneSet(whole, number, state[:, own], ids[own])

    def report(self) -> None:
        clock, columns = self.runtime.clock, rows.averaged_columns(self.setup.columns)
        shown: Any = copy.copy(self._droplets)
        watchers: list[Any] = [copy.copy(module) for module in self.setup.modules if hasattr(module, "droplets")]
        for watcher in watchers:
            watcher.droplets = shown
        sources = {name: watcher for watcher in watchers for name in watcher.diagnostics()}
        common = {"it": clock.step, "t": clock.time, "dt": clock.dt}
        for module in self.setup.modules:
            common |= {name: module.measure(name) for name in columns if name in module.diagnostics().keys() - sources}
        tables: dict[str, Means] = {}
        for one_set in self._running_sets():
            shown.realization = one_set
            values = [common[name] if name in common else _measured(sources[name], name) for name in columns]
            row = rows.series_entry(columns, values) | rows.reports(watchers)
            tables = added(tables, {name: Means.of(own.header, own.numbers[None]) for name, own in row.items()})
        if tables:
            self.runtime.journal(means_file.NAME, means_file.line(tables), "")

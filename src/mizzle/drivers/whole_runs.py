"""An ensemble whose realizations change the grid. Each is a whole run in memory, with its own grid and forcing."""

import threading
from collections.abc import Callable
from dataclasses import replace

from mizzle.clock import Clock, Timing
from mizzle.compiled import Array
from mizzle.drivers.watched_runs import Watch, run_to_end, with_means
from mizzle.ensemble.results import Block
from mizzle.errors import Halted, RunError
from mizzle.grid import Grid
from mizzle.io import rows
from mizzle.module import Module, Runtime, Setup


class WholeRuns:
    block_size = 1

    def __init__(self, setup: Setup, kinds: tuple[type[Module], ...]) -> None:
        self.size, self._setup, self._kinds = setup.core.nreal, setup, kinds
        self._lock = threading.Lock()

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def _build(self) -> Setup:
        first = self._setup
        settings, core = first.settings.copy(), first.core
        setup = Setup(settings, core, Grid.from_parameters(core), Timing.of(core), widening=first.widening)
        for kind in self._kinds:
            if kind.wanted(setup):
                module = kind(setup)
                setup.modules.append(module)
        setup.columns += first.columns
        for key, (path, _) in first.settings.tables.items():
            if settings.other_inputs[key] != first.settings.other_inputs[key]:
                raise RunError(f"{path} has changed during the run; undo the change, and run again")
        return setup

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        with self._lock:
            setup = self._build()
        runtime = replace(team, clock=Clock(setup.core.tstart), realization=first)
        for module in setup.modules:
            module.runtime = replace(runtime)
        try:
            for module in setup.modules:
                module.begin()
        except Halted:
            return None
        watch = Watch(setup) if rows.has_means(setup.core) else None
        if not run_to_end(setup, runtime, setup.core.nt, watch, stopped):
            return None
        block = next(filter(None, [module.outcome() for module in setup.modules]))
        return with_means(block, watch.tables()) if watch else block

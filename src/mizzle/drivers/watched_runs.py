"""Realizations that are run one by one in memory, so that their rows of output can be averaged."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from mizzle.clock import Clock, Schedule, has_reached, next_step
from mizzle.compiled import Array
from mizzle.drivers.stepping import take_step
from mizzle.ensemble import means
from mizzle.ensemble.means import Means
from mizzle.ensemble.results import Block
from mizzle.errors import Breach, Halted, RunError
from mizzle.io import rows
from mizzle.module import Module, Runtime, Setup


class Watch:
    """The rows of one realization: at the start, at each multiple of dt_output, and at the end of the run's span.

    They end when it stops at a goal. Row k of every realization is its first state at or after the k-th of these times.
    """

    def __init__(self, setup: Setup) -> None:
        timing, self._modules = setup.timing, setup.modules
        self._columns = rows.averaged_columns(setup.columns)
        self._sources = {name: module for module in self._modules for name in module.diagnostics()}
        self._schedule, self._timing = Schedule(setup.core.dt_output or 0.0), timing
        self._rows: list[dict[str, rows.Entry]] = []
        self.next_time = timing.start

    def look(self, clock: Clock, is_finished: bool) -> None:
        timing = self._timing
        is_last_step = bool(timing.fixed) and clock.step >= timing.most_steps
        is_due = self.next_time < math.inf and (has_reached(clock.time, self.next_time) or is_last_step)
        if not is_due or (is_finished and self._rows):
            return
        own = {"it": clock.step, "t": clock.time, "dt": clock.dt}
        values = [own[name] if name in own else self._sources[name].measure(name) for name in self._columns]
        row = rows.series_entry(self._columns, values) | rows.reports(self._modules)
        self._keep(row, clock.time if timing.fixed else self.next_time)
        # Adaptive steps differ between realizations, so one that passes several times stands for each of them.
        while self.next_time < math.inf and has_reached(clock.time, self.next_time):
            self._keep(row, self.next_time)

    def _keep(self, row: dict[str, rows.Entry], time: float) -> None:
        self._rows.append(row)
        numbers = len(self._rows) * sum(entry.numbers.size for entry in row.values())
        if has_reached(time, self._timing.end) or means.is_full(len(self._rows), numbers):
            self.next_time = math.inf
        else:
            self.next_time = min(self._schedule.after(time), self._timing.end)

    def tables(self) -> dict[str, Means]:
        return {
            name: Means.of(entry.header, np.array([row[name].numbers for row in self._rows]))
            for name, entry in self._rows[0].items()
        }


def run_to_end(
    setup: Setup, runtime: Runtime, most_steps: int, watch: Watch | None, stopped: Callable[[], bool]
) -> bool:
    """The time loop of modules that have begun, without its files. False once `stopped()`."""
    modules, core, clock = setup.modules, setup.core, runtime.clock
    try:
        while not stopped():
            limit = min(module.step_limit() for module in modules)
            clock.dt = next_step(setup.timing, clock.time, limit)
            is_finished = any(module.finished for module in modules)
            if watch:
                watch.look(clock, is_finished)
            if is_finished or has_reached(clock.time, core.tmax) or clock.step >= most_steps:
                return True
            if core.dt == 0.0 and limit < core.dtmin:
                raise RunError(f"the time step {limit:.3g} is below dtmin={core.dtmin:g}")
            until = min(core.tmax, watch.next_time) if watch else core.tmax
            if not any(module.leap(most_steps - clock.step, until) for module in modules):
                take_step(modules, clock, core.itorder)
    except Halted:
        return False
    except Breach:
        raise
    except RunError as error:
        raise RunError(f"in realization {runtime.realization}, at t={clock.time:.6g}: {error}") from None
    return False


def with_means(block: Block, tables: dict[str, Means]) -> Block:
    return replace(block, totals=replace(block.totals, means=tables))


@runtime_checkable
class Watchable(Protocol):
    """An `Ensemble` of one module, which can also hand out its realizations one by one."""

    size: int
    block_size: int
    most_steps: int

    def run_each(self, first: int, count: int, team: Runtime, run: Callable[[Module], bool]) -> Block | None:
        """`run` is given a copy of the module that has begun a realization, and says whether it came to its end."""


class WatchedRuns:
    """The same blocks as those of `ensemble`, with their means."""

    def __init__(self, ensemble: Watchable, setup: Setup) -> None:
        self.size, self.block_size = ensemble.size, ensemble.block_size
        self._ensemble, self._setup = ensemble, setup

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def _setup_around(self, begun: Module) -> Setup:
        """The modules before it only describe the air. Those after it watch it, and so are built anew."""
        first: Sequence[Module] = self._setup.modules
        place = [type(module) for module in first].index(type(begun))
        setup = replace(self._setup, modules=[*map(copy.copy, first[:place]), begun])
        for module in first[place + 1 :]:
            setup.modules.append(type(module)(setup))
        for module in setup.modules:
            module.runtime = begun.runtime
        for module in setup.modules[place + 1 :]:
            module.begin()
        return setup

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        tables: dict[str, Means] = {}

        def run(begun: Module) -> bool:
            setup = self._setup_around(begun)
            watch = Watch(setup)
            if has_ended := run_to_end(setup, begun.runtime, self._ensemble.most_steps, watch, stopped):
                tables.update(means.added(tables, watch.tables()))
            return has_ended

        block = self._ensemble.run_each(first, count, team, run)
        return block and with_means(block, tables)

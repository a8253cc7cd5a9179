"""An ensemble whose realizations change the grid. Each is a whole run in memory, with its own grid and forcing."""

import threading
from collections.abc import Callable
from dataclasses import replace

from mizzle.clock import Clock, Timing, has_reached, next_step
from mizzle.compiled import Array
from mizzle.drivers.stepping import take_step
from mizzle.ensemble.results import Block
from mizzle.errors import Breach, Halted, RunError
from mizzle.grid import Grid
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
        for key, (path, _) in first.settings.tables.items():
            if settings.other_inputs[key] != first.settings.other_inputs[key]:
                raise RunError(f"{path} has changed during the run; undo the change, and run again")
        return setup

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        with self._lock:
            setup = self._build()
        modules, core, clock = setup.modules, setup.core, Clock(setup.core.tstart)
        try:
            for module in modules:
                module.runtime = replace(team, clock=clock, realization=first)
            for module in modules:
                module.begin()
            while not stopped():
                limit = min(module.step_limit() for module in modules)
                is_finished = any(module.finished for module in modules)
                if is_finished or has_reached(clock.time, core.tmax) or clock.step >= core.nt:
                    return next(filter(None, [module.outcome() for module in modules]))
                if core.dt == 0.0 and limit < core.dtmin:
                    raise RunError(f"the time step {limit:.3g} is below dtmin={core.dtmin:g}")
                clock.dt = next_step(setup.timing, clock.time, limit)
                take_step(modules, clock, core.itorder)
        except Halted:
            return None
        except Breach:
            raise
        except RunError as error:
            raise RunError(f"in realization {first}, at t={clock.time:.6g}: {error}") from None
        return None

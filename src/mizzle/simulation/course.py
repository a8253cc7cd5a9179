"""The modules of a model, under way in memory.

A run ends on tmax by shortening its last step. To stop at any time as a run would, and yet go on as if it had not, that
step is a detour: the state before it is kept, and the next advance starts from there.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

from mizzle.clock import Clock, Timing, has_reached, next_step, whole_step
from mizzle.compiled import Floats
from mizzle.config.settings import Inputs
from mizzle.drivers.model import Model
from mizzle.drivers.stepping import take_step
from mizzle.errors import RunError
from mizzle.fields import Fields
from mizzle.module import Module, Runtime, Setup
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.module import Superdroplets
from mizzle.particles.realization.realization import Snapshot

UNLIMITED = 1 << 60  # Steps.


class State(NamedTuple):
    time: float
    step: int
    grid: dict[str, Floats]  # As a snapshot file has it.
    droplets: Snapshot | None


class Course:
    def __init__(self, inputs: Inputs, threads: Threads) -> None:
        """It allocates nothing before `begin`."""
        self._inputs, self.model = inputs, Model(inputs)
        self._threads = threads
        self._before_detour: State | None = None
        self._take_modules(self.model.setup, Clock(self.model.core.tstart))

    def _take_modules(self, setup: Setup, clock: Clock) -> None:
        self.setup, self.modules, self.clock = setup, setup.modules, clock
        self.fields, self.droplets = setup.find(Fields), setup.find(Superdroplets)
        self.sources = {name: module for module in self.modules for name in module.diagnostics()}
        runtime = Runtime(Domain(setup.grid.shape), self._threads, clock)
        for module in self.modules:
            module.runtime = runtime

    def begin(self) -> None:
        for module in self.modules:
            module.begin()

    @property
    def is_finished(self) -> bool:
        return any(module.finished for module in self.modules)

    def next_step(self) -> float:
        return whole_step(self.setup.timing, min(module.step_limit() for module in self.modules))

    def measure(self, name: str) -> float:
        if self.fields and self.droplets:  # As in a row, the rate of condensation may depend on the step that follows.
            self.clock.dt = self.next_step()
        value, before = self.sources[name].measure(name), self._before_detour
        if self.droplets and before and before.droplets:
            self._before_detour = before._replace(droplets=self.droplets.realization.carried_back(before.droplets))
        return value

    # Advancing.

    def advance(self, end: float, most_steps: int = UNLIMITED) -> None:
        """To the state with which a run ends that has this tmax and nt."""
        timing = self.setup.timing._replace(end=end, most_steps=most_steps)
        if has_reached(self.clock.time, end):
            return
        before, self._before_detour = self._before_detour, None
        if before:
            self._restore(before)
        self._run(timing, takes_whole_steps=True)
        if not self._is_at_end(timing):
            self._before_detour = before if before and before.step == self.clock.step else self._state()
            self._run(timing, takes_whole_steps=False)

    def keep_detour(self) -> None:
        """Go on from the present state, since that has been changed."""
        self._before_detour = None

    def _is_at_end(self, timing: Timing) -> bool:
        return has_reached(self.clock.time, timing.end) or self.clock.step >= timing.most_steps or self.is_finished

    def _run(self, timing: Timing, takes_whole_steps: bool) -> None:
        if self.droplets and not self.fields:
            self.droplets.realization.run(timing, takes_whole_steps)
            return
        while not self._is_at_end(timing):
            limit = min(module.step_limit() for module in self.modules)
            if not timing.fixed and limit < timing.shortest:
                raise RunError(f"the time step {limit:.3g} is below dtmin={timing.shortest:g}")
            self.clock.dt = next_step(timing, self.clock.time, limit)
            if takes_whole_steps and self.clock.dt < whole_step(timing, limit):
                return
            take_step(self.modules, self.clock, timing.order)

    # Keeping and copying the state.

    def _state(self) -> State:
        grid = {}
        if self.fields:
            variables = zip(self.fields.variables, self.fields.values, strict=True)
            grid = {f"data/{name}": values.copy() for name, values in variables}
        droplets = self.droplets.realization.snapshot() if self.droplets else None
        return State(self.clock.time, self.clock.step, grid, droplets)

    def _restore(self, state: State) -> None:
        self.clock.time, self.clock.step = state.time, state.step
        if self.fields:
            self.fields.restore(state.grid)
        if self.droplets and state.droplets:
            self.droplets.realization.restore(state.droplets)

    def copy(self, seed0: int | None) -> "Course":
        """With `seed0`, all its random numbers from now on are others."""
        twin = self._built_anew(seed0) if self.fields else self._sharing_the_model(seed0)
        twin._before_detour = self._before_detour if seed0 is None else None
        return twin

    def _sharing_the_model(self, seed0: int | None) -> "Course":
        """Without a grid only the realization has a state. The other modules describe it, or watch it."""
        assert self.droplets
        twin, modules = copy.copy(self), {id(module): copy.copy(module) for module in self.modules}
        for module in modules.values():
            links = {name: item for name, item in vars(module).items() if isinstance(item, Module)}
            vars(module).update({name: modules[id(item)] for name, item in links.items()})
        realization = self.droplets.realization.copy(None if seed0 is None else seed0 % 2**32)
        twin._take_modules(replace(self.setup, modules=list(modules.values())), realization.runtime.clock)
        assert twin.droplets
        twin.droplets.realization = realization
        return twin

    def _built_anew(self, seed0: int | None) -> "Course":
        """Modules on a grid are bound to its arrays."""
        twin = Course(self._inputs, self._threads)
        if twin.model.settings.identity() != self.model.settings.identity():
            raise RunError("a file that this simulation has read has changed since; undo the change to copy it")
        twin.setup.columns[:] = self.setup.columns
        twin.setup.core = self.setup.core if seed0 is None else replace(self.setup.core, seed0=seed0)
        twin.begin()
        if twin.droplets and self.droplets:
            method = self.droplets.realization.method
            model = replace(method.model, setup=twin.setup, air=twin.droplets.model.air)
            twin.droplets.realization.take_method(type(method)(model.with_collisions(seed=twin.setup.core.seed)))
        twin._restore(self._state())
        return twin

"""Realization 0 in the time loop, run by one thread in the compiled loops that ensembles use."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.module import Runtime
from mizzle.particles import batch, book, event_engine, step_parts, tracking
from mizzle.particles.cells import make_cells
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import PAUSED, STEP_TOO_SHORT
from mizzle.particles.runner import Runner, check
from mizzle.particles.sequence import Limits
from mizzle.particles.step_engine import make_lone_cloud, run_steps

WORK_PER_CALL = 4_000_000  # Some tenths of a second, after which Python can see a request to stop.
_BOOK_VERSION = 2  # Of the saved event engine. Another version is rebuilt from the particles.


class Solo(Runner):
    def __init__(self, model: DropletModel, runtime: Runtime, logs_collisions: bool) -> None:
        super().__init__(model, runtime, logs_collisions)
        self._parts: list[tuple[Floats, Ints]] = []
        self.is_released = True

    def add(self, state: Floats, ids: Ints) -> None:
        self._parts.append((state, ids))

    def begin(self, saved: dict[str, Any]) -> None:
        super().begin(saved)
        self._load()

    def _load(self) -> None:
        """In the order of the IDs. The parts go one by one, so that the state is never held twice."""
        ids, clock = (
            np.sort(np.concatenate([np.empty(0, np.int64), *(ids for _, ids in self._parts)])),
            self.runtime.clock,
        )
        log = tracking.collision_log(ids.size, self.logs_collisions)
        self.batch = batch.make_batch(0, 1, self.model, ids, np.array([0, ids.size]), log, self.runtime.halt)._replace(
            tracks=self.tracks
        )
        self.batch.ids[:-1], self.batch.time[0] = ids, clock.time
        while self._parts:
            state, own = self._parts.pop()
            self.batch.state[:, np.searchsorted(ids, own)] = state
        self.batch.counters[[batch.PHASE, batch.COUNT, batch.STEP]] = batch.FILLED, ids.size, clock.step

    def _drain(self) -> None:
        if self.batch.history.used[0]:
            self.histories.append(tracking.drain(self.batch.history))
        self.write_collisions(tracking.drain(self.batch.log))


class SoloSteps(Solo):
    def begin(self, saved: dict[str, Any]) -> None:
        super().begin(saved)
        cells = make_cells(self.rules.axes, self.model.grid.has_walls, 1, self.batch.ids.size)
        self._cloud = make_lone_cloud(self.batch, cells)
        self.leap(0, math.inf)

    def view(self) -> tuple[Floats, Ints]:
        count = self.batch.counters[batch.COUNT]
        return self.batch.state[:, :count], self.batch.ids[:count]

    def step_limit(self) -> float:
        found = step_parts.surveyed(self.rules.axes, self.batch.state, 0, int(self.batch.counters[batch.COUNT]))
        timing = self.model.timing
        planned = step_parts.plan(self.rules, found, self.runtime.clock.time, timing.fixed, timing.shortest, 0.0)
        check(planned.status)
        return planned.limit

    def leap(self, steps: int, until: float) -> bool:
        clock = self.runtime.clock
        limits = Limits(until, clock.step + steps, False, WORK_PER_CALL)
        status = run_steps(self.rules, self.model.timing, self._cloud, limits)
        self._drain()
        is_first = self.batch.counters[batch.STEP] == clock.step
        clock.time, clock.step = float(self.batch.time[0]), int(self.batch.counters[batch.STEP])
        if is_first or status > STEP_TOO_SHORT:  # The others the time loop finds for itself, and reports better.
            check(status)
        return True


class SoloEvents(Solo):
    """The clock's steps are ticks, which only space the output."""

    def __init__(self, model: DropletModel, runtime: Runtime, logs_collisions: bool, tick: float, tilt: Floats) -> None:
        super().__init__(model, runtime, logs_collisions)
        self.tick, self._tilt = tick, tilt
        self._stamp = np.bytes_(repr((_BOOK_VERSION, self.rules, tilt.tolist())))
        self._seen: tuple[float, tuple[Floats, Ints]] | None = None

    def begin(self, saved: dict[str, Any]) -> None:
        super().begin(saved)
        clock, engine = self.runtime.clock, saved.get("events", {})
        is_same_tick = engine.get("tick") == self.tick
        self._origin = float(engine["origin"]) if is_same_tick else clock.time - clock.step * self.tick
        if engine.get("stamp") == self._stamp:  # Go on exactly where the engine stood.
            self.add(engine["state"][:, :-1], engine["ids"][:-1])
            self._load()
            self.batch.state[:], self.batch.census[:], self.batch.time[:] = (
                engine["state"],
                engine["census"],
                engine["time"],
            )
            self.batch.counters[batch.PHASE] = batch.UNDER_WAY
            self._book = book.Book(**engine["book"])
        else:
            self._book = book.make_book(self.batch.ids.size, self.model.cells)
            self._book.counts[book.PROPOSALS] = engine.get("proposals", 0)
            self._run(clock.time)

    def record(self) -> dict[str, Any]:
        own = {name: getattr(self.batch, name) for name in ("state", "ids", "census", "time")}
        own |= {"book": self._book._asdict(), "proposals": self._book.counts[book.PROPOSALS]}
        return super().record() | {"events": own | {"stamp": self._stamp, "tick": self.tick, "origin": self._origin}}

    def view(self) -> tuple[Floats, Ints]:
        time = self.runtime.clock.time
        if self._seen is None or self._seen[0] != time:
            self._seen = time, event_engine.observe(self.rules, self.batch, self._book, time)
        return self._seen[1]

    def is_over(self) -> bool:
        """Also once no collision is possible, unless the user asked for a span of time."""
        goals = self.rules.goals
        has_no_span = goals.stops_at_radius or goals.stops_at_water or not self.model.core.given("tmax", "nt")
        is_bounded = self._book.counts[book.BOUNDED] == self._book.counts[book.SLOTS]
        return super().is_over() or (has_no_span and is_bounded and self._book.tree[1] == 0.0)

    def step_limit(self) -> float:
        return self.tick

    def _run(self, until: float) -> int:
        limits = Limits(until, 0, False, WORK_PER_CALL)
        status = event_engine.run_events(
            self.rules, self.model.timing.start, self.batch, self._book, self._tilt, limits
        )
        self._drain()
        return status

    def leap(self, steps: int, until: float) -> bool:
        clock = self.runtime.clock
        target = min(self._origin + (clock.step + steps) * self.tick, until)
        if self._run(target) == PAUSED or super().is_over():
            target = max(clock.time, min(target, float(self._book.values[book.TIME])))
        ticks = math.floor((target - self._origin) / self.tick * (1.0 + 1e-11) + 1e-9)
        # The last state gets a step of its own, and so a row.
        clock.time, clock.step = target, min(clock.step + steps, max(ticks, clock.step) + super().is_over())
        self._seen = None
        return True

"""Realizations that one thread runs alone, in compiled code."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mizzle.clock import Timing, has_reached
from mizzle.compiled import Floats, Ints
from mizzle.particles.collisions.stepped import SteppedMethod
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import (
    COUNT,
    CURRENT,
    FILLED,
    MOST_KEPT_FALLOUT,
    PHASE,
    STEP,
    Batch,
    Limits,
    make_batch,
)
from mizzle.particles.realization.columns import members_of
from mizzle.particles.realization.compiled_steps import StepWorker
from mizzle.particles.realization.realization import Outcome, Realization
from mizzle.particles.realization.worker import Parts, Worker, check
from mizzle.particles.setup import expectation
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, FAILURES, HALTED, PAUSED, STEP_TOO_SHORT, Goals
from mizzle.particles.state import survey
from mizzle.particles.state.store import Store

_WORK_PER_CALL = 4_000_000  # Some tenths of a second, after which Python can see a request to stop.
_SPAN = ("run.nt", "run.tmax", "run.dt")  # These say how far a run goes, not what happens in it.
_STATE_VERSION = 3  # Of a worker's record. One of another version is rebuilt from the superdroplets.


def _stamp(model: DropletModel) -> np.bytes_:
    identity = {key: value for key, value in model.settings.identity().items() if key not in _SPAN}
    # The goals that have defaults follow from the identity. They are left out, as stored stamps lack them.
    goals = model.rules.goals._asdict()
    fields = ", ".join(f"{name}={goals[name]!r}" for name in goals if name not in Goals._field_defaults)
    return np.bytes_(f"({_STATE_VERSION}, {identity!r}, Goals({fields}), {model.population.variables!r})".encode())


class CompiledRealization(Realization):
    runs_batches = True

    def _make_worker(self, batch: Batch) -> Worker:
        raise NotImplementedError

    @property
    def _stamp(self) -> np.bytes_:
        return self._once("stamp", lambda: _stamp(self.model))

    def _make_batch(self, count: int, members: tuple[Ints, Ints]) -> Batch:
        capacity = self.method.capacity(int(np.diff(members[1]).max()))
        self.store = Store(self.model.population.program.rows, capacity)
        batch = make_batch(self.number, count, self.model, members, self.store, self.runtime.halt)
        return batch._replace(tilts=self.tilting.tilts) if self.tilting else batch

    def _take_in(self, parts: Parts, saved: dict[str, Any]) -> None:
        clock, count, own = self.runtime.clock, sum(ids.size for _, ids in parts()), saved.get("events", {})
        batch, self.is_released = self._make_batch(1, (np.zeros(0, np.int64), np.array([0, count]))), True
        batch.time[0], batch.counters[[PHASE, COUNT, STEP]] = clock.time, (FILLED, count, clock.step)
        most_fallout = count + MOST_KEPT_FALLOUT if self.model.can_lose_droplets else 0
        batch = batch._replace(
            tracks=self.tracks,
            log=tracking.collision_log(batch.ids.size - 1, self.logs_collisions),
            fallout=tracking.make_log(most_fallout, 3),
            ledger=self.budget.ledger,
        )
        self.worker, is_same = self._make_worker(batch), "stamp" in own and own["stamp"] == self._stamp
        self.worker.restore(parts, own, is_same)
        self.worker.loop = self._once("loop", self.worker.compiled_loop)
        if not is_same:
            self._run_to(clock.time, clock.step)

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        return self.worker.pieces(self.runtime.clock.time, in_motion)

    def _run_to(self, time: float, step: int, takes_whole_steps: bool = False) -> int:
        limits = Limits(time, step, are_final=False, work=_WORK_PER_CALL, takes_whole_steps=takes_whole_steps)
        status = self.worker.advance(limits)
        batch = self.worker.batch
        if batch.history.used[0]:
            self.histories.append(tracking.drain(batch.history))
        self._write_collisions(tracking.drain(batch.log))
        if batch.fallout.used[0]:
            rows = tracking.drain(batch.fallout)
            self.budget.add_fallout(rows[:, 1], rows[:, 2], np.zeros(len(rows), np.int64))
            for in_one_step in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1):
                self._add_rain(in_one_step[:, 1], in_one_step[:, 2])
        return status

    def _last_time(self, timing: Timing) -> float:
        return timing.end

    def finish(self, count: int, stopped: Callable[[], bool]) -> Outcome | None:
        worker, histories = self._make_worker(self._make_batch(count, members_of(self.model, self.number))), []
        batch = worker.batch
        timing = self.model.timing
        limits = Limits(time=self._last_time(timing), step=timing.most_steps, are_final=True, work=_WORK_PER_CALL)
        while not stopped() and (status := worker.advance(limits)) != HALTED:
            if status in FAILURES:
                check(status, f"in realization {batch.first + batch.counters[CURRENT]}, at t={batch.time[0]:.6g}: ")
            histories.append(tracking.drain(batch.history))
            if status == DONE:
                is_watched = self.tilting and self.tilting.steering.is_watched
                return Outcome(batch.tracks, histories, worker.events_seen() if is_watched else None)
        return None

    def surveys(self, times: Floats) -> list[Any]:
        """Draw realization `number`, and take its `Worker.survey` at each of these times until it is over."""
        worker, seen = self._make_worker(self._make_batch(1, members_of(self.model, self.number))), []
        for time in times.tolist():
            limits = Limits(time=time, step=self.model.timing.most_steps, are_final=False, work=_WORK_PER_CALL)
            while (status := worker.advance(limits)) == PAUSED:
                tracking.drain(worker.batch.history)
            check(status)
            seen.append(worker.survey())
            if worker.batch.is_over():
                break
        return seen


class SteppedRealization(CompiledRealization):
    """It leaps over its steps."""

    method: SteppedMethod

    def _make_worker(self, batch: Batch) -> Worker:
        sampler = self.method.sampler()
        assert sampler is not None
        return StepWorker(batch, self.air, self.processes, sampler, is_tilted=self.tilting is not None)

    def step_limit(self) -> float:
        batch = self.worker.batch
        found = survey.surveyed(self.rules.axes, batch.state, 0, int(batch.counters[COUNT]))
        planned = self._plan_step(self.rules, found, 0.0)
        check(planned.status)
        return planned.limit

    def leap(self, steps: int, until: float) -> bool:
        clock, before, batch = self.runtime.clock, self.runtime.clock.step, self.worker.batch
        status = self._run_to(until, clock.step + steps)
        clock.time, clock.step = float(batch.time[0]), int(batch.counters[STEP])
        if clock.step == before or status > STEP_TOO_SHORT:  # The others the time loop finds, and reports better.
            check(status)
        return True

    def run(self, timing: Timing, takes_whole_steps: bool) -> None:
        clock, batch, status = self.runtime.clock, self.worker.batch, PAUSED
        self.worker.timing = timing
        while status == PAUSED:
            status = self._run_to(timing.end, timing.most_steps, takes_whole_steps)
            clock.time, clock.step = float(batch.time[0]), int(batch.counters[STEP])
        self.worker.timing = self.model.timing
        check(status)

    def _take_in_air(self) -> None:
        self.worker.batch.counters[PHASE] = FILLED
        check(self._run_to(self.runtime.clock.time, self.runtime.clock.step))


class ExactRealization(CompiledRealization):
    """It goes from one collision to the next. The clock's steps are ticks, which only space the output."""

    def _make_worker(self, batch: Batch) -> Worker:
        return self.method.worker(batch, self.air, self.tilting.steering if self.tilting else None)

    def _take_in(self, parts: Parts, saved: dict[str, Any]) -> None:
        super()._take_in(parts, saved)
        self.tick = self._once("tick", lambda: expectation.tick(self.model))
        clock, own = self.runtime.clock, saved.get("events", {})
        self._origin = float(own["origin"]) if own.get("tick") == self.tick else clock.time - clock.step * self.tick

    def _own_record(self) -> dict[str, Any]:
        own = {"stamp": self._stamp, "tick": self.tick, "origin": self._origin}
        return self.air.record() | self.worker.record() | own

    def run(self, timing: Timing, takes_whole_steps: bool) -> None:
        end = self._last_time(timing)
        while not (has_reached(self.runtime.clock.time, end) or self.is_over()):
            self.leap(1 << 40, end)

    def _last_time(self, timing: Timing) -> float:
        return min(timing.end, timing.start + timing.most_steps * timing.fixed) if timing.fixed else timing.end

    def is_over(self) -> bool:
        """Also once no collision is possible, unless the user asked for a span of time."""
        has_span = self.model.core.given("tmax", "nt") or self.model.settings.is_in_memory
        if has_span and not self.model.has_own_end:
            return super().is_over()
        is_spent = self.worker.is_spent() or (self.tracks[0, tracking.LEFT] == 1 and not self.processes)
        return super().is_over() or bool(is_spent)

    def step_limit(self) -> float:
        return self.tick

    def leap(self, steps: int, until: float) -> bool:
        clock = self.runtime.clock
        target = min(self._origin + (clock.step + steps) * self.tick, until)
        check(status := self._run_to(target, 0))
        if status == PAUSED or super().is_over():
            target = max(clock.time, min(target, self.worker.reached()))
        ticks = math.floor((target - self._origin) / self.tick * (1.0 + 1e-11) + 1e-9)
        # The last state gets a step of its own, and so a row.
        clock.time, clock.step = target, min(clock.step + steps, max(ticks, clock.step) + super().is_over())
        return True

"""What the time loop asks of whichever way the superdroplets are advanced."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.results import NO_HISTORY
from mizzle.module import Runtime
from mizzle.particles.engines import tails
from mizzle.particles.engines.engine import WORK_PER_CALL, Engine, Parts, check
from mizzle.particles.motion.flow import Flow, GridFlow
from mizzle.particles.output import tracking
from mizzle.particles.setup import expectation
from mizzle.particles.setup.rules import ID_MASK, PAUSED, Goals
from mizzle.particles.state.cells import global_cells
from mizzle.particles.state.realizations import COUNT, FILLED, PHASE, STEP, Limits, make_batch
from mizzle.physics.runge_kutta import Stage

_SPAN = ("run.nt", "run.tmax", "run.dt")  # These say how far a run goes, not what happens in it.
_STATE_VERSION = 3  # Of a worker's record. One of another version is rebuilt from the superdroplets.


class LiveCloud:
    """`tracks` has a row for each set. All that is not per superdroplet is the same on every rank."""

    def __init__(self, engine: Engine, runtime: Runtime) -> None:
        self.engine, self.model, self.runtime, self.comm = engine, (model := engine.model), runtime, runtime.domain.comm
        self.rules, self.logs_collisions = model.rules_in(runtime.domain), model.coagulation.lcollision_output
        self.flow = (GridFlow if model.gas else Flow)(model, self.rules, runtime)
        self.tracks: Floats = np.zeros((model.sets, tracking.TRACK_LENGTH))
        self.tracks[:, : tracking.T10 + 1] = np.nan
        self.histories = [NO_HISTORY]
        self.rain, self.rained = Fraction(0), 0  # Of set 0. The mass is summed exactly, so order cannot matter.
        self.is_released = False
        self.latest_collisions = 0.0  # In the latest step.

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        """Collective: take in the superdroplets, wherever they belong. `saved` is what `record` gave, or empty."""
        if saved:
            self.tracks[:, : saved["tracks"].shape[1]] = saved["tracks"]  # Format 1 is narrower.
            self.histories = [saved["histories"]]
            if self.runtime.clock.time <= self.rules.goals.origin:  # The goals may still have changed.
                self.tracks[:, : tracking.T10 + 1], self.tracks[:, tracking.IS_OVER] = np.nan, 0.0
            self.rain, self.rained = Fraction(saved["rain"].decode()), int(saved["rained"])
            self.is_released, self.latest_collisions = bool(saved["is_released"]), saved["latest_collisions"]

    def record(self) -> dict[str, Any]:
        self.histories = [tracking.tidy_history(np.concatenate(self.histories))]
        own = {"tracks": self.tracks, "histories": self.histories[0], "is_released": self.is_released}
        own |= {"rain": np.bytes_(str(self.rain)), "rained": self.rained}
        return own | {"latest_collisions": self.latest_collisions}

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        """This rank's superdroplets now, in as many pieces on every rank. See `Worker.pieces`."""
        raise NotImplementedError

    def view(self, last_id: int = ID_MASK) -> tuple[Floats, Ints]:
        """Those of set 0 up to an ID, in one piece."""
        states, ids = zip(
            *((state[:, own <= last_id], own[own <= last_id]) for state, own in self.pieces()), strict=True
        )
        return np.hstack(states), np.concatenate(ids)

    def cells_of(self, state: Floats) -> Ints:
        """The number of the cell in which each of these superdroplets is."""
        return np.ravel_multi_index(tuple(global_cells(self.model.rules.axes, state)), self.model.grid.shape)

    def air_at(self, state: Floats) -> Floats:
        """Rows ux, uy, uz and rho."""
        return self.flow.air_at(state)

    def density_factors(self, state: Floats) -> Floats:
        """They turn number densities into those of the air as it now is, where that expands or leaves the ground."""
        return np.ones(state.shape[1])

    def is_over(self) -> bool:
        return bool(self.tracks[:, tracking.IS_OVER].all())

    def step_limit(self) -> float:
        raise NotImplementedError

    def leap(self, steps: int, until: float) -> bool:
        return False

    def stage(self, stage: Stage) -> None: ...

    def end_step(self) -> None: ...

    def findings(self) -> str:
        return ""

    def write_collisions(self, rows: Floats) -> None:
        """In the order of time and of the IDs, which is the same on any number of ranks."""
        if rows.size:
            rows = rows[np.lexsort((rows[:, 2], rows[:, 1], rows[:, 0]))]
            lines = ("{:.10e} {:.0f} {:.0f} {:.10e} {:.10e} {:.10e} {:.10e}\n".format(*row) for row in rows.tolist())
            self.runtime.journal(
                "collisions.dat", "".join(lines), "# t ID_i ID_j ap_i ap_j n_i n_j, before the collision\n"
            )


class WorkedCloud(LiveCloud):
    """Realization 0, run by the worker that ensembles use."""

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        super().begin(parts, saved)
        clock, count, own = self.runtime.clock, sum(ids.size for _, ids in parts()), saved.get("events", {})
        capacity, self.is_released = self.engine.capacity(count), True
        batch = make_batch(0, 1, self.model, np.zeros(0, np.int64), np.array([0, count]), capacity, self.runtime.halt)
        batch.time[0], batch.counters[[PHASE, COUNT, STEP]] = clock.time, (FILLED, count, clock.step)
        batch = batch._replace(tracks=self.tracks, log=tracking.collision_log(capacity - 1, self.logs_collisions))
        self.worker, is_same = tails.first_worker(self.engine, batch), own.get("stamp") == self._stamp()
        self.worker.restore(parts, own, is_same)
        if not is_same:
            self.run_to(clock.time, clock.step)

    def _stamp(self) -> np.bytes_:
        identity = {key: value for key, value in self.model.settings.identity().items() if key not in _SPAN}
        # The goals that have defaults follow from the identity. They are left out, as stored stamps lack them.
        goals = self.rules.goals._asdict()
        fields = ", ".join(f"{name}={goals[name]!r}" for name in goals if name not in Goals._field_defaults)
        return np.bytes_(f"({_STATE_VERSION}, {identity!r}, Goals({fields}), {self.model.variables!r})".encode())

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        return self.worker.pieces(self.runtime.clock.time, in_motion)

    def run_to(self, time: float, step: int) -> int:
        status, batch = self.worker.advance(Limits(time, step, False, WORK_PER_CALL)), self.worker.batch
        if batch.history.used[0]:
            self.histories.append(tracking.drain(batch.history))
        self.write_collisions(tracking.drain(batch.log))
        return status


class TickingCloud(WorkedCloud):
    """For an engine without steps. The clock's steps are ticks, which only space the output."""

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        super().begin(parts, saved)
        self.tick, clock, own = expectation.tick(self.model), self.runtime.clock, saved.get("events", {})
        self._origin = float(own["origin"]) if own.get("tick") == self.tick else clock.time - clock.step * self.tick

    def record(self) -> dict[str, Any]:
        own = {"stamp": self._stamp(), "tick": self.tick, "origin": self._origin}
        return super().record() | {"events": self.worker.record() | own}

    def is_over(self) -> bool:
        """Also once no collision is possible, unless the user asked for a span of time."""
        has_no_span = self.model.has_own_end or not self.model.core.given("tmax", "nt")
        is_spent = self.worker.is_spent() or self.tracks[0, tracking.LEFT] == 1
        return super().is_over() or bool(has_no_span and is_spent)

    def step_limit(self) -> float:
        return self.tick

    def leap(self, steps: int, until: float) -> bool:
        clock = self.runtime.clock
        target = min(self._origin + (clock.step + steps) * self.tick, until)
        check(status := self.run_to(target, 0))
        if status == PAUSED or super().is_over():
            target = max(clock.time, min(target, self.worker.reached()))
        ticks = math.floor((target - self._origin) / self.tick * (1.0 + 1e-11) + 1e-9)
        # The last state gets a step of its own, and so a row.
        clock.time, clock.step = target, min(clock.step + steps, max(ticks, clock.step) + super().is_over())
        return True

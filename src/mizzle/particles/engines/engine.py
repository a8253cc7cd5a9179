"""The seam between a set-up and a way of running it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import Breach, Halted, RunError
from mizzle.module import Runtime
from mizzle.particles.engines.forecast import Forecast
from mizzle.particles.output import tracking
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, FAILURES, HALTED, PAUSED
from mizzle.particles.state.realizations import COUNT, CURRENT, Batch, Limits
from mizzle.physics.fall import NO_DRAG

WORK_PER_CALL = 4_000_000  # Some tenths of a second, after which Python can see a request to stop.
Parts = Callable[[], Iterator[tuple[Floats, Ints]]]  # Reads superdroplets and their IDs, piece by piece.
Outcome = tuple[Floats, list[Floats]]  # The tracks of some realizations, and parts of their histories.


def check(status: int, where: str = "") -> None:
    if status == HALTED:
        raise Halted
    if status not in (DONE, PAUSED):
        raise (Breach if status == BOUND_BREACHED else RunError)(where + FAILURES[status])


class Worker:
    """An engine's own arrays, beside a batch of realizations that one thread runs."""

    def __init__(self, engine: "Engine", batch: Batch, tail: Any = None) -> None:
        """`tail` is the `tails.Tail` behind the batch's tilts, if it has any."""
        self.engine, self.batch, self.rules, self.timing = engine, batch, engine.model.rules, engine.model.timing

    def advance(self, limits: Limits) -> int:
        """Returns DONE, PAUSED or a failure. Where it pauses must not change the result."""
        raise NotImplementedError

    def finish(self, stopped: Callable[[], bool]) -> list[Floats] | None:
        """Run the whole batch, and return its histories; None once stopped."""
        timing, batch, end, histories = self.timing, self.batch, self.timing.end, []
        if timing.fixed and not self.engine.has_steps:
            end = min(end, timing.start + timing.most_steps * timing.fixed)
        while not stopped() and (status := self.advance(Limits(end, timing.most_steps, True, WORK_PER_CALL))) != HALTED:
            if status in FAILURES:
                check(status, f"in realization {batch.first + batch.counters[CURRENT]}, at t={batch.time[0]:.6g}: ")
            histories.append(tracking.drain(batch.history))
            if status == DONE:
                return histories
        return None

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        """The current realization's living superdroplets. Positions and velocities matter only if `in_motion`."""
        count = self.batch.counters[COUNT]
        yield self.batch.state[:, :count], self.batch.ids[:count]

    def events_seen(self) -> Array:
        """In a pilot run, what `Engine.steer` learns from."""
        raise NotImplementedError

    def reached(self) -> float:
        """The time up to which a paused realization is settled."""
        return float(self.batch.time[0])

    def is_spent(self) -> bool:
        """No collision is possible any more."""
        return False

    def record(self) -> dict[str, Any]:
        """All that is needed, beside the `pieces`, to go on exactly."""
        return {}

    def restore(self, parts: Parts, saved: dict[str, Any], is_same: bool) -> None:
        """Take in the saved superdroplets. If the rules are not the same, only fresh random numbers matter."""
        ids = self.batch.ids[:-1]
        ids[:] = np.sort(np.concatenate([ids[:0], *(own for _, own in parts())]))
        for state, own in parts():
            self.batch.state[:, np.searchsorted(ids, own)] = state


class Engine:
    """Making one must be cheap, and refuse nothing: each is asked about every set-up."""

    name: ClassVar[str]  # As collision_engine has it.
    merit: ClassVar[str]  # Why 'auto' takes it.
    worker: ClassVar[type[Worker]]
    has_steps: ClassVar[bool] = False  # Otherwise the clock only ticks for output, and the grid is not split.

    needs_places: ClassVar[bool] = False  # Droplets meet by where they are, not at a rate within a cell.
    is_compiled: ClassVar[bool] = True  # It has a `worker`. Otherwise even a lone rank takes `run_as_team`.
    notes: Sequence[str] = ()  # What it leaves out of the physics that was asked for.

    def __init__(self, model: DropletModel) -> None:
        self.model, self.superdroplets = model, model.count / model.columns

    def obstacles(self) -> dict[str, Any]:
        """Each reason why it could not run a set-up, and whether that holds for this one."""
        return {}

    def obstacle(self) -> str:
        """Why it cannot run this set-up; empty if it can."""
        return next((reason for reason, holds in self.obstacles().items() if holds), "")

    def reservation(self) -> str:
        """Why 'auto' passes it over although it can."""
        return ""

    def take_on(self) -> None:
        """Once it is chosen: refuse or settle what depends on the engine."""

    def known_ladder(self) -> Ladder | None:
        """For a tail, where theory gives the tilts. Otherwise pilot runs find them."""
        return None

    def steer(self, rerun: Callable[[], list[tuple[float, Array]]], theta: float, steering: Any) -> Any:
        """Improve, from pilot runs, where a tilt puts its added collisions. `rerun` gives weights and events."""
        return None

    def capacity(self, superdroplets: int) -> int:
        """Columns of a batch's state."""
        return superdroplets + 1

    def rules_version(self) -> int:
        """Raise it when a correction changes results, so that no ensemble mixes the two."""
        return 1

    def describe(self) -> dict[str, str]:
        return {}

    def memory(self) -> float:
        """Bytes for one realization."""
        raise NotImplementedError

    def seconds(self, forecast: Forecast) -> float:
        """One realization's time on one core, to an order of magnitude."""
        return 1e-7 * self.superdroplets + 5e-7 * forecast.collisions

    def quicker_settings(self, forecast: Forecast) -> dict[str, float]:
        """Settings that might speed this engine up, and the `seconds` that it would then take."""
        return {}

    def block_size(self) -> int:
        """Realizations that are run and summed together. Stored ensembles depend on it."""
        raise NotImplementedError

    def summed(self, tracks: Floats) -> dict[str, Array] | None:
        """Its own sums over some realizations."""
        return None

    def live(self, runtime: Runtime) -> Any:
        """The `LiveCloud` of the time loop, unless a worker on a ticking clock will do."""
        return None

    def run_as_team(self, realization: int, team: Runtime, stopped: Callable[[], bool]) -> Outcome | None:
        """With steps: one realization over several ranks. None once stopped."""
        raise NotImplementedError


def reasons_for_steps(model: DropletModel) -> dict[str, Any]:
    """The obstacles of any engine that goes from one collision straight to the next."""
    return {
        "there are no collisions": not model.collides,
        "the background is shared": model.coagulation.lshared_background,
        "there are variables on the grid": model.shares_loop,
        "without drag there is no terminal speed": model.rules.motion.medium.law == NO_DRAG and any(model.gravity),
        "condensation changes the radii": model.condenses,
        "linear sampling is a rule for steps": model.rules.collisions.is_linear,
    }

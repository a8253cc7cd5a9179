"""The seam between a set-up and a way of running it."""

from collections.abc import Callable
from typing import Any, ClassVar

from mizzle.compiled import Array, Floats, Ints
from mizzle.errors import Halted, RunError
from mizzle.module import Runtime
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, FAILURES, HALTED, PAUSED
from mizzle.particles.state.realizations import COUNT, Batch, Limits

WORK_PER_CALL = 4_000_000  # Some tenths of a second, after which Python can see a request to stop.
Outcome = tuple[Floats, list[Floats]]  # The tracks of some realizations, and parts of their histories.


def check(status: int) -> None:
    if status == HALTED:
        raise Halted
    if status not in (DONE, PAUSED):
        raise RunError(FAILURES[status])


class Worker:
    """An engine's own arrays, beside a batch of realizations that one thread runs."""

    def __init__(self, engine: "Engine", batch: Batch) -> None:
        self.engine, self.batch, self.rules, self.timing = engine, batch, engine.model.rules, engine.model.timing

    def advance(self, limits: Limits) -> int:
        """Returns DONE, PAUSED or a failure. Where it pauses must not change the result."""
        raise NotImplementedError

    def view(self, time: float) -> tuple[Floats, Ints]:
        """The state of the current realization's living superdroplets, and their IDs."""
        count = self.batch.counters[COUNT]
        return self.batch.state[:, :count], self.batch.ids[:count]

    def reached(self) -> float:
        """The time up to which a paused realization is settled."""
        return float(self.batch.time[0])

    def is_spent(self) -> bool:
        """No collision is possible any more."""
        return False

    def record(self) -> dict[str, Any]:
        """All that is needed, beside the `view`, to go on exactly."""
        return {}

    def restore(self, saved: dict[str, Any], is_same: bool) -> None:
        """The batch holds the saved view. If the rules are not the same, only fresh random numbers matter."""


class Engine:
    """Making one must be cheap, and refuse nothing: each is asked about every set-up."""

    name: ClassVar[str]  # As collision_engine has it.
    merit: ClassVar[str]  # Why 'auto' takes it.
    worker: ClassVar[type[Worker]]
    has_steps: ClassVar[bool] = False  # Otherwise the clock only ticks for output, and the grid is not split.

    def __init__(self, model: DropletModel) -> None:
        self.model, self.superdroplets = model, model.count / model.columns

    def obstacle(self) -> str:
        """Why it cannot run this set-up; empty if it can."""
        return ""

    def reservation(self) -> str:
        """Why 'auto' passes it over although it can."""
        return ""

    def take_on(self) -> None:
        """Once it is chosen: refuse or settle what depends on the engine."""
        if self.model.core.tail_probability:
            self.model.core.refuse("tail_probability", f"this needs an exact engine, and not {self.name}")

    def rules_version(self) -> int:
        """Raise it when a correction changes results, so that no ensemble mixes the two."""
        return 1

    def describe(self) -> dict[str, str]:
        return {}

    def memory(self) -> float:
        """Bytes for one realization."""
        raise NotImplementedError

    def block_size(self) -> int:
        """Realizations that are run and summed together. Stored ensembles depend on it."""
        raise NotImplementedError

    def summed(self, first: int, tracks: Floats, columns: dict[str, Array]) -> dict[str, Array] | None:
        """Add this engine's own `columns` by realization, and return its own sums over them."""
        return None

    def live(self, runtime: Runtime) -> Any:
        """The `LiveCloud` of the time loop, unless a worker on a ticking clock will do."""
        return None

    def run_as_team(self, realization: int, team: Runtime, stopped: Callable[[], bool]) -> Outcome | None:
        """With steps: one realization over several ranks. None once stopped."""
        raise NotImplementedError

"""A batch of realizations with the arrays that its solver needs, as Python holds them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel_with
from mizzle.errors import Breach, Halted, RunError
from mizzle.particles.realization.batch import COUNT, Batch, Limits, Solver, run_batch
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, FAILURES, HALTED, PAUSED

Parts = Callable[[], Iterator[tuple[Floats, Ints]]]  # Reads superdroplets and their IDs, piece by piece.


def check(status: int, where: str = "") -> None:
    if status == HALTED:
        raise Halted
    if status not in (DONE, PAUSED):
        raise (Breach if status == BOUND_BREACHED else RunError)(where + FAILURES[status])


class Worker:
    def __init__(self, model: DropletModel, batch: Batch) -> None:
        self.model, self.batch, self.rules = model, batch, model.rules
        self.timing = model.timing
        self.loop: Callable[..., int] | None = None

    def solver(self) -> Solver:
        raise NotImplementedError

    def compiled_loop(self) -> Callable[..., int]:
        return kernel_with(run_batch, self.solver())

    def advance(self, limits: Limits) -> int:
        """Returns DONE, PAUSED or a failure."""
        self.loop = self.loop or self.compiled_loop()
        return self.loop(self.solver(), self.rules, self.timing, limits)

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        """The current realization's living superdroplets. Positions and velocities matter only if `in_motion`."""
        count = self.batch.counters[COUNT]
        yield self.batch.state[:, :count], self.batch.ids[:count]

    def events_seen(self) -> Array:
        """In a pilot run, what `CollisionMethod.steer` learns from."""
        raise NotImplementedError

    def survey(self) -> Any:
        """The cloud as it now is, for `CollisionMethod.foresight`."""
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

"""What the time loop asks of whichever way the superdroplets are advanced."""

from fractions import Fraction
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.results import NO_HISTORY
from mizzle.errors import Halted, RunError
from mizzle.module import Runtime
from mizzle.particles import tracking
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import DONE, FAILURES, HALTED, PAUSED
from mizzle.physics.runge_kutta import Stage


def check(status: int) -> None:
    if status == HALTED:
        raise Halted
    if status not in (DONE, PAUSED):
        raise RunError(FAILURES[status])


class Runner:
    """`tracks` has a row for each set. All that is not per superdroplet is the same on every rank."""

    def __init__(self, model: DropletModel, runtime: Runtime, logs_collisions: bool = False) -> None:
        self.model, self.runtime, self.comm = model, runtime, runtime.domain.comm
        self.rules = model.rules_in(runtime.domain)
        self.logs_collisions = logs_collisions
        self.tracks: Floats = np.zeros((model.sets, tracking.TRACK_LENGTH))
        self.tracks[:, : tracking.T10 + 1] = np.nan
        self.histories = [NO_HISTORY]
        self.rain, self.rained = Fraction(0), 0  # Of set 0. The mass is summed exactly, so order cannot matter.
        self.is_released = False
        self.latest_collisions = 0.0  # In the latest step.

    def add(self, state: Floats, ids: Ints) -> None:
        """Collective: take these superdroplets in, wherever they belong."""
        raise NotImplementedError

    def begin(self, saved: dict[str, Any]) -> None:
        """After the last `add`. `saved` is what `record` gave, or empty at the start."""
        if saved:
            self.tracks[:, : saved["tracks"].shape[1]], self.histories = (
                saved["tracks"],
                [saved["histories"]],
            )  # Format 1 is narrower.
            if self.runtime.clock.time <= self.rules.goals.origin:  # The goals may still have changed.
                self.tracks[:, : tracking.T10 + 1], self.tracks[:, tracking.IS_OVER] = np.nan, 0.0
            self.rain, self.rained = Fraction(saved["rain"].decode()), int(saved["rained"])
            self.is_released, self.latest_collisions = bool(saved["is_released"]), saved["latest_collisions"]

    def record(self) -> dict[str, Any]:
        self.histories = [tracking.tidy_history(np.concatenate(self.histories))]
        own = {"tracks": self.tracks, "histories": self.histories[0], "is_released": self.is_released}
        return own | {
            "rain": np.bytes_(str(self.rain)),
            "rained": self.rained,
            "latest_collisions": self.latest_collisions,
        }

    def view(self) -> tuple[Floats, Ints]:
        """This rank's superdroplets now."""
        raise NotImplementedError

    def air_at(self, state: Floats) -> Floats:
        """Rows ux, uy, uz and rho, for superdroplets on this rank."""
        out = np.zeros((4, state.shape[1]))
        out[3] = self.rules.motion.medium.air_density
        return out

    def is_over(self) -> bool:
        return bool(self.tracks[:, tracking.IS_OVER].all())

    def step_limit(self) -> float:
        raise NotImplementedError

    def leap(self, steps: int, until: float) -> bool:
        return False

    def stage(self, stage: Stage) -> None: ...

    def end_step(self) -> None: ...

    def write_collisions(self, rows: Floats) -> None:
        """In the order of time and of the IDs, which is the same on any number of ranks."""
        if rows.size:
            rows = rows[np.lexsort((rows[:, 2], rows[:, 1], rows[:, 0]))]
            lines = ("{:.10e} {:.0f} {:.0f} {:.10e} {:.10e} {:.10e} {:.10e}\n".format(*row) for row in rows.tolist())
            self.runtime.journal(
                "collisions.dat", "".join(lines), "# t ID_i ID_j ap_i ap_j n_i n_j, before the collision\n"
            )

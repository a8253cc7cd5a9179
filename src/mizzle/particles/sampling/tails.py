"""Sampling the early tail of any set-up.

Each realization takes one rung of a ladder of tilts, which add collisions and draw large initial droplets more often.
Theory or pilot runs find the ladder. They only set the efficiency: each realization carries its exact likelihood ratio.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import Halted
from mizzle.module import Runtime
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.realization import tracking
from mizzle.particles.realization.executors import can_compile
from mizzle.particles.realization.realization import Tilting
from mizzle.particles.sampling.cross_entropy import CrossEntropy
from mizzle.particles.sampling.deadlines import DeadlineClimb
from mizzle.particles.sampling.pilots import Design, Pilots, goal_of


def ready_for_tail(method: CollisionMethod) -> CollisionMethod:
    """Pilot runs tilt the initial spectrum too, and for that it must be drawn from its table."""
    model = method.model
    if not model.core.tail_probability or method.known_ladder() or method.has_foresight:
        return method
    return type(method)(replace(model, population=model.population.tabulated()))


class Tail:
    def __init__(self, method: CollisionMethod) -> None:
        self.method, self.model, core = method, method.model, method.model.core
        if not self.model.has_own_end:
            raise core.error("tail_probability", "this needs lstop_at_reference_radius=T or lstop_at_t10=T")
        if not (can_compile(method) and self.model.collides):
            cause = (
                "this needs collisions at rates that can be raised, in realizations with nothing on the grid to share"
            )
            raise core.error("tail_probability", cause)
        if self.model.air.has_ground:
            raise core.error("tail_probability", "tails are sampled in a box or a parcel, and not in a shaft")
        if not (self.model.air.has_fixed_cells or method.has_foresight):
            cause = "in a parcel this needs exact collisions among real droplets"
            raise core.error("tail_probability", f"{cause}: leave out npar, dt, pair_sampling and collision_engine")
        if any(core.layout):
            raise core.error("tail_probability", "each realization of a tail runs on one rank; leave out nprocx/y/z")
        self._lock = threading.Lock()
        self._ready = self.is_known = bool(known := method.known_ladder())
        ladder = known or Ladder(*np.zeros((3, 1)))
        self.design = Design(ladder, np.zeros((ladder.theta.size, 0)), [None])

    def _rungs(self, first: int, count: int) -> Ints:
        rungs = self.design.ladder.choose(self.model.core.seed, first, count)
        rungs[: first == 0 and not self.is_known] = 0
        return rungs

    def tilting(self, first: int, count: int) -> Tilting:
        return self.design.tilting(self._rungs(first, count))

    def weights(self, first: int, tracks: Floats) -> Floats:
        times, log_ratio = tracks[:, goal_of(self.model)], tracks[:, tracking.LOG_RATIO]
        return self.design.ladder.weights(self._rungs(first, len(tracks)), times, log_ratio)

    def prepare(self, runtime: Runtime, stopped: Callable[[], bool]) -> bool:
        """Find the ladder, once and alike on every rank. False if stopped first."""
        with self._lock, suppress(Halted):
            if not (self._ready or stopped()):
                runtime.say(f"tail: pilot runs look for the tilts down to P={self.model.core.tail_probability:g}")
                search = DeadlineClimb if self.method.has_foresight else CrossEntropy
                self.design, self._ready = search(Pilots(self.method, runtime, stopped)).climb(), True
        return self._ready

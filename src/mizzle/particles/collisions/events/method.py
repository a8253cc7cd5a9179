"""The event engine, as the seam sees it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.tilting import Ladder, Tilts
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.events import loop
from mizzle.particles.collisions.events.event_state import BOUNDED, PROPOSALS, SLOTS, TIME, EventState, make_event_state
from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.collisions.method import CollisionMethod, Steering, reasons_for_steps
from mizzle.particles.realization.batch import COUNT, PHASE, UNDER_WAY, Batch
from mizzle.particles.realization.worker import Parts, Worker
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER
from mizzle.physics.collision import GEOMETRIC

_MOST_ACTIVE_FOR_AUTO = 2048  # Each collision costs O(active), and the first bounds O(active**2).
_MOST_ACTIVE = 100_000
# Extra proposals per unit of theta**2 T. Their number sets the noise that the misses add to the weights.
_EXTRA_PROPOSALS = 2.0
_SAVED = ("state", "ids", "census", "time")


class EventWorker(Worker):
    def __init__(self, model: DropletModel, batch: Batch, steering: Steering | None) -> None:
        super().__init__(model, batch)
        self.events, theta = make_event_state(batch.ids.size, model.cells), batch.tilts.theta
        extra = _EXTRA_PROPOSALS * theta**2 * (steering.mean_times if steering else 0.0)
        self._tilts = np.column_stack((theta, extra))[batch.tilts.rung]

    def solver(self) -> loop.EventSolver:
        return loop.EventSolver(self.batch, self.events, self._tilts)

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        living = np.flatnonzero(self.batch.state[NUMBER, : self.batch.counters[COUNT]] > 0.0)
        out = np.ascontiguousarray(self.batch.state[:, living])
        if in_motion:
            loop.observe(self.rules.axes, self.batch.state, self.events.paths, living, time, out)
        yield out, self.batch.ids[living]

    def reached(self) -> float:
        return float(self.events.values[TIME])

    def is_spent(self) -> bool:
        return bool(self.events.counts[BOUNDED] == self.events.counts[SLOTS] and self.events.tree[1] == 0.0)

    def record(self) -> dict[str, Any]:
        own = {name: getattr(self.batch, name) for name in _SAVED}
        return own | {"arrays": self.events._asdict(), "proposals": self.events.counts[PROPOSALS]}

    def restore(self, parts: Parts, saved: dict[str, Any], is_same: bool) -> None:
        super().restore(parts, saved, is_same)
        self.events.counts[PROPOSALS] = saved.get("proposals", 0)
        if is_same:
            self.batch = self.batch._replace(**{n: saved[n] for n in _SAVED})
            self.events = EventState(**saved["arrays"])
            self.batch.counters[[PHASE, COUNT]] = UNDER_WAY, self.batch.ids.size - 1


class Events(CollisionMethod):
    name, title, example = "events", "Events", {"collision_engine": "events"}
    why_chosen = "they are exact here, and faster"

    def worker(self, batch: Batch, air: LocalAir, steering: Steering | None) -> Worker:
        return EventWorker(self.model, batch, steering)

    def _active(self) -> float:
        model = self.model
        return (
            model.population.builder.distinct()
            if model.rules.collisions.law.kernel == GEOMETRIC
            else model.population.count
        ) / model.population.columns

    def obstacles(self) -> dict[str, Any]:
        model, law = self.model, self.model.rules.motion.medium.law
        return reasons_for_steps(model) | {
            "the drag is not linear": law in (fall.SCHILLER_NAUMANN, fall.CUNNINGHAM),
            "the box is not periodic": not model.is_periodic or any(model.grid.has_walls),
            "the grid is split over ranks": math.prod(n or 1 for n in model.core.layout) > 1,
            "too many superdroplets differ": self._active() > _MOST_ACTIVE,
        }

    def reservation(self) -> str:
        return "many superdroplets differ" * (self._active() > _MOST_ACTIVE_FOR_AUTO)

    def known_ladder(self) -> Ladder | None:
        model = self.model
        is_lucky = model.theory and model.rules.goals.stops_at_radius
        return (
            Tilts(model.theory["rates"][model.kernels.chances.argmax()], model.core.tail_probability or 0.0)
            if is_lucky
            else None
        )

    def rules_version(self) -> int:
        """In version 1 a sliver of a droplet could set T."""
        return 1 if self.model.theory or self.model.is_droplet_by_droplet() else 2

    def memory(self) -> float:
        return (
            296.0 + 8.0 * len(self.model.population.attributes)
        ) * self.model.population.count + 32.0 * self.model.cells

    def seconds(self, forecast: Forecast) -> float:
        active = self._active()
        return super().seconds(forecast) + 1e-8 * active * (active + forecast.collisions)

    def block_size(self) -> int:
        return max(1, int((8192 if self.model.core.tail_probability else 65536) / max(self.superdroplets, 64)))

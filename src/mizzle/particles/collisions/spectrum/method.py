"""The spectrum engine, as the seam sees it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.method import CollisionMethod, Steering, reasons_for_steps
from mizzle.particles.collisions.spectrum import pool as pools
from mizzle.particles.collisions.spectrum import steering, well_mixed
from mizzle.particles.collisions.spectrum.bounds import Bins, make_bins
from mizzle.particles.collisions.spectrum.loop import WATCH_HEAD, SpectrumSolver, Tilt
from mizzle.particles.collisions.spectrum.pairs import NATURAL, PROPOSALS
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import PHASE, STEP, UNDER_WAY, Batch
from mizzle.particles.realization.worker import Parts, Worker, check
from mizzle.particles.setup.initial import DRAW, SET, SKIP, Program
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, TOO_LARGE
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import GEOMETRIC, is_opaque

_PIECE = 1 << 17  # Droplets that are handed to Python at once.
_FEW_DIFFER = 8  # Among equal droplets, events pass over all but these.
_SAVED = ("padded", "densest", "same", "rates", "within", "sums", "counters")
_count_in, _lay_out = kernel(pools.count_in), kernel(pools.lay_out)
_sort_in, _close_up = kernel(pools.sort_in), kernel(pools.close_up)


class SpectrumWorker(Worker):
    def __init__(self, method: "Spectrum", batch: Batch, told: Steering | None) -> None:
        super().__init__(method.model, batch._replace(program=method.program))
        self.method, self.bins, size = method, method.bins, len(method.bins.bound)
        self.pool = pools.make_pool(
            self.bins, batch.offsets[1], batch.program.rows, method.number, method.is_random, has_ids=False
        )
        factors = np.array([steering.factors(curves, size) for curves in told.learnt]) if told else np.ones((1, 0, 0))
        watched_rows = 1024 if told and told.is_watched else 0
        self._tilt = Tilt(factors, tracking.make_log(watched_rows, WATCH_HEAD + 2 * size))

    def solver(self) -> SpectrumSolver:
        return SpectrumSolver(self.batch, self.bins, self.pool, self._tilt)

    def events_seen(self) -> Array:
        return tracking.drain(self._tilt.watched)

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        pool, model = self.pool, self.model
        ends = np.cumsum(counts := pool.counts.astype(np.int64))
        for first in range(0, max(1, ends[-1]), _PIECE):
            low, high = ((edge - ends + counts).clip(0, counts) + pool.starts[:-1] for edge in (first, first + _PIECE))
            spans = [slice(*span) for span in zip(low, high, strict=True)]
            ids = np.concatenate([pool.ids[span] for span in spans], dtype=np.int64)
            state = np.empty((model.population.program.rows, ids.size))
            state[NUMBER], values = pool.number, state[RADIUS:][: len(pool.values)]
            np.concatenate([pool.values[:, span] for span in spans], axis=1, out=values)
            if in_motion:
                well_mixed.set_motion(model, model.rules.motion.medium, state)
            yield state, ids

    def is_spent(self) -> bool:
        counts, is_begun = self.pool.counts, self.batch.counters[PHASE] == UNDER_WAY
        return bool(
            is_begun and (counts * (self.pool.sums[NATURAL] + self.pool.within[NATURAL] * (counts - 1))).sum() <= 0
        )

    def record(self) -> dict[str, Any]:
        own = {name: getattr(self.pool, name) for name in _SAVED}
        return own | {"census": self.batch.census, "time": self.batch.time, "proposals": self.pool.counters[PROPOSALS]}

    def restore(self, parts: Parts, saved: dict[str, Any], is_same: bool) -> None:
        """A save holds the droplets bin by bin, in the order in which they are sorted in again."""
        is_plain = all(
            (state[NUMBER] == self.method.number).all() for state, _ in parts()
        )  # It may be another engine's.
        number, is_random = (
            self.method.number * is_plain,
            self.method.is_random and not (self.batch.counters[STEP] or saved),
        )
        self.pool = pools.make_pool(
            self.bins, self.batch.offsets[1], self.batch.program.rows, number, is_random, has_ids=True
        )
        for state, ids in parts():
            check(DONE if _count_in(self.bins, self.pool, state[RADIUS:], ids.size) else TOO_LARGE)
        _lay_out(self.pool)
        for state, ids in parts():
            _sort_in(self.bins, self.pool, state[RADIUS:], ids, ids.size)
        _close_up(self.pool)
        self.pool.counters[PROPOSALS] = saved.get("proposals", 0)
        if is_same:
            self.pool = self.pool._replace(**{name: saved[name] for name in _SAVED})
            self.batch.census[:], self.batch.time[:], self.batch.counters[PHASE] = (
                saved["census"],
                saved["time"],
                UNDER_WAY,
            )


class Spectrum(CollisionMethod):
    name, title, example = "spectrum", "Spectrum", {"collision_engine": "spectrum"}
    why_chosen = "it is exact here, and fastest"

    def worker(self, batch: Batch, air: LocalAir, steering: Steering | None) -> Worker:
        return SpectrumWorker(self, batch, steering)

    def obstacles(self) -> dict[str, Any]:
        return reasons_for_steps(self.model) | well_mixed.obstacles(self.model)

    def reservation(self) -> str:
        is_lucky = (
            self.model.rules.collisions.law.kernel == GEOMETRIC
            and self.model.population.builder.distinct() <= _FEW_DIFFER
        )
        is_lucky = is_lucky and (self.model.population.builder.distinct() < self.model.population.count)
        if well_mixed.has_inertia(self.model):
            return "it leaves out inertia"
        return "few droplets differ" if is_lucky else ""

    def adapted_model(self) -> DropletModel:
        return replace(self.model, population=self.model.population.tabulated())

    def notes(self) -> list[str]:
        return well_mixed.notes(self.model)

    @cached_property
    def number(self) -> float:
        """The number density of every superdroplet, if they are single droplets with no other attribute; else 0."""
        model, builder, numbers = self.model, self.model.population.builder, self.model.population.sample[0][NUMBER]
        depletes = model.rules.collisions.scheme.depletes
        is_plain = model.is_droplet_by_droplet() and depletes and model.population.program.rows == NUMBER + 1
        is_constant = all(line.operation == SET for line in builder.instructions(NUMBER)) or NUMBER in builder.table
        return float(numbers[0]) if is_plain and is_constant and numbers.min() == numbers.max() else 0.0

    @cached_property
    def program(self) -> Program:
        """Without the instructions for what the pool does not hold."""
        lines = self.model.population.program.lines.copy()
        is_unheld = (lines[:, 1] < RADIUS) | ((lines[:, 1] == NUMBER) & bool(self.number))
        lines[is_unheld | (np.arange(len(lines)) <= NUMBER), 0] = SKIP
        return self.model.population.program._replace(lines=lines)

    @cached_property
    def is_random(self) -> bool:
        """Whether the droplets are drawn in a random order, and need no shuffle."""
        builder = self.model.population.builder
        is_drawn = [own[0] for own in self.program.lines if own[1] == RADIUS and own[0] != SKIP][-1] == DRAW
        return bool(is_drawn and len(builder.instructions(NUMBER)) == 1 and not builder.table)

    @cached_property
    def bins(self) -> Bins:
        """Wide enough for all the water in one droplet, or in a sliver of one."""
        model, (smallest, largest), law = (
            self.model,
            self.model.population.radius_range(),
            self.model.rules.collisions.law,
        )
        common = float(np.quantile(model.population.sample[0][RADIUS], 0.02))
        top = largest * (model.population.count ** (1 / 3) if self.number else 2.0**20)
        if is_opaque(law, medium := model.rules.motion.medium):
            return make_bins(medium, law, smallest, common, min(top, max(0.025, largest)))
        return make_bins(medium, law, 1e-6 * smallest, common, top)

    def steer(self, rerun: Callable[[], list[tuple[float, Array]]], theta: float, curves: Any) -> Any:
        return steering.learn(self.bins, rerun(), theta, curves)

    def rules_version(self) -> int:
        """In version 1 a tail's tilts depended on the processor, and could be learnt from too few paths."""
        return 2 if self.model.core.tail_probability else 1

    def capacity(self, superdroplets: int) -> int:
        return max(2, min(superdroplets, SCRATCH_LENGTH))

    def memory(self) -> float:
        return (
            4.0 + 8.0 * (1 if self.number else self.model.population.program.rows - RADIUS)
        ) * self.model.population.count

    def block_size(self) -> int:
        return int(np.clip((1 << 19) / self.superdroplets, 1, 4096))

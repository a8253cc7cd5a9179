"""The spectrum engine, as the seam sees it."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.particles.engines.engine import Engine, Parts, Worker, check, reasons_for_steps
from mizzle.particles.engines.spectrum import pool as pools
from mizzle.particles.engines.spectrum import steering
from mizzle.particles.engines.spectrum.bounds import Bins, make_bins
from mizzle.particles.engines.spectrum.loop import WATCH_HEAD, Tilt, run_spectrum
from mizzle.particles.engines.spectrum.pool import NATURAL, PROPOSALS
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import DRAW, SET, SKIP
from mizzle.particles.setup.rules import DONE, TOO_LARGE
from mizzle.particles.state.realizations import PHASE, STEP, UNDER_WAY, Batch, Limits
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC, is_opaque

_PIECE = 1 << 17  # Droplets that are handed to Python at once.
_FEW_DIFFER = 8  # Among equal droplets, events pass over all but these.
_SAVED = ("padded", "densest", "same", "rates", "within", "sums", "counters")
_count_in, _lay_out = kernel(pools.count_in), kernel(pools.lay_out)
_sort_in, _close_up = kernel(pools.sort_in), kernel(pools.close_up)


@kernel
def _settling_times(medium: fall.Medium, radii: Floats, out: Floats) -> None:
    for i in range(radii.size):
        out[i] = fall.settling_time(medium, radii[i])


class SpectrumWorker(Worker):
    engine: "SpectrumEngine"

    def __init__(self, engine: "SpectrumEngine", batch: Batch, tail: Any = None) -> None:
        super().__init__(engine, batch._replace(program=engine.program))
        self.bins, size = engine.bins, len(engine.bins.bound)
        self.pool = pools.make_pool(
            self.bins, batch.offsets[1], batch.program.rows, engine.number, engine.is_random, has_ids=False
        )
        factors = np.array([steering.factors(curves, size) for curves in tail.steering]) if tail else np.ones((1, 0, 0))
        self._tilt = Tilt(factors, tracking.make_log(1024 * bool(tail and tail.watches), WATCH_HEAD + 2 * size))

    def advance(self, limits: Limits) -> int:
        return run_spectrum(self.rules, self.timing.start, self.bins, self.batch, self.pool, self._tilt, limits)

    def events_seen(self) -> Array:
        return tracking.drain(self._tilt.watched)

    def pieces(self, time: float, in_motion: bool) -> Iterator[tuple[Floats, Ints]]:
        pool, model = self.pool, self.engine.model
        ends = np.cumsum(counts := pool.counts.astype(np.int64))
        for first in range(0, max(1, ends[-1]), _PIECE):
            low, high = ((edge - ends + counts).clip(0, counts) + pool.starts[:-1] for edge in (first, first + _PIECE))
            spans = [slice(*span) for span in zip(low, high, strict=True)]
            ids = np.concatenate([pool.ids[span] for span in spans], dtype=np.int64)
            state = np.empty((model.program.rows, ids.size))
            state[NUMBER], values = pool.number, state[RADIUS:][: len(pool.values)]
            np.concatenate([pool.values[:, span] for span in spans], axis=1, out=values)
            if in_motion:
                state[:RADIUS] = model.sample[0][:RADIUS, :1] * (np.arange(RADIUS) < VELOCITY)[:, None]
                if model.rules.motion.medium.law != fall.NO_DRAG and any(model.gravity):
                    _settling_times(model.rules.motion.medium, state[RADIUS], state[VELOCITY])
                    state[VELOCITY:RADIUS] = np.outer(model.gravity, state[VELOCITY])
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
            (state[NUMBER] == self.engine.number).all() for state, _ in parts()
        )  # It may be another engine's.
        number, is_random = self.engine.number * is_plain, self.engine.is_random and not self.batch.counters[STEP]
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


class SpectrumEngine(Engine):
    name, merit, worker = "spectrum", "it is exact here, and fastest", SpectrumWorker

    def obstacles(self) -> dict[str, Any]:
        model, medium = self.model, self.model.rules.motion.medium
        is_geometric = model.rules.collisions.law.kernel == GEOMETRIC
        is_thrown = any(map(model.builder.can_move, range(3))) and medium.law != fall.BEARD
        return reasons_for_steps(model) | {
            "the box is not one well-mixed cell": model.grid.points > 1
            or any(axis.is_free for axis in model.rules.axes),
            "the droplets do not start at rest": is_thrown and is_geometric,
            "a cell holds at most 4e9 superdroplets": model.count >= 1 << 32,
        }

    def _has_inertia(self) -> bool:
        rules = self.model.rules
        matters = rules.collisions.law.kernel == GEOMETRIC and rules.motion.medium.law != fall.BEARD
        return matters and any(axis.is_moving for axis in rules.axes)

    def reservation(self) -> str:
        is_lucky = self.model.rules.collisions.law.kernel == GEOMETRIC and self.model.builder.distinct() <= _FEW_DIFFER
        is_lucky = is_lucky and (self.model.builder.distinct() < self.model.count)
        return "it leaves out inertia" * self._has_inertia() or "few droplets differ" * is_lucky

    def take_on(self) -> None:
        model, scheme = self.model, self.model.rules.collisions.scheme
        model.draw_from_table()
        if self._has_inertia() and model.rules.motion.medium.law != fall.NO_DRAG:
            lag = fall.settling_time(model.rules.motion.medium, model.rules.goals.radius)
            self.notes = [f"droplets fall at their terminal speeds, which they would take some {lag:.2g} s to reach"]
        numbers = model.sample[0][NUMBER]
        is_plain = model.is_droplet_by_droplet() and scheme.depletes and model.program.rows == NUMBER + 1
        is_constant = (
            all(line.operation == SET for line in model.builder.instructions(NUMBER)) or NUMBER in model.builder.table
        )
        self.number = float(numbers[0]) * bool(is_plain and is_constant and numbers.min() == numbers.max())
        lines = model.program.lines.copy()
        is_dead = (
            (lines[:, 1] < RADIUS) | ((lines[:, 1] == NUMBER) & bool(self.number)) | (np.arange(len(lines)) <= NUMBER)
        )
        lines[is_dead, 0] = SKIP
        self.program = model.program._replace(lines=lines)
        last_drawn = [own[0] for own in lines if own[1] == RADIUS and own[0] != SKIP][-1] == DRAW
        self.is_random = bool(last_drawn and len(model.builder.instructions(NUMBER)) == 1 and not model.builder.table)

    @cached_property
    def bins(self) -> Bins:
        """Wide enough for all the water in one droplet, or in a sliver of one."""
        model, (smallest, largest), law = self.model, self.model.radius_range(), self.model.rules.collisions.law
        common = float(np.quantile(model.sample[0][RADIUS], 0.02))
        top = largest * (model.count ** (1 / 3) if self.number else 2.0**20)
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
        return (4.0 + 8.0 * (1 if self.number else self.model.program.rows - RADIUS)) * self.model.count

    def block_size(self) -> int:
        return int(np.clip((1 << 19) / self.superdroplets, 1, 4096))

"""Sampling the early tail of any set-up.

Rung j of a ladder aims at the paths weighted by exp(-theta_j T). It adds collisions at the rate theta_j, steers them to
the pairs that matter, and draws large initial droplets more often. Pilot runs find all three by cross-entropy.
They only set the efficiency: each realization carries its exact likelihood ratio.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import Halted, RunError
from mizzle.particles.engines.engine import Engine, Worker
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import DRAW, RARITIES
from mizzle.particles.state.realizations import Batch, Tilted, make_batch, whole_box

_PILOTS = 1 << 43  # The first realization number of the pilot runs.
_OVERLAP = 0.2  # The share of a rung's paths that is still effective at the next.
_ROUNDS, _MOST_RUNGS, _RERUNS = 3, 16, 300
_FEWEST_PATHS = 10  # Effective ones in a pilot run, for its rung to be used.


class Rung(NamedTuple):
    theta: float
    mean_time: float
    log_transform: float  # ln <exp(-theta T)>.
    mixture: Floats  # Weights of the `_shapes`, for the initial draw.
    steering: Any


class Trial(NamedTuple):
    """A pilot run of one rung."""

    rung: Rung
    first: int  # Its first realization.
    times: Floats
    log_ratio: Floats
    rarities: Floats
    effective: float  # How many equally weighted paths it is worth; 0 if hardly any came to its end.


@cache
def _shapes() -> Floats:
    """[shape, class of rarity]: the spectrum itself, and gamma distributions of -ln(share that is larger)."""
    from scipy.special import gammaincc

    kinds = [(1, 1.3), (2, 3.0), (3, 5.0), (5, 8.0), (6, 12.0), (8, 17.0), (10, 24.0), (12, 32.0)]
    above = np.array([gammaincc(shape, -shape / mean * np.log(RARITIES.clip(1e-300))) for shape, mean in kinds])
    return np.vstack((np.diff(RARITIES), np.diff(above, axis=1)))


def _fit_mixture(counts: Floats, before: Floats) -> Floats:
    """By expectation and maximisation, to the mean counts in each class."""
    mixture, shapes = before + 1e-3 / counts.sum(), _shapes()
    for _ in range(400):
        mixture = mixture * (shapes * (counts / (mixture[:, None] * shapes).sum(axis=0))).sum(axis=1) / counts.sum()
    mixture[0] = max(mixture[0], 1e-3)
    return mixture / mixture.sum()


def _weights(log_ratio: Floats, times: Floats, theta: float) -> tuple[Floats, float]:
    """For the paths weighted by exp(-theta T): shares that add up to 1, and the log of the transform."""
    exponents = np.where(np.isfinite(times), log_ratio - theta * np.nan_to_num(times), -np.inf)
    weights = np.exp(exponents - exponents.max())
    return weights / weights.sum(), float(exponents.max() + math.log(weights.mean()))


def _next_theta(now: Floats, times: Floats, theta: float) -> float:
    """`now` are the paths' `_weights` at theta."""
    scale, delays = float(np.nanmax(times)), np.nan_to_num(times - np.nanmin(times))
    low, high = math.log(1e-3 / scale), math.log(1e6 / scale)
    for _ in range(40):
        factor = np.exp(-math.exp(middle := 0.5 * (low + high)) * delays)
        is_close = (now * factor).sum() ** 2 > _OVERLAP * (now * factor**2).sum()
        low, high = (middle, high) if is_close else (low, middle)
    return theta + math.exp(low)


def first_worker(engine: Engine, batch: Batch) -> Worker:
    """For realization 0 in the time loop. Where pilots find the ladder it is untilted, as `start` drew it."""
    is_known = engine.model.core.tail_probability and engine.known_ladder()
    return Tail(engine).worker(batch) if is_known else engine.worker(engine, batch)


class Tail:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.model, core = engine, engine.model, engine.model.core
        if engine.has_steps or not self.model.has_own_end:
            cause = "this needs an exact engine, not steps, and lstop_at_reference_radius=T or lstop_at_t10=T"
            raise core.error("tail_probability", cause)
        self._goal = tracking.T if self.model.rules.goals.stops_at_radius else tracking.T10
        self._lock, self._luck, self.steering, self.watches = threading.Lock(), np.zeros((1, 0)), [None], False
        self._pilot_size = int(np.clip(2e7 / self.model.count, 400, 5000))
        self._ready = self.is_known = bool(known := engine.known_ladder())
        self.ladder = known or Ladder(*np.zeros((3, 1)))
        if known:
            self._luck = np.zeros((known.theta.size, 0))
        else:
            self.model.draw_from_table()

    def _rungs(self, first: int, count: int) -> Ints:
        rungs = self.ladder.choose(self.model.core.seed, first, count)
        rungs[: first == 0 and not self.is_known] = 0
        return rungs

    def worker(self, batch: Batch, engine: Engine | None = None) -> Worker:
        tilts = Tilted(self._rungs(batch.first, len(batch.tracks)), self.ladder.theta, self._luck, batch.tilts.rarities)
        return self.engine.worker(engine or self.engine, batch._replace(tilts=tilts), self)

    def weights(self, first: int, tracks: Floats) -> Floats:
        return self.ladder.weights(
            self._rungs(first, len(tracks)), tracks[:, self._goal], tracks[:, tracking.LOG_RATIO]
        )

    def prepare(self, halt: Ints, stopped: Callable[[], bool]) -> bool:
        """Find the ladder, once and alike on every rank. False if stopped first."""
        with self._lock, suppress(Halted):
            if not self._ready:
                self._adopt(self._climb(halt, stopped))
                self._ready = True
        return self._ready

    def _adopt(self, rungs: list[Rung]) -> None:
        self.ladder, self.steering = (
            Ladder(*np.array([rung[:3] for rung in rungs]).T.copy()),
            [r.steering for r in rungs],
        )
        shares = np.cumsum([(rung.mixture[:, None] * _shapes()).sum(axis=0) for rung in rungs], axis=1)
        is_drawn = (self.model.program.lines[:, 0] == DRAW).any()
        self._luck = np.pad(shares / shares[:, -1:], ((0, 0), (1, 0)))[:, : None if is_drawn else 0].copy()

    def _pilot(self, first: int, count: int, halt: Ints, stopped: Callable[[], bool]) -> Worker:
        model = self.model
        batch = make_batch(first, count, model, *whole_box(model), self.engine.capacity(model.count), halt)
        worker = self.worker(batch._replace(tilts=batch.tilts._replace(rarities=np.zeros((count, RARITIES.size - 1)))))
        if worker.finish(stopped) is None:
            raise Halted
        return worker

    def _rerun(self, first: int, weights: Floats, halt: Ints, stopped: Callable[[], bool]) -> list[tuple[float, Array]]:
        """Paths picked by their weights are run again, and this time watched."""
        picks = np.searchsorted(np.cumsum(weights), (np.arange(_RERUNS) + 0.5) / _RERUNS)
        self.watches = True
        try:
            chosen = zip(*np.unique(picks, return_counts=True), strict=True)
            return [(n / _RERUNS, self._pilot(first + int(at), 1, halt, stopped).events_seen()) for at, n in chosen]
        finally:
            self.watches = False

    def _try(self, rung: Rung, numbers: Iterator[int], halt: Ints, stopped: Callable[[], bool]) -> Trial:
        self._adopt([rung])
        first = next(numbers)
        batch = self._pilot(first, self._pilot_size, halt, stopped).batch
        times, log_ratio = batch.tracks[:, self._goal], batch.tracks[:, tracking.LOG_RATIO]
        effective = 0.0
        if np.count_nonzero(np.isfinite(times + log_ratio) & (times > 0.0)) >= _FEWEST_PATHS:
            weights = _weights(log_ratio, times, rung.theta)[0]
            effective = 1.0 / float((weights**2).sum())
        return Trial(rung, first, times, log_ratio, batch.tilts.rarities, effective)

    def _learn(self, trial: Trial, theta: float, halt: Ints, stopped: Callable[[], bool]) -> Rung:
        """The rung for theta that would draw the trial's paths most nearly as their weights ask."""
        rung, (weights, log_transform) = trial.rung, _weights(trial.log_ratio, trial.times, theta)
        counts = (weights[:, None] * trial.rarities).sum(axis=0)
        mixture = _fit_mixture(counts, rung.mixture) if counts.any() else rung.mixture
        steering = self.engine.steer(partial(self._rerun, trial.first, weights, halt, stopped), theta, rung.steering)
        return Rung(theta, float((weights * np.nan_to_num(trial.times)).sum()), log_transform, mixture, steering)

    def _next_rung(self, below: Trial, numbers: Iterator[int], halt: Ints, stopped: Callable[[], bool]) -> Trial:
        """Learning from a few heavy paths fits their accidents, and each round would then be worse than the last.

        So a round that loses over half of the effective paths is dropped.
        """
        theta = _next_theta(_weights(below.log_ratio, below.times, below.rung.theta)[0], below.times, below.rung.theta)
        kept = self._try(self._learn(below, theta, halt, stopped), numbers, halt, stopped)
        for _ in range(_ROUNDS - 1):
            if not kept.effective:
                break
            trial = self._try(self._learn(kept, theta, halt, stopped), numbers, halt, stopped)
            if trial.effective < 0.5 * kept.effective:
                break
            kept = trial
        return kept

    def _climb(self, halt: Ints, stopped: Callable[[], bool]) -> list[Rung]:
        """Until the relative entropy of a rung is that of the wanted quantile, or no further rung can be learnt.

        A rung whose pilot is worth only a few paths has a transform that is far too small. It would claim the times
        that lower rungs sample well, and spoil even the median. Without it only the far tail is left unresolved.
        """
        numbers = itertools.count(_PILOTS + self._pilot_size, self._pilot_size)
        wanted = 0.5 * NormalDist().inv_cdf(self.model.core.tail_probability or 0.5) ** 2
        rungs = [Rung(0.0, 0.0, 0.0, np.eye(len(_shapes()))[0], None)]
        trial = self._try(rungs[0], numbers, halt, stopped)
        if not trial.effective:
            raise RunError(
                "hardly a realization reaches its end after a time above 0, so no tail can be found; raise tmax"
            )
        for _ in range(_MOST_RUNGS):
            trial = self._next_rung(trial, numbers, halt, stopped)
            if trial.effective < _FEWEST_PATHS:
                break
            weights, log_transform = _weights(trial.log_ratio, trial.times, trial.rung.theta)
            mean_time = float((weights * np.nan_to_num(trial.times)).sum())
            rungs.append(trial.rung._replace(mean_time=mean_time, log_transform=log_transform))
            if -trial.rung.theta * mean_time - log_transform > wanted + 1.0:
                break
        return rungs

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
from dataclasses import replace
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import Halted, RunError
from mizzle.module import Runtime
from mizzle.particles.collisions.method import CollisionMethod, Steering
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import Tilted
from mizzle.particles.realization.executors import can_compile, choose_executor
from mizzle.particles.realization.realization import Outcome, Tilting
from mizzle.particles.setup.initial import DRAW, RARITIES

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


def ready_for_tail(method: CollisionMethod) -> CollisionMethod:
    """Pilot runs tilt the initial spectrum too, and for that it must be drawn from its table."""
    model = method.model
    if not model.core.tail_probability or method.known_ladder():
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
        if not self.model.air.has_fixed_cells:
            raise core.error("tail_probability", "tails are sampled in a box, and not in a parcel or a shaft")
        if any(core.layout):
            raise core.error("tail_probability", "each realization of a tail runs on one rank; leave out nprocx/y/z")
        self._goal = tracking.T if self.model.rules.goals.stops_at_radius else tracking.T10
        self._lock, self._luck, self._learnt = threading.Lock(), np.zeros((1, 0)), [None]
        self._pilot_size = method.pilot_size()
        self._ready = self.is_known = bool(known := method.known_ladder())
        self.ladder = known or Ladder(*np.zeros((3, 1)))
        if known:
            self._luck = np.zeros((known.theta.size, 0))

    def _rungs(self, first: int, count: int) -> Ints:
        rungs = self.ladder.choose(self.model.core.seed, first, count)
        rungs[: first == 0 and not self.is_known] = 0
        return rungs

    def tilting(self, first: int, count: int, is_pilot: bool = False, is_watched: bool = False) -> Tilting:
        tilts = Tilted(
            rung=self._rungs(first, count),
            theta=self.ladder.theta,
            luck=self._luck,
            rarities=np.zeros((count, RARITIES.size - 1 if is_pilot else 0)),
        )
        return Tilting(tilts, Steering(mean_times=self.ladder.mean_time, learnt=self._learnt, is_watched=is_watched))

    def weights(self, first: int, tracks: Floats) -> Floats:
        return self.ladder.weights(
            self._rungs(first, len(tracks)), tracks[:, self._goal], tracks[:, tracking.LOG_RATIO]
        )

    def prepare(self, runtime: Runtime, stopped: Callable[[], bool]) -> bool:
        """Find the ladder, once and alike on every rank. False if stopped first."""
        with self._lock, suppress(Halted):
            if not self._ready:
                self._adopt(self._climb(runtime, stopped))
                self._ready = True
        return self._ready

    def _adopt(self, rungs: list[Rung]) -> None:
        self.ladder, self._learnt = (
            Ladder(*np.array([rung[:3] for rung in rungs]).T.copy()),
            [r.steering for r in rungs],
        )
        shares = np.cumsum([(rung.mixture[:, None] * _shapes()).sum(axis=0) for rung in rungs], axis=1)
        is_drawn = (self.model.population.program.lines[:, 0] == DRAW).any()
        self._luck = np.pad(shares / shares[:, -1:], ((0, 0), (1, 0)))[:, : None if is_drawn else 0].copy()

    def _pilot(self, first: int, tilting: Tilting, runtime: Runtime, stopped: Callable[[], bool]) -> Outcome:
        executor = choose_executor(self.method, runtime, may_use_threads=False)
        outcome = executor(self.method, runtime, first, tilting).finish(tilting.tilts.rung.size, stopped)
        if outcome is None:
            raise Halted
        return outcome

    def _rerun(
        self, first: int, weights: Floats, runtime: Runtime, stopped: Callable[[], bool]
    ) -> list[tuple[float, Array]]:
        """Paths picked by their weights are run again, and this time watched."""
        picks, watched = np.searchsorted(np.cumsum(weights), (np.arange(_RERUNS) + 0.5) / _RERUNS), []
        for at, times in zip(*np.unique(picks, return_counts=True), strict=True):
            tilting = self.tilting(first + int(at), 1, is_pilot=True, is_watched=True)
            events = self._pilot(first + int(at), tilting, runtime, stopped).events_seen
            assert events is not None
            watched.append((times / _RERUNS, events))
        return watched

    def _try(self, rung: Rung, numbers: Iterator[int], runtime: Runtime, stopped: Callable[[], bool]) -> Trial:
        self._adopt([rung])
        first = next(numbers)
        tilting = self.tilting(first, self._pilot_size, is_pilot=True)
        tracks = self._pilot(first, tilting, runtime, stopped).tracks
        times, log_ratio = tracks[:, self._goal], tracks[:, tracking.LOG_RATIO]
        effective = 0.0
        if np.count_nonzero(np.isfinite(times + log_ratio) & (times > 0.0)) >= _FEWEST_PATHS:
            weights = _weights(log_ratio, times, rung.theta)[0]
            effective = 1.0 / float((weights**2).sum())
        return Trial(rung, first, times, log_ratio, tilting.tilts.rarities, effective)

    def _learn(self, trial: Trial, theta: float, runtime: Runtime, stopped: Callable[[], bool]) -> Rung:
        """The rung for theta that would draw the trial's paths most nearly as their weights ask."""
        rung, (weights, log_transform) = trial.rung, _weights(trial.log_ratio, trial.times, theta)
        counts = (weights[:, None] * trial.rarities).sum(axis=0)
        mixture = _fit_mixture(counts, rung.mixture) if counts.any() else rung.mixture
        steering = self.method.steer(partial(self._rerun, trial.first, weights, runtime, stopped), theta, rung.steering)
        return Rung(theta, float((weights * np.nan_to_num(trial.times)).sum()), log_transform, mixture, steering)

    def _next_rung(self, below: Trial, numbers: Iterator[int], runtime: Runtime, stopped: Callable[[], bool]) -> Trial:
        """Learning from a few heavy paths fits their accidents, and each round would then be worse than the last.

        So a round that loses over half of the effective paths is dropped.
        """
        theta = _next_theta(_weights(below.log_ratio, below.times, below.rung.theta)[0], below.times, below.rung.theta)
        kept = self._try(self._learn(below, theta, runtime, stopped), numbers, runtime, stopped)
        for _ in range(_ROUNDS - 1):
            if not kept.effective:
                break
            trial = self._try(self._learn(kept, theta, runtime, stopped), numbers, runtime, stopped)
            if trial.effective < 0.5 * kept.effective:
                break
            kept = trial
        return kept

    def _climb(self, runtime: Runtime, stopped: Callable[[], bool]) -> list[Rung]:
        """Until the relative entropy of a rung is that of the wanted quantile, or no further rung can be learnt.

        A rung whose pilot is worth only a few paths has a transform that is far too small. It would claim the times
        that lower rungs sample well, and spoil even the median. Without it only the far tail is left unresolved.
        """
        numbers = itertools.count(_PILOTS + self._pilot_size, self._pilot_size)
        wanted = 0.5 * NormalDist().inv_cdf(self.model.core.tail_probability or 0.5) ** 2
        rungs = [Rung(0.0, 0.0, 0.0, np.eye(len(_shapes()))[0], None)]
        trial = self._try(rungs[0], numbers, runtime, stopped)
        if not trial.effective:
            raise RunError(
                "hardly a realization reaches its end after a time above 0, so no tail can be found; raise tmax"
            )
        for _ in range(_MOST_RUNGS):
            trial = self._next_rung(trial, numbers, runtime, stopped)
            if trial.effective < _FEWEST_PATHS:
                break
            weights, log_transform = _weights(trial.log_ratio, trial.times, trial.rung.theta)
            mean_time = float((weights * np.nan_to_num(trial.times)).sum())
            rungs.append(trial.rung._replace(mean_time=mean_time, log_transform=log_transform))
            if -trial.rung.theta * mean_time - log_transform > wanted + 1.0:
                break
        return rungs

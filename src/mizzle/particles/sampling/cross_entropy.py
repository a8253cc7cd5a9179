"""A ladder for the early tail of a small cloud, whatever its droplets and its goal.

Rung j aims at the paths weighted by exp(-theta_j T). It adds collisions at the rate theta_j, steers them to the pairs
that matter, and draws large initial droplets more often. Pilot runs find all three by cross-entropy.
"""

import itertools
import math
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import RunError
from mizzle.particles.sampling.pilots import FEWEST_PATHS, FIRST_PILOT, Design, Pilots, luck_of
from mizzle.particles.setup.initial import RARITIES

_OVERLAP = 0.2  # The share of a rung's paths that is still effective at the next.
_ROUNDS, _MOST_RUNGS, _RERUNS = 3, 16, 300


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


class CrossEntropy:
    def __init__(self, pilots: Pilots) -> None:
        self._pilots, self._model, self._size = pilots, pilots.method.model, pilots.method.pilot_size()
        self._numbers = itertools.count(FIRST_PILOT + self._size, self._size)

    def _design(self, rungs: list[Rung]) -> Design:
        chances = np.array([(rung.mixture[:, None] * _shapes()).sum(axis=0) for rung in rungs])
        ladder = Ladder(*np.array([rung[:3] for rung in rungs]).T.copy())
        return Design(ladder, luck_of(self._model, chances), [rung.steering for rung in rungs])

    def _rerun(self, trial: Trial, weights: Floats) -> list[tuple[float, Array]]:
        """Paths picked by their weights are run again, and this time watched."""
        picks, watched = np.searchsorted(np.cumsum(weights), (np.arange(_RERUNS) + 0.5) / _RERUNS), []
        design = self._design([trial.rung])
        for at, times in zip(*np.unique(picks, return_counts=True), strict=True):
            tilting = design.tilting(np.zeros(1, np.int64), counts_rarities=True, is_watched=True)
            events = self._pilots.run_one(trial.first + int(at), tilting).events_seen
            assert events is not None
            watched.append((times / _RERUNS, events))
        return watched

    def _try(self, rung: Rung) -> Trial:
        first = next(self._numbers)
        times, log_ratio, rarities = self._pilots.run(first, self._size, self._design([rung]))
        effective = 0.0
        if np.count_nonzero(np.isfinite(times + log_ratio) & (times > 0.0)) >= FEWEST_PATHS:
            weights = _weights(log_ratio, times, rung.theta)[0]
            effective = 1.0 / float((weights**2).sum())
        return Trial(rung, first, times, log_ratio, rarities, effective)

    def _learn(self, trial: Trial, theta: float) -> Rung:
        """The rung for theta that would draw the trial's paths most nearly as their weights ask."""
        rung, (weights, log_transform) = trial.rung, _weights(trial.log_ratio, trial.times, theta)
        counts = (weights[:, None] * trial.rarities).sum(axis=0)
        mixture = _fit_mixture(counts, rung.mixture) if counts.any() else rung.mixture
        steering = self._pilots.method.steer(partial(self._rerun, trial, weights), theta, rung.steering)
        return Rung(theta, float((weights * np.nan_to_num(trial.times)).sum()), log_transform, mixture, steering)

    def _next_rung(self, below: Trial) -> Trial:
        """Learning from a few heavy paths fits their accidents, and each round would then be worse than the last.

        So a round that loses over half of the effective paths is dropped.
        """
        theta = _next_theta(_weights(below.log_ratio, below.times, below.rung.theta)[0], below.times, below.rung.theta)
        kept = self._try(self._learn(below, theta))
        for _ in range(_ROUNDS - 1):
            if not kept.effective:
                break
            trial = self._try(self._learn(kept, theta))
            if trial.effective < 0.5 * kept.effective:
                break
            kept = trial
        return kept

    def climb(self) -> Design:
        """Until the relative entropy of a rung is that of the wanted quantile, or no further rung can be learnt.

        A rung whose pilot is worth only a few paths has a transform that is far too small. It would claim the times
        that lower rungs sample well, and spoil even the median. Without it only the far tail is left unresolved.
        """
        wanted = 0.5 * NormalDist().inv_cdf(self._model.core.tail_probability or 0.5) ** 2
        rungs = [Rung(0.0, 0.0, 0.0, np.eye(len(_shapes()))[0], None)]
        trial = self._try(rungs[0])
        if not trial.effective:
            raise RunError(
                "hardly a realization reaches its end after a time above 0, so no tail can be found; raise tmax"
            )
        for _ in range(_MOST_RUNGS):
            trial = self._next_rung(trial)
            if trial.effective < FEWEST_PATHS:
                break
            weights, log_transform = _weights(trial.log_ratio, trial.times, trial.rung.theta)
            mean_time = float((weights * np.nan_to_num(trial.times)).sum())
            rungs.append(trial.rung._replace(mean_time=mean_time, log_transform=log_transform))
            entropy = -trial.rung.theta * mean_time - log_transform
            chance = NormalDist().cdf(-math.sqrt(2.0 * max(entropy, 0.0)))
            self._pilots.say(f"tail: pilot runs have reached about P={chance:.0e}, at {mean_time:.4g} s")
            if entropy > wanted + 1.0:
                break
        return self._design(rungs)

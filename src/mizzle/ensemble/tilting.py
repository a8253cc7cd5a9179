"""Importance sampling of short growth times.

Adding theta to every collision rate multiplies P(T) by exp(-theta T) / L(theta), with L the Laplace
transform. Each realization takes one of a ladder of tilts, from none to that which centres T on the wanted
quantile. Tilt j answers for the share h_j(T) of P(T), with sum_j h_j = 1 (Veach's balance heuristic), so
the result is unbiased however well or badly `rates` describe the real process.
"""

import math
from statistics import NormalDist

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints
from mizzle.ensemble.choice import choose

_RUNG = 1.3  # Standard deviations between neighbouring tilts.
_UNTILTED_SHARE = 0.15  # Of the realizations with `Deadlines`. The moments and the median rest on these.


def _tilt_at_depth(rates: Floats, depth: float) -> float:
    """The tilt whose relative entropy is depth**2 / 2: it centres T that many deviations into the tail."""
    low, high = math.log(rates.min()) - 20.0, math.log(rates.max()) + 100.0
    for _ in range(50):
        theta = math.exp(0.5 * (low + high))
        entropy = (np.log1p(theta / rates) - theta / (theta + rates)).sum()
        low, high = (math.log(theta), high) if entropy < 0.5 * depth**2 else (low, math.log(theta))
    return theta


class Ladder:
    def __init__(self, theta: Floats, mean_time: Floats, log_transform: Floats) -> None:
        self.theta, self.mean_time, self._log_transform = theta, mean_time, log_transform

    def choose(self, seed: int, first: int, count: int) -> Ints:
        return choose(seed, random.TILT, first, count, np.ones(self.theta.size))

    def weights(self, tilt: Ints, times: Floats, log_ratio: Floats | None = None) -> Floats:
        """`log_ratio` is ln(true / sampled likelihood) of each path, unless `rates` are the exact model."""
        finished = np.isfinite(times)
        exponents = -self.theta[:, None] * np.where(finished, times, 0.0) - self._log_transform[:, None]
        peak = exponents.max(axis=0)
        log_weight = -peak - np.log(np.exp(exponents - peak).mean(axis=0))
        if log_ratio is not None:
            log_weight += log_ratio + exponents[tilt, np.arange(tilt.size)]
        return np.where(finished, np.exp(log_weight), (tilt == 0) * self.theta.size)


class Deadlines(Ladder):
    """Tilt j aims at the times up to a deadline, and answers for none beyond. The first has no tilt and no deadline."""

    def __init__(self, deadlines: Floats, chances: Floats) -> None:
        super().__init__(np.zeros(deadlines.size), deadlines, np.log(chances))
        self._shares = np.ones(deadlines.size)
        self._shares[0] = max(1.0, _UNTILTED_SHARE / (1.0 - _UNTILTED_SHARE) * (deadlines.size - 1))
        self._shares /= self._shares.sum()

    def choose(self, seed: int, first: int, count: int) -> Ints:
        return choose(seed, random.TILT, first, count, self._shares)

    def weights(self, tilt: Ints, times: Floats, log_ratio: Floats | None = None) -> Floats:
        assert log_ratio is not None
        claims = (np.nan_to_num(times, nan=math.inf) <= self.mean_time[:, None]) * np.exp(-self._log_transform[:, None])
        shares = claims[tilt, np.arange(tilt.size)] / (self._shares[:, None] * claims).sum(axis=0)
        return shares * np.exp(np.where(shares > 0.0, log_ratio, 0.0))


class Tilts(Ladder):
    """For a sum of exponential waits."""

    def __init__(self, rates: Floats, tail_probability: float) -> None:
        deepest = -NormalDist().inv_cdf(tail_probability)
        depths = np.linspace(0.0, deepest, 1 + math.ceil(deepest / _RUNG))
        theta = np.array([0.0, *(_tilt_at_depth(rates, depth) for depth in depths[1:])])
        super().__init__(
            theta, (1.0 / (rates + theta[:, None])).sum(axis=1), -np.log1p(theta[:, None] / rates).sum(axis=1)
        )

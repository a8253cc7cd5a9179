"""The height of a parcel at T or at t10, over realizations that may carry weights.

A height can be negative, and need not rise with time, so these estimates come from the values by realization.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Array, Floats
from mizzle.ensemble import estimates
from mizzle.ensemble.estimates import FEWEST_BEYOND, FEWEST_EFFECTIVE, Estimate

TIME_OF = {"height": "T", "height_t10": "t10"}


class Heights:
    """A realization that did not finish has no height: it counts in no P(height <= h), however large h is."""

    def __init__(self, columns: dict[str, Array], name: str) -> None:
        times, heights = columns[TIME_OF[name]], columns[name]
        weights, is_finished = columns.get("weight", np.ones(times.size)), np.isfinite(times + heights)
        self._count, self._is_weighted = times.size, bool((weights != 1.0).any())
        self._has_unfinished = bool(weights[~is_finished].any())
        by_time = np.argsort(times[is_finished])
        self._path = times[is_finished][by_time], heights[is_finished][by_time]
        counts = is_finished & (weights > 0.0)
        order = np.argsort(heights[counts])
        self._heights, self._weights = heights[counts][order], weights[counts][order]
        self._running, self._running_squares = (np.append(0.0, np.cumsum(self._weights**n)) for n in (1, 2))

    def _below(self, height: ArrayLike) -> tuple[Floats, Floats]:
        """Sums of w and of w**2 over the heights up to this."""
        index = np.searchsorted(self._heights, height, "right")
        return self._running[index], self._running_squares[index]

    def effective_size(self, below: ArrayLike = math.inf) -> Floats:
        """Kish's, among the realizations up to this height."""
        weight, square = self._below(below)
        return weight**2 / np.where(square > 0.0, square, math.inf)

    def _resolved(self, error: ArrayLike, below: ArrayLike) -> Floats:
        return np.where(self._is_weighted & (self.effective_size(below) < FEWEST_EFFECTIVE), np.nan, error)

    def mean(self) -> Estimate:
        """Over the finished realizations."""
        if not (size := self._heights.size):
            return Estimate(math.nan, math.nan)
        mean = np.average(self._heights, weights=self._weights)
        bessel = size / (size - 1) if size > 1 else math.nan
        error = math.sqrt(bessel * np.sum((self._weights * (self._heights - mean)) ** 2)) / self._running[-1]
        return Estimate(float(mean), float(self._resolved(error, math.inf)))

    def cdf(self, height: ArrayLike) -> Estimate:
        heights = np.asarray(height, float)
        share, error = estimates.share_of(self._count, *self._below(heights))
        is_nan = np.isnan(heights)
        return Estimate(
            np.where(is_nan, np.nan, share)[()], np.where(is_nan, np.nan, self._resolved(error, heights))[()]
        )

    def _inverse(self, probability: Floats) -> Floats:
        """The least height up to which the realizations have this share. Weights need not add up to their number."""
        index = np.searchsorted(self._running[1:], probability * self._count * (1.0 - 1e-12))
        return np.append(self._heights, np.nan if self._has_unfinished else self._heights[-1])[index]

    def quantile(self, probability: ArrayLike) -> Estimate:
        """By the rules of `estimates.quantile`."""
        p = estimates.probabilities(probability)
        if not self._heights.size:
            return Estimate((p * np.nan)[()], (p * np.nan)[()])
        value = np.where(p * self._count < self._weights[0] * (1.0 - 1e-9), np.nan, self._inverse(p))
        error = estimates.share_of(self._count, *self._below(value)).error
        if not self._is_weighted:  # The binomial error holds even where many parcels have come to rest at one height.
            is_resolved = np.minimum(p, 1.0 - p) * self._count >= FEWEST_BEYOND * (1.0 - 1e-9)
            error = np.where(is_resolved, np.sqrt(p * (1.0 - p) / self._count), np.nan)
        error = self._resolved(estimates.carried_over(self._inverse, p, error), value)
        return Estimate(value[()], (error + 0.0 * value)[()])

    def at_time(self, time: Estimate) -> Estimate:
        """Where the parcel is then. The error is half the range of its heights within the time's error."""
        value, error = np.asarray(time.value, float), np.asarray(time.error, float)
        if not self._path[0].size:
            return Estimate((value * np.nan)[()], (value * np.nan)[()])
        nearby = np.interp(value[..., None] + error[..., None] * np.linspace(-1.0, 1.0, 9), *self._path)
        return Estimate(np.interp(value, *self._path)[()], 0.5 * np.ptp(nearby, axis=-1)[()])

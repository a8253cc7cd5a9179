"""Estimates from a tally, each with its standard error."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Floats
from mizzle.ensemble.tally import Tally

MOMENTS = ("mean_T", "sigma_T", "mean_X", "sigma_X", "skew_X", "kurt_X")
FEWEST_EFFECTIVE = 100  # Below this many effective samples, an estimate from weighted ones has no error bar.
# The fewest realizations that support an error bar. Higher moments need more.
FEWEST = {"mean_T": 2, "sigma_T": 10, "mean_X": 10, "sigma_X": 10, "skew_X": 100, "kurt_X": 100}
FEWEST_BEYOND = 5  # On each side of a quantile.


class Estimate(NamedTuple):
    value: Any
    error: Any


def is_weighted(tally: Tally) -> bool:
    return not np.array_equal(*tally.histogram.T)


def _resolved(tally: Tally, error: Any, below: ArrayLike = math.inf) -> Any:
    """The error, or NaN where the weighted realizations with T <= below are worth too few.

    Their scatter then says nothing of the heavy weights that have not been drawn yet.
    """
    if not is_weighted(tally):
        return error
    weight, square = _below(tally, below)
    return np.where((square > 0.0) & (weight**2 >= FEWEST_EFFECTIVE * square), error, np.nan)[()]


def moments(tally: Tally) -> dict[str, Estimate]:
    """Over the finished realizations, with X = ln(T/<T>).

    Each error is sqrt(sum(w**2 f**2)) / sum(w), with f the estimator's influence function, so it holds
    for weighted samples and includes the error of <T> in X. It is NaN where the sample is too small.
    """
    result, size = _moments(tally), effective_size(tally)
    if is_weighted(tally) and size < FEWEST_EFFECTIVE:
        return {name: own._replace(error=math.nan) for name, own in result.items()}
    if tally.shortest < tally.longest and size < 100:  # A small sample rarely shows how heavy its tails are.
        for name in ("sigma_T", "sigma_X"):
            value, error = result[name]
            result[name] = Estimate(value, max(error, value / math.sqrt(2.0 * max(size - 1.0, 1.0))))
    return {name: own if size + 1e-6 >= FEWEST[name] else own._replace(error=math.nan) for name, own in result.items()}


def _moments(tally: Tally) -> dict[str, Estimate]:
    result = dict.fromkeys(MOMENTS, Estimate(math.nan, math.nan))
    instant = tally.weights_outside()[:2]
    weight = tally.powers[0] + instant[0]
    if tally.powers[0] == 0.0:
        return result | ({"mean_T": Estimate(0.0, 0.0)} if tally.instant else {})
    edges, finished = tally.edges(), tally.count - tally.unfinished
    times = np.append(0.5 * (edges[1:] + edges[:-1]), 0.0)
    weights, squares = np.vstack((tally.histogram, instant)).T
    bessel = finished / (finished - 1) if finished > 1 else math.nan

    def estimate(value: float, influence: Floats) -> Estimate:
        return Estimate(float(value), math.sqrt(bessel * (squares[: influence.size] @ influence**2)) / weight)

    mean = tally.total / weight
    spread = times - mean if tally.shortest < tally.longest or tally.instant else np.zeros(times.size)
    sigma = math.sqrt(weights @ spread**2 / weight)
    result["mean_T"] = estimate(mean, spread)
    result["sigma_T"] = estimate(sigma, (spread**2 - sigma**2) / (2.0 * sigma or 1.0))
    if instant[0] > 1e-9 * weight:
        return result
    centre = tally.scale * math.exp(tally.powers[1] / weight)
    _, _, m2, m3, m4 = tally.powers_about(centre) / weight
    x = np.log(times[:-1] / centre)
    result["mean_X"] = estimate(math.log(centre / mean), x - spread[:-1] / mean)
    if tally.shortest == tally.longest or m2 <= 0.0:
        return result | {"sigma_X": Estimate(0.0, 0.0 * bessel)}
    f2, f3, f4 = x**2 - m2, x**3 - m3 - 3.0 * m2 * x, x**4 - m4 - 4.0 * m3 * x
    result["sigma_X"] = estimate(math.sqrt(m2), f2 / (2.0 * math.sqrt(m2)))
    result["skew_X"] = estimate(m3 / m2**1.5, f3 / m2**1.5 - 1.5 * m3 * f2 / m2**2.5)
    result["kurt_X"] = estimate(m4 / m2**2 - 3.0, f4 / m2**2 - 2.0 * m4 * f2 / m2**3)
    if m2 < 1e-5:  # Narrower than a few bins, which then tell nothing: the errors are those of a normal sample.
        size, width = max(effective_size(tally) - 1.0, 1.0), math.sqrt(m2)
        errors = {
            "mean_T": mean * width,
            "mean_X": m2 / 2**0.5,
            "sigma_X": width / 2**0.5,
            "skew_X": 6**0.5,
            "kurt_X": 24**0.5,
        }
        result |= {name: Estimate(result[name].value, error / math.sqrt(size)) for name, error in errors.items()}
        result["sigma_T"] = Estimate(mean * width, mean * result["sigma_X"].error)
    return result


def _below(tally: Tally, t: ArrayLike) -> tuple[Any, Any]:
    """Sums of w and of w**2 over T <= t."""
    running = tally.weights_outside()[:2] + np.vstack(([0.0, 0.0], np.cumsum(tally.histogram, axis=0)))
    times = np.asarray(t, float)
    first, second = (np.interp(times, tally.edges(), column) * (times >= 0.0) for column in running.T)
    return first, second


def share_of(count: int, weight: Any, square: Any) -> Estimate:
    """A probability, from the sums of w and of w**2 over some of `count` realizations."""
    share = weight / count
    return Estimate(share, np.sqrt(np.maximum(square / count - share**2, 0.0) / max(count - 1, 1)))


def cdf(tally: Tally, t: ArrayLike) -> Estimate:
    """P(T <= t), among all realizations: an unfinished one counts as later than any t."""
    share = share_of(tally.count, *_below(tally, t))
    return Estimate(share.value, _resolved(tally, share.error, t))


def pdf(tally: Tally, edges: Floats) -> Estimate:
    """The mean of P(T) in each bin."""
    share = share_of(tally.count, *(np.diff(sums) for sums in _below(tally, edges)))
    return Estimate(share.value / np.diff(edges), _resolved(tally, share.error, edges[1:]) / np.diff(edges))


def _inverse(tally: Tally, probability: Floats) -> Floats:
    running = (tally.weights_outside()[0] + np.append(0.0, np.cumsum(tally.histogram[:, 0]))) / tally.count
    edges = np.nan_to_num(tally.edges())
    upper = np.minimum(np.searchsorted(running, probability), running.size - 1)
    lower = np.maximum(upper - 1, 0)
    rise = running[upper] - running[lower]
    inside = np.minimum((probability - running[lower]) / np.where(rise > 0.0, rise, 1.0), 1.0)
    time = np.where(upper == 0, 0.0, edges[lower] + inside * (edges[upper] - edges[lower]))
    return np.where((probability > running[-1]) & (tally.unfinished > 0), np.nan, time)


def probabilities(given: ArrayLike) -> Floats:
    p = np.asarray(given, float)
    if not ((p > 0.0) & (p < 1.0)).all():
        raise ValueError("a probability must lie strictly between 0 and 1")
    return p


def carried_over(inverse: Callable[[Floats], Floats], p: Floats, error: Floats) -> Floats:
    """The error of a quantile: that of P, times the slope of the quantile function across two errors each way."""
    low, high = np.maximum(p - 2.0 * error, 0.25 * p), np.minimum(p + 2.0 * error, 0.75 + 0.25 * p)
    return error * ((inverse(high) - inverse(low)) / np.where(high > low, high - low, 1.0))


def quantile(tally: Tally, probability: ArrayLike) -> Estimate:
    """NaN where the sample does not reach: below its first realization, or among the unfinished."""
    p = probabilities(probability)
    first = tally.histogram[0] if len(tally.histogram) else (1.0, 1.0)
    first_weight = 0.0 if tally.instant else first[1] / max(first[0], 1e-300)
    value = np.where(p * tally.count < first_weight * (1.0 - 1e-9), np.nan, _inverse(tally, p))
    error = share_of(tally.count, *_below(tally, np.nan_to_num(value))).error
    error = carried_over(partial(_inverse, tally), p, error)
    if is_weighted(tally):
        error = _resolved(tally, error, np.nan_to_num(value))
    else:
        error = np.where(np.minimum(p, 1.0 - p) * tally.count < FEWEST_BEYOND * (1.0 - 1e-9), np.nan, error)
    error = np.maximum(error, _error_of_bins(tally, np.nan_to_num(value)))
    at_start = share_of(tally.count, *tally.weights_outside()[:2])  # The chance that T = 0.
    error = np.where(p < at_start.value - 3.0 * at_start.error, 0.0, error)
    return Estimate(value[()], (error + 0.0 * value)[()])


def _error_of_bins(tally: Tally, t: Floats) -> Floats:
    """Half the width of the histogram's bin, where that holds a tenth of all: the times in it may all be the same."""
    if not len(tally.histogram):
        return np.zeros_like(t)
    edges = tally.edges()
    own = np.clip(np.searchsorted(edges, t) - 1, 0, edges.size - 2)
    return np.where(tally.histogram[own, 0] > 0.1 * tally.count, 0.5 * np.diff(edges)[own], 0.0)


def effective_size(tally: Tally, below: float = math.inf) -> float:
    """Kish's effective number of realizations, (sum w)**2 / sum w**2, among those with T <= below."""
    weight, square = _below(tally, below)
    return float(weight**2 / square) if square > 0.0 else 0.0

"""The exact distribution of a sum of independent exponential waits, and of mixtures of such sums.

The Laplace transform L(s) = prod(rate / (rate + s)) is inverted along the path of steepest descent
through its saddle point. The integrand does not oscillate there, so nothing cancels, and a probability
of 1e-300 is as accurate (about 1e-10 of itself) as one of a half.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Floats

_PATH_STEP, _PATH_NODES = 0.25, 30
_DIRECT_LIMIT = 600  # Longer arrays are interpolated, in the logarithms, between exact values.
_LOG_EXPONENTIAL_CUMULANTS = (-np.euler_gamma, math.pi**2 / 6, -2.4041138063191885, math.pi**4 / 15)


class Moments(NamedTuple):
    """Of T, and of X = ln(T/<T>). The kurtosis is the excess."""

    mean_T: float
    sigma_T: float
    mean_X: float
    sigma_X: float
    skew_X: float
    kurt_X: float


def _saddle(gaps: Floats, t: Floats, ceiling: float) -> Floats:
    """The x in (0, ceiling) at which sum(1 / (x + gaps)) = t; the sum falls as x rises."""
    low, high = np.log(np.minimum(1e-3 / t, 1e-9 * ceiling)), np.log(np.minimum(ceiling, gaps.size / t))
    for _ in range(56):
        middle = 0.5 * (low + high)
        rising = (1.0 / (np.exp(middle)[:, None] + gaps)).sum(axis=1) > t
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.exp(0.5 * (low + high))


def _log_inverse(rates: Floats, t: Floats, kind: str) -> Floats:
    """ln of the inverse transform of L(s) for 'pdf', of L(s)/s for 'cdf', and of -L(s)/s for 'sf'."""
    poles = rates if kind == "pdf" else np.append(rates, 0.0)
    origin = 0.0 if kind == "cdf" else -rates.min()
    x = _saddle(poles + origin, t, rates.min() if kind == "sf" else math.inf)
    distance = x[:, None] + (poles + origin)
    log_peak = (x + origin) * t + np.log(rates).sum() - np.log(np.abs(distance)).sum(axis=1)
    scale = np.abs(distance).min(axis=1)
    inverse, time = scale[:, None] / distance, t * scale
    # Follow z(u), on which the exponent has fallen by u**2 / 2, and integrate Im z'(u) exp(-u**2 / 2).
    z, slope = np.zeros(t.size, complex), 1j / np.sqrt((inverse**2).sum(axis=1))
    total = 0.5 * slope.imag
    for u in _PATH_STEP * np.arange(1, _PATH_NODES):
        z = z + _PATH_STEP * slope
        for _ in range(20):
            factor = 1.0 + z[:, None] * inverse
            derivative = time - (inverse / factor).sum(axis=1)
            # The residual is small, so one logarithm of the whole product is on the right branch.
            change = -np.log(factor.prod(axis=1) * np.exp(-z * time - 0.5 * u * u)) / derivative
            z = z - change
            if (np.abs(change) <= 1e-7 * np.abs(z)).all():
                break
        slope = -u / (time - (inverse / (1.0 + z[:, None] * inverse)).sum(axis=1))
        total += slope.imag * math.exp(-0.5 * u * u)
    return log_peak + np.log(total * scale * _PATH_STEP / math.pi)


class GrowthTime:
    """The distribution of T, given the rate (1/s) of each collision.

    With rates[c, k] it is a mixture, in which kind of column c has the probability weights[c].
    """

    def __init__(self, rates: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.rates = np.atleast_2d(np.asarray(rates, float))
        if not (self.rates.size and np.isfinite(self.rates).all() and (self.rates > 0.0).all()):
            raise ValueError("every rate must be positive and finite")
        share = np.ones(len(self.rates)) if weights is None else np.asarray(weights, float)
        self.weights = share / share.sum()
        self.mean = float(self.weights @ (1.0 / self.rates).sum(axis=1))

    def _log(self, t: Floats, kind: str) -> Floats:
        pieces = np.array_split(t, 1 + t.size * self.rates.shape[1] // 100_000)
        logs = [
            np.concatenate([_log_inverse(rates, piece, kind) for piece in pieces if piece.size]) for rates in self.rates
        ]
        return np.logaddexp.reduce(np.log(self.weights)[:, None] + logs, axis=0)

    def _evaluate(self, t: ArrayLike, kind: str, at_zero: float, at_infinity: float) -> Any:
        times = np.asarray(t, float)
        result = np.where(np.isnan(times), np.nan, np.where(times > self.mean, at_infinity, at_zero))
        inside = (times > 1e-290 * self.mean) & (times < 1e6 * self.mean)
        if inside.any():
            unique, where = np.unique(times[inside], return_inverse=True)
            log_t = np.log(unique)
            nodes = 8 + int((log_t[-1] - log_t[0]) * 16 / min(self.moments.sigma_X, 0.25))
            if unique.size > max(_DIRECT_LIMIT, nodes):
                from scipy.interpolate import make_interp_spline

                knots = np.linspace(log_t[0], log_t[-1], nodes)
                logs = make_interp_spline(knots, self._log(np.exp(knots), kind), k=7)(log_t)
            else:
                logs = self._log(unique, kind)
            result[inside] = np.exp(logs if kind == "pdf" else np.minimum(logs, 0.0))[where]
        return result[()]

    def pdf(self, t: ArrayLike) -> Any:
        return self._evaluate(t, "pdf", 0.0, 0.0)

    def cdf(self, t: ArrayLike) -> Any:
        """P(T < t)."""
        return self._evaluate(t, "cdf", 0.0, 1.0)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t), accurate however small."""
        times = np.asarray(t, float)
        early = times < self.mean
        late = self._evaluate(np.where(early, 0.0, times), "sf", 1.0, 0.0)
        return late - self.cdf(np.where(early, times, 0.0))

    def quantile(self, probability: ArrayLike) -> Any:
        """The t with P(T < t) = probability, in seconds."""
        p = np.asarray(probability, float)
        if not ((p > 0.0) & (p < 1.0)).all():
            raise ValueError("a probability must lie strictly between 0 and 1")
        result = np.empty(p.shape)
        for kind, sign, side, target in (("cdf", 1.0, p <= 0.5, p), ("sf", -1.0, p > 0.5, 1.0 - p)):
            if side.any():
                result[side] = self._solve(np.log(target[side]), kind, sign)
        return result[()]

    def _solve(self, log_target: Floats, kind: str, sign: float) -> Floats:
        """Newton's method on ln P against ln t, kept inside a shrinking bracket."""
        guess = self.moments.mean_X - sign * self.moments.sigma_X * np.sqrt(-log_target - math.log(2.0))
        log_t = math.log(self.mean) + np.minimum(guess, 5.0)
        low, high = np.full(log_t.size, math.log(self.mean) - 660.0), np.full(log_t.size, math.log(self.mean) + 12.0)
        for _ in range(100):
            log_p = self._log(np.exp(log_t), kind)
            step = (
                sign * (log_target - log_p) * np.exp(np.minimum(log_p - self._log(np.exp(log_t), "pdf") - log_t, 50.0))
            )
            if (np.abs(step) < 1e-6).all():
                return np.exp(log_t + step)
            low, high = np.where(step > 0, log_t, low), np.where(step < 0, log_t, high)
            log_t = np.where((log_t + step >= low) & (log_t + step <= high), log_t + step, 0.5 * (low + high))
        raise ArithmeticError("the quantile did not converge")

    @cached_property
    def moments(self) -> Moments:
        """If G is a unit exponential, G/T has survival function L(s): its log has the cumulants of ln G - ln T."""
        y = np.arange(-45.0, 45.0 + np.log(self.rates.max() * self.mean), 0.2)
        density = np.zeros(y.size)
        for weight, rates in zip(self.weights, self.rates, strict=True):
            for n, s in enumerate(np.exp(y) / self.mean):
                density[n] += 0.2 * weight * np.exp(-np.log1p(s / rates).sum()) * (s / (s + rates)).sum()
        mean = float(density @ y)
        m2, m3, m4 = (float(density @ (y - mean) ** n) for n in (2, 3, 4))
        g1, g2, g3, g4 = _LOG_EXPONENTIAL_CUMULANTS
        variance = m2 - g2
        square = self.weights @ ((1.0 / self.rates).sum(axis=1) ** 2 + (self.rates**-2.0).sum(axis=1))
        skew, kurtosis = (g3 - m3) / variance**1.5, (m4 - 3 * m2 * m2 - g4) / variance**2
        return Moments(self.mean, math.sqrt(square - self.mean**2), g1 - mean, math.sqrt(variance), skew, kurtosis)

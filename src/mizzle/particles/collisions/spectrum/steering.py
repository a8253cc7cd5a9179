"""Where a tilt puts its added collisions, learnt from the collisions of weighted pilot paths.

The pair of bins a >= b, whose droplets would merge in bin c, is favoured by G = exp(A[a] + B[b] + C[c]). A collision's
sampled rate over its true one is 1 + theta (bound / rate) G / (the sum of G times the bound over all pairs). The three
curves maximise the mean logarithm of that, less a penalty on their bending.
"""

import math
from functools import cache

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.primitives import scratch
from mizzle.particles.collisions.spectrum.bounds import Bins
from mizzle.particles.collisions.spectrum.loop import WATCH_HEAD

_STIFFNESS, _PULL = 30.0, 1e-4
# The search magnifies a processor's rounding a million times, and each round of learning would magnify that again.
# So the curves are rounded to this step, which every processor then agrees on.
_STEP = 1 / 64


@cache
def _bins_of(size: int) -> tuple[Ints, Ints, Ints]:
    a, b = np.indices((size, size))
    large, small = np.maximum(a, b), np.minimum(a, b)
    return large, small, np.minimum(large + (large - small < 3) + (large - small < 7), size - 1)  # 8 bins an octave.


def factors(curves: Floats | None, size: int) -> Floats:
    if curves is None:
        return np.ones((size, size))
    exponents = np.sum([curve[own] for curve, own in zip(curves, _bins_of(size), strict=True)], axis=0)
    return np.exp(exponents.clip(-200.0, 200.0))


@kernel
def _likelihood(rows: Floats, theta: float, favoured: Floats, bound: Floats, slope: Floats) -> float:
    """With its slope by ln G, on the lower triangle."""
    size, value, filled = bound.shape[0], 0.0, scratch()
    for row in rows:
        counts, densest, used = row[WATCH_HEAD:], row[WATCH_HEAD + size :], 0
        for n in range(size):
            filled[used], used = n, used + (counts[n] > 0.0)
        a, b, total, share = int(row[1]), int(row[2]), 0.0, 0.0
        for turn in range(2):
            for m in range(used):
                i = int(filled[m])
                for n in range(m + 1):
                    j = int(filled[n])
                    pairs = counts[i] * (counts[j] if n < m else 0.5 * (counts[i] - 1.0))
                    rate = pairs * bound[i, j] * max(densest[i], densest[j]) * favoured[i, j]
                    if turn:
                        slope[i, j] -= share * rate / total
                    else:
                        total += rate
            if not turn:
                gain = theta * row[3] * favoured[a, b] / total
                value, share = value + row[0] * math.log1p(gain), row[0] * gain / (1.0 + gain)
        slope[a, b] += share
    return value


def learn(bins: Bins, paths: list[tuple[float, Array]], theta: float, curves: Floats | None) -> Floats | None:
    from scipy.optimize import minimize

    size, rows = len(bins.bound), np.concatenate([own for _, own in paths])
    rows[:, 0] *= np.repeat([weight for weight, _ in paths], [len(own) for _, own in paths])
    evidence = 1.0 / sum(weight**2 for weight, _ in paths)  # Independent paths.

    def cost(flat: Floats) -> tuple[float, Floats]:
        own, slope = flat.reshape(3, size), np.zeros((size, size))
        value = evidence * _likelihood(rows, theta, factors(own, size), bins.bound, slope)
        gradient = evidence * np.array([np.bincount(at.ravel(), slope.ravel(), size) for at in _bins_of(size)])
        bend = np.diff(own, 2)
        gradient -= _STIFFNESS * np.diff(np.pad(bend, ((0, 0), (2, 2))), 2) + _PULL * own
        return 0.5 * (_STIFFNESS * (bend**2).sum() + _PULL * (own**2).sum()) - value, -gradient.ravel()

    if not rows.size:
        return curves
    start = np.zeros(3 * size) if curves is None else curves.ravel()
    best = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x
    return _STEP * np.round(best / _STEP).reshape(3, size)

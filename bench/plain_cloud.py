"""The baseline for real clouds: thinning over size classes as one would first write it, in numba."""

import time
from pathlib import Path
from types import FunctionType

import numba
import numpy as np

from mizzle import physics
from mizzle.compiled import Floats
from mizzle.physics import fall
from mizzle.physics.parameters import read_efficiencies

TABLE = read_efficiencies(Path(physics.__file__).with_name("hall1980.csv"))
ROWS, RATIOS, EFFICIENCY = TABLE[1:, 0].copy(), TABLE[0, 1:].copy(), TABLE[1:, 1:].copy()
AIR = fall.Medium(fall.BEARD, 1e3, 1.225, 1.484e-5, 9.81)
EDGES = 1e-6 * 2.0 ** (np.arange(81) / 6)
# Beard's formula as the solver has it, less the call to a user's own.
speed = numba.njit(FunctionType(fall.beard_speed.__code__, vars(fall) | {"call": numba.njit(lambda f, r, rho: 0.0)}))


@numba.njit
def efficiency(a: float, b: float) -> float:
    large, ratio = min(max(a, b, ROWS[0]), ROWS[-1]), max(min(a, b) / max(a, b), RATIOS[0])
    i, j = max(1, np.searchsorted(ROWS, large)), max(1, np.searchsorted(RATIOS, ratio))
    x, y = (ROWS[i] - large) / (ROWS[i] - ROWS[i - 1]), (RATIOS[j] - ratio) / (RATIOS[j] - RATIOS[j - 1])
    below = y * EFFICIENCY[i - 1, j - 1] + (1 - y) * EFFICIENCY[i - 1, j]
    return x * below + (1 - x) * (y * EFFICIENCY[i, j - 1] + (1 - y) * EFFICIENCY[i, j])


@numba.njit
def rate(a: float, b: float) -> float:
    return np.pi * (a + b) ** 2 * abs(speed(AIR, a, 1.225) - speed(AIR, b, 1.225)) * efficiency(a, b)


@numba.njit
def class_of(radius: float) -> int:
    return min(max(int(6 * np.log2(radius / 1e-6)), 0), 79)


@numba.njit
def pick(weights: Floats, others: Floats, target: float) -> int:
    for n in range(79):
        target -= weights[n] * others[n]
        if target < 0.0:
            return n
    return 79


@numba.njit(fastmath=True)
def collisions_to_rain(rng: np.random.Generator, count: int, mean: float, ceiling: Floats, store: Floats) -> int:
    filled, water, rain, done, clock = np.zeros(80), 0.0, 0.0, 0, 0.0
    for _ in range(count):
        radius = mean * np.cbrt(rng.standard_exponential())
        own = class_of(radius)
        store[own, int(filled[own])], water = radius, water + radius**3
        filled[own] += 1
    reach = ceiling @ filled
    while rain < 0.1 * water:
        total = np.dot(reach, filled)
        clock += rng.standard_exponential() / total
        p = pick(reach, filled, rng.random() * total)
        q = pick(ceiling[p], filled, rng.random() * reach[p])
        i, j = int(rng.random() * filled[p]), int(rng.random() * filled[q])
        if (
            (p, i) == (q, j)
            or not filled[p] * filled[q]
            or rng.random() * ceiling[p, q] > rate(store[p, i], store[q, j])
        ):
            continue
        merged = 0.0
        for own, at in ((p, i), (q, j)) if i > j else ((q, j), (p, i)):
            merged, rain = merged + store[own, at] ** 3, rain - store[own, at] ** 3 * (store[own, at] > 40e-6)
            filled[own] -= 1
            store[own, at] = store[own, int(filled[own])]
        own = class_of(np.cbrt(merged))
        store[own, int(filled[own])], rain, done = np.cbrt(merged), rain + merged * (merged > 40e-6**3), done + 1
        filled[own] += 1
        for n in range(80):
            reach[n] += ceiling[own, n] - ceiling[p, n] - ceiling[q, n]
    return done


def cost(count: int, radius: float = 15e-6) -> float:
    """Seconds for a collision, at any density: that only sets the unit of time."""
    points = np.geomspace(EDGES[0], EDGES[-1], 80 * 6 + 1)
    rates = np.array([[rate(a, b) for a in points] for b in points])
    ceiling = 1.05 * np.lib.stride_tricks.sliding_window_view(rates, (7, 7))[::6, ::6].max(axis=(2, 3))
    rng, store, costs = np.random.default_rng(1), np.empty((80, count)), []
    for _ in range(4):  # The first compiles.
        begun = time.perf_counter()
        done = sum(collisions_to_rain(rng, count, radius, ceiling, store) for _ in range(1 + 2_000_000 // count))
        costs.append((time.perf_counter() - begun) / done)
    return min(costs)

"""Approach II: the lucky droplet falls through real, randomly placed droplets."""

import math

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel
from mizzle.compiled.primitives import scratch

_BATCH = 64  # Droplets placed at a time, top down.


@inline
def place(source: random.Stream, number: int) -> tuple[float, float, float]:
    """Droplet `number` from the top: its gap below the one before, in mean gaps, and x and y in box widths."""
    a, b = random.words(source, number)
    x = (np.float64(np.int32(b >> np.uint64(32))) + 0.5) * 2.0**-32
    y = (np.float64(np.int32(b & np.uint64(0xFFFFFFFF))) + 0.5) * 2.0**-32
    return random.exponential(a), x, y


@kernel
def search(
    seed: int,
    first: int,
    reach: Floats,
    speed: Floats,
    mean_gap: Floats,
    kind: Ints,
    height: float,
    total: Floats,
    record: Floats,
) -> None:
    """total[i] becomes T of realization first + i, or NaN if it reaches the floor.

    Before collision k the droplet takes what lies within sqrt(reach[k]) box widths of its axis, and closes in
    at speed[k]. Depths are measured in the falling background.
    """
    gaps, distances = scratch(), scratch()
    for i in range(total.size):
        source = random.stream(seed, random.SEARCH, first + i, 0, 0)
        gap_unit = mean_gap[kind[i]]
        depth = last_depth = time = 0.0
        k = placed = 0
        while k < reach.size and depth <= height:
            for n in range(_BATCH):
                gap, x, y = place(source, placed + n)
                gaps[n], distances[n] = gap * gap_unit, x * x + y * y
            placed += _BATCH
            for n in range(_BATCH):
                depth += gaps[n]
                if distances[n] <= reach[k] and depth <= height:
                    wait = (depth - last_depth) / speed[k]
                    if record.size:
                        record[k, i] = wait
                    time, last_depth, k = time + wait, depth, k + 1
                    if k == reach.size:
                        break
        total[i] = time if k == reach.size else math.nan

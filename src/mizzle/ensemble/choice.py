"""A random choice for each realization, such as its kind of column."""

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, kernel


@kernel
def _choose(seed: int, purpose: int, first: int, thresholds: Floats, chosen: Ints) -> None:
    for i in range(chosen.size):
        chance = random.uniform(random.words(random.stream(seed, purpose, first + i, 0, 0), 0)[0])
        for threshold in thresholds:
            chosen[i] += chance > threshold


def choose(seed: int, purpose: int, first: int, count: int, weights: Floats) -> Ints:
    """At random and not in turn, so that realizations are independent and plain error bars hold."""
    chosen = np.zeros(count, np.int64)
    if weights.size > 1:
        _choose(seed, purpose, first, np.cumsum(weights[:-1]) / weights.sum(), chosen)
    return chosen

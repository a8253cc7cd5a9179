"""The master equation of a few equal droplets in one well-mixed cell, solved directly."""

from collections import Counter
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import expm_multiply

from mizzle.compiled import Floats

State = tuple[int, ...]


def solve(droplets: int, pair_rate: Callable[[int, int], float], t: float) -> tuple[list[State], Floats]:
    """Every partition of the mass into droplets (ascending), and its probability at time t.

    pair_rate(a, b) is the collision rate (1/s) of one droplet of a initial masses with one of b.
    """
    states = [(1,) * droplets]
    index = {states[0]: 0}
    rows, columns, rates = [], [], []
    for source, state in enumerate(states):  # The list grows as new states are reached.
        counts = Counter(state)
        for a, b in combinations_with_replacement(sorted(counts), 2):
            pairs = counts[a] * (counts[a] - 1) // 2 if a == b else counts[a] * counts[b]
            if pairs:
                after = tuple(sorted((counts - Counter((a, b)) + Counter((a + b,))).elements()))
                if after not in index:
                    index[after] = len(states)
                    states.append(after)
                rate = pairs * pair_rate(a, b)
                rows += [index[after], source]
                columns += [source, source]
                rates += [rate, -rate]
    generator = coo_array((rates, (rows, columns)), shape=(len(states),) * 2).tocsr()
    return states, expm_multiply(generator * t, np.eye(1, len(states))[0])

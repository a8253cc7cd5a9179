"""What is made of the recorded waits: growth histories, and the sums behind the time series."""

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.compiled.lanes import lane_count, lane_sum, load, spread, store, where
from mizzle.compiled.primitives import fma, larger, scratch
from mizzle.ensemble.tally import add_log_powers
from mizzle.special.jumps import SKIPPED

WEIGHT, WAIT, TIME, LOG_TIME = range(4)  # Columns of the sums; the powers of ln T are the last four.
SUM_COLUMNS = 7


@kernel
def add_sums(record: Floats, weights: Floats, sums: Floats) -> None:
    """sums[k] is over the realizations after k collisions, with the wait for the next."""
    times, positive, counted = scratch(), scratch(), scratch()
    for i in range(weights.size):
        times[i] = 0.0
    for k in range(record.shape[0] - 1):
        waits = record[k]
        weight = wait = time = spread(0.0)
        for i in range(0, weights.size, lane_count(weights)):
            own = load(waits, i)
            w, own = where(own == own, load(weights, i), 0.0), where(own > 0.0, own, 0.0)  # NaN: it reached the floor.
            so_far = load(times, i) + own
            store(times, i, so_far)
            store(positive, i, larger(so_far, 1e-300))
            store(counted, i, w)
            weight, wait, time = weight + w, fma(w, own, wait), fma(w, so_far, time)
        sums[k, WAIT] += lane_sum(wait)
        sums[k + 1, WEIGHT] += lane_sum(weight)
        sums[k + 1, TIME] += lane_sum(time)
        add_log_powers(positive, counted, weights.size, sums[k + 1, LOG_TIME:])


def histories(record: Floats, first: int, first_mass: float, r1: float) -> Floats:
    """Rows of realization, time, radius and jump, for each column of `record`.

    Its last row holds the final mass above the first, where a jump has passed the goal.
    """
    waits, count = record[:-1].T, record.shape[1]
    times = np.column_stack((np.zeros(count), np.cumsum(np.maximum(waits, 0.0), axis=1)))
    gained = np.tile(np.arange(len(record), dtype=float), (count, 1))
    gained[:, -1] = np.fmax(gained[:, -1], record[-1])
    visited = np.isfinite(times) & np.column_stack((waits != SKIPPED, np.ones(count, bool)))
    number, gained = np.nonzero(visited)[0], gained[visited]
    return np.column_stack(
        (first + number, times[visited], r1 * np.cbrt(first_mass + gained), np.diff(gained, prepend=0) > 1)
    )

"""What is made of the recorded waits: growth histories, and the sums behind the time series."""

import numpy as np

from mizzle.compiled import Floats, kernel, summing
from mizzle.compiled.primitives import larger
from mizzle.compiled.vector_math import log
from mizzle.special.jumps import SKIPPED

WEIGHT, WAIT, TIME, LOG_TIME = range(4)  # Columns of the sums; the powers of ln T are the last four.
SUM_COLUMNS = 7


@summing
def _add_collision(waits: Floats, weights: Floats, times: Floats, before: Floats, after: Floats) -> None:
    weight = wait = time = s1 = s2 = s3 = s4 = 0.0
    for i in range(times.size):
        happened = waits[i] == waits[i]  # NaN once the droplet has reached the floor
        w, own = (weights[i], larger(waits[i], 0.0)) if happened else (0.0, 0.0)
        times[i] += own
        y = log(larger(times[i], 1e-300))
        weight += w
        wait += w * own
        time += w * times[i]
        s1 += w * y
        s2 += w * y * y
        s3 += w * y * y * y
        s4 += w * y * y * y * y
    before[WAIT] += wait
    after[WEIGHT] += weight
    after[TIME] += time
    for power, total in enumerate((s1, s2, s3, s4)):
        after[LOG_TIME + power] += total


@kernel
def add_sums(record: Floats, weights: Floats, times: Floats, sums: Floats) -> None:
    """sums[k] is over the realizations after k collisions, with the wait for the next. `times` starts as zeros."""
    for k in range(record.shape[0] - 1):
        _add_collision(record[k], weights, times, sums[k], sums[k + 1])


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

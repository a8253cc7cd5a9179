"""Approaches I and III: sums of independent waits, for many realizations side by side."""

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, as_index, inline, kernel
from mizzle.compiled.primitives import fma
from mizzle.compiled.vector_math import log_of_fraction

LANES = 512  # Realizations drawn together; blocks start at multiples of it.
# A wait this far below the longest may be drawn from 21 bits, which reach 15.2 means. That changes no
# probability of T by more than exp(-15.2 * (1 - 1/3)) = 4e-5 of itself, however far out in the tail.
SHORT_WAIT_RATIO = 1.0 / 3.0
_FLUSH = 48  # Short waits summed in single precision before they join the double-precision total.


@inline
def _fill_exponentials(seed: int, first: int, collision: int, out: Floats) -> None:
    source = random.stream(seed, random.WAIT, first // 2, collision, 0)
    for pair in range(LANES // 2):
        a, b = random.neighbour_words(source, pair)
        out[pair], out[pair + LANES // 2] = random.exponential(a), random.exponential(b)


@inline
def _three_logs(a: int, b: int) -> tuple[float, float, float]:
    """ln of three uniforms, each the midpoint of a 21-bit interval, cut from two 32-bit words."""
    return (
        log_of_fraction((a >> 10) | 1, 22),
        log_of_fraction((b >> 10) | 1, 22),
        log_of_fraction((a & 0x7FF) << 11 | (b & 0x7FF) | 1, 22),
    )


@kernel
def sum_waits(
    seed: int, first: int, mean: Floats, short: Ints, total: Floats, record: Floats, work: tuple[Array, ...]
) -> None:
    """Approach I: total[i] becomes T of realization first + i, a sum of exponential waits.

    `short` lists, in threes, the waits to draw in single precision; it is ascending. If `record` is not
    empty, record[k, i] becomes the k-th wait. `work` comes from `workspace`.
    """
    draws, wide_a, wide_b, narrow_a, narrow_b, partial = work
    unit = 0.0
    for k in range(mean.size):
        unit = max(unit, mean[k])
    for base in range(0, total.size, LANES):
        sums = total[base : base + LANES]
        next_short = 0
        for k in range(mean.size):
            if next_short < short.size and short[next_short] == k:
                next_short += 1
                continue
            _fill_exponentials(seed, first + base, k, draws)
            scale = mean[k]
            for lane in range(LANES):
                sums[lane] += scale * draws[lane]
            if record.size:
                row = record[k, base:]
                for lane in range(LANES):
                    row[lane] = scale * draws[lane]
        for at in range(0, short.size, 3):
            source = random.stream(seed, random.SHORT_WAIT, (first + base) // 2, short[at], 0)
            for pair in range(LANES // 2):
                wide_a[pair], wide_b[pair] = random.neighbour_words(source, pair)
            m0 = np.float32(-mean[short[at]] / unit)
            m1 = np.float32(-mean[short[at + 1]] / unit)
            m2 = np.float32(-mean[short[at + 2]] / unit)
            for lane in range(LANES):
                l0, l1, l2 = _three_logs(as_index(narrow_a[lane]), as_index(narrow_b[lane]))
                partial[lane] += fma(m0, l0, fma(m1, l1, m2 * l2))
            if record.size:
                r0, r1, r2 = record[short[at], base:], record[short[at + 1], base:], record[short[at + 2], base:]
                for lane in range(LANES):
                    l0, l1, l2 = _three_logs(as_index(narrow_a[lane]), as_index(narrow_b[lane]))
                    r0[lane], r1[lane], r2[lane] = unit * (m0 * l0), unit * (m1 * l1), unit * (m2 * l2)
            if (at + 3) % _FLUSH == 0 or at + 3 == short.size:
                for lane in range(LANES):
                    sums[lane] += unit * partial[lane]
                    partial[lane] = 0.0


def short_waits(mean: Floats) -> Ints:
    short = np.flatnonzero(mean <= SHORT_WAIT_RATIO * mean.max())
    return short[short.size % 3 :]


def workspace() -> tuple[Array, ...]:
    wide_a, wide_b = np.empty(LANES // 2, np.uint64), np.empty(LANES // 2, np.uint64)
    narrow = wide_a.view(np.uint32), wide_b.view(np.uint32)
    return np.empty(LANES), wide_a, wide_b, *narrow, np.zeros(LANES, np.float32)


@kernel
def sum_waits_by_kind(
    seed: int, first: int, rates: Floats, kind: Ints, step: float, total: Floats, record: Floats, draws: Floats
) -> None:
    """Like `sum_waits`, in double precision, with rates[k, kind[i]] for realization first + i.

    With a `step` this is approach III: `rates` holds -ln(1 - p) for the probability p of a collision in one
    step, and the geometric draw floor(E / rate) + 1 skips the steps in which nothing happens.
    """
    for base in range(0, total.size, LANES):
        sums, kinds = total[base : base + LANES], kind[base : base + LANES]
        for k in range(rates.shape[0]):
            _fill_exponentials(seed, first + base, k, draws)
            rate = rates[k]
            for lane in range(LANES):
                wait = draws[lane] / rate[np.uint64(kinds[lane])]
                draws[lane] = (np.floor(wait) + 1.0) * step if step > 0.0 else wait
            for lane in range(LANES):
                sums[lane] += draws[lane]
            if record.size:
                row = record[k, base:]
                for lane in range(LANES):
                    row[lane] = draws[lane]

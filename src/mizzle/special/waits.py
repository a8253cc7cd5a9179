"""Approaches I and III: sums of independent waits, for many realizations side by side."""

from typing import Any

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, inline, kernel, routine
from mizzle.compiled.lanes import Lanes, halves, lane_count, length, load, store, wide_numbers
from mizzle.compiled.primitives import bits_float, float_bits, floor, fma, scratch, single_scratch
from mizzle.compiled.vector_math import LOG_UNIT, scaled_log, take_logs

LANES = 512  # Realizations drawn together; blocks start at multiples of it.
# A wait this far below the longest may be drawn from 21 bits, which reach 15.2 means. That changes no
# probability of T by more than exp(-15.2 * (1 - 1/3)) = 4e-5 of itself, however far out in the tail.
SHORT_WAIT_RATIO = 1.0 / 3.0
_FLUSH = 48  # Short waits summed in single precision before they join the double-precision total.


@routine
def _fill_logs(seed: int, first: int, collision: int, out: Floats) -> None:
    """ln of a uniform for each realization: minus a unit exponential."""
    source = random.stream(seed, random.WAIT, first // 2, collision, 0)
    for pair in range(0, LANES // 2, length(wide_numbers())):
        a, b = random.neighbour_words(source, wide_numbers() + pair)
        store(out, pair, random.uniform(a))
        store(out, pair + LANES // 2, random.uniform(b))
    take_logs(out, LANES)


@inline
def three_numerators(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Over 2**22 they are three uniforms, each the midpoint of a 21-bit interval, cut from two 32-bit words."""
    return (a >> 10) | 1, (b >> 10) | 1, (a & 0x7FF) << 11 | (b & 0x7FF) | 1


@routine
def _add_three(source: random.Stream, weights: tuple[Any, Any, Any], sums: Array, logs: Array) -> None:
    """Add three weighted logarithms to each sum, and keep them in `logs` unless that is empty."""
    numerators, pairs = single_scratch(), wide_numbers()
    for lane in range(0, LANES, 2 * length(pairs)):
        a, b = random.neighbour_words(source, pairs + lane // 2)
        first, second, third = three_numerators(halves(a), halves(b))
        store(numerators, lane, bits_float(first))
        store(numerators, lane + LANES, bits_float(second))
        store(numerators, lane + 2 * LANES, bits_float(third))
    # One logarithm to a loop: more turns of a short loop overlap. The order fixes how a seed's sums round.
    for n in range(2, -1, -1):
        weight = weights[n]
        for lane in range(0, LANES, lane_count(sums)):
            log = scaled_log(float_bits(load(numerators, lane + n * LANES)))
            store(sums, lane, fma(weight, log, load(sums, lane)))
            if logs.size:
                store(logs, lane + n * LANES, log)


@kernel
def sum_waits(seed: int, first: int, mean: Floats, short: Ints, total: Floats, record: Floats) -> None:
    """Approach I: total[i] becomes T of realization first + i, a sum of exponential waits.

    `short` lists, in threes, the waits to draw in single precision; it is ascending. If `record` is not
    empty, record[k, i] becomes the k-th wait.
    """
    logs, partial, short_logs = scratch(), single_scratch(), single_scratch()[: 3 * LANES if record.size else 0]
    longest = 0.0
    for k in range(mean.size):
        longest = max(longest, mean[k])
    for lane in range(LANES):
        partial[lane] = 0.0
    for base in range(0, total.size, LANES):
        sums, next_short = total[base : base + LANES], 0
        for k in range(mean.size):
            if next_short < short.size and short[next_short] == k:
                next_short += 1
                continue
            _fill_logs(seed, first + base, k, logs)
            scale = -mean[k]
            for lane in range(0, LANES, lane_count(sums)):
                store(sums, lane, load(sums, lane) + scale * load(logs, lane))
                if record.size:
                    store(record[k], base + lane, scale * load(logs, lane))
        for at in range(0, short.size, 3):
            source = random.stream(seed, random.SHORT_WAIT, (first + base) // 2, short[at], 0)
            shares = (mean[short[at]] / longest, mean[short[at + 1]] / longest, mean[short[at + 2]] / longest)
            _add_three(source, shares, partial, short_logs)
            for n in range(3 if record.size else 0):
                row, own, scale = record[short[at + n], base:], short_logs[n * LANES :], -LOG_UNIT * mean[short[at + n]]
                for lane in range(LANES):
                    row[lane] = scale * own[lane]
            if (at + 3) % _FLUSH == 0 or at + 3 == short.size:
                for lane in range(LANES):
                    sums[lane] -= longest * LOG_UNIT * partial[lane]
                    partial[lane] = 0.0


def short_waits(mean: Floats) -> Ints:
    short = np.flatnonzero(mean <= SHORT_WAIT_RATIO * mean.max())
    return short[short.size % 3 :]


@kernel
def sum_waits_by_kind(
    seed: int, first: int, rates: Floats, kind: Ints, step: float, total: Floats, record: Floats
) -> None:
    """Like `sum_waits`, in double precision, with rates[k, kind[i]] for realization first + i.

    With a `step` this is approach III: `rates` holds -ln(1 - p) for the probability p of a collision in one
    step, and the geometric draw floor(E / rate) + 1 skips the steps in which nothing happens.
    """
    logs, own_rates = scratch(), scratch()
    for base in range(0, total.size, LANES):
        sums, kinds = total[base : base + LANES], kind[base : base + LANES]
        for k in range(rates.shape[0]):
            _fill_logs(seed, first + base, k, logs)
            rate = rates[k]
            for lane in range(LANES if rate.size > 1 else 0):
                own_rates[lane] = rate[np.uint64(kinds[lane])]
            for lane in range(0, LANES, lane_count(sums)):
                wait = -load(logs, lane) / (load(own_rates, lane) if rate.size > 1 else rate[0])
                wait = (floor(wait) + 1.0) * step if step > 0.0 else wait
                store(sums, lane, load(sums, lane) + wait)
                if record.size:
                    store(record[k], base + lane, wait)

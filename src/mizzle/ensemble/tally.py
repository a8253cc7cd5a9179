"""Running sums and a fine histogram of one time, T or t10, over realizations that may carry weights."""

import math
from dataclasses import dataclass, field

import numpy as np

from mizzle.compiled import Floats, Ints, kernel, routine
from mizzle.compiled.lanes import lane_count, lane_sum, load, spread
from mizzle.compiled.primitives import SCRATCH_LENGTH, fma, scratch
from mizzle.compiled.vector_math import take_logs

_BIN_SHIFT = 42  # A time's bin is its exponent and first ten mantissa bits: 1024 bins an octave.


@routine
def add_log_powers(values: Floats, weights: Floats, count: int, sums: Floats) -> None:
    """Add the weighted first to fourth powers of their logarithms to four sums. Both are scratch, and are spoilt."""
    for i in range(count, count + -count % lane_count(values)):
        values[i], weights[i] = 1.0, 0.0
    take_logs(values, count)
    s1 = s2 = s3 = s4 = spread(0.0)
    for i in range(0, count, lane_count(values)):
        y = load(values, i)
        first, square = load(weights, i) * y, y * y
        second = first * y
        s1, s2, s3, s4 = s1 + first, s2 + second, fma(first, square, s3), fma(second, square, s4)
    for power, total in enumerate((s1, s2, s3, s4)):
        sums[power] += lane_sum(total)


@kernel
def _accumulate(times: Floats, bits: Ints, weights: Floats, first_bin: int, sums: Floats, histogram: Floats) -> None:
    """`sums` takes the powers 0 to 4 of ln(T/times[0]), and T. Empty `weights` are all 1."""
    scaled, own, inverse = scratch(), scratch(), 1.0 / times[0]
    for start in range(0, times.size, SCRATCH_LENGTH):
        count, weight, total = min(SCRATCH_LENGTH, times.size - start), 0.0, 0.0
        for i in range(count):
            at = np.uint64(start + i)
            w, bin_index = weights[at] if weights.size else 1.0, np.uint64((bits[at] >> _BIN_SHIFT) - first_bin)
            histogram[bin_index, 0] += w
            histogram[bin_index, 1] += w * w
            scaled[i], own[i], weight, total = times[at] * inverse, w, weight + w, total + w * times[at]
        add_log_powers(scaled, own, count, sums[1:])
        sums[0], sums[5] = sums[0] + weight, sums[5] + total


def _bin(time: float) -> int:
    return int(np.float64(time).view(np.int64)) >> _BIN_SHIFT


@dataclass(frozen=True)
class Tally:
    """The sums and the histogram cover the times that are finite and above zero."""

    count: int = 0
    unfinished: int = 0
    instant: int = 0  # Realizations that had arrived when they began.
    scale: float = 1.0
    powers: Floats = field(default_factory=lambda: np.zeros(5))  # Sums of w ln(T/scale)**k, k = 0..4.
    total: float = 0.0  # Sum of w T.
    shortest: float = math.inf
    longest: float = 0.0
    first_bin: int = 0
    histogram: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # Sums of w and of w**2.
    outside: Floats = field(default_factory=lambda: np.zeros(0))  # See `weights_outside`; empty if all weights are 1.

    def weights_outside(self) -> Floats:
        """The sums of w and of w**2 over the instant ones, and of w over the unfinished."""
        return self.outside if self.outside.size else np.array([self.instant, self.instant, self.unfinished], float)

    @classmethod
    def of(cls, times: Floats, weights: Floats | None = None) -> "Tally":
        """An unfinished realization has a time of NaN."""
        count, unfinished, instant, outside = times.size, 0, 0, np.zeros(0)
        if weights is not None:
            first = weights[times == 0.0]
            outside = np.array([first.sum(), first @ first, weights[~np.isfinite(times)].sum()])
        shortest, longest = times.min(), times.max()
        if not 0.0 < shortest <= longest < math.inf:
            unfinished, instant = int((~np.isfinite(times)).sum()), int((times == 0.0).sum())
            kept = np.isfinite(times) & (times > 0.0)
            if not kept.any():
                return cls(count, unfinished, instant, outside=outside)
            times, weights = times[kept], None if weights is None else weights[kept]
            shortest, longest = times.min(), times.max()
        times, first_bin = np.ascontiguousarray(times), _bin(shortest)
        sums, histogram = np.zeros(6), np.zeros((_bin(longest) - first_bin + 1, 2))
        weights = np.empty(0) if weights is None else np.ascontiguousarray(weights)
        _accumulate(times, times.view(np.int64), weights, first_bin, sums, histogram)
        extremes = float(shortest), float(longest)
        return cls(
            count,
            unfinished,
            instant,
            float(times[0]),
            sums[:5],
            float(sums[5]),
            *extremes,
            first_bin,
            histogram,
            outside,
        )

    def powers_about(self, scale: float) -> Floats:
        offset, own = math.log(self.scale / scale), self.powers.tolist()
        return np.array([sum(math.comb(k, j) * own[j] * offset ** (k - j) for j in range(k + 1)) for k in range(5)])

    def edges(self) -> Floats:
        """Of the histogram's bins, drawn in to the shortest and longest time."""
        bits = (self.first_bin + np.arange(len(self.histogram) + 1)) << _BIN_SHIFT
        return np.clip(bits.view(np.float64), self.shortest, self.longest)

    def __add__(self, other: "Tally") -> "Tally":
        filled = [tally for tally in (self, other) if len(tally.histogram)] or [self]
        first_bin = min(tally.first_bin for tally in filled)
        histogram = np.zeros((max(t.first_bin + len(t.histogram) for t in filled) - first_bin, 2))
        for tally in filled:
            histogram[tally.first_bin - first_bin :][: len(tally.histogram)] += tally.histogram
        return Tally(
            self.count + other.count,
            self.unfinished + other.unfinished,
            self.instant + other.instant,
            filled[0].scale,
            np.sum([tally.powers_about(filled[0].scale) for tally in filled], axis=0),
            self.total + other.total,
            min(self.shortest, other.shortest),
            max(self.longest, other.longest),
            first_bin,
            histogram,
            self.weights_outside() + other.weights_outside(),
        )

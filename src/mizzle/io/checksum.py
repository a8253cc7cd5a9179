"""A checksum of an array that ranks can work out in parts, in any order, and add up.

Each value's bits are mixed with its place in the array, and the results are summed modulo 2^64. Library checksums
such as CRC-32 need the bytes in order, which no rank has.
"""

from collections.abc import Iterable

import numpy as np

from mizzle.compiled import Array

_PART = 1 << 14  # Values at a time, which stay in the processor's cache.
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio.


def total(parts: Iterable[int]) -> int:
    return sum(parts) % 2**64


def _mixed_sum(bits: Array, places: Array) -> int:
    mixed = places.astype(np.uint64) * _ODD + bits
    for _ in range(2):
        mixed ^= mixed >> np.uint64(32)
        mixed *= _ODD
    mixed ^= mixed >> np.uint64(32)
    return int(mixed.sum())


def of(values: Array, starts: Array | int = 0) -> int:
    """Of numbers that lie in equally long unbroken stretches of the whole array, which begin at the places `starts`."""
    if not values.size:
        return 0
    starts = np.reshape(starts, (-1, 1))
    stored = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    bits = stored.view(f"<u{values.itemsize}").reshape(len(starts), -1)
    length = bits.shape[1]
    rows = max(1, _PART // length)
    sums = []
    for row in range(0, len(starts), rows):
        for first in range(0, length, _PART):
            end = min(first + _PART, length)
            places = starts[row : row + rows] + np.arange(first, end)
            sums.append(_mixed_sum(bits[row : row + rows, first:end], places))
    return total(sums)

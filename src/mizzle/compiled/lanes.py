"""Explicit vectors, for the loops whose speed cannot be left to the compiler's judgement.

In compiled code a value of lanes is one vector register; here, in its plain meaning, it is a short array.
Arithmetic, bit operations and the primitives work lane by lane, so their results do not depend on the width.
A scalar takes the type of the lanes that it meets. `lane_type` gives the LLVM forms.

A seed must give the same realization on any processor. So wherever a value's lane decides more than rounding, such as
the order in which a random choice meets its alternatives, use `load_fixed` and `spread_fixed`.
"""

from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, inline

Lanes = Any
WIDEST = 64  # Bytes in the longest vector of any processor. An array that is read in vectors is padded to them.
INTERLEAVED = 4
FIXED_WIDTH = 4  # Doubles in a vector that has the same lanes on every processor.


def aligned_zeros(shape: tuple[int, ...], first: int = 0) -> Floats:
    """Element `first` begins a cache line, and a vector may be loaded from any element."""
    size = int(np.prod(shape))
    room = np.zeros(size + 2 * WIDEST // 8)
    return room[-(room.ctypes.data // 8 + first) % (WIDEST // 8) :][:size].reshape(shape)


def lane_count(array: Array) -> int:
    """Elements of this array that fill a vector."""
    return WIDEST // array.itemsize


def load(array: Array, index: int) -> Lanes:
    """The vector that begins at `index` of a contiguous array, with no check of its bounds."""
    return array[index : index + lane_count(array)].copy()


def load_fixed(array: Floats, index: int) -> Lanes:
    """Like `load`, of FIXED_WIDTH doubles."""
    return array[index : index + FIXED_WIDTH].copy()


def store(array: Array, index: int, values: Lanes) -> None:
    array[index : index + length(values)] = values


def load_first(array: Array, index: int, count: int, filler: float) -> Lanes:
    """Like `load`, but of at most `count` doubles; the other lanes get `filler`."""
    values = np.full(lane_count(array), filler)
    values[:count] = load(array, index)[:count]
    return values


def store_first(array: Array, index: int, count: int, values: Lanes) -> None:
    array[index : index + lane_count(array)][:count] = values[:count]


@inline
def load_padded(values: Floats, index: int, filler: float) -> Lanes:
    """Like `load`, with `filler` in the lanes beyond the array's end."""
    if index + lane_count(values) <= values.size:
        return load(values, index)
    return load_first(values, index, values.size - index, filler)


@inline
def copy_span(source: Floats, start: int, target: Floats, place: int, length: int) -> None:
    """target[place:][:length] = source[start:][:length], which do not overlap."""
    width = lane_count(source)
    if length < width:
        store_first(target, place, length, load_first(source, start, length, 0.0))
    else:
        for n in range(0, length - width, width):
            store(target, place + n, load(source, start + n))
        store(target, place + length - width, load(source, start + length - width))


def spread(value: float) -> Lanes:
    """One double in every lane."""
    return np.full(WIDEST // 8, value)


def spread_fixed(value: float) -> Lanes:
    """One double in each of FIXED_WIDTH lanes."""
    return np.full(FIXED_WIDTH, value)


def lane_numbers() -> Lanes:
    """0, 1, 2, ... in 64-bit lanes."""
    return np.arange(WIDEST // 8, dtype=np.uint64)


def wide_numbers() -> Lanes:
    """The same over INTERLEAVED vectors, as one value. A long chain of operations on it keeps every unit busy."""
    return np.arange(INTERLEAVED * WIDEST // 8, dtype=np.uint64)


def length(values: Lanes) -> int:
    return values.size


def halves(words: Lanes) -> Lanes:
    """Each 64-bit lane as two of 32 bits, the low half first."""
    return words.view(np.uint32)


def join_halves(low: Lanes, high: Lanes) -> Lanes:
    """The low halves of two 64-bit words, or lanes of them, as one."""
    return (low & np.uint64(0xFFFFFFFF)) | (high << np.uint64(32))


def where(condition: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """`condition` comes from comparing lanes of floats with <, > or ==."""
    return np.where(condition, chosen, otherwise)


def lane_sum(values: Lanes) -> float:
    """Of floats. Unlike all else here, its rounding depends on the width."""
    return values.sum()


def lane_maximum(values: Lanes) -> float:
    """Of floats that are not NaN."""
    return np.max(values)


def lanes_true(condition: Lanes) -> int:
    return int(np.count_nonzero(condition))

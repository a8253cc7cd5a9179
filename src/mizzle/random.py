"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011).

A number is a pure function of the seed, its purpose, the realization and its place in the algorithm.
Nothing depends on rank, thread or what was drawn before, and there is no state to save.
"""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, inline, routine
from mizzle.compiled.lanes import Lanes, join_halves, lane_count, lane_numbers, load, store
from mizzle.compiled.primitives import bits_float
from mizzle.compiled.vector_math import log

# Purposes. Changing a value changes every stored ensemble's continuation.
WAIT, SHORT_WAIT, COLUMN, TILT, SEARCH, JUMPS, INITIAL, EVENT, CELL, PAIR, FORCING, SPECTRUM, CONTACT = range(13)
LEADER = 13

MAX_REALIZATIONS = 2**44
MAX_PLACES = 2**40
BATCH = 16  # Uniforms that are worked out together: two of the widest vectors.

Stream = tuple[Any, Any, Any, Any, Any]

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))
_ONE_BITS = np.uint64(0x3FF << 52)


@inline
def _round(state: tuple[Any, ...]) -> tuple[Any, ...]:
    c0, c1, c2, c3, k0, k1 = state
    p0, p1 = (c0 & _LOW) * _MULTIPLIERS[0], (c2 & _LOW) * _MULTIPLIERS[1]
    return (p1 >> _HALF) ^ (c1 ^ k0), p1, (p0 >> _HALF) ^ (c3 ^ k1), p0, k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]


@inline
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> tuple[Any, Any]:
    """Four 32-bit counter words and two key words, held in uint64, to the outputs (1:0) and (3:2)."""
    halfway = _round(_round(_round(_round(_round((c0, c1, c2, c3, k0, k1))))))  # A loop would not be unrolled.
    end = _round(_round(_round(_round(_round(halfway)))))
    return join_halves(end[0], end[1]), join_halves(end[2], end[3])


@inline
def _at_minor(source: Stream, minor: Any) -> Stream:
    """From a stream whose minor place is 0."""
    return source[0], minor, source[2], source[3], source[4] | (minor >> _HALF) << np.uint64(24)


@inline
def stream(seed: int, purpose: int, realization: int, major: int, minor: int) -> Stream:
    """The sequence at one place (major, minor), say a step and a cell; both are below MAX_PLACES."""
    high_bits = np.uint64(purpose | (realization >> 32) << 4 | (major >> 32) << 16)
    source = np.uint64(major), np.uint64(0), np.uint64(realization), np.uint64(seed), high_bits
    return _at_minor(source, np.uint64(minor))


@inline
def words(source: Stream, index: int) -> tuple[Any, Any]:
    """Entry `index` (below 2**32) of a stream: two random 64-bit words."""
    return philox(source[0], np.uint64(index), source[1], source[2], source[3], source[4])


@inline
def neighbour_words(source: Stream, offset: Any) -> tuple[Any, Any]:
    """Entry 0 of the same stream `offset` realizations on, not crossing a multiple of 2**32."""
    return philox(source[0], np.uint64(0), source[1], source[2] + offset, source[3], source[4])


@inline
def lane_words(source: Stream, index: int) -> tuple[Lanes, Lanes]:
    """Entries index, index + 1, ... of a stream, one in each lane."""
    return philox(source[0], lane_numbers() + np.uint64(index), source[1], source[2], source[3], source[4])


@inline
def uniform(word: Any) -> Any:
    """Strictly inside (0, 1), in steps of 2**-52."""
    return bits_float(_ONE_BITS | (word >> np.uint64(12))) - (1.0 - 2.0**-53)


@inline
def exponential(word: Any) -> Any:
    """Mean 1; reaches 36.7, a probability of 1e-16."""
    return -log(uniform(word))


@inline
def normal(first: Any, second: Any) -> float:
    """Box and Muller's transform."""
    return math.sqrt(2.0 * exponential(first)) * math.cos(2.0 * math.pi * uniform(second))


@inline
def first_uniforms(source: Stream, minors: Array, out: Floats) -> None:
    """The first uniform at each of these minor places, from the stream at 0. Both arrays are padded for lanes."""
    for n in range(0, minors.size, lane_count(out)):
        store(out, n, uniform(words(_at_minor(source, load(minors, n)), 0)[0]))


@routine
def fill_uniforms(source: Stream, index: int, count: int, out: Floats) -> int:
    """At least `count`, in whole batches, from entry `index` on. Returns the first entry that is not used.

    A batch has the uniforms of its entries' first words, and then those of their second.
    """
    for start in range(0, count, BATCH):
        for n in range(0, BATCH // 2, lane_count(out)):
            first, second = lane_words(source, index + n)
            store(out, start + n, uniform(first))
            store(out, start + n + BATCH // 2, uniform(second))
        index += BATCH // 2
    return index

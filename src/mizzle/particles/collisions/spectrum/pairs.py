"""The random choice of a pair of bins, in proportion to the rate of all the pairs of droplets in them.

A random choice meets the bins lane by lane: 0, 4, 8, ..., then 1, 5, 9, .... That order decides which bin a given
random number picks, so the vectors here have a fixed width, whatever the processor's.
"""

from typing import Protocol

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.compiled.lanes import FIXED_WIDTH, Lanes, lane_sum, lanes_true, load_fixed, spread_fixed, store
from mizzle.compiled.primitives import fma, larger
from mizzle.particles.collisions.spectrum.bounds import natural_number

# The natural channel proposes pairs at a bound on their rates. The steered one gives a tilt's added collisions.
NATURAL, STEERED, _RUNNING = range(3)
TOP, PROPOSALS, COLLIDED_AT, REFRESHED_AT, COUNTERS = range(5)  # TOP is the bins in use; the others count proposals.
_SLACK = 1 / 32
_AFTER = np.triu(np.ones((FIXED_WIDTH, FIXED_WIDTH)), 1)  # [lane, other]: 1 where the other lane comes later.


class BinnedPairs(Protocol):
    @property
    def counts(self) -> Floats: ...

    @property
    def padded(self) -> Floats:
        """At least the counts, and up to a few per cent more, so that the natural channel seldom changes."""

    @property
    def rates(self) -> Floats:
        """[channel, bin, bin]: for one pair, with zeros on the diagonal. A third channel holds running sums."""

    @property
    def within(self) -> Floats:
        """[channel, bin]: that diagonal."""

    @property
    def sums(self) -> Floats:
        """[channel, bin]: the rates times the padded counts; in the steered channel, times the true ones."""

    @property
    def counters(self) -> Ints: ...


@inline
def is_stale(pool: BinnedPairs, own: int) -> bool:
    count, padded = pool.counts[np.uint64(own)], pool.padded[np.uint64(own)]
    return (count > padded) | (count < (1.0 - _SLACK) * padded)


@inline
def pad(pool: BinnedPairs, own: int) -> float:
    """Returns the change."""
    count, before = pool.counts[np.uint64(own)], pool.padded[np.uint64(own)]
    after = count + np.floor(0.5 * _SLACK * count) * (count > before)
    pool.padded[np.uint64(own)] = after
    return after - before


@inline
def recount(pool: BinnedPairs, own: int) -> None:
    sums, rates, change = pool.sums[NATURAL], pool.rates[NATURAL, own], pad(pool, own)
    for n in range(0, pool.counters[TOP], FIXED_WIDTH):
        store(sums, n, fma(load_fixed(rates, n), change, load_fixed(sums, n)))


@inline
def weight(counts: Lanes, within: Lanes, sums: Lanes) -> Lanes:
    return counts * larger(fma(within, counts - 1.0, sums), 0.0)


@inline
def sum_up(pool: BinnedPairs, channel: int, counts: Floats) -> None:
    for own in range(pool.counters[TOP]):
        rates, total = pool.rates[channel, own], spread_fixed(0.0)
        for n in range(0, pool.counters[TOP], FIXED_WIDTH):
            total = fma(load_fixed(rates, n), load_fixed(counts, n), total)
        pool.sums[channel, own] = lane_sum(total)


@inline
def weigh(pool: BinnedPairs, channel: int, running: Floats) -> float:
    """Each bin's weight as the first of a pair, summed along each lane. Returns the rate of all pairs."""
    sums, within, total = pool.sums[channel], pool.within[channel], spread_fixed(0.0)
    counts = pool.counts if channel else pool.padded
    for n in range(0, pool.counters[TOP], FIXED_WIDTH):
        total += weight(load_fixed(counts, n), load_fixed(within, n), load_fixed(sums, n))
        store(running, n, total)
    return 0.5 * lane_sum(total)


@inline
def _find(running: Floats, top: int, target: float) -> int:
    """The bin in which `target` falls, lane by lane."""
    width = FIXED_WIDTH
    last, before, above = (top - 1) & -width, spread_fixed(0.0), 0
    for lane in range(width - 1):
        before += load_fixed(_AFTER[lane], 0) * running[np.uint64(last + lane)]
    left = target - before
    for n in range(0, last, width):
        above += lanes_true(load_fixed(running, n) > left)
    # Later lanes are above the target throughout, and earlier ones nowhere.
    later = lanes_true(load_fixed(running, last) > left)
    return natural_number(width - later + later * last - above * width) if later else top


@inline
def choose_bins(
    pool: BinnedPairs, channel: int, running: Floats, draws: tuple[float, float], known: Floats, version: float
) -> tuple[int, int]:
    """`draws` are a share of the weights in `running`, and a uniform. The second bin is -1 for no pair.

    A bin's running sums over its partners are kept while `known` holds this `version` of the weights for it.
    """
    top, counts = pool.counters[TOP], pool.counts if channel else pool.padded
    a = _find(running, top, draws[0])
    if a >= top:
        return 0, -1
    at = np.uint64(a)
    others, rates, partners, total = (
        pool.sums[channel, at],
        pool.rates[channel, at],
        pool.rates[_RUNNING, at],
        spread_fixed(0.0),
    )
    target = draws[1] * (others + pool.within[channel, at] * (counts[at] - 1.0))
    if target >= others:
        return a, a
    if known[at] != version:
        for n in range(0, top, FIXED_WIDTH):
            total = fma(load_fixed(rates, n), load_fixed(counts, n), total)
            store(partners, n, total)
        known[at] = version
    b = _find(partners, top, target)
    return a, b if b < top and b != a else -1

"""The droplets of one cell, sorted into bins of radius, and the bounds on the rates between the bins.

A bin's droplets lie side by side, followed by the room that its lost ones have left. A droplet only grows, so one that
changes bins takes its room along, and shifts each bin on its way by one place.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.compiled.lanes import lane_count, lane_sum, load, spread, store
from mizzle.compiled.primitives import fma, larger
from mizzle.particles.engines.spectrum.bounds import FINE_SHIFT, Bins
from mizzle.particles.setup.rules import Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import GEOMETRIC

# The natural channel proposes pairs at a bound on their rates. The steered one gives a tilt's added collisions.
NATURAL, STEERED = range(2)
TOP, PROPOSALS, COLLIDED_AT, REFRESHED_AT, COUNTERS = range(5)  # TOP is the bins in use; the others count proposals.


class Pool(NamedTuple):
    values: Floats  # The state's rows from the radius on; only that if every number density is `number`.
    ids: Array  # Empty in an ensemble.
    number: float
    starts: Ints
    counts: Floats
    densest: Floats  # A bound on each bin's number densities.
    same: Floats  # The radius that all in a bin have; 0 if they differ.
    rates: Floats  # [channel, bin, bin]: bounds for one pair, with zeros on the diagonal,
    within: Floats  # which is here.
    sums: Floats  # [channel, bin]: the rates times the counts.
    counters: Ints


def make_pool(bins: Bins, count: int, rows: int, number: float, has_ids: bool) -> Pool:
    size = len(bins.bound)
    droplets = np.empty((1 if number else rows - RADIUS, count)), np.empty(count * has_ids, np.uint32), number
    tables = *np.zeros((3, size)), np.zeros((2, size, size)), *np.zeros((2, 2, size))
    return Pool._make((*droplets, np.zeros(size + 1, np.int64), *tables, np.zeros(COUNTERS, np.int64)))


@routine
def count_in(bins: Bins, pool: Pool, state: Floats, count: int) -> bool:
    """The first of two passes over the droplets. False if one is beyond the bins."""
    for radius in state[RADIUS, :count]:
        own = np.uint64((bins.fine_bin(radius) >> FINE_SHIFT) + 1)
        if own >= np.uint64(pool.starts.size):
            return False
        pool.starts[own] += 1
    return True


@routine
def lay_out(pool: Pool) -> None:
    """Between the passes."""
    for n in range(pool.counts.size):
        pool.counters[TOP] = n + 1 if pool.starts[n + 1] or n == 0 else pool.counters[TOP]
        pool.starts[n + 1] += pool.starts[n]
        pool.counts[n] = 0.0


@inline
def _write(pool: Pool, place: np.uint64, state: Floats, ids: Ints, i: int) -> None:
    for row in range(pool.values.shape[0]):
        pool.values[row, place] = state[RADIUS + row, i]
    if pool.ids.size:
        pool.ids[place] = ids[i]


@routine
def sort_in(bins: Bins, pool: Pool, state: Floats, ids: Ints, count: int) -> None:
    """The second pass."""
    for i in range(count):
        own = np.uint64(bins.fine_bin(state[RADIUS, i]) >> FINE_SHIFT)
        _write(pool, np.uint64(pool.starts[own] + int(pool.counts[own])), state, ids, i)
        pool.counts[own] += 1.0


@inline
def read(pool: Pool, place: int, state: Floats, ids: Ints, i: int) -> None:
    state[NUMBER, i], ids[i] = pool.number, pool.ids[place] if pool.ids.size else 0
    for row in range(pool.values.shape[0]):
        state[RADIUS + row, i] = pool.values[row, place]


@inline
def _copy(pool: Pool, source: int, target: int) -> None:
    for row in range(pool.values.shape[0]):
        pool.values[row, np.uint64(target)] = pool.values[row, np.uint64(source)]
    if pool.ids.size:
        pool.ids[np.uint64(target)] = pool.ids[np.uint64(source)]


@inline
def _recount(pool: Pool, own: int, change: float) -> None:
    pool.counts[own] += change
    sums, rates = pool.sums[NATURAL], pool.rates[NATURAL, own]
    for n in range(0, pool.counters[TOP], lane_count(sums)):
        store(sums, n, fma(load(rates, n), change, load(sums, n)))


@inline
def take_out(pool: Pool, own: int, place: int) -> None:
    _recount(pool, own, -1.0)
    _copy(pool, pool.starts[own] + int(pool.counts[own]), place)


@inline
def _bound_within(rules: Rules, bins: Bins, pool: Pool, own: int) -> None:
    """Equal droplets fall alike."""
    density = pair_density(rules.collisions.scheme, pool.densest[own], pool.densest[own])
    is_idle = pool.same[own] > 0.0 and rules.collisions.law.kernel == GEOMETRIC
    pool.within[NATURAL, own] = 0.0 if is_idle else bins.bound[own, own] * density


@routine
def _bound_bin(rules: Rules, bins: Bins, pool: Pool, own: int) -> None:
    rates, sums, total = pool.rates[NATURAL], pool.sums[NATURAL], 0.0
    for n in range(pool.counters[TOP]):
        rate = (
            bins.bound[own, n] * pair_density(rules.collisions.scheme, pool.densest[own], pool.densest[n]) * (n != own)
        )
        sums[n] += (rate - rates[own, n]) * pool.counts[own]
        rates[own, n] = rates[n, own] = rate
        total += rate * pool.counts[n]
    sums[own] = total
    _bound_within(rules, bins, pool, own)


@inline
def put_in(rules: Rules, bins: Bins, pool: Pool, source: int, state: Floats, ids: Ints, i: int) -> bool:
    """One that was taken out of the bin `source`. False if it has outgrown the bins."""
    radius, number = state[RADIUS, i], state[NUMBER, i]
    own = max(source, bins.fine_bin(radius) >> FINE_SHIFT)
    if own >= pool.counts.size:
        return False
    while pool.counters[TOP] <= own:
        pool.counters[TOP] += 1
        pool.densest[pool.counters[TOP] - 1] = pool.number
        _bound_bin(rules, bins, pool, pool.counters[TOP] - 1)
    place = pool.starts[own] + int(pool.counts[own])
    for n in range(source + 1, own + 1):
        place = pool.starts[n] = pool.starts[n] - 1
        if n < own:
            _copy(pool, place + int(pool.counts[n]), place)
    _write(pool, np.uint64(place), state, ids, i)
    if pool.counts[own] == 0.0 or pool.same[own] > 0.0:
        pool.same[own] = radius if pool.counts[own] == 0.0 or pool.same[own] == radius else 0.0
        _bound_within(rules, bins, pool, own)
    if number > pool.densest[own]:
        pool.densest[own] = number
        _bound_bin(rules, bins, pool, own)
    _recount(pool, own, 1.0)
    return True


@inline
def _sum_up(pool: Pool, channel: int) -> None:
    for own in range(pool.counters[TOP]):
        rates, total = pool.rates[channel, own], spread(0.0)
        for n in range(0, pool.counters[TOP], lane_count(rates)):
            total = fma(load(rates, n), load(pool.counts, n), total)
        pool.sums[channel, own] = lane_sum(total)


@routine
def refresh(rules: Rules, bins: Bins, pool: Pool) -> None:
    """Draw in the bounds that collisions have loosened, and clear the rounding from the sums."""
    top, scheme = pool.counters[TOP], rules.collisions.scheme
    for own in range(top):
        start, end = pool.starts[own], pool.starts[own] + int(pool.counts[own])
        pool.densest[own], pool.same[own] = pool.number, pool.values[0, start] if end > start else 0.0
        for place in range(start, end):
            pool.same[own] *= pool.values[0, place] == pool.same[own]
            if not pool.number:
                pool.densest[own] = max(pool.densest[own], pool.values[1, place])
            elif not pool.same[own]:
                break
    for own in range(top):
        rates, bound, densest = pool.rates[NATURAL, own], bins.bound[own], pool.densest[own]
        for n in range(top):
            rates[n] = bound[n] * pair_density(scheme, densest, pool.densest[n])
        rates[own] = 0.0
        _bound_within(rules, bins, pool, own)
    _sum_up(pool, NATURAL)
    pool.counters[REFRESHED_AT] = pool.counters[PROPOSALS]


@routine
def steer(pool: Pool, steering: Floats) -> None:
    """The steered channel is made afresh after each collision, as the likelihood ratio needs it exact."""
    for own in range(pool.counters[TOP]):
        rates, natural, factors = pool.rates[STEERED, own], pool.rates[NATURAL, own], steering[own]
        for n in range(0, pool.counters[TOP], lane_count(rates)):
            store(rates, n, load(natural, n) * load(factors, n))
        pool.within[STEERED, own] = pool.within[NATURAL, own] * factors[own]
    _sum_up(pool, STEERED)


@inline
def weigh(pool: Pool, channel: int, running: Floats) -> float:
    """Each bin's weight as the first of a pair, summed along each lane. Returns the rate of all pairs."""
    sums, within, total = pool.sums[channel], pool.within[channel], spread(0.0)
    for n in range(0, pool.counters[TOP], lane_count(running)):
        counts = load(pool.counts, n)
        total += counts * larger(fma(load(within, n), counts - 1.0, load(sums, n)), 0.0)
        store(running, n, total)
    return 0.5 * lane_sum(total)


@inline
def _find(running: Floats, top: int, target: float) -> int:
    """The bin in which `target` falls, lane by lane; from `top` on if rounding has carried it past all."""
    width, lane = lane_count(running), 0
    last = (top - 1) & -width
    for n in range(width - 1):
        total = running[np.uint64(last + n)]
        is_past = (lane == n) & (target >= total)
        lane, target = lane + is_past, target - total * is_past
    found = lane
    for n in range(0, top, width):
        found += width * (running[np.uint64(n + lane)] <= target)
    return found


@inline
def choose_bins(
    pool: Pool, channel: int, running: Floats, first: float, second: float, spare: Floats
) -> tuple[int, int]:
    """`first` is a share of the weights in `running`, and `second` a uniform. The second bin is -1 for no pair."""
    top = pool.counters[TOP]
    a = _find(running, top, first)
    if a >= top or pool.counts[a] == 0.0:
        return 0, -1
    others, rates, total = pool.sums[channel, a], pool.rates[channel, a], spread(0.0)
    target = second * (others + pool.within[channel, a] * (pool.counts[a] - 1.0))
    if target >= others:
        return a, a if pool.counts[a] > 1.0 else -1
    for n in range(0, top, lane_count(spare)):
        total = fma(load(rates, n), load(pool.counts, n), total)
        store(spare, n, total)
    b = _find(spare, top, target)
    return a, b if b < top and b != a and pool.counts[b] > 0.0 else -1

"""The droplets of one cell, sorted into bins of radius, and the bounds on the rates between the bins.

A bin's droplets lie side by side, followed by the room that its lost ones have left. A droplet only grows, so one that
changes bins takes its room along, and shifts each bin on its way by one place.

Each bin is kept in a uniformly random order, so its last droplet is a random one. Taking that, and not one from
anywhere in memory, keeps a large cloud fast. A droplet that enters, or has been looked at, is exchanged at random.
"""

from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.compiled.lanes import FIXED_WIDTH, lane_sum, load_fixed, spread_fixed, store
from mizzle.compiled.primitives import SCRATCH_LENGTH, bits_float, float_bits, fma, scratch
from mizzle.particles.collisions.spectrum.bounds import FINE_SHIFT, Bins
from mizzle.particles.collisions.spectrum.pairs import (
    COUNTERS,
    NATURAL,
    PROPOSALS,
    REFRESHED_AT,
    STEERED,
    TOP,
    is_stale,
    pad,
    recount,
    sum_up,
    weight,
)
from mizzle.particles.setup.rules import Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import GEOMETRIC

_MOST_KEPT = 1 << 21


class Pool(NamedTuple):
    values: Floats  # The state's rows from the radius on; only that if every number density is `number`.
    ids: Array  # Empty in an ensemble.
    drawn: Floats  # Like `values`, before sorting; empty if they must be drawn a second time.
    number: float
    is_random: bool  # The droplets come in a random order.
    starts: Ints
    counts: Floats  # This and the next, and the last four, make it `pairs.BinnedPairs`.
    padded: Floats
    densest: Floats  # A bound on each bin's number densities.
    same: Floats  # The radius that all in a bin have; 0 if they differ.
    rates: Floats
    within: Floats
    sums: Floats
    counters: Ints


def make_pool(bins: Bins, count: int, rows: int, number: float, is_random: bool, has_ids: bool) -> Pool:
    size = len(bins.bound)
    values = np.empty((1 if number else rows - RADIUS, count))
    drawn = np.empty((len(values), count * (values.size <= _MOST_KEPT and not has_ids)))
    droplets = values, np.empty(count * has_ids, np.uint32), drawn, number, is_random
    tables = *np.zeros((4, size)), np.zeros((3, size, size)), *np.zeros((2, 2, size))
    return Pool._make((*droplets, np.zeros(size + 1, np.int64), *tables, np.zeros(COUNTERS, np.int64)))


@routine
def count_in(bins: Bins, pool: Pool, values: Floats, count: int) -> bool:
    """The first of two passes over the droplets. False if one is beyond the bins."""
    homes, tallies = scratch(), pool.starts[1:]
    for start in range(0, count, SCRATCH_LENGTH):
        radii, top = values[0, start : min(count, start + SCRATCH_LENGTH)], 0
        for i in range(radii.size):
            home = bins.fine_bin(radii[i]) >> FINE_SHIFT
            homes[i], top = bits_float(np.uint64(home)), max(top, home)
        if top >= tallies.size:
            return False
        for i in range(radii.size):
            tallies[float_bits(homes[i])] += 1
    return True


@routine
def lay_out(pool: Pool) -> None:
    """Between the passes. Each bin's start is then the next place to fill in it, until `close_up`."""
    for n in range(pool.counts.size):
        pool.counters[TOP] = n + 1 if pool.starts[n + 1] or n == 0 else pool.counters[TOP]
        pool.counts[n] = pool.padded[n] = pool.starts[n + 1]
        pool.starts[n + 1] += pool.starts[n]


@routine
def sort_in(bins: Bins, pool: Pool, values: Floats, ids: Ints, count: int) -> None:
    """The second pass. Short loops keep the addresses of stores from holding up the loads."""
    places = scratch()
    for start in range(0, count, SCRATCH_LENGTH):
        radii = values[0, start : min(count, start + SCRATCH_LENGTH)]
        for i in range(radii.size):
            places[i] = bits_float(np.uint64(bins.fine_bin(radii[i]) >> FINE_SHIFT))
        for i in range(radii.size):
            home = float_bits(places[i])
            places[i] = bits_float(np.uint64(pool.starts[home]))
            pool.starts[home] += 1
        for row in range(pool.values.shape[0]):
            source, target = values[row, start:], pool.values[row]
            for i in range(radii.size):
                target[float_bits(places[i])] = source[i]
        for i in range(radii.size if pool.ids.size else 0):
            pool.ids[float_bits(places[i])] = ids[start + i]


@routine
def close_up(pool: Pool) -> None:
    for n in range(pool.counts.size):
        pool.starts[n] -= int(pool.counts[n])


@inline
def _copy(pool: Pool, source: int, target: int) -> None:
    for row in range(pool.values.shape[0]):
        pool.values[row, np.uint64(target)] = pool.values[row, np.uint64(source)]
    if pool.ids.size:
        pool.ids[np.uint64(target)] = pool.ids[np.uint64(source)]


@inline
def last_place(pool: Pool, own: int) -> int:
    return pool.starts[np.uint64(own)] + int(pool.counts[np.uint64(own)]) - 1


@inline
def mix_in(pool: Pool, own: int, place: int, chance: float) -> None:
    """Exchange the droplet at `place` with any of its bin up to there."""
    start = pool.starts[np.uint64(own)]
    at, other = np.uint64(place), np.uint64(start + int(chance * (place + 1 - start)))
    for row in range(pool.values.shape[0]):
        pool.values[row, at], pool.values[row, other] = pool.values[row, other], pool.values[row, at]
    if pool.ids.size:
        pool.ids[at], pool.ids[other] = pool.ids[other], pool.ids[at]


@routine
def shuffle(pool: Pool, source: random.Stream) -> None:
    for own in range(pool.counters[TOP]):
        for place in range(pool.starts[own] + 1, last_place(pool, own) + 1):
            mix_in(pool, own, place, random.uniform(random.words(source, place)[0]))


@inline
def take_last(pool: Pool, own: int, state: Floats, ids: Ints, i: int) -> None:
    place = last_place(pool, own)
    state[NUMBER, i], ids[i] = pool.number, pool.ids[place] if pool.ids.size else 0
    for row in range(pool.values.shape[0]):
        state[RADIUS + row, i] = pool.values[row, place]
    pool.counts[own] -= 1.0
    recount(pool, own)


@inline
def _make_room(pool: Pool, source: int, own: int) -> int:
    """Bring the room at the end of one bin to the end of another."""
    for n in range(source + 1, own + 1):
        _copy(pool, last_place(pool, n), pool.starts[n] - 1)
        pool.starts[n] -= 1
    return last_place(pool, own) + 1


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
        sums[n] += (rate - rates[own, n]) * pool.padded[own]
        rates[own, n] = rates[n, own] = rate
        total += rate * pool.padded[n]
    sums[own] = total
    _bound_within(rules, bins, pool, own)


@inline
def _admit(rules: Rules, bins: Bins, pool: Pool, own: int, radius: float) -> bool:
    """Returns whether the bound within the bin has changed."""
    before = pool.within[NATURAL, np.uint64(own)]
    if pool.counts[np.uint64(own)] == 0.0 or pool.same[np.uint64(own)] > 0.0:
        pool.same[own] = radius if pool.counts[own] == 0.0 or pool.same[own] == radius else 0.0
        _bound_within(rules, bins, pool, own)
    return pool.within[NATURAL, np.uint64(own)] != before


@inline
def put_in(rules: Rules, bins: Bins, pool: Pool, source: int, state: Floats, ids: Ints, i: int, chance: float) -> bool:
    """One that was taken out of the bin `source`. False if it has outgrown the bins."""
    radius, number = state[RADIUS, i], state[NUMBER, i]
    own = max(source, bins.fine_bin(radius) >> FINE_SHIFT)
    if own >= pool.counts.size:
        return False
    while pool.counters[TOP] <= own:
        pool.counters[TOP] += 1
        pool.densest[pool.counters[TOP] - 1] = pool.number
        _bound_bin(rules, bins, pool, pool.counters[TOP] - 1)
    place = _make_room(pool, source, own)
    for row in range(pool.values.shape[0]):
        pool.values[row, place] = state[RADIUS + row, i]
    if pool.ids.size:
        pool.ids[place] = ids[i]
    mix_in(pool, own, place, chance)
    _admit(rules, bins, pool, own, radius)
    if number > pool.densest[own]:
        pool.densest[own] = number
        _bound_bin(rules, bins, pool, own)
    pool.counts[own] += 1.0
    recount(pool, own)
    return True


@inline
def merge(
    rules: Rules, bins: Bins, pool: Pool, homes: tuple[int, int, int], radius: float, chance: float, running: Floats
) -> float:
    """`take_last` twice, `put_in` and `weigh` in one, for single droplets whose drop falls in a bin that is in use.

    Returns -1 if the weights stand as they were.
    """
    (a, b, c), radii, counts, name = homes, pool.values[0], pool.counts, 0
    if pool.ids.size:
        i, j = last_place(pool, a), last_place(pool, b) - (a == b)
        name = pool.ids[j if radii[j] > radii[i] else i]
    counts[np.uint64(a)] -= 1.0
    counts[np.uint64(b)] -= 1.0
    place = _make_room(pool, a, c)
    radii[np.uint64(place)] = radius
    if pool.ids.size:
        pool.ids[place] = name
    mix_in(pool, c, place, chance)
    has_changed = _admit(rules, bins, pool, c, radius)
    counts[np.uint64(c)] += 1.0
    if not (has_changed | is_stale(pool, a) | is_stale(pool, b) | is_stale(pool, c)):
        return -1.0
    changes = pad(pool, a), pad(pool, b), pad(pool, c)
    sums, within, rates, total = pool.sums[NATURAL], pool.within[NATURAL], pool.rates[NATURAL], spread_fixed(0.0)
    first, second, merged = rates[np.uint64(a)], rates[np.uint64(b)], rates[np.uint64(c)]
    for n in range(0, pool.counters[TOP], FIXED_WIDTH):
        own = fma(load_fixed(merged, n), changes[2], load_fixed(first, n) * changes[0])
        own += fma(load_fixed(second, n), changes[1], load_fixed(sums, n))
        store(sums, n, own)
        total += weight(load_fixed(pool.padded, n), load_fixed(within, n), own)
        store(running, n, total)
    return 0.5 * lane_sum(total)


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
    sum_up(pool, NATURAL, pool.padded)
    pool.counters[REFRESHED_AT] = pool.counters[PROPOSALS]


@routine
def steer(pool: Pool, steering: Floats) -> None:
    """The steered channel is made afresh after each collision, as the likelihood ratio needs it exact."""
    for own in range(pool.counters[TOP]):
        rates, natural, factors = pool.rates[STEERED, own], pool.rates[NATURAL, own], steering[own]
        for n in range(0, pool.counters[TOP], FIXED_WIDTH):
            store(rates, n, load_fixed(natural, n) * load_fixed(factors, n))
        pool.within[STEERED, own] = pool.within[NATURAL, own] * factors[own]
    sum_up(pool, STEERED, pool.counts)

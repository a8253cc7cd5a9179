"""Collisions by thinning: a pair of bins is proposed at a bound on its rate, then one droplet of each, and they
collide with probability rate / bound. The finer bounds settle most proposals without working out the kernel.

A tilt adds collisions at the rate theta, shared among the pairs as the steered channel says, and never thinned. A pair
of true rate k then collides at k + s. The likelihood ratio is exp(theta t), times k / (k + s) for each collision.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.clock import Timing
from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import copy_span, lane_count, lane_maximum, lane_sum, load_padded, spread
from mizzle.compiled.primitives import fma, larger, scratch, smaller
from mizzle.compiled.vector_math import take_logs
from mizzle.particles.collisions import outcome
from mizzle.particles.collisions.spectrum import pool as pools
from mizzle.particles.collisions.spectrum.bounds import Bins, exact_kernel, natural_number, settled_kernel
from mizzle.particles.collisions.spectrum.pairs import (
    COLLIDED_AT,
    NATURAL,
    PROPOSALS,
    REFRESHED_AT,
    STEERED,
    TOP,
    choose_bins,
    weigh,
)
from mizzle.particles.collisions.spectrum.pool import Pool
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import (
    COUNT,
    CURRENT,
    WORK,
    Batch,
    Limits,
    draw,
    fill,
)
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, PAUSED, TOO_LARGE, Rules
from mizzle.particles.state.ledger import book_mergers
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, pair_density

_TOGETHER = 32  # Proposals whose six uniforms each are drawn at once.
_WAIT, _FIRST, _SECOND, _MEMBER, _PARTNER, _CHANCE = range(0, 6 * _TOGETHER, _TOGETHER)
_TIME_IS_UP, _STALE = -1, -2
_FEW = 2000  # Up to this many droplets, all pairs can be searched for one that might collide.
# A pilot run's row for a collision: its weight, both bins, bound / rate; then the bins' counts and densest.
WATCH_HEAD = 4


class Tilt(NamedTuple):
    steering: Floats  # [rung, bin, bin].
    watched: tracking.Log


@routine
def _take_census(rules: Rules, pool: Pool, census: Floats) -> None:
    goals, width = rules.goals, lane_count(census)
    for column in range(tracking.CENSUS_LENGTH):
        census[column] = 0.0
    for own in range(pool.counters[TOP]):
        radii = pool.values[0, pool.starts[own] : pool.starts[own] + int(pool.counts[own])]
        largest = water = spread(0.0)
        for i in range(0, radii.size, width):
            radius = load_padded(radii, i, 0.0)
            largest, water = larger(largest, radius), fma(radius * radius, radius, water)
        top = lane_maximum(largest)
        if pool.number >= goals.least_number and top < min(goals.radius, goals.water_radius) * (1.0 - TOLERANCE):
            census[tracking.DROPLETS] += radii.size
            census[tracking.WATER] += pool.number * lane_sum(water)
            census[tracking.TOP_RADIUS] = max(census[tracking.TOP_RADIUS], top)
        else:
            for i in range(radii.size):
                tracking.count_in(goals, radii[i], pool.number or pool.values[1, pool.starts[own] + i], 1.0, census)


@routine
def _sort_drawn(bins: Bins, batch: Batch, pool: Pool, start_time: float) -> bool:
    """In pieces. A large cloud is drawn twice, so that it is never held twice."""
    piece, values, kept = batch.ids.size, batch.state[RADIUS:], pool.drawn
    fill(batch, start_time, piece)
    count, track = batch.counters[COUNT], batch.tracks[batch.counters[CURRENT]]
    for n in range(pool.starts.size):
        pool.starts[n] = 0
    for start in range(0, count, piece):
        own = min(piece, count - start)
        track[tracking.LOG_RATIO] += draw(batch, start, own, True) if start else 0.0
        if not pools.count_in(bins, pool, values, own):
            return False
        for row in range(kept.shape[0] if kept.size else 0):
            copy_span(values[row], 0, kept[row], start, own)
    pools.lay_out(pool)
    pools.sort_in(bins, pool, kept, batch.ids, kept.shape[1])
    for start in range(0, 0 if kept.size else count, piece):
        draw(batch, start, min(piece, count - start), False)
        pools.sort_in(bins, pool, values, batch.ids, min(piece, count - start))
    pools.close_up(pool)
    pool.counters[PROPOSALS] = pool.counters[COLLIDED_AT] = 0
    return True


@routine
def _can_collide(rules: Rules, pool: Pool) -> bool:
    for a in range(pool.counters[TOP]):
        for i in range(pool.starts[a], pool.starts[a] + int(pool.counts[a])):
            for b in range(a + 1):
                for j in range(pool.starts[b], min(i, pool.starts[b] + int(pool.counts[b]))):
                    if (
                        exact_kernel(rules.motion.medium, rules.collisions.law, pool.values[0, i], pool.values[0, j])
                        > 0.0
                    ):
                        return True
    return False


@routine
def _refresh(rules: Rules, bins: Bins, pool: Pool, census: Floats, is_idle: bool) -> None:
    """Bounds may be above zero where no rate is. Then nothing is proposed any more."""
    pools.refresh(rules, bins, pool)
    if is_idle and census[tracking.DROPLETS] <= _FEW and not _can_collide(rules, pool):
        for n in range(pool.counters[TOP]):
            pool.sums[NATURAL, n] = pool.within[NATURAL, n] = 0.0


@routine
def _collide_first_two(rules: Rules, batch: Batch, chance: float) -> None:
    """Those in the batch's first two columns, with all the bookkeeping."""
    state, census, record, time = batch.state, batch.census[0], batch.records().of(0), batch.time[0]
    for i in range(2):
        tracking.count_in(rules.goals, state[RADIUS, i], state[NUMBER, i], -1.0, census)
    outcome.collide(rules.collisions.scheme, rules.goals, state, batch.ids, (0, 1, 1.0, chance), time, record)
    for i in range(2):
        tracking.count_in(rules.goals, state[RADIUS, i], state[NUMBER, i], 1.0, census)
    tracking.note(rules.goals, record, census, time, time)


@routine
def _collide(rules: Rules, bins: Bins, batch: Batch, pool: Pool, pair: tuple[int, int], draws: Floats) -> bool:
    """The last superdroplets of these two bins. False if one has outgrown the bins."""
    state, fits = batch.state, True
    for i in range(2):
        pools.take_last(pool, pair[i], state, batch.ids, i)
    _collide_first_two(rules, batch, draws[_WAIT] * -1e9 % 1.0)
    for i in range(2):
        if state[NUMBER, i] > 0.0:
            fits &= pools.put_in(rules, bins, pool, pair[i], state, batch.ids, i, draws[_PARTNER if i else _MEMBER])
    return fits


@routine
def _note_merger(rules: Rules, batch: Batch, pool: Pool, places: tuple[int, int]) -> None:
    """Of two single droplets, on copies. The pool then changes as it does unwatched, so watching alters no event."""
    for i in range(2):
        batch.state[RADIUS, i], batch.state[NUMBER, i] = pool.values[0, places[i]], pool.number
        batch.ids[i] = pool.ids[places[i]] if pool.ids.size else 0
    _collide_first_two(rules, batch, 0.0)


@inline
def _watch(pool: Pool, log: tracking.Log, a: int, b: int, looseness: float, share: float, chance: float) -> None:
    """Of a long path a sample is kept, with more of the collisions that the tilt had a share in."""
    kept = min(1.0, (share + 0.05) * 2500.0 / (1.0 + log.used[0]) ** 2)
    if chance < kept and log.used[0] < log.rows.shape[0]:
        row, size = log.rows[log.used[0]], pool.counts.size
        row[0], row[1], row[2], row[3] = 1.0 / kept, a, b, looseness
        for n in range(size):
            row[WATCH_HEAD + n], row[WATCH_HEAD + size + n] = pool.counts[n], pool.densest[n]
        log.used[0] += 1


@inline
def _propose(
    rules: Rules, bins: Bins, batch: Batch, pool: Pool, tilt: Tilt, until: float, full_theta: float, is_watched: bool
) -> int:
    """Some milliseconds of proposals. The first beyond `until` is not used up, so pausing changes nothing."""
    draws, running, steered, known = scratch(), scratch(), scratch(), scratch()
    current, counters, collisions = batch.counters[CURRENT], pool.counters, rules.collisions
    track, rung, radii, drawn = batch.tracks[current], batch.tilts.rung[current], pool.values[0], -1
    is_plain = pool.number >= rules.goals.least_number and not batch.log.rows.shape[0]
    natural = added = theta = inverse = largest_binned = largest_unrecorded = 0.0
    has_changed, version = True, 0.0
    for n in range(pool.counts.size):
        known[n] = 0.0
    for _ in range(1 << 16):
        if has_changed:
            if track[tracking.IS_OVER]:
                return _TIME_IS_UP
            # A larger drop needs a new bin; or a row in the history, which has one for each 0.1 % of radius.
            largest_binned, largest_unrecorded = bins.edge(counters[TOP]), math.inf
            if batch.first + current < batch.history_end and rules.goals.is_followed:
                largest_unrecorded = 1.001 * track[tracking.RECORDED]
            natural, theta, has_changed = weigh(pool, NATURAL, running), 0.0, False
            if not natural > 0.0:
                return _TIME_IS_UP
            if full_theta and tracking.awaits_goal(rules.goals, track):
                pools.steer(pool, tilt.steering[rung])
                added = weigh(pool, STEERED, steered)
                theta = full_theta if added > 0.0 else 0.0
            inverse, version = 1.0 / (natural + theta), version + 2.0
        number = natural_number(counters[PROPOSALS])
        if number - counters[REFRESHED_AT] > 4096 + pool.values.shape[1] * (not pool.number):
            return _STALE
        if number // _TOGETHER != drawn:
            drawn = number // _TOGETHER
            source = random.stream(collisions.seed, random.SPECTRUM, batch.first + current, drawn, 0)
            random.fill_uniforms(source, 0, 6 * _TOGETHER, draws)
            take_logs(draws, _TOGETHER)
        own = draws[number & _TOGETHER - 1 :]
        wait = -own[_WAIT] * inverse
        if not batch.time[0] + wait <= until:
            return _TIME_IS_UP
        batch.time[0] += wait
        counters[PROPOSALS] += 1
        first, is_added = own[_FIRST] * (natural + theta), False
        if theta:
            track[tracking.LOG_RATIO] += theta * wait
            is_added = first >= natural
        channel, weights = (STEERED, steered) if is_added else (NATURAL, running)
        first = 2.0 * ((first - natural) / theta * added if is_added else first)
        a, b = choose_bins(pool, channel, weights, (first, own[_SECOND]), known, version + channel)
        if b < 0:
            continue
        a, b = natural_number(max(a, b)), natural_number(min(a, b))
        pairs, proposed = pool.counts[a] * (pool.counts[b] - (a == b)), pool.padded[a] * (pool.padded[b] - (a == b))
        if not pairs > 0.0:
            continue
        i, j = pools.last_place(pool, a), pools.last_place(pool, b) - (a == b)
        r_i, r_j = radii[np.uint64(i)], radii[np.uint64(j)]
        n_i, n_j = (pool.number, pool.number) if pool.number else (pool.values[1, i], pool.values[1, j])
        bound = pool.rates[NATURAL, a, b] if a != b else pool.within[NATURAL, a]
        density, (low, high) = pair_density(collisions.scheme, n_i, n_j), bins.limits(r_i, r_j)
        needed, unit = own[_CHANCE] * bound * (proposed / pairs) * (not is_added), density * bins.bound[a, b]
        if needed >= low * unit or theta or is_watched:
            rate = 0.0
            if needed <= high * unit:
                least = 0.0 if theta or is_watched else needed / density  # A tilt needs the rate itself.
                rate = settled_kernel(bins, rules.motion.medium, collisions.law, (r_i, r_j), least) * density
            if not rate <= high * unit:
                return BOUND_BREACHED
            if needed >= rate:
                if is_added:  # Nature has no such collision.
                    track[tracking.LOG_RATIO] = -math.inf
                pools.mix_in(pool, b, j, own[_PARTNER])
                pools.mix_in(pool, a, i, own[_MEMBER])
                continue
            extra = theta * bound * tilt.steering[rung, a, b] / added if theta else 0.0
            track[tracking.LOG_RATIO] -= math.log1p(extra / rate) if theta else 0.0
            if is_watched and tracking.awaits_goal(rules.goals, track):
                _watch(pool, tilt.watched, a, b, bound / rate, extra / (extra + rate), own[_SECOND] * 1e9 % 1.0)
        counters[COLLIDED_AT], has_changed = counters[PROPOSALS], True
        large, small = larger(r_i, r_j), smaller(r_i, r_j)
        c, radius = bins.merged(a, large, small)
        if pool.number > 0.0 and radius < largest_binned:
            is_noted = is_plain and radius < largest_unrecorded
            is_noted = is_noted and outcome.note_plain_merger(
                rules.goals, batch.census[0], track, (radius, large, small), n_i
            )
            if not is_noted:
                _note_merger(rules, batch, pool, (i, j))
            elif pool.ids.size and batch.ledger.is_kept:  # The common case has no IDs, and is compiled without this.
                book_mergers(batch.ledger, (large, small, radius), n_i, 1.0)
            total = pools.merge(rules, bins, pool, (a, b, c), radius, own[_MEMBER], running)
            if total >= 0.0:
                natural, inverse, version = total, 1.0 / total, version + 2.0
            has_changed = full_theta > 0.0 or total == 0.0 or not is_noted
            if is_noted:
                continue
        elif not _collide(rules, bins, batch, pool, (a, b), own):
            return TOO_LARGE
        if batch.must_drain():
            break
    return PAUSED


@routine
def _go_on(rules: Rules, bins: Bins, batch: Batch, pool: Pool, tilt: Tilt, until: float) -> int:
    """The common case is compiled a second time, with all that it does not need left out."""
    theta, is_watched = batch.tilts.theta[batch.tilts.rung[batch.counters[CURRENT]]], tilt.watched.rows.shape[0] > 0
    if pool.values.shape[0] == 1 and pool.ids.size == 0 and pool.number > 0.0 and not (theta or is_watched):
        return _propose(rules, bins, batch, pool, tilt, until, 0.0, False)
    return _propose(rules, bins, batch, pool, tilt, until, theta, is_watched)


class SpectrumSolver(NamedTuple):
    batch: Batch
    bins: Bins
    pool: Pool
    tilt: Tilt

    @inline
    def draw(self, rules: Rules, timing: Timing) -> int:
        fits = _sort_drawn(self.bins, self.batch, self.pool, timing.start)
        self.batch.counters[WORK] += self.batch.counters[COUNT] // 8
        return DONE if fits else TOO_LARGE

    @inline
    def begin(self, rules: Rules) -> None:
        batch, pool = self.batch, self.pool
        if not pool.is_random:
            realization, proposals = batch.first + batch.counters[CURRENT], pool.counters[PROPOSALS]
            pools.shuffle(pool, random.stream(rules.collisions.seed, random.SPECTRUM, realization, proposals, 1))
        _take_census(rules, pool, batch.census[0])
        tracking.note(rules.goals, batch.records().of(0), batch.census[0], batch.time[0], batch.time[0])
        _refresh(rules, self.bins, pool, batch.census[0], True)
        batch.time[0] = max(batch.time[0], rules.collisions.start)

    @inline
    def advance(self, rules: Rules, timing: Timing, limits: Limits) -> int:
        batch, own = self.batch, self.pool.counters
        while not batch.must_pause(limits):
            before = own[PROPOSALS]
            status = _go_on(rules, self.bins, batch, self.pool, self.tilt, limits.time)
            batch.counters[WORK] += 2 * (own[PROPOSALS] - before) + 64
            if status == _STALE:
                _refresh(rules, self.bins, self.pool, batch.census[0], own[COLLIDED_AT] <= own[REFRESHED_AT])
            elif status != PAUSED:
                return DONE if status == _TIME_IS_UP else status
        return PAUSED

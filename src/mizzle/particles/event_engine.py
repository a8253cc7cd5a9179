"""The event engine: the limit of the step engine as dt goes to 0, exactly, by thinning.

Pairs are proposed as a Poisson process at a bound B on their rates. Both superdroplets are then placed at
that time, and collide if they share a cell, with probability p = rate / bound.

To sample short growth times, every rate is multiplied by f = 1 + theta / (mean total rate). Proposals then
come at a rate C >= f B, and are accepted with probability f p B / C. Let the true process have idle
proposals too, at the rate that makes its total C - theta. The likelihood ratio is then exp(theta t), times
1/f for each collision, times (C - theta - p B) / (C - f p B) for each miss: exact, with no integral of the rate.
"""

import math

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.particles import motion, paths, proposals, tracking
from mizzle.particles.background import find_background
from mizzle.particles.batch import COUNT, CURRENT, EMPTY, FILLED, PHASE, UNDER_WAY, Batch, fill, must_drain
from mizzle.particles.book import (
    ACTIVE,
    BACKGROUND,
    BACKGROUND_DENSITY,
    BOUNDED,
    MISSES,
    NOBODY,
    PROPOSALS,
    SLOTS,
    TIME,
    Book,
    cell_at,
)
from mizzle.particles.rules import DONE, PAUSED, Axes, Goals, Rules
from mizzle.particles.sequence import Limits
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import collision_kernel

_COLLIDED, _STALE, _TIME_IS_UP, _WEARY = range(4)
_PROPOSALS_PER_CALL = 1 << 20
_MISSES_PER_RENEWAL = 256


@inline
def _rate_if_together(
    rules: Rules, state: Floats, book: Book, i: int, left_i: float, cell: tuple[int, int, int], j: int, time: float
) -> float:
    left_j = paths.slip_left(book.paths, j, time)
    if cell_at(rules.axes, state, book, j, time, left_j) != cell:
        return 0.0
    speed = 0.0
    for n in range(3):
        speed += (
            paths.velocity(state, book.paths, n, i, left_i) - paths.velocity(state, book.paths, n, j, left_j)
        ) ** 2
    kernel = collision_kernel(rules.collisions.law, state[RADIUS, i], state[RADIUS, j], math.sqrt(speed))
    return kernel * pair_density(rules.collisions.scheme, state[NUMBER, i], state[NUMBER, j])


@inline
def _propose(
    rules: Rules, state: Floats, book: Book, realization: int, tilt: Floats, until: float, track: Floats
) -> tuple[int, int, int, float]:
    """Until a pair collides, the bounds want renewing, or the next proposal lies beyond `until`.

    That proposal is not used up, so pausing changes nothing. Returns how it ended, the pair, and a uniform.
    """
    counts, total = book.counts, book.tree[1]
    if total <= 0.0:
        return _TIME_IS_UP, 0, 0, 0.0
    theta, boost, rate = 0.0, 1.0, total
    mean = proposals.mean_rate(rules, state, book) if tilt[0] > 0.0 else 0.0
    if mean > 0.0:
        theta, boost = tilt[0], 1.0 + tilt[0] / mean
        rate = boost * total + tilt[1]
    for _ in range(_PROPOSALS_PER_CALL):
        if counts[MISSES] >= _MISSES_PER_RENEWAL + counts[ACTIVE] ** 2 // 2:
            return _STALE, 0, 0, 0.0
        source = random.stream(rules.collisions.seed, random.EVENT, realization, counts[PROPOSALS] >> 30, 0)
        index = (counts[PROPOSALS] & 0x3FFFFFFF) << 1
        word, choice_word = random.words(source, index)
        wait = random.exponential(word) / rate
        time = book.values[TIME] + wait
        if time > until:
            return _TIME_IS_UP, 0, 0, 0.0
        book.values[TIME] = time
        counts[PROPOSALS] += 1
        slot, rest = proposals.choose_slot(book, random.uniform(choice_word))
        i = book.in_slot[slot]
        left = paths.slip_left(book.paths, i, time)
        cell = cell_at(rules.axes, state, book, i, time, left)
        j, bound = proposals.choose_partner(rules.axes, state, book, slot, rest, cell, time)
        pressure = 0.0 if j == NOBODY else _rate_if_together(rules, state, book, i, left, cell, j, time) / bound * total
        if pressure > 0.0:
            word, choice_word = random.words(source, index + 1)
            if random.uniform(word) * rate < boost * pressure:
                track[tracking.LOG_RATIO] += theta * wait - math.log(boost) if theta else 0.0
                return _COLLIDED, i, j, random.uniform(choice_word)
        if theta:
            track[tracking.LOG_RATIO] += theta * wait + math.log((rate - theta - pressure) / (rate - boost * pressure))
        counts[MISSES] += 1
    return _WEARY, 0, 0, 0.0


@inline
def _count_in(goals: Goals, state: Floats, book: Book, i: int, sign: float, census: Floats) -> None:
    """Add one superdroplet to the running sums, or take it out."""
    tracking.count_in(goals, state[RADIUS, i], state[NUMBER, i], sign, census)
    if book.slot_of[i] == BACKGROUND:
        book.values[BACKGROUND_DENSITY] += sign * state[NUMBER, i]


@inline
def _collide(rules: Rules, batch: Batch, book: Book, i: int, j: int, chance: float) -> None:
    state, time, census = batch.state, book.values[TIME], batch.census[0]
    for n in (i, j):
        _count_in(rules.goals, state, book, n, -1.0, census)
        paths.bring_up(rules.axes, state, book.paths, n, time, paths.slip_left(book.paths, n, time), state, n)
        book.paths[paths.ANCHOR, n] = time
    pair, record = (i, j, 1.0, chance), batch.records().of(0)
    taker, other, both = tracking.collide(rules.collisions.scheme, rules.goals, state, batch.ids, pair, time, record)
    for n in (other, taker):  # One that only gave up droplets stays on its path, under its bounds.
        if both or n == taker:
            proposals.vacate(book, n)
    for n in (other, taker):
        if (both or n == taker) and state[NUMBER, n] > 0.0:
            paths.anchor(rules.motion.medium, rules.axes, state, book.paths, n, time)
    for n in (other, taker):
        if (both or n == taker) and state[NUMBER, n] > 0.0:
            proposals.enter(book, n)
        _count_in(rules.goals, state, book, n, 1.0, census)


@routine
def _begin(rules: Rules, batch: Batch, book: Book) -> None:
    count, time = batch.counters[COUNT], batch.time[0]
    motion.confine(rules.axes, batch.state, 0, count)
    tracking.take_census(rules.goals, batch.state, batch.ids, count, batch.census)
    find_background(rules, batch.state, count, book, time)
    book.values[TIME] = max(time, rules.collisions.start)
    batch.counters[PHASE] = UNDER_WAY


@kernel
def run_events(rules: Rules, start_time: float, batch: Batch, book: Book, tilts: Floats, limits: Limits) -> int:
    """Returns DONE or PAUSED. `tilts` has theta, and the rate of extra proposals, for each realization."""
    counters, state, work = batch.counters, batch.state, 0
    while counters[CURRENT] < batch.tracks.shape[0]:
        if must_drain(batch) or work >= limits.work:
            return PAUSED
        current, outcome, i, j, chance = counters[CURRENT], _STALE, 0, 0, 0.0
        if counters[PHASE] == EMPTY:
            fill(batch, start_time)
            book.counts[PROPOSALS] = 0
            work += counters[COUNT]
        is_new = counters[PHASE] == FILLED
        if is_new:
            _begin(rules, batch, book)
        elif batch.tracks[current, tracking.IS_OVER]:
            outcome = _TIME_IS_UP
        else:
            while book.counts[BOUNDED] < book.counts[SLOTS]:
                if work >= limits.work:
                    return PAUSED
                proposals.bound_slot(rules, state, book, book.counts[BOUNDED], book.values[TIME])
                book.counts[BOUNDED] += 1
                work += book.counts[BOUNDED]
            before = book.counts[PROPOSALS]
            outcome, i, j, chance = _propose(
                rules, state, book, batch.first + current, tilts[current], limits.time, batch.tracks[current]
            )
            work += book.counts[PROPOSALS] - before + 1
        if outcome == _TIME_IS_UP:
            if not limits.are_final:
                return DONE
            counters[CURRENT], counters[PHASE] = current + 1, EMPTY
        elif outcome == _STALE:
            proposals.renew(book)
        elif outcome == _COLLIDED:
            _collide(rules, batch, book, i, j, chance)
            batch.time[0] = book.values[TIME]
        if is_new or outcome == _COLLIDED:
            tracking.note(rules.goals, batch.records().of(0), batch.census[0], batch.time[0], batch.time[0])
    return DONE


def observe(rules: Rules, batch: Batch, book: Book, time: float) -> tuple[Floats, Ints]:
    """The living superdroplets' state at `time`, and their IDs. The engine's own state is untouched."""
    living = np.flatnonzero(batch.state[NUMBER, : batch.counters[COUNT]] > 0.0)
    out = np.ascontiguousarray(batch.state[:, living])
    _observe(rules.axes, batch.state, book.paths, living, time, out)
    return out, batch.ids[living]


@kernel
def _observe(axes: Axes, state: Floats, anchors: Floats, living: Ints, time: float, out: Floats) -> None:
    for column, i in enumerate(living):
        paths.bring_up(axes, state, anchors, i, time, paths.slip_left(anchors, i, time), out, column)
        for n in range(3):
            out[n, column] = motion.wrapped(axes[n], out[n, column])

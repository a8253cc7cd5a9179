"""The event engine: the limit of the step engine as dt goes to 0, exactly, by thinning.

Pairs are proposed as a Poisson process at a bound B on their rates. Both superdroplets are then placed at
that time, and collide if they share a cell, with probability p = rate / bound.

To sample short growth times, every rate is multiplied by f = 1 + theta / (mean total rate). Proposals then
come at a rate C >= f B, and are accepted with probability f p B / C. Let the true process have idle
proposals too, at the rate that makes its total C - theta. The likelihood ratio is then exp(theta t), times
1/f for each collision, times (C - theta - p B) / (C - f p B) for each miss: exact, with no integral of the rate.
"""

import math
from typing import NamedTuple

from mizzle import random
from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.particles.collisions import outcome
from mizzle.particles.collisions.events import event_state as at
from mizzle.particles.collisions.events import proposals
from mizzle.particles.collisions.events.background import find_background
from mizzle.particles.collisions.events.event_state import BACKGROUND, NOBODY, EventState, cell_at
from mizzle.particles.processes.motion import paths, walls
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import COUNT, CURRENT, WORK, Batch, Limits, fill
from mizzle.particles.setup.rules import DONE, PAUSED, Axes, Goals, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import collision_kernel

_COLLIDED, _STALE, _TIME_IS_UP, _WEARY = range(4)
_PROPOSALS_PER_CALL = 1 << 20
_MISSES_PER_RENEWAL = 256


@inline
def _rate_if_together(
    rules: Rules, state: Floats, events: EventState, i: int, left_i: float, cell: at.Cell, j: int, time: float
) -> float:
    left_j = paths.slip_left(events.paths, j, time)
    if cell_at(rules.axes, state, events, j, time, left_j) != cell:
        return 0.0
    speed = 0.0
    for n in range(3):
        speed += (
            paths.velocity(state, events.paths, n, i, left_i) - paths.velocity(state, events.paths, n, j, left_j)
        ) ** 2
    kernel = collision_kernel(rules.collisions.law, state[RADIUS, i], state[RADIUS, j], math.sqrt(speed))
    return kernel * pair_density(rules.collisions.scheme, state[NUMBER, i], state[NUMBER, j])


@inline
def _propose(
    rules: Rules, state: Floats, events: EventState, realization: int, tilt: Floats, until: float, track: Floats
) -> tuple[int, int, int, float]:
    """Until a pair collides, the bounds want renewing, or the next proposal lies beyond `until`.

    That proposal is not used up, so pausing changes nothing. Returns how it ended, the pair, and a uniform.
    """
    counts, total = events.counts, events.tree[1]
    if total <= 0.0:
        return _TIME_IS_UP, 0, 0, 0.0
    theta, boost, rate = 0.0, 1.0, total
    mean = (
        proposals.mean_rate(rules, state, events) if tilt[0] > 0.0 and tracking.awaits_goal(rules.goals, track) else 0.0
    )
    if mean > 0.0:
        theta, boost = tilt[0], 1.0 + tilt[0] / mean
        rate = boost * total + tilt[1]
    for _ in range(_PROPOSALS_PER_CALL):
        if counts[at.MISSES] >= _MISSES_PER_RENEWAL + counts[at.ACTIVE] ** 2 // 2:
            return _STALE, 0, 0, 0.0
        source = random.stream(rules.collisions.seed, random.EVENT, realization, counts[at.PROPOSALS] >> 30, 0)
        index = (counts[at.PROPOSALS] & 0x3FFFFFFF) << 1
        word, choice_word = random.words(source, index)
        wait = random.exponential(word) / rate
        time = events.values[at.TIME] + wait
        if time > until:
            return _TIME_IS_UP, 0, 0, 0.0
        events.values[at.TIME] = time
        counts[at.PROPOSALS] += 1
        slot, rest = proposals.choose_slot(events, random.uniform(choice_word))
        i = events.in_slot[slot]
        left = paths.slip_left(events.paths, i, time)
        cell = cell_at(rules.axes, state, events, i, time, left)
        j, bound = proposals.choose_partner(rules.axes, state, events, slot, rest, cell, time)
        pressure = (
            0.0 if j == NOBODY else _rate_if_together(rules, state, events, i, left, cell, j, time) / bound * total
        )
        if pressure > 0.0:
            word, choice_word = random.words(source, index + 1)
            if random.uniform(word) * rate < boost * pressure:
                track[tracking.LOG_RATIO] += theta * wait - math.log(boost) if theta else 0.0
                return _COLLIDED, i, j, random.uniform(choice_word)
        if theta:
            track[tracking.LOG_RATIO] += theta * wait + math.log((rate - theta - pressure) / (rate - boost * pressure))
        counts[at.MISSES] += 1
    return _WEARY, 0, 0, 0.0


@inline
def _count_in(goals: Goals, state: Floats, events: EventState, i: int, sign: float, census: Floats) -> None:
    """Add one superdroplet to the running sums, or take it out."""
    tracking.count_in(goals, state[RADIUS, i], state[NUMBER, i], sign, census)
    if events.slot_of[i] == BACKGROUND:
        events.values[at.BACKGROUND_DENSITY] += sign * state[NUMBER, i]


@inline
def _collide(rules: Rules, batch: Batch, events: EventState, i: int, j: int, chance: float) -> None:
    state, time, census = batch.state, events.values[at.TIME], batch.census[0]
    for n in (i, j):
        _count_in(rules.goals, state, events, n, -1.0, census)
        paths.bring_up(rules.axes, state, events.paths, n, time, paths.slip_left(events.paths, n, time), state, n)
        events.paths[paths.ANCHOR, n] = time
    pair, record = (i, j, 1.0, chance), batch.records().of(0)
    taker, other, both = outcome.collide(rules.collisions.scheme, rules.goals, state, batch.ids, pair, time, record)
    for n in (other, taker):  # One that only gave up droplets stays on its path, under its bounds.
        if both or n == taker:
            proposals.vacate(events, n)
    for n in (other, taker):
        if (both or n == taker) and state[NUMBER, n] > 0.0:
            paths.anchor(rules.motion.medium, rules.axes, state, events.paths, n, time)
    for n in (other, taker):
        if (both or n == taker) and state[NUMBER, n] > 0.0:
            proposals.enter(events, n)
        _count_in(rules.goals, state, events, n, 1.0, census)


@routine
def _begin(rules: Rules, batch: Batch, events: EventState) -> None:
    count, time = batch.counters[COUNT], batch.time[0]
    walls.confine(rules.axes, batch.state, 0, count)
    tracking.take_census(rules.goals, batch.state, batch.ids, count, batch.census)
    find_background(rules, batch.state, count, events, time)
    events.values[at.TIME] = max(time, rules.collisions.start)


@routine
def _note(rules: Rules, batch: Batch) -> None:
    tracking.note(rules.goals, batch.records().of(0), batch.census[0], batch.time[0], batch.time[0])


class EventSolver(NamedTuple):
    batch: Batch
    events: EventState
    tilts: Floats  # Theta, and the rate of extra proposals, for each realization.

    @inline
    def draw(self, rules: Rules, timing: Timing) -> int:
        fill(self.batch, timing.start, self.batch.ids.size)
        self.events.counts[at.PROPOSALS] = 0
        self.batch.counters[WORK] += self.batch.counters[COUNT]
        return DONE

    @inline
    def begin(self, rules: Rules) -> None:
        _begin(rules, self.batch, self.events)
        proposals.renew(self.events)
        _note(rules, self.batch)

    @inline
    def advance(self, rules: Rules, timing: Timing, limits: Limits) -> int:
        batch, events, counts = self.batch, self.events, self.events.counts
        counters, current = batch.counters, batch.counters[CURRENT]
        while not batch.is_over():
            if batch.must_pause(limits):
                return PAUSED
            while counts[at.BOUNDED] < counts[at.SLOTS]:
                if counters[WORK] >= limits.work:
                    return PAUSED
                proposals.bound_slot(rules, batch.state, events, counts[at.BOUNDED], events.values[at.TIME])
                counts[at.BOUNDED] += 1
                counters[WORK] += counts[at.BOUNDED]
            before = counts[at.PROPOSALS]
            ending, i, j, chance = _propose(
                rules,
                batch.state,
                events,
                batch.first + current,
                self.tilts[current],
                limits.time,
                batch.tracks[current],
            )
            counters[WORK] += counts[at.PROPOSALS] - before + 1
            if ending == _TIME_IS_UP:
                break
            if ending == _STALE:
                proposals.renew(events)
            elif ending == _COLLIDED:
                _collide(rules, batch, events, i, j, chance)
                batch.time[0] = events.values[at.TIME]
                _note(rules, batch)
        return DONE


@kernel
def observe(axes: Axes, state: Floats, anchors: Floats, living: Ints, time: float, out: Floats) -> None:
    """Positions and velocities at `time`. The engine's own state is untouched."""
    for column, i in enumerate(living):
        paths.bring_up(axes, state, anchors, i, time, paths.slip_left(anchors, i, time), out, column)
        for n in range(3):
            out[n, column] = walls.wrapped(axes[n], out[n, column])

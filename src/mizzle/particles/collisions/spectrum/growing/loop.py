"""Exact collisions among real droplets that condense.

Condensation takes a step, within which every volume is linear in time. Collisions then come one by one at their exact
times, by thinning as in `spectrum.loop`, with the rates of the middle of the step. A drop that forms goes on growing as
its larger parent did, times the ratio of their radii. All three approximations are of second order in the step.

Nothing that is watched or written changes a step or a collision.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.clock import Timing, has_reached
from mizzle.compiled import Floats, Ints, inline, routine
from mizzle.compiled.lanes import lane_count, lane_maximum, lane_sum, load, spread, store
from mizzle.compiled.primitives import fma, larger, root, scratch
from mizzle.compiled.vector_math import take_logs
from mizzle.particles.air.air import CellAir
from mizzle.particles.collisions import outcome
from mizzle.particles.collisions.spectrum import pairs
from mizzle.particles.collisions.spectrum.bounds import natural_number
from mizzle.particles.collisions.spectrum.growing import classes as indexing
from mizzle.particles.collisions.spectrum.growing import cloud as clouds
from mizzle.particles.collisions.spectrum.growing import tilt as tilts
from mizzle.particles.collisions.spectrum.growing import watch as watching
from mizzle.particles.collisions.spectrum.growing.classes import MIDWAY, Bounds, Classes
from mizzle.particles.collisions.spectrum.growing.cloud import (
    ATTRIBUTES,
    COLUMNS,
    DROPLETS,
    GAIN,
    VOLUME,
    Cloud,
    Droplet,
)
from mizzle.particles.collisions.spectrum.growing.drawing import Source, draw_cloud
from mizzle.particles.collisions.spectrum.growing.rain import book_cloud_ahead, book_droplet_ahead
from mizzle.particles.collisions.spectrum.growing.tilt import Kernel, Tilt
from mizzle.particles.collisions.spectrum.growing.watch import (
    BEGIN,
    CEILING,
    END,
    HORIZON,
    SLACK,
    WATER,
    WATER_GAIN,
    Watch,
)
from mizzle.particles.collisions.spectrum.pairs import NATURAL, PROPOSALS, STEERED
from mizzle.particles.processes.condensation import solver
from mizzle.particles.processes.condensation.continuous import ContinuousGrowth
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import COUNT, CURRENT, WORK, Batch, Limits
from mizzle.particles.setup.rules import BOUND_BREACHED, DONE, PAUSED, TOO_LARGE, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS

NEEDS_ROOM, _GO_ON = -1, -2
_TOGETHER = 32  # Proposals whose six uniforms each are drawn at once.
_WAIT, _FIRST, _SECOND, _MEMBER, _PARTNER, _CHANCE = range(0, 6 * _TOGETHER, _TOGETHER)
_MOST_SWELLING, _MOST_COLLECTED = 0.1, 0.05  # Shares of the water that condense, and that are collected, in a step.
# Of the progress: the time of the latest proposal; the volume collected in this step; the longest next step.
_PROPOSED_AT, _COLLECTED, _LONGEST, PROGRESS_LENGTH = range(4)
# Of the flags: what is to be done next, and whether the steered channel is in use.
_STAGE, _IS_TILTED, FLAGS_LENGTH = range(3)
_GROW_FIRST, _GROW, _REFINE, _SORT, _COLLIDE = range(5)

Pick = tuple[int, Droplet, int]  # A class, a droplet in it, and its group's rank there.


class GrowingSolver(NamedTuple):
    """A `batch.Solver`."""

    batch: Batch
    air: CellAir
    growth: ContinuousGrowth
    source: Source
    cloud: Cloud
    bounds: Bounds
    classes: Classes
    watch: Watch
    tilt: Tilt
    progress: Floats
    flags: Ints
    shown: Floats  # The pressure, temperature and vapour at the batch's time.

    @inline
    def draw(self, rules: Rules, timing: Timing) -> int:
        draw_cloud(self.batch, self.cloud, self.source, timing.start)
        self.air.reset()
        self.classes.counters[PROPOSALS] = 0
        self.batch.counters[WORK] += self.batch.counters[COUNT] // 4
        return DONE

    @inline
    def begin(self, rules: Rules) -> None:
        self.growth.begin()
        self.watch.step[END], self.progress[_LONGEST] = self.batch.time[0], math.inf
        self.flags[_STAGE], self.flags[_IS_TILTED] = _GROW_FIRST, False

    @inline
    def advance(self, rules: Rules, timing: Timing, limits: Limits) -> int:
        batch, status = self.batch, _GO_ON
        while status == _GO_ON:
            if self.flags[_STAGE] != _COLLIDE:
                status = _prepare_step(self, rules)
            elif batch.is_over():
                status = DONE
            elif batch.must_pause(limits):
                status = PAUSED
            else:
                status = _go_on(self, rules, timing, limits.time)
        if status in (DONE, PAUSED) and not limits.are_final:
            time = batch.time[0]
            air = self.growth.show(time, self.cloud.number * self.watch.water(time))
            self.shown[0], self.shown[1], self.shown[2] = air
        return status

    @inline
    def rung(self) -> int:
        return self.batch.tilts.rung[self.batch.counters[CURRENT]]

    @inline
    def kernel(self, rules: Rules) -> Kernel:
        self.air.stir(rules, 0.5 * (self.watch.step[BEGIN] + self.watch.step[END]))
        medium, crowding = self.air.well_mixed(rules, self.growth.midway())
        return Kernel(medium, rules.collisions.law, self.cloud.number * crowding)


@inline
def _take_volumes(cloud: Cloud, step: Floats) -> None:
    """From the solver's rows, once it has taken a step."""
    columns = cloud.columns
    water = gained = ceiling = spread(0.0)
    for at in range(0, cloud.sizes[COLUMNS], lane_count(columns[0])):
        area, former = load(columns[solver.AREA], at), load(columns[solver.FORMER_AREA], at)
        volume, before, density = area * root(area), former * root(former), load(columns[solver.DENSITY], at)
        store(columns[VOLUME], at, volume)
        store(columns[GAIN], at, volume - before)
        water, gained = fma(density, volume, water), fma(density, volume - before, gained)
        ceiling = larger(ceiling, larger(volume, before))
    step[WATER], step[WATER_GAIN] = lane_sum(water) / cloud.number, lane_sum(gained) / cloud.number
    step[CEILING] = lane_maximum(ceiling)


@inline
def _grow(own: GrowingSolver, rules: Rules) -> int:
    """Take the next step of condensation. Without any, steps only serve to renew a tilt."""
    cloud, step, progress, tilt = own.cloud, own.watch.step, own.progress, own.tilt
    time, deadline, count = step[END], tilt.deadlines[own.rung()], cloud.sizes[COLUMNS]
    span, track = progress[_LONGEST], own.batch.records().of(0).track
    is_tilted = deadline - time > 1e-9 * (deadline - tilt.start) and tracking.awaits_goal(rules.goals, track)
    if is_tilted and time < tilt.start:
        is_tilted, span = False, min(span, tilt.start - time)
    elif is_tilted:
        span = min(span, (deadline - tilt.start) / tilts.SLICES, deadline - time)
    if not own.growth.is_idle():
        solver.pad(cloud.columns, count)
        status, span = own.growth.grow(cloud.columns, count, time, span)
        if status != DONE:
            return status
        for column in range(count, count + solver.PADDING):
            cloud.columns[solver.AREA, column] = cloud.columns[solver.FORMER_AREA, column] = 0.0
        _take_volumes(cloud, step)
    elif own.flags[_STAGE] == _GROW_FIRST:
        solver.pad(cloud.columns, count)
        for column in range(count + solver.PADDING):
            cloud.columns[solver.FORMER_AREA, column] = cloud.columns[solver.AREA, column]
        _take_volumes(cloud, step)
    step[BEGIN], step[END], own.flags[_IS_TILTED] = time, time + span, is_tilted
    progress[_PROPOSED_AT], progress[_COLLECTED] = max(time, rules.collisions.start), 0.0
    own.batch.counters[WORK] += 4 * count + 64
    return DONE


@routine
def _prepare_step(own: GrowingSolver, rules: Rules) -> int:
    """Up to its first collision. After NEEDS_ROOM it goes on where it was."""
    cloud, flags, step = own.cloud, own.flags, own.watch.step
    if flags[_STAGE] <= _GROW:
        status = _grow(own, rules)
        if status != DONE:
            return status
        if own.batch.ledger.is_kept:
            book_cloud_ahead(own.batch.ledger, cloud, 1.0, 1.0)
        flags[_STAGE] = _REFINE
    if flags[_STAGE] == _REFINE and not clouds.refine(cloud, own.bounds.haze(), own.growth.fineness()):
        return NEEDS_ROOM
    if not indexing.sort(own.classes, cloud, own.bounds):
        return TOO_LARGE
    if flags[_IS_TILTED]:
        middle = 0.5 * (step[BEGIN] + step[END])
        tilts.steer(own.tilt, own.rung(), own.classes, cloud, own.bounds, own.kernel(rules), middle)
    if flags[_STAGE] == _REFINE:
        for goal in (tracking.T, tracking.T10):
            own.watch.goals[goal, SLACK] = 0.0
        _review_goals(own, rules, True)
    flags[_STAGE] = _COLLIDE
    return _GO_ON


@routine
def _review_goals(own: GrowingSolver, rules: Rules, must_note: bool) -> None:
    """Those whose slack or horizon has run out."""
    batch, watch, record, time = own.batch, own.watch, own.batch.records().of(0), own.batch.time[0]
    for goal in (tracking.T, tracking.T10):
        if watch.goals[goal, SLACK] <= 0.0 or watch.goals[goal, HORIZON] <= time:
            must_note |= watching.review(rules.goals, goal, own.cloud, watch, record.track, time)
    if must_note:
        watching.take_note(rules.goals, own.cloud, watch, record, batch.census[0], time)


@inline
def _end_step(own: GrowingSolver) -> None:
    step, progress = own.watch.step, own.progress
    if not own.growth.is_idle():
        change = max(abs(step[WATER_GAIN]) / _MOST_SWELLING, progress[_COLLECTED] / _MOST_COLLECTED) / step[WATER]
        factor = min(max(own.growth.fineness() / (change + 1e-100), 0.5), 4.0)
        progress[_LONGEST] = factor * (step[END] - step[BEGIN]) if change else math.inf
    own.flags[_STAGE] = _GROW


@inline
def _collide_copies(own: GrowingSolver, rules: Rules, parents: tuple[Droplet, Droplet], left: float) -> int:
    """In the batch's state, with the usual bookkeeping. Returns which of its two columns holds the drop."""
    batch, cloud, state, record = own.batch, own.cloud, own.batch.state, own.batch.records().of(0)
    for i in range(2):
        state[RADIUS, i], state[NUMBER, i] = np.cbrt(parents[i].volume(cloud, left)), cloud.number
        batch.ids[i] = parents[i].name(cloud)
        for row in range(NUMBER + 1, state.shape[0]):
            state[row, i] = parents[i].value(cloud, ATTRIBUTES + row - NUMBER - 1)
    pair, track, news = (0, 1, 1.0, 0.0), record.track, record.news
    taker = outcome.collide(rules.collisions.scheme, rules.goals, state, batch.ids, pair, batch.time[0], record)[0]
    track[tracking.COLLISIONS] += 1.0  # At once, and not with the step's news, so that a row of output can tell.
    news[tracking.NEW_COLLISIONS] = 0.0
    return taker


@inline
def _merge(own: GrowingSolver, rules: Rules, first: Pick, second: Pick) -> tuple[int, bool]:
    """Returns the drop's column, and whether a goal may have come."""
    cloud, step, state, left = own.cloud, own.watch.step, own.batch.state, own.watch.left(own.batch.time[0])
    parents = first[1], second[1]
    volumes = parents[0].volume(cloud, left), parents[1].volume(cloud, left)
    gains = parents[0].value(cloud, GAIN), parents[1].value(cloud, GAIN)
    larger_one, volume = int(volumes[1] > volumes[0]), volumes[0] + volumes[1]
    taker = _collide_copies(own, rules, parents, left)
    gain = min(gains[larger_one] * state[RADIUS, taker] / np.cbrt(volumes[larger_one]), volume) if gains[0] else 0.0
    if own.batch.ledger.is_kept:  # The drop's growth takes the place of its parents'.
        for i in range(2):
            book_droplet_ahead(own.batch.ledger, volumes[i], parents[i].value(cloud, VOLUME), -cloud.number)
        book_droplet_ahead(own.batch.ledger, volume, volume + left * gain, cloud.number)
    if parents[0].member < parents[1].member:  # In one group the later leaves first, so that the other keeps its index.
        first, second = second, first
    for own_class, droplet, rank in (first, second):
        indexing.take_out(own.classes, cloud, own_class, droplet, rank)
    column = clouds.new_column(cloud)
    cloud.columns[VOLUME, column], cloud.columns[GAIN, column] = volume + left * gain, gain
    for row in range(NUMBER + 1, state.shape[0]):
        cloud.columns[ATTRIBUTES + row - NUMBER - 1, column] = state[row, taker]
    clouds.make_individual(cloud, column, own.batch.ids[taker])
    if not own.growth.is_idle():
        clouds.tell_solver(cloud, column)
    cloud.sizes[DROPLETS] -= 1
    lost_gain = gains[0] + gains[1] - gain
    step[WATER], step[WATER_GAIN] = step[WATER] - left * lost_gain, step[WATER_GAIN] - lost_gain
    own.progress[_COLLECTED] += volumes[1 - larger_one]
    return column, watching.note_merger(rules.goals, own.watch, volumes, max(volume, volume + left * gain), lost_gain)


@inline
def _recount(own: GrowingSolver, kernel: Kernel, changed: tuple[int, int, int], column: int) -> None:
    """Bring both channels up to a merger of the first two classes into the third."""
    classes, tilt, (a, b, c) = own.classes, own.tilt, changed
    for own_class in changed:
        if pairs.is_stale(classes, own_class):
            pairs.recount(classes, own_class)
    if not own.flags[_IS_TILTED]:
        return
    indexing.add_rates(classes, STEERED, b, -1.0)
    if a == c:
        return
    indexing.add_rates(classes, STEERED, a, -1.0)
    if not tilt.classes[c, tilts.VOLUME]:
        drop = clouds.individual(column).volume(own.cloud, MIDWAY), own.cloud.columns[solver.SOLUTE_CUBE, column]
        tilts.admit(tilt, classes, kernel, c, drop, tilt.deadlines[own.rung()] - own.batch.time[0])
    indexing.add_rates(classes, STEERED, c, 1.0)


@inline
def _pick_pair(own: GrowingSolver, a: int, b: int, draws: Floats) -> tuple[Pick, Pick]:
    counts = own.classes.counts
    i, j = int(draws[_MEMBER] * counts[a]), int(draws[_PARTNER] * (counts[b] - (a == b)))
    one, rank = indexing.find(own.classes, own.cloud, a, i)
    other, other_rank = indexing.find(own.classes, own.cloud, b, j + (a == b and j >= i))
    return (a, one, rank), (b, other, other_rank)


@inline
def _reach(own: GrowingSolver, rules: Rules, timing: Timing, until: float, added: float) -> int:
    """No proposal comes before the step's end, a goal's horizon or `until`. Go to the first of these."""
    batch, watch, track = own.batch, own.watch, own.batch.records().of(0).track
    time = min(watch.step[END], watch.next_horizon())
    if until < time or time == math.inf:
        batch.time[0] = max(batch.time[0], until)
        if has_reached(until, timing.end):
            _review_goals(own, rules, True)
        return DONE
    batch.time[0] = time
    if time < watch.step[END]:
        _review_goals(own, rules, False)
        if not own.flags[_IS_TILTED] or tracking.awaits_goal(rules.goals, track):
            return _GO_ON
        own.flags[_IS_TILTED] = False
    else:
        _end_step(own)
    # The rates change here, so the pending proposal is dropped.
    track[tracking.LOG_RATIO] += added * max(0.0, time - own.progress[_PROPOSED_AT])
    own.progress[_PROPOSED_AT] = max(time, rules.collisions.start)
    own.classes.counters[PROPOSALS] += 1
    return _GO_ON


@routine
def _go_on(own: GrowingSolver, rules: Rules, timing: Timing, until: float) -> int:
    """Some milliseconds of proposals. The first beyond `until` is not used up, so pausing changes nothing."""
    batch, cloud, classes, bounds, progress = own.batch, own.cloud, own.classes, own.bounds, own.progress
    draws, running, steered, known = scratch(), scratch(), scratch(), scratch()
    kernel, track, counts, padded = own.kernel(rules), batch.records().of(0).track, classes.counts, classes.padded
    crowding, end = kernel.density / cloud.number, min(until, own.watch.step[END], own.watch.next_horizon())
    natural, added, version, drawn, has_changed = 0.0, 0.0, 0.0, -1, True
    for n in range(classes.counters[pairs.TOP]):
        known[n] = 0.0
    for _ in range(1 << 14):
        if has_changed:
            if not clouds.has_room(cloud):
                return NEEDS_ROOM
            natural, version, has_changed = crowding * pairs.weigh(classes, NATURAL, running), version + 2.0, False
            added = pairs.weigh(classes, STEERED, steered) if own.flags[_IS_TILTED] else 0.0
        number = natural_number(classes.counters[PROPOSALS])
        if number // _TOGETHER != drawn:
            drawn = number // _TOGETHER
            source = random.stream(
                rules.collisions.seed, random.SPECTRUM, batch.first + batch.counters[CURRENT], drawn, 0
            )
            random.fill_uniforms(source, 0, 6 * _TOGETHER, draws)
            take_logs(draws, _TOGETHER)
        chances = draws[number & _TOGETHER - 1 :]
        wait = -chances[_WAIT] / (natural + added)
        if not progress[_PROPOSED_AT] + wait < end:
            return _reach(own, rules, timing, until, added)
        batch.time[0] = progress[_PROPOSED_AT] = progress[_PROPOSED_AT] + wait
        track[tracking.LOG_RATIO] += added * wait
        classes.counters[PROPOSALS] += 1
        batch.counters[WORK] += 4
        share = chances[_FIRST] * (natural + added)
        is_added = share >= natural and added > 0.0
        channel, weights = (STEERED, steered) if is_added else (NATURAL, running)
        share = 2.0 * (share - natural if is_added else share / crowding)
        a, b = pairs.choose_bins(classes, channel, weights, (share, chances[_SECOND]), known, version + channel)
        if b < 0:
            continue
        a, b = natural_number(max(a, b)), natural_number(min(a, b))
        real, proposed = counts[a] * (counts[b] - (a == b)), padded[a] * (padded[b] - (a == b))
        if not real > 0.0:
            continue
        first, second = _pick_pair(own, a, b, chances)
        one, other = first[1].volume(cloud, MIDWAY), second[1].volume(cloud, MIDWAY)
        needed = 0.0 if is_added else chances[_CHANCE] * kernel.density * bounds.coarse[a, b] * (proposed / real)
        most = kernel.density * bounds.of_pair(one, other)
        if needed > most:
            continue
        rate = kernel.rate(one, other)
        if not rate <= most:
            return BOUND_BREACHED
        if needed >= rate:
            if is_added:  # Nature has no such collision.
                track[tracking.LOG_RATIO] = -math.inf
            continue
        if own.flags[_IS_TILTED]:
            extra = classes.rates[STEERED, a, b] if a != b else classes.within[STEERED, a]
            track[tracking.LOG_RATIO] -= math.log1p(extra / rate)
        column, is_goal_near = _merge(own, rules, first, second)
        c, has_changed = bounds.class_of(clouds.individual(column).volume(cloud, MIDWAY)), True
        if indexing.put_in(classes, cloud, c, column):
            _recount(own, kernel, (a, b, c), column)
        else:
            own.flags[_STAGE] = _SORT
        if is_goal_near:
            _review_goals(own, rules, False)
            own.flags[_IS_TILTED] &= tracking.awaits_goal(rules.goals, track)
        if is_goal_near or own.flags[_STAGE] == _SORT or batch.must_drain():
            break
    return _GO_ON

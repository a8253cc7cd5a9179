"""The step engine's loop, for realizations that one thread runs alone."""

import math

from mizzle.clock import Timing, has_reached, next_step
from mizzle.compiled import Floats, Ints, kernel, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH, scratch
from mizzle.particles import motion, sampling, survey, tracking
from mizzle.particles.batch import (
    COUNT,
    CURRENT,
    EMPTY,
    FILLED,
    PHASE,
    STEP,
    UNDER_WAY,
    Batch,
    Limits,
    fill,
    must_drain,
    take_note,
)
from mizzle.particles.cells import Cells, drop_removed, locate, sort_into_cells
from mizzle.particles.rules import DONE, LOG_OVERFLOW, PAUSED, STEP_TOO_SHORT, Rules

_TILE = SCRATCH_LENGTH  # Superdroplets that pass through every part of a step while they are in the fastest cache.


@routine
def settle(
    rules: Rules, state: Floats, ids: Ints, cells: Cells, start: int, stop: int, dt: float, gain: float, found: Floats
) -> int:
    """Drift for `dt` unless that is 0, condense, apply the boundaries, locate and survey. Counts those elsewhere."""
    elsewhere = 0
    survey.clear(found)
    for first in range(start, stop, _TILE):
        end = min(first + _TILE, stop)
        if dt > 0.0:
            motion.drift(rules.motion, rules.axes, state, first, end, dt)
        motion.condense(state, first, end, gain)
        motion.confine(rules.axes, state, first, end)
        elsewhere += locate(rules.axes, state, ids, first, end, cells.home)
        survey.survey(rules.axes, state, first, end, found)
    return elsewhere


@kernel
def run_steps(rules: Rules, timing: Timing, batch: Batch, cells: Cells, limits: Limits) -> int:
    """Returns DONE, PAUSED or a failure."""
    counters, state, ids, found, work = batch.counters, batch.state, batch.ids, scratch(), 0
    collisions, cell_count = rules.collisions, cells.number.size
    is_still = not (rules.axes[0].is_moving or rules.axes[1].is_moving or rules.axes[2].is_moving)
    is_surveyed = is_located = False
    while counters[CURRENT] < batch.tracks.shape[0]:
        if must_drain(batch) or work >= limits.work:
            return PAUSED
        if counters[PHASE] == EMPTY:
            fill(batch, timing.start)
        if counters[PHASE] == FILLED:
            motion.confine(rules.axes, state, 0, counters[COUNT])
            counters[COUNT], is_surveyed, is_located = drop_removed(state, ids, counters[COUNT]), False, False
        count, time, tracks = counters[COUNT], batch.time[0], batch.tracks[counters[CURRENT] :]
        has_news = counters[PHASE] == FILLED
        work += count + cell_count
        if not has_news:
            if tracks[0, tracking.IS_OVER] or has_reached(time, limits.time) or counters[STEP] >= limits.step:
                if not limits.are_final:
                    return DONE
                counters[CURRENT], counters[PHASE] = counters[CURRENT] + 1, EMPTY
                continue
            # A survey limits the step, finds a run that went unstable, and lets cells be passed over.
            status, limit = DONE, math.inf
            is_idle = is_still and is_located and not rules.motion.condensation
            if not (is_idle and timing.fixed and cell_count == 1):
                if not is_surveyed:
                    survey.clear(found)
                    survey.survey(rules.axes, state, 0, count, found)
                status, limit = survey.step_limit(rules, found, time, timing.fixed, timing.shortest)
            if status != DONE or (limit < timing.shortest and timing.fixed == 0.0):
                return STEP_TOO_SHORT if status == DONE else status
            dt = next_step(timing, time, limit)
            gain, drift, is_located = motion.condensation_gain(rules.motion, time, dt), dt, True
            while not is_idle and settle(rules, state, ids, cells, 0, count, drift, gain, found):  # Some have left.
                count, drift, gain, has_news = drop_removed(state, ids, count), 0.0, 0.0, True
            if has_reached(time, collisions.start):
                sort_into_cells(cells, count)
                rate_bound = survey.rate_bound(collisions, found) if cell_count > 1 or not is_idle else math.inf
                step = sampling.Step(batch.first + counters[CURRENT], counters[STEP], time + dt, dt, rate_bound)
                status = sampling.collide_cells(
                    collisions, rules.goals, state, ids, cells, step, 0, cell_count, tracks, batch.news, batch.log
                )
                if status != DONE or batch.log.used[0] > batch.log.rows.shape[0]:
                    return LOG_OVERFLOW if status == DONE else status
                if batch.news[0, tracking.NEW_REMOVALS]:
                    count, is_located = drop_removed(state, ids, count), False
            has_news |= gain > 0.0 or batch.news[0, tracking.NEW_COLLISIONS] > 0.0
            counters[COUNT], counters[STEP], batch.time[0] = count, counters[STEP] + 1, time + dt
        is_surveyed, counters[PHASE] = not has_news, UNDER_WAY
        if has_news and batch.follows_growth:
            tracking.take_census(rules.goals, state, ids, count, batch.census)
            take_note(batch, rules.goals, batch.time[0])
        elif has_news:
            tracking.count_collisions(batch.news[0], tracks[0])
    return DONE

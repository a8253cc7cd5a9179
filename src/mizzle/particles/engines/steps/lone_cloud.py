"""The step engine for realizations that one thread runs alone, in compiled code."""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.particles.engines.steps import planning, sampling, sequence
from mizzle.particles.engines.steps.planning import Plan, Step
from mizzle.particles.motion import condensation, drag, walls
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import DONE, LOG_OVERFLOW, Rules
from mizzle.particles.state import survey
from mizzle.particles.state.cells import Cells, drop_removed, locate, sort_into_cells
from mizzle.particles.state.realizations import (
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
)
from mizzle.physics import fall
from mizzle.physics.collision import GEOMETRIC

_TILE = SCRATCH_LENGTH  # Superdroplets that pass through every part of a step while they are in the fastest cache.
IS_SURVEYED, _IS_LOCATED, HAS_NEWS, STATUS, WORK, _FLAGS = range(6)


@routine
def settle(
    rules: Rules, state: Floats, ids: Ints, cells: Cells, span: tuple[int, int], step: Step, found: Floats
) -> int:
    """Drift unless a gas carried them, condense, apply the boundaries, locate and survey. Counts those elsewhere."""
    elsewhere, gain = 0, condensation.condensation_gain(rules.motion, step.start, step.dt)
    survey.clear(found)
    for first in range(span[0], span[1], _TILE):
        end = min(first + _TILE, span[1])
        if step.dt > 0.0 and not rules.motion.is_in_gas:
            drag.drift(rules.motion, rules.axes, state, first, end, step.dt, step.is_exact)
        condensation.condense(state, first, end, gain)
        if gain and rules.motion.medium.law == fall.BEARD and not rules.motion.is_in_gas:  # The speed follows at once.
            drag.drift(rules.motion, rules.axes, state, first, end, 0.0, step.is_exact)
        walls.confine(rules.axes, state, first, end)
        elsewhere += locate(rules.axes, state, ids, first, end, cells.home)
        survey.survey(rules.axes, state, first, end, found)
    return elsewhere


@inline
def _nothing_moves(rules: Rules) -> bool:
    """Once the droplets are placed. Without inertia a collision itself gives the new speed."""
    keeps_speed = rules.motion.medium.law == fall.BEARD and rules.collisions.law.kernel == GEOMETRIC
    is_still = not rules.motion.condensation
    for n in range(3):
        is_still &= not rules.axes[n].is_moving or (keeps_speed and not rules.axes[n].is_free)
    return is_still


class LoneCloud(NamedTuple):
    """The batch's current realization, as a `sequence.SteppedCloud`."""

    batch: Batch
    cells: Cells
    found: Floats  # The latest survey.
    flags: Ints

    @inline
    def begin(self, rules: Rules, is_new: bool) -> None:
        walls.confine(rules.axes, self.batch.state, 0, self.batch.counters[COUNT])

    @inline
    def now(self) -> tuple[float, int]:
        return self.batch.time[0], self.batch.counters[STEP]

    @inline
    def is_over(self) -> bool:
        return self.batch.tracks[self.batch.counters[CURRENT], tracking.IS_OVER] > 0.0

    @inline
    def must_pause(self, limits: Limits) -> bool:
        return self.batch.must_drain() or self.flags[WORK] >= limits.work

    @inline
    def _is_idle(self, rules: Rules) -> bool:
        return self.flags[_IS_LOCATED] > 0 and _nothing_moves(rules)

    @inline
    def plan(self, rules: Rules, timing: Timing) -> Plan:
        if timing.fixed and self.cells.number.size == 1 and self._is_idle(rules):
            return planning.no_plan(DONE)
        if not self.flags[IS_SURVEYED]:
            survey.clear(self.found)
            survey.survey(rules.axes, self.batch.state, 0, self.batch.counters[COUNT], self.found)
            self.flags[IS_SURVEYED] = True
        return planning.plan(rules, self.found, self.batch.time[0], timing.fixed, timing.shortest, 0.0)

    @inline
    def move(self, rules: Rules, step: Step) -> None:
        batch, count, flags = self.batch, self.batch.counters[COUNT], self.flags
        flags[WORK] += count + self.cells.number.size
        if self._is_idle(rules):
            return
        moved = step
        while settle(rules, batch.state, batch.ids, self.cells, (0, count), moved, self.found):  # Some have left.
            count, moved, flags[HAS_NEWS] = drop_removed(batch.state, batch.ids, count), sequence.no_step(0.0), True
        batch.counters[COUNT], flags[_IS_LOCATED], flags[IS_SURVEYED] = count, True, True
        if rules.motion.condensation:
            flags[HAS_NEWS] = True
            follow_condensation(rules, batch.state, batch.ids, count, step, batch.records())

    @inline
    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        batch, count, flags, total = self.batch, self.batch.counters[COUNT], self.flags, self.cells.number.size
        sort_into_cells(self.cells, count)
        bound = survey.rate_bound(rules.collisions, self.found) if flags[IS_SURVEYED] else math.inf
        span = sampling.Span(step.number, step.start + step.dt, duration, bound, batch.halt)
        flags[STATUS] = sampling.collide_cells(
            rules, batch.state, batch.ids, self.cells, span, 0, total, batch.records()
        )
        news = batch.news[0]
        flags[WORK] += int(news[tracking.WORK])
        news[tracking.WORK] = 0.0
        if news[tracking.NEW_REMOVALS]:
            batch.counters[COUNT] = drop_removed(batch.state, batch.ids, count)
            flags[_IS_LOCATED] = total == 1
        if news[tracking.NEW_COLLISIONS]:
            flags[HAS_NEWS], flags[IS_SURVEYED] = True, False

    @inline
    def take_note(self, rules: Rules, step: Step) -> int:
        batch, flags = self.batch, self.flags
        if flags[HAS_NEWS] and rules.goals.is_followed:
            tracking.take_census(rules.goals, batch.state, batch.ids, batch.counters[COUNT], batch.census)
        if flags[HAS_NEWS] or sequence.is_too_long(step) or batch.news[0, tracking.COARSEST] > 0.0:
            sequence.note_step(rules.goals, batch.records(), batch.census, step)
        flags[HAS_NEWS] = False
        return LOG_OVERFLOW if batch.log.used[0] > batch.log.rows.shape[0] else flags[STATUS]

    @inline
    def tick(self, step: Step) -> None:
        self.batch.time[0], self.batch.counters[STEP] = step.start + step.dt, step.number + 1


def make_lone_cloud(batch: Batch, cells: Cells) -> LoneCloud:
    return LoneCloud(batch, cells, np.zeros(survey.SURVEY_LENGTH), np.zeros(_FLAGS, np.int64))


@inline
def follow_condensation(
    rules: Rules, state: Floats, ids: Ints, count: int, step: Step, records: tracking.Records
) -> None:
    gain, rate = condensation.condensation_gain(rules.motion, step.start, step.dt), 2.0 * rules.motion.condensation
    tracking.follow_condensation(rules.goals, state, ids, count, gain, rate, step.start + step.dt, records)


@inline
def run_batch(rules: Rules, timing: Timing, cloud: Any, lone: LoneCloud, limits: Limits) -> int:
    """The batch's realizations in turn. Returns DONE, PAUSED or a failure. `cloud` is `lone`, or is built around it."""
    batch, counters, flags = lone.batch, lone.batch.counters, lone.flags
    flags[WORK] = 0
    while counters[CURRENT] < batch.tracks.shape[0]:
        is_new = counters[PHASE] == EMPTY
        if is_new:
            fill(batch, timing.start, batch.ids.size)
        if counters[PHASE] == FILLED:
            cloud.begin(rules, is_new)
            counters[COUNT], counters[PHASE] = drop_removed(batch.state, batch.ids, counters[COUNT]), UNDER_WAY
            flags[IS_SURVEYED], flags[_IS_LOCATED], flags[HAS_NEWS] = False, False, True
            cloud.take_note(rules, sequence.no_step(batch.time[0]))
        status = sequence.advance(cloud, rules, timing, limits)
        if status != DONE or not limits.are_final:
            return status
        counters[CURRENT], counters[PHASE] = counters[CURRENT] + 1, EMPTY
    return DONE


@kernel
def run_steps(rules: Rules, timing: Timing, cloud: LoneCloud, limits: Limits) -> int:
    return run_batch(rules, timing, cloud, cloud, limits)

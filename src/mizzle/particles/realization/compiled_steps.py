"""Time steps in compiled code, put together from an air, some processes, a sampler of pairs and a tilt."""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, inline, routine
from mizzle.particles.air.air import CellAir, LocalAir
from mizzle.particles.collisions.in_cells import PairSampler, Span, collide_cells
from mizzle.particles.processes.process import CompiledProcess, Process, as_one
from mizzle.particles.realization import planning, sequence, tracking
from mizzle.particles.realization.batch import COUNT, STEP, WORK, Batch, Limits, fill
from mizzle.particles.realization.worker import Worker
from mizzle.particles.sampling.leader import LeaderTilt, NoTilt, leader_tilt
from mizzle.particles.setup.rules import DONE, LOG_OVERFLOW, Rules
from mizzle.particles.state import survey
from mizzle.particles.state.cells import Cells, drop_removed, sort_into_cells
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import BY_LIFTING, Plan, Step, no_plan, no_step, shortened
from mizzle.physics.coalescence import NUMBER, RADIUS

_IS_SURVEYED, _IS_LOCATED, _HAS_NEWS, _STATUS, _FLAGS = range(5)


@routine
def _drop_fallen(state: Floats, ids: Ints, count: int, step: int, fallout: tracking.Log) -> int:
    """Those that have left the box have a negative number density. Returns how many superdroplets stay."""
    if fallout.rows.shape[0]:
        for i in range(count):
            if state[NUMBER, i] < 0.0:
                row = fallout.rows[fallout.used[0]]
                row[0], row[1], row[2] = step, state[RADIUS, i], -state[NUMBER, i]
                fallout.used[0] += 1
    return drop_removed(state, ids, count)


class StepSolver(NamedTuple):
    """A `batch.Solver`, and for its current realization a `sequence.Stepping`."""

    batch: Batch
    cells: Cells
    found: Floats  # The latest survey.
    flags: Ints
    air: CellAir
    processes: CompiledProcess
    has_processes: bool
    sampler: PairSampler
    tilt: LeaderTilt | NoTilt

    @inline
    def droplets(self) -> Droplets:
        return Droplets(self.batch.state, self.batch.ids, self.batch.counters[COUNT], self.cells)

    @inline
    def draw(self, rules: Rules, timing: Timing) -> int:
        fill(self.batch, timing.start, self.batch.ids.size)
        self.air.reset()
        return DONE

    @inline
    def begin(self, rules: Rules) -> None:
        batch, flags = self.batch, self.flags
        self.air.begin(rules, self.droplets(), batch.time[0])
        batch.counters[COUNT] = _drop_fallen(batch.state, batch.ids, batch.counters[COUNT], -1, batch.fallout)
        flags[_IS_SURVEYED], flags[_IS_LOCATED], flags[_HAS_NEWS] = False, False, True
        self.take_note(rules, no_step(batch.time[0]))

    @inline
    def advance(self, rules: Rules, timing: Timing, limits: Limits) -> int:
        return sequence.advance(self, rules, timing, limits)

    @inline
    def now(self) -> tuple[float, int]:
        return self.batch.time[0], self.batch.counters[STEP]

    @inline
    def is_over(self) -> bool:
        return self.batch.is_over()

    @inline
    def must_pause(self, limits: Limits) -> bool:
        return self.batch.must_pause(limits)

    @inline
    def _is_idle(self, rules: Rules) -> bool:
        return self.flags[_IS_LOCATED] > 0 and not self.has_processes and self.air.is_idle(rules)

    @inline
    def _survey(self, rules: Rules) -> None:
        survey.clear(self.found)
        survey.survey(rules.axes, self.batch.state, 0, self.batch.counters[COUNT], self.found)
        self.flags[_IS_SURVEYED] = True

    @inline
    def plan(self, rules: Rules, timing: Timing) -> Plan:
        if timing.fixed and self.cells.number.size == 1 and self._is_idle(rules):
            return no_plan(DONE)
        if not self.flags[_IS_SURVEYED]:
            self._survey(rules)
        time = self.batch.time[0]
        planned = planning.plan(rules, self.found, time, timing.fixed, timing.shortest, 0.0)
        planned = self.processes.limit(rules, timing, time, self.found, planned)
        return shortened(planned, self.air.longest_step(rules, timing, time), BY_LIFTING, 0.0)

    @inline
    def move(self, rules: Rules, step: Step) -> None:
        batch, counters, flags = self.batch, self.batch.counters, self.flags
        counters[WORK] += counters[COUNT] + self.cells.number.size
        if self._is_idle(rules):
            return
        moved = step
        while self.air.move(rules, self.droplets(), (0, counters[COUNT]), moved, self.found):  # Some have left.
            counters[COUNT] = _drop_fallen(batch.state, batch.ids, counters[COUNT], step.number, batch.fallout)
            moved, flags[_HAS_NEWS] = no_step(step.start + step.dt), True
        flags[_IS_LOCATED], flags[_IS_SURVEYED] = True, True
        if self.has_processes:
            flags[_STATUS], work = self.processes.apply(rules, self.droplets(), step, batch.records())
            counters[WORK] += work
            self.air.follow(rules, self.droplets(), step)
            self._survey(rules)
            flags[_HAS_NEWS] = True

    @inline
    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        batch, flags, droplets, cells = self.batch, self.flags, self.droplets(), self.cells.number.size
        if flags[_STATUS] != DONE:
            return
        news, end = batch.news[0], step.start + step.dt
        sort_into_cells(self.cells, droplets.size)
        if not self.tilt.lead(rules, batch, droplets, step, duration, self._is_idle(rules)):
            is_bounded = flags[_IS_SURVEYED] and not news[tracking.NEW_COLLISIONS]
            bound = survey.rate_bound(rules.collisions, self.found) if is_bounded else math.inf
            span = Span(number=step.number, end=end, duration=duration, rate_bound=bound, halt=batch.halt)
            flags[_STATUS] = collide_cells(self.sampler, rules, droplets, span, 0, cells, batch.records())
        batch.counters[WORK] += int(news[tracking.WORK])
        news[tracking.WORK] = 0.0
        if news[tracking.NEW_REMOVALS]:
            batch.counters[COUNT] = drop_removed(batch.state, batch.ids, droplets.size)
            flags[_IS_LOCATED] = cells == 1
        if news[tracking.NEW_COLLISIONS]:
            flags[_HAS_NEWS], flags[_IS_SURVEYED] = True, False

    @inline
    def take_note(self, rules: Rules, step: Step) -> int:
        batch, flags = self.batch, self.flags
        if flags[_HAS_NEWS] and rules.goals.is_followed:
            tracking.take_census(rules.goals, batch.state, batch.ids, batch.counters[COUNT], batch.census)
        if flags[_HAS_NEWS] or sequence.is_too_long(step) or batch.news[0, tracking.COARSEST] > 0.0:
            sequence.note_step(rules.goals, batch.records(), batch.census, step)
        flags[_HAS_NEWS] = False
        return LOG_OVERFLOW if batch.log.used[0] > batch.log.rows.shape[0] else flags[_STATUS]

    @inline
    def tick(self, step: Step) -> None:
        self.batch.time[0], self.batch.counters[STEP] = step.start + step.dt, step.number + 1


class StepWorker(Worker):
    def __init__(
        self, batch: Batch, air: LocalAir, processes: list[Process], sampler: PairSampler, is_tilted: bool
    ) -> None:
        super().__init__(air.model, batch)
        cells = air.make_cells(1, batch.ids.size)
        self._solver = StepSolver(
            batch=batch,
            cells=cells,
            found=np.zeros(survey.SURVEY_LENGTH),
            flags=np.zeros(_FLAGS, np.int64),
            air=air.cells,
            processes=as_one([process.booked(cells) for process in processes]),
            has_processes=bool(processes),
            sampler=sampler,
            tilt=leader_tilt(batch.ids.size) if is_tilted else NoTilt(),
        )

    def solver(self) -> Any:
        return self._solver

"""The step engine for clouds that are spread over ranks and threads, or carried by a gas."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mizzle.clock import Timing, has_reached
from mizzle.compiled import Floats, Ints, kernel
from mizzle.module import Runtime
from mizzle.particles.engines.engine import Engine, Parts, check
from mizzle.particles.engines.live import LiveCloud
from mizzle.particles.engines.steps import lone_cloud, planning, sampling, sequence
from mizzle.particles.engines.steps.planning import Plan, Step
from mizzle.particles.engines.steps.shared_background import collect_in_cells, make_room
from mizzle.particles.motion.grid_condensation import GridCondensation
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import DONE, ID_MASK, LOG_OVERFLOW, OUTRAN_GHOSTS, REMOVING, SET_SHIFT, Rules
from mizzle.particles.state import cells, survey
from mizzle.particles.state.cloud import Cloud
from mizzle.particles.state.realizations import Limits
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.runge_kutta import Stage

_STEPS_BETWEEN_STORES = 32, 12  # In still air; and in a gas, whose interpolation gains much from the order.


# The parts of a step as kernels of their own, so that Python can put messages and threads between them.
plan, _settle, _collide_cells = kernel(planning.plan), kernel(lone_cloud.settle), kernel(sampling.collide_cells)
_compact, _note_step = kernel(cells.drop_removed), kernel(sequence.note_step)
_follow_condensation, _take_census = kernel(lone_cloud.follow_condensation), kernel(tracking.take_census)


class SharedCloud(LiveCloud):
    """A `sequence.SteppedCloud`. All its methods are collective."""

    _condensation: GridCondensation | None = None
    spare_rows = 0  # Below the attributes. They travel with a superdroplet, and are not stored.

    def __init__(
        self, engine: Engine, runtime: Runtime, realization: int = 0, stopped: Callable[[], bool] | None = None
    ) -> None:
        super().__init__(engine, runtime)
        model, self.realization, self.stopped = engine.model, realization, stopped
        self.logs_collisions &= stopped is None  # Only the time loop keeps a log.
        expected = -(-model.total // (self.comm.size * model.columns))
        self.cloud = Cloud(
            self.rules.axes,
            model.grid.has_walls,
            model.sets,
            runtime.domain,
            model.program.rows + self.spare_rows,
            expected,
            model.coagulation.lshared_background,
        )
        self._steps_since_store = max(_STEPS_BETWEEN_STORES)
        self._status, self._planned = DONE, planning.no_plan(DONE)
        self._pending = [self._records()]  # One for each thread that has had news in this step.
        self._found, self._is_surveyed = np.empty(0), False  # Whether the latest survey still holds.
        self._can_lose = any(axis.boundary == REMOVING for axis in self.rules.axes)

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        super().begin(parts, saved)
        for state, ids in parts():
            self.cloud.add(np.pad(state, ((0, self.spare_rows), (0, 0))), ids)
        self._hand_over(self._can_lose)
        if self.model.vapour and self.model.is_coupled:
            self.model.vapour.exchange = self._condensation = GridCondensation(self.model, self.cloud, self.runtime)
        self.take_note(self.rules, sequence.no_step(self.runtime.clock.time))
        self.latest_collisions = saved.get("latest_collisions", 0.0)

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        state, ids = self.cloud.view()
        yield state[: self.model.program.rows], ids

    def _share(self, work: Any) -> list[Any]:
        return self.runtime.threads.deal(self.cloud.count, work)

    def _records(self, logged: int = 0) -> tracking.Records:
        sets, log = self.model.sets, tracking.collision_log(logged, self.logs_collisions and logged > 0)
        # Spare rows keep two threads' news out of one cache line.
        news, history = tracking.make_news(sets + 2)[1:-1], tracking.history_log(sets * self.rules.goals.is_followed)
        return tracking.Records(self.realization, self.model.core.nhistory, self.tracks, news, history, log)

    def step_limit(self) -> float:
        if not self.is_released:
            if not has_reached(self.runtime.clock.time, self.model.release):
                return math.inf
            self.is_released = True
            if "follow-gas" in self.model.motion.initvvp:
                self.cloud.state[VELOCITY:RADIUS, : self.cloud.count] = self.flow.air_at(self.cloud.view()[0])[:3]
        self._planned = self.plan(self.rules, self.model.timing)
        check(self._planned.status)
        return min(self._planned.limit, self._condensation.step_limit() if self._condensation else math.inf)

    def stage(self, stage: Stage) -> None:
        if self.is_released and not self.flow.carry(self.cloud, stage):
            self._status = OUTRAN_GHOSTS

    def end_step(self) -> None:
        if self.is_released:
            clock = self.runtime.clock
            step = planning.make_step(self.rules, self._planned, clock.step, clock.time, clock.dt)
            check(sequence.take_step(self, self.rules, step))

    def now(self) -> tuple[float, int]:
        return self.runtime.clock.time, self.runtime.clock.step

    def must_pause(self, limits: Limits) -> bool:
        return bool(self.stopped and self.stopped())

    def tick(self, step: Step) -> None:
        self.runtime.clock.time, self.runtime.clock.step = step.start + step.dt, step.number + 1

    def plan(self, rules: Rules, timing: Timing) -> Plan:
        found = self._found
        if not self._is_surveyed:
            found = np.max(self._share(partial(survey.surveyed, rules.axes, self.cloud.state)), axis=0)
        densest, air_speed = self.flow.extremes()  # The densest air stops a droplet soonest.
        rules = rules._replace(motion=rules.motion._replace(medium=rules.motion.medium._replace(air_density=densest)))
        return plan(rules, self.comm.maxima(found), self.now()[0], timing.fixed, timing.shortest, air_speed)

    def move(self, rules: Rules, step: Step) -> None:
        cloud = self.cloud
        if not self.flow.finish(cloud, step.dt):
            self._status = OUTRAN_GHOSTS

        def settle_span(start: int, stop: int) -> Floats:
            found = np.empty(survey.SURVEY_LENGTH)
            elsewhere = _settle(rules, cloud.state, cloud.ids, cloud.cells, (start, stop), step, found)
            return np.append(found, elsewhere)

        found = np.max(self._share(settle_span), axis=0)
        self._found = np.maximum(found[:-1], self._hand_over(found[-1] > 0))
        if rules.motion.condensation:
            _follow_condensation(rules, cloud.state, cloud.ids, cloud.count, step, self._pending[0])

    def _hand_over(self, has_leavers: bool) -> Floats:
        """Pass on those in other ranks' cells, and count those that left the box. Surveys the arrivals."""
        cloud = self.cloud
        if has_leavers or self.comm.size > 1:
            state, ids = cloud.extract(np.flatnonzero(cloud.cells.home[: cloud.count * has_leavers] < 0))
            stays, before = state[NUMBER] > 0.0, cloud.count
            cloud.add(state[:, stays], ids[stays])
            fallen = state[:, ~stays & (ids <= ID_MASK)]
        else:
            fallen, before = cloud.state[:, :0], cloud.count
        if self._can_lose and (count := int(self.comm.sums(fallen.shape[1])[0])):
            water = self.comm.exact_sum(-self.model.water_density(fallen))
            self.rain += Fraction(self.model.grid.cell_volume * water)
            self.rained += count
        return survey.surveyed(self.rules.axes, cloud.state, before, cloud.count)

    def keep_order(self, is_sorted: bool) -> None:
        """Now and then, store the superdroplets cell by cell."""
        self._steps_since_store += 1
        if self._steps_since_store >= _STEPS_BETWEEN_STORES[bool(self.model.gas)] and self.cloud.cells.starts.size > 3:
            if not is_sorted:
                self.cloud.sort(self.runtime.threads)
            self.cloud.store_in_cell_order(self.runtime.threads)
            self._steps_since_store = 0

    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        if self._found[survey.BAD]:  # The next plan reports it.
            return
        cloud, total = self.cloud, self.cloud.cells.starts.size - 2
        cloud.sort(self.runtime.threads)
        self.keep_order(is_sorted=True)
        bound = float(survey.rate_bound(rules.collisions, self._found))
        span = sampling.Span(step.number, step.start + step.dt, duration, bound, self.runtime.halt)

        def collide_span(first: int, end: int) -> tuple[int, tracking.Records]:
            own = self._records(cloud.count)
            work = (
                partial(collect_in_cells, make_room(len(cloud.state)))
                if rules.collisions.shares_background
                else _collide_cells
            )
            status = work(rules, cloud.state, cloud.ids, cloud.cells, span, first, end, own)
            return (LOG_OVERFLOW if own.log.used[0] > len(own.log.rows) else status), own

        done = self.runtime.threads.deal(total, collide_span, least=8192 * total // max(1, cloud.count))
        self._status = max(self._status, *(status for status, _ in done))
        self._pending += [own for _, own in done]
        if any(own.news[:, tracking.NEW_REMOVALS].any() for _, own in done):
            cloud.count = _compact(cloud.state, cloud.ids, cloud.count)

    def take_note(self, rules: Rules, step: Step) -> int:
        cloud, comm, split, own = self.cloud, self.comm, tracking.MAXIMA, self._pending[0]
        pending, self._pending, all_news = self._pending, [own], np.array([part.news for part in self._pending])
        sums = all_news[..., :split].sum(axis=0)
        sums[:, tracking.WORK] = (all_news[..., tracking.COARSEST] > 0.0).sum(axis=0)
        totals = comm.sums(np.append(sums, np.arange(OUTRAN_GHOSTS + 1) == self._status))
        if status := int(np.flatnonzero(totals[sums.size :])[-1]):
            return status
        own.news[:, :split] = totals[: sums.size].reshape(sums.shape)
        self.latest_collisions = own.news[0, tracking.NEW_COLLISIONS]
        is_untouched = self.model.coagulation.lcount_collisions_only or not own.news[:, tracking.NEW_COLLISIONS].any()
        self._is_surveyed = is_untouched and step.dt > 0.0 and not (self._can_lose or self.model.condenses)
        has_changed = self.model.condenses or self._can_lose or step.dt == 0.0 or own.news[:, :split].any()
        if not (has_changed or sequence.is_too_long(step)):
            return DONE
        own.news[:, split:] = comm.maxima(all_news[..., split:].max(axis=0))
        if self.logs_collisions and (logs := comm.gather([tracking.drain(part.log) for part in pending])):
            self.write_collisions(np.concatenate([rows for rank in logs for rows in rank]))
        census = np.zeros((self.model.sets, tracking.CENSUS_LENGTH))
        if rules.goals.is_followed:
            _take_census(rules.goals, cloud.state, cloud.ids, cloud.count, census)
            census = np.column_stack((comm.sums(census[:, :-1]), comm.maxima(census[:, -1])))
        if rules.goals.is_followed and own.news[:, tracking.TOP].max() > 0.0:
            rows = comm.all_gather([tracking.drain(part.history) for part in pending])
            self.histories += [part for rank in rows for part in rank if part.size]
        were_over = self.tracks[:, tracking.IS_OVER].sum()
        _note_step(rules.goals, own, census, step)
        own.news[:] = tracking.make_news(1)
        if own.history.used[0]:
            self.histories.append(tracking.drain(own.history))
        if self.tracks[1:, tracking.IS_OVER].any() and self.tracks[:, tracking.IS_OVER].sum() > were_over:
            # A set that is over costs nothing more. Set 0 drifts on without collisions, for the time series.
            state, ids = cloud.view()
            state[NUMBER, (self.tracks[ids >> SET_SHIFT, tracking.IS_OVER] > 0.0) & (ids > ID_MASK)] = 0.0
            cloud.count = _compact(cloud.state, cloud.ids, cloud.count)
        return DONE

"""Time steps in Python, for a realization that is spread over ranks and threads, or lives beside a grid."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mizzle.clock import Timing, has_reached
from mizzle.compiled import Floats, Ints, kernel, kernel_with
from mizzle.io.snapshot import PIECE_LENGTH
from mizzle.parallel.comm import Comm
from mizzle.particles.air.air import CellAir
from mizzle.particles.collisions.stepped import SteppedMethod
from mizzle.particles.realization import planning, sequence, tracking
from mizzle.particles.realization.batch import Limits
from mizzle.particles.realization.columns import members_of
from mizzle.particles.realization.realization import Outcome, Realization
from mizzle.particles.realization.worker import Parts, check
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, HALTED, ID_MASK, OUTRAN_GHOSTS, PAUSED, SET_SHIFT, Rules
from mizzle.particles.state import cells, survey
from mizzle.particles.state.ledger import blank_like
from mizzle.particles.state.rank_store import RankStore
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import BY_PROCESS, Plan, Step, no_plan, no_step, shortened
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.runge_kutta import Stage

# Steps between storing the superdroplets cell by cell. The interpolation of a gas gains much from that order.
_STEPS_BETWEEN_STORES, _STEPS_BETWEEN_STORES_IN_GAS = 32, 12

# The parts of a step as kernels of their own, so that Python can put messages and threads between them.
_compact, _note_step, _take_census = (
    kernel(cells.drop_removed),
    kernel(sequence.note_step),
    kernel(tracking.take_census),
)


def _move(air: CellAir, rules: Rules, droplets: Droplets, span: tuple[int, int], step: Step, found: Floats) -> int:
    return air.move(rules, droplets, span, step, found)


def _follow(air: CellAir, rules: Rules, droplets: Droplets, step: Step) -> None:
    air.follow(rules, droplets, step)


def fresh_droplets(realization: Realization) -> Iterator[tuple[Floats, Ints]]:
    return initial_droplets(realization.model, realization.number, realization.comm)


def initial_droplets(model: DropletModel, number: int, comm: Comm) -> Iterator[tuple[Floats, Ints]]:
    """The initial superdroplets of a realization, and of the sets that it holds. Each rank draws a share."""
    members, offsets = members_of(model, number)
    first_copy, column = divmod(number, model.population.columns)
    for own_set in range(model.sharing.sets):
        first, end = offsets[column : column + 2].tolist()
        if own_set and model.sharing.has_one_background:
            end = 1
        for start in range(first, end, PIECE_LENGTH * comm.size):
            places = np.arange(start + comm.rank, min(start + PIECE_LENGTH * comm.size, end), comm.size)
            ids = members[places] if members.size else places + 1
            yield initial_state(model.population.program, first_copy + own_set, ids), ids | own_set << SET_SHIFT


class TeamRealization(Realization):
    """A `sequence.Stepping`. Its `collider` uses `store`, `found`, `records`, and the methods up to `keep_order`."""

    method: SteppedMethod
    store: RankStore
    found: Floats
    _stopped: Callable[[], bool] | None = None

    def _take_in(self, parts: Parts, saved: dict[str, Any]) -> None:
        model, self.collider = self.model, self.method.collider(self)
        self.store = RankStore(
            rows=model.population.program.rows + self.collider.spare_rows,
            expected=-(-model.total // (self.comm.size * model.population.columns)),
            axes=self.rules.axes,
            domain=self.runtime.domain,
            places=self.air,
            sets=model.sharing.sets,
            has_shared_cells=model.sharing.has_one_background,
        )
        self._move = kernel_with(_move, self.air.cells)
        self._steps_since_store = _STEPS_BETWEEN_STORES
        self._status, self._planned = DONE, no_plan(DONE)
        self.records = self.make_records()
        self._pending = [self.records]  # One for each thread that has had news in this step.
        self.found, self._is_surveyed = np.empty(0), False  # The latest survey, and whether it still holds.
        for state, ids in parts():
            self.store.add(state, ids)
        self._hand_over(model.can_lose_droplets)
        self.air.begin(self.store.droplets())
        for process in self.processes:
            process.ledger = self.budget.ledger
            process.attach(self.store)
        self.collider.begin(saved)
        self.take_note(self.rules, no_step(self.runtime.clock.time))

    def record(self) -> dict[str, Any]:
        return super().record() | self.collider.record()

    def findings(self) -> str:
        return self.collider.findings()

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        state, ids = self.store.view()
        yield state[: self.model.population.program.rows], ids

    def finish(self, count: int, stopped: Callable[[], bool]) -> Outcome | None:
        assert count == 1 and self.tilting is None
        timing, self._stopped, self.logs_collisions = self.model.timing, stopped, False
        self.keeps_budget = False
        self.begin(partial(fresh_droplets, self), {})
        limits = Limits(time=timing.end, step=timing.most_steps, are_final=True, work=0)
        status = sequence.advance(self, self.rules, timing, limits)
        if status in (PAUSED, HALTED):
            return None
        check(status)
        return Outcome(self.tracks, self.histories)

    def run(self, timing: Timing, takes_whole_steps: bool) -> None:
        limits = Limits(timing.end, timing.most_steps, are_final=False, work=0, takes_whole_steps=takes_whole_steps)
        check(sequence.advance(self, self.rules, timing, limits))

    def _take_in_air(self) -> None:
        self.air.begin(self.store.droplets())
        self._is_surveyed = False

    # In the time loop.

    def step_limit(self) -> float:
        if not self.is_released:
            if not has_reached(self.runtime.clock.time, self.model.release):
                return math.inf
            self.is_released = True
            if "follow-gas" in self.model.motion.initvvp:
                state = self.store.view()[0]
                state[VELOCITY:RADIUS] = self.air.at(state)[:3]
        self._planned = self.plan(self.rules, self.model.timing)
        check(self._planned.status)
        return self._planned.limit

    def stage(self, stage: Stage) -> None:
        if not self.is_released:
            return
        if not self.air.carry(self.store, stage):
            self.report(OUTRAN_GHOSTS)
        for process in self.processes:
            with process.booking():
                process.stage(stage)

    def end_step(self) -> None:
        if self.is_released:
            clock = self.runtime.clock
            step = planning.make_step(self.rules, self._planned, clock.step, clock.time, clock.dt)
            check(sequence.take_step(self, self.rules, step))

    # For the collider.

    def make_records(self, logged: int = 0) -> tracking.Records:
        """For one thread, with room to log the collisions of so many superdroplets."""
        sets = self.model.sharing.sets
        return tracking.Records(
            first=self.number,
            history_end=self.model.core.nhistory,
            tracks=self.tracks,
            news=tracking.make_news(sets + 2)[1:-1],  # Spare rows keep two threads' news out of one cache line.
            history=tracking.history_log(sets if self.rules.goals.is_followed else 0),
            log=tracking.collision_log(logged, self.logs_collisions and logged > 0),
            ledger=blank_like(self.budget.ledger),
        )

    def report(self, status: int, records: tracking.Records | None = None) -> None:
        """Not collective: how a part of this step went, and its news."""
        self._status = max(self._status, status)
        if records is not None:
            self._pending.append(records)
            self.budget.take(records)

    def drop_removed(self) -> None:
        self.store.count = _compact(self.store.state, self.store.ids, self.store.count)

    def keep_order(self, is_sorted: bool) -> None:
        """Now and then, store the superdroplets cell by cell."""
        self._steps_since_store += 1
        period = _STEPS_BETWEEN_STORES_IN_GAS if self.model.air.flows else _STEPS_BETWEEN_STORES
        if self._steps_since_store >= period and self.store.cells.starts.size > 3:
            if not is_sorted:
                self.store.sort(self.runtime.threads)
            self.store.store_in_cell_order(self.runtime.threads)
            self._steps_since_store = 0

    # The parts of a step.

    def now(self) -> tuple[float, int]:
        return self.runtime.clock.time, self.runtime.clock.step

    def must_pause(self, limits: Limits) -> bool:
        return bool(self._stopped and self._stopped())

    def tick(self, step: Step) -> None:
        self.runtime.clock.time, self.runtime.clock.step = step.start + step.dt, step.number + 1

    def _survey(self) -> Floats:
        surveyed = partial(survey.surveyed, self.rules.axes, self.store.state)
        return np.max(self.runtime.threads.deal(self.store.count, surveyed), axis=0)

    def plan(self, rules: Rules, timing: Timing) -> Plan:
        found = self.found if self._is_surveyed else self._survey()
        densest, air_speed = self.air.extremes()  # The densest air stops a droplet soonest.
        rules = rules._replace(motion=rules.motion._replace(medium=rules.motion.medium._replace(air_density=densest)))
        planned = self._plan_step(rules, self.comm.maxima(found), air_speed)
        if planned.status == DONE:
            for process in self.processes:
                planned = shortened(planned, process.longest_step(), BY_PROCESS, 0.0)
        return planned

    def move(self, rules: Rules, step: Step) -> None:
        if not self.air.finish(self.store, step.dt):
            self.report(OUTRAN_GHOSTS)
        droplets = self.store.droplets()

        def move_span(start: int, stop: int) -> Floats:
            found = np.empty(survey.SURVEY_LENGTH)
            elsewhere = self._move(self.air.cells, rules, droplets, (start, stop), step, found)
            return np.append(found, elsewhere)

        found = np.max(self.runtime.threads.deal(self.store.count, move_span), axis=0)
        self.found = np.maximum(found[:-1], self._hand_over(found[-1] > 0))
        if self.processes:
            for process in self.processes:
                with process.booking():
                    self.report(process.apply(step, self.records))
            kernel_with(_follow, self.air.cells)(self.air.cells, rules, self.store.droplets(), step)
            self.found = self._survey()

    def _hand_over(self, has_leavers: bool) -> Floats:
        """Pass on those in other ranks' cells, and count those that left the box. Surveys the arrivals."""
        store = self.store
        fallen, before = store.state[:, :0], store.count
        if has_leavers or self.comm.size > 1:
            searched = store.count if has_leavers else 0
            state, ids = store.extract(np.flatnonzero(store.cells.home[:searched] < 0))
            stays, before = state[NUMBER] > 0.0, store.count
            store.add(state[:, stays], ids[stays])
            fallen = state[:, ~stays & (ids <= ID_MASK)]
            self.budget.add_fallout(state[RADIUS, ~stays], -state[NUMBER, ~stays], ids[~stays])
        if self.model.can_lose_droplets:
            self._add_rain(fallen[RADIUS], -fallen[NUMBER])
        return survey.surveyed(self.rules.axes, store.state, before, store.count)

    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        self.collider.collide(step, duration)

    def take_note(self, rules: Rules, step: Step) -> int:
        status = self._join_news(rules, step)
        self.collider.end_step()
        return status

    def _join_news(self, rules: Rules, step: Step) -> int:
        store, comm, split, own = self.store, self.comm, tracking.MAXIMA, self.records
        pending, self._pending, all_news = self._pending, [own], np.array([part.news for part in self._pending])
        sums = all_news[..., :split].sum(axis=0)
        sums[:, tracking.WORK] = (all_news[..., tracking.COARSEST] > 0.0).sum(axis=0)
        totals = comm.sums(np.append(sums, np.arange(OUTRAN_GHOSTS + 1) == self._status))
        if status := int(np.flatnonzero(totals[sums.size :])[-1]):
            return status
        own.news[:, :split] = totals[: sums.size].reshape(sums.shape)
        self.latest_collisions = own.news[0, tracking.NEW_COLLISIONS]
        is_untouched = self.model.needs.only_counts or not own.news[:, tracking.NEW_COLLISIONS].any()
        changes_anyway = bool(self.processes) or self.model.can_lose_droplets
        self._is_surveyed = is_untouched and step.dt > 0.0 and not changes_anyway
        has_changed = changes_anyway or step.dt == 0.0 or own.news[:, :split].any()
        if not (has_changed or sequence.is_too_long(step)):
            return DONE
        own.news[:, split:] = comm.maxima(all_news[..., split:].max(axis=0))
        if self.logs_collisions and (logs := comm.gather([tracking.drain(part.log) for part in pending])):
            self._write_collisions(np.concatenate([rows for rank in logs for rows in rank]))
        census = np.zeros((self.model.sharing.sets, tracking.CENSUS_LENGTH))
        if rules.goals.is_followed:
            _take_census(rules.goals, store.state, store.ids, store.count, census)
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
            state, ids = store.view()
            state[NUMBER, (self.tracks[ids >> SET_SHIFT, tracking.IS_OVER] > 0.0) & (ids > ID_MASK)] = 0.0
            self.drop_removed()
        return DONE

"""The step engine, one step at a time: for clouds spread over ranks and threads, or carried by a gas."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from mizzle.clock import has_reached
from mizzle.compiled import Floats, Ints
from mizzle.module import Runtime
from mizzle.particles import carried, motion, sampling, survey, tracking
from mizzle.particles import step_parts as parts
from mizzle.particles.cloud import Cloud
from mizzle.particles.interpolation import POINTS, Air
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import (
    DONE,
    ID_MASK,
    LOG_OVERFLOW,
    OUTRAN_GHOSTS,
    REMOVING,
    SET_SHIFT,
)
from mizzle.particles.runner import Runner, check
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.runge_kutta import Stage

_STEPS_BETWEEN_STORES = 32


class Stepper(Runner):
    def __init__(
        self, model: DropletModel, runtime: Runtime, logs_collisions: bool = False, realization: int = 0
    ) -> None:
        super().__init__(model, runtime, logs_collisions)
        self.realization = realization
        expected = -(-model.core.npar * model.sets // (self.comm.size * model.columns))
        self.cloud = Cloud(self.rules.axes, model.grid.has_walls, model.sets, runtime.domain, expected)
        self._work = np.empty((carried.WORK_ROWS, 0))
        self._steps_since_store = _STEPS_BETWEEN_STORES
        self._status = DONE
        medium = self.rules.motion.medium
        self._predicts = medium.law == fall.BEARD or (self.rules.motion.is_exponential and medium.law != fall.NO_DRAG)
        self._can_lose = any(axis.boundary == REMOVING for axis in self.rules.axes)

    def add(self, state: Floats, ids: Ints) -> None:
        self.cloud.add(state, ids)

    def begin(self, saved: dict[str, Any]) -> None:
        super().begin(saved)
        self._hand_over(self._can_lose)
        if not saved:
            self._take_note(np.zeros((self.model.sets, tracking.NEWS_LENGTH)), self.runtime.clock.time)

    def view(self) -> tuple[Floats, Ints]:
        return self.cloud.view()

    def _share(self, work: Any) -> list[Any]:
        return self.runtime.threads.share(self.cloud.count, lambda _, start, stop: work(start, stop))

    def air(self) -> Air:
        pars, gas = self.model.motion, self.model.gas
        assert gas
        mesh = pars.particle_mesh or ("tsc" if pars.lparticlemesh_tsc else "cic" if pars.lparticlemesh_cic else "ngp")
        density_points = POINTS[pars.interp_pol_rho] * ("lnrho" in gas.variables)
        return Air(gas.values.reshape(-1), POINTS[mesh], density_points, self.rules.motion.medium.air_density)

    def air_at(self, state: Floats) -> Floats:
        out = super().air_at(state)
        if self.model.gas:
            carried.sample(self.air(), self.rules.axes, np.ascontiguousarray(state), out)
        return out

    def step_limit(self) -> float:
        time, cloud, rules = self.runtime.clock.time, self.cloud, self.rules
        if not self.is_released:
            if not has_reached(time, self.model.release):
                return math.inf
            self.is_released = True
            if "follow-gas" in self.model.motion.initvvp:
                cloud.state[VELOCITY:RADIUS, : cloud.count] = self.air_at(cloud.view()[0])[:3]
        found = np.max(self._share(lambda start, stop: parts.surveyed(rules.axes, cloud.state, start, stop)), axis=0)
        if self.model.gas and "lnrho" in self.model.gas.variables:  # The densest air stops a droplet soonest.
            densest = math.exp(self.comm.maximum(self.model.gas["lnrho"].max()))
            rules = rules._replace(
                motion=rules.motion._replace(medium=rules.motion.medium._replace(air_density=densest))
            )
        return parts.limit_of(self.model, rules, self.comm.maxima(found), time)

    def stage(self, stage: Stage) -> None:
        if not (self.model.gas and self.is_released) or (self._predicts and stage.number > 0):
            return
        cloud, dt = self.cloud, self.runtime.clock.dt
        if self._work.shape[1] < cloud.ids.size:
            self._work = np.empty((carried.WORK_ROWS, cloud.ids.size))
        shared = (self.air(), self.rules.motion.medium, self.rules.axes, cloud.state, self._work)
        if self._predicts:
            kept_up = self._share(lambda *span: carried.predict(*shared, dt, *span))
        else:
            kept_up = self._share(lambda *span: carried.stage(*shared, stage.alpha, stage.beta_dt, dt, *span))
        self._status = self._status if all(kept_up) else OUTRAN_GHOSTS

    def end_step(self) -> None:
        if not self.is_released:
            return
        cloud, clock, rules, gas = self.cloud, self.runtime.clock, self.rules, self.model.gas
        if gas and self._predicts:
            self._share(lambda *span: carried.correct(self.air(), rules.axes, cloud.state, self._work, clock.dt, *span))
        gain = motion.condensation_gain(rules.motion, clock.time, clock.dt)

        def settle_span(start: int, stop: int) -> Floats:
            found = np.empty(survey.SURVEY_LENGTH)
            elsewhere = parts.settle_part(
                rules, cloud.state, cloud.ids, cloud.cells, start, stop, 0.0 if gas else clock.dt, gain, found
            )
            return np.append(found, elsewhere)

        found = np.max(self._share(settle_span), axis=0)
        found = np.maximum(found[:-1], self._hand_over(found[-1] > 0))
        news = np.zeros((self.model.sets, tracking.NEWS_LENGTH))
        if has_reached(clock.time, rules.collisions.start) and not found[survey.BAD]:
            news[:] = self._collide(found)
        elif self.logs_collisions:
            self._write_log([])
        totals = self.comm.sums(np.append(news, np.arange(OUTRAN_GHOSTS + 1) == self._status))
        check(int(np.flatnonzero(totals[news.size :])[-1]))
        news = totals[: news.size].reshape(news.shape)
        self.latest_collisions = news[0, tracking.NEW_COLLISIONS]
        if news.any() or gain or self._can_lose:
            self._take_note(news, clock.time + clock.dt)

    def _hand_over(self, has_leavers: bool) -> Floats:
        """Pass on those in other ranks' cells, and count those that left the box. Surveys the arrivals."""
        cloud = self.cloud
        if has_leavers or self.comm.size > 1:
            state, ids = cloud.extract(np.flatnonzero(cloud.cells.home[: cloud.count * has_leavers] < 0))
            stays, before = state[NUMBER] > 0.0, cloud.count
            cloud.add(state[:, stays], ids[stays])
            fallen = state[:, ~stays & (ids <= ID_MASK)]
        else:
            fallen, before = np.empty((NUMBER + 1, 0)), cloud.count
        if self._can_lose and (count := int(self.comm.sums(fallen.shape[1])[0])):
            water = self.comm.exact_sum(-self.model.water_density(fallen))
            self.rain += Fraction(self.model.grid.cell_volume * water)
            self.rained += count
        return parts.surveyed(self.rules.axes, cloud.state, before, cloud.count)

    def _collide(self, found: Floats) -> Floats:
        cloud, clock, rules = self.cloud, self.runtime.clock, self.rules
        parts.sort_cells(cloud.cells, cloud.count)
        total = cloud.cells.starts.size - 2
        self._steps_since_store += 1
        if self._steps_since_store >= _STEPS_BETWEEN_STORES and total > 1:
            cloud.store_in_cell_order()
            self._steps_since_store = 0
        step = sampling.Step(
            self.realization,
            clock.step,
            clock.time + clock.dt,
            clock.dt,
            float(survey.rate_bound(rules.collisions, found)),
        )

        def collide_span(_: int, first: int, end: int) -> tuple[int, Floats, tracking.Log]:
            news, log = (
                np.zeros((self.model.sets, tracking.NEWS_LENGTH)),
                tracking.collision_log(cloud.count, self.logs_collisions),
            )
            status = parts.collide_part(
                rules.collisions,
                rules.goals,
                cloud.state,
                cloud.ids,
                cloud.cells,
                step,
                first,
                end,
                self.tracks,
                news,
                log,
            )
            return (LOG_OVERFLOW if log.used[0] > len(log.rows) else status), news, log

        done = self.runtime.threads.share(total, collide_span, least=8192 * total // max(1, cloud.count))
        self._status = max(self._status, *(status for status, _, _ in done))
        news = np.sum([news for _, news, _ in done], axis=0)
        if news[:, tracking.NEW_REMOVALS].any():
            cloud.count = parts.compact(cloud.state, cloud.ids, cloud.count)
        if self.logs_collisions:
            self._write_log([tracking.drain(log) for _, _, log in done])
        return news

    def _write_log(self, logs: list[Floats]) -> None:
        if gathered := [part for rank in self.comm.gather(logs) for part in rank]:
            self.write_collisions(np.concatenate(gathered))

    def _take_note(self, news: Floats, time: float) -> None:
        model, cloud = self.model, self.cloud
        if not model.reports_growth:
            tracking.count_collisions(news[0], self.tracks[0])  # There is one set.
            return
        census, history = np.empty((model.sets, tracking.CENSUS_LENGTH)), tracking.make_log(model.sets, 4)
        parts.count_sets(self.rules.goals, cloud.state, cloud.ids, cloud.count, census)
        census = np.column_stack((self.comm.sums(census[:, :-1]), self.comm.maxima(census[:, -1])))
        were_over = self.tracks[:, tracking.IS_OVER].sum()
        parts.note_sets(
            self.rules.goals, self.realization, time, news, census, self.tracks, history, model.core.nhistory
        )
        if history.used[0]:
            self.histories.append(tracking.drain(history))
        if self.tracks[1:, tracking.IS_OVER].any() and self.tracks[:, tracking.IS_OVER].sum() > were_over:
            # A set that is over costs nothing more. Set 0 drifts on without collisions, for the time series.
            state, ids = cloud.view()
            state[NUMBER, (self.tracks[ids >> SET_SHIFT, tracking.IS_OVER] > 0.0) & (ids > ID_MASK)] = 0.0
            cloud.count = parts.compact(cloud.state, cloud.ids, cloud.count)

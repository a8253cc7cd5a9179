"""The step engine, as the seam sees it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mizzle.clock import Clock
from mizzle.compiled import Array, Floats, Ints
from mizzle.fields import Fields
from mizzle.io.snapshot import PIECE_LENGTH
from mizzle.module import Runtime
from mizzle.moist.lifting import LIFT, MASS, VAPOUR, dry_densities
from mizzle.particles.engines.engine import Engine, Outcome, Parts, Worker, check
from mizzle.particles.engines.forecast import Forecast
from mizzle.particles.engines.live import LiveCloud, WorkedCloud
from mizzle.particles.engines.steps import planning, sequence, shared_cloud
from mizzle.particles.engines.steps.lifted_cloud import FALLEN_COUNT, FALLEN_WATER, LiftedCloud, lifted_plan, run_lifted
from mizzle.particles.engines.steps.lone_cloud import make_lone_cloud, run_steps
from mizzle.particles.engines.steps.shared_cloud import SharedCloud
from mizzle.particles.motion import vapour_exchange
from mizzle.particles.motion.flow import is_relaxed
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.rules import HALTED, PAUSED, REMOVING, STEP_TOO_SHORT
from mizzle.particles.state import survey
from mizzle.particles.state.cells import make_cells
from mizzle.particles.state.realizations import COUNT, STEP, Batch, Limits
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER

_LARGEST_LONE = 16384  # Above this, a step is long enough to be shared among threads from Python.
# On one core of a laptop, and for one superdroplet or pair.
_SECONDS_PER_MOVE, _SECONDS_PER_CONDENSATION = 3e-9, 1e-7
_SECONDS_PER_PROPOSAL, _SECONDS_PER_COLLISION = 2e-8, 3e-7


class StepWorker(Worker):
    def __init__(self, engine: Engine, batch: Batch, tail: Any = None) -> None:
        super().__init__(engine, batch)
        model, self.lifted = engine.model, None
        self._cloud = make_lone_cloud(batch, make_cells(self.rules.axes, model.grid.has_walls, 1, batch.ids.size))
        if lifting := model.lifting:
            room = np.empty((vapour_exchange.WORK_ROWS, batch.ids.size)), np.empty((2, lifting.edges.size))
            self.lifted = LiftedCloud(
                self._cloud, lifting, lifting.initial.copy(), np.zeros(2), *room, model.grid.cell_volume
            )

    def advance(self, limits: Limits) -> int:
        if self.lifted:
            return run_lifted(self.rules, self.timing, self.lifted, limits)
        return run_steps(self.rules, self.timing, self._cloud, limits)

    def record(self) -> dict[str, Any]:
        return {"air": self.lifted.air, "fallen": self.lifted.fallen} if self.lifted else {}

    def restore(self, parts: Parts, saved: dict[str, Any], is_same: bool) -> None:
        super().restore(parts, saved, is_same)
        if self.lifted and "air" in saved:
            self.lifted.air[:], self.lifted.fallen[:] = saved["air"], saved["fallen"]
            lift = self.lifted.lifting.updraft.lift_at(self.batch.time[0])
            # The updraft may have changed, and goes on from the height reached.
            self.lifted.lifting.updraft.lifts[:] += (shift := saved["air"][0, LIFT] - lift) * (
                abs(shift) > 1e-9 * abs(lift)
            )


class CompiledSteps(WorkedCloud):
    """A small cloud leaps over its steps in compiled code."""

    worker: StepWorker

    def step_limit(self) -> float:
        state, time, timing = self.worker.batch.state, self.runtime.clock.time, self.model.timing
        found = survey.surveyed(self.rules.axes, state, 0, int(self.worker.batch.counters[COUNT]))
        planned = shared_cloud.plan(self.rules, found, time, timing.fixed, timing.shortest, 0.0)
        check(planned.status)
        lifting = self.model.lifting
        return (lifted_plan(lifting, self.rules, timing, time, planned) if lifting else planned).limit

    def record(self) -> dict[str, Any]:
        return super().record() | ({"events": own} if (own := self.worker.record()) else {})

    def leap(self, steps: int, until: float) -> bool:
        clock, before, batch = self.runtime.clock, self.runtime.clock.step, self.worker.batch
        status = self.run_to(until, clock.step + steps)
        clock.time, clock.step = float(batch.time[0]), int(batch.counters[STEP])
        if clock.step == before or status > STEP_TOO_SHORT:  # The others the time loop finds, and reports better.
            check(status)
        return True


class LiftedSteps(CompiledSteps):
    """A parcel or a shaft, whose cells move and expand with the air."""

    @property
    def _lifted(self) -> LiftedCloud:
        assert self.worker.lifted
        return self.worker.lifted

    @property
    def air(self) -> Floats:
        return self._lifted.air

    def run_to(self, time: float, step: int) -> int:
        status, fallen = super().run_to(time, step), self._lifted.fallen
        self.rain, self.rained = Fraction(fallen[FALLEN_WATER]), int(fallen[FALLEN_COUNT])
        return status

    def edges(self) -> Floats:
        """The heights of the cells' edges. Both of a parcel's are its lift."""
        lifting, lift = self._lifted.lifting, self.air[0, LIFT]
        if lifting.is_parcel():
            return np.full(2, lift)
        return np.interp(lifting.edges + lift, lifting.sounding[:, 0], lifting.sounding[:, 1])

    def cells_of(self, state: Floats) -> Ints:
        return np.searchsorted(self.edges()[1:-1], state[2], "right")

    def air_at(self, state: Floats) -> Floats:
        """Velocities are relative to the air, so it is at rest."""
        rows = np.zeros((4, state.shape[1]))
        rows[3] = ((1.0 + self.air[:, VAPOUR]) * dry_densities(self.air))[self.cells_of(state)]
        return rows

    def density_factors(self, state: Floats) -> Floats:
        grid = self.model.grid
        if self._lifted.lifting.is_parcel():
            return np.full(state.shape[1], grid.cell_volume * dry_densities(self.air)[0] / self.air[0, MASS])
        return (state[2] >= 0.0) * grid.size[2] / self.edges()[-1]


class Steps(Engine):
    name, merit, worker, has_steps = "steps", "", StepWorker, True
    shared = SharedCloud

    def take_on(self) -> None:
        """End on tmax, unless the steps are the user's, or so short that it cannot matter."""
        model, motion = self.model, self.model.rules.motion
        is_short = fall.NO_DRAG < motion.medium.law < fall.SCHILLER_NAUMANN and not motion.is_exponential
        if model.columns > 1 or not (model.core.dt or model.settings.is_pencil or model.shares_loop or is_short):
            model.setup.timing = model.timing._replace(lands=True)
        if model.coagulation.lshared_background:
            self._check_background()

    def _check_background(self) -> None:
        model, pars = self.model, self.model.coagulation
        idle = ("lcheck_t10", "lstop_at_t10", "pair_sampling", "lremove_particle", "lremove_particle_phys")
        model.settings.without_effect(pars, idle, "where only lucky droplets grow")
        if "constant-1" not in model.radius.initap or model.radius_range()[1] > (model.radius.ap1 or 0.0):
            pars.refuse("lshared_background", "this needs initap='constant-1', and no droplet larger than ap1")
        if any(axis.boundary == REMOVING for axis in model.rules.axes) or not model.builder.is_scattered():
            pars.refuse("lshared_background", "this needs initxxp='random', and no wall that removes droplets")
        if not model.rules.collisions.scheme.symmetric:
            pars.refuse("lshared_background", "this needs droplet_coagulation_model='shima'")

    def rules_version(self) -> int:
        """In version 2 a stop could cut a step's collisions short too early, and aerosol was drawn otherwise."""
        model = self.model
        is_open = any(axis.boundary == REMOVING for axis in model.rules.axes)
        could_stall = model.rules.goals.stops_at_water and (model.condenses or is_open)
        return 3 if model.lifting or could_stall else 2

    def seconds(self, forecast: Forecast) -> float:
        if self.model.rules.collisions.is_linear:
            return self._seconds_by_linear_sampling(forecast)
        # Every pair of a cell is proposed at the largest rate that any pair could have.
        state, _ = self.model.sample
        pairs = 0.5 * self.superdroplets * self.model.rules.collisions.neighbours
        proposals = pairs * state[NUMBER].max() * (forecast.kernel_bounds @ forecast.spans)
        return self._seconds_to_move(forecast) + _SECONDS_PER_PROPOSAL * proposals

    def quicker_settings(self, forecast: Forecast) -> dict[str, float]:
        collisions = self.model.rules.collisions
        if collisions.is_linear or collisions.by_contact or not collisions.scheme.symmetric:
            return {}
        return {"pair_sampling='linear'": self._seconds_by_linear_sampling(forecast)}

    def _seconds_by_linear_sampling(self, forecast: Forecast) -> float:
        substeps = 25 * forecast.spans.size  # A droplet gains about 1 % in each.
        sampling = substeps * self.superdroplets * _SECONDS_PER_MOVE + _SECONDS_PER_COLLISION * forecast.collisions
        return self._seconds_to_move(forecast) + sampling

    def _seconds_to_move(self, forecast: Forecast) -> float:
        timing = self.model.timing
        step = timing.fixed or min(self._first_plan().limit, timing.longest)
        steps = min(max(1.0, forecast.spans.sum() / step), timing.most_steps)
        each = _SECONDS_PER_CONDENSATION if self.model.lifting else _SECONDS_PER_MOVE
        return steps * self.superdroplets * each

    def _first_plan(self) -> planning.Plan:
        model, timing = self.model, self.model.timing
        with np.errstate(all="ignore"):
            planned = planning.plan(model.rules, survey.of(model.sample[0]), model.release, 0.0, timing.shortest, 0.0)
        return lifted_plan(model.lifting, model.rules, timing, timing.start, planned) if model.lifting else planned

    def describe(self) -> dict[str, str]:
        model, timing, planned = self.model, self.model.timing, self._first_plan()
        limit = f"{planned.limit:.3g} s, limited by {planning.CAUSES[planned.cause]}"
        if timing.fixed:
            return {
                "step": f"{timing.fixed:g} s, fixed by dt" + f"; left free it would be {limit}" * bool(planned.cause)
            }
        if timing.longest < planned.limit and model.core.given("dtmax"):
            limit = f"{timing.longest:g} s, limited by dtmax"
        elif not planned.cause:
            limit = "unlimited by the droplets"
        return {"step": f"at first {limit}" + ", or less for the grid" * bool(model.setup.find(Fields))}

    def memory(self) -> float:
        model = self.model
        each = 32.0 + 8.0 * len(model.attributes) + 48.0 * bool(model.gas and not is_relaxed(model.rules.motion))
        each += 8.0 * vapour_exchange.WORK_ROWS * bool(model.lifting)
        return each * model.total + (16.0 + 32.0 * bool(model.gas) + 4.0 * model.total / model.count) * model.cells

    def block_size(self) -> int:
        """Steps take seconds, unless the realization is a single small cell."""
        return 16 if self.model.cells == 1 and self.superdroplets <= 256 else 1

    def summed(self, tracks: Floats) -> dict[str, Array]:
        return tracking.excess_sums(tracks)

    def live(self, runtime: Runtime) -> LiveCloud:
        # Threads cannot share a cell, and in a small cloud they would cost more than they gain.
        is_small = self.superdroplets <= _LARGEST_LONE or self.model.cells == 1
        is_alone = runtime.domain.comm.size == 1 and not self.model.shares_loop
        is_closed = all(axis.boundary != REMOVING for axis in self.model.rules.axes)
        if self.model.lifting:
            return LiftedSteps(self, runtime)
        return (CompiledSteps if is_small and is_alone and is_closed else SharedCloud)(self, runtime)

    def run_as_team(self, realization: int, team: Runtime, stopped: Callable[[], bool]) -> Outcome | None:
        model, timing, comm = self.model, self.model.timing, team.domain.comm
        cloud = self.shared(self, replace(team, clock=Clock(timing.start)), realization, stopped)

        def parts() -> Iterator[tuple[Floats, Ints]]:
            for start in range(0, model.count, PIECE_LENGTH * comm.size):
                ids = np.arange(start + comm.rank, min(start + PIECE_LENGTH * comm.size, model.count), comm.size) + 1
                yield initial_state(model.program, realization, ids), ids

        cloud.begin(parts, {})
        status = sequence.advance(cloud, cloud.rules, timing, Limits(timing.end, timing.most_steps, True, 0))
        if status in (PAUSED, HALTED):
            return None
        check(status)
        return cloud.tracks, cloud.histories

"""The superdroplets as a module: motion, radius, number and collisions advance together."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.config.settings import RULES
from mizzle.ensemble.cautions import step_warnings
from mizzle.ensemble.results import Block
from mizzle.errors import RunError
from mizzle.io import hdf5
from mizzle.io.snapshot import PIECE_LENGTH, Writer
from mizzle.module import Ensemble, Module, Setup
from mizzle.particles import description, expectation, storage, tracking
from mizzle.particles.engine_choice import choose_engine
from mizzle.particles.ensemble import DropletEnsemble, groups
from mizzle.particles.initial import initial_state
from mizzle.particles.model import DropletModel
from mizzle.particles.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.rules import FAILURES, NOT_FINITE, REMOVING, SET_SHIFT
from mizzle.particles.runner import Runner
from mizzle.particles.solo import SoloEvents, SoloSteps
from mizzle.particles.stepper import Stepper
from mizzle.physics.coalescence import VARIABLES, VELOCITY
from mizzle.physics.runge_kutta import Stage

_LARGEST_SOLO = 16384  # Above this, a step is long enough to be shared among threads from Python.


class Superdroplets(Module):
    SECTIONS = (MotionPars, RadiusPars, NumberPars, CoagulationPars)
    snapshot = "pvar"
    variables = VARIABLES
    runner: Runner

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.model = model = DropletModel(setup)
        self.engine, self._reason = choose_engine(model)
        setup.settings.complaints.stop_if_any()
        if self.engine == "steps":
            model.land_on_tmax()
        self._theory = expectation.column_theory(model)
        self._mean_time = float((1.0 / self._theory["rates"]).sum()) if self._theory else 0.0
        if self.engine == "events" or model.columns > 1:
            self.thinnest_block = math.inf
        if setup.core.tail_probability and not (
            self._theory and self.engine == "events" and model.rules.goals.stops_at_radius
        ):
            cause = "this needs one lucky droplet among equal ones, the event engine, and lstop_at_reference_radius=T"
            raise setup.core.error("tail_probability", cause)
        self._ensemble = DropletEnsemble(
            model, self.engine == "events", self._theory["rates"][0] if self._theory else None
        )

        goals = model.rules.goals
        self.has_own_end = goals.stops_at_radius or goals.stops_at_water
        if model.reports_growth:
            self.result_begins = goals.origin
            self.result_notes = [] if self._theory else description.size_notes(model)
        setup.settings.other_inputs["engine"] = self.engine
        # Format 1 has no version. Its events are still today's, wherever no sliver of a droplet can set T.
        if self.engine == "steps" or not (self._theory or model.is_droplet_by_droplet()):
            setup.settings.other_inputs[RULES] = "2"

    def upgrade_identity(self, identity: dict[str, str], file: Any) -> dict[str, str]:
        if "engine" in identity:
            return identity
        if self.model.motion.particle_integrator == "runge-kutta":  # It was the default.
            identity = {"particles.particle_integrator": repr("runge-kutta")} | identity
        return identity | {"engine": "events" if "progress/events" in file else "steps"}

    def describe(self) -> dict[str, str]:
        facts = description.cloud(self.model) | description.laws(self.model)
        facts["engine"] = self.engine + f" (chosen because {self._reason})" * bool(self._reason)
        return facts | ({"step": description.first_step(self.model)} if self.engine == "steps" else {})

    def memory(self) -> float:
        model = self.model
        per_superdroplet = 360 if self.engine == "events" else 96 + 56 * bool(model.gas)
        per_cell = 32 if self.engine == "events" else 16 + 4 * model.sets
        return float(per_superdroplet * model.core.npar * model.sets + per_cell * model.cells)

    def theory(self) -> dict[str, Any]:
        return self._theory

    def ensemble(self) -> Ensemble | None:
        return self._ensemble if self._ensemble.size > 1 and not self.model.shares_loop else None

    def write_initial(self, writer: Writer) -> None:
        model = self.model
        own = groups(model, 0)[0][: groups(model, 0)[1][1]] if model.columns > 1 else None
        count = model.count if own is None else own.size

        def parts() -> Iterator[tuple[Floats, Ints]]:
            for copy in range(model.sets):
                for first in range(0, count, PIECE_LENGTH):
                    ids = np.arange(first, min(first + PIECE_LENGTH, count))
                    ids = ids + 1 if own is None else own[ids]
                    yield initial_state(model.recipe, copy, ids), ids | copy << SET_SHIFT

        storage.write(writer, [count * model.sets], 0, parts(), model.sets > 1)

    def _tick(self) -> float:
        """The spacing of an event-driven run's clock: dt, or a power of ten that gives some tens of rows."""
        model, core = self.model, self.model.core
        span = core.tmax - core.tstart if core.given("tmax") else math.inf
        if model.rules.goals.stops_at_radius or model.rules.goals.stops_at_water or span == math.inf:
            typical = self._mean_time or 4.0 * expectation.first_collision_time(model)
            span = min(span, typical)
        return core.dt or max(10.0 ** math.floor(math.log10(span / 100.0)) if span < math.inf else 1.0, core.dtmin)

    def restore(self, file: Any) -> None:
        model, runtime, logs = self.model, self.runtime, self.model.coagulation.lcollision_output
        comm = runtime.domain.comm
        model.check_sizes(comm.size)
        # An earlier run.in may have set the droplets in motion.
        resting = [n for n, axis in enumerate(model.rules.axes) if not axis.is_moving]
        moving = storage.any_nonzero(file, comm, [VARIABLES[VELOCITY + n] for n in resting])
        axes = (
            axis._replace(is_moving=axis.is_moving or VARIABLES[VELOCITY + n] in moving)
            for n, axis in enumerate(model.rules.axes)
        )
        model.rules = model.rules._replace(axes=tuple(axes))
        # Threads cannot share a cell, and in a small cloud they would cost more than they gain.
        is_small = model.core.npar <= _LARGEST_SOLO * model.columns or model.cells == 1
        is_closed = all(axis.boundary != REMOVING for axis in model.rules.axes)
        if self.engine == "events":
            self.runner = SoloEvents(model, runtime, logs, self._tick(), self._ensemble.tilt_rates(0, 1))
        elif is_small and is_closed and comm.size == 1 and not model.shares_loop:
            self.runner = SoloSteps(model, runtime, logs)
        else:
            self.runner = Stepper(model, runtime, logs)
        for state, ids in storage.read(file, comm):
            if not np.isfinite(state).all():
                raise RunError(f"in the restart state pvar.h5, {FAILURES[NOT_FINITE]}")
            self.runner.add(state, ids)
        self.runner.begin(hdf5.get(file["progress"]) if "progress" in file else {})

    def save(self, writer: Writer) -> None:
        comm, (state, ids) = self.runtime.domain.comm, self.runner.view()
        counts = comm.all_gather(ids.size)
        storage.write(writer, counts, sum(counts[: comm.rank]), [(state, ids)], self.model.sets > 1)
        writer.put({"progress": self.runner.record()})

    @property
    def finished(self) -> bool:
        return self.runner.is_over()

    def completion(self) -> float:
        goals = self.model.rules.goals
        if self.model.sets > 1 or not (self._theory and goals.stops_at_radius):
            return np.count_nonzero(self.runner.tracks[:, tracking.IS_OVER]) / self.model.sets
        return min(0.99, (self.runtime.clock.time - goals.origin) / self._mean_time)

    def step_limit(self) -> float:
        return self.runner.step_limit()

    def leap(self, steps: int, until: float) -> bool:
        # The step before a row is taken alone, so that ncoagpm can tell its collisions.
        steps -= steps > 1 and "ncoagpm" in self.setup.columns
        before = self.runner.tracks[0, tracking.COLLISIONS]
        if has_leapt := self.runner.leap(steps, until):
            self.runner.latest_collisions = self.runner.tracks[0, tracking.COLLISIONS] - before
        return has_leapt

    def stage(self, stage: Stage) -> None:
        self.runner.stage(stage)

    def end_step(self) -> None:
        self.runner.end_step()

    def warnings(self) -> list[str]:
        tracks = self.runner.tracks
        return step_warnings(tracking.excess_sums(tracks) | {"deficit": tracks[:, tracking.DEFICIT].sum()}, len(tracks))

    def outcome(self) -> Block | None:
        return (
            self._ensemble.block_of(0, self.runner.tracks, self.runner.histories) if self.model.reports_growth else None
        )

"""The superdroplets as a module: the protocol towards the drivers, and nothing else."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.config.settings import RULES
from mizzle.ensemble.cautions import step_warnings
from mizzle.ensemble.results import Block
from mizzle.io import hdf5
from mizzle.io.snapshot import PIECE_LENGTH, Writer
from mizzle.module import Ensemble, Module, Setup
from mizzle.particles.engines.ensemble import DropletEnsemble, groups
from mizzle.particles.engines.live import LiveCloud, TickingCloud
from mizzle.particles.engines.registry import choose_engine, slowness_notices
from mizzle.particles.output import storage, tracking
from mizzle.particles.setup import description, expectation
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.rules import SET_SHIFT
from mizzle.physics.runge_kutta import Stage


class Superdroplets(Module):
    SECTIONS = (MotionPars, RadiusPars, NumberPars, CoagulationPars)
    snapshot = "pvar"
    cloud: LiveCloud

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.model = model = DropletModel(setup)
        self.engine, self._reason = choose_engine(model, storage.engine_in(setup.data))
        setup.settings.complaints.stop_if_any()
        model.theory = expectation.column_theory(model)
        self.engine.take_on()
        self._ensemble = DropletEnsemble(self.engine)
        self.variables, self.has_own_end = model.variables, model.has_own_end
        if not self.engine.has_steps or model.columns > 1 or model.lifting:
            self.thinnest_block = math.inf
        if model.reports_growth:
            self.result_begins, self.result_notes = model.rules.goals.origin, description.size_notes(model)
        if model.coagulation.lcount_collisions_only:
            self.result_begins = model.rules.collisions.start
        self.holds_sets = model.shares_loop
        self.result_notes = [*self.result_notes, *self.engine.notes, *description.law_notes(model)]
        self.result_warnings = model.builder.warnings
        setup.settings.notices += slowness_notices(self.engine)
        setup.settings.other_inputs["engine"] = self.engine.name
        if (version := self.engine.rules_version()) > 1:
            setup.settings.other_inputs[RULES] = str(version)

    def upgrade_identity(self, identity: dict[str, str], file: Any) -> dict[str, str]:
        if "engine" in identity:
            return identity
        if self.model.motion.particle_integrator == "runge-kutta":  # It was the default.
            identity = {"particles.particle_integrator": repr("runge-kutta")} | identity
        return identity | {"engine": storage.engine_of(file)}

    def describe(self) -> dict[str, str]:
        chosen = self.engine.name + f" (chosen because {self._reason})" * bool(self._reason)
        return (
            description.cloud(self.model) | description.laws(self.model) | {"engine": chosen} | self.engine.describe()
        )

    def memory(self) -> float:
        return self.engine.memory()

    def theory(self) -> dict[str, Any]:
        return self.model.theory

    def ensemble(self) -> Ensemble | None:
        return self._ensemble if self._ensemble.size > 1 and not self.model.shares_loop else None

    def write_initial(self, writer: Writer) -> None:
        model = self.model
        own = groups(model, 0)[0][: groups(model, 0)[1][1]] if model.columns > 1 else None
        count = model.count if own is None else own.size

        def parts() -> Iterator[tuple[Floats, Ints]]:
            for copy in range(model.sets):
                size = 1 if copy and model.coagulation.lshared_background else count
                for first in range(0, size, PIECE_LENGTH):
                    ids = np.arange(first, min(first + PIECE_LENGTH, size))
                    ids = ids + 1 if own is None else own[ids]
                    yield initial_state(model.program, copy, ids), ids | copy << SET_SHIFT

        storage.write(writer, model, [model.total if own is None else count], 0, parts())

    def restore(self, file: Any) -> None:
        model, comm = self.model, self.runtime.domain.comm
        model.check_sizes(comm.size)
        if storage.shares_background(file, model) not in (None, model.coagulation.lshared_background):
            raise model.coagulation.error(
                "lshared_background", "data/ was started the other way; begin anew with start"
            )
        model.rules = model.rules._replace(axes=storage.with_stored_motion(file, model.rules.axes, comm))
        self.cloud = self.engine.live(self.runtime) or TickingCloud(self.engine, self.runtime)
        self.cloud.begin(
            partial(storage.read, file, model, comm), hdf5.get(file["progress"]) if "progress" in file else {}
        )

    def save(self, writer: Writer) -> None:
        comm = self.runtime.domain.comm
        counts = comm.all_gather(sum(ids.size for _, ids in self.cloud.pieces(in_motion=False)))
        storage.write(writer, self.model, counts, sum(counts[: comm.rank]), self.cloud.pieces())
        writer.put({"progress": self.cloud.record(), "mean_field": expectation.mean_field(self.model)})

    @property
    def finished(self) -> bool:
        return self.cloud.is_over()

    def completion(self) -> float:
        model, goals, tracks = self.model, self.model.rules.goals, self.cloud.tracks
        if model.sets > 1 or not model.has_own_end:
            return np.count_nonzero(tracks[:, tracking.IS_OVER]) / model.sets
        if model.theory and goals.stops_at_radius:
            return min(0.99, (self.runtime.clock.time - goals.origin) / expectation.mean_time(model))
        # The largest droplet grows steadily, and t10 comes at some times t10_radius.
        start, end = (
            model.rules.collisions.typical_radius,
            max(goals.radius, 10 * goals.water_radius * goals.stops_at_water),
        )
        return min(0.99, max(0.0, tracks[0, tracking.LARGEST] - start) / max(end - start, start))

    def step_limit(self) -> float:
        return self.cloud.step_limit()

    def leap(self, steps: int, until: float) -> bool:
        # The step before a row is taken alone, so that ncoagpm can tell its collisions.
        if "ncoagpm" in self.setup.columns:
            steps = 1 if self.model.core.dt_output else max(1, steps - 1)
        before = self.cloud.tracks[0, tracking.COLLISIONS]
        if has_leapt := self.cloud.leap(steps, until):
            self.cloud.latest_collisions = self.cloud.tracks[0, tracking.COLLISIONS] - before
        return has_leapt

    def stage(self, stage: Stage) -> None:
        self.cloud.stage(stage)

    def end_step(self) -> None:
        self.cloud.end_step()

    def findings(self) -> str:
        return self.cloud.findings()

    def warnings(self) -> list[str]:
        tracks = self.cloud.tracks
        return step_warnings(tracking.excess_sums(tracks) | {"deficit": tracks[:, tracking.DEFICIT].sum()}, len(tracks))

    def outcome(self) -> Block | None:
        return (
            self._ensemble.block_of(0, self.cloud.tracks, self.cloud.histories) if self.model.reports_growth else None
        )

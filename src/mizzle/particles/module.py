"""The superdroplets as a module: the protocol towards the drivers, and nothing else."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mizzle.config.settings import RULES
from mizzle.ensemble.cautions import step_warnings
from mizzle.ensemble.results import Block
from mizzle.io import hdf5
from mizzle.io.snapshot import Writer
from mizzle.module import Ensemble, Module, Setup
from mizzle.parallel.comm import Comm
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.collisions.registry import choose_method, needs_of, slowness_notices
from mizzle.particles.output import storage
from mizzle.particles.realization import tracking
from mizzle.particles.realization.columns import groups
from mizzle.particles.realization.ensemble import DropletEnsemble
from mizzle.particles.realization.executors import choose_executor
from mizzle.particles.realization.realization import Realization
from mizzle.particles.realization.team import fresh_droplets, initial_droplets
from mizzle.particles.sampling.tails import ready_for_tail
from mizzle.particles.setup import description, expectation, mean_field
from mizzle.particles.setup.build import build_model, check_sizes
from mizzle.particles.setup.means import plan_means
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.physics.runge_kutta import Stage


class Superdroplets(Module):
    SECTIONS = (MotionPars, RadiusPars, NumberPars, CoagulationPars)
    snapshot = "pvar"
    realization: Realization  # That of the time loop.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        settings = setup.settings
        method, self._reason = choose_method(
            build_model(setup, needs_of(settings[CoagulationPars])), storage.engine_in(setup.data)
        )
        settings.complaints.stop_if_any()
        self.method = ready_for_tail(method)
        self.model = model = self.method.model
        self._ensemble = DropletEnsemble(self.method)
        if self._ensemble.size > 1:
            plan_means(model, is_exact=not method.has_steps)
        setup.timing = model.timing
        self.variables, self.has_own_end = model.population.variables, model.has_own_end
        self.holds_sets, self.acts_on_grid = model.sharing.needs_time_loop, model.sharing.acts_on_grid
        if not method.has_steps or model.population.columns > 1 or model.core.tail_probability:
            self.thinnest_block = math.inf
        if model.rules.goals.is_followed:
            self.result_begins, self.result_notes = model.rules.goals.origin, description.size_notes(model)
        if model.needs.only_counts:
            self.result_begins = model.rules.collisions.start
        self.result_notes = [*self.result_notes, *description.law_notes(model), *self.method.notes()]
        self.result_warnings = model.population.builder.warnings
        settings.notices += slowness_notices(self.method)
        settings.other_inputs["engine"] = method.name
        if (version := max(self.method.rules_version(), model.air.rules_version)) > 1:
            settings.other_inputs[RULES] = str(version)

    def upgrade_identity(self, identity: dict[str, str], file: Any) -> dict[str, str]:
        if "engine" in identity:
            return identity
        if self.model.motion.particle_integrator == "runge-kutta":  # It was the default.
            identity = {"particles.particle_integrator": repr("runge-kutta")} | identity
        return identity | {"engine": storage.engine_of(file)}

    def describe(self) -> dict[str, str]:
        chosen = f"{self.method.name} (chosen because {self._reason})" if self._reason else self.method.name
        facts = description.cloud(self.model) | description.laws(self.model)
        return facts | {"engine": chosen} | self.method.describe()

    def memory(self) -> float:
        return self.method.memory()

    def theory(self) -> dict[str, Any]:
        return self._theory

    @cached_property
    def _theory(self) -> dict[str, Any]:
        """`model.theory` is the lucky droplet's alone. Nothing here is solved until it is asked for."""
        if not self.model.rules.goals.is_followed:
            return self.model.theory
        field = mean_field.for_growth_time(self.model)
        return self.model.theory | {"box": mean_field.for_onset(self.model)} | ({"mean_field": field} if field else {})

    @cached_property
    def _spectrum_theory(self) -> dict[str, Any]:
        """For `read.size_distribution`: a closed form, or else what solving for it takes."""
        closed_form = expectation.mean_field(self.model)
        is_wanted = self.model.motion.loutput_psize_dist and not closed_form
        return {
            "mean_field": closed_form,
            "mean_field_on_nodes": mean_field.for_spectrum(self.model) if is_wanted else {},
        }

    def ensemble(self) -> Ensemble | None:
        return self._ensemble if self._ensemble.size > 1 and not self.model.sharing.needs_time_loop else None

    def write_initial(self, writer: Writer) -> None:
        model = self.model
        count = model.total if model.population.columns == 1 else int(groups(model, 0)[1][1])
        storage.write(writer, model, [count], 0, initial_droplets(model, 0, Comm()))

    def restore(self, file: Any) -> None:
        model, method, comm = self.model, self.method, self.runtime.domain.comm
        if storage.shares_background(file, model) not in (None, model.sharing.has_one_background):
            raise model.coagulation.error(
                "lshared_background", "data/ was started the other way; begin anew with start"
            )
        axes = storage.with_stored_motion(file, model.rules.axes, comm)
        if axes != model.rules.axes:
            method = type(method)(replace(model, rules=model.rules._replace(axes=axes)))
        self._make_realization(method)
        saved = hdf5.get(file["progress"]) if "progress" in file else {}
        self.realization.begin(partial(storage.read, file, model, comm), saved)

    def begin(self) -> None:
        self._make_realization(self.method)
        self.realization.begin(partial(fresh_droplets, self.realization), {})

    def _make_realization(self, method: CollisionMethod) -> None:
        """Where pilot runs find a tail's ladder, realization 0 is untilted, as `start` drew it."""
        runtime, tail = self.runtime, self._ensemble.tail
        check_sizes(self.model, runtime.domain.comm.size)
        tilting = tail.tilting(0, 1) if tail and tail.is_known else None
        executor = choose_executor(method, runtime, may_use_threads=True)
        self.realization = executor(method, runtime, runtime.realization, tilting)

    def save(self, writer: Writer) -> None:
        comm = self.runtime.domain.comm
        counts = comm.all_gather(sum(ids.size for _, ids in self.realization.pieces(in_motion=False)))
        storage.write(writer, self.model, counts, sum(counts[: comm.rank]), self.realization.pieces())
        writer.put({"progress": self.realization.record()})
        if writer.path.stem == self.snapshot:  # The restart state; a kernel in every snapshot would add up.
            writer.put(self._spectrum_theory)

    @property
    def finished(self) -> bool:
        return self.realization.is_over()

    def completion(self) -> float:
        model, goals, tracks = self.model, self.model.rules.goals, self.realization.tracks
        if model.sharing.sets > 1 or not model.has_own_end:
            return np.count_nonzero(tracks[:, tracking.IS_OVER]) / model.sharing.sets
        if model.theory and goals.stops_at_radius:
            return min(0.99, (self.runtime.clock.time - goals.origin) / expectation.mean_time(model))
        # The largest droplet grows steadily, and t10 comes at some times t10_radius.
        start, end = (
            model.rules.collisions.typical_radius,
            max(goals.radius, 10 * goals.water_radius * goals.stops_at_water),
        )
        return min(0.99, max(0.0, tracks[0, tracking.LARGEST] - start) / max(end - start, start))

    def step_limit(self) -> float:
        return self.realization.step_limit()

    def leap(self, steps: int, until: float) -> bool:
        # The step before a row is taken alone, so that ncoagpm can tell its collisions.
        if "ncoagpm" in self.setup.columns:
            steps = 1 if self.model.core.dt_output else max(1, steps - 1)
        before = self.realization.tracks[0, tracking.COLLISIONS]
        if has_leapt := self.realization.leap(steps, until):
            self.realization.latest_collisions = self.realization.tracks[0, tracking.COLLISIONS] - before
        return has_leapt

    def stage(self, stage: Stage) -> None:
        self.realization.stage(stage)

    def end_step(self) -> None:
        self.realization.end_step()

    def findings(self) -> str:
        return self.realization.findings()

    def warnings(self) -> list[str]:
        tracks = self.realization.tracks
        return step_warnings(tracking.excess_sums(tracks) | {"deficit": tracks[:, tracking.DEFICIT].sum()}, len(tracks))

    def outcome(self) -> Block | None:
        if not self.model.rules.goals.is_followed:
            return None
        return self._ensemble.block_of(self.realization.number, self.realization.tracks, self.realization.histories)

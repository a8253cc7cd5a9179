"""What the collision methods with time steps have in common."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mizzle.compiled import Array, Floats, kernel_with
from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.collisions.in_cells import PairSampler, Span, collide_cells
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.processes.condensation.solver import WORK_ROWS
from mizzle.particles.processes.registry import processes_of
from mizzle.particles.realization import planning, tracking
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import LOG_OVERFLOW
from mizzle.particles.state import survey
from mizzle.particles.step import BY_LIFTING, CAUSES, Plan, Step, shortened
from mizzle.physics import collision, fall

if TYPE_CHECKING:
    from mizzle.particles.realization.team import TeamRealization

# On one core of a laptop, and for one superdroplet or pair.
SECONDS_PER_MOVE, _SECONDS_PER_CONDENSATION = 3e-9, 1e-7


class Collider:
    """A method's part in a realization that a team of ranks holds. Every method is collective."""

    spare_rows = 0  # Below the attributes. They travel with a superdroplet, and are not stored.

    def __init__(self, team: "TeamRealization") -> None:
        self.team = team

    def begin(self, saved: dict[str, Any]) -> None:
        """Once the team has its droplets. `saved` holds what `record` gave."""

    def collide(self, step: Step, duration: float) -> None:
        """In the last `duration` of the step. It hands what happened to `team.report`."""
        raise NotImplementedError

    def end_step(self) -> None: ...

    def record(self) -> dict[str, Any]:
        return {}

    def findings(self) -> str:
        return ""


class CellCollider(Collider):
    """Cells are dealt to the threads. `in_cells` takes what `collide_cells` does, but for the sampler."""

    def __init__(self, team: "TeamRealization", in_cells: Callable[..., int]) -> None:
        super().__init__(team)
        self._in_cells = in_cells

    def collide(self, step: Step, duration: float) -> None:
        team, store = self.team, self.team.store
        if team.found[survey.BAD]:  # The next plan reports it.
            return
        store.sort(team.runtime.threads)
        team.keep_order(is_sorted=True)
        span = Span(
            number=step.number,
            end=step.start + step.dt,
            duration=duration,
            rate_bound=float(survey.rate_bound(team.rules.collisions, team.found)),
            halt=team.runtime.halt,
        )

        def collide_span(first: int, end: int) -> tuple[int, tracking.Records]:
            own = team.make_records(store.count)
            status = self._in_cells(team.rules, store.droplets(), span, first, end, own)
            return (LOG_OVERFLOW if own.log.used[0] > len(own.log.rows) else status), own

        cells = store.cells.starts.size - 2
        done = team.runtime.threads.deal(cells, collide_span, least=8192 * cells // max(1, store.count))
        for status, records in done:
            team.report(status, records)
        if any(records.news[:, tracking.NEW_REMOVALS].any() for _, records in done):
            team.drop_removed()


class SteppedMethod(CollisionMethod):
    """It has a `sampler` of the pairs in a cell, or else a `collider` of its own."""

    name, has_steps = "steps", True

    def sampler(self) -> PairSampler | None:
        return None

    def collider(self, team: "TeamRealization") -> Collider:
        sampler = self.sampler()
        assert sampler is not None
        in_cells = kernel_with(collide_cells, sampler)
        return CellCollider(team, lambda *arguments: in_cells(sampler, *arguments))

    def adapted_model(self) -> DropletModel:
        model, motion = self.model, self.model.rules.motion
        if processes_of(model):  # Collisions are then not alone in changing the rates, or in reaching a goal.
            model = model.with_collisions(is_continuous=False)
            goals = model.rules.goals._replace(ends_within_step=False, hopeless_count=0.0)
            model = replace(model, rules=model.rules._replace(goals=goals))
        # End on tmax, unless the steps are the user's, or so short that it cannot matter.
        is_short = fall.NO_DRAG < motion.medium.law < fall.SCHILLER_NAUMANN and not motion.is_exponential
        may_overshoot = model.core.dt or model.settings.is_pencil or model.sharing.needs_time_loop or is_short
        if may_overshoot and model.population.columns == 1:
            return model
        return replace(model, timing=model.timing._replace(lands=True))

    def notes(self) -> list[str]:
        model, collisions = self.model, self.model.rules.collisions
        cell = max((dx for dx, n in zip(model.grid.spacing, model.grid.shape, strict=True) if n > 1), default=0.0)
        excess = 0.85 * cell / (2.0 * collisions.typical_radius)  # Over Saffman and Turner's kernel.
        feels_shear = model.collides and model.air.flows and collisions.law.kernel == collision.GEOMETRIC
        if not (feels_shear and collisions.uses_cells and excess > 1.5):
            return []
        return [
            f"the cell method takes speeds from droplets a cell apart, so shear makes those of like size collide "
            f"up to {excess:.0f} times too often, and T is too short; collision_engine='contact' has no such fault"
        ]

    def pilot_size(self) -> int:
        return min(super().pilot_size(), 1000)

    def rules_version(self) -> int:
        """In version 2 a stop could cut a step's collisions short too early."""
        model = self.model
        could_stall = model.rules.goals.stops_at_water and (model.growth.law or model.can_lose_droplets)
        return 3 if could_stall else 2

    def seconds(self, forecast: Forecast) -> float:
        """Of all but the collisions."""
        timing = self.model.timing
        step = timing.fixed or min(self._first_plan().limit, timing.longest)
        steps = min(max(1.0, forecast.spans.sum() / step), timing.most_steps)
        each = _SECONDS_PER_CONDENSATION if self.model.growth.has_solver else SECONDS_PER_MOVE
        return steps * self.superdroplets * each

    def _plan_at(self, time: float, fixed: float) -> Plan:
        """For the initial droplets."""
        found = survey.of(self.model.population.sample[0])
        with np.errstate(all="ignore"):
            return planning.plan(self.model.rules, found, time, fixed, self.model.timing.shortest, 0.0)

    def _first_plan(self) -> Plan:
        model, timing = self.model, self.model.timing
        found, planned = survey.of(model.population.sample[0]), self._plan_at(model.release, 0.0)
        for process in processes_of(model):
            planned = process.limit(model, model.release, found, planned)
        return shortened(planned, model.air.longest_step(model.rules, timing, timing.start), BY_LIFTING, 0.0)

    def describe(self) -> dict[str, str]:
        model, timing, planned = self.model, self.model.timing, self._first_plan()
        limit = f"{planned.limit:.3g} s, limited by {CAUSES[planned.cause]}"
        if timing.fixed:
            if planned.cause:
                return {"step": f"{timing.fixed:g} s, fixed by dt; left free the first would be {limit}"}
            return {"step": f"{timing.fixed:g} s, fixed by dt"}
        if timing.longest < planned.limit and model.core.given("dtmax"):
            limit = f"{timing.longest:g} s, limited by dtmax"
        elif not planned.cause:
            limit = "unlimited by the droplets"
        if model.air.is_on_grid:
            limit += ", or less for the grid"
        return {"step": f"at first {limit}"}

    def memory(self) -> float:
        model = self.model
        for_each, for_cell = model.air.memory(model.rules)
        for_each, for_cell = for_each + 32.0 + 8.0 * len(model.population.attributes), for_cell + 16.0
        if model.growth.has_solver:
            for_each, for_cell = for_each + 8.0 * WORK_ROWS, for_cell + 96.0
        return for_each * model.total + (for_cell + 4.0 * model.total / model.population.count) * model.cells

    def block_size(self) -> int:
        """Steps take seconds, unless the realization is a single small cell."""
        return 16 if self.model.cells == 1 and self.superdroplets <= 256 else 1

    def summed(self, tracks: Floats) -> dict[str, Array]:
        return tracking.excess_sums(tracks)

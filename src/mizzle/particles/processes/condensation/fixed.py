"""Growth at a fixed supersaturation: da/dt = GS/a, which integrates exactly."""

import math
from typing import NamedTuple

from mizzle.clock import Timing, has_reached
from mizzle.compiled import Floats, inline, routine
from mizzle.particles.processes.condensation.continuous import SteadyGrowth
from mizzle.particles.processes.process import Process
from mizzle.particles.realization import tracking
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, SET_SHIFT, Goals, Rules
from mizzle.particles.state.cells import Cells
from mizzle.particles.state.store import Droplets
from mizzle.particles.state.survey import NEGATED, NONE
from mizzle.particles.step import BY_CONDENSATION, Plan, Step, shortened
from mizzle.physics.coalescence import NUMBER, RADIUS


@routine
def condense(state: Floats, start: int, stop: int, gain: float) -> None:
    """`gain` is that of a**2."""
    radius = state[RADIUS, start:stop]
    for i in range(radius.size):
        radius[i] = math.sqrt(radius[i] * radius[i] + gain)


@routine
def _note_crossings(
    goals: Goals, droplets: Droplets, gain: float, rate: float, time: float, records: tracking.Records
) -> None:
    """Of the droplets that passed a goal's radius as a**2 rose by `gain`, at this rate, until `time`."""
    for i in range(droplets.size):
        radius, own = droplets.state[RADIUS, i], droplets.ids[i] >> SET_SHIFT
        before = tracking.shares(goals, math.sqrt(max(radius**2 - gain, 0.0)), 1.0)
        now = tracking.shares(goals, radius, droplets.state[NUMBER, i])
        for goal in (tracking.T, tracking.T10):
            if now[goal] > 0.0 == before[goal]:
                beyond = max(0.0, radius**2 - (goals.water_radius if goal else goals.radius) ** 2)
                tracking.begin_cell(records.news[own])
                tracking.note_gain(records.tracks[own], records.news[own], goal, now[goal], time - beyond / rate)


class FixedGrowth(NamedTuple):
    coefficient: float  # G S, in m**2/s.
    start: float

    @inline
    def condensation_gain(self, time: float, dt: float) -> float:
        """What a**2 gains in the step from `time`."""
        return 2.0 * self.coefficient * min(dt, max(0.0, time + dt - self.start))

    @inline
    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan:
        """The smallest radius gains 1 % in a step, or 0.25 % once droplets collide."""
        if found[RADIUS] == NONE or self.coefficient == 0.0:
            return planned
        swelling = self.coefficient / found[NEGATED + RADIUS] ** 2
        most_gain = 0.0025 if has_reached(time, rules.collisions.start) else 0.01
        limit = max(most_gain / swelling, timing.shortest)
        is_begun = time + (timing.fixed if timing.fixed else min(limit, planned.limit)) > self.start
        return shortened(planned, limit, BY_CONDENSATION, swelling if is_begun else 0.0)

    @inline
    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        gain = self.condensation_gain(step.start, step.dt)
        if gain > 0.0:
            condense(droplets.state, 0, droplets.size, gain)
            if rules.goals.is_followed:
                _note_crossings(rules.goals, droplets, gain, 2.0 * self.coefficient, step.start + step.dt, records)
        return DONE, droplets.size


def _compiled(model: DropletModel) -> FixedGrowth:
    return FixedGrowth(coefficient=model.growth.coefficient, start=model.growth.start)


class FixedCondensation(Process):
    name, is_compiled, is_continuous = "condensation", True, True

    @classmethod
    def limit(cls, model: DropletModel, time: float, found: Floats, planned: Plan) -> Plan:
        return _compiled(model).limit(model.rules, model.timing, time, found, planned)

    def compiled(self, cells: Cells) -> FixedGrowth:
        return _compiled(self.model)

    def continuous(self) -> SteadyGrowth:
        return SteadyGrowth(coefficient=self.model.growth.coefficient, start=self.model.growth.start)

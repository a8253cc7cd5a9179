"""Steps in a parcel or a rain shaft: droplets fall, exchange water with their cell's air, and collide."""

import math
from typing import NamedTuple

from mizzle.clock import Timing
from mizzle.compiled import Floats, inline, kernel, routine
from mizzle.compiled.lanes import copy_span
from mizzle.ensemble.cautions import CONDENSATION
from mizzle.moist.lifting import LIFT, MASS, PRESSURE, TEMPERATURE, VAPOUR, Lifting
from mizzle.particles.engines.steps import planning
from mizzle.particles.engines.steps.lone_cloud import HAS_NEWS, IS_SURVEYED, STATUS, WORK, LoneCloud, run_batch
from mizzle.particles.engines.steps.planning import Plan, Step
from mizzle.particles.motion import drag, vapour_exchange
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import DONE, NOT_CONVERGED, OUT_OF_RANGE, Rules
from mizzle.particles.state import survey
from mizzle.particles.state.cells import drop_removed, sort_into_cells
from mizzle.particles.state.realizations import COUNT, CURRENT, Limits
from mizzle.physics import fall, koehler, moist_air
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.fall import SPHERE

FALLEN_WATER, FALLEN_COUNT = range(2)
_LIFT_PER_STEP, _LONGEST_STEP = 2.0, 5.0  # In m and s. The second holds with collisions, or in a shaft.
_CLOUDY = 3e-4  # Liquid, in kg/kg, from which on growth within a step matters to collisions.
_MOST_CONDENSED_PER_LIFT = 4e-6  # kg/kg for each metre, or each kg/m**2 in a shaft.


class LiftedCloud(NamedTuple):
    """A `sequence.SteppedCloud`. Number densities are those of the cells' first volume; `crowding` has the rest."""

    lone: LoneCloud
    lifting: Lifting
    air: Floats
    fallen: Floats
    work: Floats
    edges: Floats  # Of a shaft's cells, before and after the step.
    cell_volume: float

    @inline
    def begin(self, rules: Rules, is_new: bool) -> None:
        batch = self.lone.batch
        for cell in range(self.air.shape[0] if is_new else 0):
            copy_span(self.lifting.initial[cell], 0, self.air[cell], 0, self.air.shape[1])
        if is_new:
            self.fallen[FALLEN_WATER] = self.fallen[FALLEN_COUNT] = 0.0
        if rules.motion.medium.law == fall.BEARD:
            drag.drift(rules.motion, rules.axes, batch.state, 0, batch.counters[COUNT], 0.0, True)

    @inline
    def now(self) -> tuple[float, int]:
        return self.lone.now()

    @inline
    def is_over(self) -> bool:
        return self.lone.is_over()

    @inline
    def must_pause(self, limits: Limits) -> bool:
        return self.lone.must_pause(limits)

    @inline
    def plan(self, rules: Rules, timing: Timing) -> Plan:
        return lifted_plan(self.lifting, rules, timing, self.lone.batch.time[0], self.lone.plan(rules, timing))

    @inline
    def move(self, rules: Rules, step: Step) -> None:
        lone, batch = self.lone, self.lone.batch
        if not self.lifting.is_parcel():
            _fall_through_cells(self, step)
        sort_into_cells(lone.cells, batch.counters[COUNT])
        lone.flags[STATUS] = _condense(self, rules, step)
        drag.drift(
            rules.motion, rules.axes, batch.state, 0, batch.counters[COUNT], step.dt * self.lifting.is_parcel(), True
        )
        survey.clear(lone.found)
        survey.survey(rules.axes, batch.state, 0, batch.counters[COUNT], lone.found)
        lone.flags[IS_SURVEYED], lone.flags[HAS_NEWS] = True, True

    @inline
    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        if self.lone.flags[STATUS] == DONE:
            self.lone.collide(rules, step, duration)

    @inline
    def take_note(self, rules: Rules, step: Step) -> int:
        return self.lone.take_note(rules, step)

    @inline
    def tick(self, step: Step) -> None:
        self.lone.tick(step)


@inline
def _rounded_down(span: float) -> float:
    """To 1, 2, 2.5 or 5 times a power of ten, so that steps end on the round times that users ask for."""
    decade = 10.0 ** math.floor(math.log10(span) + 1e-9)
    for factor in (5.0, 2.5, 2.0):
        if factor * decade <= span * (1.0 + 1e-9):
            return factor * decade
    return decade


@inline
def lifted_plan(lifting: Lifting, rules: Rules, timing: Timing, time: float, planned: Plan) -> Plan:
    """Condensation and collisions each take steps of their own. This one only keeps the two, and the fall, in step."""
    if rules.collisions.start < math.inf or not lifting.is_parcel():
        lift, limit = _LIFT_PER_STEP, _LONGEST_STEP
    else:  # Steps only space the output: 1 s up to 500 s, 10 s up to 5000 s, and so on.
        lift, limit = (
            0.5 * _LIFT_PER_STEP,
            10.0 ** math.floor(math.log10(max((time - timing.start) / 50.0, 1.0)) + 1e-9),
        )
    if time < lifting.calm and lifting.fastest * limit > lift:
        limit = _rounded_down(lift / lifting.fastest)
    limit = max(limit, timing.shortest)
    return Plan(
        status=planned.status,
        limit=min(limit, planned.limit),
        cause=planning.LIFTING if limit < planned.limit else planned.cause,
        quickest=planned.quickest,
        slowest=0.0,
        crossing=planned.crossing,
        growth=0.0,
        swelling=0.0,
    )


@routine
def _fall_through_cells(cloud: LiftedCloud, step: Step) -> None:
    """Droplets fall through the air as it stands, and then keep their place in their cell as it is lifted."""
    lifting, batch, cells, before, after = (
        cloud.lifting,
        cloud.lone.batch,
        cloud.lone.cells,
        cloud.edges[0],
        cloud.edges[1],
    )
    lifts, last = (cloud.air[0, LIFT], lifting.updraft.lift_at(step.start + step.dt)), before.size - 2
    for n in range(before.size):
        before[n], after[n] = (
            lifting.at_mass(lifting.edges[n] + lifts[0], 1),
            lifting.at_mass(lifting.edges[n] + lifts[1], 1),
        )
    state, z, count, cell = batch.state, batch.state[2], 0, 0
    for i in range(batch.counters[COUNT]):
        height = z[i] + state[VELOCITY + 2, i] * step.dt
        if height < 0.0 <= z[i]:
            cloud.fallen[FALLEN_WATER] += (
                cloud.cell_volume * state[NUMBER, i] * SPHERE * koehler.WATER * state[RADIUS, i] ** 3
            )
            cloud.fallen[FALLEN_COUNT] += 1.0
            state[NUMBER, i] = 0.0
            continue
        height = max(height, before[0])
        while height < before[cell]:
            cell -= 1
        while cell < last and height >= before[cell + 1]:
            cell += 1
        if lifts[0] != lifts[1]:
            height = after[cell] + (height - before[cell]) * (after[cell + 1] - after[cell]) / (
                before[cell + 1] - before[cell]
            )
        z[i], cells.home[count], count = height, cell, count + 1
    if count < batch.counters[COUNT]:
        batch.counters[COUNT] = drop_removed(state, batch.ids, batch.counters[COUNT])


@routine
def _condense(cloud: LiftedCloud, rules: Rules, step: Step) -> int:
    lone, cells, batch = cloud.lone, cloud.lone.cells, cloud.lone.batch
    excess = batch.tracks[batch.counters[CURRENT], tracking.EXCESS :]
    for number in range(cloud.air.shape[0]):
        air, members = cloud.air[number], cells.members[cells.starts[number] : cells.starts[number + 1]]
        cell = vapour_exchange.Cell(number, air, members, SPHERE * koehler.WATER * cloud.cell_volume / air[MASS])
        vapour, lift = air[VAPOUR], air[LIFT]
        steps, liquid = vapour_exchange.exchange(cloud.lifting, cell, batch.state, cloud.work, step.start, step.dt)
        if steps < 0:
            return NOT_CONVERGED if moist_air.is_in_range(air[TEMPERATURE]) else OUT_OF_RANGE
        lone.flags[WORK] += steps * (4 * members.size + 32)
        cells.crowding[number] = (
            moist_air.dry_density(air[PRESSURE], air[TEMPERATURE], air[VAPOUR]) * cloud.cell_volume / air[MASS]
        )
        # A burst that uses up a cell's supersaturation is over at once. Only what the lifting sustains matters.
        swelling = min(vapour - air[VAPOUR], _MOST_CONDENSED_PER_LIFT * (air[LIFT] - lift)) / (3.0 * liquid)
        if liquid > _CLOUDY and swelling > 0.05 and step.start + step.dt > rules.collisions.start:
            excess[CONDENSATION] = max(excess[CONDENSATION], swelling)
    return DONE


@kernel
def run_lifted(rules: Rules, timing: Timing, cloud: LiftedCloud, limits: Limits) -> int:
    return run_batch(rules, timing, cloud, cloud.lone, limits)

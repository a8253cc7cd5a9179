"""The sequence of a step, and the loop over steps, for both ways of running a realization.

Compiled, they run a realization that one thread holds alone. As plain Python they run one that is spread over ranks
and threads, or carried by a gas.
"""

from typing import Protocol

from mizzle.clock import Timing, has_reached, next_step, whole_step
from mizzle.compiled import Floats, inline, routine
from mizzle.ensemble.cautions import SUBSTEPS
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import Limits
from mizzle.particles.realization.planning import make_step
from mizzle.particles.setup.rules import DONE, PAUSED, STEP_TOO_SHORT, Goals, Rules
from mizzle.particles.step import Plan, Step


class Stepping(Protocol):
    def now(self) -> tuple[float, int]:
        """The time, and the number of the next step."""

    def is_over(self) -> bool: ...

    def must_pause(self, limits: Limits) -> bool: ...

    def plan(self, rules: Rules, timing: Timing) -> Plan: ...

    def move(self, rules: Rules, step: Step) -> None:
        """The air moves the droplets and finds their cells, and then each process acts."""

    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        """In the last `duration` of the step."""

    def take_note(self, rules: Rules, step: Step) -> int:
        """Bring the tracks up to the step's end, and return how the step went."""

    def tick(self, step: Step) -> None: ...


@inline
def take_step(realization: Stepping, rules: Rules, step: Step) -> int:
    realization.move(rules, step)
    start, end = rules.collisions.start, step.start + step.dt
    if not has_reached(start, end):
        realization.collide(rules, step, step.dt if has_reached(step.start, start) else end - start)
    return realization.take_note(rules, step)


@inline
def advance(realization: Stepping, rules: Rules, timing: Timing, limits: Limits) -> int:
    """One realization, until it is over or reaches a limit. Returns DONE, PAUSED or a failure."""
    while True:
        time, number = realization.now()
        if realization.is_over() or has_reached(time, limits.time) or number >= limits.step:
            return DONE
        if realization.must_pause(limits):
            return PAUSED
        planned = realization.plan(rules, timing)
        if planned.status != DONE or (planned.limit < timing.shortest and timing.fixed == 0.0):
            return STEP_TOO_SHORT if planned.status == DONE else planned.status
        step = make_step(rules, planned, number, time, next_step(timing, time, planned.limit))
        if limits.takes_whole_steps and step.dt < whole_step(timing, planned.limit):
            return DONE
        status = take_step(realization, rules, step)
        if status != DONE:
            return status
        realization.tick(step)


@inline
def is_too_long(step: Step) -> bool:
    return step.excess[0] + step.excess[1] + step.excess[2] + step.excess[3] > 0.0


@routine
def note_step(goals: Goals, records: tracking.Records, census: Floats, step: Step) -> None:
    """For each set that is still under way; `census` has a row for each."""
    for n in range(census.shape[0]):
        record = records.of(n)
        if not record.track[tracking.IS_OVER]:
            worst = record.track[tracking.EXCESS :]
            for kind in range(len(step.excess)):
                worst[kind] = max(worst[kind], step.excess[kind])
            worst[SUBSTEPS] = max(worst[SUBSTEPS], record.news[tracking.COARSEST])
            tracking.note(goals, record, census[n], step.start, step.start + step.dt)

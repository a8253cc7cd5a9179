"""A time step, and the plan of its length. Airs, processes and collision methods all take these."""

import math
from typing import NamedTuple

from mizzle.compiled import inline

CAUSES = (
    "nothing",
    "crossing cells",
    "the stopping time",
    "collisions",
    "the start of collisions",
    "condensation",
    "the box",
    "lifting",
    "a process",
)
BY_NOTHING, BY_CELLS, BY_DRAG, BY_COLLISIONS, BY_THEIR_START, BY_CONDENSATION, BY_BOX, BY_LIFTING, BY_PROCESS = range(9)


class Plan(NamedTuple):
    """The longest step, and the scales against which any step is judged."""

    status: int
    limit: float
    cause: int
    quickest: float  # The shortest stopping time,
    slowest: float  # and the longest; 0 without inertia.
    crossing: float  # Cells per second.
    growth: float  # A bound on d ln(m)/dt by collisions.
    swelling: float  # d ln(a)/dt by condensation.


class Step(NamedTuple):
    number: int
    start: float
    dt: float
    is_exact: bool  # A linear drag in still air takes its exact solution.
    excess: tuple[float, float, float, float]  # The first of `cautions.EXCESSES`; 0 where the step is short enough.


@inline
def no_plan(status: int) -> Plan:
    return Plan(
        status=status,
        limit=math.inf,
        cause=BY_NOTHING,
        quickest=math.inf,
        slowest=0.0,
        crossing=0.0,
        growth=0.0,
        swelling=0.0,
    )


@inline
def shortened(planned: Plan, limit: float, cause: int, swelling: float) -> Plan:
    """To at most `limit`. `swelling` is added to the plan's."""
    return Plan(
        status=planned.status,
        limit=min(limit, planned.limit),
        cause=cause if limit < planned.limit else planned.cause,
        quickest=planned.quickest,
        slowest=planned.slowest,
        crossing=planned.crossing,
        growth=planned.growth,
        swelling=planned.swelling + swelling,
    )


@inline
def no_step(time: float) -> Step:
    """For taking the state as it stands."""
    return Step(number=0, start=time, dt=0.0, is_exact=False, excess=(0.0, 0.0, 0.0, 0.0))

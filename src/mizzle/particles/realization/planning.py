"""How long a step may be. Each limit looks ahead, to the speeds and sizes that the step can bring."""

import math

from mizzle.clock import has_reached
from mizzle.compiled import Floats, inline, routine
from mizzle.particles.processes.motion.drag import LONGEST_RUNGE_KUTTA
from mizzle.particles.setup.rules import CROSSED_BOX, DONE, NOT_FINITE, REMOVING, UNSTABLE, Rules
from mizzle.particles.state.survey import BAD, NEGATED, NONE
from mizzle.particles.step import (
    BY_BOX,
    BY_CELLS,
    BY_COLLISIONS,
    BY_DRAG,
    BY_NOTHING,
    BY_THEIR_START,
    Plan,
    Step,
    no_plan,
)
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import GEOMETRIC, kernel_bound

_STABLE_STEPS = (2.0, 2.0, 2.5127)  # dt/tau at which each Runge-Kutta order stops damping.
_DOUBLED = 2.0 ** (1.0 / 3.0)  # The radius of twice the mass.


@inline
def _over(a: float, b: float) -> float:
    return a / b if b > 0.0 else math.inf


@inline
def _collision_rates(rules: Rules, found: Floats, speed: float, air_speed: float) -> tuple[float, float]:
    """Bounds on a droplet's collisions per second, and on d ln(m)/dt of the largest and of a typical one."""
    collisions, medium, radius = rules.collisions, rules.motion.medium, _DOUBLED * found[RADIUS]
    partners = pair_density(collisions.scheme, found[NUMBER], found[NUMBER]) * collisions.neighbours
    growth = kernel_bound(collisions.law, radius, speed) * min(partners, collisions.water / radius**3)
    if collisions.law.kernel == GEOMETRIC and medium.law != fall.NO_DRAG:
        typical = collisions.typical_radius
        own = medium.gravity * fall.settling_time(medium, _DOUBLED * typical) + air_speed
        rate = kernel_bound(collisions.law, typical, min(speed, own)) * min(partners, collisions.water / typical**3)
        growth = max(growth, rate)
    return kernel_bound(collisions.law, found[RADIUS], speed) * partners, growth


@inline
def _cells(rules: Rules) -> int:
    return rules.axes[0].cells * rules.axes[1].cells * rules.axes[2].cells


@inline
def _collides_exactly(rules: Rules) -> bool:
    """However long the step: all pairs of one cell, at rates that only collisions change."""
    collisions, motion = rules.collisions, rules.motion
    has_fixed_rates = collisions.law.kernel != GEOMETRIC or motion.medium.law == fall.BEARD
    is_stepwise = collisions.limits_chance or motion.is_in_gas or not collisions.is_continuous
    return _cells(rules) == 1 and has_fixed_rates and not is_stepwise


@routine
def plan(rules: Rules, found: Floats, time: float, fixed: float, shortest: float, air_speed: float) -> Plan:
    """`found` surveys all the superdroplets; `air_speed` is the gas's highest, where its own step is no guard."""
    motion, medium, collisions = rules.motion, rules.motion.medium, rules.collisions
    if found[BAD] or found[RADIUS] == NONE:
        return no_plan(NOT_FINITE if found[BAD] else DONE)
    smallest, collides = -found[NEGATED + RADIUS], has_reached(time, collisions.start)
    has_inertia = fall.NO_DRAG < medium.law < fall.BEARD
    is_drag_limited = has_inertia and not motion.is_exponential
    # Speeds go this share of the way to that of the largest droplet, which may first swallow its like.
    share = min(1.0, motion.stopping_times_per_step) if is_drag_limited else 1.0
    largest = found[RADIUS] * (_DOUBLED if collides and not is_drag_limited else 1.0)
    settling = fall.settling_time(medium, largest) if medium.law != fall.NO_DRAG else 0.0
    slip = spread = crossing = leaving = pull = laps = 0.0
    has_cells = motion.is_in_gas or collisions.uses_cells
    for n in range(3):
        axis, high, low = rules.axes[n], found[VELOCITY + n], found[NEGATED + VELOCITY + n]
        terminal, fastest = abs(axis.gravity) * settling, max(high, low)
        reached = fastest + share * max(0.0, terminal + air_speed - fastest)
        slip += max(fastest, terminal) ** 2
        spread += (reached + min(high, low)) ** 2
        crossing += (reached * axis.inverse_spacing * has_cells) ** 2
        laps = max(
            laps, (reached + (medium.law == fall.NO_DRAG) * math.sqrt(abs(axis.gravity) * axis.size)) / axis.size
        )
        # The way out of an open box counts as a cell, or as ten if collisions end there.
        inverse = max(
            axis.inverse_spacing * has_cells, (axis.boundary == REMOVING) * (10.0 if collides else 1.0) / axis.size
        )
        leaving += (reached * inverse) ** 2
        pull += abs(axis.gravity) * inverse
    status, limit, cause, quickest = DONE, _over(motion.cells_per_step, math.sqrt(leaving)), BY_CELLS, math.inf
    if medium.law == fall.NO_DRAG:
        limit = min(limit, math.sqrt(_over(2.0 * motion.cells_per_step, pull)))
    if not collisions.uses_cells:  # Paths are compared by their nearest images, so none may span half the box.
        if collides and fixed * laps > 0.45:
            status = CROSSED_BOX
        if limit * laps > 0.2:
            limit, cause = 0.2 / laps, BY_BOX
    if is_drag_limited:
        quickest = fall.stopping_time(medium, smallest, math.sqrt(slip) + air_speed, medium.air_density)
        if motion.stopping_times_per_step * quickest < limit:
            limit, cause = motion.stopping_times_per_step * quickest, BY_DRAG
        at_rest = fall.stopping_time(medium, smallest, 0.0, medium.air_density)
        stiffness = fixed / at_rest if fixed else motion.stopping_times_per_step
        if motion.is_in_gas and stiffness > _STABLE_STEPS[motion.order - 1]:
            status = UNSTABLE
    # Cells sub-step as they need, so the limits from here on may stop at the shortest step.
    growth, allowed, why = 0.0, collisions.start - time, BY_THEIR_START
    if collides:
        rate, growth = _collision_rates(rules, found, math.sqrt(spread), air_speed)
        allowed, why = (
            _over(collisions.chance_per_step, rate if collisions.limits_chance else 10.0 * growth),
            BY_COLLISIONS,
        )
        if medium.law == fall.NO_DRAG and collisions.law.kernel == GEOMETRIC and collisions.uses_cells:
            growth = 0.0  # All fall alike, and only collisions change their relative speeds.
        if _collides_exactly(rules):  # Steps then only space the output, and a long wait needs few.
            allowed = max(allowed, 0.01 * (time - collisions.start))
    if max(allowed, shortest) < limit:
        limit, cause = max(allowed, shortest), why
    # Early steps are shorter: a goal that cells reach together is interpolated, and paths bend as droplets set off.
    is_early = not collisions.uses_cells or (collisions.starts_gently and _cells(rules) > 1)
    if collides and is_early and cause != BY_DRAG and not motion.is_in_gas:
        limit = min(limit, max(0.04 * (time - collisions.start), limit / 32.0, shortest))
    slowest = settling if has_inertia and collisions.law.kernel == GEOMETRIC else 0.0
    if not collisions.uses_cells:  # A drop keeps its path until the step ends.
        slowest = math.inf
    return Plan(
        status=status,
        limit=limit,
        cause=cause if limit < math.inf else BY_NOTHING,
        quickest=quickest,
        slowest=slowest,
        crossing=math.sqrt(crossing),
        growth=growth,
        swelling=0.0,
    )


@inline
def make_step(rules: Rules, planned: Plan, number: int, time: float, dt: float) -> Step:
    motion, collides = rules.motion, time + dt > rules.collisions.start
    crossed = dt * planned.crossing * (collides or motion.is_in_gas)
    stiffness = dt / planned.quickest
    lag = planned.growth * min(dt, planned.slowest)
    matters = collides or crossed > 0.0 or rules.motion.medium.gravity > 0.0
    swelling = dt * planned.swelling if matters else 0.0
    excess = (
        crossed if crossed > 1.0 else 0.0,
        stiffness if motion.is_in_gas and stiffness > 1.0 else 0.0,
        lag if lag > 0.3 else 0.0,
        swelling if swelling > 0.02 else 0.0,
    )
    is_exact = motion.is_exponential or stiffness > LONGEST_RUNGE_KUTTA
    return Step(number=number, start=time, dt=dt, is_exact=is_exact, excess=excess)

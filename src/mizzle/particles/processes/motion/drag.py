"""Drag in air at rest, for the superdroplets start to stop - 1."""

import math

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.primitives import fma
from mizzle.compiled.vector_math import expm1
from mizzle.particles.setup.rules import Axes, Axis, Motion
from mizzle.physics import fall
from mizzle.physics.coalescence import RADIUS, VELOCITY
from mizzle.physics.runge_kutta import ALPHA, BETA

LONGEST_RUNGE_KUTTA = 0.25  # In stopping times. Beyond it a drag in still air is solved exactly, or in sub-steps.


@inline
def travel(terminal: float, slip: float, tau: float, decay: float, dt: float) -> float:
    """The way covered in dt under a linear drag, as the slip changes by the factor 1 + decay = exp(-dt/tau)."""
    return terminal * dt - slip * tau * decay


@routine
def _relax(motion: Motion, axis: Axis, x: Floats, v: Floats, radius: Floats, dt: float, is_exact: bool) -> None:
    """Linear drag. With z = -dt/tau the slip v - g tau shrinks by 1 + z phi, and moves the droplet dt phi times it.

    Exactly, phi = expm1(z)/z. Every Runge-Kutta scheme of order p <= 3 gives the first p terms of its series.
    """
    a, b, c = fall.linear_coefficients(motion.medium, motion.medium.air_density)
    gravity, reach = axis.gravity, dt * axis.is_free
    if is_exact:
        for i in range(x.size):
            tau = fma(fma(c, radius[i], b), radius[i], a)
            slip, decay = v[i] - gravity * tau, expm1(-dt / tau)
            x[i] += tau * travel(gravity, slip, 1.0, decay, dt) * axis.is_free  # In units of tau.
            v[i] += slip * decay
    else:
        second, third = 0.5 * (motion.order > 1), (motion.order > 2) / 6.0
        for i in range(x.size):
            tau = fma(fma(c, radius[i], b), radius[i], a)
            slip, z = v[i] - gravity * tau, -dt / tau
            phi = fma(fma(third, z, second), z, 1.0)
            x[i] += reach * fma(slip, phi, gravity * tau)
            v[i] += slip * z * phi


@inline
def _drag_by_stages(medium: fall.Medium, axes: Axes, state: Floats, i: int, dt: float, order: int) -> None:
    """Drag that depends on the speed couples the three components."""
    alpha, beta = ALPHA[order - 1], BETA[order - 1]
    u, v, w = state[VELOCITY, i], state[VELOCITY + 1, i], state[VELOCITY + 2, i]
    x = y = z = dx = dy = dz = du = dv = dw = 0.0
    for stage in range(order):
        rate = 1.0 / fall.stopping_time(medium, state[RADIUS, i], math.sqrt(u * u + v * v + w * w), medium.air_density)
        kept, h = alpha[stage], beta[stage] * dt
        dx, dy, dz = kept * dx + u, kept * dy + v, kept * dz + w
        du, dv = kept * du + axes[0].gravity - rate * u, kept * dv - rate * v
        dw = kept * dw + axes[2].gravity - rate * w
        x, y, z, u, v, w = x + h * dx, y + h * dy, z + h * dz, u + h * du, v + h * dv, w + h * dw
    state[VELOCITY, i], state[VELOCITY + 1, i], state[VELOCITY + 2, i] = u, v, w
    state[0, i] += x * axes[0].is_free
    state[1, i] += y * axes[1].is_free
    state[2, i] += z * axes[2].is_free


@routine
def _drag_in_substeps(motion: Motion, axes: Axes, state: Floats, i: int, dt: float) -> None:
    """Each is short against the stopping time at the speed it can reach, until the rest of the way is exponential."""
    medium, radius, left, settling = motion.medium, state[RADIUS, i], dt, 0.0
    while left > 0.0:
        speed = math.sqrt(state[VELOCITY, i] ** 2 + state[VELOCITY + 1, i] ** 2 + state[VELOCITY + 2, i] ** 2)
        tau = fall.stopping_time(medium, radius, speed + medium.gravity * left, medium.air_density)
        if left <= LONGEST_RUNGE_KUTTA * tau and not motion.is_exponential:
            _drag_by_stages(medium, axes, state, i, left, motion.order if left == dt else 3)
            return
        settling, gap = settling or fall.settling_time(medium, radius), 0.0
        terminal, reynolds_per_speed = medium.gravity * settling, 2.0 * radius / medium.viscosity
        for n in range(3):
            gap += (state[VELOCITY + n, i] - axes[n].gravity * settling) ** 2
        # Where the terminal speed sits on a jump of the drag, sub-steps would rattle around it for ever.
        is_on_jump = min(abs(terminal * reynolds_per_speed - 1.0), abs(terminal * reynolds_per_speed - 1e3)) < 1e-9
        is_linear = max(speed, terminal * (1.0 + 1e-9)) * reynolds_per_speed < 1.0
        if is_linear or math.sqrt(gap) <= (2e-2 if is_on_jump else 1e-4) * terminal:
            decay = math.expm1(-left / settling)
            for n in range(3):
                slip = state[VELOCITY + n, i] - axes[n].gravity * settling
                state[n, i] += travel(axes[n].gravity * settling, slip, settling, decay, left) * axes[n].is_free
                state[VELOCITY + n, i] += slip * decay
            return
        trial = min(left, 0.1 * fall.stopping_time(medium, radius, speed, medium.air_density))
        h = min(left, 0.1 * fall.stopping_time(medium, radius, speed + medium.gravity * trial, medium.air_density))
        _drag_by_stages(medium, axes, state, i, h, 3)
        left -= h


@routine
def drift(motion: Motion, axes: Axes, state: Floats, start: int, stop: int, dt: float, is_exact: bool) -> None:
    """One step of dx/dt = v, dv/dt = g - v/tau."""
    medium = motion.medium
    if fall.is_nonlinear(medium):
        for i in range(start, stop):
            _drag_in_substeps(motion, axes, state, i, dt)
        return
    for number in range(3):
        axis = axes[number]
        if not axis.is_moving:
            continue
        x, v, radius = state[number, start:stop], state[VELOCITY + number, start:stop], state[RADIUS, start:stop]
        reach = dt * axis.is_free
        if medium.law == fall.NO_DRAG:
            gain = axis.gravity * dt
            mean_gain = 0.5 * gain * (motion.order > 1 or motion.is_exponential)
            for i in range(x.size):
                x[i] += reach * (v[i] + mean_gain)
                v[i] += gain
        elif medium.law == fall.BEARD:
            known_radius = speed = 0.0
            for i in range(x.size):
                if radius[i] != known_radius:
                    known_radius, speed = radius[i], fall.beard_speed(medium, radius[i], medium.air_density)
                v[i] = speed * axis.gravity / medium.gravity
                x[i] += reach * v[i]
        else:
            _relax(motion, axis, x, v, radius, dt, is_exact)


@routine
def relax_merged(
    medium: fall.Medium,
    is_in_gas: bool,
    axes: Axes,
    state: Floats,
    i: int,
    radius: float,
    velocity: tuple[float, float, float],
    rest: float,
) -> None:
    """A drop that has just formed drifted for the `rest` of the step as one of this radius, to this velocity.

    Exchange that drag for its own: the jolt of the collision decays, and the slip grows with the settling time.
    """
    if medium.law == fall.BEARD and not is_in_gas:  # As `drift` has it, to the last bit.
        speed = fall.beard_speed(medium, state[RADIUS, i], medium.air_density)
        for n in range(3):
            state[VELOCITY + n, i] = speed * axes[n].gravity / medium.gravity
        return
    before, after = fall.settling_time(medium, radius), fall.settling_time(medium, state[RADIUS, i])
    followed = 1.0 if medium.law == fall.BEARD else -math.expm1(-rest / after)
    for n in range(3):
        slip = axes[n].gravity * before if is_in_gas else velocity[n]
        state[VELOCITY + n, i] += (velocity[n] + slip * (after / before - 1.0) - state[VELOCITY + n, i]) * followed

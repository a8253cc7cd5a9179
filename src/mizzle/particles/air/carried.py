"""Motion in a moving gas. Each kernel goes through its superdroplets in tiles, one short loop for each job."""

import math

from mizzle.compiled import Floats, inline, kernel, routine
from mizzle.compiled.primitives import scratch
from mizzle.compiled.vector_math import expm1
from mizzle.particles.air.interpolation import GasValues, air_at
from mizzle.particles.processes.motion.drag import travel
from mizzle.particles.setup.rules import Axes, Axis
from mizzle.physics import fall
from mizzle.physics.coalescence import RADIUS, VELOCITY
from mizzle.physics.runge_kutta import Stage

WORK_ROWS = 6
_TILE = 256


@kernel
def sample(air: GasValues, axes: Axes, state: Floats, out: Floats) -> None:
    """The gas velocity and density at each superdroplet, into the four rows of `out`."""
    for start in range(0, out.shape[1], _TILE):
        stop = min(start + _TILE, out.shape[1])
        air_at(air, axes, state, start, stop, (out[0, start:], out[1, start:], out[2, start:]), out[3, start:])


@inline
def _has_outrun(axis: Axis, displacement: float) -> bool:
    return not abs(displacement) * axis.inverse_spacing <= 1.4  # Ghosts reach 1.5 cells beyond the widest stencil.


@routine
def _linear_times(medium: fall.Medium, radius: Floats, density: Floats, tau: Floats) -> None:
    """Stopping times under a linear drag; the terms in the radius go inversely as the air's density."""
    a, b, c = fall.linear_coefficients(medium, 1.0)
    for i in range(radius.size):
        tau[i] = a + radius[i] * (b + radius[i] * c) / density[i]


@kernel
def stage(
    air: GasValues,
    medium: fall.Medium,
    axes: Axes,
    state: Floats,
    work: Floats,
    part: Stage,
    dt: float,
    first: int,
    end: int,
) -> bool:
    """One Runge-Kutta stage of dx/dt = v, dv/dt = (u - v)/tau + g. False if a droplet is too fast for the step."""
    alpha, beta_dt = part.alpha, part.beta_dt
    velocity, density, tau, too_fast = (scratch(), scratch(), scratch()), scratch(), scratch(), 0
    for start in range(first, end, _TILE):
        stop = min(start + _TILE, end)
        air_at(air, axes, state, start, stop, velocity, density)
        if fall.NO_DRAG < medium.law < fall.SCHILLER_NAUMANN:
            _linear_times(medium, state[RADIUS, start:stop], density, tau)
        else:
            for i in range(stop - start):
                slip = 0.0
                for n in range(3):
                    slip += (velocity[n][i] - state[VELOCITY + n, start + i]) ** 2
                own = fall.stopping_time(medium, state[RADIUS, start + i], math.sqrt(slip), density[i])
                tau[i] = own if medium.law else math.inf
        for n in range(3):
            axis, u, x, v = axes[n], velocity[n], state[n, start:stop], state[VELOCITY + n, start:stop]
            dx, dv = work[n, start:stop], work[3 + n, start:stop]
            for i in range(x.size):
                too_fast += _has_outrun(axis, v[i] * dt)
                dx[i] = v[i] + (alpha * dx[i] if alpha else 0.0)
                x[i] += beta_dt * axis.is_free * dx[i]
            for i in range(x.size):
                dv[i] = (u[i] - v[i]) / tau[i] + axis.gravity + (alpha * dv[i] if alpha else 0.0)
                v[i] += beta_dt * dv[i]
    return not too_fast


@kernel
def relax(
    before: GasValues, after: GasValues, medium: fall.Medium, axes: Axes, state: Floats, dt: float, first: int, end: int
) -> bool:
    """The second-order exponential integrator, once the gas has stepped. False if a droplet is too fast for the step.

    It is the exact step if the gas velocity stayed as it was, plus the response to one that changed linearly in time.
    """
    old, new, density = (scratch(), scratch(), scratch()), (scratch(), scratch(), scratch()), scratch()
    settling, tau, decay, followed, carried, too_fast = scratch(), scratch(), scratch(), scratch(), scratch(), 0
    for start in range(first, end, _TILE):
        stop = min(start + _TILE, end)
        radius = state[RADIUS, start:stop]
        air_at(before, axes, state, start, stop, old, density)
        if medium.law == fall.BEARD:  # No inertia. `settling` is the terminal speed over gravity.
            for i in range(radius.size):
                settling[i] = fall.beard_speed(medium, radius[i], density[i]) / medium.gravity
                tau[i], decay[i] = 0.0, -1.0
        else:
            _linear_times(medium, radius, density, settling)
            for i in range(radius.size):
                tau[i], decay[i] = settling[i], expm1(-dt / settling[i])
        for n in range(3):
            axis, u, x, v = axes[n], old[n], state[n, start:stop], state[VELOCITY + n, start:stop]
            for i in range(x.size):
                terminal = u[i] + axis.gravity * settling[i]
                change = (v[i] - terminal) * decay[i]
                displacement = travel(terminal, change, tau[i], 1.0, dt)  # `change` holds the decay.
                too_fast += _has_outrun(axis, displacement)
                x[i] += displacement * axis.is_free
                v[i] += change
        air_at(after, axes, state, start, stop, new, density[:0])
        for i in range(radius.size):
            lag = tau[i] * (1.0 / dt)
            sixth = 1.0 / (6.0 * lag)  # The series is for heavy droplets, where the closed forms cancel.
            followed[i] = 1.0 + lag * decay[i] if lag < 1e3 else (3.0 - 6.0 * sixth) * sixth
            carried[i] = dt * (0.5 - lag * followed[i] if lag < 1e3 else sixth)
        for n in range(3):
            u, earlier, x, v, is_free = (
                new[n],
                old[n],
                state[n, start:stop],
                state[VELOCITY + n, start:stop],
                axes[n].is_free,
            )
            for i in range(x.size):
                x[i] += (u[i] - earlier[i]) * carried[i] * is_free
                v[i] += (u[i] - earlier[i]) * followed[i]
    return not too_fast

"""Motion in a moving gas, whose velocity and density are interpolated to each superdroplet."""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, kernel, routine
from mizzle.compiled.vector_math import expm1
from mizzle.grid import GHOSTS
from mizzle.particles.rules import Axes, Axis, Motion
from mizzle.physics import fall
from mizzle.physics.coalescence import RADIUS, VELOCITY

POINTS = {"ngp": 1, "cic": 2, "tsc": 3}  # A side of the stencil.
WORK_ROWS = 6


class Air(NamedTuple):
    values: Floats  # [variable, z, y, x] with ghosts: the velocity, then perhaps ln(rho).
    velocity_points: int
    density_points: int  # 0 for uniform density.


@inline
def _stencil(axis: Axis, x: float, points: int) -> tuple[int, tuple[float, float, float]]:
    """The first index on this rank, and the weights. These come from global coordinates, so all ranks agree."""
    place = (x - axis.origin) * axis.inverse_spacing - 0.5
    anchor = np.floor(place if points == 2 else place + 0.5)
    d = place - anchor
    # A stray or NaN position is caught after the step; until then it must not read outside the array.
    first = anchor - (points == 3) - axis.block_start + GHOSTS
    index = int(min(first, axis.block_cells + 2.0 * GHOSTS - points)) if first > 0.0 else 0
    if points == 3:
        return index, (0.5 * (0.5 - d) ** 2, 0.75 - d * d, 0.5 * (0.5 + d) ** 2)
    return index, ((1.0 - d, d, 0.0) if points == 2 else (1.0, 0.0, 0.0))


@inline
def _interpolate(
    values: Floats, axes: Axes, state: Floats, i: int, points: int, first: int, stride: int
) -> tuple[float, float, float]:
    """The variables first, first + stride and first + 2 stride at superdroplet i."""
    ix, wx = _stencil(axes[0], state[0, i], points)
    iy, wy = _stencil(axes[1], state[1, i], points)
    iz, wz = _stencil(axes[2], state[2, i], points)
    a = b = c = 0.0
    for k in range(points):
        for j in range(points):
            for n in range(points):
                weight, z, y, x = wz[k] * wy[j] * wx[n], np.uint64(iz + k), np.uint64(iy + j), np.uint64(ix + n)
                a += weight * values[first, z, y, x]
                b += weight * values[first + stride, z, y, x]
                c += weight * values[first + 2 * stride, z, y, x]
    return a, b, c


@inline
def _air_at(air: Air, motion: Motion, axes: Axes, state: Floats, i: int) -> tuple[tuple[float, float, float], float]:
    """Velocity and density. The common stencils are spelt out as constants, so that their loops unroll."""
    if air.velocity_points == 2:
        velocity = _interpolate(air.values, axes, state, i, 2, 0, 1)
    else:
        velocity = _interpolate(air.values, axes, state, i, air.velocity_points, 0, 1)
    if air.density_points == 0:
        return velocity, motion.medium.air_density
    if air.density_points == 1:
        return velocity, 1.0 + expm1(_interpolate(air.values, axes, state, i, 1, 3, 0)[0])
    return velocity, 1.0 + expm1(_interpolate(air.values, axes, state, i, air.density_points, 3, 0)[0])


@kernel
def sample(air: Air, motion: Motion, axes: Axes, state: Floats, out: Floats) -> None:
    """The gas velocity and density at each superdroplet, into the four rows of `out`."""
    for i in range(out.shape[1]):
        (out[0, i], out[1, i], out[2, i]), out[3, i] = _air_at(air, motion, axes, state, i)


@inline
def _has_outrun(axis: Axis, displacement: float) -> bool:
    return not abs(displacement) * axis.inverse_spacing <= 1.4  # Ghosts reach 1.5 cells beyond the widest stencil.


@kernel
def stage(
    air: Air,
    motion: Motion,
    axes: Axes,
    state: Floats,
    work: Floats,
    alpha: float,
    beta_dt: float,
    dt: float,
    start: int,
    stop: int,
) -> bool:
    """One Runge-Kutta stage of dx/dt = v, dv/dt = (u - v)/tau + g. False if a droplet is too fast for the step."""
    too_fast = False
    for i in range(start, stop):
        u, density = _air_at(air, motion, axes, state, i)
        slip = (u[0] - state[VELOCITY, i], u[1] - state[VELOCITY + 1, i], u[2] - state[VELOCITY + 2, i])
        speed = (
            math.sqrt(slip[0] ** 2 + slip[1] ** 2 + slip[2] ** 2) if motion.medium.law >= fall.SCHILLER_NAUMANN else 0.0
        )
        rate = (
            0.0
            if motion.medium.law == fall.NO_DRAG
            else 1.0 / fall.stopping_time(motion.medium, state[RADIUS, i], speed, density)
        )
        for n in range(3):
            v = state[VELOCITY + n, i]
            too_fast |= _has_outrun(axes[n], v * dt)
            work[n, i] = v + (alpha * work[n, i] if alpha else 0.0)
            work[3 + n, i] = rate * slip[n] + axes[n].gravity + (alpha * work[3 + n, i] if alpha else 0.0)
            state[n, i] += beta_dt * work[n, i] * axes[n].is_free
            state[VELOCITY + n, i] += beta_dt * work[3 + n, i]
    return not too_fast


@routine
def _settling(motion: Motion, radius: float, density: float) -> tuple[float, float]:
    """The stopping time, and the terminal speed over gravity. Beard's droplets have no inertia."""
    if motion.medium.law == fall.BEARD:
        return 0.0, fall.beard_speed(motion.medium, radius, density) / motion.medium.gravity
    tau = fall.stopping_time(motion.medium, radius, 0.0, density)
    return tau, tau


@kernel
def predict(
    air: Air, motion: Motion, axes: Axes, state: Floats, work: Floats, dt: float, start: int, stop: int
) -> bool:
    """First half of the second-order exponential integrator: the exact step if the gas velocity stayed as it is."""
    too_fast = False
    for i in range(start, stop):
        u, density = _air_at(air, motion, axes, state, i)
        tau, settling = _settling(motion, state[RADIUS, i], density)
        decay = expm1(-dt / tau)
        work[3, i], work[4, i] = tau, decay
        for n in range(3):
            terminal = u[n] + axes[n].gravity * settling
            slip = state[VELOCITY + n, i] - terminal
            displacement = terminal * dt - slip * tau * decay
            too_fast |= _has_outrun(axes[n], displacement)
            state[n, i] += displacement * axes[n].is_free
            state[VELOCITY + n, i] += slip * decay
            work[n, i] = u[n]
    return not too_fast


@kernel
def correct(
    air: Air, motion: Motion, axes: Axes, state: Floats, work: Floats, dt: float, start: int, stop: int
) -> None:
    """Second half, after the gas has stepped: add the response to a velocity that changed linearly in time."""
    for i in range(start, stop):
        u, _ = _air_at(Air(air.values, air.velocity_points, 0), motion, axes, state, i)
        lag = work[3, i] / dt
        # The series is for heavy droplets, where the closed forms cancel.
        followed = 1.0 + lag * work[4, i] if lag < 1e3 else (0.5 - 1.0 / (6.0 * lag)) / lag
        carried = 0.5 - lag * followed if lag < 1e3 else 1.0 / (6.0 * lag)
        for n in range(3):
            change = u[n] - work[n, i]
            state[n, i] += change * dt * carried * axes[n].is_free
            state[VELOCITY + n, i] += change * followed

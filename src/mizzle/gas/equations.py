"""The right-hand side of the compressible Navier-Stokes equations, fused with the Runge-Kutta update.

    d ln(rho)/dt = -u . grad ln(rho) - div u
    du/dt = -u . grad u - cs**2 grad ln(rho) + nu (lap u + grad div u / 3 + 2 S . grad ln(rho)) + g

The arrays are flat, so that a neighbour is a fixed offset away. Indices are unsigned, which spares numba's
test for negative ones, and rows pass through the stack: both are needed for the loops to vectorise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, kernel
from mizzle.compiled.primitives import SCRATCH_LENGTH, fma, larger, scratch
from mizzle.compiled.vector_math import expm1
from mizzle.grid import GHOSTS
from mizzle.physics.stencils import FIRST, SECOND

Triple = tuple[float, float, float]


class Gas(NamedTuple):
    shape: tuple[int, ...]  # This rank's points in x, y and z.
    inverse_spacing: tuple[float, ...]
    viscosity: float
    gravity: tuple[float, ...]
    sound_speed_squared: float
    gamma: float
    log_reference_density: float
    has_density: bool


@inline
def _strides(gas: Gas) -> tuple[int, int, int]:
    """Between rows, planes and variables."""
    row = gas.shape[0] + 2 * GHOSTS
    plane = row * (gas.shape[1] + 2 * GHOSTS)
    return row, plane, plane * (gas.shape[2] + 2 * GHOSTS)


@inline
def _row_start(gas: Gas, number: int) -> int:
    row, plane, _ = _strides(gas)
    return (number // gas.shape[1] + GHOSTS) * plane + (number % gas.shape[1] + GHOSTS) * row + GHOSTS


@inline
def _at(f: Floats, index: int) -> Any:
    return f[np.uint64(index)]


@inline
def _first(f: Floats, i: int, stride: int) -> float:
    near, middle = _at(f, i + stride) - _at(f, i - stride), _at(f, i + 2 * stride) - _at(f, i - 2 * stride)
    return fma(FIRST[1], near, fma(FIRST[2], middle, FIRST[3] * (_at(f, i + 3 * stride) - _at(f, i - 3 * stride))))


@inline
def _even(f: Floats, i: int, stride: int) -> float:
    """The second difference without its central term."""
    near, middle = _at(f, i + stride) + _at(f, i - stride), _at(f, i + 2 * stride) + _at(f, i - 2 * stride)
    return fma(SECOND[1], near, fma(SECOND[2], middle, SECOND[3] * (_at(f, i + 3 * stride) + _at(f, i - 3 * stride))))


@inline
def _mixed(f: Floats, i: int, a: int, b: int) -> float:
    """Four times the mixed difference, from the second differences along the two diagonals."""
    return _even(f, i, a + b) - _even(f, i, a - b)


@inline
def _gradient(f: Floats, i: int, row: int, plane: int, inverse: tuple[float, ...]) -> Triple:
    return _first(f, i, 1) * inverse[0], _first(f, i, row) * inverse[1], _first(f, i, plane) * inverse[2]


@inline
def _dot(a: Triple, b: Triple) -> float:
    return fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))


@inline
def _sound_speed_squared(gas: Gas, log_density: float) -> float:
    return gas.sound_speed_squared * (1.0 + expm1((gas.gamma - 1.0) * (log_density - gas.log_reference_density)))


@kernel
def advance(gas: Gas, f: Floats, w: Floats, following: Floats, alpha: float, beta_dt: float, first_row: int, end_row: int) -> None:
    """One stage for some rows in x: w <- alpha w + rhs(f), following <- f + beta_dt w."""
    row, plane, variable = _strides(gas)
    inverse, nu, nx = gas.inverse_spacing, gas.viscosity, gas.shape[0]
    strides, points = (1, row, plane), nx * gas.shape[1] * gas.shape[2]
    # Quarters of `slope` hold grad ln(rho), and those of `rate` the right-hand sides.
    slope, rate, pressure, divergence = scratch(), scratch(), scratch(), scratch()
    span = SCRATCH_LENGTH // 4
    for n in range(SCRATCH_LENGTH):
        slope[n], pressure[n] = 0.0, gas.sound_speed_squared
    for number in range(first_row, end_row):
        for offset in range(0, nx, span):
            start, count = _row_start(gas, number) + offset, min(span, nx - offset)
            for n in range(count):
                rate[n] = rate[span + n] = rate[2 * span + n] = rate[3 * span + n] = divergence[n] = 0.0
            if gas.has_density:
                for n in range(count):
                    i = start + n
                    g = _gradient(f, i + 3 * variable, row, plane, inverse)
                    slope[n], slope[span + n], slope[2 * span + n] = g
                    rate[3 * span + n] = -_dot((_at(f, i), _at(f, i + variable), _at(f, i + 2 * variable)), g)
                for n in range(count if gas.gamma != 1.0 else 0):
                    pressure[n] = _sound_speed_squared(gas, _at(f, start + n + 3 * variable))
            # Each component is read once, and adds its terms to all three equations.
            for c in range(3):
                own, following_axis, last_axis = c * span, (c + 1) % 3, (c + 2) % 3
                a, b, d = strides[c], strides[following_axis], strides[last_axis]
                ia, ib, ic = inverse[c], inverse[following_axis], inverse[last_axis]
                second, third = following_axis * span, last_axis * span
                for n in range(count):
                    i = start + n
                    at = i + c * variable
                    u = (_at(f, at), _at(f, i + following_axis * variable), _at(f, i + last_axis * variable))
                    g = (_at(slope, own + n), _at(slope, second + n), _at(slope, third + n))
                    du = (_first(f, at, a) * ia, _first(f, at, b) * ib, _first(f, at, d) * ic)
                    centre = SECOND[0] * u[0]
                    curvature = (_even(f, at, a) + centre, _even(f, at, b) + centre, _even(f, at, d) + centre)
                    friction = _dot(curvature, (ia * ia * 4.0 / 3.0, ib * ib, ic * ic)) + fma(du[0], g[0], _dot(du, g))
                    rate[np.uint64(own + n)] += fma(nu, friction, -_dot(u, du))
                    divergence[n] += du[0]
                    # d/dx_j of this component enters equation j through 2 S . grad ln(rho).
                    rate[np.uint64(second + n)] += nu * du[1] * g[0]
                    rate[np.uint64(third + n)] += nu * du[2] * g[0]
                for n in range(count if nu > 0.0 else 0):
                    at = start + n + c * variable
                    rate[np.uint64(second + n)] += nu * ia * ib / 12.0 * _mixed(f, at, a, b)
                    rate[np.uint64(third + n)] += nu * ia * ic / 12.0 * _mixed(f, at, a, d)
            for n in range(count):
                pull = fma(2.0 / 3.0 * nu, divergence[n], pressure[n])
                rate[n] += fma(-pull, slope[n], gas.gravity[0])
                rate[span + n] += fma(-pull, slope[span + n], gas.gravity[1])
                rate[2 * span + n] += fma(-pull, slope[2 * span + n], gas.gravity[2])
                rate[3 * span + n] -= divergence[n]
            for v in range(3 + gas.has_density):
                for n in range(count):
                    i, j = np.uint64(v * variable + start + n), np.uint64(v * points + number * nx + offset + n)
                    w[j] = fma(alpha, w[j], _at(rate, v * span + n)) if alpha != 0.0 else _at(rate, v * span + n)
                    following[i] = fma(beta_dt, w[j], f[i])


@kernel
def fastest_signal(gas: Gas, f: Floats, first_row: int, end_row: int) -> float:
    """The largest sum(|u_i| / dx_i) + cs sqrt(sum(1 / dx_i**2)); infinite if any value is not finite."""
    variable, inverse = _strides(gas)[2], gas.inverse_spacing
    wavenumber = math.sqrt(_dot(inverse, inverse)) if gas.has_density else 0.0
    density = 3 * variable if gas.has_density else 0
    sound, largest, bad = scratch(), 0.0, 0
    for n in range(SCRATCH_LENGTH):
        sound[n] = math.sqrt(gas.sound_speed_squared) * wavenumber
    for number in range(first_row, end_row):
        for offset in range(0, gas.shape[0], SCRATCH_LENGTH):
            start, count = _row_start(gas, number) + offset, min(SCRATCH_LENGTH, gas.shape[0] - offset)
            for n in range(count if gas.has_density and gas.gamma != 1.0 else 0):
                sound[n] = math.sqrt(_sound_speed_squared(gas, _at(f, start + n + density))) * wavenumber
            for n in range(count):
                i = start + n
                speeds = (abs(_at(f, i)), abs(_at(f, i + variable)), abs(_at(f, i + 2 * variable)))
                rate = _dot(speeds, inverse) + sound[n]
                is_finite = rate + abs(_at(f, i + density)) < math.inf
                bad += not is_finite
                largest = larger(largest, rate if is_finite else 0.0)
    return math.inf if bad else largest


@kernel
def strain_squared(gas: Gas, f: Floats, out: Floats) -> None:
    """S_ij S_ij of the traceless rate of strain, into out[row, x]."""
    row, plane, variable = _strides(gas)
    for number in range(out.shape[0]):
        start = _row_start(gas, number)
        for n in range(out.shape[1]):
            u = _gradient(f, start + n, row, plane, gas.inverse_spacing)
            v = _gradient(f, start + n + variable, row, plane, gas.inverse_spacing)
            w = _gradient(f, start + n + 2 * variable, row, plane, gas.inverse_spacing)
            stretch, shear = (u[0], v[1], w[2]), (u[1] + v[0], u[2] + w[0], v[2] + w[1])
            out[number, n] = _dot(stretch, stretch) - (u[0] + v[1] + w[2]) ** 2 / 3.0 + 0.5 * _dot(shear, shear)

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
Rows = tuple[Floats, Floats, Floats]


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
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))


@inline
def _sound_speed_squared(gas: Gas, log_density: float) -> float:
    return gas.sound_speed_squared * (1.0 + expm1((gas.gamma - 1.0) * (log_density - gas.log_reference_density)))


@inline
def _laplacian(f: Floats, i: int, row: int, plane: int, weights: Triple) -> float:
    """The three second differences, each with its weight."""
    centre = SECOND[0] * (weights[0] + weights[1] + weights[2]) * _at(f, i)
    return centre + _dot((_even(f, i, 1), _even(f, i, row), _even(f, i, plane)), weights)


@inline
def _add_component(
    gas: Gas, f: Floats, start: int, count: int, c: int, slope: Rows, rate: Rows, divergence: Floats
) -> None:
    """Every term that holds derivatives of component c, in all three equations, so that it is read once."""
    row, plane, variable = _strides(gas)
    inverse, nu = gas.inverse_spacing, gas.viscosity
    # grad div u / 3 adds a third of the component's own second derivative.
    weights = (
        nu * inverse[0] ** 2 * (1.0 + (c == 0) / 3.0),
        nu * inverse[1] ** 2 * (1.0 + (c == 1) / 3.0),
        nu * inverse[2] ** 2 * (1.0 + (c == 2) / 3.0),
    )
    for n in range(count):
        i = start + n
        du = _gradient(f, i + c * variable, row, plane, inverse)
        # -u . grad u, and the two halves of 2 nu S . grad ln(rho) without its trace.
        drift = (
            fma(nu, slope[0][n], -_at(f, i)),
            fma(nu, slope[1][n], -_at(f, i + variable)),
            fma(nu, slope[2][n], -_at(f, i + 2 * variable)),
        )
        own, along = _dot(drift, du) + _laplacian(f, i + c * variable, row, plane, weights), nu * slope[c][n]
        rate[0][n] += fma(along, du[0], own) if c == 0 else along * du[0]
        rate[1][n] += fma(along, du[1], own) if c == 1 else along * du[1]
        rate[2][n] += fma(along, du[2], own) if c == 2 else along * du[2]
        divergence[n] += du[c]
    strides, b, d = (1, row, plane), (c + 1) % 3, (c + 2) % 3
    scale_b, scale_d = nu * inverse[c] * inverse[b] / 12.0, nu * inverse[c] * inverse[d] / 12.0
    for n in range(count if nu > 0.0 else 0):
        i = start + n + c * variable
        rate[b][n] += scale_b * _mixed(f, i, strides[c], strides[b])
        rate[d][n] += scale_d * _mixed(f, i, strides[c], strides[d])


@inline
def _update(f: Floats, w: Floats, following: Floats, rate: Floats, alpha: float, beta_dt: float) -> None:
    for n in range(w.size):
        w[n] = fma(alpha, w[n], rate[n]) if alpha != 0.0 else rate[n]
        following[n] = fma(beta_dt, w[n], f[n])


@kernel
def advance(
    gas: Gas, f: Floats, w: Floats, following: Floats, alpha: float, beta_dt: float, first_row: int, end_row: int
) -> None:
    """One stage for some rows in x: w <- alpha w + rhs(f), following <- f + beta_dt w."""
    row, plane, variable = _strides(gas)
    nx, points = gas.shape[0], gas.shape[0] * gas.shape[1] * gas.shape[2]
    slope, rate = (scratch(), scratch(), scratch()), (scratch(), scratch(), scratch())  # grad ln(rho), du/dt
    density_rate, pressure, divergence = scratch(), scratch(), scratch()
    for n in range(min(nx, SCRATCH_LENGTH)):
        slope[0][n] = slope[1][n] = slope[2][n] = density_rate[n] = 0.0
        pressure[n] = gas.sound_speed_squared
    for number in range(first_row, end_row):
        for offset in range(0, nx, SCRATCH_LENGTH):
            start, count = _row_start(gas, number) + offset, min(SCRATCH_LENGTH, nx - offset)
            for n in range(count):
                rate[0][n], rate[1][n], rate[2][n], divergence[n] = gas.gravity[0], gas.gravity[1], gas.gravity[2], 0.0
            for n in range(count if gas.has_density else 0):
                i = start + n
                g = _gradient(f, i + 3 * variable, row, plane, gas.inverse_spacing)
                slope[0][n], slope[1][n], slope[2][n] = g
                density_rate[n] = -_dot((_at(f, i), _at(f, i + variable), _at(f, i + 2 * variable)), g)
            for n in range(count if gas.has_density and gas.gamma != 1.0 else 0):
                pressure[n] = _sound_speed_squared(gas, _at(f, start + n + 3 * variable))
            _add_component(gas, f, start, count, 0, slope, rate, divergence)
            _add_component(gas, f, start, count, 1, slope, rate, divergence)
            _add_component(gas, f, start, count, 2, slope, rate, divergence)
            for n in range(count):
                pull = fma(2.0 / 3.0 * gas.viscosity, divergence[n], pressure[n])
                rate[0][n] -= pull * slope[0][n]
                rate[1][n] -= pull * slope[1][n]
                rate[2][n] -= pull * slope[2][n]
                density_rate[n] -= divergence[n]
            i, j = start, number * nx + offset
            _update(f[i:], w[j : j + count], following[i:], rate[0], alpha, beta_dt)
            i, j = i + variable, j + points
            _update(f[i:], w[j : j + count], following[i:], rate[1], alpha, beta_dt)
            i, j = i + variable, j + points
            _update(f[i:], w[j : j + count], following[i:], rate[2], alpha, beta_dt)
            i, j = i + variable, j + points
            _update(f[i:], w[j : j + count], following[i:], density_rate, alpha, beta_dt)  # Empty without density.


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

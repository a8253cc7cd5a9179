"""The right-hand side of the compressible Navier-Stokes equations, fused with the Runge-Kutta update.

    d ln(rho)/dt = -u . grad ln(rho) - div u
    du/dt = -u . grad u - cs**2 grad ln(rho) + nu (lap u + grad div u / 3 + 2 S . grad ln(rho)) + g

The arrays are flat, so that a neighbour is a fixed offset away. A row is taken in vectors; the last may stick out.
"""

import math
from typing import Any, NamedTuple

from mizzle.compiled import Floats, inline, kernel
from mizzle.compiled.lanes import (
    Lanes,
    lane_count,
    lane_maximum,
    lane_numbers,
    load,
    load_first,
    spread,
    store,
    store_first,
    where,
)
from mizzle.compiled.primitives import fma, larger, prefetch, root, signed_float
from mizzle.compiled.vector_math import expm1
from mizzle.gas.differences import CENTRE, FIRST_UNIT, SECOND_UNIT, first_and_second, mixed
from mizzle.grid import GHOSTS, strides

Strides = tuple[int, int, int]  # From a point to the next in x, y and z.
Vector = tuple[Lanes, Lanes, Lanes]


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
def _strides(gas: Gas) -> tuple[Strides, int]:
    """Between points, and between variables."""
    row, plane, variable = strides(gas.shape[0], gas.shape[1], gas.shape[2])
    return (1, row, plane), variable


@inline
def _row_start(gas: Gas, number: int) -> int:
    _, row, plane = _strides(gas)[0]
    return (number // gas.shape[1] + GHOSTS) * plane + (number % gas.shape[1] + GHOSTS) * row + GHOSTS


@inline
def _dot(a: tuple[Any, ...], b: tuple[Any, ...]) -> Any:
    return fma(a[0], b[0], fma(a[1], b[1], a[2] * b[2]))


@inline
def _sound_speed_squared(gas: Gas, log_density: Lanes) -> Lanes:
    return gas.sound_speed_squared * (1.0 + expm1((gas.gamma - 1.0) * (log_density - gas.log_reference_density)))


@inline
def _gradient(gas: Gas, f: Floats, i: int) -> Vector:
    apart, inverse = _strides(gas)[0], gas.inverse_spacing
    return (
        first_and_second(f, i, apart[0])[0] * (FIRST_UNIT * inverse[0]),
        first_and_second(f, i, apart[1])[0] * (FIRST_UNIT * inverse[1]),
        first_and_second(f, i, apart[2])[0] * (FIRST_UNIT * inverse[2]),
    )


@inline
def _along(gas: Gas, f: Floats, i: int, c: int, axis: int, rate: Lanes) -> tuple[Lanes, Lanes]:
    """d u_c / dx along an axis; and `rate` plus that axis's part of nu (lap u + grad div u / 3)_c."""
    (apart, variable), inverse = _strides(gas), gas.inverse_spacing
    unit = gas.viscosity * SECOND_UNIT * inverse[axis]
    if axis != c:
        rate = fma(unit * inverse[c] / 12.0, mixed(f, i + axis * variable, apart[c], apart[axis]), rate)
    first, second = first_and_second(f, i + c * variable, apart[axis])
    return first * (FIRST_UNIT * inverse[axis]), fma(unit * inverse[axis] * (1.0 + (axis == c) / 3.0), second, rate)


@inline
def _component(gas: Gas, f: Floats, i: int, c: int, drift: Vector, rate: Lanes) -> tuple[Vector, Lanes]:
    """grad u_c; and `rate` plus drift . grad u_c + nu (lap u + grad div u / 3)_c."""
    inverse = gas.inverse_spacing
    centre = gas.viscosity * SECOND_UNIT * CENTRE * (_dot(inverse, inverse) + inverse[c] ** 2 / 3.0)
    x, rate = _along(gas, f, i, c, 0, fma(centre, load(f, i + c * _strides(gas)[1]), rate))
    y, rate = _along(gas, f, i, c, 1, fma(drift[0], x, rate))
    z, rate = _along(gas, f, i, c, 2, fma(drift[1], y, rate))
    return (x, y, z), fma(drift[2], z, rate)


@inline
def _rates(gas: Gas, f: Floats, i: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    variable, nu, g = _strides(gas)[1], gas.viscosity, gas.gravity
    u = (load(f, i), load(f, i + variable), load(f, i + 2 * variable))
    slope, pressure = (spread(0.0), spread(0.0), spread(0.0)), gas.sound_speed_squared
    if gas.has_density:
        if gas.gamma != 1.0:
            pressure = _sound_speed_squared(gas, load(f, i + 3 * variable))
        slope = _gradient(gas, f, i + 3 * variable)
    # 2 S . grad ln(rho) has three parts: one acts as a drift, one takes grad u transposed, and one is the trace.
    viscous = (nu * slope[0], nu * slope[1], nu * slope[2])
    drift, carried = (viscous[0] - u[0], viscous[1] - u[1], viscous[2] - u[2]), _dot(u, slope)
    dx, x = _component(gas, f, i, 0, drift, spread(g[0]))
    x, y, z = fma(viscous[0], dx[0], x), fma(viscous[0], dx[1], g[1]), fma(viscous[0], dx[2], g[2])
    dy, y = _component(gas, f, i, 1, drift, y)
    x, y, z = fma(viscous[1], dy[0], x), fma(viscous[1], dy[1], y), fma(viscous[1], dy[2], z)
    dz, z = _component(gas, f, i, 2, drift, z)
    x, y, z = fma(viscous[2], dz[0], x), fma(viscous[2], dz[1], y), fma(viscous[2], dz[2], z)
    divergence = dx[0] + dy[1] + dz[2]
    pull = -fma(2.0 / 3.0 * nu, divergence, pressure)
    return fma(pull, slope[0], x), fma(pull, slope[1], y), fma(pull, slope[2], z), -(carried + divergence)


@inline
def _update(arrays: tuple[Floats, ...], i: int, j: int, count: int, alpha: float, beta_dt: float, rate: Lanes) -> None:
    """`count` points, or a vector of them, at index i of the state and j of the rates."""
    f, w, following = arrays
    if count >= lane_count(w):
        rate = fma(alpha, load(w, j), rate) if alpha != 0.0 else rate
        store(w, j, rate)
        store(following, i, fma(beta_dt, rate, load(f, i)))
    else:
        rate = fma(alpha, load_first(w, j, count, 0.0), rate) if alpha != 0.0 else rate
        store_first(w, j, count, rate)
        store_first(following, i, count, fma(beta_dt, rate, load(f, i)))


@inline
def advance(
    shape: tuple[int, ...],
    gas: Gas,
    f: Floats,
    w: Floats,
    following: Floats,
    alpha: float,
    beta_dt: float,
    first_row: int,
    end_row: int,
) -> None:
    """One stage for some rows in x: w <- alpha w + rhs(f), following <- f + beta_dt w. For `kernel_for_shape`."""
    gas = Gas(shape, *gas[1:])
    ((_, row, plane), variable), (nx, ny, nz), arrays = _strides(gas), gas.shape, (f, w, following)
    points = nx * ny * nz
    for number in range(first_row, end_row):
        start = _row_start(gas, number)
        for x in range(0, nx, lane_count(f)):
            i, j = start + x, number * nx + x
            for n in range(4):  # There are more streams than the processor follows by itself.
                prefetch(f, i + n * variable + 3 * plane + 5 * row)
                prefetch(following, i + n * variable + 2 * row)
                prefetch(w, j + n * points + 2 * nx)
            rates = _rates(gas, f, i)
            _update(arrays, i, j, nx - x, alpha, beta_dt, rates[0])
            _update(arrays, i + variable, j + points, nx - x, alpha, beta_dt, rates[1])
            _update(arrays, i + 2 * variable, j + 2 * points, nx - x, alpha, beta_dt, rates[2])
            if gas.has_density:
                _update(arrays, i + 3 * variable, j + 3 * points, nx - x, alpha, beta_dt, rates[3])


@kernel
def fastest_signal(gas: Gas, f: Floats, first_row: int, end_row: int) -> float:
    """The largest sum(|u_i| / dx_i) + cs sqrt(sum(1 / dx_i**2)); infinite if any value is not finite."""
    variable, inverse, nx, width = _strides(gas)[1], gas.inverse_spacing, gas.shape[0], lane_count(f)
    wavenumber = math.sqrt(_dot(inverse, inverse)) if gas.has_density else 0.0
    density = 3 * variable if gas.has_density else 0
    largest = spread(0.0)
    for number in range(first_row, end_row):
        start = _row_start(gas, number)
        for x in range(0, nx, width):
            i, sound = start + x, math.sqrt(gas.sound_speed_squared)
            if gas.has_density and gas.gamma != 1.0:
                sound = root(_sound_speed_squared(gas, load(f, i + density)))
            speeds = (abs(load(f, i)), abs(load(f, i + variable)), abs(load(f, i + 2 * variable)))
            rate = _dot(speeds, inverse) + sound * wavenumber
            rate = where(rate + abs(load(f, i + density)) < math.inf, rate, math.inf)
            if x + width > nx:
                rate = where(signed_float(lane_numbers()) < nx - x, rate, 0.0)
            largest = larger(largest, rate)
    return lane_maximum(largest)


@kernel
def strain_squared(gas: Gas, f: Floats, out: Floats) -> None:
    """S_ij S_ij of the traceless rate of strain, into out[row, x]."""
    variable, nx, width = _strides(gas)[1], gas.shape[0], lane_count(f)
    for number in range(out.shape[0]):
        for x in range(0, nx, width):
            i = _row_start(gas, number) + x
            u, v, w = _gradient(gas, f, i), _gradient(gas, f, i + variable), _gradient(gas, f, i + 2 * variable)
            stretch, shear, trace = (u[0], v[1], w[2]), (u[1] + v[0], u[2] + w[0], v[2] + w[1]), u[0] + v[1] + w[2]
            squared = _dot(stretch, stretch) - trace * trace / 3.0 + 0.5 * _dot(shear, shear)
            store_first(out[number], x, nx - x, squared)

"""The gas at the superdroplets: nearest point, cloud in cell (linear), triangular shaped cloud, or Lagrange's cubic."""

from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, inline, kernel, routine
from mizzle.compiled.lanes import Lanes, lane_count, load, load_padded, spread, store, store_first
from mizzle.compiled.primitives import SCRATCH_LENGTH, fma, larger, scratch, single_scratch, smaller
from mizzle.compiled.vector_math import expm1
from mizzle.grid import GHOSTS, strides
from mizzle.particles.setup.rules import Axes, Axis

POINTS = {"ngp": 1, "cic": 2, "tsc": 3, "cubic": 4}  # A side of the stencil.
_TILE = SCRATCH_LENGTH // 4
Rows = tuple[Floats, Floats, Floats]


class GasValues(NamedTuple):
    values: Floats  # Flat [variable, z, y, x] with ghosts: the velocity, then perhaps ln(rho).
    velocity_points: int
    density_points: int  # 0 for uniform density.
    uniform_density: float
    packed: (
        Array  # For the cubic: the same as [z, y, x, 4], in single precision, so that a vector holds more of a stencil.
    )


@inline
def _place(axis: Axis, x: Floats, points: int, stride: int, first: Floats, offset: Floats) -> None:
    """Add this axis's part of each stencil's first index. Offsets come from global coordinates, so ranks agree."""
    last, shift = axis.block_cells + 2.0 * GHOSTS - points, GHOSTS - axis.block_start - (points >= 3)
    for i in range(x.size):
        place = (x[i] - axis.origin) * axis.inverse_spacing - 0.5
        anchor = np.floor(place + 0.5 * (points % 2))
        offset[i] = place - anchor
        # A stray or NaN position is caught after the step; until then it must not read outside the array.
        first[i] += stride * smaller(larger(anchor + shift if anchor == anchor else 0.0, 0.0), last)


@inline
def _between(a: float, b: float, d: float) -> float:
    return fma(d, b - a, a)


@inline
def _linear(f: Floats, i: int, d: float) -> float:
    return _between(f[np.uint64(i)], f[np.uint64(i + 1)], d)


@inline
def _quadratic_weight(n: int, d: float) -> float:
    return 0.75 - d * d if n == 1 else 0.5 * (0.5 + (n - 1) * d) ** 2


@routine
def _gather(f: Floats, points: int, row: int, plane: int, first: Floats, offsets: Rows, out: Floats) -> None:
    dx, dy, dz = offsets
    for n in range(out.size):
        i = int(first[n])
        if points == 1:
            out[n] = f[np.uint64(i)]
        elif points == 2:
            below = _between(_linear(f, i, dx[n]), _linear(f, i + row, dx[n]), dy[n])
            above = _between(_linear(f, i + plane, dx[n]), _linear(f, i + plane + row, dx[n]), dy[n])
            out[n] = _between(below, above, dz[n])
        else:
            total = 0.0
            for z in range(3):
                for y in range(3):
                    line = 0.0
                    for x in range(3):
                        line = fma(_quadratic_weight(x, dx[n]), f[np.uint64(i + z * plane + y * row + x)], line)
                    total = fma(_quadratic_weight(z, dz[n]) * _quadratic_weight(y, dy[n]), line, total)
            out[n] = total


@inline
def _cubic_weights(offset: float) -> tuple[Any, Any, Any, Any]:
    """Of the points at -1, 0, 1 and 2, in single precision."""
    d, one, two = np.float32(offset), np.float32(1.0), np.float32(2.0)
    inner, outer = d * (d - one) * np.float32(1.0 / 6.0), (d + one) * (d - two) / two
    return inner * (two - d), outer * (d - one), -outer * d, inner * (d + one)


@inline
def _weighed(weights: Array, n: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    at = np.uint64(n)
    far = fma(weights[at + np.uint64(3 * _TILE)], d, weights[at + np.uint64(2 * _TILE)] * c)
    return fma(weights[at + np.uint64(_TILE)], b, fma(weights[at], a, far))


@inline
def _along(f: Array, i: int, row: int, weights: Array, n: int) -> Lanes:
    return _weighed(weights, n, load(f, i), load(f, i + row), load(f, i + 2 * row), load(f, i + 3 * row))


@routine
def _gather_cubic(f: Array, row: int, plane: int, first: Floats, offsets: Rows, count: int, out: Array) -> None:
    """All four variables, into out[4 * n + variable]. Vectors sum over y and z, for all four points along x."""
    wx, wy, wz, lines = single_scratch(), single_scratch(), single_scratch(), single_scratch()
    for w, d in ((wx, offsets[0]), (wy, offsets[1]), (wz, offsets[2])):
        for n in range(count):
            w[n], w[n + _TILE], w[n + 2 * _TILE], w[n + 3 * _TILE] = _cubic_weights(d[n])
    for start in range(0, count, 64):
        for n in range(start, min(count, start + 64)):
            for part in range(0, 16, lane_count(f)):
                i = 4 * int(first[np.uint64(n)]) + part
                a, b = _along(f, i, 4 * row, wy, n), _along(f, i + 4 * plane, 4 * row, wy, n)
                c, e = _along(f, i + 8 * plane, 4 * row, wy, n), _along(f, i + 12 * plane, 4 * row, wy, n)
                store(lines, 16 * (n - start) + part, _weighed(wz, n, a, b, c, e))
        for n in range(start, min(count, start + 64)):
            at = 16 * (n - start)  # All but four lanes are waste, which the next store overwrites.
            store(out, 4 * n, _along(lines, at, 4, wx, n))


@kernel
def pack(values: Floats, packed: Array, start: int, stop: int) -> None:
    """These points of the velocity and of ln(rho); without that, of any variable."""
    size = packed.size // 4
    u, v, w, last = (
        values[start:],
        values[size + start :],
        values[2 * size + start :],
        values[min(3 * size, values.size - size) + start :],
    )
    out = packed[4 * start :]
    for i in range(stop - start):
        out[4 * i], out[4 * i + 1], out[4 * i + 2], out[4 * i + 3] = u[i], v[i], w[i], last[i]


@routine
def air_at(air: GasValues, axes: Axes, state: Floats, start: int, stop: int, velocity: Rows, density: Floats) -> None:
    """For up to a quarter of a scratch array of superdroplets, from `start`. An empty `density` is left out."""
    first, offsets, count, cubic = scratch(), (scratch(), scratch(), scratch()), stop - start, single_scratch()
    row, plane, size = strides(axes[0].block_cells, axes[1].block_cells, axes[2].block_cells)
    for variable in range(4 if density.size and air.density_points else 3):
        points = air.velocity_points if variable < 3 else air.density_points
        if variable == 0 or points != air.velocity_points:
            for i in range(count):
                first[i] = 0.0
            _place(axes[0], state[0, start:stop], points, 1, first, offsets[0])
            _place(axes[1], state[1, start:stop], points, row, first, offsets[1])
            _place(axes[2], state[2, start:stop], points, plane, first, offsets[2])
            if points == 4:
                _gather_cubic(air.packed, row, plane, first, offsets, count, cubic)
                u, v, w = velocity
                for i in range(count):
                    u[i], v[i], w[i] = cubic[4 * i], cubic[4 * i + 1], cubic[4 * i + 2]
        out = velocity[variable] if variable < 3 else density
        if points == 4:
            for i in range(count if variable == 3 else 0):
                density[i] = cubic[4 * i + 3]
        else:
            _gather(air.values[variable * size :], points, row, plane, first, offsets, out[:count])
    own = density[:count]
    for i in range(0, own.size, lane_count(own)):
        rho = 1.0 + expm1(load_padded(own, i, 0.0)) if air.density_points else spread(air.uniform_density)
        store_first(own, i, own.size - i, rho)

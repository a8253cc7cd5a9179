"""The gas at the superdroplets: nearest point, cloud in cell (linear), triangular shaped cloud, or Lagrange's cubic."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import Lanes, lane_sum, load_four
from mizzle.compiled.primitives import fma, larger, scratch, smaller
from mizzle.compiled.vector_math import expm1
from mizzle.grid import GHOSTS, strides
from mizzle.particles.setup.rules import Axes, Axis

POINTS = {"ngp": 1, "cic": 2, "tsc": 3, "cubic": 4}  # A side of the stencil.
Rows = tuple[Floats, Floats, Floats]


class Air(NamedTuple):
    values: Floats  # Flat [variable, z, y, x] with ghosts: the velocity, then perhaps ln(rho).
    velocity_points: int
    density_points: int  # 0 for uniform density.
    uniform_density: float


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
def _cubic_weights(d: float) -> tuple[float, float, float, float]:
    """Of the points at -1, 0, 1 and 2."""
    inner, outer = d * (d - 1.0) * (1.0 / 6.0), (d + 1.0) * (d - 2.0) * 0.5
    return inner * (2.0 - d), outer * (d - 1.0), -outer * d, inner * (d + 1.0)


@inline
def _weighed(weights: Floats, n: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return fma(weights[n + 3], d, fma(weights[n + 2], c, fma(weights[n + 1], b, weights[n] * a)))


@inline
def _along_y(f: Floats, i: int, row: int, weights: Floats, n: int) -> Lanes:
    return _weighed(
        weights, n, load_four(f, i), load_four(f, i + row), load_four(f, i + 2 * row), load_four(f, i + 3 * row)
    )


@routine
def _gather_cubic(f: Floats, apart: tuple[int, int, int], first: Floats, offsets: Rows, count: int, out: Rows) -> None:
    """All three components, for a quarter of a scratch array's length. A vector holds the four points along x."""
    (row, plane, variable), weights = apart, (scratch(), scratch(), scratch())
    for axis in range(3):
        own, offset = weights[axis], offsets[axis]
        for n in range(count):
            own[4 * n], own[4 * n + 1], own[4 * n + 2], own[4 * n + 3] = _cubic_weights(offset[n])
    wx, wy, wz = weights
    for component in range(3):
        values, result = f[component * variable :], out[component]
        for n in range(count):
            i, at = int(first[n]), 4 * n
            a, b = _along_y(values, i, row, wy, at), _along_y(values, i + plane, row, wy, at)
            c, d = _along_y(values, i + 2 * plane, row, wy, at), _along_y(values, i + 3 * plane, row, wy, at)
            result[n] = lane_sum(_weighed(wz, at, a, b, c, d) * load_four(wx, at))


@routine
def air_at(air: Air, axes: Axes, state: Floats, start: int, stop: int, velocity: Rows, density: Floats) -> None:
    """For up to a quarter of a scratch array of superdroplets, from `start`. An empty `density` is left out."""
    first, offsets, count = scratch(), (scratch(), scratch(), scratch()), stop - start
    row, plane, size = strides(axes[0].block_cells, axes[1].block_cells, axes[2].block_cells)
    for variable in range(4 if density.size and air.density_points else 3):
        points = air.velocity_points if variable < 3 else air.density_points
        if variable == 0 or points != air.velocity_points:
            for i in range(count):
                first[i] = 0.0
            _place(axes[0], state[0, start:stop], points, 1, first, offsets[0])
            _place(axes[1], state[1, start:stop], points, row, first, offsets[1])
            _place(axes[2], state[2, start:stop], points, plane, first, offsets[2])
        out = velocity[variable] if variable < 3 else density
        if points < 4:
            _gather(air.values[variable * size :], points, row, plane, first, offsets, out[:count])
        elif variable == 0:
            _gather_cubic(air.values, (row, plane, size), first, offsets, count, velocity)
    for i in range(min(count, density.size)):
        density[i] = 1.0 + expm1(density[i]) if air.density_points else air.uniform_density

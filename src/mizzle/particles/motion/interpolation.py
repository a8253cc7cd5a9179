"""The gas at the superdroplets: nearest point, cloud in cell (linear), or triangular shaped cloud (quadratic)."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.primitives import fma, larger, scratch, smaller
from mizzle.compiled.vector_math import expm1
from mizzle.grid import GHOSTS, strides
from mizzle.particles.setup.rules import Axes, Axis

POINTS = {"ngp": 1, "cic": 2, "tsc": 3}  # A side of the stencil.
Rows = tuple[Floats, Floats, Floats]


class Air(NamedTuple):
    values: Floats  # Flat [variable, z, y, x] with ghosts: the velocity, then perhaps ln(rho).
    velocity_points: int
    density_points: int  # 0 for uniform density.
    uniform_density: float


@inline
def _place(axis: Axis, x: Floats, points: int, stride: int, first: Floats, offset: Floats) -> None:
    """Add this axis's part of each stencil's first index. Offsets come from global coordinates, so ranks agree."""
    last, shift = axis.block_cells + 2.0 * GHOSTS - points, GHOSTS - axis.block_start - (points == 3)
    for i in range(x.size):
        place = (x[i] - axis.origin) * axis.inverse_spacing - 0.5
        anchor = np.floor(place + 0.5 * (points != 2))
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


@routine
def air_at(air: Air, axes: Axes, state: Floats, start: int, stop: int, velocity: Rows, density: Floats) -> None:
    """For at most a scratch array's length of superdroplets, from `start`. An empty `density` is left out."""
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
        _gather(air.values[variable * size :], points, row, plane, first, offsets, out[:count])
    for i in range(min(count, density.size)):
        density[i] = 1.0 + expm1(density[i]) if air.density_points else air.uniform_density

"""Advection, diffusion and upwinding of one variable on the grid, by sixth-order differences."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.compiled.lanes import lane_count, load, load_padded, spread, store_first
from mizzle.fields import Fields
from mizzle.grid import GHOSTS, strides
from mizzle.physics.stencils import FIRST, SECOND

_SIXTH = (-20.0 / 60.0, 15.0 / 60.0, -6.0 / 60.0, 1.0 / 60.0)  # With |u| / dx it makes the first derivative upwind.


class Transport(NamedTuple):
    advection: float = 0.0  # 1 or 0, as is the next.
    upwinding: float = 0.0
    diffusivity: float = 0.0
    gradient: tuple[float, ...] = (0.0, 0.0, 0.0)  # A mean one, beside the periodic part.


@kernel
def _add_along(own: Transport, f: Floats, u: Floats, axis: int, inverse: float, out: Floats) -> None:
    """`f` and `u` are flat with ghosts, and `out` is [z, y, x] without."""
    row, plane, _ = strides(out.shape[2], out.shape[1], out.shape[0])
    step = (1, row, plane)[axis]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            start, rates = (z + GHOSTS) * plane + (y + GHOSTS) * row + GHOSTS, out[z, y]
            for x in range(0, rates.size, lane_count(f)):
                centre, speed = load(f, start + x), load(u, start + x)
                first, second, sixth = spread(0.0), SECOND[0] * centre, _SIXTH[0] * centre
                for n in range(1, 4):
                    ahead, behind = load(f, start + x + n * step), load(f, start + x - n * step)
                    first, second = first + FIRST[n] * (ahead - behind), second + SECOND[n] * (ahead + behind)
                    sixth += _SIXTH[n] * (ahead + behind)
                rate = inverse * (own.upwinding * abs(speed) * sixth + own.diffusivity * inverse * second)
                rate -= own.advection * speed * (inverse * first + own.gradient[axis])
                store_first(rates, x, rates.size - x, load_padded(rates, x, 0.0) + rate)


def add_transport(fields: Fields, name: str, own: Transport) -> None:
    """To the variable's rate in this stage. Without a gas there is only diffusion."""
    rate, values = np.zeros(fields.rates.shape[1:]), fields.values[fields.variables.index(name)].reshape(-1)
    if "ux" not in fields.variables:
        own = own._replace(advection=0.0, upwinding=0.0)
    for axis, inverse in enumerate(fields.setup.grid.inverse_spacing):
        _add_along(own, values, fields.values[min(axis, len(fields.values) - 1)].reshape(-1), axis, inverse, rate)
    fields.add_rate(name, rate)

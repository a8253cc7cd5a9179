"""Ghost zones of periodic grid variables, stored as [variable, z, y, x]."""

import numpy as np

from mizzle.compiled import Floats, inline, kernel
from mizzle.compiled.lanes import copy_span
from mizzle.grid import GHOSTS, strides
from mizzle.parallel.domain import Domain


@inline
def _wrap_line(flat: Floats, start: int, n: int, layer: int) -> None:
    """n layers and their ghosts. It goes outwards, so that it holds for n < GHOSTS too."""
    for ghost in range(GHOSTS):
        low, high = start + (GHOSTS - 1 - ghost) * layer, start + (GHOSTS + ghost) * layer
        if layer == 1:
            flat[np.uint64(low)], flat[np.uint64(high + n)] = flat[np.uint64(low + n)], flat[np.uint64(high)]
        else:
            copy_span(flat, low + n * layer, flat, low, layer)
            copy_span(flat, high, flat, high + n * layer, layer)


@kernel
def _wrap(flat: Floats, shape: tuple[int, ...], first_axis: int, end_axis: int) -> None:
    """Along some axes that a rank holds whole; plane by plane, which then is in the cache."""
    (nx, ny, nz), (row, plane, variable) = shape, strides(shape[0], shape[1], shape[2])
    for origin in range(0, flat.size, variable):
        for start in range(origin + GHOSTS * plane, origin + (GHOSTS + nz) * plane, plane):
            for y in range(ny if first_axis <= 0 < end_axis else 0):
                _wrap_line(flat, start + (GHOSTS + y) * row, nx, 1)
            if first_axis <= 1 < end_axis:
                _wrap_line(flat, start, ny, row)
        if first_axis <= 2 < end_axis:
            _wrap_line(flat, origin, nz, plane)


def exchange(domain: Domain, values: Floats) -> None:
    """Each axis passes on the ghosts of those before it, which fills edges and corners."""
    done = 0
    for axis, (line, n) in enumerate(zip(domain.lines, domain.shape, strict=True)):
        if line.size > 1:
            _wrap(values.reshape(-1), domain.shape, done, axis)
            layers, done = values.swapaxes(0, 3 - axis), axis + 1
            layers[:GHOSTS] = line.shift(layers[n : n + GHOSTS], +1)
            layers[n + GHOSTS : n + 2 * GHOSTS] = line.shift(layers[GHOSTS : 2 * GHOSTS], -1)
    _wrap(values.reshape(-1), domain.shape, done, 3)

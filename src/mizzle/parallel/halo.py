"""Ghost zones of periodic grid variables, stored as [variable, z, y, x]."""

import math

import numpy as np

from mizzle.compiled import Floats, inline, kernel
from mizzle.compiled.lanes import lane_count, load, store
from mizzle.grid import GHOSTS
from mizzle.parallel.domain import Domain


@inline
def _copy(flat: Floats, source: int, target: int, length: int) -> None:
    width = lane_count(flat)
    if length < width:
        for n in range(length):
            flat[np.uint64(target + n)] = flat[np.uint64(source + n)]
    else:
        for n in range(0, length - width, width):
            store(flat, target + n, load(flat, source + n))
        store(flat, target + length - width, load(flat, source + length - width))


@kernel
def _wrap(flat: Floats, n: int, layer: int) -> None:
    """Along an axis of n points and its ghosts, whose neighbours are `layer` apart."""
    for start in range(0, flat.size, (n + 2 * GHOSTS) * layer):
        if layer == 1:
            for ghost in range(GHOSTS):
                low, high = start + GHOSTS - 1 - ghost, start + GHOSTS + ghost
                flat[np.uint64(low)], flat[np.uint64(high + n)] = flat[np.uint64(low + n)], flat[np.uint64(high)]
            continue
        for ghost in range(GHOSTS):  # Outwards, so that it holds for n < GHOSTS too.
            low, high = start + (GHOSTS - 1 - ghost) * layer, start + (GHOSTS + ghost) * layer
            _copy(flat, low + n * layer, low, layer)
            _copy(flat, high, high + n * layer, layer)


def exchange(domain: Domain, values: Floats) -> None:
    """Each axis passes on the ghosts of those before it, which fills edges and corners."""
    for axis, (line, n) in enumerate(zip(domain.lines, domain.shape, strict=True)):
        if line.size > 1:
            layers = values.swapaxes(0, 3 - axis)
            layers[:GHOSTS] = line.shift(layers[n : n + GHOSTS], +1)
            layers[n + GHOSTS :] = line.shift(layers[GHOSTS : 2 * GHOSTS], -1)
        else:
            _wrap(values.reshape(-1), n, math.prod(values.shape[4 - axis :]))

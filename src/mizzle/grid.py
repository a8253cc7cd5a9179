"""The global Cartesian grid. A particle belongs to the cell around its nearest grid point."""

import math
from dataclasses import dataclass

import numpy as np

from mizzle.compiled import Floats, inline
from mizzle.compiled.lanes import WIDEST
from mizzle.config.core import CorePars

GHOSTS = 3
AXES = "xyz"


@inline
def _apart(count: int, padding: int) -> int:
    """No multiple of 4. Strides with many factors of 2 put a stencil's points in the same few sets of the cache."""
    return count + padding * (count % 4 == 0)


@inline
def padded_shape(nx: int, ny: int, nz: int) -> tuple[int, int, int]:
    """Of a block's variable in memory, as [z, y, x], with its ghosts. Rows fill whole cache lines."""
    lines = -(-(nx + 2 * GHOSTS) // (WIDEST // 8))
    return _apart(nz + 2 * GHOSTS, 2), _apart(ny + 2 * GHOSTS, 2), _apart(lines, 1) * (WIDEST // 8)


@inline
def strides(nx: int, ny: int, nz: int) -> tuple[int, int, int]:
    """From a row, plane and variable to the next."""
    planes, rows, row = padded_shape(nx, ny, nz)
    return row, row * rows, row * rows * planes


@dataclass(frozen=True)
class Grid:
    """All triples are in the order x, y, z; arrays on the grid are indexed [z, y, x]."""

    shape: tuple[int, ...]
    lower: tuple[float, ...]
    size: tuple[float, ...]
    periodic: tuple[bool, ...]
    shifted: tuple[bool, ...] = (False, False, False)

    @classmethod
    def from_parameters(cls, core: CorePars) -> "Grid":
        core.exclusive("Lxyz", "xyz1")
        size = tuple(high - low for low, high in zip(core.xyz0, core.xyz1, strict=True)) if core.xyz1 else core.Lxyz
        shape = (core.nxgrid, core.nygrid, core.nzgrid)
        for axis, length in enumerate(size):
            if length < 0.0 or (length == 0.0 and (shape[axis] > 1 or core.npar > 0)):
                raise core.error("xyz1" if core.xyz1 else "Lxyz", f"the box has no extent in {AXES[axis]}")
        return cls(shape, core.xyz0, tuple(length or 1.0 for length in size), core.lperi, core.lshift_origin)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def has_walls(self) -> tuple[bool, ...]:
        """Directions whose two end cells are half as wide."""
        return tuple(n > 1 and not periodic for n, periodic in zip(self.shape, self.periodic, strict=True))

    @property
    def widths(self) -> tuple[int, ...]:
        """The box in whole cells: the two at a pair of walls make one."""
        return tuple(n - has_walls for n, has_walls in zip(self.shape, self.has_walls, strict=True))

    @property
    def whole_cells(self) -> int:
        return math.prod(self.widths)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / width for size, width in zip(self.size, self.widths, strict=True))

    @property
    def inverse_spacing(self) -> tuple[float, ...]:
        """Zero in a direction with one point, where nothing varies."""
        return tuple(1.0 / dx if n > 1 else 0.0 for n, dx in zip(self.shape, self.spacing, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def cell_origin(self) -> tuple[float, ...]:
        """Half a spacing below the first point."""
        halves = (self.shifted[axis] * (self.shape[axis] > 1) - self.has_walls[axis] for axis in range(3))
        return tuple(low + 0.5 * dx * half for low, dx, half in zip(self.lower, self.spacing, halves, strict=True))

    def coordinates(self, axis: int, start: int = 0, stop: int | None = None) -> Floats:
        """Positions of the points start to stop - 1, which may reach into the ghost zones."""
        indices = np.arange(start, self.shape[axis] if stop is None else stop)
        return self.cell_origin[axis] + (indices + 0.5) * self.spacing[axis]

"""Variables on the grid, with their ghost zones. The gas and users' modules all keep theirs here."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.compiled.lanes import aligned_zeros
from mizzle.errors import RunError
from mizzle.grid import GHOSTS, padded_shape
from mizzle.io.description import grid_group
from mizzle.io.snapshot import PIECE_LENGTH, Dataset, Piece, Writer
from mizzle.module import Module, Setup
from mizzle.parallel import halo
from mizzle.physics.runge_kutta import Stage

Profile = Callable[[Floats, Floats, Floats], Any]  # Values at x, y, z, which broadcast to [z, y, x].


class Fields(Module):
    """`values` is the state, [variable, z, y, x], ghosts included. A stage reads it and writes `following`.

    Each axis may be padded at its end. `inner` cuts a variable down to this rank's points.
    """

    snapshot = "var"
    thinnest_block = GHOSTS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if any(setup.grid.has_walls):
            raise setup.core.error("lperi", "variables on the grid need a periodic box")
        self.variables: list[str] = []
        self._initial: list[Profile] = []
        self._unclaimed: list[int] = []
        self._extra: dict[int, Any] = {}
        self.evolves = False
        self.prescribed: tuple[str, ...] = ()  # Variables that no rate can change.

    @classmethod
    def shared(cls, setup: Setup) -> "Fields":
        if (fields := setup.find(cls)) is None:
            setup.modules.append(fields := cls(setup))
        return fields

    def add(self, name: str, initial: Profile, advanced_by_owner: bool = False) -> None:
        """An owner that advances its variable writes `rates` and `following` itself, in `stage`."""
        if not advanced_by_owner:
            self._unclaimed.append(len(self.variables))
        self.variables.append(name)
        self._initial.append(initial)

    def __getitem__(self, name: str) -> Floats:
        """This rank's points of a variable, without ghosts."""
        return self.values[self.variables.index(name)][self.inner]

    def add_rate(self, name: str, rate: Any) -> None:
        """Add to a variable's right-hand side in this stage."""
        index = self.variables.index(name)
        self._extra[index] = self._extra.get(index, 0.0) + np.broadcast_to(rate, self.rates.shape[1:])

    def mean(self, values: Floats) -> float:
        """Over the whole grid."""
        whole = np.broadcast_to(np.asarray(values, float), self.rates.shape[1:])
        return self.runtime.domain.comm.exact_sum(whole) / self.setup.grid.points

    def positions(self) -> tuple[Floats, Floats, Floats]:
        domain = self.runtime.domain
        x, y, z = (self.setup.grid.coordinates(axis, domain.start[axis], domain.stop[axis]) for axis in range(3))
        return x[None, None, :], y[None, :, None], z[:, None, None]

    def refresh_ghosts(self) -> None:
        halo.exchange(self.runtime.domain, self.values)

    def memory(self) -> float:
        return 8.0 * (3 * len(self.variables) + 4) * math.prod(self._stored_shape())

    def _stored_shape(self) -> tuple[int, ...]:
        return tuple(n + 2 * GHOSTS for n in reversed(self.setup.grid.shape))

    def _stored_coordinates(self) -> list[Floats]:
        """A ghost takes the place of the point that it mirrors."""
        grid = self.setup.grid
        return [grid.coordinates(axis)[np.arange(-GHOSTS, n + GHOSTS) % n] for axis, n in enumerate(grid.shape)]

    def _stream(self, writer: Writer, pieces: Iterator[Piece]) -> None:
        writer.put({"grid": grid_group(self.setup.grid)})
        writer.stream({f"data/{name}": Dataset(self._stored_shape()) for name in self.variables}, pieces)

    def write_initial(self, writer: Writer) -> None:
        shape = self._stored_shape()
        x, y, z = self._stored_coordinates()

        def pieces() -> Iterator[Piece]:
            for name, initial in zip(self.variables, self._initial, strict=True):
                for planes in _slabs(0, shape[0], shape[1] * shape[2]):
                    values = initial(x[None, None, :], y[None, :, None], z[planes, None, None])
                    yield Piece(
                        f"data/{name}", (planes.start, 0, 0), np.broadcast_to(values, (z[planes].size, *shape[1:]))
                    )

        self._stream(writer, pieces())

    def _block(self) -> tuple[slice, ...]:
        """This rank's part of a stored variable, with its ghosts."""
        domain = self.runtime.domain
        return tuple(slice(domain.start[axis], domain.stop[axis] + 2 * GHOSTS) for axis in (2, 1, 0))

    def restore(self, file: Any) -> None:
        self._take_in(file[f"data/{name}"][self._block()] for name in self.variables)

    def begin(self) -> None:
        z, y, x = (points[span] for points, span in zip(self._stored_coordinates()[::-1], self._block(), strict=True))
        self._take_in(initial(x[None, None, :], y[None, :, None], z[:, None, None]) for initial in self._initial)

    def _take_in(self, blocks: Iterator[Any]) -> None:
        domain = self.runtime.domain
        self.inner = tuple(slice(GHOSTS, GHOSTS + n) for n in reversed(domain.shape))
        (nx, ny, nz), count = domain.shape, len(self.variables)
        shape = (count, *padded_shape(nx, ny, nz))
        self.values, self.following = aligned_zeros(shape, GHOSTS), aligned_zeros(shape, GHOSTS)
        for block, values in zip(blocks, self.values, strict=True):
            values[: nz + 2 * GHOSTS, : ny + 2 * GHOSTS, : nx + 2 * GHOSTS] = block
        self.refresh_ghosts()
        self.following[:] = self.values
        self.rates = aligned_zeros((count, nz, ny, nx))

    def save(self, writer: Writer) -> None:
        domain = self.runtime.domain
        # A rank's own points, and the ghosts that lie outside the whole box, in the file's indices.
        spans = [
            (start + GHOSTS * (start > 0), stop + GHOSTS * (1 + (stop == n)), start)
            for start, stop, n in zip(domain.start, domain.stop, self.setup.grid.shape, strict=True)
        ]
        (x0, x1, dx), (y0, y1, dy), (z0, z1, dz) = spans

        def pieces() -> Iterator[Piece]:
            for name, values in zip(self.variables, self.values, strict=True):
                for planes in _slabs(z0, z1, (x1 - x0) * (y1 - y0)):
                    own = values[planes.start - dz : planes.stop - dz, y0 - dy : y1 - dy, x0 - dx : x1 - dx]
                    yield Piece(f"data/{name}", (planes.start, y0, x0), own)

        self._stream(writer, pieces())

    def step_limit(self) -> float:
        bad = self.runtime.domain.comm.maxima(
            [not np.isfinite(self.values[index]).all() for index in self._unclaimed] or 0
        )
        if bad.any():
            name = self.variables[self._unclaimed[int(bad.argmax())]]
            raise RunError(f"{name} is NaN or infinite: the run is unstable, or its right-hand side is at fault")
        return math.inf

    def end_stage(self, stage: Stage) -> None:
        if not self.evolves:
            return
        for index in self._unclaimed:
            self.rates[index] = stage.alpha * self.rates[index] if stage.number else 0.0
            self.following[index][self.inner] = self.values[index][self.inner] + stage.beta_dt * self.rates[index]
        while self._extra:
            index, rate = self._extra.popitem()
            self.rates[index] += rate
            self.following[index][self.inner] += stage.beta_dt * rate
        self.values, self.following = self.following, self.values
        self.refresh_ghosts()


def _slabs(start: int, stop: int, plane_size: int) -> Iterator[slice]:
    thickness = max(1, PIECE_LENGTH // plane_size)
    return (slice(first, min(first + thickness, stop)) for first in range(start, stop, thickness))

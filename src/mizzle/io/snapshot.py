"""Snapshots and the restart state.

The root lays out a draft, each rank writes its own pieces straight into it, and it is renamed once all have finished.
"""

import json
import math
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array
from mizzle.errors import RunError
from mizzle.io import files, hdf5
from mizzle.parallel.comm import Comm, traffic

PIECE_LENGTH = 1 << 18  # Elements that are handled together.


class Piece(NamedTuple):
    dataset: str
    corner: tuple[int, ...]  # The index of the first value in the whole dataset.
    values: Array


class Dataset(NamedTuple):
    shape: tuple[int, ...]
    kind: type = float
    unit: str | None = None  # In SI, if `units` does not know the name.


def _write_piece(descriptor: int, offset: int, dataset: Dataset, piece: Piece) -> None:
    """One write for each stretch of it that is unbroken in the file."""
    values: Any = np.ascontiguousarray(piece.values, dataset.kind)
    shape = dataset.shape
    broken = max((axis for axis in range(len(shape)) if values.shape[axis] < shape[axis]), default=0)
    strides = [values.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    traffic["written"] += values.nbytes
    first = offset + sum(map(operator.mul, piece.corner, strides))
    for index in np.ndindex(values.shape[:broken]):
        at, rest = first + sum(map(operator.mul, index, strides)), memoryview(values[index]).cast("B")
        while rest:
            written = os.pwrite(descriptor, rest, at)
            at, rest = at + written, rest[written:]


class Writer:
    """Collective: every rank makes the same calls, and the root's arguments to `put` count."""

    def __init__(self, path: Path, file: Any, comm: Comm) -> None:
        self._path, self._file, self._comm = path, file, comm

    def put(self, values: dict[str, Any]) -> None:
        if self._file is not None:
            hdf5.put(self._file, values)

    def stream(self, datasets: dict[str, Dataset], pieces: Iterable[Piece]) -> None:
        """Create datasets, and fill them with every rank's pieces. Making the pieces may not communicate."""
        places = self._file and {name: hdf5.reserve(self._file, name, *own) for name, own in datasets.items()}
        places = self._comm.broadcast(places)
        with self._comm.failing_together(), files.reporting(self._path):
            descriptor = os.open(files.draft(self._path), os.O_WRONLY)
            try:
                for piece in pieces:
                    if piece.values.size:
                        _write_piece(descriptor, places[piece.dataset], datasets[piece.dataset], piece)
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextmanager
def writing(path: Path, comm: Comm, provenance: dict[str, Any], publish: bool = True) -> Iterator[Writer]:
    with ExitStack() as stack:
        yield Writer(path, stack.enter_context(hdf5.create(path, provenance, publish)) if comm.is_root else None, comm)


class RestartState:
    """allprocs/var.h5 and pvar.h5, whichever the run has, replaced together.

    All drafts are complete before the first is renamed. So if the files disagree after a crash, the
    remaining drafts are whole, and belong to the newer state.
    """

    def __init__(self, data: Path, kinds: Iterable[str]) -> None:
        self.paths = {kind: data / "allprocs" / f"{kind}.h5" for kind in kinds}

    def save(
        self, comm: Comm, provenance: dict[str, Any], progress: dict[str, Any], fill: Callable[[str, Writer], None]
    ) -> None:
        for kind, path in self.paths.items():
            with writing(path, comm, provenance | {"progress": json.dumps(progress)}, publish=False) as writer:
                fill(kind, writer)
        if comm.is_root:
            for path in self.paths.values():
                files.publish(path)

    def recover(self) -> dict[str, Any]:
        """Finish an interrupted save, and return the progress that was saved. For one rank to call."""
        first, *others = self.paths.values()
        progress = self._progress(first)
        for path in others:
            if self._progress(path) != progress:
                if not files.draft(path).exists() or self._progress(files.draft(path)) != progress:
                    raise RunError(f"{first} and {path} are from different moments of the run")
                files.publish(path)
        return progress

    @staticmethod
    def _progress(path: Path) -> dict[str, Any]:
        if not path.exists():
            raise RunError(f"the restart state {path} is missing")
        with hdf5.read(path) as file:
            return hdf5.attribute(file, "progress")

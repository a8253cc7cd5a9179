"""Snapshots and the restart state.

The root lays out a draft, the ranks write their pieces into it, and it is renamed once all have finished.
"""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Array
from mizzle.errors import RunError
from mizzle.io import checksum, files, hdf5
from mizzle.io.shared_file import SharedFile
from mizzle.parallel.comm import Comm

PIECE_LENGTH = 1 << 18  # Elements that are handled together.
_EXCHANGE_BYTES = 1 << 24  # A rank holds about this much for other ranks' pages before they exchange it.


class Piece(NamedTuple):
    dataset: str
    corner: tuple[int, ...]  # The index of the first value in the whole dataset.
    values: Array


class Dataset(NamedTuple):
    shape: tuple[int, ...]
    kind: type = float
    unit: str | None = None  # In SI, if `units` does not know the name.

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.kind).itemsize


def _write_piece(file: SharedFile, offset: int, dataset: Dataset, piece: Piece) -> int:
    """One write for each stretch of it that is unbroken in the file. Returns its part of the dataset's checksum."""
    values: Any = np.ascontiguousarray(piece.values, dataset.kind)
    shape = dataset.shape
    broken = max((axis for axis in range(len(shape)) if values.shape[axis] < shape[axis]), default=0)
    starts: Any = np.ravel_multi_index(piece.corner, shape)  # Of the stretches, counted in values.
    for axis in range(broken):
        starts = np.add.outer(starts, np.arange(values.shape[axis]) * math.prod(shape[axis + 1 :]))
    starts = np.ravel(starts)
    for start, stretch in zip(starts.tolist(), values.reshape(starts.size, -1), strict=True):
        file.write(offset + start * values.itemsize, memoryview(stretch).cast("B"))
    return checksum.of(values, starts)


class Writer:
    """Collective: every rank makes the same calls, and the root's arguments to `put` count."""

    def __init__(self, path: Path, file: Any, comm: Comm) -> None:
        self.path, self._file, self._comm = path, file, comm

    def put(self, values: dict[str, Any]) -> None:
        if self._file is not None:
            hdf5.put(self._file, values)

    def stream(self, datasets: dict[str, Dataset], pieces: Iterable[Piece]) -> None:
        """Create datasets, and fill them with every rank's pieces. Making the pieces may not communicate."""
        places = self._file and {name: hdf5.reserve(self._file, name, *own) for name, own in datasets.items()}
        places = self._comm.broadcast(places)
        regions = [(places[name], places[name] + own.bytes) for name, own in datasets.items()]
        sums = dict.fromkeys(datasets, 0)
        remaining = (piece for piece in pieces if piece.values.size)
        with ExitStack() as stack:
            with self._failing_together():
                descriptor = os.open(files.draft(self.path), os.O_WRONLY)
                stack.callback(os.close, descriptor)
            file = SharedFile(descriptor, self._comm, regions)
            any_has_more = True
            while any_has_more:
                has_more = False
                with self._failing_together():
                    for piece in remaining:
                        sums[piece.dataset] += _write_piece(file, places[piece.dataset], datasets[piece.dataset], piece)
                        if file.waiting_bytes >= _EXCHANGE_BYTES:
                            has_more = True
                            break
                any_has_more = bool(self._comm.maximum(has_more))
                fragments = file.exchange()
                with self._failing_together():
                    file.write_fragments(fragments)
                    if not any_has_more:
                        os.fsync(descriptor)
        shares = self._comm.gather(sums)
        if self._file is not None:
            for name in datasets:
                hdf5.set_checksum(self._file[name], checksum.total(share[name] for share in shares))

    @contextmanager
    def _failing_together(self) -> Iterator[None]:
        with self._comm.failing_together(), files.reporting(self.path):
            yield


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

    def verify(self, comm: Comm) -> None:
        """Collective: hold the files against their checksums. Each rank reads a share."""
        for path in self.paths.values():
            with comm.failing_together(), hdf5.read(path) as file:
                own = hdf5.partial_checksums(file, comm.rank, comm.size)
            shares = comm.gather(own)
            with comm.failing_together():
                if comm.is_root:
                    with hdf5.read(path) as file:
                        for name in own:
                            hdf5.compare_checksum(file[name], checksum.total(share[name] for share in shares))

    @staticmethod
    def _progress(path: Path) -> dict[str, Any]:
        if not path.exists():
            raise RunError(f"the restart state {path} is missing")
        with hdf5.read(path) as file:
            return hdf5.attribute(file, "progress")

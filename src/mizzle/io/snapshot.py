"""Snapshots and the restart state, streamed through the root rank piece by piece."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mizzle.compiled import Array
from mizzle.errors import RunError
from mizzle.io import files, hdf5
from mizzle.parallel.comm import Comm

PIECE_LENGTH = 1 << 18  # Elements that travel together.


class Piece(NamedTuple):
    dataset: str
    where: Any  # An index into the whole dataset.
    values: Array


class Writer:
    """Collective: every rank makes the same calls, and the root's arguments to `put` count."""

    def __init__(self, file: Any, comm: Comm) -> None:
        self._file, self._comm = file, comm

    def put(self, values: dict[str, Any]) -> None:
        if self._file is not None:
            hdf5.put(self._file, values)

    def stream(self, datasets: dict[str, tuple[tuple[int, ...], Any]], pieces: Iterable[Piece]) -> None:
        """Create datasets, given as name: (shape, type), and fill them with every rank's pieces."""
        made = {}
        if self._file is not None:
            made = {name: self._file.create_dataset(name, *layout) for name, layout in datasets.items()}
        for piece in self._comm.funnel(pieces):
            made[piece.dataset][piece.where] = piece.values


@contextmanager
def writing(path: Path, comm: Comm, provenance: dict[str, Any], publish: bool = True) -> Iterator[Writer]:
    with ExitStack() as stack:
        yield Writer(stack.enter_context(hdf5.create(path, provenance, publish)) if comm.is_root else None, comm)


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

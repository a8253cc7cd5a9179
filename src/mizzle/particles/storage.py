"""Superdroplets in a snapshot: part/<variable>, part/ID, and part/set where several sets share a flow."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.io.snapshot import PIECE_LENGTH, Piece, Writer
from mizzle.parallel.comm import Comm
from mizzle.particles.rules import ID_MASK, SET_SHIFT
from mizzle.physics.coalescence import VARIABLES


def write(writer: Writer, counts: list[int], offset: int, parts: Iterable[tuple[Floats, Ints]], has_sets: bool) -> None:
    """`counts` are those of every rank; this rank's `parts` are stored from `offset` on."""
    shape = (sum(counts),)
    datasets: dict[str, tuple[tuple[int, ...], Any]] = {f"part/{name}": (shape, float) for name in VARIABLES}
    datasets |= {name: (shape, np.int64) for name in ("part/ID", "part/set")[: 1 + has_sets]}

    def pieces() -> Iterator[Piece]:
        at = offset
        for state, ids in parts:
            for first in range(0, ids.size, PIECE_LENGTH):
                own = slice(first, first + PIECE_LENGTH)
                where = slice(at, at := at + ids[own].size)
                rows = (*state[:, own], ids[own] & ID_MASK, ids[own] >> SET_SHIFT)
                yield from (Piece(name, where, row) for name, row in zip(datasets, rows, strict=False))

    writer.put({"proc": {"distribution": np.array(counts)}})
    writer.stream(datasets, pieces())


def _share(file: Any, comm: Comm) -> Iterator[slice]:
    """This rank's share of the file, in as many pieces on every rank."""
    total = len(file["part/ID"])
    pieces = -(-total // (PIECE_LENGTH * comm.size)) * comm.size
    return (slice(total * n // pieces, total * (n + 1) // pieces) for n in range(comm.rank, pieces, comm.size))


def read(file: Any, comm: Comm) -> Iterator[tuple[Floats, Ints]]:
    for own in _share(file, comm):
        ids = file["part/ID"][own] | (file["part/set"][own] << SET_SHIFT if "part/set" in file else 0)
        yield np.stack([file[f"part/{name}"][own] for name in VARIABLES]), ids


def any_nonzero(file: Any, comm: Comm, names: list[str]) -> list[str]:
    """Collective: those of these variables that are not zero throughout."""
    found = [any(file[f"part/{name}"][own].any() for own in _share(file, comm)) for name in names]
    return [name for name, anywhere in zip(names, comm.maxima(found), strict=True) if anywhere]

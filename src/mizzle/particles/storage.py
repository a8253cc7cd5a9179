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


def read(file: Any, comm: Comm) -> Iterator[tuple[Floats, Ints]]:
    """This rank's share of the file, in as many pieces on every rank."""
    total = len(file["part/ID"])
    rounds = -(-total // (PIECE_LENGTH * comm.size))
    for piece in range(comm.rank, rounds * comm.size, comm.size):
        own = slice(total * piece // (rounds * comm.size), total * (piece + 1) // (rounds * comm.size))
        ids = file["part/ID"][own] | (file["part/set"][own] << SET_SHIFT if "part/set" in file else 0)
        yield np.stack([file[f"part/{name}"][own] for name in VARIABLES]), ids

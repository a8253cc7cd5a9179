"""Superdroplets in a snapshot: part/<variable>, part/ID, and part/set where several sets share a flow."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.errors import RunError
from mizzle.io import hdf5
from mizzle.io.snapshot import PIECE_LENGTH, Dataset, Piece, Writer
from mizzle.parallel.comm import Comm
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import FAILURES, ID_MASK, NOT_FINITE, SET_SHIFT, Axes
from mizzle.physics.coalescence import RADIUS, VARIABLES, VELOCITY


def write(
    writer: Writer, model: DropletModel, counts: list[int], offset: int, parts: Iterable[tuple[Floats, Ints]]
) -> None:
    """`counts` are those of every rank; this rank's `parts` are stored from `offset` on."""
    shape = (sum(counts),)
    datasets = {f"part/{own.file_name}": Dataset(shape, float, own.unit) for own in model.population.attributes}
    datasets |= {name: Dataset(shape, np.int64) for name in ("part/ID", "part/set")[: 1 + (model.sharing.sets > 1)]}

    def pieces() -> Iterator[Piece]:
        at = offset
        for state, ids in parts:
            for first in range(0, ids.size, PIECE_LENGTH):
                own = slice(first, first + PIECE_LENGTH)
                rows = (*state[:, own], ids[own] & ID_MASK, ids[own] >> SET_SHIFT)
                yield from (Piece(name, (at,), row) for name, row in zip(datasets, rows, strict=False))
                at += ids[own].size

    writer.put({"proc": {"distribution": np.array(counts)}})
    writer.stream(datasets, pieces())


def _share(file: Any, comm: Comm) -> Iterator[slice]:
    """This rank's share of the file, in as many pieces on every rank."""
    total = len(file["part/ID"])
    pieces = -(-total // (PIECE_LENGTH * comm.size)) * comm.size
    return (slice(total * n // pieces, total * (n + 1) // pieces) for n in range(comm.rank, pieces, comm.size))


def read(file: Any, model: DropletModel, comm: Comm) -> Iterator[tuple[Floats, Ints]]:
    for own in _share(file, comm):
        ids = file["part/ID"][own] | (file["part/set"][own] << SET_SHIFT if "part/set" in file else 0)
        state = np.empty((len(model.population.attributes), ids.size))
        for row, attribute in zip(state, model.population.attributes, strict=True):
            row[:] = (
                file["part"][attribute.file_name][own] if attribute.file_name in file["part"] else attribute.initial
            )
        if not np.isfinite(state).all():
            raise RunError(f"in the restart state pvar.h5, {FAILURES[NOT_FINITE]}")
        yield state, ids


def with_stored_motion(file: Any, axes: Axes, comm: Comm) -> Axes:
    """Collective. An earlier run.in may have set the droplets in motion."""
    rows = zip(axes, (file[f"part/{name}"] for name in VARIABLES[VELOCITY:RADIUS]), strict=True)
    moving = comm.maxima([axis.is_moving or any(row[own].any() for own in _share(file, comm)) for axis, row in rows])
    return tuple(axis._replace(is_moving=bool(is_so)) for axis, is_so in zip(axes, moving, strict=True))


def shares_background(file: Any, model: DropletModel) -> bool | None:
    """Whether the sets after the first have only their ID 1. None where that cannot show, or has been checked."""
    is_fresh = "progress" not in file and model.sharing.sets > 1 and model.population.count > 1
    return len(file["part/ID"]) < model.population.count * model.sharing.sets if is_fresh else None


def engine_of(file: Any) -> str:
    """That which has run a restart state; empty if none has. Format 1 shows it only by what the engine saved."""
    if "progress" not in file:
        return ""
    recorded = (hdf5.attribute(file, "progress")["identity"] or {}).get("engine")
    return recorded or ("events" if "progress/events" in file else "steps")


def engine_in(data: Path | None) -> str:
    if data is None or not (data / "allprocs/pvar.h5").exists():
        return ""
    with hdf5.read(data / "allprocs/pvar.h5") as file:
        return engine_of(file)

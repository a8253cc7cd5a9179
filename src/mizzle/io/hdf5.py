"""HDF5 files that say what made them."""

import io
import json
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mizzle import units
from mizzle.errors import MizzleError, RunError
from mizzle.io import checksum, files

FORMAT_VERSION = 3
_CHECKSUM = (
    "checksum"  # An attribute of each array of numbers, and of the file for its texts. Formats 1 and 2 have none.
)
_TEXTS = ("parameters", "progress", "identity", "notes", "start_values", "variables")
_CHECKED_AT_ONCE = 1 << 20  # Values.


class _Sink(io.FileIO):
    """A file that keeps its first write error for later. HDF5 cannot close a file after one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            written = 0
            while written < len(view) and self.failure is None:
                written += super().write(view[written:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def unit_system(file: h5py.File) -> str:
    core = json.loads(file.attrs["parameters"]).get("init_pars", {})
    # Format 1 called every run cgs unless it was told otherwise.
    return units.system(core if file.attrs["format_version"] > 1 else core | {"unit_system": "SI"})


def _label(file: h5py.File) -> None:
    system = unit_system(file)

    def label(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and (unit := node.attrs.get("units") or units.of_dataset(name)):
            node.attrs["units"] = units.spelt(unit, system)

    file.visititems(label)


def reserve(file: h5py.File, name: str, shape: tuple[int, ...], kind: type, unit: str | None) -> int:
    """Make a dataset that HDF5 itself never writes, and return the place of its first byte in the file."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    group, _, leaf = name.rpartition("/")
    stored, space = h5py.h5t.py_create(np.dtype(kind)), h5py.h5s.create_simple(shape)
    dataset = h5py.h5d.create(file.require_group(group).id, leaf.encode(), stored, space, layout)
    if unit:
        file[name].attrs["units"] = unit
    return dataset.get_offset() or 0


@contextmanager
def drafting(path: Path, publish: bool = True) -> Iterator[io.FileIO]:
    """An open draft of `path` for HDF5 to write. It is put in place unless the caller will do that."""
    with files.reporting(path), _Sink(files.draft(path), "w+") as sink:
        try:
            yield sink
        except BaseException:
            files.draft(path).unlink(missing_ok=True)
            if not sink.failure:  # Otherwise that is the cause.
                raise
        if sink.failure:
            raise sink.failure
        os.fsync(sink.fileno())
        if publish:
            files.publish(path)


def _checksum_of_texts(file: h5py.File) -> int:
    texts = {name: value for name, value in file.attrs.items() if name in _TEXTS}
    return zlib.crc32(json.dumps(texts, sort_keys=True, default=str).encode())


@contextmanager
def create(path: Path, provenance: dict[str, Any], publish: bool = True) -> Iterator[h5py.File]:
    """Write the draft of `path`, and put it in place unless the caller will."""
    # From its version 1.8 on, HDF5 keeps checksums of its own structures.
    with drafting(path, publish) as sink, h5py.File(sink, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format_version=FORMAT_VERSION, **provenance)
        yield file
        _label(file)
        set_checksum(file, _checksum_of_texts(file))


class _Mismatch(OSError):
    """`read` adds the file's name."""


def set_checksum(node: Any, value: int) -> None:
    node.attrs[_CHECKSUM] = np.uint64(value)


def compare_checksum(node: Any, found: int) -> None:
    """Within `read`."""
    if _CHECKSUM in node.attrs and int(node.attrs[_CHECKSUM]) != found:
        raise _Mismatch(node.name)


def partial_checksums(file: h5py.File, part: int, parts: int) -> dict[str, int]:
    """For each dataset that has a checksum, that of one of `parts` shares of it."""
    sums = {}

    def add(name: str, node: Any) -> None:
        if _CHECKSUM not in node.attrs:
            return
        if not node.shape:
            sums[name] = checksum.of(np.asarray(node[()])) if part == 0 else 0
            return
        row_size = math.prod(node.shape[1:])
        start, stop = len(node) * part // parts, len(node) * (part + 1) // parts
        rows = max(1, _CHECKED_AT_ONCE // max(1, row_size))
        sums[name] = checksum.total(
            checksum.of(node[first : min(first + rows, stop)], first * row_size) for first in range(start, stop, rows)
        )

    file.visititems(add)
    return sums


@contextmanager
def read(path: Path) -> Iterator[h5py.File]:
    """Through a plain file, which HDF5 does not lock: files are replaced, never changed, so reading disturbs no run."""
    if not path.exists():
        raise FileNotFoundError(2, "No such file", str(path))
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = file.attrs.get("format_version")
            if version is None or version > FORMAT_VERSION:
                maker = "was not written by Mizzle" if version is None else f"has format {version}: upgrade Mizzle"
                raise RunError(f"{path} {maker}")
            compare_checksum(file, _checksum_of_texts(file))
            yield file
    except MizzleError:
        raise
    except _Mismatch as error:
        raise RunError(
            f"{path} is damaged: '{error}' does not match its checksum. Restore the file from a copy, or begin anew "
            f"with start. If you changed it on purpose, delete the attribute '{_CHECKSUM}' of '{error}'."
        ) from None
    except (OSError, KeyError, RuntimeError) as error:
        raise RunError(f"{path} is truncated or damaged: {error}") from None


def put(node: Any, values: dict[str, Any]) -> None:
    """Store nested dictionaries as groups and datasets."""
    for name, value in values.items():
        if isinstance(value, dict):
            put(node.require_group(name), value)
        else:
            node[name] = value
            if (array := np.asarray(value)).dtype.kind in "biuf":
                set_checksum(node[name], checksum.of(array))


def get(node: Any) -> Any:
    """Within `read`: a whole group or dataset, held against its checksums."""
    if isinstance(node, h5py.Group):
        return {name: get(node[name]) for name in node}
    values = node[()]
    if _CHECKSUM in node.attrs:
        compare_checksum(node, checksum.of(np.asarray(values)))
    return values


def attribute(file: h5py.File, name: str) -> Any:
    """An attribute that holds JSON."""
    return json.loads(file.attrs[name])


def origin(file: h5py.File) -> dict[str, Any]:
    """What made the file."""
    texts = {name: str(file.attrs[name]) for name in ("code_version", "parameters")}
    return texts | {"seed": int(file.attrs["seed"]), "unit_system": unit_system(file)}

"""From a sample or a run directory, and keywords, to the inputs of a run in memory."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mizzle import samples
from mizzle.config.settings import Inputs, find_file
from mizzle.drivers.editing import override
from mizzle.errors import InputError, Place

KEYWORDS = Place("Simulation.new")  # Where a fault in one is said to lie.


def _with_file_found(name: str, value: Any) -> Any:
    """A file is sought in the working directory first, and then in the run's."""
    may_be_file = isinstance(value, os.PathLike) or (isinstance(value, str) and Path(value).suffix)
    if may_be_file and name.lower() != "special" and os.path.isfile(path := find_file(Path(value))):
        return os.path.abspath(path)
    return value


def inputs_of(source: str | os.PathLike[str] | None, changes: Mapping[str, Any]) -> Inputs:
    directory = None
    if source is not None:
        directory = Path(source) if Path(source, "start.in").exists() else samples.find(os.fspath(source))
        directory = directory.absolute()
    elif not changes:
        raise InputError(f"{KEYWORDS}: name a sample or a run directory, or give parameters as keywords")
    inputs = Inputs(directory, is_in_memory=True)
    if changes:
        override(inputs, {name: _with_file_found(name, value) for name, value in changes.items()}, KEYWORDS)
    return inputs

"""A row of a realization's output, taken as numbers instead of being written to data/."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.core import CorePars
from mizzle.io import series


class Reporter(Protocol):
    """A `module.Module`."""

    runtime: Any

    def report(self) -> None: ...


class Entry(NamedTuple):
    """What one file would gain."""

    header: str
    numbers: Floats


def has_means(core: CorePars) -> bool:
    """Whether an ensemble averages its rows. The weights of a tail hold for whole realizations, and not for a row."""
    return bool(core.dt_output) and core.lensemble_means and not core.tail_probability


def averaged_columns(columns: Sequence[str]) -> list[str]:
    """A mean needs its time, whether or not print.in asks for it."""
    return list(columns) if "t" in columns else ["t", *columns]


def reports(modules: Sequence[Reporter]) -> dict[str, Entry]:
    """By the name of the file: what the modules write beside each row of the time series."""
    entries = {}

    def keep(name: str, text: str, header: str = "") -> None:
        entries[name] = Entry(header, np.array(text.split(), float))

    for module in modules:
        runtime = module.runtime
        module.runtime = replace(runtime, journal=keep)
        module.report()
        module.runtime = runtime
    return entries


def series_entry(columns: Sequence[str], values: Sequence[float]) -> dict[str, Entry]:
    return {series.PRINTED: Entry(" ".join(columns), np.array(values, float))}

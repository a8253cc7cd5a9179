"""The means over an ensemble's realizations, as the readers take them from data/."""

import warnings
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.cautions import UnfinishedWarning
from mizzle.ensemble.means import Means, caution, is_of_all
from mizzle.errors import InputError
from mizzle.io import description, growth_file, means_file, series

Choice = bool | Literal["running"]


class Rows(NamedTuple):
    """Of one file: its header, and arrays as [row, number]."""

    header: str
    mean: Floats
    error: Floats
    realizations: Ints


def stored(data: Path) -> dict[str, Means]:
    """By the file that has realization 0. Empty if the run has no means."""
    if (path := data / means_file.NAME).exists():
        return means_file.parsed(path.read_text(encoding="utf-8").split("\n")[:-1])
    return growth_file.read_means(data / "growth.h5") if (data / "growth.h5").exists() else {}


def _sets(data: Path) -> int:
    """How many share the time loop, if any do. Their means may have begun after some had stopped."""
    if not (data / means_file.NAME).exists():
        return 0
    return int(description.read_parameters(data / "param2.nml")["run_pars"]["nreal"])


def rows(tables: dict[str, Means], name: str, choice: Choice, data: Path) -> Rows:
    """Those that every realization has; or with 'running', those that any has."""
    if name not in tables:
        raise FileNotFoundError(2, "No such file", str(data / name))
    if words := caution(tables):
        warnings.warn(words, UnfinishedWarning, stacklevel=4)
    clock, means = tables[series.PRINTED], tables[name]
    times = clock.mean[:, clock.header.split().index("t")]
    is_shown = np.diff(times, prepend=-np.inf) != 0.0  # A long step gives the same row for several times.
    if choice != "running":
        is_shown &= is_of_all(clock, _sets(data) or clock.count[0])
    return Rows(means.header, means.mean[is_shown], means.error()[is_shown], means.count[is_shown])


def check(choice: Choice) -> None:
    if choice not in (True, False, "running"):
        raise ValueError(f"ensemble={choice!r}: give True, False or 'running'")


def why_none(data: Path, parameters: dict[str, object]) -> InputError:
    """For an ensemble without means."""
    if parameters.get("tail_probability"):
        cause = (
            "the realizations of a tail are weighted, and each ends at its goal, so they have no mean at a given time; "
            "run without tail_probability"
        )
    elif not (data / "allprocs/pvar.h5").exists():
        cause = "the lucky droplet's time series is already a mean, and has no errors; leave out ensemble"
    elif not parameters.get("lensemble_means", True):
        cause = "this ensemble kept no means; leave out lensemble_means=F, and start and run it again"
    elif not parameters.get("dt_output"):
        cause = "this ensemble kept no means; give dt_output in &run_pars, and start and run it again"
    else:
        cause = "this ensemble has saved no means yet; run it, or have it save with a file called SAVE"
    return InputError(f"{data}: {cause}")

"""Running Mizzle from Python: copy a run directory, change parameters, run, read."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mizzle import samples
from mizzle.config.text import read_lines
from mizzle.errors import InputError, MizzleError, RunError
from mizzle.io import files
from mizzle_post import grids, read
from mizzle_post.drafts import Draft
from mizzle_post.grids import Grid
from mizzle_post.growth import Growth
from mizzle_post.record import Exportable

if TYPE_CHECKING:
    from xarray import Dataset

Source = str | PathLike[str]
_SCAN_INDEX, _GRID_INDEX = "scan.json", "grid.json"


def _located(source: Source) -> Path:
    return Path(source) if samples.is_run_directory(Path(source)) else samples.find(str(source))


def _draft(folder: Path, target: Path, source: Path | None, changes: Mapping[str, Any], sought: list[Path]) -> Draft:
    """Its faults name the files as they would be at `target`."""
    try:
        return Draft(folder, source, changes, sought)
    except InputError as error:
        raise InputError(str(error).replace(str(folder), str(target))) from None


def _is_completed(directory: Path) -> bool:
    return (directory / "COMPLETED").exists()


class Run:
    """A run directory. It is a path too, so every reader takes it: `read.ts(run)`."""

    def __init__(self, directory: Source) -> None:
        self.directory = Path(directory)

    def __fspath__(self) -> str:
        return str(self.directory)

    def __repr__(self) -> str:
        return f"Run('{self.directory}')"

    @classmethod
    def copy(cls, source: Source, target: Source, **parameters: Any) -> "Run":
        """A new directory with the inputs of `source`, a run directory or a sample's name, changed by `set`."""
        samples.copy_run_directory(_located(source), Path(target))
        return cls(target).set(**parameters)

    @classmethod
    def new(cls, sample: Source | None, directory: Source, replace: bool = False, **changes: Any) -> "Run":
        """A run directory from a sample, another run directory, or with `sample=None` from the keywords alone.

        It is checked as `mizzle check` would, and nothing is made unless it passes. Files that keywords name are copied
        in, and `diagnostics` lists the lines of print.in. With `replace`, a run that is there already is started
        anew, and its inputs and results are kept in data/earlier/.
        """
        target = Path(directory)
        if (target / "start.in").exists() and not replace:
            raise InputError(f"{target}: there is a run here; open it with Run(...), or pass replace=True")
        source = None if sample is None else _located(sample)
        with tempfile.TemporaryDirectory() as folder:
            sought = [Path()] if source is None else [Path(), source]
            _draft(Path(folder, "run"), target, source, changes, sought).put_at(target)
        return cls(target)

    @classmethod
    def from_keywords(cls, directory: Source, **parameters: Any) -> "Run":
        """`new` without a sample. A module is on when one of its parameters is given."""
        return cls.new(None, directory, **parameters)

    def check(self) -> str:
        """The derived set-up and its notices, as `mizzle check` prints them."""
        from mizzle.drivers.start import check
        from mizzle.parallel.comm import Comm

        return check(self.directory, Comm()).describe()

    def set(self, **parameters: Any) -> "Run":
        """Rewrite the namelists, without their comments. None removes a parameter.

        Each name finds its own group. One that several modules have is written `module__name`, such as
        `particles__gravz`, unless the files already hold it just once.
        """
        from mizzle.drivers.editing import edit

        if parameters:
            edit(self.directory, parameters)
        return self

    def start(self) -> "Run":
        from mizzle.drivers.start import start
        from mizzle.parallel.comm import Comm

        start(self.directory, Comm(), quiet=True)
        return self

    def run(self, ranks: int = 1, threads: int | None = None) -> "Run":
        """Start if there is no data/ yet, then run to the end, quietly. One rank runs in this process."""
        from mizzle.drivers.run import run
        from mizzle.parallel.comm import Comm

        if not (self.directory / "data" / "grid.h5").exists():
            self.start()
        if ranks == 1:
            run(self.directory, Comm(), threads, quiet=True)
        else:
            self._run_on_ranks(ranks, threads)
        if not _is_completed(self.directory):
            raise RunError(f"{self.directory} was stopped before its end; run it again to go on")
        return self

    def _run_on_ranks(self, ranks: int, threads: int | None) -> None:
        options = ["-n", str(ranks), *(["--threads", str(threads)] if threads else [])]
        command = [sys.executable, "-P", "-m", "mizzle", "run", *options, "--", str(self.directory)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            try:
                errors = process.communicate()[1]
            except KeyboardInterrupt:  # Let it save.
                process.send_signal(signal.SIGINT)
                errors = process.communicate()[1]
        if process.returncode:
            raise (InputError if process.returncode == InputError.status else RunError)(errors.strip())

    def growth(self) -> Growth:
        return read.growth(self)


class Scan(dict[str, Run], Exportable):
    """Runs by label, and in `variants` the parameters that each changed."""

    variants: dict[str, dict[str, Any]]

    @staticmethod
    def is_in(folder: Source) -> bool:
        return Path(folder, _SCAN_INDEX).exists()

    @classmethod
    def open(cls, folder: Source) -> "Scan":
        """One that `scan` or `mizzle scan` has made."""
        variants = json.loads(Path(folder, _SCAN_INDEX).read_text(encoding="utf-8"))
        opened = cls({label: Run(Path(folder, str(n))) for n, label in enumerate(variants)})
        opened.variants = variants
        if Path(folder, _GRID_INDEX).exists():
            opened.variants = Grid(json.loads(Path(folder, _GRID_INDEX).read_text(encoding="utf-8")))
        return opened

    def _datasets(self, reader: Callable[[Run], Exportable] | None) -> dict[str, "Dataset"]:
        """By label, of the runs that have results."""
        completed = [run for run in self.values() if _is_completed(run.directory)]
        if reader is None:
            have_growth = [run for run in self.values() if (run.directory / "data/growth.h5").exists()]
            reader = read.growth if have_growth and set(completed) <= set(have_growth) else read.ts
        parts = {}
        for label, run in self.items():
            try:
                parts[label] = reader(run).to_xarray()
            except (OSError, ValueError, MizzleError):
                if run in completed:
                    raise
        if not parts:
            raise InputError("no run of this scan has results yet; run the scan again, and it goes on")
        if unfinished := [label for label, run in self.items() if run not in completed]:
            states = [f"'{label}' is {'partial' if label in parts else 'left out'}" for label in unfinished]
            warnings.warn(f"the scan is unfinished: {', '.join(states)}; run it again, and it goes on", stacklevel=3)
        return parts

    def to_xarray(self, reader: Callable[[Run], Exportable] | None = None) -> "Dataset":
        """All runs along `variant`, as `reader` gives them: `read.growth` if all have growth times, else `read.ts`.

        The changed parameters are coordinates. Where the runs differ in extent, the rest is NaN. An unfinished scan
        gives the runs that have results, with a warning, and the coordinate `completed`. A grid has a dimension for
        each of its parameters instead of `variant`.
        """
        import xarray

        datasets = self._datasets(reader)
        parts, runs = list(datasets.values()), [self[label] for label in datasets]
        if any("t" in part.indexes and not part.indexes["t"].is_unique for part in parts):  # As print.in rounded them.
            parts = [part.assign_coords(row=("t", range(part.t.size))).swap_dims(t="row") for part in parts]
        for name in {name for part in parts for name, value in part.attrs.items() if value != parts[0].attrs.get(name)}:
            parts = [part.assign({name: part.attrs.pop(name, "")}) for part in parts]
        whole = xarray.concat(
            parts, "variant", "all", "different", "equals", join="outer", combine_attrs="drop_conflicts"
        )
        settings = [read.param(run).to_xarray() for run in runs]
        coordinates = {}
        for key in dict.fromkeys(key.lower() for changes in self.variants.values() for key in changes):
            found = [own.get(key, own.get(key.rpartition("__")[2])) for own in settings]
            values = [np.nan if own is None else own.values.tolist() for own in found]
            is_plain = all(isinstance(value, int | float) for value in values)
            attributes = next((own.attrs for own in found if own is not None), {})
            words = ["" if own is None else str(value) for own, value in zip(found, values, strict=True)]
            coordinates[key] = name = f"{key}_set" if key in whole.variables else key
            whole.coords[name] = ("variant", values if is_plain else words, attributes)
        if not all(_is_completed(run.directory) for run in self.values()):
            completed = np.array([_is_completed(run.directory) for run in runs], np.int8)
            whole.coords["completed"] = ("variant", completed, {"long_name": "1 if the run came to its end"})
        whole = whole.assign_coords(variant=list(datasets))
        return grids.unfolded(whole, self.variants, coordinates) if isinstance(self.variants, Grid) else whole


class _OtherScanError(InputError):
    """The folder holds results of another set-up."""


def _prepare(source: Path, target: Path, variants: Mapping[str, Mapping[str, Any]], common: Mapping[str, Any]) -> None:
    """Make the runs of a scan. Those that an earlier attempt has made alike stay as they are."""
    directories = [target / str(n) for n in range(len(variants))]
    earlier = [run.directory for run in Scan.open(target).values()] if Scan.is_in(target) else []
    with tempfile.TemporaryDirectory() as folder:
        drafts = {}
        for directory, own in zip(directories, variants.values(), strict=True):
            sought = [source, Path(), directory]
            drafts[directory] = _draft(Path(folder, directory.name), directory, source, {**own, **common}, sought)
        alike = [directory for directory, draft in drafts.items() if directory in earlier and draft.is_at(directory)]
        for directory in dict.fromkeys((*directories, *earlier)):
            is_foreign = directory not in earlier and directory.exists() and any(directory.iterdir())
            if is_foreign or (_is_completed(directory) and directory not in alike):
                raise _OtherScanError(f"{directory}: this holds another run; name a new folder for the scan")
        index = {str(label): dict(own) for label, own in variants.items()}
        target.mkdir(parents=True, exist_ok=True)
        files.write_text(target / _SCAN_INDEX, json.dumps(index, default=grids.plain))
        if isinstance(variants, Grid):
            files.write_text(target / _GRID_INDEX, json.dumps(variants.axes, default=grids.plain))
        else:
            (target / _GRID_INDEX).unlink(missing_ok=True)
        for directory, draft in drafts.items():
            if directory not in alike:
                if directory.exists() and not (directory / "start.in").exists() and not (directory / "data").exists():
                    shutil.rmtree(directory)  # An interrupted copy.
                draft.put_at(directory)


def scanning(
    source: Source, target: Source, variants: Mapping[str, Mapping[str, Any]], ranks: int = 1, **common: Any
) -> Iterator[tuple[str, Run]]:
    """`scan`, one finished run at a time. A fault in any variant shows before anything is made."""
    _prepare(_located(source), Path(target), variants, common)
    runs = {label: Run(Path(target, str(n))) for n, label in enumerate(variants)}
    return ((label, run if _is_completed(run.directory) else run.run(ranks)) for label, run in runs.items())


def scan(
    source: Source,
    target: Source,
    variants: Mapping[str, Any] | None = None,
    ranks: int = 1,
    grid: Mapping[str, Any] | None = None,
    **common: Any,
) -> Scan:
    """Run `source` once for each variant, a label and its parameters, in the numbered folders of `target`.

    A `grid` gives a list of values for each of some parameters, and every combination is a variant. It may also stand
    in the place of `variants`. Without either, those of the source's scan.toml. `common` parameters go to all, and win.
    Files are copied in as by `Run.new`. The same call again goes on from where it was interrupted.
    """
    if variants and grid is not None:
        raise InputError("give a scan either variants or a grid, and not both")
    if grid is not None:
        variants = Grid(grid)
    variants = _labelled(variants) if variants else scan_variants(source)
    if isinstance(variants, Grid) and (both := {*map(str.lower, variants.axes)} & {*map(str.lower, common)}):
        raise InputError(f"{min(both)} is in the grid, and is also given for all runs; leave out one of the two")
    done = Scan(scanning(source, target, variants, ranks, **common))
    done.variants = variants
    return done


def _labelled(variants: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Variants as they are, and a grid as its variants."""
    are_tables = [isinstance(changes, Mapping) for changes in variants.values()]
    if isinstance(variants, Grid):
        return variants
    if all(are_tables):
        return {label: dict(changes) for label, changes in variants.items()}
    if any(are_tables):
        raise InputError("give either labels with their parameters, or parameters with lists of values, and not both")
    return Grid(variants)


def scan_variants(source: Source) -> dict[str, dict[str, Any]]:
    """The tables of a run directory's scan.toml, or its grid."""
    path = _located(source) / "scan.toml"
    try:
        variants = tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    advice = 'write a ["label"] line for each variant, with its parameters below, or a line name = [1, 2] for a grid'
    if not variants:
        raise InputError(f"{path}: {advice}")
    try:
        return _labelled(variants)
    except InputError as error:
        raise InputError(f"{path}: {error}; {advice}") from None

"""Running Mizzle from Python: copy a run directory, change parameters, run, read."""

import subprocess
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mizzle import samples
from mizzle.config.text import read_lines
from mizzle.errors import InputError, RunError
from mizzle_post import read
from mizzle_post.growth import Growth


class Run:
    """A run directory. It is a path too, so every reader takes it: `read.ts(run)`."""

    def __init__(self, directory: str | PathLike[str]) -> None:
        self.directory = Path(directory)

    def __fspath__(self) -> str:
        return str(self.directory)

    def __repr__(self) -> str:
        return f"Run('{self.directory}')"

    @classmethod
    def copy(cls, source: str | PathLike[str], target: str | PathLike[str], **parameters: Any) -> "Run":
        """A new directory with the inputs of `source`, a run directory or a sample's name, changed by `set`."""
        origin = Path(source) if (Path(source) / "start.in").exists() else samples.find(str(source))
        samples.copy_run_directory(origin, Path(target))
        return cls(target).set(**parameters)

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
        from mizzle.parallel.launch import run_command

        if not (self.directory / "data" / "grid.h5").exists():
            self.start()
        if ranks == 1:
            run(self.directory, Comm(), threads, quiet=True)
        else:
            command = run_command(self.directory, ranks, threads)
            result = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
            if result.returncode:
                raise (InputError if result.returncode == InputError.status else RunError)(result.stderr.strip())
        if not (self.directory / "COMPLETED").exists():
            raise RunError(f"{self.directory} was stopped before its end; run it again to go on")
        return self

    def growth(self) -> Growth:
        return read.growth(self)


def scan(
    source: str | PathLike[str],
    target: str | PathLike[str],
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    ranks: int = 1,
    **common: Any,
) -> dict[str, Run]:
    """Run `source` once for each variant, a label and its parameters, in the numbered folders of `target`.

    Without `variants`, those of the source's scan.toml. `common` parameters go to all, and win.
    """
    variants = variants or scan_variants(source)
    runs = [
        Run.copy(source, Path(target, str(n)), **{**changes, **common}) for n, changes in enumerate(variants.values())
    ]
    return {label: run.run(ranks) for label, run in zip(variants, runs, strict=True)}


def scan_variants(source: str | PathLike[str]) -> dict[str, dict[str, Any]]:
    """The tables of a run directory's scan.toml."""
    path = (Path(source) if (Path(source) / "start.in").exists() else samples.find(str(source))) / "scan.toml"
    try:
        variants = tomllib.loads("\n".join(read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    if not variants or not all(isinstance(changes, dict) for changes in variants.values()):
        raise InputError(f'{path}: write a ["label"] line for each variant, with its parameters below')
    return variants

"""The sample run directories, and copies of them."""

import shlex
import shutil
import sys
from pathlib import Path

from mizzle.errors import InputError, nearest

_RUN_OUTPUT = ("LOCK", "COMPLETED", "ENDTIME", "OUT_OF_TIME", "TIMESTEP_TOO_SHORT", "STOP", "SAVE", "RELOAD")
_LAUNCHER = """#!/bin/sh
# Uses the Mizzle that made this directory; on another machine, the one on the PATH.
python={python}
[ -x "$python" ] || exec mizzle {command} "$@"
exec "$python" -P -m mizzle {command} "$@"
"""


def samples() -> dict[str, Path]:
    """A wheel carries them inside the package; a checkout has them at its top."""
    here = Path(__file__).resolve().parent
    folder = here / "sample_runs" if (here / "sample_runs").is_dir() else here.parents[1] / "samples"
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/start.in"))}


def title(sample: Path) -> str:
    return (sample / "README.md").read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def inputs(directory: Path) -> list[Path]:
    files = [path for path in directory.iterdir() if path.is_file() and path.name not in _RUN_OUTPUT]
    return [*files, *directory.glob("src/*.local")]


def copy_inputs(source: Path, target: Path) -> None:
    for path in inputs(source):
        (copy := target / path.relative_to(source)).parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)


def is_run_directory(path: str | Path) -> bool:
    return Path(path, "start.in").exists()


def check_is_free(target: Path) -> None:
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target}: this exists and is not empty; name a new directory")


def copy_run_directory(source: Path, target: Path) -> None:
    """Copy the inputs, writable whatever they were, and add launchers. Results stay behind."""
    check_is_free(target)
    (target / "bin").mkdir(parents=True)
    copy_inputs(source, target)
    for command in ("start", "run", "plot", "check", "scan"):
        launcher = target / "bin" / command
        launcher.write_text(_LAUNCHER.format(python=shlex.quote(sys.executable), command=command))
        launcher.chmod(0o755)


def find(name: str) -> Path:
    known = samples()
    if Path(name).name not in known:
        cause = f"there is no sample '{name}'{nearest(name, known)}; `mizzle samples` lists them"
        raise InputError(f"{cause}. Nor is it a run directory, as it has no start.in" if Path(name).is_dir() else cause)
    return known[Path(name).name]

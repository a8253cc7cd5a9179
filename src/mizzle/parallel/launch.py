"""Starting several ranks."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from mizzle.errors import RunError


def mpi_command(ranks: int, arguments: list[str]) -> list[str]:
    """The command that runs `mizzle ARGUMENTS` on this many ranks.

    An mpiexec beside our Python comes first, since mpi4py too prefers the library installed there.
    """
    search = os.pathsep.join((str(Path(sys.executable).parent), os.environ.get("PATH", "")))
    launcher = shlex.split(os.environ.get("MIZZLE_MPIEXEC", "")) or [shutil.which("mpiexec", path=search) or ""]
    if not shutil.which(launcher[0]):
        raise RunError("-n needs mpiexec: load the site's MPI, set MIZZLE_MPIEXEC, or `pip install mpich`")
    return [*launcher, "-n", str(ranks), sys.executable, "-P", "-m", "mizzle", *arguments]


def run_command(directory: Path, ranks: int, threads: int | None) -> list[str]:
    return mpi_command(ranks, ["run", *(["--threads", str(threads)] if threads else []), "--", str(directory)])

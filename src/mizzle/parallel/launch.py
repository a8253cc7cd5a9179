"""Starting several ranks, and telling from the environment how they were started."""

import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from mizzle.errors import RunError

# The first that is set counts: an mpiexec inside a job also inherits Slurm's.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "PALS_LOCAL_SIZE")  # These launchers need not tell the size.

Environment = Mapping[str, str]


def _launched(environment: Environment) -> int:
    """The number of ranks; 0 if the launcher does not tell."""
    return next((int(environment[name]) for name in _SIZES if name in environment), 0)


def _is_by_srun(environment: Environment) -> bool:
    """And not by the mpiexec of Open MPI, MPICH or PALS."""
    by_mpiexec = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
    return "SLURM_STEP_NUM_TASKS" in environment and not any(name in environment for name in by_mpiexec)


def has_company(environment: Environment) -> bool:
    """Whether this process may be one of several ranks."""
    if _is_by_srun(environment) and "SLURM_PTY_PORT" in environment:  # The shell of `srun --pty` is alone.
        return False
    size = _launched(environment)
    return size > 1 or (size == 0 and any(name in environment for name in _RANKS))


def _plugin(library: str) -> str:
    return "pmix" if "Open MPI" in library else "cray_shasta" if "CRAY" in library.upper() else "pmi2"


def _advice(library: str) -> str:
    return f"for {library}, use `srun --mpi={_plugin(library)}`; `srun --mpi=list` shows what your site offers"


def _mismatch(environment: Environment, library: str) -> RunError:
    if _is_by_srun(environment):
        return RunError(f"srun has not joined its tasks into one MPI job, so each would run alone: {_advice(library)}")
    return RunError(f"the launcher does not belong to the MPI library that was loaded ({library}); see doc/parallel.md")


def check_start_up(environment: Environment, library: str) -> None:
    """Before MPI starts, which ends the process if srun's plugin is one that the library was not built for."""
    offered = "pmix" if "PMIX_RANK" in environment else "pmi2" if "PMI_RANK" in environment else None
    if not _is_by_srun(environment) or _plugin(library) in (offered, "cray_shasta"):
        return
    if offered is None and "Open MPI" in library:
        raise _mismatch(environment, library)
    if offered and environment.get("SLURM_PROCID") == "0":
        print(f"notice: srun offers {offered}. If MPI now fails to start: {_advice(library)}", file=sys.stderr, flush=True)


def check_size(environment: Environment, library: str, size: int) -> None:
    if size < max(_launched(environment), int(environment.get("PALS_LOCAL_SIZE", 0))):
        raise _mismatch(environment, library)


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

"""Starting several ranks, and telling from the environment how they were started."""

import ctypes
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mizzle.errors import RunError

# The first that is set counts: an mpiexec inside a job also inherits Slurm's.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID", "PALS_LOCAL_SIZE")  # These launchers need not tell the size.
# Open MPI would bind each rank, with all its threads, to one core.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_SET_PARENT_DEATH_SIGNAL = 1
_PATIENCE_SECONDS = 10.0  # After a signal, with a launcher whose ranks have nothing to save.
_LAST_MINUTES = 10  # Of a Slurm job.
URGENT_SIGNALS = (signal.SIGINT, signal.SIGTERM)
TIME_SIGNAL = signal.SIGUSR1  # A batch system's warning that the job's time is running out.
STOP_SIGNALS = (*URGENT_SIGNALS, TIME_SIGNAL)

Environment = Mapping[str, str]


def _launched(environment: Environment) -> int:
    """The number of ranks; 0 if the launcher does not tell."""
    return next((int(environment[name]) for name in _SIZES if name in environment), 0)


def _is_by_srun(environment: Environment) -> bool:
    """And not by the mpiexec of Open MPI, MPICH or PALS."""
    by_mpiexec = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
    return "SLURM_STEP_NUM_TASKS" in environment and not any(name in environment for name in by_mpiexec)


def _has_terminal() -> bool:
    with suppress(OSError), open("/dev/tty"):
        return True
    return False


def has_company(environment: Environment) -> bool:
    """Whether this process may be one of several ranks."""
    # The shell of `srun --pty` is alone. The tasks of an srun typed into it inherit the variable, but no terminal.
    if _is_by_srun(environment) and "SLURM_PTY_PORT" in environment and _has_terminal():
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
        print(
            f"notice: srun offers {offered}. If MPI now fails to start: {_advice(library)}", file=sys.stderr, flush=True
        )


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


def shell_would_end_job(environment: Environment) -> bool:
    """Whether SIGTERM would end the Slurm job script that we run in. Slurm then kills us at once, unsaved."""
    process = os.getppid() if "SLURM_JOB_ID" in environment and not _is_by_srun(environment) else 0
    with suppress(OSError):
        while process > 1:
            folder = Path("/proc", str(process))
            status = dict(line.partition(":")[::2] for line in (folder / "status").read_text().splitlines())
            if b"slurm_script" in (folder / "cmdline").read_bytes():
                return not (int(status["SigCgt"], 16) | int(status["SigIgn"], 16)) >> (signal.SIGTERM - 1) & 1
            process = int(status["PPid"])
    return False


def job_is_nearly_over(environment: Environment) -> bool:
    """Whether a SIGTERM was Slurm's warning of the time limit, which `#SBATCH --signal=TERM@120` asks for.

    The job then still counts as running, with minutes left. After `scancel` it counts as completing.
    """
    if "SLURM_JOB_ID" not in environment:
        return False
    command = ["squeue", "--noheader", "--jobs", environment["SLURM_JOB_ID"], "--format", "%T %L"]
    try:
        answer = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=5.0).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return any(int(minutes) < _LAST_MINUTES for minutes in re.findall(r"^RUNNING (\d+):\d\d$", answer, re.MULTILINE))


def _detach() -> None:
    """In the launcher's process: be deaf to the signals, and die with the parent."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def run_on_ranks(directory: Path, ranks: int, threads: int | None) -> int:
    """Returns the exit status. A signal goes on as a STOP file: Open MPI would kill the ranks a second after it."""
    command = mpi_command(ranks, ["run", *(["--threads", str(threads)] if threads else []), "--", str(directory)])
    environment = _UNBOUND | os.environ | ({"MIZZLE_TERMINAL": "1"} if sys.stderr.isatty() else {})
    heard: list[str] = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: heard.append(signal.Signals(number).name))
    launcher = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, preexec_fn=_detach)
    deadline, passed_on = time.monotonic() + _PATIENCE_SECONDS, 0
    while launcher.poll() is None:
        if not heard or (directory / "LOCK").exists():
            deadline = time.monotonic() + _PATIENCE_SECONDS
        elif time.monotonic() > deadline:
            launcher.kill()
        # Again for each further signal, and whenever it is gone: a run that is only beginning clears it away.
        if heard and (len(heard) > passed_on or not (directory / "STOP").exists()):
            passed_on = len(heard)
            (draft := directory / ".STOP").write_text(heard[-1])
            draft.replace(directory / "STOP")
        time.sleep(0.01)
    if heard:
        (directory / "STOP").unlink(missing_ok=True)
    return launcher.returncode if launcher.returncode >= 0 else 1

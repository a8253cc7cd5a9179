"""Make the virtual environment for bin/python. Ranks that start together wait for the first."""

import contextlib
import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST, NEWEST = 11, 14  # Python 3.x. numba, which compiles the kernels, comes for a new one only after some months.


def check_python() -> None:
    if (3, OLDEST) <= sys.version_info[:2] <= (3, NEWEST):
        return
    names = [f"python3.{minor}" for minor in range(NEWEST, OLDEST - 1, -1)]
    found = [name for name in names if shutil.which(name)]
    name = (found or names)[0]
    advice = f"Use {name}" if found else f"Install {name} (with conda, uv, or your site's modules) and use that"
    sys.exit(
        f"mizzle: error: this is Python {sys.version_info[0]}.{sys.version_info[1]}; Mizzle and its compiler, numba, "
        f"need Python 3.{OLDEST} to 3.{NEWEST}. {advice}: put PYTHON={name} before a command in bin/, "
        f"or for pip make an environment with `{name} -m venv DIR`."
    )


def install(root: Path, venv: Path, stamp: str) -> None:
    marker = venv / "installed"
    if marker.exists() and marker.read_text() == stamp:
        return
    print(f"Installing Mizzle into {venv}; this is done once and takes a minute or two.", flush=True)
    moved = marker.exists() and not marker.read_text().endswith(f" {root}")
    subprocess.run([sys.executable, "-m", "venv", *["--clear"] * moved, str(venv)], check=True)
    # mpi4py prefers an MPI in its own environment, so the mpich wheel would hide a site's.
    launcher = shutil.which("mpiexec")
    has_site_mpi = launcher is not None and venv not in Path(launcher).parents
    use_wheel = os.environ.get("MIZZLE_MPI", "site" if has_site_mpi else "wheel") == "wheel"
    python = str(venv / "bin" / "python")
    pip = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check"]
    subprocess.run([*pip, "--editable", ".[mpi]" if use_wheel else "."], cwd=root, check=True)
    # Faster than pip's own compiling. Where Python may not write bytecode, every start would repeat this work.
    sources = [venv / "lib", root / "src", root / "python"]
    subprocess.run([python, "-m", "compileall", "-qq", "-j0", "-x", "/tests/", *sources], check=False)
    marker.write_text(stamp)


if __name__ == "__main__":
    check_python()
    target = Path(sys.argv[2])
    target.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{target}.lock", "w") as lock:
        with contextlib.suppress(OSError):  # Some cluster file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            install(Path(sys.argv[1]), target, sys.argv[3])
        except subprocess.CalledProcessError:
            sys.exit("mizzle: error: the installation failed; see the messages above")

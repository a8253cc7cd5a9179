"""Timing whole runs through the public interface."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.parallel.threads import Threads
from mizzle_post import Run

REPEATS = int(os.environ.get("REPEATS", "3"))
WORK = Path(tempfile.mkdtemp(prefix="mizzle-bench-"))


def fresh(source: str | Path, **parameters: Any) -> Run:
    shutil.rmtree(WORK / "run", ignore_errors=True)
    return Run.copy(source, WORK / "run", **parameters)


def seconds(action: Callable[[], Any]) -> float:
    begun = time.perf_counter()
    action()
    return time.perf_counter() - begun


def run_time(source: str | Path, ranks: int = 1, threads: int = 1, repeats: int = REPEATS, **parameters: Any) -> float:
    """The best of some runs, without their starts: other load on the machine only ever adds time."""
    return min(seconds(lambda run=fresh(source, **parameters).start(): run.run(ranks, threads)) for _ in range(repeats))  # type: ignore[misc]


def unit_cost(source: str | Path, name: str, few: int, many: int, **parameters: Any) -> float:
    """Seconds for one more of `name`. Taking a difference leaves out loading, compiling and the first save."""
    run_time(source, **{**parameters, name: few, "repeats": 1})
    short, long = (run_time(source, **{**parameters, name: count}) for count in (few, many))
    return (long - short) / (many - few)


def command(*arguments: str, **environment: str) -> tuple[float, float]:
    """Seconds and peak bytes of `mizzle ARGUMENTS`, in a process of its own."""
    # Through a small go-between: a child starts with its parent's peak memory on record.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL)\n"
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    begun = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", measure, sys.executable, "-m", "mizzle", *arguments], env=os.environ | environment
    )
    return time.perf_counter() - begun, 1024.0 * int(peak)


def show(label: str, value: float, unit: str = "", target: str = "") -> None:
    digits = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"  {label:<58}{digits:>11} {unit:<7}{target and f'target: {target}'}".rstrip(), flush=True)


def streaming(threads: int = 1) -> float:
    """Seconds to move one byte to or from main memory, in a plain pass that rewrites 400 MB."""
    values, pool = np.ones(50_000_000), Threads(threads)

    def rewrite() -> None:
        pool.share(values.size, lambda _, a, b: np.multiply(values[a:b], 1.0, out=values[a:b]))

    return min(seconds(rewrite) for _ in range(3 * REPEATS)) / (2 * values.nbytes)

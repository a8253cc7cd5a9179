"""Run every part, or those named on the command line."""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from bench import peers
from bench.timing import REPEATS, WORK, command, fresh, run_time, show, unit_cost
from mizzle.parallel.launch import mpi_command
from mizzle.theory.smoluchowski import golovin_moments
from mizzle_post import read

ROOT = Path(__file__).parents[1]
NS, US = 1e9, 1e6
pencil = cache(peers.pencil)


def beside(peer: str, theirs: float | None, ours: float, target: str, unit: str = "ns") -> None:
    if theirs is None:
        print(f"  {peer}: not available; see doc/performance.md")
    else:
        show(peer, theirs * (NS if unit == "ns" else 1.0), unit)
        show(f"times {peer}", theirs / ours, "", target)


def lucky() -> None:
    """Approaches I to III."""
    one = unit_cost("lucky_I", "nreal", 12, 36)  # Past the 1e7 whose T is stored.
    show("approach I, one draw, statistics included", one / 123e6 * NS, "ns")
    beside("NumPy", peers.numpy_draw(), one / 123e6, "7")
    beside("the Pencil Code", pencil("lucky"), one / 123e6, "50")
    show("two threads over one", one / unit_cost("lucky_I", "nreal", 12, 48, threads=2), "", "1.8")
    show("approach II, one realization", unit_cost("lucky_II", "nygrid", 10, 210) / 1000 * US, "us", "under 30")
    plain: dict[str, Any] = {"nlucky": None, "epsilon_luck": None}
    show(
        "approach III, one realization",
        unit_cost("lucky_III", "nygrid", 10, 1010, **plain) / 1000 * US,
        "us",
        "under 5",
    )
    show("approach III with jumps, one realization", unit_cost("lucky_III", "nygrid", 10, 210) / 1000 * US, "us")
    for nreal in (10, 100):
        run = fresh("lucky_I", nreal=nreal).start()
        show(f"peak memory for {nreal}e6 realizations", command("run", str(run.directory))[1] / 1e6, "MB", "under 500")


def column() -> None:
    """The paper's column, by events."""
    one = unit_cost("column", "nreal", 1024, 11264)
    show("one realization", one * US, "us")
    # Its step is 0.2 stopping times of the background, and a realization lasts <T> on average.
    steps = read.growth(WORK / "run").mean_T / (0.2 * 2e3 * 10e-6**2 / 9e-5)
    beside("the Pencil Code", (cost := pencil("column")) and cost * 256 * steps, one, "1,500,000", "s")
    show("two threads over one", one / unit_cost("column", "nreal", 1024, 21504, threads=2), "", "1.8")
    show("two ranks over one", one / unit_cost("column", "nreal", 1024, 41984, ranks=2), "", "1.8")
    short = unit_cost("column_length", "nreal", 256, 5376)
    for n in (8, 64):
        longer: dict[str, Any] = {"nzgrid": 64 * n, "npar": 256 * n, "xyz1": [0.002, 0.002, 0.214 * n]}
        show(
            f"cost at {n}L over that at L",
            unit_cost("column_length", "nreal", 32, 32 + 25600 // n, **longer) / short,
            "",
            f"under {n}",
        )


def steps() -> None:
    """The dense column, by steps."""
    one = unit_cost("column_steps", "nreal", 2, 22)
    cost = one / (256 * read.growth(WORK / "run").T[2:].mean() / (0.2 * 2e3 * 10e-6**2 / 9e-5))
    show("one superdroplet for one step", cost * NS, "ns")
    beside("the Pencil Code", pencil("column"), cost, "60")


def golovin() -> None:
    """The Golovin box with 2^17 superdroplets, for 1200 steps."""
    box: dict[str, Any] = {"npar": 2**17, "np_swarm0": 64.0, "dsnap": 0.0, "loutput_psize_dist": False}
    cost = unit_cost("golovin", "nt", 1, 1201, **box) / 2**17
    number = read.ts(WORK / "run").admom0
    exact = golovin_moments(1200.0, 1500.0, 2**23 * 4 / 3 * math.pi * 30.531e-6**3)[0]
    show("one superdroplet for one step", cost * NS, "ns")
    show("error in the number of droplets", 100 * (number[-1] / number[0] / exact - 1), "%")
    theirs = peers.pysdm_golovin(2**17, 1200)
    beside("PySDM", theirs and theirs[0], cost, "6")
    if theirs:
        show("its error in the number of droplets", 100 * (theirs[1] / exact - 1), "%")


def box() -> None:
    """Large 3-D boxes, by steps."""

    def sized(cells: int, npar: int) -> dict[str, Any]:
        plain = {"bcpz": None, "loutput_psize_dist": False, "dstalk": 1e9, "dsnap": 0.0, "it1": 10**6, "np_swarm0": 2e7}
        return plain | {"nxgrid": cells, "nygrid": cells, "nzgrid": cells, "npar": npar, "xyz1": [cells / 32] * 3}

    one = unit_cost("rain_box", "nt", 2, 66, **sized(64, 2_000_000))
    show("2e6 superdroplets in 64^3 cells: one for one step", one / 2e6 * NS, "ns")
    show("two ranks over one", one / unit_cost("rain_box", "nt", 2, 130, ranks=2, **sized(64, 2_000_000)), "", "1.7")
    show("two threads over one", one / unit_cost("rain_box", "nt", 2, 66, threads=2, **sized(64, 2_000_000)))
    small = unit_cost("rain_box", "nt", 2, 66, **sized(50, 10**6)) / 1e6
    large = unit_cost("rain_box", "nt", 2, 66, repeats=1, **sized(108, 10**7)) / 1e7
    show("time per superdroplet at 1e7 over that at 1e6", large / small, "", "under 1.5")
    for cells, npar in ((50, 10**6), (108, 10**7)):
        run = fresh("rain_box", nt=2, **sized(cells, npar)).start()
        peak = command("run", "--threads", "1", str(run.directory))[1]
        show(
            f"peak memory over {npar:.0e} superdroplets, Python included",
            peak / npar,
            "B",
            "under 200" * (npar > 10**6),
        )


def gas() -> None:
    """Taylor-Green flow."""
    costs = {}
    for n, count in ((32, 400), (64, 60), (128, 12)):
        grid: dict[str, Any] = {
            "nxgrid": n,
            "nygrid": n,
            "nzgrid": n,
            "dt": 1.6 / n,
            "it1": 10**6,
            "dsnap": 0.0,
            "dspec": None,
        }
        costs[n] = unit_cost("taylor_green", "nt", 2, 2 + count, **grid) / n**3
        show(f"one point of {n}^3 for one step", costs[n] * NS, "ns")
    beside("the Pencil Code", pencil("gas"), costs[32], "5")
    show("128^3 over 32^3", costs[128] / costs[32], "", "under 1.5")


def messages() -> None:
    """What a rank sends in one step, with 32^3 cells on 8 ranks."""
    grid: dict[str, Any] = {"nxgrid": 32, "nygrid": 32, "nzgrid": 32, "it1": 10**6, "dsnap": 0.0}
    droplets = grid | {"npar": 8 * 32**3, "xyz1": [1.0] * 3, "bcpz": None, "dstalk": 1e9}
    for label, sample, changes in (("droplets", "rain_box", droplets), ("gas", "forced_turbulence", grid)):
        counts = []
        for nt in (10, 20):
            line = [mpi_command(8, [])[0], "-n", "8", sys.executable, "-m", "bench.messages"]
            run = fresh(sample, nt=nt, **changes).start()
            counts.append(json.loads(subprocess.check_output([*line, run.directory], cwd=ROOT)))
        for name in ("collectives", "messages", "bytes"):
            show(f"{label}: {name}", (counts[1][name] - counts[0][name]) / 10)


def starting() -> None:
    """start and run of the root case, cut to 100 realizations."""

    def both(**environment: str) -> float:
        directory = str(fresh(ROOT, nreal=100).directory)
        return command("start", directory, **environment)[0] + command("run", directory, **environment)[0]

    first = both(MIZZLE_CACHE_DIR=str(WORK / "cache"))
    later = min(both(MIZZLE_CACHE_DIR=str(WORK / "cache")) for _ in range(REPEATS))
    show("compiling, on an empty cache", first - later, "s", "under 30")
    show("start and run, from the cache", later, "s", "under 2")


def full() -> None:
    """The paper's 1e10 realizations of approach I, on all cores. It runs only when named."""
    show(
        "time",
        run_time("lucky_I", threads=os.cpu_count() or 1, repeats=1, nreal=10_000) / 60,
        "min",
        "about 4 on two cores",
    )
    print(f"  {read.growth(WORK / 'run')}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lucky, column, steps, golovin, box, gas, messages, starting, full)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    try:
        for name in sys.argv[1:] or list(parts)[:-1]:
            begun = time.monotonic()
            print(f"{name}: {parts[name].__doc__}", flush=True)
            parts[name]()
            print(f"  ({time.monotonic() - begun:.0f} s)")
    finally:
        shutil.rmtree(WORK)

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

import numpy as np

from bench import moist_peers, peers, plain_cloud, plain_contacts, plain_parcel
from bench.calls import calls
from bench.timing import REPEATS, WORK, command, fresh, run_time, show, streaming, unit_cost
from mizzle.parallel.launch import mpi_command
from mizzle.theory.growth_time import GrowthTime
from mizzle.theory.lucky import benchmark_rates
from mizzle.theory.smoluchowski import golovin_moments
from mizzle_post import Run, read

ROOT = Path(__file__).parents[1]
NS, US = 1e9, 1e6
pencil = cache(peers.pencil)


def beside(peer: str, theirs: float | None, ours: float, target: str, unit: str = "ns") -> None:
    if theirs is None:
        print(f"  {peer}: not available; see doc/performance.md")
    else:
        show(peer, theirs * (NS if unit == "ns" else 1.0), unit)
        show(f"times {peer}", theirs / ours, "", target)


def long_column(times: int) -> dict[str, Any]:
    return {"nzgrid": 64 * times, "npar": 256 * times, "xyz1": [0.002, 0.002, 0.214 * times]}


def golovin_box(npar: int) -> dict[str, Any]:
    return {"npar": npar, "np_swarm0": 2**23 / npar, "dsnap": 0.0, "loutput_psize_dist": False}


def cube(points: int) -> dict[str, Any]:
    return {"nxgrid": points, "nygrid": points, "nzgrid": points, "it1": 10**6, "dsnap": 0.0}


def rain_box(cells: int, npar: int) -> dict[str, Any]:
    plain = {"bcpz": None, "loutput_psize_dist": False, "dstalk": 1e9, "np_swarm0": 2e7}
    return plain | cube(cells) | {"npar": npar, "xyz1": [cells / 32] * 3}


def vortex(points: int) -> dict[str, Any]:
    return cube(points) | {"dt": 1.6 / points, "dspec": None}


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
        longer = unit_cost("column_length", "nreal", 32, 32 + 25600 // n, **long_column(n))
        show(f"cost at {n}L over that at L", longer / short, "", f"under {n}")


def steps() -> None:
    """The dense column, by steps."""
    one = unit_cost("column_steps", "nreal", 2, 22)
    cost = one / (256 * read.growth(WORK / "run").T[2:].mean() / (0.2 * 2e3 * 10e-6**2 / 9e-5))
    show("one superdroplet for one step", cost * NS, "ns")
    beside("the Pencil Code", pencil("column"), cost, "60")


def golovin() -> None:
    """The Golovin box with 2^17 superdroplets, for 1200 steps."""
    cost = unit_cost("golovin", "nt", 1, 1201, **golovin_box(2**17)) / 2**17
    number = read.ts(WORK / "run").admom0
    exact = golovin_moments(1200.0, 1500.0, 2**23 * 4 / 3 * math.pi * 30.531e-6**3)[0]
    show("one superdroplet for one step", cost * NS, "ns")
    show("error in the number of droplets", 100 * (number[-1] / number[0] / exact - 1), "%")
    theirs = peers.pysdm_box("golovin", 30.531e-6, 2**23, 2**17, 1200)
    beside("PySDM", theirs and theirs[0], cost, "6")
    if theirs:
        show("its error in the number of droplets", 100 * (theirs[1] / exact - 1), "%")


def kernels() -> None:
    """Linear sampling with Long's kernel and Hall's: 1 g/m^3 in 2^17 superdroplets, for 1200 steps of 1 s."""
    falling = {"fall_speed": "beard", "lnu_draglaw": True, "nu_draglaw": 1.484e-5, "rho0": 1.225}
    falling |= {"particles__gravz_profile": "const", "particles__gravz": -9.81, "collision_efficiency": "hall"}
    for radius, density in ((10e-6, 2.39e8), (30.531e-6, 2.0**23)):  # Before rain, and in it.
        box = golovin_box(2**17) | {"a0_initdist": radius, "np_swarm0": density / 2**17, "kernel_lin": None}
        for name, law in (("long", {"collision_kernel": "long"}), ("hall", falling | {"collision_kernel": None})):
            cost = unit_cost("golovin", "nt", 1, 1201, **box | law) / 2**17
            number = read.ts(WORK / "run").admom0
            show(f"{name}, from {1e6 * radius:.0f} um: one superdroplet for one step", cost * NS, "ns")
            show("share of the droplets left", number[-1] / number[0])
            if theirs := peers.pysdm_box(name, radius, density, 2**17, 1200):
                show("PySDM's share", theirs[1])
            beside("PySDM", theirs and theirs[0], cost, "6")


def real_cloud(count: int, radius: float = 15e-6, density: float = 142e6) -> dict[str, Any]:
    return {"npar": count, "a0_initdist": radius, "concentration": density, "nhistory": 0, "it1": 10**6}


def collision_cost(count: int, few: int, many: int, radius: float = 15e-6, density: float = 142e6) -> float:
    one = unit_cost("cloud", "nreal", few, many, **real_cloud(count, radius, density))
    return one / read.growth(WORK / "run").collisions.mean()


def cloud() -> None:
    """Real clouds droplet by droplet, until t10."""
    for count, few, many, *spectrum in ((1000, 600, 20600), (10**5, 5, 205), (10**6, 2, 22, 9.3e-6, 297e6)):
        cost = collision_cost(int(count), int(few), int(many), *spectrum)
        show(f"one collision among {count:.0e} droplets, their drawing included", cost * NS, "ns")
        beside("the plain program", plain_cloud.cost(int(count), *spectrum[:1]), cost, "3, and better 6")
    ratio = collision_cost(10**7, 2, 8) / collision_cost(10**4, 52, 2132)
    show("a collision among 1e7 over one among 1e4", ratio, "", "under 2.5")
    runs = (fresh("cloud", nreal=1, **real_cloud(n)).start() for n in (10**4, 10**6, 2 * 10**7))
    peaks = [command("run", "--threads", "1", str(run.directory))[1] for run in runs]
    show("memory for a droplet", (peaks[2] - peaks[1]) / 1.9e7, "B", "under 16")


def _one_huge_run(run: Run) -> None:
    wall, peak = command("run", "--threads", "1", str(run.start().directory))
    growth = run.growth()
    show("time, with reading and saving it", wall, "s")
    show("peak memory", peak / 1e6, "MB")
    for label, value in (("T", growth.T), ("t10", growth.t10), ("collisions", growth.collisions)):
        show(label, value[0])


def huge() -> None:
    """One cloud of 1e8 droplets. It needs 15 GB of disk, and runs only when named."""
    _one_huge_run(fresh("cloud", nreal=1, lwrite_ic=False, **real_cloud(10**8)))


def cubic_metre() -> None:
    """The parcel of `litre` with 1e8 droplets. It needs 18 GB of disk, and runs only when named."""
    _one_huge_run(fresh("parcel_rain", nreal=1, lwrite_ic=False, xyz1=[1.0] * 3))


def box() -> None:
    """Large 3-D boxes, by steps."""
    one = unit_cost("rain_box", "nt", 2, 66, **rain_box(64, 2_000_000))
    show("2e6 superdroplets in 64^3 cells: one for one step", one / 2e6 * NS, "ns")
    show("two ranks over one", one / unit_cost("rain_box", "nt", 2, 130, ranks=2, **rain_box(64, 2_000_000)), "", "1.7")
    show(
        "two threads over one",
        one / unit_cost("rain_box", "nt", 2, 66, threads=2, **rain_box(64, 2_000_000)),
        "",
        "1.7",
    )
    show("a plain pass through memory: two threads over one", streaming() / streaming(2))


def stirred(points: int, count: int) -> dict[str, Any]:
    """Cells of 1 mm. There is no time to spin up, so the flow has its speed from the start."""
    droplets = {"npar": count, "ap0": [10e-6, 12.6e-6, 20e-6, 30e-6], "tstart_release": None}
    flow = {"inituu": "TG", "ampluu": 0.2, "xyz1": [points * 1e-3] * 3, "dt": 5e-4, "cs0": 0.6, "lwrite_ic": False}
    waves = dict.fromkeys(("kx_uu", "ky_uu", "kz_uu"), 2e3 * math.pi / points)
    return cube(points) | droplets | flow | waves | {"tstart_droplet_coagulation": None}


def contacts() -> None:
    """Counting contacts in turbulence, with 1.5 droplets to a grid point."""
    step = unit_cost("contacts", "nt", 12, 252, **stirred(32, 48_000))
    show("a step of 48,000 droplets and 32^3 points", 1e3 * step, "ms")
    beside("the plain program", plain_contacts.step_cost(32, 48_000) / 48_000, step / 48_000, "5")
    costs, peaks = {}, {}
    for points, count, steps in ((40, 10**5, 120), (86, 10**6, 24), (186, 10**7, 12)):
        repeats = 1 if count > 10**6 else REPEATS
        costs[count] = unit_cost("contacts", "nt", 2, 2 + steps, repeats=repeats, **stirred(points, count)) / count
        show(f"one of {count:.0e} droplets for one step, with its share of the gas", costs[count] * NS, "ns")
    show("the most over the least", max(costs.values()) / min(costs.values()), "", "under 1.5")
    both = unit_cost("contacts", "nt", 2, 26, threads=2, **stirred(86, 10**6)) / 10**6
    show("two threads over one, with 1e6", costs[10**6] / both, "", "1.6")
    for count in (10**6, 6 * 10**6):
        run = fresh("contacts", nt=2, **stirred(86, count) | {"ap0": 10e-6}).start()
        peaks[count] = command("run", "--threads", "1", str(run.directory))[1]
    show("memory for a droplet", (peaks[6 * 10**6] - peaks[10**6]) / 5e6, "B", "under 150")


def parcel() -> None:
    """A parcel of 256 superdroplets, through cloud base. Each code's error is against its own finer run."""
    own: dict[str, Any] = moist_peers.MODE | {"it1": 10**6, "nhistory": 0}
    cost, peaks = unit_cost("parcel", "nreal", 16, 176, **own), []
    for finer in ({}, {"condensation_tolerance": 1e-6, "npar": 4096}, {"latent_heat": 2.25e6}):
        ((run := fresh("parcel", **own | finer | {"it1": 1})).directory / "print.in").write_text("ssatpeak(e14.6)\n")
        peaks.append(read.ts(run.run()).ssatpeak[-1])
    show("one parcel", 1e3 * cost, "ms")
    show(f"error in its peak supersaturation of {100 * peaks[0]:.4f} %", 100 * (peaks[0] / peaks[1] - 1), "%")
    coarse, fine = (moist_peers.pysdm_parcel(256, dt) for dt in (1.0, 0.1))
    beside("PySDM", coarse and coarse[0], cost, "10", "s")
    if coarse and fine:
        show(f"error in its peak of {100 * coarse[1]:.4f} %", 100 * (coarse[1] / fine[1] - 1), "%")
    theirs = moist_peers.pyrcel_parcel(256)
    beside("pyrcel", theirs and theirs[0], cost, "1", "s")
    if theirs:
        show(f"its peak, less our {100 * peaks[2]:.4f} % at its latent heat", 100 * (theirs[1] / peaks[2] - 1), "%")


def litre() -> None:
    """Every droplet of a rising litre, from aerosol to t10."""
    cost, growth = unit_cost("parcel_rain", "nreal", 20, 420, nhistory=0), read.growth(WORK / "run")
    show(f"one litre, with T = {growth.mean_T:.0f} s and t10 = {growth.mean_t10:.0f} s", 1e3 * cost, "ms")
    theirs, times = plain_parcel.litres(REPEATS)
    beside("the plain program", theirs, cost, "50, and better 200", "s")
    for label, values in zip(("T", "t10"), times.T, strict=True):
        show(f"its mean {label}, of {values.size} litres", values.mean(), "s")
    tenth = moist_peers.pysdm_real_parcel(10_000, growth.mean_t10)
    beside("PySDM, ten times its cost for a tenth of a litre", tenth and 10.0 * tenth, cost, "", "s")
    peaks = []
    for side in (0.2, 0.5):  # 800,000 and 12.5 million droplets, until the first drop.
        run = fresh("parcel_rain", nreal=1, xyz1=[side] * 3, lstop_at_t10=None, lwrite_ic=False).start()
        peaks.append(command("run", "--threads", "1", str(run.directory))[1])
    show("memory for a droplet", (peaks[1] - peaks[0]) / 11.7e6, "B", "under 32")


def shaft() -> None:
    """The KiD warm-1 shaft, with 32 superdroplets a cell, and PySDM's aerosol and unit efficiency."""
    own: dict[str, Any] = {
        "aerosol_kappa": 1.0,
        "aerosol_concentration": 46.8e6,
        "collision_efficiency": None,
    }
    cost = run_time("rain_shaft", **own, npar=32 * 148, it1=60, nreal=None, dt_output=None)
    ours, theirs = read.ts(WORK / "run"), moist_peers.pysdm_shaft(32, read.air(WORK / "run"))
    show("one hour", cost, "s")
    beside("PySDM", theirs and theirs[0], cost, "5", "s")
    for label, series in (("ours", vars(ours)), *[("PySDM's", found[1]) for found in [theirs] if found]):
        show(f"{label}: water in the air after 8 minutes", series["lwp"][8], "kg/m^2")
        show(f"{label}: rain in all", series["precipitation"][-1], "mm")
        show(
            f"{label}: half of it has fallen after",
            np.interp(0.5, series["precipitation"] / series["precipitation"][-1], range(61)),
            "min",
        )


def gas() -> None:
    """Taylor-Green flow."""
    costs = {}
    for n, count in ((32, 1000), (64, 120), (128, 24)):
        costs[n] = unit_cost("taylor_green", "nt", 2, 2 + count, **vortex(n)) / n**3
        show(f"one point of {n}^3 for one step", costs[n] * NS, "ns")
    beside("the Pencil Code", pencil("gas"), costs[32], "5")
    show("128^3 over 32^3", costs[128] / costs[32], "", "under 1.5")


def tenfold() -> None:
    """Time and peak memory, Python included, at ten times the size."""
    short = {"nreal": 8, "it1": 10**6}  # And too few steps for a drop to outgrow the short column.
    cases: list[tuple[str, str, str, int, int, list[dict[str, Any]]]] = [
        ("approach I, 1e7 realizations", "lucky_I", "nreal", 0, 10, [{"nygrid": 1000 * n} for n in (1, 10)]),
        ("column by events, length L", "column_length", "nreal", 256, 5376, [long_column(n) for n in (1, 10)]),
        ("column by steps, length L", "column_steps", "nt", 2, 20_000, [short | long_column(n) for n in (1, 10)]),
        ("Golovin's box, 2^17", "golovin", "nt", 1, 601, [golovin_box(n << 17) for n in (1, 10)]),
        ("3-D box, 1e6", "rain_box", "nt", 2, 34, [rain_box(50, 10**6), rain_box(108, 10**7)]),
        ("gas, 64^3", "taylor_green", "nt", 2, 34, [vortex(64), vortex(138)]),
    ]
    # The bytes that a step of the large case must move. Golovin's reads the ID, n and twice the radius, and writes and
    # reads an index. Each of the gas's three stages reads and writes four variables and their rates, ghosts apart.
    moved = {"golovin": (10 << 17) * (4 * 8 + 3 * 4), "taylor_green": 138**3 * 3 * 4 * 5 * 8}
    show("a plain pass through memory", 1e-9 / (per_byte := streaming()), "GB/s")
    for label, sample, name, few, many, sizes in cases:
        small, large = (unit_cost(sample, name, few + 2, many + 2, **size) for size in sizes)
        show(f"{label}: time grows by", large / small, "", "12" * (sample in moved))
        if sample in moved:
            show("  of which moving its bytes through memory takes", moved[sample] * per_byte / small)
        for which, size in zip(("peak memory", "at ten times the size"), sizes, strict=True):
            run = fresh(sample, **size | {name: many}).start()
            show(f"  {which}", command("run", "--threads", "1", str(run.directory))[1] / 1e6, "MB")


def sent(run: Run) -> dict[str, int]:
    line = [*mpi_command(8, [])[:-3], "-m", "bench.messages", str(run.start().directory)]
    return json.loads(subprocess.check_output(line, cwd=ROOT))


def messages() -> None:
    """What a rank sends in one step, with 32^3 cells on 8 ranks."""
    droplets = cube(32) | {"npar": 8 * 32**3, "np_swarm0": 2e8, "xyz1": [1.0] * 3, "bcpz": None, "dstalk": 1e9}
    for label, sample, changes in (("droplets", "rain_box", droplets), ("gas", "forced_turbulence", cube(32))):
        counts = [sent(fresh(sample, nt=nt, **changes)) for nt in (10, 20)]
        for name in ("collectives", "messages", "bytes"):
            show(f"{label}: {name}", (counts[1][name] - counts[0][name]) / 10)
    counted = sent(fresh("rain_box", nt=1, **droplets | {"dsnap": 0.0}))
    show("rank 0's share of the bytes of a snapshot", counted["written"] / (9 * 8 * 8 * 32**3), "", "1/8")
    counted = sent(fresh("lucky_I", nreal=200))
    show("an ensemble: blocks for each sum that the root makes", counted["blocks"] / counted["sums at the root"])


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
    minutes = run_time("lucky_I", threads=os.cpu_count() or 1, repeats=1, nreal=10_000) / 60
    show("time", minutes, "min", "about 4 on two cores")
    growth, moments = read.growth(WORK / "run"), GrowthTime(benchmark_rates()).moments
    for name in ("mean_T", "mean_X", "sigma_X", "skew_X", "kurt_X"):
        value, error, exact = getattr(growth, name), getattr(growth, f"{name}_err"), getattr(moments, name)
        show(f"{name} = {value:.8g} +- {error:.1e}, less {exact:.8g}", (value - exact) / error, "errors", "under 4")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            lucky,
            column,
            steps,
            golovin,
            kernels,
            cloud,
            box,
            contacts,
            parcel,
            litre,
            shaft,
            gas,
            tenfold,
            messages,
            starting,
            calls,
            huge,
            cubic_metre,
            full,
        )
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    try:
        for name in sys.argv[1:] or list(parts)[:-3]:
            begun = time.monotonic()
            print(f"{name}: {parts[name].__doc__}", flush=True)
            parts[name]()
            print(f"  ({time.monotonic() - begun:.0f} s)")
    finally:
        shutil.rmtree(WORK)

"""`make turbulence`: does turbulence change P(T/<T>)? It rewrites the tables and the figure of doc/turbulence.md.

Finished runs in build/turbulence are kept, and one that was broken off goes on.
"""

import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mizzle.parallel.resources import available_cores
from mizzle_post import Run, figures, plot, read
from mizzle_post.growth import Growth
from paper.workshop import markdown, measured, moment, with_tables

DOC, WORK = Path(__file__).parents[1] / "doc", Path(__file__).parents[1] / "build/turbulence"
DENSITY, REAL_DENSITY, VISCOSITY, LUCKY, SIDE = 3e10, 3e8, 1.7e-5, 4000, 0.02
# By dissipation: grid points, the speed of sound, and the step.
FLOWS = {0.01: (16, 0.3, 1.4e-3), 0.04: (20, 0.5, 7e-4)}
RADII = [10e-6] * 8 + [12.599210499e-6] * 4 + [14.42e-6] * 2 + [17.1e-6, 21.5e-6, 30e-6, 40e-6, 50e-6]
# K (1e-9 m^3/s) with a 30 um droplet in the DNS of Ayala et al. (2008), as the project particula digitized it.
AYALA = {10: 0.582, 20: 0.642, 30: 0.315, 40: 1.96, 50: 4.62, 60: 9.13}
TAIL = (1e-3, 1e-6, 1e-9)


def set_ups() -> dict[str, tuple[str, dict[str, Any]]]:
    """A sample and its changes, by name. The longest come first, but for the checks."""
    lucky = {"nreal": LUCKY, "nhistory": 0, "lwrite_ic": False}
    cells = {"collision_engine": "steps", "initnpswarm": "constant_luck", "xi0": None, "np_swarm0_luck": 1e6}
    runs: dict[str, tuple[str, dict[str, Any]]] = {}
    for method in ("contacts", "count", "cells"):
        for power, (points, sound, step) in reversed(FLOWS.items()):
            flow = dict.fromkeys(("nxgrid", "nygrid", "nzgrid"), points) | {
                "xyz1": [SIDE] * 3,
                "cs0": sound,
                "dt": step,
            }
            flow |= {"force_power": power, "tstart_release": 2.0, "tstart_droplet_coagulation": 2.5}
            changes: dict[str, dict[str, Any]] = {
                "contacts": lucky | {"npar": round(DENSITY * SIDE**3) + 1},
                "count": {"npar": 60_000, "ap0": RADII, "tmax": 14.5},
                "cells": lucky
                | cells
                | {"npar": 4 * points**3 + 1, "np_swarm0": DENSITY / 4, "particle_integrator": "exponential"},
            }
            runs[f"{method} {power}"] = "contacts" if method == "count" else "contact_lucky", flow | changes[method]
    # In still air a droplet falls straight, so the box is tall enough that it never comes round to its own wake.
    still = lucky | {"lshared_background": True, "nu_draglaw": VISCOSITY, "tmax": 1e3, "dsnap": 0.0, "it1": 10**6}
    tall = {"nxgrid": 4, "nygrid": 4, "nzgrid": 1024, "xyz1": [4e-3, 4e-3, 2.0], "npar": round(DENSITY * 32e-6) + 1}
    runs["contacts 0"] = "column", still | tall | {"nreal": LUCKY // 4, "collision_engine": "contact"}
    runs["cells 0"] = "column", still | cells | {"npar": 6401, "np_swarm0": DENSITY / 100}
    large = dict.fromkeys(("nxgrid", "nygrid", "nzgrid"), 64) | {"xyz1": [0.064] * 3, "cs0": 0.8, "dt": 4e-4}
    large |= {"tstart_release": 2.0, "tstart_droplet_coagulation": 2.4, "tmax": 5.4, "npar": 105_000}
    runs["ayala"] = "contacts", large | {"ap0": [30e-6, *(1e-6 * radius for radius in AYALA)]}
    tracers = dict.fromkeys(("nxgrid", "nygrid", "nzgrid"), 32) | {"xyz1": [0.032] * 3, "cs0": 0.6, "dt": 5e-4}
    tracers |= dict.fromkeys(("ldraglaw_purestokes", "particles__gravz", "particles__gravz_profile"))
    runs["tracers"] = "contacts", tracers | {"ldraglaw_simple": True, "tausp": 1e-6, "ap0": 6e-5, "npar": 24_000}
    return runs


def run(name: str, seed: int, sample: str, changes: dict[str, Any]) -> Run:
    folder = WORK / name.replace(" ", "_")
    own = Run(folder) if folder.exists() else Run.copy(sample, folder, **changes, seed0=seed)
    own = own if (folder / "COMPLETED").exists() else own.run(threads=1)
    print(name, flush=True)
    return own


def approach_one(name: str, density: float, counted: Run | None = None, **changes: Any) -> Growth:
    shutil.rmtree(folder := WORK / "approach_I" / name, ignore_errors=True)
    own = Run.copy("lucky_I", folder, n_back=density, nygrid=200, nhistory=0, nu_air=VISCOSITY, **changes)
    if counted:
        read.kernel(counted).save(folder / "kernel.csv")
        own.set(kernel_table="kernel.csv", nu_air=None)
    return own.run().growth()


def error_from_kernel(counted: Run) -> float:
    """The relative error of <T> that the errors of the measured kernel bring."""
    kernel, radii = read.kernel(counted), 10e-6 * np.cbrt(np.arange(2, 125))
    kernels = np.random.default_rng(0).normal(kernel.K[0], kernel.K_err[0], (400, kernel.radius.size))
    speeds = [np.interp(radii**2, kernel.radius**2, own / (kernel.radius + 10e-6) ** 2) for own in kernels]
    times = (1.0 / ((radii + 10e-6) ** 2 * np.array(speeds))).sum(axis=1)
    return float(times.std() / times.mean())


def compare(runs: dict[str, Run], figure: Any) -> tuple[list[list[str]], dict[float, bool]]:
    """The three methods at the raised density, and whether approach I agrees with the contacts."""
    rows, agrees, still = [], {}, approach_one("still", DENSITY).exact
    assert still
    for ax, power in zip(figure.axes, (0, *FLOWS), strict=False):
        counted = runs.get(f"count {power}")
        model, error = approach_one(f"dense {power}", DENSITY, counted), error_from_kernel(counted) if counted else 0.0
        assert model.exact
        air = f"{power:g} W/kg" if counted else "Still air"
        for style, method in enumerate(("contacts", "cells"), 1):
            growth = runs[f"{method} {power}"].growth()
            chance = stats.kstest(growth.T / growth.mean_T * model.exact.mean, model.exact.cdf).pvalue
            rows.append(
                [
                    air,
                    method,
                    f"{growth.n:,}",
                    *(moment(growth, n) for n in ("mean_T", "sigma_X", "skew_X")),
                    f"{chance:.2g}",
                ]
            )
            plot.distribution(ax, growth, method, style, bins=22)
            if method == "contacts":
                off = abs(growth.mean_T - model.exact.mean) / np.hypot(growth.mean_T_err, error * model.exact.mean)
                agrees[power] = chance > 0.01 and off < 3.0 and not growth.n_unfinished
        exact = model.exact.moments
        mean = measured(exact.mean_T, error * exact.mean_T)
        rows.append([air, "approach I", "exact", mean, f"{exact.sigma_X:.4f}", f"{exact.skew_X:.3f}", ""])
        if counted:
            kernel = read.kernel(counted)
            air += f" (measured {kernel.epsilon:.3f}), Re$_\\lambda$ = {kernel.reynolds_lambda:.0f}"
            plot.exact_distribution(ax, model.exact, "approach I, measured kernel", 3)
        plot.exact_distribution(ax, still, "approach I, still air")
        ax.set_title(air, fontsize="medium")
        ax.legend(loc="lower center", fontsize="small")
    return rows, agrees


def checks(runs: dict[str, Run]) -> list[list[str]]:
    large, tracers = read.kernel(runs["ayala"]), read.kernel(runs["tracers"])
    shear = 1.294 * (2.0 * tracers.radius[0]) ** 3 * np.sqrt(tracers.epsilon / VISCOSITY)
    found = [("Tracers of 60 µm", tracers, (0, 0), "Saffman and Turner", 1e9 * shear)]
    found += [(f"30 with {r} µm", large, (2, n), "Ayala's DNS", value) for n, (r, value) in enumerate(AYALA.items())]
    return [
        [label, f"{own.epsilon:.3f}", f"{own.reynolds_lambda:.0f}", measured(1e9 * own.K[at], 1e9 * own.K_err[at])]
        + [f"{source}: {value:.3g}", f"{1e11 * own.K[at] / value - 100:+.0f} %"]
        for label, own, at, source, value in found
    ]


def real_density(runs: dict[str, Run], agrees: dict[float, bool], ax: Any) -> list[list[str]]:
    fit = {"collision_kernel": "ayala", "reynolds_lambda": 72.0}
    cases: dict[str, dict[str, Any]] = {"Still air": {}}
    cases |= {f"Measured, {power:g} W/kg": {"counted": runs[f"count {power}"]} for power in FLOWS if agrees[power]}
    cases |= {f"Ayala's fit, {power:g} W/kg": fit | {"dissipation_rate": power} for power in FLOWS}
    hall = {"collision_efficiency": "hall"}
    enhanced = {"efficiency_enhancement": "wang-grabowski", "dissipation_rate": 0.04}
    cases["Still air, Hall's E"] = hall
    cases["Ayala's fit, 0.04 W/kg, enhanced E"] = fit | hall | enhanced
    rows, levels = [], np.geomspace(TAIL[-1], 0.5, 16)
    for number, (label, changes) in enumerate(cases.items()):
        growth = approach_one(f"real {number}", REAL_DENSITY, tail_probability=TAIL[-1], **changes)
        assert (exact := growth.exact)
        shares = [f"{share:.3f}" for share in exact.quantile(TAIL) / exact.mean]
        sampled = measured(growth.quantile(TAIL[-1]), growth.quantile_err(TAIL[-1]))
        rows.append(
            [
                label,
                f"{exact.mean:.0f}",
                f"{exact.moments.sigma_X:.4f}",
                *shares,
                f"{exact.quantile(TAIL[-1]):.1f}",
                sampled,
            ]
        )
        if "counted" not in changes:  # The measured kernels' curves would hide that of still air.
            ax.semilogy(exact.quantile(levels) / exact.mean, levels, label=label, **plot.line(len(ax.lines)))
    ax.set(xlabel=r"$t/\langle T\rangle$", ylabel="$P(T < t)$")
    ax.set_title("Approach I at 300 per cm³", fontsize="medium")
    ax.legend(fontsize="small")
    return rows


if __name__ == "__main__":
    with ProcessPoolExecutor(available_cores()) as pool:
        begun = {name: pool.submit(run, name, seed, *own) for seed, (name, own) in enumerate(set_ups().items(), 1)}
        runs = {name: future.result() for name, future in begun.items()}
    figure = figures.new_figure(2, 2, height=3.6)
    rows, agrees = compare(runs, figure)
    header = ["Air", "Method", "Realizations", "⟨T⟩ [s]", "σ(X)", "Skewness", "Same shape as approach I: p"]
    tables = {"methods": markdown(header, rows)}
    header = ["Kernel", "⟨T⟩ [s]", "σ(X)", *(f"t/⟨T⟩ at 1e{np.log10(p):.0f}" for p in TAIL), "t at 1e-9 [s]", "Sampled"]
    tables["real"] = markdown(header, real_density(runs, agrees, figure.axes[3]))
    tables["checks"] = markdown(["Droplets", "ε [W/kg]", "Re_λ", "K [1e-9 m³/s]", "Against", "Off by"], checks(runs))
    (DOC / "turbulence.md").write_text(with_tables((DOC / "turbulence.md").read_text(), tables))
    figure.savefig(DOC / "figures/turbulence.png", dpi=110)

"""`mizzle plot`: every figure that a run's data allow."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mizzle.drivers.summary import with_error
from mizzle.ensemble.estimates import Estimate
from mizzle.errors import InputError
from mizzle.theory.first_drop import FirstDropTime
from mizzle_post import means, plot, read
from mizzle_post.kernel import NoCount

Figures = Iterator[tuple[str, Figure]]
_LONG_SECONDS = 600.0  # Longer times are drawn in minutes.


def save(figure: Figure, path: str | Path) -> None:
    """PNG, or PDF or SVG with text that stays text, as journals ask."""
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(path, dpi=150 if Path(path).suffix == ".png" else 300)


def _is_long(times: Any) -> bool:
    return bool(np.nanmax(times, initial=0.0) >= _LONG_SECONDS)


def _has_means(data: Path) -> bool:
    """Then they are drawn, and not realization 0. They end when the first realization stops, which may be at once."""
    return bool(means.stored(data)) and read.ts(data, ensemble=True).t.size > 1


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.9) -> Figure:
    figure = Figure(figsize=(5.4 if columns == 1 else 4.5 * columns, height * rows), layout="constrained")
    figure.subplots(rows, columns)
    return figure


def _title(name: str, mean: Estimate, unfinished: str) -> str:
    return f"⟨{name}⟩ = {with_error(mean).replace('+-', '±')} s" + f"\nleaving out {unfinished}" * bool(unfinished)


def _growth(data: Path) -> Figures:
    growth, pars = read.growth(data), read.param(data)
    growth.warns = False  # Each moment is shown with its unfinished share.
    if growth.n - growth.n_unfinished >= 10 and growth.sigma_X > 0.0:
        ax = (figure := new_figure()).axes[0]
        plot.distribution(ax, growth)
        if isinstance(growth.exact, FirstDropTime):
            if growth.exact_applies and not growth.n_unfinished:
                plot.exact_distribution(ax, growth.exact, "mean field")
        elif growth.exact and not growth.n_unfinished:  # With late ones left out, <T> is not the theory's.
            name = "theory, with depletion" if growth.exact_undepleted else "exact"
            lacking = (
                "still air"
                if "still air" in growth.exact_label
                else "without" + growth.exact_label.partition("without")[2]
            )
            plot.exact_distribution(ax, growth.exact, name if growth.exact_applies else f"theory, {lacking}")
            if growth.exact_undepleted and growth.exact_applies:
                plot.exact_distribution(ax, growth.exact_undepleted, "theory, without depletion", style=2)
        ax.set_title(_title("T", Estimate(growth.mean_T, growth.mean_T_err), growth.unfinished()))
        ax.legend(loc="lower center")
        yield "growth_times", figure
    if growth.is_weighted:
        of = "T" if vars(pars).get("lstop_at_reference_radius", True) else "t10"
        plot.cumulative(
            (figure := new_figure()).axes[0], growth, pars.tail_probability, of, _is_long(growth.quantile(0.5, of))
        )
        yield "tail", figure
    if growth.height is not None and np.isfinite(growth.height).sum() >= 10:
        plot.heights((figure := new_figure()).axes[0], growth)
        yield "heights", figure
    if growth.histories:
        unit, minutes = plot.MICROMETRES if growth.in_metres else 1.0, _is_long([h.t[-1] for h in growth.histories])
        plot.histories((figure := new_figure()).axes[0], growth, unit=unit, minutes=minutes)
        yield "histories", figure
    if growth.t10 is not None and np.isfinite(growth.t10).sum() >= 10:
        ax = (figure := new_figure()).axes[0]
        plot.t10(ax, growth, minutes=_is_long(growth.t10))
        ax.set_title(_title("t10", Estimate(growth.mean_t10, growth.mean_t10_err), growth.unfinished("t10")))
        yield "t10", figure


def _time_series(data: Path) -> Figures:
    series = read.ts(data, is_mean := _has_means(data))
    time = next((name for name in ("t", "it") if name in series.keys), None)
    names = [name for name in series.keys if name not in ("it", "t")]
    if not (time and names and series[time].size > 1):
        return
    columns = min(len(names), 2 + (len(names) > 8))
    figure = new_figure(columns, math.ceil(len(names) / columns), 3.0 if len(names) <= 2 else 1.9)
    for ax, name in zip(figure.axes, names, strict=False):
        plot.time_series(ax, series, name, minutes=_is_long(series[time]))
        if len(ax.get_ylabel()) > 20:
            ax.set_ylabel(ax.get_ylabel().replace(" [", "\n["))
    for ax in figure.axes[len(names) :]:
        ax.remove()
    if is_mean:
        figure.suptitle(f"Mean of {series.n_realizations[0]:,} realizations; bands of two standard errors")
    yield "time_series", figure


def _kernel(data: Path) -> Figures:
    try:
        measured = read.kernel(data)
    except NoCount:
        return
    figure = new_figure(3, height=3.6)
    for ax, name in zip(figure.axes, ("K", "g", "w_r"), strict=True):
        plot.kernel(ax, measured, name)
    air = rf"$\epsilon$ = {measured.epsilon:.3g} W/kg, Re$_\lambda$ = {measured.reynolds_lambda:.3g}"
    figure.suptitle(f"{air if measured.epsilon else 'Still air'}, {measured.duration:.3g} s")
    yield "kernel", figure


def _air(data: Path) -> Figures:
    air = read.air(data, _has_means(data))
    if air.t.size > 1 and air.z.ndim == 1:
        if np.any(
            vars(air).get("z_err", 0.0) > 1e-6 * np.abs(air.z)
        ):  # A mean of unlike ascents is no parcel's profile.
            air = read.air(data)
        plot.supersaturation((figure := new_figure()).axes[0], air)
        yield "supersaturation", figure
    elif air.t.size > 1:
        *maps, ground = (figure := new_figure(2, 2, height=3.2)).axes
        for ax, name in zip(maps, ("cloud", "rain", "supersaturation"), strict=True):
            plot.time_height(ax, air, name)
        plot.surface_rain(ground, air)
        yield "shaft", figure


def _sizes(data: Path) -> Figures:
    figure, sizes = new_figure(1 + (data / "air.dat").exists()), read.size_distribution(data, _has_means(data))
    for ax, by_number in zip(figure.axes, (False, True), strict=False):
        plot.size_spectrum(ax, sizes, by_number=by_number, minutes=_is_long(sizes.t))
    yield "size_spectrum", figure
    if "water_by_height" in vars(sizes) and sizes.t.size > 1:
        figure = new_figure(2, 2, height=3.2)
        for ax, time in zip(figure.axes, np.linspace(sizes.t[0], sizes.t[-1], 5)[1:], strict=True):
            plot.spectra_by_height(ax, sizes, time)
        yield "spectra_by_height", figure


def _spectra(data: Path) -> Figures:
    plot.energy_spectrum((figure := new_figure()).axes[0], read.power(data))
    yield "energy_spectrum", figure


def _stalker(data: Path) -> Figures:
    records = read.pstalk(data)
    pars = read.param(data).particles
    axis = "x" if pars.gravx and not pars.gravz else "z"
    if names := [name for name in ("ap", f"{axis}p", f"vp{axis}") if name in vars(records)]:
        figure = new_figure(len(names), height=3.3)
        for ax, name in zip(figure.axes, names, strict=True):
            plot.stalked(ax, records, name, minutes=_is_long(records.t))
        yield "stalker", figure


def _slices(data: Path) -> Figures:
    sizes = read.dim(data)
    fields = read.var(data, trimall=True) if sizes.mvar else None
    droplets = read.pvar(data) if read.pdim(data).npar and sizes.nx * sizes.ny * sizes.nz > 1 else None
    if (fields or droplets) and not (data / "air.dat").exists():
        own = [name for name in read.variables(data) if name not in ("ux", "uy", "uz", "lnrho")]
        for name in [""] * (fields is None or "uu" in vars(fields)) + own:
            plot.slice_with_droplets(
                (figure := new_figure(height=4.4)).axes[0], read.grid(data, trim=True), fields, droplets, name
            )
            yield "slice" + (name and f"_{name}"), figure


def draw_all(directory: Path, suffix: str = "png") -> list[Path]:
    directory, written = Path(directory), []
    data = directory / "data"
    if not (data / "grid.h5").exists():
        raise InputError(f"{data}: there is nothing to plot; run start and run first")
    for makes, needs in (
        (_growth, "growth.h5"),
        (_time_series, "time_series.dat"),
        (_kernel, "allprocs/pvar.h5"),
        (_air, "air.dat"),
        (_sizes, "particle_size_dist.dat"),
        (_spectra, "allprocs/SPECTRUM*.h5"),
        (_stalker, "allprocs/PSTALK*.h5"),
        (_slices, "allprocs/*var.h5"),
    ):
        for name, figure in makes(data) if any(path.stat().st_size for path in data.glob(needs)) else ():
            (directory / "figures").mkdir(exist_ok=True)
            written.append(directory / "figures" / f"{name}.{suffix}")
            save(figure, written[-1])
    if not written:
        raise InputError(f"{data}: there is nothing to plot yet; run first")
    return written

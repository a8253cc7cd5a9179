"""Plots of a run. Each function draws on the axes it is given; markers and dashes keep them apart in grey.

Times are drawn in seconds, unless `minutes` is set.
"""

import re
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.collections import LineCollection
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mizzle.physics.fall import droplet_mass
from mizzle.theory.nearest import Distribution
from mizzle_post.growth import Growth
from mizzle_post.kernel import Kernel
from mizzle_post.read import Record

COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
MARKERS = "os^vDP<>"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)), (0, (3, 3)))
MICROMETRES = 1e6
# Where people use another unit than SI's: names, their unit in the data, the factor, and the unit drawn.
_CUSTOMARY = (
    (("ap", "apm", "apmin", "apmax"), "m", 1e6, "µm"),
    (("cdnc", "admom0", "npsm"), "1/m^3", 1e-6, "1/cm^3"),
    (("accm", "waterMixingRatiom"), "kg/kg", 1e3, "g/kg"),
    (("ssatm", "ssatmax", "ssatmin", "ssatrms", "ssatpeak"), "1", 100.0, "%"),
)


def _clock(minutes: bool) -> tuple[float, str]:
    """The seconds in the unit, and its symbol."""
    return (60.0, "min") if minutes else (1.0, "s")


def _quantity(values: Record, name: str) -> tuple[Any, str]:
    """As it is drawn, and its label."""
    unit = values.unit_of(name)
    factor, unit = next(
        (own[2:] for own in _CUSTOMARY if name.removesuffix("_err") in own[0] and unit == own[1]), (1.0, unit)
    )
    symbol = re.sub(r"\^(\d+)", r"$^{\1}$", unit or "1")
    return factor * values[name], name + f" [{symbol}]" * (symbol != "1")


def _averaged(values: Record) -> str:
    """Empty for a single run, or for realization 0."""
    counts = vars(values).get("n_realizations", np.ones(1, int))
    if counts.max(initial=1) == 1:
        return ""
    return f"mean of {counts[0]:,}" if counts.min() == counts[0] else f"mean of those of {counts[0]:,} still running"


def _band(ax: Axes, x: Any, values: Any, errors: Any, style: int, step: Any = None) -> None:
    """Two standard errors on each side."""
    with np.errstate(invalid="ignore"):
        low, high = values - 2.0 * errors, values + 2.0 * errors
    ax.fill_between(x, low, high, step=step, color=COLOURS[style % 8], alpha=0.22, lw=0.0)


def _stair_band(ax: Axes, edges: Any, values: Any, errors: Any, style: int) -> None:
    _band(ax, edges, np.append(values, values[-1]), np.append(errors, errors[-1]), style, "post")


def _drawable(label: str | None) -> str | None:
    """A user's label. What matplotlib cannot set as mathematics is shown as it was typed."""
    if label is None:
        return None
    label = str(label)
    try:
        for row in filter(is_math_text, label.split("\n")):
            MathTextParser("path").parse(row)
    except (ValueError, RecursionError):
        label = re.sub(r"(?<!\\)\$", r"\\$", label)
    # A legend leaves out what begins with an underscore, unless a space of no width comes first.
    is_hidden_by_chance = label.startswith("_") and label != "_nolegend_"
    return f"\u200b{label}" if is_hidden_by_chance else label


def points(n: int, joined: bool = False) -> dict[str, Any]:
    """The n-th style for data with error bars."""
    return {
        "color": COLOURS[n % 8],
        "marker": MARKERS[n % 8],
        "ms": 4,
        "mfc": "none",
        "mew": 0.9,
        "ls": DASHES[n % 8] if joined else "",
        "lw": 0.8,
        "elinewidth": 0.8,
    }


def line(n: int) -> dict[str, Any]:
    return {"color": COLOURS[n % 8], "ls": DASHES[n % 8], "lw": 1.2}


def plain_log_ticks(axis: Any, steps: tuple[float, ...] = (1, 2, 3, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def distribution(
    ax: Axes, growth: Growth, label: str | None = None, style: int = 1, bins: int = 36, normalised: bool = True
) -> None:
    """P(T/<T>), or P(T), with standard errors. Bins whose error passes half their value are left out."""
    histogram = growth.pdf(min(bins, max(6, int(2.5 * growth.n ** (1 / 3)))), normalised)
    shown = histogram.density > (2.0 if growth.n > 100 else 0.0) * histogram.error
    label = _drawable(label) or f"{growth.n:,} realizations"
    if growth.n_unfinished:
        label += f"; {growth.unfinished()}"
    ax.errorbar(histogram.x[shown], histogram.density[shown], histogram.error[shown], label=label, **points(style))
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel=r"$T/\langle T\rangle$" if normalised else "$T$ [s]")
    ax.set(ylabel=r"$P(T/\langle T\rangle)$" if normalised else "$P(T)$ [s$^{-1}$]")
    if normalised:
        is_narrow = histogram.edges[-1] < 6.0 * histogram.edges[0]
        plain_log_ticks(ax.xaxis, (1, 1.5, 2, 3, 5, 7) if is_narrow else (1, 2, 3, 5))


def exact_distribution(
    ax: Axes, exact: Distribution, label: str | None = "exact", style: int = 0, normalised: bool = True
) -> None:
    """Draw it after the data: it keeps their limits."""
    unit, limits = exact.mean if normalised else 1.0, (ax.get_xlim(), ax.get_ylim())
    x = np.geomspace(*limits[0], 100 if normalised else 400)
    ax.plot(x, exact.pdf(x * unit) * unit, label=_drawable(label), zorder=1, **line(style))
    ax.set(xlim=limits[0], ylim=limits[1])


def cumulative(ax: Axes, growth: Growth, lowest: float, of: str = "T", minutes: bool = False) -> None:
    """Quantiles against probability, from a half down to `lowest`."""
    levels, (seconds, symbol) = np.geomspace(lowest, 0.5, 20), _clock(minutes)
    times, errors = growth.quantile(levels, of) / seconds, growth.quantile_err(levels, of) / seconds
    ax.errorbar(times, levels, xerr=errors, label="quantiles", **points(1))
    if growth.exact and growth.exact_applies and of == "T":
        ax.plot(growth.exact.quantile(levels) / seconds, levels, label="theory", **line(0))
    ax.set(yscale="log", xlabel=f"$t$ [{symbol}]", ylabel="$P(T < t)$" if of == "T" else r"$P(t_{10\%} < t)$")
    ax.legend()


def t10(ax: Axes, growth: Growth, label: str | None = None, style: int = 1, minutes: bool = False) -> None:
    """P(t10), with standard errors."""
    (seconds, symbol), is_done = _clock(minutes), np.isfinite(growth.t10)
    times = growth.t10[is_done] / seconds
    weights = growth.weight[is_done] if growth.is_weighted else np.ones(times.size)
    edges = np.histogram_bin_edges(times, "sturges")
    counts, squares = (np.histogram(times, edges, weights=own)[0] for own in (weights, weights**2))
    scale = growth.n * np.diff(edges)
    middles = 0.5 * (edges[1:] + edges[:-1])
    ax.errorbar(middles, counts / scale, np.sqrt(squares) / scale, label=_drawable(label), **points(style))
    ax.set(xlabel=rf"$t_{{10\%}}$ [{symbol}]", ylabel=rf"$P(t_{{10\%}})$ [{symbol}$^{{-1}}$]")


def _height_labels(growth: Growth) -> dict[str, str]:
    pars = growth.parameters.get("particles_coag_run_pars", {})
    first = "first drop"
    if radius := pars.get("reference_radius"):
        first += f" of {MICROMETRES * radius:.3g} µm radius"
    labels = {"height": first, "height_t10": r"$t_{10\%}$"}
    return {of: label for of, label in labels.items() if of in growth.first}


def _rare_heights(ax: Axes, growth: Growth, lowest: float) -> None:
    """Quantiles with their errors; those that the sample does not resolve are left out."""
    decades = max(1.0, -np.log10(lowest))
    levels = np.append(np.geomspace(lowest, 0.1, round((decades - 1.0) * (2 if decades < 10 else 1)) + 1), (0.3, 0.8))
    for style, (of, label) in enumerate(_height_labels(growth).items(), 1):
        errors = growth.quantile_err(levels, of)
        if (shown := np.isfinite(errors)).any():
            with warnings.catch_warnings(action="ignore"):
                own = growth.quantile(levels[shown], of)
            ax.errorbar(own, levels[shown], xerr=errors[shown], capsize=2, label=label, **points(style, joined=True))
    ax.set(yscale="log", ylim=(0.4 * lowest, 1.5), ylabel="chance that rain has begun")
    ax.grid(color="0.9", lw=0.6)


def heights(ax: Axes, growth: Growth) -> None:
    """The chance that rain has begun in a parcel, against height. A tail is drawn down to its tail_probability."""
    if growth.is_weighted and (lowest := growth.parameters.get("run_pars", {}).get("tail_probability")):
        _rare_heights(ax, growth, min(lowest, 0.1))
    else:
        for style, (of, label) in enumerate(_height_labels(growth).items(), 1):
            own = np.unique(growth.first[of][np.isfinite(growth.first[of])])
            with warnings.catch_warnings(action="ignore"):
                shares = growth.cdf(own, of) if own.size else own
            ax.step(own, shares, where="post", label=label, **line(style))
        ax.set(ylabel="share of the parcels in which rain has begun", ylim=(0.0, 1.0))
    ax.set(xlabel="height [m]")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right")


def time_series(
    ax: Axes, series: Record, name: str, label: str | None = None, style: int = 0, minutes: bool = False
) -> None:
    """A column of `read.ts`, against time or else the step. A mean has a band of two standard errors."""
    values, quantity = _quantity(series, name)
    if "t" not in series.keys:
        x, across = series.it, "step"
    elif series.unit_of("t") == "1":
        x, across = series.t, "mass [background masses]"
    else:
        x, across = series.t / _clock(minutes)[0], f"$t$ [{_clock(minutes)[1]}]"
    ax.plot(x, values, label=_drawable(label), **line(style))
    if _averaged(series):
        _band(ax, x, values, _quantity(series, f"{name}_err")[0], style)
    ax.set(xlabel=across, ylabel=quantity)


def histories(ax: Axes, growth: Growth, count: int = 98, unit: float = MICROMETRES, minutes: bool = False) -> None:
    """The largest droplet's radius against time, with jumps in red and the mean time to each radius."""
    stored, (seconds, symbol) = growth.histories, _clock(minutes)
    chosen = [history._replace(t=history.t / seconds) for history in stored[:count]]
    curves = [np.column_stack((np.repeat(h.t, 2)[1:], unit * np.repeat(h.radius, 2)[:-1])) for h in chosen]
    ax.add_collection(LineCollection(curves, colors="0.7", linewidths=0.5, label=f"{len(chosen)} realizations"))
    jumps = [
        [(h.t[n], unit * h.radius[n - 1]), (h.t[n], unit * h.radius[n])] for h in chosen for n in np.flatnonzero(h.jump)
    ]
    if jumps:
        ax.add_collection(LineCollection(jumps, colors="#c00000", linewidths=1.3, label="jumps"))
    radii, times = growth.mean_history()
    done = int(np.isfinite(growth.first["T"][: len(stored)]).sum())
    ax.plot(
        times / seconds,
        unit * radii,
        color="k",
        lw=2.2,
        label=f"mean of {done or len(stored):,}" + " that finished" * (0 < done < len(stored)),
    )
    ax.autoscale()
    ax.set(
        xlabel=f"$t$ [{symbol}]", ylabel="$r$ [µm]" if unit == MICROMETRES else "$r$ [unit of runit]", xlim=(0.0, None)
    )
    ax.legend(loc="lower right")


def kernel(ax: Axes, measured: Kernel, name: str = "K", count: int = 6) -> None:
    """`K`, `g` or `w_r` against the radius of one droplet, for some radii of the other."""
    values, errors, radii = getattr(measured, name), getattr(measured, f"{name}_err"), MICROMETRES * measured.radius
    for style, row in enumerate(np.unique(np.linspace(0, radii.size - 1, count).round().astype(int))):
        shown = np.where(values[row] > 0.0, values[row], np.nan)
        ax.errorbar(radii, shown, errors[row], label=f"$r_1$ = {radii[row]:.3g} µm", **points(style, joined=True))
    label = {"K": "$K$ [m$^3$ s$^{-1}$]", "g": "$g(R)$", "w_r": r"$\langle|w_r|\rangle$ [m s$^{-1}$]"}[name]
    ax.set(xlabel="$r_2$ [µm]", ylabel=label, yscale="log" if name != "g" and (values > 0.0).any() else "linear")
    ax.legend(fontsize="small")


def size_spectrum(ax: Axes, sizes: Record, count: int = 6, by_number: bool = False, minutes: bool = False) -> None:
    """`by_number` turns each bin's water into droplets of its middle radius, which shows the haze too."""
    scale = 1e-6 / droplet_mass(sizes.radius, 1e3) if by_number else 1e3
    exact, (seconds, symbol) = vars(sizes).get("exact"), _clock(minutes)
    for style, row in enumerate(np.unique(np.linspace(0, sizes.t.size - 1, count).round().astype(int))):
        colour: dict[str, Any] = {"color": COLOURS[style % 8], "lw": 0.9}
        ax.stairs(
            scale * sizes.dwater_dlnr[row],
            MICROMETRES * sizes.edges,
            label=f"$t$ = {sizes.t[row] / seconds:.4g} {symbol}",
            **(line(style) if exact is None else line(0) | colour),
        )
        if _averaged(sizes):
            errors = scale * sizes.dwater_dlnr_err[row]
            _stair_band(ax, MICROMETRES * sizes.edges, scale * sizes.dwater_dlnr[row], errors, style)
        if exact is not None and sizes.exact_applies[row]:
            ax.plot(MICROMETRES * sizes.radius, scale * exact[row], **line(1) | colour)
    if exact is not None and sizes.exact_applies.any():
        until = sizes.t[sizes.exact_applies].max() / seconds
        label = "exact" if sizes.exact_applies.all() else f"exact; it holds to {until:.4g} {symbol}"
        ax.plot([], [], "--", color="0.4", label=label)
    filled = np.flatnonzero(sizes.water.any(axis=0))
    ax.set(xscale="log", xlabel="$r$ [µm]", ylabel=r"water per $\ln r$ [g m$^{-3}$]")
    if by_number and filled.size:
        peak = (scale * sizes.dwater_dlnr).max()
        ax.set(yscale="log", ylim=(1e-7 * peak, 3.0 * peak), ylabel=r"droplets per $\ln r$ [cm$^{-3}$]")
    if filled.size:
        ax.set_xlim(MICROMETRES * sizes.edges[filled[0]] / 1.2, MICROMETRES * sizes.edges[filled[-1] + 1] * 1.2)
    ax.legend(title=_averaged(sizes) or None)


def spectra_by_height(ax: Axes, sizes: Record, time: float, count: int = 4) -> None:
    """A shaft's water against radius, at the row nearest to `time`, in some layers that ever hold cloud or rain."""
    row, is_drop = np.abs(sizes.t - time).argmin(), sizes.radius > 1e-6
    spectra, edges = 1e3 * sizes.dwater_dlnr_by_height[row], MICROMETRES * sizes.edges
    peak = 1e3 * np.nanmax(sizes.dwater_dlnr_by_height)
    wet = np.flatnonzero((1e3 * sizes.dwater_dlnr_by_height[..., is_drop] > 1e-2 * peak).any(axis=(0, 2)))[::-1]
    for style, layer in enumerate(wet[np.linspace(0, wet.size - 1, min(count, wet.size)).round().astype(int)]):
        label = f"{sizes.z_edges[layer]:.4g} to {sizes.z_edges[layer + 1]:.4g} m"
        ax.stairs(spectra[layer], edges, label=label, **line(style))
        if _averaged(sizes):
            _stair_band(ax, edges, spectra[layer], 1e3 * sizes.dwater_dlnr_by_height_err[row, layer], style)
    ax.set(xscale="log", xlabel="$r$ [µm]", ylabel=r"water per $\ln r$ [g m$^{-3}$]")
    ax.set_title(", ".join(filter(None, (f"$t$ = {sizes.t[row] / 60.0:.3g} min", _averaged(sizes)))), fontsize="medium")
    if wet.size:
        largest = edges[np.flatnonzero((sizes.water_by_height > 0.0).any(axis=(0, 1)))[-1] + 1]
        ax.set(yscale="log", ylim=(1e-4 * peak, 3.0 * peak), xlim=(max(1.0, edges[0]), 1.2 * largest))
        ax.legend(fontsize="small", loc="upper left")


def supersaturation(ax: Axes, air: Record) -> None:
    """Of a parcel against its height, from a little below saturation."""
    per_cent, peak = 100.0 * air.supersaturation, air.supersaturation.argmax()
    ax.plot(per_cent, air.z, label=f"highest row: {per_cent[peak]:.3g} % at {air.z[peak]:.3g} m", **line(0))
    if _averaged(air):
        width = 200.0 * air.supersaturation_err
        ax.fill_betweenx(air.z, per_cent - width, per_cent + width, color=COLOURS[0], alpha=0.22, lw=0.0)
    ax.axvline(0.0, color="0.6", lw=0.6)
    ax.set(xlabel="supersaturation [%]", ylabel="height [m]")
    if 0.0 < per_cent[peak] < -per_cent.min():
        ax.set_xlim(-per_cent[peak], 1.2 * per_cent[peak])
    ax.legend(title=_averaged(air) or None)


def time_height(ax: Axes, air: Record, name: str) -> None:
    """A shaft's `cloud` or `rain` water, `supersaturation` or `droplets`. Its cells rise with the air."""
    scale, label = {"supersaturation": (100.0, "supersaturation [%]"), "droplets": (1e-6, "droplets [cm$^{-3}$]")}.get(
        name, (1e3, f"{name} water [g/kg]")
    )
    minutes = np.broadcast_to(air.t[:, None] / 60.0, air.z.shape)
    image = ax.pcolormesh(
        minutes, air.z / 1e3, scale * air[name], shading="gouraud", cmap="Blues", vmin=0.0, rasterized=True
    )
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel="$t$ [min]", ylabel="height [km]", ylim=(0.0, air.z[0, -1] / 1e3))


def surface_rain(ax: Axes, air: Record, label: str | None = None, style: int = 0) -> None:
    """Its rate, over about a fiftieth of the run at a time. Of an ensemble, the mean so far instead, with its band."""
    if _averaged(air):
        total = f"{air.precipitation[-1]:.3g} ± {air.precipitation_err[-1]:.2g} mm, {_averaged(air)}"
        ax.plot(air.t / 60.0, air.precipitation, label=_drawable(label) or total, **line(style))
        _band(ax, air.t / 60.0, air.precipitation, air.precipitation_err, style)
        ax.set(xlabel="$t$ [min]", ylabel="rain at the ground so far [mm]")
        ax.set_ylim(top=1.15 * ax.get_ylim()[1])  # Room for the legend.
        ax.legend(loc="upper left")
        return
    rows = np.unique(np.linspace(0, air.t.size - 1, 51).round().astype(int))
    rate = 3600.0 * np.diff(air.precipitation[rows]) / np.diff(air.t[rows])
    label = _drawable(label) or f"{air.precipitation[-1]:.3g} mm by {air.t[-1] / 60.0:.3g} min, in one run"
    ax.stairs(rate, air.t[rows] / 60.0, label=label, **line(style))
    ax.set(xlabel="$t$ [min]", ylabel="rain at the ground [mm/h]")
    ax.margins(y=0.2)  # Room for the legend.
    ax.legend(loc="upper center")


def energy_spectrum(ax: Axes, spectra: Record, count: int = 5) -> None:
    stirred = np.flatnonzero(spectra.E[:, 1:].any(axis=1))
    for style, row in enumerate(
        stirred[np.unique(np.linspace(0, stirred.size - 1, min(count, stirred.size)).astype(int))]
    ):
        ax.loglog(
            spectra.k[1:],
            np.where(spectra.E[row, 1:] > 0, spectra.E[row, 1:], np.nan),
            label=f"$t$ = {spectra.t[row]:.4g} s",
            **line(style),
        )
    ax.set(xlabel="$k$ [m$^{-1}$]", ylabel="$E(k)$ [m$^3$ s$^{-2}$]")
    if stirred.size:
        ax.set_ylim(1e-10 * spectra.E.max(), 3.0 * spectra.E.max())
        ax.legend()


def stalked(ax: Axes, records: Record, name: str, count: int = 20, minutes: bool = False) -> None:
    (values, label), (seconds, symbol) = _quantity(records, name), _clock(minutes)
    ax.plot(records.t / seconds, values[1:count].T, color="0.6", lw=0.6)
    ax.plot(records.t / seconds, values[0], label="ID 1", **line(0))
    ax.set(xlabel=f"$t$ [{symbol}]", ylabel=label.replace("ap ", "$r$ "))
    ax.legend()


def slice_with_droplets(ax: Axes, grid: Record, fields: Record | None, droplets: Record | None, name: str = "") -> None:
    """The middle plane: a variable, or else the speed, and the superdroplets in its cells, sized by radius.

    `grid` and `fields` are read without ghosts. The plane is x-z unless the grid is flat in another direction.
    """
    sizes = {axis: grid[axis].size for axis in "yzx"}
    normal = min(sizes, key=lambda axis: sizes[axis] > 1)
    across, up = (axis for axis in "xyz" if axis != normal)
    middle, title = sizes[normal] // 2, ""
    if fields is not None:
        values = fields[name] if name else np.linalg.norm(fields.uu, axis=0)
        edges = [np.append(grid[a] - grid[f"d{a}"] / 2, grid[a][-1] + grid[f"d{a}"] / 2) for a in (across, up)]
        image = ax.pcolormesh(
            *edges, values.take(middle, axis="zyx".index(normal)), cmap="viridis", vmin=None if name else 0.0
        )
        ax.figure.colorbar(image, ax=ax, label=name or "$|u|$ [m/s]")
        title = f"$t$ = {fields.t:.4g} s"
    if droplets is not None and droplets.ap.size:
        inside = np.flatnonzero(np.abs(droplets[f"{normal}p"] - grid[normal][middle]) <= grid[f"d{normal}"] / 2)[:4000]
        area = np.clip(5.0 * (droplets.ap[inside] / np.median(droplets.ap)) ** 2, 0.5, 150.0)
        ax.scatter(
            droplets[f"{across}p"][inside], droplets[f"{up}p"][inside], area, "white", edgecolors="k", linewidths=0.4
        )
        title = f"$t$ = {droplets.t:.4g} s, {inside.size} superdroplets"
    ax.set(xlabel=f"${across}$ [m]", ylabel=f"${up}$ [m]")
    ax.set_title(f"${normal}$ = {grid[normal][middle]:.3g} m, {title}", fontsize="small")
    ax.locator_params(nbins=5)
    if sizes[across] > 1 and sizes[up] > 1 and 0.2 < grid[f"L{across}"] / grid[f"L{up}"] < 5.0:
        ax.set_aspect("equal")

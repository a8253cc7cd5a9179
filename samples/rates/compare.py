"""Run this cloud at other water contents and droplet numbers, and draw its rates beside the bulk schemes."""

import math
from pathlib import Path

import numpy as np

from mizzle.theory import bulk
from mizzle_post import figures, plot, read, scan
from mizzle_post.read import Record

HERE = Path(__file__).parent
WATER, NUMBER = 1.0, 100.0  # In g/m^3 and 1/cm^3: each is held while the other varies.
WATERS, NUMBERS = (0.5, 0.7, 1.0, 1.4, 2.0), (50.0, 70.0, 100.0, 200.0, 400.0)
RAIN_RADIUS = bulk.SEIFERT_BEHENG_RADIUS
FIRST_SHARE, LAST_SHARE = 0.01, 0.1  # The rates are means over the time in which rain has this share of the water.
COLUMNS = ["t", "lwc", "rwc", "cloud_number", "autoconversion", "accretion"]

Cloud = tuple[float, float]  # Its water and its number.
Rates = dict[str, dict[str, float]]  # By process and by scheme.


def parameters(water: float, number: float) -> dict[str, object]:
    mean_mass = 1e-3 * water / (1e6 * number)
    return {
        "water_content": 1e-3 * water,
        "a0_initdist": (mean_mass / (4.0 / 3.0 * math.pi * 1e3)) ** (1.0 / 3.0),
        "dt_output": 20.0 / water * (1e-11 / mean_mass),  # Some forty rows.
    }


def mean_rates(series: Record, air_density: float) -> Rates:
    """The schemes are given the run's own cloud and rain, midway between its rows."""
    cloud, rain, number = (
        0.5 * (values[1:] + values[:-1]) for values in (series.lwc - series.rwc, series.rwc, series.cloud_number)
    )
    rates = {
        "autoconversion": {
            "measured": series.autoconversion[1:],
            "Seifert and Beheng": bulk.seifert_beheng_autoconversion(cloud, number, rain),
            "Khairoutdinov and Kogan": bulk.khairoutdinov_kogan_autoconversion(cloud, number, air_density),
            "Kessler": bulk.kessler_autoconversion(cloud, air_density),
        },
        "accretion": {
            "measured": series.accretion[1:],
            "Seifert and Beheng": bulk.seifert_beheng_accretion(cloud, rain),
            "Khairoutdinov and Kogan": bulk.khairoutdinov_kogan_accretion(cloud, rain, air_density),
            "Kessler": bulk.kessler_accretion(cloud, rain, air_density),
        },
    }
    seconds = np.diff(series.t) * (rain >= FIRST_SHARE * (cloud + rain))
    return {
        process: {name: float(np.average(values, weights=seconds)) for name, values in own.items()}
        for process, own in rates.items()
    }


def draw(rates: dict[Cloud, Rates]) -> Path:
    figure = figures.new_figure(2, 2, height=3.4)
    series = (
        (WATERS, [(water, NUMBER) for water in WATERS], f"water content [g/m$^3$], at {NUMBER:g} droplets/cm$^3$"),
        (NUMBERS, [(WATER, number) for number in NUMBERS], f"droplets [1/cm$^3$], at {WATER:g} g/m$^3$"),
    )
    panels = [(process, *own) for process in ("autoconversion", "accretion") for own in series]
    for ax, (process, x, clouds, label) in zip(figure.axes, panels, strict=True):
        for style, name in enumerate(rates[clouds[0]][process]):
            values = np.ma.masked_equal([rates[cloud][process][name] for cloud in clouds], 0.0)
            ax.errorbar(x, values, label=name, **(plot.line(style) if style else plot.points(0)))
        ax.set(xscale="log", yscale="log", xlabel=label, ylabel=f"{process} [kg/(m$^3$ s)]")
        ax.set_xticks(x, [f"{value:g}" for value in x])
        ax.set_xticks([], minor=True)
    for first in (0, 2):
        figure.axes[first + 1].sharey(figure.axes[first])
        figure.axes[first].autoscale()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    shares = f"{100 * FIRST_SHARE:g} to {100 * LAST_SHARE:g} %"
    figure.suptitle(f"Mean rates while rain, from {1e6 * RAIN_RADIUS:g} µm on, holds {shares} of the water")
    (HERE / "figures").mkdir(exist_ok=True)
    figures.save(figure, path := HERE / "figures/rates.png")
    return path


def main() -> None:
    clouds = sorted({*((water, NUMBER) for water in WATERS), *((WATER, number) for number in NUMBERS)})
    variants = {f"{water:g} g/m^3, {number:g} /cm^3": parameters(water, number) for water, number in clouds}
    stop = {"lstop_at_t10": True, "t10_fraction": LAST_SHARE, "t10_radius": RAIN_RADIUS, "tmax": 1e6}
    runs = scan(HERE, HERE / "scans/rates", variants, rain_radius=RAIN_RADIUS, diagnostics=COLUMNS, **stop)
    rates = {}
    for cloud, (label, run) in zip(clouds, runs.items(), strict=True):
        rates[cloud] = mean_rates(read.ts(run), read.param(run).rho0)
        measured = (f"{process} {own['measured']:.2e}" for process, own in rates[cloud].items())
        print(f"{label:<22}", *measured, sep="  ")
    print(draw(rates))


if __name__ == "__main__":
    main()

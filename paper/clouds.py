"""`make clouds`: the paper's question asked of a real cloud. It rewrites the tables and the figure of doc/clouds.md."""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.ensemble.cautions import UnfinishedWarning
from mizzle_post import Run, figures, plot
from mizzle_post.growth import Growth
from paper.workshop import markdown, measured, with_tables

DOC = Path(__file__).parents[1] / "doc"
DROPLETS, MULTIPLICITIES = 10**6, (1, 10, 100, 1000, 10_000)
# The cloud of Dziekan and Pawlowska (2017).
MARINE: dict[str, Any] = {
    "a0_initdist": 9.3e-6,
    "concentration": 297e6,
    "ap_cut_high": 20e-6,
    "collision_efficiency": "hall-bott",
}


def grow(sample: str = "cloud", **changes: Any) -> Growth:
    with tempfile.TemporaryDirectory() as folder:
        return Run.copy(sample, Path(folder, "run"), nhistory=0, lwrite_ic=False, it1=10**6, **changes).run().growth()


def summarise(growth: Growth, of: str) -> list[tuple[float, float]]:
    """The mean, the width and the earliest hundredth, with their errors."""
    moments = [(getattr(growth, f"{name}_{of}"), getattr(growth, f"{name}_{of}_err")) for name in ("mean", "sigma")]
    return [*moments, (growth.quantile(0.01, of), growth.quantile_err(0.01, of))]


def study(scale: float) -> tuple[dict[str, str], Any]:
    figure, tables, droplets = figures.new_figure(3, height=3.4), {}, max(10**5, int(DROPLETS * scale))
    counts = {xi: max(20, int(scale * min(20_000, 1000 * xi**0.5))) for xi in MULTIPLICITIES}
    runs = {xi: grow(npar=droplets // xi, xi0=float(xi), nreal=count) for xi, count in counts.items()}
    for ax, of in zip(figure.axes, ("t10", "T"), strict=False):
        found = {xi: summarise(growth, of) for xi, growth in runs.items()}
        rows = [
            [f"{xi:,}", f"{droplets // xi:,}", *(measured(*own) for own in found[xi]), runs[xi].unfinished(of) or "all"]
            for xi in runs
        ]
        tables[of] = markdown(["ξ", "Superdroplets", "Mean [s]", "Width σ [s]", "1 % by [s]", "Finished"], rows)
        for style, (label, column) in enumerate(
            zip(("mean", "width", "1 % by"), np.swapaxes([*found.values()], 0, 1), strict=True)
        ):
            ax.errorbar(list(runs), *column.T, label=label, **plot.points(style, joined=True))
        ax.set(xscale="log", yscale="log", xlabel="multiplicity ξ", ylabel=f"{of} [s]")
        ax.legend()
    sizes = [10**power for power in range(4, 8 if scale >= 1.0 else 6)]
    goal = {"reference_radius": 40e-6, "lstop_at_t10": None, "tmax": 1e5}
    firsts = [grow("cloud", **MARINE | goal, npar=n, nreal=max(20, int(scale * min(2000, 6e8 / n)))) for n in sizes]
    found_by_size = [summarise(growth, "T")[:2] for growth in firsts]
    rows = [
        [f"{n:,}", f"{n / 297e3:.3g}", *(measured(*one) for one in own)]
        for n, own in zip(sizes, found_by_size, strict=True)
    ]
    tables["first"] = markdown(["Droplets", "Litres", "Mean [s]", "Width σ [s]"], rows)
    figure.axes[2].errorbar(sizes, *np.transpose([own[0] for own in found_by_size]), **plot.points(0, joined=True))
    figure.axes[2].set(xscale="log", xlabel="droplets in the cell", ylabel="first 40 µm drop [s]", ylim=(0.0, None))
    return tables, figure


def tail() -> Any:
    """For the README and doc/onset.md."""
    ax = (figure := figures.new_figure()).axes[0]
    plot.heights(ax, grow("parcel_tail"))
    ax.set(title="A litre of clean air, rising at 1 m/s")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every number of realizations")
    warnings.simplefilter("ignore", UnfinishedWarning)  # The tables show the unfinished shares.
    tables, figure = study(parser.parse_args().scale)
    (DOC / "clouds.md").write_text(with_tables((DOC / "clouds.md").read_text(), tables))
    figure.savefig(DOC / "figures/clouds.png", dpi=110)
    tail().savefig(DOC / "figures/parcel_tail.png", dpi=130)

"""Approach IV: the superdroplet column."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from mizzle_post import GrowthTime, Run, plot, read
from mizzle_post.figures import new_figure
from mizzle_post.growth import Growth
from paper.lucky_model import exact_of
from paper.workshop import Workshop, compare, moment

MANY, FEW = 1e5, 1e4
PRINTED_REMOVAL = ("5 %", "5 %", "0.5 %", "50 %", "50 %")


def outcomes(shop: Workshop) -> None:
    """The three outcomes, each from a run of two superdroplets to their first collision."""
    figure = new_figure(3, height=3.0)
    for ax, label, (xi_i, xi_j) in zip(figure.axes, "abc", ((10, 6), (6, 10), (8, 8)), strict=True):
        pair = {
            "npar": 2,
            "nreal": 1,
            "nzgrid": 1,
            "xi_luck": xi_i,
            "xi0": xi_j,
            "ap1": 10e-6 * 10 ** (1 / 3),
            "ap0": 10e-6 * 2 ** (1 / 3),
        }
        run = Run.copy(
            "column", shop.folder / "runs" / f"outcome_{label}", tmax=1e9, dsnap=0.0, reference_radius=22e-6, **pair
        ).run()
        volume = np.prod([read.grid(run)[f"d{axis}"] for axis in "xyz"])
        for height, state in ((1.0, read.pvar(run, 0)), (0.0, read.pvar(run))):
            for x, name, radius, density in zip((0.0, 1.5), "ij", state.ap, state.npswarm, strict=True):
                ax.add_patch(Circle((x, height), radius * 1.3e4, facecolor="0.85", edgecolor="k"))
                ax.text(
                    x + 0.35,
                    height,
                    f"$\\xi_{name}$ = {density * volume:.3g}\n$M_{name}$ = {(radius / 10e-6) ** 3:.3g}",
                    va="center",
                )
        ax.annotate("", (-0.5, 0.0), (-0.5, 1.0), arrowprops={"arrowstyle": "->"})
        ax.text(-0.65, 0.5, "$t$")
        ax.set(xlim=(-0.8, 2.6), ylim=(-0.4, 1.4), aspect="equal", title=f"({label})")
        ax.set_axis_off()
    shop.save(figure, "fig01_outcomes")


def _finish(ax: Axes, benchmark: GrowthTime, title: str = "") -> None:
    plot.exact_distribution(ax, benchmark, "approach I, exact")
    ax.set_title(title)
    ax.legend(loc="lower center", fontsize="small")


def _row(label: str, growth: Growth) -> list[str]:
    theory = [f"{growth.exact.mean:.5g}", f"{growth.exact.moments.sigma_X:.4f}"] if growth.exact else ["", ""]
    theory = theory if growth.exact_undepleted else ["", ""]  # None where the lucky superdroplet splits.
    count = f"{growth.n:,}" + f" ({growth.n_unfinished} unfinished)" * bool(growth.n_unfinished)
    return [
        label,
        count,
        moment(growth, "mean_T"),
        theory[0],
        moment(growth, "sigma_X"),
        theory[1],
        f"{growth.jumps.mean():.3g}",
    ]


def _densities(shop: Workshop, benchmark: GrowthTime, runs: dict[str, Growth]) -> None:
    densities, lengths = shop.scan("column_density", MANY), shop.scan("column_length", FEW)
    doubled = {"2 n₀, 5 % removed": shop.run("column_density", MANY, np_swarm0=1.5e8, np_swarm0_luck=1.5e7)}
    figure = new_figure(3, height=4.2)
    compare(figure.axes[0], densities, normalised=False)
    figure.axes[0].set(title="(a)", ylim=(None, 30.0))
    figure.axes[0].legend(loc="upper right", fontsize="small")
    compare(figure.axes[1], densities | doubled)
    _finish(figure.axes[1], benchmark, "(b)")
    compare(figure.axes[2], lengths)
    _finish(figure.axes[2], benchmark, "(c) 100 n₀")
    shop.save(figure, "fig08_density_and_length")
    runs |= densities | doubled | {f"100 n₀, {label}": growth for label, growth in lengths.items()}
    rows = []
    for (label, growth), printed in zip(densities.items(), PRINTED_REMOVAL, strict=True):
        numbers, volume = growth.parameters["particles_number_init_pars"], 0.002**2 * 0.214 / 64
        back, luck = numbers["np_swarm0"], numbers["np_swarm0_luck"]
        cells = (back / 7.5e7, luck / 7.5e7, back * 255 / 64 / 3e8, back * volume, luck * volume)
        rows.append(
            [
                label.partition(",")[0],
                *(f"{value:.3g}" for value in cells),
                printed,
                f"{100 * 123 * luck / (255 * back):.2g} %",
            ]
        )
    shop.table(
        "Densities",
        ["Run", "n_i/n_i0", "n_luck/n_i0", "n/n₀", "ξ_back", "ξ_luck", "removed, paper", "removed, exact"],
        rows,
    )


def _depletion(shop: Workshop, benchmark: GrowthTime, column: Growth) -> None:
    """Each background superdroplet is one droplet, and there are more and more of them in a longer column."""
    variants = {
        str(n): {"npar": n, "nzgrid": n // 4, "xyz1": [0.002, 0.002, 0.214 * n / 256]}
        for n in (132, 152, 192, 384, 768, 2464)
    }
    runs = {int(n): growth for n, growth in shop.scan("column", 0.3 * MANY, variants).items()} | {256: column}
    ax, rates = (figure := new_figure()).axes[0], benchmark.rates[0]
    fractions = np.linspace(0.0, 0.97, 40)
    exact = [GrowthTime(rates * (1.0 - f * np.arange(rates.size) / rates.size)).moments.sigma_X for f in fractions]
    ax.plot(fractions, exact, label="exact, with depletion", **plot.line(0))
    ax.axhline(benchmark.moments.sigma_X, label="approach I", **plot.line(2))
    used = [123 / (n - 1) for n in runs]
    ax.errorbar(
        used,
        [g.sigma_X for g in runs.values()],
        [g.sigma_X_err for g in runs.values()],
        label="approach IV, ξ = 1",
        **plot.points(1),
    )
    ax.annotate(
        "the paper's column", (123 / 255, column.sigma_X), (0.1, 0.24), arrowprops={"arrowstyle": "->", "shrinkB": 6}
    )
    ax.set(xlabel="fraction of the background used up", ylabel=r"$\sigma(X)$", xlim=(0.0, 1.0))
    ax.legend(loc="lower left")
    shop.save(figure, "fig16_depletion")


def _jumps(shop: Workshop, benchmark: GrowthTime, runs: dict[str, Growth]) -> None:
    pairs = shop.scan("column_jumps", MANY)
    plot.histories((figure := new_figure()).axes[0], pairs["ξ_back = 2"])
    shop.save(figure, "fig09_histories_with_jumps")
    compare(ax := (figure := new_figure()).axes[0], pairs)
    _finish(ax, benchmark, "ξ_luck = 2")
    shop.save(figure, "fig11_multiplicity_of_background")
    runs |= {f"128 superdroplets, {label}": growth for label, growth in pairs.items()}


def _convergence(shop: Workshop, benchmark: GrowthTime, runs: dict[str, Growth]) -> None:
    figure = new_figure(2)
    for ax, sample, title in zip(
        figure.axes, ("column", "column_multiplicity"), ("(a) ξ = 1", "(b) 4 per cell"), strict=True
    ):
        scanned = shop.scan(sample, MANY)
        compare(ax, scanned)
        _finish(ax, benchmark, title)
        runs |= scanned
    shop.save(figure, "fig14_convergence")


def columns(shop: Workshop, benchmark: GrowthTime) -> None:
    column = shop.run("column", 2 * MANY)
    runs = {"the paper's column": column}
    plot.histories((figure := new_figure()).axes[0], column)
    shop.save(figure, "fig06_histories")
    plot.distribution(ax := (figure := new_figure()).axes[0], column, f"approach IV, {column.n:,} realizations")
    plot.exact_distribution(ax, exact_of(column), "exact, with depletion", style=1)
    _finish(ax, benchmark)
    shop.save(figure, "fig07_column")
    _densities(shop, benchmark, runs)
    _jumps(shop, benchmark, runs)
    _convergence(shop, benchmark, runs)
    _depletion(shop, benchmark, column)
    runs["3-D box, 64 ± 8 in a column"] = box = shop.run("column_box", MANY / 1024)
    plot.distribution(ax := (figure := new_figure()).axes[0], box, "3-D box, each column a realization")
    plot.exact_distribution(ax, mixture_of_columns(box), "exact mix of its column densities", style=1)
    _finish(ax, benchmark)
    shop.save(figure, "fig17_box")
    header = ["Approach IV", "realizations", "⟨T⟩ [s]", "theory", "σ(X)", "theory", "jumps in a history"]
    rows = [_row(label, growth) for label, growth in runs.items()]
    rows[-1][3], rows[-1][5] = f"{mixture_of_columns(box).mean:.5g}", f"{mixture_of_columns(box).moments.sigma_X:.4f}"
    shop.table("Columns", header, rows)


def mixture_of_columns(box: Growth) -> GrowthTime:
    assert box.exact_undepleted
    others, shares = np.unique(box.superdroplets - 1, return_counts=True)
    rates, mean = box.exact_undepleted.rates[0], np.mean(box.superdroplets - 1)
    used = 1.0 - exact_of(box).rates[0] / rates
    return GrowthTime(rates * (others[:, None] / mean - used), shares)

"""The lucky droplet model: approaches I to III."""

import numpy as np

from mizzle_post import GrowthTime, plot
from mizzle_post.figures import new_figure
from mizzle_post.growth import Growth
from paper.workshop import Workshop, compare, measured, moment

MOMENTS = {"mean_X": "⟨X⟩", "sigma_X": "σ(X)", "skew_X": "skew X", "kurt_X": "kurt X"}
# As printed in Li et al. (2022). The first number is T_MFT over that of the full rates.
PRINTED_MOMENTS = {
    "rB = r": "0.67 -0.020 0.21 0.22 0.08",
    "rA = rB = r": "1.49 -0.033 0.25 0.25 0.05",
    "full": "1.00 -0.040 0.28 0.34 0.10",
    "r* = 40 µm": "0.99 -0.041 0.28 0.33 0.09",
    "r* = 30 µm": "0.93 -0.046 0.30 0.28 0.05",
    "r* = 20 µm": "0.79 -0.063 0.35 0.18 -0.04",
    "r* = 10 µm": "0.34 -0.111 0.47 0.16 -0.17",
}
PRINTED_APPROACHES = {
    "I": "-0.040 0.279 0.34 0.10",
    "II": "-0.039 0.275 0.35 0.11",
    "III": "-0.040 0.279 0.34 0.11",
}
PRINTED_MIXES = {
    "(0)": "0 0 782 1969 2117 2117 0.37 0.44",
    "(i)": "0.08 0.10 795 1790 1923 2126 0.37 0.42",
    "(ii)": "0.14 0.20 767 1641 1758 2155 0.36 0.40",
    "(iii)": "0.20 0.30 631 1515 1628 2203 0.29 0.36",
}


def exact_of(growth: Growth) -> GrowthTime:
    assert isinstance(growth.exact, GrowthTime)
    return growth.exact


def _three_rows(label: str, printed: str, exact: list[str], ours: list[str]) -> list[list[str]]:
    return [[label, "paper", *printed.split()], ["", "exact", *exact], ["", "ours", *ours]]


def _exact_moments(growth: Growth) -> list[str]:
    return [f"{getattr(exact_of(growth).moments, name):.5f}" for name in MOMENTS]


def _correction_factors(shop: Workshop) -> None:
    ax = (figure := new_figure()).axes[0]
    r = np.geomspace(10.5, 70.0, 200)
    area, speed = r**2 / (r + 10.0) ** 2, r**2 / (r**2 - 100.0)
    for style, (label, factor) in enumerate(
        (("product", area * speed), (r"$r^2/r_A^2$", area), (r"$r^2/r_B^2$", speed))
    ):
        ax.loglog(r, factor, label=label, **plot.line(style))
    ax.plot(10.0 * np.cbrt(np.arange(2, 126)), np.full(124, 0.2), "|", color="0.4", label="$r_k$, to 50 µm")
    ax.set(xlabel="$r$ [µm]", ylabel="correction factor", ylim=(0.15, 6.0))
    plot.plain_log_ticks(ax.xaxis, (1, 2, 3, 4, 5, 7))
    plot.plain_log_ticks(ax.yaxis, (1, 2, 5))
    ax.legend()
    shop.save(figure, "fig02_correction_factors")


def rate_variants(shop: Workshop) -> Growth:
    """Returns the benchmark, with the full rates."""
    _correction_factors(shop)
    runs = shop.scan("lucky_I", 1e10 if shop.full else 2e7)
    full, forms = runs["full"], ("full", "rA = rB = r", "rB = r")
    ax = (figure := new_figure()).axes[0]
    for style, label in enumerate(forms):
        waits = 1.0 / exact_of(runs[label]).rates[0]
        ax.semilogx(2 + np.arange(waits.size), np.cumsum(waits), label=label, **plot.line(style))
    ax.set(xlabel="$k$", ylabel=r"$T_k^{\rm MFT}$ [s]", ylim=(0.0, None))
    plot.plain_log_ticks(ax.xaxis, (1, 2, 5))
    ax.legend()
    shop.save(figure, "fig03_mean_field_times")
    for name, labels in (("fig04_rate_variants", forms), ("fig05_efficiencies", list(runs)[2:])):
        compare(ax := (figure := new_figure()).axes[0], {label: runs[label] for label in labels}, with_exact=True)
        ax.legend(loc="lower center")
        shop.save(figure, name)
    rows = []
    for label, growth in runs.items():
        unit = exact_of(full).mean
        exact = [f"{exact_of(growth).mean / unit:.5f}", *_exact_moments(growth)]
        ours = [measured(growth.mean_T / unit, growth.mean_T_err / unit), *(moment(growth, name) for name in MOMENTS)]
        rows += _three_rows(label, PRINTED_MOMENTS[label], exact, ours)
    shop.table("Moments", [f"Rates ({full.n:.0e} realizations)", "", "⟨T⟩ ratio", *MOMENTS.values()], rows)
    return full


def approaches(shop: Workshop, benchmark: Growth) -> None:
    runs = {
        "I": benchmark,
        "II": shop.run("lucky_II", 2e6),
        "III": shop.run("lucky_III", 1e7, nlucky=1, epsilon_luck=0.0),
    }
    compare(ax := (figure := new_figure()).axes[0], {f"approach {label}": growth for label, growth in runs.items()})
    plot.exact_distribution(ax, exact_of(benchmark))
    ax.legend(loc="lower center")
    shop.save(figure, "fig13_approaches")
    rows = []
    for label, growth in runs.items():
        ours = [moment(growth, name) for name in MOMENTS]
        rows += _three_rows(f"{label} ({growth.n:.0e})", PRINTED_APPROACHES[label], _exact_moments(growth), ours)
    shop.table("Approaches", ["Approach", "", *MOMENTS.values()], rows)


def jumps(shop: Workshop) -> None:
    runs = shop.scan("lucky_III", 1e6)
    compare(ax := (figure := new_figure()).axes[0], runs)
    plot.exact_distribution(ax, exact := exact_of(runs["ε = 0"]), "exact, ε = 0")
    ax.legend(loc="lower center")
    shop.save(figure, "fig10_epsilon")
    figure = new_figure(3, height=3.8)
    for ax, label in zip(figure.axes, list(runs)[1:], strict=True):
        plot.histories(ax, runs[label], 30)
        times = np.append(0.0, np.cumsum(1.0 / exact.rates[0]))
        ax.plot(times, 10.0 * np.cbrt(2 + np.arange(times.size)), label="mean-field theory", **plot.line(1))
        ax.set(title=label, xlim=(0.0, 1400.0), ylim=(10.0, 55.0))
        ax.legend(loc="lower right", fontsize="small")
    shop.save(figure, "fig12_jump_histories")
    rows = (
        [
            label,
            moment(g, "mean_T"),
            f"{g.mean_T / exact.mean:.3f}",
            moment(g, "sigma_X"),
            f"{0 if g.jumps is None else g.jumps.mean():.2f}",
        ]
        for label, g in runs.items()
    )
    shop.table("Jumps", ["Approach III", "⟨T⟩ [s]", "over T_MFT", "σ(X)", "jumps in a history"], rows)


def _where_density_is(level: float, x: np.ndarray, density: np.ndarray) -> float:
    """The T/<T> on the rising flank at which P(T/<T>) equals `level`."""
    rising = (density > 0.0) & (np.arange(x.size) <= np.argmax(density))
    return float(np.interp(np.log(level), np.log(density[rising]), x[rising]))


def _mix_rows(growth: Growth, mean_field: Growth) -> tuple[list[str], list[str]]:
    exact, densities = exact_of(growth), np.array(growth.parameters["special_run_pars"]["n_back"])
    spread = [f"{np.std(densities) / densities.mean():.3f}", f"{densities.max() / densities.mean() - 1:.2f}"]
    fastest = (1.0 / exact.rates[-1]).sum()
    # The shortest of n depends on n: take the paper's 30,000, and compare with the median of that minimum.
    groups = (
        growth.T[: growth.n // min(growth.n, 30_000) * min(growth.n, 30_000)]
        .reshape(-1, min(growth.n, 30_000))
        .min(axis=1)
    )
    shortest, error = np.median(groups), 1.25 * groups.std() / np.sqrt(groups.size)
    median = exact.quantile(np.log(2.0) / 30_000)
    densest = growth.T if growth.column is None else growth.T[growth.column == densities.size - 1]
    x, histogram = np.geomspace(0.25, 1.0, 60), growth.pdf(np.geomspace(0.25, 1.0, 41))
    flank = [_where_density_is(0.01, histogram.x, histogram.density + sign * histogram.error) for sign in (0, 1)]
    theory = [f"{median:.0f}", f"{fastest:.1f}", f"{fastest:.1f}", f"{exact.mean:.1f}", f"{median / exact.mean:.3f}"]
    theory.append(f"{_where_density_is(0.01, x, exact.pdf(x * exact.mean) * exact.mean):.3f}")
    ours = [
        measured(shortest, error),
        f"{mean_field.mean_T:.1f}",
        measured(densest.mean(), densest.std() / np.sqrt(densest.size)),
        moment(growth, "mean_T"),
    ]
    ours += [measured(shortest / growth.mean_T, error / growth.mean_T), measured(flank[0], abs(flank[0] - flank[1]))]
    return spread + theory, ["", "", *ours]


def mixes(shop: Workshop) -> None:
    figure, rows = new_figure(2), []
    weightings = {"equal": shop.scan("lucky_mix", 6e5)}
    variants = {
        label: {"n_back": g.parameters["special_run_pars"]["n_back"]}
        for label, g in list(weightings["equal"].items())[1:]
    }
    weightings["density"] = {"(0)": weightings["equal"]["(0)"]} | shop.scan(
        "lucky_mix", 6e5, variants, column_weighting="density"
    )
    for ax, (weighting, runs) in zip(figure.axes, weightings.items(), strict=True):
        compare(ax, runs, with_exact=True)
        ax.set_title({"equal": "columns weighted equally", "density": "columns weighted by density"}[weighting])
        ax.legend(loc="lower center")
    shop.save(figure, "fig15_mixes")
    for label, growth in weightings["equal"].items():
        mean_field = shop.run("lucky_I", 1, lMFT=True, n_back=max(growth.parameters["special_run_pars"]["n_back"]))
        rows += _three_rows(label, PRINTED_MIXES[label], *_mix_rows(growth, mean_field))
        if label != "(0)":
            exact, ours = _mix_rows(weightings["density"][label], mean_field)
            rows += [["", "exact, by density", *exact], ["", "ours, by density", *ours]]
    header = [
        "δn_rms/n₀",
        "δn_max/n₀",
        "T_min [s]",
        "T_MFT [s]",
        "⟨T(n_max)⟩ [s]",
        "⟨T⟩ [s]",
        "T_min/⟨T⟩",
        "T(P=0.01)/⟨T⟩",
    ]
    shop.table("Mixes", ["Mix", "", *header], rows)

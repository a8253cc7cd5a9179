"""The closing summary of an ensemble: its moments and distribution, beside theory where there is one."""

import math

import numpy as np

from mizzle.ensemble import estimates, means, onset, review
from mizzle.ensemble.cautions import unfinished_share
from mizzle.ensemble.estimates import Estimate
from mizzle.ensemble.heights import TIME_OF, Heights
from mizzle.ensemble.results import Results, Totals
from mizzle.ensemble.tally import Tally
from mizzle.io import series
from mizzle.theory.nearest import Distribution, NearestTheory

_LABELS = {
    "mean_T": "<T> [s]",
    "mean_X": "<X>",
    "sigma_X": "sigma(X)",
    "skew_X": "skewness of X",
    "kurt_X": "kurtosis of X",
}
_MEANS = {"collisions": "collisions", "jumps": "jumps", "superdroplets_left": "superdroplets left"}
_ONSETS = {"1 drop/litre at [s]": 1e3, "1 drop/m^3 at [s]": 1.0}


def with_error(estimate: Estimate) -> str:
    """The value to two digits of its standard error."""
    value, error = map(float, estimate)
    if not (math.isfinite(value) and 1e-9 * abs(value) < error < math.inf):
        return f"{value:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} +- {error:.{decimals}f}" if decimals < 10 else f"{value:.5e} +- {error:.1e}"


def _line(label: str, ours: str, theory: float | None = None) -> str:
    return f"  {label:<22}{ours:>26}" + (f"{theory:>14.6g}" if theory is not None else "")


def _time_line(label: str, time: Estimate, theory: float | None, heights: Heights | None) -> str:
    """With a parcel's height at that time."""
    line = _line(label, with_error(time), theory)
    return f"{line}   at {with_error(heights.at_time(time))} m" if heights and math.isfinite(time.value) else line


def _onsets(results: Results, exact: Distribution | None, heights: Heights | None) -> list[str]:
    """Those that the sample resolves."""
    if onset.obstacle(results):
        return []
    lines = []
    for label, concentration in _ONSETS.items():
        if math.isfinite((time := onset.time(results, concentration)).value):
            theory = exact.quantile(onset.probability(results, concentration)) if exact else None
            lines.append(_time_line(label, time, theory, heights))
    if lines and (caution := onset.small_box_caution(results)):
        lines.append(f"  Note: {caution}.")
    return ["", "  Onset: when so many drops have reached the reference radius", *lines] if lines else []


def _quantiles(
    tally: Tally, exact: Distribution | None, tail_probability: float | None, heights: Heights | None, name: str = "T"
) -> list[str]:
    levels = review.shown_levels(tally.count, tail_probability)
    if not levels:
        return []
    ours = estimates.quantile(tally, levels)
    theory = exact.quantile(levels) if exact else [None] * len(levels)
    rows = zip(levels, ours.value, ours.error, theory, strict=True)
    lines = [
        _time_line(f"{name} at P={p:g} [s]", Estimate(value, error), known, heights) for p, value, error, known in rows
    ]
    if tail_probability:
        size = estimates.effective_size(tally, below=np.nan_to_num(ours.value[0]))
        lines.append(
            f"  Effective sample size: {estimates.effective_size(tally):,.0f}, and {size:,.0f} below P={levels[0]:g}."
        )
    return lines


def _distribution(tally: Tally, mean: Estimate, sigma: float, exact: Distribution | None) -> list[str]:
    edges = np.exp(sigma * np.linspace(-3.25, 3.25, 14))
    ours = estimates.pdf(tally, edges * mean.value)
    density, error = ours.value * mean.value, ours.error * mean.value
    theory = np.diff(exact.cdf(edges * exact.mean)) / np.diff(edges) if exact else [None] * density.size
    lines = ["", f"  {'T/<T>':<22}{'P(T/<T>)':>26}" + f"{'theory':>14}" * bool(exact)]
    for n, value in enumerate(density):
        bar = "#" * round(16 * value / (density.max() or 1.0))
        lines.append(
            f"{_line(f'{edges[n]:.3f} to {edges[n + 1]:.3f}', with_error(Estimate(value, error[n])), theory[n])}  {bar}"
        )
    return lines


def _last_means(totals: Totals) -> list[str]:
    if not totals.means:
        return []
    table = totals.means[series.PRINTED]
    last = np.flatnonzero(means.is_of_all(table, totals.count))[-1]
    row = dict(zip(table.header.split(), map(Estimate, table.mean[last], table.error()[last]), strict=True))
    lines = ["", f"Means over all realizations at t={row['t'].value:.6g}; read.ts(ensemble=True) has every row"]
    if last + 1 < len(table.count):
        lines.append("  They end here, as the first realization stops before the next row.")
    lines += [_line(name, with_error(own)) for name, own in row.items() if name not in ("it", "t", "dt")]
    return lines + [f"  warning: {words}." for words in [means.caution(totals.means)] if words]


def summary(results: Results, tail_probability: float | None = None) -> str:
    totals, theory = results.totals, NearestTheory(results.theory)
    tally, tail_of = totals.tallies["T"], review.tail_time(results)
    exact = theory.exact if tally.unfinished < tally.count and theory.applies else None
    heights = {time: Heights(results.columns(), name) for name, time in TIME_OF.items() if name in totals.sums}
    whole = None if tally.unfinished else exact  # Moments that leave out the late ones have no theory.
    lines = [
        "",
        f"Growth time T of {tally.count:,} realization{'s' * (tally.count > 1)}; X = ln(T/<T>); standard errors",
    ]
    if unfinished_share(tally):
        lines.append(
            f"  {unfinished_share(tally)}: they did not reach the reference radius, and the moments leave them out."
        )
    if tally.weights_outside()[0] > 1e-9 * tally.count:
        chance = tally.weights_outside()[0] / tally.count  # In a tail, far less than their share of the runs.
        lines.append(
            f"  {tally.instant:,} began at the reference radius, with T = 0, so X has no moments. "
            f"The chance of that is {chance:.2g}."
        )
    if tally.unfinished < tally.count:
        moments, finished = estimates.moments(tally), tally.count - tally.unfinished
        lines.append(f"  {'':<22}{'this run':>26}" + f"{'theory':>14}" * bool(exact))
        for name, label in _LABELS.items():
            if math.isfinite(moments[name].value) and finished >= {"mean_T": 1, "skew_X": 10, "kurt_X": 10}.get(
                name, 2
            ):
                lines.append(_line(label, with_error(moments[name]), getattr(whole.moments, name) if whole else None))
        lines += _quantiles(tally, exact, tail_probability if tail_of == "T" else None, heights.get("T"))
        lines += _onsets(results, exact, heights.get("T"))
        if finished >= 100 and moments["sigma_X"].value > 0.0:
            lines += _distribution(tally, moments["mean_T"], moments["sigma_X"].value, whole)
        if theory.exact:
            opening = "Theory" if exact else "No theory is shown, as the nearest is"
            lines += ["", f"  {opening}: {theory.label}."]
    if "t10" in totals.tallies:
        t10 = estimates.moments(totals.tallies["t10"])
        lines += [_line("<t10> [s]", with_error(t10["mean_T"])), _line("sigma(t10) [s]", with_error(t10["sigma_T"]))]
        depth = tail_probability if tail_of == "t10" else None
        lines += _quantiles(totals.tallies["t10"], None, depth, heights.get("t10"), "t10")
        if share := unfinished_share(totals.tallies["t10"]):
            lines.append(f"  {share}: they did not reach t10, and its moments leave them out.")
    for time, own in heights.items():
        if math.isfinite((mean := own.mean()).value):
            lines.append(_line(f"<height at {time}> [m]", with_error(mean)))
    if not tail_probability and (
        averages := [f"{totals.sums[n] / totals.count:.6g} {label}" for n, label in _MEANS.items() if n in totals.sums]
    ):
        lines.append(f"  On average: {', '.join(averages)}.")
    lines += [f"  Note: {note}." for note in results.notes]
    lines += [f"  warning: {warning}." for warning in review.all_warnings(results)]
    return "\n".join(lines + _last_means(totals))

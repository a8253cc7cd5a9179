"""All the warnings of an ensemble's result. The summary and the readers both take them from here."""

import math
from typing import Any

import numpy as np

from mizzle.ensemble import estimates
from mizzle.ensemble.cautions import step_warnings
from mizzle.ensemble.results import Results
from mizzle.physics.turbulence import FITTED_DISSIPATION, FITTED_REYNOLDS, is_beyond

VARYING_DISSIPATION = "dissipation"  # In an identity whose dissipation_rate is only the strongest of any time.
_LEAST_SHARE = 1e-3  # A smaller share of a result from outside a fit's range is not worth a warning.


def all_warnings(results: Results) -> list[str]:
    totals = results.totals
    if not totals.count:
        return list(results.warnings)
    steps = step_warnings(totals.sums, totals.count)
    return [*results.warnings, *steps, *_small_sample_warnings(results), *_extrapolation_warnings(results)]


def _setting(results: Results, name: str) -> Any:
    """A number or a word of the set-up, from whichever namelist has it. None if it was left at its default."""
    for key, text in results.identity.items():
        if key.endswith(f".{name}"):
            return text.strip("'") if text.startswith("'") else float(text)
    return None


def tail_time(results: Results) -> str:
    """The time, T or t10, whose early tail a tail_probability asks for."""
    stops_at_radius = "particles_coag.lstop_at_reference_radius" in results.identity
    return "t10" if "t10" in results.totals.tallies and not stops_at_radius else "T"


def shown_levels(count: int, tail_probability: float | None) -> list[float]:
    """The probabilities of the summary's quantiles, rising."""
    least = tail_probability or 10.0 / count
    return sorted({p for p in (1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.5, tail_probability or 0.5) if p >= least})


def _levels(results: Results, name: str) -> list[float]:
    tail_probability = _setting(results, "tail_probability") if name == tail_time(results) else None
    return shown_levels(results.totals.count, tail_probability)


def _small_sample_warnings(results: Results) -> list[str]:
    """Weighted realizations may be many, and still be worth few."""
    warnings = []
    for name, tally in results.totals.tallies.items():
        is_asked_for = _setting(results, "tail_probability") and name == tail_time(results)
        if not (is_asked_for or estimates.is_weighted(tally)):
            continue
        unresolved = []
        for level in _levels(results, name):
            time, error = estimates.quantile(tally, level)
            if time == error == 0.0:
                continue  # More than this share clearly begin at their goal.
            if math.isnan(time) and tally.unfinished and estimates.cdf(tally, math.inf).value < level:
                continue  # It lies among the unfinished, which the result reports by itself.
            size = estimates.effective_size(tally, below=np.nan_to_num(time))
            if size < estimates.FEWEST_EFFECTIVE:
                unresolved.append(f"{size:.0f} below P={level:g}")
        if (size := estimates.effective_size(tally)) < estimates.FEWEST_EFFECTIVE:
            unresolved.append(f"{size:.0f} for the moments")
        if unresolved:
            warnings.append(
                f"that is too small a sample of {name}, and does not resolve the tail: its effective size is "
                f"{', '.join(unresolved)}. With fewer than {estimates.FEWEST_EFFECTIVE} a value may be far off, and "
                "weighted realizations give no error bar; run more realizations"
            )
    return warnings


def share_outside_fit(results: Results, name: str = "T", below: float = math.inf) -> float:
    """The share of realizations whose turbulence is beyond a fit's range, among those that arrive by `below`."""
    dissipation, columns = _setting(results, "dissipation_rate"), results.columns()
    if dissipation is None:
        return 0.0
    if is_beyond(_setting(results, "reynolds_lambda") or 0.0, FITTED_REYNOLDS):
        return 1.0
    if VARYING_DISSIPATION in results.identity and is_beyond(dissipation, FITTED_DISSIPATION):
        return math.nan
    return _share_too_strong(columns, dissipation, name, below)


def _share_too_strong(columns: dict[str, Any], mean_dissipation: float, name: str, below: float) -> float:
    if "dissipation" not in columns:
        return float(is_beyond(mean_dissipation, FITTED_DISSIPATION))
    weights = columns.get("weight", np.ones(columns[name].size))
    if below != math.inf:
        weights = np.where(columns[name] <= below, weights, 0.0)
    if not weights.any():
        return math.nan
    return float(weights[is_beyond(columns["dissipation"], FITTED_DISSIPATION)].sum() / weights.sum())


def _extrapolation_warnings(results: Results) -> list[str]:
    """The early tail can come wholly from a dissipation that hardly any realization has, so it is counted apart."""
    dissipation, reynolds = _setting(results, "dissipation_rate"), _setting(results, "reynolds_lambda")
    if dissipation is None:
        return []
    warnings, columns = [], results.columns()
    if reynolds and is_beyond(reynolds, FITTED_REYNOLDS):
        warnings.append(
            f"100 % of the result comes from outside the range of Ayala's fit: Re_lambda is {reynolds:g}, and the fit "
            f"was made up to {FITTED_REYNOLDS:.0f}"
        )
    if VARYING_DISSIPATION in results.identity and is_beyond(dissipation, FITTED_DISSIPATION):
        cause = f"the trajectories' dissipation reaches {dissipation:.3g} W/kg"
        return [*warnings, f"{cause}; while it is above {FITTED_DISSIPATION:g}, the fits are extrapolated"]
    shares = {"all realizations": _share_too_strong(columns, dissipation, "T", math.inf)}
    if "dissipation" in columns:
        for name, tally in results.totals.tallies.items():
            for level in _levels(results, name)[:1]:
                time = estimates.quantile(tally, level).value
                shares[f"those with {name} below P={level:g}"] = _share_too_strong(columns, dissipation, name, time)
    if any(share >= _LEAST_SHARE for share in shares.values()):
        parts = [f"{100 * share:.3g} % of {which}" for which, share in shares.items() if not math.isnan(share)]
        warnings.append(
            f"the dissipation is outside the range of the fits for turbulence, above {FITTED_DISSIPATION:g} "
            f"W/kg, in {', and in '.join(parts)}; that part of the result is extrapolated"
        )
    return warnings

"""When so many drops in a cubic metre have reached the reference radius, whatever the size of the box.

While one drop takes little of the box's water, P(T < t) = 1 - exp(-V c(t)), with V the box's volume and c the
concentration of such drops. So the onset for c is the quantile of T at that probability.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Floats
from mizzle.ensemble import estimates
from mizzle.ensemble.estimates import FEWEST_BEYOND, Estimate
from mizzle.ensemble.results import Results
from mizzle.theory.nearest import text

_LARGEST_SHARE = 0.02  # Of the box's water in one drop. More delays the onset by some per cent.


def obstacle(results: Results) -> str:
    """Why the run has no onset; empty if it has one."""
    box = results.theory.get("box")
    if box is None and ("rates" in results.theory or "collisions" not in results.totals.sums):
        return "T is the growth time of one lucky droplet, which tells nothing of how many such drops a cloud has"
    if box is None:
        return "an earlier release began this ensemble, and did not record its volume; begin anew with start"
    if cause := text(box["other_than_first_drop"]):
        return f"because of {cause}, T is not the time of the first large drop in a volume of cloud"
    return ""


def small_box_caution(results: Results) -> str:
    share = results.theory["box"]["drop_share"]
    if share <= _LARGEST_SHARE:
        return ""
    return (
        f"a drop at the reference radius takes {100 * share:.3g} % of this box's water, so the onset in a large cloud "
        "is earlier; raise npar and the box's volume together"
    )


def probability(results: Results, concentration: ArrayLike) -> Floats:
    """That a box holds a drop of the reference radius, when a cubic metre holds so many."""
    if why_not := obstacle(results):
        raise ValueError(f"this run has no onset: {why_not}")
    concentrations = np.asarray(concentration, float)
    if not ((concentrations > 0.0) & (concentrations < math.inf)).all():
        raise ValueError("a concentration of drops must be positive and finite; it is per cubic metre")
    return (-np.expm1(-concentrations * results.theory["box"]["box_volume"])).clip(1e-300, 1.0 - 1e-16)


def time(results: Results, concentration: ArrayLike) -> Estimate:
    """NaN wherever the sample is too small for an error bar."""
    value, error = estimates.quantile(results.totals.tallies["T"], probability(results, concentration))
    return Estimate(np.where(np.isnan(error), np.nan, value)[()], error)


def advice(results: Results, concentration: float) -> str:
    """What would resolve the onset for this concentration."""
    tally, chance = results.totals.tallies["T"], float(probability(results, concentration))
    drops = concentration * results.theory["box"]["box_volume"]
    if chance > 0.5 and (1.0 - chance) * tally.count < 2 * FEWEST_BEYOND:
        if drops > 1.0:
            return (
                f"this box then holds {drops:.3g} such drops, and T tells only of the first; make it that much smaller"
            )
        return "raise nreal"
    finished, error = estimates.cdf(tally, math.inf)
    is_too_late = finished < chance + 2.0 * np.nan_to_num(error) and chance * tally.count >= FEWEST_BEYOND
    if tally.unfinished == tally.count:
        return "no realization reached the reference radius before the run ended; raise tmax, or set tail_probability"
    if tally.unfinished and is_too_late:
        return "too few realizations reached the reference radius before the run ended; raise tmax"
    level = 10.0 ** math.floor(math.log10(chance))
    if estimates.is_weighted(tally):
        return f"it lies at P={chance:.2g}; set tail_probability={level:g} or lower, and if it is, raise nreal"
    return (
        f"it lies at P={chance:.2g}; set tail_probability={level:g}, or raise nreal to {2 * FEWEST_BEYOND / chance:.2g}"
    )

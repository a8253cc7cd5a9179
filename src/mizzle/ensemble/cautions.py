"""What a result must say about itself: steps that were too long, and realizations that did not finish."""

import math
from collections.abc import Mapping

from mizzle.compiled import Array
from mizzle.ensemble.tally import Tally

# Stored sums are indexed by these: append, and never reorder.
CROSSING, STIFFNESS, INERTIA, CONDENSATION, SUBSTEPS, TIMING = range(6)
EXCESSES = (
    "droplets crossed up to {:,.1f} cells in a step, and so skipped some; shorten dt or cdtp",
    "a step was up to {:.3g} stopping times, too long for Runge-Kutta to follow the gas; "
    "shorten dt or cdtp_drag, or set particle_integrator='exponential'",
    "a droplet could gain {:.3g} times its mass before its speed was next integrated; shorten dt or cdtpcoag",
    "condensation grew a radius by up to {:.1%} in a step, which motion and collisions do not follow; shorten dt",
    "droplets gained up to {:.1%} in mass in a sub-step of linear sampling; raise max_substeps, or shorten dt",
    "T or t10 is interpolated over {:.1%} of its value; shorten dt",
)


class StepWarning(UserWarning):
    """Steps were too long for the result to be trusted."""


class SetupWarning(UserWarning):
    """The set-up makes the result doubtful: too few superdroplets, say, or air that cannot be."""


class UnfinishedWarning(UserWarning):
    """Moments leave out the realizations that did not finish, and so are too early."""


def step_warnings(sums: Mapping[str, Array], realizations: int) -> list[str]:
    """Each size is the mean, over the realizations affected, of their worst step."""
    counts, sizes = sums.get("step_excess", ((), ()))
    warnings = [
        text.format(size / count) + f" (in {count:,.0f} of {realizations:,} realizations)" * (realizations > 1)
        for kind, (text, count, size) in enumerate(zip(EXCESSES, counts, sizes, strict=False))
        if count and (kind != TIMING or size > 0.02 * realizations)  # That one bounds the error of a mean.
    ]
    if sums.get("deficit", 0.0) > 0.0:
        warnings.append(f"linear sampling lost {sums['deficit']:.6g} coalescences; raise max_substeps")
    return warnings


def unfinished_share(tally: Tally) -> str:
    """Empty if all finished."""
    share = min(1.0, tally.weights_outside()[2] / tally.count)
    percent = f"{100 * share:.3g}" if share < 0.999 or share == 1.0 else "over 99.9"
    weighted = "" if math.isclose(share, tally.unfinished / tally.count) else " by weight"
    return f"{tally.unfinished:,} of {tally.count:,} ({percent} %{weighted}) unfinished" if share else ""

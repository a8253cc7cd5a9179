"""The growth times of an ensemble, from any of the four approaches."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Array, Floats
from mizzle.drivers.summary import with_error
from mizzle.ensemble import cautions, estimates, onset, review
from mizzle.ensemble.estimates import Estimate
from mizzle.ensemble.heights import TIME_OF, Heights
from mizzle.ensemble.tally import Tally
from mizzle.io import growth_file, hdf5
from mizzle.physics.coalescence import TOLERANCE
from mizzle.theory.growth_time import GrowthTime
from mizzle.theory.nearest import NearestTheory
from mizzle_post.record import Exportable, Layout, dataset

if TYPE_CHECKING:
    from xarray import Dataset

_MOMENTS = dict.fromkeys(estimates.MOMENTS, "T") | {"mean_t10": "t10", "sigma_t10": "t10"}
_LEVELS = np.array([*(float(f"1e-{n}") for n in range(12, 1, -1)), 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


class History(NamedTuple):
    """The largest droplet's radius from each time on, and whether it got there by a jump."""

    t: Floats
    radius: Floats
    jump: Array


class Histogram(NamedTuple):
    x: Floats
    density: Floats
    error: Floats
    edges: Floats


class Growth(Exportable):
    """Moments are over the finished realizations; each has its standard error under NAME_err.

    Values by realization number (`T`, `weight`, `t10`, `jumps`, `collisions`, `superdroplets_left`,
    `largest_radius`, `column`, `superdroplets`, `dissipation`, `height`, `height_t10`) are None where the run has no
    such thing, and beyond 1e7 realizations; `first` then still holds those of the first 1e7. T is NaN where
    unfinished. If `weight` is not None the realizations were drawn to favour the tail, and only weighted means of
    them mean anything. `warnings` holds every warning of the run's summary.
    """

    warns = True  # When a moment is taken that leaves out unfinished realizations.
    mean_T: float
    sigma_T: float
    mean_X: float
    sigma_X: float
    skew_X: float
    kurt_X: float
    mean_T_err: float
    sigma_T_err: float
    mean_X_err: float
    sigma_X_err: float
    skew_X_err: float
    kurt_X_err: float

    def __init__(self, path: Path) -> None:
        results = growth_file.read(path)
        with hdf5.read(path) as file:
            self.format_version, self.code_version = int(file.attrs["format_version"]), str(file.attrs["code_version"])
            self.seed, self.parameters = int(file.attrs["seed"]), hdf5.attribute(file, "parameters")
            self._origin = hdf5.origin(file)
        self._tally, self._rows, theory = results.totals.tallies["T"], results.histories(), results.theory
        self.n, self.n_unfinished = self._tally.count, self._tally.unfinished
        self.T_min, self.T_max = (0.0 if self._tally.instant else self._tally.shortest), self._tally.longest
        self.first = results.columns()
        whole: Any = self.first if self.first["T"].size == self.n else {}
        self.T, self.weight, self.t10 = whole.get("T"), whole.get("weight"), whole.get("t10")
        self.jumps, self.collisions, self.column = whole.get("jumps"), whole.get("collisions"), whole.get("column")
        self.superdroplets, self.superdroplets_left = whole.get("superdroplets"), whole.get("superdroplets_left")
        self.largest_radius, self.dissipation = whole.get("largest_radius"), whole.get("dissipation")
        self.height, self.height_t10 = whole.get("height"), whole.get("height_t10")
        self.is_weighted = "weight" in self.first
        self.effective_sample_size = estimates.effective_size(self._tally)
        self.deficit = float(results.totals.sums.get("deficit", 0.0))
        for name, (value, error) in estimates.moments(self._tally).items():
            vars(self).update({name: value, f"{name}_err": error})
        t10 = estimates.moments(results.totals.tallies["t10"]) if "t10" in results.totals.tallies else {}
        self.mean_t10, self.mean_t10_err = t10.get("mean_T", Estimate(None, None))
        self.sigma_t10, self.sigma_t10_err = t10.get("sigma_T", Estimate(None, None))
        self._t10 = results.totals.tallies.get("t10")
        self.n_unfinished_t10 = self._t10.unfinished if self._t10 else None
        self.notes, self.warnings = results.notes, review.all_warnings(results)
        self._results = results
        self._heights: dict[str, Heights] = {}
        self._theory = NearestTheory(theory)
        self.exact = self._theory.exact
        self.exact_undepleted = (
            GrowthTime(theory["rates_undepleted"], theory["weights"]) if "rates_undepleted" in theory else None
        )

    @property
    def exact_applies(self) -> bool:
        """Whether `exact` holds for this run. For a cloud that may take solving the mean field."""
        return self._theory.applies

    @property
    def exact_label(self) -> str:
        return self._theory.label

    def __repr__(self) -> str:
        own = vars(self)
        parts = [f"n={self.n}", self.unfinished(), f"mean_T={with_error(Estimate(own['mean_T'], own['mean_T_err']))}"]
        parts.append(f"sigma_X={own['sigma_X']:.5g}")
        if self._t10:
            parts.append(f"mean_t10={with_error(Estimate(own['mean_t10'], own['mean_t10_err']))}")
            parts.append(self.unfinished("t10") and f"{self.unfinished('t10')} at t10")
        return f"Growth({', '.join(filter(None, parts))})"

    def __getattribute__(self, name: str) -> Any:
        if name in _MOMENTS and self.warns and (share := self.unfinished(_MOMENTS[name])):
            message = f"{share}; the moments of {_MOMENTS[name]} leave them out, and so are too early"
            warnings.warn(message, cautions.UnfinishedWarning, stacklevel=2)
        return super().__getattribute__(name)

    def to_xarray(self) -> "Dataset":
        """The values by realization, the moments with their errors and unfinished shares, and some quantiles."""
        moments = (name + suffix for name in _MOMENTS for suffix in ("", "_err"))
        values = {name: vars(self)[name] for name in ("n", "n_unfinished", "n_unfinished_t10", *moments)} | self.first
        values |= {"realization": np.arange(self.first["T"].size), "probability": _LEVELS}
        axes, own = {"probability": ("probability",)}, {"probability": "1"}
        for of in ("T", "t10")[: 1 + bool(self._t10)]:
            tally = self._tally_of(of)
            value, error = estimates.quantile(tally, _LEVELS)
            sizes = np.array([estimates.effective_size(tally, t) if t > 0.0 else 0.0 for t in value])
            is_resolved = (sizes >= estimates.FEWEST_EFFECTIVE) | (not self.is_weighted)
            quantiles = {f"quantile_{of}": value, f"quantile_{of}_err": error}
            quantiles = {name: np.where(is_resolved, found, np.nan) for name, found in quantiles.items()}
            if of == "T" and self.exact and self.exact_applies:
                quantiles["quantile_T_exact"] = self.exact.quantile(_LEVELS)
            values |= quantiles
            axes, own = axes | dict.fromkeys(quantiles, ("probability",)), own | dict.fromkeys(quantiles, "s")
        for of in filter(self.first.__contains__, TIME_OF):
            value, error = self._heights_of(of).quantile(_LEVELS)
            is_resolved = (self._heights_of(of).effective_size(value) >= estimates.FEWEST_EFFECTIVE) | (
                not self.is_weighted
            )
            quantiles = {f"quantile_{of}": np.where(is_resolved, value, np.nan), f"quantile_{of}_err": error}
            values |= quantiles
            axes, own = axes | dict.fromkeys(quantiles, ("probability",)), own | dict.fromkeys(quantiles, "m")
        own |= {} if self.in_metres else {"largest_radius": "runit"}
        notes = {"notes": "; ".join(self.notes), "warnings": "; ".join(self.warnings)}
        notes["unfinished"] = "; ".join(f"{of}: {share}" for of in ("T", "t10") if (share := self.unfinished(of)))
        own |= {"deficit": "1"}
        return dataset(values, Layout({1: ("realization",)}, axes, units=own, attributes=self._origin | notes))

    @property
    def in_metres(self) -> bool:
        """Whether radii are; the lucky droplet model may have them in a unit of its own."""
        special = self.parameters.get("special_run_pars")
        return not (special and "runit" in special) or bool(special.get("n_back"))

    def _tally_of(self, name: str) -> Tally:
        tally = {"T": self._tally, "t10": self._t10}.get(name)
        if tally is None:
            raise ValueError(f"this run has no '{name}'; it records T, and t10 with lcheck_t10 or lstop_at_t10")
        return tally

    def _heights_of(self, name: str) -> Heights:
        if name not in self.first:
            raise ValueError(f"this run has no '{name}'; a parcel records height, and height_t10 if it records t10")
        if name not in self._heights:
            self._heights[name] = Heights(self.first, name)
        return self._heights[name]

    def unfinished(self, of: str = "T") -> str:
        """The share of realizations that the moments of T, or of t10, leave out; empty if there are none."""
        return cautions.unfinished_share(self._tally_of(of)) if of == "T" or self._t10 else ""

    def effective_size_below(self, t: float, of: str = "T") -> float:
        """How many equally weighted realizations those with T <= t are worth."""
        if of in TIME_OF:
            return float(self._heights_of(of).effective_size(t))
        return estimates.effective_size(self._tally_of(of), t)

    def share_outside_fit(self, probability: float | None = None, of: str = "T") -> float:
        """The share of realizations whose dissipation or Re_lambda is beyond the range of a fit for turbulence.

        With a probability, the share among those that arrive before that quantile.
        """
        tally = self._tally_of(of)
        below = np.inf if probability is None else estimates.quantile(tally, probability).value
        return review.share_outside_fit(self._results, of, below)

    def _checked(self, estimate: Estimate, times: ArrayLike, of: str = "T") -> Estimate:
        unreached, unit = (-np.inf, "m") if of in TIME_OF else (0.0, "s")
        earliest = float(np.min(np.where(np.isnan(np.asarray(times, float)), unreached, times)))
        if self.is_weighted and (size := self.effective_size_below(earliest, of)) < estimates.FEWEST_EFFECTIVE:
            warnings.warn(
                f"the effective sample size below {of}={earliest:.4g} {unit} is only {size:.0f}", stacklevel=3
            )
        return estimate

    def _quantile(self, probability: ArrayLike, of: str) -> Estimate:
        if of in TIME_OF:
            return self._heights_of(of).quantile(probability)
        return estimates.quantile(self._tally_of(of), probability)

    def _cdf(self, t: ArrayLike, of: str) -> Estimate:
        return self._heights_of(of).cdf(t) if of in TIME_OF else estimates.cdf(self._tally_of(of), t)

    def quantile(self, probability: ArrayLike, of: str = "T") -> Any:
        """The time (s) by which this share of all realizations has arrived; NaN where the sample does not reach.

        `of` may also be 't10'; or 'height' or 'height_t10', for the height (m) at or below which that share arrives.
        """
        estimate = self._quantile(probability, of)
        return self._checked(estimate, estimate.value, of).value

    def quantile_err(self, probability: ArrayLike, of: str = "T") -> Any:
        return self._quantile(probability, of).error

    def cdf(self, t: ArrayLike, of: str = "T") -> Any:
        """P(T <= t), or the like for any `of` that `quantile` takes."""
        return self._checked(self._cdf(t, of), t, of).value

    def cdf_err(self, t: ArrayLike, of: str = "T") -> Any:
        return self._cdf(t, of).error

    def _onset(self, concentration: ArrayLike, of: str) -> Estimate:
        if of not in ("T", "height"):
            raise ValueError(f"the onset is a time (of='T') or a parcel's height (of='height'), and has no '{of}'")
        time = onset.time(self._results, concentration)
        found = self._heights_of(of).at_time(time) if of == "height" else time
        for unresolved in np.asarray(concentration, float)[np.isnan(time.value)][:1]:
            advice = onset.advice(self._results, unresolved)
            warnings.warn(f"the sample does not resolve the onset of {unresolved:g} drops/m^3: {advice}", stacklevel=3)
        if caution := onset.small_box_caution(self._results):
            warnings.warn(caution, cautions.SetupWarning, stacklevel=3)
        return found

    def onset(self, concentration: ArrayLike, of: str = "T") -> Any:
        """The time (s) at which so many drops in a cubic metre have reached the reference radius, whatever the box.

        With of='height', the parcel's height (m) then. NaN, with a warning, where the sample does not resolve it.
        """
        return self._onset(concentration, of).value

    def onset_err(self, concentration: ArrayLike, of: str = "T") -> Any:
        return self._onset(concentration, of).error

    def pdf(self, bins: int | ArrayLike = 40, normalised: bool = True) -> Histogram:
        """P(T/<T>), or P(T) in 1/s, with standard errors. `bins` is their number (logarithmic) or their edges."""
        unit = vars(self)["mean_T"] if normalised else 1.0
        if isinstance(bins, int):
            edges = np.geomspace(self._tally.shortest * (1 - 1e-3), self._tally.longest * (1 + 1e-3), bins + 1) / unit
        else:
            edges = np.asarray(bins, float)
        density, error = estimates.pdf(self._tally, edges * unit)
        return Histogram(np.sqrt(edges[1:] * edges[:-1]), density * unit, error * unit, edges)

    @property
    def histories(self) -> list[History]:
        """Of the first nhistory realizations."""
        parts = np.split(self._rows, np.flatnonzero(np.diff(self._rows[:, 0])) + 1) if self._rows.size else []
        return [History(part[:, 1], part[:, 2], part[:, 3] > 0.0) for part in parts]

    def time_to_radius(self, radius: ArrayLike) -> Floats:
        """When each of `histories` first reached the radius (or radii, along a last axis); NaN if never."""
        radii = np.asarray(radius, float) * (1.0 - TOLERANCE)
        return np.array([np.append(h.t, np.nan)[np.searchsorted(h.radius, radii)] for h in self.histories])

    def mean_history(self) -> tuple[Floats, Floats]:
        """Radii, and the mean over the finished `histories` of the time to reach each."""
        histories = self.histories
        used = np.isfinite(self.first["T"][: len(histories)])
        used |= not used.any()
        finished = [history for history, is_used in zip(histories, used, strict=True) if is_used]
        low, high = max(h.radius[0] for h in finished), min(h.radius[-1] for h in finished)
        radii = np.unique(np.concatenate([h.radius for h in finished]).astype(np.float32)).astype(float)
        radii = np.unique(np.clip(radii * (1.0 - 1e-7), min(low, high), high))
        radii = radii[np.unique(np.linspace(0, radii.size - 1, 400).astype(int))]
        weights = self.first["weight"][: used.size][used] + 1e-300 if self.is_weighted else None
        return radii, np.average(self.time_to_radius(radii)[used], axis=0, weights=weights)

"""The budget of a realization's rain: from the ledger's sums to rates, as means between two readings.

Let W be the rain in the box, and f the factor that turns it into a content of the air as it now is. Then

    change of (f W) = (mean of f) (change of W) + (mean of W) (change of f)

holds exactly, with the means of both readings. The ledger has the terms of the first part; the second is expansion.
Where cells expand unequally, f is their mean by water, and what rain has beyond f W counts as expansion too.
"""

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, kernel
from mizzle.ensemble.cautions import SetupWarning
from mizzle.errors import InputError
from mizzle.particles.realization import tracking
from mizzle.particles.setup.categories import categories_of
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import ID_MASK
from mizzle.particles.state import ledger as entries
from mizzle.particles.state.ledger import ENTRIES, NOT_KEPT, make_ledger, value_of
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS

if TYPE_CHECKING:
    from mizzle.particles.realization.realization import Realization

RATES = (
    "autoconversion",
    "accretion",
    "rain_crossing",
    "rain_condensation",
    "rain_fallout",
    "rain_expansion",
    "rain_sources",
    "cloud_selfcollection",
    "rain_selfcollection",
)
_MOST_UNEQUAL = 1.02  # The ratio of two cells' factors f, beyond which one f for all earns a warning.
_book_rain = kernel(entries.book_rain)


class Reading(NamedTuple):
    """Of set 0; there are further sets only in a box of fixed size. Water is a sum of n a**3, as in the ledger."""

    time: float
    factor: float  # f
    rain: float  # W, above the ground.
    rain_as_content: float  # With each superdroplet's own factor.
    rain_underground: float  # The lowest cells of a shaft reach below the ground.

    def excess(self) -> float:
        return self.rain_as_content - self.factor * self.rain


def is_asked_for(model: DropletModel) -> bool:
    return any(name in model.setup.columns for name in RATES)


def _warn_if_unequal(factors: Floats) -> None:
    if factors.size and factors.max() > _MOST_UNEQUAL * factors.min():
        warnings.warn(
            "the cells have expanded unequally, and the rates of rain take one mean expansion for all. They may be off "
            "by as much as the cells differ, and rain_expansion holds the difference; for exact rates, give each cell "
            "a Simulation of its own",
            SetupWarning,
            stacklevel=1,
        )


class RainBudget:
    """`begin`, `record` and `rates` are collective. Unless the realization `keeps_budget`, nothing is counted."""

    def __init__(self, realization: "Realization") -> None:
        self._realization, self._comm, self._sets = realization, realization.comm, realization.model.sharing.sets
        self._rates: dict[str, Floats] = {}  # By set, up to the latest reading.
        self.ledger = NOT_KEPT  # This rank's part, since the latest reading.
        if realization.keeps_budget:
            self.ledger = make_ledger(*categories_of(realization.model), self._sets)

    def begin(self, saved: dict[str, Any]) -> None:
        """Once the realization has its droplets. `saved` is what `record` gave, or empty."""
        if not self.ledger.is_kept:
            return
        self.ledger.digits[:] = 0
        if saved.get("rain_radius") != self.ledger.rain_radius:
            self._reading, self._rates = self._read(1.0), {name: np.zeros(self._sets) for name in RATES}
            return
        self._reading, self._rates = Reading(*saved["reading"].tolist()), saved["rates"]
        if self._comm.is_root:
            self.ledger.digits.flat[saved["places"]] = saved["digits"]

    def record(self) -> dict[str, Any]:
        return self._record_with(self._comm.sums(self.ledger.digits).ravel())

    def _record_with(self, digits: Ints) -> dict[str, Any]:
        return {
            "rain_radius": self.ledger.rain_radius,
            "places": np.flatnonzero(digits),
            "digits": digits[digits != 0],
            "reading": np.array(self._reading),
            "rates": self._rates,
        }

    def take(self, records: tracking.Records) -> None:
        """What the collisions of one of this rank's threads have booked."""
        if self.ledger.is_kept:
            sets = np.flatnonzero(records.news[:, tracking.NEW_COLLISIONS])
            own, theirs = (ledger.digits.reshape(self._sets, -1) for ledger in (self.ledger, records.ledger))
            own[sets] += theirs[sets]

    def add_fallout(self, radii: Floats, numbers: Floats, ids: Ints) -> None:
        """This rank's superdroplets that have left the box."""
        if self.ledger.is_kept:
            _book_rain(self.ledger, radii.copy(), numbers.copy(), ids, entries.FALLEN, 1.0)

    def add_source(self, state: Floats) -> None:
        """This rank's share of some superdroplets that are new to set 0."""
        if self.ledger.is_kept:
            ids = np.zeros(state.shape[1], np.int64)
            _book_rain(self.ledger, state[RADIUS].copy(), state[NUMBER].copy(), ids, entries.CREATED, 1.0)

    def rates(self, of_set: int) -> dict[str, float]:
        """The means since the latest earlier time at which any were asked for. At the start they are 0."""
        if not self.ledger.is_kept:
            raise InputError("the rates of rain are counted as a run goes on, so name them among its diagnostics")
        if self._realization.runtime.clock.time > self._reading.time:
            before, self._reading = self._reading, self._read(self._reading.factor)
            self._read_digits = self._comm.sums(self.ledger.digits).copy()
            sums = np.array([value_of(digits) for digits in self._read_digits])
            self._rates = self._rates_between(before, self._reading, sums.reshape(self._sets, ENTRIES).T)
            self.ledger.digits[:] = 0
        return {name: float(self._rates[name][of_set]) for name in RATES}

    def carried_back(self, saved: dict[str, Any]) -> dict[str, Any]:
        """An earlier `record`, whose next rates will count from the reading that has since been taken."""
        if not self._reading.time > Reading(*saved["reading"].tolist()).time:
            return saved
        digits = -self._read_digits.ravel()
        digits[saved["places"]] += saved["digits"]
        return self._record_with(digits)

    def _read(self, former_factor: float) -> Reading:
        realization, by_piece = self._realization, [[0.0] * 5]
        for state, ids in realization.pieces(in_motion=False):
            factors, water = realization.air.density_factors(state), state[NUMBER] * state[RADIUS] ** 3
            water[ids > ID_MASK] = 0.0
            is_rain, is_above, content = state[RADIUS] >= self.ledger.rain_radius, factors > 0.0, water * factors
            _warn_if_unequal(factors[is_above])
            parts = water[is_above], content, water[is_rain & is_above], content[is_rain], water[is_rain & ~is_above]
            by_piece.append([self._comm.exact_sum(part) for part in parts])
        all_water, all_as_content, all_rain, rain_as_content, underground = map(math.fsum, zip(*by_piece, strict=True))
        return Reading(
            time=float(realization.runtime.clock.time),
            factor=all_as_content / all_water if all_water else former_factor,
            rain=all_rain,
            rain_as_content=rain_as_content,
            rain_underground=underground,
        )

    def _rates_between(self, first: Reading, last: Reading, sums: Floats) -> dict[str, Floats]:
        """`sums` are the ledger's, as [entry, set]."""
        model, mean_factor = self._realization.model, 0.5 * (first.factor + last.factor)
        crossing = sums[entries.CROSSED] * self.ledger.rain_radius**3
        water = {
            "autoconversion": sums[entries.AUTOCONVERSION],
            "accretion": sums[entries.ACCRETION],
            "rain_crossing": crossing,
            "rain_condensation": sums[entries.CONDENSED] - crossing,
            "rain_fallout": (first.rain_underground - last.rain_underground) - sums[entries.FALLEN],
            "rain_sources": sums[entries.CREATED],
        }
        expansion = 0.5 * (first.rain + last.rain) * (last.factor - first.factor) + (last.excess() - first.excess())
        mass = fall.droplet_mass(1.0, model.radius.rhopmat)
        changes = {name: mass * mean_factor * amount for name, amount in water.items()}
        changes["rain_expansion"] = np.full(self._sets, mass * expansion)
        changes["cloud_selfcollection"] = mean_factor * sums[entries.CLOUD_SELFCOLLECTION]
        changes["rain_selfcollection"] = mean_factor * sums[entries.RAIN_SELFCOLLECTION]
        return {name: changes[name] / (model.whole_cells * (last.time - first.time)) for name in RATES}

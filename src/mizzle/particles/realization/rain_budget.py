"""The budget of one realization's rain: from the ledger's sums to rates, as means between two readings.

Let W be the rain in the box, and f the factor that turns it into a content of the air as it now is. Then

    change of (f W) = (mean of f) (change of W) + (mean of W) (change of f)

holds exactly, with the means of both readings. The ledger has the terms of the first part; the second is expansion.
"""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.particles.setup.categories import categories_of
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import ID_MASK
from mizzle.particles.state import ledger as entries
from mizzle.particles.state.ledger import NOT_KEPT, Ledger, make_ledger, value_of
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
_FALLEN = entries.ENTRIES  # One more entry, which no kernel books.


class Reading(NamedTuple):
    """Water is a sum of n a**3, as in the ledger."""

    time: float
    factor: float  # As `LocalAir.density_factors` has it above the ground.
    rain: float
    rain_underground: float  # The lowest cells of a shaft reach below the ground.


def is_asked_for(model: DropletModel) -> bool:
    return any(name in model.setup.columns for name in RATES)


class RainBudget:
    """Its methods are collective, but for `take`. Unless the realization `keeps_budget`, they do nothing."""

    def __init__(self, realization: "Realization") -> None:
        self._realization, self._comm = realization, realization.comm
        self.ledger = make_ledger(*categories_of(realization.model)) if realization.keeps_budget else NOT_KEPT
        self._sums = [Fraction(0)] * (_FALLEN + 1)  # Of all ranks, since the latest reading.
        self._rates = dict.fromkeys(RATES, 0.0)

    def begin(self, saved: dict[str, Any]) -> None:
        """Once the realization has its droplets. `saved` is what `record` gave, or empty."""
        if not self.ledger.is_kept:
            return
        self.ledger.digits[:] = 0
        if saved.get("rain_radius") == self.ledger.rain_radius:
            self._sums = [Fraction(word) for word in saved["sums"].decode().split()]
            self._reading = Reading(*saved["reading"].tolist())
            self._rates |= {name: float(rate) for name, rate in saved["rates"].items()}
        else:
            self._sums, self._reading = [Fraction(0)] * len(self._sums), self._read()

    def record(self) -> dict[str, Any]:
        self._gather()
        return {
            "rain_radius": self.ledger.rain_radius,
            "sums": np.bytes_(" ".join(map(str, self._sums))),
            "reading": np.array(self._reading),
            "rates": dict(self._rates),
        }

    def take(self, other: Ledger) -> None:
        """What one of this rank's threads has booked."""
        if other.is_kept:
            self.ledger.digits[:] += other.digits
            other.digits[:] = 0

    def add_fallout(self, radii: Floats, numbers: Floats) -> None:
        """This rank's superdroplets that have left the box."""
        if self.ledger.is_kept:
            self._sums[_FALLEN] += Fraction(self._rain_among(radii, numbers))

    def add_source(self, state: Floats) -> None:
        """This rank's share of some new superdroplets."""
        if self.ledger.is_kept:
            self._sums[entries.CREATED] += Fraction(self._rain_among(state[RADIUS], state[NUMBER]))

    def rates(self) -> dict[str, float]:
        """The means since the latest earlier time at which they were asked for. At the start they are 0."""
        if self._realization.runtime.clock.time > self._reading.time:
            self._gather()
            before, self._reading = self._reading, self._read()
            self._rates = self._rates_between(before, self._reading)
            self._sums = [Fraction(0)] * len(self._sums)
        return self._rates

    def _gather(self) -> None:
        for entry, digits in enumerate(self._comm.sums(self.ledger.digits)):
            self._sums[entry] += value_of(digits)
        self.ledger.digits[:] = 0

    def _rain_among(self, radii: Floats, numbers: Floats) -> float:
        is_rain = radii >= self.ledger.rain_radius
        return self._comm.exact_sum(numbers[is_rain] * radii[is_rain] ** 3)

    def _read(self) -> Reading:
        realization, above, below = self._realization, [], []
        for state, ids in realization.pieces(in_motion=False):
            state = state[:, (state[RADIUS] >= self.ledger.rain_radius) & (ids <= ID_MASK)]
            is_above = realization.air.density_factors(state) > 0.0
            above.append(self._rain_among(state[RADIUS], state[NUMBER] * is_above))
            below.append(self._rain_among(state[RADIUS], state[NUMBER] * ~is_above))
        at_ground = np.zeros((NUMBER + 1, 1))
        return Reading(
            time=float(realization.runtime.clock.time),
            factor=float(realization.air.density_factors(at_ground)[0]),
            rain=math.fsum(above),
            rain_underground=math.fsum(below),
        )

    def _rates_between(self, first: Reading, last: Reading) -> dict[str, float]:
        model, sums = self._realization.model, self._sums
        per_cell_and_second = 1.0 / (model.whole_cells * (last.time - first.time))
        mass, mean_factor = fall.droplet_mass(1.0, model.radius.rhopmat), 0.5 * (first.factor + last.factor)
        crossing = sums[entries.CROSSED] * Fraction(self.ledger.rain_radius**3)
        water = {
            "autoconversion": sums[entries.AUTOCONVERSION],
            "accretion": sums[entries.ACCRETION],
            "rain_crossing": crossing,
            "rain_condensation": sums[entries.CONDENSED] - crossing,
            "rain_fallout": Fraction(first.rain_underground - last.rain_underground) - sums[_FALLEN],
            "rain_sources": sums[entries.CREATED],
        }
        changes = {name: mass * mean_factor * float(amount) for name, amount in water.items()}
        changes["rain_expansion"] = mass * 0.5 * (first.rain + last.rain) * (last.factor - first.factor)
        changes["cloud_selfcollection"] = mean_factor * float(sums[entries.CLOUD_SELFCOLLECTION])
        changes["rain_selfcollection"] = mean_factor * float(sums[entries.RAIN_SELFCOLLECTION])
        return {name: changes[name] * per_cell_and_second for name in RATES}

"""The paper's approaches I to III, each a way to draw the growth times of a run of realizations."""

import math
from collections.abc import Sequence

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.config.core import CorePars
from mizzle.ensemble.tilting import Tilts
from mizzle.physics import collision, fall
from mizzle.special import jumps, search, waits
from mizzle.special.rates import Rates
from mizzle.theory import lucky

_MOST_MASSES_WITH_JUMPS = 1000


class Approach:
    """`draw` takes the kind of column of a multiple of LANES realizations. `record[k, i]` gets each wait."""

    label = "the exact distribution"
    follows_theory = True
    notes: Sequence[str] = ()
    block_size = 1 << 14  # For the paper's 123 collisions: some tens of milliseconds.
    leaves_gaps = True  # In the waits of `record`, which must then hold NaN.

    def __init__(self, rates: Rates, core: CorePars) -> None:
        self.rates, self.seed = rates, core.seed
        self.exact_rates: Floats | None = rates.values
        self.shares = rates.weights  # How often each kind of column is drawn.

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        raise NotImplementedError


class Stalled(Approach):
    """Some collision has a rate of zero, so no droplet arrives."""

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        self.exact_rates = None

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        return {"T": np.full(kind.size, np.nan)}


class MeanField(Approach):
    label = "each wait is its mean"

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        self.exact_rates = None

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        if record.size:
            record[:-1] = 1.0 / self.rates.values.T[:, kind]
        return {"T": (1.0 / self.rates.values).sum(axis=1)[kind]}


class DrawnWaits(Approach):
    """Approach I. Every wait is inversely as the density, so a mix only rescales the first kind's."""

    block_size = 1 << 17
    leaves_gaps = False

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        self._mean = 1.0 / rates.values[0]
        self._short = waits.short_waits(self._mean)

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total = np.zeros(kind.size)
        waits.sum_waits(self.seed, first, self._mean, self._short, total, record)
        return {"T": self._rescaled(total, kind, record)}

    def _rescaled(self, total: Floats, kind: Ints, record: Floats) -> Floats:
        if self.rates.densities.size > 1:
            scale = (self.rates.densities[0] / self.rates.densities)[kind]
            total = total * scale
            if record.size:
                record *= scale
        return total


class TiltedWaits(DrawnWaits):
    block_size = 1 << 14

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        assert core.tail_probability
        self._tilts = Tilts(rates.values[0], core.tail_probability)
        self._tilted = rates.values[0][:, None] + self._tilts.theta

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total, tilt = np.zeros(kind.size), self._tilts.choose(self.seed, first, kind.size)
        waits.sum_waits_by_kind(self.seed, first, self._tilted, tilt, 0.0, total, record)
        return {"T": self._rescaled(total, kind, record), "weight": self._tilts.weights(tilt, total)}


class VaryingWaits(Approach):
    """Approach I where the kinds' rates are not proportional. For a tail each kind has its own tilts."""

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        self._tilts = [Tilts(own, core.tail_probability) for own in rates.values] if core.tail_probability else []
        theta = np.array([tilts.theta for tilts in self._tilts]) if self._tilts else np.zeros((len(rates.values), 1))
        self._rungs = theta.shape[1]
        self._tilted = np.ascontiguousarray((rates.values.T[:, :, None] + theta).reshape(rates.masses.size, -1))
        if core.tail_probability:  # The rare, strong kinds may hold the whole tail.
            is_strong = np.resize(rates.dissipations > (rates.pars.dissipation_rate or 0.0), rates.weights.size)
            is_strong &= rates.weights > 1e-3 * core.tail_probability
            self.shares = (rates.weights + is_strong / max(1, is_strong.sum())) / (1 + is_strong.any())

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total, weight = np.zeros(kind.size), (self.rates.weights / self.shares)[kind]
        tilt = self._tilts[0].choose(self.seed, first, kind.size) if self._tilts else 0 * kind
        waits.sum_waits_by_kind(self.seed, first, self._tilted, kind * self._rungs + tilt, 0.0, total, record)
        for n in np.unique(kind) if self._tilts else ():
            weight[kind == n] *= self._tilts[n].weights(tilt[kind == n], total[kind == n])
        return {"T": total} | ({"weight": weight} if self._tilts else {})


class Search(Approach):
    """Approach II. An efficiency scales the cross-section, and so the reach by its square root."""

    block_size = 1 << 11
    label = "the exact distribution in a box of this width with no floor"

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        pars = rates.pars
        if rates.law.kernel != collision.GEOMETRIC or rates.has_free_exponent:
            raise pars.error("approach", "a search through positions needs the geometric kernel, and gam_lucky=4/3")
        area, self._speed = lucky.sweep(rates.masses, rates.r1, rates.medium, rates.law, pars.lrA, pars.lrB)
        # Droplets beyond the longest reach are never met, so they need not be placed.
        width = min(pars.box_width or math.inf, 2.0 * math.sqrt(area.max() / math.pi))
        self._reach, self._mean_gap = area / (math.pi * width**2), 1.0 / (rates.densities * width**2)
        self._height = pars.box_height or math.inf
        reachable = lucky.area_within_square(area, width)
        self.exact_rates = rates.densities[:, None] * reachable * self._speed
        passed = min((width**2 / reachable).sum(), self._height / self._mean_gap.min())
        if passed > 1e7:
            raise pars.error(
                "approach", f"each realization would pass {passed:.1e} droplets; use approach I, or a lower box"
            )
        self.block_size = max(waits.LANES, self.block_size >> max(0, int(math.log2(1.0 + passed / 1000.0))))

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total = np.empty(kind.size)
        search.search(self.seed, first, self._reach, self._speed, self._mean_gap, kind, self._height, total, record)
        return {"T": total}


class FixedSteps(Approach):
    """Approach III."""

    label = "the exact distribution as dt_mc goes to 0"

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        rates.pars.require("dt_mc", purpose="for approach III")
        self.step = rates.pars.dt_mc or 0.0
        self.check_step(rates.values)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A wait in whole steps keeps its mean, but its variance shrinks by the chance in a step.
            kept = ((1.0 - rates.values * self.step) / rates.values**2).sum() / (1.0 / rates.values**2).sum()
            self.notes = [f"dt_mc is so long that sigma(T) is {1.0 - kept**0.5:.0%} too small"] * bool(kept < 0.96)
            self.follows_theory &= not self.notes
            self._hazard = np.ascontiguousarray(-np.log1p(-rates.values.T * self.step))

    def check_step(self, rates: Floats) -> None:
        if (probability := rates.max() * self.step) > 1.0:
            cause = (
                f"a collision would have probability {probability:.3g} in one step; use at most {1 / rates.max():.3g}"
            )
            raise self.rates.pars.error("dt_mc", cause)

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total = np.zeros(kind.size)
        waits.sum_waits_by_kind(self.seed, first, self._hazard, kind, self.step, total, record)
        return {"T": total}


class Jumps(FixedSteps):
    block_size = 1 << 11
    label = "the exact distribution without jumps"
    follows_theory = False

    def __init__(self, rates: Rates, core: CorePars) -> None:
        super().__init__(rates, core)
        pars = rates.pars
        if rates.masses.size > _MOST_MASSES_WITH_JUMPS or not rates.masses[0].is_integer() or rates.has_free_exponent:
            cause = f"jumps need whole masses, at most {_MOST_MASSES_WITH_JUMPS} collisions, and gam_lucky=4/3"
            raise pars.error("nlucky", cause)
        falling = [(r, fall.terminal_speed(rates.medium, r)) for r in (rates.r1 * np.cbrt(rates.masses)).tolist()]
        kernels = [[collision.collision_kernel(rates.law, r, s, abs(v - w)) for s, w in falling] for r, v in falling]
        mutual = pars.epsilon_luck * rates.densities[:, None, None] * np.array(kernels)
        self.check_step(mutual)
        self._channels = jumps.channels(rates.values, mutual, pars.nlucky, int(rates.masses[0]), self.step)

    def draw(self, first: int, kind: Ints, record: Floats) -> dict[str, Array]:
        total, count = np.empty(kind.size), np.zeros(kind.size, np.int64)
        mass = np.empty(self.rates.pars.nlucky + 1, np.int64)
        jumps.grow_together(self.seed, first, self._channels, kind, total, count, record, mass)
        return {"T": total, "jumps": count.astype(np.int32)}


def choose_approach(rates: Rates, core: CorePars) -> Approach:
    pars = rates.pars
    if core.tail_probability and (pars.approach != "I" or pars.lMFT):
        raise core.error(
            "tail_probability", "of the lucky droplet's approaches only I, with random waits, samples the tail"
        )
    if pars.nlucky > 1 and not pars.given("epsilon_luck"):
        raise pars.error("nlucky", "give epsilon_luck too: it sets how often the lucky droplets meet")
    if pars.nlucky == 1 and pars.epsilon_luck:
        raise pars.error("epsilon_luck", "this would have no effect with a single lucky droplet; raise nlucky")
    if not rates.values.all():
        return Stalled(rates, core)
    first: type[Approach] = TiltedWaits if core.tail_probability else MeanField if pars.lMFT else DrawnWaits
    first = VaryingWaits if rates.dissipations.size > 1 and not pars.lMFT else first
    kinds: dict[str, type[Approach]] = {"I": first, "II": Search, "III": Jumps if pars.nlucky > 1 else FixedSteps}
    return kinds[pars.approach](rates, core)

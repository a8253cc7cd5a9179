"""The lucky droplet model as a module: one independent realization for each grid point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats
from mizzle.ensemble.choice import choose
from mizzle.ensemble.results import KEPT_REALIZATIONS, NO_HISTORY, Block
from mizzle.errors import InputError
from mizzle.module import Ensemble, Module, Runtime, Setup
from mizzle.physics import turbulence
from mizzle.special import records
from mizzle.special.approaches import choose_approach
from mizzle.special.parameters import LuckyPars
from mizzle.special.rates import Rates
from mizzle.special.waits import LANES

_GRID_MEANS = {
    "tauk": "Mean wait for the next collision.",
    "tt1m": "Mean of T so far.",
    **{f"qq{power}m": f"Mean of (ln T)^{power} so far." for power in (1, 2, 3, 4)},
}
_HISTORY_ROWS = 2_000_000  # Unless nhistory is given, very long histories are kept for fewer realizations.
_NO_RECORD = np.empty((0, 0))


class LuckyDroplet(Module):
    """It needs no time loop: each block of realizations runs to its end, and only sums are kept."""

    SECTIONS = (LuckyPars,)
    default_columns = ("rad",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        core, settings = setup.core, setup.settings
        if others := [
            record for record in settings.records() if record.PREFIX.startswith(("particles", "hydro", "density"))
        ]:
            raise InputError.at(
                others[0].home, "the lucky droplet model has neither particles nor gas; remove one or the other"
            )
        self.rates = Rates(setup)
        self.has_own_end = not self.rates.counts_steps
        self.approach = choose_approach(self.rates, core)
        self.result_notes = [*self.approach.notes, *self.rates.notes]
        settings.without_effect(core, ("nprocx", "nprocy", "nprocz", "isave", "dsnap"), "here", switched_off=True)
        settings.without_effect(core, ("xyz0", "xyz1", "Lxyz", "lperi", "lshift_origin"), "here", switched_off=True)
        settings.without_effect(core, ("dtmax", "cdt", "cdtv", "ldt_paronly"), "on the lucky droplet model")
        self.size = setup.grid.points * core.nreal
        if self.size > random.MAX_REALIZATIONS:
            raise core.error(
                "nxgrid", f"that makes {self.size:.3g} realizations; the most is {random.MAX_REALIZATIONS:.3g}"
            )
        affordable = max(1, _HISTORY_ROWS // self.rates.masses.size)
        self._histories = core.nhistory if core.given("nhistory") else min(core.nhistory, affordable)
        self.block_size = max(LANES, self.approach.block_size >> (self.rates.masses.size // 256).bit_length())

    @classmethod
    def diagnostics(cls) -> dict[str, str]:
        return {"rad": "Radius of the lucky droplet; t is its mass in background masses.", **_GRID_MEANS}

    def describe(self) -> dict[str, str]:
        rates = self.rates
        with np.errstate(divide="ignore"):
            waits = rates.weights @ (1.0 / rates.values)
        facts = {"model": f"lucky droplet, approach {rates.pars.approach}, {rates.masses.size} collisions"}
        if rates.is_physical:
            facts["number density"] = ", ".join(f"{n:.4g}" for n in rates.densities) + " /m^3"
            facts["number density"] += f" ({', '.join(f'{1e-6 * n:.4g}' for n in rates.densities)} per cm^3)"
        if rates.pars.dissipation_rate:
            facts |= turbulence.describe(rates.pars.dissipation_rate, rates.medium.viscosity, rates.medium, [rates.r1])
        return facts | {
            "mean first collision time": f"{waits[0]:.6g} s",
            "mean-field growth time": f"{waits.sum():.6g} s",
        }

    def memory(self) -> float:
        """A record of waits, the histories, and the stored growth times."""
        per_collision = 8 * LANES + 100 * min(self._histories, self.size)
        return float(per_collision * self.rates.masses.size + 8 * min(self.size, KEPT_REALIZATIONS))

    def theory(self) -> dict[str, Any]:
        if self.approach.exact_rates is None:
            return {}
        own = {"rates": self.approach.exact_rates, "weights": self.rates.weights, "label": self.approach.label}
        return own | {"applies": self.approach.follows_theory}

    def ensemble(self) -> Ensemble:
        self._wants_means = any(name in _GRID_MEANS for name in self.setup.columns)
        # They are summed as the realizations go by, and so cannot be asked for later.
        self.setup.settings.other_inputs["grid means in print.in"] = "some" if self._wants_means else "none"
        return self

    def _draw(self, first: int, count: int, record: Floats) -> dict[str, Array]:
        kind = choose(self.setup.core.seed, random.COLUMN, first, -(-count // LANES) * LANES, self.approach.shares)
        columns = self.approach.draw(first, kind, record)
        density, dissipation = (
            np.divmod(kind, self.rates.dissipations.size) if self.rates.weights.size > 1 else (kind, kind)
        )
        if self.rates.densities.size > 1:
            columns["column"] = density.astype(np.int32)
        if self.rates.dissipations.size > 1:
            columns["dissipation"] = self.rates.dissipations[dissipation]
        return {name: values[:count] for name, values in columns.items()}

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block:
        rates, nhistory = self.rates, self._histories
        wants_means = self._wants_means
        sums = np.zeros((rates.masses.size + 1, records.SUM_COLUMNS))
        parts, histories, start, end = [], [NO_HISTORY], first, first + count
        record = np.empty((rates.masses.size + 1, LANES))
        while start < end and (wants_means or start < nhistory):
            record[0 if self.approach.leaves_gaps else -1 :] = np.nan
            parts.append(part := self._draw(start, min(LANES, end - start), record))
            size = part["T"].size
            if start < nhistory:
                histories.append(
                    records.histories(record[:, : min(size, nhistory - start)], start, rates.masses[0], rates.r1)
                )
            if wants_means:
                weights = np.zeros(LANES)
                weights[:size] = part.get("weight", 1.0)
                records.add_sums(record, weights, sums)
            start += size
        if start < end:
            parts.append(self._draw(start, end - start, _NO_RECORD))
        columns = (
            parts[0] if len(parts) == 1 else {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
        return Block.of(first, columns, np.concatenate(histories), {"series": sums} if wants_means else {})

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        """A row for every it1-th collision. With reference_radius there is one for the end too, without a wait."""
        count = self.rates.masses.size
        rows = np.append(np.arange(0, count, self.setup.core.it1), [count] * (not self.rates.counts_steps)).astype(int)
        masses = self.rates.masses[0] + rows
        table = {"it": rows, "t": masses, "dt": np.ones(rows.size), "rad": self.rates.r1 * np.cbrt(masses)}
        if "series" in sums:
            total = sums["series"]
            weight = np.where(total[:, records.WEIGHT] > 0.0, total[:, records.WEIGHT], np.nan)
            weight[0] = 1.0
            means = total[:, records.TIME :] / weight[:, None]
            means = np.column_stack((total[:, records.WAIT] / np.append(weight[1:], 1.0), means))
            table |= dict(zip(_GRID_MEANS, means[rows].T, strict=True))
        return table

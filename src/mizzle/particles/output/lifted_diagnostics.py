"""Diagnostics of a parcel or a shaft, in realization 0. Means are over the mass of dry air."""

import math
from typing import Any, cast

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Module, Setup, diagnostic
from mizzle.moist.lifting import LIFT, MASS, PEAK, PRESSURE, TEMPERATURE, VAPOUR, dry_densities, supersaturations
from mizzle.moist.parcel import LiftedAir
from mizzle.particles.module import Superdroplets
from mizzle.particles.state.attributes import SOLUTE
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

CLOUD_RADIUS, RAIN_RADIUS = 1e-6, 50e-6
_HEADER = "# t z temperature pressure supersaturation vapour cloud rain droplets precipitation; a line for each cell\n"


class LiftedDiagnostics(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets and droplets.model.lifting
        self.droplets, self.model, self.lifting = droplets, droplets.model, droplets.model.lifting
        own = ("height", "ssatm", "ttcm", "waterMixingRatiom", "cdnc")
        self.default_columns = own if self.lifting.is_parcel() else ("lwp", "rwp", "precipitation")

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return bool(setup.find(LiftedAir) and setup.find(Superdroplets))

    @property
    def _air(self) -> Floats:
        return cast(Any, self.droplets.cloud).worker.lifted.air

    @property
    def _state(self) -> Floats:
        return next(self.droplets.cloud.pieces())[0]

    def _edges(self) -> Floats:
        lift = self._air[0, LIFT]
        return (
            np.full(2, lift)
            if self.lifting.is_parcel()
            else np.interp(self.lifting.edges + lift, *self.lifting.sounding.T[:2])
        )

    def _per_kg(self, values: Floats, low: float = 0.0, high: float = math.inf) -> Floats:
        """The sum in each cell over the droplets between two radii; `values` are for each cubic metre."""
        state, masses = self._state, self._air[:, MASS]
        cells = np.searchsorted(self._edges()[1:-1], state[2], "right")
        own = values * ((low <= state[RADIUS]) & (state[RADIUS] < high))
        return np.bincount(cells, own, masses.size) * self.model.grid.cell_volume / masses

    def _water(self, low: float = 0.0, high: float = math.inf) -> Floats:
        return self._per_kg(self.model.water_density(self._state), low, high)

    def _droplets(self) -> Floats:
        return self._per_kg(self._state[NUMBER], CLOUD_RADIUS) * dry_densities(self._air)

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self._air[:, MASS]))

    @diagnostic("The air's vapour (kg/kg), temperature and pressure.", ("accm", "ttcm", "pressure"))
    def _of_air(self, name: str) -> float:
        return self._mean(self._air[:, {"accm": VAPOUR, "ttcm": TEMPERATURE, "pressure": PRESSURE}[name]])

    @diagnostic(
        "Its supersaturation: the mean, the highest in any cell, and the highest so far.",
        ("ssatm", "ssatmax", "ssatpeak"),
    )
    def _supersaturation(self, name: str) -> float:
        values = self._air[:, PEAK] if name == "ssatpeak" else supersaturations(self._air)
        return self._mean(values) if name == "ssatm" else values.max()

    @diagnostic("Its liquid (kg/kg): the droplets' whole volume, at the density of water.")
    def waterMixingRatiom(self) -> float:
        return self._mean(self._water())

    @diagnostic("How far the parcel, or the air from the ground, has risen.")
    def height(self) -> float:
        lift = self._air[0, LIFT]
        return lift if self.lifting.is_parcel() else self.lifting.at_mass(lift, 1)

    @diagnostic("Droplets above 1 micrometre in a cubic metre of the air as it now is.")
    def cdnc(self) -> float:
        return self._mean(self._droplets())

    @diagnostic(
        "The share of the particles that are beyond their critical radius, or have more solute than one that is."
    )
    def activated(self) -> float:
        state, kelvin = self._state, koehler.kelvin_length(self._of_air("ttcm"))
        is_beyond = (state[RADIUS] ** 2 > 3.0 * state[SOLUTE] / (SPHERE * kelvin)) & (
            state[RADIUS] > 0.2 * CLOUD_RADIUS
        )
        # The largest lag behind their equilibrium for minutes, and are cloud droplets all the same.
        is_active = state[SOLUTE] > state[SOLUTE, is_beyond & (state[SOLUTE] > 0.0)].min(initial=math.inf)
        return float(state[NUMBER] @ (is_beyond | is_active) / state[NUMBER].sum())

    @diagnostic("Water above the ground (kg/m^2), in drops above 1 and above 50 micrometres.", ("lwp", "rwp"))
    def _path(self, name: str) -> float:
        water = self._water(CLOUD_RADIUS if name == "lwp" else RAIN_RADIUS)
        return float(water @ self._air[:, MASS]) / math.prod(self.model.grid.size[:2])

    @diagnostic("Rain that has reached the ground (mm).")
    def precipitation(self) -> float:
        return float(self.droplets.cloud.rain) / math.prod(self.model.grid.size[:2])

    def report(self) -> None:
        air, edges = self._air, self._edges()
        columns: list[Any] = [
            self.runtime.clock.time,
            0.5 * (edges[1:] + edges[:-1]),
            air[:, TEMPERATURE],
            air[:, PRESSURE],
        ]
        columns += [
            supersaturations(air),
            air[:, VAPOUR],
            self._water(CLOUD_RADIUS, RAIN_RADIUS),
            self._water(RAIN_RADIUS),
        ]
        rows = np.column_stack(np.broadcast_arrays(*columns, self._droplets(), self.precipitation()))
        self.runtime.journal(
            "air.dat", "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in rows.tolist()), _HEADER
        )

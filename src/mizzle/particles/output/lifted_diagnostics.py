"""Diagnostics of a parcel or a shaft, in realization 0. Means are over the dry air of the whole box."""

import math
from typing import Any, cast

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.module import Module, Setup, diagnostic
from mizzle.moist.lifting import LIFT, MASS, PEAK, PRESSURE, TEMPERATURE, VAPOUR, dry_densities, supersaturations
from mizzle.moist.parcel import LiftedAir
from mizzle.particles.engines.steps.engine import LiftedSteps
from mizzle.particles.module import Superdroplets
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

CLOUD_RADIUS, RAIN_RADIUS = 1e-6, 50e-6
_HEADER = "# t z temperature pressure supersaturation vapour cloud rain droplets precipitation; a line for each cell\n"


@kernel
def _activated_number(state: Floats, temperatures: Floats, supersaturations: Floats) -> float:
    number = 0.0
    for i in range(temperatures.size):
        kelvin, dry, solute = koehler.kelvin_length(temperatures[i]), state[DRY, i] / SPHERE, state[SOLUTE, i] / SPHERE
        if koehler.is_activated(kelvin, supersaturations[i], state[RADIUS, i], dry, solute):
            number += state[NUMBER, i]
    return number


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
    def _cloud(self) -> LiftedSteps:
        return cast(LiftedSteps, self.droplets.cloud)

    @property
    def _air(self) -> Floats:
        return self._cloud.air

    @property
    def _state(self) -> Floats:
        return next(self._cloud.pieces())[0]

    def _per_kg(self, values: Floats, low: float = 0.0, high: float = math.inf) -> Floats:
        """The sum in each cell over the droplets between two radii; `values` are for each cubic metre."""
        state, masses = self._state, self._air[:, MASS]
        own = values * ((low <= state[RADIUS]) & (state[RADIUS] < high))
        return np.bincount(self._cloud.cells_of(state), own, masses.size) * self.model.grid.cell_volume / masses

    def _water(self, low: float = 0.0, high: float = math.inf) -> Floats:
        return self._per_kg(self.model.water_density(self._state), low, high)

    def _droplets(self) -> Floats:
        return self._per_kg(self._state[NUMBER], CLOUD_RADIUS) * dry_densities(self._air)

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self._air[:, MASS]))

    @diagnostic(
        "Vapour (kg/kg), temperature and pressure, as means over all the air of a parcel or a shaft.",
        ("accm", "ttcm", "pressure"),
    )
    def _of_air(self, name: str) -> float:
        return self._mean(self._air[:, {"accm": VAPOUR, "ttcm": TEMPERATURE, "pressure": PRESSURE}[name]])

    @diagnostic(
        "The supersaturation of a parcel or a shaft: the mean, the highest in any cell, and the highest so far.",
        ("ssatm", "ssatmax", "ssatpeak"),
    )
    def _supersaturation(self, name: str) -> float:
        values = self._air[:, PEAK] if name == "ssatpeak" else supersaturations(self._air)
        return self._mean(values) if name == "ssatm" else values.max()

    @diagnostic("Liquid (kg/kg) in all the air of a parcel or a shaft: the droplets' whole volume, as water.")
    def waterMixingRatiom(self) -> float:
        return self._mean(self._water())

    @diagnostic("How far the parcel, or the air from the ground, has risen.")
    def height(self) -> float:
        lift = self._air[0, LIFT]
        return lift if self.lifting.is_parcel() else self.lifting.at_mass(lift, 1)

    @diagnostic("Droplets above 1 micrometre in a cubic metre of the air as it now is; in a shaft, above the ground.")
    def cdnc(self) -> float:
        state = self._state
        densities = state[NUMBER] * self._cloud.density_factors(state)
        return float(densities[state[RADIUS] >= CLOUD_RADIUS].sum()) / self.model.grid.whole_cells

    @diagnostic(
        "The share of the particles that are past their critical radius, "
        "or whose air is past their critical supersaturation."
    )
    def activated(self) -> float:
        state = np.ascontiguousarray(self._state)
        cells = self._cloud.cells_of(state)
        number = _activated_number(state, self._air[cells, TEMPERATURE], supersaturations(self._air)[cells])
        return number / state[NUMBER].sum() if number else 0.0

    @diagnostic("Water above the ground (kg/m^2), in drops above 1 and above 50 micrometres.", ("lwp", "rwp"))
    def _path(self, name: str) -> float:
        state, grid = self._state, self.model.grid
        is_counted = state[RADIUS] >= (CLOUD_RADIUS if name == "lwp" else RAIN_RADIUS)
        if not self.lifting.is_parcel():
            is_counted &= state[2] >= 0.0
        return float(self.model.water_density(state)[is_counted].sum()) * grid.cell_volume / math.prod(grid.size[:2])

    @diagnostic("Rain that has reached the ground (mm).")
    def precipitation(self) -> float:
        return float(self.droplets.cloud.rain) / math.prod(self.model.grid.size[:2])

    def report(self) -> None:
        air, edges = self._air, self._cloud.edges()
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

"""Diagnostics of a parcel or a shaft, in realization 0. Means are over the dry air of the whole box."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.errors import InputError
from mizzle.module import Module, Setup, diagnostic
from mizzle.moist.lifting import LIFT, MASS, PEAK, PRESSURE, TEMPERATURE, VAPOUR, dry_densities, supersaturations
from mizzle.particles.air.lifted import LiftedAir, LocalLiftedAir
from mizzle.particles.module import Superdroplets
from mizzle.particles.setup.categories import categories_of
from mizzle.particles.setup.growth import KOEHLER
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

_HEADER = "# t z temperature pressure supersaturation vapour cloud rain droplets precipitation; a line for each cell\n"
_NAMES = _HEADER.partition(";")[0].split()[1:]


@kernel
def _mark_activated(state: Floats, temperatures: Floats, supersaturations: Floats, out: Floats) -> None:
    for i in range(out.size):
        kelvin, dry, solute = koehler.kelvin_length(temperatures[i]), state[DRY, i] / SPHERE, state[SOLUTE, i] / SPHERE
        out[i] = koehler.is_activated(kelvin, supersaturations[i], state[RADIUS, i], dry, solute)


class LiftedDiagnostics(Module):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        droplets = setup.find(Superdroplets)
        assert droplets and isinstance(droplets.model.air, LiftedAir)
        self.droplets, self.model, self.lifting = droplets, droplets.model, droplets.model.air.lifting
        self._cloud_radius, self._rain_radius = categories_of(self.model)
        own = ("height", "ssatm", "ttcm", "waterMixingRatiom", "cdnc")
        self.default_columns = own if self.lifting.is_parcel() else ("lwp", "rwp", "precipitation")

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        droplets = setup.find(Superdroplets)
        return droplets is not None and isinstance(droplets.model.air, LiftedAir)

    def begin(self) -> None:
        """A realization on a trajectory has air of its own."""
        self.lifting = self._local.lifting

    @property
    def _local(self) -> LocalLiftedAir:
        return cast(LocalLiftedAir, self.droplets.realization.air)

    @property
    def _air(self) -> Floats:
        return self._local.table()

    def _states(self) -> Iterator[Floats]:
        """Piece by piece, in an order that no ranks or restarts change. That fixes the rounding of a cell's sums."""
        has_fixed_order = not self.droplets.method.has_steps
        for state, ids in self.droplets.realization.pieces(in_motion=False):
            yield state if has_fixed_order or (np.diff(ids) > 0).all() else state[:, np.argsort(ids)]

    def _sum(self, quantity: Callable[[Floats], Floats]) -> float:
        return math.fsum(self.runtime.domain.comm.exact_sum(quantity(state)) for state in self._states())

    def _per_kg(self, quantities: Callable[[Floats], list[Floats]]) -> Floats:
        """The sums over each cell's droplets, as [quantity, cell]. The `quantities` are for each cubic metre."""
        masses = self.lifting.initial[:, MASS]
        own = np.zeros((1, masses.size))
        for state in self._states():
            cells = self._local.cells_of(state)[2]
            own = own + [np.bincount(cells, values, masses.size) for values in quantities(state)]
        return self.runtime.domain.comm.sums(own) * self.model.grid.cell_volume / masses

    def _cloud_rain_and_number(self, state: Floats) -> list[Floats]:
        water = self.model.water_density(state)
        is_drop, is_rain = state[RADIUS] >= self._cloud_radius, state[RADIUS] >= self._rain_radius
        return [water * (is_drop & ~is_rain), water * is_rain, state[NUMBER] * is_drop]

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.lifting.initial[:, MASS]))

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
        return self._mean(self._per_kg(lambda state: [self.model.water_density(state)])[0])

    @diagnostic("How far the parcel, or the air from the ground, has risen.")
    def height(self) -> float:
        lift = self._air[0, LIFT]
        return lift if self.lifting.is_parcel() else self.lifting.at_mass(lift, 1)

    @diagnostic(
        "Droplets above 1 micrometre in a cubic metre of a parcel as it now is, or of a shaft above the ground."
    )
    def cdnc(self) -> float:
        def densities(state: Floats) -> Floats:
            return (state[NUMBER] * self._local.density_factors(state))[state[RADIUS] >= self._cloud_radius]

        return self._sum(densities) / self.model.grid.whole_cells

    @diagnostic(
        "In a parcel or a shaft, the share of the particles that are past their critical radius, "
        "or whose air is past their critical supersaturation."
    )
    def activated(self) -> float:
        if self.model.growth.law != KOEHLER:
            raise InputError(f"{self.setup.settings.directory / 'print.in'}: activated needs growth_law='koehler'")
        air = self._air

        def activated_numbers(state: Floats) -> Floats:
            cells, is_activated = self._local.cells_of(state)[2], np.empty(state.shape[1])
            state = np.ascontiguousarray(state)
            _mark_activated(state, air[cells, TEMPERATURE], supersaturations(air)[cells], is_activated)
            return state[NUMBER] * is_activated

        number = self._sum(activated_numbers)
        return number / self._sum(lambda state: state[NUMBER]) if number else 0.0

    @diagnostic("Water above the ground (kg/m^2), in drops above 1 micrometre and above rain_radius.", ("lwp", "rwp"))
    def _path(self, name: str) -> float:
        def water(state: Floats) -> Floats:
            is_counted = state[RADIUS] >= (self._cloud_radius if name == "lwp" else self._rain_radius)
            if not self.lifting.is_parcel():
                is_counted &= state[2] >= 0.0
            return self.model.water_density(state)[is_counted]

        return self._sum(water) * self.model.grid.cell_volume / math.prod(self.model.grid.size[:2])

    @diagnostic("Rain that has reached the ground (mm).")
    def precipitation(self) -> float:
        return float(self.droplets.realization.rain) / math.prod(self.model.grid.size[:2])

    def by_cell(self) -> dict[str, Any]:
        """The columns of air.dat."""
        air = self._air
        edges = np.full(2, air[0, LIFT]) if self.lifting.is_parcel() else self._local.cells.edges[1]
        columns: list[Any] = [
            self.runtime.clock.time,
            0.5 * (edges[1:] + edges[:-1]),
            air[:, TEMPERATURE],
            air[:, PRESSURE],
        ]
        cloud, rain, number = self._per_kg(self._cloud_rain_and_number)
        columns += [self._local.supersaturations(air), air[:, VAPOUR], cloud, rain, number * dry_densities(air)]
        return dict(zip(_NAMES, (*columns, self.precipitation()), strict=True))

    def report(self) -> None:
        rows = np.column_stack(np.broadcast_arrays(*self.by_cell().values()))
        self.runtime.journal(
            "air.dat", "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in rows.tolist()), _HEADER
        )

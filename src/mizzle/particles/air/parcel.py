"""A parcel: one well-mixed cell that rises or sinks."""

from typing import TYPE_CHECKING

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.module import Runtime
from mizzle.moist.lifting import MASS, dry_densities
from mizzle.moist.parcel import Parcel
from mizzle.particles.air.air import LocalAir
from mizzle.particles.air.lifted import LiftedAir, LocalLiftedAir
from mizzle.particles.setup.rules import Rules

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel

_HEIGHTS = {"T": "height", "t10": "height_t10"}


class LocalParcel(LocalLiftedAir):
    def density_factors(self, state: Floats) -> Floats:
        table = self.cells.table
        return np.full(state.shape[1], self.model.grid.cell_volume * dry_densities(table)[0] / table[0, MASS])


class ParcelAir(LiftedAir):
    name, module_kind = "parcel", Parcel

    def check(self, model: "DropletModel") -> None:
        super().check(model)
        self.setup.settings.without_effect(model.core, ["nprocz"], "in a parcel")

    def result_columns(self, times: dict[str, Array], origin: float) -> dict[str, Array]:
        lift_at = self.lifting.lift_at
        return {
            height: np.fromiter(map(lift_at, times[name] + origin), float)
            for name, height in _HEIGHTS.items()
            if name in times
        }

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return LocalParcel(self, model, rules, runtime)

"""A host model's air: independent well-mixed cells. A droplet's z only says which of them it is in."""

from typing import TYPE_CHECKING

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.module import Runtime
from mizzle.moist.host import THINNEST, Host
from mizzle.moist.lifting import MASS, dry_densities
from mizzle.particles.air.air import LocalAir
from mizzle.particles.air.lifted import LiftedAir, LocalLiftedAir
from mizzle.particles.setup.rules import Rules
from mizzle.physics import fall, moist_air

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel


class LocalHost(LocalLiftedAir):
    def cells_of(self, state: Floats) -> Ints:
        """As `LiftedCells.fall_through` finds them."""
        axis, cells = self.rules.axes[2], np.zeros((3, state.shape[1]), np.int64)
        cells[2] = ((state[2] - axis.lower) * (axis.cells / axis.size)).clip(0, axis.cells - 1)
        return cells

    def density_factors(self, state: Floats) -> Floats:
        table = self.cells.table
        return (self.model.grid.cell_volume * dry_densities(table) / table[:, MASS])[self.cells_of(state)[2]]


class HostAir(LiftedAir):
    name, module_kind, has_neighbours = "host", Host, False
    where = "in a host's cells"

    def check(self, model: "DropletModel") -> None:
        super().check(model)
        cells, table = model.grid.shape[2], model.population.builder.table
        self.setup.settings.without_effect(model.motion, ["initxxp"], "in a host's cells, which are well mixed")
        if model.rules.motion.medium.law != fall.BEARD:
            model.motion.refuse("fall_speed", "in a host's cells droplets fall at Beard's speed, or your own")
        if model.population.count % cells and 2 not in table:
            model.core.refuse("npar", f"this must be a multiple of host_cells={cells}, so that all start alike")
        if cells > 1 and model.radius.spectrum_sampling == "log-bins":
            model.radius.refuse("spectrum_sampling", "each of the host's cells would get only a part of the spectrum")

    def extreme_media(self, first: fall.Medium) -> list[fall.Medium]:
        """The host may make thin air warm."""
        return [*super().extreme_media(first), self.following().medium_in(first, THINNEST, moist_air.WARMEST, 0.0)]

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return LocalHost(self, model, rules, runtime)

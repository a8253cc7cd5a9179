"""A parcel: one well-mixed cell that rises or sinks."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.module import Runtime, Setup
from mizzle.moist.lifting import MASS, dry_densities
from mizzle.moist.parcel import Parcel
from mizzle.particles.air.air import LocalAir
from mizzle.particles.air.lifted import LiftedAir, LocalLiftedAir
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import Rules
from mizzle.physics import stirring

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel

_HEIGHTS = {"T": "height", "t10": "height_t10"}


class LocalParcel(LocalLiftedAir):
    def __init__(self, air: "ParcelAir", model: "DropletModel", rules: Rules, runtime: Runtime) -> None:
        super().__init__(air, model, rules, runtime)
        if air.dissipation_range:
            self.cells = self.cells._replace(enhancements=stirring.enhancement_tables())

    def density_factors(self, state: Floats) -> Floats:
        table = self.cells.table
        return np.full(state.shape[1], self.model.grid.cell_volume * dry_densities(table)[0] / table[0, MASS])


class ParcelAir(LiftedAir):
    name, module_kind = "parcel", Parcel
    _module: Parcel

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        pars, reason = setup.settings[CoagulationPars], ""
        if not (pars.kernel_name() == "ayala" or pars.efficiency_enhancement != "none"):
            reason = "neither collision_kernel='ayala' nor an efficiency_enhancement is chosen"
        elif pars.given("dissipation_rate"):
            reason = "dissipation_rate is given"
        if reason:
            self._module.drop_dissipation(reason)
        self.dissipation_range = self._module.dissipation_range()
        self.is_same_in_all = self._module.ascent_count == 1 and not self.dissipation_range

    def adopt_defaults(self) -> None:
        super().adopt_defaults()
        if self.dissipation_range:  # Notes on the range of a fit then speak of the strongest.
            self.setup.settings.adopt(CoagulationPars, dissipation_rate=self.dissipation_range[1])

    def for_realization(self, number: int) -> "ParcelAir":
        other = copy.copy(self)
        other._module, other._liftings = self._module.for_realization(number), {}
        other.humidity = other._humidity()
        return other

    def check(self, model: "DropletModel") -> None:
        super().check(model)
        self.setup.settings.without_effect(model.core, ["nprocz"], "in a parcel")
        if self.dissipation_range and model.coagulation.dissipation_sigma:
            model.coagulation.refuse("dissipation_sigma", "the trajectory has its own dissipation; leave this out")
        if model.core.tail_probability and not self.is_same_in_all:
            advice = "give trajectory_number" if self._module.ascent_count > 1 else "give dissipation_rate"
            model.core.refuse("tail_probability", f"a tail needs one trajectory, and a steady dissipation: {advice}")

    def result_columns(self, first: int, times: dict[str, Array], origin: float) -> dict[str, Array]:
        names = [name for name in _HEIGHTS if name in times]
        columns = {_HEIGHTS[name]: np.empty(times[name].size) for name in names}
        for n in range(times[names[0]].size if names else 0):
            updraft = self._module.for_realization(first + n).ascent.updraft
            for name in names:
                columns[_HEIGHTS[name]][n] = updraft.lift_at(times[name][n] + origin)
        return columns

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return LocalParcel(self, model, rules, runtime)

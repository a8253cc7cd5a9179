"""The density of the gas, as ln(rho): the fourth variable in Fields."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.gas import flows
from mizzle.gas.parameters import DensityPars, EosPars, solves_for_gas
from mizzle.gas.transport import Transport, add_transport
from mizzle.module import Module, Setup, diagnostic
from mizzle.physics.runge_kutta import Stage


class Density(Module):
    SECTIONS = (DensityPars,)
    default_columns = ("rhom",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars = pars = setup.settings[DensityPars]
        if not solves_for_gas(setup):
            raise InputError.at(
                pars.home, "the density module needs hydro, and no kinematic_flow; air at rest has rho0"
            )
        if pars.initlnrho == "sinwave-x":
            flows.check_periodic(setup.grid, pars, "kx_lnrho", 0, pars.kx_lnrho)
        self.fields = Fields.shared(setup)
        self.fields.add("lnrho", self._initial, advanced_by_owner=True)

    def _initial(self, x: Floats, y: Floats, z: Floats) -> Any:
        pars = self.pars
        uniform = {"nothing": self.setup.settings[EosPars].rho0, "zero": 1.0, "const_rho": pars.rho_const}
        if pars.initlnrho in uniform:
            return math.log(uniform[pars.initlnrho])
        return pars.lnrho_const + pars.ampllnrho * np.sin(pars.kx_lnrho * x) * (pars.initlnrho == "sinwave-x")

    def stage(self, stage: Stage) -> None:
        if self.pars.lupw_lnrho:
            add_transport(self.fields, "lnrho", Transport(upwinding=1.0))

    @diagnostic("Mean density of the gas.")
    def rhom(self) -> float:
        return self.fields.mean(np.exp(self.fields["lnrho"]))

"""A steady flow given by formula: carries droplets at no cost for the gas."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.settings import RULES
from mizzle.gas import flows
from mizzle.gas.parameters import is_prescribed
from mizzle.gas.velocity import COMPONENTS, Velocity
from mizzle.module import Setup


class PrescribedFlow(Velocity):
    snapshot = "var"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.variables = self.fields.variables
        setup.settings.without_effect(
            self.pars,
            ("inituu", "ampluu", "kx_uu", "ky_uu", "kz_uu", "lupw_uu", "lremove_mean_momenta"),
            "with kinematic_flow",
        )
        self._wavenumbers = (self.pars.kx_uukin, self.pars.ky_uukin, self.pars.kz_uukin)
        for axis, name in enumerate(("kx_uukin", "ky_uukin", "kz_uukin")):
            flows.check_periodic(setup.grid, self.pars, name, axis, self._wavenumbers[axis])
        self.fields.prescribed = COMPONENTS
        if self.pars.kinematic_flow == "TG":
            self._aspect = flows.vortex_aspect(self.pars, "ky_uukin", *self._wavenumbers[:2])
            if self._aspect != 1.0:
                setup.settings.other_inputs[RULES] = "2"

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return is_prescribed(setup)

    def describe(self) -> dict[str, str]:
        return {"gas": f"prescribed {self.pars.kinematic_flow} flow"}

    def flow(self, x: Floats, y: Floats, z: Floats) -> flows.Vector:
        pars, phases = self.pars, flows.phases(self._wavenumbers, x, y, z)
        if pars.kinematic_flow == "TG":
            scale, (u, v, w) = 2.0 * pars.ampl_kinflow, flows.taylor_green(phases, self._aspect)
        else:
            scale, (u, v, w) = pars.ampl_kinflow, flows.abc(phases, pars.ABC_A, pars.ABC_B, pars.ABC_C)
        return scale * u, scale * v, scale * w

    def restore(self, file: Any) -> None:
        """From run.in and not from the file, so that a change there takes effect."""
        self.begin()

    def begin(self) -> None:
        fields = self.fields
        for axis, component in enumerate(self.flow(*fields.positions())):
            fields.values[axis][fields.inner] = fields.following[axis][fields.inner] = component
        fields.refresh_ghosts()
        crossing = sum(
            abs(fields.values[axis][fields.inner]) * self.setup.grid.inverse_spacing[axis] for axis in range(3)
        )
        self._crossing_rate = self.runtime.domain.comm.maximum(float(np.max(crossing)))

    def step_limit(self) -> float:
        core = self.setup.core
        return core.cdt / self._crossing_rate if self._crossing_rate and not core.ldt_paronly else math.inf

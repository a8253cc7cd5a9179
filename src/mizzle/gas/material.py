"""Modules that only hold properties of the air: its equation of state, gravity and viscosity."""

from mizzle.gas.parameters import EosPars, GravityPars, ViscosityPars, solves_for_gas
from mizzle.module import Module, Setup


class EquationOfState(Module):
    SECTIONS = (EosPars,)


class Gravity(Module):
    SECTIONS = (GravityPars,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars = pars = setup.settings[GravityPars]
        x, _, z = pars.acceleration(setup)
        self.acceleration = (x * pars.lgravx_gas, 0.0, z * pars.lgravz_gas)
        if not solves_for_gas(setup):
            felt = [name for name, value in zip(("gravx", "", "gravz"), self.acceleration, strict=True) if value]
            setup.settings.without_effect(
                pars, felt, "with no gas to move; droplets take gravity from &particles_run_pars"
            )


class Viscosity(Module):
    SECTIONS = (ViscosityPars,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if not (solves_for_gas(setup) or setup.core.npar):
            setup.settings.without_effect(setup.settings[ViscosityPars], ["nu"], "with neither gas nor particles")

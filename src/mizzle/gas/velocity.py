"""What the solved and the prescribed gas share: the velocity on the grid, and its diagnostics."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mizzle.clock import Schedule
from mizzle.compiled import Floats
from mizzle.fields import Fields
from mizzle.gas import equations
from mizzle.gas.flows import Vector
from mizzle.gas.material import Gravity
from mizzle.gas.parameters import DensityPars, EosPars, HydroPars, ViscosityPars
from mizzle.gas.spectrum import energy_spectrum
from mizzle.io.snapshot import Writer
from mizzle.module import Module, Output, Setup, diagnostic

COMPONENTS = ("ux", "uy", "uz")


class Velocity(Module):
    """Its variables are the first three in Fields."""

    SECTIONS = (HydroPars,)
    default_columns: Sequence[str] = ("urms", "umax")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars = setup.settings[HydroPars]
        self.fields = Fields.shared(setup)
        self.viscosity, self.has_density = setup.settings[ViscosityPars].nu, DensityPars in setup.settings
        for axis, name in enumerate(COMPONENTS):
            self.fields.add(name, partial(self._component, axis), advanced_by_owner=True)

    def flow(self, x: Floats, y: Floats, z: Floats) -> Vector:
        """At the start."""
        raise NotImplementedError

    def _component(self, axis: int, x: Floats, y: Floats, z: Floats) -> Any:
        return self.flow(x, y, z)[axis]

    @cached_property
    def _gas(self) -> equations.Gas:
        eos, gravity = self.setup.settings[EosPars], self.setup.find(Gravity)
        return equations.Gas(
            self.runtime.domain.shape,
            self.setup.grid.inverse_spacing,
            self.viscosity,
            gravity.acceleration if gravity else (0.0, 0.0, 0.0),
            eos.cs0**2,
            eos.gamma,
            math.log(eos.rho0),
            self.has_density,
        )

    def _density(self) -> Any:
        return np.exp(self.fields["lnrho"]) if self.has_density else self.setup.settings[EosPars].rho0

    def _strain_squared(self) -> Floats:
        strain = np.empty(self.fields.rates.shape[1:])
        equations.strain_squared(self._gas, self.fields.values.reshape(-1), strain.reshape(-1, self._gas.shape[0]))
        return strain

    def turbulence(self) -> tuple[float, float]:
        """The mean by mass of S_ij S_ij, and the variance of the velocity."""
        mean, density = self.fields.mean, self._density()
        drift = sum(mean(self.fields[name]) ** 2 for name in COMPONENTS)
        return mean(density * self._strain_squared()) / mean(density), mean(self._speed_squared()) - drift

    def _speed_squared(self) -> Floats:
        return self.fields["ux"] ** 2 + self.fields["uy"] ** 2 + self.fields["uz"] ** 2

    @diagnostic("Root mean square speed of the gas.")
    def urms(self) -> float:
        return math.sqrt(self.fields.mean(self._speed_squared()))

    @diagnostic("Its largest speed.")
    def umax(self) -> float:
        return math.sqrt(self.runtime.domain.comm.maximum(self._speed_squared().max()))

    def outputs(self) -> list[Output]:
        return [Output("SPECTRUM{:05d}.h5", Schedule(self.pars.dspec), self._write_spectrum, True)] * bool(
            self.pars.dspec
        )

    def _write_spectrum(self, writer: Writer) -> None:
        wavenumbers, energy = energy_spectrum(
            [self.fields[name] for name in COMPONENTS], self.setup.grid, self.runtime.domain
        )
        writer.put({"time": self.runtime.clock.time, "k": wavenumbers, "E": energy})

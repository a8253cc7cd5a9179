"""What the solved and the prescribed gas share: the velocity on the grid, and its diagnostics."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from mizzle.clock import Schedule
from mizzle.compiled import Floats
from mizzle.fields import Fields
from mizzle.gas.flows import Vector
from mizzle.gas.parameters import HydroPars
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
        for axis, name in enumerate(COMPONENTS):
            self.fields.add(name, partial(self._component, axis), advanced_by_owner=True)

    def flow(self, x: Floats, y: Floats, z: Floats) -> Vector:
        """At the start."""
        raise NotImplementedError

    def _component(self, axis: int, x: Floats, y: Floats, z: Floats) -> Any:
        return self.flow(x, y, z)[axis]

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

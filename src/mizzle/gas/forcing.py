"""Random forcing, white in time (Brandenburg 2001; Haugen, Brandenburg and Dobler 2004)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, kernel
from mizzle.config import tables
from mizzle.errors import InputError, Place
from mizzle.fields import Fields
from mizzle.gas.parameters import EosPars, ForcingPars, ViscosityPars, solves_for_gas
from mizzle.grid import GHOSTS, Grid
from mizzle.module import Module, Setup
from mizzle.physics import turbulence
from mizzle.physics.fall import Medium

_CASCADE = 0.04  # Dissipation over kav urms**3 in these flows. It only serves to estimate urms beforehand.


@kernel
def _kick(values: Floats, amplitude: Array, wave_x: Floats, wave_y: Array, wave_z: Array) -> None:
    """u += Re(amplitude wave_x wave_y wave_z), ghosts included; wave_x is given as [cosine, sine]."""
    for component in range(3):
        for z in range(wave_z.size):
            for y in range(wave_y.size):
                factor, row = amplitude[component] * wave_z[z] * wave_y[y], values[component, z, y]
                for x in range(wave_x.shape[1]):
                    row[x] += factor.real * wave_x[0, x] - factor.imag * wave_x[1, x]


@kernel
def _uniforms(seed: int, realization: int, step: int, out: Floats) -> None:
    for index in range(2):
        first, second = random.words(random.stream(seed, random.FORCING, realization, step, 0), index)
        out[2 * index], out[2 * index + 1] = random.uniform(first), random.uniform(second)


def shell(grid: Grid, radius: int) -> Floats:
    """The box's wavevectors whose length is within half a unit of `radius`, in units of its shortest side's."""
    units = np.array([2.0 * math.pi / length * (n > 1) for length, n in zip(grid.size, grid.shape, strict=True)])
    reach = [
        min((n - 1) // 2, int((radius + 0.5) * units.max() / unit)) if unit else 0
        for n, unit in zip(grid.shape, units, strict=True)
    ]
    vectors = (
        np.stack(np.meshgrid(*(np.arange(-m, m + 1) for m in reach), indexing="ij"), axis=-1).reshape(-1, 3) * units
    )
    return vectors[np.abs(np.linalg.norm(vectors, axis=1) - radius * units.max()) < 0.5 * units.max()]


class Forcing(Module):
    SECTIONS = (ForcingPars,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars = pars = setup.settings[ForcingPars]
        if not solves_for_gas(setup):
            pars.refuse("iforce", "forcing needs the hydro module, and no kinematic_flow")
        self.fields = Fields.shared(setup)
        if (setup.settings.directory / "k.dat").exists():
            setup.settings.without_effect(pars, ["kforce"], "beside a k.dat")
            self.vectors, self.mean_wavenumber = self._from_file()
        else:
            setup.settings.without_effect(pars, ["lscale_kvector_tobox"], "without a k.dat")
            self.vectors = shell(setup.grid, pars.kforce)
            if not len(self.vectors):
                pars.refuse("kforce", "the grid is too coarse for this wavenumber")
            self.mean_wavenumber = float(np.linalg.norm(self.vectors, axis=1).mean())
        pars.exclusive("force", "force_power")
        self._power_scale = self.mean_wavenumber * setup.settings[EosPars].cs0 ** 3
        self._force = math.sqrt(4.0 * pars.force_power / self._power_scale) if pars.force_power else pars.force
        self._notice_limits()

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return setup.settings[ForcingPars].iforce != "zero"

    def _from_file(self) -> tuple[Floats, float]:
        path, grid = self.setup.settings.data_file(self.pars, "iforce", "k.dat"), self.setup.grid
        vectors, mean_wavenumber = tables.read_wavevectors(path)
        unit = 2.0 * math.pi / np.array(grid.size)
        vectors = vectors * unit if self.pars.lscale_kvector_tobox else vectors
        waves = (vectors / unit)[:, np.array(grid.shape) > 1]
        if np.abs(waves - np.rint(waves)).max(initial=0.0) > 0.02:
            raise InputError.at(
                Place(str(path), 1), "these wavevectors are not periodic in the box; see lscale_kvector_tobox"
            )
        return vectors, mean_wavenumber

    @property
    def power(self) -> float:
        return self.pars.force_power or self.pars.force**2 * self._power_scale / 4.0

    def describe(self) -> dict[str, str]:
        """With what steady turbulence at this power would be like."""
        vectors = f"{len(self.vectors)} wavevectors, kav={self.mean_wavenumber:.5g}"
        facts, viscosity = {"forcing": f"{vectors}, power {self.power:.4g} W/kg"}, self.setup.settings[ViscosityPars].nu
        if self.power and viscosity:
            speed, cells, mach = self._expected(viscosity)
            reynolds = turbulence.taylor_reynolds(speed**2, self.power, viscosity)
            facts |= turbulence.describe(self.power, viscosity, Medium(), [])
            facts["resolution"] = f"a cell is {cells:.3g} Kolmogorov lengths; kmax eta = {math.pi / cells:.3g}"
            facts["expected flow"] = f"urms about {speed:.2g} m/s, Mach number {mach:.2g}, Re_lambda {reynolds:.0f}"
        return facts

    def _expected(self, viscosity: float) -> tuple[float, float, float]:
        """urms, from power = nu k**2 u**2 + _CASCADE k u**3; a cell in Kolmogorov lengths; and the Mach number."""
        k, grid = float(np.linalg.norm(self.vectors, axis=1).mean()), self.setup.grid
        speed = float(np.roots([_CASCADE * k, viscosity * k * k, 0.0, -self.power]).real.max())
        cell = max(dx for dx, n in zip(grid.spacing, grid.shape, strict=True) if n > 1)
        return speed, cell / turbulence.kolmogorov(self.power, viscosity)[0], speed / self.setup.settings[EosPars].cs0

    def _notice_limits(self) -> None:
        settings = self.setup.settings
        if self.power and settings[ViscosityPars].nu:
            _, cells, mach = self._expected(settings[ViscosityPars].nu)
            coarse = f"a cell is {cells:.2g} Kolmogorov lengths, too coarse for the smallest eddies; 2 resolves them"
            fast = (
                f"the Mach number will be about {mach:.2g}, so the gas is compressible, as cloud air is not; raise cs0"
            )
            settings.notices += [coarse] * (cells > 3.2) + [fast] * (mach > 0.3)

    def draw(self, step: int, realization: int = 0) -> tuple[Floats, Array]:
        """This step's wavevector k, and the complex amplitude (q x e + i sigma q x (q x e)) exp(i phase)."""
        _uniforms(self.setup.core.seed, realization, step, draws := np.empty(4))
        pick, phase, angle, _ = draws.tolist()
        k = self.vectors[int(pick * len(self.vectors))]
        q = k / math.hypot(*k)
        first = _cross(q, np.eye(3)[np.argmin(np.abs(q))])
        first /= math.hypot(*first)
        across = math.cos(2.0 * math.pi * angle) * first + math.sin(2.0 * math.pi * angle) * _cross(q, first)
        sigma = self.pars.relhel
        return k, (across + 1j * sigma * _cross(q, across)) * np.exp(2j * math.pi * phase) / math.hypot(1.0, sigma)

    @cached_property
    def _places(self) -> list[Floats]:
        """A ghost takes the very place of the point it mirrors, so no exchange is needed."""
        domain, grid = self.runtime.domain, self.setup.grid
        spans = zip(domain.start, domain.stop, grid.shape, strict=True)
        return [grid.coordinates(axis)[np.arange(a - GHOSTS, b + GHOSTS) % n] for axis, (a, b, n) in enumerate(spans)]

    def end_step(self) -> None:
        clock = self.runtime.clock
        if not self.pars.tforce_start <= clock.time < self.pars.tforce_stop:
            return
        k, amplitude = self.draw(clock.step, self.runtime.realization)
        amplitude *= self._force * math.sqrt(self._power_scale * clock.dt)
        x, y, z = (np.exp(1j * k[axis] * places) for axis, places in enumerate(self._places))
        _kick(self.fields.values, amplitude, np.array([x.real, x.imag]), y, z)


def _cross(a: Floats, b: Floats) -> Any:
    """Ten times faster than np.cross on one pair."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])

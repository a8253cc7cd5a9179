"""The gas, solved for. One fused kernel advances velocity and density together."""

import math
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Floats, kernel_for_shape
from mizzle.errors import RunError
from mizzle.gas import equations, flows
from mizzle.gas.parameters import solves_for_gas
from mizzle.gas.stability import diffusion_warnings
from mizzle.gas.transport import Transport, add_transport
from mizzle.gas.velocity import COMPONENTS, Velocity
from mizzle.module import Setup, diagnostic
from mizzle.physics.runge_kutta import Stage

_WAVE_AXES = {"TG": (0, 1, 2), "Beltrami-x": (0,), "Beltrami-y": (1,), "Beltrami-z": (2,), "sinwave-x": (0,)}
_WAVENUMBERS = ("kx_uu", "ky_uu", "kz_uu")
_HOPELESS_COURANT = 10.0  # Far beyond the scheme's limit of about 1.1.


class Hydro(Velocity):
    default_columns = ("urms", "umax", "epsK")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.fields.evolves = True
        self._check_initial_flow()
        self.result_warnings = diffusion_warnings(setup, self.viscosity, "nu")

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        return solves_for_gas(setup)

    def _aspect(self, n: int) -> float:
        return flows.vortex_aspect(self.pars, "ky_uu", self.pars.kx_uu[n], self.pars.ky_uu[n])

    def _check_initial_flow(self) -> None:
        pars = self.pars
        for n, name in enumerate(pars.inituu):
            if name == "TG":
                self._aspect(n)
            lost = [earlier for earlier in pars.inituu[:n] if earlier not in ("nothing", "zero", "0")]
            if lost and name in ("zero", "0", "const_uu", "TG"):
                self.setup.settings.notices.append(f"inituu='{name}' replaces '{lost[-1]}'; put it first to add them")
            for axis in _WAVE_AXES.get(name, ()) if pars.ampluu[n] else ():
                flows.check_periodic(
                    self.setup.grid, pars, _WAVENUMBERS[axis], axis, getattr(pars, _WAVENUMBERS[axis])[n]
                )
        used = {axis for name in pars.inituu for axis in _WAVE_AXES.get(name, ())}
        idle = [name for axis, name in enumerate(_WAVENUMBERS) if axis not in used] + ["ampluu"] * (not used)
        self.setup.settings.without_effect(pars, idle, "with this inituu")

    def describe(self) -> dict[str, str]:
        return {"gas": f"solved on {' x '.join(map(str, self.setup.grid.shape))} points, nu={self.viscosity:g}"}

    def flow(self, x: Floats, y: Floats, z: Floats) -> flows.Vector:
        pars = self.pars
        total: list[Any] = [0.0, 0.0, 0.0]
        for n, name in enumerate(pars.inituu):
            phases, scale = flows.phases((pars.kx_uu[n], pars.ky_uu[n], pars.kz_uu[n]), x, y, z), pars.ampluu[n]
            if name in ("zero", "0", "const_uu"):
                total = list(pars.uu_const if name == "const_uu" else (0.0, 0.0, 0.0))
            elif name.startswith("Beltrami"):
                wave = flows.abc(phases, *(float(name[-1] == axis) for axis in "zxy"))
                total = [before + scale * part for before, part in zip(total, wave, strict=True)]
            elif name == "TG":
                total = [scale * part for part in flows.taylor_green(phases, self._aspect(n))]
            elif name == "sinwave-x":
                total[0] = total[0] + scale * np.sin(phases[0])
        return total[0], total[1], total[2]

    def _over_rows(self, work: Any) -> list[Any]:
        nx, ny, nz = self.runtime.domain.shape
        return self.runtime.threads.share(ny * nz, lambda _, first, end: work(first, end), least=1 + 8192 // nx)

    def step_limit(self) -> float:
        """1/dt = hypot(signal rate / cdt, nu sum(1/dx**2) / cdtv)."""
        core, gas, values = self.setup.core, self._gas, self.fields.values.reshape(-1)
        signal = self.runtime.domain.comm.maximum(
            max(self._over_rows(lambda *rows: equations.fastest_signal(gas, values, *rows)))
        )
        if signal == math.inf:
            raise RunError(
                "the gas holds NaN or infinite values, so the run is unstable; raise nu, or shorten the step"
            )
        if signal * core.dt > _HOPELESS_COURANT:
            raise RunError(
                f"the gas is unstable, at a Courant number of {signal * core.dt:.3g}; raise nu, or shorten dt"
            )
        rate = math.hypot(signal / core.cdt, self.viscosity * sum(q * q for q in gas.inverse_spacing) / core.cdtv)
        return 1.0 / rate if rate and not core.ldt_paronly else math.inf

    def stage(self, stage: Stage) -> None:
        gas, fields = self._gas, self.fields
        arrays = [array.reshape(-1) for array in (fields.values, fields.rates, fields.following)]
        advance = kernel_for_shape(equations.advance, gas.shape)
        self._over_rows(partial(advance, gas, *arrays, stage.alpha, stage.beta_dt))
        for name in COMPONENTS * self.pars.lupw_uu:
            add_transport(fields, name, Transport(upwinding=1.0))

    def end_step(self) -> None:
        if self.pars.lremove_mean_momenta:
            fields, density = self.fields, self._density()
            inverse = np.exp(-fields.values[3]) if self.has_density else 1.0 / density  # Ghosts included.
            for values, name in zip(fields.values, COMPONENTS, strict=False):
                values -= fields.mean(density * fields[name]) * inverse

    @diagnostic("Mean dissipation, 2 nu rho S_ij S_ij.")
    def epsK(self) -> float:
        return 2.0 * self.viscosity * self.fields.mean(self._density() * self._strain_squared())

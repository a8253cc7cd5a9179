"""Droplets that grow by da/dt = G S / a in the vapour of their nearest grid point, and take it from there.

Their volumes follow the same Runge-Kutta stages as the vapour, so the sum of the two is conserved to rounding.
"""

import math

import numpy as np

from mizzle.clock import has_reached
from mizzle.compiled import Floats
from mizzle.errors import RunError
from mizzle.module import Runtime
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.state.cells import global_cells
from mizzle.particles.state.cloud import Cloud
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import droplet_mass
from mizzle.physics.runge_kutta import Stage

_RELAXED_PER_STEP = 0.25  # The share of the supersaturation that the droplets may use up in a step.
_SWELLING_PER_STEP = 0.02  # Of the radius that the water is in.
_STABLE = 2.0


class GridCondensation:
    """A `vapour.Exchange`. A droplet stays with the grid point at which it began the step."""

    def __init__(self, model: DropletModel, cloud: Cloud, runtime: Runtime) -> None:
        assert model.vapour
        self._vapour, self._cloud, self._runtime, self._pars = model.vapour, cloud, runtime, model.radius
        self._growth, is_own = model.motion.G_condensation, model.settings.is_pencil or model.motion.given("rhoa")
        self._per_volume = (
            droplet_mass(1.0, model.radius.rhopmat) / (model.motion if is_own else model.vapour.pars).rhoa
        )
        self._start = max(model.release, model.radius.tstart_condensation_par)
        self._shape, self._rates = runtime.domain.shape[::-1], np.zeros(0)
        self._locate()

    def _locate(self) -> None:
        cells = global_cells(self._cloud.axes, self._cloud.view()[0]) - np.array(self._runtime.domain.start)[:, None]
        self._home = np.ravel_multi_index(tuple(cells[::-1]), self._shape)

    def _by_cell(self, values: Floats) -> Floats:
        """In kg/kg, of values for a**3. They are summed as two whole numbers, so that their order cannot matter."""
        values = values * self._cloud.view()[0][NUMBER]
        unit = 2.0 ** (math.frexp(self._runtime.domain.comm.maximum(np.abs(values).max(initial=0.0)))[1] - 26)
        high = np.rint(values / unit)
        low = np.rint((values / unit - high) * 2.0**26)
        sums = [np.bincount(self._home, own, math.prod(self._shape)) for own in (high, low)]
        return ((sums[0] + sums[1] * 2.0**-26) * (unit * self._per_volume)).reshape(self._shape)

    def step_limit(self) -> float:
        self._locate()
        radius, clock = self._cloud.view()[0][RADIUS], self._runtime.clock
        uptake, liquid = self._by_cell(3.0 * self._growth * radius), self._by_cell(radius**3)
        relaxing = self._runtime.domain.comm.maximum((uptake * self._vapour.drying()).max())
        if relaxing * self._vapour.setup.core.dt > _STABLE:
            raise RunError(
                f"the droplets use up the supersaturation in {1.0 / relaxing:.3g} s, so dt is unstable; shorten it"
            )
        # Against the liquid, and a little of what would saturate the air, so that the last traces set no limit.
        supersaturation = np.abs(self._vapour.supersaturation())
        scale = liquid + 0.01 * supersaturation / self._vapour.drying() + 1e-300
        swelling = self._runtime.domain.comm.maximum((uptake * supersaturation / (3.0 * scale)).max())
        rate = max(relaxing / _RELAXED_PER_STEP, swelling / _SWELLING_PER_STEP)
        return max(1.0 / rate if rate else math.inf, self._start - clock.time)

    def __call__(self, supersaturation: Floats, stage: Stage | None) -> tuple[Floats, Floats]:
        if stage is None or stage.number == 0:
            self._locate()
        radius, pars, clock = self._cloud.view()[0][RADIUS], self._pars, self._runtime.clock
        volume, rates = radius**3, 3.0 * self._growth * radius * supersaturation.reshape(-1)[self._home]
        if pars.apmin:
            rates *= np.where(rates < 0.0, np.minimum(1.0, (radius / pars.apmin - 1.0) ** 2), 1.0)
            regrowth = 3.0 * radius**2 * (pars.apmin - radius) / (pars.tau_damp_evap or math.inf)
            rates = np.where(radius < pars.apmin, regrowth, rates)
        # The last of a droplet fades away over some steps, so that no stage takes more than there is.
        rates = np.maximum(rates, (koehler.SMALLEST**3 - volume) / (2.0 * clock.dt)) * has_reached(
            clock.time, self._start
        )
        exchanged = self._by_cell(rates), self._by_cell(volume)
        if stage:
            self._rates = stage.alpha * self._rates + rates if stage.number else rates
            radius[:] = np.cbrt(np.maximum(volume + stage.beta_dt * self._rates, 1e-30))
        return exchanged

"""Droplets that grow by da/dt = G S / a in the vapour of their nearest grid point, and take it from there.

Their volumes follow the same Runge-Kutta stages as the vapour, so the sum of the two is conserved to rounding.
"""

import math

import numpy as np

from mizzle.clock import has_reached
from mizzle.compiled import Floats
from mizzle.errors import RunError
from mizzle.particles.processes.condensation.uptake import GridUptake
from mizzle.particles.processes.process import Process
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import DONE
from mizzle.particles.state.rank_store import RankStore
from mizzle.particles.step import Step
from mizzle.physics import koehler
from mizzle.physics.coalescence import RADIUS
from mizzle.physics.runge_kutta import Stage

_STABLE = 2.0  # Steps, in the time that the droplets take to use up the supersaturation.


class StagedCondensation(Process):
    """A droplet stays with the grid point at which it began the step."""

    name = "condensation"

    def attach(self, store: RankStore) -> None:
        super().attach(store)
        humidity, growth = self.model.air.humidity, self.model.growth
        assert humidity and humidity.on_grid
        self._uptake = GridUptake(self.model, store, self.runtime, humidity.on_grid)
        self._coefficient, self._start = growth.coefficient, max(self.model.release, growth.start)
        self._rates = np.zeros(0)
        humidity.on_grid.exchange = self._exchange

    def longest_step(self) -> float:
        relaxing, fastest = self._uptake.fastest_change(self._coefficient)
        if relaxing * self.model.core.dt > _STABLE:
            raise RunError(
                f"the droplets use up the supersaturation in {1.0 / relaxing:.3g} s, so dt is unstable; shorten it"
            )
        return max(1.0 / fastest if fastest else math.inf, self._start - self.runtime.clock.time)

    def apply(self, step: Step, records: tracking.Records) -> int:
        """The stages have done it."""
        return DONE

    def _exchange(self, supersaturation: Floats, stage: Stage | None) -> tuple[Floats, Floats]:
        if stage is None or stage.number == 0:
            self._uptake.locate()
        radius, pars, clock = self.store.view()[0][RADIUS], self.model.radius, self.runtime.clock
        volume, rates = radius**3, 3.0 * self._coefficient * radius * supersaturation.reshape(-1)[self._uptake.home]
        if pars.apmin:
            rates *= np.where(rates < 0.0, np.minimum(1.0, (radius / pars.apmin - 1.0) ** 2), 1.0)
            regrowth = 3.0 * radius**2 * (pars.apmin - radius) / (pars.tau_damp_evap or math.inf)
            rates = np.where(radius < pars.apmin, regrowth, rates)
        # The last of a droplet fades away over some steps, so that no stage takes more than there is.
        rates = np.maximum(rates, (koehler.SMALLEST**3 - volume) / (2.0 * clock.dt))
        if not has_reached(clock.time, self._start):
            rates[:] = 0.0
        exchanged = self._uptake.by_cell(rates), self._uptake.by_cell(volume)
        if stage:
            self._rates = stage.alpha * self._rates + rates if stage.number else rates
            with self.booking():
                radius[:] = np.cbrt(np.maximum(volume + stage.beta_dt * self._rates, 1e-30))
        return exchanged

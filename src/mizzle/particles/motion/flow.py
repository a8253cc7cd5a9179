"""The air that superdroplets move in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.module import Runtime
from mizzle.particles.motion import carried
from mizzle.particles.motion.interpolation import POINTS, Air
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import Rules
from mizzle.particles.state.cloud import Cloud
from mizzle.physics import fall
from mizzle.physics.runge_kutta import Stage


class Flow:
    """Air at rest, in which `drag.drift` does all the moving. Every method is collective."""

    def __init__(self, model: DropletModel, rules: Rules, runtime: Runtime) -> None:
        self.model, self.rules, self.runtime = model, rules, runtime

    def air_at(self, state: Floats) -> Floats:
        """Rows ux, uy, uz and rho, for superdroplets on this rank."""
        return np.outer((0.0, 0.0, 0.0, self.rules.motion.medium.air_density), np.ones(state.shape[1]))

    def extremes(self) -> tuple[float, float]:
        """The highest density, and the highest speed if the step must allow for it."""
        return self.rules.motion.medium.air_density, 0.0

    def carry(self, cloud: Cloud, stage: Stage) -> bool:
        """Move them through a stage of the gas's step. False if one was too fast for it."""
        return True

    def finish(self, cloud: Cloud, dt: float) -> None:
        """After the gas has stepped."""


class GridFlow(Flow):
    """A gas on the grid, solved or prescribed."""

    def __init__(self, model: DropletModel, rules: Rules, runtime: Runtime) -> None:
        super().__init__(model, rules, runtime)
        assert model.gas
        self._gas, self._work, law = model.gas, np.empty((carried.WORK_ROWS, 0)), rules.motion.medium.law
        self._predicts = law == fall.BEARD or (rules.motion.is_exponential and law != fall.NO_DRAG)

    def _air(self) -> Air:
        pars, gas = self.model.motion, self._gas
        mesh = pars.particle_mesh or ("tsc" if pars.lparticlemesh_tsc else "cic" if pars.lparticlemesh_cic else "ngp")
        density_points = POINTS[pars.interp_pol_rho] * ("lnrho" in gas.variables)
        return Air(gas.values.reshape(-1), POINTS[mesh], density_points, self.rules.motion.medium.air_density)

    def _share(self, cloud: Cloud, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.runtime.threads.share(cloud.count, lambda _, *span: work(self._air(), *arguments, *span))

    def air_at(self, state: Floats) -> Floats:
        carried.sample(self._air(), self.rules.axes, np.ascontiguousarray(state), out := super().air_at(state))
        return out

    def extremes(self) -> tuple[float, float]:
        (density, speed), gas, comm = super().extremes(), self._gas, self.runtime.domain.comm
        if "lnrho" in gas.variables:
            density = math.exp(comm.maximum(gas["lnrho"].max()))
        if self.model.core.ldt_paronly or fall.is_nonlinear(self.rules.motion.medium):
            speed = math.sqrt(comm.maximum(np.max(gas["ux"] ** 2 + gas["uy"] ** 2 + gas["uz"] ** 2)))
        return density, speed

    def carry(self, cloud: Cloud, stage: Stage) -> bool:
        if self._work.shape[1] < cloud.ids.size:
            self._work = np.empty((carried.WORK_ROWS, cloud.ids.size))
        shared, dt = (self.rules.motion.medium, self.rules.axes, cloud.state, self._work), self.runtime.clock.dt
        if self._predicts:
            return stage.number > 0 or all(self._share(cloud, carried.predict, *shared, dt))
        return all(self._share(cloud, carried.stage, *shared, stage, dt))

    def finish(self, cloud: Cloud, dt: float) -> None:
        if self._predicts:
            self._share(cloud, carried.correct, self.rules.axes, cloud.state, self._work, dt)

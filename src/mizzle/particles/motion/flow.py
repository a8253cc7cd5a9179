"""The air that superdroplets move in."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mizzle.compiled import Floats
from mizzle.compiled.lanes import aligned_zeros
from mizzle.gas.velocity import Velocity
from mizzle.module import Runtime
from mizzle.particles.motion import carried
from mizzle.particles.motion.interpolation import POINTS, Air, pack
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import Motion, Rules
from mizzle.particles.state.cloud import Cloud
from mizzle.physics import fall
from mizzle.physics.runge_kutta import Stage


def is_relaxed(motion: Motion) -> bool:
    """In a gas: whether droplets take one exponential step after it, and no part in its stages."""
    return motion.medium.law == fall.BEARD or (motion.is_exponential and motion.medium.law != fall.NO_DRAG)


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

    def turbulence(self) -> tuple[float, float]:
        """The means of S_ij S_ij and of the velocity's variance."""
        return 0.0, 0.0

    def carry(self, cloud: Cloud, stage: Stage) -> bool:
        """Move them through a stage of the gas's step. False if one was too fast for it."""
        return True

    def finish(self, cloud: Cloud, dt: float) -> bool:
        """The same, after the gas has stepped."""
        return True


class GridFlow(Flow):
    """A gas on the grid, solved or prescribed."""

    def __init__(self, model: DropletModel, rules: Rules, runtime: Runtime) -> None:
        super().__init__(model, rules, runtime)
        assert model.gas
        self._gas, self._work, pars = model.gas, np.empty((carried.WORK_ROWS, 0)), model.motion
        mesh = pars.particle_mesh or ("tsc" if pars.lparticlemesh_tsc else "cic" if pars.lparticlemesh_cic else "ngp")
        if model.by_contact and not pars.given("particle_mesh", "lparticlemesh_cic", "lparticlemesh_tsc"):
            mesh = "cubic"  # Contacts feel the velocity's gradient.
        for_density = "cubic" if mesh == "cubic" and not pars.given("interp_pol_rho") else pars.interp_pol_rho
        points = POINTS[mesh], POINTS[for_density] * ("lnrho" in model.gas.variables)
        size = 4 * model.gas.values[0].size * (mesh == "cubic")
        self._now, self._before = (
            Air(np.empty(0), *points, rules.motion.medium.air_density, aligned_zeros((size // 2,)).view(np.float32))
            for _ in range(2)
        )

    def _air(self, into: Air | None = None) -> Air:
        air = (into or self._now)._replace(values=self._gas.values.reshape(-1))
        if air.packed.size:
            self.runtime.threads.share(
                air.packed.size // 4, lambda _, *span: pack(air.values, air.packed, *span), 1 << 14
            )
        return air

    def _share(self, cloud: Cloud, work: Callable[[int, int], bool]) -> bool:
        return all(self.runtime.threads.deal(cloud.count, work, least=2048))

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

    def turbulence(self) -> tuple[float, float]:
        velocity = self.model.setup.find(Velocity)
        assert velocity
        return velocity.turbulence()

    def carry(self, cloud: Cloud, stage: Stage) -> bool:
        if is_relaxed(self.rules.motion):
            if stage.number == 0:  # Keeping the gas costs less than keeping its velocity at each droplet.
                air, kept = self._air(self._before), self._before.values
                if {air.velocity_points, air.density_points} - {0, POINTS["cubic"]}:
                    np.copyto(kept := kept if kept.size else np.empty_like(air.values), air.values)
                self._before = air._replace(values=kept)
            return True
        if self._work.shape[1] < cloud.ids.size:
            self._work = np.empty((carried.WORK_ROWS, cloud.ids.size))
        shared = self._air(), self.rules.motion.medium, self.rules.axes, cloud.state, self._work
        return self._share(cloud, partial(carried.stage, *shared, stage, self.runtime.clock.dt))

    def finish(self, cloud: Cloud, dt: float) -> bool:
        if not is_relaxed(self.rules.motion):
            return True
        airs = self._before, self._air()
        return self._share(
            cloud, partial(carried.relax, *airs, self.rules.motion.medium, self.rules.axes, cloud.state, dt)
        )

"""A gas on the grid, solved or prescribed, that carries the droplets."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mizzle.compiled import Floats
from mizzle.compiled.lanes import aligned_zeros
from mizzle.fields import Fields
from mizzle.gas.forcing import Forcing
from mizzle.gas.velocity import Velocity
from mizzle.module import Runtime, Setup
from mizzle.particles.air import carried
from mizzle.particles.air.air import Air, LocalAir
from mizzle.particles.air.interpolation import POINTS, GasValues, pack
from mizzle.particles.air.still import BoxAir
from mizzle.particles.setup.rules import Motion, Rules
from mizzle.particles.state.rank_store import RankStore
from mizzle.physics import fall
from mizzle.physics.runge_kutta import Stage

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel


def is_relaxed(motion: Motion) -> bool:
    """In a gas: whether droplets take one exponential step after it, and no part in its stages."""
    return motion.medium.law == fall.BEARD or (motion.is_exponential and motion.medium.law != fall.NO_DRAG)


class LocalGas(BoxAir):
    def __init__(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> None:
        super().__init__(model, rules, runtime)
        fields, pars = model.setup.find(Fields), model.motion
        assert fields
        self._gas, self._work = fields, np.empty((carried.WORK_ROWS, 0))
        mesh = pars.particle_mesh or ("tsc" if pars.lparticlemesh_tsc else "cic" if pars.lparticlemesh_cic else "ngp")
        if model.needs.mesh and not pars.given("particle_mesh", "lparticlemesh_cic", "lparticlemesh_tsc"):
            mesh = model.needs.mesh
        for_density = "cubic" if mesh == "cubic" and not pars.given("interp_pol_rho") else pars.interp_pol_rho
        points = POINTS[mesh], POINTS[for_density] * ("lnrho" in fields.variables)
        size = 4 * fields.values[0].size * (mesh == "cubic")
        self._now, self._before = (
            GasValues(
                np.empty(0), *points, rules.motion.medium.air_density, aligned_zeros((size // 2,)).view(np.float32)
            )
            for _ in range(2)
        )

    def _air(self, into: GasValues | None = None) -> GasValues:
        air = (into or self._now)._replace(values=self._gas.values.reshape(-1))
        if air.packed.size:
            self.runtime.threads.share(
                air.packed.size // 4, lambda _, *span: pack(air.values, air.packed, *span), 1 << 14
            )
        return air

    def _share(self, store: RankStore, work: Callable[[int, int], bool]) -> bool:
        return all(self.runtime.threads.deal(store.count, work, least=2048))

    def at(self, state: Floats) -> Floats:
        carried.sample(self._air(), self.rules.axes, np.ascontiguousarray(state), out := super().at(state))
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

    def carry(self, store: RankStore, stage: Stage) -> bool:
        if is_relaxed(self.rules.motion):
            if stage.number == 0:  # Keeping the gas costs less than keeping its velocity at each droplet.
                air, kept = self._air(self._before), self._before.values
                if {air.velocity_points, air.density_points} - {0, POINTS["cubic"]}:
                    np.copyto(kept := kept if kept.size else np.empty_like(air.values), air.values)
                self._before = air._replace(values=kept)
            return True
        if self._work.shape[1] < store.ids.size:
            self._work = np.empty((carried.WORK_ROWS, store.ids.size))
        shared = self._air(), self.rules.motion.medium, self.rules.axes, store.state, self._work
        return self._share(store, partial(carried.stage, *shared, stage, self.runtime.clock.dt))

    def finish(self, store: RankStore, dt: float) -> bool:
        if not is_relaxed(self.rules.motion):
            return True
        airs = self._before, self._air()
        return self._share(
            store, partial(carried.relax, *airs, self.rules.motion.medium, self.rules.axes, store.state, dt)
        )


class Gas(Air):
    name, flows = "gas", True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if forcing := setup.find(Forcing):
            self.stirring = forcing.power

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        fields = setup.find(Fields)
        return fields is not None and "ux" in fields.variables

    def check(self, model: "DropletModel") -> None:
        choices = set(model.motion.initvvp)
        if "follow-gas" in choices and choices - {"nothing", "follow-gas"}:
            model.motion.refuse("initvvp", "'follow-gas' cannot be combined with another choice")

    def memory(self, rules: Rules) -> tuple[float, float]:
        return 0.0 if is_relaxed(rules.motion) else 8.0 * carried.WORK_ROWS, 32.0

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return LocalGas(model, rules, runtime)

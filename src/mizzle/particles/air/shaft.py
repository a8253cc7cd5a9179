"""A rain shaft: a stack of cells that are lifted through the ground, onto which drops fall."""

from typing import TYPE_CHECKING

from mizzle.compiled import Floats
from mizzle.module import Runtime
from mizzle.moist.shaft import Shaft
from mizzle.particles.air.air import LocalAir
from mizzle.particles.air.lifted import LiftedAir, LocalLiftedAir
from mizzle.particles.setup.rules import Rules
from mizzle.physics import fall

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel


class LocalShaft(LocalLiftedAir):
    def edges(self, axis: int) -> Floats:
        return self.cells.edges[1] if axis == 2 else super().edges(axis)

    def density_factors(self, state: Floats) -> Floats:
        return (state[2] >= 0.0) * self.model.grid.size[2] / self.cells.edges[1, -1]


class ShaftAir(LiftedAir):
    name, module_kind, has_ground = "shaft", Shaft, True

    def check(self, model: "DropletModel") -> None:
        super().check(model)
        if not (model.rules.motion.medium.law == fall.BEARD and model.rules.axes[2].gravity < 0.0):
            model.motion.refuse("fall_speed", "in a shaft droplets fall downward, at Beard's speed or your own")

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return LocalShaft(self, model, rules, runtime)

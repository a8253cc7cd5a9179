"""Condensation. The growth law, and where the vapour lies, decide how it is integrated."""

from mizzle.particles.processes.condensation.fixed import FixedCondensation
from mizzle.particles.processes.condensation.implicit import GridExchange, ImplicitCondensation
from mizzle.particles.processes.condensation.staged import StagedCondensation
from mizzle.particles.processes.process import Process
from mizzle.particles.setup.growth import DIFFUSION, FIXED
from mizzle.particles.setup.model import DropletModel


class Condensation(Process):
    @classmethod
    def choose(cls, model: DropletModel) -> type[Process] | None:
        law, humidity = model.growth.law, model.air.humidity
        if law == FIXED:
            return FixedCondensation
        if not (law and humidity):
            return None
        if not humidity.on_grid:
            return ImplicitCondensation
        # That law is not stiff, so it can share the grid's stages, as in the Pencil Code.
        return StagedCondensation if law == DIFFUSION else GridExchange

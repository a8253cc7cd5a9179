"""Air at rest in a box."""

import math
from typing import TYPE_CHECKING, NamedTuple

from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, inline, kernel, routine
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.module import Runtime, Setup
from mizzle.moist.vapour import Vapour
from mizzle.particles.air.air import Air, LocalAir
from mizzle.particles.processes.motion import drag, walls
from mizzle.particles.setup.rules import Axes, Rules
from mizzle.particles.state import survey
from mizzle.particles.state.cells import global_cells, locate
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import Step
from mizzle.physics import fall
from mizzle.physics.collision import GEOMETRIC

if TYPE_CHECKING:
    from mizzle.particles.setup.model import DropletModel

_TILE = SCRATCH_LENGTH  # Superdroplets that pass through every part of a move while they are in the fastest cache.
_confine = kernel(walls.confine)


class BoxCells(NamedTuple):
    """A `CellAir` for a box whose cells stay where they are."""

    is_at_rest: bool  # Otherwise a gas has carried the droplets before `move` is called.

    @inline
    def reset(self) -> None:
        pass

    @inline
    def begin(self, rules: Rules, droplets: Droplets, time: float) -> None:
        walls.confine(rules.axes, droplets.state, 0, droplets.size)

    @inline
    def is_idle(self, rules: Rules) -> bool:
        """Without inertia a collision itself gives the new speed."""
        keeps_speed = rules.motion.medium.law == fall.BEARD and rules.collisions.law.kernel == GEOMETRIC
        is_idle = self.is_at_rest
        for n in range(3):
            is_idle &= not rules.axes[n].is_moving or (keeps_speed and not rules.axes[n].is_free)
        return is_idle

    @inline
    def longest_step(self, rules: Rules, timing: Timing, time: float) -> float:
        return math.inf

    @routine
    def move(self, rules: Rules, droplets: Droplets, span: tuple[int, int], step: Step, found: Floats) -> int:
        state, elsewhere = droplets.state, 0
        survey.clear(found)
        for first in range(span[0], span[1], _TILE):
            end = min(first + _TILE, span[1])
            if step.dt > 0.0 and self.is_at_rest:
                drag.drift(rules.motion, rules.axes, state, first, end, step.dt, step.is_exact)
            walls.confine(rules.axes, state, first, end)
            elsewhere += locate(rules.axes, state, droplets.ids, first, end, droplets.cells.home)
            survey.survey(rules.axes, state, first, end, found)
        return elsewhere

    @inline
    def follow(self, rules: Rules, droplets: Droplets, step: Step) -> None:
        if self.is_at_rest and rules.motion.medium.law == fall.BEARD:  # The speed follows the radius at once.
            drag.drift(rules.motion, rules.axes, droplets.state, 0, droplets.size, 0.0, step.is_exact)

    @inline
    def well_mixed(self, rules: Rules, state: tuple[float, float, float]) -> tuple[fall.Medium, float]:
        return rules.motion.medium, 1.0

    @inline
    def stir(self, rules: Rules, time: float) -> None:
        pass


@kernel
def _locate(axes: Axes, droplets: Droplets, start: int) -> None:
    for first in range(start, droplets.size, _TILE):
        locate(axes, droplets.state, droplets.ids, first, min(first + _TILE, droplets.size), droplets.cells.home)


class BoxAir(LocalAir):
    def __init__(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> None:
        super().__init__(model, rules, runtime)
        self.cells = BoxCells(is_at_rest=not model.air.flows)

    def confine(self, state: Floats) -> None:
        _confine(self.rules.axes, state, 0, state.shape[1])

    def cells_of(self, state: Floats) -> Ints:
        return global_cells(self.rules.axes, state)

    def locate(self, droplets: Droplets, start: int) -> None:
        _locate(self.rules.axes, droplets, start)


class StillAir(Air):
    name = "still air"

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return True

    def check(self, model: "DropletModel") -> None:
        settings = self.setup.settings
        for_gas = ("lparticlemesh_cic", "lparticlemesh_tsc", "particle_mesh", "interp_pol_rho", "tstart_release")
        settings.without_effect(model.motion, for_gas, "in air at rest")
        settings.without_effect(model.core, ("cdt", "ldt_paronly"), "in air at rest")
        if not self.setup.find(Vapour):
            settings.without_effect(model.core, ["cdtv"], "in air at rest")

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        return BoxAir(model, rules, runtime)

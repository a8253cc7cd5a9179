"""Collecting from a shared background, as the seam sees it."""

from typing import TYPE_CHECKING, Any

from mizzle.particles.collisions.outcome import make_room
from mizzle.particles.collisions.shared_background.collector import collect_in_cells
from mizzle.particles.collisions.stepped import CellCollider, Collider, SteppedMethod
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import MethodNeeds

if TYPE_CHECKING:
    from mizzle.particles.realization.team import TeamRealization


class SharedBackground(SteppedMethod):
    title, example = "Shared background", {"lshared_background": True}

    @classmethod
    def is_meant(cls, pars: CoagulationPars) -> bool:
        return pars.lshared_background

    @classmethod
    def needs(cls, pars: CoagulationPars) -> MethodNeeds:
        return MethodNeeds(is_continuous=True)

    def obstacles(self) -> dict[str, Any]:
        return {"it must be asked for": not self.model.sharing.has_one_background}

    def collider(self, team: "TeamRealization") -> Collider:
        rows = self.model.population.program.rows
        return CellCollider(team, lambda *arguments: collect_in_cells(make_room(rows), *arguments))

"""The contact engine, as the seam sees it."""

from typing import TYPE_CHECKING, Any

from mizzle.grid import AXES
from mizzle.particles.collisions.contact.collider import ContactCollider
from mizzle.particles.collisions.stepped import Collider, SteppedMethod
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import CROSSED_BOX, FAILURES, MethodNeeds
from mizzle.physics.coalescence import NUMBER, TOLERANCE
from mizzle.physics.collision import GEOMETRIC

if TYPE_CHECKING:
    from mizzle.particles.realization.team import TeamRealization


class Contact(SteppedMethod):
    name, title, example = "contact", "Contact", {"collision_engine": "contact"}
    needs_places = True

    @classmethod
    def needs(cls, pars: CoagulationPars) -> MethodNeeds:
        """Contacts feel the gradient of the gas's velocity, and so need the cubic."""
        return MethodNeeds(uses_cells=False, only_counts=pars.lcount_collisions_only, mesh="cubic")

    def obstacles(self) -> dict[str, Any]:
        model, collisions = self.model, self.model.rules.collisions
        if not (model.coagulation.collision_engine == self.name and model.collides):
            return {"it must be asked for" if model.collides else "there are no collisions": True}
        sampling = model.coagulation.pair_sampling
        multiplicities = model.population.sample[0][NUMBER] * model.grid.cell_volume
        worst = multiplicities[abs(multiplicities - 1.0).argmax()]
        fixed = next((name for name, axis in zip(AXES, model.rules.axes, strict=True) if not axis.is_free), "")
        return {
            "columns, parcels and shafts are made of well-mixed cells, in which droplets have no paths": (
                model.population.columns > 1 or not model.air.has_fixed_cells
            ),
            f"contacts need real droplets (initnpswarm='multiplicity', xi0=1), not xi={worst:.10g}": abs(worst - 1.0)
            > TOLERANCE,
            "contacts need the geometric kernel": collisions.law.kernel != GEOMETRIC,
            f"{sampling} sampling is a rule for cells": sampling != "all",
            "contacts need droplet_coagulation_model='shima' and lremove_particle_phys=T": not (
                collisions.scheme.symmetric and collisions.scheme.depletes
            ),
            f"contacts need more points in {fixed}, or lnocollapse_{fixed}dir_onecell=T": fixed,
        }

    def check(self) -> None:
        model, pars = self.model, self.model.coagulation
        model.settings.without_effect(pars, ["lremove_particle"], "with contacts")
        if model.timing.fixed and self._plan_at(model.rules.collisions.start, model.timing.fixed).status == CROSSED_BOX:
            model.core.refuse("dt", FAILURES[CROSSED_BOX])
        if pars.lcount_collisions_only:
            goals = (
                "lcheck_reference_radius",
                "lstop_at_reference_radius",
                "reference_radius",
                "reference_multiplicity",
            )
            idle = (*goals, "lcheck_t10", "lstop_at_t10", "lshared_background", "lcollision_output")
            model.settings.without_effect(pars, idle, "where contacts are only counted")
            if model.growth.law or not model.is_periodic:
                pars.refuse("lcount_collisions_only", "this needs a periodic box, and no condensation")
            if model.rules.collisions.start >= model.core.tmax:
                pars.refuse("lcount_collisions_only", "the run ends before the counting begins")

    def rules_version(self) -> int:
        """In version 1 a drop met others as its larger part would have, until the step's end. Counts are the same."""
        return 1 if self.model.coagulation.lcount_collisions_only else 2

    def memory(self) -> float:
        return super().memory() + (8.0 * ContactCollider.spare_rows + 20.0) * self.model.total

    def block_size(self) -> int:
        return 1

    def collider(self, team: "TeamRealization") -> Collider:
        return ContactCollider(team)

"""The contact engine, as the seam sees it."""

from typing import Any

from mizzle.grid import AXES
from mizzle.module import Runtime
from mizzle.particles.engines.contact.cloud import ContactCloud
from mizzle.particles.engines.live import LiveCloud
from mizzle.particles.engines.steps.engine import Steps
from mizzle.physics.coalescence import NUMBER, TOLERANCE
from mizzle.physics.collision import GEOMETRIC


class Contact(Steps):
    name, needs_places, is_compiled, shared = "contact", True, False, ContactCloud

    def obstacles(self) -> dict[str, Any]:
        model, collisions = self.model, self.model.rules.collisions
        if not (model.by_contact and model.collides):
            return {"it must be asked for" if model.collides else "there are no collisions": True}
        multiplicities = model.sample[0][NUMBER] * model.grid.cell_volume
        worst = multiplicities[abs(multiplicities - 1.0).argmax()]
        fixed = next((name for name, axis in zip(AXES, model.rules.axes, strict=True) if not axis.is_free), "")
        return {
            f"contacts need real droplets (initnpswarm='multiplicity', xi0=1), not xi={worst:.10g}": abs(worst - 1.0)
            > TOLERANCE,
            "contacts need the geometric kernel": collisions.law.kernel != GEOMETRIC,
            "linear sampling is a rule for cells": collisions.is_linear,
            "contacts need droplet_coagulation_model='shima' and lremove_particle_phys=T": not (
                collisions.scheme.symmetric and collisions.scheme.depletes
            ),
            f"contacts need more points in {fixed}, or lnocollapse_{fixed}dir_onecell=T": fixed,
            "columns, parcels and shafts are made of cells": model.columns > 1 or model.lifting,
        }

    def take_on(self) -> None:
        super().take_on()
        model, pars = self.model, self.model.coagulation
        model.settings.without_effect(pars, ["lremove_particle"], "with contacts")
        if pars.lcount_collisions_only:
            goals = (
                "lcheck_reference_radius",
                "lstop_at_reference_radius",
                "reference_radius",
                "reference_multiplicity",
            )
            idle = (*goals, "lcheck_t10", "lstop_at_t10", "lshared_background", "lcollision_output")
            model.settings.without_effect(pars, idle, "where contacts are only counted")
            if model.condenses or not model.is_periodic:
                pars.refuse("lcount_collisions_only", "this needs a periodic box, and no condensation")
            if model.rules.collisions.start >= model.core.tmax:
                pars.refuse("lcount_collisions_only", "the run ends before the counting begins")

    def rules_version(self) -> int:
        """In version 1 a drop met others as its larger part would have, until the step's end. Counts are the same."""
        return 1 if self.model.coagulation.lcount_collisions_only else 2

    def memory(self) -> float:
        return super().memory() + (8.0 * ContactCloud.spare_rows + 20.0) * self.model.total

    def block_size(self) -> int:
        return 1

    def live(self, runtime: Runtime) -> LiveCloud:
        return ContactCloud(self, runtime)

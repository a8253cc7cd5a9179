"""Whether an ensemble of droplets keeps the means of its rows, where the user has not said."""

from mizzle.config.core import CorePars
from mizzle.io import rows
from mizzle.particles.setup.model import DropletModel

_DEFAULT_ROWS = 60


def plan_means(model: DropletModel, is_exact: bool) -> None:
    """A shaft's rain is a mean over its realizations, and so is the cloud of trajectories without collisions."""
    setup, core = model.setup, model.core
    needs_means = model.air.has_ground or not (model.air.is_same_in_all or model.collides)
    if needs_means and core.lensemble_means and not core.dt_output:
        span = core.tmax - core.tstart
        if core.dt:
            span = min(span, core.nt * core.dt)
        if core.dt and core.given("it1"):
            setup.settings.adopt(CorePars, dt_output=core.dt * core.it1)
        elif not core.given("it1"):
            setup.settings.adopt(CorePars, dt_output=span / _DEFAULT_ROWS)
        setup.core = setup.settings[CorePars]
    if not rows.has_means(setup.core):
        return
    if model.collides and not model.theory:
        setup.settings.notices.append(
            "the ensemble's means are those of this box and this many superdroplets, and a larger cloud may rain more; "
            "their errors leave that out, so compare with a run that has more"
        )
    if is_exact and not core.given("lensemble_means"):
        setup.settings.notices.append(
            "with dt_output every realization is measured at every row, for the ensemble's means. That can take a "
            "hundred times as long as exact collisions; if you need only T and t10, set lensemble_means=F"
        )

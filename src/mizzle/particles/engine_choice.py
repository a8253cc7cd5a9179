"""Events or steps. The choice depends on the namelists alone, never on ranks or threads."""

import math

from mizzle.particles.model import DropletModel
from mizzle.particles.rules import PERIODIC
from mizzle.physics import collision, fall

_MOST_ACTIVE_FOR_AUTO = 2048  # Each collision costs O(active), and the first bounds O(active**2).
_MOST_ACTIVE = 100_000


def _why_events_are_inexact(model: DropletModel) -> str:
    rules, law = model.rules, model.rules.motion.medium.law
    reasons = (
        (not model.collides, "there are no collisions"),
        (model.shares_loop, "there are variables on the grid"),
        (law in (fall.SCHILLER_NAUMANN, fall.CUNNINGHAM), "the drag is not linear"),
        (law == fall.NO_DRAG and any(model.gravity), "without drag there is no terminal speed"),
        (rules.motion.condensation > 0.0, "condensation changes the radii"),
        (rules.collisions.is_linear, "linear sampling is a rule for steps"),
        (any(axis.boundary != PERIODIC for axis in rules.axes) or any(model.grid.has_walls), "the box is not periodic"),
        (math.prod(n or 1 for n in model.core.layout) > 1, "the grid is split over ranks"),
    )
    return next((reason for holds, reason in reasons if holds), "")


def choose_engine(model: DropletModel) -> tuple[str, str]:
    """'events' or 'steps', and the reason if it was left to us."""
    core, pars = model.core, model.coagulation
    obstacle = _why_events_are_inexact(model)
    is_geometric = model.rules.collisions.law.kernel == collision.GEOMETRIC
    active = (model.builder.distinct() if is_geometric else model.count) / model.columns
    for_steps = (
        (core, ("itorder", "dtmax", "dtmin")),
        (model.motion, ("particle_integrator", "cdtp", "cdtp_drag", "ldt_adv_par")),
        (pars, ("cdtpcoag",)),
    )
    if pars.collision_engine == "events":
        if obstacle or active > _MOST_ACTIVE:
            pars.refuse("collision_engine", f"{obstacle or 'too many superdroplets differ'}, so only 'steps' will do")
        if core.given("nt") and not core.dt:
            core.refuse("nt", "events have no steps: end the run with tmax, or give dt as the unit of nt")
        for record, names in for_steps:
            model.settings.without_effect(record, names, "with events", switched_off=True)
        return "events", ""
    if pars.collision_engine == "steps":
        return "steps", ""
    given = [name for record, names in ((core, ("dt", "nt")), *for_steps) for name in names if record.given(name)]
    reason = obstacle or (
        f"{given[0]} is given" if given else "many superdroplets differ" * (active > _MOST_ACTIVE_FOR_AUTO)
    )
    reason = reason or "this is a Pencil directory" * model.settings.is_pencil
    return ("steps", reason) if reason else ("events", "they are exact here, and faster")

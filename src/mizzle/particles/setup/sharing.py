"""What the realizations of an ensemble have in common."""

from dataclasses import dataclass

from mizzle.module import Setup
from mizzle.particles.air.air import Air
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars
from mizzle.particles.setup.rules import MethodNeeds

_MOST_SETS = 1 << 20


@dataclass(frozen=True)
class Sharing:
    needs_time_loop: bool  # Droplets that live beside a grid, a shared background or a count cannot run by themselves.
    sets: int  # Realizations that are held together, in one time loop.
    acts_on_grid: bool  # The droplets change the grid's variables, so each realization needs a grid of its own.
    has_one_background: bool  # Each set is its ID 1, and collects from the others of set 0.
    column_axes: tuple[int, ...]  # The two horizontal axes, if each column of the box is a realization.


def choose_sharing(setup: Setup, air: Air, needs: MethodNeeds, vertical: int) -> Sharing:
    settings, pars = setup.settings, setup.settings[CoagulationPars]
    acts_on_grid = bool(air.humidity and air.humidity.on_grid)
    needs_time_loop = air.is_on_grid or pars.lshared_background or needs.only_counts
    if pars.lshared_background and air.humidity:
        pars.refuse("lshared_background", f"in {air.humidity.name} the background condenses, so it cannot be shared")
    if needs_time_loop:
        settings.without_effect(pars, ["dissipation_sigma"], "where the realizations share their air")
    sets = setup.core.nreal if needs_time_loop and not acts_on_grid else 1
    if sets > _MOST_SETS:
        setup.core.refuse("nreal", f"at most {_MOST_SETS} sets of droplets can share a flow")
    has_columns = settings[MotionPars].lcolumn_realizations
    return Sharing(
        needs_time_loop=needs_time_loop,
        sets=sets,
        acts_on_grid=acts_on_grid,
        has_one_background=pars.lshared_background,
        column_axes=tuple(axis for axis in range(3) if axis != vertical) if has_columns else (),
    )

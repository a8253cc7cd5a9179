"""One step of all the modules together."""

from mizzle.clock import Clock
from mizzle.module import Module
from mizzle.physics.runge_kutta import stages


def take_step(modules: list[Module], clock: Clock, order: int) -> None:
    """Of the length `clock.dt`."""
    for stage in stages(order, clock.time, clock.dt):
        for module in modules:
            module.stage(stage)
        for module in modules:
            module.end_stage(stage)
    for module in modules:
        module.end_step()
    clock.time += clock.dt
    clock.step += 1

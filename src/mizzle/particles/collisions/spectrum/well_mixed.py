"""What both forms of the spectrum engine assume: one well-mixed cell, whose droplets fall at their terminal speeds."""

from typing import Any

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import fall
from mizzle.physics.coalescence import RADIUS, VELOCITY
from mizzle.physics.collision import GEOMETRIC


def obstacles(model: DropletModel) -> dict[str, Any]:
    is_geometric = model.rules.collisions.law.kernel == GEOMETRIC
    is_thrown = any(map(model.population.builder.can_move, range(3))) and model.rules.motion.medium.law != fall.BEARD
    has_places = model.grid.points > 1 or model.air.has_ground or any(axis.is_free for axis in model.rules.axes)
    return {
        "the box is not one well-mixed cell": has_places,
        "the droplets do not start at rest": is_thrown and is_geometric,
        "a cell holds at most 4e9 superdroplets": model.population.count >= 1 << 32,
    }


def has_inertia(model: DropletModel) -> bool:
    rules = model.rules
    matters = rules.collisions.law.kernel == GEOMETRIC and rules.motion.medium.law != fall.BEARD
    return matters and any(axis.is_moving for axis in rules.axes)


def notes(model: DropletModel) -> list[str]:
    medium = model.rules.motion.medium
    if not has_inertia(model) or medium.law == fall.NO_DRAG:
        return []
    lag = fall.settling_time(medium, model.rules.goals.radius)
    return [f"droplets fall at their terminal speeds, which they would take some {lag:.2g} s to reach"]


@kernel
def _settling_times(medium: fall.Medium, radii: Floats, out: Floats) -> None:
    for i in range(radii.size):
        out[i] = fall.settling_time(medium, radii[i])


def set_motion(model: DropletModel, medium: fall.Medium, state: Floats) -> None:
    """Fill in the places and velocities of droplets whose radii are known."""
    state[:RADIUS] = model.population.sample[0][:RADIUS, :1] * (np.arange(RADIUS) < VELOCITY)[:, None]
    if medium.law != fall.NO_DRAG and any(model.gravity):
        _settling_times(medium, state[RADIUS], state[VELOCITY])
        state[VELOCITY:RADIUS] = np.outer(model.gravity, state[VELOCITY])

"""Simplified condensation."""

import math

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.setup.rules import Motion
from mizzle.physics.coalescence import RADIUS


@inline
def condensation_gain(motion: Motion, time: float, dt: float) -> float:
    """da/dt = GS/a integrates exactly: this is what a**2 gains in the step from `time`."""
    return 2.0 * motion.condensation * min(dt, max(0.0, time + dt - motion.condensation_start))


@routine
def condense(state: Floats, start: int, stop: int, gain: float) -> None:
    radius = state[RADIUS, start:stop]
    for i in range(radius.size if gain else 0):
        radius[i] = math.sqrt(radius[i] * radius[i] + gain)

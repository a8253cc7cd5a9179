"""The boundaries of the box."""

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.setup.rules import PERIODIC, REFLECTING, Axes, Axis
from mizzle.physics.coalescence import NUMBER, VELOCITY


@inline
def wrapped(axis: Axis, x: float) -> float:
    """Into [lower, lower + size). Rounding can carry a point just below the box onto its upper edge."""
    upper = axis.lower + axis.size
    if axis.lower <= x < upper:
        return x
    x -= axis.size * np.floor((x - axis.lower) / axis.size)
    return axis.lower if x < axis.lower or x >= upper else x


@routine
def confine(axes: Axes, state: Floats, start: int, stop: int) -> None:
    """Apply the boundaries. A superdroplet that has left is marked by a negative number density."""
    for number in range(3):
        axis = axes[number]
        if not axis.is_free:
            continue
        x, upper = state[number, start:stop], axis.lower + axis.size
        outside = 0
        for i in range(x.size):
            outside += (x[i] < axis.lower) | (x[i] >= upper)
        for i in range(x.size if outside else 0):
            if axis.lower <= x[i] < upper:
                continue
            if axis.boundary == PERIODIC:
                x[i] = wrapped(axis, x[i])
            elif x[i] == upper:
                continue
            elif axis.boundary == REFLECTING:
                bounces = np.floor((x[i] - axis.lower) / axis.size)
                rest = min(max(x[i] - axis.lower - bounces * axis.size, 0.0), axis.size)
                is_turned = bounces != 2.0 * np.floor(0.5 * bounces)
                x[i] = axis.lower + (axis.size - rest if is_turned else rest)
                state[VELOCITY + number, start + i] *= -1.0 if is_turned else 1.0
            else:
                state[NUMBER, start + i] = -abs(state[NUMBER, start + i])

"""Paths between collisions in air at rest. With linear drag they are closed-form, so no step is needed.

The state holds each superdroplet's position and velocity at its anchor time, that of its last change.
Positions are not wrapped into the box.
"""

import math

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.processes.motion.drag import travel
from mizzle.particles.setup.rules import Axes, Axis
from mizzle.physics import fall
from mizzle.physics.coalescence import RADIUS, VELOCITY

TERMINAL, TAU, ANCHOR, PATH_ROWS = 0, 3, 4, 5
_RELAXED = 40.0  # Stopping times after which the slip is below rounding.


@routine
def anchor(medium: fall.Medium, axes: Axes, state: Floats, paths: Floats, i: int, time: float) -> None:
    """Begin a path from the state as it stands."""
    settling = 0.0 if medium.law == fall.NO_DRAG else fall.settling_time(medium, state[RADIUS, i])
    tau = 0.0 if medium.law == fall.BEARD else settling
    paths[TAU, i], paths[ANCHOR, i] = tau, time
    for n in range(3):
        paths[TERMINAL + n, i] = state[VELOCITY + n, i] if medium.law == fall.NO_DRAG else axes[n].gravity * settling
        if medium.law == fall.BEARD:
            state[VELOCITY + n, i] = paths[TERMINAL + n, i]


@inline
def slip_left(paths: Floats, i: int, time: float) -> float:
    """exp(-age / tau)."""
    age, tau = time - paths[ANCHOR, np.uint64(i)], paths[TAU, np.uint64(i)]
    return math.exp(-age / tau) if age < _RELAXED * tau else 0.0


@inline
def velocity(state: Floats, paths: Floats, n: int, i: int, left: float) -> float:
    terminal = paths[TERMINAL + n, np.uint64(i)]
    return terminal + (state[VELOCITY + n, np.uint64(i)] - terminal) * left


@inline
def displacement(state: Floats, paths: Floats, n: int, i: int, time: float, left: float) -> float:
    at = np.uint64(i)
    terminal = paths[TERMINAL + n, at]
    return travel(terminal, state[VELOCITY + n, at] - terminal, paths[TAU, at], left - 1.0, time - paths[ANCHOR, at])


@inline
def modulo(whole: float, period: int) -> int:
    """Of a whole number held in a float; kept in range even where rounding has swallowed the period."""
    rest = whole - period * np.floor(whole / period)
    return int(rest) if 0.0 <= rest < period else 0


@inline
def periodic_cell(axis: Axis, x: float) -> int:
    return modulo(np.floor((x - axis.origin) * axis.inverse_spacing), axis.cells)


@inline
def bring_up(
    axes: Axes, state: Floats, paths: Floats, i: int, time: float, left: float, out: Floats, column: int
) -> None:
    """Position and velocity at `time`, into out[:, column], which may be state[:, i]."""
    for n in range(3):
        out[n, column] = state[n, i] + displacement(state, paths, n, i, time, left) * axes[n].is_free
        out[VELOCITY + n, column] = velocity(state, paths, n, i, left)

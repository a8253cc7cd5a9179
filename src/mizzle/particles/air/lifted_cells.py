"""Cells that are lifted with their air, as kernels take them.

A parcel is one such cell, and a shaft a stack. A host model's are parcels side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, as_index, inline, routine
from mizzle.compiled.lanes import copy_span
from mizzle.moist.lifting import MASS, PRESSURE, TEMPERATURE, VAPOUR, Lifting
from mizzle.particles.processes.motion import drag
from mizzle.particles.setup.rules import Motion, Rules
from mizzle.particles.state import survey
from mizzle.particles.state.cells import ELSEWHERE
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import Step, no_step
from mizzle.physics import fall, moist_air, stirring
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY

_LIFT_PER_STEP, _LONGEST_STEP = 2.0, 5.0  # In m and s, with collisions or in a shaft.
_LARGEST_IN_FOG = 20e-6  # m


@inline
def _rounded_down(span: float) -> float:
    """To 1, 2, 2.5 or 5 times a power of ten, so that steps end on the round times that users ask for."""
    decade = 10.0 ** math.floor(math.log10(span) + 1e-9)
    for factor in (5.0, 2.5, 2.0):
        if factor * decade <= span * (1.0 + 1e-9):
            return factor * decade
    return decade


@inline
def longest_lifted_step(lifting: Lifting, rules: Rules, timing: Timing, time: float) -> float:
    """Condensation and collisions each take steps of their own. This one only keeps the two, and the fall, in step."""
    if rules.collisions.start < math.inf or not lifting.is_parcel():
        lift, limit = _LIFT_PER_STEP, _LONGEST_STEP
    else:  # Steps only space the output: 1 s up to 500 s, 10 s up to 5000 s, and so on.
        decades = math.floor(math.log10(max((time - timing.start) / 50.0, 1.0)) + 1e-9)
        lift, limit = 0.5 * _LIFT_PER_STEP, 10.0**decades
    if time < lifting.calm and lifting.fastest * limit > lift:
        limit = _rounded_down(lift / lifting.fastest)
    return max(limit, timing.shortest)


class Following(NamedTuple):
    """Which of the air's properties droplets take from their cell. The user may have fixed the others."""

    density: bool
    viscosity: bool

    @inline
    def medium_in(self, usual: fall.Medium, pressure: float, temperature: float, vapour: float) -> fall.Medium:
        density, viscosity, free_path = usual.air_density, usual.viscosity, usual.beard_free_path
        if self.density:
            density = (1.0 + vapour) * moist_air.dry_density(pressure, temperature, vapour)
        if self.viscosity:
            viscosity = moist_air.dynamic_viscosity(temperature) / density
            free_path = moist_air.mean_free_path(pressure, temperature)
        return fall.in_other_air(usual, density, viscosity, free_path)


class LiftedCells(NamedTuple):
    """A `CellAir`. Number densities are those of the cells' first volume, and their `crowding` has the rest."""

    lifting: Lifting
    table: Floats  # The air of every cell. Only this rank's rows are kept up to date.
    edges: Floats  # The heights of a shaft's cells, before and after the step.
    cell_volume: float
    following: Following
    enhancements: Floats = np.zeros((0, 0, 0))  # `stirring.enhancement_tables`, if the dissipation varies.

    @inline
    def reset(self) -> None:
        for cell in range(self.table.shape[0]):
            copy_span(self.lifting.initial[cell], 0, self.table[cell], 0, self.table.shape[1])

    @inline
    def begin(self, rules: Rules, droplets: Droplets, time: float) -> None:
        self.set_edges(no_step(time))
        self.fall_through(rules, droplets, (0, droplets.size), 0.0)
        self.follow(rules, droplets, no_step(time))

    @inline
    def is_idle(self, rules: Rules) -> bool:
        return False

    @inline
    def longest_step(self, rules: Rules, timing: Timing, time: float) -> float:
        return longest_lifted_step(self.lifting, rules, timing, time)

    @routine
    def set_edges(self, step: Step) -> None:
        lifting = self.lifting
        before, after = lifting.lift_at(step.start), lifting.lift_at(step.start + step.dt)
        for n in range(lifting.edges.size):
            self.edges[0, n] = lifting.at_mass(lifting.edges[n] + before, 1)
            self.edges[1, n] = lifting.at_mass(lifting.edges[n] + after, 1)

    @inline
    def move(self, rules: Rules, droplets: Droplets, span: tuple[int, int], step: Step, found: Floats) -> int:
        self.set_edges(step)  # Threads that share a step all write the same edges.
        elsewhere = self.fall_through(rules, droplets, span, step.dt)
        survey.clear(found)
        survey.survey(rules.axes, droplets.state, span[0], span[1], found)
        return elsewhere

    @routine
    def fall_through(self, rules: Rules, droplets: Droplets, span: tuple[int, int], dt: float) -> int:
        """Droplets fall through the air as it stands, and then keep their place in their cell as it is lifted.

        One that reaches the ground is marked by a negative number density. Counts those ELSEWHERE.
        """
        state, home, z, axis = droplets.state, droplets.cells.home, droplets.state[2], rules.axes[2]
        before, after = self.edges[0 if dt > 0.0 else 1], self.edges[1]
        last, cell, elsewhere = before.size - 2, 0, 0
        # A droplet just under the ground shares its cell with rain, and by a collision may become a raindrop itself.
        floor = 0.0
        for edge in before:
            if edge <= 0.0 < dt:
                floor = edge
        for i in range(span[0], span[1]):
            if not self.lifting.is_parcel():
                height = z[i] + state[VELOCITY + 2, i] * dt
                if height < 0.0 and z[i] >= (floor if state[RADIUS, i] > _LARGEST_IN_FOG else 0.0):
                    state[NUMBER, i] = -state[NUMBER, i]
                height = max(height, before[0])
                while height < before[cell]:
                    cell -= 1
                while cell < last and height >= before[cell + 1]:
                    cell += 1
                if before[cell] != after[cell]:
                    stretched = (height - before[cell]) * (after[cell + 1] - after[cell])
                    height = after[cell] + stretched / (before[cell + 1] - before[cell])
                    if cell < last and height >= after[cell + 1]:  # By rounding.
                        cell += 1
                z[i] = height
            elif axis.cells > 1:
                cell = min(int((z[i] - axis.lower) * (axis.cells / axis.size)), axis.cells - 1)
            is_here = state[NUMBER, i] > 0.0 and 0 <= cell - axis.block_start < axis.block_cells
            home[i] = cell - axis.block_start if is_here else ELSEWHERE
            elsewhere += not is_here
        return elsewhere

    @inline
    def _crowding(self, mass: float, state: tuple[float, float, float]) -> float:
        return moist_air.dry_density(state[0], state[1], state[2]) * self.cell_volume / mass

    @inline
    def well_mixed(self, rules: Rules, state: tuple[float, float, float]) -> tuple[fall.Medium, float]:
        medium = self.following.medium_in(rules.motion.medium, state[0], state[1], state[2])
        return medium, self._crowding(self.table[0, MASS], state)

    @inline
    def stir(self, rules: Rules, time: float) -> None:
        if self.lifting.has_dissipation():
            stirring.stir(rules.collisions.law, self.enhancements, self.lifting.dissipation_at(time))

    @routine
    def follow(self, rules: Rules, droplets: Droplets, step: Step) -> None:
        self.stir(rules, step.start + 0.5 * step.dt)
        cells, state, usual = droplets.cells, droplets.state, rules.motion.medium
        for cell in range(cells.number.size):
            air = self.table[as_index(cells.number[cell])]
            pressure, temperature, vapour = air[PRESSURE], air[TEMPERATURE], air[VAPOUR]
            cells.crowding[cell] = self._crowding(air[MASS], (pressure, temperature, vapour))
            medium = self.following.medium_in(usual, pressure, temperature, vapour)
            cells.media[cell, 0], cells.media[cell, 1] = medium.air_density, medium.viscosity
            cells.media[cell, 2] = medium.beard_free_path
        if self.lifting.is_parcel() and rules.axes[2].cells == 1:  # Any drag will do, as droplets have no places.
            if step.dt > 0.0 or usual.law == fall.BEARD:
                motion = _in_medium(rules.motion, cells.medium_in(0, usual))
                drag.drift(motion, rules.axes, state, 0, droplets.size, step.dt, True)
            return
        for i in range(droplets.size):
            if cells.home[i] != ELSEWHERE:
                medium = cells.medium_in(as_index(cells.home[i]), usual)
                speed = fall.beard_speed(medium, state[RADIUS, i], medium.air_density)
                state[VELOCITY + 2, i] = speed * rules.axes[2].gravity / medium.gravity


@inline
def _in_medium(motion: Motion, medium: fall.Medium) -> Motion:
    return Motion(
        medium=medium,
        is_in_gas=motion.is_in_gas,
        is_exponential=motion.is_exponential,
        order=motion.order,
        cells_per_step=motion.cells_per_step,
        stopping_times_per_step=motion.stopping_times_per_step,
    )

"""Condensation for exact collisions: one step at a time, whose length the growth alone decides.

The droplets are the columns of the solver's work array. A step takes them from FORMER_AREA to AREA, and their volumes
are linear in time between the two. The caller may then merge droplets, and so change what the step ends with. The
vapour makes up the difference, so water is conserved to rounding.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import copy_span
from mizzle.moist.lifting import PRESSURE, STEP, TEMPERATURE, VAPOUR, present_forcing
from mizzle.particles.processes.condensation import solver
from mizzle.particles.processes.condensation.solver import AREA, DENSITY, FORMER_AREA
from mizzle.particles.setup.rules import DONE, NOT_CONVERGED, OUT_OF_RANGE
from mizzle.physics import koehler, moist_air

_BEFORE, _AFTER = range(2)
_FIRST_STEP = 1e-2  # s
_USUAL_TOLERANCE = 1e-3
_MOST_BENDING = 10.0  # m, times the tolerance: how far the lift may stray from a straight line within a step.
_STEADY_SWELLING = 0.05  # Of the water, in a step of the fixed law.

AirState = tuple[float, float, float]  # Pressure, temperature and vapour.


class ContinuousGrowth(Protocol):
    """A named tuple, for compiled code."""

    def _asdict(self) -> dict[str, Any]: ...

    def is_idle(self) -> bool:
        """Nothing ever grows."""

    def feels_solute(self) -> bool: ...

    def fineness(self) -> float:
        """The factor on steps and on spacings that makes an error of second order meet the user's tolerance."""

    def begin(self) -> None:
        """Take the air as it is shown."""

    def grow(self, work: Floats, count: int, time: float, longest: float) -> tuple[int, float]:
        """Take a step. Returns DONE or a failure, and its length."""

    def midway(self) -> AirState:
        """In the middle of the step."""

    def show(self, time: float, volume: float) -> AirState:
        """Let diagnostics see the air at this time within the step, at which the sum of n a**3 is `volume`."""

    def rates(self, radii: Floats) -> tuple[Floats, float]:
        """In plain Python: d ln(a**3)/dt of pure water in the air that is shown, and G in a da/dt = G (S - S_eq)."""


class SteadyGrowth(NamedTuple):
    """da/dt = GS/a from the time `start` on. With GS = 0 it stands for no condensation at all."""

    coefficient: float = 0.0
    start: float = 0.0

    @inline
    def is_idle(self) -> bool:
        return self.coefficient == 0.0

    @inline
    def feels_solute(self) -> bool:
        return False

    @inline
    def fineness(self) -> float:
        return 1.0

    @inline
    def begin(self) -> None:
        pass

    @routine
    def grow(self, work: Floats, count: int, time: float, longest: float) -> tuple[int, float]:
        radii = volume = 0.0
        for n in range(count):
            work[FORMER_AREA, n], share = work[AREA, n], work[DENSITY, n] * math.sqrt(work[AREA, n])
            radii, volume = radii + share, volume + share * work[AREA, n]
        if time < self.start:
            return DONE, min(longest, self.start - time)
        h = min(longest, _STEADY_SWELLING * volume / (3.0 * self.coefficient * radii))
        for n in range(count):
            work[AREA, n] += 2.0 * self.coefficient * h
        return DONE, h

    @inline
    def midway(self) -> AirState:
        return 0.0, 0.0, 0.0

    @inline
    def show(self, time: float, volume: float) -> AirState:
        return 0.0, 0.0, 0.0

    def rates(self, radii: Floats) -> tuple[Floats, float]:
        return 3.0 * self.coefficient / radii**2, 0.0


class SolvedGrowth(NamedTuple):
    """By the implicit solver, in one cell."""

    reservoir: solver.Reservoir
    shown: Floats  # The cell's row in the air's table.
    air: Floats  # Such rows before and after the step,
    liquid: Floats  # and the liquid that goes with each.
    per_volume: float  # These two are as in `solver.Cell`.
    coefficient: float

    @inline
    def _cell(self, air: Floats, count: int) -> solver.Cell:
        return solver.Cell(number=0, air=air, droplets=count, per_volume=self.per_volume, coefficient=self.coefficient)

    @inline
    def is_idle(self) -> bool:
        return False

    @inline
    def feels_solute(self) -> bool:
        return self.coefficient == 0.0

    @inline
    def fineness(self) -> float:
        return min(1.0, math.sqrt(self.reservoir.tolerance / _USUAL_TOLERANCE))

    @inline
    def begin(self) -> None:
        copy_span(self.shown, 0, self.air[_AFTER], 0, self.shown.size)
        self.air[_AFTER, STEP], self.liquid[_AFTER] = _FIRST_STEP, math.nan

    @inline
    def _straight_span(self, time: float, span: float) -> float:
        """The liquid is taken as linear in time, so the lift must be too. Otherwise S would wobble within a step."""
        reservoir = self.reservoir
        while True:
            first, last, bending = reservoir.equivalent_lift(time), reservoir.equivalent_lift(time + span), 0.0
            for share in (0.25, 0.5, 0.75):
                straight = first + share * (last - first)
                bending = max(bending, abs(reservoir.equivalent_lift(time + share * span) - straight))
            if not bending > _MOST_BENDING * reservoir.tolerance:
                return span
            span *= 0.7

    @routine
    def grow(self, work: Floats, count: int, time: float, longest: float) -> tuple[int, float]:
        reservoir, air = self.reservoir, self.air[_AFTER]
        cell = self._cell(air, count)
        solver.pad(work, count)
        liquid = solver.total_volume(work, count) * self.per_volume
        if not math.isnan(self.liquid[_AFTER]):
            solver.move_air(reservoir, cell, present_forcing(air), liquid - self.liquid[_AFTER])
        copy_span(air, 0, self.air[_BEFORE], 0, air.size)
        span = self._straight_span(time, min(longest, air[STEP], reservoir.longest_substep(time) * self.fineness()))
        self.liquid[_BEFORE] = liquid
        h, self.liquid[_AFTER] = solver.take_step(reservoir, cell, work, time, span, liquid)
        if h < 0.0:
            return NOT_CONVERGED if moist_air.is_in_range(air[TEMPERATURE]) else OUT_OF_RANGE, 0.0
        return DONE, h

    @inline
    def midway(self) -> AirState:
        before, after = self.air[_BEFORE], self.air[_AFTER]
        return (
            0.5 * (before[PRESSURE] + after[PRESSURE]),
            0.5 * (before[TEMPERATURE] + after[TEMPERATURE]),
            0.5 * (before[VAPOUR] + after[VAPOUR]),
        )

    @inline
    def show(self, time: float, volume: float) -> AirState:
        shown, condensed = self.shown, volume * self.per_volume - self.liquid[_BEFORE]
        copy_span(self.air[_BEFORE], 0, shown, 0, shown.size)
        solver.move_air(self.reservoir, self._cell(shown, 0), self.reservoir.forcing_at(time), condensed)
        return shown[PRESSURE], shown[TEMPERATURE], shown[VAPOUR]

    def rates(self, radii: Floats) -> tuple[Floats, float]:
        shown = self.shown
        law = solver.growth_law(self.reservoir, self._cell(shown, 0), present_forcing(shown), 0.0)
        drive = self.reservoir.supersaturation(shown[PRESSURE], shown[TEMPERATURE], shown[VAPOUR]) - law.kelvin / radii
        ventilation = np.array([koehler.ventilation(law, radius) for radius in radii.tolist()])
        return 3.0 * drive / (radii * (law.resistance * radii / ventilation + law.kinetic)), 1.0 / law.resistance

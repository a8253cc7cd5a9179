"""Cells of air that are lifted, as the kernels take them. A parcel is one such cell, and a rain shaft a stack of them.

The cells move with the air, so no vapour crosses their edges, and none is smeared out.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, kernel, routine
from mizzle.physics import moist_air

# Columns of a cell's air. LIFT is how far it has risen, and MASS is of its dry air. STEP is the solver's next one, and
# the two trends, of the supersaturation and of the liquid, give its first guesses. PEAK is the highest supersaturation.
# GAINED is the water that a trajectory has added since the start.
VAPOUR, TEMPERATURE, PRESSURE, LIFT, MASS, STEP, TREND, LIQUID_TREND, PEAK, GAINED, COLUMNS = range(11)
HISTORY = ("temperature", "pressure", "total water", "dissipation")  # What a trajectory may give, beside its motion.
_TIMES, _TEMPERATURES, _PRESSURES, _WATERS, _DISSIPATIONS = range(5)
_LIFT_PER_PASCAL, _LIFT_PER_WATER = 0.1, 2e5  # m. Roughly the lifts that change the humidity as much.
_LONGEST_LIFT = 20.0  # In one of the solver's steps.
_LONGEST_OVERRUN = 2.0  # s, by which such a step may pass a row of a trajectory.


class Forcing(NamedTuple):
    """What is imposed on a cell at one time. Its pressure and temperature count only where a trajectory gives them."""

    lift: float
    pressure: float
    temperature: float
    gained: float


@inline
def present_forcing(air: Floats) -> Forcing:
    """That which leaves the cell as it is."""
    return Forcing(air[LIFT], air[PRESSURE], air[TEMPERATURE], air[GAINED])


@inline
def vapour_under(air: Floats, forcing: Forcing) -> float:
    """Before any more condenses."""
    return air[VAPOUR] + (forcing.gained - air[GAINED])


@inline
def _row_before(times: Floats, time: float) -> int:
    """The first, if none is."""
    low, high = 0, times.size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if times[middle] <= time else (low, middle)
    return low


class Updraft(NamedTuple):
    """Linear between its times, and constant beyond them. In a shaft it is a flux of mass, and so lifts by kg/m**2."""

    times: Floats
    speeds: Floats
    lifts: Floats

    @inline
    def lift_at(self, time: float) -> float:
        low = _row_before(self.times, time)
        high, since, speed = low + 1, time - self.times[low], self.speeds[low]
        if since > 0.0 and high < self.times.size:
            speed += 0.5 * since * (self.speeds[high] - speed) / (self.times[high] - self.times[low])
        return self.lifts[low] + since * speed


def lift_range(updraft: Updraft, start: float, end: float) -> tuple[float, float]:
    """The least and the greatest lift between two times."""
    times, speeds = updraft.times, updraft.speeds
    turns = np.flatnonzero(speeds[:-1] * speeds[1:] < 0.0)
    reversals = times[turns] + np.diff(times)[turns] * speeds[turns] / (speeds[turns] - speeds[turns + 1])
    candidates = np.concatenate(([start, end], times[speeds == 0.0], reversals)).clip(start, end)
    lifts = [updraft.lift_at(time) for time in candidates.tolist()]
    return float(min(lifts)), float(max(lifts))


def make_updraft(times: Floats, speeds: Floats, start: float) -> Updraft:
    lifts = np.append(0.0, np.cumsum(np.diff(times) * 0.5 * (speeds[1:] + speeds[:-1])))
    return Updraft(times.copy(), speeds.copy(), lifts - Updraft(times, speeds, lifts).lift_at(start))


class Lifting(NamedTuple):
    """A `condensation.solver.Reservoir`, whose table has a row for every cell of the whole box."""

    updraft: Updraft
    fastest: float  # The largest magnitude of its speeds,
    calm: float  # and the time from which they are 0.
    latent_heat: float
    accommodation: float
    tolerance: float
    initial: Floats  # [cell, column].
    edges: Floats  # In a shaft: the dry air below each cell's edge at the start, in kg/m**2 from the ground.
    sounding: Floats  # In a shaft: rows of that mass, evenly spaced, with its height, temperature and pressure.
    # A trajectory's times, and a row for each of HISTORY, which is NaN if it is not given. Linear between the times.
    history: Floats = np.zeros((1 + len(HISTORY), 0))

    @inline
    def _has(self, row: int) -> bool:
        return self.history.shape[1] > 0 and not math.isnan(self.history[row, 0])

    @inline
    def _history_at(self, row: int, time: float) -> float:
        times, values = self.history[_TIMES], self.history[row]
        n = min(_row_before(times, time), times.size - 2)
        return values[n] + (values[n + 1] - values[n]) * min((time - times[n]) / (times[n + 1] - times[n]), 1.0)

    def imposed(self) -> set[str]:
        """Those of HISTORY that a trajectory gives."""
        return {name for row, name in enumerate(HISTORY, 1) if self._has(row)}

    @inline
    def has_dissipation(self) -> bool:
        return self._has(_DISSIPATIONS)

    @inline
    def dissipation_at(self, time: float) -> float:
        return self._history_at(_DISSIPATIONS, time)

    @routine
    def forcing_at(self, time: float) -> Forcing:
        pressure = temperature = gained = 0.0
        if self._has(_PRESSURES):
            pressure = self._history_at(_PRESSURES, time)
        if self._has(_TEMPERATURES):
            temperature = self._history_at(_TEMPERATURES, time)
        if self._has(_WATERS):
            gained = self._history_at(_WATERS, time) - self.history[_WATERS, 0]
        return Forcing(self.updraft.lift_at(time), pressure, temperature, gained)

    @inline
    def equivalent_lift(self, time: float) -> float:
        """About the lift that would alone change the humidity as the whole forcing does. It only limits steps."""
        forcing = self.forcing_at(time)
        lift = forcing.lift
        if self._has(_TEMPERATURES):
            lift = -forcing.temperature * moist_air.HEAT_CAPACITY / moist_air.GRAVITY
        elif self._has(_PRESSURES):
            lift = -forcing.pressure * _LIFT_PER_PASCAL
        return lift + forcing.gained * _LIFT_PER_WATER

    @inline
    def is_parcel(self) -> bool:
        return self.edges.size == 0

    @inline
    def at_mass(self, mass: float, column: int) -> float:
        rows = self.sounding
        place = (mass - rows[0, 0]) / (rows[1, 0] - rows[0, 0])
        below = min(max(int(place), 0), rows.shape[0] - 2)
        return rows[below, column] + (place - below) * (rows[below + 1, column] - rows[below, column])

    @inline
    def heating(self) -> float:
        """Kelvin for each kg/kg that condenses. A shaft's temperature is held, and a trajectory's is given."""
        if self._has(_TEMPERATURES) or not self.is_parcel():
            return 0.0
        return self.latent_heat / moist_air.HEAT_CAPACITY

    @inline
    def row_of(self, index: int, number: int) -> int:
        return number

    @inline
    def begin_step(self, air: Floats, droplets: int, dt: float) -> bool:
        return True

    @inline
    def lift_at(self, time: float) -> float:
        return self.updraft.lift_at(time)

    @inline
    def longest_substep(self, time: float) -> float:
        longest, rows = _LONGEST_LIFT / self.fastest if time < self.calm else math.inf, self.history.shape[1]
        if rows:  # So that no step passes over what happens in a row.
            n = min(_row_before(self.history[_TIMES], time), rows - 2)
            spacing = (self.history[_TIMES, rows - 1] - self.history[_TIMES, 0]) / (rows - 1)
            longest = min(longest, max(self.history[_TIMES, n + 1] - time, min(spacing, _LONGEST_OVERRUN)))
        return longest

    @inline
    def supersaturation(self, pressure: float, temperature: float, vapour: float) -> float:
        return moist_air.supersaturation(pressure, temperature, vapour)

    @inline
    def drying(self, temperature: float, vapour: float) -> float:
        return moist_air.drying(temperature, vapour, self.heating())

    @inline
    def ambient(self, cell: int, air: Floats, forcing: Forcing, condensed: float) -> tuple[float, float]:
        """A cell's pressure and temperature under this forcing, once this much more has condensed.

        What is not given follows from dp = -rho g dz and cp dT = dp / rho + L d(liquid).
        """
        if not self.is_parcel():
            mass = 0.5 * (self.edges[cell] + self.edges[cell + 1]) + forcing.lift
            return self.at_mass(mass, 3), self.at_mass(mass, 2)
        has_temperature, warming = self._has(_TEMPERATURES), self.heating() * condensed
        vapour = vapour_under(air, forcing) - 0.5 * condensed
        if self._has(_PRESSURES):
            if has_temperature:
                return forcing.pressure, forcing.temperature
            gas = (moist_air.DRY_GAS + moist_air.VAPOUR_GAS * vapour) / (1.0 + vapour)
            half = 0.5 * gas / moist_air.HEAT_CAPACITY * math.log(air[PRESSURE] / forcing.pressure)
            return forcing.pressure, (air[TEMPERATURE] * (1.0 - half) + warming) / (1.0 + half)
        work = moist_air.GRAVITY * (forcing.lift - air[LIFT])
        temperature = air[TEMPERATURE] - work / moist_air.HEAT_CAPACITY + warming
        if has_temperature:
            temperature = forcing.temperature
        per_pressure = (1.0 + vapour) * moist_air.dry_density(1.0, 0.5 * (temperature + air[TEMPERATURE]), vapour)
        return air[PRESSURE] * math.exp(-work * per_pressure), temperature


@kernel
def fastest_forcing(lifting: Lifting) -> float:
    """The highest speed of the equivalent lift between the rows of a trajectory."""
    times, fastest = lifting.history[_TIMES], 0.0
    for n in range(times.size - 1):
        change = lifting.equivalent_lift(times[n + 1]) - lifting.equivalent_lift(times[n])
        fastest = max(fastest, abs(change) / (times[n + 1] - times[n]))
    return fastest


def ground_cell(lifting: Lifting) -> int:
    return int(np.searchsorted(lifting.edges[1:], 0.0))


def first_air(pressure: Floats, temperature: Floats, vapour: Floats, mass: Floats) -> Floats:
    air = np.zeros((mass.size, COLUMNS))
    air[:, PRESSURE], air[:, TEMPERATURE], air[:, VAPOUR], air[:, MASS] = pressure, temperature, vapour, mass
    air[:, STEP], air[:, PEAK] = 1e-2, supersaturations(air)
    return air


def supersaturations(air: Floats) -> Floats:
    return np.array([moist_air.supersaturation(*own) for own in air[:, [PRESSURE, TEMPERATURE, VAPOUR]].tolist()])


def dry_densities(air: Floats) -> Floats:
    return np.asarray(moist_air.dry_density(*air[:, [PRESSURE, TEMPERATURE, VAPOUR]].T))

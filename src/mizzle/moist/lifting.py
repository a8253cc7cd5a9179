"""Cells of air that are lifted, as the kernels take them. A parcel is one such cell, and a rain shaft a stack of them.

The cells move with the air, so no vapour crosses their edges, and none is smeared out.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline
from mizzle.physics import moist_air

# Columns of a cell's air. LIFT is how far it has risen, and MASS is of its dry air. STEP is the solver's next one, and
# the two trends, of the supersaturation and of the liquid, give its first guesses. PEAK is the highest supersaturation.
VAPOUR, TEMPERATURE, PRESSURE, LIFT, MASS, STEP, TREND, LIQUID_TREND, PEAK, COLUMNS = range(10)
_LONGEST_LIFT = 20.0  # In one of the solver's steps.


class Updraft(NamedTuple):
    """Linear between its times, and constant beyond them. In a shaft it is a flux of mass, and so lifts by kg/m**2."""

    times: Floats
    speeds: Floats
    lifts: Floats

    @inline
    def lift_at(self, time: float) -> float:
        low, high = 0, self.times.size
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.times[middle] <= time else (low, middle)
        since, speed = time - self.times[low], self.speeds[low]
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
        """Kelvin for each kg/kg that condenses. A shaft's temperature is held."""
        return self.latent_heat / moist_air.HEAT_CAPACITY * self.is_parcel()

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
        return _LONGEST_LIFT / self.fastest if time < self.calm else math.inf

    @inline
    def supersaturation(self, pressure: float, temperature: float, vapour: float) -> float:
        return moist_air.supersaturation(pressure, temperature, vapour)

    @inline
    def drying(self, temperature: float, vapour: float) -> float:
        return moist_air.drying(temperature, vapour, self.heating())

    @inline
    def ambient(self, cell: int, air: Floats, lift: float, condensed: float) -> tuple[float, float]:
        """A cell's pressure and temperature once it is at this lift, and this much more has condensed."""
        if not self.is_parcel():
            mass = 0.5 * (self.edges[cell] + self.edges[cell + 1]) + lift
            return self.at_mass(mass, 3), self.at_mass(mass, 2)
        work = moist_air.GRAVITY * (lift - air[LIFT])
        temperature = air[TEMPERATURE] - work / moist_air.HEAT_CAPACITY + self.heating() * condensed
        vapour = air[VAPOUR] - 0.5 * condensed
        per_pressure = (1.0 + vapour) * moist_air.dry_density(1.0, 0.5 * (temperature + air[TEMPERATURE]), vapour)
        return air[PRESSURE] * math.exp(-work * per_pressure), temperature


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

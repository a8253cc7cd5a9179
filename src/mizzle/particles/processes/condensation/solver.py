"""The droplets of one cell and its vapour, advanced together.

The scheme is Alexander's two-stage SDIRK, which is of second order and damps stiff haze at once. Droplets meet
only in the supersaturation, so each stage is Newton's method on that one number, around each droplet's own. The
vapour is always what the droplets have left, which conserves water to rounding.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mizzle.compiled import Array, Floats, inline, routine
from mizzle.moist.lifting import LIFT, LIQUID_TREND, PEAK, PRESSURE, STEP, TEMPERATURE, TREND, VAPOUR
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import koehler, moist_air
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

# Rows of the work array, which has a column for each member.
_X, _START, _BASE, _FIRST, _BY_S, _DAMPING, _LEAST, _VENTILATION, WORK_ROWS = range(9)
_GAMMA = 1.0 - math.sqrt(0.5)
_SLIGHT_AREA, _SLIGHT_SUPERSATURATION = 1e-12, 1e-4  # Errors are relative to a**2, and to |S|, plus these.


class Reservoir(Protocol):
    """The air's side of the exchange. Each cell has a row in a table, with the columns of `moist.lifting`."""

    @property
    def latent_heat(self) -> float: ...

    @property
    def accommodation(self) -> float: ...

    @property
    def tolerance(self) -> float: ...

    def row_of(self, index: int, number: int) -> int:
        """Of the cell with this index on its rank, and this number in the whole grid."""

    def begin_step(self, air: Floats, droplets: int, dt: float) -> bool:
        """Whether a cell with so many superdroplets needs solving at all."""

    def lift_at(self, time: float) -> float: ...

    def longest_substep(self, time: float) -> float: ...

    def supersaturation(self, pressure: float, temperature: float, vapour: float) -> float: ...

    def drying(self, temperature: float, vapour: float) -> float:
        """-d ln(1 + S) for each kg/kg that condenses."""

    def ambient(self, cell: int, air: Floats, lift: float, condensed: float) -> tuple[float, float]:
        """A cell's pressure and temperature once it is at this lift, and this much more has condensed."""


class Cell(NamedTuple):
    number: int
    air: Floats
    members: Array
    per_volume: float  # The mixing ratio that n a**3 makes.
    coefficient: float  # G in da/dt = G S / a. With 0 the law is Koehler's.


@inline
def dry_of(cell: Cell, state: Floats, i: np.uint64) -> float:
    """The dry radius cubed. Only Koehler's law knows of it."""
    return state[DRY, i] / SPHERE if cell.coefficient == 0.0 else 0.0


@inline
def solute_of(cell: Cell, state: Floats, i: np.uint64) -> float:
    return state[SOLUTE, i] / SPHERE if cell.coefficient == 0.0 else 0.0


@inline
def growth_law(reservoir: Reservoir, cell: Cell, lift: float, condensed: float) -> koehler.Diffusion:
    pressure, temperature = reservoir.ambient(cell.number, cell.air, lift, condensed)
    vapour = cell.air[VAPOUR] - condensed
    law = koehler.diffusion(pressure, temperature, vapour, reservoir.latent_heat, reservoir.accommodation)
    if cell.coefficient == 0.0:
        return law
    return koehler.Diffusion(
        kelvin=0.0, resistance=1.0 / cell.coefficient, kinetic=0.0, medium=law.medium, schmidt_root=0.0
    )


@routine
def _stage(
    reservoir: Reservoir,
    cell: Cell,
    state: Floats,
    work: Floats,
    when: tuple[float, float],
    guess: tuple[float, float],
    liquid: float,
) -> tuple[float, float, float]:
    """`when` is the lift at the stage's end, and its span. `guess` is S there, and what has condensed since `liquid`.

    Returns those two, and dS/d(liquid) once the droplets have responded; S is NaN if it did not converge.
    """
    (lift, span), (supersaturation, condensed), air = when, guess, cell.air
    x, by_s, least = work[_X], work[_BY_S], work[_LEAST]
    for _ in range(8):
        condensed = min(max(condensed, -liquid), air[VAPOUR])
        law, volume, uptake, keenest = growth_law(reservoir, cell, lift, condensed), 0.0, 0.0, 0.0
        for n in range(cell.members.size):
            i = np.uint64(cell.members[n])
            droplet = (
                dry_of(cell, state, i),
                solute_of(cell, state, i),
                least[n],
                law.resistance * work[_VENTILATION, n],
            )
            x[n], by_s[n], work[_DAMPING, n] = koehler.implicit_step(
                law, supersaturation, droplet, work[_BASE, n], span, x[n]
            )
            share = state[NUMBER, i] * math.sqrt(x[n])
            volume, uptake = volume + share * x[n], uptake + 1.5 * share * by_s[n]
            if by_s[n] > keenest * (x[n] - least[n]):
                keenest = by_s[n] / (x[n] - least[n])
        condensed, uptake = volume * cell.per_volume - liquid, uptake * cell.per_volume
        if not condensed < air[VAPOUR]:
            break
        pressure, temperature = reservoir.ambient(cell.number, air, lift, condensed)
        actual = reservoir.supersaturation(pressure, temperature, air[VAPOUR] - condensed)
        drying = (1.0 + actual) * reservoir.drying(temperature, air[VAPOUR] - condensed)
        change = (actual - supersaturation) / (1.0 + drying * uptake)
        supersaturation, condensed = supersaturation + change, condensed + uptake * change
        if abs(change) * keenest < koehler.NEWTON_STEP and abs(change) < 1e-3 or abs(change) < 1e-11:
            for n in range(cell.members.size):
                x[n] = max(x[n] + by_s[n] * change, least[n])
            return supersaturation, condensed, drying / (1.0 + drying * uptake)
    return math.nan, 0.0, 0.0


@inline
def _error(cell: Cell, state: Floats, work: Floats, per_liquid: float) -> float:
    """Against Euler's rule. What a stiff droplet would at once forget is left out."""
    worst = volume = 0.0
    for n in range(cell.members.size):
        x = work[_X, n]
        error = (x - work[_BASE, n] - work[_FIRST, n]) * min(1.0, work[_DAMPING, n])
        worst = max(worst, abs(error) / (x + _SLIGHT_AREA))
        volume += 1.5 * state[NUMBER, np.uint64(cell.members[n])] * math.sqrt(x) * error
    return max(worst, abs(volume) * cell.per_volume * per_liquid)


@inline
def _liquid(cell: Cell, state: Floats) -> float:
    volume = 0.0
    for i in cell.members:
        volume += state[NUMBER, np.uint64(i)] * state[RADIUS, np.uint64(i)] ** 3
    return volume * cell.per_volume


@routine
def _attempt(
    reservoir: Reservoir, cell: Cell, state: Floats, work: Floats, time: float, h: float, liquid: float
) -> float:
    """One step, into the work array. Returns its error over the tolerance."""
    air, x, span = cell.air, work[_X], _GAMMA * h
    before = reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
    law = growth_law(reservoir, cell, air[LIFT], 0.0)
    for n in range(cell.members.size):
        radius = state[RADIUS, np.uint64(cell.members[n])]
        x[n] = work[_START, n] = work[_BASE, n] = radius * radius
        work[_VENTILATION, n] = 1.0 / koehler.ventilation(law, radius)
    when, guess = (reservoir.lift_at(time + span), span), (before + air[TREND] * span, air[LIQUID_TREND] * span)
    early, condensed, _ = _stage(reservoir, cell, state, work, when, guess, liquid)
    if math.isnan(early):
        return math.inf
    for n in range(cell.members.size):
        work[_FIRST, n] = x[n] - work[_START, n]
        work[_BASE, n] += work[_FIRST, n] * ((1.0 - _GAMMA) / _GAMMA)
    when, guess = (reservoir.lift_at(time + h), span), (before + (early - before) / _GAMMA, condensed / _GAMMA)
    late, _, drying = _stage(reservoir, cell, state, work, when, guess, liquid)
    if math.isnan(late):
        return math.inf
    return _error(cell, state, work, drying / (abs(late) + _SLIGHT_SUPERSATURATION)) / reservoir.tolerance


@routine
def exchange(
    reservoir: Reservoir, cell: Cell, state: Floats, work: Floats, time: float, dt: float
) -> tuple[int, float]:
    """Over dt, in steps of its own. Returns their number, or -1 if they failed; and the liquid at the end."""
    air, left, liquid, steps = cell.air, dt, _liquid(cell, state), 0
    for n in range(cell.members.size):
        work[_LEAST, n] = max(dry_of(cell, state, np.uint64(cell.members[n])) ** (2.0 / 3.0), koehler.SMALLEST**2)
    while left > 0.0:
        now, steps = time + dt - left, steps + 1
        longest = min(air[STEP], reservoir.longest_substep(now))
        h = left / np.ceil(left / longest) if longest < left else left
        error = _attempt(reservoir, cell, state, work, now, h, liquid)
        allowed = h * min(max(0.9 / math.sqrt(error + 1e-10), 0.2), 4.0)
        air[STEP] = max(allowed, air[STEP]) if error < 0.05 else allowed  # A step that was cut short teaches nothing.
        if not error <= 1.0:
            if not h > 1e-13 * dt or not moist_air.is_in_range(air[TEMPERATURE]):
                return -1, liquid
            continue
        for n in range(cell.members.size):
            state[RADIUS, np.uint64(cell.members[n])] = math.sqrt(work[_X, n])
        before, lift = (
            reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR]),
            reservoir.lift_at(now + h),
        )
        condensed = _liquid(cell, state) - liquid
        air[PRESSURE], air[TEMPERATURE] = reservoir.ambient(cell.number, air, lift, condensed)
        air[VAPOUR], air[LIFT], liquid, left = air[VAPOUR] - condensed, lift, liquid + condensed, left - h
        after = reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
        air[TREND], air[LIQUID_TREND], air[PEAK] = (after - before) / h, condensed / h, max(air[PEAK], after)
        if not moist_air.is_in_range(air[TEMPERATURE]):
            return -1, liquid
    return steps, liquid

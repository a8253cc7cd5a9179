"""The droplets of one cell and its vapour, advanced together.

The scheme is Alexander's two-stage SDIRK, which is of second order and damps stiff haze at once. Droplets meet
only in the supersaturation, so each stage is Newton's method on that one number, around each droplet's own. The
vapour is always what the droplets have left, which conserves water to rounding.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mizzle.compiled import Array, Floats, inline, routine
from mizzle.compiled.lanes import WIDEST, lane_count, lane_maximum, lane_sum, lanes_true, load, spread, store
from mizzle.compiled.primitives import fma, larger, root, smaller
from mizzle.moist.lifting import (
    GAINED,
    LIFT,
    LIQUID_TREND,
    PEAK,
    PRESSURE,
    STEP,
    TEMPERATURE,
    TREND,
    VAPOUR,
    Forcing,
    present_forcing,
    vapour_under,
)
from mizzle.particles.state.attributes import DRY, SOLUTE
from mizzle.physics import fall, koehler, moist_air
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.fall import SPHERE

# Rows of the work array, which has a column for each droplet. The first five describe it: its radius squared, number
# density, dry and solute volumes as in `koehler`, and the least square of its radius. A step leaves the square that it
# began with in FORMER_AREA.
AREA, DENSITY, DRY_CUBE, SOLUTE_CUBE, LEAST_AREA, FORMER_AREA, _BASE, _FIRST, _BY_S, _DAMPING, _VENTILATION = range(11)
WORK_ROWS, PADDING = 11, WIDEST // 8
_GAMMA = 1.0 - math.sqrt(0.5)
_SHORTEST_STEP = 1e-13  # s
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

    def forcing_at(self, time: float) -> Forcing: ...

    def equivalent_lift(self, time: float) -> float:
        """The lift that would alone change the humidity about as much as the forcing has."""

    def longest_substep(self, time: float) -> float: ...

    def supersaturation(self, pressure: float, temperature: float, vapour: float) -> float: ...

    def drying(self, temperature: float, vapour: float) -> float:
        """-d ln(1 + S) for each kg/kg that condenses."""

    def ambient(self, cell: int, air: Floats, forcing: Forcing, condensed: float) -> tuple[float, float]:
        """A cell's pressure and temperature under this forcing, once this much more has condensed."""


class Cell(NamedTuple):
    number: int
    air: Floats
    droplets: int  # In the work array.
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
def growth_law(reservoir: Reservoir, cell: Cell, forcing: Forcing, condensed: float) -> koehler.Diffusion:
    pressure, temperature = reservoir.ambient(cell.number, cell.air, forcing, condensed)
    vapour = vapour_under(cell.air, forcing) - condensed
    law = koehler.diffusion(pressure, temperature, vapour, reservoir.latent_heat, reservoir.accommodation)
    if cell.coefficient == 0.0:
        return law
    return koehler.Diffusion(
        kelvin=0.0, resistance=1.0 / cell.coefficient, kinetic=0.0, medium=law.medium, schmidt_root=0.0
    )


@inline
def least_area(dry: float) -> float:
    return max(np.cbrt(dry), koehler.SMALLEST) ** 2


@inline
def _solve_droplets(law: koehler.Diffusion, supersaturation: float, work: Floats, count: int, span: float) -> None:
    """Most are solved side by side. Haze that is about to activate needs more care."""
    width, x = lane_count(work[AREA]), work[AREA]
    for at in range(0, count, width):
        droplets = (
            load(work[DRY_CUBE], at),
            load(work[SOLUTE_CUBE], at),
            load(work[LEAST_AREA], at),
            law.resistance * load(work[_VENTILATION], at),
        )
        found, by_s, damping = koehler.implicit_step_in_lanes(
            law, supersaturation, droplets, load(work[_BASE], at), span, load(x, at)
        )
        store(x, at, found)
        store(work[_BY_S], at, by_s)
        store(work[_DAMPING], at, damping)
        if not lanes_true(damping < 0.0):
            continue
        for n in range(at, at + width):
            if work[_DAMPING, n] < 0.0:
                resistance = law.resistance * work[_VENTILATION, n]
                droplet = work[DRY_CUBE, n], work[SOLUTE_CUBE, n], work[LEAST_AREA, n], resistance
                x[n], work[_BY_S, n], work[_DAMPING, n] = koehler.implicit_step(
                    law, supersaturation, droplet, work[_BASE, n], span, x[n]
                )


@inline
def _response(work: Floats, count: int) -> tuple[float, float, float]:
    """The sum of n a**3, its slope by S, and the largest relative slope of a droplet's water."""
    volume = uptake = keenest = spread(0.0)
    for at in range(0, count, lane_count(work[AREA])):
        x, by_s = load(work[AREA], at), load(work[_BY_S], at)
        share = load(work[DENSITY], at) * root(x)
        volume, uptake = fma(share, x, volume), fma(share, by_s, uptake)
        keenest = larger(keenest, by_s / larger(x - load(work[LEAST_AREA], at), 1e-200))
    return lane_sum(volume), 1.5 * lane_sum(uptake), lane_maximum(keenest)


@routine
def _stage(
    reservoir: Reservoir,
    cell: Cell,
    work: Floats,
    when: tuple[Forcing, float],
    guess: tuple[float, float],
    liquid: float,
) -> tuple[float, float, float]:
    """`when` is the forcing at the stage's end, and its span. `guess` is S there, and the gain on `liquid`.

    Returns those two, and dS/d(liquid) once the droplets have responded; S is NaN if it did not converge.
    """
    (forcing, span), (supersaturation, condensed), air, x = when, guess, cell.air, work[AREA]
    vapour = vapour_under(air, forcing)
    for _ in range(8):
        condensed = min(max(condensed, -liquid), vapour)
        _solve_droplets(growth_law(reservoir, cell, forcing, condensed), supersaturation, work, cell.droplets, span)
        volume, uptake, keenest = _response(work, cell.droplets)
        condensed, uptake = volume * cell.per_volume - liquid, uptake * cell.per_volume
        if not condensed < vapour:
            break
        pressure, temperature = reservoir.ambient(cell.number, air, forcing, condensed)
        actual = reservoir.supersaturation(pressure, temperature, vapour - condensed)
        drying = (1.0 + actual) * reservoir.drying(temperature, vapour - condensed)
        change = (actual - supersaturation) / (1.0 + drying * uptake)
        supersaturation, condensed = supersaturation + change, condensed + uptake * change
        if abs(change) * keenest < koehler.NEWTON_STEP and abs(change) < 1e-3 or abs(change) < 1e-11:
            for at in range(0, cell.droplets, lane_count(x)):
                store(x, at, larger(fma(load(work[_BY_S], at), change, load(x, at)), load(work[LEAST_AREA], at)))
            return supersaturation, condensed, drying / (1.0 + drying * uptake)
    return math.nan, 0.0, 0.0


@inline
def _error(cell: Cell, work: Floats, per_liquid: float) -> float:
    """Against Euler's rule. What a stiff droplet would at once forget is left out."""
    worst = volume = spread(0.0)
    for at in range(0, cell.droplets, lane_count(work[AREA])):
        x = load(work[AREA], at)
        error = (x - load(work[_BASE], at) - load(work[_FIRST], at)) * smaller(load(work[_DAMPING], at), 1.0)
        worst = larger(worst, abs(error) / (x + _SLIGHT_AREA))
        volume = fma(load(work[DENSITY], at) * root(x), error, volume)
    return max(lane_maximum(worst), 1.5 * abs(lane_sum(volume)) * cell.per_volume * per_liquid)


@routine
def pad(work: Floats, count: int) -> None:
    """The last vector is filled with copies of the first droplet that weigh nothing."""
    for n in range(count, count + -count % lane_count(work[AREA])):
        for row in range(LEAST_AREA + 1):
            work[row, n] = 0.0 if row == DENSITY else work[row, 0]


@routine
def total_volume(work: Floats, count: int) -> float:
    """The sum of n a**3 over a padded work array."""
    volume = spread(0.0)
    for at in range(0, count, lane_count(work[AREA])):
        x = load(work[AREA], at)
        volume = fma(load(work[DENSITY], at) * root(x), x, volume)
    return lane_sum(volume)


@inline
def _ventilate(law: koehler.Diffusion, work: Floats, count: int) -> None:
    width = lane_count(work[AREA])
    for at in range(0, count, width):
        radius = root(load(work[AREA], at))
        store(work[_VENTILATION], at, 1.0 / koehler.ventilation_in_lanes(law, radius))
        if not lanes_true(radius > fall.BEARD_FLATTENED):
            continue
        for n in range(at, at + width):
            if math.sqrt(work[AREA, n]) > fall.BEARD_FLATTENED:
                work[_VENTILATION, n] = 1.0 / koehler.ventilation(law, math.sqrt(work[AREA, n]))


@inline
def _attempt(reservoir: Reservoir, cell: Cell, work: Floats, time: float, h: float, liquid: float) -> float:
    """One step from FORMER_AREA to AREA. Returns its error over the tolerance."""
    air, x, span = cell.air, work[AREA], _GAMMA * h
    before = reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
    for at in range(0, cell.droplets, lane_count(x)):
        store(x, at, load(work[FORMER_AREA], at))
        store(work[_BASE], at, load(work[FORMER_AREA], at))
    when, guess = (reservoir.forcing_at(time + span), span), (before + air[TREND] * span, air[LIQUID_TREND] * span)
    early, condensed, _ = _stage(reservoir, cell, work, when, guess, liquid)
    if math.isnan(early):
        return math.inf
    for at in range(0, cell.droplets, lane_count(x)):
        first = load(x, at) - load(work[FORMER_AREA], at)
        store(work[_FIRST], at, first)
        store(work[_BASE], at, fma(first, (1.0 - _GAMMA) / _GAMMA, load(work[FORMER_AREA], at)))
    when, guess = (reservoir.forcing_at(time + h), span), (before + (early - before) / _GAMMA, condensed / _GAMMA)
    late, _, drying = _stage(reservoir, cell, work, when, guess, liquid)
    if math.isnan(late):
        return math.inf
    return _error(cell, work, drying / (abs(late) + _SLIGHT_SUPERSATURATION)) / reservoir.tolerance


@inline
def move_air(reservoir: Reservoir, cell: Cell, forcing: Forcing, condensed: float) -> float:
    """Bring the cell's air to this forcing, with this much more condensed. Returns its supersaturation."""
    air = cell.air
    air[PRESSURE], air[TEMPERATURE] = reservoir.ambient(cell.number, air, forcing, condensed)
    air[VAPOUR], air[LIFT], air[GAINED] = vapour_under(air, forcing) - condensed, forcing.lift, forcing.gained
    supersaturation = reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
    air[PEAK] = max(air[PEAK], supersaturation)
    return supersaturation


@routine
def take_step(
    reservoir: Reservoir, cell: Cell, work: Floats, time: float, left: float, liquid: float
) -> tuple[float, float]:
    """One step of the droplets in a padded work array, and of their air. `left` is a whole number of such steps.

    Returns its length, or -1 if it failed; and the liquid at its end.
    """
    air = cell.air
    _ventilate(growth_law(reservoir, cell, present_forcing(air), 0.0), work, cell.droplets)
    for at in range(0, cell.droplets, lane_count(work[AREA])):
        store(work[FORMER_AREA], at, load(work[AREA], at))
    while True:
        longest = min(air[STEP], reservoir.longest_substep(time))
        h = left / np.ceil(left / longest) if longest < left else left
        error = _attempt(reservoir, cell, work, time, h, liquid)
        allowed = h * min(max(0.9 / math.sqrt(error + 1e-10), 0.2), 4.0)
        air[STEP] = max(allowed, air[STEP]) if error < 0.05 else allowed  # A step that was cut short teaches nothing.
        if error <= 1.0:
            break
        if not h > _SHORTEST_STEP or not moist_air.is_in_range(air[TEMPERATURE]):
            return -1.0, liquid
    before = reservoir.supersaturation(air[PRESSURE], air[TEMPERATURE], air[VAPOUR])
    condensed = total_volume(work, cell.droplets) * cell.per_volume - liquid
    after = move_air(reservoir, cell, reservoir.forcing_at(time + h), condensed)
    air[TREND], air[LIQUID_TREND] = (after - before) / h, condensed / h
    return h if moist_air.is_in_range(air[TEMPERATURE]) else -1.0, liquid + condensed


@routine
def exchange(
    reservoir: Reservoir, cell: Cell, members: Array, state: Floats, work: Floats, time: float, dt: float
) -> tuple[int, float]:
    """Over dt, in steps of its own. Returns their number, or -1 if they failed; and the liquid at the end."""
    for n in range(cell.droplets):
        i = np.uint64(members[n])
        work[AREA, n], work[DENSITY, n] = state[RADIUS, i] ** 2, state[NUMBER, i]
        work[DRY_CUBE, n], work[SOLUTE_CUBE, n] = dry_of(cell, state, i), solute_of(cell, state, i)
        work[LEAST_AREA, n] = least_area(work[DRY_CUBE, n])
    pad(work, cell.droplets)
    left, liquid, steps = dt, total_volume(work, cell.droplets) * cell.per_volume, 0
    while left > 0.0:
        h, liquid = take_step(reservoir, cell, work, time + dt - left, left, liquid)
        if h < 0.0:
            return -1, liquid
        left, steps = left - h, steps + 1
    for n in range(cell.droplets):
        state[RADIUS, np.uint64(members[n])] = math.sqrt(work[AREA, n])
    return steps, liquid

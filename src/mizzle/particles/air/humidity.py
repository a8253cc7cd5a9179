"""The vapour that droplets grow in. In a box it is held at a given supersaturation, or lies on the grid."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline
from mizzle.module import Setup
from mizzle.moist import lifting
from mizzle.moist.lifting import LIQUID_TREND, MASS, PRESSURE, STEP, TEMPERATURE, TREND, VAPOUR, Forcing
from mizzle.moist.vapour import Vapour
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.physics import koehler, moist_air


class Humidity:
    name: ClassVar[str]
    takes_condensate: ClassVar[bool] = True  # What the droplets gain, the air loses.
    on_grid: Vapour | None = None  # The module that advances it, if there is one.
    step_share: ClassVar[float] = math.inf  # No step lasts longer than this share of the time so far.

    def first_cells(self) -> Floats:
        """[z, x]: a `koehler.Ascent`, and the factor on the aerosol's number. A uniform axis has length 1."""
        raise NotImplementedError

    def reservoir(self, cell_air: Any, cells: int) -> tuple[Any, Floats]:
        """A `condensation.solver.Reservoir` and its table, for this `CellAir` with so many cells on this rank."""
        raise NotImplementedError

    def load(self, table: Floats) -> None:
        """Before the droplets exchange water with the table."""

    def store(self, table: Floats) -> None:
        """After they have."""


class BoxVapour(NamedTuple):
    """A `Reservoir` at constant pressure, with a row for each of this rank's cells.

    Its saturation mixing ratio is scale exp(-steepness/T) / T.
    """

    scale: float
    steepness: float
    heating: float  # Kelvin for each kg/kg that condenses.
    latent_heat: float
    accommodation: float
    tolerance: float

    @inline
    def row_of(self, index: int, number: int) -> int:
        return index

    @inline
    def begin_step(self, air: Floats, droplets: int, dt: float) -> bool:
        """The solver starts afresh in each step, so that a restart needs nothing of it."""
        air[STEP], air[TREND], air[LIQUID_TREND] = dt, 0.0, 0.0
        return droplets > 0

    @inline
    def forcing_at(self, time: float) -> Forcing:
        return Forcing(0.0, 0.0, 0.0, 0.0)

    @inline
    def equivalent_lift(self, time: float) -> float:
        return 0.0

    @inline
    def longest_substep(self, time: float) -> float:
        return math.inf

    @inline
    def supersaturation(self, pressure: float, temperature: float, vapour: float) -> float:
        return vapour * temperature * math.exp(self.steepness / temperature) / self.scale - 1.0

    @inline
    def drying(self, temperature: float, vapour: float) -> float:
        return 1.0 / (vapour + 1e-30) + self.heating * (self.steepness / temperature - 1.0) / temperature

    @inline
    def ambient(self, cell: int, air: Floats, forcing: Forcing, condensed: float) -> tuple[float, float]:
        return air[PRESSURE], air[TEMPERATURE] + self.heating * condensed


class BoxHumidity(Humidity):
    """Its solver takes its settings from the droplets' namelists."""


class HeldHumidity(BoxHumidity):
    """So much air that the droplets never change it."""

    name, takes_condensate = "air of a held supersaturation", False
    step_share = 0.01  # The square of a radius grows in proportion to the time, so the radius gains 0.5 % in a step.

    def __init__(self, setup: Setup) -> None:
        self._pars = pars = setup.settings[RadiusPars]
        self._supersaturation = pars.ambient_supersaturation or 0.0
        state = pars.ambient_pressure, pars.ambient_temperature
        if moist_air.saturation_pressure(state[1]) > 0.3 * state[0]:
            raise pars.error("ambient_pressure", "at this temperature a third of that would be vapour")
        self._air = (*state, moist_air.vapour_at(*state, self._supersaturation))

    def first_cells(self) -> Floats:
        return np.array([[[*koehler.ascent(*self._air, self._supersaturation), 1.0]]])

    def reservoir(self, cell_air: Any, cells: int) -> tuple[Any, Floats]:
        table = np.zeros((cells, lifting.COLUMNS))
        table[:, [PRESSURE, TEMPERATURE, VAPOUR, MASS]] = *self._air, math.inf
        _, temperature, vapour = self._air
        reservoir = BoxVapour(
            scale=vapour * temperature / (1.0 + self._supersaturation),
            steepness=0.0,
            heating=0.0,
            latent_heat=2.5e6,
            accommodation=self._pars.koehler_accommodation,
            tolerance=self._pars.koehler_tolerance,
        )
        return reservoir, table


class GridHumidity(BoxHumidity):
    name = "vapour on the grid"
    on_grid: Vapour

    def __init__(self, setup: Setup, vapour: Vapour) -> None:
        self._setup, self.on_grid = setup, vapour

    def _pressure(self, temperature: Floats, vapour: Floats) -> Floats:
        return self.on_grid.pars.rhoa * temperature * (moist_air.DRY_GAS + moist_air.VAPOUR_GAS * vapour)

    def first_cells(self) -> Floats:
        vapour, temperature = self.on_grid.first_air()
        with np.errstate(divide="ignore", invalid="ignore"):  # A missing temperature has been refused already.
            supersaturation = self.on_grid.supersaturation_of(vapour, temperature)
        points = np.stack((self._pressure(temperature, vapour), temperature, vapour, supersaturation), axis=-1)
        return np.array([[[*koehler.ascent(*point), 1.0] for point in row] for row in points.tolist()])

    def reservoir(self, cell_air: Any, cells: int) -> tuple[Any, Floats]:
        pars, droplets = self.on_grid.pars, self._setup.settings[RadiusPars]
        table = np.zeros((cells, lifting.COLUMNS))
        table[:, MASS] = pars.rhoa * self._setup.grid.cell_volume
        reservoir = BoxVapour(
            scale=pars.const1_qvs / (pars.Rv * pars.rhoa),
            steepness=pars.const2_qvs,
            heating=pars.latent_heat / pars.cp_constant,
            latent_heat=pars.latent_heat,
            accommodation=droplets.koehler_accommodation,
            tolerance=droplets.koehler_tolerance,
        )
        return reservoir, table

    def load(self, table: Floats) -> None:
        vapour, temperature = (self.on_grid.fields[name].ravel() for name in ("acc", "ttc"))
        table[:, VAPOUR], table[:, TEMPERATURE] = vapour, temperature
        table[:, PRESSURE] = self._pressure(temperature, vapour)

    def store(self, table: Floats) -> None:
        fields = self.on_grid.fields
        for name, column in (("acc", VAPOUR), ("ttc", TEMPERATURE)):
            fields[name][:] = table[:, column].reshape(fields[name].shape)
        fields.refresh_ghosts()


def box_humidity(setup: Setup) -> Humidity | None:
    vapour = setup.find(Vapour)
    if vapour and vapour.pars.lcondensation_rate:
        return GridHumidity(setup, vapour)
    if setup.settings[RadiusPars].given("ambient_supersaturation"):
        return HeldHumidity(setup)
    return None

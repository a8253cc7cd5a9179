"""Independent cells of air, whose state a host model sets; see `Simulation.set_air`.

Between its calls each is a parcel at rest, which keeps its pressure, its dry air, its water and its enthalpy.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mizzle.config.core import CorePars
from mizzle.config.namelist import MAX_VALUES
from mizzle.config.section import Section, integer, real
from mizzle.grid import Grid
from mizzle.module import Setup
from mizzle.moist.lifting import Lifting, first_air, make_updraft
from mizzle.moist.parcel import LiftedAir, ParcelPars
from mizzle.physics import moist_air

THINNEST = 2e4  # Pa. The bounds on collision rates hold down to this pressure.


def _as_in_parcel(name: str) -> Any:
    return ParcelPars.parameters()[name].declared()


def _by_cell(default: tuple[float, ...], like: str, help: str, **changes: Any) -> Any:
    own = ParcelPars.parameters()[like]
    options = {"low": own.low, "high": own.high, "hint": own.hint} | changes
    return real(default, own.unit, f"{help}: one for all, or one for each.", up_to=MAX_VALUES, stage="start", **options)


class HostPars(Section):
    PREFIX = "host"

    host_cells: int = integer(
        1,
        "Independent cells of air, which a host model sets through Simulation. They share the box and npar equally.",
        low=1,
        high=1e7,
        stage="start",
    )
    host_temperature: tuple[float, ...] = _by_cell((), "temperature0", "The first temperature of a host's cells")
    host_pressure: tuple[float, ...] = _by_cell((), "pressure0", "The first pressure of a host's cells", low=THINNEST)
    host_supersaturation: tuple[float, ...] = _by_cell(
        (0.0,), "supersaturation0", "The first supersaturation of a host's cells, where 0 is saturated"
    )
    accommodation: float = _as_in_parcel("accommodation")
    latent_heat: float = _as_in_parcel("latent_heat")
    condensation_tolerance: float = _as_in_parcel("condensation_tolerance")


class Host(LiftedAir):
    """Its cells are those of the grid in z. That only gives them their numbers: no droplet passes between them."""

    SECTIONS, SPEED = (HostPars,), ""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        pars, cells = self.pars, self.pars.host_cells
        names = ("host_pressure", "host_temperature", "host_supersaturation")
        for name in names:
            if len(getattr(pars, name)) not in (1, cells):
                raise pars.error(name, f"give one value for all the cells, or one for each of host_cells={cells}")
        self._first = np.array([np.broadcast_to(getattr(pars, name), cells) for name in names]).T
        if any(moist_air.saturation_pressure(t) > 0.3 * p for p, t, _ in self._first.tolist()):
            raise pars.error("host_pressure", "at this temperature a third of that would be vapour")
        layout = ("nxgrid", "nygrid", "nzgrid", "lperi")
        setup.settings.without_effect(setup.core, layout, "beside host_cells, which gives the number of cells")
        setup.settings.adopt(CorePars, nzgrid=cells)
        setup.core, setup.grid = setup.settings[CorePars], replace(setup.grid, shape=(1, 1, cells))

    def lifting(self, grid: Grid) -> Lifting:
        rows = []
        for pressure, temperature, supersaturation in self._first.tolist():
            vapour = moist_air.vapour_at(pressure, temperature, supersaturation)
            mass = grid.cell_volume * moist_air.dry_density(pressure, temperature, vapour)
            rows.append((pressure, temperature, vapour, mass))
        start = self.setup.core.tstart
        at_rest = make_updraft(np.array([start]), np.zeros(1), start)
        return self._lifting(at_rest, first_air(*np.array(rows).T), np.zeros(0), np.zeros((0, 4)))

    def thinnest_air(self) -> tuple[float, float]:
        return THINNEST, moist_air.COLDEST

    def describe(self) -> dict[str, str]:
        def span(values: Any) -> str:
            return " to ".join(dict.fromkeys(f"{value:.5g}" for value in (values.min(), values.max())))

        pressure, temperature, supersaturation = self._first.T
        air = f"{span(temperature)} K, {span(pressure / 100)} hPa, {span(100 + 100 * supersaturation)} %"
        return {"host": f"{len(self._first):,} independent cells; at first {air} relative humidity"}

"""A rain shaft: a column of air that is lifted through a fixed temperature profile (KiD; Shipway and Hill 2012)."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import positive, real, text
from mizzle.errors import InputError
from mizzle.grid import Grid
from mizzle.module import Setup
from mizzle.moist import checks
from mizzle.moist.lifting import Lifting, first_air, make_updraft
from mizzle.moist.parcel import LiftedAir, LiftPars, air_pressure
from mizzle.moist.sounding import GROUND_LAYER, read_sounding
from mizzle.parallel import resources
from mizzle.physics import moist_air
from mizzle.physics.moist_air import DRY_GAS, GRAVITY, HEAT_CAPACITY

_WARM_1 = np.array([[0.0, 297.9, 15e-3], [740.0, 297.9, 13.8e-3], [3260.0, 312.66, 2.4e-3]])  # z, theta, vapour.
_HIGHEST = 12_000.0
_BYTES_PER_CELL, _BYTES_PER_SUPERDROPLET = 1000.0, 176.0


class ShaftPars(LiftPars):
    PREFIX = "shaft"

    pressure0: float = air_pressure(1e5, "The pressure at a shaft's ground, z = 0, unless its sounding has pressures.")
    sounding_table: str = text(
        "", "A shaft's sounding: a table, Wyoming's text or NetCDF. KiD's warm-1 when absent.", stage="start"
    )
    mass_flux: float = real(
        2.0,
        "kg/(m^2 s)",
        "The peak of rho w, which is the same at all heights and follows half a sine.",
        low=0.0,
        high=60.0,
    )
    updraft_duration: float = positive(600.0, "s", "Duration of the half sine of updraft.")


class Shaft(LiftedAir):
    SECTIONS, SPEED = (ShaftPars,), "mass_flux"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        pars, core, grid = self.pars, setup.core, setup.grid
        if grid.shape[2] < 2 or grid.points > grid.shape[2] or any(grid.has_walls):
            raise InputError.at(
                pars.home, "a shaft is one column of whole cells: give nzgrid, and leave out nxgrid, nygrid and lperi"
            )
        if pars.updraft_table:
            pars.exclusive("updraft_duration", "updraft_table")
            self._updraft = self._tabulated_updraft(is_mass_flux=True)
        else:
            phases = np.linspace(0.0, 1.0, 1001)
            fluxes = pars.mass_flux * np.sin(np.pi * np.minimum(phases, 1.0 - phases))
            self._updraft = make_updraft(core.tstart + pars.updraft_duration * phases, fluxes, core.tstart)
        self._check_memory()
        self._ground_pressure = pars.pressure0
        sounding = self._read_sounding() if pars.sounding_table else _WARM_1
        self._profile = self._hydrostatic(sounding)
        lift, (mass, height) = self._updraft.lift_at(core.tmax), self._profile[:2]
        box, top = "xyz1" if core.xyz1 else "Lxyz", grid.lower[2] + grid.size[2]
        if not 0.0 < top < _HIGHEST or np.interp(top, height, mass) + lift > mass[-1]:
            raise core.error(
                box, f"the top must start above the ground at z=0, and stay below {_HIGHEST:.0f} m until tmax"
            )
        if grid.lower[2] > (lowest := float(np.interp(-lift, mass, height))) or grid.lower[2] < -_HIGHEST:
            raise core.error(
                "xyz0",
                f"the box must hold the air that will rise through the ground, and so begin by z={math.floor(lowest)}",
            )
        self._check_air(sounding, top, lifted_top=float(np.interp(np.interp(top, height, mass) + lift, mass, height)))

    def _check_memory(self) -> None:
        """Before any array of cells is made. A shaft is held whole by one process."""
        core = self.setup.core
        needs = {"nzgrid": _BYTES_PER_CELL * core.nzgrid, "npar": _BYTES_PER_SUPERDROPLET * core.npar}
        needed, available = sum(needs.values()), min(resources.node_memory(), resources.process_memory())
        if needed > available:
            raise core.error(
                max(needs, key=lambda name: needs[name]),
                f"the shaft needs about {needed / 1e9:,.1f} GB of memory in one process, which may use "
                f"{available / 1e9:,.1f} GB; lower nzgrid or npar",
            )

    def _read_sounding(self) -> Floats:
        """Rows of z, theta and vapour. With pressures of its own, the sounding's lowest level is the ground."""
        found = read_sounding(self.setup.settings, self.pars, (None, self.pars.pressure0), is_for_shaft=True)
        sounding = np.column_stack((found.height, found.theta, found.vapour))
        if found.has_own_pressure:
            self.setup.settings.without_effect(self.pars, ["pressure0"], "beside a sounding that has pressures")
            sounding[:, 0] -= found.height[0]
            self._ground_pressure = float(found.pressure[0])
        first, last, top = sounding[0, 0], sounding[-1, 0], self.setup.grid.lower[2] + self.setup.grid.size[2]
        if first > GROUND_LAYER:
            raise InputError.at(
                found.places[0],
                f"the sounding begins at z={first:g} m, but z counts from the ground, where pressure0 holds; "
                f"subtract the station's height, or add a row at z=0",
            )
        if last < top * (1.0 - 1e-9):
            raise InputError.at(
                found.places[-1],
                f"the sounding ends at z={last:g} m, below the top of the box at {top:g} m; add rows, or lower the box",
            )
        return sounding

    def _check_air(self, sounding: Floats, top: float, lifted_top: float) -> None:
        _, heights, temperatures, pressures, vapours = self._profile
        is_in_box, is_reached = (heights >= 0.0) & (heights <= top), (heights >= 0.0) & (heights <= lifted_top)
        levels = np.column_stack((pressures, temperatures, vapours))[is_in_box]
        saturations = np.array([moist_air.supersaturation(*level) for level in levels.tolist()])
        if fault := checks.temperature_fault(temperatures[is_reached]):
            raise self.pars.error("sounding_table", f"up to z={lifted_top:.0f} m, where the box's top goes, {fault}")
        if fault := checks.air_fault(temperatures[is_in_box], saturations):
            wettest = heights[is_in_box][saturations.argmax()]
            raise self.pars.error("sounding_table", f"at z={wettest:.0f} m {fault}; check the vapour and pressure0")
        if self.pars.sounding_table and lifted_top > sounding[-1, 0] + 1.0:
            self.setup.settings.notices.append(
                f"air is lifted to z={lifted_top:.0f} m; above the sounding's end at {sounding[-1, 0]:g} m, "
                "theta goes on rising as it does there"
            )
        self.result_notes = checks.freezing_notes(heights[is_reached], temperatures[is_reached], "above z={:,.0f} m")

    def _hydrostatic(self, sounding: Floats) -> Floats:
        """Rows of the dry air below, height, temperature, pressure and vapour. Underground, all is as at the ground."""
        from scipy.integrate import cumulative_trapezoid

        z = np.union1d(np.arange(-_HIGHEST, _HIGHEST + 1.0), sounding[:, 0].clip(0.0, _HIGHEST))
        above, (heights, thetas, vapours) = z.clip(0.0), sounding.T
        rise = max(0.0, (thetas[-1] - thetas[-2]) / (heights[-1] - heights[-2])) * (above - heights[-1]).clip(0.0)
        theta, vapour = np.interp(above, heights, thetas) + rise, np.interp(above, heights, vapours)
        virtual = theta * (1.0 + vapour * moist_air.VAPOUR_GAS / DRY_GAS) / (1.0 + vapour)
        exner = (self._ground_pressure / 1e5) ** (DRY_GAS / HEAT_CAPACITY)
        exner -= cumulative_trapezoid(GRAVITY / (HEAT_CAPACITY * virtual), above, initial=0.0)
        temperature, pressure = theta * exner, 1e5 * exner ** (HEAT_CAPACITY / DRY_GAS)
        mass = cumulative_trapezoid(moist_air.dry_density(pressure, temperature, vapour), z, initial=0.0)
        return np.array([mass - mass[np.searchsorted(z, 0.0)], z, temperature, pressure, vapour])

    def lifting(self, grid: Grid) -> Lifting:
        mass, height = self._profile[:2]
        edges = np.interp(grid.lower[2] + grid.spacing[2] * np.arange(grid.shape[2] + 1), height, mass)
        even = np.arange(math.ceil(mass[0] / 2), mass[-1] / 2) * 2.0  # The ground is among them.
        sounding = np.column_stack([np.interp(even, mass, row) for row in self._profile[:4]])
        centres = 0.5 * (edges[1:] + edges[:-1])
        pressure, temperature = (np.interp(centres, even, sounding[:, column]) for column in (3, 2))
        air = first_air(
            pressure,
            temperature,
            np.interp(centres, mass, self._profile[4]),
            np.diff(edges) * grid.size[0] * grid.size[1],
        )
        return self._lifting(self._updraft, air, edges, sounding)

    def thinnest_air(self) -> tuple[float, float]:
        temperatures, pressures = self._profile[2:4]
        top = np.flatnonzero(temperatures >= moist_air.COLDEST)[-1]
        return float(pressures[top]), float(temperatures[top])

    def describe(self) -> dict[str, str]:
        lifted = np.interp(self._updraft.lift_at(self.setup.core.tmax), *self._profile[:2])
        sounding = self.pars.sounding_table or "KiD's warm-1"
        cell = self.setup.grid.spacing[2]
        return {"shaft": f"{sounding}, in cells of {cell:.4g} m; air from the ground rises {lifted:.0f} m"}

"""A parcel of air that rises or sinks without mixing, and what it shares with the rain shaft."""

import math
from typing import Any, ClassVar

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import Section, positive, real, text
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.grid import Grid
from mizzle.module import Module, Setup
from mizzle.moist import checks
from mizzle.moist.lifting import Lifting, Updraft, first_air, lift_range, make_updraft
from mizzle.moist.tables import KELVIN_HINT, read_updraft
from mizzle.physics import moist_air

PASCAL_HINT = "this is in Pa, so 850 hPa is 85000."


def air_pressure(default: float | None, help: str) -> Any:
    return real(default, "Pa", help, low=1e4, high=1.2e5, hint=PASCAL_HINT, stage="start")


class LiftPars(Section):
    updraft_table: str = text("", "CSV file of the updraft through time instead, with the columns t and w.")
    accommodation: float = positive(
        1.0, "", "The mass accommodation coefficient.", high=1.0, hint="this is a fraction, not per cent"
    )
    latent_heat: float = real(2.5e6, "J/kg", "Of vaporisation.", low=1e6, high=4e6, hint="2500 kJ/kg is 2.5e6")
    condensation_tolerance: float = real(
        1e-3, "", "The solver's relative error in a step, of a^2 and of the supersaturation.", low=1e-7, high=0.03
    )


class ParcelPars(LiftPars):
    PREFIX = "parcel"

    temperature0: float | None = real(
        None,
        "K",
        "The parcel's temperature at the start.",
        low=moist_air.COLDEST,
        high=moist_air.WARMEST,
        hint=KELVIN_HINT,
        stage="start",
    )
    pressure0: float | None = air_pressure(None, "The parcel's pressure at the start.")
    supersaturation0: float = real(
        0.0,
        "",
        "The parcel's supersaturation at the start; 0 is saturated.",
        low=-0.99,
        high=checks.MOST_SUPERSATURATION,
        stage="start",
        hint="this is a fraction and not per cent, so a relative humidity of 98 % is -0.02",
    )
    updraft: float | None = real(
        None, "m/s", "Negative for a parcel that sinks.", low=-60.0, high=60.0, hint="50 cm/s is 0.5"
    )


class LiftedAir(Module):
    """It holds the parameters. The air itself is advanced with the superdroplets, in each realization."""

    SPEED: ClassVar[str]  # The parameter that `updraft_table` replaces.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars: Any = setup.settings[self.SECTIONS[0]]
        if setup.find(LiftedAir) or setup.find(Fields):
            raise InputError.at(
                self.pars.home, "a run has a parcel, a shaft, a host or a gas on the grid, and only one of them"
            )
        if not any(record.PREFIX.startswith("particles") for record in setup.settings.records()):
            raise InputError.at(
                self.pars.home, "the air needs droplets: add &particles_radius_init_pars, with initap='aerosol'"
            )
        if not setup.core.is_si:
            raise InputError.at(self.pars.home, "this needs SI units")
        self.pars.exclusive(self.SPEED, "updraft_table")

    def lifting(self, grid: Grid) -> Lifting:
        raise NotImplementedError

    def thinnest_air(self) -> tuple[float, float]:
        """The pressure and temperature as high up as the formulas hold."""
        raise NotImplementedError

    def _tabulated_updraft(self, is_mass_flux: bool) -> Updraft:
        core = self.setup.core
        return read_updraft(self.setup.settings, self.pars, is_mass_flux, core.tstart, core.tmax)

    def _lifting(self, updraft: Updraft, air: Floats, edges: Floats, sounding: Floats) -> Lifting:
        pars, calm = self.pars, math.inf if updraft.speeds[-1] else float(updraft.times[-1])
        constants = pars.latent_heat, pars.accommodation, pars.condensation_tolerance
        return Lifting(updraft, float(np.abs(updraft.speeds).max()), calm, *constants, air, edges, sounding)


class Parcel(LiftedAir):
    SECTIONS, SPEED = (ParcelPars,), "updraft"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        pars, start = self.pars, setup.core.tstart
        pars.require("temperature0", "pressure0", *["updraft"] * (not pars.updraft_table), purpose="for a parcel")
        if setup.grid.points > 1:
            raise InputError.at(pars.home, "a parcel is one well-mixed cell: leave out nxgrid, nygrid and nzgrid")
        self._updraft = (
            self._tabulated_updraft(is_mass_flux=False)
            if pars.updraft_table
            else make_updraft(np.array([start]), np.array([pars.updraft or 0.0]), start)
        )
        if moist_air.saturation_pressure(pars.temperature0) > 0.3 * pars.pressure0:
            raise pars.error("pressure0", "at this temperature a third of that would be vapour")
        self.result_notes = self._range_notes()

    def _range_notes(self) -> list[str]:
        """Where the parcel will freeze, or leave the range of the formulas, unless a stop comes first."""
        pars, core = self.pars, self.setup.core
        vapour = moist_air.vapour_at(pars.pressure0, pars.temperature0, pars.supersaturation0)
        lifts, temperatures = checks.adiabat(pars.pressure0, pars.temperature0, vapour, pars.latent_heat)
        lowest, highest = lift_range(self._updraft, core.tstart, core.tmax)
        is_reached = (lowest <= lifts) & (lifts <= highest)
        if core.given("tmax"):
            for is_passed, limit, lift in (
                (highest > lifts[-1], moist_air.COLDEST, lifts[-1]),
                (lowest < lifts[0], moist_air.WARMEST, lifts[0]),
            ):
                if is_passed:
                    self.setup.settings.notices.append(
                        f"before tmax the parcel passes {limit:.0f} K, near a height of {round(lift, -1):,.0f} m; "
                        "the formulas end there, and a run that gets so far ends with an error"
                    )
        return checks.freezing_notes(lifts[is_reached], temperatures[is_reached], "from a height of about {:,.0f} m on")

    def lifting(self, grid: Grid) -> Lifting:
        state = self.pars.pressure0, self.pars.temperature0
        vapour = moist_air.vapour_at(*state, self.pars.supersaturation0)
        mass = grid.cell_volume * moist_air.dry_density(*state, vapour)
        air = first_air(*np.array([[*state, vapour, mass]]).T)
        return self._lifting(self._updraft, air, np.zeros(0), np.zeros((0, 4)))

    def thinnest_air(self) -> tuple[float, float]:
        pars = self.pars
        vapour = moist_air.vapour_at(pars.pressure0, pars.temperature0, pars.supersaturation0)
        lifts, temperatures = checks.adiabat(pars.pressure0, pars.temperature0, vapour, pars.latent_heat)
        scale_height = moist_air.DRY_GAS * temperatures[lifts >= 0.0].mean() / moist_air.GRAVITY
        return pars.pressure0 * math.exp(-lifts[-1] / scale_height), moist_air.COLDEST

    def describe(self) -> dict[str, str]:
        pars, speeds = (
            self.pars,
            dict.fromkeys(f"{own:g}" for own in (self._updraft.speeds.min(), self._updraft.speeds.max())),
        )
        humidity = 100 * (1 + pars.supersaturation0)
        air = f"{pars.temperature0:g} K, {pars.pressure0 / 100:g} hPa, {humidity:.4g} % relative humidity"
        return {"parcel": f"{air}; rising at {' to '.join(speeds)} m/s"}

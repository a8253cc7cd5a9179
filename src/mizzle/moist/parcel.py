"""A parcel of air that rises or sinks without mixing, and what it shares with the rain shaft."""

import copy
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.core import CorePars
from mizzle.config.section import Section, integer, positive, real, text
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.grid import Grid
from mizzle.module import Module, Setup
from mizzle.moist import checks
from mizzle.moist.lifting import Lifting, Updraft, fastest_forcing, first_air, lift_range, make_updraft
from mizzle.moist.parcel_start import Start, given_start, start_in_sounding, start_on_trajectory
from mizzle.moist.tables import KELVIN_HINT, read_updraft
from mizzle.moist.trajectories import Trajectory, read_trajectories
from mizzle.physics import moist_air

PASCAL_HINT = "this is in Pa, so 850 hPa is 85000."
_SLOWEST = 1e-6  # m/s. Steps are limited by a speed, which must not be 0.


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
    pressure0: float | None = air_pressure(
        None, "The parcel's pressure at the start. In a sounding it picks the level."
    )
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
    sounding_table: str = text(
        "", "The parcel starts with the air of this sounding: a table, Wyoming's text or NetCDF.", stage="start"
    )
    height0: float | None = real(
        None,
        "m",
        "The level of sounding_table at which the parcel starts, as that file counts heights; its lowest when absent.",
        low=-500.0,
        high=2e4,
        stage="start",
    )
    trajectory_table: str = text(
        "",
        "A table or NetCDF file of trajectories: time, w or z, and perhaps T, p, qt and eps. Realizations take them in "
        "turn, and nreal is their number when absent.",
        stage="start",
    )
    trajectory_number: int | None = integer(
        None, "All realizations follow this one of trajectory_table, counted from 1.", low=1, stage="start"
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


class Ascent(NamedTuple):
    """One parcel's way."""

    start: Start
    updraft: Updraft
    trajectory: Trajectory | None = None


class Parcel(LiftedAir):
    """With many trajectories it stands for the first, and `for_realization` gives the others."""

    SECTIONS, SPEED = (ParcelPars,), "updraft"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        pars, settings = self.pars, setup.settings
        if setup.grid.points > 1:
            raise InputError.at(pars.home, "a parcel is one well-mixed cell: leave out nxgrid, nygrid and nzgrid")
        if not pars.sounding_table:
            settings.without_effect(pars, ["height0"], "without sounding_table")
        self._trajectories: list[Trajectory] = []
        if pars.trajectory_table:
            self._take_trajectories()
            self.ascent = self._along(0)
        else:
            settings.without_effect(pars, ["trajectory_number"], "without trajectory_table")
            if not pars.updraft_table:
                pars.require("updraft", purpose="for a parcel, or updraft_table or trajectory_table")
            self._starts = [start_in_sounding(settings, pars) if pars.sounding_table else given_start(pars)]
            self.ascent = Ascent(self._starts[0], self._own_updraft())
        self.ascent_count = len(self._starts)
        self.result_notes = self._range_notes()

    def _own_updraft(self) -> Updraft:
        if self.pars.updraft_table:
            return self._tabulated_updraft(is_mass_flux=False)
        start = self.setup.core.tstart
        return make_updraft(np.array([start]), np.array([self.pars.updraft or 0.0]), start)

    def _take_trajectories(self) -> None:
        setup, pars, settings = self.setup, self.pars, self.setup.settings
        pars.exclusive("trajectory_table", "updraft", "updraft_table")
        self._trajectories = read_trajectories(settings, pars, pars.trajectory_number, setup.core.tstart)
        self._starts = start_on_trajectory(settings, pars, self._trajectories)
        count, end = len(self._trajectories), min(own.times[-1] for own in self._trajectories)
        if not setup.core.given("tmax") or setup.core.tmax > end + 1e-6 * (end - setup.core.tstart):
            shortest = "the shortest trajectory" if count > 1 else "the trajectory"
            raise setup.core.error("tmax", f"{shortest} ends at t={end:.10g}; give a tmax up to that")
        settings.adopt(CorePars, nreal=count)
        setup.core = settings[CorePars]
        if setup.core.nreal < count:
            settings.notices.append(f"only the first {setup.core.nreal:,} of {count:,} trajectories are followed")
        elif setup.core.nreal % count:
            settings.notices.append(f"nreal is no multiple of the {count:,} trajectories, so the first count for more")

    def _along(self, number: int) -> Ascent:
        return Ascent(self._starts[number], self._trajectories[number].updraft(), self._trajectories[number])

    def for_realization(self, number: int) -> "Parcel":
        if self.ascent_count == 1:
            return self
        other = copy.copy(self)
        other.ascent = self._along(number % self.ascent_count)
        return other

    def _histories(self, key: str) -> list[Floats]:
        return [own.values[key] for own in self._trajectories if key in own.values]

    def dissipation_range(self) -> tuple[float, float] | None:
        rates = self._histories("dissipation")
        return (min(float(own.min()) for own in rates), max(float(own.max()) for own in rates)) if rates else None

    def drop_dissipation(self, reason: str) -> None:
        if self._histories("dissipation"):
            self.setup.settings.notices.append(f"the trajectory's dissipation is not used, as {reason}")
            for trajectory in self._trajectories:
                del trajectory.values["dissipation"]

    def _range_notes(self) -> list[str]:
        """Where the parcel will freeze, or leave the range of the formulas, unless a stop comes first."""
        core = self.setup.core
        if self._histories("temperature"):
            coldest = min(own.values["temperature"][own.times <= core.tmax].min() for own in self._trajectories)
            if fault := checks.temperature_fault(np.array([coldest])):
                self.setup.settings.notices.append(f"before tmax, {fault}; a run that gets so far ends with an error")
            return checks.freezing_notes(np.zeros(1), np.array([coldest]), "")
        ascents = [self.for_realization(number).ascent for number in range(self.ascent_count)]
        reaches = [lift_range(own.updraft, core.tstart, core.tmax) for own in ascents]
        lifts, temperatures = self._adiabat(min(self._starts, key=lambda start: start.temperature))
        lowest, highest = min(low for low, _ in reaches), max(high for _, high in reaches)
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

    def _adiabat(self, start: Start) -> tuple[Floats, Floats]:
        return checks.adiabat(start.pressure, start.temperature, moist_air.vapour_at(*start), self.pars.latent_heat)

    def lifting(self, grid: Grid) -> Lifting:
        start, updraft, trajectory = self.ascent
        state = start.pressure, start.temperature, moist_air.vapour_at(*start)
        air = first_air(*np.array([[*state, grid.cell_volume * moist_air.dry_density(*state)]]).T)
        lifting = self._lifting(updraft, air, np.zeros(0), np.zeros((0, 4)))
        if trajectory is None or not (history := trajectory.history()).size:
            return lifting
        lifting = lifting._replace(history=history)
        fastest = max(lifting.fastest, fastest_forcing(lifting), _SLOWEST)
        return lifting._replace(fastest=fastest, calm=math.inf)

    def thinnest_air(self) -> tuple[float, float]:
        """For all the realizations. At one pressure, the warmest parcel gets highest before it is too cold."""
        start = max(self._starts, key=lambda own: own.temperature)
        start = start._replace(pressure=min(own.pressure for own in self._starts))
        lifts, temperatures = self._adiabat(start)
        scale_height = moist_air.DRY_GAS * temperatures[lifts >= 0.0].mean() / moist_air.GRAVITY
        lowest = start.pressure * math.exp(-lifts[-1] / scale_height)
        for pressures in self._histories("pressure"):  # At the density that it could have there.
            lowest = min(lowest, float(pressures.min()) * moist_air.COLDEST / start.temperature)
        return lowest, moist_air.COLDEST

    def describe(self) -> dict[str, str]:
        start, updraft, _ = self.ascent
        speeds = dict.fromkeys(f"{own:g}" for own in (updraft.speeds.min(), updraft.speeds.max()))
        humidity = 100 * (1 + start.supersaturation)
        air = f"{start.temperature:g} K, {start.pressure / 100:g} hPa, {humidity:.4g} % relative humidity"
        return {"first parcel" if self.ascent_count > 1 else "parcel": f"{air}; rising at {' to '.join(speeds)} m/s"}

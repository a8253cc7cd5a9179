"""The parameters that choose a law, shared by the lucky droplet model and the superdroplets."""

from pathlib import Path
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.core import CorePars
from mizzle.config.section import Section, choice, logical, positive, real, text, when
from mizzle.config.settings import Settings
from mizzle.errors import InputError, Place
from mizzle.physics import collision, fall, law_tables, turbulence, user_law
from mizzle.physics.law_tables import read_efficiencies

_EFFICIENCIES = {
    "unity": collision.UNITY,
    "power-law": collision.POWER_LAW,
    "long": collision.LONG_EFFICIENCY,
    "hall": collision.TABLE,
    "hall-bott": collision.TABLE,
    "table": collision.TABLE,
}
_TABLES = {"hall": "hall1980.csv", "hall-bott": "bott1998.csv"}
_COEFFICIENTS = {"constant": "kernel_cst", "linear": "kernel_lin", "product": "kernel_pro"}
_WEAKEST_DISSIPATION = 1e-30  # W/kg. Far below it, the powers of the Kolmogorov scales overflow.


def water_density(default: float) -> Any:
    return positive(default, "kg/m^3", "Density of the droplets' material.", high=3e4, hint="water has 1e3")


class FallPars(Section):
    fall_speed: str = choice(
        "drag", ("drag", "beard"), "From the drag law; or with no inertia, Beard's or your own.", takes_python=True
    )
    ldraglaw_stokesschiller: bool = logical(False, "Stokes drag with the Schiller-Naumann factor.")
    ldraglaw_steadystate: bool = logical(False, "Schiller-Naumann drag with the Cunningham slip correction.")
    mean_free_path_gas: float = real(
        0.0,
        "m",
        "For the Cunningham correction.",
        low=0.0,
        high=1.0,
        hint="air has 6.8e-8",
        needs=when("ldraglaw_steadystate"),
    )
    lstocunn1: bool = logical(False, "Leave out the Cunningham correction.", needs=when("ldraglaw_steadystate"))
    surface_tension: float = positive(
        0.073, "N/m", "For Beard's speed above 535 micrometres.", high=1.0, needs=when("fall_speed", "beard")
    )

    def nonlinear_law(self, core: CorePars) -> int | None:
        """The law chosen by these parameters, if any is."""
        if self.fall_speed != "drag":
            core.needs_si(self, "fall_speed", "Beard's fall speed" if self.fall_speed == "beard" else "your function")
            for name in ("ldraglaw_stokesschiller", "ldraglaw_steadystate"):
                if getattr(self, name):
                    self.refuse(name, f"fall_speed='{self.fall_speed}' replaces the drag law")
            return fall.BEARD
        if self.ldraglaw_stokesschiller or (self.ldraglaw_steadystate and self.lstocunn1):
            return fall.SCHILLER_NAUMANN
        if self.ldraglaw_steadystate and self.mean_free_path_gas == 0.0:
            self.refuse("ldraglaw_steadystate", "give mean_free_path_gas, or set lstocunn1=T")
        return fall.CUNNINGHAM if self.ldraglaw_steadystate else None

    def with_fall_speed(self, settings: Settings, medium: fall.Medium) -> fall.Medium:
        if medium.law == fall.BEARD and (medium.gravity == 0.0 or medium.water_density <= medium.air_density):
            self.refuse("fall_speed", "this needs gravity, and droplets denser than the air")
        if medium.law == fall.BEARD and self.fall_speed.endswith(".py"):
            path = settings.data_file(self, "fall_speed")
            medium = medium._replace(function=user_law.address(settings, self, "fall_speed", "fall_speed"))
            for radius in np.geomspace(1e-7, collision.LARGEST_SAMPLED, 300).tolist():
                if not 0.0 < (speed := fall.terminal_speed(medium, radius)) < 1e3:
                    cause = f"the function gives {speed:g} m/s for a radius of {radius:.4g} m"
                    raise InputError.at(Place(str(path), 1), f"{cause}; it must lie between 0 and 1000")
        return medium


class CollisionLawPars(Section):
    collision_kernel: str = choice(
        "geometric",
        (*collision.KERNELS, *collision.TURBULENT_KERNELS),
        "Geometric is pi (r_i+r_j)^2 |v_i-v_j| E; 'ayala' is a fit for turbulence; kernel_table implies 'table'.",
        takes_python=True,
    )
    kernel_table: str = text("", "CSV file of K by both radii, in the run directory. E multiplies it.")
    dissipation_rate: float | None = positive(
        None, "W/kg", "Of the turbulence in a fit; its mean, if it varies.", high=2.0, hint="400 cm^2/s^3 is 0.04"
    )
    dissipation_sigma: float = real(
        0.0, "", "Each realization draws its own, with this standard deviation of its log.", low=0.0, high=2.0
    )
    reynolds_lambda: float | None = real(
        None,
        "",
        "The Taylor-scale Reynolds number.",
        low=turbulence.LEAST_REYNOLDS,
        high=1e6,
        hint="the fit has no value below 60",
        needs=when("collision_kernel", "ayala"),
    )
    efficiency_enhancement: str = choice(
        "none", ("none", "wang-grabowski"), "A factor on E, for turbulence of dissipation_rate."
    )
    kernel_cst: float = real(1.0, "m^3/s", "The constant kernel.", low=0.0)
    kernel_lin: float = real(1.0, "m^3/(kg s)", "The linear kernel is this times m_i+m_j.", low=0.0)
    kernel_pro: float = real(1.0, "m^3/(kg^2 s)", "The product kernel is this times m_i m_j.", low=0.0)
    collision_efficiency: str = choice(
        "unity",
        tuple(_EFFICIENCIES),
        "E of the geometric, fitted or tabulated kernel. When absent, rcrit or efficiency_table chooses it.",
        takes_python=True,
    )
    efficiency_prefactor: float = real(1.0, "", "Multiplies every collision rate.", low=0.0)
    rcrit: float = real(0.0, "m", "The power law is E = (R/rcrit)^efficiency_exponent for R above this.", low=0.0)
    efficiency_exponent: float = real(0.0, "", "Of the power law.", low=-20.0, high=20.0)
    efficiency_table: str = text("", "CSV file of E by collector radius and radius ratio, in the run directory.")

    def kernel_name(self) -> str:
        return "table" if self.kernel_table and not self.given("collision_kernel") else self.collision_kernel

    def dissipations(self) -> tuple[Floats, Floats]:
        """The rates that a realization may have, and their chances."""
        return turbulence.lognormal_classes(self.dissipation_rate or 0.0, self.dissipation_sigma)

    def in_turbulence(
        self, law: collision.CollisionLaw, medium: fall.Medium, dissipation: float
    ) -> collision.CollisionLaw:
        if law.kernel == collision.AYALA:
            if medium.law == fall.NO_DRAG or not (medium.gravity and medium.viscosity):
                raise self.error("collision_kernel", "the fit needs gravity, a viscosity, and a drag law or fall speed")
            law = law._replace(turbulence=turbulence.Turbulence(medium, dissipation, self.reynolds_lambda or 0.0))
        return (
            law
            if self.efficiency_enhancement == "none"
            else law._replace(enhancement=law_tables.enhancement(dissipation))
        )

    def range_notes(self, law: collision.CollisionLaw, smallest: float, largest: float) -> list[str]:
        """Where a fit or a table is used beyond its range, for droplets that grow from `smallest` to `largest`."""
        rates, chances = self.dissipations()
        too_strong = []
        if share := chances[turbulence.is_beyond(rates, turbulence.FITTED_DISSIPATION)].sum():
            how_many = f" ({100 * share:.2g} % of realizations)" if rates.size > 1 else ""
            too_strong.append(f"above {turbulence.FITTED_DISSIPATION:g} W/kg{how_many}")

        def outside(low: float, high: float) -> list[str]:
            radii = []
            if smallest < 0.999 * low:
                radii.append(f"below {1e6 * low:.4g} micrometres")
            if largest > 1.01 * high:
                radii.append(f"above {1e6 * high:.4g} micrometres")
            return radii

        beyond = {}
        if law.kernel == collision.AYALA:
            places = outside(10e-6, 60e-6) + too_strong
            if turbulence.is_beyond(self.reynolds_lambda or 0.0, turbulence.FITTED_REYNOLDS):
                places.append(f"above Re_lambda = {turbulence.FITTED_REYNOLDS:.0f} (all realizations)")
            beyond["Ayala's fit is extrapolated"] = places
        if law.kernel == collision.KERNEL_TABLE:
            beyond["the kernel table's K/(R+r)^2 is held at its edge"] = outside(*np.sqrt(law.kernel_table[0, [1, -1]]))
        if self.efficiency_enhancement != "none":
            beyond["Wang and Grabowski's factors are extrapolated"] = outside(20e-6, 50e-6) + too_strong
        notes = []
        for what, places in beyond.items():
            if len(places) > 1:
                notes.append(f"{what} {', '.join(places[:-1])} and {places[-1]}")
            elif places:
                notes.append(f"{what} {places[0]}")
        return notes

    def _check_turbulence(self, settings: Settings, kernel: str) -> None:
        fits = []
        if kernel == "ayala":
            fits.append("collision_kernel")
        if self.efficiency_enhancement != "none":
            fits.append("efficiency_enhancement")
        for name in fits:
            self.require("dissipation_rate", purpose=f"for {name}='{getattr(self, name)}'")
            settings[CorePars].needs_si(self, name, "this fit")
        if not fits:
            reason = "without collision_kernel='ayala' or an efficiency_enhancement"
            settings.without_effect(self, ("dissipation_rate", "dissipation_sigma"), reason)
        if kernel == "ayala":
            self.require("reynolds_lambda", purpose="for collision_kernel='ayala'; the fit was made at 72")
            if self.dissipation_rate and self.dissipation_rate < _WEAKEST_DISSIPATION:
                cause = f"Ayala's fit cannot be evaluated below {_WEAKEST_DISSIPATION:g} W/kg"
                raise self.error("dissipation_rate", f"{cause}; for still air use collision_kernel='geometric'")
        if kernel == "table":
            if not self.kernel_table:
                raise self.error("collision_kernel", "name the CSV file in kernel_table")
            settings[CorePars].needs_si(self, "kernel_table", "a table of kernels")
        if kernel not in ("geometric", *collision.TURBULENT_KERNELS):
            settings.without_effect(self, ["efficiency_enhancement"], f"with the {kernel} kernel")

    def efficiency_name(self) -> str:
        if self.given("collision_efficiency"):
            return self.collision_efficiency
        return "table" if self.efficiency_table else "power-law" if self.efficiency_exponent else "unity"

    def law(self, settings: Settings, kernel: str, density: float) -> collision.CollisionLaw:
        """`density` turns the kernels in masses into kernels in volumes."""
        efficiency = self.efficiency_name()
        idle = [name for other, name in _COEFFICIENTS.items() if other != kernel] + ["kernel_table"] * (
            kernel != "table"
        )
        self._check_turbulence(settings, kernel)
        settings.without_effect(self, idle, f"with the {kernel} kernel")
        if kernel not in ("geometric", *collision.TURBULENT_KERNELS) and efficiency != "unity":
            self.refuse(
                "collision_efficiency",
                f"only the geometric kernel, Ayala's and a table have an efficiency, not the {kernel} one",
            )
        idle = [] if efficiency == "table" else ["efficiency_table"]
        idle += [] if efficiency == "power-law" else ["efficiency_exponent"]
        idle += [] if efficiency == "power-law" or self.given("efficiency_exponent") else ["rcrit"]
        settings.without_effect(self, idle, f"with the efficiency '{efficiency}'")
        if efficiency == "power-law" and not (self.rcrit > 0.0 and self.given("efficiency_exponent")):
            self.refuse("rcrit", "the power law needs efficiency_exponent and an rcrit above 0")
        if efficiency == "table" and not self.efficiency_table:
            raise self.error("collision_efficiency", "name the CSV file in efficiency_table")
        fitted = {"hall": "Hall's efficiency", "long": "Long's efficiency", "table": "a table of efficiencies"}
        fitted["hall-bott"] = fitted["hall"]
        if efficiency in fitted:
            name = "efficiency_table" if efficiency == "table" else "collision_efficiency"
            settings[CorePars].needs_si(self, name, fitted[efficiency])
        if kernel == "long":
            settings[CorePars].needs_si(self, "collision_kernel", "Long's kernel")
        table: Floats = np.ones((2, 2))
        if efficiency in (*_TABLES, "table"):
            with settings.complaints.gathering():
                own = _TABLES.get(efficiency)
                path = Path(__file__).with_name(own) if own else settings.data_file(self, "efficiency_table")
                table = read_efficiencies(path, settings.notices)
        function = 0
        kernels: Floats = np.zeros((1, 1))
        if kernel == "table":
            kernels = law_tables.read_kernels(settings.data_file(self, "kernel_table"), settings.notices)
        for name, chosen in (("kernel", kernel), ("efficiency", efficiency)):
            if chosen.endswith(".py"):
                function = user_law.address(settings, self, f"collision_{name}", name)
        coefficient = {"linear": self.kernel_lin * density, "product": self.kernel_pro * density**2}
        return collision.CollisionLaw(
            kernel=collision.KERNELS.index(kernel)
            if kernel in collision.KERNELS
            else collision.TURBULENT_KERNELS.get(kernel, collision.USERS_KERNEL),
            kernel_table=kernels,
            coefficient=coefficient.get(kernel, self.kernel_cst),
            efficiency=_EFFICIENCIES.get(efficiency, collision.USERS_EFFICIENCY),
            function=function,
            prefactor=self.efficiency_prefactor,
            critical_radius=self.rcrit,
            exponent=self.efficiency_exponent,
            table=table,
            **collision.table_envelope(table),
        )

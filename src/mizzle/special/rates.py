"""From the lucky droplet's parameters to its masses and collision rates."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import LARGEST_RADIUS, RADIUS_HINT, SMALLEST_RADIUS
from mizzle.config.settings import Settings
from mizzle.module import Setup
from mizzle.physics import collision, fall
from mizzle.special.parameters import LuckyPars
from mizzle.theory import lucky

_PHYSICAL = ("rhopmat", "rho_air", "nu_air", "gravity", "fall_speed", "ldraglaw_stokesschiller", "ldraglaw_steadystate")


class Rates:
    """`values[c, k]` is the rate in a column of kind c of the k-th collision, that of mass `masses[k]`.

    The kinds are each density with each dissipation in turn.
    """

    def __init__(self, setup: Setup) -> None:
        self.pars = pars = setup.settings[LuckyPars]
        pars.exclusive("n_back", "lambda_star1")
        self._core = setup.core
        self.is_physical = bool(pars.n_back)
        self.r1 = 10e-6 if self.is_physical and not pars.given("runit") else pars.runit
        self.law = pars.law(setup.settings, pars.kernel_name(), pars.rhopmat)
        self._check_units(setup)
        self.counts_steps = not pars.given("reference_radius") and (
            setup.core.given("nt", "tmax") or not self.is_physical
        )
        self.masses = self._masses_by_steps(setup) if self.counts_steps else self._masses_by_radius(setup)
        self.medium = self._medium(setup.settings)
        self.dissipations, chances = pars.dissipations()
        laws = [pars.in_turbulence(self.law, self.medium, rate) for rate in self.dissipations.tolist()]
        self.law, self.notes = laws[0], pars.range_notes(self.law, self.r1, self.r1 * self.masses[-1] ** (1 / 3))
        if len(laws) > 1 and (pars.approach == "II" or pars.nlucky > 1):
            pars.refuse("dissipation_sigma", "this needs approach I, or III without jumps")
        if pars.lrA or pars.lrB or self.medium.law != fall.STOKES or self.law.kernel != collision.GEOMETRIC:
            setup.settings.without_effect(pars, ["gam_lucky"], "with lrA, lrB, or another kernel or fall speed")
        if self.law.kernel != collision.GEOMETRIC:
            idle = _PHYSICAL[1:] * (self.law.kernel != collision.AYALA)
            setup.settings.without_effect(pars, idle, f"with the {pars.kernel_name()} kernel")
            for name in ("lrA", "lrB"):
                if pars.given(name) and not getattr(pars, name):
                    raise pars.error(name, "only the geometric kernel has this approximation")
        if len(pars.n_back) < 2:
            setup.settings.without_effect(pars, ["column_weighting"], "with a single n_back")
        # Without n_back, the density at which lambda* = pi r1**2 v1 n has the given value.
        unit_kernel = math.pi * self.r1**2 * fall.terminal_speed(self.medium, self.r1)
        self.densities = np.array(pars.n_back or [1.0 / (pars.lambda_star1 * unit_kernel)])
        shares = self.densities if pars.column_weighting == "density" else np.ones(self.densities.size)
        self.weights = np.outer(shares / shares.sum(), chances).ravel()
        kernels = np.array([lucky.kernels(self.masses, self.r1, self.medium, law, pars.lrA, pars.lrB) for law in laws])
        if self.has_free_exponent:
            kernels *= self.masses ** (pars.gam_lucky - 4 / 3)
        self.values: Floats = (self.densities[:, None, None] * kernels).reshape(-1, self.masses.size)
        if not np.isfinite(self.values).all() or 0.0 < self.values.min() < 1e-100 or self.values.max() > 1e100:
            raise pars.error("runit", "the collision rates come out beyond 1e-100 to 1e100 per second")

    @property
    def has_free_exponent(self) -> bool:
        pars = self.pars
        is_stokes = self.medium.law == fall.STOKES and self.law.kernel == collision.GEOMETRIC
        return is_stokes and not (pars.lrA or pars.lrB) and pars.gam_lucky != 4 / 3

    def _check_units(self, setup: Setup) -> None:
        pars = self.pars
        if self.is_physical:
            for name in ("runit", "reference_radius", "rcrit"):
                if (
                    pars.given(name)
                    and getattr(pars, name)
                    and not SMALLEST_RADIUS <= getattr(pars, name) <= LARGEST_RADIUS
                ):
                    raise pars.error(name, f"no droplet has this radius; with n_back, {RADIUS_HINT}")
            if max(pars.n_back) * fall.SPHERE * self.r1**3 > 0.5:
                raise pars.error("n_back", f"droplets of runit={self.r1:g} m would fill the air; this is per m^3")
            if pars.rhopmat <= pars.rho_air:
                raise pars.error("rhopmat", "the droplets must be denser than the air; water has 1e3 kg/m^3")
            return
        setup.settings.without_effect(pars, _PHYSICAL, "without n_back: lambda_star1 then sets the rates")
        if not 1e-30 < pars.runit < 1e30:
            raise pars.error("runit", "this must lie between 1e-30 and 1e30")
        is_fitted = self.law.efficiency > collision.POWER_LAW or pars.efficiency_enhancement != "none"
        if self.law.kernel != collision.GEOMETRIC or is_fitted or pars.approach == "II":
            raise pars.error(
                "n_back", "this must be given: the chosen approach, kernel or efficiency works in SI units"
            )

    def _medium(self, settings: Settings) -> fall.Medium:
        pars = self.pars
        law = (pars.nonlinear_law(self._core) if self.is_physical else None) or fall.STOKES
        air = (pars.rho_air, pars.nu_air, pars.gravity, pars.mean_free_path_gas, pars.surface_tension)
        return pars.with_fall_speed(settings, fall.Medium(law, pars.rhopmat, *air))

    def _masses_by_radius(self, setup: Setup) -> Floats:
        setup.settings.without_effect(
            setup.core, ("tstart", "dt", "nt", "tmax"), "when growth ends at reference_radius"
        )
        target = self.pars.reference_radius or 50e-6
        count = lucky.collisions_to_reach(min(target, 1e3 * self.r1), self.r1)
        if count < 1:
            raise self.pars.error(
                "reference_radius", f"the lucky droplet starts beyond this, at {self.r1 * 2 ** (1 / 3):.4g}"
            )
        if count > lucky.MAX_COLLISIONS:
            cause = (
                f"from runit={self.r1:g} that takes over {lucky.MAX_COLLISIONS} collisions; both are in the same unit"
            )
            raise self.pars.error("reference_radius", cause)
        return 2.0 + np.arange(count)

    def _masses_by_steps(self, setup: Setup) -> Floats:
        """The Pencil Code's way: t is the mass, and each step is one collision."""
        core = setup.core
        if not core.given("nt", "tmax"):
            raise self.pars.error("reference_radius", "say where growth ends: give this, or tstart=2., dt=1. and nt")
        if core.dt != 1.0:
            raise core.error("dt", "without reference_radius each step is one collision, so dt must be 1.")
        if core.itorder != 1 and (core.given("itorder") or setup.settings.is_pencil):
            raise core.error("itorder", "without reference_radius each step is one collision, so itorder must be 1")
        if core.tstart < 1.0 or (core.tstart == 1.0 and self.pars.lrB):
            raise core.error("tstart", "this is the lucky droplet's first mass, in background masses; the paper has 2.")
        count = min(core.nt, math.ceil(core.tmax - core.tstart))
        if not 1 <= count <= lucky.MAX_COLLISIONS:
            raise core.error("nt", f"this is the number of collisions, from 1 to {lucky.MAX_COLLISIONS}")
        return core.tstart + np.arange(count)

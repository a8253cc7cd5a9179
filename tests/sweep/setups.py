"""Drawing the parts of a set-up. Each draw writes its parameters, and returns the same law in plain NumPy."""

import itertools
from functools import cache, partial

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq

from helpers import ROOT
from mizzle.errors import InputError
from mizzle.physics import fall
from mizzle.physics.turbulence import Turbulence, ayala_kernel
from mizzle_post import Run

SPHERE, WATER = 4 * np.pi / 3, 1e3
_HALL = np.genfromtxt(
    [line for line in (ROOT / "src/mizzle/physics/hall1980.csv").read_text().splitlines() if line[0] != "#"],
    delimiter=",",
)
_hall = RegularGridInterpolator((1e-6 * _HALL[1:, 0], _HALL[0, 1:]), _HALL[1:, 1:])


def hall(large, small):
    points = [np.clip(x, knots[0], knots[-1]) for x, knots in zip((large, small / large), _hall.grid, strict=True)]
    return _hall(tuple(np.broadcast_arrays(*points)))


class Setup:
    """`values` are parameters, `files` the texts of other inputs, and `modules` those that are on in any case."""

    def __init__(self, rng, directory, takes_step_settings=True):
        self.rng, self.directory, self._numbers = rng, directory, itertools.count()
        self.takes_step_settings, self.has_step_settings = takes_step_settings, False
        self.is_valid = False  # Once this is known, a refusal is a failure.
        self.table, self.files, self.modules = None, {}, ["particles", "particles_radius"]
        self.density, self.viscosity, self.gravity = rng.uniform(0.6, 1.3), rng.uniform(1e-5, 3e-5), 9.81
        self.values = dict(seed0=int(rng.integers(1 << 30)), rhopmat=WATER, rho0=self.density, xyz0=[0.0] * 3)
        self.set(dsnap=0.0, it1=10**9, nhistory=0, lwrite_ic=False, max_walltime=300.0)

    def set(self, **values):
        """None leaves a parameter out."""
        self.values = {name: value for name, value in (self.values | values).items() if value is not None}

    def set_steps(self, **values):
        if self.takes_step_settings:
            self.has_step_settings = True
            self.set(**values)

    def perhaps(self, **values):
        """Each is left out half of the time."""
        for name, value in values.items():
            if self.sometimes(0.5):
                self.set(**{name: value})

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def sometimes(self, chance):
        return self.rng.random() < chance

    def between(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def count(self, low, high):
        """Mostly near `low`, as the cost goes with it."""
        return round(low * (high / low) ** (self.rng.random() ** 3))

    def write(self, diagnostics=(), **changes):
        """A new run directory."""
        directory = self.directory / str(next(self._numbers))
        directory.mkdir(parents=True)
        modules = list(self.modules)
        if "ldroplet_coagulation" in self.values:
            modules.append("particles_coag")
        files = {"start.in": "".join(f"&{module}_init_pars /\n" for module in modules), "run.in": ""}
        if diagnostics:
            files["print.in"] = "".join(f"{name}(e25.16)\n" for name in ("t", *diagnostics))
        for name, text in (files | self.files).items():
            (directory / name).write_bytes(text.encode())
        if self.table:
            rows = np.column_stack(list(self.table.values()))
            np.savetxt(directory / "droplets.csv", rows, header=" ".join(self.table))
            self.set(initap="table", particle_table="droplets.csv", npar=len(rows))
        values = {name: value for name, value in (self.values | changes).items() if value is not None}
        try:
            return Run(directory).set(**values)
        except InputError as error:
            raise ValueError("the sweep itself is at fault") from error

    def run(self, diagnostics=(), **changes):
        return self.write(diagnostics, **changes).run(threads=1)

    def drag(self, *laws):
        """Returns the stopping time at a radius and a speed, or None for Beard's law. Sets `speed`."""
        law, rho, nu = self.pick(*laws), self.density, self.viscosity
        self.set(particles__gravz_profile="const", particles__gravz=-self.gravity, lnu_draglaw=True, nu_draglaw=nu)
        laws = dict(beard=fall.BEARD, stokesschiller=fall.SCHILLER_NAUMANN, steadystate=fall.CUNNINGHAM)
        self.medium = fall.Medium(laws.get(law, fall.STOKES), WATER, rho, nu, self.gravity, 7e-8)
        if law == "beard":  # Its fit is checked against measurements elsewhere.
            self.set(fall_speed="beard")
            self.speed = lambda radius: fall.beard_speed(self.medium, radius, rho)
            return None
        self.set(ldragforce_dust_par=True, **{f"ldraglaw_{law}": True})
        if law == "steadystate":
            self.set(mean_free_path_gas=7e-8)
        if law == "epstein":
            self.set(cs0=340.0, lnu_draglaw=None, nu_draglaw=None)

        def stopping_time(radius, speed):
            if law == "epstein":
                return WATER * radius / (340.0 * rho)
            tau, reynolds = 2 * WATER * radius**2 / (9 * rho * nu), 2 * radius * speed / nu
            if law != "purestokes" and reynolds >= 1:
                tau /= 1 + 0.15 * reynolds**0.687 if reynolds <= 1000 else 0.44 * reynolds / 24
            if law == "steadystate":
                tau *= 1 + 7e-8 / radius * (1.257 + 0.4 * np.exp(-1.1 * radius / 7e-8))
            return tau

        def speed(radius):
            most = self.gravity * stopping_time(radius, 0.0)
            return brentq(lambda v: v - self.gravity * stopping_time(radius, v), 0.0, 1.01 * most, rtol=1e-12)

        self.speed = speed
        return stopping_time

    def kernel(self, *drag_laws, only=None):
        """Returns K(r, s), at terminal speeds."""
        name = only or self.pick(*["geometric"] * 5, "constant", "linear", "product", "long", "ayala")
        self.set(ldroplet_coagulation=True)
        is_fitted = name == "ayala"
        if name not in ("geometric", "ayala"):
            coefficient = {"constant": dict(kernel_cst=1e-10), "linear": dict(kernel_lin=1.5)}
            self.set(collision_kernel=name, **(coefficient | {"product": dict(kernel_pro=1e11)}).get(name, {}))

            def kernel(r, s):
                v, w = SPHERE * r**3, SPHERE * s**3
                long = np.where(np.maximum(r, s) < 50e-6, 9.44e15 * (v * v + w * w), 5.78e3 * (v + w))
                forms = {"constant": 1e-10 + 0 * long, "linear": 1.5 * WATER * (v + w), "long": long}
                return forms.get(name, 1e11 * WATER**2 * v * w)

            return kernel
        self.drag(*drag_laws)
        name = self.pick("absent", "hall", "hall", "long", "power-law")
        self.set(collision_efficiency=None if name == "absent" else name)
        if name == "power-law":
            self.set(rcrit=2e-5, efficiency_exponent=1.5)
        efficiency = {
            "absent": lambda large, small: 1.0,
            "hall": hall,
            "long": lambda large, small: np.where(large < 50e-6, 4.5e8 * large**2 * (1 - 3e-6 / small).clip(0), 1.0),
            "power-law": lambda large, small: np.maximum(large / 2e-5, 1.0) ** 1.5,
        }[name]
        known = {}
        if is_fitted:  # The fit itself is checked elsewhere; here it is how the engines bound and sample it.
            air = self.between(1e-3, 0.1), self.between(60, 1e4)
            self.set(collision_kernel="ayala", dissipation_rate=air[0], reynolds_lambda=air[1])
            fit = np.vectorize(cache(partial(ayala_kernel, Turbulence(self.medium, *air))), otypes=[float])
            return lambda r, s: fit(*(pair := (np.maximum(r, s), np.minimum(r, s)))) * efficiency(*pair)

        def speed(radii):
            values, where = np.unique(radii, return_inverse=True)
            return np.array([known.get(r) or known.setdefault(r, self.speed(r)) for r in values])[where]

        return lambda r, s: (
            np.pi * (r + s) ** 2 * abs(speed(r) - speed(s)) * efficiency(np.maximum(r, s), np.minimum(r, s))
        )

    def engine(self, span, choices=("absent", "absent", "steps", "steps", "linear", "linear", "events", "spectrum")):
        """`span` is about how long the run lasts."""
        name = self.pick(*choices)
        self.set(**{"absent": {}, "linear": dict(pair_sampling="linear")}.get(name, dict(collision_engine=name)))
        if name not in ("events", "spectrum") and self.sometimes(0.3):
            self.set_steps(**self.pick(dict(dt=span * self.between(3e-3, 1)), dict(cdtpcoag=self.between(0.05, 5))))
        return name

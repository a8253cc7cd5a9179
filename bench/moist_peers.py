"""PySDM and pyrcel on a parcel, and PySDM on the KiD warm-1 shaft."""

import os
from importlib.util import find_spec
from typing import Any

import numpy as np

from bench.timing import REPEATS, seconds

# One mode of 1000 per cm^3, lifted 200 m at 1 m/s from 98 % humidity.
AIR = {"temperature0": 283.15, "pressure0": 85000.0, "supersaturation0": -0.02}
MODE = {"aerosol_concentration": 1e9, "aerosol_radius": 0.05e-6, "aerosol_sigma": 2.0, "aerosol_kappa": 0.54}


def _pysdm_parcel(
    air: dict[str, float], dt: float, volume: float, dry: Any, numbers: Any, kappa: float, *more: Any
) -> Any:
    """It rises at 1 m/s, has `more` dynamics beside condensation, and has taken the step that compiles."""
    import numba
    from PySDM import Formulae, Particulator, products
    from PySDM.backends import CPU
    from PySDM.dynamics import AmbientThermodynamics, Condensation
    from PySDM.environments import Parcel
    from PySDM.initialisation.hygroscopic_equilibrium import equilibrate_wet_radii

    numba.set_num_threads(1)
    formulae, (temperature, pressure, supersaturation) = Formulae(), air.values()
    partial = (1.0 + supersaturation) * formulae.saturation_vapour_pressure.pvs_water(temperature)
    environment = Parcel(
        dt=dt,
        mass_of_dry_air=volume * (pressure - partial) / (287.05 * temperature),
        p0=pressure,
        T0=temperature,
        w=1.0,
        initial_water_vapour_mixing_ratio=0.622 * partial / (pressure - partial),
        backend=CPU(formulae),
    )
    solute = kappa * formulae.trivia.volume(radius=dry)
    wet = equilibrate_wet_radii(r_dry=dry, environment=environment, kappa_times_dry_volume=solute)
    attributes = {"multiplicity": numbers, "dry volume": solute / kappa, "kappa times dry volume": solute}
    attributes["volume"] = formulae.trivia.volume(radius=wet)
    parcel = Particulator(
        dry.size,
        environment=environment,
        attributes=attributes,
        dynamics=[AmbientThermodynamics(), Condensation(), *more],
        products=(products.PeakSaturation(name="peak"),),
    )
    parcel.advance(1)
    return parcel


def pysdm_parcel(count: int, dt: float) -> tuple[float, float] | None:
    """Seconds, and the peak supersaturation."""
    if find_spec("PySDM") is None:
        return None
    from PySDM.initialisation.sampling.spectral_sampling import Logarithmic
    from PySDM.initialisation.spectra import Lognormal

    concentration, median, sigma, kappa = MODE.values()
    dry, numbers = Logarithmic(Lognormal(concentration, median, sigma)).sample_deterministic(count)
    parcel = _pysdm_parcel(AIR, dt, 1e3, dry, 1e3 * numbers, kappa)
    parcel.products["peak"].get()  # It is NaN until it has been fetched once.
    steps = round(200.0 / dt) - 1
    return seconds(lambda: parcel.advance(steps)) * (steps + 1) / steps, float(parcel.products["peak"].get()[0]) - 1.0


def pysdm_real_parcel(droplets: int, duration: float) -> float | None:
    """Seconds for so many real droplets of the sample parcel_rain, in steps of 1 s. Berry's fit stands in for Hall."""
    if find_spec("PySDM") is None:
        return None
    from PySDM.dynamics import Coalescence
    from PySDM.dynamics.collisions.collision_kernels import Hydrodynamic

    air = {"temperature0": 288.15, "pressure0": 90000.0, "supersaturation0": -0.02}
    dry = 0.06e-6 * 1.8 ** np.random.default_rng(1).standard_normal(droplets)
    collisions = Coalescence(collision_kernel=Hydrodynamic(), adaptive=False)
    parcel = _pysdm_parcel(air, 1.0, droplets / 1e8, dry, np.ones(droplets), 0.61, collisions)
    return seconds(lambda: parcel.advance(round(duration)))


def pyrcel_parcel(count: int) -> tuple[float, float] | None:
    """The same. Its latent heat is 2.25e6."""
    if find_spec("pyrcel") is None:
        return None
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    import pyrcel

    concentration, median, sigma, kappa = MODE.values()
    mode = pyrcel.Lognorm(mu=1e6 * median, sigma=sigma, N=1e-6 * concentration)
    aerosol = pyrcel.AerosolSpecies("mode", mode, kappa=kappa, bins=count)
    model = pyrcel.ParcelModel(
        [aerosol], V=1.0, T0=AIR["temperature0"], S0=AIR["supersaturation0"], P0=AIR["pressure0"], accom=1.0
    )

    def peak() -> float:
        return float(np.max(model.run(200.0, output_dt=1.0, terminate=False).S))

    found = peak()  # Compiles.
    return min(seconds(peak) for _ in range(min(2, REPEATS))), found


def pysdm_shaft(per_cell: int, air: Any) -> tuple[float, dict[str, Any]] | None:
    """Seconds of an hour without output, and the water above the ground and on it (kg/m^2) each minute.

    It is given the density of our `air`. Its own takes theta as constant, and so is not hydrostatic above 740 m.
    """
    if find_spec("PySDM_examples") is None:
        return None
    import numba
    from PySDM_examples.featured.Shipway_and_Hill_2012 import Settings, Simulation

    numba.set_num_threads(1)
    settings = Settings(n_sd_per_gridbox=per_cell)
    density = air.pressure[0] / (air.temperature[0] * (287.05 + 461.5 * air.vapour[0]))
    settings.rhod = lambda z: np.interp(z, air.z[0], density)
    shaft = Simulation(settings)
    droplets, flow = shaft.particulator, shaft.particulator.environment.solvers
    above, costs, path, rain = slice(int(settings.particle_reservoir_depth / settings.dz), None), [], [0.0], [0.0]

    def step() -> None:
        flow.update_advector_field()
        droplets.dynamics["Displacement"].upload_courant_field((flow.advector / shaft.g_factor_vec,))
        droplets.advance(1)

    for _ in range(60):
        costs += [seconds(step) for _ in range(60)]
        own = {
            name: droplets.products[name].get().copy()
            for name in ("cloud water mixing ratio", "rain water mixing ratio", "rhod")
        }
        water = own["rhod"] * 1e-3 * (own["cloud water mixing ratio"] + own["rain water mixing ratio"])
        path.append(float(water[above].sum() * settings.dz))
        rain.append(rain[-1] + 6e4 * float(droplets.products["surface precipitation"].get()))
    return sum(sorted(costs)[:-3]), {"lwp": np.array(path), "precipitation": np.array(rain)}  # Less those that compile.

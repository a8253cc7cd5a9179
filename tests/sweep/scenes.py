"""Whole set-ups that several families share. Sizes reach from under a tenth of the samples' to ten times them."""

from typing import NamedTuple

import numpy as np

from sweep import plain, plain_shaft
from sweep.files import write_table
from sweep.setups import SPHERE, WATER


def spectrum(setup, mean):
    kind = setup.pick("exponential-volume", "lognormal", "random", "2-size", "gamma", "modes")
    sizes = dict(a0_initdist=mean) if kind[0] in "elg" else dict(aplow=0.7 * mean, aphigh=1.3 * mean)
    if kind == "modes":
        sizes = dict(mode_radius=[0.6 * mean, 1.2 * mean], mode_sigma=[0.3, 0.1], mode_concentration=[1e8, 1e8])
    setup.set(gamma_shape=setup.between(4, 30) if kind == "gamma" else None)
    setup.set(ap_cut_high=1.5 * mean if kind != "2-size" and setup.sometimes(0.2) else None)
    setup.set(initap=kind, **sizes, sigma_initdist=setup.rng.uniform(0.1, 0.35) if kind == "lognormal" else None)
    return kind


def _goals(setup, radius):
    """T and t10 are recorded, and end nothing."""
    setup.set(lcheck_reference_radius=True, lcheck_t10=True)
    if setup.sometimes(0.7):
        setup.set(reference_radius=radius * setup.between(1, 1.4), t10_radius=radius * setup.between(0.9, 1.2))
    setup.perhaps(t10_fraction=setup.between(0.02, 0.4))


def box(setup):
    """A cloud in still air, in one cell or several, until about when it rains."""
    kernel = setup.kernel("beard", "beard", "purestokes", only=setup.pick(*["geometric"] * 4, "long", "linear"))
    mean, xi = setup.between(14e-6, 25e-6), setup.pick(1.0, 1.0, setup.between(1, 300))
    is_one_cell = setup.sometimes(0.6)
    has_inertia = "ldragforce_dust_par" in setup.values
    npar = setup.count(20, 100_000 if is_one_cell and not has_inertia else 500)
    spectrum(setup, mean)
    concentration = setup.between(5e-4, 5e-3) / (SPHERE * WATER * mean**3)
    end = setup.between(1, 6) / (concentration * float(kernel(np.array(1.6 * mean), np.array(mean))))
    setup.set(npar=npar, tmax=end, nreal=setup.pick(None, int(np.clip(500 // npar, 2, 8))), initxxp="random")
    if is_one_cell and setup.sometimes(0.5):
        setup.set(initnpswarm="cloud", concentration=concentration, xi0=xi, xyz0=None)
    else:
        height = end * setup.between(0.02, 0.2)  # Drizzle falls through it a few times.
        side = np.sqrt(npar * xi / concentration / height)
        setup.set(initnpswarm="multiplicity", xi0=xi, xyz1=[side, side, height])
    if not is_one_cell:
        setup.set(nzgrid=setup.pick(2, 4, 7), nxgrid=setup.pick(None, None, 2))
        setup.perhaps(bcpz="rmv")
    engines = ["linear"]
    if npar <= 500:
        engines += ["absent", "steps"]
    if npar <= 500 and "bcpz" not in setup.values:
        engines += ["events"]
    if is_one_cell:
        engines += ["spectrum"] if has_inertia else ["spectrum", "absent"]
    if npar > 10_000:
        engines = ["spectrum", "absent"]
    setup.engine(end, engines)
    _goals(setup, 1.7 * mean)


def aerosol(setup, most=2e9):
    """Each mode has a kappa of its own, by which its superdroplets are known."""
    modes = [(setup.between(2e7, most), setup.between(2e-8, 1e-7), setup.between(1.2, 2.0), setup.between(0.3, 0.7))]
    if setup.sometimes(0.3):
        modes.append((setup.between(1e7, most), setup.between(5e-9, 3e-8), 1.5, setup.between(0.02, 0.25)))
    if setup.sometimes(0.3):  # Sea salt.
        modes.append((setup.between(1e2, 1e6), setup.between(3e-7, 2e-6), setup.between(1.3, 2.0), 1.28))
    names = ("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa")
    setup.set(initap="aerosol", **dict(zip(names, np.transpose(modes).tolist(), strict=True)))
    setup.set(rhopmat=None, rho0=None, lwrite_ic=None)


def parcel(setup):
    """Without collisions, through its cloud base and some way on."""
    aerosol(setup)
    setup.set(temperature0=setup.rng.uniform(270, 305), parcel__pressure0=setup.rng.uniform(6e4, 1.03e5), xyz0=None)
    setup.perhaps(supersaturation0=-setup.between(1e-3, 0.2))
    setup.perhaps(parcel__accommodation=setup.between(0.1, 1))
    updraft = setup.between(0.1, 10)
    lift = setup.between(100, 400) - 2300 * setup.values.get("supersaturation0", 0.0)
    setup.set(parcel__updraft=updraft, tmax=lift / updraft, npar=setup.count(25, 2560))


def _lifted_collisions(setup, in_a_cell, radius=25e-6):
    setup.set(ldroplet_coagulation=True, collision_efficiency=setup.pick("hall", "hall", "hall-bott", "long", None))
    setup.set(pair_sampling="linear" if in_a_cell > 120 else setup.pick(None, "linear"))
    _goals(setup, radius)


def rainy_parcel(setup, most=10_240):
    """Clean air that rises until about when it rains."""
    parcel(setup)
    aerosol(setup, most=8e7)
    npar, updraft = setup.count(min(100, most // 2), most), setup.between(0.7, 4)
    setup.set(npar=npar, parcel__updraft=updraft, tmax=setup.between(1900, 2700) / updraft**0.7)
    setup.set(temperature0=setup.rng.uniform(288, 305), parcel__pressure0=setup.rng.uniform(8.5e4, 1.03e5))
    setup.set(nreal=setup.pick(None, int(np.clip(400 // npar, 1, 4))))
    if setup.sometimes(0.8):
        multiplicity = setup.pick(setup.between(1, 1e3), setup.between(1, 1e7))
        side = np.cbrt(npar * multiplicity / sum(setup.values["aerosol_concentration"]))
        setup.set(xyz0=[0.0] * 3, xyz1=[side] * 3)
    setup.perhaps(spectrum_sampling="constant-multiplicity")
    _lifted_collisions(setup, npar, radius=setup.pick(25e-6, 40e-6))
    if setup.sometimes(0.2):
        setup.set_steps(dt=setup.between(0.3, 10))


def real_parcel(setup, most=30_000):
    """Every particle of a box of clean air, which may sink for a while on its way up."""
    rainy_parcel(setup)
    given = setup.values
    side = np.cbrt(setup.count(40, most) / sum(given["aerosol_concentration"]))
    setup.set(xyz0=[0.0] * 3, xyz1=[side] * 3, npar=None, pair_sampling=None, spectrum_sampling=None, dt=None)
    if setup.sometimes(0.3):
        times = np.linspace(0.0, given["tmax"], setup.count(4, 60))
        speeds = given["parcel__updraft"] * setup.rng.uniform(-0.8, 2.4, times.size)
        setup.set(parcel__updraft=None, parcel__updraft_table=write_table(setup, dict(t=times, w=speeds)))
    if setup.sometimes(0.25):
        setup.set(collision_kernel="ayala", dissipation_rate=setup.between(1e-3, 0.1), reynolds_lambda=1e3)


def real_box(setup, most=30_000):
    """Every droplet of a box, in which they grow by the fixed law or in a held supersaturation."""
    kernel = setup.kernel("beard", only=setup.pick(*["geometric"] * 4, "long", "ayala"))
    mean, concentration = setup.between(8e-6, 16e-6), setup.between(3e7, 3e8)
    end = setup.between(1, 4) / (concentration * float(kernel(np.array(30e-6), np.array(18e-6))))
    law, growth = setup.pick("fixed", "diffusion", "koehler"), setup.between(0.5, 2) * (18e-6) ** 2 / (2 * end)
    npar = setup.count(40, most)
    spectrum(setup, mean)
    setup.set(npar=npar, initnpswarm="cloud", concentration=concentration, xyz0=None, tmax=end)
    setup.set(nreal=setup.pick(None, int(np.clip(400 // npar, 1, 4))))
    if law == "fixed":
        setup.set(particles_radius__lcondensation_par=True, lcondensation_simplified=True, GS_condensation=growth)
    else:
        setup.set(ambient_supersaturation=min(growth / 1e-10, 0.04), growth_law=law)
        setup.set(G_condensation=1e-10 if law == "diffusion" else None)
    _goals(setup, 27e-6)


def real_droplets(setup, most=30_000):
    """They condense, and collide exactly."""
    setup.pick(real_parcel, real_parcel, real_box)(setup, most)
    setup.set(collision_engine="spectrum")


class Column(NamedTuple):
    """What a shaft was given. `lift(t)` is the air that has risen through any height by then, in kg/m^2."""

    sounding: plain_shaft.Sounding
    edges: np.ndarray  # The dry air between the ground and each cell's edge, at the start.
    area: float
    lift: object


def draw_sounding(setup, pressure):
    """Rows of z, theta and vapour, of air that is nearly saturated somewhere."""
    z = np.append(0.0, np.cumsum(setup.rng.uniform(0.3, 1, setup.count(2, 200))))
    z *= setup.rng.uniform(5000, 7000) / z[-1]
    theta = setup.rng.uniform(288, 303) + np.append(
        0.0, np.cumsum(np.diff(z) * setup.rng.uniform(3e-3, 6e-3, z.size - 1))
    )
    vapour = 0.01 * np.exp(-z / setup.rng.uniform(1800, 3000)) * setup.rng.uniform(0.9, 1, z.size)
    air = plain_shaft.Sounding(z, theta, vapour, pressure)
    vapour *= setup.rng.uniform(0.85, 0.97) / (air.vapour / plain_shaft.saturating(air.pressure, air.temperature)).max()
    return np.array([z, theta, vapour])


def write_sounding(setup, rows):
    name, unit = setup.pick(("qv", 1.0), ("qv_g_kg", 1e3))
    return write_table(setup, {"z": rows[0], "theta": rows[1], name: unit * rows[2]})


def shaft(setup, has_tables=False):
    """Without collisions, until about when the updraft ends."""
    aerosol(setup, most=5e8)
    rows, duration = plain_shaft.WARM_1, 600.0
    # Under a lower pressure the default sounding is colder, and so supersaturated.
    setup.perhaps(shaft__pressure0=setup.rng.uniform(9.3e4 if has_tables else 1e5, 1.02e5))
    pressure = setup.values.get("shaft__pressure0", 1e5)
    if has_tables:
        rows = draw_sounding(setup, pressure)
        setup.set(sounding_table=write_sounding(setup, rows))
    if has_tables and setup.sometimes(0.6):
        duration = setup.between(200, 2000)
        times = np.linspace(0, duration, setup.count(3, 100))
        fluxes = np.append(setup.rng.uniform(0.1, 1, times.size - 1), 0.0) * setup.between(600, 1200) / duration
        setup.set(shaft__updraft_table=write_table(setup, dict(t=times, w=fluxes)))
    else:
        if setup.sometimes(0.7):
            duration = setup.between(100, 2000)
            setup.set(updraft_duration=duration, mass_flux=setup.between(500, 1400) / duration)
        times = np.linspace(0, duration, 4001)
        fluxes = setup.values.get("mass_flux", 2.0) * np.sin(np.pi * times / duration)

    def lift(time):
        before = np.append(times[times < time], min(time, duration))
        return np.trapezoid(np.interp(before, times, fluxes), before)

    sounding = plain_shaft.Sounding(*rows, pressure)
    bottom = sounding.at(-lift(duration), "z") - setup.between(2, 300)
    top, side, cells = setup.rng.uniform(1200, 2300), setup.between(0.1, 10), setup.count(10, 1480)
    setup.set(
        xyz0=[0.0, 0.0, bottom], xyz1=[side, side, top], nzgrid=cells, tmax=duration * setup.rng.uniform(0.6, 1.2)
    )
    setup.set(npar=cells * setup.count(6, max(7, 6400 // cells)) + setup.pick(0, 0, 3))
    setup.modules.append("shaft")
    return Column(sounding, sounding.mass_below(np.linspace(bottom, top, cells + 1)), side**2, lift)


def rainy_shaft(setup):
    column = shaft(setup, has_tables=setup.sometimes(0.3))
    aerosol(setup, most=5e7)
    setup.set(tmax=setup.values["tmax"] + setup.between(300, 1500), nreal=setup.pick(None, None, None, 2))
    _lifted_collisions(setup, setup.values["npar"] / setup.values["nzgrid"])
    if setup.sometimes(0.2):
        setup.set_steps(dt=setup.between(1, 10))
    return column


def exchange_water(setup, supersaturation):
    """Vapour on the grid, which droplets take up. Returns the air's density."""
    temperature = setup.rng.uniform(270, 305)
    setup.perhaps(ascalar__rhoa=setup.density)
    density = setup.values.get("ascalar__rhoa", 1.06)
    vapour = (1 + supersaturation) / (1 + plain.grid_supersaturation(1.0, temperature, density))
    setup.set(initacc="constant", acc_const=vapour, lttc=True, initttc="constant", ttc_const=temperature)
    setup.set(**{f"{module}__lcondensation_rate": True for module in ("ascalar", "particles", "particles_radius")})
    setup.set(ascalar_ngp=True, lcondensation_par=True, G_condensation=setup.between(3e-11, 3e-10))
    return density


def stirred_box(setup):
    """Droplets in a forced gas, for some tens of steps; often with vapour, and often with collisions."""
    side, sound = setup.between(0.004, 0.4), setup.between(0.1, 2)
    setup.modules += ["hydro", "density"]
    setup.set(**{f"n{axis}grid": setup.pick(6, 7, 8, 12) for axis in "xyz"}, xyz1=[side] * 3, cs0=sound)
    setup.set(nu=sound * side * setup.between(2e-3, 1e-2), tmax=setup.between(1, 3) * side / sound)
    setup.set(iforce="helical", kforce=1.0, force_power=setup.between(1e-4, 3e-3) * sound**3 / side)
    setup.perhaps(gamma=1.0, relhel=0.0, lupw_uu=True, lupw_lnrho=True, lremove_mean_momenta=True)
    # Droplets that fall at a small part of the speed of sound, as Stokes's speed is 1.2e8 r^2 or so.
    mean = min(15e-6, np.sqrt(0.02 * sound / 1.2e8))
    spectrum(setup, mean)
    setup.drag("purestokes", "beard")
    if "ldragforce_dust_par" in setup.values:
        setup.set(particle_integrator="exponential")
    setup.set(
        npar=setup.count(200, 20_000), initxxp="random", initnpswarm="cloud", concentration=setup.between(3e7, 1e9)
    )
    if setup.sometimes(0.6):
        setup.set(ldroplet_coagulation=True, collision_kernel="constant")
        setup.set(kernel_cst=setup.between(0.1, 0.5) / (setup.values["concentration"] * setup.values["tmax"]))
        setup.perhaps(pair_sampling="linear")
        _goals(setup, 1.7 * mean)
    if setup.sometimes(0.5):
        exchange_water(setup, setup.rng.uniform(-0.01, 0.02))
        setup.set(ascalar_diff=setup.values["nu"], thermal_diff=setup.values["nu"])
        setup.perhaps(gradTT0=[0.0, 0.0, -0.05 / side])
        if setup.sometimes(0.5):
            setup.set(lbuoyancy=True, lttc_mean=True, lremove_mean_momenta=True)


def any_scene(setup):
    setup.pick(box, box, box, rainy_parcel, rainy_parcel, rainy_shaft, stirred_box, real_droplets, real_droplets)(setup)


def any_with_goals(setup):
    setup.pick(box, box, box, rainy_parcel, rainy_parcel, rainy_parcel, rainy_shaft, real_droplets, real_droplets)(
        setup
    )


def is_lifted(setup):
    return setup.values.get("initap") == "aerosol"

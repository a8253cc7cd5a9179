"""Every diagnostic, recomputed from the last snapshot by plain NumPy."""

import numpy as np

import plain_parcel
from mizzle_post import read
from sweep import plain, plain_shaft, scenes
from sweep.checks import same
from sweep.setups import SPHERE, WATER

_MEANS = {"apm": ("ap", 1), "ap2m": ("ap", 2), "ap3m": ("ap", 3), "npswarmm": ("npswarm", 1)}
for _name in ("xp", "yp", "zp", "vpx", "vpy", "vpz"):
    _MEANS |= {f"{_name}m": (_name, 1), f"{_name}2m": (_name, 2)}
_OF_DROPLETS = (*_MEANS, *(f"admom{power}" for power in range(25)), "npsm", "nparsum", "nparmax", "nparmin", "water")
_OF_DROPLETS += ("apmin", "apmax", "npswarmmin", "npswarmmax", "vpmax", "npm", "npmax", "dvpm", "dvpmax")
_OF_LIFTED_AIR = ("accm", "ttcm", "pressure", "ssatm", "ssatmax", "waterMixingRatiom", "height", "cdnc", "activated")
_STATISTICS = dict(m=np.mean, rms=lambda values: np.sqrt(np.mean(values**2)), max=np.max, min=np.min)
_CLOUD, _RAIN = 1e-6, 50e-6


def names(setup):
    """Those that a scene has."""
    found = [*_OF_DROPLETS, "rainfall", "nrain", "ncoag"]
    if scenes.is_lifted(setup):
        found += [*_OF_LIFTED_AIR, "ssatpeak"]
    if "shaft" in setup.modules:
        found += ["lwp", "rwp", "precipitation"]
    if "hydro" in setup.modules:
        found += ["urms", "umax", "rhom", "epsK"]
    if "initacc" in setup.values:
        fields = ["acc", "ttc", "ssat", "condensationRate", "waterMixingRatio"]
        if "lbuoyancy" in setup.values:
            fields.append("buoyancy")
        found += [field + kind for field in fields for kind in _STATISTICS]
    return found


def run_to_last_row(setup, **changes):
    """A run that is over takes no more steps, and with it1=1 writes the row of its last state."""
    run = setup.run(names(setup), nreal=None, lwrite_ic=None, **changes)
    setup.is_valid = True
    return run.set(it1=1).run(threads=1)


def _last_row(run):
    series = read.ts(run)
    same("the time of the last row", series.t[-1], read.pvar(run).t)
    return {name: series[name][-1] for name in series.keys}


def _box(run):
    """The cells in x, y and z, the lower corner and the size."""
    sizes, given = read.dim(run), read.param(run)
    return np.array([sizes.nx, sizes.ny, sizes.nz]), np.array(given.xyz0), np.array(given.lxyz)


def _cells(run, drops):
    """The number of each superdroplet's cell in a periodic box, with x running fastest."""
    shape, lower, size = _box(run)
    index = np.floor((drops.xxp.T - lower) / size * shape).astype(int) % shape
    return np.ravel_multi_index(index.T[::-1], shape[::-1])


def _check_droplets(setup, run, row, cells):
    """`cells` are each superdroplet's, or None if in doubt."""
    drops, first, (shape, _, size) = read.pvar(run), read.pvar(run, 0), _box(run)
    count, cell_volume, water = shape.prod(), size.prod() / shape.prod(), drops.npswarm * SPHERE * WATER * drops.ap**3
    for name in ("nparsum", "nparmax", "nparmin"):
        same(name, row[name], drops.ap.size)
    same("water", row["water"], water.sum() * cell_volume, 1e-10)
    if not scenes.is_lifted(setup) and "initacc" not in setup.values:
        at_first = SPHERE * WATER * (first.npswarm @ first.ap**3) * cell_volume
        same("rainfall", row["rainfall"], at_first - water.sum() * cell_volume, absolute=1e-10 * at_first)
    if "lcollision_output" in setup.values:
        same("ncoag", row["ncoag"], read.collisions(run).t.size)
    assert 0 <= row["nrain"] <= first.ap.size - drops.ap.size, "nrain counts more than have gone"
    if not drops.ap.size:
        return
    for name, (variable, power) in _MEANS.items():
        values = drops[variable] ** power
        same(name, row[name], values.mean(), absolute=1e-10 * np.abs(values).max())
    expected = dict(apmin=drops.ap.min(), apmax=drops.ap.max(), npsm=drops.npswarm.sum() / count)
    expected |= dict(npswarmmin=drops.npswarm.min(), npswarmmax=drops.npswarm.max())
    expected |= dict(vpmax=np.linalg.norm(drops.vvp, axis=0).max(), npm=drops.ap.size / count)
    for power in range(25):
        moment = drops.npswarm @ drops.ap**power / count
        expected[f"admom{power}"] = moment if power < 12 else np.log10(moment)
    for name, value in expected.items():
        same(name, row[name], value, 1e-10)
    if cells is not None:
        same("npmax", row["npmax"], np.bincount(cells).max())
        variances = [drops.vvp[:, cells == cell].var(axis=1).sum() for cell in np.unique(cells)]
        for name, value in dict(dvpm=sum(variances) / count, dvpmax=max(variances)).items():
            same(name, row[name], np.sqrt(value), 1e-9, 1e-12 * expected["vpmax"])


def _check_size_distribution(run, radii, water):
    """`water` is in kg/m^3. The edges are stored to nine digits, so a droplet on one may count on either side."""
    found = read.size_distribution(run)
    low, high = (np.histogram(radii * factor, found.edges, weights=water)[0] for factor in (1 - 1e-7, 1 + 1e-7))
    same("the size distribution", found.water[-1], low, 1e-4, np.abs(high - low) + 1e-9 * water.sum())
    same("dwater_dlnr", found.dwater_dlnr[-1] * np.diff(np.log(found.edges)), found.water[-1], 1e-6)


def _check_gas(setup, run, row, cells):
    gas, drops, (shape, _, size) = read.var(run, trimall=True), read.pvar(run), _box(run)
    speed = np.linalg.norm(gas.uu, axis=0)
    gradient = np.array([[plain.derivative(u, axis, (size / shape)[axis]) for axis in range(3)] for u in gas.uu])
    strain = (gradient + gradient.swapaxes(0, 1)) / 2 - np.multiply.outer(np.eye(3), np.trace(gradient)) / 3
    dissipation = 2 * setup.values["nu"] * gas.rho * (strain**2).sum(axis=(0, 1))
    expected = dict(urms=_STATISTICS["rms"](speed), umax=speed.max(), rhom=gas.rho.mean(), epsK=dissipation.mean())
    for name, value in expected.items():
        same(name, row[name], value, 1e-9)
    if "initacc" not in setup.values:
        return
    density = setup.values.get("ascalar__rhoa", 1.06)

    def per_kg(values):
        return np.bincount(cells, drops.npswarm * values, shape.prod()).reshape(gas.acc.shape) / density

    fields = dict(acc=gas.acc, ttc=gas.ttc, ssat=plain.grid_supersaturation(gas.acc, gas.ttc, density))
    fields["waterMixingRatio"] = per_kg(SPHERE * WATER * drops.ap**3)
    fields["condensationRate"] = per_kg(4 * np.pi * WATER * setup.values["G_condensation"] * drops.ap) * fields["ssat"]
    if "lbuoyancy" in setup.values:
        lightness = gas.ttc / gas.ttc.mean() - 1 + 0.608 * (gas.acc - gas.acc.mean())
        fields["buoyancy"] = 9.81 * (lightness - fields["waterMixingRatio"])
    for field, values in fields.items():
        # Droplets that are about to evaporate give up their water more slowly than the formula says.
        tolerance = 1e-2 if field == "condensationRate" and values.min() < 0.0 else 1e-9
        for kind, statistic in _STATISTICS.items():
            same(field + kind, row[field + kind], statistic(values), absolute=tolerance * np.abs(values).max())


def _activated_share(drops, temperature, supersaturation, leeway):
    """Those beyond the peak of their Koehler curve, or in air above it. `leeway` is a factor on both thresholds."""
    radii = drops.adry * (1 + np.geomspace(1e-3, 3e3, 600)[:, None])
    curves = plain_parcel.koehler(radii, drops.adry, drops.kappa, temperature)
    critical_radius = radii[curves.argmax(axis=0), np.arange(drops.ap.size)]
    is_activated = (drops.ap > leeway * critical_radius) | (supersaturation > leeway * curves.max(axis=0))
    return np.average(is_activated, weights=drops.npswarm)


def _last_air(run):
    """Of each cell."""
    air = read.air(run)
    return {name: np.atleast_1d(air[name][-1]) for name in ("pressure", "temperature", "vapour")}


def _numbers_and_water(run, drops):
    """The droplets that each superdroplet stands for, and their water in kg."""
    shape, _, size = _box(run)
    numbers = drops.npswarm * size.prod() / shape.prod()
    return numbers, numbers * SPHERE * WATER * drops.ap**3


def _check_profiles(run, cells, masses, doubtful=()):
    """`masses` are of each cell's dry air. The `doubtful` cells are left out."""
    drops, found, air = read.pvar(run), read.air(run), _last_air(run)
    (numbers, water), is_rain = _numbers_and_water(run, drops), drops.ap >= _RAIN
    counts = ~np.isin(np.arange(masses.size), doubtful)
    amounts = dict(
        cloud=water * ~is_rain, rain=water * is_rain, droplets=numbers * plain_shaft.dry_density(**air)[cells]
    )
    for name, amount in amounts.items():
        expected = np.bincount(cells, amount * (drops.ap >= _CLOUD), masses.size) / masses
        same(f"read.air's {name}", np.atleast_1d(found[name][-1])[counts], expected[counts], 1e-3)
    expected = plain_shaft.supersaturation(**air)
    same("read.air's supersaturation", np.atleast_1d(found.supersaturation[-1]), expected, absolute=3e-6)


def _check_air(run, row, cells, masses, volume, is_above):
    """`volume` is the present one above the ground, and `is_above` says which droplets are in it."""
    drops, air = read.pvar(run), _last_air(run)
    numbers, water = _numbers_and_water(run, drops)
    supersaturation, weights = plain_shaft.supersaturation(**air), masses / masses.sum()
    for name, values in dict(accm=air["vapour"], ttcm=air["temperature"], pressure=air["pressure"]).items():
        same(name, row[name], weights @ values, 1e-5)
    same("ssatm", row["ssatm"], weights @ supersaturation, 1e-4, 1e-5)
    same("ssatmax", row["ssatmax"], supersaturation.max(), absolute=3e-6)
    assert row["ssatpeak"] >= read.ts(run).ssatmax.max() - 1e-12, "ssatpeak is below a row's ssatmax"
    same("waterMixingRatiom", row["waterMixingRatiom"], water.sum() / masses.sum(), 1e-4)
    same("cdnc", row["cdnc"], numbers[is_above & (drops.ap >= _CLOUD)].sum() / volume, 1e-4)
    around = air["temperature"][cells], supersaturation[cells]
    most, least = (_activated_share(drops, *around, leeway) for leeway in (0.95, 1.05))
    same("activated", row["activated"], (most + least) / 2, absolute=(most - least) / 2 + 1e-9)
    _check_size_distribution(run, drops.ap, water * is_above / volume)


def box_diagnostics(setup):
    setup.pick(scenes.box, scenes.stirred_box)(setup)
    if "ldroplet_coagulation" in setup.values:
        setup.set(lcollision_output=True)
    run = run_to_last_row(setup, loutput_psize_dist=True)
    row, cells = _last_row(run), _cells(run, read.pvar(run))
    _check_droplets(setup, run, row, cells)
    drops = read.pvar(run)
    _check_size_distribution(run, drops.ap, _numbers_and_water(run, drops)[1] / _box(run)[2].prod())
    if "hydro" in setup.modules:
        _check_gas(setup, run, row, cells)


def parcel_diagnostics(setup):
    setup.pick(scenes.parcel, scenes.rainy_parcel)(setup)
    setup.set(tmax=setup.values["tmax"] * setup.pick(1.0, setup.between(0.01, 1)))
    run = run_to_last_row(setup, loutput_psize_dist=True)
    row, air, drops = _last_row(run), read.air(run), read.pvar(run)
    first_density, density = plain_shaft.dry_density(air.pressure, air.temperature, air.vapour)[[0, -1]]
    cells = np.zeros(drops.ap.size, int)
    same("height", row["height"], setup.values["parcel__updraft"] * drops.t, 1e-9)
    _check_droplets(setup, run, row, cells)
    masses = np.array([first_density * _box(run)[2].prod()])
    _check_profiles(run, cells, masses)
    _check_air(run, row, cells, masses, masses[0] / density, np.full(cells.size, True))


def shaft_diagnostics(setup):
    column = setup.pick(scenes.shaft, scenes.rainy_shaft)(setup)
    setup.set(tmax=setup.values["tmax"] * setup.pick(1.0, setup.between(0.05, 1)))
    run = run_to_last_row(setup, loutput_psize_dist=True)
    row, drops, centres = _last_row(run), read.pvar(run), read.air(run).z[-1]
    lifted = column.edges + column.lift(drops.t)
    same("height", row["height"], column.sounding.at(column.lift(drops.t), "z"), 1e-4)
    edges = column.sounding.at(lifted, "z")
    same("the cells' heights", centres, (edges[1:] + edges[:-1]) / 2, absolute=0.02)
    edges += np.interp(edges, centres, centres - (edges[1:] + edges[:-1]) / 2)
    cells, masses = np.searchsorted(edges[1:-1], drops.zp), np.diff(lifted) * column.area
    # The edges are known to some millimetres, so a droplet that near to one may be in either cell.
    lower, upper = (np.searchsorted(edges[1:-1], drops.zp + shift) for shift in (-5e-3, 5e-3))
    doubtful = np.append(lower[lower != upper], upper[lower != upper])
    _check_droplets(setup, run, row, None if doubtful.size else cells)
    _check_profiles(run, cells, masses, doubtful)
    _check_air(run, row, cells, masses, edges[-1] * column.area, drops.zp >= 0)
    cell_height = _box(run)[2][2] / centres.size
    path = drops.npswarm * cell_height * SPHERE * WATER * drops.ap**3 * (drops.zp >= 0)
    same("lwp", row["lwp"], path[drops.ap >= _CLOUD].sum(), 1e-9)
    same("rwp", row["rwp"], path[drops.ap >= _RAIN].sum(), 1e-9)
    same("precipitation", row["precipitation"], row["rainfall"] / column.area)

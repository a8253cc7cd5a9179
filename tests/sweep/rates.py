"""The budget of rain in any scene: it closes, its contents are the last snapshot's, and keeping it changes nothing."""

import numpy as np

from mizzle_post import read
from sweep import scenes
from sweep.checks import same
from sweep.setups import SPHERE, WATER
from sweep.watching import same_results

TERMS = ("autoconversion", "accretion", "rain_crossing", "rain_condensation", "rain_fallout", "rain_expansion")
TERMS += ("rain_sources",)
RATES = (*TERMS, "cloud_selfcollection", "rain_selfcollection")
CONTENTS = ("lwc", "rwc", "cloud_number", "rain_number", "reff", "dispersion", "reflectivity")


def check_budget(series):
    """Row by row, to the rounding of the largest amount. Returns each term's water over the whole run."""
    amounts = {name: series[name][1:] * np.diff(series.t) for name in TERMS}
    largest = max(np.abs(values).max(initial=0.0) for values in (series.rwc, *amounts.values()))
    same("the change of rwc", np.diff(series.rwc), sum(amounts.values()), 0.0, 1e-11 * largest)
    return {name: values.sum() for name, values in amounts.items()}


def check_contents(series, radii, numbers, rain_radius, tolerance=1e-10):
    """Of the last row. `numbers` are in a cubic metre."""
    is_rain = radii >= rain_radius
    is_cloud, water = (radii >= 1e-6) & ~is_rain, SPHERE * WATER * numbers * radii**3
    expected = dict(lwc=water[radii >= 1e-6].sum(), rwc=water[is_rain].sum(), reff=0.0, dispersion=0.0)
    expected |= dict(cloud_number=numbers[is_cloud].sum(), rain_number=numbers[is_rain].sum())
    if expected["cloud_number"]:
        r, n = radii[is_cloud], numbers[is_cloud]
        expected["reff"] = n @ r**3 / (n @ r**2)
        expected["dispersion"] = np.sqrt(np.cov(r, aweights=n, ddof=0)) / np.average(r, weights=n)
    for name, value in expected.items():
        same(name, series[name][-1], value, tolerance, 1e-12 if name == "dispersion" else 0.0)
    same("the reflectivity factor", 10 ** (series.reflectivity[-1] / 10), numbers @ (2e3 * radii) ** 6, tolerance)


def rain_budget(setup):
    scenes.any_scene(setup)
    setup.set(nreal=None)
    plain = setup.run()
    setup.is_valid = True
    drops = read.pvar(plain)
    rain_radius = max(1.5e-6, np.quantile(np.append(drops.ap, 5e-6), setup.between(0.3, 1.0)) * 0.97)
    given = setup.pick(float(rain_radius), float(rain_radius), None)
    run = setup.run(CONTENTS + RATES, rain_radius=given, dt_output=setup.values["tmax"] / setup.between(1.5, 30))
    same_results("with the budget of rain", run, plain)
    series, sizes = read.ts(run), read.dim(run)
    check_budget(series)
    if not scenes.is_lifted(setup):
        check_contents(series, drops.ap, drops.npswarm / (sizes.nx * sizes.ny * sizes.nz), given or 50e-6)

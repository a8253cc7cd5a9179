"""Real droplets that condense while they collide exactly."""

import numpy as np

from mizzle_post import read
from sweep import scenes
from sweep.checks import agree, agree_in_mean, same


def exact_against_steps(setup):
    """All pairs by short steps share neither its family of droplets, nor its bounds, nor its watch for the goals."""
    scenes.real_droplets(setup, most=150)
    end = setup.values["tmax"]
    setup.set(lstop_at_t10=True, lstop_at_reference_radius=True)
    exact = setup.run(nreal=600).growth()
    setup.is_valid = True
    stepped = setup.run(nreal=60, collision_engine="steps", dt=end / 1500, seed0=setup.values["seed0"] + 1).growth()
    for goal in ("T", "t10"):
        agree_in_mean(f"<{goal}>", *(np.fmin(getattr(own, goal), end) for own in (exact, stepped)))
    agree_in_mean("the collisions", exact.collisions, stepped.collisions)


def exact_parcel(setup):
    """It keeps its water and solute, and its first realization is the same in the time loop and in an ensemble."""
    scenes.real_parcel(setup, most=300_000)
    run = setup.run(("accm", "waterMixingRatiom"), nreal=None, it1=None, dt_output=setup.values["tmax"] / 20)
    setup.is_valid = True
    series, first, last = read.ts(run), read.pvar(run, 0), read.pvar(run)
    water = series.accm + series.waterMixingRatiom
    same("vapour and liquid", water, water[0], 1e-11)
    for name in ("vdry", "kappa_vdry"):
        same(f"the sum of {name}", last[name].sum(), first[name].sum(), 1e-9)
    liquid = series.waterMixingRatiom[[0, -1]] / [(drops.ap**3).sum() for drops in (first, last)]
    same("the liquid for the droplets' volume", liquid[1], liquid[0], 1e-7)
    same("the droplets left", last.id.size, first.id.size - run.growth().collisions[0])
    assert np.unique(last.id).size == last.id.size, "two droplets have one ID"
    among_others = setup.run(nreal=2).growth()
    for name, values in run.growth().first.items():
        same(f"in an ensemble, {name}", *np.nan_to_num([among_others.first[name][0], values[0]], nan=-1.0))


def exact_tail(setup):
    """Weighted realizations against plain ones, where both reach."""
    scenes.real_droplets(setup, most=600)
    goal = setup.pick("T", "T", "t10")
    setup.set(lstop_at_t10=goal == "t10", lstop_at_reference_radius=goal == "T")
    unweighted = setup.run(nreal=3000).growth()
    if unweighted.cdf(setup.values["tmax"], goal) < 0.02:  # Plain sampling then has nothing to compare with.
        setup.set(tmax=1.5 * setup.values["tmax"])
        unweighted = setup.run(nreal=3000).growth()
    tilted = setup.run(nreal=1500, tail_probability=setup.pick(1e-3, 1e-5), seed0=setup.values["seed0"] + 1).growth()
    for probability in (0.01, 0.1, 0.5):
        time = np.nan_to_num(unweighted.quantile(probability, goal), nan=setup.values["tmax"]) * (1 + 1e-9)
        error = tilted.cdf_err(time, goal)
        if np.isnan(error):
            assert tilted.warnings, f"the quantile {probability} has no error bar, and no warning says why"
            continue
        found, expected = tilted.cdf(time, goal), unweighted.cdf(time, goal)
        agree(f"P({goal} < {time:.4g})", found, expected, error, np.sqrt(found / unweighted.n))

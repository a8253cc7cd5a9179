"""An ensemble's means in any scene. Taking them changes nothing, and they agree with the values by realization."""

import warnings

import numpy as np

from mizzle_post import read
from sweep import scenes
from sweep.checks import same
from sweep.watching import same_results


def ensemble_means(setup):
    scenes.any_scene(setup)
    setup.set(nreal=max(3, min(setup.values.get("nreal", 1), 12)), it1=None)
    plain = setup.run()
    setup.is_valid = True
    output = dict(dt_output=setup.values["tmax"] / setup.between(1.5, 12), loutput_psize_dist=True)
    watched = setup.run(["nparsum", "ncoag"], **output)
    same_results("with means", watched, plain)
    with warnings.catch_warnings(action="error"):
        means, sizes = read.ts(watched, ensemble=True), read.size_distribution(watched, ensemble=True)
    growth = watched.growth()
    same("realizations in the means", means.n_realizations, np.full(sizes.t.size, growth.n))
    if np.isclose(means.t[-1], setup.values["tmax"], rtol=1e-9, atol=0.0):
        error = growth.collisions.std(ddof=1) / np.sqrt(growth.n)
        np.testing.assert_allclose([means.ncoag[-1], means.ncoag_err[-1]], [growth.collisions.mean(), error], atol=1e-9)

"""Rare early rain, by weighted realizations."""

import numpy as np

from sweep import plain
from sweep.checks import SmallSample, agree
from sweep.scenes import spectrum


def early_tail(setup):
    """Weighted realizations against plain ones, where both reach."""
    setup.kernel("beard")
    mean, npar = setup.between(15e-6, 25e-6), setup.count(12, 300)
    spectrum(setup, mean)
    goal = setup.pick("T", "t10")
    setup.set(npar=npar, initnpswarm="cloud", concentration=setup.between(3e7, 3e8), xi0=setup.pick(1.0, 1.0, 5.0))
    setup.set(lstop_at_t10=goal == "t10", lstop_at_reference_radius=goal == "T", reference_radius=2.1 * mean, tmax=1e8)
    setup.set(t10_radius=2.1 * mean if goal == "t10" else None)
    engine = setup.pick(None, "events", "steps") if npar < 50 else None
    unweighted = setup.run(nreal=5000).growth()
    depth, seed = setup.pick(1e-2, 1e-2, 1e-4), setup.values["seed0"] + 1
    tilted = setup.run(nreal=2000, tail_probability=depth, seed0=seed, collision_engine=engine).growth()
    for probability in (0.02, 0.5):
        time = np.nan_to_num(unweighted.quantile(probability, goal), nan=1e8) * (1 + 1e-9)
        size, error = tilted.effective_size_below(time, goal), tilted.cdf_err(time, goal)
        if size < 30 and unweighted.cdf(time, goal) >= probability:
            assert tilted.warnings, f"the weights have collapsed below the quantile {probability}, with no warning"
        if size < 100 and np.isnan(error):  # It claims no precision here.
            continue
        found, expected = tilted.cdf(time, goal), unweighted.cdf(time, goal)
        agree(f"P({goal} < {time:.4g})", found, expected, error, unweighted.cdf_err(time, goal))


def deep_tail(setup):
    """A lucky droplet, as a superdroplet or by approach I, against the exact chance that all its waits are short."""
    small, density = setup.between(8e-6, 25e-6), setup.between(3e7, 3e9)
    masses, depth = 2.0 + np.arange(setup.count(6, 120)), setup.between(1e-14, 1e-3)
    radii, goal = small * np.cbrt(masses), small * np.cbrt(masses[-1] + 1)
    if setup.sometimes(0.5):
        rates = density * setup.kernel("beard")(radii, np.full(masses.size, small))
        setup.set(npar=2, xyz1=[100.0] * 3, initap=["constant", "constant-1"], ap0=small, ap1=radii[0])
        setup.set(
            initnpswarm="multiplicity", xi0=density * 100.0**3, xi_luck=1.0, nreal=round(800 * -np.log10(depth)) + 2000
        )
        setup.set(reference_radius=goal * (1 - 1e-4), lstop_at_reference_radius=True)
        setup.perhaps(collision_engine=setup.pick("events", "steps"), tmax=40 * (1 / rates).sum())
    else:
        setup.modules, setup.values = ["special"], dict(seed0=setup.values["seed0"], nxgrid=50_000)
        setup.set(runit=small, special__reference_radius=goal, n_back=density)
        setup.perhaps(lrA=True, lrB=True, rho_air=setup.density, nu_air=setup.viscosity)
        reach = radii + small if "lrA" in setup.values else radii
        slip = radii**2 - small**2 if "lrB" in setup.values else radii**2
        stokes = 2e3 * 9.81 / (9 * setup.values.get("rho_air", 1.0) * setup.values.get("nu_air", 1e-5))
        rates = density * np.pi * reach**2 * stokes * slip
    growth = setup.run(tail_probability=depth).growth()
    for probability in (depth**0.5, depth):
        time = float(growth.quantile(probability))
        assert np.isfinite(time), f"the quantile {probability:.2g} is not reached"
        if growth.effective_size_below(time) < 100 and np.isnan(growth.cdf_err(time)):
            assert growth.warnings, f"the quantile {probability:.2g} has no error bar, and no warning says why"
            raise SmallSample(growth.warnings[0])
        # The histogram behind the readers has 1024 bins an octave, which the 2 % allow for.
        agree(f"P(T < {time:.4g})", growth.cdf(time), plain.chance_by(rates, time), growth.cdf_err(time))

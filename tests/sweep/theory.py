"""The theory that a run is shown with, against the run."""

import numpy as np

from sweep.checks import agree
from sweep.scenes import spectrum
from sweep.setups import SPHERE, WATER


def first_drop_in_mean_field(setup):
    """Every droplet of a box, collided exactly. The mean field must hold wherever it says that it applies."""
    setup.kernel("beard", "beard", "purestokes", "stokesschiller")
    mean, npar = setup.between(12e-6, 25e-6), setup.count(2000, 100_000)
    if setup.sometimes(0.2):
        setup.set(initap="constant", ap0=[mean * setup.between(0.7, 1.3) for _ in range(setup.pick(2, 3, 6))])
    else:
        spectrum(setup, mean)
    concentration = setup.between(2e-4, 5e-3) / (SPHERE * WATER * mean**3)
    goal = mean * np.cbrt(setup.between(6, min(150, npar / 60)))
    setup.set(npar=npar, nreal=int(np.clip(2e7 // npar, 200, 3000)), xyz0=None, collision_engine="spectrum")
    setup.set(initnpswarm="cloud", concentration=concentration, xi0=setup.pick(None, None, 0.3))
    setup.set(reference_radius=goal, lstop_at_reference_radius=True, tmax=1e9)
    setup.perhaps(tstart_droplet_coagulation=setup.between(1, 100))
    growth = setup.run().growth()
    assert growth.exact, "a well-mixed box has no mean field"
    if not growth.exact_applies:
        assert "without" in growth.exact_label, "the mean field does not apply, and nothing says why"
        return
    agree("<T>", growth.mean_T, growth.exact.mean, growth.exact.moments.sigma_T / np.sqrt(growth.n))
    for level in (0.05, 0.5, 0.9):
        chance = growth.exact.cdf(time := growth.exact.quantile(level))  # More than the level if T = 0 is likely.
        agree(f"P(T <= {time:.4g})", growth.cdf(time), chance, np.sqrt(chance * (1 - chance) / growth.n))

"""The same population in 1.01 and in 10 times as many superdroplets."""

import re

import numpy as np

from mizzle_post import read
from sweep import scenes
from sweep.checks import SmallSample, agree, agree_in_mean, same


def _check_modes(setup, run):
    """Exact; or, where each superdroplet is a real droplet and draws its mode, within the binomial scatter."""
    drops, volume = read.pvar(run, 0), np.prod(read.param(run).lxyz)
    total = sum(setup.values["aerosol_concentration"])
    for kappa, concentration in zip(setup.values["aerosol_kappa"], setup.values["aerosol_concentration"], strict=True):
        found = drops.npswarm[np.isclose(drops.kappa, kappa, rtol=1e-9, atol=0)].sum()
        rounding = 0.0
        if drops.ap.size > volume * total - 0.5:
            rounding = (1.5 + 5 * np.sqrt(volume * concentration * (1 - concentration / total))) / volume
        same(
            f"with npar={drops.ap.size}, the number in the mode of kappa={kappa:.3g}",
            found,
            concentration,
            1e-6,
            rounding,
        )


def _warning_of_npar(run):
    """Empty if there is none."""
    return " ".join(text for text in run.growth().warnings if re.search("npar|superdroplets", text))


def more_aerosol(setup):
    """Without collisions. Each mode's number is exact, and a result is within 5 % unless the run has warned."""
    scenes.parcel(setup)
    npar = setup.pick(setup.count(3, 100), setup.count(100, 1000))
    # Only a run that records T has a read.growth, and with it the warnings.
    setup.set(ldroplet_coagulation=True, collision_kernel="constant", kernel_cst=0.0, lcheck_reference_radius=True)
    setup.set(pair_sampling="linear")
    if setup.sometimes(0.5):  # So small a box that a superdroplet is only some droplets.
        multiplicity = setup.pick(10, 100, 1000) * 1.005
        setup.set(xyz0=[0.0] * 3, xyz1=[np.cbrt(npar * multiplicity / sum(setup.values["aerosol_concentration"]))] * 3)
    names, runs = ("ssatpeak", "cdnc", "waterMixingRatiom"), []
    for count in (npar, int(np.ceil(1.01 * npar)), 10 * npar):
        runs.append(setup.run(names, npar=count).set(it1=1).run(threads=1))
        setup.is_valid = True
        _check_modes(setup, runs[-1])
    best = read.ts(runs.pop())
    for run in runs:
        series = read.ts(run)
        for name in names:
            try:
                same(f"against 10 times the superdroplets, {name}", series[name][-1], best[name][-1], 0.05)
            except AssertionError:
                if re.search(r"\d ?%", warning := _warning_of_npar(run)):
                    raise SmallSample(warning) from None
                raise


def more_rain(setup):
    """With 1 % more superdroplets, and so a multiplicity just below a round number, rain comes at the same time."""
    scenes.rainy_parcel(setup)
    npar, multiplicity = setup.count(100, 400), setup.pick(1.01, 10, 100, 100, 1000, 1e4) * 1.005
    side = np.cbrt(npar * multiplicity / sum(setup.values["aerosol_concentration"]))
    setup.set(npar=npar, xyz0=[0.0] * 3, xyz1=[side] * 3, nreal=16, pair_sampling="linear")
    setup.set(reference_radius=setup.between(18e-6, 28e-6), lstop_at_reference_radius=True)
    one = setup.run()
    setup.is_valid = True
    other = setup.run(npar=int(np.ceil(1.01 * npar)), seed0=setup.values["seed0"] + 1)
    for run in (one, other):
        _check_modes(setup, run)
    agree_in_mean("with npar times 1.01, <T>", *(np.fmin(run.growth().T, setup.values["tmax"]) for run in (one, other)))


def more_droplets(setup):
    """A box holds its concentration whatever npar is, and its moments within the error of the draw."""
    kind = scenes.spectrum(setup, setup.between(2e-6, 100e-6))
    npar, concentration, cells = setup.count(100, 100_000), setup.between(1e6, 3e8), setup.pick(1, 1, 3)
    setup.set(initnpswarm="cloud", concentration=concentration, xyz1=[setup.between(0.3, 100)] * 3, nzgrid=cells)
    setup.set(initxxp="random", nt=0)
    if kind != "2-size" and cells == 1:
        setup.perhaps(spectrum_sampling="log-bins")
    samples = []
    for count in (npar, int(np.ceil(1.01 * npar)), 10 * npar):
        samples.append(drops := read.pvar(setup.write(npar=count).start()))
        setup.is_valid = True
        agree(f"with npar={count}, the concentration", drops.npswarm.sum() / cells, concentration)
    best = samples.pop()
    for drops in samples:
        for power in (1, 3):
            mean = np.average(best.ap**power, weights=best.npswarm)
            scatter = np.sqrt(np.average((best.ap**power - mean) ** 2, weights=best.npswarm))
            found = np.average(drops.ap**power, weights=drops.npswarm)
            agree(f"<a^{power}>", found, mean, scatter / drops.ap.size**0.5, scatter / best.ap.size**0.5)

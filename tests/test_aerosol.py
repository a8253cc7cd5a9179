"""The sample of aerosol: its numbers, its giants, and what it says of its own error."""

import re

import numpy as np
import pytest
from scipy import stats

import plain_parcel
from helpers import assert_mean
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.setup.initial import initial_state
from mizzle_post import read
from test_parcel import SMALL_SHAFT, modes, shown, with_updrafts

LITRE = dict(xyz0=[0.0] * 3, xyz1=[0.1] * 3)
SALTY = ((6e7, 2e-8, 1.4, 0.3), (4e7, 8e-8, 1.6, 0.61), (3e5, 8e-7, 2.0, 1.28))


def samples(run, count):
    """The number density and dry radius of the superdroplets, in each of `count` realizations."""
    model = Model(run.directory).modules[1].model.population
    states = np.array([initial_state(model.program, n, np.arange(model.count) + 1) for n in range(count)])
    return states[:, 7], np.cbrt(states[:, 8] / plain_parcel.SPHERE)


@pytest.mark.parametrize("sampling", [None, "constant-multiplicity"])
@pytest.mark.parametrize("npar", [3, 7, 1000, 1010, 90_000])
def test_each_mode_has_its_number(make, npar, sampling):
    drops = read.pvar(make("parcel", **modes(*SALTY) | LITRE, npar=npar, spectrum_sampling=sampling).start())
    for concentration, _, _, kappa in SALTY:
        assert drops.npswarm[np.isclose(drops.kappa, kappa)].sum() == pytest.approx(concentration, rel=1e-9)
    assert 1e-3 * drops.npswarm.min() > 1 - 1e-9  # No sliver of a particle.


def test_a_sparse_mode_is_resolved_and_each_mode_needs_a_superdroplet(make):
    run = make("parcel", **modes((1e9, 4e-8, 1.6, 0.6), (1e3, 2e-6, 1.5, 1.2)))
    drops = read.pvar(run.start())
    assert drops.npswarm[drops.kappa > 1].sum() == pytest.approx(1e3) and (drops.kappa > 1).sum() > 5
    with pytest.raises(InputError, match="npar=1: each aerosol mode"):
        run.set(npar=1).start()
    with pytest.raises(InputError, match="in each of the 148 cells"):
        make("rain_shaft", npar=100).start()


@pytest.mark.parametrize("npar", [8, 200])
def test_moments_are_unbiased(make, npar):
    numbers, radii = samples(make("parcel", **modes(*SALTY[:2]), npar=npar), 400)
    for power in (1, 3):
        exact = sum(n * r**power * np.exp(0.5 * (power * np.log(sigma)) ** 2) for n, r, sigma, _ in SALTY[:2])
        assert_mean((numbers * radii**power).sum(axis=1), exact)


@pytest.mark.parametrize("npar", [3000, 10_030])
def test_the_largest_giant_has_the_luck_of_a_real_one(make, npar):
    """Its distribution is that of the largest of a Poisson number; one to a stratum would be far too regular."""
    _, radii = samples(make("parcel", **modes(*SALTY), xyz0=[0.0] * 3, xyz1=[0.1, 0.1, 0.01], npar=npar), 150)
    none_larger = np.exp(-30 * stats.norm.sf(np.log(radii.max(axis=1) / 8e-7) / np.log(2.0)))
    assert stats.kstest(none_larger, "uniform").pvalue > 1e-3 and none_larger.min() < 0.2


@pytest.mark.parametrize("supersaturation", [0.0, -0.02])
def test_giants_start_as_lifted_air_leaves_them(make, supersaturation):
    """Against a stiff solver that starts far below, with too few particles to alter the air."""
    salt = modes((1e5, 1e-6, 2.5, 1.28))
    low = read.pvar(make("parcel", **salt, npar=12, temperature0=293.0, supersaturation0=-0.6).start())
    low.npswarm[:] = 1e-9
    S, T, radii = plain_parcel.rise(low, 293.0, 1e5, -0.6, lambda t: 1.0, np.arange(0.0, 1900.0))
    temperature = np.interp(supersaturation, S, T)
    air = dict(temperature0=temperature, pressure0=1e5 * (temperature / 293.0) ** 3.5, supersaturation0=supersaturation)
    drops = read.pvar(make("parcel", **salt | air, npar=12).start())
    np.testing.assert_allclose(drops.ap, [np.interp(supersaturation, S, own) for own in radii.T], rtol=0.03)
    assert plain_parcel.koehler(drops.ap, drops.adry, drops.kappa, temperature).min() < supersaturation - 0.01


def test_too_few_superdroplets_say_how_wrong_they_are(make):
    aerosol = modes((1.41e9, 4.58e-8, 1.9, 0.157), (4.74e9, 1.18e-8, 1.9, 0.171))
    run = make("parcel", **aerosol, npar=32, supersaturation0=-0.002, updraft=0.5, tmax=120.0, it1=120)
    (warning,) = Model(run.directory).result_warnings
    shares = [shown(run.set(seed0=seed).start(), "activated").activated[-1] for seed in range(12)]
    stated, factor = map(int, re.search(r"about (\d+) %.* take (\d+) times", warning).groups())
    assert not Model(run.set(npar=32 * factor).directory).result_warnings
    converged = shown(run.start(), "activated").activated[-1]
    assert 0.4 * stated < 100 * np.sqrt(np.mean((np.array(shares) / converged - 1) ** 2)) < 2 * stated


def test_a_tenth_of_the_haze_is_no_rain(make):
    giants = modes((1e8, 5e-8, 1.5, 0.6), (100.0, 2e-5, 1.0, 1.28))
    run = make(
        "superdroplet_parcel", **giants, npar=64, nreal=1, spectrum_sampling=None, supersaturation0=-0.03, tmax=300.0
    )
    drops = read.pvar(run.start())
    water = drops.npswarm * drops.ap**3
    assert water[drops.ap > 40e-6].sum() > 0.1 * water.sum()
    assert run.run().growth().n_unfinished_t10 == 1


def test_each_cell_of_a_shaft_has_a_whole_sample_at_random_heights(make):
    drops = read.pvar(make("rain_shaft", **SMALL_SHAFT).start())
    cells, heights = np.divmod((drops.zp + 700) / 100, 1)
    np.testing.assert_allclose(np.bincount(cells.astype(int), drops.npswarm)[:7], 5e7, rtol=1e-9)
    gaps = np.diff(np.sort(drops.zp))
    assert stats.kstest(gaps / gaps.mean(), "expon").pvalue > 1e-3
    assert stats.spearmanr(heights, drops.adry).pvalue > 1e-3


def test_as_many_superdroplets_as_particles_are_real_droplets(make):
    run = make("superdroplet_parcel", npar=1000, xyz1=[0.02154] * 3)  # It holds 999.4.
    assert "sampling noise" in "".join(Model(run.set(npar=900).directory).result_notes)
    assert "sampling noise" not in "".join(Model(run.set(npar=999).directory).result_notes)
    np.testing.assert_allclose(read.pvar(run.start()).npswarm * 0.02154**3, 1.0, rtol=1e-12)


def test_equal_multiplicities_warn_of_the_giants_that_they_miss(make):
    salty = make("superdroplet_parcel", **modes(SALTY[1], (5e5, 8e-7, 2.0, 1.28)))
    assert "leave out spectrum_sampling" in Model(salty.directory).result_warnings[0]
    for run in (salty.set(spectrum_sampling=None), make("superdroplet_parcel")):
        assert not Model(run.directory).result_warnings


def test_fractions_of_particles_are_warned_of(make):
    rare = make("superdroplet_parcel", **modes(SALTY[1], (600.0, 3e-6, 1.2, 1.28)), spectrum_sampling=None)
    assert "has 0.6 particles" in Model(rare.directory).result_warnings[0]
    assert not Model(rare.set(npar=40_001).directory).result_warnings
    assert "4 times as many" in Model(rare.set(npar=160_000).directory).result_warnings[0]


def test_the_error_is_that_of_the_updraft_at_cloud_base(make):
    def warnings(times, speeds, **changes):
        run = make("parcel", **modes((3e9, 3e-8, 1.7, 0.3)), npar=128, updraft=None, **changes)
        return Model(with_updrafts(run, times, speeds).directory).result_warnings

    assert warnings([0, 3000, 3001], [0.05, 0.05, 10.0]) == warnings([0, 1], [0.05, 0.05]) != []
    assert not warnings([0, 1], [10.0, 10.0]) and not warnings([0, 1], [0.0, 0.0])
    assert warnings([0, 1], [0.0, 0.0], supersaturation0=0.001)

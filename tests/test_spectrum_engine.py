"""The exact engine for a well-mixed cell, and the tails of any exact set-up."""

import shutil

import numpy as np
import pytest
from scipy import stats

from helpers import ROOT, assert_apart, assert_close, assert_same_law, assert_same_particles, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.particles.collisions.spectrum.bounds import exact_kernel, settled_kernel
from mizzle_post import Run, read

STILL = dict(fall_speed=None, lnu_draglaw=None, nu_draglaw=None, gravz=None, gravz_profile=None)
STOKES = dict(fall_speed=None, ldragforce_dust_par=True, ldraglaw_purestokes=True)
# N equal droplets with K = b (m_i + m_j) are one by t with probability (1 - exp(-b M t / V))**(N - 1).
ADDITIVE = STILL | dict(
    initap="constant", a0_initdist=None, ap0=1e-5, npar=27, reference_radius=2.99e-5, collision_efficiency=None,
    collision_kernel="linear", kernel_lin=1.5, tmax=1e6,
)  # fmt: skip
RATE = 1.5 * 142e6 * 4e3 / 3 * np.pi * 1e-15


def test_a_real_cloud(grow):
    """Against a plain simulation of 1e5 realizations."""
    growth = grow("cloud", npar=1000, nreal=10_000)
    assert_close(growth.mean_t10, 250.94, growth.mean_t10_err, 0.15)
    assert_close(growth.mean_T, 226.30, growth.mean_T_err, 0.19)
    assert_close(growth.sigma_t10, 48.8, growth.sigma_t10_err, 0.11)
    assert_apart(growth.mean_t10, 238.42, growth.mean_t10_err)  # That of a cloud a hundred times as large.


@pytest.mark.parametrize(
    "law",
    [
        {},
        dict(collision_efficiency="hall-bott"),
        dict(collision_efficiency="long"),
        dict(collision_efficiency="power-law", rcrit=3e-5, efficiency_exponent=-0.7),
        dict(collision_efficiency=None, collision_kernel="long"),
        dict(fall_speed=None, ldragforce_dust_par=True, ldraglaw_stokesschiller=True),
    ],
    ids=str,
)
def test_the_bounds_hold_at_corners_and_kinks(make, law):
    engine = Model(make("cloud", **law, npar=10**7, collision_engine="spectrum").directory).ensemble.method
    bins, rules, rng = engine.bins, engine.model.rules, np.random.default_rng(1)
    kinks = (
        1e-6 * np.array([3, 9.5, 10, 20, 25, 30, 40, 50, 70, 300, 535, 3500]) * (1 + 1e-13 * rng.normal(size=(30, 1)))
    )
    large = np.append(kinks, np.exp(rng.uniform(np.log(1e-6), np.log(5e-3), 3000)))
    ratios = np.where(rng.random(large.size) < 0.5, rng.integers(1, 21, large.size) / 20, rng.random(large.size))
    for radii in zip(large.tolist(), (large * ratios).tolist(), strict=True):
        physics = rules.motion.medium, rules.collisions.law
        rate, bound = exact_kernel(*physics, *radii), bins.bound[tuple(bins.fine_bin(r) >> 2 for r in radii)]
        low, high = bins.limits(*radii)
        assert low * bound <= rate <= high * bound, radii
        for needed in rate * (1 + 1e-3 * rng.normal(size=2)):
            assert (settled_kernel(bins, *physics, radii, needed) > needed) == (rate > needed), radii


@pytest.mark.parametrize(
    "changes",
    [
        dict(xi0=40.0),
        dict(spectrum_sampling="log-bins", xi0=30.0, ap_cut_low=8e-6, ap_cut_high=25e-6),
        dict(droplet_coagulation_model="standard", xi0=40.0),
        dict(initap=["constant", "constant-1"], a0_initdist=None, ap0=15e-6, ap1=25e-6),
    ],
    ids=str,
)
def test_it_agrees_with_events(grow, changes):
    ours, theirs = (
        grow("cloud", npar=24, nreal=1000, seed0=seed, collision_engine=engine, **changes)
        for seed, engine in enumerate(("spectrum", "events"))
    )
    for name in ("T", "t10", "collisions", "jumps"):
        assert_same_law(*(np.fmin(getattr(growth, name), 2e4) for growth in (ours, theirs)))


@pytest.mark.parametrize("npar", [1000, 3_000_000])
def test_realization_zero_is_that_of_the_time_series(make, npar):
    changes = dict(npar=npar, reference_radius=40e-6, lstop_at_t10=None, lwrite_ic=False)
    alone, many = (make("cloud", nreal=n, **changes).run() for n in (1, 2))
    drops, series = read.pvar(alone), read.ts(alone)
    assert alone.growth().T[0] == many.growth().T[0] == drops.t and np.unique(drops.id).size == drops.id.size
    assert drops.id.size == npar - many.growth().collisions[0] == series.nparsum[-1]
    np.testing.assert_allclose(series.admom3, series.admom3[0], rtol=1e-9)
    assert drops.ap.max() == alone.growth().largest_radius[0] and 0.15 < -drops.vpz.min() < 0.3


def test_water_is_kept_to_rounding_and_a_long_realization_resumes(make):
    whole, broken = (make("cloud", nreal=1, npar=30_000, dt=10.0, nt=n, collision_engine="spectrum") for n in (30, 10))
    assert_same_particles(whole.run(), broken.run().run().run())
    assert (read.pvar(whole).ap ** 3).sum() == pytest.approx((read.pvar(whole, 0).ap ** 3).sum(), rel=1e-14, abs=0)
    assert whole.growth().t10[0] == broken.growth().t10[0] < 300.0


def test_droplets_that_cannot_collide_end_the_run(make):
    run = write_table(make("t10", nreal=3, dt=None, tmax=None, pair_sampling=None), ap=[2.9e-6, 2.95e-6, 4e-6], xi=1.0)
    assert not run.set(collision_efficiency="long").run().growth().collisions.any()


@pytest.mark.parametrize(
    "changes, engine",
    [
        ({}, "spectrum"),
        (STOKES | dict(npar=500), "events"),
        (STOKES, "steps"),
        (dict(initap=["constant", "constant-1"], a0_initdist=None, ap0=1e-5, ap1=2e-5), "events"),
    ],
)
def test_auto_takes_it_where_it_is_exact_and_fastest(make, changes, engine):
    assert Model(make("cloud", **changes).directory).ensemble.method.name == engine


def test_an_ensemble_of_the_release_keeps_its_engine(tmp_path, make):
    run = Run(shutil.copytree(ROOT / "tests/stored/1/cell", tmp_path / "cell"))
    anew = make(run, nreal=9, collision_engine="events").run()
    np.testing.assert_allclose(run.set(nreal=9).run().growth().T, anew.growth().T, rtol=1e-9)
    assert "spectrum (chosen" in mizzle("run", run.start()).stdout


@pytest.mark.parametrize("engine", ["spectrum", "events"])
def test_an_exact_tail(grow, engine):
    growth = grow("cloud_tail", **ADDITIVE, nreal=15_000, tail_probability=1e-12, collision_engine=engine)
    for level in (0.5, 1e-3, 1e-6, 1e-9, 1e-12):
        exact = -np.log1p(-(level ** (1 / 26))) / RATE
        assert_close(growth.quantile(level), exact, growth.quantile_err(level))
        assert growth.quantile_err(level) < 0.01 * exact


def test_luck_in_the_draw_counts_and_the_error_bars_cover(grow):
    """In 40 groups of realizations, against 5e6 plain ones."""
    growth, errors = grow("cloud_tail", nreal=60_000, tail_probability=1e-5), []
    for level, exact, error in ((1e-2, 126.5, 0.1), (1e-3, 87.5, 0.2), (1e-4, 62.2, 0.4), (1e-5, 45.0, 0.9)):
        assert_close(growth.quantile(level), exact, growth.quantile_err(level), error)
        groups = (growth.weight * (exact >= growth.T)).reshape(40, -1)
        errors.append((groups.mean(axis=1) - groups.mean()) / stats.sem(groups, axis=1))
        assert growth.cdf_err(exact) == pytest.approx(stats.sem(groups.ravel()), rel=0.05)
    assert 0.55 < (np.abs(errors) < 1).mean() < 0.8 and (np.abs(errors) < 2).mean() > 0.88
    first = np.array([history.radius[0] for history in growth.histories])
    assert first[growth.T[: first.size] < 50].mean() > 1.1 * first[growth.T[: first.size] > 200].mean()


def test_the_tail_of_t10_on_any_ranks(make, grow):
    small = dict(npar=60, lstop_at_reference_radius=None, lstop_at_t10=True, t10_fraction=0.4)
    plain = grow("cloud_tail", **small, nreal=300_000, tail_probability=None)
    one, two = (make("cloud_tail", **small, nreal=10_000, tail_probability=1e-4, seed0=1) for _ in range(2))
    tilted = one.run(threads=1).growth()
    np.testing.assert_array_equal(tilted.weight, two.run(ranks=2).growth().weight)
    for level in (0.5, 1e-2, 1e-4):
        values, errors = (
            [getattr(g, name)(level, "t10") for g in (tilted, plain)] for name in ("quantile", "quantile_err")
        )
        assert_close(*values, *errors)
    assert errors[0] < errors[1]


def test_an_unresolved_tail_says_so(make):
    run = make("cloud_tail", npar=60, nreal=200, tail_probability=1e-3)
    assert "does not resolve the tail" in mizzle("run", run.start()).stdout

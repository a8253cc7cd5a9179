"""Real droplets that condense while they collide exactly: against a stiff solver, exact chances, and plain sampling."""

import numpy as np
import pytest
from scipy import integrate

import plain_parcel
from helpers import (
    ONE_CELL,
    assert_apart,
    assert_close,
    assert_same_particles,
    data_text,
    mizzle,
    write_table,
)
from mizzle.drivers.model import Model
from mizzle.ensemble import estimates
from mizzle.ensemble.tally import Tally
from mizzle.errors import InputError
from mizzle.physics import fall
from mizzle_post import read
from sweep.setups import hall

NO_AEROSOL = dict.fromkeys(("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa"))
NO_STOPS = dict(lstop_at_t10=None, lstop_at_reference_radius=None, lcheck_t10=True)
SMALL = dict(xyz1=[0.02] * 3, aerosol_concentration=4e7, updraft=3.0)  # 320 droplets.
# 200 particles, of which one in 10,000 is a giant.
WITH_GIANTS = dict(
    xyz1=[0.02, 0.02, 0.01], updraft=2.0, aerosol_concentration=[49.995e6, 5e3], aerosol_radius=[0.06e-6, 2e-6],
    aerosol_sigma=[1.8, 1.6], aerosol_kappa=[0.61, 1.28], lstop_at_t10=None, nhistory=0,
)  # fmt: skip
speed = np.vectorize(lambda r, rho, nu: fall.beard_speed(fall.Medium(fall.BEARD, 1e3, rho, nu), r, rho))


def total_rate(radii, density, viscosity):
    """The sum of Hall's kernel over all pairs."""
    i, j = np.triu_indices(radii.size, 1)
    speeds, large, small = (
        speed(radii, density, viscosity),
        np.maximum(radii[i], radii[j]),
        np.minimum(radii[i], radii[j]),
    )
    return np.sum(np.pi * (large + small) ** 2 * np.abs(speeds[i] - speeds[j]) * hall(large, small))


def test_without_npar_every_particle_is_simulated_exactly(make):
    run = make("parcel_rain", xyz1=[0.02, 0.02, 0.03], nreal=1).start()
    assert read.pvar(run).id.size == 1200 and "spectrum (chosen" in Model(run.directory).describe()
    np.testing.assert_allclose(read.pvar(run).npswarm * 1.2e-5, 1.0, rtol=1e-12)
    assert "steps (chosen" in Model(run.set(npar=600).directory).describe()
    with pytest.raises(InputError, match="without npar each is simulated"):
        make("parcel_rain", xyz1=[1e-3, 1e-3, 1e-3]).start()


def test_droplets_between_the_nodes_grow_as_each_does_by_itself(make):
    """The air rises through its cloud base, sinks until the cloud has gone, and rises again."""
    times, speeds = [0.0, 100.0, 120.0, 200.0, 220.0, 400.0], [1.0, 1.0, -1.0, -1.0, 1.0, 1.0]
    changes = NO_STOPS | dict(
        xyz1=[0.015] * 3, nreal=1, tmax=400.0, dt_output=20.0, updraft=None, updraft_table="w.txt"
    )
    exact, stepped = make("parcel_rain", aerosol_concentration=6e8), make("parcel_rain", **NO_AEROSOL)
    for run in (exact, stepped):
        np.savetxt(run.directory / "w.txt", np.transpose([times, speeds]), header="t w")
    first = read.pvar(exact.set(**changes, efficiency_prefactor=1e-9).run(), 0)
    write_table(stepped, ap=first.ap, vdry=first.vdry, kappa_vdry=first.kappa_vdry, xi=1.0)
    stepped.set(**changes, ldroplet_coagulation=False, condensation_tolerance=1e-5).run()
    air, expected_air, radii, expected = read.air(exact), read.air(stepped), read.pvar(exact).ap, read.pvar(stepped).ap
    assert air.supersaturation.min() < -0.005 and "spectrum (chosen" in Model(exact.directory).describe()
    np.testing.assert_allclose(air.supersaturation, expected_air.supersaturation, rtol=0.02, atol=5e-5)
    np.testing.assert_allclose(air.temperature, expected_air.temperature, atol=2e-3)
    assert 0.5 < np.mean(expected > 3e-6) < 0.95
    assert np.mean(np.abs(radii / expected - 1) < 5e-3) > 0.98  # A few are on the edge of activating.


def test_the_first_collision_comes_at_the_rate_of_the_grown_droplets(make):
    """Until then all is determined, so P(no collision) is the exponential of the integrated rate."""
    side, end, count = 6e-3, 400.0, 8000
    run = make("parcel_rain", **NO_AEROSOL | NO_STOPS, xyz1=[side] * 3, supersaturation0=0.0, updraft=6.0, tmax=end)
    run = write_table(run, ap=np.linspace(5e-6, 14e-6, 20), xi=1.0).set(nreal=count, nhistory=0)
    first = read.pvar(run.run(), 0)
    first.adry, first.kappa, times = np.zeros(20), np.zeros(20), np.linspace(0.0, end, 81)
    _, T, radii = plain_parcel.rise(first, 288.15, 9e4, 0.0, lambda t: 6.0, times, speed=speed)
    air = read.air(run)
    pressure, vapour = np.interp(times, air.t, air.pressure), np.interp(times, air.t, air.vapour)
    dry = pressure / (T * (287.05 + 461.5 * vapour))
    density = dry * (1 + vapour)
    rates = list(map(total_rate, radii, density, 1.458e-6 * T**1.5 / (T + 110.4) / density)) / np.array(side**3)
    expected, unthinned = (np.exp(-integrate.simpson(own, x=times)) for own in (rates * dry / dry[0], rates))
    found, error = np.mean(run.growth().collisions == 0), np.sqrt(expected * (1 - expected) / count)
    assert_close(found, expected, error)
    assert_apart(found, unthinned, error)


def test_two_droplets_that_grow_by_the_fixed_law(make):
    """r^2 = r0^2 + 2 GS t. The larger reaches the goal by itself at a known time, unless they collide first."""
    run = make("cloud", concentration=None, xyz0=[0.0] * 3, xyz1=[3e-3] * 3, nreal=8000, lstop_at_t10=None, rho0=1.2)
    run.set(particles_radius__lcondensation_par=True, lcondensation_simplified=True, GS_condensation=1e-12)
    growth = write_table(run, ap=[15e-6, 20e-6], xi=1.0).set(reference_radius=35e-6).run().growth()
    times = np.linspace(0.0, (35e-6**2 - 20e-6**2) / 2e-12, 201)
    rates = [total_rate(np.sqrt(np.array([15e-6, 20e-6]) ** 2 + 2e-12 * t), 1.2, 1.484e-5) / 27e-9 for t in times]
    expected, is_alone = np.exp(-integrate.simpson(rates, x=times)), growth.collisions == 0
    error = np.sqrt(expected * (1 - expected) / 8000)
    assert_close(is_alone.mean(), expected, error)
    assert_apart(is_alone.mean(), np.exp(-rates[0] * times[-1]), error)
    np.testing.assert_allclose(growth.T[is_alone], times[-1], rtol=1e-3)


def test_water_and_solute_are_conserved_and_a_restart_changes_nothing(make):
    rainy = SMALL | NO_STOPS | dict(xyz1=[0.04] * 3, nreal=1, tmax=900.0, dt_output=100.0)
    whole, broken = make("parcel_rain", **rainy), make("parcel_rain", **rainy | dict(tmax=500.0))
    for run in (whole, broken):
        (run.directory / "print.in").write_text("t\naccm(e24.16)\nwaterMixingRatiom(e24.16)\n")
    series = read.ts(whole.run())
    assert_same_particles(whole, broken.run().set(tmax=900.0).run())
    assert data_text(whole) == data_text(broken) and whole.growth().t10[0] == broken.growth().t10[0] > 500.0
    np.testing.assert_allclose(
        series.accm + series.waterMixingRatiom, series.accm[0] + series.waterMixingRatiom[0], 1e-12
    )
    first, last = read.pvar(whole, 0), read.pvar(whole)
    assert last.id.size < 0.7 * first.id.size and last.vdry.sum() == pytest.approx(first.vdry.sum(), rel=1e-10, abs=0)


def test_ranks_threads_and_extension_change_nothing(make):
    one, two = make("parcel_rain", **SMALL, nreal=150), make("parcel_rain", **SMALL, nreal=7)
    one.run(threads=1)
    two.run(threads=2).set(nreal=150).run(ranks=2, threads=2)
    for name in ("T", "t10", "height", "collisions"):
        np.testing.assert_array_equal(getattr(one.growth(), name), getattr(two.growth(), name))


def test_a_tighter_tolerance_changes_nothing_that_a_litre_resolves(grow):
    """The standard error of the difference is 0.25 % in T, and 0.1 % in t10."""
    usual = grow("parcel_rain", nreal=2000, nhistory=0)
    fine = grow("parcel_rain", nreal=800, nhistory=0, seed0=7, condensation_tolerance=1e-4)
    assert_close(usual.mean_T, fine.mean_T, usual.mean_T_err, fine.mean_T_err)
    assert_close(usual.mean_t10, fine.mean_t10, usual.mean_t10_err, fine.mean_t10_err)
    assert_apart(usual.mean_t10, 1.01 * fine.mean_t10, usual.mean_t10_err, fine.mean_t10_err)


def test_a_tail_with_rare_giants_agrees_with_brute_force(grow):
    brute = grow("parcel_rain", **WITH_GIANTS, nreal=40_000)
    tilted = grow("parcel_rain", **WITH_GIANTS, nreal=4000, tail_probability=1e-4, seed0=5)
    for level in (1e-3, 1e-2, 0.5):
        errors = tilted.quantile_err(level), brute.quantile_err(level)
        assert_close(tilted.quantile(level), brute.quantile(level), *errors)
        assert tilted.quantile(level, "height") == pytest.approx(2.0 * tilted.quantile(level), rel=1e-3)
    without = grow("parcel_rain", **WITH_GIANTS | dict(aerosol_concentration=[5e7, 1e-3]), nreal=10_000)
    assert_apart(tilted.quantile(1e-3), without.quantile(1e-3), tilted.quantile_err(1e-3), without.quantile_err(1e-3))


def test_a_tail_is_the_same_on_any_ranks_and_shows_its_progress(make):
    one, two = (make("parcel_rain", **WITH_GIANTS, nreal=300, tail_probability=1e-2).start() for _ in range(2))
    assert "pilot runs have reached about P=" in mizzle("run", one, "--threads", "1").stdout
    np.testing.assert_array_equal(one.growth().weight, two.run(ranks=2, threads=2).growth().weight)


def scatter_in_error_bars(growth, of, level, parts):
    """Each part of the ensemble is taken as a run of its own. Returns its quantile less the whole's, over its error."""
    times, weights = (np.array_split(values, parts) for values in (getattr(growth, of), growth.weight))
    values, errors = np.transpose([estimates.quantile(tally, level) for tally in map(Tally.of, times, weights)])
    return (values - growth.quantile(level, of)) / errors


def test_the_tail_of_a_large_cloud_has_error_bars_that_cover(grow):
    """The mean field is exact for the first drop of a large cloud."""
    growth = grow("cloud", npar=10_000, nreal=60_000, tail_probability=1e-3, lstop_at_t10=None, nhistory=0)
    for level in (1e-3, 1e-2):
        assert_close(growth.quantile(level), growth.exact.quantile(level), growth.quantile_err(level))
        assert_close(scatter_in_error_bars(growth, "T", level, 20).std(ddof=1), 1.0, 1 / np.sqrt(2 * 19))


def test_the_error_bars_of_a_tail_of_t10_cover(grow):
    large = dict(npar=3000, lstop_at_reference_radius=None, nhistory=0)
    brute, growth = grow("cloud", **large, nreal=100_000), grow("cloud", **large, nreal=60_000, tail_probability=3e-3)
    errors = growth.quantile_err(3e-3, "t10"), brute.quantile_err(3e-3, "t10")
    assert_close(growth.quantile(3e-3, "t10"), brute.quantile(3e-3, "t10"), *errors)
    assert_close(scatter_in_error_bars(growth, "t10", 3e-3, 20).std(ddof=1), 1.0, 1 / np.sqrt(2 * 19))


def test_a_tail_below_the_instant_at_which_condensation_alone_ends_most_runs(make):
    """Three equal droplets reach the goal by themselves at 1102.5 s, and far sooner if two collisions join them."""
    run = make("column", **ONE_CELL | dict(npar=3, xyz1=[0.01] * 3, collision_kernel="linear", kernel_lin=0.1))
    run.set(particles_radius__lcondensation_par=True, lcondensation_simplified=True, GS_condensation=5e-14, tmax=2000.0)
    run.set(reference_radius=14.5e-6, lstop_at_reference_radius=True, nreal=20_000, tail_probability=1e-9, nhistory=0)
    growth = run.run().growth()
    assert_close(growth.quantile(0.5), 1102.5, growth.quantile_err(0.5))
    # The two rates are 6 b m / V and 3 b m / V, with m the mass of one droplet, which grows by 30 % in 200 s.
    time, rate = growth.quantile(1e-8), 0.1 * 1e3 * 4 / 3 * np.pi * 1e-15 / 1e-6
    least = 0.5 * 18 * (rate * time) ** 2
    assert np.isfinite(growth.quantile_err(1e-8)) and 0.7 * least < 1e-8 < 1.5 * least


def test_quantiles_among_those_that_begin_at_their_goal_are_zero(grow):
    growth = grow("parcel_rain", **WITH_GIANTS, reference_radius=25e-6, nreal=3000, tail_probability=1e-7)
    assert growth.cdf(0.0) > 1e-5 and growth.quantile(1e-7) == growth.quantile_err(1e-7) == growth.onset(0.1) == 0.0

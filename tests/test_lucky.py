"""Approaches I to III against the exact distribution, and against plain slow implementations."""

import numpy as np
import pytest
from scipy import stats

from helpers import assert_apart, assert_close, assert_mean, assert_moments, assert_same_law
from mizzle import random
from mizzle.errors import InputError
from mizzle.special.search import place
from mizzle.theory.lucky import benchmark_rates
from mizzle_post import GrowthTime, read, scan

RADII = np.cbrt(np.arange(2, 125))
FULL = (RADII + 1) ** 2 * (RADII**2 - 1) / 486.712
PLAIN_III = dict(nlucky=None, epsilon_luck=None)
PENCIL_STYLE = dict.fromkeys(("n_back", "reference_radius", "rhopmat", "rho_air", "nu_air", "gravity")) | dict(
    tstart=2.0, dt=1.0, itorder=1
)
PRINTED = [
    (0.67, -0.020, 0.21, 0.22, 0.08), (1.49, -0.033, 0.25, 0.25, 0.05), (1, -0.040, 0.28, 0.34, 0.10),
    (0.99, -0.041, 0.28, 0.33, 0.09), (0.93, -0.046, 0.30, 0.28, 0.05), (0.79, -0.063, 0.35, 0.18, -0.04),
    (0.34, -0.111, 0.47, 0.16, -0.17),
]  # fmt: skip


@pytest.mark.parametrize(
    "sample, changes", [("lucky_I", {}), ("lucky_II", dict(box_width=2e-4)), ("lucky_III", PLAIN_III)]
)
def test_a_million_realizations_follow_the_exact_distribution(grow, sample, changes):
    growth, exact = grow(sample, nygrid=1000, **changes), GrowthTime(FULL)
    assert growth.n == growth.T.size == 10**6 and growth.n_unfinished == 0
    assert stats.kstest(growth.T, exact.cdf).pvalue > 1e-3
    assert_moments(growth, exact)
    assert_apart(growth.sigma_X, 0.25394, growth.sigma_X_err)  # rA = rB = r
    assert abs(np.corrcoef(growth.T[:-1], growth.T[1:])[0, 1]) < 4e-3


def test_the_papers_table_of_moments(tmp_path):
    by_hand = [(RADII + 1) ** 2 * RADII**2 / 486.712, RADII**4 / 486.712, FULL]
    by_hand += [FULL * np.maximum(1, (RADII / critical) ** 2) for critical in (4, 3, 2, 1)]
    for run, rates, printed in zip(scan("lucky_I", tmp_path, nygrid=300).values(), by_hand, PRINTED, strict=True):
        growth, exact = run.growth(), GrowthTime(rates)
        assert_moments(growth, exact)
        assert growth.exact.moments == pytest.approx(exact.moments, rel=1e-5)
        assert (
            np.abs(np.subtract((exact.mean / 655.87, *exact.moments[2:]), printed)) < [0.01, 0.01, 0.01, 0.015, 0.015]
        ).all()


def test_mean_field_has_no_spread(grow):
    growth = grow("lucky_I", nygrid=1, lMFT=True)
    assert (growth.mean_T, growth.quantile(0.3), growth.T[7]) == pytest.approx([655.870] * 3, abs=1e-3)
    assert growth.sigma_X == growth.mean_T_err == 0


def test_pencil_style_run_and_its_grid_means(make):
    run = make(
        "lucky_I",
        **PENCIL_STYLE,
        nt=30,
        it1=1,
        nygrid=20,
        nhistory=20000,
        lrA=False,
        lrB=False,
        gam_lucky=2.0,
        runit=10.0,
        lambda_star1=7.0,
    )
    (run.directory / "print.in").write_text(
        "it\nt\nrad(f9.4)\n" + "".join(f"{name}(e20.12)\n" for name in ("tauk", "tt1m", "qq1m", "qq4m"))
    )
    growth, series = run.run().growth(), read.ts(run)
    assert_moments(growth, GrowthTime(np.arange(2, 32) ** 2 / 7.0))
    times = np.array([history.t for history in growth.histories])
    np.testing.assert_allclose(times[:, -1], growth.T, rtol=1e-6)
    np.testing.assert_allclose(series.rad, 10 * np.cbrt(np.arange(2, 32)), atol=1e-4)
    np.testing.assert_allclose(
        [series.tauk, series.tt1m], [np.diff(times).mean(axis=0), times[:, :-1].mean(axis=0)], rtol=1e-9
    )
    np.testing.assert_allclose(series.qq4m, [0, *(np.log(times[:, 1:-1]) ** 4).mean(axis=0)], rtol=1e-9)


def test_a_realization_is_the_same_whatever_else_is_asked(grow):
    reference = grow("lucky_I", nygrid=3, nhistory=0).T
    np.testing.assert_array_equal(grow("lucky_I", nxgrid=777, nygrid=2, nreal=100).T[:3000], reference)
    assert not np.isin(grow("lucky_I", nygrid=3, seed0=7).T, reference).any()


def test_search_takes_the_droplets_that_are_really_there(grow):
    growth = grow("lucky_II", nygrid=1)
    for realization in (0, 999):
        source = random.stream(1812, random.SEARCH, realization, 0, 0)
        gaps, x, y = np.array([place(source, n) for n in range(500)]).T
        depth, offset, top, time = np.cumsum(gaps) / (3e8 * 1e-8), 1e-4 * np.hypot(x, y), 0.0, 0.0
        for radius in 10e-6 * RADII:
            met = depth[(depth > top) & (offset <= radius + 10e-6)][0]
            top, time = met, time + (met - top) / (2e3 * 9.81 / 9e-5 * (radius**2 - 1e-10))
        assert growth.T[realization] == pytest.approx(time, rel=1e-10)


def test_narrow_box_and_floor(grow):
    narrow = grow("lucky_II", nygrid=300)
    assert (narrow.exact.mean, narrow.exact.moments.sigma_X) == pytest.approx((659.46, 0.27781), rel=2e-5)
    assert_moments(narrow, narrow.exact)
    assert_apart(narrow.mean_T, 655.87, narrow.mean_T_err)
    low = grow("lucky_II", nygrid=20, box_width=None, box_height=70.0)
    distance = GrowthTime(3e8 * np.pi * (10e-6 * (RADII + 1)) ** 2)
    assert_mean(np.isnan(low.T), distance.sf(70.0))
    assert 0 < low.n_unfinished == np.isnan(low.T).sum()
    assert low.mean_T == pytest.approx(np.nanmean(low.T))


def literal_steps(step, lucky, epsilon, goal, count):
    """Approach III, one step and one uniform number at a time."""
    generator, mass = np.random.default_rng(3), np.full((lucky, count), 2.0)
    times, now = np.full(count, np.nan), 0.0

    def fires(a, b, share):
        ra, rb = np.cbrt(a), np.cbrt(b)
        return (
            (generator.random(count) < share * step * (ra + rb) ** 2 * np.abs(ra**2 - rb**2) / 486.712)
            & (a < goal)
            & (b < goal)
        )

    while np.isnan(times).any():
        now += step
        for i in range(lucky):
            for j in range(i + 1, lucky):
                met, first, total = fires(mass[i], mass[j], epsilon), mass[i] >= mass[j], mass[i] + mass[j]
                mass[i], mass[j] = np.where(met & first, total, mass[i]), np.where(met & ~first, total, mass[j])
            mass[i] += fires(mass[i], 1.0, 1.0)
        times[np.isnan(times) & (mass[0] >= goal)] = now
    return times


@pytest.mark.parametrize("lucky, epsilon", [(1, 0.0), (3, 0.8)])
def test_skipping_empty_steps_is_the_literal_loop(grow, lucky, epsilon):
    """With a step so coarse that a continuous process would differ."""
    growth = grow("lucky_III", nygrid=20, dt_mc=16.0, nlucky=lucky, epsilon_luck=epsilon, reference_radius=20e-6)
    assert_same_law(growth.T, literal_steps(16.0, lucky, epsilon, 8, 20000))
    assert stats.kstest(growth.T, growth.exact.cdf).pvalue < 1e-6


def test_jumps_widen_the_distribution(grow):
    growth = grow("lucky_III", nygrid=50)
    assert_close(growth.mean_T, 623, growth.mean_T_err, 2.4)  # From an independent Gillespie run.
    assert_close(growth.sigma_X, 0.322, growth.sigma_X_err, 0.003)
    assert_apart(growth.sigma_X, 0.27934, growth.sigma_X_err)
    assert [history.jump.sum() for history in growth.histories] == growth.jumps[:1000].tolist()
    np.testing.assert_allclose([history.t[-1] for history in growth.histories], growth.T[:1000])


def test_a_step_with_probability_above_one_is_refused(make):
    with pytest.raises(InputError, match=r"run.in:\d+: dt_mc=0.6: .*probability 1.05"):
        make("lucky_III", dt_mc=0.6).start()


@pytest.mark.parametrize("approach", [dict(approach="I"), dict(approach="II"), dict(approach="III", dt_mc=1e-3)])
def test_mixes_with_both_weightings(grow, approach):
    equal, weighted = (grow("lucky_mix", nygrid=20, column_weighting=name, **approach) for name in ("equal", "density"))
    assert_moments(equal, GrowthTime([benchmark_rates(n * 1e7) for n in range(7, 14)]))
    assert_close(weighted.mean_T, 1967.6, weighted.mean_T_err)
    assert_apart(equal.mean_T, 1967.6, equal.mean_T_err)
    assert_mean(equal.T[equal.column == 6], 1967.6 / 1.3)


@pytest.mark.parametrize("approach", [dict(approach="I"), dict(approach="II"), dict(approach="III", dt_mc=1e-2)])
def test_laws_work_in_every_approach(grow, approach):
    growth = grow("lucky_I", nygrid=5, collision_efficiency="long", efficiency_prefactor=0.5, **approach)
    assert_moments(growth, GrowthTime(0.5 * FULL * 4.5e8 * (10e-6 * RADII) ** 2 * 0.7), ["mean_T", "sigma_X"])
    assert grow("lucky_I", nygrid=1, efficiency_prefactor=0.0, **approach).n_unfinished == 1000


def test_kernels_and_fall_speeds_reach_the_rates(grow):
    linear = grow("lucky_I", nygrid=2, collision_kernel="linear", kernel_lin=1.5)
    np.testing.assert_allclose(linear.exact.rates[0], 3e8 * 1500 * 4.18879e-15 * np.arange(3, 126), rtol=1e-5)
    assert_moments(linear, linear.exact, ["mean_T"])
    beard = grow("lucky_laws", nygrid=1, runit=50e-6, reference_radius=101e-6)
    assert beard.exact.rates[0, -1] == pytest.approx(3e8 * np.pi * 150e-6**2 * (0.6917 - 0.2493), rel=2e-3)

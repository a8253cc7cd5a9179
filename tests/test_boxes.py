"""Well-mixed boxes against the coagulation equation and the master equation."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from helpers import ONE_CELL, assert_apart, assert_close, assert_mean, assert_same_law, write_table
from mizzle.theory import master_equation, smoluchowski
from mizzle_post import read
from mizzle_post.figures import draw_all

MEAN_VOLUME, NUMBER = 4 / 3 * np.pi * 30.531e-6**3, 2.0**23
DROPLET_MASS = 4.18879020e-12


def golovin(make, npar, **changes):
    return make("golovin", **dict(npar=npar, np_swarm0=NUMBER / npar, nt=301, dt=4.0, it1=300) | changes).run()


def test_golovin_spectrum_converges(make):
    errors = []
    for npar in (2**9, 2**15):
        sizes = read.size_distribution(run := golovin(make, npar))
        fine = np.geomspace(sizes.edges[0], sizes.edges[-1], 10 * sizes.radius.size + 1)
        volume = 4 / 3 * np.pi * fine**3
        water = 1e3 * volume * smoluchowski.golovin_spectrum(volume, 1200.0, 1500.0, NUMBER, MEAN_VOLUME)
        exact = np.diff(integrate.cumulative_trapezoid(water, volume, initial=0)[::10])
        errors.append(np.abs(sizes.water[-1] - exact).sum() / exact.sum())
    assert errors[1] < 0.06 and errors[1] < errors[0] / 4  # 1/sqrt(npar) would give an eighth.
    series = read.ts(run)
    assert series.admom0[1] / series.admom0[0] == pytest.approx(0.16530, rel=0.05)
    assert series.admom6[1] / series.admom6[0] == pytest.approx(36.60, rel=0.15)
    assert series.admom3[1] == pytest.approx(series.admom3[0], rel=1e-12, abs=0) and not series.ncoag_deficit.any()


@pytest.mark.parametrize(
    "method", [{}, dict(pair_sampling="all"), dict(pair_sampling="all", droplet_coagulation_model="standard")]
)
@pytest.mark.parametrize("kernel", ["constant", "product"])
def test_constant_and_product_kernels(make, kernel, method):
    coefficient = dict(kernel_cst=1e-9) if kernel == "constant" else dict(kernel_pro=1.5e9)
    ratios = []
    for seed in range(6):
        run = golovin(
            make,
            2048,
            kernel_lin=None,
            collision_kernel=kernel,
            **coefficient,
            **method,
            seed0=seed,
            dt=2.0,
            loutput_psize_dist=False,
        )
        series, sphere = read.ts(run), 4 / 3 * np.pi
        if kernel == "constant":
            ratios.append(series.admom0[1] / smoluchowski.constant_kernel_number(600.0, 1e-9, series.admom0[0]))
        else:
            first = (series.admom0[0], sphere * series.admom3[0], sphere**2 * series.admom6[0])
            ratios.append(series.admom0[1] / smoluchowski.product_kernel_moments(600.0, 1.5e15, *first)[0])
    # The standard error of a mean of six, from the count of collisions; six values alone estimate it poorly.
    error = (1.0 if kernel == "constant" else 0.4) / np.sqrt(6 * 2048)
    assert_close(np.mean(ratios), 1.0, error)
    assert_apart(series.admom0[1] / series.admom0[0], 1.0, error)


@cache
def master_moments(scale=1.0):
    states, probability = master_equation.solve(30, lambda a, b: scale * 0.01 * (a + b), 3.0)
    assert len(states) == 5604
    values = np.array([(max(state), len(state)) for state in states], float)
    return probability @ values, probability @ values**2 - (probability @ values) ** 2


@pytest.mark.parametrize(
    "engine", [dict(collision_engine="events"), dict(cdtpcoag=0.02), dict(pair_sampling="linear", cdtpcoag=0.02)]
)
def test_thirty_droplets_follow_the_master_equation(grow, engine):
    growth = grow(
        "column",
        **ONE_CELL,
        npar=30,
        nreal=4000,
        tmax=3.0,
        it1=10**6,
        collision_kernel="linear",
        kernel_lin=0.01 / DROPLET_MASS,
        **engine,
    )
    observed = ((growth.largest_radius / 10e-6) ** 3, growth.superdroplets_left)
    for values, mean, variance, wrong in zip(
        observed, *master_moments(), master_moments(30 / 29 * 1.03)[0], strict=True
    ):
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, variance)
        assert_apart(values.mean(), wrong, stats.sem(values))  # Rates 7 % too high.


@pytest.mark.parametrize(
    "engine", [dict(collision_engine="events"), dict(collision_engine="steps"), dict(pair_sampling="linear")]
)
def test_eight_droplets_with_a_huge_kernel_end_as_one(make, engine):
    output = dict(
        lcollision_output=True, loutput_psize_dist=True, npar_stalk=8, dstalk=1.0, dsnap=2.0, it1=1, lcheck_t10=True
    )
    run = make(
        "column",
        **ONE_CELL,
        npar=8,
        nreal=1,
        nt=5,
        dt=1.0,
        collision_kernel="constant",
        kernel_cst=1e12,
        **output,
        **engine,
    )
    for end in (5.0, 10.0):
        state = read.pvar(run.run())
        assert state.t == end and state.ap == pytest.approx([20e-6]) and state.npswarm == pytest.approx([1.0])
    assert read.collisions(run).t.size == 7 and read.ts(run).nparsum.tolist() == [8] + [1] * 9
    assert np.isnan(read.pstalk(run).ap[:, -1]).sum() == 7
    assert {"stalker.png", "size_spectrum.png"} <= {path.name for path in draw_all(run.directory)}


def test_coalescences_lost_to_the_cap_are_reported(make):
    capped, free = (read.ts(golovin(make, 256, dt=300.0, nt=5, it1=4, max_substeps=n)) for n in (1, 10000))
    assert capped.ncoag_deficit[-1] > 0 == free.ncoag_deficit[-1]


def test_t10_is_when_a_tenth_of_the_water_is_in_large_drops(make):
    times = {}
    for engine in ("events", "steps"):
        run = make(
            "t10",
            npar=60,
            nreal=400,
            xyz1=[0.004] * 3,
            a0_initdist=18e-6,
            dt=0.05,
            it1=10**6,
            pair_sampling="all",
            collision_engine=engine,
        )
        times[engine] = run.set(lcollision_output=True, tmax=3e3).run().growth().t10
        last, log = read.pvar(run), read.collisions(run)
        water, final = last.ap**3 / (last.ap**3).sum(), (log.ap_i[-1] ** 3 + log.ap_j[-1] ** 3) / (last.ap**3).sum()
        assert water[last.ap > 40e-6].sum() >= 0.1 > water[last.ap > 40e-6].sum() - final
        assert times[engine][0] == pytest.approx(log.t[-1]) and 0.0 <= last.t - times[engine][0] < 0.05
    assert_same_law(*(values[np.isfinite(values)] for values in times.values()))
    assert run.growth().mean_t10 == pytest.approx(np.nanmean(times["steps"]))


SPECTRA = [
    (dict(initap="lognormal", sigma_initdist=0.3), stats.lognorm(0.3, scale=30.531e-6)),
    (dict(), stats.weibull_min(3, scale=30.531e-6)),
    (dict(initap="random", a0_initdist=None, aplow=5e-6, aphigh=9e-6), stats.uniform(5e-6, 4e-6)),
]


@pytest.mark.parametrize("changes, law", SPECTRA)
def test_initial_spectra_by_both_samplings(make, changes, law):
    assert stats.kstest(read.pvar(make("golovin", **changes).start()).ap, law.cdf).pvalue > 1e-3
    binned = read.pvar(make("golovin", spectrum_sampling="log-bins", **changes).start())
    for power in (0, 3, 6):
        assert binned.npswarm @ (binned.ap * 1e5) ** power == pytest.approx(
            NUMBER * law.moment(power) * 1e5**power, rel=1e-4
        )
    assert binned.ap.max() > law.isf(1e-3 if "aplow" in changes else 1e-10)


def test_two_sizes_several_sizes_and_a_table(make):
    two = read.pvar(make("golovin", initap="2-size", a0_initdist=None, aplow=5e-6, aphigh=9e-6, ip1=3, npar=5).start())
    assert two.ap.tolist() == [5e-6] * 3 + [9e-6] * 2
    several = read.pvar(make("golovin", initap="constant", a0_initdist=None, ap0=[1e-5, 2e-5, 3e-5]).start())
    assert_mean(several.ap == 2e-5, 1 / 3)
    table = read.pvar(write_table(make("column"), ap_um=[12, 8], zp=[0.1, 0.2], xi=[3, 5]).start())
    np.testing.assert_allclose([table.ap, table.zp, table.npswarm * 1.3375e-8], [[12e-6, 8e-6], [0.1, 0.2], [3, 5]])
    by_water = read.pvar(make("golovin", initnpswarm="constant_rhop", np_swarm0=None, rhop_swarm0=1e-3).start())
    assert by_water.npswarm @ (4e3 / 3 * np.pi * by_water.ap**3) == pytest.approx(1e-3)

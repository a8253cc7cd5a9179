"""Turbulence without a flow: Ayala's fit, Wang and Grabowski's factors, kernel tables, and a varying dissipation."""

import numpy as np
import pytest
from scipy import stats

from helpers import assert_apart, assert_close, assert_moments, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.physics import law_tables
from mizzle.physics.collision import CollisionLaw, efficiency
from mizzle.physics.fall import Medium
from mizzle.physics.turbulence import Turbulence, ayala_kernel, lognormal_classes
from mizzle.theory.growth_time import GrowthTime

FIT = dict(collision_kernel="ayala", dissipation_rate=0.04, reynolds_lambda=72.41)
AIR = Medium(viscosity=1.7e-5, gravity=9.8)
PAIR = dict(nzgrid=1, xyz1=[0.01] * 3, nu_draglaw=1.7e-5, particles__gravz=-9.8, reference_radius=30.1e-6, tmax=1e7)


def write_kernels(run, radii, kernels, header="radius_um"):
    rows = [[header, *radii], *([radius, *row] for radius, row in zip(radii, kernels, strict=True))]
    (run.directory / "kernel.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return run.set(kernel_table="kernel.csv")


def settling(radii):
    r = 1e-6 * np.array(radii)
    return np.pi * np.add.outer(r, r) ** 2 * 2e3 * 9.81 / 9e-5 * np.abs(np.subtract.outer(r**2, r**2))


def test_the_fit_gives_independent_values_and_its_limits():
    partners = 1e-6 * np.array([10, 20, 25, 30, 32.5, 40, 50, 60])
    kernels = [ayala_kernel(Turbulence(AIR, 0.04, 72.41), max(r, 30e-6), min(r, 30e-6)) for r in partners]
    np.testing.assert_allclose(
        kernels, 1e-9 * np.array([0.6047, 0.6367, 0.4756, 0.1952, 0.4209, 1.800, 4.890, 9.857]), 5e-4
    )
    assert ayala_kernel(Turbulence(AIR, 1e-9, 72.41), 30e-6, 10e-6) == pytest.approx(5.15e-10, rel=2e-3, abs=0)
    drops = np.geomspace(3e-5, 3e-3, 20000)  # Past the poles that cancel.
    smooth = np.log([ayala_kernel(Turbulence(AIR, 0.04, 72.41), r, r) for r in drops])
    assert np.abs(np.diff(smooth, 2)).max() < 0.01


def test_the_fit_has_a_value_at_the_ends_of_all_its_ranges(grow):
    """At Re_lambda = 60 its formula is 0/0, and the value is the limit from above."""
    for large, small in ((30e-6, 10e-6), (10e-6, 10e-6), (60e-6, 59e-6)):
        at, near, further = (ayala_kernel(Turbulence(AIR, 0.04, own), large, small) for own in (60.0, 60.01, 60.02))
        assert at == pytest.approx(2 * near - further, rel=1e-5, abs=0)
    radii = np.geomspace(1e-7, 5e-3, 12).tolist()
    for mean, reynolds in ((1e-30, 60.0), (1e-30, 1e6), (2.0, 60.0), (2.0, 1e6)):
        for dissipation in lognormal_classes(mean, 2.0)[0][::8].tolist():
            air = Turbulence(AIR, dissipation, reynolds)
            assert all(0 <= ayala_kernel(air, R, r) < np.inf for R in radii for r in radii if r <= R)
    growth = grow("lucky_I", **FIT | dict(reynolds_lambda=60.0), nygrid=1)
    assert_moments(growth, growth.exact, ["mean_T"])
    assert not growth.warnings and growth.share_outside_fit() == 0


def test_a_run_says_how_much_comes_from_outside_the_fit(make, grow):
    """The exact distribution is a mixture over the dissipations, which gives the strong ones' part of any quantile."""
    changes = FIT | dict(dissipation_rate=0.01, dissipation_sigma=1.0, tail_probability=1e-3, reference_radius=25e-6)
    run = make("lucky_I", **changes, nygrid=60, nhistory=0).start()
    printed, growth = mizzle("run", run).stdout, run.growth()
    assert [line.strip() for line in printed.splitlines() if "warning:" in line] == [f"warning: {growth.warnings[0]}."]
    dissipations, chances = lognormal_classes(0.01, 1.0)
    is_strong, rates = dissipations > 0.04, Model(run.directory).theory["rates"]
    strong = GrowthTime(rates[is_strong], chances[is_strong] / chances[is_strong].sum())
    in_tail = chances[is_strong].sum() * strong.cdf(growth.exact.quantile(1e-3)) / 1e-3
    for level, exact in ((None, chances[is_strong].sum()), (1e-3, in_tail)):
        share, below = growth.share_outside_fit(level), growth.quantile(level) if level else np.inf
        weights, counted = growth.weight[below >= growth.T], growth.dissipation[below >= growth.T] > 0.04
        assert_close(share, exact, np.linalg.norm(weights * (counted - share)) / weights.sum())
        assert f"{100 * share:.3g} % of" in growth.warnings[0]
    assert in_tail > 5 * growth.share_outside_fit()
    for beyond, words in ((dict(reynolds_lambda=1e4), "Re_lambda is 10000"), (dict(dissipation_rate=0.1), "0.04 W/kg")):
        growth = grow("lucky_I", **FIT | beyond, nygrid=1)
        assert growth.share_outside_fit() == 1 and words in growth.warnings[0] and "100 % of" in growth.warnings[0]


@pytest.mark.parametrize(
    "dissipation, factors",
    [
        (0.01, [1.045, 1.57, 20.3]),
        (0.04, [1.139, 3.788, 36.52]),
        (0.005, [1.0225, 1.285, 10.65]),
        (1.0, [1.2017, 5.2667, 47.333]),
    ],
)
def test_wang_and_grabowskis_factors(dissipation, factors):
    law = CollisionLaw(enhancement=law_tables.enhancement(dissipation))
    assert [efficiency(law, 20e-6, ratio * 20e-6) for ratio in (0.5, 0.9, 1)] == pytest.approx(factors, rel=1e-4)


@pytest.mark.parametrize(
    "engine", [dict(collision_engine=name) for name in ("spectrum", "events", "steps")] + [dict(pair_sampling="linear")]
)
def test_every_engine_takes_them(make, engine):
    """Two droplets wait V / K. At 30 and 20 micrometres Wang and Grabowski's factor is 1.24133."""
    fitted = FIT | dict(collision_efficiency="hall", efficiency_enhancement="wang-grabowski")
    hall = efficiency(Model(make("cloud").directory).ensemble.model.rules.collisions.law, 30e-6, 20e-6)
    for changes, kernel in ((fitted, 0.6367e-9 * hall * 1.24133), ({}, 2e-9)):
        run = write_table(make("column", **PAIR | engine | changes, nreal=3000), ap=[30e-6, 20e-6], xi=1.0)
        growth = (run if changes else write_kernels(run, [20, 30], [[1e-9, 2e-9], [2e-9, 7e-9]])).run().growth()
        assert_close(growth.mean_T, 1e-6 / kernel, growth.mean_T_err)
        assert_apart(growth.mean_T, 1.24e-6 / kernel, growth.mean_T_err)


@pytest.mark.parametrize("engine", ["spectrum", "steps"])
def test_each_realization_draws_its_dissipation(make, engine):
    """The factor for 20 with 18 micrometres rises from 1 to 5.3, and the wait falls with it."""
    varying = dict(efficiency_enhancement="wang-grabowski", dissipation_rate=0.02, dissipation_sigma=1.0, nreal=2500)
    drops = dict(PAIR, reference_radius=21e-6, fall_speed=None, collision_engine=engine, tmax=1e6)
    drops |= dict(collision_kernel="table") if engine == "steps" else {}
    one, two = (write_table(make("column", **drops | varying), ap=[20e-6, 18e-6], xi=1.0) for _ in range(2))
    kernel = np.pi * 38e-6**2 * 2e3 * 9.8 / (9 * 1.7e-5) * 76e-12
    for run in (one, two) if engine == "steps" else ():
        write_kernels(run, [18, 20], [[0, kernel], [kernel, 0]])
    growth = one.run(threads=1).growth()
    factor = np.interp(growth.dissipation, [0, 0.01, 0.04, 0.06], [1, 1.57, 3.788, 5.2667])
    assert stats.kstest(growth.T * kernel * factor / 1e-6, "expon").pvalue > 1e-3
    assert_close(np.log(growth.dissipation).mean(), np.log(0.02) - 0.5, 1 / 50)
    assert_close(np.log(growth.dissipation).std(), 1.0, 1 / 70)
    assert any("extrapolated" in note and "% of realizations" in note for note in growth.notes)
    np.testing.assert_array_equal(growth.T, two.run(ranks=2).growth().T)


def test_a_table_of_still_air_gives_the_benchmark(make):
    radii, physical = [10, 17, 50], dict(nu_air=None, gravity=None, nygrid=100)
    for kernels in (settling(radii), np.tril(settling(radii))):
        growth = write_kernels(make("lucky_I", **physical), radii, kernels).run().growth()
        assert growth.exact.mean == pytest.approx(655.870, rel=2e-6) and not growth.notes
    assert_moments(growth, growth.exact)
    assert (
        "held at its edge above 17"
        in Model(write_kernels(make("lucky_I", **physical), radii[:2], settling(radii[:2])).directory).describe()
    )


def test_approach_one_with_a_varying_dissipation_and_its_tail(grow):
    changes = FIT | dict(dissipation_rate=0.01, nu_air=1.7e-5, gravity=9.8, nygrid=60, reference_radius=25e-6)
    fixed, varying = grow("lucky_I", **changes), grow("lucky_I", **changes, dissipation_sigma=1.5)
    kernels = [ayala_kernel(Turbulence(AIR, 0.01, 72.41), r, 10e-6) for r in 10e-6 * np.cbrt(np.arange(2, 16))]
    assert fixed.exact.mean == pytest.approx((1 / (3e8 * np.array(kernels))).sum())
    assert_moments(varying, varying.exact)
    assert_apart(varying.sigma_X, fixed.exact.moments.sigma_X, varying.sigma_X_err)
    tail = grow("lucky_I", **changes, dissipation_sigma=1.5, tail_probability=1e-9)
    for level in (0.5, 1e-9):
        assert_close(tail.quantile(level), varying.exact.quantile(level), tail.quantile_err(level))
    assert tail.quantile_err(1e-9) < 0.02 * tail.quantile(1e-9)


@pytest.mark.parametrize(
    "changes, cause",
    [
        (dict(FIT, dissipation_rate=None), "dissipation_rate: this must be given"),
        (dict(FIT, dissipation_rate=400.0), "400 cm\\^2/s\\^3 is 0.04"),
        (dict(FIT, dissipation_rate=1e-300), "for still air use"),
        (dict(FIT, reynolds_lambda=40.0), "no value below 60"),
        (dict(dissipation_rate=0.01), "no effect"),
        (dict(FIT, particles__gravz_profile=None, particles__gravz=None), "needs gravity"),
        (dict(collision_kernel="long", efficiency_enhancement="wang-grabowski", dissipation_rate=0.01), "no effect"),
    ],
)
def test_refusals(make, changes, cause):
    with pytest.raises(InputError, match=cause):
        make("column", **changes).start()


@pytest.mark.parametrize(
    "kernels, header, cause",
    [
        ([[0, 1e-9], [2e-9, 0]], "radius_um", "kernel.csv:2: this row differs from its column"),
        ([[0, 1e-3], [1e-3, 0]], "radius_um", "kernel.csv:2: a kernel is in m\\^3/s"),
        ([[0, 1e-9], [1e-9, 0]], "radius_m", "kernel.csv:2: a radius of 10 m"),
    ],
)
def test_a_faulty_table_is_refused(make, kernels, header, cause):
    with pytest.raises(InputError, match=cause):
        write_kernels(make("column"), [10, 20], kernels, header).start()

"""Smoluchowski's equation for any spectrum and kernel: against closed forms, published tables and exact runs."""

import h5py
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import gammaln

from helpers import assert_close, assert_moments, write_table
from mizzle.drivers.model import Model
from mizzle.drivers.summary import summary
from mizzle.io import growth_file
from mizzle.particles.setup import mean_field
from mizzle.physics.fall import SPHERE
from mizzle.theory import smoluchowski
from mizzle.theory.first_drop import FirstDropTime
from mizzle.theory.mean_field import Cloud, Equation
from mizzle.theory.mean_spectrum import mean_spectrum, numbers_in_time
from mizzle.theory.nearest import NearestTheory
from mizzle_post import read

QUICK = dict(lstop_at_t10=False, nhistory=0, tmax=1e6)
NO_SPECTRUM = dict(a0_initdist=None)
LINEAR = dict(collision_kernel="linear", kernel_lin=1.5, collision_efficiency=None)
EQUAL = dict(initap="constant", ap0=10e-6, **NO_SPECTRUM)


def nearest(run):
    return NearestTheory(Model(run.directory).theory)


def stored_for_spectrum(run):
    return mean_field.for_spectrum(Model(run.directory).sources["admom0"].model)


def printed(run):
    return summary(growth_file.read(run.directory / "data/growth.h5"))


@pytest.mark.parametrize(
    "npar, times", [(10**5, [2.546, 12.56, 26.36, 51.22, 95.19]), (10**6, [0.982, 8.132, 18.48, 36.91, 67.52])]
)
def test_the_far_tail_is_that_of_a_fine_uniform_grid(make, npar, times):
    exact = nearest(make("cloud", npar=npar)).exact
    np.testing.assert_allclose(exact.quantile([1e-9, 1e-6, 1e-4, 1e-2, 0.5]), times, rtol=0.01)


@pytest.mark.parametrize(
    "efficiency, per_cm3, rain",
    [("hall-bott", [270.2, 231.7, 124.5, 73.66], 0.159), ("long", [264.4, 151.7, 13.41, 1.212], None)],
)
def test_the_box_of_wang_et_al(make, efficiency, per_cm3, rain):
    stored = stored_for_spectrum(
        make("cloud", a0_initdist=9.3e-6, concentration=296.8e6, collision_efficiency=efficiency)
    )
    numbers = numbers_in_time(Cloud.of(stored), 60.0 * np.array([30, 40, 50, 60]))
    np.testing.assert_allclose(numbers.sum(axis=1) / 1e6, per_cm3, rtol=0.03)
    np.testing.assert_allclose(numbers @ stored["node_volume"], 296.8e6 * SPHERE * 9.3e-6**3, rtol=1e-4)
    if rain:
        water = mean_spectrum(stored, np.array([40e-6, 40e-6 * np.e**8]), np.array([2400.0])).dwater_dlnr * 8
        assert water / 1e-3 == pytest.approx(rain, rel=0.05)


@pytest.mark.parametrize("kernel", [dict(linear_kernel=1500.0), dict(constant_kernel=1e-9)], ids=str)
def test_the_spectra_of_golovin_and_of_the_constant_kernel(make, kernel):
    law = LINEAR if "linear_kernel" in kernel else dict(LINEAR, collision_kernel="constant", kernel_lin=None)
    law = law | ({} if "linear_kernel" in kernel else dict(kernel_cst=1e-9))
    edges, times = np.geomspace(2e-6, 3e-3, 60), np.array([0.0, 300.0, 1200.0])
    found = mean_spectrum(stored_for_spectrum(make("cloud", **law, tstart_droplet_coagulation=100.0)), edges, times)
    exact = smoluchowski.water_in_bins(edges, times, 142e6, SPHERE * 15e-6**3, 1e3, 100.0, **kernel)
    assert (np.abs(found.dwater_dlnr - exact).max(axis=1) < 0.01 * exact.max(axis=1)).all()


def test_golovins_far_tail(make):
    exact, mean = nearest(make("cloud", **LINEAR, a0_initdist=8e-6)).exact, SPHERE * 8e-6**3
    goal = SPHERE * 50e-6**3

    def drops(t):
        return quad(smoluchowski.golovin_spectrum, goal, 6 * goal, (t, 1500.0, 142e6, mean), epsabs=0)[0]

    for probability in (1e-12, 1e-6, 0.5):
        time = exact.quantile(probability)
        assert drops(0.995 * time) < -np.log1p(-probability) / (1e5 / 142e6) < drops(1.005 * time)


@pytest.mark.parametrize("masses", [8, 125, 1000])
def test_equal_droplets_follow_borels_distribution(make, masses):
    """With K = b (v + w), n_k = n (1 - s) (k s)**(k - 1) exp(-k s) / k!, where s = 1 - exp(-b n v t)."""
    exact = nearest(make("cloud", **LINEAR, **EQUAL, npar=10**7, reference_radius=10e-6 * masses ** (1 / 3))).exact
    k = np.arange(masses, 40 * masses)

    def drops(t):
        s = -np.expm1(-1500.0 * 142e6 * SPHERE * 1e-15 * t)
        return 1e7 * (1 - s) * np.exp((k - 1) * np.log(k * s) - k * s - gammaln(k + 1)).sum()

    tolerance = 2e-4 if masses < 200 else 5e-3  # Up to there every multiple of the mass is a node.
    for probability in (1e-12, 1e-4, 0.9):
        time = exact.quantile(probability)
        assert drops((1 - tolerance) * time) < -np.log1p(-probability) < drops((1 + tolerance) * time)


def test_equal_droplets_that_settle_never_meet(make):
    theory = nearest(run := make("cloud", **EQUAL))
    assert not theory.applies and np.isnan([theory.exact.quantile(0.5), theory.exact.mean]).all()
    water = mean_spectrum(stored_for_spectrum(run), np.array([1e-6, 9.99e-6, 10.01e-6, 1e-2]), np.array([1e5]))
    assert (water.dwater_dlnr[0] > 0).tolist() == [False, True, False]


def test_the_methods_of_the_distribution_agree_with_each_other(make):
    exact = nearest(make("cloud", a0_initdist=20.5e-6)).exact
    at_start = -np.expm1(-1e5 * np.exp(-((50 / 20.5) ** 3)))
    assert exact.cdf(0.0) == pytest.approx(at_start, rel=0.01) and exact.quantile(0.5 * at_start) == 0.0
    levels, end = np.array([0.1, 0.5, 1 - 1e-9]), exact.quantile(1 - 1e-12)
    np.testing.assert_allclose(exact.sf(exact.quantile(levels)), 1 - levels, rtol=1e-6)
    times = np.linspace(1e-9, end, 20_001)
    assert np.trapezoid(exact.pdf(times), times) == pytest.approx(1 - exact.cdf(0.0), rel=1e-3)
    assert np.trapezoid(exact.sf(times), times) == pytest.approx(exact.mean, rel=1e-3)
    second = np.trapezoid(2 * times * exact.sf(times), times)
    assert np.sqrt(second - exact.mean**2) == pytest.approx(exact.moments.sigma_T, rel=1e-3)
    assert exact.cdf(-1.0) == exact.pdf(-1.0) == exact.sf(np.inf) == 0.0


@pytest.mark.parametrize(
    "changes",
    [
        dict(initap="gamma", gamma_shape=12.0, ap_cut_high=24e-6),
        dict(initap="constant", ap0=[12e-6, 17e-6, 21e-6], **NO_SPECTRUM),
        dict(initap="lognormal", sigma_initdist=0.01, xi0=0.3),
        dict(collision_efficiency="mine.py"),
    ],
    ids=["cut", "three sizes", "narrow", "users"],
)
def test_exact_runs_follow_the_mean_field(make, changes):
    run = make("cloud", **QUICK, npar=10_000, nreal=1500, reference_radius=40e-6, **changes)
    (run.directory / "mine.py").write_text("def efficiency(large, small):\n    return (small / large) ** 2\n")
    growth = run.run().growth()
    (run.directory / "mine.py").unlink()
    assert growth.exact_applies and stats.kstest(growth.T, growth.exact.cdf).pvalue > 1e-3
    assert_moments(growth, growth.exact, ["mean_T", "mean_X", "sigma_X"])
    assert "theory\n" in printed(run) and f"{growth.exact.mean:.6g}" in printed(run)


def test_a_table_of_many_droplets_follows_the_mean_field(make):
    radii = 15e-6 * np.exp(0.1 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    box = dict(xyz0=[0.0] * 3, xyz1=[(20_000 / 142e6) ** (1 / 3)] * 3, concentration=None)
    growth = write_table(make("cloud", **QUICK, **box, nreal=1000), ap=radii, xi=1.0).run().growth()
    assert_moments(growth, growth.exact, ["mean_T", "sigma_X"])


@pytest.mark.parametrize(
    "changes, lacking",
    [
        (dict(npar=1000), "small size"),
        (dict(xi0=5.0), "multiplicities above 1"),
        (dict(initap=["exponential-volume", "constant-1"], ap1=30e-6), "lucky droplet"),
        (dict(initap="2-size", aplow=15e-6, aphigh=30e-6, ip1=99_988, **NO_SPECTRUM), "few largest"),
        (dict(collision_kernel="ayala", dissipation_rate=0.01, reynolds_lambda=70.0, dissipation_sigma=1.0), "dissip"),
        (dict(fall_speed=None, ldragforce_dust_par=True, ldraglaw_purestokes=True, concentration=1e10), "inertia"),
        (dict(LINEAR, collision_kernel="product", kernel_lin=None, kernel_pro=1e11, reference_radius=130e-6), "scarc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_label_says_what_the_mean_field_lacks(make, changes, lacking):
    theory = nearest(make("cloud", **changes))
    assert not theory.applies and lacking in theory.label


def test_a_small_box_does_not_follow_the_mean_field_and_is_not_shown_with_it(make):
    growth = (run := make("cloud", **QUICK, npar=500, nreal=4000).run()).growth()
    assert growth.exact.quantile(0.9) - growth.quantile(0.9) > 6 * growth.quantile_err(0.9)
    assert "No theory is shown" in printed(run) and "quantile_T_exact" not in growth.to_xarray()


def test_several_cells_have_no_mean_field_and_the_lucky_column_keeps_its_own(make):
    box = dict(xyz0=[0.0] * 3, xyz1=[0.1] * 3, initxxp="random")
    assert nearest(make("cloud", nzgrid=2, **box)).exact is None
    assert not isinstance(nearest(make("column")).exact, FirstDropTime | None)


def test_a_quiet_run_and_its_reader_solve_nothing(make, monkeypatch):
    monkeypatch.delattr(Equation, "rates")
    growth = make("cloud", **QUICK, npar=5000, nreal=20, loutput_psize_dist=True).run().growth()
    assert growth.exact and growth.mean_T > 0.0


def test_the_size_distribution_of_a_run(make):
    stops = dict(lstop_at_t10=False, lstop_at_reference_radius=False, reference_radius=None)
    run = make("cloud", **stops, npar=300_000, nreal=1, tmax=600.0, dt_output=150.0, dsnap=500.0)
    sizes = read.size_distribution(run.set(loutput_psize_dist=True).run())
    assert sizes.exact_applies[:3].all() and not sizes.exact_applies[-1]
    width, drop = np.diff(np.log(sizes.edges)), 1e3 * SPHERE * sizes.radius**3 / (3e5 / 142e6)
    for row in range(3):
        for above in (sizes.radius > 20e-6, sizes.radius > 30e-6):
            expected = (sizes.exact[row] * width)[above]
            assert_close(sizes.water[row, above].sum(), expected.sum(), np.sqrt(expected @ drop[above]))
    assert sizes.to_xarray().exact_applies.dims == ("t",)
    with h5py.File(run.directory / "data/allprocs/PVAR1.h5") as snapshot:
        assert "mean_field_on_nodes" not in snapshot


def test_the_solution_ends_when_the_cloud_gels(make):
    product = dict(LINEAR, collision_kernel="product", kernel_lin=None, kernel_pro=1e11)
    cloud = Cloud.of(stored_for_spectrum(make("cloud", **product, **EQUAL)))
    gel_time = 1 / (1e17 * 142e6 * (SPHERE * 1e-15) ** 2)
    numbers = numbers_in_time(cloud, gel_time * np.array([0.8, 1.1]))
    assert numbers[0] @ cloud.node_volume**2 == pytest.approx(5 * 142e6 * (SPHERE * 1e-15) ** 2, rel=0.005)
    assert np.isnan(numbers[1]).all()

"""The contact engine: against a plain search, kinetic theory, settling in still air, and Saffman and Turner."""

import numpy as np
import pytest
from scipy import stats

from helpers import assert_apart, assert_close, assert_same_particles, data_text, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError, RunError
from mizzle_post import read

CONTACT = dict(collision_engine="contact", nreal=1, lstop_at_reference_radius=None, reference_radius=None, dsnap=0.0)
CONTACT |= dict(nxgrid=6, nygrid=6, nzgrid=6, xyz1=[6e-3] * 3, initap="constant", ap1=None, it1=10**6)
FREE = dict.fromkeys(("particles__gravz_profile", "particles__gravz", "ldragforce_dust_par", "ldraglaw_purestokes"))
FREE |= dict(lnu_draglaw=None, nu_draglaw=None)
COUNT = dict(lcount_collisions_only=True)
SMALL_FLOW = dict(nxgrid=8, nygrid=8, nzgrid=8, xyz1=[8e-3] * 3, tstart_release=0.1, tstart_droplet_coagulation=0.12)


def still(make, **changes):
    return make("column", **CONTACT | changes)


def stokes(radius):
    return 2e3 * 9.81 * radius**2 / 9e-5


@pytest.mark.parametrize("size, dt", [([4e-3] * 3, 0.01), ([0.04, 1e-3, 2e-3], 0.002), ([4e-3] * 3, 0.001)])
def test_it_finds_what_a_plain_search_finds(make, size, dt):
    rng, end = np.random.default_rng(3), 0.03
    x, v = rng.random((3, 900)) * np.array(size)[:, None], rng.uniform(-0.1, 0.1, (3, 900))
    radius = rng.choice([5e-6, 2e-5, 1.2e-4], 900)
    run = still(make, **FREE | COUNT, xyz1=size, dt=dt, tmax=end)
    columns = dict(zip(("xp", "yp", "zp", "vpx", "vpy", "vpz"), (*x, *v), strict=True))
    found = read.kernel(write_table(run, **columns, ap=radius, xi=1.0).run())
    i, j = np.triu_indices(900, 1)
    w, expected = v[:, j] - v[:, i], np.zeros((3, 3), int)
    for time in np.arange(0, end - 1e-9, 5e-4):  # Short enough for the nearest image to be the only one.
        d = x[:, j] - x[:, i] + w * time
        d -= np.rint(d / np.array(size)[:, None]) * np.array(size)[:, None]
        a, b, c = (w * w).sum(0), (d * w).sum(0), (d * d).sum(0) - (radius[i] + radius[j]) ** 2
        entry = (-b - np.sqrt(np.abs(b * b - a * c))) / a
        hit = (b * b > a * c) & (entry > 0) & (entry <= 5e-4)
        np.add.at(expected, tuple(np.searchsorted(found.radius, radius[own[hit]]) for own in (i, j)), 1)
    np.testing.assert_array_equal(found.contacts, expected + expected.T - np.diag(expected.diagonal()))
    assert expected.sum() > 500


def test_still_air_and_errors_that_allow_for_the_same_pairs_meeting_again(make):
    radii, scores = np.array([10e-6, 30e-6]), []
    exact = np.pi * radii.sum() ** 2 * np.diff(stokes(radii))[0]
    for seed in range(12):
        found = read.kernel(
            still(make, **COUNT, npar=4000, ap0=[*radii, 10e-6 + 1e-20, 30e-6], tmax=0.6, seed0=seed).run()
        )
        scores.append((found.K[0, 1] - exact) / found.K_err[0, 1])
    assert found.K[0, 0] == found.K[1, 1] == found.epsilon == 0 and found.radius == pytest.approx(radii)
    assert abs(np.mean(scores)) < 1.2 and 0.5 < np.std(scores) < 1.7
    assert found.K_err[0, 1] > 3 * found.K[0, 1] / np.sqrt(found.contacts[0, 1])  # Counting alone would claim this.
    assert_close(found.w_r[0, 1], np.diff(stokes(radii))[0] / 2, found.w_r_err[0, 1])
    assert_close(found.g[0, 1], 1.0, found.g_err[0, 1])


@pytest.mark.parametrize("efficiency", [0.3, 1.0, 2.5])
def test_kinetic_theory_with_an_efficiency_once_for_each_encounter(make, efficiency):
    """An encounter spans many steps. Two points in a cube of side s are 0.661707 s apart on average."""
    thrown = dict(initvvp="random", delta_vp0=0.05, ap0=60e-6, npar=1500, nreal=3, efficiency_prefactor=efficiency)
    found = read.kernel(still(make, **FREE | COUNT | thrown, dt=2e-4, tmax=0.06).run())
    exact = np.pi * 120e-6**2 * 0.0661707
    assert_close(found.K[0, 0], efficiency * exact, found.K_err[0, 0], 0.006 * efficiency * exact)
    assert_apart(found.K[0, 0], 1.4 * efficiency * exact, found.K_err[0, 0])


def test_a_spectrum_is_counted_in_bins(make):
    spectrum = dict(initap="lognormal", ap0=None, a0_initdist=2e-5, sigma_initdist=0.3, nbin_kernel=8, npar=20000)
    found = read.kernel(still(make, **COUNT | spectrum, tstart_droplet_coagulation=0.2, tmax=0.3).run())
    r, s = found.radius[[2, 5]]
    assert found.K.shape == (8, 8) and (np.diff(found.radius) > 0).all()
    assert found.K[2, 5] == pytest.approx(np.pi * (r + s) ** 2 * (stokes(s) - stokes(r)), rel=0.1, abs=0)


def test_saffman_and_turner(make):
    """Tracers, in a flow that is resolved far finer than it need be, so that its strain is nearly Gaussian."""
    tracers = dict(ap0=8e-5, npar=5000, ldraglaw_purestokes=None, ldraglaw_simple=True, tausp=1e-6, tmax=3.0)
    tracers |= dict(particles__gravz_profile=None, particles__gravz=None, nxgrid=12, nygrid=12, nzgrid=12)
    found = read.kernel(make("contacts", **tracers, xyz1=[0.01] * 3, tstart_droplet_coagulation=1.0).run())
    shear = 16e-5**3 * np.sqrt(found.epsilon / 1.7e-5)
    assert found.K[0, 0] / shear == pytest.approx(1.294, rel=0.1) and found.K_err[0, 0] < 0.04 * found.K[0, 0]
    assert 2 * np.pi * 16e-5**2 * found.w_r[0, 0] * found.g[0, 0] == pytest.approx(found.K[0, 0], rel=0.04, abs=0)
    assert_close(found.g[0, 0], 1.0, found.g_err[0, 0], 0.01)
    assert_close(found.epsilon, 0.04, 2 * found.epsilon_err)


@pytest.mark.parametrize("method", ["contact", "steps"])
def test_lucky_droplets_in_a_shared_background_follow_the_exact_distribution(make, method):
    """By contacts, each falls down a tube of its own in a tall box."""
    box = dict(xyz1=[3e-3, 3e-3, 0.4], nxgrid=2, nygrid=2, npar=72001, collision_engine=method)
    box |= dict(nxgrid=1, nygrid=1, npar=7201, xi0=10.0) if method == "steps" else {}
    run = make("column", **box, lshared_background=True, nreal=1200, reference_radius=17e-6, dt=0.05).run()
    growth, drops = run.growth(), read.pvar(run)
    radii = 10e-6 * np.cbrt([2, 3, 4])
    waits = 1 / (2e10 * np.pi * (radii + 10e-6) ** 2 * (stokes(radii) - stokes(10e-6)))
    assert_close(growth.mean_T, waits.sum(), growth.mean_T_err, 0.005 * waits.sum())
    assert_apart(growth.mean_T, waits[:2].sum() * 0.95, growth.mean_T_err)
    assert stats.kstest(growth.T, growth.exact.cdf).pvalue > 1e-3 and (growth.collisions == 3).all()
    assert (drops.ap[1:] == 10e-6).all() and np.ptp(drops.npswarm[1:]) == 0


def test_merging_conserves_water_and_momentum_and_happens_at_the_touch(make):
    pair = dict(xp=[5.9e-3, 0.3e-3], yp=3e-3, zp=3e-3, vpx=[0.1, -0.1], vpy=0.0, vpz=0.0, ap=[3e-5, 2e-5], xi=1.0)
    run = still(make, **FREE, dt=5e-3, tmax=0.01, reference_radius=3.1e-5, lcollision_output=True)
    drop = read.pvar(write_table(run, **pair).run())
    assert run.growth().T[0] == pytest.approx((0.4e-3 - 5e-5) / 0.2) == read.collisions(run).t[0]
    assert (drop.id[0], drop.ap[0] ** 3, drop.vpx[0]) == pytest.approx((1, 35e-15, 0.1 * 19 / 35), rel=1e-12, abs=0)


@pytest.mark.parametrize("dt", [2e-4, 5e-3])
def test_a_drop_meets_those_that_only_it_can_reach(make, dt):
    """A droplet of 30 um takes four of its like, which swell it far beyond the first search, and then two of 10 um.

    The first of those is engulfed by the last swelling. The other lies beside the path, 60 um from it.
    """
    radii, drop = np.array([30.0, *[29.0] * 4, 10.0, 10.0, 10.0]) * 1e-6, np.cbrt(30.0**3 + 4 * 29.0**3) * 1e-6
    before = np.cbrt(drop**3 - radii[1] ** 3)
    x = np.array([1000.0, 1070.0, 1140.0, 1210.0, 1280.0, 1280.0 - 29.0 - 1e6 * before, 1400.0, 1500.0]) * 1e-6
    y = 3e-3 + np.array([0.0, 0.0, 0.0, 0.0, 0.0, 58.0, -59.0, 64.0]) * 1e-6
    run = still(make, **FREE, dt=dt, tmax=0.04, lcollision_output=True)
    table = dict(xp=x, yp=y, zp=3e-3, vpx=[0.2] + [0.0] * 7, vpy=0.0, vpz=0.0, ap=radii, xi=1.0)
    left, log = read.pvar(write_table(run, **table).run()), read.collisions(run)
    assert left.id.tolist() == [1, 8] and left.ap[0] == pytest.approx(np.cbrt((radii[:7] ** 3).sum()), rel=1e-12, abs=0)
    assert log.t.size == 6 and log.t[3] == log.t[4]


def test_a_falling_drop_takes_a_third_droplet_that_neither_part_would_touch(make):
    drops = dict(xp=[1e-3, 1e-3, 1.0425e-3], yp=1e-3, zp=[5e-3, 4.94e-3, 4.94e-3], ap=[30e-6, 25e-6, 10e-6], xi=1.0)
    run = still(make, fall_speed="beard", ldragforce_dust_par=None, ldraglaw_purestokes=None, dt=2e-3, tmax=0.02)
    assert read.pvar(write_table(run, **drops).run()).ap == pytest.approx([35.203e-6], abs=1e-9)


def plain_mergers(x, v, radius, size, duration):
    """One step in which every drop keeps its larger part's path: all pairs are tried again after each merger."""
    radius, now, times = radius.copy(), 0.0, []
    i, j = np.triu_indices(radius.size, 1)
    d, w = x[:, j] - x[:, i], v[:, j] - v[:, i]
    d -= np.rint(d / size) * size
    reach = radius[i] + radius[j]
    while True:
        apart, old_reach, reach = d + w * now, reach, radius[i] + radius[j]
        a, b, squared = (w * w).sum(0), (apart * w).sum(0), (apart * apart).sum(0)
        discriminant = b * b - a * (squared - reach**2)
        wait = np.where((discriminant > 0) & (b < 0), (-b - np.sqrt(np.abs(discriminant))) / a, np.inf)
        wait[squared <= reach**2] = np.inf
        if not times:
            began_inside = squared <= reach**2
        began_inside &= squared <= old_reach**2
        wait[(squared <= reach**2) & ~began_inside] = 0.0
        wait[(radius[i] == 0) | (radius[j] == 0)] = np.inf
        if (now := now + wait.min()) > duration:
            return radius, times
        small, large = sorted((i[wait.argmin()], j[wait.argmin()]), key=lambda n: radius[n])
        radius[large], radius[small] = np.cbrt(radius[large] ** 3 + radius[small] ** 3), 0.0
        times.append(now)


@pytest.mark.filterwarnings("ignore:a droplet could gain")
def test_a_dense_step_merges_as_a_plain_search_does(make):
    rng, size, dt = np.random.default_rng(4), 2e-3, 1.5e-3
    x, v, radius = rng.random((3, 400)) * size, rng.uniform(-0.1, 0.1, (3, 400)), rng.uniform(3e-5, 7e-5, 400)
    run = still(make, **FREE, xyz1=[size] * 3, dt=dt, tmax=dt, lcollision_output=True)
    columns = dict(zip(("xp", "yp", "zp", "vpx", "vpy", "vpz"), (*x, *v), strict=True))
    left = read.pvar(write_table(run, **columns, ap=radius, xi=1.0).run())
    expected, times = plain_mergers(x, v, radius, size, dt)
    assert len(times) > 50 and (expected / radius).max() > 1.3
    np.testing.assert_allclose(left.ap, expected[expected > 0], rtol=1e-12)
    np.testing.assert_allclose(np.sort(read.collisions(run).t), times, rtol=1e-6)


@pytest.mark.parametrize("mode", ["counting", "merging", "shared"])
def test_ranks_threads_and_restarts_change_nothing(make, mode):
    """So dense that droplets touch several others in a step, across the edges and corners of the blocks."""
    own = dict(npar=9000, ap0=[2e-5, 7e-5], nreal=2, efficiency_prefactor=0.7, it1=10, nt=201)
    own |= {} if mode == "counting" else dict(lcount_collisions_only=None, lcheck_t10=True, t10_radius=1e-4)
    own |= dict(particles__gravz=-1.0)
    if mode == "shared":
        own |= dict(lshared_background=True, lcheck_t10=None, t10_radius=None, nreal=600, ap0=6e-5)
        own |= dict(initap=["constant", "constant-1"], ap1=9e-5)
    one, many = (make("contacts", **SMALL_FLOW | own) for _ in range(2))
    one.run(threads=1)
    many.set(nt=185).run(threads=2).set(nt=201, nprocx=2, nprocz=2).run(ranks=4, threads=1)
    assert data_text(one) == data_text(many)
    assert (one.growth().collisions.sum() if mode == "shared" else read.ts(one).ncoag[-1]) > 100
    assert_same_particles(one, many, realization=1)
    if mode == "counting":
        assert repr(read.kernel(one)) == repr(read.kernel(many))
    else:
        np.testing.assert_array_equal(one.growth().largest_radius, many.growth().largest_radius)


def test_an_ensemble_of_boxes(make):
    lucky = dict(initap=["constant", "constant-1"], ap1=4e-5, npar=2000, reference_radius=4.02e-5, tmax=0.03, nreal=120)
    lucky |= dict(dt=3e-3)
    one, two = (still(make, **lucky, lstop_at_reference_radius=True) for _ in range(2))
    growth, rate = one.run().growth(), 1999 / 6e-3**3 * np.pi * 50e-6**2
    tau = stokes(np.array([1e-5, 4e-5])) / 9.81
    gained = np.diff(9.81 * tau * (0.03 + tau * np.expm1(-0.03 / tau)))[0]  # From rest.
    assert stats.binomtest(growth.n - growth.n_unfinished, 120, 1 - np.exp(-rate * gained)).pvalue > 1e-3
    np.testing.assert_array_equal(growth.T, two.set(nprocz=2).run(ranks=2).growth().T)


def test_the_cubic_is_of_fourth_order(make):
    errors = []
    for points in (12, 24):
        flow = dict(nxgrid=points, nygrid=points, nzgrid=points, kinematic_flow="ABC", iforce=None, relhel=None)
        flow |= dict(kforce=None, force_power=None, xyz1=[2 * np.pi] * 3, npar=500, npar_stalk=500, nt=1)
        run = make("contacts", **flow, tstart_release=None)
        (run.directory / "start.in").write_text(
            (run.directory / "start.in").read_text().replace("&density_init_pars\n/", "")
        )
        (run.directory / "print.in").unlink()
        seen = read.pstalk(run.run())
        errors.append(np.std(seen.ux[:, 0] - np.sin(seen.zp[:, 0]) - np.cos(seen.yp[:, 0])))
    assert 13 < errors[0] / errors[1] < 19 and errors[1] < 1e-4


def test_check_gives_the_scales_and_the_cell_method_warns(make):
    text = mizzle("check", make("contacts")).stdout
    assert all(fact in text for fact in ("0.000592 m, 0.0206 s", "1.69 Kolmogorov", "Mach number 0.1", "0.0634 at 10"))
    cells = make("contacts", collision_engine=None, lcount_collisions_only=None, cs0=0.1, force_power=1.0)
    text = Model(cells.directory).describe()
    assert all(fault in text for fault in ("times too often", "too coarse", "raise cs0"))


@pytest.mark.parametrize(
    "changes, cause",
    [
        (dict(xi0=2.0), "not xi=2"),
        (dict(collision_kernel="long"), "geometric kernel"),
        (dict(nxgrid=1), "lnocollapse_xdir_onecell"),
        (dict(COUNT, collision_engine=None), "without collision_engine='contact'"),
        (dict(COUNT, bcpz="rmv"), "periodic box"),
        (dict(COUNT, lstop_at_t10=True), "only counted"),
        (dict(COUNT, tstart_droplet_coagulation=2e5), "ends before"),
        (dict(lshared_background=True), "constant-1"),
    ],
)
def test_refusals(make, changes, cause):
    with pytest.raises(InputError, match=cause):
        still(make, **changes).start()


def test_a_step_that_spans_the_box_is_an_error(make):
    with pytest.raises(InputError, match="half the box"):
        still(make, ap0=[1e-5, 4e-5], dt=0.1, tmax=1.0).start()
    with pytest.raises((InputError, RunError), match="half the box"):
        still(make, ap0=2e-3, tmax=1e-3, dt=1e-3, npar=3, **FREE).run()

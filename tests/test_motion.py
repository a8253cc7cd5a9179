"""Single droplets, boundaries and diagnostics."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from helpers import SMALL_BOX, assert_mean, write_table
from mizzle_post import read

TAU = 2e3 * 30e-6**2 / 9e-5
NO_DRAG = dict(ldragforce_dust_par=False)


def one_droplet(make, radius=30e-6, speed=0.5, **changes):
    run = make(
        "column",
        nreal=1,
        ldroplet_coagulation=False,
        lstop_at_reference_radius=False,
        nxgrid=2,
        xyz1=[100.0] * 3,
        it1=10**6,
        **changes,
    )
    return read.pvar(write_table(run, ap=radius, xp=50.0, zp=50.0, vpx=speed).run())


def error_after_two_stopping_times(make, steps, **changes):
    state, decay = one_droplet(make, nt=steps, dt=2 * TAU / steps, **changes), 1 - np.exp(-2)
    return np.hypot(state.xp[0] - 50 - 0.5 * TAU * decay, state.zp[0] - 50 + 9.81 * TAU**2 * (2 - decay))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_runge_kutta_has_its_order(make, order):
    coarse, fine = (error_after_two_stopping_times(make, steps, itorder=order) for steps in (20, 40))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_exponential_integrator_is_exact_and_not_limited_by_drag(make):
    assert error_after_two_stopping_times(make, 1, particle_integrator="exponential") < 1e-13
    assert one_droplet(make, nt=1).t == pytest.approx(0.2 * TAU)
    assert one_droplet(make, nt=1, speed=0.0, particle_integrator="exponential").t == pytest.approx(
        0.2 * 100 / 64 / (9.81 * TAU)
    )
    assert one_droplet(make, nt=100, dt=3 * TAU).vpz[0] == pytest.approx(-9.81 * TAU)


@pytest.mark.parametrize("path", [0.0, 2e-5])
def test_nonlinear_drag_matches_an_ode_solver(make, path):
    law = dict(ldraglaw_steadystate=True, mean_free_path_gas=path) if path else dict(ldraglaw_stokesschiller=True)
    state = one_droplet(make, radius=1e-4, speed=2.0, nt=200, dt=1e-3, ldraglaw_purestokes=False, **law)
    tau = 2e3 * 1e-8 / 9e-5 * (1 + (path and path / 1e-4 * (1.257 + 0.4 * np.exp(-1.1e-4 / path))))

    def rates(t, y):
        return [*y[2:], *(np.array([0, -9.81]) - y[2:] * (1 + 0.15 * (20 * np.hypot(*y[2:])) ** 0.687) / tau)]

    exact = solve_ivp(rates, (0, 0.2), [50, 50, 2, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose([state.xp[0], state.zp[0], state.vpx[0], state.vpz[0]], exact, atol=1e-6)


def test_free_fall_beard_and_condensation(make):
    free = one_droplet(make, nt=10, dt=0.1, **NO_DRAG)
    assert (free.xp[0], free.yp[0], free.zp[0]) == pytest.approx((50.5, 50, 50 - 9.81 / 2))
    beard = one_droplet(make, radius=1e-4, nt=10, dt=0.1, fall_speed="beard", rho0=1.225, nu_draglaw=1.818e-5 / 1.225)
    assert (beard.xp[0] - 50, beard.zp[0] - 50, beard.vpz[0]) == pytest.approx((0, -0.6917, -0.6917), rel=1e-3)
    grown = one_droplet(
        make,
        nt=10,
        dt=1.0,
        **NO_DRAG,
        lcondensation_par=True,
        lcondensation_simplified=True,
        GS_condensation=5e-11,
        tstart_condensation_par=2.5,
    )
    assert grown.ap[0] == pytest.approx(np.sqrt(9e-10 + 2 * 5e-11 * 7.5), rel=1e-12)


@pytest.mark.parametrize("boundary, x, vx", [("p", [20, 70], [70, -280]), ("hw", [80, 30], [-70, 280])])
def test_periodic_and_reflecting_walls_at_any_distance(make, boundary, x, vx):
    state = one_droplet(make, speed=[70.0, -280.0], nt=1, dt=1.0, bcpx=boundary, **NO_DRAG)
    assert (state.xp.tolist(), state.vpx.tolist()) == (x, vx)


def test_water_that_leaves_is_rainfall(make):
    series = read.ts(make("rain_box", **SMALL_BOX, nt=201, it1=50).run())
    np.testing.assert_allclose(series.water + series.rainfall, series.water[0], rtol=2e-12)
    assert series.rainfall[-1] > 0.5 * series.water[0] and series.nparsum[-1] < series.nparsum[0]


def test_half_cells_at_walls_collide_as_often_as_whole_ones(grow):
    walls = dict(
        nzgrid=3,
        lperi=[True, True, False],
        bcpz="hw",
        xyz1=[1.0] * 3,
        npar=41,
        xi0=1e6,
        xi_luck=None,
        initap="constant",
        ap1=None,
    )
    growth = grow(
        "column",
        **walls,
        nreal=1000,
        nt=1,
        dt=1e-3,
        collision_kernel="constant",
        kernel_cst=1e-6,
        lstop_at_reference_radius=False,
        lremove_particle_phys=False,
    )
    assert_mean(growth.collisions, 41 * 40 / 2 * 1e-3)  # Taking all three cells as whole would give three quarters.


def test_diagnostics_match_the_snapshot(make):
    run = make("rain_box", **SMALL_BOX, nt=11, it1=10, dsnap=0.05, dstalk=0.05, bcpz=None, lstalk_relvel=True)
    names = ["apm", "ap2m", "apmin", "npswarmmax", "admom1", "admom24", "vpzm", "vpz2m", "vpmax", "zpm"]
    names += ["npm", "npmax", "dvpm", "dvpmax", "ncoagpm", "ncoag"]
    (run.directory / "print.in").write_text("".join(f"{name}(e22.14)\n" for name in names))
    series, p = read.ts(run.set(lcollision_output=True).run()), read.pvar(run, 1)
    cell = np.ravel_multi_index((p.xxp / 0.02).astype(int), (5, 4, 7))
    variance = np.array([p.vvp[:, cell == c].var(axis=1).sum() for c in range(140)])
    log = read.collisions(run).t
    expected = [
        p.ap.mean(),
        (p.ap**2).mean(),
        p.ap.min(),
        p.npswarm.max(),
        p.npswarm @ p.ap / 140,
        np.log10(p.npswarm @ p.ap**24 / 140),
    ]
    expected += [
        p.vpz.mean(),
        (p.vpz**2).mean(),
        np.linalg.norm(p.vvp, axis=0).max(),
        p.zp.mean(),
        3000 / 140,
        np.bincount(cell).max(),
    ]
    expected += [
        variance.mean() ** 0.5,
        variance.max() ** 0.5,
        ((log > 0.045) & (log <= 0.05)).sum() / 3000,
        (log <= 0.05).sum(),
    ]
    np.testing.assert_allclose([series[name][1] for name in names], expected, rtol=1e-12)
    stalked = read.pstalk(run)
    np.testing.assert_allclose(
        [stalked.zp[:, 1], stalked.relvel[:, 1]], [p.zp[:20], np.linalg.norm(p.vvp, axis=0)[:20]]
    )
    assert read.size_distribution(run).water[1].sum() == pytest.approx(
        4e3 / 3 * np.pi * p.npswarm @ p.ap**3 / 140, rel=1e-6
    )

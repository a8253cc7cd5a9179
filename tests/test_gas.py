from functools import partial

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from helpers import assert_apart, assert_close, assert_mean, data_text, mizzle, write_table
from mizzle.compiled import _for_any_shape as general
from mizzle.compiled import kernel_for_shape
from mizzle.drivers.model import Model
from mizzle.errors import InputError, RunError
from mizzle.gas import equations, hydro
from mizzle.gas.forcing import Forcing
from mizzle.grid import padded_shape
from mizzle_post import read

LINE = dict(nygrid=1, nzgrid=1, dspec=None, dsnap=0.0)
CUBE = dict(nxgrid=16, nygrid=16, nzgrid=16, dspec=None, dsnap=0.0)


def test_taylor_green_matches_the_pencil_code(make):
    run = make("taylor_green", nt=81, dspec=4.0).run()
    series = read.ts(run)
    np.testing.assert_allclose(
        [series.urms[2], series.umax[2], series.epsK[2]], [1.40455349e-1, 2.72109431e-1, 3.40554942e-4], rtol=2e-6
    )
    spectra = read.power(run)
    assert spectra.E[0, 2] == pytest.approx(0.15**2 / 2) and spectra.E[1].sum() == pytest.approx(
        series.urms[2] ** 2 / 2, rel=1e-5
    )


def right_hand_side_error(n):
    """Against the same equations with Fourier derivatives, on a smooth compressible field."""
    z, y, x = np.meshgrid(*[2 * np.pi * np.arange(n) / n] * 3, indexing="ij")
    fields = 0.3 * np.array(
        [np.sin(x + 2 * y) * np.cos(z), np.cos(x - z) * np.sin(y), np.sin(y + z + 1) * np.cos(x), np.cos(x + y - z)]
    )
    k = np.fft.fftfreq(n, 1 / n)

    def d(f, axis):
        return np.fft.ifft(1j * k.reshape([-1] + [1] * axis) * np.fft.fft(f, axis=2 - axis), axis=2 - axis).real

    u, slope = fields[:3], np.array([d(fields[3], j) for j in range(3)])
    gradient = np.array([[d(u[i], j) for j in range(3)] for i in range(3)])
    divergence = np.trace(gradient)
    strain = (gradient + gradient.swapaxes(0, 1)) / 2 - np.eye(3)[..., None, None, None] * divergence / 3
    friction = [
        sum(d(gradient[i, j], j) + 2 * strain[i, j] * slope[j] for j in range(3)) + d(divergence, i) / 3
        for i in range(3)
    ]
    force = -(gradient * u).sum(axis=1) - 2.0 * np.exp(0.4 * (fields[3] - 0.1)) * slope + 0.7 * np.array(friction)
    exact = np.array([force[0] + 1, force[1], force[2] - 3, -(u * slope).sum(axis=0) - divergence])
    padding = [(0, 0), *((3, size - n - 3) for size in padded_shape(n, n, n))]
    padded, rates = np.pad(fields, padding, "wrap").ravel(), np.zeros(exact.size)
    gas = equations.Gas((n,) * 3, (n / (2 * np.pi),) * 3, 0.7, (1.0, 0.0, -3.0), 2.0, 1.4, 0.1, True)
    kernel_for_shape(equations.advance, gas.shape)(gas, padded, rates, padded.copy(), 0.0, 0.0, 0, n * n)
    return np.abs(rates - exact.ravel()).max()


@pytest.mark.parametrize("n", [24, 25, 26])  # Rows that do and do not fill whole vectors; padding on every axis.
def test_sixth_order_in_space(n):
    assert np.log2(right_hand_side_error(n) / right_hand_side_error(2 * n)) == pytest.approx(6, abs=0.2)


def test_kernels_for_one_shape_agree_with_the_general_one_also_from_the_cache(make, monkeypatch):
    """Other processes compile for each shape, and this one then holds both kernels at once."""
    for nx in (32, 33):
        shape = CUBE | dict(nxgrid=nx, nygrid=26, nzgrid=25, nt=3)
        mizzle("run", make("taylor_green", **shape).start(), check=True)
        own = read.var(make("taylor_green", **shape).run()).f
        with monkeypatch.context() as patch:
            patch.setattr(hydro, "kernel_for_shape", lambda function, shape: partial(general(function), shape))
            np.testing.assert_array_equal(read.var(make("taylor_green", **shape).run()).f, own)


def test_third_order_in_time(make):
    runs = [make("taylor_green", **LINE, inituu="sinwave-x", nt=n, dt=1.0 / n).run() for n in (20, 40, 80)]
    coarse, middle, fine = (read.var(run).f for run in runs)
    assert np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max()) == pytest.approx(3, abs=0.1)


def test_sound_wave(make):
    wave = dict(inituu="sinwave-x", ampluu=2e-6, initlnrho="sinwave-x", ampllnrho=1e-6, cs0=2.0, gamma=1.4, nu=0.0)
    state = read.var(make("taylor_green", **LINE, **wave, nt=100, dt=0.01).run(), trimall=True)
    np.testing.assert_allclose(
        [state.ux[0, 0] / 2e-6, state.lnrho[0, 0] / 1e-6], [np.sin(state.x - 2.0)] * 2, atol=2e-5
    )


@pytest.mark.parametrize("axis", "xyz")
def test_beltrami_flow_decays_and_sets_the_step(make, axis):
    shape = {f"n{name}grid": 32 if name == axis else 2 for name in "xyz"}
    run = make(
        "taylor_green", **shape, inituu=f"Beltrami-{axis}", **{f"k{axis}_uu": 2.0}, nu=0.05, dt=None, nt=41, dspec=None
    ).run()
    series, first = read.ts(run), read.var(run, 0, trimall=True)
    np.testing.assert_allclose(
        [series.urms, series.epsK], [0.3 * np.exp(-0.2 * series.t), 0.018 * np.exp(-0.4 * series.t)], rtol=2e-4
    )
    inverse = np.array([shape[f"n{name}grid"] for name in "xyz"]) / (2 * np.pi)
    signal = np.tensordot(inverse, np.abs(first.uu), 1).max() + np.linalg.norm(inverse)
    assert series.dt[0] == pytest.approx(1 / np.hypot(signal / 0.9, 0.05 * inverse @ inverse / 0.25), rel=1e-3)


def test_gravity_moves_the_gas_unless_switched_off(make):
    gravity = dict(
        grav__gravx=2.0, grav__gravx_profile="const", grav__gravz=-1.0, grav__gravz_profile="const", lgravx_gas=False
    )
    state = read.var(make("taylor_green", **LINE, **gravity, ampluu=0.0, nt=10).run())
    assert (np.abs(state.ux).max(), state.uz.mean()) == pytest.approx((0.0, -0.5))


@pytest.mark.parametrize("helicity", [0.0, 1.0, -0.5])
def test_a_kick_has_the_stated_power_and_helicity(make, helicity):
    run = make("forced_turbulence", **CUBE, relhel=helicity, nt=1, dt=0.1, cs0=2.0).run()
    forcing, u = Model(run.directory).setup.find(Forcing), read.var(run, trimall=True).uu
    assert len(forcing.vectors) == 98 and forcing.mean_wavenumber == pytest.approx(3.13416, rel=1e-5)
    assert 0.5 * (u**2).sum(axis=0).mean() == pytest.approx(0.03**2 * 3.13416 * 8 / 4 * 0.1, rel=1e-5)
    spectral, k = (
        np.fft.fftn(u, axes=(1, 2, 3)),
        np.array(np.meshgrid(*[np.fft.fftfreq(16, 1 / 16)] * 3, indexing="ij"))[::-1],
    )
    assert np.abs((k * spectral).sum(axis=0)).max() < 1e-10
    twist = (1j * np.cross(k, spectral, axis=0) * spectral.conj()).sum().real / (
        np.linalg.norm(k, axis=0) * np.abs(spectral) ** 2
    ).sum()
    assert twist == pytest.approx(2 * helicity / (1 + helicity**2), abs=1e-9)


def test_k_dat_is_used_and_checked(make):
    run = make("forced_turbulence", **CUBE | dict(dspec=1e-3), nt=1)
    (run.directory / "k.dat").write_text("2 5.\n5 0\n0 3\n0 4\n")
    assert read.power(run.run()).E[1].argmax() == 5
    with pytest.raises(InputError, match="k.dat:1: .*not periodic"):
        run.set(Lxyz=[1.0] * 3).start()


def test_an_unstable_run_stops_and_keeps_its_last_good_state(make):
    run = make("taylor_green", **CUBE, dt=0.6, isave=2, nt=500)
    with pytest.raises(RunError, match="at step .* unstable"):
        run.run()
    assert np.isfinite(read.var(run).f).all() and read.var(run).t > 0
    with pytest.raises(RunError, match="below dtmin"):
        make("taylor_green", **CUBE, dt=None, dtmin=1.0).run()


def carried_error(make, n, steps, radius=20e-6, **changes):
    """A droplet in the ABC flow, against an ODE solver."""
    flow = dict(
        nxgrid=n,
        nygrid=n,
        nzgrid=n,
        xyz1=[2 * np.pi] * 3,
        kinematic_flow="ABC",
        ABC_B=0.7,
        nu_draglaw=1e-6,
        particles__gravz=-1.0,
    )
    run = make(
        "column",
        **flow,
        **changes,
        nreal=1,
        nt=steps,
        dt=1 / steps,
        it1=1000,
        ldroplet_coagulation=False,
        lstop_at_reference_radius=False,
    )
    state = read.pvar(write_table(run, ap=radius, xp=[1.0, 2.0, 4.1], yp=[2.0, 4.0, 3.3], zp=[3.0, 3.5, 2.2]).run())
    tau = 2e3 * radius**2 / 9e-6

    def rates(t, s):
        (x, y, z), v = s.reshape(2, 3, -1)
        u = np.array([np.sin(z) + np.cos(y), 0.7 * np.sin(x) + np.cos(z), np.sin(y) + 0.7 * np.cos(x)])
        return np.append(v, (u - v) / tau + [[0], [0], [-1]])

    exact = solve_ivp(rates, (0, 1), np.append(read.pvar(run, 0).xxp, np.zeros(9)), "LSODA", rtol=1e-9, atol=1e-10).y[
        :9, -1
    ]
    return np.abs(state.xxp.ravel() - exact).max()


@pytest.mark.parametrize("mesh, order", [("ngp", 1), ("cic", 2), ("tsc", 2)])
def test_droplets_follow_the_gas_as_the_grid_refines(make, mesh, order):
    coarse, fine = (carried_error(make, n, 100, particle_mesh=mesh) for n in (16, 64))
    assert fine < coarse / 4 ** (order - 0.3) and fine < (0.03 if order == 1 else 0.003)


@pytest.mark.parametrize("radius", [1e-6, 20e-6])
def test_exponential_integrator_follows_the_gas_at_any_inertia(make, radius):
    assert carried_error(make, 64, 20, radius, particle_integrator="exponential") < 0.003


def test_droplets_feel_the_local_density_and_wait_for_their_release(make):
    air = dict(
        nxgrid=4,
        nygrid=4,
        nzgrid=4,
        initlnrho="const_rho",
        rho_const=2.0,
        force=0.0,
        nreal=1,
        npar=10,
        tstart_release=0.03,
        dsnap=0.03,
    )
    run = make("turbulent_lucky", **air, tmax=0.09).run()
    np.testing.assert_array_equal(read.pvar(run, 1).xxp, read.pvar(run, 0).xxp)
    assert read.pvar(run).vpz[1:] == pytest.approx(-9.81 * 2e3 * 1e-10 / 18e-5)


def test_sets_that_share_a_flow_are_independent_realizations(make, grow):
    box = dict(
        nxgrid=4,
        nygrid=4,
        nzgrid=4,
        npar=256,
        np_swarm0=7.5e10,
        reference_radius=16e-6,
        tstart_release=0.0,
        xyz1=[0.01] * 3,
        force=0.0,
        cs0=0.05,
    )
    many, few = (make("turbulent_lucky", **box, nreal=n).run() for n in (300, 2))
    growth = many.growth()
    np.testing.assert_array_equal(growth.T[:2], few.growth().T)
    assert_close(
        growth.mean_T, growth.exact.mean, growth.mean_T_err, 0.05 * growth.exact.mean / 4
    )  # Columns of 64 +- 8.
    assert_mean((growth.T[1:] - growth.mean_T) * (growth.T[:-1] - growth.mean_T), 0.0)
    assert not np.isin(read.pvar(many, 0).xp, read.pvar(many, 0, realization=1).xp).any()


def test_tracers_collide_at_saffman_and_turners_rate_times_the_cell_size(make):
    """Two droplets in a cell are 0.66 dx apart, not 2r, and their speeds differ accordingly: doc/physics.md."""
    ratios = {}
    for n in (12, 24):
        tracers = dict(
            initap="constant",
            ap0=1e-6,
            ap1=None,
            initnpswarm="constant",
            np_swarm0_luck=None,
            np_swarm0=3e12 * n / 12,
            npar=30000,
        )
        tracers |= dict(
            particles__gravz=None, particles__gravz_profile=None, efficiency_table=None, lstop_at_reference_radius=False
        )
        run = make(
            "turbulent_lucky",
            nxgrid=n,
            nygrid=n,
            nzgrid=n,
            **tracers,
            nreal=1,
            tstart_release=1.2,
            tmax=1.5,
            dt=4e-3,
            it1=5,
        )
        (run.directory / "print.in").write_text("t(f9.4)\nepsK(e14.6)\nncoag\n")
        run.run()
        series, dx = read.ts(run), 0.04 / n
        shear = np.sqrt(series.epsK[series.t > 1.2] / 1e-5).mean()
        pairs = 30000 * 29999 / 2 / n**3
        saffman_turner = np.sqrt(8 * np.pi / 15) * 2e-6**3 * shear * 3e12 * n / 12 * pairs * 0.3
        ratios[n] = series.ncoag[-1] / saffman_turner
        assert series.ncoag[-1] > 300 and ratios[n] == pytest.approx(0.85 * dx / 2e-6, rel=0.25)
    assert_apart(ratios[12] / ratios[24], 1.0, 0.1)


def test_a_users_module_diffuses_at_the_exact_rate(make):
    run = make("scalar", ampl_kinflow=0.0, diffusivity=0.1, tmax=1.0, it1=5).run()
    series = read.ts(run)
    np.testing.assert_allclose(
        [series.ccm, series.ccrms], [np.ones(series.t.size), np.exp(-0.1 * series.t) / 2**0.5], rtol=2e-5
    )
    assert read.param(run).diffusivity == 0.1 and len((run.directory / "scalar.py").read_text().splitlines()) < 50
    with pytest.raises(InputError, match="run.in:.*diffusivity=-1 is out of range"):
        run.set(diffusivity=-1.0).start()


def test_a_users_module_can_push_the_gas_and_is_told_of_its_faults(make):
    run = make("taylor_green", **LINE, ampluu=0.0, nt=10)
    source = "from mizzle.extend import GridModule\nclass Push(GridModule):\n"
    source += "    def rhs(self, t):\n        return {'uy': 3 * t**2}\n"
    (run.directory / "push.py").write_text(source)
    assert read.var(run.set(special="push.py").run()).uy == pytest.approx(0.5**3)
    (run.directory / "push.py").write_text(source.replace("3 * t**2", "1 / 0"))
    with pytest.raises(RunError, match="push.py:4: ZeroDivisionError"):
        run.run()
    (run.directory / "push.py").write_text(source.replace("return", "retrun"))
    with pytest.raises(InputError, match="push.py:4: SyntaxError"):
        run.start()


def test_snapshots_have_the_layout_that_pencils_readers_need(make):
    run = make("turbulent_lucky", nxgrid=4, nygrid=5, nzgrid=6, npar=7, npar_stalk=3, nreal=1, nt=2, dstalk=1e-3).run()
    with h5py.File(run.directory / "data/grid.h5") as file:
        assert [file[f"settings/{name}"][()] for name in ("mx", "nz", "l1", "l2", "mvar", "precision")] == [
            10,
            6,
            3,
            6,
            4,
            b"D",
        ]
        assert file["grid/x"][3] == pytest.approx(0.005) and file["grid/dz_tilde"].shape == (12,)
    with h5py.File(run.directory / "data/allprocs/VAR0.h5") as file:
        assert (
            file["data/lnrho"].shape == (12, 11, 10)
            and file.attrs["format_version"] == 3
            and file.attrs["seed"] == 1812
        )
    with h5py.File(run.directory / "data/allprocs/PSTALK0000002.h5") as file:
        assert file["proc/distribution"][()].sum() == file["stalker/ID"].size == 3
    assert data_text(run, "pdim.dat").split() == ["7", "8", "3", "0"] and data_text(run).startswith("#--it")
    assert data_text(run, "index.pro") == "iux=1\niuy=2\niuz=3\nilnrho=4\n" and " io_strategy = 'HDF5'," in data_text(
        run, "param.nml"
    )
    assert (read.dim(run).mzgrid, read.grid(run, trim=True).y.size, read.param(run).particles.gravz) == (12, 5, -9.81)

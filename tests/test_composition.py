"""What follows from putting airs, processes and collision methods together, each against something independent."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plain_parcel
from combinations import AIRS, GRID, SIDE
from helpers import assert_apart, assert_close, assert_same_particles, data_text, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.module import Superdroplets
from mizzle.particles.setup.initial import initial_state
from mizzle.physics import fall
from mizzle_post import Run, read
from sweep.plain import chance_by
from test_conformance import ADDITIVE, RATE
from test_parcel import NO_AEROSOL, SMALL_SHAFT, modes, shown
from test_vapour import still_cell

AEROSOL = modes((1e8, 6e-8, 1.7, 0.6), (2.5e7, 3e-7, 1.5, 1.2)) | dict(initap="aerosol", npar=64)  # Real droplets.


def box(path, air, **changes):
    path.mkdir()
    (path / "start.in").write_text("&init_pars npar=1, xyz0=0.,0.,0. /\n")
    (path / "run.in").write_text("&run_pars dsnap=0. /\n")
    return Run(path).set(**dict(xyz1=[SIDE] * 3) | AIRS[air] | AEROSOL | changes)


@pytest.mark.parametrize(
    "air, changes",
    [
        ("Still air", {}),
        ("Prescribed flow", {}),
        ("Still air", GRID | dict(ldroplet_coagulation=True, collision_engine="contact", efficiency_prefactor=1e-9)),
    ],
)
def test_koehler_growth_at_a_held_supersaturation(tmp_path, air, changes):
    held = dict(ambient_supersaturation=0.002, ambient_temperature=288.0, ambient_pressure=9e4, tmax=4.0)
    run = box(tmp_path / "run", f"{air}, held humidity", **held | changes).run()
    first, last = read.pvar(run, 0), read.pvar(run)
    first.npswarm[:] = 1e-9  # Too few to alter the plain parcel's air.
    radii = plain_parcel.rise(first, 288.0, 9e4, 0.002, lambda t: 0.0, np.array([0.0, last.t]))[2][-1]
    np.testing.assert_allclose(last.ap, radii, rtol=0.02)
    assert (last.ap > 1.5 * first.ap).sum() > 20 and (last.ap < 1.01 * first.ap).any()  # Some activate, and some not.


@pytest.mark.parametrize("air", ["Still air", "Solved gas"])
def test_koehler_growth_in_vapour_on_the_grid(tmp_path, air):
    """One well-mixed cell, against the plain parcel at rest. The two formulas for saturation differ by a factor."""
    cell = dict(nxgrid=1, nygrid=1, nzgrid=1, initxxp=None, tmax=8.0, it1=1, rhoa=None)
    saturated = 2.53e11 * np.exp(-5420 / 292) / (461.5 * 1.06 * 292)
    run = box(tmp_path / "run", f"{air}, vapour on the grid", **cell, acc_const=1.01 * saturated)
    series = shown(run, "ssatm", "accm", "waterMixingRatiom", "condensationRatem")
    pressure = 1.06 * 292 * (287.05 + 461.5 * 1.01 * saturated)
    S, _, radii = plain_parcel.rise(read.pvar(run, 0), 292.0, pressure, 0.01, lambda t: 0.0, series.t)
    np.testing.assert_allclose(series.ssatm, S, atol=2e-4)
    np.testing.assert_allclose(read.pvar(run).ap, radii[-1], rtol=0.03)
    assert series.ssatm[-1] < 0.006
    np.testing.assert_allclose(
        series.accm + series.waterMixingRatiom, series.accm[0] + series.waterMixingRatiom[0], 1e-13
    )
    late = series.t[1:-1] > 1.0
    rates = np.gradient(series.waterMixingRatiom, series.t)[1:-1]
    np.testing.assert_allclose(series.condensationRatem[1:-1][late], rates[late], rtol=0.02)


def test_aerosol_in_a_gas_is_the_same_on_any_ranks_and_across_a_restart(tmp_path):
    layered = dict(nzgrid=6, initacc="tanhz", amplacc=2e-4, widthacc=4e-3, ascalar_diff=1e-5, dt=4e-3, it1=10, npar=500)
    one, two = (
        box(tmp_path / name, "Solved gas, vapour on the grid", **layered, nt=nt) for name, nt in (("a", 40), ("b", 20))
    )
    two.run(threads=1).run(ranks=2)
    assert_same_particles(one.run(threads=2), two)
    assert data_text(one) == data_text(two)


def test_each_realization_has_vapour_of_its_own(tmp_path):
    """One superdroplet of random size grows until it has used up its vapour, and reaches 6.2 um on the way."""
    run = still_cell(tmp_path, 0.0161).set(initap="random", ap0=None, aplow=4.2e-6, aphigh=6e-6, it1=10**6, tmax=100.0)
    run.set(ldroplet_coagulation=False, reference_radius=6.2e-6, lstop_at_reference_radius=True, nreal=3).run(threads=1)
    growth = run.set(nreal=6).run(threads=2).growth()
    program = Model(tmp_path).setup.find(Superdroplets).model.population.program
    for realization, found in enumerate(growth.T):
        start = initial_state(program, realization, np.array([1]))[6, 0]

        def delay(area, time, start=start):
            condensed = 4e3 / 3 * np.pi * 3e8 / 1.06 * (area**1.5 - start**3)
            T = 292 + 2.5e6 / 1005 * condensed
            return 1 / (2e-10 * ((0.0161 - condensed) * 461.5 * 1.06 * T / (2.53e11 * np.exp(-5420 / T)) - 1))

        assert found == pytest.approx(solve_ivp(delay, [start**2, 6.2e-6**2], [0.0], rtol=1e-8).y[0, -1], rel=0.005)
    assert np.ptp(growth.T) > 0.5 * growth.mean_T


def test_a_shaft_is_the_same_on_any_ranks(make):
    rainy = SMALL_SHAFT | dict(npar=600, efficiency_prefactor=30.0, tmax=None, it1=150, dt=None, lcheck_t10=True)
    one, split = make("rain_shaft", **rainy, nt=1200), make("rain_shaft", **rainy, nt=600)
    names = ("lwp", "precipitation", "activated", "cdnc", "ssatpeak", "npmax", "nrain")
    assert shown(one, *names).precipitation[-1] > 0.01
    shown(split, *names)
    split.run(ranks=2)
    assert_same_particles(one, split)
    assert data_text(one, "air.dat") == data_text(split, "air.dat")
    assert data_text(one) == data_text(split) and one.growth().t10[0] == split.growth().t10[0]


def test_a_drop_falls_faster_in_thinner_air(make):
    """Against Beard's speed in the air that the run reports. It hardly evaporates, by a tiny accommodation."""
    calm = SMALL_SHAFT | dict(nzgrid=60, xyz0=[0.0] * 3, xyz1=[1.0, 1.0, 3001.0], mass_flux=0.0, tmax=600.0, it1=1)
    run = write_table(make("rain_shaft", **NO_AEROSOL | calm, accommodation=1e-9), ap=1e-3, xi=1.0, zp=3000.0)
    series, air = shown(run, "nrain"), read.air(run)
    T, p, q = air.temperature[0], air.pressure[0], air.vapour[0]
    density, viscosity = p * (1 + q) / (T * (287.05 + 461.5 * q)), 1.458e-6 * T**1.5 / (T + 110.4)
    speeds = [
        fall.beard_speed(fall.Medium(fall.BEARD, 1e3, rho, eta / rho), 1e-3, rho)
        for rho, eta in zip(density, viscosity, strict=True)
    ]
    landed = series.t[series.nrain.argmax()]
    assert landed == pytest.approx(np.sum(50.0 / np.array(speeds)), abs=1.5) and landed < 0.96 * 3000 / speeds[0]
    fixed = shown(run.set(rho0=density[0], lnu_draglaw=True, nu_draglaw=viscosity[0] / density[0]).start(), "nrain")
    assert fixed.t[fixed.nrain.argmax()] == pytest.approx(3000 / speeds[0], abs=1.5)


def test_haze_slips_by_the_mean_free_path_of_its_parcel(make):
    run = make("parcel", npar=16, updraft=20.0, tmax=200.0, supersaturation0=-0.95, it1=10**6, dt_output=200.0).run()
    drops, air = read.pvar(run), read.air(run)
    T, p = air.temperature[-1], air.pressure[-1]
    viscosity = 1.458e-6 * T**1.5 / (T + 110.4)
    free_path = 6.62e-8 * viscosity / 1.818e-5 * 101325 / p * np.sqrt(T / 293.15)
    stokes = 2 * 1e3 * 9.81 * drops.ap**2 / (9 * viscosity)
    small = drops.ap < 9e-6
    np.testing.assert_allclose(-drops.vpz[small], (stokes * (1 + 1.255 * free_path / drops.ap))[small], rtol=2e-3)
    assert free_path > 9e-8


def test_no_rain_is_left_under_the_ground(make):
    """A droplet just under the ground, in the cell that straddles it, takes a raindrop."""
    calm = dict(nzgrid=2, xyz0=[0.0, 0.0, -50.0], xyz1=[1.0, 1.0, 150.0], mass_flux=0.0, tmax=30.0, accommodation=1e-9)
    run = make(
        "rain_shaft",
        **NO_AEROSOL | SMALL_SHAFT | calm,
        collision_efficiency="unity",
        efficiency_prefactor=1e4,
        pair_sampling=None,
    )
    series = shown(write_table(run, ap=[1e-5, 3e-4], xi=[1e3, 2e4], zp=[-1.0, 49.0]).set(it1=30), "water", "rainfall")
    assert series.rainfall[-1] == pytest.approx(series.water[0], rel=1e-3)


@pytest.mark.parametrize("sampling", ["all", "linear"])
def test_a_tail_by_time_steps(make, sampling):
    """The additive kernel's T has the distribution (1 - exp(-RATE t))**11."""
    tail = dict(collision_engine="steps", pair_sampling=sampling, tail_probability=1e-7, nreal=6000)
    growth = make("column", **ADDITIVE | tail).run().growth()
    for level in (0.5, 1e-3, 1e-7):
        exact = -np.log1p(-(level ** (1 / 11))) / RATE
        error = growth.quantile_err(level)
        assert_close(growth.quantile(level), exact, error, 0.005 * exact)
        assert error < 0.03 * exact
    assert_apart(growth.quantile(1e-7), -np.log1p(-(1e-7 ** (1 / 10))) / RATE, growth.quantile_err(1e-7))


def test_a_tail_by_time_steps_when_collisions_reorder_the_droplets(make):
    """By a constant kernel any pair may merge, and the time until all ten are one is a sum of exponential waits."""
    constant = dict(npar=10, collision_kernel="constant", kernel_lin=None, kernel_cst=1e-11, tmax=1e4)
    tail = dict(collision_engine="steps", tail_probability=1e-3, nreal=12_000, reference_radius=10e-6 * 9.5 ** (1 / 3))
    growth = make("column", **ADDITIVE | constant | tail).run().growth()
    rates = 0.01 * np.array([k * (k - 1) / 2 for k in range(2, 11)])
    assert growth.n_unfinished == 0
    for time in (35.0, 50.0, 75.0, 150.0):
        assert_close(growth.cdf(time), chance_by(rates, time), growth.cdf_err(time))
        assert_apart(growth.cdf(time), 0.8 * chance_by(rates, time), growth.cdf_err(time))


def test_a_grid_of_vapour_says_when_its_step_or_its_sample_will_spoil_it(tmp_path):
    run = box(tmp_path / "run", "Still air, vapour on the grid", tmax=1.0, ascalar_diff=2e-5)
    assert "unstable" not in run.set(dt=0.027).check()
    assert "keep dt under 0.0277" in run.set(dt=0.028).check()
    assert "off by" not in run.check()  # These are real droplets.
    assert "off by 100 %" in run.set(xyz1=[1.0] * 3).check()
    assert "off by" not in run.set(npar=1024).check()


@pytest.mark.parametrize(
    "air, changes, cause",
    [
        ("Still air", {}, "aerosol needs a parcel or a shaft.*ambient_supersaturation"),
        ("Still air, held humidity", dict(ambient_supersaturation=0.2), "not per cent"),
        ("Still air, held humidity", dict(growth_law="diffusion", G_condensation=1e-10), "and so 'koehler'"),
        ("Still air, vapour on the grid", dict(ambient_supersaturation=0.0), "cannot be held"),
        ("Still air, vapour on the grid", dict(G_condensation=1e-10), "no effect without growth_law='diffusion'"),
        ("Parcel", dict(koehler_tolerance=1e-4), "no effect without Koehler growth in a box"),
    ],
)
def test_slips_are_named(tmp_path, air, changes, cause):
    with pytest.raises(InputError, match=cause):
        box(tmp_path / "run", air, tmax=1.0, **changes).start()

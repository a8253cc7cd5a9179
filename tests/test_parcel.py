"""The parcel and the rain shaft: against published values, a stiff solver, and the conservation of water."""

import re

import numpy as np
import pytest
from scipy import stats

import plain_parcel
from helpers import assert_apart, assert_close, assert_same_particles, data_text, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.ensemble.cautions import StepWarning
from mizzle.errors import InputError, RunError
from mizzle.physics import fall
from mizzle_post import read

NAMES = ("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa")
NO_AEROSOL = dict.fromkeys(NAMES)
ONE_SHAFT = dict(nreal=None, dt_output=None, it1=30)
SMALL_SHAFT = ONE_SHAFT | dict(nzgrid=37, npar=1200, it1=10**6, loutput_psize_dist=None)


def modes(*values):
    return dict(zip(NAMES, (list(own) for own in zip(*values, strict=True)), strict=True))


def shown(run, *names):
    (run.directory / "print.in").write_text("".join(f"{name}(e24.16)\n" for name in ("t", *names)))
    return read.ts(run.run())


def with_updrafts(run, times, speeds):
    np.savetxt(run.directory / "w.csv", np.column_stack((times, speeds)), header="t w")
    return run.set(updraft_table="w.csv")


@pytest.mark.parametrize(
    "updraft, peak, time, share, liquid",
    [(1.0, 0.2961, 47.7, 0.660, 0.3085), (0.2, 0.1254, 219.5, 0.287, 0.3100), (5.0, 0.7329, 12.0, 0.911, 0.3023)],
)
def test_an_independent_parcel_model(make, updraft, peak, time, share, liquid):
    run = make("parcel", **modes((1e9, 0.05e-6, 2.0, 0.54)), updraft=updraft, tmax=200 / updraft, it1=1)
    series, drops = shown(run, "ssatm", "ssatpeak", "waterMixingRatiom", "accm"), read.pvar(run)
    assert 100 * series.ssatpeak[-1] == pytest.approx(peak, rel=3e-3)
    assert series.t[series.ssatm.argmax()] == pytest.approx(time, abs=1.1 / updraft)
    assert drops.npswarm @ (drops.ap > 2e-6) / drops.npswarm.sum() == pytest.approx(share, abs=0.012)
    assert 1e3 * series.waterMixingRatiom[-1] == pytest.approx(liquid, rel=1e-3)
    np.testing.assert_allclose(
        series.accm + series.waterMixingRatiom, series.accm[0] + series.waterMixingRatiom[0], 1e-13
    )


def test_rogers_parcel_of_pure_water(make):
    air = dict(temperature0=280.15, pressure0=8e4, supersaturation0=None, updraft=10.0, tmax=20.0, it1=1, npar=1)
    run = make("parcel", **NO_AEROSOL | air, initap="constant", ap0=8e-6, initnpswarm="cloud", concentration=2e8)
    series = shown(run, "ssatm")
    assert series.ssatm.max() == pytest.approx(0.0097, rel=0.1) and 6 < series.t[series.ssatm.argmax()] < 8


@pytest.mark.parametrize("second, share", [(1e-9, 0.79), (400, 0.59), (900, 0.48), (1900, 0.35), (4900, 0.18)])
def test_abdul_razzak_and_ghan(make, second, share):
    """Their figure, read off by eye, from a model with other constants."""
    air = dict(temperature0=294.0, pressure0=1e5, supersaturation0=-0.005, updraft=0.5, tmax=300.0, it1=10)
    run = make("parcel", **air | modes((1e8, 0.05e-6, 2.0, 0.72), (1e6 * second, 0.05e-6, 2.0, 0.72)), npar=1000)
    assert shown(run, "activated").activated[-1] == pytest.approx(share, abs=0.07)


@pytest.mark.parametrize(
    "aerosol, speeds, span",
    [
        ([(5e9, 2e-9, 1.3, 0.3), (1e8, 5e-8, 1.6, 0.6)], [0.014] * 3, 4000.0),
        ([(5e7, 3e-8, 1.5, 1.2)], [10.0] * 3, 100.0),
        ([(3e8, 5e-8, 1.8, 0.6)], [3.0, 0.0, -4.0], 300.0),  # It dries out again.
    ],
)
def test_against_a_stiff_solver(make, aerosol, speeds, span):
    knots = np.linspace(0, span, 3)
    run = with_updrafts(
        make("parcel", **modes(*aerosol), npar=24, updraft=None, tmax=span, it1=4, accommodation=0.3), knots, speeds
    )
    air, first, last = read.air(run.run()), read.pvar(run, 0), read.pvar(run)
    haze = first.adry < 2e-7
    assert plain_parcel.koehler(first.ap, first.adry, first.kappa, 283.15)[haze] == pytest.approx(-0.02, rel=1e-6)
    S, T, radii = plain_parcel.rise(first, 283.15, 85000.0, -0.02, lambda t: np.interp(t, knots, speeds), air.t, 0.3)
    np.testing.assert_allclose(air.supersaturation, S, atol=3e-3 * S.max(), rtol=3e-3)
    np.testing.assert_allclose(air.temperature, T, atol=2e-3)
    np.testing.assert_allclose(last.ap, radii[-1], rtol=0.02)


def test_a_raindrop_evaporates_ventilated_and_pure_water_leaves_a_trace(make):
    run = make("parcel", **NO_AEROSOL, supersaturation0=-0.3, updraft=0.0, tmax=300.0, xyz1=[1.0] * 3, xyz0=[0.0] * 3)
    last = read.pvar(
        write_table(run, ap=[1e-3, 1e-5], xi=[100.0, 1.0], vdry=[1e-18, 0.0], kappa_vdry=[1e-18, 0.0]).run()
    )
    first = read.pvar(run, 0)
    for name in ("ap", "adry", "kappa", "npswarm"):
        vars(first)[name] = first[name][:1]
    speed = np.vectorize(lambda r, rho, nu: fall.beard_speed(fall.Medium(fall.BEARD, 1e3, rho, nu), r, rho))
    exact = plain_parcel.rise(first, 283.15, 85000.0, -0.3, lambda t: 0.0, np.array([0, 300.0]), speed=speed)[2][-1, 0]
    assert 1e-3 - last.ap[0] == pytest.approx(1e-3 - exact, rel=5e-3) and exact < 0.95e-3 and last.ap[1] < 1.001e-9


def test_a_measured_aerosol_is_like_its_mode(make):
    edges, run = np.geomspace(5, 1000, 80), make("parcel", **NO_AEROSOL | dict(aerosol_kappa=0.54))
    numbers = 1e3 * np.diff(stats.norm.cdf(np.log(edges / 50) / np.log(2)))
    np.savetxt(
        run.directory / "dry.csv",
        np.column_stack((edges[:-1], edges[1:], numbers)),
        header="r_low_nm r_high_nm n_per_cm3",
    )
    assert shown(run.set(aerosol_table="dry.csv"), "ssatpeak").ssatpeak[-1] == pytest.approx(0.002961, rel=0.01)


def test_collisions_thin_out_as_the_parcel_expands(make):
    """With a constant kernel two droplets meet at the rate K / V(t), and V follows the dry adiabat."""
    dry = dict(supersaturation0=-0.99, updraft=10.0, xyz0=[0.0] * 3, xyz1=[1.0] * 3, tmax=300.0, nreal=6000, it1=10**6)
    run = make("parcel", **NO_AEROSOL | dry, ldroplet_coagulation=True, collision_kernel="constant", kernel_cst=4e-3)
    growth = (
        write_table(run, ap=[1e-6] * 2, xi=1.0, vdry=4e-18, kappa_vdry=1e-18)
        .set(reference_radius=1.2e-6)
        .run()
        .growth()
    )
    cooling = 9.81 * 10 * 300 / 1005 / 283.15
    hazard = 4e-3 * 300 * (1 - (1 - cooling) ** 3.5) / (3.5 * cooling)
    error = np.sqrt(0.23 / 6000)
    assert_close(growth.n_unfinished / 6000, np.exp(-hazard), error)
    assert_apart(growth.n_unfinished / 6000, np.exp(-1.2), error)
    np.testing.assert_allclose(growth.height, 10 * growth.T)


def test_rain_with_default_steps_on_any_ranks(make):
    quick = dict(npar=64, updraft=3.0, aerosol_concentration=3e7, reference_radius=35e-6, lstop_at_t10=None, nreal=160)
    one, two = (make("superdroplet_parcel", **quick) for _ in range(2))
    growth, fine = (
        one.run(threads=1).growth(),
        make("superdroplet_parcel", **quick, dt=0.2, pair_sampling=None).run().growth(),
    )
    assert_close(growth.mean_T, fine.mean_T, growth.mean_T_err, fine.mean_T_err)
    assert growth.mean_T_err < 0.02 * growth.mean_T and not growth.warnings
    np.testing.assert_array_equal(growth.height, two.set(nreal=9).run().set(nreal=160).run(ranks=2).growth().height)
    first, last = read.pvar(one, 0), read.pvar(one)
    for name in ("vdry", "kappa_vdry"):
        assert last.npswarm @ last[name] == pytest.approx(first.npswarm @ first[name], rel=1e-12, abs=0)
    with pytest.warns(StepWarning, match="condensation grew"):
        make("superdroplet_parcel", **quick | dict(nreal=1), dt=60.0).run()


def test_the_shaft_conserves_water_and_restarts(make):
    rainy = SMALL_SHAFT | dict(collision_efficiency=None, tmax=None, it1=300, dt=2.0)
    whole, broken = (make("rain_shaft", **rainy, nt=nt) for nt in (1204, 301))
    series = shown(whole, "accm", "waterMixingRatiom", "precipitation", "water")
    for _ in range(4):
        shown(broken, "accm", "waterMixingRatiom", "precipitation", "water")
    assert_same_particles(whole, broken)
    assert data_text(whole, "air.dat") == data_text(broken, "air.dat") and series.precipitation[-1] > 0.1
    total = (series.accm + series.waterMixingRatiom) * series.water / series.waterMixingRatiom + series.precipitation
    np.testing.assert_allclose(total, total[0], rtol=1e-12)


def test_the_shaft_holds_the_water_that_saturation_leaves(make):
    """Without collisions, against lifting each layer of the sounding and condensing all that is above saturation."""
    run = make("rain_shaft", **SMALL_SHAFT | dict(nzgrid=74, it1=20), ldroplet_coagulation=False, tmax=700.0, dt=None)
    z = np.arange(0.0, 4000.0)
    theta, q = (
        np.interp(z, [0, 740, 3260], [297.9, 297.9, 312.66]),
        np.interp(z, [0, 740, 3260], [0.015, 0.0138, 0.0024]),
    )
    p, T, rho = np.full(z.size, 1e5), np.zeros(z.size), np.zeros(z.size)
    for n in range(z.size):
        T[n] = theta[n] * (p[n] / 1e5) ** (287.05 / 1005)
        rho[n] = p[n] / (T[n] * (287.05 + 461.5 * q[n]))
        p[n + 1 :] = p[n] - 9.81 * rho[n] * (1 + q[n])
    lifted = np.interp(np.cumsum(rho) - 2 * 2 * 600 / np.pi, np.cumsum(rho), q)
    excess = lifted - 0.622 * plain_parcel.saturated(T) / (p - plain_parcel.saturated(T))
    assert shown(run, "lwp").lwp[-1] == pytest.approx(rho @ excess.clip(0), rel=0.01)
    drops = read.pvar(run, 0)
    assert drops.npswarm[np.abs(drops.zp) < 300].sum() / 12 == pytest.approx(5e7, rel=0.03)


def test_a_drop_falls_through_lifted_air(make):
    """In air that is just saturated it keeps its size, and moves at w less its fall speed."""
    thin_cells = dict(nzgrid=120)  # A drop has the fall speed of its cell's air.
    lifted = dict(dt=None, tmax=60.0, mass_flux=None, updraft_duration=None)
    run = make("rain_shaft", **NO_AEROSOL | SMALL_SHAFT | thin_cells | lifted)
    run = with_updrafts(write_table(run, ap=1e-3, xi=1.0, zp=700.0), [0, 60], [3.0, 3.0])
    drop, air = read.pvar(run.run()), read.air(run)
    density = np.interp(
        0.5 * (700 + drop.zp[0]), air.z[0], air.pressure[0] / (air.temperature[0] * (287.05 + 461.5 * air.vapour[0]))
    )
    midway = read.pvar(run.set(tmax=30.0).start().run()).vpz[0]  # It slows down in the denser air below.
    assert drop.zp[0] - 700 == pytest.approx(60 * (3 / density + midway), rel=3e-3)
    assert -6.9 < midway < drop.vpz[0] < -6.4


@pytest.mark.parametrize(
    "sample, changes, cause",
    [
        ("parcel", dict(pressure0=850.0), "850 hPa is 85000"),
        ("parcel", dict(temperature0=10.0), "in kelvin"),
        ("parcel", dict(supersaturation0=-2.0), "not per cent"),
        ("parcel", dict(supersaturation0=0.5), "not per cent"),
        ("parcel", dict(aerosol_radius=[0.04, 0.3]), "0.05 micrometres is"),
        ("parcel", dict(aerosol_concentration=[300.0, 10.0]), "per cm\\^3 is 1e8"),
        ("parcel", dict(aerosol_sigma=[0.5, 0.6]), "not its logarithm"),
        ("parcel", dict(aerosol_kappa=0.6), "each mode needs"),
        ("parcel", dict(updraft=None), "updraft: this must be given"),
        ("parcel", dict(tmax=None), "tmax: .*must be given"),
        ("parcel", dict(nzgrid=4), "one well-mixed cell"),
        ("parcel", dict(NO_AEROSOL, initap="constant", ap0=1e-5), "needs the droplets' number"),
        ("superdroplet_parcel", dict(collision_engine="spectrum", pair_sampling=None), "is not one droplet"),
        ("superdroplet_parcel", dict(tail_probability=1e-3), "needs exact collisions among real droplets"),
        ("rain_shaft", dict(xyz0=[0.0] * 3), "begin by z=-670"),
        ("cloud", dict(modes((1e8, 5e-8, 2.0, 0.5)), initap="aerosol", a0_initdist=None), "needs a parcel or a shaft"),
    ],
)
def test_slips_are_named(make, sample, changes, cause):
    with pytest.raises(InputError, match=cause):
        make(sample, **changes).start()


@pytest.mark.parametrize("updraft, limit", [(30.0, 233), (-30.0, 330)])
def test_air_that_leaves_the_formulas_range_ends_the_run_where_it_was_announced(make, updraft, limit):
    run = make("parcel", updraft=updraft, tmax=1e4, npar=8, it1=100)
    (notice,) = Model(run.directory).notices
    height = float(re.search(rf"passes {limit} K, near a height of ([-\d,]+) m", notice)[1].replace(",", ""))
    with pytest.raises(RunError, match="range of 233 to 330 K"):
        run.run()
    assert read.ts(run).height[-1] == pytest.approx(height, rel=0.03)


def test_freezing_is_noted_where_it_happens(make):
    run = make("parcel", updraft=10.0, tmax=300.0, npar=16, it1=10)
    height = float(re.search(r"about ([\d,]+) m on", Model(run.directory).result_notes[0])[1].replace(",", ""))
    series = read.ts(run.run())
    assert np.interp(height, series.height, series.ttcm) == pytest.approx(273.15, abs=0.2)
    assert not Model(run.set(tmax=100.0).directory).result_notes


@pytest.mark.parametrize(
    "rows, cause",
    [
        ([(400, 299, 13), (3400, 312, 3)], "csv:2: the sounding begins at z=400 m"),
        ([(0, 297.9, 15), (740, 297.9, 13.8)], "csv:3: the sounding ends at z=740 m"),
        ([(0, 297.9, 15), (4000, 300, 13.8)], "% supersaturated"),
        ([(0, 250, 0.1), (4000, 260, 0.01)], "outside the formulas' range"),
    ],
)
def test_a_sounding_must_hold_the_shafts_air(make, rows, cause):
    run = make("rain_shaft")
    np.savetxt(run.directory / "air.csv", rows, header="z theta qv_g_kg")
    with pytest.raises(InputError, match=cause) as error:
        run.set(sounding_table="air.csv").start()
    assert "\n" not in str(error.value)


def test_air_and_water_that_cannot_be_are_named_in_every_kind_of_run(make):
    with pytest.raises(InputError, match="4.19e\\+03 g/m\\^3 of water"):
        make("parcel", **NO_AEROSOL, initap="constant", ap0=1e-4, initnpswarm="cloud", concentration=1e9).start()
    assert "g/m^3 of water" in Model(make("cloud", concentration=1e10).directory).notices[0]
    assert "% supersaturated" in Model(make("vapour", acc_const=0.05).directory).result_warnings[0]
    assert not Model(make("vapour").directory).result_warnings
    with pytest.raises(InputError, match="nzgrid=.*GB of memory"):
        make("rain_shaft", nzgrid=10**9, npar=2 * 10**9).start()


def test_diagnostics_are_of_the_air_as_it_is_and_above_the_ground(make):
    parcel = make("parcel", npar=32, updraft=10.0, tmax=200.0, log_ap_min_dist=-9.0, log_ap_max_dist=-3.0, it1=500)
    liquid, air = shown(parcel, "waterMixingRatiom").waterMixingRatiom, read.air(parcel)
    density = air.pressure / (air.temperature * (287.05 + 461.5 * air.vapour))
    assert density[-1] < 0.85 * density[0]
    np.testing.assert_allclose(read.size_distribution(parcel).water.sum(axis=1), liquid * density, rtol=1e-6)

    fog = make("rain_shaft", nzgrid=50, npar=800, xyz0=[0.0, 0.0, -600.0], xyz1=[1.0, 1.0, 400.0], tmax=120.0)
    fog.set(**ONE_SHAFT | dict(it1=120))
    np.savetxt(
        fog.directory / "air.csv",
        [(0, 283, 7.7), (100, 283, 7.3), (120, 287, 5), (2000, 295, 3)],
        header="z theta qv_g_kg",
    )
    series = shown(fog.set(sounding_table="air.csv", mass_flux=0.0, ldroplet_coagulation=False), "lwp", "cdnc")
    air = read.air(fog)
    density, is_above = air.pressure / (air.temperature * (287.05 + 461.5 * air.vapour)), air.z[-1] > 0.0
    layers = 20.0 * (density * air.cloud)[-1]
    assert series.lwp[-1] == pytest.approx(layers[is_above].sum(), rel=1e-3) and layers.sum() > 3 * series.lwp[-1]
    assert series.cdnc[-1] == pytest.approx(air.droplets[-1, is_above].mean(), rel=1e-3)
    assert read.size_distribution(fog).water[-1].sum() == pytest.approx(series.lwp[-1] / 400.0, rel=0.01)


def test_only_particles_in_cloudy_air_are_activated(make):
    dusty = modes((2e8, 5e-8, 1.6, 0.6), (1e6, 3e-7, 1.5, 1e-4), (1e6, 3e-7, 1.5, 0.0))
    assert not shown(make("parcel", **dusty, supersaturation0=-0.5, tmax=20.0), "activated").activated.any()
    shaft = make("rain_shaft", **SMALL_SHAFT | dict(it1=600), tmax=600.0, ldroplet_coagulation=False)
    share, drops = shown(shaft, "activated").activated[-1], read.pvar(shaft)
    assert (
        share == pytest.approx(drops.npswarm @ (drops.ap > 2e-6) / drops.npswarm.sum(), abs=0.005) and 0.2 < share < 0.5
    )


def test_a_shafts_updraft_is_a_flux_and_a_missing_efficiency_is_noticed(make):
    run = make("rain_shaft", mass_flux=None, updraft_duration=None, updraft_table="w.csv", collision_efficiency=None)
    (run.directory / "w.csv").write_text("t,w [kg/(m^2 s)]\n0,1\n600,0\n")
    assert "efficiency is left at 1" in "".join(Model(run.directory).notices)
    (run.directory / "w.csv").write_text("t,w [m/s]\n0,1\n600,0\n")
    with pytest.raises(InputError, match="mass flux"):
        run.start()


def test_others_pay_nothing(make):
    assert "vdry" not in Model(make("column").directory).variables["pvar"]
    assert "rhopmat" not in mizzle("check", make("parcel")).stdout

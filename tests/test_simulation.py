"""A run in memory: it is the run of the directory, however it is stopped, copied and read."""

import copy
import subprocess
import sys

import numpy as np
import pytest

import combinations
from helpers import SMALL_BOX, assert_apart, assert_close
from mizzle import Simulation
from mizzle.ensemble.cautions import StepWarning
from mizzle.errors import InputError, RunError
from mizzle.particles.collisions.registry import METHODS
from mizzle_post import Run, read

BOX = dict(air_temperature=283.0, initap="exponential-volume", a0_initdist=15e-6, concentration=1.4e8, npar=200)
EXACT_PARCEL = dict(
    temperature0=288.0, parcel__pressure0=9e4, updraft=2.0, Lxyz=[0.1, 0.1, 1e-3], initap="aerosol",
    aerosol_concentration=3e7, aerosol_radius=6e-8, aerosol_sigma=1.8, aerosol_kappa=0.61,
    ldroplet_coagulation=True, collision_efficiency="hall",
)  # fmt: skip
pytestmark = pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.SetupWarning")

# The sample, its changes, and an end that no whole step falls on.
CASES = {
    "parcel": ("parcel", dict(npar=64), 77.7),
    "spectrum": (None, BOX, 400.3),
    "events": ("column", dict(nreal=1), 300.1),
    "steps": (None, BOX | dict(collision_engine="steps"), 400.3),
    "slow linear": (None, BOX | dict(pair_sampling="linear", nzgrid=4, Lxyz=[1e-3, 1e-3, 10.0]), 400.3),
    "slow exact parcel": (None, EXACT_PARCEL, 900.3),
    "slow fixed dt": ("rain_box", SMALL_BOX | dict(nt=None), 0.2512),
    "slow many cells": ("rain_box", dict(npar=20000, nt=None, dt=None), 0.1512),
    "slow columns": ("column_box", dict(nreal=1, nxgrid=2, nygrid=2, npar=1024), 30.3),
    "slow shaft": ("rain_shaft", dict(nreal=1, npar=2000), 33.3),
}


def assert_same_droplets(first, second):
    for name in ("t", "id", "ap", "npswarm", "xxp", "vvp"):
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def volume(drops):
    return drops.xi @ drops.ap**3


def assert_is_the_run(simulation, run, end):
    for share in (0.0, 0.013, 0.0131, 0.4, 0.77):
        simulation.advance(share * end).air()
    twin, other = simulation.copy(), simulation.copy(seed0=2)
    np.testing.assert_allclose(other.droplets().ap, simulation.droplets().ap, rtol=1e-14)
    for own in (other, twin, simulation):
        own.advance(end)
    assert_same_droplets(simulation.droplets(), read.pvar(run))
    assert_same_droplets(twin.droplets(), read.pvar(run))
    return other


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_it_is_the_run_however_it_is_cut_up_or_copied(case, tmp_path):
    sample, changes, end = CASES[case]
    run = Run.new(sample, tmp_path / "run", **changes, tmax=end, dt_output=end).run(threads=1)
    simulation = Simulation.new(sample, **changes)
    other = assert_is_the_run(simulation, run, end)
    series = read.ts(run)
    for name in {*series.keys} - {"dt", "it"}:
        assert simulation.diagnostic(name) == pytest.approx(series[name][-1], rel=1e-14, abs=0), name
    if simulation.diagnostic("ncoag") > 20:
        assert not np.array_equal(other.droplets().ap, simulation.droplets().ap)
    if "parcel" in case or "shaft" in case:
        for name, values in vars(read.air(run)).items():
            np.testing.assert_allclose(simulation.air()[name], values[-1], rtol=1e-7, err_msg=name)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
@pytest.mark.parametrize("air", combinations.AIRS)
def test_every_air_and_method(tmp_path, air, method):
    for law in combinations.LAWS:
        run = combinations.set_up(tmp_path / law, air, law, method)
        if not combinations.refusal(run):
            assert_is_the_run(Simulation.new(run), run.run(threads=1), 0.3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("nreal", [1, 3])
def test_a_forced_gas_is_the_run_and_a_new_seed_forces_it_otherwise(tmp_path, nreal):
    flow = dict(iforce="helical", force=0.05, kforce=1, nu=1e-5, inituu="zero", uu_const=None, dt=None, nreal=nreal)
    run = combinations.set_up(tmp_path / "run", "Solved gas", "None", METHODS[4]).set(**flow).run(threads=1)
    other = assert_is_the_run(simulation := Simulation.new(run), run, 0.3)
    np.testing.assert_array_equal(simulation.air().ux, read.var(run, trimall=True).ux)
    assert not np.allclose(other.air().ux, simulation.air().ux, rtol=0.01, atol=0)
    np.testing.assert_array_equal(other.copy().advance(0.4).air().ux, other.advance(0.4).air().ux)
    assert simulation.air().to_xarray().ux.dims == ("z", "y", "x")


def test_it_writes_nothing_and_ignores_the_working_directory(make, tmp_path, monkeypatch):
    run = make("parcel", npar=16)
    monkeypatch.chdir(run.directory)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    Simulation.new(".", lcollision_output=True, ldroplet_coagulation=False).advance()
    assert Simulation.new(**BOX).advance(10.0).droplets().ap.size > 150
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}


def test_importing_mizzle_loads_nothing():
    script = "import sys; before = set(sys.modules); import mizzle; assert set(sys.modules) - before == {'mizzle'}"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_it_stops_at_its_goal_as_the_run_does(make):
    run, simulation = make("column", nreal=2).run(threads=1), Simulation.new("column")
    assert np.isnan(simulation.advance(1.0).growth().T) and not simulation.finished
    assert simulation.advance().finished and run.growth().T[0] == simulation.growth().T
    assert simulation.advance(1e6).t == read.pvar(run).t


@pytest.mark.parametrize("engine", ["spectrum", "steps"])
def test_the_budget_of_rain_closes_between_any_two_readings(engine):
    simulation = Simulation.new(**BOX, collision_engine=engine, rain_radius=25e-6)
    rain, time, gained = simulation.diagnostic("rwc"), 0.0, 0.0
    for step in range(1, 60):
        simulation.advance(0.1 * step**2 + 0.013)
        if step % 7 == 0:
            simulation.add_droplets(ap=3e-5)
        terms = [simulation.diagnostic(name) for name in ("autoconversion", "accretion", "rain_sources")]
        before, rain, span, time = rain, simulation.diagnostic("rwc"), simulation.t - time, simulation.t
        assert sum(terms) * span == pytest.approx(rain - before, abs=1e-15)
        simulation, gained = simulation.copy(), gained + (terms[0] + terms[1]) * span
    assert gained > 1e-4


def test_a_trajectory_is_followed_and_not_overruled(tmp_path):
    (table := tmp_path / "path.csv").write_text("t,w,p\n0,1,85000\n200,1,83000\n")
    simulation = Simulation.new("parcel", npar=16, updraft=None, pressure0=None, trajectory_table=table)
    assert simulation.advance(50.0).air().pressure == pytest.approx(84500.0)
    with pytest.raises(InputError, match="trajectory gives the pressure"):
        simulation.set_air(pressure=8e4)


def test_what_is_read_is_a_copy():
    simulation = Simulation.new("parcel", npar=16).advance(3.0)
    twin, drops = copy.deepcopy(simulation), simulation.droplets()
    assert drops.to_xarray().ap.units == "m" and simulation.air().to_xarray().temperature.units == "K"
    drops.ap[:] = 1.0
    assert_same_droplets(simulation.advance(5.0).droplets(), twin.advance(5.0).droplets())


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps"])
def test_added_droplets_collide_at_the_exact_rate_however_often_they_come(engine):
    """With a constant kernel each pair merges at one rate, so the count of mergers less its compensator has mean 0."""
    values = BOX | dict(npar=30, Lxyz=[1.0] * 3, concentration=None, initnpswarm="multiplicity")
    simulation = Simulation.new(**values, collision_kernel="constant", kernel_cst=1e-3, collision_engine=engine)
    expected, water, span = 0.0, volume(simulation.droplets()), 1.0
    for step in range(1, 161):
        before = simulation.diagnostic("nparsum")
        after = simulation.advance(step * span).diagnostic("nparsum")
        expected += 1e-3 * span * (before * (before - 1) + after * (after - 1)) / 4
        simulation.add_droplets(ap=1e-5)
    assert_close(simulation.diagnostic("ncoag"), expected, np.sqrt(expected))
    assert_apart(0.0, expected, np.sqrt(expected))
    assert volume(simulation.droplets()) == pytest.approx(water + 160e-15, rel=1e-12, abs=0)


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps"])
def test_a_drop_far_larger_than_the_first_ones_collects_them_at_its_rate(engine):
    values = BOX | dict(npar=1500, initap="constant", a0_initdist=None, ap0=1e-5, collision_efficiency="unity")
    simulation = Simulation.new(**values, collision_engine=engine).advance(5.0).add_droplets(ap=1e-3)
    drops = simulation.advance(5.25).droplets()
    assert drops.id[-1] == 1501 or drops.ap.max() > 1e-3
    chance = -np.expm1(-np.pi * 1.01e-3**2 * np.ptp(drops.vpz) * 0.25 * 1.4e8 / 1500)
    assert_close(1501 - drops.ap.size, 1500 * chance, np.sqrt(1500 * chance * (1 - chance)))
    assert 6.0 < np.ptp(drops.vpz) < 8.0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("time", [0.0, 100.3])
def test_the_exact_parcel_takes_droplets_and_air(time):
    simulation = Simulation.new(**EXACT_PARCEL).advance(time)
    assert "spectrum" in simulation.describe()
    with pytest.raises(InputError, match="not one droplet"):
        simulation.add_droplets(ap=1e-5, xi=3.0)
    simulation.set_air(temperature=290.0, supersaturation=0.001)
    simulation.add_droplets(ap=[4e-5, 2e-4], adry=1e-6, kappa=1.28)
    air, drops = simulation.air(), simulation.droplets()
    assert air.temperature == pytest.approx(290.0, rel=1e-12) and drops.id[-1] == 302
    water = air.vapour + simulation.diagnostic("waterMixingRatiom")
    energy = 1005.0 * air.temperature + 2.5e6 * air.vapour + 9.81 * air.z
    air = simulation.advance(time + 300.0).air()
    assert air.vapour + simulation.diagnostic("waterMixingRatiom") == pytest.approx(water, rel=1e-12)
    assert 1005.0 * air.temperature + 2.5e6 * air.vapour + 9.81 * air.z == pytest.approx(energy, rel=1e-12)
    assert simulation.diagnostic("ncoag") > 10


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("air", ["Shaft", "Solved gas, vapour on the grid"])
def test_a_shaft_and_a_grid_take_droplets_and_vapour(tmp_path, air):
    simulation = Simulation.new(combinations.set_up(tmp_path / "run", air, "Köhler", METHODS[4])).advance(0.1)
    simulation.set_air(supersaturation=-0.2).add_droplets(ap=[1e-5, 2e-5], cell=1)
    np.testing.assert_allclose(simulation.air().supersaturation, -0.2, rtol=1e-12)
    assert simulation.droplets().cell[-2:].tolist() == [1, 1]
    twin, before = simulation.copy(), simulation.air().vapour.mean()
    assert_same_droplets(simulation.advance(0.2).droplets(), twin.advance(0.2).droplets())
    assert simulation.air().vapour.mean() > before
    with pytest.raises(InputError, match="pressure"):
        simulation.set_air(pressure=9e4)


def test_the_droplets_of_one_go_into_another():
    simulation = Simulation.new("parcel", npar=16).advance(30.0)
    drops = simulation.droplets()
    doubled = simulation.add_droplets(drops).add_droplets(drops, xi=2.0).add_droplets(ap=[]).droplets()
    assert doubled.id.tolist() == list(range(1, 49))
    np.testing.assert_allclose(doubled.kappa, np.tile(drops.kappa, 3))
    np.testing.assert_allclose(doubled.xi, [*drops.xi, *drops.xi, *[2.0] * 16])


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda own: own.advance(1.0), "has passed"),
        (lambda own: own.advance(np.nan), "finite"),
        (lambda own: own.diagnostic("cdcn"), "nearest valid name is 'cdnc'"),
        (lambda own: own.copy(seed0=0.5), "whole number"),
        (lambda own: own.growth(), "lcheck_reference_radius"),
        (lambda own: own.add_droplets(ap=20.0), "radii are in metres"),
        (lambda own: own.add_droplets(ap=[1e-5, np.nan]), "ap=nan"),
        (lambda own: own.add_droplets(ap=[1e-5] * 2, xi=[1, 2, 3]), "one length"),
        (lambda own: own.add_droplets(ap=1e-5, xi=0), "above 0"),
        (lambda own: own.add_droplets(ap=1e-5, xi=1, npswarm=1), "not both"),
        (lambda own: own.add_droplets(ap=1e-6, adry=1e-7), "both adry and kappa"),
        (lambda own: own.add_droplets(ap=1e-6, adry=2e-6, kappa=1), "no smaller"),
        (lambda own: own.add_droplets(ap=1e-6, cell=1), "from 0 to 0"),
        (lambda own: own.add_droplets(radius=1e-6), "no 'radius'"),
        (lambda own: own.set_air(temperature=10.0), "kelvin"),
        (lambda own: own.set_air(pressure=850.0), "in Pa"),
        (lambda own: own.set_air(temperature=284.0, vapour=9.0), "g/kg"),
        (lambda own: own.set_air(supersaturation=1.01), "0 is saturated"),
        (lambda own: own.set_air(vapour=[0.01, 0.01]), "shape"),
        (lambda own: own.set_air(vapour=0.01, supersaturation=0.0), "not both"),
    ],
)
def test_a_bad_call_says_why_and_changes_nothing(call, cause):
    simulation = Simulation.new("parcel", npar=16).advance(2.5)
    twin = simulation.copy()
    with pytest.raises(InputError, match=cause):
        call(simulation)
    assert_same_droplets(simulation.advance(5.0).droplets(), twin.advance(5.0).droplets())


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: Simulation.new(), "name a sample"),
        (lambda: Simulation.new("parcle"), "nearest valid name is 'parcel'"),
        (lambda: Simulation.new("parcel", updraught=1.0), "nearest valid name is 'updraft'"),
        (lambda: Simulation.new("parcel", temperature0=10.0), "Simulation.new: temperature0=10 .*kelvin"),
        (lambda: Simulation.new("parcel", initap="constant"), r"start.in:\d+: aerosol_\w+=.* no effect"),
        (lambda: Simulation.new("lucky_I"), "no state in time"),
        (lambda: Simulation.new("column_tail"), "tail_probability=None"),
        (lambda: Simulation.new(**BOX).advance(), "give a time"),
        (lambda: Simulation.new(**BOX).set_air(temperature=280.0), "host_cells"),
    ],
)
def test_what_cannot_be_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_table_of_updrafts_is_found_and_is_not_outrun(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "w.csv").write_text("t,w\n0,1\n300,2\n")
    simulation = Simulation.new("parcel", npar=16, updraft=None, updraft_table="w.csv")
    assert simulation.advance(150.0).air().z == pytest.approx(187.5)
    with pytest.raises(InputError, match="only until tmax=200"):
        simulation.advance(400.0)


def test_after_a_failure_it_can_only_be_read():
    simulation = Simulation.new("parcel", npar=16, updraft=50.0)
    with pytest.raises(RunError, match=r"at t=\d"):
        simulation.advance(1000.0)
    assert simulation.air().temperature < 240.0
    with pytest.raises(RunError, match="only be read"):
        simulation.advance(1001.0)


def test_long_steps_are_warned_of_once():
    simulation = Simulation.new("column", dt=5.0, nreal=1)
    with pytest.warns(StepWarning, match="crossed") as caught:
        simulation.advance(20.0).advance(40.0)
    assert len([warning for warning in caught if "crossed" in str(warning.message)]) == 1

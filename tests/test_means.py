"""Means over an ensemble, of every row of its output."""

import numpy as np
import pytest
from scipy import stats

import combinations
from helpers import ONE_CELL, SMALL_BOX, assert_apart, assert_close, launch, wait_for
from mizzle.ensemble import means
from mizzle.ensemble.cautions import UnfinishedWarning
from mizzle.ensemble.means import Means
from mizzle.errors import InputError
from mizzle.io import growth_file
from mizzle.particles.collisions.all_pairs.method import AllPairs
from mizzle.particles.collisions.registry import METHODS
from mizzle_post import Run, read
from test_parcel import SMALL_SHAFT

COLUMN = dict(nreal=12, dt_output=200.0)
UNSTOPPED = COLUMN | dict(lstop_at_reference_radius=False, tmax=500.0)
SHAFT = SMALL_SHAFT | dict(nreal=3, it1=None, dt_output=250.0, tmax=1300.0, dt=2.0, loutput_psize_dist=True)
SHAFT |= dict(npar=600, efficiency_prefactor=30.0)


def listing(run, *names):
    (run.directory / "print.in").write_text("".join(f"{name}(e13.5)\n" for name in names))
    return run


def assert_same_means(first, second, readers=(read.ts,)):
    for reader in readers:
        ours, theirs = (vars(reader(run, ensemble="running")) for run in (first, second))
        for name, values in ours.items():
            np.testing.assert_array_equal(values, theirs[name], err_msg=name)


def assert_mean_of(series, name, values):
    np.testing.assert_allclose(series[name][-1], np.mean(values), rtol=1e-12)
    np.testing.assert_allclose(series[f"{name}_err"][-1], stats.sem(values), rtol=1e-9, atol=1e-15 * np.max(values))


def test_a_small_spread_about_a_large_mean_keeps_its_digits():
    values = 1e9 + np.random.default_rng(1).normal(size=(7, 4, 2))
    lengths = [4, 2, 4, 3, 1, 3, 2]
    own = [Means.of("", rows[:length]) for rows, length in zip(values, lengths, strict=True)]
    whole = ((own[0] + own[1]) + (own[2] + own[3])) + (own[4] + (own[5] + own[6]))
    for row in range(4):
        present = values[np.array(lengths) > row, row]
        assert whole.count[row] == len(present)
        np.testing.assert_allclose(whole.mean[row], present.mean(axis=0), rtol=1e-15)
        np.testing.assert_allclose(whole.error()[row], stats.sem(present), rtol=1e-5)
    assert (Means.of("", np.array([[-np.inf]])) + Means.of("", np.array([[1.0]]))).mean[0, 0] == -np.inf


def test_means_are_those_of_the_realizations_and_change_none(make):
    run = listing(make("column", **UNSTOPPED), "ncoag", "apmax").run(threads=1)
    series, growth = read.ts(run, ensemble=True), run.growth()
    assert series.t.tolist() == [0.0, 200.0, 400.0, 500.0] and not series.t_err.any()
    assert_mean_of(series, "ncoag", growth.collisions)
    assert_mean_of(series, "apmax", growth.largest_radius)
    assert series.to_xarray().apmax_err.units == "m"
    plain = make("column", **UNSTOPPED | dict(dt_output=None)).run(threads=1)
    np.testing.assert_array_equal(plain.growth().largest_radius, growth.largest_radius)
    with pytest.raises(InputError, match="give dt_output"):
        read.ts(plain, ensemble=True)
    with pytest.raises(InputError, match="dt_output=200: .* kept no means"):
        plain.set(dt_output=200.0, nreal=20).run()


def test_means_end_at_the_first_stop_unless_the_running_are_asked_for(make):
    run = make("column", **COLUMN).run(threads=1)
    whole, running, times = read.ts(run, ensemble=True), read.ts(run, ensemble="running"), run.growth().T
    np.testing.assert_array_equal(times, make("column", nreal=12).run(threads=1).growth().T)
    np.testing.assert_array_equal(whole.t, np.arange(0.0, times.min(), 200.0))
    np.testing.assert_array_equal(running.n_realizations, (times > np.arange(0.0, times.max(), 200.0)[:, None]).sum(1))
    radii = [own.radius[own.t <= running.t[-3]][-1] for own in run.growth().histories if own.t[-1] > running.t[-3]]
    assert running.apmax[-3] == pytest.approx(np.mean(radii), rel=1e-12)


def test_a_longer_ensemble_has_the_means_of_an_unbroken_one(make):
    run = make("column", **COLUMN | dict(nreal=1)).run(threads=1)
    alone = read.ts(run, ensemble=True)
    assert np.isnan(alone.apmax_err).all() and np.array_equal(alone.apmax, read.ts(run).apmax)
    run.set(nreal=5).run(threads=1)
    for changes, cause in ((dict(dt_output=100.0), "dt_output=100"), (dict(dt_output=None), "dt_output")):
        with pytest.raises(InputError, match=f"{cause}.*was run with 200"):
            run.set(nreal=12, **changes).run()
    with pytest.raises(InputError, match="loutput_psize_dist"):
        run.set(dt_output=200.0, loutput_psize_dist=True).run()
    assert_same_means(run.set(loutput_psize_dist=None).run(threads=2), make("column", **COLUMN).run(threads=1))
    with pytest.raises(InputError, match="print.in:1: .*means of it t"):
        listing(run, "ncoag").run()


def test_too_many_rows_are_cut_with_a_warning(make, monkeypatch):
    monkeypatch.setattr(means, "MOST_ROWS", 2)
    run = make("column", **UNSTOPPED | dict(nreal=2)).run(threads=1)
    with pytest.warns(UnfinishedWarning, match="after 2 rows"):
        assert read.ts(run, ensemble=True).t.tolist() == [0.0, 200.0]


def test_a_tail_and_the_lucky_droplet_have_no_means(make):
    with pytest.raises(InputError, match="weighted"):
        read.ts(make("column_tail", nreal=20, dt_output=100.0).run(), ensemble=True)
    with pytest.raises(InputError, match="already a mean"):
        read.ts(make("lucky_I", nygrid=2).run(), ensemble=True)


@pytest.mark.parametrize("engine", ["spectrum", "events"])
def test_the_mean_number_follows_the_master_equation(make, engine):
    """With an additive kernel each of N - 1 mergers comes at the same rate, so N - 1 is binomial."""
    box = ONE_CELL | dict(npar=20, ap0=1e-5, xi0=1.0, collision_kernel="linear", kernel_lin=1e10)
    rate = 1e10 * 20 * 4e3 / 3 * np.pi * 1e-15
    run = make("column", **box, collision_engine=engine, nreal=400, tmax=3.0 / rate, dt_output=1.0 / rate).run()
    series = read.ts(run, ensemble=True)
    for row in (1, 2, 3):
        left = np.exp(-row)
        assert_close(series.nparsum[row], 1 + 19 * left, series.nparsum_err[row])
        assert series.nparsum_err[row] == pytest.approx(np.sqrt(19 * left * (1 - left) / 400), rel=0.15)
    assert_apart(series.nparsum[3], 20 * np.exp(-3), series.nparsum_err[3])  # Smoluchowski's.


@pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.StepWarning")
@pytest.mark.parametrize("air", ["Still air", "Prescribed flow", "Solved gas, vapour on the grid", "Parcel", "Shaft"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_every_air_and_method_has_means(tmp_path, air, method):
    law = "Köhler" if air in ("Parcel", "Shaft") else "Diffusion" if "vapour" in air else "None"
    runs = [combinations.set_up(tmp_path / name, air, law, method).set(nreal=3, it1=None) for name in "ab"]
    try:
        runs[0].check()
    except InputError:
        pytest.skip("this method does not run in this air")
    run = listing(runs[0].set(dt_output=0.1, loutput_psize_dist=True), "t", "ncoag", "nparsum", "water")
    series, growth = read.ts(run.run(threads=1), ensemble=True), run.growth()
    np.testing.assert_allclose(series.t, [0.0, 0.1, 0.2, 0.3])
    assert growth.collisions.any()
    assert_mean_of(series, "ncoag", growth.collisions)
    for name, values in runs[1].run(threads=1).growth().first.items():
        np.testing.assert_array_equal(growth.first[name], values, err_msg=name)
    if air not in ("Parcel", "Shaft"):
        water = read.size_distribution(run, ensemble=True).water.sum(axis=1) * combinations.SIDE**3
        np.testing.assert_allclose(water, series.water, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.StepWarning")
def test_sets_that_share_a_flow_are_averaged_on_any_ranks_and_across_a_restart(tmp_path):
    def sets(name, **changes):
        run = combinations.set_up(tmp_path / name, "Solved gas", "None", AllPairs)
        return listing(run.set(nreal=4, it1=None, dt_output=0.1, **changes), "t", "apm", "urms", "rainfall")

    whole, broken = sets("a").run(threads=1), sets("b", tmax=0.15).run(threads=1).set(tmax=0.3).run(ranks=2)
    with pytest.warns(UnfinishedWarning, match="rainfall is kept only for realization 0"):
        series = read.ts(whole, ensemble=True)
        assert_same_means(whole, broken)
    assert_mean_of(series, "apm", [read.pvar(whole, realization=n).ap.mean() for n in range(4)])
    assert np.array_equal(series.urms, read.ts(whole).urms) and np.isnan(series.rainfall).all()


def test_a_shafts_means_are_the_same_on_any_ranks_and_add_up(make):
    run = make("rain_shaft", **SHAFT).run(threads=1)
    readers = (read.ts, read.air, read.size_distribution)
    assert_same_means(run, make("rain_shaft", **SHAFT | dict(nreal=2)).run(ranks=2).set(nreal=3).run(ranks=2), readers)
    assert_same_means(run, make("rain_shaft", **SHAFT, nprocz=2).run(ranks=2), readers)
    series, air, sizes = (reader(run, ensemble=True) for reader in readers)
    assert series.precipitation_err[-1] > 0.0 and series.precipitation[-1] != read.ts(run).precipitation[-1]
    np.testing.assert_allclose(air.precipitation, series.precipitation, rtol=1e-7)
    np.testing.assert_allclose(air.precipitation_err, series.precipitation_err, rtol=1e-5)
    path = sizes.water_by_height[..., sizes.radius > 50e-6].sum(axis=2) @ np.diff(sizes.z_edges)
    np.testing.assert_allclose(path, series.rwp, rtol=0.02, atol=1e-9)
    drops, own = read.pvar(run), read.size_distribution(run)
    for layer, (low, high) in enumerate(zip(own.z_edges, own.z_edges[1:], strict=False)):
        inside = (low <= drops.zp) & (drops.zp < high) & (drops.ap >= 1e-7)
        water = (drops.npswarm * drops.ap**3)[inside].sum() * 4e3 / 3 * np.pi * 100.0 / (high - low)
        assert own.water_by_height[-1, layer].sum() == pytest.approx(water, rel=1e-7)


def test_a_step_longer_than_dt_output_gives_one_row(make):
    free = SHAFT | dict(dt=None, tmax=20.0, dt_output=0.3)
    run = make("rain_shaft", **free).run(threads=1)
    np.testing.assert_allclose(read.ts(run, ensemble=True).t, read.ts(run).t)


def test_adaptive_steps_give_each_row_a_mean_time(make):
    changes = dict(dt=None, tmax=1.0, dt_output=0.25, nreal=5)
    box = SMALL_BOX | dict(npar=200, nt=None, it1=None)
    run = listing(make("rain_box", **changes | box), "t", "dt", "ncoag").run(threads=1)
    series = read.ts(run, ensemble=True)
    lateness = series.t - np.arange(5) * 0.25
    assert (series.n_realizations == 5).all() and series.t_err[1:-1].all() and series.t_err[-1] < 1e-15
    assert (lateness[1:-1] > 0.0).all() and (lateness[1:-1] < 2.0 * series.dt[1:-1]).all()
    assert_mean_of(series, "ncoag", run.growth().collisions)


def test_means_survive_a_stop(make):
    changes = UNSTOPPED | dict(nreal=1500, checkpoint_seconds=0.1)
    run = make("column", **changes).start()
    with launch("run", run, "--threads", "1") as process:
        wait_for((run.directory / "data/growth.h5").exists, process)
        (run.directory / "STOP").touch()
        process.communicate()
    assert 0 < read.ts(run, ensemble=True).n_realizations[0] < 1500
    assert_same_means(run.run(ranks=2), make("column", **changes).run(threads=2))
    assert len(growth_file.read(run.directory / "data/growth.h5").parts) <= 3


def test_the_exact_parcel_has_means(tmp_path):
    aerosol = dict(aerosol_concentration=1e8, aerosol_radius=6e-8, aerosol_sigma=1.8, aerosol_kappa=0.61)
    parcel = dict(temperature0=288.15, pressure0=9e4, supersaturation0=-0.02, updraft=1.0, initap="aerosol", **aerosol)
    parcel |= dict(xyz0=[0.0] * 3, xyz1=[0.1, 0.1, 0.001], nreal=6, tmax=6000.0, dsnap=0.0, ldroplet_coagulation=True)
    parcel |= dict(collision_efficiency="hall", lstop_at_t10=True)
    run, plain = (Run.from_keywords(tmp_path / str(dt), **parcel, dt_output=dt).run() for dt in (200.0, None))
    assert "spectrum" in run.check()
    np.testing.assert_array_equal(run.growth().t10, plain.growth().t10)
    air = read.air(run, ensemble=True)
    np.testing.assert_allclose(air.vapour + air.cloud + air.rain, air.vapour[0], rtol=1e-4)
    assert air.t[-1] < run.growth().t10.min() <= air.t[-1] + 200.0 and air.droplets_err[-1] > 0.0


def test_means_can_be_left_out_and_a_shaft_has_them_unasked(make):
    run = make("column", nreal=20, dt_output=100.0)
    assert "lensemble_means=F" in run.check() and "lensemble_means" not in run.set(lensemble_means=False).check()
    with pytest.raises(InputError, match="leave out lensemble_means=F"):
        read.ts(run.run(), ensemble=True)
    shaft = make("rain_shaft", nzgrid=37, npar=600, nreal=2, dt_output=None, dt=2.0, it1=5, tmax=30.0).run()
    np.testing.assert_allclose(read.ts(shaft, ensemble=True).t, [0.0, 10.0, 20.0, 30.0])

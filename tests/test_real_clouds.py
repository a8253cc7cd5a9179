"""Set-ups as a newcomer types them give the right number, or say why not."""

import os
import signal
import time

import numpy as np
import pytest

from helpers import assert_close, data_text, launch, mizzle, wait_for, write_table
from mizzle.drivers.model import Model
from mizzle.drivers.summary import summary
from mizzle.ensemble import estimates
from mizzle.ensemble.cautions import StepWarning, UnfinishedWarning
from mizzle.ensemble.tally import Tally
from mizzle.errors import InputError
from mizzle.io import growth_file
from mizzle_post import figures, read

# Changes to the sample 't10': one droplet of twice the mass among 300 per cubic centimetre. Its mean waits add to:
PAIR_TIME = 1243.36
PAIR = dict(
    npar=2, nreal=2000, xyz1=[1.0] * 3, initap=["constant", "constant-1"], a0_initdist=None, ap0=10e-6,
    ap1=12.599210499e-6, xi0=3e8, xi_luck=1.0, dt=None, collision_efficiency=None, pair_sampling=None,
    lstop_at_t10=None, reference_radius=50e-6, lstop_at_reference_radius=True,
)  # fmt: skip
STOKES = dict(fall_speed=None, ldragforce_dust_par=True, ldraglaw_purestokes=True)


def printed(run):
    return summary(growth_file.read(run.directory / "data/growth.h5"))


@pytest.mark.filterwarnings("error::mizzle.ensemble.cautions.StepWarning")
@pytest.mark.parametrize(
    "engine", [{}, dict(pair_sampling="all", collision_engine="steps"), dict(pair_sampling="all")], ids=str
)
def test_a_cloud_at_rest_needs_no_step_settings(grow, engine):
    growth = grow("t10", dt=None, nreal=100, **engine)
    assert_close(growth.mean_t10, 250.9, growth.mean_t10_err)  # From a plain simulation, droplet by droplet.
    assert_close(growth.sigma_t10, 48.8, growth.sigma_t10_err)


@pytest.mark.parametrize("dt", [None, 60.0, 2e4])
def test_steps_of_any_length_use_the_current_speeds_and_time_the_event(grow, dt):
    growth = grow("t10", **PAIR | dict(collision_engine="steps", dt=dt, nreal=8000))
    assert_close(growth.mean_T, PAIR_TIME, growth.mean_T_err)
    assert (growth.collisions == 123).all() and growth.mean_T_err < 0.004 * PAIR_TIME


@pytest.mark.parametrize("steps", [{}, dict(dt=5.0), dict(cdtp_drag=50.0)], ids=str)
def test_a_raindrop_from_rest(make, steps):
    fall = dict(fall_speed=None, ldragforce_dust_par=True, ldraglaw_stokesschiller=True, ldroplet_coagulation=False)
    box = dict(nzgrid=10, xyz1=[1.0, 1.0, 1e3], nreal=1, tmax=10.0, dt=None, lstop_at_t10=None, pair_sampling=None)
    drop = read.pvar(write_table(make("t10", **fall | box | steps), ap=1e-3, zp=900.0).run())
    assert (drop.t, drop.zp[0], drop.vpz[0]) == pytest.approx((10.0, 834.76, -6.890), abs=0.01)  # An ODE solver's.


def test_a_step_that_is_too_long_is_warned_of_with_its_size(make):
    with pytest.warns(StepWarning, match=r"crossed up to [\d,.]+ cells"):
        run = make("column", nreal=4, dt=5.0, particle_integrator="exponential").run()
    assert "warning: droplets crossed" in printed(run) and run.growth().warnings


def test_a_sliver_of_a_droplet_does_not_set_T(make, grow):
    bins = dict(npar=256, xi0=390.625, xyz1=[0.088968695] * 3, spectrum_sampling="log-bins", dt=0.5, nreal=50)
    run = make("t10", **bins, lstop_at_t10=None, lstop_at_reference_radius=True).run()
    assert 94.7 / 1.5 < run.growth().mean_T < 94.7 * 1.5  # Of the same cloud, droplet by droplet.
    assert "depends on npar" in printed(run)
    lucky = grow("t10", **PAIR | dict(xi_luck=0.2))
    assert_close(lucky.mean_T, PAIR_TIME, lucky.mean_T_err)


@pytest.mark.parametrize("request_stop", ["STOP", "SIGINT", "max_walltime"])
@pytest.mark.parametrize("nreal", [1, 2])
def test_a_step_of_hours_is_given_up_on_request(make, request_stop, nreal):
    endless = dict(npar=200_000, dt=1e5, tmax=1e9, pair_sampling="all", xyz1=[1e-3] * 3, efficiency_prefactor=1e-3)
    # Long's efficiency is 0 for the small droplets, and equal ones never meet: every proposal misses.
    run = make("t10", **endless, nreal=nreal, collision_efficiency="long", a0_initdist=None, initap="2-size")
    run.set(aplow=1e-6, aphigh=40e-6, max_walltime=0.5 if request_stop == "max_walltime" else None).start()
    process = launch("run", run)
    try:
        wait_for((run.directory / "data/time_series.dat").exists, process)
        time.sleep(0.5)
        if request_stop == "STOP":
            (run.directory / "STOP").touch()
        elif request_stop == "SIGINT":
            process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    assert process.returncode == 0 and f"Stopped by {'the ' * (request_stop == 'STOP')}{request_stop}" in output, errors
    assert read.pvar(run).ap.size == 200_000 and not (run.directory / "COMPLETED").exists()


def test_a_measurement_cannot_change_on_its_way(make):
    run = make("t10", **PAIR | dict(nreal=1, reference_radius=20e-6)).run()
    with pytest.raises(InputError, match=r"run.in:\d+: reference_radius=5e-05: .* was run with 2e-05"):
        run.set(reference_radius=50e-6).run()
    assert run.start().run().growth().collisions[0] == 123


def test_other_single_runs_may_change_and_keep_a_record(make):
    run = make("golovin", npar=64, nt=2).run().set(kernel_lin=3.0).run()
    assert "at step 2, t=2: particles_coag.kernel_lin changes from 1.5 to 3.0" in data_text(run, "changes.txt")


def test_a_table_edited_after_start_is_noticed(make):
    run = write_table(make("t10", nreal=1), ap=[1e-5, 2e-5], xi=1.0).start()
    with pytest.raises(InputError, match="droplets.csv: this has changed"):
        write_table(run, ap=[1e-5, 3e-5], xi=1.0).run()


def test_auto_does_not_switch_engine_within_an_ensemble(make):
    with pytest.raises(InputError, match="engine would now be steps, but the ensemble in data/ was run with events"):
        make("column", nreal=4).run().set(nreal=8, itorder=3).run()


@pytest.mark.parametrize("kept", [-7, 0])
def test_a_truncated_time_series_gets_whole_rows(make, kept):
    run = make("golovin", npar=64, nt=3, it1=1).run()
    (run.directory / "data/time_series.dat").write_text(data_text(run)[:kept])
    assert "time_series.dat was cut" in mizzle("run", run).stdout
    assert read.ts(run).it.tolist() == [0, 1] * bool(kept) + [3, 4, 5]


def test_an_empty_run_in_is_refused(make):
    (run := make("golovin")).directory.joinpath("run.in").write_text("! nothing\n")
    with pytest.raises(InputError, match="run.in:1: this is empty"):
        run.start()


def test_every_moment_comes_with_the_unfinished_share(make):
    run = make("t10", **PAIR | dict(tmax=1200.0))
    (run.directory / "scan.toml").write_text("[short]\nnreal=2000\n")
    growth = run.run().growth()
    share = f"{growth.n_unfinished:,} of 2,000 ({growth.n_unfinished / 20:.3g} %) unfinished"
    title = dict(figures._growth(run.directory / "data"))["growth_times"].axes[0].get_title()
    assert all(share in text for text in (printed(run), repr(growth), title, mizzle("scan", run).stdout))
    with pytest.warns(UnfinishedWarning, match="too early"):
        assert growth.mean_T < 1000.0
    assert "1243.36" not in printed(run)


@pytest.mark.parametrize("size", [2, 10, 30, 100])
def test_an_error_bar_is_given_only_where_it_covers(size):
    rng = np.random.default_rng(size)
    found = [estimates.moments(Tally.of(np.exp(rng.normal(5, 0.3, size))))["sigma_X"] for _ in range(400)]
    value, error = np.transpose(found)
    assert np.isnan(error).all() if size == 2 else (abs(value - 0.3) < 2 * error).mean() > 0.8


def test_half_cells_at_walls_count_as_halves(make):
    box = dict(nzgrid=4, npar=4000, nreal=300, xyz1=[0.002, 0.002, 0.2], lperi=[True, True, False], xi0=0.06)
    run = make("column", **box, reference_radius=15e-6, particle_integrator="exponential", loutput_psize_dist=True)
    (run.directory / "print.in").write_text("admom0(e16.8)\nwater(e16.8)\n")
    assert "3e+08 /m^3 (300 per cm^3)" in Model(run.directory).describe()
    growth, series = run.run().growth(), read.ts(run)
    assert series.admom0[0] == pytest.approx(3e8)
    assert read.size_distribution(run).water[0].sum() == pytest.approx(series.water[0] / 8e-7)
    assert_close(growth.mean_T, growth.exact.mean, growth.mean_T_err)


@pytest.mark.parametrize(
    "changes, lacking",
    [({}, None), (dict(xi0=2.0), "jumps"), (dict(initxxp="origin"), "starting places"), (dict(nxgrid=2, npar=64), "")],
)
def test_theory_is_printed_only_where_it_applies(make, changes, lacking):
    text = printed(make("column", nreal=4, reference_radius=15e-6, **changes).run())
    assert ("theory\n" in text) == (lacking is None) and (lacking or "") in text


@pytest.mark.parametrize(
    "law, name",
    [
        (STOKES | dict(collision_efficiency="hall"), "Hall's"),
        (STOKES | dict(collision_efficiency="long"), "Long's"),
        (STOKES | dict(collision_kernel="long"), "Long's"),
        ({}, "Beard's"),
    ],
)
def test_laws_in_metres_refuse_centimetres(make, law, name):
    with pytest.raises(InputError, match=f"{name} .* needs SI units, and start.in has unit_system='cgs'"):
        make("t10", **PAIR | law, unit_system="cgs").start()


def test_cgs_gives_the_same_cloud(make):
    cgs = dict(xyz1=[100.0] * 3, ap0=10e-4, ap1=12.599210499e-4, reference_radius=50e-4, rhopmat=1.0, rho0=1.225e-3)
    cgs |= dict(gravz=-981.0, nu_draglaw=0.1484, unit_system="cgs")
    runs = [make("t10", **PAIR | STOKES | dict(nreal=20) | units).run() for units in ({}, cgs)]
    np.testing.assert_allclose(*(run.growth().T for run in runs), rtol=1e-6)
    assert [read.param(run).unit_system for run in runs] == ["SI", "cgs"]
    assert all("1.257 g/m^3" in Model(run.directory).describe() for run in runs)


def test_check_speaks_of_the_cloud_and_of_defaults_for_dust(make):
    text = Model(make("t10", dt=None).directory).describe()
    assert all(part in text for part in ("142 per cm^3", "g/m^3", "Beard", "cm/s at 50", "hall;", "by collisions"))
    dust = dict(rhopmat=None, ldraglaw_purestokes=None, lnu_draglaw=None, nu_draglaw=None)
    text = Model(make("column", **dust).directory).describe()
    assert "notice: rhopmat is left at 1" in text and "notice: the drag is left at Epstein" in text


@pytest.mark.parametrize(
    "rows, text",
    [
        (5, "ap_um,npswarm\n3,0\n6,4e7\n9,1.6e8\n15,0\n0,0\n"),
        (2, "ap_um,npswarm\n3,0\n6,4e7\n9,1.6e8\n"),
        (2, "# ap npswarm\n6.0e-06 4.0e+07\n9.0e-06 1.6e+08\n"),
        (2, "# ap npswarm\n6.0e-06,4.0e+07\n9.0e-06,1.6e+08\n"),
        (2, ",ap_um,npswarm\n0,6,4e7\n1,9,1.6e8\n"),
        (2, "# ap in micrometres\nprobe;ap_um;note;npswarm;flag\nA 1;6;;4e7;ok\nB;9,0;#N/A;1,6e8;\n"),
        (2, "% made by hand\n% ap_um\tnpswarm\n6\t4e7  # the mode\n#7\t1e9\n9\t1.6e8\n### the end\n"),
    ],
)
def test_tables_as_people_save_them(make, rows, text):
    run = write_table(make("t10", nreal=1, nt=1), ap=np.full(rows, 1e-5))
    (run.directory / "droplets.csv").write_text(text)
    series = read.ts(run.run())
    assert (series.admom0[0], series.admom3[0]) == pytest.approx((2e8, 4e7 * 6e-6**3 + 1.6e8 * 9e-6**3))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("ap_um,xi\n6,1\n#N/A,2\n9,1\n", ":3: '#N/A' is not a number"),
        ("ap_um,xi\n6,1\n#DIV/0!,2\n9,1\n", ":3: '#DIV/0!' is not a number"),
        ("ap_um,npswarn\n6,1\n9,1\n", ":1: unknown column 'npswarn'"),
        ("ap_um,xi\n6,1\n9,-1\n", ":3: xi=-1 is out of range"),
    ],
)
def test_no_row_or_misspelt_column_is_dropped(make, text, cause):
    run = write_table(make("t10"), ap=[1e-5, 1e-5])
    (run.directory / "droplets.csv").write_text(text)
    with pytest.raises(InputError, match=f"droplets.csv{cause}"):
        run.start()


def test_all_the_faults_of_a_directory_come_at_once(make):
    directory = make("t10").directory
    for name, before, after in [
        ("start.in", "rho0=1.225", "rho0=1'225"),
        ("start.in", "xi0=1.", "xio=1."),
        ("start.in", "a0_initdist=15e-6", "a0_initdist=15"),
        ("run.in", "it1=100", "it1=0"),
        ("run.in", ", lnu_draglaw=T, nu_draglaw=1.484e-5", ""),
        ("run.in", "collision_efficiency='hall'", "efficiency_table='absent.csv'"),
    ]:
        (directory / name).write_text((directory / name).read_text().replace(before, after))
    (directory / "print.in").write_text("t\napmx\n")
    with pytest.raises(InputError) as caught:
        Model(directory)
    named = sorted(line.partition(": ")[0].rpartition("/")[2] for line in str(caught.value).splitlines())
    assert named == ["print.in:2", "run.in:2", "run.in:4", "run.in:9", "start.in:10", "start.in:13", "start.in:7"]


def test_a_missing_start_value_names_start_in(make):
    with pytest.raises(InputError, match=r"start.in:\d+: initxxp"):
        make("column", initxxp=None).start()


def test_release_at_zero_after_a_negative_start(make):
    run = make("turbulent_lucky", nreal=1, npar=20, tstart=-0.03, tstart_release=0.0, nt=8).run()
    np.testing.assert_array_equal(read.pvar(run).xxp, read.pvar(run, 0).xxp)
    assert (read.pvar(run.run()).xxp != read.pvar(run, 0).xxp).any()


def test_a_rate_for_a_prescribed_flow_is_refused(make):
    module = (run := make("scalar", nt=1)).directory / "scalar.py"
    head, _, tail = module.read_text().rpartition('return {"cc": ')
    module.write_text(f'{head}return {{"ux": 1.0, "cc": {tail}')
    with pytest.raises(InputError, match="rate for ux, but kinematic_flow prescribes"):
        run.run()


def test_taylor_green_has_no_divergence_at_unequal_wavenumbers(make):
    gas = read.var(make("taylor_green", nzgrid=4, kx_uu=[2.0] * 5).start(), trimall=True)
    slopes = [np.gradient(gas.ux, gas.x, axis=2), np.gradient(gas.uy, gas.y, axis=1)]
    assert abs(sum(slopes))[:, 1:-1, 1:-1].max() < 0.1 * abs(slopes[0]).max()


def test_the_jit_switch_does_no_harm(make):
    run, plain = make("column", nreal=3).start(), make("column", nreal=3).run()
    result = mizzle("run", run, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert result.returncode == 0 and (run.growth().T == plain.growth().T).all(), result.stderr

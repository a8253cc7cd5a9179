"""Restarts, requests from outside, and everything going wrong."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pytest

from helpers import SMALL_BOX, assert_same_particles, data_text, launch, mizzle, wait_for
from mizzle import compiled
from mizzle.drivers import control
from mizzle.errors import InputError, RunError
from mizzle.io import checksum, files
from mizzle.parallel.launch import mpi_command
from mizzle_post import read

ENDLESS = SMALL_BOX | dict(nt=10**7, it1=5, bcpz=None, dsnap=0.0, dstalk=1e9, np_swarm0=1e3)
THIN_BOX = SMALL_BOX | dict(np_swarm0=1e3)


def size(run, name="time_series.dat"):
    path = run.directory / "data" / name
    return path.stat().st_size if path.exists() else 0


def stamp(run, name):
    path = run.directory / "data" / name
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def run_with_kills(run, saved_file, kills, longest_wait):
    """SIGKILL at a seeded moment after each new save. Saves are so frequent that many a kill lands in one."""
    moments, killed = np.random.default_rng(5), 0
    for _ in range(kills):
        before, process = stamp(run, saved_file), launch("run", run, "--threads", "1")
        wait_for(lambda before=before: stamp(run, saved_file) != before, process)
        time.sleep(moments.uniform(0, longest_wait))
        process.kill()
        process.communicate()
        killed += process.returncode == -signal.SIGKILL
    assert killed == kills
    return run.run()


def test_a_time_stepped_run_survives_being_killed(make):
    changes = dict(
        nxgrid=6,
        nygrid=6,
        nzgrid=6,
        npar=500,
        nreal=1,
        nt=120,
        it1=1,
        tstart_release=0.0,
        np_swarm0=1e11,
        lcollision_output=True,
    )
    changes |= dict(dsnap=0.06, npar_stalk=4, dstalk=0.03, lstop_at_reference_radius=False)
    unbroken = make("turbulent_lucky", **changes).run()
    killed = run_with_kills(make("turbulent_lucky", **changes, isave=2).start(), "allprocs/var.h5", 5, 0.15)
    assert_same_particles(killed, unbroken)
    np.testing.assert_array_equal(read.var(killed).f, read.var(unbroken).f)
    np.testing.assert_array_equal(read.pstalk(killed).zp, read.pstalk(unbroken).zp)
    assert data_text(killed) == data_text(unbroken) and data_text(killed, "collisions.dat") == data_text(
        unbroken, "collisions.dat"
    )
    assert read.snapshots(killed) == read.snapshots(unbroken) == list(range(7))


def test_an_ensemble_survives_being_killed(make):
    unbroken = make("column", nreal=12000).run().growth()
    killed = run_with_kills(make("column", nreal=12000, checkpoint_seconds=0.0).start(), "growth.h5", 3, 0.1).growth()
    np.testing.assert_array_equal(killed.T, unbroken.T)
    assert (killed.mean_T, killed.kurt_X, len(killed.histories)) == (unbroken.mean_T, unbroken.kurt_X, 1000)


def test_a_crash_between_the_two_restart_files_is_mended(make, monkeypatch):
    changes = dict(nxgrid=6, nygrid=6, nzgrid=6, npar=50, nreal=1, nt=10, isave=5, tstart_release=0.0)
    unbroken, run, publish = (
        make("turbulent_lucky", **changes).run(),
        make("turbulent_lucky", **changes).start(),
        files.publish,
    )
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(files, "publish", lambda path: 1 / 0 if path.name == "pvar.h5" else publish(path))
        run.run()
    assert read.var(run).t > read.pvar(run).t
    assert_same_particles(run.run(), unbroken)


@pytest.mark.parametrize("engine", [dict(), dict(collision_engine="steps", dt=2e-4)])
def test_a_column_goes_on_exactly_where_it_stopped(make, engine):
    changes = dict(nreal=1, np_swarm0_luck=7.5e9, it1=1000 if engine else 10, **engine)
    unbroken, run = make("column_density", **changes).run(), make("column_density", **changes, tmax=1.7).run()
    assert (run.directory / "ENDTIME").exists() and run.growth().n_unfinished == 1
    assert_same_particles(run.set(tmax=1e5).run(), unbroken)
    np.testing.assert_array_equal(run.growth().histories[0], unbroken.growth().histories[0])


@pytest.mark.parametrize("sample, few, many", [("column", 1, 300), ("column", 300, 700), ("lucky_II", 1, 3)])
def test_raising_nreal_adds_realizations(make, sample, few, many):
    changes = dict(nygrid=3) if sample == "lucky_II" else {}
    whole, run = make(sample, nreal=many, **changes).run().growth(), make(sample, nreal=few, **changes).run()
    added = run.set(nreal=many).run().growth()
    np.testing.assert_array_equal(added.T, whole.T)
    assert (added.sigma_X, len(added.histories)) == (whole.sigma_X, len(whole.histories))


@pytest.mark.parametrize(
    "change", [dict(nu_draglaw=2e-5), dict(ap0=11e-6), dict(seed0=1), dict(nreal=5), dict(tmax=500.0)]
)
def test_two_experiments_are_never_mixed(make, change):
    run = make("column", nreal=10).run()
    before = stamp(run, "growth.h5"), data_text(run, "param2.nml")
    with pytest.raises(InputError, match=rf"\.in:\d+: {next(iter(change))}="):
        run.set(**dict(nreal=20) | change).run()
    assert (stamp(run, "growth.h5"), data_text(run, "param2.nml")) == before


def test_a_changed_table_is_another_experiment(make):
    run = make("lucky_I", nygrid=1, efficiency_table="e.csv")
    (run.directory / "e.csv").write_text("collector_radius_um,1\n10,0.5\n")
    assert run.run().growth().exact.mean == pytest.approx(2 * 655.87)
    (run.directory / "e.csv").write_text("collector_radius_um,1\n10,0.6\n")
    with pytest.raises(InputError, match="e.csv: this has changed"):
        run.set(nreal=2).run()


def test_starting_over_keeps_the_old_results(make):
    run = make("column", nreal=10).run()
    first = run.growth().T
    run.set(seed0=1).start().run().start()
    np.testing.assert_array_equal(read.growth(run.directory / "data/earlier/1").T, first)
    assert read.growth(run.directory / "data/earlier/2").seed == 1 and not (run.directory / "data/growth.h5").exists()


def test_control_files_the_lock_and_readers_while_running(make):
    run = make("rain_box", **ENDLESS).start()
    folder, process = run.directory, launch("run", run)
    try:
        wait_for(lambda: size(run) > 0, process)
        for intruder in (run.run, run.start):
            with pytest.raises(RunError, match=f"another run .*process {process.pid}"):
                intruder()
        with h5py.File(folder / "data/allprocs/pvar.h5") as held:
            (folder / "SAVE").touch()
            wait_for(lambda: read.pvar(run).t > 0, process)
            assert held["time"][()] == 0
        good = (folder / "run.in").read_text()
        for text in (good.replace("it1", "itl"), good.replace("it1 = 5", "it1 = 7")):
            (folder / "run.in").write_text(text)
            (folder / "RELOAD").touch()
            wait_for(lambda: not (folder / "RELOAD").exists(), process)
            wait_for(lambda before=size(run): size(run) > before + 1000, process)
        (folder / "STOP").touch()
        out, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (
        process.returncode == 0
        and "Stopped by the STOP file" in out
        and "RELOAD refused" in errors
        and "'itl'" in errors
    )
    assert np.diff(read.ts(run).it)[[0, -1]].tolist() == [5, 7] and data_text(run).count("#--") == 1
    assert not {"STOP", "SAVE", "LOCK", "COMPLETED"} & {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("number, ranks", [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_signals_save_and_stop(make, number, ranks):
    run = make("rain_box", **ENDLESS).start()
    process = launch("run", run, "-n", ranks)
    try:
        wait_for(lambda: size(run) > 500, process)
        process.send_signal(number)
        out, _ = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 0 and f"Stopped by {number.name}" in out
    assert read.pvar(run).t >= read.ts(run).t[-1] - 1e-3 > 0


# The command line, with a function that waits in C, where Python runs no signal handler, as it does in a kernel.
DEAF = """if True:
    import ctypes, pathlib
    from mizzle import cli
    from mizzle.drivers import control, time_loop
    from mizzle.particles.output import storage
    def deaf(*_):
        pathlib.Path("deaf").touch()
        mutex = ctypes.create_string_buffer(64)
        for _ in range(2):
            ctypes.CDLL(None).pthread_mutex_lock(mutex)
    control._ANSWER_SECONDS, control._SAVE_GAP_SECONDS = 0.5, 0.2
    %s = deaf
    cli.main()
"""


def signalled_while_deaf(run, command, function, number, ranks=1):
    python = mpi_command(ranks, [])[:-3] if ranks > 1 else [sys.executable]
    pipes = dict(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    process = subprocess.Popen([*python, "-c", DEAF % function, command], cwd=run.directory, **pipes)
    try:
        wait_for((run.directory / "deaf").exists, process)
        process.send_signal(number)
        output, _ = process.communicate(timeout=30)
    finally:
        process.kill()
    assert not {"LOCK", "STOP", "OUT_OF_TIME", "COMPLETED"} & set(os.listdir(run))
    assert not list(run.directory.glob("data/**/.*.draft"))
    return process.returncode, output


@pytest.mark.parametrize("number, ranks", [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_is_answered_inside_a_step_that_never_ends(make, number, ranks):
    unbroken, run = make("rain_box", **THIN_BOX, nt=4).run(), make("rain_box", **THIN_BOX, nt=2).run()
    status, output = signalled_while_deaf(run, "run", "time_loop.TimeLoop._advance", number, ranks)
    assert status == 0 and output.count(f"Stopped by {number.name}") == 1
    assert_same_particles(run.run(), unbroken)
    assert data_text(run) == data_text(unbroken)


def test_and_by_start_which_keeps_the_old_results(make):
    run = make("rain_box", **THIN_BOX, nt=2).run()
    before = read.pvar(run)
    status, output = signalled_while_deaf(run, "start", "storage.write", signal.SIGTERM)
    assert status == 1 and "interrupted by SIGTERM" in output
    np.testing.assert_array_equal(read.pvar(run.directory / "data/earlier/1").zp, before.zp)


def test_a_notebook_need_not_wait_for_the_compiler_and_lives_on(make, monkeypatch):
    may_finish = threading.Event()
    doubled = compiled.kernel(lambda x: 2 * x)
    assert doubled(1) == 2
    compile_now = doubled._compiled._compiler.compile

    def slowly(*arguments):
        os.kill(os.getpid(), signal.SIGINT)
        may_finish.wait(30)
        return compile_now(*arguments)

    doubled._compiled._compiler.compile = slowly
    run = make("rain_box", **THIN_BOX, nt=2).run()
    with monkeypatch.context() as patch, pytest.raises(RunError, match="stopped before its end"):
        patch.setattr(control, "_ANSWER_SECONDS", 0.1)
        patch.setattr(control, "_SAVE_GAP_SECONDS", 0.1)
        patch.setattr("mizzle.drivers.time_loop.TimeLoop._advance", lambda loop: doubled(1.5))
        run.run()
    assert len(doubled._compiled.signatures) == 1 and not (run.directory / "LOCK").exists()
    may_finish.set()
    assert doubled(1.5) == 3.0 and read.pvar(run.run()).t == pytest.approx(0.02)


def test_max_walltime_ends_an_ensemble_with_what_it_has(make):
    run = make("lucky_I", nreal=10**5, max_walltime=2.0).start()
    make("lucky_I", nygrid=1).run()  # Compiled beforehand.
    with pytest.raises(RunError, match="stopped before its end"):
        run.run()
    assert 0 < run.growth().n < 10**11


def test_a_full_disk_leaves_the_last_state(make):
    """A limit on file size fails a write just as a full disk does."""
    run = make("rain_box", **SMALL_BOX, nt=3).run()
    before = read.pvar(run)
    result = mizzle("run", run, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)))
    assert result.returncode == 1 and result.stderr.count("\n") == 1 and "cannot write" in result.stderr
    np.testing.assert_array_equal(read.pvar(run).zp, before.zp)
    assert not list(run.directory.glob("data/**/.*.draft"))


@pytest.mark.parametrize(
    "damage, words", [("truncate", "truncated or damaged"), ("nan", "checksum"), ("nan on purpose", "NaN")]
)
def test_a_bad_restart_state_ends_every_rank(make, damage, words):
    run = make("rain_box", **SMALL_BOX, lwrite_ic=False).start()
    path = run.directory / "data/allprocs/pvar.h5"
    if damage == "truncate":
        os.truncate(path, path.stat().st_size // 2)
    else:
        with h5py.File(path, "r+") as file:
            file["part/vpx"][-1] = np.nan
            if damage == "nan on purpose":
                del file["part/vpx"].attrs["checksum"]
    before, result = path.read_bytes(), mizzle("run", run, ranks=2)
    assert (
        result.returncode == 1
        and result.stderr.count("\n") == 1
        and words in result.stderr
        and "pvar.h5" in result.stderr
    )
    assert path.read_bytes() == before


@pytest.mark.parametrize("name, dataset", [("allprocs/pvar.h5", "part/npswarm"), ("growth.h5", "realizations/T")])
def test_zeroed_bytes_are_caught_by_readers_and_runs(make, name, dataset):
    run = make("column", nreal=10).run()
    path = run.directory / "data" / name
    with h5py.File(path) as file:
        place = file[dataset].id.get_offset()
    with path.open("r+b") as file:
        file.seek(place + 16)
        file.write(bytes(32))
    for use in (run.set(nreal=11).run, run.growth if name == "growth.h5" else lambda: read.pvar(run)):
        with pytest.raises(RunError, match=f"{name} is damaged: '/{dataset}' does not match its checksum"):
            use()


def test_so_is_a_changed_digit_in_the_record_of_progress(make):
    run = make("rain_box", **THIN_BOX, nt=2).run()
    path = run.directory / "data/allprocs/pvar.h5"
    path.write_bytes(path.read_bytes().replace(b'"step": 2', b'"step": 3'))
    with pytest.raises(RunError, match="pvar.h5 is damaged"):
        run.run()


def test_the_checksum_sees_what_a_plain_sum_would_miss():
    values = np.repeat([1.0, -1.0], 1 << 15)
    variants = [values, -values, np.zeros_like(values), np.roll(values, 512), np.abs(values)]
    variants += [np.where(np.arange(values.size) // 8192 == page, 0.0, values) for page in range(8)]
    assert len({checksum.of(variant) for variant in variants}) == len(variants)
    assert checksum.total([checksum.of(values[777:], 777), checksum.of(values[:777])]) == checksum.of(values)


def test_what_cannot_fit_is_refused_with_the_estimate(make):
    run = make("rain_box", npar=1e13)
    with pytest.raises(InputError, match=r"start.in:\d+: npar=.* about 960 TB of memory"):
        run.start()
    assert not (run.directory / "data").exists()


def test_a_newer_format_is_named_and_a_moved_directory_goes_on(make, tmp_path):
    run = make("column", nreal=3).run()
    run.directory = shutil.move(run.directory, tmp_path / "moved here")
    assert run.set(nreal=5).run().growth().n == 5
    with h5py.File(run.directory / "data/growth.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(RunError, match="has format 99: upgrade"):
        run.growth()


def test_a_death_just_after_the_last_save_adds_no_steps(make, monkeypatch):
    run = make("rain_box", **SMALL_BOX, nt=4)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("mizzle.drivers.progress.ProgressBar.close", lambda bar: 1 / 0)
        run.run()
    assert read.pvar(run).t == pytest.approx(0.02)
    assert [read.pvar(run.run()).t for _ in range(2)] == pytest.approx([0.02, 0.04])


def test_the_bins_of_the_size_distribution_cannot_change_midway(make):
    with pytest.raises(InputError, match="particle_size_dist.dat was begun with other settings"):
        make("rain_box", **SMALL_BOX, nt=2, it1=1).run().set(nbin_ap_dist=7).run()


def test_grid_means_cannot_be_asked_for_afterwards(make):
    run = make("lucky_I", nygrid=1).run()
    (run.directory / "print.in").write_text("it\ntt1m\n")
    with pytest.raises(InputError, match="grid means in print.in would now be some, .* was run with none"):
        run.run()

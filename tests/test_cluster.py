"""What a cluster brings: launchers, limits, other nodes, and many ranks."""

import os
import re
import resource
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from helpers import ROOT, SMALL_BOX, command_line, mizzle, wait_for
from mizzle.drivers.control import Control
from mizzle.ensemble.results import Block, Results, paired
from mizzle.errors import RunError
from mizzle.io import hdf5, lock
from mizzle.parallel import launch, resources
from mizzle.parallel.comm import Comm
from mizzle.parallel.launch import mpi_command
from mizzle_post import read


@pytest.mark.parametrize(
    "environment, has_company",
    [
        ({}, False),
        ({"SLURM_NTASKS": "8"}, False),  # The job script itself.
        ({"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, False),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "8"}, True),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_PTY_PORT": "1", "OMPI_COMM_WORLD_SIZE": "4"}, True),
        ({"PALS_LOCAL_SIZE": "1", "PALS_RANKID": "5"}, True),  # One rank on each of many nodes.
    ],
)
def test_who_may_have_company(environment, has_company, monkeypatch):
    monkeypatch.setattr(launch, "_has_terminal", lambda: True)
    assert launch.has_company(environment) == has_company
    monkeypatch.setattr(launch, "_has_terminal", lambda: False)
    assert launch.has_company(environment) == (has_company or "SLURM_PTY_PORT" in environment)


def test_srun_without_the_right_plugin_is_named_once(make):
    run, alone = make("column", nreal=2).start(), os.environ | {"SLURM_STEP_NUM_TASKS": "2"}
    first, second = (mizzle("run", run, env=alone | {"SLURM_PROCID": rank}) for rank in "01")
    assert first.returncode == second.returncode == 1 and "srun --mpi=pmi" in first.stderr and not second.stderr
    assert not (run.directory / "data/growth.h5").exists()
    with pytest.raises(RunError, match="--mpi=pmix"):
        launch.check_start_up({"SLURM_STEP_NUM_TASKS": "2"}, "Open MPI v4.1.4")
    launch.check_size({"PALS_LOCAL_SIZE": "4"}, "CRAY MPICH", 16)


def test_cores_are_shared_by_the_masks(tmp_path):
    node, sockets = [set(range(16))] * 4, [set(range(8))] * 2 + [set(range(8, 16))] * 2
    bound = [set(range(n, n + 4)) for n in range(0, 16, 4)]
    assert [resources.core_share(masks[0], masks, tmp_path) for masks in (node, sockets, bound)] == [4, 4, 4]
    assert resources.core_share(range(9), [range(9)] * 3, tmp_path) == 3


@pytest.mark.parametrize(
    "listing, limits",
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/memory.max": "5000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/cpu.max": "250000 100000",
            },
        ),
        (
            "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/a",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "5000",
                "memory/slurm/job_8/memory.limit_in_bytes": "1",
                "cpu,cpuacct/a/cpu.cfs_quota_us": "250000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            },
        ),
    ],
)
def test_limits_of_nested_control_groups(tmp_path, listing, limits):
    for name, text in ({"proc/self/cgroup": listing} | {f"sys/fs/cgroup/{n}": t for n, t in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert resources.node_memory(tmp_path) == 5000 and resources.core_share(range(64), [range(64)], tmp_path) == 2.5


def test_ulimit_counts(make):
    run = make("rain_box", npar=4e7)
    for command in ("check", "run"):
        result = mizzle(command, run, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2))
        assert result.returncode == 2 and "ulimit" in result.stderr


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """A lock from a node whose flock we cannot see."""
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.3)
    (tmp_path / "LOCK").write_text("process 1 on node17\n0\n")
    return tmp_path / "LOCK"


def test_a_run_on_another_node_holds_the_lock_while_it_counts(elsewhere, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 60.0)
    with elsewhere.open("r+") as file:
        (beat := threading.Timer(0.5, lock._beat, (file.fileno(), "process 1 on node17", 1))).start()
        with pytest.raises(RunError, match="another run .*node17"), lock.locked(elsewhere.parent):
            pass
        beat.join()
    assert "node17" in elsewhere.read_text()


def test_and_loses_it_once_it_has_fallen_silent(elsewhere):
    with lock.locked(elsewhere.parent):
        while elsewhere.read_text().split()[-1] == "0":
            time.sleep(0.01)
        assert elsewhere.read_text().startswith(f"process {os.getpid()} ")
    assert not list(elsewhere.parent.iterdir())


def test_a_run_whose_lock_was_taken_over_ends(tmp_path):
    script = "import pathlib, time; from mizzle.io import lock\nwith lock.locked(pathlib.Path()):\n"
    script += "    pathlib.Path('LOCK').write_text('process 1 on node17'); time.sleep(60)"
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and "node17 has taken over" in result.stderr and (tmp_path / "LOCK").exists()


def test_reloading_keeps_no_communicator_and_mpi_needs_no_threads(make):
    """MPICH has room for 2048 communicators."""
    script = """if True:
        import pathlib
        from mizzle.drivers.model import Model
        from mizzle.drivers.teams import Teams
        from mizzle.parallel.comm import world
        model = Model(pathlib.Path())
        for _ in range(1100):
            with Teams(model, world()).formed():
                pass
        from mpi4py import MPI
        assert MPI.Query_thread() == MPI.THREAD_FUNNELED
    """
    launcher = mpi_command(2, [])[:-3]
    subprocess.run([*launcher, "-c", script], cwd=make("rain_box", **SMALL_BOX).directory, check=True, timeout=300)


def test_a_rank_that_cannot_write_its_piece_leaves_the_last_snapshot(make):
    run = make("rain_box", **SMALL_BOX | dict(npar=40_000, np_swarm0=1e3), nt=3).run()  # Pages for both ranks.
    script = """if True:
        import errno, os, sys
        from mizzle import cli
        from mizzle.parallel.comm import world
        def full(*_):
            raise OSError(errno.ENOSPC, "No space left on device")
        os.pwrite = full if world().rank == 1 else os.pwrite
        sys.argv[1:] = ["run"]
        cli.main()
    """
    before, launcher = read.pvar(run), mpi_command(2, [])[:-3]
    result = subprocess.run([*launcher, "-c", script], cwd=run.directory, capture_output=True, text=True, timeout=300)
    assert result.returncode == 1 and result.stderr.count("No space left") == 1
    np.testing.assert_array_equal(read.pvar(run).zp, before.zp)


@pytest.mark.parametrize("size", [1, 6])
def test_the_tree_gives_one_sum_whoever_adds_what(size):
    rng = np.random.default_rng(3)
    times, weights = rng.lognormal(size=(2, 37 * size + size // 2))
    blocks = [
        Block.of(n, {"T": times[n : n + size], "weight": weights[n : n + size]}) for n in range(0, times.size, size)
    ]

    def total(groups):
        results = Results({}, {})
        for block in sorted((own for group in groups for own in paired(group, size)), key=lambda own: own.first):
            results.add(block, size)
        np.testing.assert_array_equal(results.columns()["T"], times)
        tally = results.totals.tallies["T"]
        return (
            tally.total,
            tally.powers.tolist(),
            tally.histogram.tolist(),
            [part.count // size for part in results.parts],
        )

    singly = total([block] for block in blocks)
    assert singly[0] == pytest.approx(times @ weights, rel=1e-13) and singly[3] == [32, 4, 1]
    assert (
        singly
        == total([blocks])
        == total([blocks[:11], blocks[11:]])
        == total([blocks[::5], [b for b in blocks if b.first // size % 5]])
    )


@pytest.mark.parametrize("trap", ["", "trap exit TERM"])
def test_a_job_script_that_would_lose_the_save_gets_a_notice(make, trap):
    folder = make("lucky_I", nygrid=1).start().directory
    (folder / "slurm_script").write_text(f"{trap}\nbin/run\necho ended\n")
    job = os.environ | {"SLURM_JOB_ID": "7"}
    output = subprocess.check_output(["bash", "slurm_script"], cwd=folder, env=job, text=True)
    assert ("trap exit TERM" in output) == (not trap) and "Finished" in output


def test_a_launcher_that_kills_on_sigterm_never_hears_it(make, tmp_path):
    """As Open MPI's does. Slurm signals every process of the job."""
    (rash := tmp_path / "mpiexec").write_text(
        f"#!{sys.executable}\nimport signal, subprocess, sys\nrank = subprocess.Popen(sys.argv[3:])\n"
        "signal.signal(signal.SIGTERM, lambda *_: rank.kill())\nsys.exit(rank.wait())\n"
    )
    rash.chmod(0o755)
    run = make("rain_box", **SMALL_BOX | dict(nt=10**7, it1=5, bcpz=None, np_swarm0=1e3)).start()
    environment = os.environ | {"MIZZLE_MPIEXEC": str(rash)}
    process = subprocess.Popen(command_line("run", run, "-n", 2), env=environment, start_new_session=True)
    try:
        wait_for(lambda: (run.directory / "data/allprocs/PSTALK0000002.h5").exists(), process)
        os.killpg(process.pid, signal.SIGTERM)
        assert process.wait(60) == 0
    finally:
        process.kill()
    assert read.pvar(run).t >= 0.2 and not {"OUT_OF_TIME", "STOP"} & set(os.listdir(run))


WARNING_OF_THE_JOB_SCRIPT = "SIG" + re.findall(r"#SBATCH .*--signal=(\w+)@", (ROOT / "doc/parallel.md").read_text())[0]


@pytest.mark.parametrize(
    "names, squeue_says, goes_on",
    [
        ([WARNING_OF_THE_JOB_SCRIPT], None, True),
        (["SIGTERM"], None, False),
        (["SIGINT"], "RUNNING 1:30", False),
        (["SIGTERM"], "COMPLETING 1:30", False),  # scancel.
        ([WARNING_OF_THE_JOB_SCRIPT, "SIGTERM"], "COMPLETING 1:30", False),  # scancel during the last save.
        (["SIGTERM"], "RUNNING 2:01:30", False),  # scancel --signal=TERM.
        (["SIGTERM"], "RUNNING 1:30", True),  # A script with --signal=TERM@120.
    ],
)
def test_only_running_out_of_time_requeues(tmp_path, monkeypatch, names, squeue_says, goes_on):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    if squeue_says:
        (tmp_path / "squeue").write_text(f"#!/bin/sh\necho {squeue_says}\n")
        (tmp_path / "squeue").chmod(0o755)
    control = Control(tmp_path, Comm())
    with control.listening():
        for name in names:
            signal.raise_signal(signal.Signals[name])
    control.mark_if_out_of_time()
    assert control.stop_cause == names[-1] and (tmp_path / "OUT_OF_TIME").exists() == goes_on


def test_no_two_ranks_write_to_one_page(tmp_path):
    """Three ranks write a grid that is split in x, so that their rows alternate, and uneven shares of a list."""
    script = """if True:
        import os, pathlib
        import numpy as np
        from mizzle.io import hdf5, snapshot
        from mizzle.parallel.comm import world
        comm, pages, pwrite, write = world(), set(), os.pwrite, hdf5._Sink.write
        def note(at, data):
            pages.update(range(at // 65536, (at + memoryview(data).nbytes - 1) // 65536 + 1))
        os.pwrite = lambda file, data, at: note(at, data) or pwrite(file, data, at)
        hdf5._Sink.write = lambda file, data: note(file.tell(), data) or write(file, data)
        snapshot._EXCHANGE_BYTES = 50_000  # Several rounds, and not as many on each rank.
        grid, row = np.arange(9 * 70 * 101.0).reshape(9, 70, 101), np.arange(100_003)
        (x0, x1), (i0, i1) = (edges[comm.rank : comm.rank + 2] for edges in ([0, 10, 45, 101], [0, 7, 61_001, None]))
        pieces = [snapshot.Piece("a/grid", (z, 0, x0), grid[z : z + 3, :, x0:x1]) for z in (0, 3, 6)]
        pieces.append(snapshot.Piece("a/row", (i0,), row[i0:i1]))
        datasets = {"a/grid": snapshot.Dataset(grid.shape), "a/row": snapshot.Dataset(row.shape, np.int64)}
        with snapshot.writing(pathlib.Path("allprocs/var.h5"), comm, {"parameters": "{}"}) as writer:
            writer.put({"before": 1.0})
            writer.stream(datasets, pieces)
            writer.put({"after": np.ones(99)})
        by_rank = comm.all_gather(pages)
        assert all(by_rank) and sum(map(len, by_rank)) == len(set().union(*by_rank)), by_rank
        snapshot.RestartState(pathlib.Path(), ["var"]).verify(comm)
    """
    (tmp_path / "allprocs").mkdir()
    subprocess.run([*mpi_command(3, [])[:-3], "-c", script], cwd=tmp_path, check=True, timeout=300)
    with hdf5.read(tmp_path / "allprocs/var.h5") as file:
        stored = hdf5.get(file["a"])
    np.testing.assert_array_equal(stored["grid"].ravel(), np.arange(9 * 70 * 101))
    np.testing.assert_array_equal(stored["row"], np.arange(100_003))

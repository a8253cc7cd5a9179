import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

from mizzle.parallel.launch import mpi_command
from mizzle_post import read

ROOT = Path(__file__).parents[1]
PARTICLE_VARIABLES = ("id", "xp", "yp", "zp", "vpx", "vpy", "vpz", "ap", "npswarm")
# Changes that turn the sample 'column' into one well-mixed cell of 1 m^3 with equal droplets at rest.
ONE_CELL = dict(
    nzgrid=1, xyz1=[1.0] * 3, initap="constant", ap1=None, particles__gravz_profile=None, particles__gravz=None,
    ldragforce_dust_par=None, ldraglaw_purestokes=None, lnu_draglaw=None, nu_draglaw=None,
    lstop_at_reference_radius=False,
)  # fmt: skip
# Changes that make the sample 'rain_box' small and quick.
SMALL_BOX = dict(
    nxgrid=5, nygrid=4, nzgrid=7, npar=3000, xyz1=[0.1, 0.08, 0.14], initvvp="random", delta_vp0=0.3, np_swarm0=2e9
)


def command_line(*arguments, ranks=1):
    words = [str(getattr(argument, "directory", argument)) for argument in arguments]
    return mpi_command(ranks, words) if ranks > 1 else [sys.executable, "-m", "mizzle", *words]


def mizzle(*arguments, ranks=1, timeout=400, **options):
    return subprocess.run(
        command_line(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=timeout,
        **options,
    )


def launch(*arguments, ranks=1):
    pipes = dict(stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    return subprocess.Popen(command_line(*arguments, ranks=ranks), **pipes)


def wait_for(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None or condition())
        time.sleep(0.003)


def assert_close(value, expected, *errors):
    """Within four combined standard errors."""
    assert abs(value - expected) <= 4.0 * np.sqrt(np.sum(np.square(errors))), (value, expected, errors)


def assert_apart(value, wrong, *errors):
    """The test has the power to reject this wrong model."""
    assert abs(value - wrong) > 6.0 * np.sqrt(np.sum(np.square(errors))), (value, wrong, errors)


def assert_moments(growth, exact, names=("mean_T", "mean_X", "sigma_X", "skew_X", "kurt_X")):
    for name in names:
        assert_close(getattr(growth, name), getattr(exact.moments, name), getattr(growth, f"{name}_err"))


def assert_mean(values, expected):
    assert_close(np.mean(values), expected, stats.sem(values))


def assert_same_law(first, second):
    assert_close(np.mean(first), np.mean(second), stats.sem(first), stats.sem(second))
    assert stats.ks_2samp(first, second).pvalue > 1e-3


def assert_same_particles(first, second, **options):
    a, b = read.pvar(first, **options), read.pvar(second, **options)
    assert a.t == b.t
    for name in PARTICLE_VARIABLES:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def data_text(run, name="time_series.dat"):
    return (run.directory / "data" / name).read_text()


def write_table(run, **columns):
    """Start from these superdroplets."""
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    np.savetxt(run.directory / "droplets.csv", rows, "%.17g", ",", header=",".join(columns), comments="")
    spectrum = dict.fromkeys(
        ("ap0", "ap1", "a0_initdist", "sigma_initdist", "initnpswarm", "xi0", "np_swarm0", "npar_stalk", "dstalk")
    )
    return run.set(**spectrum, initap="table", particle_table="droplets.csv", npar=len(rows))

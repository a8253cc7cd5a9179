"""Real MPI ranks, and threads: results must not depend on either."""

import numpy as np
import pytest

from helpers import SMALL_BOX, assert_same_particles, data_text, mizzle, write_table
from mizzle.parallel.comm import Comm
from mizzle.parallel.domain import choose_layout
from mizzle.parallel.threads import Threads
from mizzle.particles.state import shared_sort
from mizzle.particles.state.cells import Cells
from mizzle_post import Run, read

BOX = SMALL_BOX | dict(
    npar=20000, np_swarm0=3e8, nt=40, it1=10, bcpx="hw", lcollision_output=True, lcheck_t10=True, dsnap=0.1
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run = Run.copy("rain_box", tmp_path_factory.mktemp("box") / "run", **BOX).run(threads=1)
    assert read.collisions(run).t.size > 100 and read.ts(run).rainfall[-1] > 0
    return run


def assert_same_box(run, reference):
    assert_same_particles(run, reference)
    assert_same_particles(run, reference, ipvar=1)
    for name in ("time_series.dat", "collisions.dat"):
        assert data_text(run, name) == data_text(reference, name)
    np.testing.assert_array_equal(read.pstalk(run).zp, read.pstalk(reference).zp)
    np.testing.assert_array_equal(run.growth().histories[0], reference.growth().histories[0])
    np.testing.assert_allclose(read.size_distribution(run).water, read.size_distribution(reference).water, rtol=1e-7)


@pytest.mark.parametrize(
    "ranks, threads, layout",
    [(1, 2, {}), (2, 2, dict(nprocx=2)), (3, 1, dict(nprocy=3)), (4, 1, dict(nprocx=2, nprocz=2))],
)
def test_a_box_is_bit_identical_however_it_is_split(make, unbroken, ranks, threads, layout):
    assert_same_box(make("rain_box", **BOX, **layout).run(ranks, threads), unbroken)


def test_and_when_stopped_on_two_ranks_and_resumed_on_three(make, unbroken):
    assert_same_box(make("rain_box", **BOX | dict(nt=17)).run(2).set(nt=23).run(3), unbroken)


def test_particles_on_edges_are_neither_lost_nor_doubled(make):
    """They also cross several ranks in one step, and leave ranks empty."""
    places = [0.0, -1e-20, 0.214, 0.107, np.nextafter(0.107, 0), np.nextafter(0.214, 0), 0.0535]
    runs = [
        make(
            "column", nreal=1, nt=3, dt=1.0, ldragforce_dust_par=False, particles__gravz=0.0, ldroplet_coagulation=False
        )
        for _ in range(2)
    ]
    for run, ranks in zip(runs, (1, 4), strict=True):
        write_table(run, ap=1e-5, zp=places * 3, vpz=np.repeat([0.0, -1e-20, 5.3], 7)).run(ranks)
    assert_same_particles(*runs)
    assert read.pvar(runs[1]).id.tolist() == list(range(1, 22))
    assert (read.pvar(runs[1]).zp >= 0).all() and (read.pvar(runs[1]).zp < 0.214).all()


@pytest.mark.parametrize(
    "sample, changes, ranks, layout",
    [
        ("lucky_III", dict(nygrid=9), 2, {}),
        ("lucky_tail", dict(nygrid=50), 3, {}),
        ("column_jumps", dict(nreal=1500), 2, {}),
        (
            "column_steps",
            dict(nreal=5, tmax=0.02, np_swarm0=2e12, reference_radius=14e-6, pair_sampling="linear"),
            4,
            dict(nprocz=2),
        ),
    ],
)
def test_ensembles_are_bit_identical(make, sample, changes, ranks, layout):
    one, many = (
        make(sample, **changes).run(threads=1).growth(),
        make(sample, **changes, **layout).run(ranks, threads=2).growth(),
    )
    assert one.n_unfinished < one.n
    for name, values in one.first.items():
        np.testing.assert_array_equal(many.first[name], values)
    assert (many.mean_T, many.sigma_X) == (one.mean_T, one.sigma_X)
    np.testing.assert_array_equal(many.histories[-1], one.histories[-1])


@pytest.mark.parametrize("integrator", ["runge-kutta", "exponential"])
def test_forced_gas_with_droplets_and_a_users_module(make, integrator):
    changes = dict(
        nxgrid=7,
        nygrid=8,
        nzgrid=9,
        npar=1500,
        nreal=3,
        dt=None,
        it1=5,
        tstart_release=0.05,
        force=0.5,
        relhel=1.0,
        dspec=0.03,
    )
    changes |= dict(
        particle_mesh="tsc",
        particle_integrator=integrator,
        np_swarm0=3e12,
        npar_stalk=5,
        dstalk=0.03,
        special="scalar.py",
    )
    runs = [make("turbulent_lucky") for _ in range(2)]
    for run in runs:
        (run.directory / "scalar.py").write_text(
            (make("scalar").directory / "scalar.py").read_text().replace("cos(x)", "cos(50 * np.pi * x)")
        )
        run.set(**changes).set(diffusivity=1e-5)
    runs[0].set(nt=30).run()
    runs[1].set(nt=14).run(2).set(nt=30).run(4)
    np.testing.assert_array_equal(read.var(runs[0]).f, read.var(runs[1]).f)
    np.testing.assert_array_equal(read.pstalk(runs[0]).ux, read.pstalk(runs[1]).ux)
    np.testing.assert_allclose(read.power(runs[0]).E, read.power(runs[1]).E, atol=1e-18)
    assert_same_particles(*runs, realization=2)
    assert data_text(runs[0]) == data_text(runs[1]) and runs[0].growth().collisions.sum() > 0


def test_dash_n_launches_and_spare_ranks_idle(make):
    run = make("column", nreal=1).start()
    result = mizzle("run", run, "-n", "2")
    assert result.returncode == 0 and "2 ranks" in result.stdout and "1 idle" in result.stdout


def test_a_layout_that_does_not_fit_is_refused_once(make):
    result = mizzle("run", make("rain_box", **SMALL_BOX, nprocz=3).start(), ranks=2)
    assert result.returncode == 2 and result.stderr.count("error") == 1 and "nprocz=3" in result.stderr


def test_an_exception_on_one_rank_ends_them_all(make):
    run = make("scalar", isave=2, nxgrid=8, nygrid=8, tmax=1e3)
    source = (run.directory / "scalar.py").read_text()
    fault = "        assert t < 3 or self.positions()[1].min() < 0, 'upper half'\n        return {\"cc\": self.pars"
    (run.directory / "scalar.py").write_text(source.replace('        return {"cc": self.pars', fault))
    result = mizzle("run", run.start(), ranks=2)
    assert (
        result.returncode == 1
        and result.stderr.count("\n") == 1
        and "rank 1" in result.stderr
        and "upper half" in result.stderr
    )
    assert 0 < read.var(run).t < 3


def test_layouts_have_the_least_surface():
    assert choose_layout((64, 64, 64), 27, (None,) * 3, 3) == (3, 3, 3)
    assert choose_layout((1, 1, 64), 3, (None,) * 3, 1) == (1, 1, 3)
    assert choose_layout((64, 8, 8), 4, (None, 2, None), 3) == (2, 2, 1)
    assert choose_layout((5, 5, 5), 2, (None,) * 3, 3) is None


def test_sums_do_not_depend_on_order():
    values = np.random.default_rng(1).normal(size=100_000) * np.geomspace(1e-60, 1e-50, 100_000)
    assert (
        Comm().exact_sum(values)
        == Comm().exact_sum(values[::-1])
        == pytest.approx(float(values.astype(np.longdouble).sum()), rel=1e-15, abs=0)
    )
    assert np.isnan(Comm().exact_sum(np.array([1.0, np.nan])))


@pytest.mark.parametrize("disorder", [0, 30, 5000])
def test_threads_sort_as_one_does(disorder):
    rng, count = np.random.default_rng(2), 200_003
    home = (np.sort(rng.integers(0, 5000, count)) + rng.integers(0, disorder + 1, count)).astype(np.int32) % 5000
    cells = Cells(
        home, np.zeros(count, np.int32), np.zeros(5002, np.int32), np.zeros(5000, np.uint64), np.ones(5000), home[:0]
    )
    shared_sort.sort(cells, count, Threads(3))
    np.testing.assert_array_equal(cells.members, np.argsort(home, kind="stable"))
    np.testing.assert_array_equal(np.diff(cells.starts[:-1]), np.bincount(home, minlength=5000))

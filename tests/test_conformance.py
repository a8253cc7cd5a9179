"""What every engine owes. One is covered by being registered."""

import numpy as np
import pytest
from scipy import stats

from helpers import ONE_CELL, assert_apart, assert_close, assert_same_particles, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.collisions.registry import METHODS
from mizzle.particles.state import attributes
from mizzle_post import read

# 12 equal droplets with K = b (m_i + m_j). k clusters merge at the rate (k - 1) b M / V, whatever their sizes.
RATE = 1.5 * 12 * 1e3 * 4 / 3 * np.pi * 1e-15 / 1e-9
ADDITIVE = ONE_CELL | dict(
    npar=12, xyz1=[1e-3] * 3, collision_kernel="linear", kernel_lin=1.5, reference_radius=10e-6 * 11.5 ** (1 / 3),
    lstop_at_reference_radius=True, dsnap=0.0, it1=10**6, tmax=1e4,
)  # fmt: skip
KERNEL = """
import math

def mass(radius):
    return 1e3 * 4 / 3 * math.pi * radius**3

def kernel(large, small):
    return 1.5 * (mass(large) + mass(small))
"""


ENGINES = {method.name: method for method in METHODS}.values()


@pytest.fixture(params=[engine.name for engine in ENGINES])
def engine(request):
    return dict(collision_engine=request.param)


@pytest.fixture(params=[engine.name for engine in ENGINES if not engine.needs_places])
def cell_engine(request):
    """Those that collide at a rate, and so can take one well-mixed cell with any kernel."""
    return dict(collision_engine=request.param)


def mixed_cloud(make, engine, **more):
    """Hall's efficiencies and Beard's speeds, with multiplicities of all kinds; or real droplets in a thin column."""
    rng = np.random.default_rng(5)
    run = make("t10", **engine, pair_sampling=None, dt=None, lstop_at_t10=None, nreal=1, tmax=300.0, it1=10**6)
    multiplicities = rng.choice([1.0, 2.0, 3.0, 8.0], 60)
    run.set(xyz1=[0.008] * 3)
    if next(own for own in ENGINES if own.name == engine["collision_engine"]).needs_places:
        run.set(xyz1=[1e-3, 1e-3, 6.0], nxgrid=2, nygrid=2, nzgrid=2, initxxp="random")
        return write_table(run, ap=rng.uniform(20e-6, 45e-6, 60), xi=1.0, **more)
    return write_table(run, ap=rng.uniform(8e-6, 30e-6, 60), xi=multiplicities, **more)


def test_water_and_any_new_attribute_are_conserved(make, engine, monkeypatch):
    monkeypatch.setattr(attributes, "ATTRIBUTES", [*attributes.ATTRIBUTES, attributes.Attribute("salt", "kg", "salt")])
    run = mixed_cloud(make, engine, salt=np.arange(60.0)).set(tmax=100.0, npar_stalk=2, dstalk=50.0).run()
    first, last = read.pvar(run, 0), read.pvar(run.set(tmax=300.0).run())
    assert last.ap.max() > 40e-6 and last.ap.size < 60 and read.pstalk(run).salt[1, 0] == 1.0
    for amount in (lambda drops: drops.ap**3, lambda drops: drops.salt):
        assert last.npswarm @ amount(last) == pytest.approx(first.npswarm @ amount(first), rel=1e-12, abs=0.0)


def test_data_from_before_an_attribute_gain_it(make, engine, monkeypatch):
    run = mixed_cloud(make, engine).set(tmax=20.0).run()
    before, salt = read.pvar(run), attributes.Attribute("salt", "kg", "salt", initial=2.0)
    monkeypatch.setattr(attributes, "ATTRIBUTES", [*attributes.ATTRIBUTES, salt])
    after = read.pvar(run.set(tmax=300.0).run())
    assert after.npswarm @ after.salt == pytest.approx(2.0 * before.npswarm.sum()) and after.salt.max() > 2.0


@pytest.mark.parametrize("kernel", ["linear", "mine.py"])
def test_an_exact_distribution(make, cell_engine, kernel):
    own = dict(collision_kernel=kernel, kernel_lin=None) if kernel != "linear" else {}
    run = make("column", **ADDITIVE | cell_engine | own, nreal=4000)
    (run.directory / "mine.py").write_text(KERNEL)
    growth, waits = run.run().growth(), 1 / (RATE * np.arange(1, 12))
    assert stats.kstest(growth.T, lambda t: (1 - np.exp(-RATE * t)) ** 11).pvalue > 1e-3
    assert_close(growth.mean_T, waits.sum(), growth.mean_T_err)
    assert_apart(growth.mean_T, waits[1:].sum(), growth.mean_T_err)  # One collision short.


def test_a_users_efficiency(make, cell_engine):
    long = "def efficiency(big, r):\n    return max(0, 4.5e8 * big**2 * (1 - 3e-6 / r)) if big < 5e-5 else 1\n"
    runs = [mixed_cloud(make, cell_engine).set(nreal=300, collision_efficiency=name) for name in ("long.py", "long")]
    (runs[0].directory / "long.py").write_text(long)
    theirs, ours = (run.run().growth() for run in runs)
    assert_close(theirs.mean_T, ours.mean_T, theirs.mean_T_err, ours.mean_T_err)
    (runs[0].directory / "long.py").write_text(long.replace("4.5", "4.6"))
    with pytest.raises(InputError, match="long.py: this has changed"):
        runs[0].set(nreal=400).run()


def test_a_restart_changes_nothing(make, engine):
    whole, broken = (mixed_cloud(make, engine).set(dt=2.0, nt=nt, lcheck_t10=True).run() for nt in (90, 30))
    assert_same_particles(whole, broken.run().run())
    assert whole.growth().t10[0] == broken.growth().t10[0] and whole.growth().collisions[0] > 10


def test_ranks_threads_and_extension_change_nothing(make, engine):
    count = 12 if engine["collision_engine"] == "contact" else 1100  # Several blocks.
    one, two = (mixed_cloud(make, engine).set(nreal=n, tmax=40.0) for n in (count, 7))
    one.run(threads=1)
    two.run(threads=2).set(nreal=count).run(ranks=2, threads=2)
    for name in ("T", "collisions", "largest_radius"):
        np.testing.assert_array_equal(getattr(one.growth(), name), getattr(two.growth(), name))


@pytest.mark.parametrize("sample", ["rain_box", "turbulent_lucky", "golovin", "column"])
def test_it_runs_a_set_up_or_names_the_obstacle(make, engine, sample):
    run = make(sample, **engine, nreal=1, npar=64, dt=1e-3, nt=2, npar_stalk=2 if sample == "rain_box" else None)
    try:
        Model(run.directory)
    except InputError as error:
        assert f"collision_engine='{engine['collision_engine']}': " in str(error) and "will do" in str(error)
    else:
        assert read.pvar(run.run()).t == pytest.approx(2e-3)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("def kernal(a, b):\n    return 1.0\n", "mine.py:1: the file must define the function kernel"),
        ("def kernel(a, b):\n    return 1.0 +\n", "mine.py:2: SyntaxError"),
        ("def kernel(a, b):\n    return missing\n", "mine.py:\\d: numba cannot compile"),
        ("def kernel(a, b):\n    return b - a\n", "must be finite, and not negative"),
    ],
)
def test_a_faulty_users_kernel_is_refused(make, text, cause):
    run = make("column", **ADDITIVE | dict(collision_kernel="mine.py", kernel_lin=None))
    (run.directory / "mine.py").write_text(text)
    with pytest.raises(InputError, match=cause):
        run.start()


def test_a_peak_between_the_samples_of_a_users_kernel_is_put_right(make, cell_engine):
    """Three equal droplets wait 100/3 s, and then the last two, at the peak, 2 s and not 100."""
    changes = dict(collision_kernel="mine.py", kernel_lin=None, npar=3, reference_radius=14e-6, nreal=2000)
    run = make("column", **ADDITIVE | changes | cell_engine)
    (run.directory / "mine.py").write_text(
        "def kernel(a, b):\n    return 5e-10 if abs(a - 12.599e-6) < 1e-9 else 1e-11\n"
    )
    growth = run.run().growth()
    assert_close(growth.mean_T, 100 / 3 + 2, growth.mean_T_err)
    np.testing.assert_array_equal(run.set(nreal=2100).run(ranks=2).growth().T[:2000], growth.T)


def test_a_kernel_that_no_bound_holds_ends_the_run(make):
    changes = dict(collision_kernel="mine.py", kernel_lin=None, collision_engine="steps", nreal=20)
    run = make("column", **ADDITIVE | changes)
    (run.directory / "mine.py").write_text(
        "def kernel(a, b):\n    return 1.0 if abs(a - 12.599e-6) < 1e-9 else 1e-11\n"
    )
    result = mizzle("run", run.start())
    assert result.returncode == 1 and "even 4096 times wider" in result.stderr


def test_a_users_fall_speed(make, cell_engine):
    """Two droplets in one cell wait V / K, and approach I takes the same function."""
    speed = "def fall_speed(radius, air_density):\n    return 9e3 * radius / air_density\n"
    run = mixed_cloud(make, cell_engine).set(
        fall_speed="mine.py", collision_efficiency=None, rho0=1.2, tmax=1e6, nreal=4000
    )
    run = write_table(run, ap=[10e-6, 20e-6], xi=1.0).set(reference_radius=20.1e-6, lstop_at_reference_radius=True)
    lucky = make("lucky_I", fall_speed="mine.py", nxgrid=10, nygrid=1, reference_radius=13e-6)
    for own in (run, lucky):
        (own.directory / "mine.py").write_text(speed)
    growth, large = run.run().growth(), 10e-6 * 2 ** (1 / 3)
    assert_close(growth.mean_T, 0.008**3 / (np.pi * 30e-6**2 * 0.075), growth.mean_T_err)
    rate = 3e8 * np.pi * (large + 10e-6) ** 2 * 9e3 * (large - 10e-6)
    assert lucky.run().growth().exact.mean == pytest.approx(1 / rate)
    (run.directory / "mine.py").write_text(speed.replace("9e3", "-9e3"))
    with pytest.raises(InputError, match="mine.py:1: the function gives -"):
        run.start()

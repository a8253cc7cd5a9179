"""Watching never changes the physics: stops, diagnostics, the spacing of output, restarts and a later end."""

import re

import numpy as np
import pytest

from helpers import SMALL_BOX, assert_same_particles, data_text
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle_post import read

pytestmark = pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.StepWarning")  # Long steps show most.

NO_STOPS = dict(lstop_at_t10=None, lstop_at_reference_radius=None, lcheck_t10=True)
QUICK_RAIN = dict(npar=1000, nreal=3, updraft=4.0, aerosol_concentration=2e7, tmax=800.0, dt=20.0, xyz1=[0.03] * 3)


@pytest.mark.parametrize(
    "sample, changes",
    [
        ("superdroplet_parcel", QUICK_RAIN),
        ("cloud", dict(npar=2000, nreal=6, tmax=400.0, dt=10.0, pair_sampling="linear")),
        (
            "cloud",
            dict(
                npar=2000,
                nreal=6,
                tmax=400.0,
                dt=2.0,
                nzgrid=4,
                xyz0=[0.0] * 3,
                xyz1=[0.01, 0.01, 0.14],
                initxxp="random",
                pair_sampling="linear",
            ),
        ),
    ],
)
def test_a_stop_changes_no_earlier_event(grow, sample, changes):
    free, stopped = grow(sample, **changes | NO_STOPS), grow(sample, **changes)
    assert np.isfinite(free.t10).all()
    np.testing.assert_array_equal(stopped.t10, free.t10)
    np.testing.assert_array_equal(stopped.T, free.T)


@pytest.mark.parametrize("watching", [dict(lcollision_output=True), dict(nhistory=0), dict(lcheck_t10=None)])
def test_the_bookkeeping_of_an_exact_collision_changes_no_later_one(make, watching):
    narrow = dict(npar=3000, nreal=1, tmax=600.0, initap="lognormal", sigma_initdist=0.05, a0_initdist=2e-5) | NO_STOPS
    plain, watched = (read.pvar(make("cloud", **narrow | changes).run()) for changes in ({}, watching))
    assert plain.id.size < 2000 and np.array_equal(plain.id, watched.id) and np.array_equal(plain.ap, watched.ap)


def test_following_the_growth_changes_no_step(make):
    box = SMALL_BOX | dict(nt=None, tmax=0.05, particle_integrator="exponential")
    assert_same_particles(make("rain_box", **box).run(), make("rain_box", **box, lcheck_t10=True).run())


def test_a_later_end_and_a_restart_leave_a_parcel_as_it_was(make):
    short, long = (make("parcel", npar=32, updraft=0.7, tmax=tmax, it1=1).run() for tmax in (60.0, 200.0))
    assert data_text(long).startswith(data_text(short))
    assert data_text(short.set(tmax=200.0).run()) == data_text(long)


@pytest.mark.parametrize(
    "sample, changes",
    [
        ("cloud", dict(npar=2000, nreal=1, tmax=150.0) | NO_STOPS),
        ("column", dict(nreal=1, tmax=150.0)),
        ("parcel", dict(npar=32, tmax=150.0)),
    ],
)
def test_dt_output_spaces_the_rows_and_changes_nothing_else(make, sample, changes):
    plain, spaced = make(sample, **changes).run(), make(sample, **changes | dict(tmax=77.0), dt_output=7.0).run()
    np.testing.assert_allclose(read.ts(spaced.set(tmax=150.0).run()).t, [*range(0, 150, 7), 150.0])
    assert_same_particles(plain, spaced)


def test_with_steps_a_row_follows_each_multiple(make):
    times = read.ts(make("parcel", npar=32, dt=0.4, tmax=4.0, dt_output=1.0).run()).t
    np.testing.assert_allclose(times, [0.0, 1.2, 2.0, 3.2, 4.0])
    with pytest.raises(InputError, match="dt_output=1: the lucky"):
        make("lucky_I", dt_output=1.0).start()


def test_the_readers_give_every_digit_even_after_an_edit(make):
    run = make("parcel", npar=32, dt=0.02, tmax=1.0, it1=1, updraft=5.0)
    (run.directory / "print.in").write_text("t(f8.1)\nheight(f8.0)\n")
    np.testing.assert_allclose(read.ts(run.run()).height, 5.0 * 0.02 * np.arange(51), rtol=1e-12)
    path = run.directory / "data/time_series.dat"
    path.write_text("# A remark.\n" + path.read_text() + "9.0 45\n")
    np.testing.assert_allclose(read.ts(run).t, np.append(0.02 * np.arange(51), 9.0), rtol=1e-12)


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps"])
def test_a_cloud_that_can_never_rain_ends(make, engine):
    run = make("cloud", npar=30, nreal=3, a0_initdist=5e-6, tmax=None, collision_engine=engine).run()
    assert run.growth().n_unfinished == 3 and (run.growth().superdroplets_left == 1).all()
    assert read.ts(run).nparsum[-2:].tolist() != [1, 1]


def test_a_slow_engine_is_announced_with_the_way_out(make):
    def notices(sample, **changes):
        return "\n".join(Model(make(sample, **changes).directory).notices)

    rain = dict(npar=10**6, nreal=1, tmax=3600.0) | NO_STOPS
    assert re.search("'steps' may take .*collision_engine='spectrum'.*dt_output", notices("cloud", **rain, dt=600.0))
    assert "pair_sampling='linear'" in notices("superdroplet_parcel", **NO_STOPS, npar=50_000, pair_sampling=None)
    assert "collision_engine='spectrum'" in notices("parcel_rain", **NO_STOPS, collision_engine="steps")
    assert "may take" not in notices("cloud", **rain, dt_output=600.0) + notices("superdroplet_parcel") + notices(
        "golovin"
    )


def test_check_gives_the_true_range_of_radii(make):
    run = make("cloud", npar=300_000, nreal=1).start()
    radii = 1e6 * read.pvar(run).ap
    assert f"{radii.min():.4g} to {radii.max():.4g} micrometres" in Model(run.directory).describe()

"""Approach IV, with both engines."""

import numpy as np
import pytest
from scipy import stats

from helpers import ONE_CELL, assert_apart, assert_close, assert_mean, assert_moments, assert_same_law
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.theory.lucky import benchmark_rates
from mizzle_post import GrowthTime, read

ENGINES = [dict(collision_engine="events"), dict(collision_engine="steps", particle_integrator="exponential")]
# A short, dense column, on which steps are cheap too.
QUICK = dict(npar=32, nzgrid=8, xyz1=[2e-4, 2e-4, 0.02675], reference_radius=20e-6, it1=10**6)


def test_the_papers_column_is_narrowed_by_depletion(grow):
    growth = grow("column", nreal=12000)
    assert_close(growth.mean_T, 715.0, growth.mean_T_err, 0.6)  # From an independent event-driven run.
    assert_close(growth.sigma_X, 0.2606, growth.sigma_X_err, 0.0006)
    assert_apart(growth.sigma_X, 0.27934, growth.sigma_X_err)
    assert_apart(growth.mean_T, 660.5, growth.mean_T_err)
    assert (growth.exact.mean, growth.exact_undepleted.mean) == pytest.approx((714.09, 660.50), abs=0.01)
    assert (growth.superdroplets_left == 133).all() and (growth.collisions == 123).all() and not growth.jumps.any()
    np.testing.assert_allclose(growth.histories[5].radius, 10e-6 * np.cbrt(np.arange(2, 126)))
    np.testing.assert_array_equal(growth.time_to_radius(50e-6), growth.T[:1000])
    assert growth.mean_history()[1][-1] == pytest.approx(growth.T[:1000].mean())


@pytest.mark.parametrize(
    "nreal, changes",
    [(5000, dict(collision_engine="events")), (50, {}), (200, dict(particle_integrator="exponential"))],
)
def test_velocities_relax_in_the_dense_column(grow, nreal, changes):
    growth = grow("column_steps", nreal=nreal, **changes)
    assert_close(growth.mean_T, 6.737, growth.mean_T_err, 0.006)
    assert_close(growth.sigma_X, 0.2764, growth.sigma_X_err, 0.0006)
    last = np.diff(growth.time_to_radius([40e-6, 50e-6])).ravel()
    assert_close(last.mean(), 0.559, stats.sem(last), 0.003)  # From 600 runs of the Pencil Code.
    if nreal > 1000:
        assert_apart(last.mean(), 0.518, stats.sem(last))  # If velocities jumped to their terminal values.


def test_engines_agree_where_several_droplets_grow(grow):
    events, steps = (
        grow("column", nreal=n, xi0=2.0, **QUICK | dict(reference_radius=25e-6, xyz1=[1e-4, 1e-4, 0.02675]), **e)
        for n, e in zip((20000, 1200), ENGINES, strict=True)
    )
    assert_same_law(events.T, steps.T)
    assert events.jumps.any()
    assert_close(events.jumps.mean(), steps.jumps.mean(), stats.sem(events.jumps), stats.sem(steps.jumps))
    assert_close(events.superdroplets_left.mean(), steps.superdroplets_left.mean(), stats.sem(steps.superdroplets_left))


@pytest.mark.parametrize("scheme", ["shima", "standard"])
def test_engines_agree_on_a_polydisperse_box(grow, scheme):
    box = dict(nxgrid=2, nygrid=2, nzgrid=3, npar=40, xyz1=[2e-3, 2e-3, 0.02], initvvp="random", delta_vp0=0.2, xi0=3.0)
    box |= dict(
        initap="lognormal",
        ap0=None,
        ap1=None,
        a0_initdist=20e-6,
        sigma_initdist=0.3,
        particles__gravx_profile="const",
        particles__gravx=2.0,
    )
    box |= dict(tmax=1.5, lstop_at_reference_radius=False, it1=10**6, droplet_coagulation_model=scheme)
    events, steps = (grow("column", nreal=1500, **box, **engine) for engine in ENGINES)
    assert_same_law(events.largest_radius, steps.largest_radius)
    assert_close(
        events.collisions.mean(), steps.collisions.mean(), stats.sem(events.collisions), stats.sem(steps.collisions)
    )
    assert stats.sem(events.collisions) < 0.02 * events.collisions.mean()


@pytest.mark.parametrize("engine", [*ENGINES, dict(pair_sampling="linear", particle_integrator="exponential")])
def test_efficiency_scales_the_rate(grow, engine):
    full, half = (grow("column", nreal=500, **QUICK, **engine, efficiency_prefactor=e) for e in (1.0, 0.5))
    assert_close(half.mean_T, 2 * full.mean_T, half.mean_T_err, 2 * full.mean_T_err)
    assert_apart(half.mean_T, full.mean_T, half.mean_T_err, full.mean_T_err)
    none = grow("column", nreal=3, **QUICK, **engine, efficiency_prefactor=0.0, tmax=30.0)
    assert none.n_unfinished == 3 and not none.collisions.any()


@pytest.mark.parametrize(
    "changes",
    [
        dict(fall_speed="beard", collision_efficiency="hall", ap1=30e-6, reference_radius=32e-6),
        dict(
            fall_speed="beard", collision_efficiency="long", collision_engine="steps", ap1=30e-6, reference_radius=32e-6
        ),
        dict(
            ldraglaw_purestokes=False,
            ldraglaw_stokesschiller=True,
            ap1=60e-6,
            reference_radius=60.4e-6,
            efficiency_prefactor=0.02,
        ),
        dict(
            particles__gravz=None,
            particles__gravz_profile=None,
            particles__gravx=9.81,
            particles__gravx_profile="const",
            nzgrid=1,
            nxgrid=8,
            xyz1=[0.03, 2e-4, 2e-4],
            efficiency_prefactor=0.01,
        ),
        dict(nxgrid=2, nygrid=3, npar=3000, xi_luck=1e-3, xyz1=[1e-2, 1e-2, 0.1]),
        dict(lremove_particle_phys=False, xi_luck=0.5, efficiency_prefactor=0.01),
    ],
)
def test_other_laws_and_boxes_follow_the_lucky_droplet_model(grow, changes):
    growth = grow("column", nreal=600, **QUICK | changes)
    assert_moments(growth, growth.exact, ["mean_T", "sigma_X"])


def test_columns_of_a_box_fluctuate_by_themselves(grow):
    growth = grow("column_box", nreal=6)
    others = growth.superdroplets - 1
    assert growth.n == 6 * 1024 and others.sum() == 6 * 65536
    assert_mean((others - 64.0) ** 2, 64.0)
    rates = benchmark_rates(1 / (0.002**2 * 0.0535))
    mix = GrowthTime(
        rates * (np.unique(others)[:, None] - 0.01 * np.arange(123)), np.unique(others, return_counts=True)[1]
    )
    assert_moments(growth, mix, ["mean_T", "sigma_X"])
    assert_apart(growth.sigma_X, growth.exact.moments.sigma_X, growth.sigma_X_err)


@pytest.mark.parametrize("engine", ENGINES)
def test_realization_zero_is_the_one_in_the_time_series_and_the_log(make, engine):
    alone, many = (
        make("column", **QUICK | dict(it1=it1), **engine, nreal=n, xi0=2.0, lcollision_output=True).run()
        for n, it1 in ((1, 7), (5, 1000))
    )
    log, growth = read.collisions(many), many.growth()
    assert alone.growth().T[0] == growth.T[0] == pytest.approx(log.t[-1])
    assert 0.0 <= read.pvar(many).t - growth.T[0] < 0.01
    assert log.t.size == growth.collisions[0] and {log.ap_i[0], log.ap_j[0]} == {10e-6, 12.599210499e-6}
    assert read.ts(alone).apmax[-1] == pytest.approx(growth.largest_radius[0], rel=1e-5)
    np.testing.assert_allclose(read.ts(alone).admom3, read.ts(alone).admom3[0], rtol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_collisions_can_start_later(make, engine):
    run = make("column", **QUICK, **engine, nreal=300, tstart_droplet_coagulation=10.0, lcollision_output=True).run()
    assert read.collisions(run).t.min() > 10.0
    assert_moments(run.growth(), run.growth().exact, ["mean_T"])


def test_events_give_output_at_set_times(make):
    run = make(
        "column", nreal=1, tmax=100.0, dt=2.0, it1=5, dsnap=33.0, collision_engine="events", efficiency_prefactor=1e-9
    ).run()
    assert read.ts(run).t.tolist() == list(range(0, 101, 10))
    first, later = read.pvar(run, 0), read.pvar(run, 2)
    tau = 2e3 * first.ap**2 / 9e-5
    assert later.t == 66.0
    np.testing.assert_allclose(later.zp, (first.zp - 9.81 * tau * (66.0 - tau)) % 0.214, atol=1e-12)


@pytest.mark.parametrize(
    "changes, reason",
    [
        (dict(ldraglaw_purestokes=False, ldraglaw_stokesschiller=True), "not linear"),
        (dict(lcondensation_par=True, lcondensation_simplified=True, GS_condensation=1e-12), "condensation"),
        (dict(pair_sampling="linear"), "linear sampling"),
        (dict(bcpz="rmv"), "not periodic"),
        (ONE_CELL | dict(particles__gravz=-9.81, particles__gravz_profile="const"), "no terminal speed"),
    ],
)
def test_events_are_only_for_where_they_are_exact(make, changes, reason):
    description = Model(make("column", **changes).directory).describe()
    assert "steps (chosen because" in description and reason in description
    with pytest.raises(InputError, match=reason):
        make("column", collision_engine="events", **changes).start()

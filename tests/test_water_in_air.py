"""&cloud_init_pars: what it implies, what overrides it, and what contradicts it."""

import itertools

import pytest

from helpers import assert_same_particles
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.particles.module import Superdroplets
from mizzle.physics import collision, fall
from mizzle_post import Run, read

DROPS = dict(npar=300, tmax=300.0, initap="exponential-volume", a0_initdist=15e-6, concentration=1.4e8)
AIR = dict(air_temperature=293.15, air_pressure=101325.0)
GRID = dict(nxgrid=4, nygrid=4, nzgrid=4, Lxyz=[0.01] * 3)
VAPOUR = GRID | dict(
    initacc="constant", acc_const=0.01, lttc=True, initttc="constant", ttc_const=293.15,
    ascalar__lcondensation_rate=True, growth_law="koehler",
)  # fmt: skip


@pytest.fixture
def new(tmp_path):
    numbers = itertools.count()
    return lambda **values: Run.new(None, tmp_path / str(next(numbers)), **values)


def droplets_of(run):
    return Model(run.directory).setup.find(Superdroplets).model


def test_drops_fall_as_measured_and_faster_in_thin_air(new):
    """Gunn and Kinzer (1949) at 20 degrees Celsius; the US Standard Atmosphere (1976) at 5 km."""
    low = droplets_of(new(**DROPS | AIR)).rules.motion.medium
    for radius, speed in ((2.5e-4, 2.06), (5e-4, 4.03), (1e-3, 6.49)):
        assert fall.terminal_speed(low, radius) == pytest.approx(speed, rel=0.025)
    high = droplets_of(new(**DROPS, air_temperature=255.68, air_pressure=54048.0)).rules.motion.medium
    assert (high.air_density, high.viscosity) == pytest.approx((0.73643, 2.2110e-5), rel=1e-3)
    assert high.beard_free_path == pytest.approx(1.1033e-7, rel=0.07)  # Beard's constant is 5 % below theirs.
    assert fall.terminal_speed(high, 1e-3) > 1.2 * fall.terminal_speed(low, 1e-3)


def test_the_settings_that_it_shows_give_the_same_run(new):
    short = new(**DROPS | AIR).run(threads=1)
    line = next(line for line in short.check().splitlines() if "&cloud_init_pars implies" in line)
    names = [setting.partition("=")[0] for setting in line.partition("implies")[2].replace(",", " ").split()]
    stored = read.param(short, param1=True)
    assert (stored.rhopmat, stored.fall_speed, stored.collision_efficiency) == (1e3, "beard", "hall")
    long = new(**DROPS, **{name: stored[name] for name in names}).run(threads=1)
    assert_same_particles(short, long)
    assert read.pvar(long).ap.size < 290 and "dust" not in short.check() + long.check()
    with pytest.raises(InputError, match="air_pressure=50000: data/ was started with"):
        short.set(air_pressure=5e4).run()


@pytest.mark.parametrize(
    "changes, holds",
    [
        (dict(rhopmat=900.0), lambda model, medium: medium.water_density == 900.0),
        (dict(rho0=2.0), lambda model, medium: medium.viscosity * 2.0 == pytest.approx(1.813e-5, rel=1e-3)),
        (dict(nu_draglaw=1e-5), lambda model, medium: medium.viscosity == 1e-5),
        (dict(nu=2e-5), lambda model, medium: medium.viscosity == 2e-5),
        (dict(gravz=-3.7), lambda model, medium: model.gravity == (0.0, 0.0, -3.7)),
        (dict(gravx=9.0), lambda model, medium: model.gravity == (9.0, 0.0, 0.0)),
        (dict(surface_tension=0.07), lambda model, medium: medium.surface_tension == 0.07),
        (dict(ldraglaw_purestokes=True), lambda model, medium: medium.law == fall.STOKES),
        (dict(ldragforce_dust_par=True), lambda model, medium: medium.law == fall.SCHILLER_NAUMANN),
        (dict(fall_speed="drag"), lambda model, medium: medium.law == fall.SCHILLER_NAUMANN),
        (dict(ldraglaw_steadystate=True), lambda model, medium: 6e-8 < medium.mean_free_path < 7e-8),
        (dict(ldraglaw_simple=True, tausp=0.1), lambda model, medium: medium.law == fall.FIXED_TIME),
        (dict(ldroplet_coagulation=False), lambda model, medium: not model.collides),
        (dict(collision_kernel="long"), lambda model, medium: model.coagulation.efficiency_name() == "unity"),
        (dict(collision_efficiency="unity"), lambda model, _: model.rules.collisions.law.efficiency == collision.UNITY),
        (dict(rcrit=3e-5, efficiency_exponent=2.0), lambda model, _: model.coagulation.efficiency_name() != "hall"),
        (dict(ambient_supersaturation=0.0), lambda model, medium: model.radius.ambient_temperature == 293.15),
        (GRID, lambda model, medium: model.population.builder.is_scattered()),
        (GRID | dict(inituu="zero"), lambda model, medium: "no inertia" in "".join(model.settings.notices)),
        (VAPOUR, lambda model, medium: model.air.humidity.on_grid.pars.rhoa == medium.air_density),
    ],
    ids=lambda item: ",".join(list(item)[-2:]) if isinstance(item, dict) else "",
)
def test_what_is_given_stands(new, changes, holds):
    model = droplets_of(new(**DROPS | AIR | changes))
    assert holds(model, model.rules.motion.medium)


@pytest.mark.parametrize(
    "changes, cause",
    [
        (dict(ambient_supersaturation=0.0, ambient_temperature=280.0), "air_temperature=293.15 for the same air"),
        (VAPOUR | dict(ttc_const=290.0), "for the same air"),
        (dict(gravz_profile="zero"), r"start.in:\d+: fall_speed='beard', which &cloud_init_pars implies: .* gravity"),
        (dict(temperature0=280.0, parcel__pressure0=9e4, updraft=1.0), "has its own air"),
        (dict(unit_system="cgs"), "SI"),
        (dict(air_temperature=20.0), "kelvin"),
        (dict(initap=None, a0_initdist=None), "needs droplets"),
    ],
)
def test_a_contradiction_is_refused(new, changes, cause):
    with pytest.raises(InputError, match=cause):
        new(**DROPS | AIR | changes)


def test_in_a_parcel_the_empty_group_adds_only_the_collisions(make):
    run = make("parcel")
    with (run.directory / "start.in").open("a") as file:
        file.write("&cloud_init_pars /\n")
    model = droplets_of(run)
    assert model.collides and model.coagulation.efficiency_name() == "hall" and all(model.air.following())


@pytest.mark.parametrize("changes", [{}, dict(rhopmat=1e3, ldroplet_coagulation=True)])
def test_dust_that_looks_like_a_cloud_is_told_of_it(new, changes):
    assert "add &cloud_init_pars" in new(**DROPS | changes, initnpswarm="cloud").check()

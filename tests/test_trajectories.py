"""Parcels on a model's trajectories: against a stiff solver, and against the same parcels run one by one."""

import numpy as np
import pytest
import xarray

import plain_parcel
from helpers import assert_apart, assert_close, assert_same_particles, mizzle, write_table
from mizzle.drivers.model import Model
from mizzle.errors import InputError
from mizzle.moist.lifting import PRESSURE, TEMPERATURE, VAPOUR
from mizzle.physics.collision import collision_kernel
from mizzle.physics.fall import terminal_speed
from mizzle_post import read

TIMES = np.linspace(0.0, 120.0, 7)
PATH = dict(
    z=np.array([600.0, 625, 660, 680, 670, 700, 730]),
    T=np.array([283.15, 282.9, 282.6, 282.5, 282.55, 282.3, 282.2]),
    p=np.array([850.0, 847, 843, 841, 842, 838, 835]) * 100,
    qt=np.array([8.95, 8.95, 9.0, 9.05, 9.0, 8.97, 9.0]) * 1e-3,
)
NO_AEROSOL = dict.fromkeys(("aerosol_concentration", "aerosol_radius", "aerosol_sigma", "aerosol_kappa"))
LITTLE_BOX = dict(xyz0=[0.0] * 3, xyz1=[0.01] * 3)
EXACT = LITTLE_BOX | dict(npar=None, ldroplet_coagulation=True, collision_efficiency="hall")


@pytest.fixture
def on(make):
    """on(columns or text or Dataset, **changes): the sample parcel on these trajectories."""

    def on(content, **changes):
        run = make("parcel", **dict(updraft=None, tmax=120.0, npar=16) | changes, trajectory_table="path")
        if isinstance(content, dict):
            rows = np.column_stack(list(content.values()))
            np.savetxt(run.directory / "path", rows, delimiter=",", header=",".join(content), comments="")
        elif isinstance(content, str):
            (run.directory / "path").write_text(content)
        else:
            content.to_netcdf(run.directory / "path", engine="h5netcdf")
        return run

    return on


def slope_at(values, t):
    return (np.diff(values) / np.diff(TIMES))[min(int(t / TIMES[1]), TIMES.size - 2)]


def follow(on, names, **changes):
    given = dict(temperature0="T", pressure0="p", supersaturation0="qt")
    changes |= {setting: None for setting, name in given.items() if name in names}
    run = on({"time": TIMES + 3600} | {name: PATH[name] for name in ("z", *names)}, **changes, lwrite_ic=True)
    return run.set(it1=None, dt_output=5.0).run()


@pytest.mark.parametrize("names", [(), ("p",), ("T",), ("qt",), ("T", "p", "qt")], ids="-".join)
def test_what_a_trajectory_gives_is_imposed(on, names):
    run = follow(on, names)
    air, drops = read.air(run), read.pvar(run, 0)

    def solved(names):
        def imposed(t):
            return {name: slope_at(PATH[name], t) for name in names}

        start = 283.15, 85000.0, air.supersaturation[0]
        return plain_parcel.rise(drops, *start, lambda t: slope_at(PATH["z"], t), air.t, imposed=imposed)

    S, T, _ = solved(names)
    np.testing.assert_allclose(air.supersaturation, S, atol=0.01 * S.max())
    np.testing.assert_allclose(air.temperature, T, atol=1e-3)
    np.testing.assert_allclose(air.z, np.interp(air.t, TIMES, PATH["z"] - 600), atol=1e-6)
    if names:
        assert np.abs(air.supersaturation - solved(names[:-1])[0]).max() > 0.1 * S.max()


@pytest.mark.parametrize("changes", [{}, EXACT], ids=["superdroplets", "exact"])
def test_the_air_is_that_of_the_trajectory_across_a_restart(on, changes):
    whole, parts = follow(on, ("T", "p", "qt"), **changes), follow(on, ("T", "p", "qt"), **changes, tmax=50.0)
    assert ("spectrum (" in Model(whole.directory).describe()) == bool(changes)
    series, air = read.ts(whole), read.air(whole)
    np.testing.assert_allclose(air.temperature, np.interp(air.t, TIMES, PATH["T"]), 1e-7)
    np.testing.assert_allclose(air.pressure, np.interp(air.t, TIMES, PATH["p"]), 1e-7)
    liquid = series.waterMixingRatiom - series.waterMixingRatiom[0]
    np.testing.assert_allclose(air.vapour + liquid, np.interp(air.t, TIMES, PATH["qt"]), 1e-6)
    assert liquid[-1] > 1e-4
    assert_same_particles(whole, parts.set(tmax=120.0).run())


SPEEDS, STARTS = np.array([0.5, 2.0, 1.0]), np.array([280.0, 290.0, 285.0])
HEIGHTS = np.outer(TIMES, SPEEDS)
KELVINS = STARTS - 6e-3 * HEIGHTS
LAYOUTS = {
    "by id": {
        "parcel": np.tile([7, 8, 9], TIMES.size),
        "time [min]": np.repeat(TIMES / 60, 3),
        "w (cm/s)": np.tile(100 * SPEEDS, TIMES.size),
        "T": KELVINS.ravel() - 273.15,
    },
    "side by side": {"t": TIMES}
    | {f"z{n}": HEIGHTS[:, n] for n in range(3)}
    | {f"T_{n}": KELVINS[:, n] for n in range(3)},
    "NetCDF": xarray.Dataset(
        dict(w=(("time", "parcel"), SPEEDS + 0 * HEIGHTS), t=(("parcel", "time"), KELVINS.T, dict(units="K"))),
        dict(time=("time", TIMES, dict(units="seconds since 2020-01-01")), parcel=[1, 2, 3]),
    ),
    "CF, released in turn": xarray.Dataset(
        {
            name: (("trajectory", "obs"), np.pad(values.T, ((0, 0), (1, 2)), constant_values=np.nan))
            for name, values in dict(time=TIMES[:, None] + [0, 50, 90], altitude=HEIGHTS, temperature=KELVINS).items()
        }
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_each_realization_its_own(on, name):
    model = Model(on(LAYOUTS[name], temperature0=None).directory)
    assert model.ensemble.size == 3 and "3 trajectories, lasting 120 s" in model.describe()
    for number in range(5):
        lifting = model.modules[0].for_realization(number).lifting(model.setup.grid)
        forcing = lifting.forcing_at(90.0)
        assert forcing.lift == pytest.approx(90 * SPEEDS[number % 3])
        assert forcing.temperature == pytest.approx(STARTS[number % 3] - 0.54 * SPEEDS[number % 3])
        assert lifting.initial[0, [PRESSURE, TEMPERATURE]] == pytest.approx([85000, STARTS[number % 3]])


@pytest.mark.parametrize("changes", [{}, EXACT], ids=["superdroplets", "exact"])
def test_a_realization_is_the_run_of_its_trajectory_alone(on, changes):
    changes = changes | dict(temperature0=None, supersaturation0=-0.005, reference_radius=4e-6, nreal=6)
    changes |= dict(lstop_at_reference_radius=True, aerosol_concentration=[3e8, 0.0], ldroplet_coagulation=True)
    together = on(LAYOUTS["NetCDF"], **changes).run().growth()
    np.testing.assert_allclose(together.height, together.T * np.tile(SPEEDS, 2))
    for number in range(3):
        alone = on(LAYOUTS["NetCDF"], **changes, trajectory_number=number + 1).run().growth()
        np.testing.assert_allclose(together.T[number::3], alone.T[number::3], 1e-6)


def test_many_trajectories_on_ranks_and_threads(on):
    turbulent = LAYOUTS["NetCDF"].assign(eps=(("time", "parcel"), 1e-4 * HEIGHTS))
    changes = dict(temperature0=None, nreal=130, ldroplet_coagulation=True, efficiency_prefactor=1e3)
    changes |= dict(collision_kernel="ayala", reynolds_lambda=72.0, reference_radius=8e-6, lcheck_reference_radius=True)
    runs = [on(turbulent, **changes).start() for _ in range(3)]
    for run, options in zip(runs, ((), ("--threads", 2), ("-n", 2)), strict=True):
        assert mizzle("run", run, *options).returncode == 0
    first, *others = (run.growth().T for run in runs)
    assert np.isfinite(first).sum() > 40
    for other in others:
        np.testing.assert_array_equal(first, other)


@pytest.mark.parametrize("engine", ["steps", "spectrum"])
def test_collisions_follow_the_dissipation_in_time(on, engine):
    """Two drops in still, saturated air meet at the rate K(eps(t)) / V."""
    times, rates = np.array([0.0, 39.9, 40.1, 79.9, 80.1, 120]), np.array([1e-4, 1e-4, 0.04, 0.04, 5e-3, 5e-3])
    law = dict(collision_kernel="ayala", reynolds_lambda=72.0, efficiency_enhancement="wang-grabowski")
    law |= dict(ldroplet_coagulation=True, collision_efficiency="unity", efficiency_prefactor=40.0)
    goal = dict(reference_radius=24e-6, lstop_at_reference_radius=True, nreal=1500, collision_engine=engine)
    run = on(dict(time=times, w=0 * times, eps=rates), **NO_AEROSOL | LITTLE_BOX | law | goal, supersaturation0=None)
    model = Model(write_table(run, ap=[20e-6, 22e-6], xi=1.0).directory).modules[1].model
    medium, T = model.rules.motion.medium, run.run().growth().T
    speed = terminal_speed(medium, 22e-6) - terminal_speed(medium, 20e-6)
    laws = [model.coagulation.in_turbulence(model.kernels.plain, medium, rate) for rate in rates[::2]]
    chances = [-np.expm1(-40.0 * collision_kernel(own, 22e-6, 20e-6, speed) / 1e-6) for own in laws]
    for n, chance in enumerate(chances):
        has_met = T[~(40.0 * n >= T)] <= 40.0 * (n + 1)
        error = np.sqrt(chance * (1 - chance) / has_met.size)
        assert_close(has_met.mean(), chance, error)
        assert_apart(has_met.mean(), chances[n - 1], error)


def test_vapour_and_liquid_make_the_total_and_a_humidity_only_the_start(on):
    def lifting(**water):
        model = Model(on(dict(time=TIMES, z=PATH["z"]) | water, supersaturation0=None).directory)
        return model.modules[0].lifting(model.setup.grid)

    both, alone = lifting(qv=PATH["qt"] - 1e-6 * TIMES, qc=1e-6 * TIMES), lifting(qv=PATH["qt"])
    assert both.forcing_at(60.0).gained == pytest.approx(1e-4) and alone.forcing_at(60.0).gained == 0.0
    assert both.initial[0, VAPOUR] == pytest.approx(8.95e-3) == alone.initial[0, VAPOUR]


@pytest.mark.parametrize(
    "text, changes, cause",
    [
        ("time,w\n0,1\n100,1\n", {}, "ends at t=100; give a tmax"),
        ("time,w\n0,1\n120,1\n0,2\n120,2\n", {}, "path:4: .*a column id"),
        ("time,T\n0,280\n120,280\n", {}, "needs the time, and w or z"),
        ("time,w,T\n0,1,280\n120,1,279\n", {}, "temperature0=.*the trajectory has the temperature"),
        ("time,w,qt\n0,1,9\n120,1,9\n", {}, "path:2: .*total water is outside.*in kg/kg"),
        ("time,w,qt [g/kg]\n0,1,9.3\n120,1,9.3\n", dict(supersaturation0=None), "starts in cloud"),
        ("time [h],z [hPa]\n0,850\n1,800\n", {}, "needs the time, and w or z"),
        ("time,w\n0,1\n120,1\n", dict(trajectory_number=2), "has 1"),
        ("time,w\n0,1\n120,1\n", dict(updraft=1.0), "not both"),
        ("t,w1,w2\n0,1,2\n120,1,2\n", EXACT | dict(tail_probability=1e-3, lstop_at_t10=True), "trajectory_number"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubtful_trajectories_are_refused(on, text, changes, cause):
    with pytest.raises(InputError, match=cause):
        Model(on(text, **changes).directory)

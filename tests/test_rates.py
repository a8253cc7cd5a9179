"""Cloud and rain water, and the rates between them."""

import math
import runpy

import numpy as np
import pytest
from scipy import integrate, stats

from combinations import AIRS, LAWS, refusal, set_up
from helpers import SMALL_BOX, assert_apart, assert_close, data_text, write_table
from mizzle.clock import Clock
from mizzle.drivers.model import Model
from mizzle.drivers.stepping import take_step
from mizzle.errors import InputError
from mizzle.module import Runtime
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.particles.collisions.registry import METHODS
from mizzle.particles.collisions.spectrum.growing import worker
from mizzle.particles.module import Superdroplets
from mizzle.particles.output.rain_diagnostics import RainDiagnostics
from mizzle.particles.setup.rules import SET_SHIFT
from mizzle.particles.state import ledger
from mizzle.theory import bulk
from mizzle_post import Scan, read
from sweep.rates import CONTENTS, RATES, TERMS, check_budget, check_contents
from test_conformance import mixed_cloud
from test_seams import in_memory

pytestmark = pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.StepWarning")

MASS = 1e3 * 4 / 3 * np.pi  # Of a droplet, over its radius cubed.
NO_STOPS = dict(nreal=1, lstop_at_t10=None, lstop_at_reference_radius=None)
REAL_PARCEL = dict(
    npar=2000, xyz0=[0.0] * 3, xyz1=[0.025] * 3, aerosol_concentration=2000 / 0.025**3, aerosol_radius=6e-8,
    aerosol_sigma=1.8, aerosol_kappa=0.61, updraft=4.0, tmax=500.0, it1=None, dt_output=25.0, rain_radius=17e-6,
    ldroplet_coagulation=True, collision_kernel="long",
)  # fmt: skip
SMALL_SHAFT = dict(nzgrid=24, npar=768, dt=2.0, tmax=2000.0, it1=25, rain_radius=40e-6, aerosol_concentration=2e7)


def watched(run, *more):
    (run.directory / "print.in").write_text("\n".join(("t", *CONTENTS, *RATES, *more)))
    return run


def total(series, name):
    return series[name][1:] @ np.diff(series.t)


def test_the_ledger_adds_without_rounding():
    rng = np.random.default_rng(1)
    small, huge = (rng.normal(size=100) * 10.0 ** rng.choice(powers, 100) for powers in ([-300, -20, -12], [0, 300]))
    digits = ledger.make_ledger(1.0, 2.0, 1).digits
    for amount in rng.permutation([*small, *huge, *-huge, 0.0, np.finfo(float).max, -np.finfo(float).max]):
        ledger.book(digits, 0, amount)
    assert ledger.value_of(digits[0]) == math.fsum(small)


@pytest.mark.parametrize("own, other", [(1.0, 1.1), (1.9, 1.0), (1.0, 2.5), (2.5, 1.0), (2.5, 3.0), (0.2, 1.0)])
def test_several_mergers_at_once_count_as_they_would_one_by_one(own, other):
    at_once, in_turn = (ledger.make_ledger(0.1, 2.0, 1) for _ in range(2))
    radii = np.cbrt(own**3 + np.arange(13) * other**3)
    ledger.book_mergers(at_once, (own, other, radii[-1]), 3.0, 12.0)
    for before, after in zip(radii[:-1], radii[1:], strict=True):
        ledger.book_mergers(in_turn, (before, other, after), 3.0, 1.0)
    found, expected = ([ledger.value_of(digits) for digits in own.digits] for own in (at_once, in_turn))
    assert found == pytest.approx(expected, rel=1e-14) and any(expected)


@pytest.mark.parametrize("engine", ["spectrum", "events", "steps", "contact"])
def test_the_rates_are_those_of_the_collision_log(make, engine):
    rain = 36e-6 if engine == "contact" else 28e-6
    run = mixed_cloud(make, dict(collision_engine=engine)).set(rain_radius=rain, lcollision_output=True, dt_output=30.0)
    series, log, drops = read.ts(watched(run).run(threads=1)), read.collisions(run), read.pvar(run)
    cells = 8 if engine == "contact" else 1
    small, large = np.sort([log.ap_i, log.ap_j], axis=0)
    mergers, merged = np.minimum(log.npswarm_i, log.npswarm_j) / cells, np.cbrt(small**3 + large**3)
    expected = dict(
        autoconversion=MASS * merged**3 * ((large < rain) & (merged >= rain)),
        accretion=MASS * small**3 * ((small < rain) & (large >= rain)),
        cloud_selfcollection=merged < rain,
        rain_selfcollection=small >= rain,
    )
    for name, amounts in expected.items():
        by_row = np.histogram(log.t, series.t, weights=mergers * amounts)[0]
        np.testing.assert_allclose(series[name][1:] * np.diff(series.t), by_row, 1e-8, 1e-12 * by_row.sum())
        assert by_row.any() and series[name][0] == 0.0, name
    check_budget(series)
    check_contents(series, drops.ap, drops.npswarm / cells, rain)


def test_real_droplets_need_no_log_and_watching_changes_none(make):
    cloud = NO_STOPS | dict(npar=3000, tmax=900.0, dt_output=100.0, rain_radius=30e-6)
    fused, logged = (watched(make("cloud_gamma", **cloud, lcollision_output=on), "ncoag").run() for on in (False, True))
    series = read.ts(fused)
    for name in RATES:
        np.testing.assert_allclose(series[name], read.ts(logged)[name], rtol=1e-12)
    assert check_budget(series)["accretion"] > 0.0
    np.testing.assert_array_equal(read.pvar(fused).ap, read.pvar(make("cloud_gamma", **cloud).run()).ap)


@pytest.mark.parametrize(
    "scheme",
    [
        dict(pair_sampling="linear"),
        dict(pair_sampling=None, collision_engine="spectrum", dt=None),
        dict(pair_sampling=None, collision_engine="spectrum", dt=None, droplet_coagulation_model="standard"),
    ],
    ids=["linear", "spectrum", "standard"],
)
def test_the_rates_of_a_constant_kernel(make, scheme):
    """A spectrum that is exponential in volume stays so, with N = N0/(1 + K N0 t/2)."""
    first, kernel, end, rain, radius = 2.0**23, 1e-9, 400.0, 45e-6, 30.531e-6

    def exact(time, name):
        number = first / (1 + kernel * first * time / 2)
        mean = radius**3 * first / number
        x, pairs = rain**3 / mean, kernel * number**2 / 2
        return pairs * {
            "autoconversion": MASS * mean * integrate.quad(lambda s: s * (2 * x - s) * np.exp(-s), x, 2 * x)[0],
            "accretion": MASS * mean * 2 * np.exp(-x) * stats.gamma.cdf(x, 2),
            "cloud_selfcollection": stats.gamma.cdf(x, 2),
            "rain_selfcollection": np.exp(-2 * x),
        }[name]  # fmt: skip

    box = dict(npar=4096, np_swarm0=first / 4096, nt=None, tmax=end, it1=None, dt_output=end, rain_radius=rain)
    box |= dict(collision_kernel="constant", kernel_lin=None, kernel_cst=kernel, dsnap=0.0) | scheme
    runs = [read.ts(watched(make("golovin", **box, seed0=seed)).run(threads=1)) for seed in range(1, 13)]
    for series in runs:
        check_budget(series)
    for name in ("autoconversion", "accretion", "cloud_selfcollection", "rain_selfcollection"):
        found, expected = [total(series, name) for series in runs], integrate.quad(exact, 0, end, (name,))[0]
        assert_close(np.mean(found), expected, stats.sem(found))
        assert_apart(np.mean(found), expected / 2, stats.sem(found))  # One parent's mass, or each pair once too few.


@pytest.mark.parametrize("engine", ["spectrum", "steps"])
def test_condensation_takes_droplets_across_at_the_mass_of_the_threshold(make, engine):
    """a**2 gains 2 GS t. Collisions would begin after the end."""
    growth = dict(particles_radius__lcondensation_par=True, lcondensation_simplified=True, GS_condensation=1e-12)
    cloud = dict(npar=5000, tmax=100.0, dt_output=10.0, rain_radius=18e-6, tstart_droplet_coagulation=200.0)
    run = make("cloud_gamma", **NO_STOPS | growth | cloud, collision_engine=engine, lwrite_ic=True)
    amounts, first = check_budget(read.ts(watched(run).run(threads=1))), read.pvar(run, 0)
    before, after = first.ap, np.sqrt(first.ap**2 + 2e-10)
    crossed = first.npswarm @ ((before < 18e-6) & (after >= 18e-6))
    condensed = first.npswarm @ (np.maximum(after, 18e-6) ** 3 - np.maximum(before, 18e-6) ** 3)
    tolerance = 2e-3 if engine == "spectrum" else 1e-8  # That interpolates between droplets.
    assert amounts["rain_crossing"] == pytest.approx(MASS * 18e-6**3 * crossed, rel=tolerance)
    assert amounts["rain_condensation"] == pytest.approx(MASS * condensed, rel=tolerance)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
@pytest.mark.parametrize("air", AIRS)
def test_the_budget_closes_in_every_air_with_every_method(tmp_path, air, method):
    for law in LAWS:
        run = set_up(tmp_path / law, air, law, method)
        if not refusal(run):
            amounts = check_budget(read.ts(watched(run.set(rain_radius=35e-6, it1=10)).run(threads=1)))
            assert amounts["accretion"] > 0.0 and (amounts["rain_condensation"] != 0.0) == (law != "None")
            assert amounts["rain_sources"] == 0.0


@pytest.mark.parametrize("scheme", ["shima", "standard"])
def test_water_that_collisions_do_not_deplete_is_a_source(make, scheme):
    changes = dict(lremove_particle_phys=False, droplet_coagulation_model=scheme, rain_radius=28e-6, tmax=10.0)
    run = watched(mixed_cloud(make, dict(collision_engine="events")).set(**changes, dt_output=2.0))
    assert check_budget(read.ts(run.run()))["rain_sources"] > 0.0


def test_added_drops_are_a_source_and_a_copy_keeps_the_budget(make):
    realization = in_memory(watched(mixed_cloud(make, dict(collision_engine="spectrum")).set(rain_radius=25e-6)))
    first = realization.view()[0].copy()
    realization.advance(20.0)
    realization.add_droplets(first)
    twin = realization.copy()
    for own in (realization, twin):
        own.advance(40.0)
    rain = MASS * first[7] @ (first[6] ** 3 * (first[6] > 25e-6))
    assert twin.rain_rates() == realization.rain_rates()
    assert 40.0 * twin.rain_rates()["rain_sources"] == pytest.approx(rain, rel=1e-12)


def test_each_set_in_a_flow_has_its_own_budget(tmp_path):
    run = set_up(tmp_path / "run", "Prescribed flow", "Fixed", next(own for own in METHODS if own.needs_places))
    model = Model(watched(run.set(nreal=3, rain_radius=35e-6, bcpz="rmv", tmax=0.05)).directory)
    runtime = Runtime(Domain(model.setup.grid.shape), Threads(), Clock())
    for module in model.modules:
        module.runtime = runtime
    for module in model.modules:
        module.begin()
    realization = model.setup.find(Superdroplets).realization

    def rain_by_set():
        state, ids = realization.store.view()
        return np.bincount(ids >> SET_SHIFT, MASS * state[7] * state[6] ** 3 * (state[6] > 35e-6), 3) / 64

    before = rain_by_set()
    for _ in range(10):
        runtime.clock.dt = min(5e-3, *(module.step_limit() for module in model.modules))
        take_step(model.modules, runtime.clock, 3)
    rates = [realization.rain_rates(number) for number in range(3)]
    changes = [runtime.clock.time * sum(own[name] for name in TERMS) for own in rates]
    np.testing.assert_allclose(changes, rain_by_set() - before, rtol=1e-11)
    for name in ("accretion", "rain_condensation", "rain_fallout"):
        assert len({own[name] for own in rates}) == 3, name


def test_fall_out_is_the_rain_that_leaves(make):
    run = make("rain_box", **SMALL_BOX, nt=41, it1=10, rain_radius=2e-6)
    series = read.ts(watched(run, "rainfall").run(threads=1))
    assert -check_budget(series)["rain_fallout"] * 0.1 * 0.08 * 0.14 == pytest.approx(series.rainfall[-1], rel=1e-12)
    assert series.rainfall[-1] > 0.0


def test_a_parcel_and_a_shaft_agree_with_their_other_diagnostics(make):
    run = watched(make("parcel", **REAL_PARCEL), "cdnc").run()
    series, air, drops = read.ts(run), read.air(run), read.pvar(run)
    amounts = check_budget(series)
    assert amounts["rain_expansion"] < 0.0 and all(amounts[name] > 0.0 for name in RATES[:4])
    density = air.pressure / (287.04 * air.temperature * (1 + air.vapour / 0.622))
    np.testing.assert_allclose(series.rwc, density * air.rain, rtol=1e-3)
    np.testing.assert_allclose(series.cloud_number + series.rain_number, series.cdnc, rtol=1e-12)
    check_contents(series, drops.ap, drops.npswarm * density[-1] / density[0], 17e-6, 1e-4)
    series = read.ts(watched(make("rain_shaft", **SMALL_SHAFT), "lwp", "rwp").run(threads=1))
    amounts = check_budget(series)
    assert amounts["rain_fallout"] < 0.0 < amounts["autoconversion"]
    np.testing.assert_allclose(series.rwc * series.lwp, series.lwc * series.rwp, rtol=1e-12)


def test_diagnostics_see_every_piece_of_a_large_parcel(make, monkeypatch):
    names = ("cdnc", "activated", "waterMixingRatiom", "lwp", "rwp", "water", "apmax", "npmax")
    whole = watched(make("parcel", **REAL_PARCEL), *names).run()
    monkeypatch.setattr(worker, "_PIECE", 300)
    in_pieces = watched(make("parcel", **REAL_PARCEL), *names).run()
    for name in read.ts(whole).keys:
        np.testing.assert_allclose(read.ts(in_pieces)[name], read.ts(whole)[name], rtol=1e-11, err_msg=name)
    for name in ("cloud", "rain", "droplets"):
        np.testing.assert_allclose(read.air(in_pieces)[name], read.air(whole)[name], rtol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    "sample, changes, stop, ranks",
    [
        ("parcel", REAL_PARCEL, 333.0, 1),
        ("cloud_gamma", NO_STOPS | dict(npar=3000, tmax=900.0, dt_output=100.0, rain_radius=30e-6), 444.0, 1),
        ("rain_shaft", SMALL_SHAFT | dict(it1=None, dt_output=50.0), 1420.0, 2),
        ("rain_box", dict(nt=None, tmax=0.2, it1=None, dt_output=0.05, rain_radius=25e-6, np_swarm0=3e8), 0.12, 2),
    ],
    ids=["parcel", "spectrum", "shaft", "box"],
)
def test_restarts_ranks_and_threads_change_no_digit(make, sample, changes, stop, ranks):
    whole = watched(make(sample, **changes)).run(threads=1)
    broken = watched(make(sample, **changes | dict(tmax=stop))).run(ranks=ranks, threads=1)
    broken.set(tmax=changes["tmax"]).run(threads=2)
    assert data_text(broken, "time_series_unrounded.dat") == data_text(whole, "time_series_unrounded.dat")
    assert check_budget(read.ts(whole))["autoconversion"] > 0.0


def test_rates_that_are_asked_for_later_count_from_then(make):
    cloud = NO_STOPS | dict(npar=3000, tmax=600.0, dt_output=100.0, rain_radius=25e-6)
    whole, late = watched(make("cloud_gamma", **cloud)), make("cloud_gamma", **cloud | dict(tmax=300.0))
    (late.directory / "print.in").write_text("t\nrwc\n")
    late.run()
    found, expected = read.ts(watched(late).set(tmax=600.0).run()).accretion, read.ts(whole.run()).accretion
    assert np.isnan(found[:4]).all() and found[4:].tolist() == expected[4:].tolist() and found[-1] > 0.0


def test_the_threshold_allows_for_rounding_and_follows_the_units(make):
    run = write_table(make("golovin", nt=1), ap=[np.nextafter(50e-6, 0), 49.9e-6, 0.9e-6], xi=1e6)
    series = read.ts(watched(run).run())
    assert (series.rain_number[0], series.cloud_number[0]) == pytest.approx((1.0, 1.0))
    in_cgs = make("golovin", nt=1, unit_system="cgs", xyz1=[1e4] * 3, rhopmat=1.0)
    other = read.ts(watched(write_table(in_cgs, ap=[50e-4, 49.9e-4, 0.9e-4], xi=1e6)).run())
    assert (other.reflectivity[0], 1e3 * other.rwc[0]) == pytest.approx((series.reflectivity[0], series.rwc[0]))


def test_rain_radius_is_checked_and_only_a_rate_costs_anything(make):
    with pytest.raises(InputError, match=r"run.in:\d+: rain_radius=5e-07: this must be above 1 micrometre"):
        Model(make("cloud_gamma", rain_radius=5e-7).directory)
    model = Model(make("cloud_gamma", rain_radius=25e-6).directory)
    assert {"rwc", "autoconversion"} <= set(model.setup.columns) and set(RATES) < set(RainDiagnostics.diagnostics())
    assert not in_memory(make("cloud_gamma", npar=100)).budget.ledger.is_kept


def test_the_bulk_schemes():
    """For 1 g/m^3 in 100 droplets per cm^3, and 0.1 g/m^3 of rain; worked out from the formulas in their own units."""
    assert bulk.kessler_autoconversion([1e-3, 4e-4], 1.0) == pytest.approx([5e-7, 0.0])
    assert bulk.khairoutdinov_kogan_autoconversion(1e-3, 1e8, 1.0) == pytest.approx(1.381e-8, rel=1e-3)
    assert bulk.seifert_beheng_autoconversion(1e-3, 1e8) == pytest.approx(1.452e-9, rel=1e-3)
    assert bulk.seifert_beheng_autoconversion(1e-3, 1e8, 1e-4, 1.0) == pytest.approx(5.102e-8, rel=1e-3)
    assert bulk.kessler_accretion(1e-3, 1e-4, 1.0) == pytest.approx(6.957e-7, rel=1e-3)
    assert bulk.khairoutdinov_kogan_accretion(1e-3, 1e-4, 1.0) == pytest.approx(5.971e-7, rel=1e-3)
    assert bulk.seifert_beheng_accretion(1e-3, 1e-4) == pytest.approx(5.655e-7, rel=1e-3)
    for scheme in (bulk.kessler_accretion, bulk.khairoutdinov_kogan_accretion):  # The same mixing ratios in thin air.
        assert scheme(5e-4, 5e-5, 0.5) == pytest.approx(0.5 * scheme(1e-3, 1e-4, 1.0))
    assert bulk.kessler_autoconversion(5e-4, 0.5) == pytest.approx(2.5e-7)
    assert bulk.khairoutdinov_kogan_autoconversion(5e-4, 1e8, 0.5) == pytest.approx(0.5 * 1.381e-8, rel=1e-3)
    assert bulk.seifert_beheng_autoconversion(0.0, 0.0, [0.0, 1e-3]).tolist() == [0.0, 0.0]
    with pytest.raises(ValueError, match="cloud_water must not be negative"):
        bulk.seifert_beheng_accretion(-1e-3, 1e-4)


def test_the_sample_draws_its_rates_near_those_of_seifert_and_beheng(make):
    sample = runpy.run_path(str(make("rates", npar=100_000).directory / "compare.py"))
    sample["main"]()
    assert (sample["HERE"] / "figures/rates.png").exists()
    rates = sample["mean_rates"](read.ts(Scan.open(sample["HERE"] / "scans/rates")["1 g/m^3, 100 /cm^3"]), 1.225)
    assert all(0.5 < own["measured"] / own["Seifert and Beheng"] < 2.0 for own in rates.values())

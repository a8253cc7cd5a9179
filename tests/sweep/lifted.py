"""Parcels and rain shafts."""

import re

import numpy as np

import plain_parcel
from mizzle.errors import InputError, RunError
from mizzle.physics import fall
from mizzle_post import read
from sweep import plain_shaft, scenes
from sweep.checks import agree, agree_everywhere, agree_in_mean, same
from sweep.files import write_table
from sweep.setups import SPHERE, WATER

# Its fit is checked against measurements elsewhere.
_speed = np.vectorize(lambda r, rho, nu: fall.beard_speed(fall.Medium(fall.BEARD, WATER, rho, nu), r, rho))


def against_stiff_solver(setup, updraft, imposed=None, air=None):
    """For the same droplets. `updraft` is a function of time."""
    given = setup.values
    run = setup.run(it1=1 if "dt" in given else 2)
    found, first, last = read.air(run), read.pvar(run, 0), read.pvar(run)
    times = np.union1d(found.t[found.t < last.t * (1 - 1e-7)], last.t)  # The last step need not have a row.
    times = np.append(times, 1.001 * last.t)
    air = air or (given["temperature0"], given["parcel__pressure0"], given.get("supersaturation0", 0.0))
    accommodation = given.get("parcel__accommodation", 1.0)
    S, T, radii = plain_parcel.rise(first, *air, updraft, times, accommodation, speed=_speed, imposed=imposed)
    S, T = S[: found.t.size], T[: found.t.size]
    agree_everywhere("S", found.supersaturation, S, scale=np.maximum(S.max(), np.abs(S)))
    agree_everywhere("the temperature", found.temperature, T, scale=np.ptp(T))
    # As haze activates its water can grow tenfold in a second, so the time may be off by a thousandth.
    liquid, later = radii[-2:] ** 3 @ first.npswarm
    agree("the liquid", last.npswarm @ last.ap**3, liquid, (later - liquid) / 4.5)


def parcel(setup):
    """Against a stiff solver, from haze of a few nanometres on."""
    setup.set(temperature0=setup.rng.uniform(255, 305), parcel__pressure0=setup.rng.uniform(5e4, 1e5))
    setup.set(supersaturation0=setup.pick(None, *[-setup.between(1e-3, 0.2)] * 3))
    setup.perhaps(parcel__accommodation=setup.between(0.03, 1))
    count, updraft = setup.pick(1, 2), setup.between(0.01, 10)
    ranges = dict(concentration=(1e7, 5e9), radius=(4e-9, 2e-7), sigma=(1.1, 2.0), kappa=(0.02, 1.3))
    setup.set(**{f"aerosol_{name}": [setup.between(*span) for _ in range(count)] for name, span in ranges.items()})
    end = (setup.between(30, 300) - 2000 * setup.values.get("supersaturation0", 0.0)) / updraft
    setup.set(initap="aerosol", npar=setup.pick(3, 20), parcel__updraft=updraft, tmax=end)
    setup.set(rhopmat=None, rho0=None, xyz0=None, lwrite_ic=None)
    setup.set(dt=end / setup.pick(1, 7, 100) if setup.sometimes(0.3) else None)
    against_stiff_solver(setup, lambda t: updraft)


def parcel_out_of_range(setup):
    """Air that leaves 233 to 330 K is refused, or ends in an error that says so."""
    scenes.parcel(setup)
    # Rising air cools by over 3 K/km, and sinking air warms by 9.8 K/km once its haze is dry.
    start, speed = setup.values["temperature0"], setup.between(1, 40)
    if setup.sometimes(0.5):
        setup.set(parcel__updraft=speed, tmax=(start - 233) / 3e-3 / speed)
    else:
        setup.set(parcel__updraft=-speed, tmax=(330 - start + setup.between(5, 100)) / 9.76e-3 / speed)
    try:
        run = setup.run(npar=40)
    except (InputError, RunError) as error:
        assert re.search(r"\b(233|330)(\.\d+)? K", str(error)), f"the error does not give the range: {error}"
    else:
        last = read.air(run.set(it1=1).run(threads=1)).temperature[-1]
        raise AssertionError(f"the parcel reaches {last:.0f} K without an error")


def _check_solute(first, last):
    for name in ("vdry", "kappa_vdry"):
        same(f"the sum of {name}", last.npswarm @ last[name], first.npswarm @ first[name], 1e-10)


def colliding_parcel(setup):
    """Water and solute are conserved, and linear sampling gives the rain that all pairs give."""
    scenes.rainy_parcel(setup, most=60)
    setup.set(nreal=24, lstop_at_t10=True, lstop_at_reference_radius=True)
    setup.set(reference_radius=setup.between(20e-6, 35e-6), t10_radius=setup.between(18e-6, 30e-6))
    run = setup.run(("accm", "waterMixingRatiom"), pair_sampling="linear", it1=50)
    series, growth, end = read.ts(run), run.growth(), setup.values["tmax"]
    water = series.accm + series.waterMixingRatiom
    same("vapour and liquid", water, water[0], 1e-11)
    _check_solute(read.pvar(run, 0), read.pvar(run))
    for heights, times in ((growth.height, growth.T), (growth.height_t10, growth.t10)):
        same("the height of rain", np.nan_to_num(heights), setup.values["parcel__updraft"] * np.nan_to_num(times), 1e-9)
    assert not (growth.t10 == 0.0).any(), "t10 is 0, when all is haze"
    others = setup.run(pair_sampling=None, dt=None, seed0=setup.values["seed0"] + 1).growth()
    for goal in ("T", "t10"):
        agree_in_mean(f"<{goal}>", *(np.fmin(getattr(own, goal), end) for own in (growth, others)))


def parcel_mean_field(setup):
    """With a constant kernel 1/N grows at the rate K / 2V, while the volume V follows the air."""
    scenes.parcel(setup)
    npar, end, folds = setup.count(300, 3000), setup.between(300, 3000), setup.between(0.2, 1)
    setup.set(
        npar=npar, tmax=end, parcel__updraft=setup.between(1000, 2500) / end, temperature0=setup.rng.uniform(280, 303)
    )
    concentration = sum(setup.values["aerosol_concentration"])
    kernel = 2 * np.expm1(folds) / (concentration * end)
    setup.set(ldroplet_coagulation=True, collision_kernel="constant", kernel_cst=kernel)
    setup.set(pair_sampling="linear" if npar > 600 else setup.pick(None, "linear"))
    setup.perhaps(spectrum_sampling="constant-multiplicity")
    ratios, variances = [], []
    for seed in range(3):
        run = setup.run(it1=20, seed0=setup.values["seed0"] + seed)
        air, first, last = read.air(run), read.pvar(run, 0), read.pvar(run)
        density = plain_shaft.dry_density(air.pressure, air.temperature, air.vapour)
        exposure = np.trapezoid(np.append(density, density[-1]) / density[0], np.append(air.t, last.t))
        ratios.append(last.npswarm.sum() * (1 / concentration + kernel * exposure / 2))
        variances.append(folds * (first.npswarm @ first.npswarm) / first.npswarm.sum() ** 2)  # Of counting collisions.
        _check_solute(first, last)
    agree("the number left", np.mean(ratios), 1.0, np.sqrt(np.mean(variances) / 3))


def against_lifted_sounding(setup, column):
    """The cells keep their water as they rise through the sounding, and condense what saturates them."""
    run = setup.run(("lwp", "precipitation"), nreal=None).set(it1=1).run(threads=1)
    air, series, first, last = read.air(run), read.ts(run), read.pvar(run, 0), read.pvar(run)
    masses, origins = np.diff(column.edges), (column.edges[1:] + column.edges[:-1]) / 2
    lift, sounding = column.lift(last.t), column.sounding
    pressure, temperature = (sounding.at(origins + lift, name) for name in ("pressure", "temperature"))
    same("the pressure", air.pressure[-1], pressure, 1e-5)
    same("the temperature", air.temperature[-1], temperature, 2e-5)
    vapour = sounding.at(origins, "vapour")
    same("the first vapour", air.vapour[0], vapour, 1e-4)
    cell_height = (setup.values["xyz1"][2] - setup.values["xyz0"][2]) / masses.size
    before, after = (SPHERE * WATER * cell_height * (drops.npswarm @ drops.ap**3) for drops in (first, last))
    assert before < 1e-4 * masses.sum(), f"the air starts with {before / masses.sum():.2g} kg/kg of liquid"
    condensed = masses @ (air.vapour[0] - air.vapour[-1])
    same("the liquid and the rain", after + series.precipitation[-1], before + condensed, 1e-4, 1e-7 * masses @ vapour)
    if "ldroplet_coagulation" not in setup.values:
        # Droplets lag behind saturation by what S says, and haze holds a little water in any air.
        saturating, above = plain_shaft.saturating(pressure, temperature), (origins + lift) / masses + 0.5
        assert air.supersaturation[-1].max() < 0.15, "the droplets do not take up the vapour"
        lag = masses @ (saturating * air.supersaturation[-1].clip(0))
        expected = (masses * above.clip(0, 1)) @ (vapour - saturating).clip(0)
        agree("lwp", series.lwp[-1], expected - lag, 1e-6 * masses.sum(), scale=expected)


def shaft(setup):
    against_lifted_sounding(setup, setup.pick(scenes.shaft, scenes.rainy_shaft)(setup))


def _cloud(setup, **changes):
    """What a parcel without collisions has come to."""
    names = ("ssatpeak", "waterMixingRatiom", "ttcm", "pressure", "ssatm", "accm")
    series = read.ts(setup.run(names, **changes).set(it1=1).run(threads=1))
    setup.is_valid = True
    return {name: series[name][-1] for name in names}


def parcel_in_two_ways(setup):
    """The same air and aerosol, described otherwise."""
    scenes.parcel(setup)
    setup.set(npar=setup.count(300, 2560))
    way = setup.pick("table", "later clock", "box", "halves", "from higher up", "from higher up")
    given = setup.values
    end, updraft = given["tmax"], given["parcel__updraft"]
    if way == "table":
        times = np.linspace(0, end * setup.pick(0.5, 1, 3), setup.count(2, 5000))
        table = write_table(setup, dict(t=times, w=np.full(times.size, updraft)))
        changes = dict(parcel__updraft=None, parcel__updraft_table=table)
    elif way == "later clock":
        start = setup.pick(-1, 1) * setup.between(1, 1e5)
        changes = dict(tstart=start, tmax=start + end)
    elif way == "box":
        changes = dict(xyz0=[0.0] * 3, xyz1=[setup.between(0.01, 1000)] * 3)
    elif way == "halves":
        changes = {name: 2 * given[name] for name in given if name.startswith("aerosol_")}
        changes["aerosol_concentration"] = [own / 2 for own in changes["aerosol_concentration"]]
    else:  # The second parcel starts in the air that the first has reached, some way below the cloud.
        dryness = setup.between(0.08, 0.3)
        end, below = (2300 * dryness + 200) / updraft, 1300 * dryness / updraft
        setup.set(supersaturation0=-dryness, tmax=end)
        there = _cloud(setup, tmax=below)
        vapour = plain_shaft.saturating(given["parcel__pressure0"], given["temperature0"]) * (1 - dryness)
        thinning = plain_shaft.dry_density(there["pressure"], there["ttcm"], there["accm"])
        thinning /= plain_shaft.dry_density(given["parcel__pressure0"], given["temperature0"], vapour)
        changes = dict(temperature0=there["ttcm"], parcel__pressure0=there["pressure"], supersaturation0=there["ssatm"])
        changes |= dict(tstart=below, aerosol_concentration=[thinning * own for own in given["aerosol_concentration"]])
    one, other = _cloud(setup), _cloud(setup, **changes)
    for name in ("ssatpeak", "waterMixingRatiom"):
        agree(f"by '{way}', {name}", other[name], one[name])
    same(f"by '{way}', the temperature", other["ttcm"], one["ttcm"], absolute=0.02)


def shaft_in_two_ways(setup):
    """The default sounding and updraft as tables, or more air around the same column."""
    scenes.shaft(setup)
    given, way = setup.values, setup.pick("sounding", "updraft", "deeper", "wider")
    if way == "sounding":
        heights = np.union1d(plain_shaft.WARM_1[0], 50.0 * setup.rng.integers(1, 160, setup.count(1, 100)))
        rows = [np.interp(heights, plain_shaft.WARM_1[0], row) for row in plain_shaft.WARM_1]
        changes = dict(sounding_table=scenes.write_sounding(setup, rows))
    elif way == "updraft":
        phases = np.linspace(0, 1, setup.count(101, 5000))
        fluxes = given.get("mass_flux", 2.0) * np.sin(np.pi * np.minimum(phases, 1 - phases))
        table = write_table(setup, dict(t=given.get("updraft_duration", 600.0) * phases, w=fluxes))
        changes = dict(mass_flux=None, updraft_duration=None, shaft__updraft_table=table)
    elif way == "deeper":
        cells, more = given["nzgrid"], setup.pick(1, 3)
        bottom = given["xyz0"][2] - more * (given["xyz1"][2] - given["xyz0"][2]) / cells
        changes = dict(xyz0=[0.0, 0.0, bottom], nzgrid=cells + more, npar=given["npar"] * (cells + more) // cells)
    else:
        changes = dict(xyz1=[30 * given["xyz1"][0], *given["xyz1"][1:]])
    names = ("lwp", "waterMixingRatiom", "accm", "ttcm", "pressure")
    one = read.ts(setup.run(names).set(it1=1).run(threads=1))
    setup.is_valid = True
    other = read.ts(setup.run(names, **changes).set(it1=1).run(threads=1))
    # Another draw of the aerosol holds other water as haze, up to about 5e-6 kg/kg, or 0.015 kg/m^2.
    agree(f"by '{way}', lwp", other.lwp[-1], one.lwp[-1], 3e-3)
    if way != "deeper":  # The means are over the whole box.
        agree(f"by '{way}', the liquid", other.waterMixingRatiom[-1], one.waterMixingRatiom[-1], 1e-6)
        for name in ("accm", "ttcm", "pressure"):
            same(f"by '{way}', {name}", other[name][-1], one[name][-1], 1e-3)

"""Aerosol in a box, whose humidity is held or lies on the grid."""

import numpy as np

import plain_parcel
from mizzle_post import read
from sweep import plain, scenes, watching
from sweep.checks import agree, agree_everywhere, same
from sweep.setups import SPHERE, WATER


def _held_air(setup, supersaturation):
    """Returns the temperature and the pressure."""
    setup.set(ambient_supersaturation=supersaturation)
    setup.perhaps(ambient_temperature=setup.rng.uniform(274, 305), ambient_pressure=setup.rng.uniform(5e4, 1.03e5))
    return setup.values.get("ambient_temperature", 283.15), setup.values.get("ambient_pressure", 85000.0)


def _vapour_on_grid(setup, supersaturation):
    temperature = setup.rng.uniform(274, 305)
    setup.perhaps(ascalar__rhoa=setup.density)
    density = setup.values.get("ascalar__rhoa", 1.06)
    vapour = (1 + supersaturation) / (1 + plain.grid_supersaturation(1.0, temperature, density))
    setup.set(initacc="constant", acc_const=vapour, lttc=True, initttc="constant", ttc_const=temperature)
    setup.set(ascalar__lcondensation_rate=True)
    return temperature, density * temperature * (287.05 + 461.5 * vapour)


def aerosol_in_a_box(setup):
    """One cell, against the plain parcel at rest."""
    scenes.aerosol(setup, most=5e8)
    supersaturation = setup.pick(1, 1, -1) * setup.between(5e-4, 0.01)
    is_held = setup.sometimes(0.5)
    temperature, pressure = (_held_air if is_held else _vapour_on_grid)(setup, supersaturation)
    setup.perhaps(koehler_accommodation=setup.between(0.1, 1))
    setup.set(npar=setup.count(12, 100), tmax=setup.between(1, 100), xyz1=[setup.between(0.01, 10)] * 3)
    run = setup.run(lwrite_ic=None)
    first, last = read.pvar(run, 0), read.pvar(run)
    if is_held:
        first.npswarm[:] = 1e-9  # Too few to alter the plain parcel's air.
    times, accommodation = np.array([0.0, last.t]), setup.values.get("koehler_accommodation", 1.0)
    radii = plain_parcel.rise(
        first, temperature, pressure, supersaturation, lambda t: 0.0, times, accommodation, speed=lambda *air: 0.0
    )[2][-1]
    agree("the liquid", last.npswarm @ last.ap**3, last.npswarm @ radii**3)
    if is_held:  # Otherwise a particle on the edge of activating hangs on the last digits of S.
        agree_everywhere("the radius", last.ap, radii, scale=radii.max())


def humid_cloud(setup):
    """Aerosol that activates and collides, in still air or a flow. It keeps its water and solute, however it is run."""
    scenes.aerosol(setup, most=5e8)
    side, end = setup.between(0.02, 2), setup.between(1, 10)
    is_held = setup.sometimes(0.5)
    (_held_air if is_held else _vapour_on_grid)(setup, setup.between(2e-3, 0.02))
    setup.set(nxgrid=setup.pick(None, 4), nzgrid=setup.pick(6, 8), xyz1=[side] * 3, initxxp="random")
    setup.set(npar=setup.count(200, 3000), tmax=end, nreal=setup.pick(None, None, 3))
    if setup.sometimes(0.5):
        waves = {f"k{axis}_uukin": 2 * np.pi / side for axis in "xyz"}
        setup.set(kinematic_flow="ABC", ampl_kinflow=side / end * setup.between(0.05, 0.5), **waves)
    setup.drag("beard")
    setup.set(ldroplet_coagulation=True, collision_kernel="constant", lcheck_t10=True, t10_radius=5e-6)
    setup.set(kernel_cst=setup.between(0.1, 1) / (sum(setup.values["aerosol_concentration"]) * end))
    setup.perhaps(pair_sampling="linear")
    run = setup.run(lwrite_ic=None)
    setup.is_valid = True
    first, last = read.pvar(run, 0), read.pvar(run)
    for name in ("vdry", "kappa_vdry"):
        same(name, last.npswarm @ last[name], first.npswarm @ first[name], 1e-11)
    assert last.npswarm.sum() < first.npswarm.sum(), "nothing has collided"
    if not is_held:
        per_kg = SPHERE * WATER / setup.values.get("ascalar__rhoa", 1.06)
        before, after = (
            read.var(run, number, trimall=True).acc.sum() + per_kg * drops.npswarm @ drops.ap**3
            for number, drops in ((0, first), (None, last))
        )
        same("vapour and liquid", after, before, 1e-11)
    count, threads = setup.pick((2, 1), (1, 2))
    other = setup.write(dt_output=end / 7, it1=None).run(count, threads)
    watching.same_results(f"on {count} ranks of {threads} threads", other, run)

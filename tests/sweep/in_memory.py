"""A `Simulation` against the run of the same directory, and a host's cells against their conservation laws."""

import numpy as np

from mizzle import Simulation
from mizzle_post import read
from sweep import scenes
from sweep.checks import same

_HEAT_CAPACITY, _LATENT_HEAT = 1005.0, 2.5e6


def simulation(setup):
    """It is stopped at random times, and copied at one of them."""
    scenes.any_scene(setup)
    run = setup.run()
    setup.is_valid = True
    own, end = Simulation.new(run), setup.values["tmax"]
    for time in np.sort(setup.rng.uniform(0, end, setup.count(1, 30))):
        own.advance(time).air()
    for how, each in (("copied", own.copy().advance()), ("in memory", own.advance(end))):
        if each.finished:  # Within a step that was cut short, perhaps.
            each.advance(end)
        for name in ("t", "id", "ap", "npswarm", "xxp", "vvp"):
            same(f"{how}, the last {name}", each.droplets()[name], read.pvar(run)[name], relative=0.0)


def _contents(own, masses):
    """Water and enthalpy, for each kilogram of a cell's dry air."""
    air, drops = own.air(), own.droplets()
    liquid = np.bincount(drops.cell, drops.xi * 4e3 / 3 * np.pi * drops.ap**3, masses.size) / masses
    return air.vapour + liquid, _HEAT_CAPACITY * air.temperature + _LATENT_HEAT * air.vapour


def host(setup):
    """Its cells are warmed, cooled, moistened and dried at random."""
    cells, rng = setup.count(1, 200), setup.rng
    scenes.aerosol(setup)
    volume = setup.between(1e-3, 1e3)
    setup.set(host_cells=cells, npar=cells * setup.count(8, 100), xyz1=[1.0, 1.0, volume * cells])
    setup.set(host_temperature=rng.uniform(255, 300, cells), host_pressure=rng.uniform(4e4, 1e5, cells))
    setup.perhaps(host_supersaturation=-setup.between(1e-3, 0.3))
    if setup.sometimes(0.7):
        setup.set(ldroplet_coagulation=True, collision_efficiency="hall", pair_sampling=setup.pick(None, "linear"))
    own = Simulation.new(setup.write())
    setup.is_valid, air = True, own.air()
    masses = volume * air.pressure / (air.temperature * (287.05 + 461.5 * air.vapour))
    for _ in range(20):
        changes = dict(temperature=air.temperature + rng.normal(0, 1, cells), pressure=air.pressure * 0.99)
        own.set_air(**changes, supersaturation=rng.uniform(-0.1, 0.05, cells))
        before = _contents(own, masses)
        air = own.advance(own.t + setup.between(0.01, 100)).air()
        for name, value, expected in zip(("water", "enthalpy"), _contents(own, masses), before, strict=True):
            same(name, value, expected, relative=1e-11)
        same("the pressure", air.pressure, changes["pressure"])

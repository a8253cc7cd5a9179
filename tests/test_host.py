"""A host model's cells: their conservation laws, their independence, and the parcel that they can be made to be."""

import re
import warnings

import numpy as np
import pytest

from helpers import ROOT, assert_apart, assert_close, assert_same_particles
from mizzle import Simulation
from mizzle.errors import InputError
from mizzle.physics import fall
from mizzle_post import Run, read

GRAVITY, HEAT_CAPACITY, DRY_GAS, VAPOUR_GAS, LATENT_HEAT = 9.81, 1005.0, 287.05, 461.5, 2.5e6
AEROSOL = dict(initap="aerosol", aerosol_concentration=3e8, aerosol_radius=4e-8, aerosol_sigma=1.6, aerosol_kappa=0.61)
HOST = AEROSOL | dict(host_temperature=283.15, host_pressure=85000.0, host_supersaturation=-0.01)

pytestmark = pytest.mark.filterwarnings("ignore::mizzle.ensemble.cautions.SetupWarning")


def dry_density(air):
    return air.pressure / (air.temperature * (DRY_GAS + VAPOUR_GAS * air.vapour))


def lift(simulation, metres):
    air = simulation.air()
    cooled = air.temperature - GRAVITY * metres / HEAT_CAPACITY
    per_pressure = (
        (1 + air.vapour) * dry_density(air) / air.pressure * air.temperature / np.sqrt(air.temperature * cooled)
    )
    simulation.set_air(temperature=cooled, pressure=air.pressure * np.exp(-GRAVITY * metres * per_pressure))


def lifted(updrafts, dt, end, **changes):
    """Each step's lift comes in the middle of the step."""
    simulation = Simulation.new(**HOST | changes, host_cells=len(updrafts), npar=128 * len(updrafts))
    for step in range(round(end / dt)):
        lift(simulation.advance((step + 0.5) * dt), dt * np.array(updrafts))
    return simulation.advance(end)


def test_cells_that_a_host_lifts_become_parcels_as_its_step_shrinks():
    updrafts, start = [0.5, 1.0, 2.0], dict(temperature0=283.15, parcel__pressure0=85000.0, supersaturation0=-0.01)
    parcels = [Simulation.new(**AEROSOL | start, npar=128, updraft=w).advance(100.0).air() for w in updrafts]
    errors = []
    for dt in (4.0, 0.25):
        air = lifted(updrafts, dt, 100.0).air()
        errors.append({name: np.abs(air[name] / [own[name] for own in parcels] - 1).max() for name in
                       ("temperature", "pressure", "vapour", "cloud", "supersaturation", "droplets")})  # fmt: skip
    coarse, fine = errors
    assert max(fine["temperature"], fine["pressure"]) < 1e-5 and fine["vapour"] < 1e-4 and fine["cloud"] < 2e-3
    assert fine["supersaturation"] < 0.02 and fine["droplets"] < 0.02  # About one superdroplet.
    assert coarse["supersaturation"] > 3 * fine["supersaturation"]


def test_each_cell_keeps_its_water_and_enthalpy_and_feels_no_other():
    values = HOST | dict(host_cells=3, npar=96, Lxyz=[1.0, 1.0, 3.0], host_pressure=[9e4, 7e4, 5e4])
    simulation = Simulation.new(**values, ldroplet_coagulation=True, collision_efficiency="hall")
    masses, twin = dry_density(simulation.air()), simulation.copy()

    def contents():
        air, drops = simulation.air(), simulation.droplets()
        liquid = np.bincount(drops.cell, drops.xi * 4e3 / 3 * np.pi * drops.ap**3) / masses
        return np.array([air.vapour + liquid, HEAT_CAPACITY * air.temperature + LATENT_HEAT * air.vapour, air.pressure])

    for step in range(1, 11):
        for own, last in ((simulation, 0.04), (twin, -0.3)):
            own.set_air(supersaturation=[0.05, 0.05 if step < 8 else -0.1, last]).add_droplets(ap=6e-5, xi=1e3, cell=0)
        before, temperature = contents(), simulation.air().temperature
        for own in (simulation, twin):
            own.advance(17.3 * step)
        np.testing.assert_allclose(contents(), before, rtol=1e-12)
    assert simulation.diagnostic("ncoag") > 0
    assert np.sign(simulation.air().temperature - temperature).tolist() == [1, -1, 1]
    first, second = simulation.droplets(), twin.droplets()
    np.testing.assert_array_equal(first.ap[first.cell < 2], second.ap[second.cell < 2])
    assert twin.air().cloud[2] < 1e-8 < 1e-4 < simulation.air().cloud[2]


def test_collisions_and_fall_speeds_follow_the_density_of_each_cell():
    values = dict(host_temperature=283.0, host_pressure=1e5, initap="constant", ap0=5e-4, initnpswarm="multiplicity")
    values |= dict(growth_law="diffusion", G_condensation=1e-20, collision_kernel="constant", kernel_cst=1e-4)
    simulation = Simulation.new(**values, host_cells=40, npar=8000, Lxyz=[1.0, 1.0, 40.0], ldroplet_coagulation=True)
    first = dry_density(simulation.air())
    simulation.set_air(pressure=np.repeat([1e5, 4e4], 20), supersaturation=0.0)
    crowding, speeds = (dry_density(simulation.air()) / first)[[0, -1]], simulation.droplets().vpz[[0, -1]]
    assert speeds[0] == pytest.approx(-4.0, rel=0.02)  # Gunn and Kinzer (1949).
    thin = (1 + simulation.air().vapour[-1]) * crowding[1] * first[1]
    in_thin_air = fall.terminal_speed(fall.Medium(fall.BEARD, air_density=thin, viscosity=1.764e-5 / thin), 5e-4)
    assert -speeds[1] == pytest.approx(in_thin_air, rel=1e-3) and in_thin_air > 5.0
    left = np.bincount(simulation.advance(100.0).droplets().cell).reshape(2, 20)
    expected, errors = 200 / (1 + 0.5e-4 * 199 * 100 * crowding), left.std(axis=1, ddof=1) / np.sqrt(20)
    for n in range(2):
        assert_close(left[n].mean(), expected[n], errors[n])
    assert_apart(left[1].mean(), expected[0], errors[1])


def test_a_stop_between_two_settings_changes_nothing():
    whole = lifted([1.0, 3.0], 2.0, 20.0, ldroplet_coagulation=True).set_air(supersaturation=0.02)
    cut = whole.copy()
    for time in (20.1, 21.7, 26.0, 29.9):
        cut.advance(time)
    np.testing.assert_array_equal(cut.advance(33.0).droplets().ap, whole.advance(33.0).droplets().ap)


def test_ranks_threads_and_restarts_change_nothing(tmp_path):
    values = HOST | dict(host_cells=160, npar=160 * 128, host_supersaturation=np.linspace(-0.01, 0.05, 160), dt=1.0)
    values |= dict(ldroplet_coagulation=True, collision_efficiency="hall", efficiency_prefactor=1e3, tmax=8.0)
    whole = Run.new(None, tmp_path / "whole", **values).run(threads=1)
    assert_same_particles(whole, Run.new(None, tmp_path / "cut", **values, nt=3).run(2, 1).set(nt=99).run(threads=2))
    assert read.air(whole).temperature.shape[1] == 160
    alone, shared = (Simulation.new(whole, threads=count).advance() for count in (1, 2))
    np.testing.assert_array_equal(shared.droplets().ap, read.pvar(whole).ap)
    for own in (alone, shared):
        own.set_air(supersaturation=0.03).advance(12.0)
    np.testing.assert_array_equal(shared.droplets().ap, alone.droplets().ap)


@pytest.mark.parametrize(
    "changes, cause",
    [
        (dict(npar=33), "multiple of host_cells"),
        (dict(host_pressure=[9e4] * 3), "one for each of host_cells=2"),
        (dict(host_temperature=None), "host_temperature"),
        (dict(nzgrid=2), "host_cells"),
        (dict(temperature0=280.0, parcel__pressure0=9e4, updraft=1.0), "only one of them"),
        (dict(ldragforce_dust_par=True, ldraglaw_purestokes=True), "Beard"),
    ],
)
def test_what_makes_no_sense_in_a_host_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Simulation.new(**HOST | dict(host_cells=2, npar=32) | changes)


def test_the_manuals_thermals_conserve_what_they_do_not_mix():
    code = re.findall(r"```python\n(.*?)```", (ROOT / "doc/simulation.md").read_text(), re.DOTALL)[-1]
    exec(code, own := {})
    first, air, z = own["first"], own["air"], own["z"]
    energy = [HEAT_CAPACITY * state.temperature[0] + LATENT_HEAT * state.vapour[0] for state in (first, air)]
    assert energy[1] + GRAVITY * z[0] == pytest.approx(energy[0], rel=1e-11)
    assert air.vapour[0] + air.cloud[0] + air.rain[0] == pytest.approx(first.vapour[0], rel=1e-5)  # But for the haze.
    assert z[0] > z[-1] > 100.0 and air.cloud[0] > air.cloud[-1] > 1e-5


def test_rates_warn_once_the_cells_have_expanded_unequally():
    simulation = Simulation.new(**HOST, host_cells=2, npar=64, ldroplet_coagulation=True)
    with warnings.catch_warnings(action="error"):
        simulation.advance(1.0).diagnostic("autoconversion")
    simulation.set_air(pressure=[85000.0, 60000.0], supersaturation=0.0)
    with pytest.warns(UserWarning, match="expanded unequally"):
        simulation.advance(2.0).diagnostic("autoconversion")

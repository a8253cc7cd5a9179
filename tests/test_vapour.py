"""Vapour and temperature on the grid, upwinding, and the removal of the mean momentum."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from helpers import assert_same_particles, data_text
from mizzle.errors import InputError, RunError
from mizzle_post import Run, read

SMALL = dict(
    nxgrid=8, nygrid=6, nzgrid=8, npar=1500, it1=20, loutput_psize_dist=None, log_ap_min_dist=None, log_ap_max_dist=None
)


def directory(path, start, run, **files):
    for name, text in {"start.in": start, "run.in": run, **files}.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(text + "\n")
    return Run(path)


def still_cell(path, vapour, more="", **files):
    start = f"""&init_pars npar=1, nxgrid=1, nygrid=1, nzgrid=1, xyz0=0.,0.,0., xyz1=1.,1.,1. /
    &ascalar_init_pars initacc='constant', acc_const={vapour}, lttc=T, initttc='constant', ttc_const=292. /
    &particles_init_pars / &particles_radius_init_pars initap='constant', ap0=5e-6, rhopmat=1e3 /
    &particles_number_init_pars initnpswarm='constant', np_swarm0=3e8 /"""
    run = f"""&run_pars tmax=12., it1=1 / &ascalar_run_pars lcondensation_rate=T /
    &particles_run_pars lcondensation_rate=T, ascalar_ngp=T, G_condensation=1e-10 /
    &particles_radius_run_pars lcondensation_par=T, lcondensation_rate=T {more} /"""
    columns = "".join(f"{name}(e24.16)\n" for name in ("t", "accm", "ttcm", "ssatm", "waterMixingRatiom", "apm"))
    return directory(path, start, run, **{"print.in": columns}, **files)


@pytest.mark.parametrize("vapour", [0.0160, 0.0152, 0.0140])
def test_one_cell_against_an_ode_solver_with_default_steps(tmp_path, vapour):
    """It grows; it shrinks; it evaporates altogether."""
    series, per_volume = read.ts(still_cell(tmp_path, vapour).run()), 4e3 / 3 * np.pi * 3e8 / 1.06

    def slope(t, area):
        condensed = per_volume * (area.clip(0) ** 1.5 - 125e-18)
        T = 292 + 2.5e6 / 1005 * condensed
        return 2e-10 * ((vapour - condensed) * 461.5 * 1.06 * T / (2.53e11 * np.exp(-5420 / T)) - 1)

    area = solve_ivp(slope, series.t[[0, -1]], [25e-12], t_eval=series.t, rtol=1e-9, atol=1e-20).y[0].clip(0)
    np.testing.assert_allclose(
        series.waterMixingRatiom, per_volume * area**1.5, atol=5e-3 * series.waterMixingRatiom.max()
    )
    np.testing.assert_allclose(series.accm + series.waterMixingRatiom, vapour + per_volume * 125e-18, rtol=1e-13)
    np.testing.assert_allclose(series.ttcm - 292, 2.5e6 / 1005 * (vapour - series.accm), atol=1e-11)


def test_evaporation_halts_at_apmin_and_a_long_step_is_refused(tmp_path):
    assert 2e-6 < read.ts(run := still_cell(tmp_path, 0.014, "apmin=2e-6").run()).apm[-1] < 2.3e-6
    with pytest.raises(RunError, match="use up the supersaturation"):
        run.set(dt=10.0).start().run()


def test_water_is_conserved_on_any_ranks_and_across_a_restart(make):
    busy = SMALL | dict(
        lupw_uu=True, lupw_lnrho=True, lupw_acc=True, ldroplet_coagulation=True, efficiency_prefactor=1e3
    )
    one, two = (make("vapour", **busy, nt=nt) for nt in (120, 60))
    series = read.ts(one.run(threads=1))
    two.run().set(nprocx=2, nprocz=2).run(ranks=4)
    assert_same_particles(one, two)
    assert data_text(one) == data_text(two) and read.pvar(one).ap.max() > 6e-6
    # The gas is slightly compressible, and so the mean of a mixing ratio is not quite conserved.
    assert np.ptp(series.accm + series.waterMixingRatiom) < 2e-3 * np.ptp(series.accm)
    gas = read.var(one, trimall=True)
    assert np.abs((gas.rho * gas.uu).mean(axis=(1, 2, 3))).max() < 1e-3 * series.urms[-1]


@pytest.mark.parametrize("upwind", [False, True])
def test_advection_diffusion_upwinding_and_a_mean_gradient(tmp_path, upwind):
    """Each Fourier mode of a step in a uniform flow changes by its own known rate."""
    start = """&init_pars nxgrid=16 / &hydro_init_pars inituu='const_uu', uu_const=0.7,0.,0. /
    &ascalar_init_pars initacc='tanhx', acc_const=0.01, amplacc=0.005, widthacc=0.5 /"""
    run = f"&run_pars dt=0.005, nt=200 / &ascalar_run_pars ascalar_diff=0.02, gradacc0=1e-3,0.,0., lupw_acc={upwind} /"
    run = directory(tmp_path, start, run.replace("True", "T").replace("False", "F")).run()
    first, last = (np.fft.rfft(read.var(run, n, trimall=True).acc.ravel()) / 16 for n in (0, None))
    dx = 2 * np.pi / 16
    k = np.arange(9) * dx
    rates = -0.7j / dx * (1.5 * np.sin(k) - 0.3 * np.sin(2 * k) + np.sin(3 * k) / 30)
    rates += 0.02 / dx**2 * (-49 / 18 + 3 * np.cos(k) - 0.3 * np.cos(2 * k) + np.cos(3 * k) / 45)
    rates -= upwind * 0.7 / dx * 16 / 15 * np.sin(k / 2) ** 6
    np.testing.assert_allclose(last, first * np.exp(rates) - 0.7e-3 * (k == 0), atol=1e-9)


@pytest.mark.parametrize("is_pencil", [False, True])
def test_buoyancy_has_the_usual_form_except_in_a_pencil_directory(tmp_path, is_pencil):
    files = {"src/cparam.local": "integer, parameter :: nxgrid=1, nygrid=1, nzgrid=1"} if is_pencil else {}
    run = still_cell(tmp_path, 0.0157, **files).set(
        lbuoyancy=True, qv_env=0.01, inituu="zero", tmax=None, nt=1, dt=1e-4
    )
    liquid = 0.0 if is_pencil else 4e3 / 3 * np.pi * 125e-18 * 3e8 / 1.06
    lightness = -1 / 292 + 0.608 * 0.0057 / 0.0157 if is_pencil else -1 / 293 + 0.608 * 0.0057
    assert read.var(run.run(), trimall=True).uz.item() == pytest.approx(9.81e-4 * (lightness - liquid), rel=2e-3)


def test_the_first_steps_of_a_pencil_run(tmp_path):
    """The droplets and vapour of the Pencil Code's sample of condensation, in still air. It gives these at step 20."""
    files = {"src/cparam.local": "integer, parameter :: nxgrid=16, nygrid=16, nzgrid=16"}
    run = still_cell(tmp_path, 0.0157, **files).set(ap0=1e-5, np_swarm0=2.147e9, G_condensation=1.17e-10, npar=50_000)
    run.set(
        nxgrid=16, nygrid=16, nzgrid=16, xyz1=[0.125] * 3, initxxp="random", ascalar_diff=2.55e-4, thermal_diff=1.5e-4
    )
    series = read.ts(run.set(tmax=None, dt=4.482e-4, nt=21).run())
    assert series.ssatm[0] == 0.0 and series.ssatm[20] == pytest.approx(1.0009e-2, rel=3e-3)
    assert 0.0157 - series.accm[20] == pytest.approx(0.0157 - 1.565064e-2, rel=3e-3)


@pytest.mark.parametrize(
    "changes, cause",
    [
        (dict(ttc_const=19.0), "in kelvin"),
        (dict(acc_const=15.6), "15 g/kg is 0.015"),
        (dict(ascalar_ngp=None), "ascalar_ngp: &particles_run_pars must set this"),
    ],
)
def test_refusals(make, changes, cause):
    with pytest.raises(InputError, match=cause):
        make("vapour", **changes).start()

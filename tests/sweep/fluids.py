"""A solved gas, and vapour on the grid."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from mizzle_post import read
from sweep import plain, scenes
from sweep.checks import agree_everywhere, same
from sweep.setups import SPHERE, WATER


def solved_gas(setup):
    """A wave of sound or a Beltrami wave, which decays while a uniform wind carries it along."""
    is_sound, waves = setup.sometimes(0.5), setup.pick(1, 1, 2, 3)
    axis = 0 if is_sound else setup.pick(0, 1, 2)
    setup.modules = ["hydro", "density"]
    setup.set(rhopmat=None, xyz0=None, **{f"n{name}grid": setup.pick(None, None, 3, 4) for name in "xyz"})
    setup.set(**{f"n{'xyz'[axis]}grid": waves * setup.count(24, 110)})
    setup.perhaps(Lxyz=[setup.between(0.6, 60)] * 3, cs0=setup.between(0.1, 30), gamma=setup.pick(1.0, 1.4))
    setup.perhaps(lupw_uu=True, lupw_lnrho=True)
    k, sound = waves * 2 * np.pi / setup.values.get("Lxyz", [2 * np.pi])[0], setup.values.get("cs0", 1.0)
    setup.set(nu=setup.pick(None, *[sound / k * setup.between(1e-3, 0.1)] * 3), tmax=setup.between(1, 7) / (sound * k))
    amplitude = sound * (setup.between(1e-6, 1e-3) if is_sound else setup.between(1e-3, 0.5))
    wind, nu = sound * setup.rng.uniform(-0.4, 0.4, 3), setup.values.get("nu", 0.0)
    setup.set(inituu=["const_uu", "sinwave-x" if is_sound else f"Beltrami-{'xyz'[axis]}"], uu_const=list(wind))
    setup.set(ampluu=[0.0, amplitude], **{f"k{'xyz'[axis]}_uu": [k, k]})
    run = setup.run(lwrite_ic=None)
    first, last = (read.var(run, number, trimall=True) for number in (0, None))
    assert last.t >= setup.values["tmax"] * (1 - 1e-9), "the run ended early"
    fields = [
        np.stack([*(gas.uu - wind[:, None, None, None]), sound * (gas.lnrho - first.lnrho)]) for gas in (first, last)
    ]
    same(
        "the first amplitude",
        np.sqrt((fields[0] ** 2).sum(axis=0).mean()),
        amplitude / 2**0.5 if is_sound else amplitude,
        1e-6,
    )
    # The linear equations of one Fourier mode of u and cs ln rho. A Beltrami wave obeys them at any amplitude.
    rates = np.diag([-nu * k**2] * 3 + [0.0]) - 1j * k * wind[axis] * np.eye(4)
    rates[axis, axis] -= nu * k**2 / 3
    rates[axis, 3] = rates[3, axis] = -1j * k * sound
    spectrum = np.tensordot(expm(rates * last.t), np.fft.rfft(fields[0], axis=-1 - axis), 1)
    expected = np.fft.irfft(spectrum, fields[0].shape[-1 - axis], axis=-1 - axis)
    agree_everywhere("the wave", fields[1], expected, scale=amplitude)


def vapour_on_grid(setup):
    """Droplets at rest in a row of cells, between which vapour and heat diffuse. Against an ODE solver."""
    cells, length, mean = setup.pick(1, setup.count(8, 160)), setup.between(0.004, 0.4), setup.between(3e-6, 20e-6)
    concentration, spacing = setup.between(3e7, 3e9) * min(1.0, (8e-6 / mean) ** 3), length / cells
    density = scenes.exchange_water(setup, setup.rng.uniform(-0.05, 0.03))
    growth = setup.values["G_condensation"]
    scenes.spectrum(setup, mean)
    relaxation = 1 / (4 * np.pi * WATER * growth * concentration * mean * 300)
    setup.set(npar=cells * setup.count(2, 20), nxgrid=cells, xyz1=[length] * 3, initxxp="random")
    setup.set(initnpswarm="cloud", concentration=concentration, tmax=relaxation * setup.between(0.3, 4))
    setup.perhaps(ascalar__latent_heat=setup.rng.uniform(2.3e6, 2.8e6), cp_constant=setup.rng.uniform(900, 1100))
    if cells > 1:
        setup.set(initacc="tanhx", amplacc=setup.values["acc_const"] * setup.between(1e-3, 0.05), widthacc=length / 3)
        setup.perhaps(
            **{name: spacing**2 / relaxation * setup.between(0.1, 5) for name in ("ascalar_diff", "thermal_diff")}
        )
    run = setup.run(lwrite_ic=None)
    first, last = (read.var(run, number, trimall=True) for number in (0, None))
    drops, grown = read.pvar(run, 0), read.pvar(run)
    homes = np.abs(drops.xp[:, None] - first.x).argmin(axis=1)
    heating = setup.values.get("ascalar__latent_heat", 2.5e6) / setup.values.get("cp_constant", 1005.0)
    diffusivities = [setup.values.get(name, 0.0) for name in ("ascalar_diff", "thermal_diff")]

    def per_kg(volumes):
        return np.bincount(homes, drops.npswarm * volumes, cells) * SPHERE * WATER / density

    def slope(t, state):
        vapour, temperature, areas = np.split(state, [cells, 2 * cells])
        swelling = 2 * growth * plain.grid_supersaturation(vapour, temperature, density)[homes]
        swelling[(areas <= 0) & (swelling < 0)] *= 0.0
        condensing = per_kg(1.5 * np.sqrt(areas.clip(0)) * swelling)
        spreading = [plain.derivative(field, 0, spacing, order=2) for field in (vapour, temperature)]
        changes = diffusivities[0] * spreading[0] - condensing, diffusivities[1] * spreading[1] + heating * condensing
        return np.concatenate([*changes, swelling])

    start = np.concatenate([first.acc.ravel(), first.ttc.ravel(), drops.ap**2])
    tolerances = np.repeat([1e-9, 1e-6, 1e-4 * mean**2], [cells, cells, drops.ap.size])
    solution = solve_ivp(slope, (0, last.t), start, rtol=1e-9, atol=tolerances).y[:, -1]
    vapour, _, areas = np.split(solution, [cells, 2 * cells])
    before, after = per_kg(drops.ap**3), per_kg(grown.ap**3)
    same("vapour and liquid", last.acc.sum() + after.sum(), first.acc.sum() + before.sum(), 1e-11)
    same("the heat", last.ttc.mean() + heating * last.acc.mean(), first.ttc.mean() + heating * first.acc.mean(), 1e-11)
    agree_everywhere("the vapour", last.acc.ravel(), vapour, scale=np.abs(vapour - first.acc.ravel()).max())
    agree_everywhere("the liquid", after, per_kg(areas.clip(0) ** 1.5), scale=max(before.max(), after.max()))

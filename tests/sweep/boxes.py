"""Droplets in a box of still air, each family with its independent answer."""

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from mizzle_post import read
from sweep import plain
from sweep.checks import agree, agree_in_mean, same
from sweep.scenes import spectrum
from sweep.setups import SPHERE, WATER

INERTIAL = ("purestokes", "stokesschiller", "steadystate")


def falling_drop(setup):
    """Against an ODE solver."""
    radius, stopping_time = setup.between(2e-6, 2e-3), setup.drag(*INERTIAL, "epstein", "beard")
    terminal = setup.speed(radius)
    tau = terminal / setup.gravity
    start = setup.pick(0.0, 0.0, terminal * setup.rng.uniform(-3, 3))
    end, growth = max(tau * setup.between(0.3, 300), 1e-3), 0.0
    if setup.sometimes(0.3):
        growth = min(1e-3, radius**2 / end * setup.between(0.01, 1))
        setup.set(lcondensation_par=True, lcondensation_simplified=True, GS_condensation=growth)
    height = 40 * terminal * end
    setup.set(npar=1, nzgrid=setup.pick(1, 4, 300), xyz1=[1.0, 1.0, height], lnocollapse_zdir_onecell=True, tmax=end)
    setup.set(initxxp="constant", zp0=height / 2, initvvp="constant", vpz0=start, initap="constant", ap0=radius)
    setup.set(bcpz=setup.pick(None, "ref", "rmv"), particle_integrator=setup.pick(None, None, None, "exponential"))
    setup.set(dtmin=1e-12)
    if setup.sometimes(0.4):
        setup.set_steps(**setup.pick(dict(dt=end / setup.pick(1, 3, 30, 1000)), dict(cdtp_drag=setup.between(0.1, 10))))
    drop = read.pvar(setup.run())

    def slope(t, y):
        size = np.sqrt(radius**2 + 2 * growth * t)
        if stopping_time is None:
            return -setup.speed(size), 0.0
        return y[1], -setup.gravity - y[1] / stopping_time(size, abs(y[1]))

    size = np.sqrt(radius**2 + 2 * growth * drop.t)
    # Explicit, and not too fine: the drag jumps at Re = 1, and a terminal speed may sit on the jump.
    z, v = solve_ivp(slope, (0, drop.t), [0.0, start], rtol=1e-5, atol=1e-5 * terminal * np.array([tau, 1])).y[:, -1]
    assert drop.t >= end * (1 - 1e-9) and drop.ap.size == 1, "the drop is lost, or the run ended early"
    agree("the radius", drop.ap[0], size)
    agree("the speed", drop.vpz[0], v if stopping_time else -setup.speed(size), scale=max(abs(v), terminal))
    agree("the distance", drop.zp[0] - height / 2, z, scale=max(abs(z), terminal * end * min(1, end / tau) / 2))


def lucky_droplet(setup):
    """Against the sum of the mean waits."""
    kernel, small = setup.kernel("beard", "beard", *INERTIAL), setup.between(8e-6, 25e-6)
    masses = setup.between(1.5, 6) + np.arange(setup.pick(1, 5, 40, 150))
    density, side = setup.between(1e6, 1e9) * (1e-5 / small) ** 3, setup.between(1, 100)
    waits = 1 / (density * kernel(small * np.cbrt(masses), np.full(masses.size, small)))
    setup.set(npar=2, nreal=1000, xyz1=[side] * 3, initap=["constant", "constant-1"], ap0=small)
    setup.set(ap1=small * np.cbrt(masses[0]), initnpswarm="multiplicity", xi0=density * side**3)
    setup.set(xi_luck=setup.pick(1.0, 0.2), reference_radius=small * np.cbrt(masses[-1] + 0.5))
    setup.set(lstop_at_reference_radius=True, tmax=setup.pick(None, 40 * waits.sum()))
    setup.engine(waits.sum())
    growth = setup.run().growth()
    assert growth.n_unfinished == 0 and (growth.collisions <= masses.size).all(), "the end is missed or overshot"
    lag = "fall_speed" not in setup.values and hasattr(setup, "speed") and setup.speed(small * masses[-1] ** (1 / 3))
    agree("<T>", growth.mean_T, waits.sum(), growth.mean_T_err, lag / setup.gravity)
    agree("sigma(T)", growth.sigma_T, np.sqrt((waits**2).sum()), growth.sigma_T_err)


def few_droplets(setup):
    """Against the master equation."""
    against_master_equation(setup, setup.kernel("beard"))


def against_master_equation(setup, kernel):
    volume = setup.between(1e-9, 1e-5)
    radii = setup.between(8e-6, 40e-6) * np.exp(np.cumsum(setup.rng.uniform(0.0, 0.3, setup.pick(2, 3, 4, 5))))
    goal = max(np.cbrt((radii**3).sum() * setup.rng.uniform(0.5, 0.99)), 1.001 * radii.max())
    expected = plain.mean_time_to_reach(radii, lambda r, s: float(kernel(r, s)) / volume, goal)
    setup.table = dict(ap=radii, xi=np.ones(radii.size))
    setup.set(nreal=2000, xyz1=[np.cbrt(volume)] * 3, reference_radius=goal, lstop_at_reference_radius=True)
    setup.engine(expected)
    growth = setup.run().growth()
    assert growth.n_unfinished == 0, "some did not finish"
    agree("<T>", growth.mean_T, expected, growth.mean_T_err)


def any_multiplicities(setup):
    """Against a plain simulation of the same superdroplets."""
    kernel, count, volume = setup.kernel("beard"), setup.pick(4, 9, 14), setup.between(1e-7, 1e-3)
    radii = setup.between(8e-6, 30e-6) * np.exp(setup.rng.normal(0, 0.3, count))
    multiplicities = np.ceil(setup.between(1, 1e4) * np.exp(setup.rng.normal(0, setup.pick(0, 0.5, 2), count)))
    pairs = kernel(radii[:, None], radii) * np.maximum(multiplicities[:, None], multiplicities) / volume
    end = setup.between(0.1, 0.7) * count / np.triu(pairs, 1).sum()
    if setup.values.get("collision_kernel") == "product":  # Beyond its gel time the collisions have no end.
        end = min(end, 0.5 * volume / (kernel(radii, radii) @ multiplicities))
    setup.table = dict(ap=radii, xi=multiplicities)
    setup.set(nreal=1500, xyz1=[np.cbrt(volume)] * 3, tmax=end, dtmin=0.0)
    engine = setup.engine(end)
    growth = setup.run().growth()
    collisions, largest = plain.gillespie(
        setup.rng, radii, multiplicities, lambda r, s: kernel(r, s) / volume, end, 400
    )
    agree_in_mean("the largest radius", growth.largest_radius, largest)
    if engine != "linear":  # There one collision may be several coalescences.
        agree_in_mean("the number of collisions", growth.collisions, collisions)


def mean_field(setup):
    """Against Smoluchowski's equation, whose number of droplets is known for any spectrum."""
    npar, cells, density = setup.pick(500, 4000), setup.pick(1, 1, 5), setup.between(1e6, 1e9)
    if spectrum(setup, setup.between(5e-6, 30e-6)) != "2-size" and cells == 1 and setup.sometimes(0.3):
        setup.set(spectrum_sampling="log-bins")
    is_walled = cells > 1 and setup.sometimes(0.5)
    setup.set(npar=npar, nzgrid=cells, lperi=[True, True, not is_walled], xyz1=[1.0] * 3, initxxp="random")
    setup.set(initnpswarm="constant", np_swarm0=density * (cells - is_walled) / npar, ldroplet_coagulation=True)
    first = read.ts(setup.run(nt=1, it1=1, dt=1e-9, collision_kernel="constant", kernel_cst=0.0))
    number, water, end, folds = (
        first.admom0[0],
        SPHERE * WATER * first.admom3[0],
        setup.between(1, 1e4),
        setup.between(0.3, 2),
    )
    agree("the density", number, density)
    if setup.sometimes(0.5):
        setup.set(collision_kernel="constant", kernel_cst=2 * np.expm1(folds) / (number * end))
    else:
        setup.set(collision_kernel="linear", kernel_lin=folds / (water * end))
    setup.engine(end, ("steps", "linear", "linear", "absent"))
    if "dt" in setup.values:
        setup.set(dt=end / np.ceil(end / setup.values["dt"]))
    ratios = []
    for seed in range(8):
        last, start = read.pvar(run := setup.run(tmax=end, seed0=setup.values["seed0"] + seed)), read.ts(run)
        expected = np.exp(-folds * start.admom3[0] / first.admom3[0] if "kernel_lin" in setup.values else -folds)
        ratios.append(last.npswarm.sum() / (cells - is_walled) / start.admom0[0] / expected)
    # Eight runs give a poor scatter, so it is at least that of counting the collisions.
    agree("the number left", np.mean(ratios), 1.0, max(1.5 * stats.sem(ratios), (folds / (8 * npar)) ** 0.5))


def conservation(setup):
    """Water in the box and on the ground, and no droplet outside."""
    shape, size = [setup.pick(1, 3, 6) for _ in "xyz"], setup.between(0.01, 1)
    setup.kernel("beard", *INERTIAL)
    spectrum(setup, setup.between(10e-6, 60e-6))
    npar, end = setup.pick(30, 600), setup.between(0.1, 3)
    setup.set(nxgrid=shape[0], nygrid=shape[1], nzgrid=shape[2], xyz1=[size] * 3, npar=npar, tmax=end)
    setup.set(lperi=[setup.sometimes(0.7) for _ in shape], initxxp="random", initnpswarm="constant_rhop")
    setup.set(rhop_swarm0=setup.between(1e-4, 1e-2), droplet_coagulation_model=setup.pick(None, None, "standard"))
    setup.set(**{f"bcp{axis}": setup.pick(None, "ref", "rmv") for axis, n in zip("xyz", shape, strict=True) if n > 1})
    if setup.sometimes(0.5):
        setup.set(initvvp="random", delta_vp0=0.3 * size)
    setup.engine(end, ("absent", "steps", "linear"))
    run = setup.run(nt=0)
    (run.directory / "print.in").write_text("water(e24.16)\nrainfall(e24.16)\n")
    series, drops = read.ts(run.set(nt=None, it1=1).run()), read.pvar(run)
    expected = setup.values["rhop_swarm0"] * size**3
    same("the water", series.water + series.rainfall, expected, 1e-10)
    assert ((drops.xxp >= 0) & (drops.xxp <= size)).all() and (drops.npswarm > 0).all(), "a droplet is astray"


def others_against_events(setup):
    """A cloud from rest, in one cell or a column, until it rains."""
    setup.kernel("beard", "beard", "purestokes")
    mean, npar, cells = setup.between(15e-6, 25e-6), setup.pick(16, 48), setup.pick(1, 1, 4)
    spectrum(setup, mean)
    xi = setup.pick(1.0, 1.0, 7.0, 1e3)
    volume = npar * xi * SPHERE * WATER * mean**3 / setup.between(5e-4, 5e-3)
    height = setup.between(1, 30) if cells > 1 else np.cbrt(volume)
    setup.set(npar=npar, nzgrid=cells, xyz1=[np.sqrt(volume / height)] * 2 + [height], initxxp="random", nreal=400)
    setup.set(initnpswarm="multiplicity", xi0=xi, lstop_at_t10=True, t10_radius=1.7 * mean, t10_fraction=0.3)
    setup.set(tmax=1e7, reference_radius=1.7 * mean)
    exact = setup.run(collision_engine="events").growth()
    end = np.nanquantile(np.append(exact.t10, 1.0), 0.9)
    setup.engine(end, ("steps", "linear", *["spectrum"] * (cells == 1)))
    if setup.values.get("collision_kernel") == "product":  # Beyond the gel time this would make the steps endless.
        setup.set(cdtpcoag=None)
    stepped = setup.run(tmax=end).growth()
    for name in ("T", "t10"):
        agree_in_mean(f"<{name}>", *(np.fmin(getattr(growth, name), end) for growth in (stepped, exact)))


def contacts(setup):
    """Counted contacts in still air, against the volume that they sweep."""
    small, count, side = setup.between(5e-6, 40e-6), setup.pick(300, 3000), setup.between(2e-3, 2e-2)
    large, sets = small * setup.between(1.3, 4), setup.pick(1, 3)
    kernel = setup.kernel("beard", *INERTIAL, only="geometric")
    height, slip = side * setup.pick(1, 30, 1000), setup.speed(large) - setup.speed(small)
    setup.set(npar=count, nreal=sets, xyz1=[side, side, height], initxxp="random", initap="2-size", aplow=small)
    setup.set(aphigh=large, initnpswarm="multiplicity", collision_engine="contact", lcount_collisions_only=True)
    setup.set(**{f"n{axis}grid": setup.pick(2, 5) for axis in "xyz"})
    start = 10 * setup.speed(large) / setup.gravity
    setup.set(tstart_droplet_coagulation=start, tmax=start + (span := height / slip * setup.between(0.2, 3)))
    if setup.sometimes(0.3):
        setup.set_steps(dt=span * setup.between(3e-3, 0.3))
    found = read.kernel(setup.run())
    expected = float(kernel(np.array(large), np.array(small)))
    counting = np.sqrt(expected * side**2 * height / (sets * count**2 / 4 * min(span, height / slip)))
    agree("K", found.K[0, 1], expected, max(found.K_err[0, 1], counting))
    assert found.K[0, 0] == found.K[1, 1] == 0, "equal droplets meet"

"""Users' tables and laws. Each is well formed, so a refusal is a failure."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator

import plain_parcel
from mizzle_post import read
from sweep import boxes, lifted, scenes
from sweep.checks import agree, same
from sweep.files import write_table


def spectrum_table(setup):
    """Bins of droplets or of aerosol, in any of the units, give their number to the right sizes."""
    setup.is_valid, is_aerosol = True, setup.sometimes(0.4)
    smallest = setup.between(5e-9, 5e-8) if is_aerosol else setup.between(1e-6, 1e-5)
    edges = smallest * np.geomspace(1, setup.between(2, 40), setup.count(2, 2000) + 1)
    numbers = setup.rng.uniform(0, 1, edges.size - 1) * (setup.rng.random(edges.size - 1) < 0.8)
    numbers[0] += 0.1
    numbers *= setup.between(1e6, 1e8) / numbers.sum()
    (size, per_radius), (unit, per_metre) = (
        setup.pick(("r", 1), ("d", 2)),
        setup.pick(("um", 1e6), ("nm", 1e9), ("m", 1)),
    )
    count, per_m3 = setup.pick(("n_per_cm3", 1e-6), ("n_per_litre", 1e-3), ("n_per_m3", 1.0))
    if setup.sometimes(0.3):  # By the centres of even bins.
        edges = np.linspace(edges[0], edges[-1], edges.size)
        columns = {f"{size}_{unit}": (edges[1:] + edges[:-1]) / 2 * per_radius * per_metre}
    else:
        written = edges * per_radius * per_metre
        columns = {f"{size}_low_{unit}": written[:-1], f"{size}_high_{unit}": written[1:]}
    order = setup.pick(slice(None), slice(None, None, -1))
    table = write_table(setup, {name: own[order] for name, own in (columns | {count: numbers * per_m3}).items()})
    if is_aerosol:
        scenes.parcel(setup)
        setup.set(
            aerosol_concentration=None, aerosol_radius=None, aerosol_sigma=None, aerosol_kappa=0.6, aerosol_table=table
        )
    else:
        setup.set(initap="binned", spectrum_table=table, initnpswarm="cloud", xyz1=[setup.between(0.3, 30)] * 3, nt=0)
    drops = read.pvar(setup.write(npar=setup.count(2000, 200_000)).start())
    radii = drops.adry if is_aerosol else drops.ap
    same("the concentration", drops.npswarm.sum(), numbers.sum(), 1e-6)
    assert edges[0] * (1 - 1e-9) <= radii.min() and radii.max() <= edges[-1] * (1 + 1e-9), "a radius is in no bin"
    shares, below = drops.npswarm / drops.npswarm.sum(), np.append(0.0, np.cumsum(numbers)) / numbers.sum()
    for probability in (0.1, 0.5, 0.9):
        radius = edges[np.searchsorted(below, probability)]
        expected = np.interp(radius, edges, below)
        error = np.sqrt((shares**2 * ((radii <= radius) - expected) ** 2).sum())
        agree(f"the share below {radius:.3g} m", shares[radii <= radius].sum(), expected, error)


def updraft_table(setup):
    """A parcel that rises by fits, and may sink between them, against the stiff solver."""
    scenes.parcel(setup)
    setup.is_valid = True
    end, rows = setup.values["tmax"], setup.count(2, 30)
    times = np.sort(setup.rng.uniform(-0.1, 1.1, rows)) * end
    speeds = setup.values["parcel__updraft"] * setup.rng.uniform(setup.pick(0.2, -0.7), 2, rows)
    columns = dict(t=times, w=speeds)
    if setup.sometimes(0.3):  # A trajectory's temperature is not its time.
        columns["T"] = np.linspace(280, 290, rows)
    setup.set(parcel__updraft=None, parcel__updraft_table=write_table(setup, columns), npar=setup.pick(8, 20))
    lifted.against_stiff_solver(setup, lambda t: np.interp(t, times, speeds))


def measured_sizes(setup):
    """Any density of a size, in any unit, gives the number and the mean size of its scan."""
    setup.is_valid = True
    edges = setup.between(2e-6, 2e-5) * np.geomspace(1, setup.between(2, 40), setup.count(3, 300) + 1)
    numbers = setup.rng.uniform(0.01, 1, (setup.count(1, 5), edges.size - 1)) * setup.between(1e3, 1e5)
    unit, metres = setup.pick(("nm", 1e-9), ("um", 1e-6), ("mm", 1e-3))
    (size, per_diameter), (volume, cubic_metres) = (
        setup.pick(("Dp", 1), ("radius", 0.5)),
        setup.pick(("cm", 1e-6), ("m", 1)),
    )
    name, widths = setup.pick(
        (f"N[{volume}-3]", 1.0),
        (f"dN/dlogD[#/{volume}^3]", np.diff(np.log10(edges))),
        (f"dNdlnr[1/{volume}3]", np.diff(np.log(edges))),
        (f"dN/dD[1/{volume}3/{unit}]", np.diff(edges) / metres),
    )
    centres, scan = np.sqrt(edges[1:] * edges[:-1]), setup.count(1, len(numbers))
    columns = {f"{size}_{unit}": np.tile(centres * per_diameter / metres, len(numbers))}
    table = write_table(setup, columns | {name: (numbers * cubic_metres / widths).ravel()})
    setup.set(initap="binned", spectrum_table=table, table_scan=scan, initnpswarm="cloud", xyz1=[30.0] * 3, nt=0)
    drops, own = read.pvar(setup.write(npar=20_000).start()), numbers[scan - 1]
    same("the concentration", drops.npswarm.sum(), own.sum(), 1e-6)
    mean = own @ (edges[1:] + edges[:-1]) / 4 / own.sum()
    agree("the mean radius", drops.ap.mean(), mean, drops.ap.std() / np.sqrt(drops.ap.size))


def trajectory_table(setup):
    """A parcel that is given its heights, and some of its T, p and total water, against the stiff solver."""
    scenes.parcel(setup)
    setup.is_valid, given = True, setup.values
    T, p, S = air = given["temperature0"], given["parcel__pressure0"], min(given.get("supersaturation0", 0.0), 0.0)
    times = np.linspace(0, given["tmax"], setup.count(2, 12))
    z = np.append(0, np.cumsum(np.diff(times) * given["parcel__updraft"] * setup.rng.uniform(0.2, 1.5, times.size - 1)))
    e = (1 + S) * plain_parcel.saturated(T)
    water = plain_parcel.RD / plain_parcel.RV * e / (p - e) * (1 + 1e-5 * z * setup.rng.uniform(-1, 1))
    history = dict(T=T - z * setup.between(5e-3, 1e-2), p=p * np.exp(-z / setup.between(7e3, 9e3)), qt=water)
    history = {name: values for name, values in history.items() if setup.sometimes(0.5)}
    replaced = dict(T="temperature0", p="parcel__pressure0", qt="supersaturation0")
    setup.set(supersaturation0=S, parcel__updraft=None, npar=setup.pick(8, 20))
    setup.set(**{replaced[name]: None for name in history})
    setup.set(trajectory_table=write_table(setup, dict(time=times + setup.pick(0, 3600), z=z + 500) | history))

    def slope(values, t):
        return (np.diff(values) / times[1])[min(int(t / times[1]), times.size - 2)]

    def imposed(t):
        return {name: slope(values, t) for name, values in history.items()}

    lifted.against_stiff_solver(setup, lambda t: slope(z, t), imposed, air)


def sounding_table(setup):
    setup.is_valid = True
    lifted.against_lifted_sounding(setup, scenes.shaft(setup, has_tables=True))


def _interpolated(knots, values):
    """Linear between the knots, and constant beyond them."""
    table = RegularGridInterpolator(knots, values)
    return lambda *point: table(tuple(np.clip(x, own[0], own[-1]) for x, own in zip(point, knots, strict=True)))


def users_law(setup):
    """An efficiency or a kernel from a table or a Python file, or a fall speed, against the master equation."""
    kind = setup.pick(
        "efficiency table", "efficiency table", "kernel table", "kernel table", "efficiency", "kernel", "speed"
    )
    radii = np.geomspace(setup.between(3e-6, 2e-5), setup.between(4e-5, 3e-4), setup.count(2, 200))
    unit, per_metre = setup.pick(("um", 1e6), ("m", 1.0))
    scale, power = setup.between(1e-5, 5e-5), setup.rng.uniform(0.5, 2)
    setup.set(ldroplet_coagulation=True)
    if not kind.startswith("kernel"):
        setup.drag("beard")

    def swept(large, small):
        return np.pi * (large + small) ** 2 * abs(setup.speed(large) - setup.speed(small))

    if kind == "efficiency table":
        ratios = np.linspace(setup.pick(0.0, 0.3), 1, setup.count(2, 40)).round(6)
        values = setup.rng.uniform(0.05, setup.pick(1, 4), (radii.size, ratios.size))
        columns = {f"collector_radius_{unit}": radii * per_metre} | dict(zip(map(str, ratios), values.T, strict=True))
        setup.set(efficiency_table=write_table(setup, columns, is_matrix=True))
        efficiency = _interpolated((radii, ratios), values)

        def law(large, small):
            return swept(large, small) * efficiency(large, small / large)
    elif kind == "kernel table":
        speeds = setup.rng.uniform(0.01, 0.2, (radii.size, radii.size))
        speeds += speeds.T
        values = speeds * np.add.outer(radii, radii) ** 2
        across = [f"{radius * per_metre:.12g}" for radius in radii]
        columns = {f"radius_{unit}": radii * per_metre} | dict(
            zip(across, setup.pick(values, np.tril(values)), strict=True)
        )
        setup.set(kernel_table=write_table(setup, columns, is_matrix=True))
        bilinear = _interpolated((radii**2, radii**2), speeds)

        def speed(large, small):
            """Where both lie between the same two radii of the table, it is the plane through three corners."""
            n = np.searchsorted(radii**2, small) - 1
            if n < 0 or n == radii.size - 1 or large >= radii[n + 1] ** 2:
                return bilinear(large, small)
            corners = radii[[[n, n], [n + 1, n], [n + 1, n + 1]]] ** 2
            return LinearNDInterpolator(corners, speeds[[n, n + 1, n + 1], [n, n, n + 1]], rescale=True)(large, small)

        def law(large, small):
            return (large + small) ** 2 * speed(large**2, small**2)
    elif kind == "efficiency":
        setup.files["mine.py"] = f"def efficiency(large, small):\n    return (small / (large + {scale})) ** {power}\n"
        setup.set(collision_efficiency="mine.py")

        def law(large, small):
            return swept(large, small) * (small / (large + scale)) ** power
    elif kind == "kernel":
        setup.files["mine.py"] = f"def kernel(large, small):\n    return large * small * (large / {scale}) ** {power}\n"
        setup.set(collision_kernel="mine.py")

        def law(large, small):
            return large * small * (large / scale) ** power
    else:
        formula = f"min(0.1 * (radius / {scale}) ** {power}, 9.0) / air_density"
        setup.files["mine.py"] = f"def fall_speed(radius, air_density):\n    return {formula}\n"
        setup.set(fall_speed="mine.py")
        setup.speed, law = lambda radius: min(0.1 * (radius / scale) ** power, 9.0) / setup.density, swept
    setup.is_valid = True
    boxes.against_master_equation(setup, lambda r, s: law(max(r, s), min(r, s)))

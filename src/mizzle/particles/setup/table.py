"""Initial superdroplets from a table with a row for each."""

import numpy as np

from mizzle.config import tables
from mizzle.config.section import LARGEST_RADIUS, SMALLEST_RADIUS
from mizzle.config.table_header import Columns
from mizzle.errors import InputError
from mizzle.grid import Grid
from mizzle.module import Setup
from mizzle.particles.setup.parameters import RadiusPars
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY


def _valid_range(grid: Grid, row: int) -> tuple[float, float, str]:
    if row < VELOCITY:
        low, size = grid.lower[row], grid.size[row]
        return low - 1e-12 * size, low + size * (1.0 + 1e-12), "droplets start inside the box"
    if row == RADIUS:
        return SMALLEST_RADIUS, LARGEST_RADIUS, "50 micrometres is 50e-6 in a column ap, and 50 in a column ap_um"
    return (0.0, 1e100, "it must not be negative") if row >= NUMBER else (-1e8, 1e8, "speeds are in m/s")


def read_particles(setup: Setup, names: list[str]) -> dict[int, list[float]]:
    """Values by row of the state, whose attributes have these `names`. Empty bins are left out."""
    settings, pars = setup.settings, setup.settings[RadiusPars]
    if not pars.particle_table:
        raise pars.error("initap", "name the CSV file in particle_table")
    radii = {f"ap_{unit}": (RADIUS, metres) for unit, metres in tables.LENGTH_UNITS.items()}
    known = {name.lower(): (row, 1.0) for row, name in enumerate(names)}
    known |= radii | {"xi": (NUMBER, 1.0 / setup.grid.cell_volume)}
    others = ", ".join(name for name in names if name != "ap")
    needs = f"radii, as ap in m or ap_um in micrometres (or ap_nm, ap_mm, ap_cm); it may have xi, and in SI {others}"
    aliases = {f"{axis}p_m": f"{axis}p" for axis in "xyz"} | {f"vp{axis}_m_s": f"vp{axis}" for axis in "xyz"}
    aliases["npswarm_1_m_3"] = "npswarm"
    layout = Columns(tuple(known), needs, aliases if setup.core.is_si else {})
    table = tables.read_table(settings.data_file(pars, "particle_table"), layout)
    settings.notices += table.notices
    header = table.header
    if not any(known[name][0] == RADIUS for name in header):
        raise layout.lacking(table.header_place)
    is_filled = table.rows[:, [known[name][0] == NUMBER for name in header]].all(axis=1)
    if not is_filled.any():
        raise InputError.at(table.header_place, "every row is empty of droplets")
    if setup.core.npar not in (is_filled.size, is_filled.sum()):
        filled = "" if is_filled.all() else f", {is_filled.sum()} of them with droplets"
        raise setup.core.error("npar", f"{table.header_place.file} has {is_filled.size} rows{filled}")
    for name in radii.keys() & header:
        setup.core.needs_si(pars, "particle_table", f"the column {name}")
    columns: dict[int, list[float]] = {}
    for name, values in zip(header, table.rows.T, strict=True):
        row, scale = known[name]
        if row in columns:
            raise InputError.at(table.header_place, f"two columns give {names[row]}")
        low, high, hint = _valid_range(setup.grid, row)
        for n in np.flatnonzero(((values * scale < low) | (values * scale > high)) & is_filled)[:1]:
            settings.errors.append(InputError.at(table.place(n), f"{name}={values[n]:g} is out of range; {hint}"))
        columns[row] = (values * scale)[is_filled].tolist()
    return columns

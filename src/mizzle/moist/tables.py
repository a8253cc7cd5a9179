"""Users' tables of the air: the updraft through time, and the sounding."""

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.config.tables import Table, read_table
from mizzle.errors import InputError
from mizzle.moist.lifting import Updraft, make_updraft

KELVIN_HINT = "this is in kelvin, so 10 degrees Celsius is 283.15"
_FASTEST = 60.0  # m/s
_VAPOUR_UNITS = {"qv": 1.0, "qv_g_kg": 1e-3}


def _refuse_first(table: Table, is_faulty: Array, cause: str) -> None:
    if is_faulty.any():
        raise InputError.at(table.place(int(is_faulty.argmax())), cause)


def _fails_to_rise(values: Floats) -> Array:
    return np.diff(values, prepend=-np.inf) <= 0.0


def read_updraft(settings: Settings, pars: Section, lowest: float, tstart: float, tmax: float) -> Updraft:
    """The file that `updraft_table` names. No speed may lie below `lowest`."""
    table = read_table(settings.data_file(pars, "updraft_table"), ("t", "w"), numbered=False)
    settings.notices += table.notices
    header = [name.lower() for name in table.header]
    if sorted(header) != ["t", "w"]:
        raise InputError.at(table.header_place, "the table needs the columns t, in s, and w, in m/s")
    times, speeds = table.rows[:, header.index("t")], table.rows[:, header.index("w")]
    _refuse_first(table, _fails_to_rise(times), "the times must rise from row to row")
    _refuse_first(table, (speeds < lowest) | (speeds > _FASTEST), f"w must lie between {lowest:g} and {_FASTEST:g} m/s")
    if times[0] > tstart or (speeds[-1] and times[-1] < tmax):
        settings.notices.append(f"before t={times[0]:g} and after t={times[-1]:g} the updraft stays as it is there")
    return make_updraft(times, speeds, tstart)


def read_sounding(settings: Settings, pars: Section) -> tuple[Floats, Table]:
    """Rows of z (m), theta (K) and vapour (kg/kg) from `sounding_table`, and the table, whose `place` names a row."""
    table = read_table(settings.data_file(pars, "sounding_table"), ("z", "theta", *_VAPOUR_UNITS), numbered=False)
    settings.notices += table.notices
    header = [name.lower() for name in table.header]
    if sorted(header) not in (["qv", "theta", "z"], ["qv_g_kg", "theta", "z"]) or len(table.rows) < 2:
        raise InputError.at(
            table.header_place, "the table needs two or more rows of z (m), theta (K), and qv or qv_g_kg"
        )
    columns = dict(zip(header, table.rows.T, strict=True))
    z, theta = columns["z"], columns["theta"]
    vapour = next(unit * columns[name] for name, unit in _VAPOUR_UNITS.items() if name in columns)
    _refuse_first(table, _fails_to_rise(z), "the heights must rise from row to row")
    _refuse_first(table, (theta < 230.0) | (theta > 450.0), f"theta is out of range; {KELVIN_HINT}")
    _refuse_first(
        table, (vapour < 0.0) | (vapour > 0.05), "the vapour is out of range; qv is in kg/kg, and qv_g_kg in g/kg"
    )
    return np.column_stack((z, theta, vapour)), table

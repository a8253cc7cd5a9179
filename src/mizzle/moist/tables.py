"""A user's table of the updraft through time."""

import re

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.config.table_header import Columns
from mizzle.config.tables import Table, read_table
from mizzle.errors import InputError
from mizzle.io.inputs.netcdf import is_netcdf
from mizzle.moist.lifting import Updraft, make_updraft

KELVIN_HINT = "this is in kelvin, so 10 degrees Celsius is 283.15"
_FASTEST = 60.0  # m/s
_UPDRAFT = Columns(
    names=("t", "w"),
    needs="the columns t (or time), in s, and w, in m/s (trajectory_table takes other units, heights and more)",
    aliases={"time": "t", "t_s": "t", "time_s": "t", "w_m_s": "w", "w_m_s_1": "w"},
)
_MASS_FLUX = Columns(
    names=("t", "w"),
    needs="the columns t (or time), in s, and w, which in a shaft is the mass flux rho w, in kg/(m^2 s)",
    aliases={"time": "t", "t_s": "t", "time_s": "t"}
    | dict.fromkeys(("mass_flux", "w [kg/(m^2 s)]", "w [kg/(m² s)]", "w_kg_m2_s", "w_kg_m_2_s_1"), "w"),
)


def _refuse_first(table: Table, is_faulty: Array, cause: str) -> None:
    if is_faulty.any():
        raise InputError.at(table.place(int(is_faulty.argmax())), cause)


def _fails_to_rise(values: Floats) -> Array:
    return np.diff(values, prepend=-np.inf) <= 0.0


def _check_time_column(table: Table, tstart: float, notices: list[str]) -> None:
    """Trajectories and reanalyses call the temperature T or t. Neither is read as the time where that is in doubt."""
    position, values = table.positions[table.header.index("t")], table.column("t")
    heading = table.headings[position]
    others = {n: other for n, other in enumerate(table.headings) if other and n not in table.positions}
    could_be_kelvin = values.min() > 150.0 and values.max() < 350.0
    if re.match(r"T(?![a-zA-Z])", heading):
        is_in_doubt = could_be_kelvin or any(n < position for n in others)
        notices.append(f"{table.header_place}: the column '{heading}' is read as the time, in s")
    elif heading == "t":
        has_rival = any(other.lower().startswith("time") for other in others.values())
        is_in_doubt = values[0] not in (0.0, tstart) and (has_rival or (could_be_kelvin and bool(others)))
    else:
        is_in_doubt = False
    if is_in_doubt:
        cause = f"the column '{heading}' may be a temperature; head the times (in s) 'time', and no column 't'"
        raise InputError.at(table.header_place, cause)


def read_updraft(settings: Settings, pars: Section, is_mass_flux: bool, tstart: float, tmax: float) -> Updraft:
    """The file that `updraft_table` names. A flux of mass cannot be negative."""
    columns, lowest, unit = (_MASS_FLUX, 0.0, "kg/(m^2 s)") if is_mass_flux else (_UPDRAFT, -_FASTEST, "m/s")
    path = settings.data_file(pars, "updraft_table")
    if is_netcdf(path):
        raise pars.error("updraft_table", "this takes a table of text; a parcel follows NetCDF with trajectory_table")
    table = read_table(path, columns)
    settings.notices += table.notices
    if sorted(table.header) != ["t", "w"]:
        raise columns.lacking(table.header_place)
    _check_time_column(table, tstart, settings.notices)
    times, speeds = table.column("t"), table.column("w")
    _refuse_first(table, _fails_to_rise(times), "the times must rise from row to row")
    _refuse_first(
        table, (speeds < lowest) | (speeds > _FASTEST), f"w must lie between {lowest:g} and {_FASTEST:g} {unit}"
    )
    if times[0] > tstart or (speeds[-1] and times[-1] < tmax):
        settings.notices.append(f"before t={times[0]:g} and after t={times[-1]:g} the updraft stays as it is there")
    return make_updraft(times, speeds, tstart)

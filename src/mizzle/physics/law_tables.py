"""Reading the tables of efficiencies, of their enhancement by turbulence, and of kernels."""

from functools import cache
from pathlib import Path

import numpy as np

from mizzle.compiled import Floats
from mizzle.config import tables
from mizzle.config.table_header import Columns
from mizzle.errors import InputError

MOST_ENHANCING = 0.06  # W/kg, up to which Wang and Grabowski's factors are extrapolated.
_LARGEST_SPEED = 1e3  # Of K / (R + r)**2, in m/s.


def _read(path: Path, stem: str, across: str) -> tables.Table:
    """The first column is headed `stem` and a unit of length; `across` says what heads the others."""
    names = tuple(f"{stem}_{unit}" for unit in tables.LENGTH_UNITS)
    needs = f"a first column {stem}_um (or _nm, _mm, _cm or _m, by its unit), and then columns headed by {across}"
    columns = Columns(names, needs, numbered=True)
    table = tables.read_table(path, columns)
    if table.header[0] not in names or any(name in names for name in table.header[1:]):
        raise columns.lacking(table.header_place)
    return table


def _radii(table: tables.Table, noun: str) -> Floats:
    """The first column, in metres."""
    radii = table.rows[:, 0] * tables.LENGTH_UNITS[table.header[0].rpartition("_")[2]]
    for row, radius in enumerate(radii):
        if not 1e-9 <= radius <= 0.02:
            raise InputError.at(table.place(row), f"a {noun} of {radius:g} m: check the unit in the header")
        if row and radius <= radii[row - 1]:
            raise InputError.at(table.place(row), f"the {noun} must rise from row to row")
    return radii


def _framed(rows: Floats, columns: Floats, values: Floats) -> Floats:
    return np.block([[np.zeros((1, 1)), columns[None, :]], [rows[:, None], values]])


def read_efficiencies(path: Path, notices: list[str] | None = None) -> Floats:
    """A header `collector_radius_um` (or another unit) followed by the ratios r/R, and a row for each collector."""
    table = _read(path, "collector_radius", "the ratios r/R")
    if notices is not None:
        notices += table.notices
    radii = _radii(table, "collector radius")
    ratios = np.array([tables.number(cell, table.header_place) for cell in table.header[1:]])
    if not ratios.size or ratios[0] < 0.0 or ratios[-1] > 1.0 or (np.diff(ratios) <= 0.0).any():
        raise InputError.at(table.header_place, "the radius ratios must rise from left to right, within 0 to 1")
    for row, values in enumerate(table.rows[:, 1:]):
        if not 0.0 <= values.min() <= values.max() <= 50.0:
            raise InputError.at(table.place(row), "an efficiency is a fraction, from 0 to 50, and not per cent")
    return _framed(radii, ratios, table.rows[:, 1:])


@cache
def enhancement(dissipation: float) -> Floats:
    """Wang and Grabowski's factors: linear in the dissipation, from 1 at none through their two tables."""
    weak, strong = (read_efficiencies(Path(__file__).with_name(f"wang2009_{name}.csv")) for name in (100, 400))
    low, high, share = np.ones_like(weak[1:, 1:]), weak[1:, 1:], dissipation / 0.01
    if dissipation > 0.01:
        low, high, share = weak[1:, 1:], strong[1:, 1:], (min(dissipation, MOST_ENHANCING) - 0.01) / 0.03
    return _framed(weak[1:, 0], weak[0, 1:], np.maximum(1.0, low + share * (high - low)))


def read_kernels(path: Path, notices: list[str]) -> Floats:
    """A header `radius_um` (or another unit) followed by the radii, and a row of K in m^3/s for each of them."""
    table = _read(path, "radius", "the same radii")
    notices += table.notices
    radii, kernels = _radii(table, "radius"), table.rows[:, 1:]
    across = [tables.number(cell, table.header_place) for cell in table.header[1:]]
    if radii.size < 2 or len(across) != radii.size or not np.allclose(across, table.rows[:, 0], rtol=1e-3, atol=0.0):
        raise InputError.at(table.header_place, "the columns must have the same radii as the rows, and two or more")
    speeds = kernels / np.add.outer(radii, radii) ** 2
    if not (np.triu(speeds, 1).any() and np.tril(speeds, -1).any()):  # One half stands for both.
        speeds = np.maximum(speeds, speeds.T)
    for row, values in enumerate(speeds):
        if kernels[row].min() < 0.0 or values.max() > _LARGEST_SPEED:
            raise InputError.at(table.place(row), "a kernel is in m^3/s, so about 1e-9, and is not negative")
        if not np.allclose(values, speeds[:, row], rtol=1e-3, atol=0.0):
            raise InputError.at(table.place(row), "this row differs from its column; a kernel is symmetric")
    return _framed(radii**2, radii**2, speeds)

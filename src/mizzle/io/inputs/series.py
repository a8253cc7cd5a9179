"""Quantities of the air by height or time, from any kind of file, in SI units."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_header import Columns
from mizzle.config.table_units import parse_unit
from mizzle.config.tables import MAX_TABLE_BYTES, read_table
from mizzle.config.text import quoted, read_lines
from mizzle.errors import InputError, Place
from mizzle.io.inputs import icartt, netcdf, wyoming
from mizzle.io.inputs.meanings import Label, Vocabulary, chosen, fits, meaning_of

_MOST_LISTED = 30
_WRF_NAMES = {"QVAPOR", "QCLOUD", "PB", "PHB"}


class Variable(NamedTuple):
    heading: str
    unit: str
    values: Floats  # In the file's unit; NaN where missing.
    dimensions: tuple[str, ...] = ("row",)
    descriptions: tuple[str, ...] = ()


class Series(NamedTuple):
    layout: str
    vocabulary: Vocabulary
    variables: dict[str, Variable]  # By their keys in the vocabulary.
    header_place: Place
    lines: list[int]  # Of the rows, in a text file.
    notices: list[str]
    others: tuple[str, ...] = ()  # The names that are not in the vocabulary, unless the notices have them.

    def place(self, row: int) -> Place:
        return Place(self.header_place.file, self.lines[row] if self.lines else 0)

    def _unit(self, key: str) -> str:
        variable, quantity = self.variables[key], self.vocabulary[key]
        if variable.unit or not quantity.by_size:
            return variable.unit or quantity.unit
        largest = variable.values[np.isfinite(variable.values)].max(initial=-np.inf)
        for low, high, unit in quantity.by_size:
            if low <= largest <= high:
                return unit
        raise InputError.at(self.header_place, f"give the unit of {quoted(variable.heading)}, in brackets after it")

    def is_convertible(self, key: str) -> bool:
        return fits(self._unit(key), self.vocabulary[key].unit)

    def in_si(self, key: str) -> Floats:
        variable, wanted = self.variables[key], self.vocabulary[key].unit
        if not self.is_convertible(key):
            cause = f"{quoted(variable.heading)} is in {quoted(variable.unit)}, which cannot be turned into {wanted}"
            raise InputError.at(self.header_place, cause)
        unit = parse_unit(self._unit(key))
        assert unit
        return variable.values * unit.factor + unit.offset

    def reading(self, keys: list[str]) -> str:
        """How these were understood."""
        parts = [f"{key} from '{self.variables[key].heading}' in {self._unit(key)}" for key in keys]
        return f"{self.layout}; {', '.join(parts)}"

    def unused(self, keys: list[str]) -> list[str]:
        """A notice of what the file has beside these."""
        names = [own.heading for key, own in self.variables.items() if key not in keys] + list(self.others)
        more = f", and {len(names) - _MOST_LISTED} more" if names[_MOST_LISTED:] else ""
        listed = ", ".join(names[:_MOST_LISTED]) + more
        return [f"{self.header_place.file}: these variables are not used: {listed}"] if names else []


def _from_netcdf(path: Path, vocabulary: Vocabulary) -> Series:
    place, variables = Place(str(path)), {}
    with netcdf.opened(path) as found:
        arrays = {name: own for name, own in found.items() if own.ndim > 0}
        labels = {name: Label(name, netcdf.unit_of(own), netcdf.descriptions_of(own)) for name, own in arrays.items()}
        for key, (name, unit) in chosen(vocabulary, list(labels.values()), place).items():
            values, dimensions = netcdf.values_of(arrays[name]), tuple(map(str, arrays[name].dims))
            variables[key] = Variable(name, unit, values, dimensions, labels[name].descriptions)
        known = {own.heading for own in variables.values()}
        others = tuple(name for name, own in arrays.items() if name not in known and own.dims != (name,))
    return Series("NetCDF", vocabulary, variables, place, [], [], others)


def _from_columns(
    layout: str, vocabulary: Vocabulary, columns: list[Variable], place: Place, lines: list[int]
) -> Series:
    by_heading = {column.heading: column for column in columns}
    best = chosen(vocabulary, [Label(own.heading, own.unit, own.descriptions) for own in columns], place)
    variables = {key: by_heading.pop(heading)._replace(unit=unit) for key, (heading, unit) in best.items()}
    return Series(layout, vocabulary, variables, place, lines, [], tuple(by_heading))


def _name_in_table(vocabulary: Vocabulary, has_many: bool, heading: str) -> str | None:
    """A quantity's first name. In a table that `has_many` series side by side, `w_2` is `w:2`."""
    if meaning := meaning_of(vocabulary, heading):
        return vocabulary[meaning[0]].names.split()[0]
    numbered = re.fullmatch(r"([A-Za-z_]+?)[_ .]?(\d+)(.*)", heading) if has_many else None
    if numbered and (meaning := meaning_of(vocabulary, numbered[1] + numbered[3])):
        return f"{vocabulary[meaning[0]].names.split()[0]}:{int(numbered[2])}"
    return None


def _from_table(path: Path, vocabulary: Vocabulary, needs: str, has_many: bool) -> Series:
    recognise = partial(_name_in_table, vocabulary, has_many)
    table = read_table(path, Columns((), needs, recognise=recognise, is_measured=True))
    variables: dict[str, Variable] = {}
    numbered: dict[str, dict[int, Variable]] = {}
    for name, position, unit, values in zip(table.header, table.positions, table.units, table.rows.T, strict=True):
        number, heading = name.partition(":")[2], table.headings[position]
        meaning = meaning_of(vocabulary, re.sub(r"[_ .]?\d+", "", heading, count=1) if number else heading)
        assert meaning
        key = meaning[0]
        if number:
            numbered.setdefault(key, {})[int(number)] = Variable(heading, unit or meaning[1], values)
        else:
            variables[key] = Variable(heading, unit or meaning[1], values)
    for key, columns in numbered.items():
        alike = [columns[number] for number in sorted(columns)]
        if key in variables or len({column.unit for column in alike}) > 1:
            raise InputError.at(table.header_place, f"the columns of the {key} must all be numbered, and in one unit")
        heading, values = f"{alike[0].heading}' to '{alike[-1].heading}", np.column_stack([own.values for own in alike])
        variables[key] = Variable(heading, alike[0].unit, values, ("row", "column"))
    return Series("a table", vocabulary, variables, table.header_place, table.lines, table.notices)


def _from_file(path: Path, vocabulary: Vocabulary, needs: str, has_many: bool) -> Series:
    if netcdf.is_netcdf(path):
        return _from_netcdf(path, vocabulary)
    lines = read_lines(path, MAX_TABLE_BYTES)
    if icartt.is_icartt(lines):
        file = icartt.read_icartt(lines, str(path))
        columns = [
            Variable(own.name, own.unit, own.values, descriptions=tuple(re.split(r"\s*,\s*", own.description)))
            for own in file.columns
        ]
        return _from_columns("ICARTT", vocabulary, columns, file.names_place, file.lines)
    if wyoming.is_wyoming(lines):
        text = wyoming.read_wyoming(lines, str(path))
        columns = [Variable(*own) for own in zip(text.names, text.units, text.rows.T, strict=True)]
        return _from_columns("Wyoming's text", vocabulary, columns, text.header_place, text.lines)
    return _from_table(path, vocabulary, needs, has_many)


def _refuse_wrfs_temperature(series: Series) -> None:
    """WRF's T is theta - 300 K, which looks like degrees Celsius."""
    own = series.variables.get("temperature")
    names = {variable.heading for variable in series.variables.values()}.union(series.others)
    if own and own.heading == "T" and names & _WRF_NAMES and own.unit in ("", "K") and (own.values < 150.0).any():
        cause = "beside WRF's names, 'T' may be its perturbation of potential temperature"
        raise InputError.at(series.header_place, f"{cause}; store T + 300 as theta, or give T the unit degC")


def read_series(path: Path, vocabulary: Vocabulary, needs: str, has_many: bool = False) -> Series:
    """What the file has of the vocabulary. `needs` follows "the table needs" in errors."""
    series = _from_file(path, vocabulary, needs, has_many)
    for key, variable in series.variables.items():
        for mark in vocabulary[key].marks:
            variable.values[np.isclose(variable.values, mark, rtol=1e-6, atol=0.0)] = np.nan
    _refuse_wrfs_temperature(series)
    return series

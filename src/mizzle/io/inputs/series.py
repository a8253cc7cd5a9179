"""Quantities of the air by height or time, from any kind of file, in SI units."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_header import Columns
from mizzle.config.table_units import parse_unit, spellings
from mizzle.config.tables import MAX_TABLE_BYTES, read_table
from mizzle.config.text import quoted, read_lines
from mizzle.errors import InputError, Place
from mizzle.io.inputs import icartt, netcdf, wyoming


class Quantity(NamedTuple):
    names: str  # With spaces between them. Any case will do. Of two in a file, the first name is taken.
    unit: str  # In SI. Values without a unit are in this,
    by_size: tuple[tuple[float, float, str], ...] = ()  # unless their largest must lie in one of these ranges.


Vocabulary = Mapping[str, Quantity]


class Variable(NamedTuple):
    heading: str
    unit: str
    values: Floats  # In the file's unit; NaN where missing.
    dimensions: tuple[str, ...] = ("row",)


class Series(NamedTuple):
    layout: str
    vocabulary: Vocabulary
    variables: dict[str, Variable]  # By their keys in the vocabulary.
    header_place: Place
    lines: list[int]  # Of the rows, in a text file.
    notices: list[str]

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

    def in_si(self, key: str) -> Floats:
        variable, wanted = self.variables[key], self.vocabulary[key].unit
        if not _fits(self._unit(key), wanted):
            cause = f"{quoted(variable.heading)} is in {quoted(variable.unit)}, which cannot be turned into {wanted}"
            raise InputError.at(self.header_place, cause)
        unit = parse_unit(self._unit(key))
        assert unit
        return variable.values * unit.factor + unit.offset

    def reading(self, keys: list[str]) -> str:
        """How these were understood."""
        parts = [f"{key} from '{self.variables[key].heading}' in {self._unit(key)}" for key in keys]
        return f"{self.layout}; {', '.join(parts)}"


def _fits(unit: str, wanted: str) -> bool:
    own, other = parse_unit(unit), parse_unit(wanted)
    return own is not None and other is not None and own.powers == other.powers


def _meaning(vocabulary: Vocabulary, heading: str, own_unit: str = "") -> tuple[str, str, int] | None:
    """Its key, its unit, and its rank among that key's names. A unit, or else the case, tells t from T."""
    for name, unit in spellings(heading):
        keys = [key for key, quantity in vocabulary.items() if name.lower() in quantity.names.lower().split()]
        fitting = [key for key in keys if _fits(own_unit or unit, vocabulary[key].unit)]
        is_clearly_unit = len(name) > 1 and (own_unit or heading.endswith((")", "]")))
        if not fitting and parse_unit(own_unit or unit) and not is_clearly_unit:  # Another quantity, as T beside t.
            continue
        if keys := fitting or keys:
            key = next((key for key in keys if name in vocabulary[key].names.split()), keys[0])
            return key, own_unit or unit, vocabulary[key].names.lower().split().index(name.lower())
    return None


def _chosen(vocabulary: Vocabulary, units: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """For each key, the best of these headings, and its unit."""
    meanings = [(meaning, own) for own, unit in units.items() if (meaning := _meaning(vocabulary, own, unit))]
    meanings.sort(key=lambda item: -item[0][2])
    return {key: (heading, unit) for (key, unit, _), heading in meanings}


def _from_netcdf(path: Path, vocabulary: Vocabulary) -> Series:
    with netcdf.opened(path) as found:
        arrays = {name: own for name, own in found.items() if own.ndim > 0}
        standard = {
            str(own.attrs["standard_name"]): name for name, own in arrays.items() if "standard_name" in own.attrs
        }
        names = standard | {name: name for name in arrays}
        variables = {}
        for key, (heading, unit) in _chosen(
            vocabulary, {h: netcdf.unit_of(arrays[n]) for h, n in names.items()}
        ).items():
            own = arrays[names[heading]]
            variables[key] = Variable(names[heading], unit, netcdf.values_of(own), tuple(map(str, own.dims)))
    return Series("NetCDF", vocabulary, variables, Place(str(path)), [], [])


def _named(vocabulary: Vocabulary, columns: list[Variable]) -> dict[str, Variable]:
    by_heading = {column.heading: column for column in columns}
    chosen = _chosen(vocabulary, {column.heading: column.unit for column in columns})
    return {key: by_heading[heading]._replace(unit=unit) for key, (heading, unit) in chosen.items()}


def _name_in_table(vocabulary: Vocabulary, has_many: bool, heading: str) -> str | None:
    """A quantity's first name. In a table that `has_many` series side by side, `w_2` is `w:2`."""
    if meaning := _meaning(vocabulary, heading):
        return vocabulary[meaning[0]].names.split()[0]
    numbered = re.fullmatch(r"([A-Za-z_]+?)[_ .]?(\d+)(.*)", heading) if has_many else None
    if numbered and (meaning := _meaning(vocabulary, numbered[1] + numbered[3])):
        return f"{vocabulary[meaning[0]].names.split()[0]}:{int(numbered[2])}"
    return None


def _from_table(path: Path, vocabulary: Vocabulary, needs: str, has_many: bool) -> Series:
    recognise = partial(_name_in_table, vocabulary, has_many)
    table = read_table(path, Columns((), needs, recognise=recognise, is_measured=True))
    variables: dict[str, Variable] = {}
    numbered: dict[str, dict[int, Variable]] = {}
    for name, position, unit, values in zip(table.header, table.positions, table.units, table.rows.T, strict=True):
        number, heading = name.partition(":")[2], table.headings[position]
        meaning = _meaning(vocabulary, re.sub(r"[_ .]?\d+", "", heading, count=1) if number else heading)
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


def read_series(path: Path, vocabulary: Vocabulary, needs: str, has_many: bool = False) -> Series:
    """What the file has of the vocabulary. `needs` follows "the table needs" in errors."""
    if netcdf.is_netcdf(path):
        return _from_netcdf(path, vocabulary)
    lines = read_lines(path, MAX_TABLE_BYTES)
    if icartt.is_icartt(lines):
        file = icartt.read_icartt(lines, str(path))
        variables = _named(vocabulary, [Variable(own.name, own.unit, own.values) for own in file.columns])
        return Series("ICARTT", vocabulary, variables, file.names_place, file.lines, [])
    if wyoming.is_wyoming(lines):
        text = wyoming.read_wyoming(lines, str(path))
        variables = _named(
            vocabulary, [Variable(*own) for own in zip(text.names, text.units, text.rows.T, strict=True)]
        )
        return Series("Wyoming's text", vocabulary, variables, text.header_place, text.lines, [])
    return _from_table(path, vocabulary, needs, has_many)

"""Users' tables of numbers: CSV as spreadsheets save it, and Pencil's k.dat."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config import table_cells, table_header
from mizzle.config.table_cells import Line
from mizzle.config.table_header import Columns
from mizzle.config.text import parse_real, quoted, read_lines
from mizzle.errors import InputError, Place

MAX_TABLE_BYTES = 64 << 20
LENGTH_UNITS = {"um": 1e-6, "nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0}  # As the names of columns end.

_MISSING = re.compile(r"|[+-]?nan|n/?a|#n/a|null|none|-+|(-9{3,}|-3276[78]|9{6,})([.,][09]*)?", re.I)

Row = tuple[Place, list[str]]


class Table(NamedTuple):
    header: list[str]  # The names of the columns that were read, as `Columns` spells them.
    header_place: Place
    rows: Floats
    lines: list[int]
    notices: list[str]
    headings: list[str]  # Of all the file's columns, as they are written.
    positions: list[int]  # Of those that were read, among them.
    units: list[str]  # Of those that were read, if a row gives them.

    def place(self, row: int) -> Place:
        return Place(self.header_place.file, self.lines[row])

    def column(self, name: str) -> Floats:
        return self.rows[:, self.header.index(name)]


def number(cell: str, place: Place) -> float:
    """A cell's value. One comma and no point is a decimal comma."""
    if not cell:
        raise InputError.at(place, "a cell is empty; fill it in (an empty bin has 0), or remove the row")
    return parse_real(cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell, place)


def measured_number(cell: str, place: Place) -> float:
    """NaN for the usual marks of a missing value, such as an empty cell or -9999."""
    if _MISSING.fullmatch(cell):
        return math.nan
    value = number(cell, place)
    return math.nan if value in (-999.0, -9999.0, -99999.0, -32767.0) or abs(value) > 1e30 else value


def check_marks(rows: list[Row]) -> None:
    """Refuse a comma that could separate thousands, unless other cells show it to be a decimal mark."""
    with_comma = [(place, cell) for place, cells in rows for cell in cells if "," in cell]
    if not with_comma:
        return
    place, cell = with_comma[0]
    if any("." in cell for _, cells in rows for cell in cells):
        raise InputError.at(place, f"{quoted(cell)} has a comma and other cells a point: use one decimal mark")
    if all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell) for _, cell in with_comma):
        raise InputError.at(
            place, f"the comma in {quoted(cell)} may mark thousands or decimals: write a point, or none"
        )


def _has_row_names(body: list[Line], rows: list[Row], width: int) -> bool:
    """R's write.table begins each row with a quoted name, which has no heading."""
    has_one_more = all(len(cells) == width + 1 for _, cells in rows)
    begin_quoted = all(line.lstrip().startswith('"') for _, line in body)
    # Where numbers are quoted too, a quote does not mark a name.
    has_bare_numbers = any(table_cells.count_numbers(re.sub(r'"[^"]*"', " ", line)) for _, line in body)
    return has_one_more and begin_quoted and has_bare_numbers


def _check_widths(rows: list[Row], least: int, most: int, delimiter: str) -> None:
    for place, cells in rows:
        if not least <= len(cells) <= most:
            count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
            cause = f"{count}, where the header has {most}"
            if len(cells) < least:
                cause += "; a cell is empty or missing"
            elif delimiter == ",":
                cause += "; with decimal commas, separate cells by semicolons"
            else:
                cause += "; give each column a heading"
            raise InputError.at(place, cause)


def _commented_rows(lines: list[Line], width: int) -> list[str]:
    notices = []
    for place, line in lines:
        comment = table_cells.comment_text(line)
        if comment and table_cells.count_numbers(comment) >= max(1, width - 1, len(table_cells.words(comment)) - 1):
            notices.append(f"{place}: this row is commented out, and is not used")
    return notices


def read_table(path: Path, columns: Columns | tuple[str, ...], numbered: bool = True) -> Table:
    """Titles may stand above the header. `numbered` is for `columns` that are given by their names alone."""
    if not isinstance(columns, Columns):
        columns = Columns(columns, f"one of the columns {', '.join(columns)}", numbered=numbered)
    lines = table_cells.filled_rows(read_lines(path, MAX_TABLE_BYTES), str(path))
    start = table_header.find(lines, columns, str(path))
    header_place, header_line = lines[start]
    header_text = table_header.text_of(header_line)
    delimiter = table_cells.delimiter_of(header_text)
    header = table_header.headings(header_text, delimiter, header_place)
    wanted = table_header.wanted(header, header_place, columns)
    body = [
        (place, table_cells.without_trailing_comment(line))
        for place, line in lines[start + 1 :]
        if table_cells.comment_text(line) is None and not (columns.is_measured and set(line) <= set("-= \t"))
    ]
    if not body:
        raise InputError.at(header_place, "the table has no rows")
    first_place, first_line = body[0]
    is_commented = table_cells.comment_text(header_line) is not None
    if is_commented and len(table_cells.split(first_line, delimiter, first_place)) == 1 < len(header):
        delimiter = table_cells.delimiter_of(first_line)  # numpy.savetxt takes its header as typed.
    rows = [(place, table_cells.split(line, delimiter, place)) for place, line in body]
    if len(rows[0][1]) > len(header) and _has_row_names(body, rows, len(header)):
        rows = [(place, cells[1:]) for place, cells in rows]
    if columns.is_measured and delimiter != " ":  # Empty cells at the end were dropped, but their delimiters show.
        for (_, line), (_, cells) in zip(body, rows, strict=True):
            cells += [""] * (min(line.count(delimiter) + 1, len(header)) - len(cells))
    # Between spaces an empty cell leaves no trace, and would shift the others.
    _check_widths(rows, len(header) if delimiter == " " else max(wanted) + 1, len(header), delimiter)
    rows = [(place, [cells[n] for n in wanted]) for place, cells in rows]
    units = [""] * len(wanted)
    if columns.is_measured and len(rows) > 1 and not any(map(table_cells.NUMERIC.fullmatch, rows[0][1])):
        units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in rows.pop(0)[1]]
        units = ["" if _MISSING.fullmatch(unit) else unit for unit in units]
    if len(wanted) > 1 and not any(re.search(r"^\W*\d", cell) for cell in rows[0][1]):
        cause = "this row has no numbers; if it holds units, convert the values if need be, and remove it"
        raise InputError.at(first_place, f"{cause}: the table needs {columns.needs}")
    check_marks(rows)
    value_of = measured_number if columns.is_measured else number
    notices = _commented_rows(lines[start + 1 :], len(wanted))
    if others := table_header.unused(header, wanted):
        notices.insert(0, f"{header_place}: these columns are not used: {', '.join(others)}")
    return Table(
        header=list(wanted.values()),
        header_place=header_place,
        rows=np.array([[value_of(cell, place) for cell in cells] for place, cells in rows]),
        lines=[place.line for place, _ in rows],
        notices=notices,
        headings=header,
        positions=list(wanted),
        units=units,
    )


def read_wavevectors(path: Path) -> tuple[Floats, float]:
    """k.dat: `nk kav`, then all kx, all ky and all kz. Returns the vectors as [nk, 3], and kav."""
    items = [
        (word, Place(str(path), n))
        for n, line in enumerate(read_lines(path), 1)
        for word in re.split(r"[\s,]+", re.split("[#!]", line)[0])
        if word
    ]
    values = [parse_real(word, place) for word, place in items]
    head = items[0][1] if items else Place(str(path), 1)
    if len(values) < 2 or not values[0].is_integer() or values[0] < 1:
        raise InputError.at(head, "the file must begin with the number of wavevectors and their mean length")
    if len(values) - 2 != 3 * values[0]:
        cause = f"{values[0]:.0f} wavevectors need {3 * values[0]:.0f} components, and {len(values) - 2} follow"
        raise InputError.at(items[-1][1], cause + " (a decimal comma splits a number in two)")
    vectors = np.array(values[2:]).reshape(3, -1).T.copy()
    if np.abs(vectors).max() > 1e100:
        raise InputError.at(head, "a component is absurdly large")
    lengths = np.linalg.norm(vectors, axis=1)
    if not lengths.all():
        raise InputError.at(items[2 + int(np.argmin(lengths))][1], "a wavevector is zero")
    if not 0.99 * lengths.min() <= values[1] <= 1.01 * lengths.max():
        raise InputError.at(
            head, f"kav={values[1]:g} cannot be the mean length of these vectors ({lengths.mean():.6g})"
        )
    return vectors, values[1]

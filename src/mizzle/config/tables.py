"""Users' tables of numbers: CSV as spreadsheets save it, and Pencil's k.dat."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.text import parse_real, quoted, read_lines
from mizzle.errors import InputError, Place

MAX_TABLE_BYTES = 64 << 20
_NUMERIC = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,]*([ed][+\-\u2212]?\d+)?", re.I)


class Table(NamedTuple):
    header: list[str]
    header_place: Place
    rows: Floats
    lines: list[int]

    def place(self, row: int) -> Place:
        return Place(self.header_place.file, self.lines[row])


def _cells(line: str, delimiter: str, place: Place) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter == " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
        )
    except csv.Error as error:
        raise InputError.at(place, f"cannot split the line into cells: {error}") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str, place: Place) -> float:
    """A cell's value. One comma and no point is a decimal comma."""
    if not cell:
        raise InputError.at(place, "a cell is empty")
    return parse_real(cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell, place)


def _check_marks(rows: list[tuple[Place, list[str]]]) -> None:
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


def read_table(path: Path, header_starts: tuple[str, ...]) -> Table:
    """A header, known by its first cell, and rows of numbers. Titles and comments may stand above it."""
    first_cell = re.compile(rf"""[\s,;"']*({"|".join(header_starts)})["']?\s*([,;\t|]|\s|$)""", re.I)
    lines = [(Place(str(path), n), line) for n, line in enumerate(read_lines(path, MAX_TABLE_BYTES), 1)]
    lines = [(place, line) for place, line in lines if line.strip(' \t,;|"') and line.lstrip()[0] not in "#!"]
    start = next((n for n, (_, line) in enumerate(lines) if first_cell.match(line)), None)
    if start is None:
        raise InputError.at(Place(str(path), 1), f"no header row that starts with one of: {', '.join(header_starts)}")
    header_place, header_line = lines[start]
    delimiter = next((mark for mark in ";\t|," if mark in header_line), " ")
    for place, line in lines[:start]:
        if all(_NUMERIC.fullmatch(cell) for cell in re.split(r"[\s;|]+", line.strip(" \t;|"))):
            raise InputError.at(place, "a row of numbers stands above the header")
    header = _cells(header_line, delimiter, header_place)
    margin = next(n for n, cell in enumerate(header) if cell)
    rows = [(place, _cells(line, delimiter, place)) for place, line in lines[start + 1 :]]
    if not rows:
        raise InputError.at(header_place, "the table has no rows")
    for place, cells in rows:
        if len(cells) != len(header) or any(cells[:margin]):
            hint = "; with decimal commas, separate cells by semicolons" if delimiter == "," else ""
            raise InputError.at(place, f"{len(cells)} cells, where the header has {len(header)}{hint}")
    _check_marks(rows)
    numbers = np.array([[number(cell, place) for cell in cells[margin:]] for place, cells in rows])
    return Table(header[margin:], header_place, numbers, [place.line for place, _ in rows])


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

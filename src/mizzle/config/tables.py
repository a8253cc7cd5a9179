"""Users' tables of numbers: CSV as spreadsheets save it, and Pencil's k.dat."""

import csv
import re
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.text import parse_real, quoted, read_lines
from mizzle.errors import InputError, Place, nearest

MAX_TABLE_BYTES = 64 << 20
_NUMERIC = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,]*([ed][+\-\u2212]?\d+)?", re.I)
_COMMENT = re.compile(r"""\s*"?(?:[#!%]+|//)[ \t]?""")
_TRAILING_COMMENT = re.compile(r"""\s+[#!][^"]*$""")
_FAILED_CELL = re.compile(r"""\s*"?(#[A-Z\u00a1\u00bf][A-Z/_0]*[!?]|#N/?[AVD]|#{3,})"?\s*([,;\t| ]|$)""")  # #N/A, #REF!
_INDEX_NAME = re.compile(r"|index|unnamed: \d+", re.I)
_DELIMITERS = ";\t|, "

Line = tuple[Place, str]


class Table(NamedTuple):
    header: list[str]
    header_place: Place
    rows: Floats
    lines: list[int]
    notices: list[str]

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
        raise InputError.at(place, "a cell is empty; write 0 for an empty bin")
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


def _words(line: str) -> list[str]:
    return [word for word in re.split(r"""[\s;|,"']+""", line) if word]


def _is_numeric(line: str) -> bool:
    return bool(words := _words(line)) and all(_NUMERIC.fullmatch(word) for word in words)


def _uncommented(line: str) -> str | None:
    """The text of a comment; None for any other line. A spreadsheet's failed cell looks like one, and is not."""
    mark = _COMMENT.match(line)
    if not mark or (
        _FAILED_CELL.match(line) and _words(line.strip(" #"))[:1] and not re.match(r"\s*#{3,} +[^\d\s]", line)
    ):
        return None
    return line[mark.end() :]


def _delimiter(line: str) -> str:
    return next((mark for mark in _DELIMITERS if mark in re.sub(r'"[^"]*"', "", line).strip(" ")), " ")


def _find_header(lines: list[Line], names: tuple[str, ...], file: str) -> int:
    """The last line above the numbers that has one of the names as a cell; a comment only if no other has."""
    found: dict[bool, int] = {}
    for n, (place, line) in enumerate(lines):
        comment = _uncommented(line)
        text = _TRAILING_COMMENT.sub("", line if comment is None else comment)
        if any(cell.strip(" \"'").lower() in names for cell in text.split(_delimiter(text))):
            found[comment is None] = n
        elif comment is None and (_is_numeric(line) or (found and sum(map(_is_numeric, _words(line))) > 1)):
            if found:
                break
            if any(word.lower() in names for _, later in lines[n:] for word in _words(later)):
                raise InputError.at(place, "a row of numbers stands above the header")
    if not found:
        raise InputError.at(Place(file, 1), f"no header row that has one of: {', '.join(names)}")
    return found[max(found)]


def _wanted_columns(header: list[str], place: Place, names: tuple[str, ...], numbered: bool) -> list[int]:
    """A name that is nearly right is refused: leaving its column out would change the result unnoticed."""
    wanted = [n for n, cell in enumerate(header) if cell.lower() in names or (numbered and _NUMERIC.fullmatch(cell))]
    if numbered and (gaps := [n for n in range(wanted[0], wanted[-1]) if n not in wanted]):
        raise InputError.at(place, f"the heading {quoted(header[gaps[0]])} is not a number")
    missing = [name for name in names if name not in map(str.lower, header)]
    for cell in (cell for n, cell in enumerate(header) if n not in wanted and not _INDEX_NAME.fullmatch(cell)):
        if get_close_matches(re.split(r"[\s\[(/]", cell.lower())[0], missing, 1, 0.75) or (
            numbered and re.match(r"\W*\d", cell)
        ):
            raise InputError.at(place, f"unknown column {quoted(cell)}{nearest(cell, names) * (not numbered)}")
    return wanted


def read_table(path: Path, names: tuple[str, ...], numbered: bool = True) -> Table:
    """The columns with these names, and if `numbered` those headed by a number. Titles may stand above them."""
    lines = [(Place(str(path), n), line) for n, line in enumerate(read_lines(path, MAX_TABLE_BYTES), 1)]
    lines = [(place, line) for place, line in lines if line.strip(' \t,;|"')]
    start = _find_header(lines, names, str(path))
    header_place, comment = lines[start][0], _uncommented(lines[start][1])
    header_line = _TRAILING_COMMENT.sub("", lines[start][1] if comment is None else comment)
    delimiter = _delimiter(header_line)
    header = [cell.strip("'") for cell in _cells(header_line, delimiter, header_place)]
    wanted = _wanted_columns(header, header_place, names, numbered)
    body = [
        (place, _TRAILING_COMMENT.sub("", line)) for place, line in lines[start + 1 :] if _uncommented(line) is None
    ]
    if not body:
        raise InputError.at(header_place, "the table has no rows")
    if comment is not None and len(_cells(body[0][1], delimiter, body[0][0])) == 1 < len(header):
        delimiter = _delimiter(body[0][1])  # numpy.savetxt takes its header as typed, whatever the delimiter.
    rows = [(place, _cells(line, delimiter, place)) for place, line in body]
    least = len(header) if delimiter == " " else wanted[-1] + 1
    for place, cells in rows:
        if not least <= len(cells) <= len(header):
            hint = "; with decimal commas, separate cells by semicolons" * (delimiter == "," and len(cells) > least)
            raise InputError.at(
                place, f"{len(cells)} cell{'s' * (len(cells) > 1)}, where the header has {len(header)}{hint}"
            )
    rows = [(place, [cells[n] for n in wanted]) for place, cells in rows]
    _check_marks(rows)
    numbers = np.array([[number(cell, place) for cell in cells] for place, cells in rows])
    others = [cell for n, cell in enumerate(header) if n not in wanted and not _INDEX_NAME.fullmatch(cell)]
    notices = [f"{header_place}: these columns are not used: {', '.join(others)}"] * bool(others)
    for place, line in lines[start + 1 :]:
        if sum(map(_is_numeric, words := _words(_uncommented(line) or ""))) >= max(1, len(wanted) - 1, len(words) - 1):
            notices.append(f"{place}: this row is commented out, and is not used")
    return Table([header[n] for n in wanted], header_place, numbers, [place.line for place, _ in rows], notices)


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

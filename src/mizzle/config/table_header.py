"""Finding the header of a user's table, and which of its columns is which."""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from mizzle.config import table_cells
from mizzle.config.table_cells import NUMERIC, Line
from mizzle.config.text import quoted
from mizzle.errors import InputError, Place

_INDEX_NAME = re.compile(r"|index|unnamed: \d+", re.I)


class Columns(NamedTuple):
    """What one kind of table holds."""

    names: tuple[str, ...]  # In lower case.
    needs: str  # For errors: the columns and their units, in words that follow "the table needs".
    aliases: Mapping[str, str] = {}  # Other spellings of a name, for the same quantity in the same unit.
    numbered: bool = False  # Columns that a number heads are read too.
    recognise: Callable[[str], str | None] | None = None  # A heading's name, in place of `names` and `aliases`.
    is_measured: bool = False  # Values may be missing, and a row of units may follow the header.

    def name_of(self, heading: str) -> str | None:
        if self.recognise:
            return self.recognise(heading)
        spelling = _plain(heading)
        return spelling if spelling in self.names else self.aliases.get(spelling)

    def lacking(self, place: Place) -> InputError:
        return InputError.at(place, f"the table needs {self.needs}")


def _plain(heading: str) -> str:
    """`D (µm)` is `d_um`, and `w [m/s]` is `w_m_s`."""
    spelling = re.sub("[\u00b5\u03bc\u039c]", "u", heading).lower().strip("\"' ")
    with_unit = re.fullmatch(r"([\w ]+?) *[\[(]([\w /^-]+)[\])]", spelling)
    if with_unit:
        spelling = f"{with_unit[1]}_{with_unit[2]}"
        return re.sub(r"[ /^-]+", "_", spelling)
    return spelling


def text_of(line: str) -> str:
    """A header may be a comment, as numpy.savetxt writes it."""
    comment = table_cells.comment_text(line)
    return table_cells.without_trailing_comment(line if comment is None else comment)


def headings(text: str, delimiter: str, place: Place) -> list[str]:
    found: list[str] = []
    for cell in table_cells.split(text, delimiter, place):
        if delimiter == " " and found and re.fullmatch(r"[\[(].*[\])]", cell):  # The unit of the one before.
            found[-1] += f" {cell}"
        else:
            found.append(cell)
    return found


def loose_cells(text: str, delimiter: str, place: Place) -> list[str]:
    """A title need not obey the rules for quotes."""
    try:
        return headings(text, delimiter, place)
    except InputError:
        return text.split(delimiter)


def find(lines: list[Line], columns: Columns, file: str) -> int:
    """The last line above the numbers that has one of the names as a cell; a comment only if no other has."""
    candidates: list[tuple[bool, bool, int]] = []
    numbers_above: Place | None = None
    delimiter, named = " ", list[int]()  # Of the latest candidate.
    for n, (place, line) in enumerate(lines):
        is_comment = table_cells.comment_text(line) is not None
        if not is_comment and table_cells.is_numeric(line):
            if candidates:
                break
            numbers_above = numbers_above or place
            continue
        text = text_of(line)
        cells_below = loose_cells(text, delimiter, place)
        if not is_comment and any(k < len(cells_below) and NUMERIC.fullmatch(cells_below[k]) for k in named):
            break
        cells = loose_cells(text, table_cells.delimiter_of(text), place)
        if any(map(columns.name_of, cells)):
            if numbers_above:
                raise InputError.at(numbers_above, "a row of numbers stands above the header")
            delimiter = table_cells.delimiter_of(text)
            named = [k for k, cell in enumerate(cells) if columns.name_of(cell)]
            # One alias alone, such as "time", is more likely a word of a title.
            is_likely = len(named) > 1 or _plain(cells[named[0]]) in columns.names
            candidates.append((is_likely, not is_comment, n))
    if not candidates:
        raise InputError.at(Place(file, 1), f"no header row has a known name; the table needs {columns.needs}")
    return max(candidates)[2]


def _choose(name: str, positions: list[int], header: list[str], place: Place) -> int:
    """Among columns that could be `name`, the one that is spelt just so."""
    exact = [n for n in positions if header[n] == name]
    # In the other case a symbol is often another quantity: T beside time, Z beside height.
    spelt_out = [n for n in positions if len(header[n]) > 1]
    best = exact or spelt_out or positions
    if len(best) > 1:
        first, second = (quoted(header[n]) for n in best[:2])
        raise InputError.at(place, f"two columns, {first} and {second}, could be {name}; rename or remove one")
    return best[0]


def wanted(header: list[str], place: Place, columns: Columns) -> dict[int, str]:
    """The names, or numbers, of the columns to read, by their positions from left to right."""
    positions: dict[str, list[int]] = {}
    numbers = {}
    for n, heading in enumerate(header):
        if name := columns.name_of(heading):
            positions.setdefault(name, []).append(n)
        elif columns.numbered and NUMERIC.fullmatch(heading.removeprefix("X")):  # R puts an X before a number.
            numbers[n] = heading.removeprefix("X")
    if not positions:
        raise columns.lacking(place)
    found = numbers | {_choose(name, own, header, place): name for name, own in positions.items()}
    missing = [name for name in columns.names if name not in positions]
    for n, heading in enumerate(header):
        if n in found:
            continue
        if columns.numbered and (min(found) < n < max(found) or re.match(r"\W*\d", heading)):
            raise InputError.at(place, f"the heading {quoted(heading)} is not a number")
        # To pass over a name that is nearly right would change the result unnoticed. The nearest name is not offered:
        # it often differs in just the unit.
        if get_close_matches(re.split(r"[\s\[(/]", heading.lower())[0], missing, 1, 0.75):
            cause = f"unknown column {quoted(heading)}; the table needs {columns.needs}"
            raise InputError.at(place, f"{cause}. If the values are in another unit, convert them too")
    return dict(sorted(found.items()))


def unused(header: list[str], used: Mapping[int, str]) -> list[str]:
    """An index column is not worth a notice."""
    return [heading for n, heading in enumerate(header) if n not in used and not _INDEX_NAME.fullmatch(heading)]

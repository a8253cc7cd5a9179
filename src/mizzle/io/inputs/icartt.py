"""ICARTT files of format 1001: a row for each time, under a header that describes each column."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.tables import measured_number, number
from mizzle.errors import InputError, Place

_FIRST_LINE = re.compile(r"\s*(\d+)\s*[, ]\s*(1001|2110|2310)\s*(,\s*V[\w.]+\s*)?,*\s*", re.I)
_TIME_LINE, _COUNT_LINE, _SCALES_LINE, _MISSING_LINE = 9, 10, 11, 12


class Column(NamedTuple):
    name: str
    unit: str
    description: str
    values: Floats  # NaN where missing, or above the limit of detection.
    is_below_limit: Floats  # 1 where it is NaN because it was too small to detect.


class Icartt(NamedTuple):
    columns: list[Column]  # The first is the time.
    comments: list[str]
    names_place: Place
    lines: list[int]


def is_icartt(lines: list[str]) -> bool:
    return _FIRST_LINE.fullmatch(lines[0]) is not None


def _cells(line: str) -> list[str]:
    line = line.strip().rstrip(",")
    return [cell.strip() for cell in line.split(",")] if "," in line else line.split()


def _flag(comments: list[str], key: str, usual: float) -> float:
    found = re.search(rf"^{key}\s*:\s*(-\d+)", "\n".join(comments), re.M)
    return float(found[1]) if found else usual


def read_icartt(lines: list[str], file: str) -> Icartt:
    first = _FIRST_LINE.fullmatch(lines[0])
    assert first
    if first[2] != "1001":
        raise InputError.at(Place(file, 1), f"this is ICARTT's format {first[2]}, and only 1001 is read")
    length = int(first[1])
    if not _MISSING_LINE < length < len(lines):
        raise InputError.at(Place(file, 1), f"the header cannot have {length} lines in a file of {len(lines)}")

    def numbers(line: int, count: int) -> list[float]:
        cells = _cells(lines[line - 1])
        if len(cells) != count:
            raise InputError.at(Place(file, line), f"{len(cells)} values, where the header calls for {count}")
        return [(number if line <= length else measured_number)(cell, Place(file, line)) for cell in cells]

    count = int(numbers(_COUNT_LINE, 1)[0])
    scales, marks = np.array([1.0, *numbers(_SCALES_LINE, count)]), [np.nan, *numbers(_MISSING_LINE, count)]
    names, names_place = _cells(lines[length - 1]), Place(file, length)
    if len(names) != count + 1 or length <= _MISSING_LINE + count:
        raise InputError.at(names_place, f"line 1 says that the header ends here, but these are not {count + 1} names")
    row_lines = [n for n, line in enumerate(lines[length:], length + 1) if line.strip(" ,\t")]
    if not row_lines:
        raise InputError.at(names_place, "the file has no rows")
    rows, comments = np.array([numbers(n, count + 1) for n in row_lines]), lines[_MISSING_LINE + count : length - 1]
    is_below = rows == _flag(comments, "LLOD_FLAG", -8888.0)
    rows[(rows == marks) | is_below | (rows == _flag(comments, "ULOD_FLAG", -7777.0))] = np.nan
    columns = []
    for n, line in enumerate([lines[_TIME_LINE - 1], *lines[_MISSING_LINE : _MISSING_LINE + count]]):
        _, unit, description = (*line.split(",", 2), "", "")[:3]
        columns.append(Column(names[n], unit.strip(), description.strip(), scales[n] * rows[:, n], is_below[:, n]))
    return Icartt(columns, [*lines[1 : _TIME_LINE - 1], *comments], names_place, row_lines)

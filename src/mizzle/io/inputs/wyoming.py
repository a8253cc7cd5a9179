"""The University of Wyoming's text soundings. A value ends where its heading does, and a missing one is blank."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.tables import measured_number
from mizzle.errors import InputError, Place

_HEADER = re.compile(r"\s*PRES +HGHT +TEMP\b[A-Z ]*")


class Wyoming(NamedTuple):
    names: list[str]
    units: list[str]
    rows: Floats
    header_place: Place
    lines: list[int]


def is_wyoming(lines: list[str]) -> bool:
    return any(map(_HEADER.fullmatch, lines))


def read_wyoming(lines: list[str], file: str) -> Wyoming:
    start, *others = [n for n, line in enumerate(lines) if _HEADER.fullmatch(line)]
    if others:
        raise InputError.at(Place(file, others[0] + 1), "a second sounding begins here; keep one in the file")
    names, units = lines[start].split(), "".join(lines[start + 1 : start + 2]).split()
    if len(units) != len(names):
        raise InputError.at(Place(file, start + 2), "this line should have a unit for each column")
    ends = [word.end() for word in re.finditer(r"\S+", lines[start])]
    rows, row_lines = [], []
    for number, line in enumerate(lines[start + 2 :], start + 3):
        if not line.strip(" -"):
            continue
        if not re.match(r"\s*\d+\.\d", line):  # The station's indices follow.
            break
        place, words = Place(file, number), list(re.finditer(r"\S+", line))
        by_end = {word.end(): word[0] for word in words}
        if len(words) < len(names) and not by_end.keys() <= set(ends):
            raise InputError.at(place, "values are missing, and the others do not stand under their headings")
        cells = line.split() if len(words) == len(names) else [by_end.get(end, "") for end in ends]
        rows.append([measured_number(cell, place) for cell in cells])
        row_lines.append(number)
    if not rows:
        raise InputError.at(Place(file, start + 1), "the sounding has no levels")
    return Wyoming(names, units, np.array(rows), Place(file, start + 1), row_lines)

"""print.in: which diagnostics the time series holds, and in what format."""

import math
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from mizzle.config.text import foreign_character, quoted, read_lines
from mizzle.errors import InputError, Place, nearest, raise_together

_LINE = re.compile(
    r"(?P<name>\w+)\s*(?:\(\s*(?:1p,?)?(?P<style>i|f|es?|d|g)(?P<width>\d{1,2})(?:\.(?P<digits>\d{1,2})(?:e\d)?)?\s*\))?",
    re.I | re.A,
)
_WHOLE = ("it", "nparsum", "nparmax", "nparmin", "nrain", "ncoag")


class Column(NamedTuple):
    name: str
    style: str = "e"
    width: int = 10
    digits: int = 2

    def format(self, value: float) -> str:
        """With a space in front: a value that outgrows its width never runs into its neighbour."""
        if self.style == "i" and math.isfinite(value):
            number = str(round(value))
        else:
            number = f"{value:.{self.digits}{'f' if self.style == 'f' else 'E'}}"
        return f" {number}".rjust(self.width)


def default_columns(names: Iterable[str]) -> list[Column]:
    return [Column(name, "i", 11) if name in _WHOLE else Column(name, "e", 17, 9) for name in names]


def find(directory: Path) -> Path | None:
    return next((p for p in (directory / "print.in.double", directory / "print.in") if p.exists()), None)


def read(path: Path, known: Collection[str]) -> tuple[list[Column], list[InputError]]:
    """The columns, and a complaint for each name that this run cannot provide."""
    columns: dict[str, Column] = {}
    malformed, unknown = [], []
    for number, line in enumerate(read_lines(path), 1):
        words, place = re.split("[#!]", line)[0].strip(), Place(str(path), number)
        if not words:
            continue
        match = _LINE.fullmatch(words)
        if not match or (match["style"] and match["style"].lower() != "i" and not match["digits"]):
            cause = (
                f"cannot read {quoted(words)}{foreign_character(words) or ': write name or name(e12.4), one a line'}"
            )
            malformed.append(InputError.at(place, cause))
        elif match["name"] not in known:
            unknown.append(
                InputError.at(place, f"this run has no diagnostic '{match['name']}'{nearest(match['name'], known)}")
            )
        elif match["name"] in columns:
            unknown.append(InputError.at(place, f"'{match['name']}' is listed twice"))
        else:
            columns[match["name"]] = _column(match)
    raise_together(malformed and malformed + unknown)
    return list(columns.values()), unknown


def _column(match: re.Match[str]) -> Column:
    if not match["style"]:
        return default_columns([match["name"]])[0] if match["name"] in _WHOLE else Column(match["name"])
    style, width, digits = match["style"].lower(), int(match["width"]), int(match["digits"] or 0)
    if style in ("i", "f"):
        return Column(match["name"], style, width, digits)
    return Column(match["name"], "e", max(width, digits + 7), digits)

"""A size distribution as its file has it, and the words by which files say what their numbers are."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_units import LENGTH, parse_unit, plain
from mizzle.errors import Place

_DENSITY = re.compile(
    r"(?<![a-z])d([nsavm])[ _]?/?[ _]?\(?d[ _]?(log_?10|log|lg|ln)?"
    r"[ _]?\(?(d(?:p|iam\w*|[ma])?|r(?:p|adius)?)(?![a-z])",
    re.I,
)
_IN_BIN = re.compile(r"(per|in each|in a) (size )?(bin|cell|channel)|(not |un-?)normali[sz]ed", re.I)
_DIAMETER = re.compile(r"diam|(?<![a-z])d[pm]?(?![a-z])", re.I)
_RADIUS = re.compile(r"radi(us|i)|(?<![a-z])rp?(?![a-z0-9])", re.I)
_LENGTH_UNIT = re.compile(r"(?<![a-z/])([nucm]?m|microns?|(nano|micro|milli)met(er|re)s?)(?![a-z]|[ *]*-?\d)", re.I)
WEIGHTS = {"n": "number", "s": "surface", "a": "surface", "v": "volume", "m": "mass"}


class Density(NamedTuple):
    """What the values are."""

    weight: str = "number"  # Or "diameter", "surface", "volume" or "mass".
    per: str = "bin"  # Or "log", "ln", "diameter" or "radius".

    def __str__(self) -> str:
        per = {"bin": "in each bin", "log": "per log10 of size", "ln": "per ln of size"}
        return f"{self.weight} {per.get(self.per, f'per unit of {self.per}')}"


class Scans(NamedTuple):
    """What a file does not say is empty or None."""

    layout: str
    place: Place
    values: Floats  # [scan, bin]; NaN where missing.
    density: Density | None
    unit: str
    sizes: dict[str, Floats]  # Of the bins: any of "centre", "low", "high" and "width".
    size_kind: str  # "radius" or "diameter".
    size_unit: str
    lines: tuple[int, ...] = ()  # Of the bins, if each has a row.
    totals: Floats | None = None  # Of each scan's weight, by the file's own sum.
    material_density: float = 0.0  # kg/m^3, for values of mass.
    notices: tuple[str, ...] = ()


def densities_in(words: str) -> set[Density]:
    densities = {Density()} if _IN_BIN.search(words) else set()
    for found in _DENSITY.finditer(words):
        logarithm, size = (found[2] or "").lower(), "radius" if found[3][0] in "rR" else "diameter"
        densities.add(Density(WEIGHTS[found[1].lower()], {"": size, "ln": "ln"}.get(logarithm, "log")))
    return densities


def density_in(*sources: str) -> Density | None:
    """By the first of these that names any. None if it names several."""
    densities = next(filter(None, map(densities_in, sources)), set())
    return densities.pop() if len(densities) == 1 else None


def size_kind_in(words: str) -> str:
    """Empty if they name neither, or both."""
    words = _DENSITY.sub(" ", words)
    kinds = [kind for kind, pattern in (("diameter", _DIAMETER), ("radius", _RADIUS)) if pattern.search(words)]
    return kinds[0] if len(kinds) == 1 else ""


def size_unit_in(words: str) -> str:
    """Empty if they name none, or several."""
    units = {found[1].lower() for found in _LENGTH_UNIT.finditer(plain(words))}
    return min(units, key=len) if len({parse_unit(unit) for unit in units}) == 1 else ""


def is_length(unit: str) -> bool:
    parsed = parse_unit(unit)
    return parsed is not None and parsed.powers == LENGTH


def is_concentration(unit: str) -> bool:
    """Of particles in a volume, or in a volume and a unit of size."""
    parsed = parse_unit(unit)
    return parsed is not None and parsed.powers in ((-3, 0, 0, 0), (-4, 0, 0, 0))


def value_unit_in(words: str) -> str:
    """The first unit that has a volume in it: in brackets, or at the end of a phrase."""
    words = _DENSITY.sub(" ", plain(words))
    bracketed = re.findall(r"\[([^\]]*)\]", words) + re.findall(r"\(((?:[^()]|\([^()]*\))*)\)", words)
    phrases = [phrase.strip(" ._") for phrase in re.split("[;,:\n]", words)]
    endings = [phrase[gap.end() :] for phrase in phrases for gap in re.finditer("^|[ _]+", phrase)]
    for unit in (*bracketed, *endings):
        if parse_unit(unit) and re.search(r"(/|per)[ _(]*(c?m\**3|cc|l)|m\**-[34]|m4|l-1", unit, re.I):
            return unit.strip()
    return ""


def edges_as_sizes(edges: Floats) -> dict[str, Floats]:
    return {"low": np.asarray(edges[:-1], float), "high": np.asarray(edges[1:], float)}

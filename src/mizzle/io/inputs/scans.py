"""A size distribution as its file has it, and the words by which files say what their numbers are."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_units import LENGTH, parse_unit, plain
from mizzle.errors import Place

_DENSITY = re.compile(
    r"(?<![a-z])d([nsavm])[ _]?/?[ _]?\(?d[ _]?(log_?10|log_?e|log|lg|ln)?"
    r"[ _]?\(?(d(?:p|iam\w*|[ma])?|r(?:p|adius)?)(?![a-z])",
    re.I,
)
_IN_BIN = re.compile(r"(per|in each|in a) (size )?(bin|cell|channel)|(not |un-?)normali[sz]ed", re.I)
_DIAMETER = re.compile(r"diam|(?<![a-z])d[pm]?(?![a-z])", re.I)
_RADIUS = re.compile(r"radi(us|i)|(?<![a-z])rp?(?![a-z0-9])", re.I)
_LENGTH_UNIT = re.compile(r"(?<![a-z/])([nucm]?m|microns?|(nano|micro|milli)met(er|re)s?)(?![a-z]|[ *]*-?\d)", re.I)
_NATURAL = re.compile(r"natural[ _-]log|\(natural\)|log\w* is natural|base[ _=-]*e\b|napier|\(ln\)|log ?= ?ln\b", re.I)
_OTHER_BASE = re.compile(r"base[ _=-]*2\b", re.I)
_CASTS_DOUBT = re.compile(r"base[ _=-]*10|log_?10|2\.3|\b(not|for|convert\w*)\b", re.I)
_EDGE = r"(?<![a-z])({})[\W_]+([a-z]+[\W_]+){{0,2}}(edge|bound|limit(?!s? of det)|diam|radi|size|cut)"
_EDGES_IN_PROSE = {"low": _EDGE.format("lower|left|min|minimum"), "high": _EDGE.format("upper|right|max|maximum")}
_EDGES_IN_LABEL = {
    "low": r"(?<![a-z])(lo|low|lower|left|d?min|minimum|gt)(?![a-z])|>"
    r"|(from|above|over|larger than|greater than)\W*\{",
    "high": r"(?<![a-z])(hi|high|upper|top|right|d?max|maximum|lt)(?![a-z])|<"
    r"|(up to|below|under|smaller than|less than)\W*\{",
}
CENTRE = re.compile(r"(?<![a-z])(mid|cent(er|re|ral))", re.I)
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
    times: Floats | None = None  # Of the scans, as the file has them,
    time_name: str = ""  # and what it calls them.


def densities_in(words: str) -> set[Density]:
    densities = {Density()} if _IN_BIN.search(words) else set()
    for found in _DENSITY.finditer(words):
        logarithm, size = (found[2] or "").lower(), "radius" if found[3][0] in "rR" else "diameter"
        densities.add(
            Density(
                WEIGHTS[found[1].lower()], {"": size, "ln": "ln", "loge": "ln", "log_e": "ln"}.get(logarithm, "log")
            )
        )
    return densities


def density_in(*sources: str) -> Density | None:
    """By the first of these that names any. None if it names several, or if the logarithm's base is in doubt."""
    densities = next(filter(None, map(densities_in, sources)), set())
    if len(densities) != 1:
        return None
    density, words = densities.pop(), "\n".join(sources)
    if density.per != "log":
        return density
    remarks = [line for line in words.splitlines() if _NATURAL.search(line)]
    if not remarks:
        return None if _OTHER_BASE.search(words) else density
    is_plain = all(_DENSITY.search(line) and not _CASTS_DOUBT.search(line) for line in remarks)
    return density._replace(per="ln") if is_plain and not re.search("log_?10", words, re.I) else None


def part_in(label: str, description: str = "", comments: str = "") -> str:
    """What the one size in a bin's label is: "low", "high" or "centre"; or "edge", if they do not say which."""
    about_bins = "\n".join(line for line in comments.splitlines() if re.search("bin|channel|column", line, re.I))
    for words, patterns in ((label, _EDGES_IN_LABEL), (description, _EDGES_IN_PROSE), (about_bins, _EDGES_IN_PROSE)):
        if CENTRE.search(words):
            break
        if parts := [part for part, pattern in patterns.items() if re.search(pattern, words, re.I)]:
            return parts[0] if len(parts) == 1 else "edge"
    return "edge" if re.search("edge|bound|limit", label, re.I) and not CENTRE.search(label) else "centre"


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

"""Size distributions with a column for each bin and a row for each scan, in ICARTT or in a plain table."""

import re
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.table_units import parse_unit, plain
from mizzle.errors import InputError, Place
from mizzle.io.inputs import icartt, scans
from mizzle.io.inputs.scans import Scans

_NUMBER = r"(?:\d+(?:[.,p]\d+|\.)?|\.\d+)(?:[eE][+-]?\d+)?"
_IN_LIST = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\d.])"
_ABOUT_SIZES = re.compile("diam|radi(us|i)|size|bins?(?![a-z])|dp", re.I)
_FEWEST_BINS = 3


class Bins(NamedTuple):
    """Neighbouring columns whose headings differ only in their numbers."""

    template: str  # With {} for each number that differs from bin to bin.
    positions: list[int]
    numbers: Floats  # [bin, number].

    def are_counted(self) -> bool:
        """Whether the numbers may be only a count of the columns."""
        return self.numbers.shape[1] == 1 and bool((np.diff(self.numbers[:, 0]) == 1.0).all())

    def has_unit(self) -> bool:
        """Numbers that may be a count are sizes only if a unit follows them."""
        next_word = re.split(r"[\W_]+", self.template.partition("{}")[2].strip(" _(["))[0]
        if self.are_counted() and not scans.size_unit_in(next_word):
            return False
        return bool(scans.size_unit_in(self.template.replace("{}", " ")))

    def sizes(self, description: str = "", comments: str = "") -> dict[str, Floats]:
        numbers = self.numbers
        if (
            numbers.shape[1] > 1
            and (np.diff(numbers[:, 0]) == 1.0).all()
            and not (numbers[1:, 0] == numbers[:-1, 1]).all()
        ):
            numbers = numbers[:, 1:]  # As in "bin 3, 4 to 5 um".
        if numbers.shape[1] == 1:
            return {scans.part_in(self.template, description, comments): numbers[:, 0]}
        if numbers.shape[1] == 2 and (scans.CENTRE.search(self.template) or "width" in self.template.lower()):
            return {}  # These are not its two edges.
        return {"low": numbers.min(axis=1), "high": numbers.max(axis=1)}


def bins_among(texts: list[str]) -> list[Bins]:
    """Each run of such texts in which the numbers rise or fall."""
    templates = [re.sub(_NUMBER, "{}", plain(text)) for text in texts]
    starts = [n for n, template in enumerate(templates) if n == 0 or template != templates[n - 1]]
    found = []
    for start, end in zip(starts, [*starts[1:], len(texts)], strict=True):
        if end - start >= _FEWEST_BINS:
            written = [re.findall(_NUMBER, plain(text)) for text in texts[start:end]]
            numbers = np.array([[float(re.sub("[,p]", ".", own)) for own in row] for row in written])
            differs, template = np.ptp(numbers, axis=0) > 0.0, templates[start].split("{}")
            fillings = ["{}" if is_so else own for is_so, own in zip(differs, written[0], strict=True)]
            numbers, label = numbers[:, differs], "".join(map(str.__add__, template, [*fillings, ""]))
            steps = np.diff(numbers, axis=0)
            if numbers.size and ((steps > 0.0).all() or (steps < 0.0).all()):
                found.append(Bins(label, list(range(start, end)), numbers))
    return found


def choose_bins(found: list[Bins], headings: list[str], wanted: str, place: Place) -> Bins:
    fitting = [bins for bins in found if headings[bins.positions[0]].startswith(wanted)]
    if len(fitting) == 1:
        return fitting[0]
    if not found:
        raise InputError.at(place, "no columns are numbered as the bins of a size distribution are")
    firsts = ", ".join(repr(headings[bins.positions[0]]) for bins in found)
    raise InputError.at(place, f"set table_variable to the first column of the size distribution: one of {firsts}")


def _listed_sizes(comments: list[str], count: int) -> tuple[dict[str, Floats], str]:
    """From comments that list a rising size for each bin or each edge, with the words about those lists."""
    sizes: dict[str, list[Floats]] = {}
    words = []
    for n, line in enumerate(comments):
        for listed in re.finditer(rf"{_IN_LIST}(?:[\s,;]+{_IN_LIST})+", line):
            numbers = np.array(re.findall(_IN_LIST, listed[0]), float)
            label = re.split(r"\d[\s,;]+\d[\d.]*", line[: listed.start()])[-1]
            if not re.search("[a-zA-Z]", label):
                label = "".join(comments[n - 1 : n])
            is_about_size = re.search("diam|radi|size|edge|bound|limit|mid|cent|bin", label, re.I)
            if numbers.size not in (count, count + 1) or (np.diff(numbers) <= 0.0).any() or not is_about_size:
                continue
            if numbers.size > count:
                parts = scans.edges_as_sizes(numbers)
            else:
                patterns = {"low": "lower|left", "high": "upper|right", "centre": "mid|cent|mean"}
                parts = {part: numbers for part, pattern in patterns.items() if re.search(pattern, label, re.I)}
            for part, values in parts.items():
                sizes.setdefault(part, []).append(values)
            words.append(f"{label} {line[listed.end() :][:15]}")
    if any(len(lists) > 1 for lists in sizes.values()):  # As for two refractive indices.
        return {}, ""
    return {part: lists[0] for part, lists in sizes.items()}, "; ".join(words)


def scans_of(
    layout: str, place: Place, values: Floats, labels: list[Bins], words: str, comments: list[str], unit: str = ""
) -> Scans:
    """`labels` are the columns' headings and descriptions. `words` are about these columns, and `comments` the file."""
    about_file = "\n".join(comments)
    sizes, size_words = _listed_sizes(comments, values.shape[1])
    with_unit = [own for own in labels if own.has_unit()]
    with_sizes = with_unit or [own for own in labels if not own.are_counted() or own.template == "{}"]
    if with_sizes and not ("low" in sizes and "high" in sizes) and (with_unit or not sizes):
        best = max(with_sizes, key=lambda own: len(own.sizes()))
        sizes, size_words = best.sizes(words, about_file), best.template.replace("{}", " ")
    sources = (size_words, words, "\n".join(line for line in comments if _ABOUT_SIZES.search(line)))
    density = scans.density_in(*words.split("; "), unit, about_file)
    if not parse_unit(unit):
        unit = scans.value_unit_in(f"{unit}; {words}" if unit else f"{words}; {about_file}") or unit
    return Scans(
        layout=layout,
        place=place,
        values=values,
        density=density,
        unit=unit,
        sizes=sizes,
        size_kind=next(filter(None, map(scans.size_kind_in, sources)), ""),
        size_unit=next(filter(None, map(scans.size_unit_in, sources)), ""),
    )


def read_icartt_scans(lines: list[str], file: str, wanted: str) -> Scans:
    """A bin below the limit of detection is empty."""
    found = icartt.read_icartt(lines, file)
    names = [column.name for column in found.columns]
    bins = choose_bins(bins_among(names), names, wanted, found.names_place)
    columns = [found.columns[n] for n in bins.positions]
    described = [own for own in bins_among([c.description for c in columns]) if len(own.positions) == len(columns)]
    values = np.column_stack([np.where(column.is_below_limit, 0.0, column.values) for column in columns])
    first, layout = columns[0], f"ICARTT, '{columns[0].name}' to '{columns[-1].name}'"
    words = f"{first.name}; {first.description}"
    # The comments are prose, in which a keyword or a lone letter is no symbol.
    comments = [re.sub(r"^[A-Z]+_[A-Z_]+:|(?<![\w/(])[A-Za-z](?![\w/(])", " ", line) for line in found.comments]
    result = scans_of(layout, found.names_place, values, [bins, *described], words, comments, first.unit)
    result = result._replace(times=found.columns[0].values, time_name=names[0])
    if re.search(r"(?<![a-z])(stp|std)", f"{words} {first.unit}", re.I):
        notice = f"{file}: concentrations at standard temperature and pressure are taken as they are"
        return result._replace(notices=(notice,))
    return result

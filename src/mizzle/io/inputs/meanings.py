"""Which quantity a file's variable is, by its name, its unit and what the file says about it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from mizzle.config.table_units import parse_unit, spellings
from mizzle.config.text import quoted
from mizzle.errors import InputError, Place

_PERTURBATION = re.compile(r"perturbation|anomaly|deviation|fluctuation|base[ _]state|theta ?- ?t0", re.I)
_WHOLE = re.compile(r"\b(full|total|plus)\b|\+", re.I)
_SOURCE = re.compile(r"\b(from|using)\b.*", re.I)  # As in "temperature, from theta and p".
_POTENTIAL = re.compile(r"potential[ _]temp|pot\.? temp|theta", re.I)
_OTHER_TEMPERATURE = re.compile(r"virtual|equivalent|liquid|moist pot|wet.?bulb|frost|theta.?[lve]\b", re.I)
_OVER_ICE = re.compile(r"(over|to|wrt|w\.r\.t\.?)[ _]ice", re.I)
_BY_DESCRIPTION = 100  # Added to the rank, so that a variable with a known name comes first.


class Quantity(NamedTuple):
    names: str  # With spaces between them. Any case will do. Of two in a file, the first name is taken.
    unit: str  # In SI. Values without a unit are in this,
    by_size: tuple[tuple[float, float, str], ...] = ()  # unless their largest must lie in one of these ranges.
    marks: tuple[float, ...] = ()  # Of a missing value, beside those that any quantity may have.


Vocabulary = Mapping[str, Quantity]


class Label(NamedTuple):
    name: str
    unit: str
    descriptions: tuple[str, ...] = ()  # The most telling first: CF's standard name, then the long name.


class Meaning(NamedTuple):
    key: str
    unit: str
    rank: int  # Among that key's names.


def fits(unit: str, wanted: str) -> bool:
    own, other = parse_unit(unit), parse_unit(wanted)
    return own is not None and other is not None and own.powers == other.powers


def meaning_of(vocabulary: Vocabulary, heading: str, own_unit: str = "") -> Meaning | None:
    """A unit, or else the case, tells t from T."""
    for written, unit in spellings(heading):
        is_per_cent = parse_unit(own_unit or unit) == parse_unit("%")
        name = "rh" if written == "r" and is_per_cent else written  # As in ERA5.
        keys = [key for key, quantity in vocabulary.items() if name.lower() in quantity.names.lower().split()]
        fitting = [key for key in keys if fits(own_unit or unit, vocabulary[key].unit)]
        is_clearly_unit = len(name) > 1 and (own_unit or heading.endswith((")", "]")))
        if not fitting and parse_unit(own_unit or unit) and not is_clearly_unit:  # Another quantity, as T beside t.
            continue
        if keys := fitting or keys:
            key = next((key for key in keys if name in vocabulary[key].names.split()), keys[0])
            return Meaning(key, own_unit or unit, vocabulary[key].names.lower().split().index(name.lower()))
    return None


def _described_meaning(vocabulary: Vocabulary, label: Label) -> Meaning | None:
    """What the file says that a variable is overrules its name."""
    named = meaning_of(vocabulary, label.name, label.unit)
    described = next(filter(None, (meaning_of(vocabulary, words, label.unit) for words in label.descriptions)), None)
    meaning = named
    if described and not (named and named.key == described.key):
        meaning = described._replace(rank=described.rank + _BY_DESCRIPTION)
    if meaning and meaning.key == "relative humidity" and any(map(_OVER_ICE.search, label.descriptions)):
        return None
    could_be_theta = meaning and (meaning.key == "temperature" or label.name.lower() == "t")
    if meaning and could_be_theta and any(map(_POTENTIAL.search, label.descriptions)):
        return Meaning("theta", meaning.unit, _BY_DESCRIPTION)
    return meaning


def _remedy(key: str, description: str) -> str:
    """Empty, unless the description is of something that only resembles this quantity."""
    if (
        key in ("temperature", "theta", "pressure", "height")
        and _PERTURBATION.search(description)
        and not _WHOLE.search(description)
    ):
        return "store the whole, with its base state (WRF's theta is T + 300 K, and its pressure P + PB)"
    if key in ("temperature", "theta") and _OTHER_TEMPERATURE.search(description):
        return "store the air's temperature as T, or its plain potential temperature as theta"
    if key == "dew point" and re.search("depression|deficit|spread", description, re.I):
        return "store the dew point itself"
    if key == "theta" and description == "air_temperature":
        return "it is also called a potential temperature, so mend its attributes"
    return ""


def chosen(vocabulary: Vocabulary, labels: list[Label], place: Place) -> dict[str, tuple[str, str]]:
    """For each key, the name and the unit of the best of these."""
    candidates: dict[str, list[tuple[int, str, str]]] = {}
    lookalikes = {}
    for written in labels:
        label = written._replace(
            descriptions=tuple(_SOURCE.sub("", words).strip(" ,") for words in written.descriptions)
        )
        if meaning := _described_meaning(vocabulary, label):
            faults = [(words, remedy) for words in label.descriptions if (remedy := _remedy(meaning.key, words))]
            if faults:
                lookalikes[meaning.key] = f"{quoted(label.name)} is described as '{faults[0][0]}'; {faults[0][1]}"
            else:
                candidates.setdefault(meaning.key, []).append((meaning.rank, label.name, meaning.unit))
    for key, cause in lookalikes.items():
        if not candidates.keys() & ({"temperature", "theta"} if key in ("temperature", "theta") else {key}):
            raise InputError.at(place, f"{cause}, or remove it")
    best = {}
    for key, alike in candidates.items():
        (rank, name, unit), *others = sorted(alike)
        if others and others[0][0] == rank:
            usual = vocabulary[key].names.split()[0]
            cause = f"{quoted(name)} and {quoted(others[0][1])} could both be the {key}"
            raise InputError.at(place, f"{cause}; let only the one to read be named '{usual}'")
        best[key] = name, unit
    return best

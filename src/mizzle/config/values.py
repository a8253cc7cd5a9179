"""From the text of namelist entries to one typed, validated value."""

import re
from typing import Any

from mizzle.config.namelist import Entry, Value
from mizzle.config.section import Parameter, spell
from mizzle.config.text import foreign_character, parse_real, quoted
from mizzle.errors import InputError, nearest

_LOGICAL = re.compile(r"\.?(?:(t|true)|f|false)\.?", re.I | re.A)
_INDEX = re.compile(r"\s*\+?(\d{1,9})?\s*(:\s*\+?(\d{1,9})?\s*)?", re.A)
_WORD = re.compile(r"[a-z]\w*(\(.*\))?", re.I | re.A)


def _convert(name: str, parameter: Parameter, value: Value) -> Any:
    def error(cause: str) -> InputError:
        return InputError.at(value.place, f"{name}: {cause}")

    shown = quoted(value.text)
    if parameter.kind is str:
        if not value.is_string:
            raise error(f"the text {shown} needs plain quotes around it{foreign_character(value.text)}")
        spellings = {choice.lower(): choice for choice in parameter.choices}
        plain = value.text.strip().lower()
        return spellings.get(plain, plain if parameter.any_case else value.text.rstrip())
    if value.is_string:
        raise error(f"{shown} must be written without quotes")
    if parameter.kind is bool:
        if not (match := _LOGICAL.fullmatch(value.text)):
            raise error(f"{shown} is not a logical value; write T or F")
        return bool(match[1])
    try:
        number = parse_real(value.text, value.place)
    except InputError as failure:
        raise error(str(failure).removeprefix(f"{value.place}: ")) from None
    if parameter.kind is float:
        return number
    if not number.is_integer():
        raise error(f"{shown} is not a whole number")
    return int(value.text) if value.text.lstrip("+-").isdigit() else int(number)


def _checked(name: str, parameter: Parameter, value: Value) -> Any:
    result = _convert(name, parameter, value)
    if parameter.admits(result):
        return result
    if parameter.choices:
        close = nearest(result, parameter.choices) if parameter.kind is str else ""
        cause = f"is not supported (choose from {parameter.valid_range()}){close}"
    else:
        bounds = parameter.valid_range().replace("at least -1e+100 and ", "").replace(" and at most 1e+100", "")
        cause = f"is out of range: it must be {bounds} {parameter.unit}".rstrip()
        cause += parameter.hint and f"; {parameter.hint}"
    raise InputError.at(value.place, f"{name}={spell(result)} {cause}")


def _span(name: str, parameter: Parameter, entry: Entry) -> range:
    """The zero-based elements that an entry may set. As in gfortran, `a(2)=x,y` runs on from element 2."""
    size = parameter.length or parameter.up_to
    if entry.index is None:
        return range(size or 1)
    match = _INDEX.fullmatch(entry.index)
    if not size:
        raise InputError.at(entry.place, f"{name} is a single value and takes no index")
    if match and (match[1] or match[2]):
        first, last = int(match[1] or 1), int(match[3] or size)
        if 1 <= first <= last <= size:
            return range(first - 1, last)
    raise InputError.at(entry.place, f"{name}({entry.index}): the index must lie in 1:{size}")


def _check_count(name: str, entry: Entry, room: int) -> None:
    for position, value in enumerate(entry.values):
        if value is None or value.is_string:
            continue
        if position > 0 and _WORD.fullmatch(value.text) and not _LOGICAL.fullmatch(value.text):
            raise InputError.at(value.place, f"missing '=' after {quoted(value.text)}")
    if extra := next((value for value in entry.values[room:] if value), None):
        comma = "; if the comma is a decimal comma, write a point" if extra.text[:1].isdigit() else ""
        count = "one value" if room == 1 else f"{room} values here"
        cause = f"{name} takes {count}, and {quoted(extra.text)} is one too many"
        raise InputError.at(extra.place, cause + (foreign_character(extra.text) or comma))
    if not any(entry.values):
        raise InputError.at(entry.place, f"{name} has no value after '='")


def assign(name: str, parameter: Parameter, entries: list[Entry], before: Any) -> Any:
    """The value after one group's entries for this parameter are laid over `before`."""
    elements: dict[int, Any] = {}
    for entry in entries:
        span = _span(name, parameter, entry)
        _check_count(name, entry, len(span))
        for position, value in zip(span, entry.values, strict=False):
            if value is not None:
                result = _checked(name, parameter, value)
                if elements.setdefault(position, result) != result:
                    cause = f"{name} is set twice, to {spell(elements[position])} and to {spell(result)}; keep one"
                    raise InputError.at(value.place, cause)
    if not (parameter.length or parameter.up_to):
        return elements[0]
    elements = dict(enumerate(before or ())) | elements
    size = parameter.length or max(elements) + 1
    if "nothing" in parameter.choices:
        elements = dict.fromkeys(range(size), "nothing") | elements
    if missing := [position + 1 for position in range(size) if position not in elements]:
        raise InputError.at(entries[-1].place, f"{name}({missing[0]}) has no value and no default")
    return tuple(elements[position] for position in range(size))

"""A strict reader of Fortran namelists, in which every character is accounted for.

f90nml writes our namelists and reads them back. It cannot read users' files for us: it keeps no line
numbers, and drops entries after a missing `=`, a stray quote or an unclosed group without a word.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mizzle.config.text import foreign_character, quoted, read_lines
from mizzle.errors import Complaints, InputError, Place, raise_together

MAX_VALUES = 10_000  # In one entry; bounds repeat counts and indices too.

_MOST_ERRORS = 20
_NAME = r"[a-z]\w*"
_FLAGS = re.IGNORECASE | re.ASCII
_OPEN = re.compile(rf"[&$]({_NAME})(?=[\s/!,]|$)", _FLAGS)
_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_GAP = r"(?:\s|![^\n]*+)*+"
_TOKEN = re.compile(
    rf"""(?P<skip>\s+|![^\n]*)
    |(?P<close>/|[&$]end\b|\$(?!\w))
    |(?P<comma>,)
    |(?P<name>{_NAME}(?:%{_NAME})*+)[ \t]*+(?:\((?P<index>[^()\n]*+)\))?{_GAP}=
    |(?:(?P<repeat>\d+)\*)?(?:(?P<string>{_STRING})|(?P<bare>[^\s,/!'"=&$]++)|(?<=\*))(?=[\s,/!&$]|$)""",
    _FLAGS | re.VERBOSE,
)
# Outside a group free text is a title or a note, unless it looks like settings that lost their group.
_LOST_SETTING = re.compile(
    rf"^[\s,]*+(?:\w++[\s,]++)?\w++\s*+(?:\([^()]*+\))?\s*+=|_pars\b.*=|^\W*+\w*_pars\s*$|^{_NAME}\s++[-+.\d]\S*\s*$",
    _FLAGS,
)


class Value(NamedTuple):
    text: str
    is_string: bool
    place: Place


@dataclass
class Entry:
    """`name(first:last) = values`; None is a null value, which leaves its element alone."""

    name: str
    index: str | None
    place: Place
    values: list[Value | None] = field(default_factory=list)


@dataclass
class Group:
    name: str
    place: Place
    entries: list[Entry] = field(default_factory=list)


class _Scanner:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.position, self.line = 0, 1
        self.errors: list[InputError] = []
        self.skipped: set[str] = set()  # The words of what could not be read.
        self.may_lack_groups = False  # A fault lay outside the groups, or ended the reading.
        self.is_after_fault = False  # Until the next name, values belong to an entry that was given up.

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)

    def rest_of_line(self) -> str:
        end = self.text.find("\n", self.position)
        return self.text[self.position : None if end < 0 else end]

    def move_to(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def groups(self) -> list[Group]:
        found: dict[str, Group] = {}
        closing_line = 0
        is_astray = False  # After one fault outside the groups, the lines up to the next group only repeat it.
        while self.position < len(self.text) and len(self.errors) < _MOST_ERRORS:
            rest = self.rest_of_line()
            words = rest.partition("!")[0].strip()
            opening = _OPEN.match(self.text, self.position + len(rest) - len(rest.lstrip()))
            if opening and opening[1].lower() != "end":
                group = Group(opening[1].lower(), self.place)
                if group.name in found:
                    first = found[group.name].place.line
                    cause = f"the group &{group.name} is given twice (first on line {first}); merge them"
                    self.errors.append(self.error(cause))
                    group = found[group.name]
                self.move_to(opening.end())
                is_astray = self.is_after_fault = False
                while not self.read_to_fault(group):
                    pass
                found[group.name], closing_line = group, self.line
                is_astray = self.is_after_fault
                continue
            if words and words.lower() not in ("/", "&end", "$end"):
                try:
                    self.check_free_text(words, on_closing_line=self.line == closing_line, after_group=bool(found))
                except InputError as error:
                    if not is_astray:
                        self.errors.append(error)
                    is_astray = self.may_lack_groups = True
                    self.skipped |= set(re.findall(r"\w+", words.lower()))
            self.move_to(self.position + len(rest) + 1)
        self.may_lack_groups |= len(self.errors) >= _MOST_ERRORS
        return list(found.values())

    def check_free_text(self, words: str, on_closing_line: bool, after_group: bool) -> None:
        if on_closing_line:
            raise self.error(
                f"{quoted(words)} follows the '/' that ends the group; "
                "a namelist cannot divide (write 0.5, not 1/2), and a path needs quotes"
            )
        if words[0] == "#":
            return
        if words[0] in "&$\uff06":
            raise self.error(f"{quoted(words)} does not open a group: write &name{foreign_character(words)}")
        if _LOST_SETTING.search(words) or (after_group and ("=" in words or not words[0].isalpha())):
            raise self.error(f"{quoted(words)} stands outside any group; move it between &name and '/', or after '!'")

    def read_to_fault(self, group: Group) -> bool:
        """After a fault, go on with the next line. Returns whether the group has ended."""
        try:
            self.read_group(group)
            return True
        except InputError as error:
            self.errors.append(error)
        rest = self.rest_of_line()
        if not rest.strip() or _OPEN.match(rest.strip()):
            return True
        self.is_after_fault = True
        if group.entries and "=" not in rest:  # The fault lies among the last entry's values.
            self.skipped.add(group.entries.pop().name.lower())
        while group.entries and group.entries[-1].place.line == self.line:
            self.skipped.add(group.entries.pop().name.lower())
        self.skipped |= set(re.findall(r"\w+", rest.lower()))
        self.move_to(min(len(self.text), self.position + len(rest) + 1))
        return (
            rest.partition("!")[0].rstrip().lower().endswith(("/", "&end", "$end")) or len(self.errors) >= _MOST_ERRORS
        )

    def read_group(self, group: Group) -> None:
        awaiting_value = False
        while token := _TOKEN.match(self.text, self.position):
            if token["close"]:
                self.is_after_fault = False
                is_within_a_value = token["close"] == "/" and self.text[token.end() : token.end() + 1].isalnum()
                if is_within_a_value and group.entries:  # As in 1/2. The text after the group will be refused.
                    self.skipped.add(group.entries.pop().name.lower())
                self.move_to(token.end())
                return
            if token["name"]:
                group.entries.append(Entry(token["name"], token["index"], self.place))
                awaiting_value, self.is_after_fault = True, False
            elif self.is_after_fault and token.end() > self.position:
                pass
            elif token["comma"]:
                if awaiting_value:
                    self.add_values(group.entries[-1], None, "1")
                awaiting_value = bool(group.entries)
            elif not token["skip"]:
                if token.end() == self.position:
                    break
                if not group.entries:
                    raise self.error(self.stray_text(token.group()))
                self.add_values(group.entries[-1], self.value(token), token["repeat"] or "1")
                awaiting_value = False
            self.move_to(token.end())
        rest = self.rest_of_line().strip()
        if not rest or _OPEN.match(rest):
            where = f"line {self.line} opens another" if rest else "the file ends"
            raise InputError.at(group.place, f"the group &{group.name} is not closed with '/' before {where}")
        if re.match(r"""[^\s,]*['"]""", rest):
            raise self.error(f"stray or unmatched quote in {quoted(rest)}")
        raise self.error(f"cannot read {quoted(rest)}{foreign_character(rest) or ': expected name=value'}")

    def value(self, token: re.Match[str]) -> Value | None:
        if string := token["string"]:
            return Value(string[1:-1].replace(string[0] * 2, string[0]), True, self.place)
        return Value(token["bare"], False, self.place) if token["bare"] else None

    def add_values(self, entry: Entry, value: Value | None, repeat: str) -> None:
        if len(repeat) > 9 or not 0 < int(repeat) <= MAX_VALUES - len(entry.values):
            raise self.error(f"{entry.name}: a repeat count, like the number of values, is from 1 to {MAX_VALUES}")
        entry.values += [value] * int(repeat)

    @staticmethod
    def stray_text(text: str) -> str:
        return f"{quoted(text)} is not followed by '='{foreign_character(text)}"

    def error(self, cause: str) -> InputError:
        return InputError.at(self.place, cause)


def parse(text: str, file: str, complaints: Complaints | None = None) -> list[Group]:
    """With `complaints` the faults go there, and what could be read is returned."""
    groups = (scanner := _Scanner(text, file)).groups()
    if complaints is None:
        raise_together(scanner.errors)
    else:
        complaints.errors += scanner.errors
        complaints.suspects |= scanner.skipped
        complaints.is_incomplete |= scanner.may_lack_groups
    return groups


def read(path: Path, complaints: Complaints | None = None) -> list[Group]:
    return parse("\n".join(read_lines(path)), str(path), complaints)

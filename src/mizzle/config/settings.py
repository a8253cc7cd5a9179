"""All the parameters of a run directory, bound to their declarations."""

import copy
import hashlib
import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, cast

from mizzle.config import namelist, pencil, values
from mizzle.config.namelist import Entry, Group
from mizzle.config.section import Parameter, Section, Stage, spell
from mizzle.errors import Complaints, InputError, Place, nearest

S = TypeVar("S", bound=Section)
FILES: dict[Stage, str] = {"start": "start.in", "run": "run.in"}
RULES = "version of the rules"  # In an identity. It rises when a correction changes results.
_NO_DIRECTORY = Path("<keywords>")
_READ_BY = ", read by "  # In the key of a file that a user's Python file reads.


def nearest_parameter(name: str, parameters: Mapping[str, Parameter]) -> str:
    """Like `nearest`, with the unit: a value that was meant for another name may be in another."""
    clause = nearest(name, parameters)
    units = [parameter.unit for own, parameter in parameters.items() if clause.endswith(f"'{own}'")]
    return f"{clause}, in {units[0]}" if units and units[0] else clause


def find_file(path: Path) -> Path:
    """An accented letter is one character as it is typed, and may be two in the name of a file from a Mac."""
    spellings = [path, *(Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))]
    return next((spelling for spelling in spellings if os.path.exists(spelling)), path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _with_unknown_values(section: type[Section], unknown: set[str], complaints: Complaints) -> type[Section]:
    """The section, but asking about one of these names ends the check that asks. Defaults would mislead it."""

    def get(self: Section, name: str) -> Any:
        if name in unknown:
            complaints.stop_if_any()
        return section.__getattribute__(self, name)

    def given(self: Section, *names: str) -> bool:
        if unknown.intersection(names):
            complaints.stop_if_any()
        return section.given(self, *names)

    return type(section.__name__, (section,), {"__getattribute__": get, "given": given})


class Inputs:
    """The files of a run directory as text entries, before any name is looked up."""

    def __init__(self, directory: Path | None, is_in_memory: bool = False) -> None:
        """Without a directory there are no entries yet. A run in memory is ended, and read, by its caller."""
        self.directory, self.is_in_memory = directory or _NO_DIRECTORY, is_in_memory
        self.complaints = Complaints()
        self.groups: dict[Stage, list[Group]] = {}
        if directory is None:
            self.groups, self.build = {stage: [] for stage in FILES}, pencil.Build()
            return
        if not (directory / "start.in").exists():
            raise InputError(f"{directory / 'start.in'}: no such file; `mizzle new` makes a run directory")
        self.build = pencil.read_build(directory)
        self.complaints.errors += self.build.errors
        self.complaints.is_incomplete = bool(self.build.errors)
        for stage, name in FILES.items():
            try:
                self.groups[stage] = namelist.read(directory / name, self.complaints)
            except InputError as error:
                self.complaints.errors.append(error)
        if len(self.groups) < len(FILES):
            self.complaints.close()

    def entries(self, stage: Stage, group: str, name: str) -> list[Entry]:
        found = (g for g in self.groups[stage] if g.name == group)
        return [entry for g in found for entry in g.entries if entry.name.lower() == name]


class Settings:
    """`settings[Pars]` is the record of that section; `Pars in settings` says if the user turned it on."""

    def __init__(self, inputs: Inputs, sections: Sequence[type[Section]]) -> None:
        self.directory, self.build = inputs.directory, inputs.build
        self.is_pencil, self.is_in_memory = inputs.build.present, inputs.is_in_memory
        self.complaints, self.errors = inputs.complaints, inputs.complaints.errors
        self.notices: list[str] = []
        self.tables: dict[str, tuple[Path, Stage]] = {}  # By their keys in the identity; and when each is used.
        self.readings: dict[str, str] = {}  # How users' files were understood, by label.
        self.ignored: list[str] = []
        self.start_values: dict[str, dict[str, Any]] = {}
        self.other_inputs: dict[str, str] = {}  # Beside the parameters, what belongs to the experiment's identity.
        self._sections = sections
        self._present: set[type[Section]] = set()
        self._values: dict[type[Section], dict[str, Any]] = {section: {} for section in sections}
        self._places: dict[type[Section], dict[str, Place]] = {section: {} for section in sections}
        self._implied: dict[type[Section], dict[str, str]] = {section: {} for section in sections}
        self._homes: dict[type[Section], dict[Stage, Place]] = {section: {} for section in sections}
        self._unknown: dict[type[Section], set[str]] = {}  # Parameters whose values a fault has hidden.
        self._read_stage("start", inputs)
        self._records = {section: self._record(section) for section in sections}
        self.start_values = self.values("start")
        self._read_stage("run", inputs)
        self.complaints.suspects &= {name.lower() for section in sections for name in section.parameters()}
        for section in sections:
            # The spacing of output and the like bear on no other check, so their defaults do no harm.
            own = [name for name, parameter in section.parameters().items() if not parameter.neutral or name == "nreal"]
            self._unknown[section] = {name for name in own if name.lower() in self.complaints.suspects}
        self._records = {section: self._record(section) for section in sections}
        for record in self.records():
            with self.complaints.gathering():
                record.imply(self)
        for record in self.records():
            self._refuse_idle(record)

    def __getitem__(self, section: type[S]) -> S:
        return cast(S, self._records[section])

    def __contains__(self, section: type[Section]) -> bool:
        return section in self._present

    def copy(self) -> "Settings":
        """For building the modules once more, which adds notices and defaults."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict):
                setattr(other, name, value.copy())
        return other

    def records(self) -> list[Section]:
        return [record for section, record in self._records.items() if section in self or not section.PREFIX]

    def values(self, stage: Stage) -> dict[str, dict[str, Any]]:
        """Every value that this stage's file may hold, by group, defaults included."""
        return {
            record.group(stage): {
                name: getattr(record, name)
                for name, parameter in record.parameters().items()
                if parameter.stage in (stage, "both")
            }
            for record in self.records()
        }

    def identity(self) -> dict[str, str]:
        """What makes this experiment the one it is: all that can change a realization's result."""
        return self.other_inputs | {
            f"{record.PREFIX or 'run'}.{name}": repr(getattr(record, name))
            for record in self.records()
            for name, parameter in record.parameters().items()
            if not parameter.neutral and getattr(record, name) != parameter.default
        }

    def neutral_keys(self) -> set[str]:
        records = self.records()
        return {f"{r.PREFIX or 'run'}.{name}" for r in records for name, p in r.parameters().items() if p.neutral}

    def data_file(self, record: Section, name: str, default: str = "") -> Path:
        """The file that a parameter names. Its contents become part of the experiment's identity."""
        path = find_file(self.directory / (default or getattr(record, name)))
        key = f"contents of {path.name}"
        if key in self.tables and self.tables[key][0] != path:  # Its namesake in another folder.
            key += f" for {name}"
        try:
            self.other_inputs[key] = _digest(path)
        except (OSError, ValueError) as error:
            fault = record.error(name, f"cannot read {path}: {getattr(error, 'strerror', error)}")
            self.errors.append(fault)  # No other fault can have caused this one.
            raise fault from None
        # A module's own file is read again at each run.
        self.tables[key] = path, "run" if default else record.parameters()[name].stage
        return path

    def add_files_read(self, reader: Path, paths: Iterable[Path], stage: Stage) -> None:
        """What the user's Python file `reader` reads is as much a part of the experiment as its own text."""
        namesakes: dict[str, list[Path]] = defaultdict(list)
        for path in sorted(set(paths)):
            namesakes[path.name].append(path)
        self.other_inputs[f"list of files{_READ_BY}{reader.name}"] = ", ".join(sorted(namesakes)) or "empty"
        for name, own in namesakes.items():
            for n, path in enumerate(own):
                key = f"contents of {name}{f' ({n + 1})' if n else ''}{_READ_BY}{reader.name}"
                self.other_inputs[key], self.tables[key] = _digest(path), (path, stage)

    def upgrade_identity(self, stored: dict[str, str]) -> dict[str, str]:
        """Data of earlier releases do not say what Python files read. Those files are taken to be unchanged."""
        if any(_READ_BY in key for key in stored):
            return stored
        return stored | {key: digest for key, digest in self.other_inputs.items() if _READ_BY in key}

    def without_effect(self, record: Section, names: Iterable[str], reason: str, switched_off: bool = False) -> None:
        """Refuse these parameters if set, since here they would do nothing.

        They only earn a notice behind a switch that is visibly off, or in a Pencil directory, which must
        run unchanged.
        """
        for name in names:
            is_written = record.given(name) and name not in record.implied
            if is_written and getattr(record, name) != record.parameters()[name].default:
                if switched_off or self.is_pencil:
                    self.ignored.append(name)
                else:
                    record.refuse(name, f"this would have no effect {reason}")

    def adopt(self, section: type[Section], **defaults: Any) -> None:
        """Other defaults, where the rest of the set-up fixes them. What the user gave stands."""
        self._values[section] = defaults | self._values[section]
        self._records[section] = self._record(section)

    def imply(self, source: Section, section: type[Section], **values: Any) -> None:
        """As if these stood where the group of `source` does, which turns `section` on. What the user gave stands."""
        for name, value in values.items():
            if name not in self._places[section]:
                self._values[section][name], self._places[section][name] = value, source.home
                self._implied[section][name] = source.group("start")
        self._present.add(section)
        self._records[section] = self._record(section)

    def _record(self, section: type[Section]) -> Section:
        found = self._homes[section]
        homes = {stage: found.get(stage, Place(str(self.directory / name))) for stage, name in FILES.items()}
        home = found.get("run") or found.get("start") or homes["run"]
        origins: dict[str, Any] = {"places": dict(self._places[section]), "implied": dict(self._implied[section])}
        kind = section
        if self._unknown.get(section):
            kind = _with_unknown_values(section, self._unknown[section], self.complaints)
        return kind(home=home, homes=homes, complaints=self.complaints, **origins | self._values[section])

    def _read_stage(self, stage: Stage, inputs: Inputs) -> None:
        known = {section.group(stage): section for section in self._sections}
        for group in inputs.groups[stage]:
            if group.name.startswith("special_") and "special" in self.complaints.suspects:
                self.complaints.is_incomplete = True  # Without its module, nothing says which names the group has.
            elif group.name in known:
                self._read_group(stage, known[group.name], group)
            elif self.is_pencil and not group.entries:
                self.ignored.append(f"&{group.name}")  # Makefile.local says which modules are on.
            else:
                self.errors.append(self._unknown_group(stage, group, known))
                self.complaints.suspects |= {entry.name.lower() for entry in group.entries}
                self.complaints.is_incomplete = True
        if stage == "start" and self.is_pencil:
            core = known["init_pars"]
            own = {entry.name.lower() for g in inputs.groups[stage] if g.name == "init_pars" for entry in g.entries}
            for entry in self.build.sizes:
                before = self._values[core].get(entry.name)
                self._read_group(stage, core, Group("init_pars", entry.place, [entry]))
                if entry.name in own and before != self._values[core].get(entry.name):
                    self.errors.append(InputError.at(entry.place, f"{entry.name} differs in start.in ({before})"))
            self._present |= {section for section in self._sections if section.PREFIX in self.build.prefixes}

    def _unknown_group(self, stage: Stage, group: Group, known: Iterable[str]) -> InputError:
        other: Stage = "run" if stage == "start" else "start"
        if any(section.group(other) == group.name for section in self._sections):
            return InputError.at(group.place, f"the group &{group.name} belongs in {FILES[other]}")
        names = ", ".join(dict.fromkeys(entry.name for entry in group.entries))
        cause = f"the group &{group.name} is unknown or not supported{nearest(group.name, known)}"
        return InputError.at(group.place, cause + (f" (it sets {names})" if names and self.is_pencil else ""))

    def _read_group(self, stage: Stage, section: type[Section], group: Group) -> None:
        if self.build.has_makefile and section.PREFIX in self.build.absent_prefixes:
            if group.entries:
                cause = f"&{group.name} sets {group.entries[0].name}, but src/Makefile.local leaves that module off"
                self.errors.append(InputError.at(group.place, cause))
                self.complaints.is_incomplete = True
            return
        self._present.add(section)
        self._homes[section][stage] = group.place
        parameters = section.parameters()
        spellings = {name.lower(): name for name, p in parameters.items() if p.stage in (stage, "both")}
        by_name: dict[str, list[Entry]] = defaultdict(list)
        for entry in group.entries:
            if entry.name.lower() in spellings:
                by_name[spellings[entry.name.lower()]].append(entry)
            elif section.ignores(entry.name) or (self.is_pencil and entry.name.lower() in section.IDLE_IN_PENCIL):
                self._ignore(entry)
            else:
                valid = {name: parameters[name] for name in spellings.values()}
                self.errors.append(self._unknown_name(entry, group, valid))
                absent = spellings.keys() - {own.name.lower() for own in group.entries}
                meant = get_close_matches(entry.name.lower(), absent, 1, 0.4)
                self.complaints.suspects |= {entry.name.lower(), *meant, *(v.text.lower() for v in entry.values if v)}
        for name, entries in by_name.items():
            before = self._values[section].get(name, parameters[name].default)
            try:
                self._values[section][name] = values.assign(name, parameters[name], entries, before)
                self._places[section][name] = entries[-1].place
            except InputError as error:
                self.errors.append(error)
                self.complaints.suspects |= {name.lower()} | {v.text.lower() for e in entries for v in e.values if v}

    def _ignore(self, entry: Entry) -> None:
        # A setting that lost its '=' would otherwise vanish among the values of an ignored name.
        if extra := next((value for value in entry.values[1:] if value), None):
            self.errors.append(InputError.at(extra.place, f"missing '=' at '{extra.text}', after {entry.name}"))
            self.complaints.suspects |= {value.text.lower() for value in entry.values if value}
        self.ignored.append(entry.name)

    def _unknown_name(self, entry: Entry, group: Group, valid: Mapping[str, Parameter]) -> InputError:
        cause = f"'{entry.name}' in &{group.name} is unknown or not supported{nearest_parameter(entry.name, valid)}"
        for section in self._sections:
            for name, parameter in section.parameters().items():
                if name.lower() == entry.name.lower():
                    stage: Stage = "start" if parameter.stage == "start" else "run"
                    return InputError.at(entry.place, f"{cause} (&{section.group(stage)} in {FILES[stage]} has it)")
        return InputError.at(entry.place, cause)

    def _refuse_idle(self, record: Section) -> None:
        for name, parameter in record.parameters().items():
            with suppress(InputError):  # A value that could not be read.
                if parameter.needs and not parameter.needs.holds(record):
                    setting = getattr(record, parameter.needs.name)
                    reason = f"without {parameter.needs} (it is {spell(setting)})"
                    off = setting is False and record.given(parameter.needs.name)
                    self.without_effect(record, [name], reason, switched_off=off)

"""All the parameters of a run directory, bound to their declarations."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, cast

from mizzle.config import namelist, pencil, values
from mizzle.config.namelist import Entry, Group
from mizzle.config.section import Section, Stage, spell
from mizzle.errors import Complaints, InputError, Place, nearest

S = TypeVar("S", bound=Section)
FILES: dict[Stage, str] = {"start": "start.in", "run": "run.in"}
RULES = "version of the rules"  # In an identity. It rises when a correction changes results.


class Inputs:
    """The files of a run directory as text entries, before any name is looked up."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        if not (directory / "start.in").exists():
            raise InputError(f"{directory / 'start.in'}: no such file; `mizzle new` makes a run directory")
        self.complaints = Complaints()
        self.groups: dict[Stage, list[Group]] = {}
        self.build = pencil.read_build(directory)
        self.complaints.errors += self.build.errors
        for stage, name in FILES.items():
            with self.complaints.gathering():
                self.groups[stage] = namelist.read(directory / name, self.complaints)
        if len(self.groups) < len(FILES):
            self.complaints.close()

    def entries(self, stage: Stage, group: str, name: str) -> list[Entry]:
        found = (g for g in self.groups[stage] if g.name == group)
        return [entry for g in found for entry in g.entries if entry.name.lower() == name]


class Settings:
    """`settings[Pars]` is the record of that section; `Pars in settings` says if the user turned it on."""

    def __init__(self, inputs: Inputs, sections: Sequence[type[Section]]) -> None:
        self.directory, self.build = inputs.directory, inputs.build
        self.is_pencil = inputs.build.present
        self.complaints, self.errors = inputs.complaints, inputs.complaints.errors
        self.notices: list[str] = []
        self.tables: dict[str, tuple[Path, Stage]] = {}  # By their keys in the identity; and when each is used.
        self.ignored: list[str] = []
        self.start_values: dict[str, dict[str, Any]] = {}
        self.other_inputs: dict[str, str] = {}  # Beside the parameters, what belongs to the experiment's identity.
        self._sections = sections
        self._present: set[type[Section]] = set()
        self._values: dict[type[Section], dict[str, Any]] = {section: {} for section in sections}
        self._places: dict[type[Section], dict[str, Place]] = {section: {} for section in sections}
        self._homes: dict[type[Section], dict[Stage, Place]] = {section: {} for section in sections}
        self._read_stage("start", inputs)
        self._records = {section: self._record(section) for section in sections}
        self.start_values = self.values("start")
        self._read_stage("run", inputs)
        self._records = {section: self._record(section) for section in sections}
        self.complaints.suspects &= {name.lower() for section in sections for name in section.parameters()}
        for record in self.records():
            self._refuse_idle(record)

    def __getitem__(self, section: type[S]) -> S:
        return cast(S, self._records[section])

    def __contains__(self, section: type[Section]) -> bool:
        return section in self._present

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
        path = self.directory / (default or getattr(record, name))
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except (OSError, ValueError) as error:
            raise record.error(name, f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        self.other_inputs[f"contents of {path.name}"] = digest[:16]
        # A module's own file is read again at each run.
        self.tables[f"contents of {path.name}"] = path, "run" if default else record.parameters()[name].stage
        return path

    def without_effect(self, record: Section, names: Iterable[str], reason: str, switched_off: bool = False) -> None:
        """Refuse these parameters if set, since here they would do nothing.

        They only earn a notice behind a switch that is visibly off, or in a Pencil directory, which must
        run unchanged.
        """
        for name in names:
            if record.given(name) and getattr(record, name) != record.parameters()[name].default:
                if switched_off or self.is_pencil:
                    self.ignored.append(name)
                else:
                    record.refuse(name, f"this would have no effect {reason}")

    def adopt(self, section: type[Section], **defaults: Any) -> None:
        """Other defaults, where the rest of the set-up fixes them. What the user gave stands."""
        self._values[section] = defaults | self._values[section]
        self._records[section] = self._record(section)

    def _record(self, section: type[Section]) -> Section:
        found = self._homes[section]
        homes = {stage: found.get(stage, Place(str(self.directory / name))) for stage, name in FILES.items()}
        home = found.get("run") or found.get("start") or homes["run"]
        places = dict(self._places[section])
        return section(places=places, home=home, homes=homes, complaints=self.complaints, **self._values[section])

    def _read_stage(self, stage: Stage, inputs: Inputs) -> None:
        known = {section.group(stage): section for section in self._sections}
        for group in inputs.groups[stage]:
            if group.name in known:
                self._read_group(stage, known[group.name], group)
            elif self.is_pencil and not group.entries:
                self.ignored.append(f"&{group.name}")  # Makefile.local says which modules are on.
            else:
                self.errors.append(self._unknown_group(stage, group, known))
                self.complaints.suspects |= {entry.name.lower() for entry in group.entries}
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
                self.errors.append(self._unknown_name(entry, group, spellings.values()))
                self.complaints.suspects |= {entry.name.lower(), *get_close_matches(entry.name.lower(), spellings, 1)}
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
        self.ignored.append(entry.name)

    def _unknown_name(self, entry: Entry, group: Group, valid: Iterable[str]) -> InputError:
        cause = f"'{entry.name}' in &{group.name} is unknown or not supported{nearest(entry.name, valid)}"
        for section in self._sections:
            for name, parameter in section.parameters().items():
                if name.lower() == entry.name.lower():
                    stage: Stage = "start" if parameter.stage == "start" else "run"
                    return InputError.at(entry.place, f"{cause} (&{section.group(stage)} in {FILES[stage]} has it)")
        return InputError.at(entry.place, cause)

    def _refuse_idle(self, record: Section) -> None:
        for name, parameter in record.parameters().items():
            if parameter.needs and not parameter.needs.holds(record):
                setting = getattr(record, parameter.needs.name)
                reason = f"without {parameter.needs} (it is {spell(setting)})"
                off = setting is False and record.given(parameter.needs.name)
                self.without_effect(record, [name], reason, switched_off=off)

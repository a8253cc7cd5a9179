"""Changing parameters in a run directory by name, for scripts that make their own copies."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import f90nml
import numpy as np

from mizzle.config import values
from mizzle.config.namelist import Entry, Group, Value
from mizzle.config.section import Section, Stage
from mizzle.config.settings import FILES, Inputs, nearest_parameter
from mizzle.drivers.registry import sections_of
from mizzle.errors import InputError, Place
from mizzle.io import files

Groups = dict[Stage, dict[str, dict[str, Any]]]


def _as_written(inputs: Inputs, sections: Sequence[type[Section]]) -> Groups:
    """Typed values of just what the files set. Names without bearing on results are dropped."""
    groups: Groups = {}
    for stage in FILES:
        declared = {s.group(stage): {name.lower(): p for name, p in s.parameters().items()} for s in sections}
        groups[stage] = {}
        for group in inputs.groups[stage]:
            own = groups[stage][group.name] = {}
            for name in dict.fromkeys(entry.name.lower() for entry in group.entries):
                entries = inputs.entries(stage, group.name, name)
                if parameter := declared.get(group.name, {}).get(name):
                    own[name] = np.asarray(values.assign(name, parameter, entries, parameter.default)).tolist()
                elif not any(s.group(stage) == group.name and s.ignores(name) for s in sections):
                    raise InputError.at(entries[0].place, f"'{name}' in &{group.name} is unknown or not supported")
    return groups


def _home(key: str, groups: Groups, sections: Sequence[type[Section]]) -> tuple[Stage, str, str]:
    """Where a name is set already; else in a module that is on; else wherever it is declared."""
    prefix, _, name = key.lower().rpartition("__")
    homes: list[tuple[tuple[bool, bool], Stage, type[Section]]] = []
    present = [own for own in sections if any(own.group(stage) in groups[stage] for stage in FILES)]
    for section in sections:
        parameter = {own.lower(): p for own, p in section.parameters().items()}.get(name)
        if parameter and prefix in ("", section.PREFIX):
            is_on = section in present or not section.PREFIX or any(section.PREFIX in s.TURNS_ON for s in present)
            written = [stage for stage in FILES if name in groups[stage].get(section.group(stage), {})]
            stage: Stage = written[-1] if written else "start" if parameter.stage == "start" else "run"
            homes.append(((bool(written), is_on), stage, section))
    if not homes:
        known = {own: parameter for section in sections for own, parameter in section.parameters().items()}
        raise InputError(f"there is no parameter '{key}'{nearest_parameter(name, known)}")
    best = [(stage, section) for rank, stage, section in homes if rank == max(home[0] for home in homes)]
    if len(best) > 1 and not any(group.startswith("special_") for stage in FILES for group in groups[stage]):
        best = [(stage, section) for stage, section in best if section.PREFIX != "special"]
    if len(best) > 1:
        raise InputError(f"'{key}' is ambiguous: write {' or '.join(f'{s.PREFIX}__{name}' for _, s in best)}")
    return best[0][0], best[0][1].group(best[0][0]), name


def _plain(key: str, value: Any) -> Any:
    """As a namelist can hold it."""
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) > 0
    items = [os.fspath(item) if isinstance(item, os.PathLike) else item for item in (value if is_list else [value])]
    items = [item.item() if isinstance(item, np.generic | np.ndarray) and not item.ndim else item for item in items]
    if not all(isinstance(item, str | int | float) for item in items):
        raise InputError(f"{key}={value!r}: give a number, a string, True or False, or a list of these")
    return items if is_list else items[0]


def _apply(
    changes: Mapping[str, Any], groups: Groups, sections: Sequence[type[Section]]
) -> list[tuple[Stage, str, str]]:
    """Change `groups`. Returns the stage, group and name of all that was set or removed."""
    declarers = Counter(name.lower() for section in sections for name in section.parameters())
    changed = []
    # A name that several modules have goes last, to the one that the others have turned on.
    for key, value in sorted(changes.items(), key=lambda change: declarers[change[0].lower()] > 1):
        try:
            stage, group, name = _home(key, groups, sections)
        except InputError:
            if value is None and any(key.lower() in map(str.lower, s.parameters()) for s in sections):
                continue
            raise
        if value is None:
            groups[stage].get(group, {}).pop(name, None)
        else:
            groups[stage].setdefault(group, {})[name] = _plain(key, value)
        changed.append((stage, group, name))
    return changed


def override(inputs: Inputs, changes: Mapping[str, Any], place: Place) -> None:
    """Like `edit`, in memory. The other entries keep their files and lines, and the new ones stand at `place`."""
    inputs.complaints.stop_if_any()
    sections = sections_of(inputs)[1]
    written: Groups = {
        stage: {group.name: {entry.name.lower(): entry for entry in group.entries} for group in inputs.groups[stage]}
        for stage in FILES
    }
    for stage, group_name, name in _apply(changes, written, sections):
        if group_name not in written[stage]:
            continue
        if not any(group.name == group_name for group in inputs.groups[stage]):
            inputs.groups[stage].append(Group(group_name, place))
        group = next(group for group in inputs.groups[stage] if group.name == group_name)
        group.entries = [entry for entry in group.entries if entry.name.lower() != name]
        if (value := written[stage][group_name].get(name)) is not None:
            items = value if isinstance(value, list) else [value]
            group.entries.append(Entry(name, None, place, [Value(str(x), isinstance(x, str), place) for x in items]))


def edit(directory: Path, changes: Mapping[str, Any]) -> None:
    inputs = Inputs(directory)
    inputs.complaints.close()
    sections = sections_of(inputs)[1]
    groups = _as_written(inputs, sections)
    _apply(changes, groups, sections)
    for stage, file in FILES.items():
        namelist = f90nml.Namelist(groups[stage])
        namelist.column_width = 1 << 20
        files.write_text(directory / file, f"{namelist}\n" if groups[stage] else "")

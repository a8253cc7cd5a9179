"""A run directory is made and checked in a temporary folder, with all its files, before it takes its place."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mizzle import samples
from mizzle.config import python_file
from mizzle.config.settings import FILES, Inputs, find_file
from mizzle.errors import InputError


class Draft:
    def __init__(self, directory: Path, source: Path | None, changes: Mapping[str, Any], folders: list[Path]) -> None:
        """`source` with `changes`, checked. A file that a change names is sought in `folders`, and copied in."""
        from mizzle.drivers.editing import edit
        from mizzle.drivers.start import check
        from mizzle.parallel.comm import Comm

        self.directory, changes = directory, dict(changes)
        self._origins: dict[Path, Path] = {}  # Of the files that were copied in.
        if source is None:
            directory.mkdir()
            for name in FILES.values():
                (directory / name).touch()
        else:
            samples.copy_run_directory(source, directory)
            changes |= self._bring_sources_files(source, {key.lower().rpartition("__")[2] for key in changes})
        for name, value in changes.items():
            if path := _named_file(name, value, folders):
                changes[name] = self._bring(path, Path(path.name))
        if lines := changes.pop("diagnostics", None):
            words = lines.split() if isinstance(lines, str) else lines
            formatted = [word if "(" in word or word == "it" else f"{word}(e17.9)" for word in words]
            (directory / "print.in").write_text("\n".join(formatted) + "\n", encoding="utf-8")
        if changes:
            edit(directory, changes)
        tables = check(directory, Comm()).settings.tables
        self._used = [path for path, _ in tables.values() if path.is_relative_to(directory)]

    def _bring_sources_files(self, source: Path, replaced: set[str]) -> dict[str, str]:
        """Those that its namelists name by a relative path. Returns new names for those that lie outside it."""
        renamed = {}
        entries = [entry for groups in Inputs(source).groups.values() for group in groups for entry in group.entries]
        for entry in (entry for entry in entries if entry.name.lower() not in replaced):
            for text in (value.text.rstrip() for value in entry.values if value and value.is_string):
                if entry.name.lower() == "special":
                    text = text.removesuffix(".py") + ".py"
                path = find_file(source / text)
                if os.path.isabs(text) or not os.path.isfile(path):
                    continue
                if ".." in Path(text).parts:
                    renamed[entry.name] = self._bring(path, Path(path.name))
                else:
                    self._bring(path, Path(text).with_name(path.name))
        return renamed

    def _bring(self, path: Path, name: Path) -> str:
        """Copy a file in as `name`. A Python file brings the files that it reads in its folder, and below."""
        copies = {name: path}
        if path.suffix == ".py":
            folder = Path(os.path.abspath(path.parent))
            with suppress(InputError):  # The check of the copy will report it.
                for data in python_file.load(path, "mizzle_user_copy").files_read:
                    if data.is_relative_to(folder):
                        copies[name.parent / data.relative_to(folder)] = data
        for copy, origin in copies.items():
            other = self._origins.setdefault(copy, origin)
            if other.read_bytes() != origin.read_bytes():
                raise InputError(f"{other} and {origin} would both be copied to {copy}; rename one of them")
            (self.directory / copy).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(origin, self.directory / copy)
        return name.as_posix()

    def is_at(self, target: Path) -> bool:
        """Whether `target` has the same set-up as this draft."""
        named = [*FILES.values(), "print.in", "print.in.double", "src/cparam.local", "src/Makefile.local"]
        names = [*map(Path, named), *(path.relative_to(self.directory) for path in self._used)]
        return all(_contents(self.directory / name) == _contents(target / name) for name in names)

    def put_at(self, target: Path) -> None:
        """A run that is there already goes into its data/earlier/, with its inputs."""

        def copy() -> None:
            samples.copy_inputs(self.directory, target)
            for name in self._origins:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.directory / name, target / name)

        if (target / "start.in").exists():
            from mizzle.drivers.start import start_over

            for name in (name for name in self._origins if (target / name).is_file()):
                (kept := target / "data/inputs" / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(target / name, kept)
            start_over(target, copy)
        else:
            samples.copy_run_directory(self.directory, target)
            copy()


def _contents(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def _named_file(name: str, value: Any, folders: list[Path]) -> Path | None:
    """A path must be a file. A string is one if it has a suffix or a folder, and is found."""
    is_path = isinstance(value, os.PathLike)
    if not (is_path or (isinstance(value, str) and (Path(value).suffix or Path(value).parent != Path()))):
        return None
    # A folder that is yet to be made has no '..' on the disk.
    candidates = [folder / value if folder.exists() else Path(os.path.normpath(folder / value)) for folder in folders]
    found = [path for path in map(find_file, candidates) if os.path.isfile(path)]
    if is_path and not found:
        raise InputError(f"{name}: there is no file {value}")
    return found[0] if found else None

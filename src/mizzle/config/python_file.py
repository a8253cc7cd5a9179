"""Users' Python files in a run directory, and the files that they read in turn."""

import ast
import os
import re
import sys
import sysconfig
import threading
import traceback
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from mizzle.errors import InputError, Place

_WRITING_CALL = re.compile(r"save\w*|write_(text|bytes)|dump|tofile|to_(csv|netcdf|hdf|json|pickle)")
_WRITING_MODE = re.compile(r"[wax][bt+]*|r[bt]?\+b?")
_watch = threading.local()
_added_to_path: dict[str, Path] = {}  # Entries of sys.path, and the folder of the Python file that added each.


class Loaded(NamedTuple):
    module: types.ModuleType
    files_read: set[Path]


@cache
def _library_folders() -> tuple[Path, ...]:
    standard = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    return tuple(Path(folder).resolve() for folder in (*standard, "/proc", "/sys", "/dev", "/etc"))


def _is_library(path: Path) -> bool:
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    return is_installed or any(path.is_relative_to(folder) for folder in _library_folders())


def _is_users_code(file: str) -> bool:
    path = Path(file).resolve()
    return not (file.startswith("<") or _is_library(path) or path.is_relative_to(Path(__file__).resolve().parents[1]))


def _is_for_an_import() -> bool:
    """Whether a library is reading its own code, settings or caches, as it is imported."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        if _is_users_code(frame.f_code.co_filename):
            break
    return False


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and getattr(_watch, "opened", None) is not None:
        name, _, flags = arguments
        if not isinstance(name, int) and not _is_for_an_import():
            _watch.opened.append((Path(os.path.abspath(os.fsdecode(name))), bool(flags & (os.O_WRONLY | os.O_RDWR))))


@cache
def _listen() -> None:
    sys.addaudithook(_note_opening)  # A hook cannot be removed, so it is added once, and only if it is needed.


def data_files(reader: Path, paths: Iterable[Path]) -> set[Path]:
    """Those of `paths` that hold the user's data. The namelists count by their values, and data/ holds results."""
    folder = Path(os.path.abspath(reader.parent))
    others = {folder / name for name in (reader.name, "start.in", "run.in", "print.in")}
    found = set()
    for path in {Path(os.path.abspath(path)) for path in paths} - others:
        is_result = path.is_relative_to(folder / "data") and (folder / "data/grid.h5").exists()
        if os.path.isfile(path) and not is_result and (path.parent == folder or not _is_library(path.resolve())):
            found.add(path)
    return found


def _forget_users_modules(names: set[str], folders: set[Path]) -> set[Path]:
    """Make Python read anew, at their next import, the modules that come from these folders. Returns their files."""
    files = set()
    for name in names:
        source = str(getattr(sys.modules[name], "__file__", ""))
        is_own = source.endswith(".py") and _is_users_code(source) and not name.startswith("mizzle")
        if is_own and folders.intersection(Path(source).resolve().parents):
            files.add(Path(source))
            del sys.modules[name]
    return files


@contextmanager
def watching(reader: Path) -> Iterator[set[Path]]:
    """At its end the set holds the data files that were read meanwhile, and the user's modules that were imported."""
    _listen()
    home = reader.resolve().parent
    # One run's folder must not lend its modules to the next run in this process.
    for entry in [entry for entry, owner in _added_to_path.items() if owner != home]:
        del _added_to_path[entry]
        sys.path[:] = [other for other in sys.path if other != entry]
    files: set[Path] = set()
    opened: list[tuple[Path, bool]] = []
    modules_before, path_before, spared_bytecode = set(sys.modules), list(sys.path), sys.dont_write_bytecode
    _watch.opened, sys.dont_write_bytecode = opened, True
    try:
        yield files
    finally:
        _watch.opened, sys.dont_write_bytecode = None, spared_bytecode
        _added_to_path.update(dict.fromkeys(set(sys.path) - set(path_before), home))
        homes = {home, *(Path(entry).resolve() for entry in _added_to_path)}
        read = {path for path, _ in opened} - {path for path, is_written in opened if is_written}
        files |= data_files(reader, read | _forget_users_modules(set(sys.modules) - modules_before, homes))


def files_named(reader: Path, further_names: Iterable[str] = ()) -> set[Path]:
    """The files that strings in the source name. Some are opened only later, or by compiled code, as HDF5 files are.

    Where the source writes a file, any of them may be its output, and none is counted.
    """
    tree = ast.parse(reader.read_bytes())
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        function = getattr(call.func, "attr", getattr(call.func, "id", ""))
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        modes = [str(node.value) for node in arguments if isinstance(node, ast.Constant)]
        opens_to_write = function in ("open", "File", "Dataset") and any(map(_WRITING_MODE.fullmatch, modes))
        if opens_to_write or _WRITING_CALL.fullmatch(function):
            return set()
    strings = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return data_files(reader, [reader.parent / name for name in (*strings, *further_names)])


def _modules_named(reader: Path) -> set[Path]:
    """The modules beside it that it imports. Python does not open one that a notebook has imported already."""
    names = re.findall(rb"(?m)^[ \t]*(?:from|import) +(\w+)", reader.read_bytes())
    return data_files(reader, [reader.with_name(f"{name.decode()}.py") for name in names])


def load(path: Path, name: str) -> Loaded:
    """Run the file anew."""
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    try:  # Compiled from the text each time: no stale bytecode, and no __pycache__ in the user's directory.
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
        with watching(path) as files_read:
            exec(code, vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = (lines[-1] if lines else getattr(error, "lineno", 1)) or 1
        raise InputError.at(Place(str(path), line), f"{type(error).__name__}: {error}") from None
    return Loaded(module, files_read | files_named(path) | _modules_named(path))

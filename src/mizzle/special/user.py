"""Loading a special module from a Python file in the run directory."""

import sys
import traceback
import types
from pathlib import Path

from mizzle.config import values
from mizzle.config.settings import Inputs
from mizzle.errors import InputError, Place, nearest
from mizzle.module import Module
from mizzle.special.grid_module import GridModule
from mizzle.special.parameters import BUILT_IN, LuckyPars


def _load(path: Path) -> type[GridModule]:
    namespace = types.ModuleType("mizzle_user_special")
    namespace.__file__ = str(path)
    sys.modules[namespace.__name__] = namespace
    try:  # Compiled from the text each time: no stale bytecode, and no __pycache__ in the user's directory.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(namespace))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = (lines[-1] if lines else getattr(error, "lineno", 1)) or 1
        raise InputError.at(Place(str(path), line), f"{type(error).__name__}: {error}") from None
    own = [
        item for item in vars(namespace).values() if isinstance(item, type) and item.__module__ == namespace.__name__
    ]
    kinds = [kind for kind in own if issubclass(kind, GridModule)]
    if len(kinds) != 1:
        raise InputError.at(
            Place(str(path), 1), f"the file must define one subclass of GridModule, and has {len(kinds)}"
        )
    return kinds[0]


def with_user_module(modules: tuple[type[Module], ...], inputs: Inputs) -> tuple[type[Module], ...]:
    """If `special` names a file, its module takes the place of the built-in one."""
    entries = inputs.entries("start", "special_init_pars", "special")
    name = values.assign("special", LuckyPars.parameters()["special"], entries, None) if entries else BUILT_IN
    if name.lower().removeprefix("special/") == BUILT_IN:
        return modules
    files = {path.name: path for path in inputs.directory.glob("*.py")}
    path = files.get(name) or files.get(f"{name}.py")
    if path is None:
        cause = f"special='{name}' is neither built in nor a Python file in the run directory"
        raise InputError.at(entries[0].place, cause + nearest(name, [BUILT_IN, *files]))
    own = _load(path)
    return tuple(own if LuckyPars in kind.SECTIONS else kind for kind in modules)

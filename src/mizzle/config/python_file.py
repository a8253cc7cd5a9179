"""Users' Python files in a run directory."""

import sys
import traceback
import types
from pathlib import Path

from mizzle.errors import InputError, Place


def load(path: Path, name: str) -> types.ModuleType:
    namespace = sys.modules[name] = types.ModuleType(name)
    namespace.__file__ = str(path)
    try:  # Compiled from the text each time: no stale bytecode, and no __pycache__ in the user's directory.
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(namespace))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = (lines[-1] if lines else getattr(error, "lineno", 1)) or 1
        raise InputError.at(Place(str(path), line), f"{type(error).__name__}: {error}") from None
    return namespace

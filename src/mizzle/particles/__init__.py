"""Superdroplets: motion, radius, number and collisions. Programs written for the flat layout import it still."""

import importlib
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RELEASED = """all_pairs background batch book candidates carried cells cloud diagnostics engine_choice ensemble
event_engine expectation initial interpolation linear_sample model parameters paths proposals recipe rules runner
sampling solo stalker step_engine step_parts stepper storage survey tracking visit"""
_RENAMED = {"Recipe": "Program", "RecipeBuilder": "ProgramBuilder", "Book": "EventState", "Visit": "CellStep"}
_RENAMED |= {"Runner": "LiveCloud", "Stepper": "SharedCloud", "Solo": "WorkedCloud", "make_book": "make_event_state"}
_RENAMED |= {"SoloSteps": "CompiledSteps", "SoloEvents": "TickingCloud"}


def released_name(name: str, home: str = "") -> Any:
    """From wherever it now lives; a module of the same name as its `home` comes first."""
    found = [] if name.startswith("__") else [own.name for own in pkgutil.walk_packages(__path__, f"{__name__}.")]
    for module in map(importlib.import_module, sorted(found, key=lambda own: not own.endswith(f".{home}"))):
        if (current := _RENAMED.get(name, name)) in vars(module):
            return vars(module)[current]
    raise AttributeError(name)


class _ReleasedModules:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, own = name.rpartition(".")
        return ModuleSpec(name, self) if package == __name__ and own in _RELEASED.split() else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None: ...

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: released_name(name, module.__name__.rpartition(".")[2])


sys.meta_path.append(_ReleasedModules())

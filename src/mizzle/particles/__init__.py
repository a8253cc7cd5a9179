"""Superdroplets: motion, radius, number and collisions. Programs written for earlier layouts import it still."""

import importlib
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FORMER_MODULES = """all_pairs background batch book candidates carried cells cloud diagnostics engine_choice ensemble
event_engine expectation initial interpolation linear_sample model parameters paths proposals recipe rules runner
solo stalker step_engine step_parts stepper storage survey tracking visit
output.tracking setup.moisture state.cloud state.realizations"""
_FORMER_PACKAGES = ("engines", "motion")
_RENAMED = {
    "Recipe": "Program",
    "RecipeBuilder": "ProgramBuilder",
    "Book": "EventState",
    "make_book": "make_event_state",
    "Visit": "CellStep",
    "Cloud": "RankStore",
    "Engine": "CollisionMethod",
    "ENGINES": "METHODS",
    "SpectrumEngine": "Spectrum",
    "Steps": "SteppedMethod",
    "choose_engine": "choose_method",
    "Flow": "LocalAir",
    "GridFlow": "LocalGas",
    **dict.fromkeys(("Runner", "LiveCloud"), "Realization"),
    **dict.fromkeys(("Stepper", "SharedCloud"), "TeamRealization"),
    **dict.fromkeys(("Solo", "WorkedCloud"), "CompiledRealization"),
    **dict.fromkeys(("SoloSteps", "CompiledSteps"), "SteppedRealization"),
    **dict.fromkeys(("SoloEvents", "TickingCloud"), "ExactRealization"),
}


def released_name(name: str, home: str = "") -> Any:
    """From wherever it now lives. Modules whose paths have most in common with its former `home` come first."""
    if name.startswith("__"):
        raise AttributeError(name)
    modules = [own.name for own in pkgutil.walk_packages(__path__, f"{__name__}.")]
    modules.sort(key=lambda own: -len(set(own.split(".")) & set(home.split("."))))
    for module in modules:
        if module.endswith(f".{name}"):
            return importlib.import_module(module)
    for module in modules:
        names = vars(importlib.import_module(module))
        if _RENAMED.get(name, name) in names:
            return names[_RENAMED.get(name, name)]
    raise AttributeError(name)


class _ReleasedModules:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        own = name.removeprefix(f"{__name__}.")
        if own == name or not (own in _FORMER_MODULES.split() or own.partition(".")[0] in _FORMER_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None: ...

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: released_name(name, module.__name__)


sys.meta_path.append(_ReleasedModules())

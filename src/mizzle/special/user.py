"""Loading a special module from a Python file in the run directory."""

from pathlib import Path

from mizzle.config import python_file, values
from mizzle.config.settings import Inputs
from mizzle.errors import InputError, Place, nearest
from mizzle.module import Module
from mizzle.special.grid_module import GridModule
from mizzle.special.parameters import BUILT_IN, LuckyPars


def _load(path: Path) -> type[GridModule]:
    namespace = python_file.load(path, "mizzle_user_special")
    own = [item for item in vars(namespace).values() if isinstance(item, type) and issubclass(item, GridModule)]
    kinds = [kind for kind in own if kind.__module__ == namespace.__name__]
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

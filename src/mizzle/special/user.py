"""Loading a special module from a Python file in the run directory."""

from pathlib import Path

from mizzle.config import python_file, values
from mizzle.config.settings import Inputs
from mizzle.errors import InputError, Place, nearest
from mizzle.module import Module, Setup
from mizzle.special.grid_module import GridModule
from mizzle.special.parameters import BUILT_IN, LuckyPars


def _load(path: Path) -> type[GridModule]:
    namespace, files_read = python_file.load(path, "mizzle_user_special")
    own = [item for item in vars(namespace).values() if isinstance(item, type) and issubclass(item, GridModule)]
    kinds = [kind for kind in own if kind.__module__ == namespace.__name__]
    if len(kinds) != 1:
        raise InputError.at(
            Place(str(path), 1), f"the file must define one subclass of GridModule, and has {len(kinds)}"
        )
    build = kinds[0].__init__

    def build_and_note_files(module: GridModule, setup: Setup) -> None:
        """The module may also read files as it is built, or later those that its parameters name."""
        with python_file.watching(path) as files_opened:
            build(module, setup)
        values = [getattr(module.pars, name) for name in module.pars.parameters()]
        files_named = python_file.files_named(path, [value for value in values if isinstance(value, str)])
        setup.settings.add_files_read(path, files_read | files_opened | files_named, "run")

    kinds[0].__init__ = build_and_note_files  # type: ignore[method-assign,assignment]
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

"""A user's own kernel, efficiency or fall speed: a Python function of two floats, which kernels call by its address."""

import re
from pathlib import Path
from typing import Any

from mizzle.config import python_file
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.errors import InputError, Place

_alive: list[Any] = []  # An address is good only while its function lives.


def address(settings: Settings, record: Section, parameter: str, name: str) -> int:
    """Of the function `name`, loaded anew from the file that `parameter` names."""
    path = settings.data_file(record, parameter)
    loaded = python_file.load(path, "mizzle_user_law")
    settings.add_files_read(path, loaded.files_read, record.parameters()[parameter].stage)
    return int(_compile(path, name, vars(loaded.module)).address)


def _compile(path: Path, name: str, namespace: dict[str, Any]) -> Any:
    from mizzle.compiled import backend

    signature = f"{name}({'radius, air_density' if name == 'fall_speed' else 'large, small'})"
    if not callable(namespace.get(name)):
        raise InputError.at(Place(str(path), 1), f"the file must define the function {signature}")
    try:
        _alive.append(backend.compile_users(namespace, name))
        return _alive[-1]
    except Exception as error:
        line = int([1, *re.findall(rf'{re.escape(path.name)}", line (\d+)', str(error))][-1])
        cause = next((own for own in str(error).splitlines() if own.strip() and not own.startswith("Failed in")), "")
        raise InputError.at(Place(str(path), line), f"numba cannot compile {signature}: {cause}") from None

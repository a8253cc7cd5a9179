"""A user's own kernel, efficiency or fall speed: a Python function of two floats, which kernels call by its address."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from mizzle.config import python_file
from mizzle.errors import InputError, Place


@cache
def compiled(path: Path, name: str, contents: bytes) -> Any:
    from mizzle.compiled import backend

    signature = f"{name}({'radius, air_density' if name == 'fall_speed' else 'large, small'})"
    namespace = vars(python_file.load(path, "mizzle_user_law"))
    if not callable(namespace.get(name)):
        raise InputError.at(Place(str(path), 1), f"the file must define the function {signature}")
    try:
        return backend.compile_users(namespace, name)
    except Exception as error:
        line = int([1, *re.findall(rf'{re.escape(path.name)}", line (\d+)', str(error))][-1])
        cause = next((own for own in str(error).splitlines() if own.strip() and not own.startswith("Failed in")), "")
        raise InputError.at(Place(str(path), line), f"numba cannot compile {signature}: {cause}") from None

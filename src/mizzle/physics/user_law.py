"""A user's own kernel or efficiency: a Python function of the two radii, which kernels call by its address."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.compiled.primitives import call
from mizzle.config import python_file
from mizzle.errors import InputError, Place
from mizzle.physics.collision import BIN_SHIFT, CollisionLaw

_LARGEST = 0.05
_MARGIN = 1.1  # For what lies between the samples. A pair that passes the bound ends the run.


@cache
def compiled(path: Path, name: str, contents: bytes) -> Any:
    from mizzle.compiled import backend

    namespace = vars(python_file.load(path, "mizzle_user_law"))
    if not callable(namespace.get(name)):
        raise InputError.at(Place(str(path), 1), f"the file must define the function {name}(large, small)")
    try:
        return backend.compile_users(namespace, name)
    except Exception as error:
        line = int([1, *re.findall(rf'{re.escape(path.name)}", line (\d+)', str(error))][-1])
        cause = next((own for own in str(error).splitlines() if own.strip() and not own.startswith("Failed in")), "")
        raise InputError.at(Place(str(path), line), f"numba cannot compile {name}(large, small): {cause}") from None


@kernel
def _sample(address: int, radii: Floats, values: Floats) -> None:
    for i in range(radii.size):
        for j in range(i + 1):
            values[i, j] = call(address, radii[i], radii[j])


def with_bound(law: CollisionLaw, file: Path, smallest: float) -> CollisionLaw:
    """Tabulate the function's largest value up to each radius, in bins that the leading bits of a radius number."""
    first, last = np.array([smallest, _LARGEST]).view(np.int64) >> BIN_SHIFT
    radii = np.maximum((np.arange(2 * first, 2 * last + 3) << BIN_SHIFT - 1).view(float), smallest)
    _sample(law.function, radii, values := np.zeros((radii.size, radii.size)))
    for i, j in np.argwhere(~((values >= 0.0) & (values < np.inf)))[:1]:
        cause = f"the function gives {values[i, j]:g} for radii of {radii[i]:.4g} and {radii[j]:.4g} m"
        raise InputError.at(Place(str(file), 1), f"{cause}; it must be finite, and not negative")
    return law._replace(
        table=_MARGIN * np.maximum.accumulate(values.max(axis=1))[None, 2::2].copy(), first_bin=int(first)
    )

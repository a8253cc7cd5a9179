"""Decorators for compiled code. numba is imported only when a kernel is first called.

Compiled code allocates nothing: it works in arrays that Python hands it. That spares the reference
counting that would otherwise dominate calls between small functions.
"""

import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]  # Always double precision.
Ints = NDArray[np.int64]
Array = NDArray[Any]

as_index: Any = np.int64  # In compiled code, int() would keep a narrow type narrow.

P = ParamSpec("P")
R = TypeVar("R")

unregistered: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_loading = threading.Lock()


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """A small plain function, or a named tuple's method, that kernels may call too; there it is always inlined."""
    unregistered.append((function, {"forceinline": True}))
    return function


def routine(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a function too large to copy into each caller."""
    unregistered.append((function, {}))
    return function


class kernel(Generic[P, R]):
    """An entry point from Python: compiled on first use, cached on disk, run without the GIL."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._compiled is None:
            with _loading:
                from mizzle.compiled import backend

                self._compiled = self._compiled or backend.dispatcher(self.function)
        return self._compiled(*args, **kwargs)

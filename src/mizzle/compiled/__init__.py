"""Decorators for compiled code. numba is imported only when a kernel is first called.

Compiled code allocates nothing: it works in arrays that Python hands it. That spares the reference
counting that would otherwise dominate calls between small functions.
"""

import math
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]  # Always double precision.
Ints = NDArray[np.int64]
Array = NDArray[Any]

as_index: Any = np.int64  # In compiled code, int() would keep a narrow type narrow.

P = ParamSpec("P")
R = TypeVar("R")

LARGE_BLOCK = 20_000  # Points, from which a run soon repays a second of compiling.

unregistered: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_loading = threading.Lock()
stop_waiting = threading.Event()  # While it is set, a call that waits for the compiler raises Halted.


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

    def __init__(self, function: Callable[P, R], others: tuple[str, ...] = ()) -> None:
        self.function, self._others = function, others
        self.__doc__ = function.__doc__
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._compiled is None:
            with _loading:
                from mizzle.compiled import backend

                self._compiled = self._compiled or backend.dispatcher(self.function, self._others)
        return self._compiled(*args, **kwargs)


def _modules_of(record: Any) -> set[str]:
    if not hasattr(record, "_fields"):
        return set()
    return {type(record).__module__}.union(*map(_modules_of, record))


def kernel_with(function: Callable[P, R], record: Any) -> Callable[P, R]:
    """`function` as a kernel, where it calls methods of this named tuple, or of those within it.

    The function's file does not import theirs, so the cache has to be told of them.
    """
    return _with_modules(function, tuple(sorted(_modules_of(record))))


@cache
def kernel_for_shape(function: Callable[..., R], shape: tuple[int, ...]) -> Callable[..., R]:
    """An `inline` function whose first argument is `shape`, as a kernel of the others.

    A large block of the grid gets a kernel of its own, with its strides as constants. That frees the registers that
    would hold them, and changes no result.
    """
    if math.prod(shape) < LARGE_BLOCK:
        return partial(_for_any_shape(function), shape)

    def fixed(*args: Any) -> R:
        return function(shape, *args)

    # The name also keeps two shapes' machine code apart, when different processes have cached them.
    fixed.__name__ = fixed.__qualname__ = "_".join((function.__name__, *map(str, shape)))
    fixed.__module__ = function.__module__
    return kernel(fixed)


_for_any_shape = _with_modules = cache(kernel)

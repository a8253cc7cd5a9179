"""The bridge to numba for kernels: compile options and the disk cache."""

import fcntl
import gc
import inspect
import logging
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler

from mizzle.compiled import stop_waiting, unregistered
from mizzle.compiled.cache import cache_root, fingerprint
from mizzle.errors import Halted

_CACHE_ROOM = 50e6  # Bytes.

if numba.config.DISABLE_JIT:
    logging.getLogger("mizzle").info("notice: NUMBA_DISABLE_JIT is ignored, as the kernels' vectors need compiling")
    numba.config.DISABLE_JIT = 0


class _SharedCache(caching.FunctionCache):
    """A cache that many processes may want at once, and whose failure only costs a compilation.

    The first to miss takes a lock until it has compiled and saved; the others wait, and then load. Without it
    two writers could also give one file name to different signatures.
    """

    _lock: Any = None

    def _try_loading(self, signature: Any, context: Any) -> Any:
        try:
            # Not load_overload: that first imports all of numba's compiler, which takes a second.
            return self._load_overload(signature, context)
        except Exception:  # A damaged file can fail to unpickle in any way.
            with suppress(OSError):
                self.flush()
            return None

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._unlock()
        if (result := self._try_loading(signature, context)) is None:
            with suppress(OSError):
                self._lock = open(Path(self.cache_path, f"{self._py_func.__name__}.lock"), "w")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            if (result := self._try_loading(signature, context)) is not None:
                self._unlock()
        return result

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)
        self._unlock()


@cache
def _announce() -> None:
    root = cache_root()
    if root and shutil.disk_usage(root).free > _CACHE_ROOM:
        outlook = f"It is kept in {root}, so that this kind of run need not wait again"
    else:
        outlook = "There is no place to keep it, so every run will wait; set MIZZLE_CACHE_DIR to a folder with room"
    logging.getLogger("mizzle").info(f"Compiling, which can take a minute. {outlook}.")


def _compiler(*args: Any) -> Any:
    """Made only when a kernel is not in the cache, which spares every other start these imports."""
    from mizzle.compiled import linking

    _announce()
    while unregistered:
        function, options = unregistered.pop()
        linking.register(function, **options)
    pipeline = compiler.Compiler(*args)
    pipeline.state.library = linking.kernel_library()
    return pipeline


def compile_users(namespace: dict[str, Any], name: str) -> Any:
    """A function of two floats, with those of its file that it calls. The result has an `address` while it lives."""
    function = namespace[name]
    for key, item in namespace.items():
        if inspect.isfunction(item) and item.__globals__ is namespace:
            namespace[key] = numba.njit(error_model="numpy")(item)
    return numba.cfunc("float64(float64, float64)", error_model="numpy")(getattr(function, "py_func", function))


def _in_background(compile_for: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """The compiler cannot safely be interrupted, but a wait for it can. It then finishes alone, and fills the cache."""
    thread = ThreadPoolExecutor(1)
    result = thread.submit(compile_for, *args, **kwargs)
    thread.shutdown(wait=False)
    while not wait([result], timeout=0.1).done:
        if stop_waiting.is_set():
            raise Halted("stopped while compiling")
    return result.result()


def dispatcher(function: Callable[..., Any], others: tuple[str, ...] = ()) -> Any:
    """`others` are further modules whose code it will hold."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, error_model="numpy", _nrt=False, pipeline_class=_compiler)(
        function
    )
    compile_now = compiled._compiler.compile

    def compile_without_collecting(*args: Any) -> Any:
        """The compiler makes millions of objects, and looking for cycles among them is wasted time."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_now(*args)
        finally:
            if was_collecting:
                gc.enable()

    compiled._compiler.compile = compile_without_collecting
    compiled._compile_for_args = partial(_in_background, compiled._compile_for_args)
    root = cache_root()
    modules = (function.__module__, *others)
    if root is not None and all(module.startswith("mizzle.") for module in modules):
        users_choice = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / fingerprint(*modules))
        try:
            compiled._cache = _SharedCache(function)
        finally:
            numba.config.CACHE_DIR = users_choice
    return compiled

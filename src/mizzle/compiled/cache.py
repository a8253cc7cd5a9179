"""Where compiled code is kept: one folder for each state of the source that a kernel is built from."""

import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^\s*from (mizzle[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str | None:
    stem = _SOURCE_ROOT.joinpath(*module.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        if path.is_file():
            return path.read_text(encoding="utf-8")
    return None


@cache
def fingerprint(*modules: str) -> str:
    """A hash of these modules and all they import. numba alone would miss an edit to a called file."""
    sources: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in sources and (text := _source(name)) is not None:
            sources[name] = text
            for package, names in _IMPORT.findall(text):
                waiting += [package, *(f"{package}.{item}" for item in re.findall(r"\b[a-z_]\w*", names))]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:20]


@cache
def cache_root() -> Path | None:
    """The first usable place for compiled code, never inside the install; None if there is none."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("MIZZLE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or Path(home, "mizzle")
    for root in (Path(chosen), Path(tempfile.gettempdir(), f"mizzle-cache-{os.getuid()}")):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        if root.stat().st_uid == os.getuid():  # Cached files are code: trust only our own.
            return root
    return None

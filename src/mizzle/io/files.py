"""Writing so that a crash or a full disk at any moment leaves the old file or the new one, whole."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mizzle.errors import InputError, RunError

_being_written: list[Path] = []
_last_written = 0.0  # By the monotonic clock.


def draft(path: Path) -> Path:
    """Hidden, so that no reader's pattern matches it."""
    return path.with_name(f".{path.name}.draft")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """A reader that holds the old file open keeps it."""
    os.replace(draft(path), path)


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into one clear message, and free the space of its draft."""
    global _last_written
    _being_written.append(path)
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            draft(path).unlink()
        raise RunError(f"cannot write {path}: {error.strerror or error}; the last saved state is intact") from None
    finally:
        _last_written = time.monotonic()
        _being_written.remove(path)


def idle_seconds() -> float:
    """For how long this process has written no file."""
    return 0.0 if _being_written else time.monotonic() - _last_written


def discard_drafts() -> None:
    """Those that are being written, for a process that is about to end."""
    for path in _being_written.copy():
        draft(path).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with reporting(path):
        draft(path).write_text(text, encoding="utf-8")
        sync(draft(path))
        publish(path)


def whole_lines(path: Path, length: int) -> int:
    """How many of a file's first `length` bytes are in whole lines."""
    if not path.is_file():
        return 0
    with path.open("rb") as file:
        start = file.seek(max(0, min(length, path.stat().st_size) - (1 << 20)))
        return start + file.read(length - start).rfind(b"\n") + 1


class Journal:
    """A text file that grows. A restart state records its length, and resuming cuts off what came later."""

    def __init__(self, path: Path, length: int) -> None:
        self.path, self._header = path, ""
        with reporting(path):
            self._file = path.open("ab", buffering=0)
            self.length = min(length, self._file.tell())
            self._file.truncate(self.length)

    def write(self, text: str, header: str = "") -> None:
        """`header` begins the file, and says how to read it: it cannot change."""
        if self.length and header not in ("", self._header):
            with self.path.open(encoding="utf-8") as file:
                if file.read(len(header)) != header:
                    raise InputError(
                        f"{self.path} was begun with other settings; undo the change, or move the file away"
                    )
        self._header = header
        data = memoryview((text if self.length else header + text).encode())
        with reporting(self.path):
            try:
                written = 0
                while written < len(data):
                    written += self._file.write(data[written:])
            except OSError:
                self._file.truncate(self.length)
                raise
        self.length += len(data)

    def sync(self) -> None:
        with reporting(self.path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

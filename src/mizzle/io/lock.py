"""One run in a directory at a time.

On one node the system holds the lock, and a crash frees it. Between nodes that may not work (Lustre with `localflock`),
so the owner also keeps counting in the file, and a lock from elsewhere is stale only once its count stands still.
"""

import errno
import fcntl
import os
import re
import socket
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mizzle.errors import RunError

BEAT_SECONDS, SILENCE_SECONDS = 1.0, 30.0

_held: set[Path] = set()  # By this process.


def _text(path: Path) -> str:
    """Opened anew each time, which gets past a network file system's cache."""
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return ""


def _owner(text: str) -> str:
    return text.partition("\n")[0]


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return error.errno != errno.ESRCH
    return True


def _is_kept_up(path: Path, text: str) -> bool:
    """Whether the file changes. One that names no owner is stale, unless it has only just been made."""
    if text:
        print(f"{path} is held by {_owner(text)}; waiting to see whether that still runs.", file=sys.stderr, flush=True)
    deadline = time.monotonic() + (SILENCE_SECONDS if text else BEAT_SECONDS)
    while _text(path) == text and time.monotonic() < deadline:
        time.sleep(0.1 * BEAT_SECONDS)
    return _text(path) not in (text, "")


def _is_taken(path: Path, descriptor: int, text: str | None) -> bool:
    """`text` is None for a file that we have just made."""
    local = re.fullmatch(rf"process (\d+) on {re.escape(socket.gethostname())}", _owner(text or ""))
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:  # A file system without locks.
        if local and not _is_alive(int(local[1])):
            return False
        local = None
    return text is not None and not local and _is_kept_up(path, text)


def _clear(path: Path, text: str) -> None:
    """Remove a stale lock. Of several nodes that have watched it, only the one that makes the token may."""
    token = path.with_name(f".{path.name}.{zlib.crc32(text.encode())}.{int(time.time() / 600)}")
    try:
        token.touch(exist_ok=False)
    except FileExistsError:
        raise RunError(f"{path}: another run is taking over this directory") from None
    try:
        if _text(path) == text:
            path.unlink(missing_ok=True)
    finally:
        token.unlink()


def _acquire(path: Path) -> int:
    """Making a file that must not exist yet is atomic on every shared file system."""
    while True:
        try:
            descriptor, text = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o644), None
        except FileExistsError:
            descriptor, text = os.open(path, os.O_RDWR | os.O_CREAT, 0o644), _text(path)
        try:
            if _is_taken(path, descriptor, text):
                raise RunError(
                    f"{path}: another run is using this directory ({_owner(_text(path)) or 'just starting'})"
                )
            if text is None:
                return os.dup(descriptor)
            _clear(path, text)
        finally:
            os.close(descriptor)


def _beat(descriptor: int, owner: str, count: int) -> None:
    os.pwrite(descriptor, f"{owner}\n{count}\n".encode(), 0)
    os.fsync(descriptor)


def _keep_up(path: Path, descriptor: int, owner: str, ended: threading.Event) -> None:
    count = 0
    while not ended.wait(BEAT_SECONDS):
        with suppress(OSError):
            if (holder := _owner(_text(path))) not in (owner, ""):  # We were suspended for so long that we seemed dead.
                print(f"mizzle: error: {path}: {holder} has taken over this directory", file=sys.stderr, flush=True)
                os._exit(1)
            _beat(descriptor, owner, count := count + 1)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    path, owner, ended = directory / "LOCK", f"process {os.getpid()} on {socket.gethostname()}", threading.Event()
    try:
        _beat(descriptor := _acquire(path), owner, 0)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    (keeper := threading.Thread(target=_keep_up, args=(path, descriptor, owner, ended), daemon=True)).start()
    _held.add(path)
    try:
        yield
    finally:
        ended.set()
        keeper.join()
        if path in _held:
            path.unlink(missing_ok=True)
            _held.discard(path)
        os.close(descriptor)


def is_ours(directory: Path) -> bool:
    return directory / "LOCK" in _held


def release_all() -> None:
    """For a process that is about to end without leaving `locked`."""
    while _held:
        _held.pop().unlink(missing_ok=True)

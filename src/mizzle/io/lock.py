"""One run in a directory at a time."""

import errno
import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mizzle.errors import RunError


def _is_alive(owner: str) -> bool:
    """Judge a lock by its text. A process on another host cannot be seen, and counts as alive."""
    process, _, host = owner.removeprefix("process ").partition(" on ")
    if not process.isdigit() or host != socket.gethostname():
        return bool(owner)
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return error.errno != errno.ESRCH
    return True


def _acquire(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        owner, advice = os.read(descriptor, 300).decode(errors="replace").strip(), ""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = False
        except BlockingIOError:
            taken = True
        except OSError:  # A file system without locks.
            taken, advice = _is_alive(owner), f"; if it has ended, delete {path}"
        if taken:
            os.close(descriptor)
            raise RunError(f"{path}: another run is using this directory ({owner or 'just starting'}){advice}")
        if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
        os.close(descriptor)  # Its owner removed the file between our opening and locking it.


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """The system holds the lock for the process, so a crash frees it whatever file stays behind."""
    path = directory / "LOCK"
    try:
        descriptor = _acquire(path)
        os.ftruncate(descriptor, 0)
        os.pwrite(descriptor, f"process {os.getpid()} on {socket.gethostname()}\n".encode(), 0)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(descriptor)

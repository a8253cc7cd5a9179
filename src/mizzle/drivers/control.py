"""Requests from outside a run: the STOP, SAVE and RELOAD files, signals, and the wall clock."""

import enum
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mizzle.parallel.comm import Comm

MARKERS = ("COMPLETED", "ENDTIME", "TIMESTEP_TOO_SHORT")  # Written by a run, to tell scripts how it ended.
_POLL_SECONDS = 0.02


class Request(enum.IntEnum):
    """In rising order of urgency."""

    NONE = 0
    SAVE = 1
    RELOAD = 2
    STOP = 3


class Control:
    def __init__(self, directory: Path) -> None:
        self.folders = (directory, directory / "runtime")
        self.max_walltime = 0.0
        self.checkpoint_seconds = 0.0
        self.stop_cause = ""
        self._begun = self._saved = time.monotonic()
        self._polled = 0.0

    def take(self, name: str) -> bool:
        found = [folder / name for folder in self.folders if (folder / name).exists()]
        for path in found:
            path.unlink(missing_ok=True)
        return bool(found)

    def note_saved(self) -> None:
        self._saved = time.monotonic()

    def _look(self, by_clock: bool) -> Request:
        now = time.monotonic()
        if 0.0 < self.max_walltime <= now - self._begun:
            self.stop_cause = "max_walltime"
            return Request.STOP
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            if self.take("STOP"):
                self.stop_cause = "the STOP file"
                return Request.STOP
            for request in (Request.RELOAD, Request.SAVE):
                if self.take(request.name):
                    return request
        return Request.SAVE if by_clock and now - self._saved >= self.checkpoint_seconds else Request.NONE

    def poll(self, comm: Comm, reads_files: bool, by_clock: bool = True) -> Request:
        """The most urgent request that has reached any rank. With `by_clock`, a due checkpoint is a SAVE."""
        own = Request.STOP if self.stop_cause else self._look(by_clock) if reads_files else Request.NONE
        return Request(int(comm.maximum(own))) if comm.size > 1 else own

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM ask for a clean stop. Launchers may repeat a signal, so a second does no more."""

        def note(number: int, frame: Any) -> None:
            self.stop_cause = signal.Signals(number).name

        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

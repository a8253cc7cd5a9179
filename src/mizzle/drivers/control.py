"""Requests from outside a run: the STOP, SAVE and RELOAD files, signals, and the wall clock."""

import enum
import os
import select
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mizzle.parallel.comm import Comm
from mizzle.parallel.launch import STOP_SIGNALS

MARKERS = ("COMPLETED", "ENDTIME", "OUT_OF_TIME", "TIMESTEP_TOO_SHORT")  # They tell scripts how a run ended.
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 2.0  # A request to stop waits this long for the step under way, and then has it given up.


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
        self.halt = np.zeros(1, np.int64)

    def take(self, name: str) -> bool:
        found = [folder / name for folder in self.folders if (folder / name).exists()]
        for path in found:
            path.unlink(missing_ok=True)
        return bool(found)

    def is_by_hand(self) -> bool:
        """Whether a person asked for the stop, so that no script should go on unasked."""
        return self.stop_cause in ("the STOP file", "SIGINT")

    def note_saved(self) -> None:
        self._saved = time.monotonic()

    def _is_out_of_time(self) -> bool:
        return 0.0 < self.max_walltime <= time.monotonic() - self._begun

    def _look(self, by_clock: bool) -> Request:
        now = time.monotonic()
        if self._is_out_of_time():
            self.stop_cause = "max_walltime"
            return Request.STOP
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            if stop := next(filter(Path.exists, (folder / "STOP" for folder in self.folders)), None):
                sender = (
                    stop.read_bytes().decode(errors="replace") if os.access(stop, os.R_OK) and stop.is_file() else ""
                )
                self.stop_cause = sender if sender in (own.name for own in STOP_SIGNALS) else "the STOP file"
                self.take("STOP")
                return Request.STOP
            for request in (Request.RELOAD, Request.SAVE):
                if self.take(request.name):
                    return request
        return Request.SAVE if by_clock and now - self._saved >= self.checkpoint_seconds else Request.NONE

    def poll(self, comm: Comm, reads_files: bool, by_clock: bool = True) -> Request:
        """The most urgent request that has reached any rank. With `by_clock`, a due checkpoint is a SAVE."""
        own = Request.STOP if self.stop_cause else self._look(by_clock) if reads_files else Request.NONE
        return Request(int(comm.maximum(own))) if comm.size > 1 else own

    def _watch(self, wakeups: int) -> None:
        """Python runs no signal handler while compiled code has the main thread, so this thread reads the pipe."""
        is_signalled, calm = False, time.monotonic()
        while True:
            if select.select([wakeups], [], [], 0.25)[0]:
                if 0 in (numbers := os.read(wakeups, 64)):
                    return
                is_signalled |= any(number in STOP_SIGNALS for number in numbers)
            if not (is_signalled or self._is_out_of_time() or any((f / "STOP").exists() for f in self.folders)):
                calm = time.monotonic()
            self.halt[0] = time.monotonic() - calm >= _GRACE_SECONDS

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM ask for a clean stop. Launchers may repeat a signal, so a second does no more."""

        def note(number: int, frame: Any) -> None:
            self.stop_cause = signal.Signals(number).name

        with ExitStack() as stack:
            reading, writing = os.pipe()
            os.set_blocking(writing, False)
            (watcher := threading.Thread(target=self._watch, args=(reading,), daemon=True)).start()
            stack.callback(os.close, reading)
            stack.callback(os.close, writing)
            stack.callback(watcher.join)
            stack.callback(os.write, writing, b"\0")
            if threading.current_thread() is threading.main_thread():
                stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writing, warn_on_full_buffer=False))
                for number in STOP_SIGNALS:
                    stack.callback(signal.signal, number, signal.signal(number, note))
                signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # Inherited from the launcher of -n.
            yield

"""Requests from outside a run: the STOP, SAVE and RELOAD files, signals, and the wall clock."""

import enum
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from mizzle import compiled
from mizzle.drivers import signals
from mizzle.io import files, lock
from mizzle.parallel import launch
from mizzle.parallel.comm import Comm

MARKERS = ("COMPLETED", "ENDTIME", "OUT_OF_TIME", "TIMESTEP_TOO_SHORT")  # They tell scripts how a run ended.
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 2.0  # A request to stop waits this long for the step under way, and then asks kernels to give it up.
_ANSWER_SECONDS = 3.0  # Ctrl-C and SIGTERM wait no longer than this for anything but a file that is being written,
_SAVE_GAP_SECONDS = 1.0  # or the next file of the same save.
_URGENT = [number.name for number in launch.URGENT_SIGNALS]


class Request(enum.IntEnum):
    """In rising order of urgency."""

    NONE = 0
    SAVE = 1
    RELOAD = 2
    STOP = 3


class Control:
    def __init__(self, directory: Path, world: Comm) -> None:
        self.directory, self.folders, self._world = directory, (directory, directory / "runtime"), world
        self.max_walltime = 0.0
        self.checkpoint_seconds = 0.0
        self.halt = np.zeros(1, np.int64)
        self._causes: list[str] = []  # Of a stop, as they came.
        self._begun = self._saved = time.monotonic()
        self._last_calm = self._last_unhurried = self._begun  # When there was no request to stop; no urgent one.
        self._polled = 0.0

    @property
    def stop_cause(self) -> str:
        """Empty if no stop was asked for. Ctrl-C and SIGTERM outrank the other causes."""
        for cause in self._causes:
            if cause in _URGENT:
                return cause
        return self._causes[0] if self._causes else ""

    def take(self, name: str) -> bool:
        found = [folder / name for folder in self.folders if (folder / name).exists()]
        for path in found:
            path.unlink(missing_ok=True)
        return bool(found)

    def mark_if_out_of_time(self) -> None:
        """For the root, after a stop. OUT_OF_TIME lets a job script go on unasked, which a cancelled job must not."""
        if self.stop_cause == "SIGTERM":
            is_out_of_time = launch.job_is_nearly_over(os.environ)
        else:
            is_out_of_time = self.stop_cause in ("max_walltime", launch.TIME_SIGNAL.name)
        if is_out_of_time:
            (self.directory / "OUT_OF_TIME").touch()

    def note_saved(self) -> None:
        self._saved = time.monotonic()

    def _is_out_of_time(self) -> bool:
        return 0.0 < self.max_walltime <= time.monotonic() - self._begun

    def _cause_in_stop_file(self) -> str:
        """Empty if there is no such file. The launcher of -n passes a signal on by writing its name there."""
        for folder in self.folders:
            if (folder / "STOP").exists():
                text = ""
                with suppress(OSError):
                    if (folder / "STOP").is_file():
                        text = (folder / "STOP").read_text(errors="replace")
                return text if text in (number.name for number in launch.STOP_SIGNALS) else "the STOP file"
        return ""

    def _look(self, by_clock: bool) -> Request:
        now = time.monotonic()
        if self._is_out_of_time():
            self._causes.append("max_walltime")
            return Request.STOP
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            if cause := self._cause_in_stop_file():
                self._causes.append(cause)
                self.take("STOP")
                return Request.STOP
            for request in (Request.RELOAD, Request.SAVE):
                if self.take(request.name):
                    return request
        return Request.SAVE if by_clock and now - self._saved >= self.checkpoint_seconds else Request.NONE

    def poll(self, comm: Comm, reads_files: bool, by_clock: bool = True) -> Request:
        """The most urgent request that has reached any rank. With `by_clock`, a due checkpoint is a SAVE."""
        own = Request.STOP if self._causes else self._look(by_clock) if reads_files else Request.NONE
        return Request(int(comm.maximum(own))) if comm.size > 1 else own

    def _watch(self) -> None:
        """In a thread of its own: see to it that a request is answered, even if the loop does not get to `poll`."""
        now, in_file = time.monotonic(), self._cause_in_stop_file()
        if not (self._causes or in_file or self._is_out_of_time()):
            self._last_calm = now
        if self.stop_cause not in _URGENT and in_file not in _URGENT:
            self._last_unhurried = now
        self.halt[0] = now - self._last_calm >= _GRACE_SECONDS
        if now - self._last_unhurried >= _ANSWER_SECONDS and files.idle_seconds() >= _SAVE_GAP_SECONDS:
            if in_file:
                self._causes.append(in_file)
            self._give_up()

    def _give_up(self) -> None:
        if signals.exit_status is None:
            if self._world.size == 1:  # Ranks could not leave their loops together.
                compiled.stop_waiting.set()
        elif self._world.is_root:
            if lock.is_ours(self.directory):
                with suppress(OSError):
                    self.take("STOP")
                    self.mark_if_out_of_time()
            message = f"\nStopped by {self.stop_cause} without waiting for the compiler or a long step."
            message += " The last saved state stands. Run again to go on."
            signals.end_process(self._world, signals.exit_status, message)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Signals ask for a clean stop. Launchers may repeat one, so a second does no more."""
        try:
            with signals.watching(launch.STOP_SIGNALS, self._causes, self._watch):
                yield
        finally:
            compiled.stop_waiting.clear()

"""Hearing signals, and ending the process on one, whatever its main thread is doing.

Python runs no signal handler while compiled code, the compiler or MPI has the main thread. It does write the signal's
number to a pipe at once, and a thread of ours reads that.
"""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from mizzle.io import files, lock
from mizzle.parallel.comm import Comm
from mizzle.parallel.launch import URGENT_SIGNALS

_LOOK_SECONDS = 0.1

# A command sets this: the status with which it ends when a run cannot answer a signal. While it is None, the process
# is someone's script or notebook, and is never ended.
exit_status: int | None = None

uninterrupted = threading.Lock()  # `end_process` waits for whoever holds this.


def _watch(pipe: int, numbers: Iterable[int], heard: list[str], look: Callable[[], None]) -> None:
    while True:
        if select.select([pipe], [], [], _LOOK_SECONDS)[0]:
            for number in os.read(pipe, 64):
                if number == 0:
                    return
                if number in numbers:
                    heard.append(signal.Signals(number).name)
        look()


@contextmanager
def watching(numbers: tuple[signal.Signals, ...], heard: list[str], look: Callable[[], None]) -> Iterator[None]:
    """These signals only add their names to `heard`, perhaps twice. A thread calls `look` ten times a second."""
    with ExitStack() as stack:
        reading, writing = os.pipe()
        os.set_blocking(writing, False)
        watcher = threading.Thread(target=_watch, args=(reading, numbers, heard, look), daemon=True)
        watcher.start()
        stack.callback(os.close, reading)
        stack.callback(os.close, writing)
        stack.callback(watcher.join)
        stack.callback(os.write, writing, b"\0")
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writing, warn_on_full_buffer=False))
            for number in numbers:
                before = signal.signal(number, lambda number, _: heard.append(signal.Signals(number).name))
                stack.callback(signal.signal, number, before)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)  # The launcher of -n hands them down blocked.
        yield


def end_process(world: Comm, status: int, message: str) -> NoReturn:
    """End every rank at once, from any thread of the root. Files are only ever replaced whole, so none is damaged."""
    with uninterrupted:
        with suppress(OSError):  # No one may be reading any more.
            print(message, file=sys.stderr if status else sys.stdout, flush=True)
        with suppress(OSError):
            files.discard_drafts()
            lock.release_all()
        world.abort(status)
        os._exit(status)


@contextmanager
def ending_at_once(world: Comm) -> Iterator[None]:
    """For work that has nothing to save: in a command, Ctrl-C and SIGTERM end the process."""
    heard: list[str] = []

    def look() -> None:
        if heard and world.is_root:
            end_process(world, 1, f"mizzle: error: interrupted by {heard[0]}; give the command again")

    if exit_status is None:
        yield
    else:
        with watching(URGENT_SIGNALS, heard, look):
            yield

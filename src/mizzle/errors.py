"""Failures that are reported as one message, without a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import PurePath
from typing import NamedTuple


class Place(NamedTuple):
    """Where something was written. Line 0 stands for the file as a whole."""

    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


class MizzleError(Exception):
    status = 1


class RunError(MizzleError):
    """A run cannot go on."""


class Halted(RunError):
    """A long step was given up on request. The state in memory is then of no use."""


class Breach(RunError):
    """A collision rate passed a bound that came from samples, so all results under that bound are biased."""


class InputError(MizzleError):
    """The user's files ask for something wrong or impossible."""

    status = 2
    place: Place | None = None

    @classmethod
    def at(cls, place: Place, cause: str) -> "InputError":
        error = cls(f"{place}: {cause}")
        error.place = place
        return error


class _ConsequenceError(InputError):
    """No new fault: something was needed that an earlier one has left unknown. It reads as all the faults so far."""


def _together(errors: list[InputError]) -> str:
    return "\n".join(dict.fromkeys(map(str, errors)))


def raise_together(errors: list[InputError]) -> None:
    """Report every fault at once, so that one round of editing mends them all."""
    if errors:
        error = InputError(_together(errors))
        error.place = errors[0].place
        raise error


class Complaints:
    """Gathers the faults of a directory while it is read. Once `close` is called, a new one is raised at once.

    Two rules keep one fault from posing as several:
    1. No check runs on a default in place of a value that could not be read. Asking for it calls `stop_if_any`.
    2. What follows a part that was cut short lacks that part's results. So up to the end of the enclosing part, only
       faults within other files, such as tables, are believed; complaints about the namelists are not.
    """

    def __init__(self) -> None:
        self.errors: list[InputError] = []
        self.suspects: set[str] = set()  # Names whose values are unknown, in lower case.
        self.is_incomplete = False  # Rule 2 holds. From the outset, if a whole group may have been lost.
        self._is_open = True

    def add(self, error: InputError) -> None:
        if not self._is_open:
            raise error
        if isinstance(error, _ConsequenceError):
            return
        if error.place is None or PurePath(error.place.file).name in ("start.in", "run.in"):
            mentioned = re.findall(r"\w+", str(error).partition(": ")[2].lower())
            if self.errors and (self.is_incomplete or self.suspects.intersection(mentioned)):
                return
        self.errors.append(error)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """For a part that a fault cuts short. After a fault, other failures are only its consequences."""
        was_incomplete = self.is_incomplete
        try:
            yield
        except Exception as error:
            if isinstance(error, InputError):
                self.add(error)
            elif not self.errors:
                raise
            self.is_incomplete = True
        else:
            self.is_incomplete = was_incomplete

    def stop_if_any(self) -> None:
        """What follows needs all that came before."""
        if self.errors:
            raise _ConsequenceError(_together(self.errors))

    def close(self) -> None:
        self._is_open = False
        raise_together(self.errors)


def nearest(name: str, valid: Iterable[str]) -> str:
    """A clause naming the valid name closest to `name`."""
    spellings = {candidate.lower(): candidate for candidate in valid}
    match = get_close_matches(name.lower(), spellings, n=1, cutoff=0.0)
    return f"; the nearest valid name is '{spellings[match[0]]}'" if match else ""

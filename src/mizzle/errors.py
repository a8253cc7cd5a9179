"""Failures that are reported as one message, without a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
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

    @classmethod
    def at(cls, place: Place, cause: str) -> "InputError":
        return cls(f"{place}: {cause}")


def raise_together(errors: list[InputError]) -> None:
    """Report every fault at once, so that one round of editing mends them all."""
    if errors:
        raise InputError("\n".join(dict.fromkeys(map(str, errors))))


class Complaints:
    """Gathers the faults of a directory while it is read. Once `close` is called, a new one is raised at once."""

    def __init__(self) -> None:
        self.errors: list[InputError] = []
        self.suspects: set[str] = set()  # Names that could not be read. What follows from their absence is left out.
        self._is_open = True

    def add(self, error: InputError) -> None:
        if not self._is_open:
            raise error
        if not self.suspects & set(re.findall(r"\w+", str(error).partition(": ")[2].lower())):
            self.errors.append(error)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """For a part that a fault cuts short. After a fault, other failures are only its consequences."""
        try:
            yield
        except InputError as error:
            self.add(error)
        except Exception:
            if not self.errors:
                raise

    def stop_if_any(self) -> None:
        """Within `gathering`: what follows needs all that came before."""
        if self.errors:
            raise self.errors[-1]

    def close(self) -> None:
        self._is_open = False
        raise_together(self.errors)


def nearest(name: str, valid: Iterable[str]) -> str:
    """A clause naming the valid name closest to `name`."""
    spellings = {candidate.lower(): candidate for candidate in valid}
    match = get_close_matches(name.lower(), spellings, n=1, cutoff=0.0)
    return f"; the nearest valid name is '{spellings[match[0]]}'" if match else ""

"""Failures that are reported as one message, without a traceback."""

from collections.abc import Iterable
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


class InputError(MizzleError):
    """The user's files ask for something wrong or impossible."""

    status = 2

    @classmethod
    def at(cls, place: Place, cause: str) -> "InputError":
        return cls(f"{place}: {cause}")


def raise_together(errors: list[InputError]) -> None:
    """Report every fault at once, so that one round of editing mends them all."""
    if errors:
        raise InputError("\n".join(str(error) for error in errors))


def nearest(name: str, valid: Iterable[str]) -> str:
    """A clause naming the valid name closest to `name`."""
    spellings = {candidate.lower(): candidate for candidate in valid}
    match = get_close_matches(name.lower(), spellings, n=1, cutoff=0.0)
    return f"; the nearest valid name is '{spellings[match[0]]}'" if match else ""

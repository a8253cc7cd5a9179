"""Means over realizations of what each writes at every row of the time series, and their standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mizzle.compiled import Array, Floats, Ints

# A realization is watched until it has given so many rows, or so many numbers in all. That bounds the memory.
MOST_ROWS, MOST_NUMBERS = 100_000, 1 << 23


@dataclass(frozen=True)
class Means:
    """Of one file in data/. Arrays are [row, number], where a row is all that the file gains at one time."""

    header: str
    count: Ints  # By row: the realizations that got so far.
    mean: Floats
    squares: Floats  # Sums of (value - mean)**2.

    @classmethod
    def of(cls, header: str, rows: Floats) -> "Means":
        """From one realization."""
        return cls(header, np.ones(len(rows), np.int64), rows, np.zeros_like(rows))

    def __add__(self, other: "Means") -> "Means":
        """By the pairwise update of Chan, Golub and LeVeque, which loses no digits where the spread is small."""
        shared = min(len(self.count), len(other.count))
        longer = self if len(self.count) > shared else other
        count, mean, squares = longer.count.copy(), longer.mean.copy(), longer.squares.copy()
        first, second = self.mean[:shared], other.mean[:shared]
        count[:shared] = self.count[:shared] + other.count[:shared]
        share = (other.count[:shared] / count[:shared])[:, None]
        with np.errstate(invalid="ignore", over="ignore"):  # A logarithm may be infinite.
            gap = second - first
            mean[:shared] = np.where(np.isfinite(gap), first + share * gap, first + second)
            between = self.count[:shared, None] * share * gap**2
            squares[:shared] = self.squares[:shared] + other.squares[:shared] + between
        return Means(self.header, count, mean, squares)

    def error(self) -> Floats:
        """The standard error of the mean. NaN where there is only one realization."""
        count = self.count[:, None].astype(float)
        return np.sqrt(self.squares / np.where(count > 1.0, count * (count - 1.0), np.nan))


def added(first: Mapping[str, Means], second: Mapping[str, Means]) -> dict[str, Means]:
    """File by file. `first` may be empty."""
    return {name: first[name] + means if first else means for name, means in second.items()}


def is_of_all(means: Means, realizations: int) -> Array:
    """By row: whether none had yet stopped at its goal. A mean over the rest would favour the slow ones."""
    return means.count == realizations


def is_full(rows: int, numbers: int) -> bool:
    return rows >= MOST_ROWS or numbers >= MOST_NUMBERS


def caution(tables: Mapping[str, Means]) -> str:
    """Empty unless the means were cut short."""
    rows = max((len(means.count) for means in tables.values()), default=0)
    if not is_full(rows, sum(means.mean.size for means in tables.values())):
        return ""
    return f"the ensemble's means end after {rows:,} rows, which is all that is kept; raise dt_output to see further"

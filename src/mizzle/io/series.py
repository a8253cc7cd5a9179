"""The text of the time series: as print.in formats it, and in a second file with all its digits."""

import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

from mizzle.config.print_in import Column

PRINTED, UNROUNDED = "time_series.dat", "time_series_unrounded.dat"


def header(columns: Sequence[Column]) -> str:
    """Starts with `#--`, by which the Pencil Code's readers know it."""
    names = "".join(f"-{column.name}-".center(column.width, "-") for column in columns)
    return "#--" + names[min(3, len(names) - len(names.lstrip("-"))) :] + "\n"


def row(columns: Sequence[Column], values: Iterable[float]) -> str:
    return "".join(column.format(value) for column, value in zip(columns, values, strict=True)) + "\n"


def _key(printed: str) -> str:
    return f"{zlib.crc32(printed.strip().encode()):08x}"


def unrounded_row(printed: str, values: Iterable[float]) -> str:
    """It begins with a checksum of the printed row, so that the two can be matched even after an edit."""
    return " ".join([_key(printed), *(repr(float(value)) for value in values)]) + "\n"


class UnroundedRows:
    def __init__(self, lines: Iterable[str]) -> None:
        self._by_key: dict[str, deque[list[str]]] = defaultdict(deque)
        for words in filter(None, map(str.split, lines)):
            self._by_key[words[0]].append(words[1:])

    def take(self, printed: str) -> list[str]:
        """The numbers of the next printed row: with all their digits if they are known, and else as printed."""
        words, known = printed.split(), self._by_key.get(_key(printed))
        return known.popleft() if known and len(known[0]) == len(words) else words

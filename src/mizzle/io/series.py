"""The text of time_series.dat."""

from collections.abc import Iterable, Sequence

from mizzle.config.print_in import Column


def header(columns: Sequence[Column]) -> str:
    """Starts with `#--`, by which the Pencil Code's readers know it."""
    names = "".join(f"-{column.name}-".center(column.width, "-") for column in columns)
    return "#--" + names[min(3, len(names) - len(names.lstrip("-"))) :] + "\n"


def row(columns: Sequence[Column], values: Iterable[float]) -> str:
    return "".join(column.format(value) for column, value in zip(columns, values, strict=True)) + "\n"

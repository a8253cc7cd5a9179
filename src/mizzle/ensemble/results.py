"""Blocks of realizations, and their sum. Blocks are added in order, so even rounding repeats."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.ensemble.tally import Tally

KEPT_REALIZATIONS = 10_000_000  # Values by realization number are stored for the first this many.
TALLIED = ("T", "t10")
NO_HISTORY: Floats = np.empty((0, 4))  # A history's rows are: realization, time, radius, 1 for a jump.


@dataclass(frozen=True)
class Totals:
    count: int = 0
    tallies: dict[str, Tally] = field(default_factory=dict)
    sums: dict[str, Array] = field(default_factory=dict)

    def __add__(self, other: "Totals") -> "Totals":
        tallies = {name: self.tallies.get(name, Tally()) + tally for name, tally in other.tallies.items()}
        sums = {name: self.sums.get(name, 0.0) + value for name, value in other.sums.items()}
        return Totals(self.count + other.count, tallies, sums)


@dataclass(frozen=True)
class Block:
    first: int
    totals: Totals
    columns: dict[str, Array]
    histories: Floats

    @classmethod
    def of(
        cls, first: int, columns: dict[str, Array], histories: Floats = NO_HISTORY, sums: dict[str, Array] | None = None
    ) -> "Block":
        """From values by realization: T (NaN if unfinished), and perhaps a weight and others."""
        weight = columns.get("weight")
        tallies = {name: Tally.of(columns[name], weight) for name in TALLIED if name in columns}
        weighted = {name: values if weight is None else weight * values for name, values in columns.items()}
        others = {
            name: np.asarray(values.sum(dtype=float))
            for name, values in weighted.items()
            if name not in (*TALLIED, "weight")
        }
        totals = Totals(columns["T"].size, tallies, others | (sums or {}))
        kept = {name: values[: max(0, KEPT_REALIZATIONS - first)].copy() for name, values in columns.items()}
        return cls(first, totals, kept, histories)


class Results:
    def __init__(self, identity: dict[str, str], theory: dict[str, Any], notes: Sequence[str] = ()) -> None:
        self.identity, self.theory, self.notes = identity, theory, list(notes)
        self.totals = self.whole_blocks = Totals()
        self._columns: dict[str, Array] = {}
        self._histories = [NO_HISTORY]

    def add(self, block: Block, is_whole: bool) -> None:
        assert block.first == self.totals.count
        self.totals += block.totals
        if is_whole:
            self.whole_blocks = self.totals
        for name, values in block.columns.items():
            if name not in self._columns or self._columns[name].size < KEPT_REALIZATIONS:
                earlier = self._columns.get(name, values[:0])
                self._columns[name] = np.empty(KEPT_REALIZATIONS, values.dtype)  # Pages cost only once used.
                self._columns[name][: earlier.size] = earlier
            self._columns[name][block.first : block.first + values.size] = values
        if block.histories.size:
            self._histories.append(block.histories)

    def drop_partial_block(self) -> None:
        """It is run again, whole, so that a longer ensemble sums just as if it had been run in one go."""
        self.totals = self.whole_blocks
        histories = self.histories()
        self._histories = [histories[histories[:, 0] < self.totals.count]]

    def restore(self, totals: Totals, whole_blocks: Totals, columns: dict[str, Array], histories: Floats) -> None:
        self.totals, self.whole_blocks, self._columns, self._histories = totals, whole_blocks, columns, [histories]

    def columns(self) -> dict[str, Array]:
        return {name: values[: self.totals.count] for name, values in self._columns.items()}

    def histories(self) -> Floats:
        self._histories = [np.concatenate(self._histories)]
        return self._histories[0]

"""Blocks of realizations, and their sum.

Blocks are added in pairs, then pairs of pairs, and so on. That tree depends on their numbers alone, so any rank may do
any part of the sum, and even rounding repeats.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.ensemble.means import Means, added
from mizzle.ensemble.tally import Tally

KEPT_REALIZATIONS = 10_000_000  # Values by realization number are stored for the first this many.
TALLIED = ("T", "t10")
NO_HISTORY: Floats = np.empty((0, 4))  # A history's rows are: realization, time, radius, 1 for a jump.


@dataclass(frozen=True)
class Totals:
    count: int = 0
    tallies: dict[str, Tally] = field(default_factory=dict)
    sums: dict[str, Array] = field(default_factory=dict)
    means: dict[str, Means] = field(default_factory=dict)  # By the file in data/ that has realization 0.

    def __add__(self, other: "Totals") -> "Totals":
        tallies = {name: self.tallies.get(name, Tally()) + tally for name, tally in other.tallies.items()}
        sums = {name: self.sums.get(name, 0.0) + value for name, value in other.sums.items()}
        return Totals(self.count + other.count, tallies, sums, added(self.means, other.means))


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

    def __add__(self, later: "Block") -> "Block":
        columns = {name: np.concatenate((values, later.columns[name])) for name, values in self.columns.items()}
        return Block(self.first, self.totals + later.totals, columns, np.concatenate((self.histories, later.histories)))


def _are_a_pair(first: int, earlier: Totals, later: Totals, block_size: int) -> bool:
    """Whether two neighbours, the earlier from realization `first` on, are the halves of one branch of the tree."""
    blocks, rest = divmod(earlier.count, block_size)
    return later.count == earlier.count and not rest and blocks.bit_count() == 1 and first % (2 * earlier.count) == 0


def paired(blocks: Iterable[Block], block_size: int) -> list[Block]:
    """In order, and summed as far as the tree allows."""
    done: list[Block] = []
    for block in sorted(blocks, key=lambda block: block.first):
        while done and done[-1].first + done[-1].totals.count == block.first:
            if not _are_a_pair(done[-1].first, done[-1].totals, block.totals, block_size):
                break
            block = done.pop() + block
        done.append(block)
    return done


class Results:
    """`notes` and `warnings` are those of the set-up. `ensemble.review` adds the warnings of the realizations."""

    def __init__(
        self, identity: dict[str, str], theory: dict[str, Any], notes: Sequence[str] = (), warnings: Sequence[str] = ()
    ) -> None:
        self.identity, self.theory, self.notes, self.warnings = identity, theory, list(notes), list(warnings)
        self.count = 0
        self.output_settings: dict[str, str] = {}  # Those that shape the means, if there are any.
        self.parts: list[Totals] = []  # The branches that wait for their other halves. They hold only whole blocks.
        self._totals: Totals | None = Totals()
        self._columns: dict[str, Array] = {}
        self._histories = [NO_HISTORY]

    @property
    def totals(self) -> Totals:
        self._totals = self._totals or sum(self.parts, Totals())
        return self._totals

    def add(self, block: Block, block_size: int | None = None) -> None:
        """A branch of whole blocks of that size; or else the last realizations, which fill none."""
        assert block.first == self.count
        self.count += block.totals.count
        if block_size and block.totals.count % block_size == 0:
            first, own = block.first, block.totals
            while self.parts and _are_a_pair(first := first - self.parts[-1].count, self.parts[-1], own, block_size):
                own = self.parts.pop() + own
            self.parts, self._totals = [*self.parts, own], None
        else:
            self._totals = self.totals + block.totals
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
        self.count, self._totals = sum(part.count for part in self.parts), None
        histories = self.histories()
        self._histories = [histories[histories[:, 0] < self.count]]

    def restore(self, totals: Totals, parts: list[Totals], columns: dict[str, Array], histories: Floats) -> None:
        self.count, self._totals, self.parts = totals.count, totals, [part for part in parts if part.count]
        self._columns, self._histories = columns, [histories]

    def columns(self) -> dict[str, Array]:
        return {name: values[: self.count] for name, values in self._columns.items()}

    def histories(self) -> Floats:
        self._histories = [np.concatenate(self._histories)]
        return self._histories[0]

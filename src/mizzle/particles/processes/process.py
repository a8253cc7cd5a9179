"""The seam for what changes droplets between their collisions.

In a step the air moves the droplets, each process acts, and then they collide.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, Protocol

from mizzle.clock import Timing
from mizzle.compiled import Floats, inline, kernel, kernel_with
from mizzle.particles.air.air import LocalAir
from mizzle.particles.processes.condensation.continuous import ContinuousGrowth
from mizzle.particles.realization import tracking
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, Rules
from mizzle.particles.state.cells import Cells
from mizzle.particles.state.ledger import CONDENSED, CREATED, NOT_KEPT, Ledger, book_rain
from mizzle.particles.state.rank_store import RankStore
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import Plan, Step
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.runge_kutta import Stage


@inline
def _book_droplets(ledger: Ledger, droplets: Droplets, entry: int, sign: float) -> None:
    book_rain(ledger, droplets.state[RADIUS], droplets.state[NUMBER], droplets.ids[: droplets.size], entry, sign)


_book_from_python = kernel(_book_droplets)


class CompiledProcess(Protocol):
    """A named tuple, whose methods do in compiled code what those of its `Process` do."""

    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan: ...

    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        """Returns DONE or a failure, and the work done, in superdroplet steps."""


class Process:
    """One realization's. Its methods are collective over the ranks."""

    name: ClassVar[str]
    is_compiled: ClassVar[bool] = False  # It has a `compiled` form. Otherwise every step passes through Python.
    is_continuous: ClassVar[bool] = False  # It only changes radii, and has a `continuous` form for exact collisions.
    ledger: Ledger = NOT_KEPT

    def __init__(self, air: LocalAir) -> None:
        self.air, self.model, self.rules, self.runtime = air, air.model, air.rules, air.runtime

    @classmethod
    def choose(cls, model: DropletModel) -> "type[Process] | None":
        """The class that does this job in a set-up; None if the set-up has no such process."""
        raise NotImplementedError

    @classmethod
    def limit(cls, model: DropletModel, time: float, found: Floats, planned: Plan) -> Plan:
        """The plan, shortened as far as a survey of the droplets demands."""
        return planned

    def longest_step(self) -> float:
        """A further limit, from the droplets in the store."""
        return math.inf

    def compiled(self, cells: Cells) -> CompiledProcess:
        raise NotImplementedError

    def booked(self, cells: Cells) -> "Booked":
        return Booked(self.compiled(cells), self._entry())

    def _entry(self) -> int:
        """In the ledger of rain. What any process but condensation does to rain is a source."""
        return CONDENSED if self.name == "condensation" else CREATED

    @contextmanager
    def booking(self) -> Iterator[None]:
        """Around a change of a team's store: enters in the ledger what that does to rain."""
        if self.ledger.is_kept:
            _book_from_python(self.ledger, self.store.droplets(), self._entry(), -1.0)
        yield
        if self.ledger.is_kept:
            _book_from_python(self.ledger, self.store.droplets(), self._entry(), 1.0)

    def continuous(self) -> ContinuousGrowth:
        raise NotImplementedError

    def attach(self, store: RankStore) -> None:
        """Once a team of ranks has its droplets."""
        self.store = store

    def stage(self, stage: Stage) -> None:
        """In each Runge-Kutta stage of the grid."""

    def apply(self, step: Step, records: tracking.Records) -> int:
        """Change the store's droplets over this step. Returns DONE or a failure."""
        compiled = self.compiled(self.store.cells)
        return kernel_with(_apply, compiled)(compiled, self.rules, self.store.droplets(), step, records)


def _apply(process: CompiledProcess, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> int:
    return process.apply(rules, droplets, step, records)[0]


class NoProcess(NamedTuple):
    work: int = 0

    @inline
    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan:
        return planned

    @inline
    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        return DONE, self.work


class Booked(NamedTuple):
    """A compiled process, within what `Process.booking` does for a team."""

    process: CompiledProcess
    entry: int

    @inline
    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan:
        return self.process.limit(rules, timing, time, found, planned)

    @inline
    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        if records.ledger.is_kept:
            _book_droplets(records.ledger, droplets, self.entry, -1.0)
        status, work = self.process.apply(rules, droplets, step, records)
        if records.ledger.is_kept:
            _book_droplets(records.ledger, droplets, self.entry, 1.0)
        return status, work


class InTurn(NamedTuple):
    first: CompiledProcess
    second: CompiledProcess

    @inline
    def limit(self, rules: Rules, timing: Timing, time: float, found: Floats, planned: Plan) -> Plan:
        return self.second.limit(rules, timing, time, found, self.first.limit(rules, timing, time, found, planned))

    @inline
    def apply(self, rules: Rules, droplets: Droplets, step: Step, records: tracking.Records) -> tuple[int, int]:
        status, work = self.first.apply(rules, droplets, step, records)
        if status != DONE:
            return status, work
        status, more = self.second.apply(rules, droplets, step, records)
        return status, work + more


def as_one(processes: list[CompiledProcess]) -> Any:
    if len(processes) < 2:
        return processes[0] if processes else NoProcess()
    return InTurn(processes[0], as_one(processes[1:]))

"""The protocol between the drivers and the modules.

A step of the time loop is: `step_limit` of every module; for each Runge-Kutta stage, `stage` of every
module and then `end_stage` of every module; then `end_step`. Modules are called in the registry's order.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from mizzle.clock import Clock, Schedule, Timing
from mizzle.compiled import Array, Ints
from mizzle.config.core import CorePars
from mizzle.config.section import Section
from mizzle.config.settings import Settings
from mizzle.ensemble.results import Block
from mizzle.grid import Grid
from mizzle.io.snapshot import Writer
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads
from mizzle.physics.runge_kutta import Stage

M = TypeVar("M", bound="Module")
F = TypeVar("F", bound=Callable[..., float])


@dataclass
class Setup:
    """What a module is built from. Building checks the parameters; it allocates and writes nothing."""

    settings: Settings
    core: CorePars
    grid: Grid
    timing: Timing
    modules: list["Module"] = field(default_factory=list)
    data: Path | None = None  # What the run will go on from, if it is resuming.
    widening: float = 1.0  # Of bounds that come from samples; see `drivers.widening`.
    columns: list[str] = field(default_factory=list)  # Of the time series; known once all modules are built.

    def find(self, kind: type[M]) -> M | None:
        """A module built earlier."""
        return next((module for module in self.modules if isinstance(module, kind)), None)


@dataclass
class Runtime:
    """Where a module runs. `journal(name, text, header)` appends, on the root rank, to a text file in data/."""

    domain: Domain
    threads: Threads
    clock: Clock
    journal: Callable[[str, str, str], None] = lambda name, text, header: None
    halt: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # Set from outside to have a long step given up.
    realization: int = 0  # Its number chooses the random numbers.
    # For the one thread that prepares an ensemble while the rank's others wait: how many there are, and a way to show
    # its progress.
    rank_threads: int = 1
    say: Callable[[str], None] = lambda line: None


class Output(NamedTuple):
    """Numbered HDF5 files in data/allprocs/, written on a schedule. `file_name` is a format string."""

    file_name: str
    schedule: Schedule
    write: Callable[[Writer], None]
    at_start: bool = False


class Ensemble(Protocol):
    """Independent realizations, in blocks whose size depends on the set-up alone."""

    size: int
    block_size: int

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        """May be called from several threads at once if the team is one rank. None once `stopped()`."""

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        """Columns of a time series made from the ensemble's sums; empty if the time loop writes one."""


def diagnostic(help: str, names: Sequence[str] = ()) -> Callable[[F], F]:
    """Offer a method to print.in under its own name, or under several `names`, one of which it is given."""

    def mark(method: F) -> F:
        vars(method)["diagnostic"] = (help, tuple(names))
        return method

    return mark


class Module:
    """Every hook is optional. All but the first few are collective over the ranks of the domain."""

    SECTIONS: ClassVar[tuple[type[Section], ...]] = ()
    snapshot: str | None = None  # 'var' or 'pvar': the file that holds this module's state.
    variables: Sequence[str] = ()
    default_columns: Sequence[str] = ()
    thinnest_block: float = 1  # Fewest cells of a rank in a split direction; infinite if it cannot be split.
    has_own_end = False  # It finishes without tmax or nt.
    holds_sets = False  # Its restart state has every realization, not only the first.
    acts_on_grid = False  # Its realizations change the grid, so each is a whole run of its own.
    result_begins = math.inf  # From this time on it measures something that spans the run, so nothing may change.
    result_notes: Sequence[str] = ()  # What that result depends on, which a reader might not expect.
    result_warnings: Sequence[str] = ()  # What in the set-up makes any result doubtful.
    runtime: Runtime

    _marked: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        methods = (method for method in vars(cls).values() if hasattr(method, "diagnostic"))
        cls._marked = cls._marked | {name: m for m in methods for name in m.diagnostic[1] or [m.__name__]}

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @classmethod
    def wanted(cls, setup: Setup) -> bool:
        """A module is on when one of its groups is present."""
        return any(section in setup.settings for section in cls.SECTIONS)

    @classmethod
    def diagnostics(cls) -> dict[str, str]:
        """Name and one line of help."""
        return {name: method.diagnostic[0] for name, method in cls._marked.items()}

    def describe(self) -> dict[str, str]:
        """The derived set-up, for `mizzle check` and the head of a run."""
        return {}

    def memory(self) -> float:
        """Bytes for one realization, all ranks together."""
        return 0.0

    def theory(self) -> dict[str, Any]:
        """What growth.h5 should record for comparison: `rates`, `weights`, `label`, and whether it `applies`.

        A cloud has its `mean_field` instead (see `theory.nearest`), and its `box` (see `ensemble.onset`).
        """
        return {}

    def upgrade_identity(self, identity: dict[str, str], file: Any) -> dict[str, str]:
        """Fill in what an earlier format left out of a stored identity. `file` is this module's restart state."""
        return identity

    def ensemble(self) -> Ensemble | None:
        return None

    def write_initial(self, writer: Writer) -> None:
        """Stream the initial state, never holding all of it. Called on one rank."""

    def restore(self, file: Any) -> None:
        """Take this rank's part from the open restart file. `runtime` is set by then."""

    def begin(self) -> None:
        """Instead of `restore`: make this rank's part of the initial state of `runtime.realization`, in memory."""

    def save(self, writer: Writer) -> None: ...

    @property
    def finished(self) -> bool:
        """The realization is over, whatever the clock says."""
        return False

    def completion(self) -> float:
        """A guess at how far the realization is towards `finished`, from 0 to 1."""
        return 0.0

    def step_limit(self) -> float:
        """The longest step allowed now, alike on all ranks. Raises RunError if the state has gone bad."""
        return math.inf

    def leap(self, steps: int, until: float) -> bool:
        """Move the clock by up to `steps` whole steps, stopping at time `until`, if no one else need take part."""
        return False

    def stage(self, stage: Stage) -> None: ...

    def end_stage(self, stage: Stage) -> None: ...

    def end_step(self) -> None:
        """The clock still shows the beginning of the step."""

    def measure(self, name: str) -> float:
        method = self._marked[name]
        return float(method(self, name) if method.diagnostic[1] else method(self))

    def report(self) -> None:
        """Called with each row of the time series."""

    def outputs(self) -> list[Output]:
        return []

    def findings(self) -> str:
        """What the time loop has measured, for the end of a run."""
        return ""

    def warnings(self) -> list[str]:
        """What makes the results of the time loop doubtful."""
        return []

    def outcome(self) -> Block | None:
        """Growth results so far of the realizations in the time loop, if they are wanted."""
        return None

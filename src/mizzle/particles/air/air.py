"""The seam between droplets and the air around them.

An air has three parts. `Air` describes it to the set-up. `LocalAir` is its state in one realization, on one rank.
That holds a `CellAir`, a named tuple whose methods move the droplets in compiled code.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Array, Floats, Ints
from mizzle.errors import InputError
from mizzle.fields import Fields
from mizzle.module import Runtime, Setup
from mizzle.particles.air.humidity import Humidity, box_humidity
from mizzle.particles.setup.rules import Rules
from mizzle.particles.state.cells import Cells, make_cells
from mizzle.particles.state.rank_store import RankStore
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import Step
from mizzle.physics.fall import Medium
from mizzle.physics.runge_kutta import Stage

if TYPE_CHECKING:
    from mizzle.particles.setup.aerosol import Strata
    from mizzle.particles.setup.model import DropletModel


class CellAir(Protocol):
    def reset(self) -> None:
        """For a new realization."""

    def begin(self, rules: Rules, droplets: Droplets, time: float) -> None:
        """Take in droplets that were just drawn or restored."""

    def is_idle(self, rules: Rules) -> bool:
        """Whether a step would move no droplet, once all are in their cells."""

    def longest_step(self, rules: Rules, timing: Timing, time: float) -> float: ...

    def move(self, rules: Rules, droplets: Droplets, span: tuple[int, int], step: Step, found: Floats) -> int:
        """Move a span of the droplets, find their cells, and survey them into `found`. Counts those ELSEWHERE."""

    def follow(self, rules: Rules, droplets: Droplets, step: Step) -> None:
        """Bring the speeds and the cells up to the radii and the air that the step's processes have left."""

    def well_mixed(self, rules: Rules, state: tuple[float, float, float]) -> tuple[Medium, float]:
        """Of a single cell at this pressure, temperature and vapour: its medium, and its first volume over its own."""

    def stir(self, rules: Rules, time: float) -> None:
        """Bring the collision law to the turbulence of this time, where that varies."""


class LocalAir:
    """Every method is collective over the ranks of the realization."""

    cells: CellAir

    def __init__(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> None:
        self.model, self.rules, self.runtime = model, rules, runtime

    def make_cells(self, sets: int, capacity: int) -> Cells:
        return make_cells(self.rules.axes, self.model.grid.has_walls, sets, capacity)

    def confine(self, state: Floats) -> None:
        """Bring superdroplets that arrive from outside into the box."""

    def cells_of(self, state: Floats) -> Ints:
        """Each superdroplet's cell in the whole grid, as [axis, superdroplet]."""
        raise NotImplementedError

    def edges(self, axis: int) -> Floats:
        """Of the cells along an axis, as they now are."""
        grid = self.model.grid
        edges = grid.cell_origin[axis] + grid.spacing[axis] * np.arange(grid.shape[axis] + 1)
        return edges.clip(grid.lower[axis], grid.lower[axis] + grid.size[axis])

    def locate(self, droplets: Droplets, start: int) -> None:
        """Fill in the cells' `home`, for the superdroplets from `start` on."""
        raise NotImplementedError

    def begin(self, droplets: Droplets) -> None:
        """Once a team of ranks has taken in its droplets; as `CellAir.begin`."""

    def at(self, state: Floats) -> Floats:
        """Rows ux, uy, uz and rho, for superdroplets on this rank."""
        return np.outer((0.0, 0.0, 0.0, self.rules.motion.medium.air_density), np.ones(state.shape[1]))

    def density_factors(self, state: Floats) -> Floats:
        """They turn number densities into those of the air as it now is, where that expands or leaves the ground."""
        return np.ones(state.shape[1])

    def extremes(self) -> tuple[float, float]:
        """The highest density, and the highest speed if the step must allow for it."""
        return self.rules.motion.medium.air_density, 0.0

    def turbulence(self) -> tuple[float, float]:
        """The means of S_ij S_ij and of the velocity's variance."""
        return 0.0, 0.0

    def carry(self, store: RankStore, stage: Stage) -> bool:
        """Move the droplets through a stage of a gas's step. False if one was too fast for it."""
        return True

    def finish(self, store: RankStore, dt: float) -> bool:
        """The same, after the gas has stepped."""
        return True

    def change(self, values: Mapping[str, Floats]) -> None:
        """Take these of temperature, pressure, vapour and supersaturation, each with a value for every cell."""
        raise InputError(
            f"set_air: {self.model.air.name} has no state that can be set; use a parcel, or host_cells for many cells"
        )

    def record(self) -> dict[str, Any]:
        """The air's own state, for a restart."""
        return {}

    def restore(self, saved: dict[str, Any], time: float) -> None:
        """`saved` is what `record` gave, or empty for the air at the start."""


class Air:
    name: ClassVar[str]
    flows: ClassVar[bool] = False  # It carries the droplets along.
    has_fixed_cells: ClassVar[bool] = True  # Droplets have places in a box that stays as it is.
    has_ground: ClassVar[bool] = False  # Droplets may leave it, whatever the box's walls are.
    has_neighbours: ClassVar[bool] = True  # Droplets pass from cell to cell.
    rules_version: ClassVar[int] = 1  # Raise it when a correction changes results in this air.
    stirring = 0.0  # The power of a forcing, in W/kg.
    dissipation_range: tuple[float, float] | None = None  # If it varies in time, and the collision law follows it.
    is_same_in_all = True  # Otherwise each realization takes its `for_realization`.

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.is_on_grid = setup.find(Fields) is not None  # The time loop then advances some of it.
        self.humidity = self._humidity()

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        raise NotImplementedError

    def _humidity(self) -> Humidity | None:
        return box_humidity(self.setup)

    def adopt_defaults(self) -> None:
        """Of the droplets' parameters, where the air fixes them."""

    def check(self, model: "DropletModel") -> None:
        """Refuse what makes no sense in this air."""

    def sample_warnings(self, sample: "list[Strata]", volume: float) -> list[str]:
        """If these superdroplets are too few for the aerosol in this volume."""
        return []

    def extreme_media(self, first: Medium) -> list[Medium]:
        """Droplets fall no faster than in one of these."""
        return [first]

    def longest_step(self, rules: Rules, timing: Timing, time: float) -> float:
        """As its `CellAir` has it."""
        return math.inf

    def is_known_after_tmax(self) -> bool:
        """Otherwise it has been set up, or checked, only so far."""
        return True

    def condensed_by(self, time: float) -> float:
        """Roughly the liquid that it has yielded by this time, in kg/m^3."""
        return 0.0

    def memory(self, rules: Rules) -> tuple[float, float]:
        """Bytes for each superdroplet, and for each cell."""
        return 0.0, 0.0

    def for_realization(self, number: int) -> "Air":
        return self

    def result_columns(self, first: int, times: dict[str, Array], origin: float) -> dict[str, Array]:
        """What it adds to T and t10 of the realizations from `first` on, which count from `origin`."""
        return {}

    def local(self, model: "DropletModel", rules: Rules, runtime: Runtime) -> LocalAir:
        raise NotImplementedError

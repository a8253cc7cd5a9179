"""The seam for a way of finding collisions.

An exact method goes from one collision straight to the next, and has a `worker` of its own. A method with steps
collides the droplets over each step; see `stepped`. Neither knows which air the droplets are in.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from mizzle.compiled import Array, Floats
from mizzle.ensemble.tilting import Ladder
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.processes.registry import processes_of
from mizzle.particles.realization.batch import Batch
from mizzle.particles.realization.worker import Worker
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.parameters import CoagulationPars
from mizzle.particles.setup.rules import MethodNeeds
from mizzle.physics.fall import NO_DRAG


@dataclass(frozen=True)
class Steering:
    """What a method is told of a tail's ladder, beside the batch's tilts."""

    mean_times: Floats  # By rung.
    learnt: Sequence[Any]  # By rung: what `CollisionMethod.steer` gave.
    is_watched: bool  # The worker should keep its `events_seen`.


class Foresight(Protocol):
    """A model of how much each droplet is worth to reaching the goal by a deadline."""

    def steering(self, deadline: float, strength: float) -> Any:
        """What `Steering.learnt` holds for a rung. Paths that meet the deadline are favoured by exp(strength)."""

    def initial_worth(self, steering: Any, shares: Floats) -> Floats:
        """ln of the factor that favours an initial droplet, by the share of all that are larger."""


class CollisionMethod:
    """Making one must be cheap, and refuse nothing: each is asked about every set-up."""

    name: ClassVar[str]  # As collision_engine has it. Methods that share a name differ in `is_meant`.
    title: ClassVar[str]  # In the manual's table.
    example: ClassVar[dict[str, Any]]  # Settings that choose it.
    why_chosen: ClassVar[str] = ""  # By 'auto'.
    has_steps: ClassVar[bool] = False  # Otherwise the clock only ticks for output, and the grid is not split.
    needs_places: ClassVar[bool] = False  # Droplets meet by where they are, not at a rate within a cell.
    can_lose_coalescences: ClassVar[bool] = False  # It then reports how many.
    has_foresight: ClassVar[bool] = False  # Its tails aim at deadlines; see `sampling.deadlines`.

    def __init__(self, model: DropletModel) -> None:
        self.model, self.superdroplets = model, model.population.count / model.population.columns

    @classmethod
    def is_meant(cls, pars: CoagulationPars) -> bool:
        """Whether its name stands for it, beside these other settings."""
        return True

    @classmethod
    def needs(cls, pars: CoagulationPars) -> MethodNeeds:
        return MethodNeeds()

    def is_for_this_model(self) -> bool:
        """Whether its name stands for it, and not for a later method of that name, in this set-up."""
        return True

    def obstacles(self) -> dict[str, Any]:
        """Each reason why it could not run a set-up, and whether that holds for this one."""
        return {}

    def obstacle(self) -> str:
        """Why it cannot run this set-up; empty if it can."""
        return next((reason for reason, holds in self.obstacles().items() if holds), "")

    def reservation(self) -> str:
        """Why 'auto' passes it over although it can."""
        return ""

    def check(self) -> None:
        """Once it is chosen: refuse the settings that make no sense with it."""

    def adapted_model(self) -> DropletModel:
        """With its own defaults."""
        return self.model

    def for_realization(self, number: int) -> "CollisionMethod":
        """Where realizations differ in their air."""
        kind = type(self)
        return kind(kind(self.model.for_realization(number)).adapted_model())

    def notes(self) -> list[str]:
        """What it leaves out of the physics that was asked for."""
        return []

    def worker(self, batch: Batch, air: LocalAir, steering: Steering | None) -> Worker:
        """Of an exact method."""
        raise NotImplementedError

    def capacity(self, superdroplets: int) -> int:
        """Columns of a batch's state."""
        return superdroplets + 1

    def known_ladder(self) -> Ladder | None:
        """For a tail, where theory gives the tilts. Otherwise pilot runs find them."""
        return None

    def foresight(self, times: Floats, surveys: list[list[Any]]) -> Foresight:
        """For a tail that aims at deadlines. `surveys` are `Worker.survey` of some realizations, up to their end."""
        raise NotImplementedError

    def pilot_size(self) -> int:
        """Realizations in each of those."""
        return int(np.clip(2e7 / self.model.population.count, 400, 5000))

    def steer(self, rerun: Callable[[], list[tuple[float, Array]]], theta: float, steering: Any) -> Any:
        """Improve, from pilot runs, where a tilt puts its added collisions. `rerun` gives weights and events."""
        return None

    def rules_version(self) -> int:
        """Raise it when a correction changes results, so that no ensemble mixes the two."""
        return 1

    def describe(self) -> dict[str, str]:
        return {}

    def memory(self) -> float:
        """Bytes for one realization."""
        raise NotImplementedError

    def seconds(self, forecast: Forecast) -> float:
        """One realization's time on one core, to an order of magnitude."""
        return 1e-7 * self.superdroplets + 5e-7 * forecast.collisions

    def block_size(self) -> int:
        """Realizations that are run and summed together. Stored ensembles depend on it."""
        raise NotImplementedError

    def summed(self, tracks: Floats) -> dict[str, Array] | None:
        """Its own sums over some realizations."""
        return None


def reasons_for_steps(model: DropletModel, follows_growth: bool = False) -> dict[str, Any]:
    """The obstacles of any method that goes from one collision straight to the next.

    One that `follows_growth` takes a process in its continuous form, and a cell that expands.
    """
    processes = [own.name for own in processes_of(model) if not (follows_growth and own.is_continuous)]
    sampling = model.coagulation.pair_sampling
    return {
        "there are no collisions": not model.collides,
        "the background is shared": model.sharing.has_one_background,
        "there are variables on the grid": model.sharing.needs_time_loop,
        "without drag there is no terminal speed": model.rules.motion.medium.law == NO_DRAG and any(model.gravity),
        "condensation changes the radii": model.growth.law and not follows_growth,
        f"{' and '.join(processes)} changes the droplets": processes,
        "the air changes": model.air.flows or not (model.air.has_fixed_cells or follows_growth),
        f"{sampling} sampling is a rule for steps": sampling != "all",
    }

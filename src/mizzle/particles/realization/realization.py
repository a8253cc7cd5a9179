"""The seam for running a realization. The time loop, ensembles, restarts and tails use only this."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mizzle.clock import Clock, Timing
from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.ensemble.results import NO_HISTORY
from mizzle.errors import InputError, RunError
from mizzle.module import Runtime
from mizzle.particles.collisions.method import CollisionMethod, Steering
from mizzle.particles.processes.registry import processes_of
from mizzle.particles.realization import planning, tracking
from mizzle.particles.realization.batch import Tilted
from mizzle.particles.realization.rain_budget import RainBudget, is_asked_for
from mizzle.particles.realization.worker import Parts
from mizzle.particles.setup.additions import with_added
from mizzle.particles.setup.rules import ID_MASK, Rules
from mizzle.particles.state.store import Store
from mizzle.particles.step import BY_LIFTING, Plan, shortened
from mizzle.physics import fall, stirring
from mizzle.physics.runge_kutta import Stage

_plan = kernel(planning.plan)


def _copied(record: Any) -> Any:
    """Ten times faster than a deep copy."""
    if isinstance(record, dict):
        return {name: _copied(item) for name, item in record.items()}
    return record.copy() if isinstance(record, np.ndarray) else record


class Tilting(NamedTuple):
    """How some realizations favour early rain."""

    tilts: Tilted
    steering: Steering


class Outcome(NamedTuple):
    """Of some realizations that have run to their end."""

    tracks: Floats
    histories: list[Floats]
    events_seen: Array | None = None  # If their steering asked for that.


@dataclass(frozen=True)
class Snapshot:
    """All of one rank's part in a realization, in memory."""

    time: float
    step: int
    state: Floats
    ids: Ints
    record: dict[str, Any]

    def without_plans(self) -> "Snapshot":
        """For other droplets, air or random numbers: an exact method then forgets what it had worked out."""
        own = {name: value for name, value in self.record.get("events", {}).items() if name != "stamp"}
        if "proposals" in own:  # The pending one is known to lie beyond the present, so its wait is no fair draw.
            own["proposals"] += 1
        return replace(self, record=self.record | {"events": own})


class Realization:
    """Its methods are collective. All that is not per superdroplet is the same on every rank.

    `tracks` has a row for each set. `number` is that of set 0, and chooses the random numbers.
    """

    runs_batches: ClassVar[bool] = False  # `finish` can take several realizations at once.
    store: Store

    def __init__(self, method: CollisionMethod, runtime: Runtime, number: int, tilting: Tilting | None = None) -> None:
        self.method, self.model, self.runtime, self.number = method, method.model, runtime, number
        self.comm, self.rules, self.tilting = runtime.domain.comm, self.model.rules_in(runtime.domain), tilting
        self.air = self.model.air.local(self.model, self.rules, runtime)
        self.processes = [kind(self.air) for kind in processes_of(self.model)]
        self._known: dict[str, Any] = {}  # What is slow to work out, and holds for every restore and copy.
        self.logs_collisions = self.model.coagulation.lcollision_output and number == 0
        self.keeps_budget = is_asked_for(self.model)

    # Beginning, and going on from a saved state.

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        """Take in the superdroplets, wherever they belong. `saved` is what `record` gave, or empty."""
        self.tracks: Floats = np.zeros((self.model.sharing.sets, tracking.TRACK_LENGTH))
        self.histories = [saved.get("histories", NO_HISTORY)]
        if saved:
            self.tracks[:, : saved["tracks"].shape[1]] = saved["tracks"]  # Format 1 is narrower.
        if not saved or self.runtime.clock.time <= self.rules.goals.origin:  # The goals may still have changed.
            self.tracks[:, : tracking.T10 + 1], self.tracks[:, tracking.IS_OVER] = np.nan, 0.0
        # Of set 0. The mass is summed exactly, so order cannot matter.
        self.rain, self.rained = Fraction(saved.get("rain", b"0").decode()), int(saved.get("rained", 0))
        self.is_released = bool(saved.get("is_released", False))
        self.air.restore(saved.get("events", {}), self.runtime.clock.time)
        self.budget = RainBudget(self)
        self._take_in(parts, saved)
        self.budget.begin(saved.get("budget", {}))
        self.store.last_id = int(saved.get("last_id", self.model.population.count))
        self.latest_collisions = saved.get("latest_collisions", 0.0)  # In the latest step.

    def _take_in(self, parts: Parts, saved: dict[str, Any]) -> None:
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """All that is needed, beside the `pieces`, to go on exactly."""
        if len(self.histories) > 1:
            self.histories = [tracking.tidy_history(np.concatenate(self.histories))]
        record = {
            "tracks": self.tracks,
            "histories": self.histories[0],
            "is_released": self.is_released,
            "rain": np.bytes_(str(self.rain)),
            "rained": self.rained,
            "latest_collisions": self.latest_collisions,
            "last_id": self.store.last_id,
        }
        if self.keeps_budget:
            record["budget"] = self.budget.record()
        if own := self._own_record():
            record["events"] = own  # The name is that of format 1.
        return record

    def _own_record(self) -> dict[str, Any]:
        return self.air.record()

    def snapshot(self) -> Snapshot:
        """It leaves out any variables on the grid."""
        states, ids = zip(*self.pieces(), strict=True)
        return Snapshot(
            time=self.runtime.clock.time,
            step=self.runtime.clock.step,
            state=np.hstack(states),
            ids=np.concatenate(ids),
            record=_copied(self.record()),
        )

    def restore(self, snapshot: Snapshot) -> None:
        self.runtime.clock.time, self.runtime.clock.step = snapshot.time, snapshot.step
        self.begin(lambda: iter([(snapshot.state, snapshot.ids)]), _copied(snapshot.record))

    def carried_back(self, earlier: Snapshot) -> Snapshot:
        """An earlier snapshot, that knows how far the rates of rain have been read since."""
        if not self.keeps_budget:
            return earlier
        return replace(earlier, record=earlier.record | {"budget": self.budget.carried_back(earlier.record["budget"])})

    def copy(self, seed: int | None = None) -> Self:
        """It goes on exactly as this one will; or, with a `seed`, by random numbers of its own."""
        if self.model.air.is_on_grid:
            raise RunError("a realization beside variables on the grid cannot be copied without them")
        method, snapshot = copy.copy(self.method), self.snapshot()  # With its bounds, which take long to make.
        if seed is not None:
            method.model, snapshot = method.model.with_collisions(seed=seed), snapshot.without_plans()
        if self.model.air.dissipation_range:
            method.model = method.model.with_collisions(law=stirring.changeable(self.rules.collisions.law))
        runtime = Runtime(self.runtime.domain, self.runtime.threads, Clock(), halt=self.runtime.halt)
        twin = type(self)(method, runtime, self.number, self.tilting)
        twin._known = self._known
        twin.restore(snapshot)
        return twin

    def add_droplets(self, state: Floats) -> None:
        """To set 0, with new IDs. `state` has a row for each attribute, and is the same on every rank."""
        present = np.hstack(self.comm.all_gather(self.view()[0]))
        method = type(self.method)(with_added(self.model, present, state))
        if obstacle := method.obstacle():
            raise InputError(
                f"add_droplets: collision_engine='{method.name}' could not go on with these, since {obstacle}; "
                "add others, or begin with collision_engine='steps'"
            )
        own = slice(self.comm.rank, None, self.comm.size)
        self.budget.add_source(state[:, own])
        ids, snapshot = self.store.new_ids(state.shape[1])[own], self.snapshot().without_plans()
        self.take_method(method)
        state, ids = np.hstack((snapshot.state, state[:, own])), np.append(snapshot.ids, ids)
        self.restore(replace(snapshot, state=state, ids=ids))

    def take_method(self, method: CollisionMethod) -> None:
        """The same one, with other bounds or another seed. It holds from the next `restore` on."""
        self.method, self.model = method, method.model
        self.rules = self.model.rules_in(self.runtime.domain)

    def change_air(self, values: Mapping[str, Floats]) -> None:
        """See `LocalAir.change`."""
        self.air.change(values)
        self._take_in_air()

    def _take_in_air(self) -> None:
        self.restore(self.snapshot().without_plans())

    # Advancing by itself.

    def advance(self, until: float | None = None) -> None:
        """Until its goals stop it, or it reaches this time or tmax. A step that passes the time is taken whole."""
        timing = self.model.timing
        if until is not None and until < timing.end:
            timing = timing._replace(end=until, lands=False)
        self.run(timing, takes_whole_steps=False)

    def run(self, timing: Timing, takes_whole_steps: bool) -> None:
        """As a run with this end and `most_steps` would. It may stop before the step that is shortened to end there."""
        raise NotImplementedError

    def finish(self, count: int, stopped: Callable[[], bool]) -> Outcome | None:
        """Draw `count` realizations from `number` on, and run each to its end. None once `stopped()`."""
        raise NotImplementedError

    # Advancing in the time loop; see `module.Module`.

    def is_over(self) -> bool:
        return bool(self.tracks[:, tracking.IS_OVER].all())

    def step_limit(self) -> float:
        raise NotImplementedError

    def leap(self, steps: int, until: float) -> bool:
        return False

    def stage(self, stage: Stage) -> None: ...

    def end_step(self) -> None: ...

    def findings(self) -> str:
        return ""

    # Looking.

    def pieces(self, in_motion: bool = True) -> Iterator[tuple[Floats, Ints]]:
        """This rank's superdroplets now, in as many pieces on every rank. See `Worker.pieces`."""
        raise NotImplementedError

    def view(self, last_id: int = ID_MASK) -> tuple[Floats, Ints]:
        """Those of set 0 up to an ID, in one piece."""
        chosen = [(state[:, ids <= last_id], ids[ids <= last_id]) for state, ids in self.pieces()]
        return np.hstack([state for state, _ in chosen]), np.concatenate([ids for _, ids in chosen])

    def rain_rates(self, of_set: int = 0) -> dict[str, float]:
        """The terms of the budget of rain, by their names in print.in."""
        return self.budget.rates(of_set)

    # For the subclasses.

    def _once(self, name: str, work_out: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = work_out()
        return self._known[name]

    def _plan_step(self, rules: Rules, found: Floats, air_speed: float) -> Plan:
        """From a survey of all the superdroplets."""
        model, timing, time = self.model, self.model.timing, self.runtime.clock.time
        planned = _plan(rules, found, time, timing.fixed, timing.shortest, air_speed)
        for process in self.processes:
            planned = process.limit(model, time, found, planned)
        return shortened(planned, model.air.longest_step(rules, timing, time), BY_LIFTING, 0.0)

    def _add_rain(self, radii: Floats, numbers: Floats) -> None:
        """This rank's superdroplets that have left the box in one step."""
        if count := int(self.comm.sums(radii.size)[0]):
            water = self.comm.exact_sum(numbers * fall.droplet_mass(radii, self.model.radius.rhopmat))
            self.rain += Fraction(self.model.grid.cell_volume * water)
            self.rained += count

    def _write_collisions(self, rows: Floats) -> None:
        """In the order of time and of the IDs, which is the same on any number of ranks."""
        if rows.size:
            rows = rows[np.lexsort((rows[:, 2], rows[:, 1], rows[:, 0]))]
            lines = ("{:.10e} {:.0f} {:.0f} {:.10e} {:.10e} {:.10e} {:.10e}\n".format(*row) for row in rows.tolist())
            self.runtime.journal(
                "collisions.dat", "".join(lines), "# t ID_i ID_j ap_i ap_j n_i n_j, before the collision\n"
            )

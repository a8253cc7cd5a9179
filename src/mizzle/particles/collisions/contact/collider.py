"""The search for contacts at the end of each step."""

import math
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.lanes import copy_span
from mizzle.compiled.primitives import larger
from mizzle.ensemble import measured_kernel
from mizzle.particles.collisions.contact import encounters
from mizzle.particles.collisions.contact.cell_list import CellList
from mizzle.particles.collisions.contact.counting import ContactCount
from mizzle.particles.collisions.contact.encounters import NEVER, Encounters
from mizzle.particles.collisions.contact.mergers import Mergers, find_mergers
from mizzle.particles.collisions.contact.search import nearest_image
from mizzle.particles.collisions.outcome import make_room
from mizzle.particles.collisions.stepped import Collider
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import BOUND_BREACHED, CROSSED_BOX, DONE, Axis, Rules
from mizzle.particles.state import survey
from mizzle.particles.step import Step
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import efficiency_bound

_ROOM_TO_GROW = 1.3  # The search allows for radii that grow by this factor in a step. Two equal droplets give 1.26.


def _reach(rules: Rules, largest: float) -> float:
    """No two droplets up to this radius meet further apart than this times the sum of their radii."""
    return math.sqrt(max(1.0, efficiency_bound(rules.collisions.law, largest)))


@kernel
def _mark(state: Floats, start: int, stop: int) -> None:
    for n in range(3):
        copy_span(state[n], start, state[state.shape[0] - 3 + n], start, stop - start)


@kernel
def _longest_way(axis: Axis, ends: Floats, starts: Floats) -> float:
    longest = 0.0
    for i in range(ends.size):
        longest = larger(longest, abs(nearest_image(axis, ends[i] - starts[i])))
    return longest


class ContactCollider(Collider):
    spare_rows = 3  # Where each droplet was at the step's start.
    _count: ContactCount | None = None

    def begin(self, saved: dict[str, Any]) -> None:
        team = self.team
        self.model, self.rules, self.comm, self.store = team.model, team.rules, team.comm, team.store
        self._list = CellList(self.model, team.runtime.threads)
        if self.model.needs.only_counts:
            is_begun = team.runtime.clock.time > self.rules.collisions.start
            counted = saved.get("kernel", {}) if is_begun else {}
            self._count = ContactCount(self.model, self.comm, team.air, self.store, counted)

    def record(self) -> dict[str, Any]:
        return {"kernel": self._count.record()} if self._count else {}

    def findings(self) -> str:
        return measured_kernel.summary(measured_kernel.estimate(self._count.record())) if self._count else ""

    def end_step(self) -> None:
        self.team.runtime.threads.deal(self.store.count, partial(_mark, self.store.state))

    def collide(self, step: Step, duration: float) -> None:
        rules, store = self.rules, self.store
        is_bad, largest = self.comm.maxima(self.team.found[[survey.BAD, RADIUS]])
        if is_bad or largest < 0.0:  # The next plan reports the first.
            return
        self.team.keep_order(is_sorted=False)
        if self._count:
            reach = max(_reach(rules, largest), 1.0 + measured_kernel.SHELL)
            found = self._search(rules, step, duration, reach, largest)
            self._count.add(store, found, duration, self.team.records.news)
            return
        growth = _ROOM_TO_GROW
        while True:  # Again only if a drop has outgrown the search. The mergers do not depend on how wide that was.
            reach = growth * _reach(rules, growth * largest)
            found = self._search(rules, step, duration, reach, largest)
            is_near = (found.closest <= reach) & (found.pairs.min(axis=1) < store.count)
            if (gathered := self._gather(found, is_near)) is None:
                return
            state, ids, pairs, paths = gathered
            clock = self.team.number, step.number, max(0.0, 1.0 - duration / step.dt)
            mergers = find_mergers(rules, state, ids, pairs, paths, clock)
            if mergers.growth < growth:
                break
            growth = 1.1 * mergers.growth
        self._merge(rules, step, state, ids, mergers, found.pairs[is_near])

    def _search(self, rules: Rules, step: Step, duration: float, reach: float, largest: float) -> Encounters:
        """All pairs that come within `reach` times the sum of their radii, and some others."""
        store = self.store
        guests = store.invite(self._margins(2.0 * reach * largest)) if self.comm.size > 1 else 0
        keys = self._list.pairs(rules.axes, store.state, store.ids, store.count + guests, reach)
        if keys is None:
            keys = np.zeros(0, np.int64)
            self.team.report(CROSSED_BOX)
        return encounters.examine(rules, store.state, store.ids, keys, self.team.number, step, duration)

    def _margins(self, distance: float) -> Floats:
        """How far apart along each split axis two that have touched may end the step."""
        state, axes = self.store.view()[0], enumerate(self.rules.axes)
        ways = [
            _longest_way(axis, state[n], state[n - 3]) if axis.block_cells < axis.cells else 0.0 for n, axis in axes
        ]
        return 1.001 * (distance + 2.0 * self.comm.maxima(ways))

    def _gather(self, found: Encounters, is_near: Array) -> tuple[Floats, Ints, Ints, Floats] | None:
        """Near pairs are few, so every rank gets them all: their droplets' state and IDs, the pairs, and their paths.

        None if no pair collides.
        """
        store, rows, pairs = self.store, self.model.population.program.rows, found.pairs[is_near]
        own = found.share[is_near], found.paths[is_near], store.ids[pairs], store.state[:rows].T[pairs]
        shares, paths, names, states = map(np.concatenate, zip(*self.comm.all_gather(own), strict=True))
        if (shares == NEVER).all():
            return None
        ids, first, places = np.unique(names.ravel(), return_index=True, return_inverse=True)
        places, state = places.reshape(-1, 2), np.ascontiguousarray(states.reshape(-1, rows)[first].T)
        once = np.unique(places[:, 0] * ids.size + places[:, 1], return_index=True)[1]  # Two ranks may have seen it.
        return state, ids, places[once], paths[once]

    def _merge(self, rules: Rules, step: Step, state: Floats, ids: Ints, mergers: Mergers, near: Ints) -> None:
        """Every rank carries out all mergers in `state`, and keeps what befalls its own among the `near` ones."""
        store, rows, records = (
            self.store,
            self.model.population.program.rows,
            self.team.make_records(mergers.shares.size),
        )
        encounters.merge(rules, state, ids, mergers.pairs, mergers.shares, step, make_room(rows), records)
        if self.comm.is_root:
            self.team.report(DONE, records)
        mine = np.unique(near[near < store.count])
        store.state[:rows, mine] = state[:, np.searchsorted(ids, store.ids[mine])]
        store.extract(mine[store.state[NUMBER, mine] <= 0.0])
        if records.news[:, tracking.BREACHED].any():
            self.team.report(BOUND_BREACHED)

"""A cloud whose steps end in a search for contacts."""

import math
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats, Ints, kernel
from mizzle.compiled.lanes import copy_span
from mizzle.compiled.primitives import larger
from mizzle.ensemble import measured_kernel
from mizzle.particles.engines.contact import encounters
from mizzle.particles.engines.contact.cell_list import CellList
from mizzle.particles.engines.contact.counting import ContactCount
from mizzle.particles.engines.contact.encounters import NEVER, Encounters
from mizzle.particles.engines.contact.mergers import Mergers, find_mergers
from mizzle.particles.engines.contact.search import nearest_image
from mizzle.particles.engines.engine import Parts
from mizzle.particles.engines.steps.planning import Step
from mizzle.particles.engines.steps.shared_background import make_room
from mizzle.particles.engines.steps.shared_cloud import SharedCloud
from mizzle.particles.output import tracking
from mizzle.particles.setup.rules import BOUND_BREACHED, CROSSED_BOX, Axis, Rules
from mizzle.particles.state import survey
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


class ContactCloud(SharedCloud):
    spare_rows = 3  # Where each droplet was at the step's start.
    _count: ContactCount | None = None

    def begin(self, parts: Parts, saved: dict[str, Any]) -> None:
        super().begin(parts, saved)
        self._list = CellList(self.model, self.runtime.threads)
        if self.model.coagulation.lcount_collisions_only:
            is_begun = self.now()[0] > self.rules.collisions.start
            self._count = ContactCount(
                self.model, self.comm, self.flow, self.cloud, saved.get("kernel", {}) if is_begun else {}
            )

    def record(self) -> dict[str, Any]:
        return super().record() | ({"kernel": self._count.record()} if self._count else {})

    def findings(self) -> str:
        return measured_kernel.summary(measured_kernel.estimate(self._count.record())) if self._count else ""

    def take_note(self, rules: Rules, step: Step) -> int:
        status = super().take_note(rules, step)
        self._share(partial(_mark, self.cloud.state))
        return status

    def collide(self, rules: Rules, step: Step, duration: float) -> None:
        cloud = self.cloud
        is_bad, largest = self.comm.maxima(self._found[[survey.BAD, RADIUS]])
        if is_bad or largest < 0.0:  # The next plan reports the first.
            return
        self.keep_order(is_sorted=False)
        if self._count:
            reach = max(_reach(rules, largest), 1.0 + measured_kernel.SHELL)
            found = self._search(rules, step, duration, reach, largest)
            self._count.add(cloud, found, duration, self._pending[0].news)
            return
        growth = _ROOM_TO_GROW
        while True:  # Again only if a drop has outgrown the search. The mergers do not depend on how wide that was.
            reach = growth * _reach(rules, growth * largest)
            found = self._search(rules, step, duration, reach, largest)
            is_near = (found.closest <= reach) & (found.pairs.min(axis=1) < cloud.count)
            if (gathered := self._gather(found, is_near)) is None:
                return
            state, ids, pairs, paths = gathered
            clock = self.realization, step.number, max(0.0, 1.0 - duration / step.dt)
            mergers = find_mergers(rules, state, ids, pairs, paths, clock)
            if mergers.growth < growth:
                break
            growth = 1.1 * mergers.growth
        self._merge(rules, step, state, ids, mergers, found.pairs[is_near])

    def _search(self, rules: Rules, step: Step, duration: float, reach: float, largest: float) -> Encounters:
        """All pairs that come within `reach` times the sum of their radii, and some others."""
        cloud = self.cloud
        guests = cloud.invite(self._margins(2.0 * reach * largest)) if self.comm.size > 1 else 0
        keys = self._list.pairs(rules.axes, cloud.state, cloud.ids, cloud.count + guests, reach)
        if keys is None:
            keys, self._status = np.zeros(0, np.int64), max(self._status, CROSSED_BOX)
        return encounters.examine(rules, cloud.state, cloud.ids, keys, self.realization, step, duration)

    def _margins(self, distance: float) -> Floats:
        """How far apart along each split axis two that have touched may end the step."""
        state, axes = self.cloud.view()[0], enumerate(self.rules.axes)
        ways = [
            _longest_way(axis, state[n], state[n - 3]) if axis.block_cells < axis.cells else 0.0 for n, axis in axes
        ]
        return 1.001 * (distance + 2.0 * self.comm.maxima(ways))

    def _gather(self, found: Encounters, is_near: Array) -> tuple[Floats, Ints, Ints, Floats] | None:
        """Near pairs are few, so every rank gets them all: their droplets' state and IDs, the pairs, and their paths.

        None if no pair collides.
        """
        cloud, rows, pairs = self.cloud, self.model.program.rows, found.pairs[is_near]
        own = found.share[is_near], found.paths[is_near], cloud.ids[pairs], cloud.state[:rows].T[pairs]
        shares, paths, names, states = map(np.concatenate, zip(*self.comm.all_gather(own), strict=True))
        if (shares == NEVER).all():
            return None
        ids, first, places = np.unique(names.ravel(), return_index=True, return_inverse=True)
        places, state = places.reshape(-1, 2), np.ascontiguousarray(states.reshape(-1, rows)[first].T)
        once = np.unique(places[:, 0] * ids.size + places[:, 1], return_index=True)[1]  # Two ranks may have seen it.
        return state, ids, places[once], paths[once]

    def _merge(self, rules: Rules, step: Step, state: Floats, ids: Ints, mergers: Mergers, near: Ints) -> None:
        """Every rank carries out all mergers in `state`, and keeps what befalls its own among the `near` ones."""
        cloud, rows, records = self.cloud, self.model.program.rows, self._records(mergers.shares.size)
        encounters.merge(rules, state, ids, mergers.pairs, mergers.shares, step, make_room(rows), records)
        if self.comm.is_root:
            self._pending.append(records)
        mine = np.unique(near[near < cloud.count])
        cloud.state[:rows, mine] = state[:, np.searchsorted(ids, cloud.ids[mine])]
        cloud.extract(mine[cloud.state[NUMBER, mine] <= 0.0])
        if records.news[:, tracking.BREACHED].any():
            self._status = max(self._status, BOUND_BREACHED)

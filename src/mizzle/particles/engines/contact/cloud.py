"""A cloud whose steps end in a search for contacts."""

import math
from functools import partial
from typing import Any

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.compiled.lanes import copy_span
from mizzle.compiled.primitives import larger
from mizzle.ensemble import measured_kernel
from mizzle.particles.engines.contact import encounters
from mizzle.particles.engines.contact.cell_list import CellList
from mizzle.particles.engines.contact.counting import ContactCount
from mizzle.particles.engines.contact.encounters import NEVER, Encounters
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
        reach = math.sqrt(max(1.0, efficiency_bound(rules.collisions.law, largest)))
        reach = max(reach, 1.0 + measured_kernel.SHELL * bool(self._count))
        guests = cloud.invite(self._margins(2.0 * reach * largest)) if self.comm.size > 1 else 0
        keys = self._list.pairs(rules.axes, cloud.state, cloud.ids, cloud.count + guests, reach)
        if keys is None:
            keys, self._status = np.zeros(0, np.int64), max(self._status, CROSSED_BOX)
        found = encounters.examine(rules, cloud.state, cloud.ids, keys, self.realization, step, duration)
        if self._count:
            self._count.add(cloud, found, duration, self._pending[0].news)
        else:
            self._merge(rules, step, found)

    def _margins(self, distance: float) -> Floats:
        """How far apart along each split axis two that have touched may end the step."""
        state, axes = self.cloud.view()[0], enumerate(self.rules.axes)
        ways = [
            _longest_way(axis, state[n], state[n - 3]) if axis.block_cells < axis.cells else 0.0 for n, axis in axes
        ]
        return 1.001 * (distance + 2.0 * self.comm.maxima(ways))

    def _merge(self, rules: Rules, step: Step, found: Encounters) -> None:
        """Contacts are few. Every rank settles them all, in the order of time, and keeps what befalls its own."""
        cloud, rows = self.cloud, self.model.program.rows
        hits = (found.share != NEVER) & (found.pairs.min(axis=1) < cloud.count)
        pairs = found.pairs[hits]
        own = found.share[hits], cloud.ids[pairs], cloud.state[:rows].T[pairs]
        shares, names, states = map(np.concatenate, zip(*self.comm.all_gather(own), strict=True))
        if not shares.size:
            return
        ids, first, places = np.unique(names.ravel(), return_index=True, return_inverse=True)
        places, state = places.reshape(-1, 2), np.ascontiguousarray(states.reshape(-1, rows)[first].T)
        once = np.unique(places[:, 0] * ids.size + places[:, 1], return_index=True)[1]  # Two ranks may have seen it.
        order, records = once[np.argsort(shares[once], kind="stable")], self._records(shares.size)
        encounters.merge(rules, state, ids, places[order], shares[order], step, make_room(rows), records)
        self._pending += [records] * self.comm.is_root
        mine = np.unique(pairs[pairs < cloud.count])
        cloud.state[:rows, mine] = state[:, np.searchsorted(ids, cloud.ids[mine])]
        cloud.extract(mine[cloud.state[NUMBER, mine] <= 0.0])
        if records.news[:, tracking.BREACHED].any():
            self._status = max(self._status, BOUND_BREACHED)

"""The tilt for time steps, whichever way their pairs are sampled.

In each step the few largest droplets, the leaders, collide first and in continuous time. The other droplets are then
left to the sampler. The true rate k of each pair with a leader is raised by s, and all the s sum to theta. Half of
theta is shared out in proportion to k, and half to k times both masses. The likelihood ratio is exp(theta t), times
k / (k + s) for each of these collisions.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Array, Floats, as_index, inline, routine
from mizzle.particles.collisions.outcome import collide_pair, relative_speed
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import CURRENT, WORK, Batch
from mizzle.particles.setup.rules import Rules
from mizzle.particles.state.store import Droplets
from mizzle.particles.step import Step
from mizzle.physics.coalescence import NUMBER, RADIUS, pair_density
from mizzle.physics.collision import collision_kernel

_MOST_PAIRS = 900  # There are as many leaders as this allows, and at least one. In a cell of 30, all lead.
_MOST_BOOST = 1000.0  # Droplets that can hardly collide yet are not made to: that path would weigh nothing.
_REALIZATION, _COLLISIONS, _TOTAL, _BY_MASS = range(4)


class NoTilt(NamedTuple):
    is_over: bool = False

    @inline
    def lead(self, rules: Rules, batch: Batch, droplets: Droplets, step: Step, duration: float, is_idle: bool) -> bool:
        return self.is_over


@inline
def _size(rules: Rules, state: Floats, i: int) -> float:
    """A sliver of a droplet cannot reach a goal, and so never leads."""
    return state[RADIUS, i] if state[NUMBER, i] >= rules.goals.least_number else 0.0


@inline
def _cell_of_largest(rules: Rules, droplets: Droplets) -> int:
    if droplets.cells.number.size == 1:
        return 0
    largest = 0
    for i in range(droplets.size):
        if _size(rules, droplets.state, i) > _size(rules, droplets.state, largest):
            largest = i
    return as_index(droplets.cells.home[largest])


@inline
def _put_leaders_first(rules: Rules, state: Floats, order: Array, leaders: int) -> None:
    for place in range(leaders):
        best, size = place, 0.0
        for n in range(place, order.size):
            if _size(rules, state, order[n]) > size:
                best, size = n, _size(rules, state, order[n])
        order[place], order[best] = order[best], order[place]


@inline
def _fill_rates(rules: Rules, state: Floats, order: Array, leaders: int, rates: Floats) -> tuple[float, float]:
    """Of each leader with all after it. Returns their sum, and that of each times both radii cubed."""
    collisions, total, by_mass, pair = rules.collisions, 0.0, 0.0, 0
    for place in range(leaders):
        i = as_index(order[place])
        for later in order[place + 1 :]:
            j, rate = as_index(later), 0.0
            if min(state[NUMBER, i], state[NUMBER, j]) > 0.0:
                rate = collision_kernel(collisions.law, state[RADIUS, i], state[RADIUS, j], relative_speed(state, i, j))
                rate *= pair_density(collisions.scheme, state[NUMBER, i], state[NUMBER, j])
            rates[pair], pair = rate, pair + 1
            total, by_mass = total + rate, by_mass + rate * (state[RADIUS, i] * state[RADIUS, j]) ** 3
    return total, by_mass


@inline
def _choose_pair(
    state: Floats, order: Array, leaders: int, rates: Floats, boosts: tuple[float, float], left: float
) -> tuple[int, int, float]:
    """The pair at which the sum of the raised rates passes `left`, and its s / k, by the two `boosts`."""
    chosen, pair = (0, 0, 0.0), 0
    for place in range(leaders):
        for later in order[place + 1 :]:
            if rates[pair] > 0.0:
                i, j = as_index(order[place]), as_index(later)
                chosen = i, j, boosts[0] + boosts[1] * (state[RADIUS, i] * state[RADIUS, j]) ** 3
                left -= rates[pair] * (1.0 + chosen[2])
                if left < 0.0:
                    return chosen
            pair += 1
    return chosen


@inline
def _leave_out(droplets: Droplets, cell: int, leaders: Array) -> None:
    """Take the leaders, and those that they have swallowed, out of the cells' members."""
    members, starts, kept = droplets.cells.members, droplets.cells.starts, droplets.cells.starts[cell]
    for n in range(starts[cell], droplets.size):
        stays = droplets.state[NUMBER, members[n]] > 0.0
        for leader in leaders:
            stays &= members[n] != leader
        if stays:
            members[kept], kept = members[n], kept + 1
    for later in range(cell + 1, droplets.cells.number.size + 1):
        starts[later] -= droplets.size - kept


class LeaderTilt(NamedTuple):
    rates: Floats
    known: Floats  # When they were worked out, and their two sums.

    @routine
    def lead(self, rules: Rules, batch: Batch, droplets: Droplets, step: Step, duration: float, is_idle: bool) -> bool:
        """With the droplets sorted into cells. True if the realization is over.

        While the air `is_idle`, the rates stay as they are from one collision to the next.
        """
        state, cells, record = droplets.state, droplets.cells, batch.records().of(0)
        theta = batch.tilts.theta[batch.tilts.rung[batch.counters[CURRENT]]]
        if theta == 0.0 or droplets.size < 2 or not tracking.awaits_goal(rules.goals, record.track):
            return False
        cell = _cell_of_largest(rules, droplets)
        members, crowding = cells.members[cells.starts[cell] : cells.starts[cell + 1]], cells.crowding[cell]
        order, leaders = cells.spare[: members.size], min(members.size, max(1, _MOST_PAIRS // members.size))
        for n in range(members.size):
            order[n] = members[n]
        _put_leaders_first(rules, state, order, leaders)
        source = random.stream(rules.collisions.seed, random.LEADER, record.realization, step.number, 0)
        medium, rest, drawn = cells.medium_in(cell, rules.motion.medium), duration, 0
        tracking.begin_cell(record.news)
        while True:
            known, collisions = self.known, record.track[tracking.COLLISIONS] + record.news[tracking.NEW_COLLISIONS]
            if not (is_idle and known[_REALIZATION] == record.realization and known[_COLLISIONS] == collisions):
                known[_TOTAL], known[_BY_MASS] = _fill_rates(rules, state, order, leaders, self.rates)
                # After a collision the next step puts the droplets in another order, which these rates do not fit.
                known[_REALIZATION], known[_COLLISIONS] = record.realization, collisions if drawn == 0 else -1.0
                batch.counters[WORK] += 8 * leaders * members.size
            total, by_mass = known[_TOTAL], known[_BY_MASS]
            if not total > 0.0:
                break
            added = min(theta / crowding, _MOST_BOOST * total)
            wait_word, pair_word = random.words(source, drawn)
            wait = random.exponential(wait_word) / ((total + added) * crowding)
            record.track[tracking.LOG_RATIO] += added * crowding * min(wait, rest)
            if wait >= rest:
                break
            boosts, left = (0.5 * added / total, 0.5 * added / by_mass), random.uniform(pair_word) * (total + added)
            i, j, boost = _choose_pair(state, order, leaders, self.rates, boosts, left)
            record.track[tracking.LOG_RATIO] -= math.log1p(boost)
            pair = i, j, 1.0, random.uniform(random.words(source, drawn + 1)[0])
            rest, drawn = rest - wait, drawn + 2
            if collide_pair(rules, medium, state, droplets.ids, pair, step.start + step.dt, rest, record):
                return True
        _leave_out(droplets, cell, order[:leaders])
        return False


def leader_tilt(capacity: int) -> LeaderTilt:
    return LeaderTilt(rates=np.empty(max(capacity, _MOST_PAIRS)), known=np.full(4, -1.0))

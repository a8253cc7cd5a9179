"""The order of a step's mergers.

A drop that has just formed goes on along the larger droplet's path, with its new radius. So it touches others sooner
than either part would have, and some that neither would have touched at all.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline, kernel
from mizzle.particles.collisions.contact.encounters import NEVER, counts_as_collision, entry, reach_of
from mizzle.particles.setup.rules import ID_MASK, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, coalesce
from mizzle.physics.fall import merged_radius


class Neighbours(NamedTuple):
    """Pairs of droplets that pass close to each other in this step."""

    pairs: Ints
    paths: Floats  # As in `Encounters`.
    starts: Ints  # Droplet i is in the pairs by_droplet[starts[i] : starts[i + 1]].
    by_droplet: Ints


class Queue(NamedTuple):
    """When each pair will touch, in a tournament tree."""

    shares: Floats  # Of the step. Infinite for a pair that will not, as things stand.
    winners: Ints  # Node k holds the earlier pair of nodes 2k and 2k + 1. The second half are the pairs themselves.

    @inline
    def put(self, pair: int, share: float) -> None:
        self.shares[pair] = share
        node = (self.shares.size + pair) // 2
        while node:
            left, right = self.winners[2 * node], self.winners[2 * node + 1]
            self.winners[node] = left if self.shares[left] <= self.shares[right] else right
            node //= 2


class Mergers(NamedTuple):
    pairs: Ints  # In the order of time.
    shares: Floats
    growth: float  # The largest factor by which a radius grew.


@inline
def _touch_after_growth(path: Floats, now: float, old_reach: float, new_reach: float) -> float:
    """The share of the step at which a pair touches, if its reach has just changed. Infinite if it does not."""
    approach = path[1] + now * path[2]
    squared = path[0] + now * (path[1] + approach)
    if squared <= new_reach * new_reach:
        return now if squared > old_reach * old_reach else math.inf  # Within the old reach they have met before.
    later = entry(squared, approach, path[2], new_reach)
    return now + later if later != NEVER and now + later <= 1.0 else math.inf


@inline
def _grow(rules: Rules, state: Floats, ids: Ints, i: int, j: int) -> int:
    """Merge the two, and return the index of the drop."""
    if not rules.collisions.shares_background:
        return coalesce(rules.collisions.scheme, state, i, j, 1.0, 0.0)[0]
    lucky = i if ids[i] & ID_MASK == 1 else j
    state[RADIUS, lucky] = merged_radius(state[RADIUS, i] ** 3 + state[RADIUS, j] ** 3)
    return lucky


@kernel
def _play(
    rules: Rules,
    state: Floats,
    ids: Ints,
    near: Neighbours,
    queue: Queue,
    clock: tuple[int, int, float],
    met_at: Floats,
    order: Ints,
) -> int:
    """`order` gets the pairs that merge, and `met_at` the share of the step at which each pair met. Returns how many.

    `clock` is the realization of set 0, the step's number, and the share of the step at which collisions begin.
    """
    (first, step, opening), law, count = clock, rules.collisions.law, 0
    for n in range(near.pairs.shape[0]):
        reach = reach_of(law, state[RADIUS, near.pairs[n, 0]], state[RADIUS, near.pairs[n, 1]])
        share = entry(near.paths[n, 0], near.paths[n, 1], near.paths[n, 2], reach)
        queue.put(n, share if share >= opening else math.inf)
    while queue.shares[queue.winners[1]] < math.inf:
        n = queue.winners[1]
        i, j, now = near.pairs[n, 0], near.pairs[n, 1], queue.shares[n]
        queue.put(n, math.inf)
        met_at[n] = now
        r_i, r_j = state[RADIUS, i], state[RADIUS, j]
        if min(state[NUMBER, i], state[NUMBER, j]) <= 0.0:
            continue
        if not counts_as_collision(rules, r_i, r_j, ids[i], ids[j], first, step):
            continue
        order[count], count = n, count + 1
        drop = _grow(rules, state, ids, i, j)
        for other in near.by_droplet[near.starts[drop] : near.starts[drop + 1]]:
            if met_at[other] == NEVER and queue.shares[other] > now:
                partner = state[RADIUS, near.pairs[other, 0] + near.pairs[other, 1] - drop]
                old_reach = reach_of(law, r_i if drop == i else r_j, partner)
                new_reach = reach_of(law, state[RADIUS, drop], partner)
                queue.put(other, _touch_after_growth(near.paths[other], now, old_reach, new_reach))
    return count


def find_mergers(
    rules: Rules, state: Floats, ids: Ints, pairs: Ints, paths: Floats, clock: tuple[int, int, float]
) -> Mergers:
    """Among these pairs of columns of `state`, which is left as it is. Of two at one time, the earlier pair leads."""
    members = pairs.ravel()
    starts = np.append(0, np.cumsum(np.bincount(members, minlength=ids.size)))
    near = Neighbours(pairs, paths, starts, np.argsort(members, kind="stable") // 2)
    leaves = 1 << len(pairs).bit_length()  # At least one is spare. It never touches, and so can fill the empty tree.
    queue = Queue(np.full(leaves, math.inf), np.append(np.full(leaves, leaves - 1), np.arange(leaves)))
    grown, met_at, order = state.copy(), np.full(len(pairs), NEVER), np.empty(len(pairs), np.int64)
    order = order[: _play(rules, grown, ids, near, queue, clock, met_at, order)]
    return Mergers(pairs[order], met_at[order], float((grown[RADIUS] / state[RADIUS]).max()))

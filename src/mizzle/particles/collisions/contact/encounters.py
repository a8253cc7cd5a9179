"""What happens to two droplets whose boxes overlap: when their straight paths touch, and whether they merge."""

import math
from typing import NamedTuple

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints, inline, kernel
from mizzle.particles.collisions.contact.search import nearest_image
from mizzle.particles.collisions.outcome import Room, collide_pair, take_copy
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import ID_MASK, SET_SHIFT, Rules
from mizzle.particles.step import Step
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.collision import CollisionLaw, efficiency

NEVER = -1.0


class Encounters(NamedTuple):
    """For some pairs of indices, the lower number first."""

    pairs: Ints
    paths: Floats  # [pair]: d.d, d.w and w.w, where they are d + s w apart at the share s of the step.
    share: Floats  # Of the step, at which they collide if neither grows; or NEVER.
    closest: Floats  # Their least distance in the step, over the sum of their radii.
    gap: Floats  # Their distance at the step's end, over the sum of their radii,
    radial_speed: Floats  # and how fast that changes, in m/s.


@inline
def entry(squared: float, approach: float, sweep: float, reach: float) -> float:
    """The first s in (0, 1] with |d + s w| = reach, from d.d, d.w and w.w. A pair that starts inside has met before."""
    outside = squared - reach * reach
    discriminant = approach * approach - sweep * outside
    if outside <= 0.0 or approach >= 0.0 or discriminant < 0.0:
        return NEVER
    share = outside / (math.sqrt(discriminant) - approach)
    return share if share <= 1.0 else NEVER


@inline
def reach_of(law: CollisionLaw, r_i: float, r_j: float) -> float:
    """The distance at which two droplets meet. An efficiency above 1 scales the cross-section."""
    return (r_i + r_j) * math.sqrt(max(1.0, efficiency(law, max(r_i, r_j), min(r_i, r_j))))


@inline
def counts_as_collision(rules: Rules, r_i: float, r_j: float, lower: int, higher: int, first: int, step: int) -> bool:
    """An efficiency below 1 is the chance that an encounter counts. `lower` and `higher` are the two IDs."""
    chance = efficiency(rules.collisions.law, max(r_i, r_j), min(r_i, r_j))
    if chance >= 1.0:
        return True
    source = random.stream(rules.collisions.seed, random.CONTACT, first + (higher >> SET_SHIFT), step, lower & ID_MASK)
    return random.uniform(random.words(source, higher & 0xFFFFFFFF)[0]) < chance


@kernel
def _examine(rules: Rules, state: Floats, ids: Ints, keys: Ints, first: int, step: int, out: Encounters) -> None:
    for n in range(keys.size):
        i, j = keys[n] >> 32, keys[n] & 0xFFFFFFFF
        i, j = (i, j) if ids[i] < ids[j] else (j, i)
        squared = approach = sweep = final = opening = 0.0
        for row in range(3):
            axis, start = rules.axes[row], state[state.shape[0] - 3 + row]
            way = nearest_image(axis, state[row, j] - start[j]) - nearest_image(axis, state[row, i] - start[i])
            gap = nearest_image(axis, start[j] - start[i] + 0.5 * way) - 0.5 * way
            squared, approach, sweep = squared + gap * gap, approach + gap * way, sweep + way * way
            final += (gap + way) ** 2
            opening += (gap + way) * (state[VELOCITY + row, j] - state[VELOCITY + row, i])
        large, small = max(state[RADIUS, i], state[RADIUS, j]), min(state[RADIUS, i], state[RADIUS, j])
        share = entry(squared, approach, sweep, reach_of(rules.collisions.law, large, small))
        if share != NEVER and not counts_as_collision(rules, large, small, ids[i], ids[j], first, step):
            share = NEVER
        nearest = min(max(-approach / sweep, 0.0), 1.0) if sweep > 0.0 else 0.0
        out.closest[n] = math.sqrt(max(0.0, squared + nearest * (2.0 * approach + nearest * sweep))) / (large + small)
        out.paths[n, 0], out.paths[n, 1], out.paths[n, 2] = squared, approach, sweep
        out.pairs[n, 0], out.pairs[n, 1], out.share[n] = i, j, share
        out.gap[n], out.radial_speed[n] = math.sqrt(final) / (large + small), opening / math.sqrt(final + 1e-300)


def examine(rules: Rules, state: Floats, ids: Ints, keys: Ints, first: int, step: Step, duration: float) -> Encounters:
    """Only the last `duration` of the step counts. `first` is the realization of set 0."""
    found = Encounters(np.empty((keys.size, 2), np.int64), np.empty((keys.size, 3)), *np.empty((4, keys.size)))
    _examine(rules, state, ids, keys, first, step.number, found)
    if duration < step.dt:
        found.share[found.share < 1.0 - duration / step.dt] = NEVER
    return found


@kernel
def merge(
    rules: Rules,
    state: Floats,
    ids: Ints,
    pairs: Ints,
    shares: Floats,
    step: Step,
    room: Room,
    records: tracking.Records,
) -> None:
    """In the order given. A drop goes on along the larger one's path."""
    for n in range(shares.size):
        i, j = pairs[n, 0], pairs[n, 1]
        record, end, rest = records.of(ids[j] >> SET_SHIFT), step.start + step.dt, (1.0 - shares[n]) * step.dt
        if record.track[tracking.IS_OVER] or tracking.cell_ends_it(rules.goals, record):
            continue
        if rules.collisions.shares_background:
            take_copy(rules, state, ids, (i, j) if ids[i] & ID_MASK == 1 else (j, i), end, rest, room, record)
        elif min(state[NUMBER, i], state[NUMBER, j]) > 0.0:
            collide_pair(rules, rules.motion.medium, state, ids, (i, j, 1.0, 0.0), end, rest, record)

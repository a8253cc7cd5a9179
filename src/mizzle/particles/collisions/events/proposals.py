"""The event engine's upper bounds on the collision rates, and the choice of a pair from them.

Every superdroplet outside the background is active, and has a slot. A slot proposes two kinds of pair: with
one of the background's window, or with the superdroplet of an earlier slot. One that changes moves to the
last slot, so a collision costs O(active) however large the background.
"""

import math

from mizzle.compiled import Floats, inline, routine
from mizzle.particles.collisions.events import background
from mizzle.particles.collisions.events import event_state as at
from mizzle.particles.collisions.events.event_state import BACKGROUND, NOBODY, EventState
from mizzle.particles.processes.motion import paths
from mizzle.particles.processes.motion.paths import TERMINAL
from mizzle.particles.setup.rules import Axes, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import collision_kernel


@inline
def _widest_gap(state: Floats, events: EventState, i: int, left_i: float, j: int, time: float) -> tuple[float, float]:
    """The largest relative speed from now on, and that at the end.

    Each velocity runs along a straight line to its terminal value, so the largest is between two ends.
    """
    left_j = paths.slip_left(events.paths, j, time)
    final = now = i_moving = j_moving = 0.0
    for n in range(3):
        v_i, v_j = paths.velocity(state, events.paths, n, i, left_i), paths.velocity(state, events.paths, n, j, left_j)
        w_i, w_j = events.paths[TERMINAL + n, i], events.paths[TERMINAL + n, j]
        final, now = final + (w_i - w_j) ** 2, now + (v_i - v_j) ** 2
        i_moving, j_moving = i_moving + (v_i - w_j) ** 2, j_moving + (w_i - v_j) ** 2
    return math.sqrt(max(final, now, i_moving, j_moving)), math.sqrt(final)


@inline
def _stay_apart(axes: Axes, state: Floats, events: EventState, i: int, j: int) -> bool:
    """Both are at rest along some axis, in different cells."""
    for n in range(3):
        if axes[n].cells > 1 and state[VELOCITY + n, i] == 0.0 == state[VELOCITY + n, j]:
            at_rest = events.paths[TERMINAL + n, i] == 0.0 == events.paths[TERMINAL + n, j]
            if at_rest and paths.periodic_cell(axes[n], state[n, i]) != paths.periodic_cell(axes[n], state[n, j]):
                return True
    return False


@inline
def _set_rate(events: EventState, slot: int, rate: float) -> None:
    node = events.counts[at.LEAVES] + slot
    events.tree[node] = rate
    while node > 1:
        node >>= 1
        events.tree[node] = events.tree[2 * node] + events.tree[2 * node + 1]


@routine
def bound_slot(rules: Rules, state: Floats, events: EventState, slot: int, time: float) -> None:
    """The bounds hold until one of the pair changes radius or velocity: number densities only fall."""
    law, scheme, i, model = rules.collisions.law, rules.collisions.scheme, events.in_slot[slot], state.shape[1] - 1
    left = paths.slip_left(events.paths, i, time)
    with_background = sweep = with_earlier = mutual = 0.0
    for earlier in range(-1 if events.counts[at.IN_BACKGROUND] else 0, slot):
        j = model if earlier < 0 else events.in_slot[earlier]
        if j == NOBODY or (earlier >= 0 and _stay_apart(rules.axes, state, events, i, j)):
            continue
        widest, final = _widest_gap(state, events, i, left, j, time)
        kernel = collision_kernel(law, state[RADIUS, i], state[RADIUS, j], widest) * (1.0 + 1e-12)
        bound = kernel * pair_density(
            scheme, state[NUMBER, i], events.values[at.TOP_DENSITY] if earlier < 0 else state[NUMBER, j]
        )
        if earlier < 0:
            with_background, sweep = bound, kernel * final / widest if widest else 0.0
        else:
            with_earlier, mutual = max(with_earlier, bound), mutual + bound
    events.bounds[at.WITH_BACKGROUND, slot], events.bounds[at.WITH_EARLIER, slot] = with_background, with_earlier
    events.bounds[at.SWEEP, slot], events.bounds[at.MUTUAL, slot] = sweep, mutual
    _set_rate(events, slot, with_background * events.counts[at.WINDOW] + with_earlier * slot)


@routine
def renew(events: EventState) -> None:
    """Close the empty slots and have all bounded afresh, which tightens what relaxation has loosened."""
    active = 0
    for slot in range(events.counts[at.SLOTS]):
        i = events.in_slot[slot]
        if i != NOBODY:
            events.in_slot[active], events.slot_of[i] = i, active
            active += 1
    leaves = 1
    while leaves < 2 * active - 1:
        leaves *= 2
    events.counts[at.SLOTS], events.counts[at.ACTIVE] = active, active
    events.counts[at.LEAVES], events.counts[at.MISSES] = leaves, 0
    for node in range(2 * leaves):
        events.tree[node] = 0.0
    events.counts[at.BOUNDED] = 0


@inline
def vacate(events: EventState, i: int) -> None:
    slot = events.slot_of[i]
    events.slot_of[i] = NOBODY
    if slot == BACKGROUND:
        events.counts[at.IN_BACKGROUND] -= 1
    else:
        events.in_slot[slot] = NOBODY
        _set_rate(events, slot, 0.0)
        events.counts[at.ACTIVE] -= 1
        events.counts[at.SLOTS] -= slot == events.counts[at.SLOTS] - 1
        events.counts[at.BOUNDED] = min(events.counts[at.BOUNDED], events.counts[at.SLOTS])


@inline
def enter(events: EventState, i: int) -> None:
    slot = events.counts[at.SLOTS]
    events.in_slot[slot], events.slot_of[i] = i, slot
    events.counts[at.SLOTS] += 1
    events.counts[at.ACTIVE] += 1
    if slot >= events.counts[at.LEAVES]:
        renew(events)


@inline
def choose_slot(events: EventState, share: float) -> tuple[int, float]:
    """The slot into whose rate `share` of the total falls, and how far into it."""
    node, rest = 1, share * events.tree[1]
    while node < events.counts[at.LEAVES]:
        node *= 2
        if rest >= events.tree[node] and events.tree[node + 1] > 0.0:
            rest -= events.tree[node]
            node += 1
    return node - events.counts[at.LEAVES], rest


@inline
def choose_partner(
    axes: Axes, state: Floats, events: EventState, slot: int, rest: float, cell: at.Cell, time: float
) -> tuple[int, float]:
    """The partner, or NOBODY, and the bound under which this pair was proposed."""
    bound, window = events.bounds[at.WITH_BACKGROUND, slot], events.counts[at.WINDOW]
    if rest >= bound * window:
        rest, bound = rest - bound * window, events.bounds[at.WITH_EARLIER, slot]
        return (events.in_slot[min(int(rest / bound), slot - 1)] if bound > 0.0 else NOBODY), bound
    return background.member_near(axes, state, events, cell, int(rest / bound), time), bound


@routine
def mean_rate(rules: Rules, state: Floats, events: EventState) -> float:
    """About the total collision rate, averaged over where the superdroplets may be. It only steers the tilt."""
    total = 0.0
    for slot in range(events.counts[at.SLOTS]):
        i = events.in_slot[slot]
        if i != NOBODY:
            density = pair_density(
                rules.collisions.scheme,
                state[NUMBER, i] * events.counts[at.IN_BACKGROUND],
                events.values[at.BACKGROUND_DENSITY],
            )
            total += events.bounds[at.SWEEP, slot] * density + events.bounds[at.MUTUAL, slot]
    return min(total / (rules.axes[0].cells * rules.axes[1].cells * rules.axes[2].cells), events.tree[1])

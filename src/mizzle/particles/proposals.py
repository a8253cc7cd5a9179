"""The event engine's upper bounds on the collision rates, and the choice of a pair from them.

Every superdroplet outside the background is active, and has a slot. A slot proposes two kinds of pair: with
one of the background's window, or with the superdroplet of an earlier slot. One that changes moves to the
last slot, so a collision costs O(active) however large the background.
"""

import math

from mizzle.compiled import Floats, inline, routine
from mizzle.particles import background, paths
from mizzle.particles.book import (
    ACTIVE,
    BACKGROUND,
    BACKGROUND_DENSITY,
    BOUNDED,
    IN_BACKGROUND,
    LEAVES,
    MISSES,
    MUTUAL,
    NOBODY,
    SLOTS,
    SWEEP,
    TOP_DENSITY,
    WINDOW,
    WITH_BACKGROUND,
    WITH_EARLIER,
    Book,
)
from mizzle.particles.paths import TERMINAL
from mizzle.particles.rules import Axes, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import collision_kernel


@inline
def _widest_gap(state: Floats, book: Book, i: int, left_i: float, j: int, time: float) -> tuple[float, float]:
    """The largest relative speed from now on, and that at the end.

    Each velocity runs along a straight line to its terminal value, so the largest is between two ends.
    """
    left_j = paths.slip_left(book.paths, j, time)
    final = now = i_moving = j_moving = 0.0
    for n in range(3):
        v_i, v_j = paths.velocity(state, book.paths, n, i, left_i), paths.velocity(state, book.paths, n, j, left_j)
        w_i, w_j = book.paths[TERMINAL + n, i], book.paths[TERMINAL + n, j]
        final, now = final + (w_i - w_j) ** 2, now + (v_i - v_j) ** 2
        i_moving, j_moving = i_moving + (v_i - w_j) ** 2, j_moving + (w_i - v_j) ** 2
    return math.sqrt(max(final, now, i_moving, j_moving)), math.sqrt(final)


@inline
def _stay_apart(axes: Axes, state: Floats, book: Book, i: int, j: int) -> bool:
    """Both are at rest along some axis, in different cells."""
    for n in range(3):
        if axes[n].cells > 1 and state[VELOCITY + n, i] == 0.0 == state[VELOCITY + n, j]:
            at_rest = book.paths[TERMINAL + n, i] == 0.0 == book.paths[TERMINAL + n, j]
            if at_rest and paths.periodic_cell(axes[n], state[n, i]) != paths.periodic_cell(axes[n], state[n, j]):
                return True
    return False


@inline
def _set_rate(book: Book, slot: int, rate: float) -> None:
    node = book.counts[LEAVES] + slot
    book.tree[node] = rate
    while node > 1:
        node >>= 1
        book.tree[node] = book.tree[2 * node] + book.tree[2 * node + 1]


@routine
def bound_slot(rules: Rules, state: Floats, book: Book, slot: int, time: float) -> None:
    """The bounds hold until one of the pair changes radius or velocity: number densities only fall."""
    law, scheme, i, model = rules.collisions.law, rules.collisions.scheme, book.in_slot[slot], state.shape[1] - 1
    left = paths.slip_left(book.paths, i, time)
    with_background = sweep = with_earlier = mutual = 0.0
    for earlier in range(-1 if book.counts[IN_BACKGROUND] else 0, slot):
        j = model if earlier < 0 else book.in_slot[earlier]
        if j == NOBODY or (earlier >= 0 and _stay_apart(rules.axes, state, book, i, j)):
            continue
        widest, final = _widest_gap(state, book, i, left, j, time)
        kernel = collision_kernel(law, state[RADIUS, i], state[RADIUS, j], widest) * (1.0 + 1e-12)
        bound = kernel * pair_density(
            scheme, state[NUMBER, i], book.values[TOP_DENSITY] if earlier < 0 else state[NUMBER, j]
        )
        if earlier < 0:
            with_background, sweep = bound, kernel * final / widest if widest else 0.0
        else:
            with_earlier, mutual = max(with_earlier, bound), mutual + bound
    bounds = book.bounds
    bounds[WITH_BACKGROUND, slot], bounds[WITH_EARLIER, slot], bounds[SWEEP, slot], bounds[MUTUAL, slot] = (
        with_background,
        with_earlier,
        sweep,
        mutual,
    )
    _set_rate(book, slot, with_background * book.counts[WINDOW] + with_earlier * slot)


@routine
def renew(book: Book) -> None:
    """Close the empty slots and have all bounded afresh, which tightens what relaxation has loosened."""
    active = 0
    for slot in range(book.counts[SLOTS]):
        i = book.in_slot[slot]
        if i != NOBODY:
            book.in_slot[active], book.slot_of[i] = i, active
            active += 1
    leaves = 1
    while leaves < 2 * active - 1:
        leaves *= 2
    book.counts[SLOTS], book.counts[ACTIVE], book.counts[LEAVES], book.counts[MISSES] = active, active, leaves, 0
    for node in range(2 * leaves):
        book.tree[node] = 0.0
    book.counts[BOUNDED] = 0


@inline
def vacate(book: Book, i: int) -> None:
    slot = book.slot_of[i]
    book.slot_of[i] = NOBODY
    if slot == BACKGROUND:
        book.counts[IN_BACKGROUND] -= 1
    else:
        book.in_slot[slot] = NOBODY
        _set_rate(book, slot, 0.0)
        book.counts[ACTIVE] -= 1
        book.counts[SLOTS] -= slot == book.counts[SLOTS] - 1
        book.counts[BOUNDED] = min(book.counts[BOUNDED], book.counts[SLOTS])


@inline
def enter(book: Book, i: int) -> None:
    slot = book.counts[SLOTS]
    book.in_slot[slot], book.slot_of[i] = i, slot
    book.counts[SLOTS] += 1
    book.counts[ACTIVE] += 1
    if slot >= book.counts[LEAVES]:
        renew(book)


@inline
def choose_slot(book: Book, share: float) -> tuple[int, float]:
    """The slot into whose rate `share` of the total falls, and how far into it."""
    node, rest = 1, share * book.tree[1]
    while node < book.counts[LEAVES]:
        node *= 2
        if rest >= book.tree[node] and book.tree[node + 1] > 0.0:
            rest -= book.tree[node]
            node += 1
    return node - book.counts[LEAVES], rest


@inline
def choose_partner(
    axes: Axes, state: Floats, book: Book, slot: int, rest: float, cell: tuple[int, int, int], time: float
) -> tuple[int, float]:
    """The partner, or NOBODY, and the bound under which this pair was proposed."""
    bound, window = book.bounds[WITH_BACKGROUND, slot], book.counts[WINDOW]
    if rest >= bound * window:
        rest, bound = rest - bound * window, book.bounds[WITH_EARLIER, slot]
        return (book.in_slot[min(int(rest / bound), slot - 1)] if bound > 0.0 else NOBODY), bound
    return background.member_near(axes, state, book, cell, int(rest / bound), time), bound


@routine
def mean_rate(rules: Rules, state: Floats, book: Book) -> float:
    """About the total collision rate, averaged over where the superdroplets may be. It only steers the tilt."""
    total = 0.0
    for slot in range(book.counts[SLOTS]):
        i = book.in_slot[slot]
        if i != NOBODY:
            density = pair_density(
                rules.collisions.scheme, state[NUMBER, i] * book.counts[IN_BACKGROUND], book.values[BACKGROUND_DENSITY]
            )
            total += book.bounds[SWEEP, slot] * density + book.bounds[MUTUAL, slot]
    return min(total / (rules.axes[0].cells * rules.axes[1].cells * rules.axes[2].cells), book.tree[1])

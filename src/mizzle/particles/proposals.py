"""The event engine's upper bounds on the collision rates, and the choice of a pair from them.

Superdroplets of the most common radius and velocity form the background. With the geometric kernel they
never meet each other, and they fall as one rigid pattern, which is sorted once into buckets along its
fall. Every other superdroplet is active, and has a slot. A slot proposes two kinds of pair: with one of
the `window` background droplets that can share its cell, or with the superdroplet of an earlier slot.
One that changes moves to the last slot, so a collision costs O(active) however large the background.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline, routine
from mizzle.particles import paths
from mizzle.particles.paths import TERMINAL
from mizzle.particles.rules import Axes, Rules
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY, pair_density
from mizzle.physics.collision import GEOMETRIC, collision_kernel

BACKGROUND, NOBODY = -1, -2
BUCKETS_PER_CELL = 4
# Places in Book.counts and Book.values.
SLOTS, ACTIVE, LEAVES, WINDOW, FALL_AXIS, IN_BACKGROUND, PROPOSALS, MISSES, COUNTS_LENGTH = range(9)
TIME, TOP_DENSITY, BACKGROUND_DENSITY, VALUES_LENGTH = range(4)
# Rows of Book.bounds: per pair with the background and with an earlier slot, and two sums for `mean_rate`.
WITH_BACKGROUND, WITH_EARLIER, SWEEP, MUTUAL = range(4)


class Book(NamedTuple):
    """The column after the last superdroplet, in the state and the paths, is the background's model."""

    paths: Floats
    slot_of: Ints
    in_slot: Ints
    bounds: Floats
    tree: Floats  # Sums of the slots' rates, in a binary tree with its root at 1.
    bucket_starts: Ints
    in_buckets: Ints
    counts: Ints
    values: Floats


def make_book(capacity: int, cells: int) -> Book:
    slots = 1 << (2 * capacity + 8).bit_length()
    return Book(
        np.zeros((paths.PATH_ROWS, capacity)),
        np.zeros(capacity, np.int64),
        np.zeros(slots, np.int64),
        np.zeros((4, slots)),
        np.zeros(2 * slots),
        np.zeros(BUCKETS_PER_CELL * cells + 2, np.int64),
        np.zeros(capacity, np.int64),
        np.zeros(COUNTS_LENGTH, np.int64),
        np.zeros(VALUES_LENGTH),
    )


@inline
def _are_alike(state: Floats, i: int, j: int) -> bool:
    alike = True
    for row in range(VELOCITY, RADIUS + 1):
        alike &= state[row, i] == state[row, j]
    return alike


@inline
def _column(axes: Axes, fall_axis: int, cell: tuple[int, int, int]) -> int:
    """The number of the line of cells along the fall."""
    column = 0
    for n in range(3):
        if n != fall_axis:
            column = column * axes[n].cells + cell[n]
    return column


@routine
def find_background(rules: Rules, state: Floats, count: int, book: Book, time: float) -> None:
    """Choose the background by majority vote, anchor every path, and fill the buckets and the slots."""
    axes, model, counts = rules.axes, state.shape[1] - 1, book.counts
    candidate, lead = 0, 0
    for i in range(count):
        candidate = i if lead == 0 else candidate
        lead += 1 if _are_alike(state, i, candidate) else -1
    for row in range(NUMBER + 1):
        state[row, model] = state[row, candidate]
    for i in range(count):
        book.slot_of[i] = BACKGROUND if _are_alike(state, i, model) else NOBODY
    paths.anchor(rules.motion.medium, axes, state, book.paths, model, time)
    fall_axis, directions = 2, 0
    for n in range(3):
        if axes[n].cells > 1 and (state[VELOCITY + n, model] != 0.0 or book.paths[TERMINAL + n, model] != 0.0):
            fall_axis, directions = n, directions + 1
    is_rigid = directions <= 1 and rules.collisions.law.kernel == GEOMETRIC
    counts[FALL_AXIS], counts[SLOTS], counts[IN_BACKGROUND] = fall_axis, 0, 0
    starts, axis = book.bucket_starts, axes[fall_axis]
    buckets = BUCKETS_PER_CELL * axis.cells
    for n in range(starts.size):
        starts[n] = 0
    top = total = 0.0
    for i in range(count):
        if is_rigid and book.slot_of[i] == BACKGROUND:
            for n in range(3):
                state[VELOCITY + n, i] = state[VELOCITY + n, model]
            for row in range(paths.PATH_ROWS):
                book.paths[row, i] = book.paths[row, model]
            column = (
                _column(axes, fall_axis, cell_at(axes, state, book, i, time, 1.0)) if starts.size > buckets + 2 else 0
            )
            place = np.floor((state[fall_axis, i] - axis.origin) * axis.inverse_spacing * BUCKETS_PER_CELL)
            book.slot_of[i] = column * buckets + paths.modulo(place, buckets)  # Until it is in its bucket.
            starts[book.slot_of[i] + 2] += 1
            top, total = max(top, state[NUMBER, i]), total + state[NUMBER, i]
            counts[IN_BACKGROUND] += 1
        else:
            paths.anchor(rules.motion.medium, axes, state, book.paths, i, time)
            book.in_slot[counts[SLOTS]], book.slot_of[i] = i, NOBODY
            counts[SLOTS] += 1
    for n in range(2, starts.size):
        starts[n] += starts[n - 1]
    for i in range(count):
        bucket = book.slot_of[i]
        if bucket >= 0:
            book.in_buckets[starts[bucket + 1]], book.slot_of[i] = i, BACKGROUND
            starts[bucket + 1] += 1
    window = 0
    for first in range(0, starts.size - 2, buckets):  # A cell overlaps one bucket more than it spans.
        whole = starts[first + buckets] - starts[first]
        for n in range(buckets):
            end = n + BUCKETS_PER_CELL + 1
            inside = (starts[first + end] if end <= buckets else whole + starts[first + end - buckets]) - starts[
                first + n
            ]
            window = max(window, min(inside, whole))
    counts[WINDOW], book.values[TOP_DENSITY], book.values[BACKGROUND_DENSITY] = window, top, total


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
def renew(rules: Rules, state: Floats, book: Book, time: float) -> None:
    """Close the empty slots and bound all afresh, which tightens what relaxation has loosened."""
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
    for slot in range(active):
        bound_slot(rules, state, book, slot, time)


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


@inline
def enter(rules: Rules, state: Floats, book: Book, i: int, time: float) -> None:
    slot = book.counts[SLOTS]
    book.in_slot[slot], book.slot_of[i] = i, slot
    book.counts[SLOTS] += 1
    book.counts[ACTIVE] += 1
    if slot < book.counts[LEAVES]:
        bound_slot(rules, state, book, slot, time)
    else:
        renew(rules, state, book, time)


@inline
def cell_at(axes: Axes, state: Floats, book: Book, i: int, time: float, left: float) -> tuple[int, int, int]:
    x = y = z = 0
    if axes[0].cells > 1:
        x = paths.periodic_cell(axes[0], state[0, i] + paths.displacement(state, book.paths, 0, i, time, left))
    if axes[1].cells > 1:
        y = paths.periodic_cell(axes[1], state[1, i] + paths.displacement(state, book.paths, 1, i, time, left))
    if axes[2].cells > 1:
        z = paths.periodic_cell(axes[2], state[2, i] + paths.displacement(state, book.paths, 2, i, time, left))
    return x, y, z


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
    n, model = book.counts[FALL_AXIS], state.shape[1] - 1
    buckets, starts = BUCKETS_PER_CELL * axes[n].cells, book.bucket_starts
    fallen = paths.displacement(state, book.paths, n, model, time, paths.slip_left(book.paths, model, time))
    bucket = paths.modulo(np.floor((cell[n] - fallen * axes[n].inverse_spacing) * BUCKETS_PER_CELL), buckets)
    first, offset = _column(axes, n, cell) * buckets, int(rest / bound)
    whole, place = starts[first + buckets] - starts[first], starts[first + bucket] + offset
    if offset >= whole:
        return NOBODY, bound
    j = book.in_buckets[place - whole if place >= starts[first + buckets] else place]
    return (j if book.slot_of[j] == BACKGROUND else NOBODY), bound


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

"""What comes of a collision, whichever method found it: the new droplets, and the notes that it leaves."""

import math

import numpy as np

from mizzle.compiled import Floats, Ints, inline, routine
from mizzle.particles.processes.motion import drag
from mizzle.particles.realization import tracking
from mizzle.particles.setup.rules import ID_MASK, Goals, Rules
from mizzle.particles.state.ledger import ACCRETION, AUTOCONVERSION, CREATED, Ledger, book, book_mergers
from mizzle.physics import fall
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, VELOCITY, Scheme, coalesce
from mizzle.physics.collision import GEOMETRIC, collision_kernel, kernel_bound

Pair = tuple[int, int, float, float]  # The i, j, times and chance of `coalesce`.
Parent = tuple[float, float]  # A superdroplet's radius and number density before a collision.


@inline
def _share_of_merger(ledger: Ledger, own: float, other: float, merged: float) -> float:
    """In the standard scheme the taker keeps its water, in fewer drops, and the other stays as it is.

    From their radii and the drop's: the mergers that this amounts to, for each droplet of the taker.
    """
    rain = ledger.rain_radius
    if own < rain <= other:  # All its water is accreted,
        return 1.0
    if other < rain <= own:  # and none when the roles are the other way round.
        return 0.0
    if own < rain <= merged:  # The drops that it now has.
        return (own / merged) ** 3
    return (other / merged) ** 3  # The droplets that it has lost.


@routine
def _book_collision(
    ledger: Ledger, scheme: Scheme, parents: tuple[Parent, Parent], state: Floats, pair: Pair, result: tuple[int, bool]
) -> None:
    """`result` has the taker and the `both` of `coalesce`."""
    (i, j, times, _), (taker, both) = pair, result
    i_takes = parents[0][1] <= parents[1][1] if scheme.symmetric else taker == i
    own, own_number = parents[0] if i_takes else parents[1]
    other, other_number = parents[1] if i_takes else parents[0]
    merged, drops = state[RADIUS, taker], own_number
    if scheme.depletes and not scheme.symmetric:
        drops *= _share_of_merger(ledger, own, other, merged)
    gained = book_mergers(ledger, (own, other, merged), drops, times)
    if not scheme.depletes:  # The water that a drop has taken is also left where it was.
        before = ledger.rain_in(own, own_number) + ledger.rain_in(other, other_number)
        after = ledger.rain_in(state[RADIUS, i], state[NUMBER, i]) + ledger.rain_in(state[RADIUS, j], state[NUMBER, j])
        book(ledger.digits, CREATED, after - before - gained)
    elif both and other < ledger.rain_radius <= merged:  # The drops also took what rounding had left of the other.
        entry = ACCRETION if own >= ledger.rain_radius else AUTOCONVERSION
        book(ledger.digits, entry, (other_number - times * own_number) * other**3)


@inline
def collide(
    scheme: Scheme, goals: Goals, state: Floats, ids: Ints, pair: Pair, time: float, record: tracking.Record
) -> tuple[int, int, bool]:
    """`coalesce`, with its bookkeeping."""
    (i, j, times, chance), news, log = pair, record.news, record.log
    r_i, r_j, n_i, n_j = state[RADIUS, i], state[RADIUS, j], state[NUMBER, i], state[NUMBER, j]
    if log.rows.shape[0] and ids[i] <= ID_MASK:
        if log.used[0] < log.rows.shape[0]:
            row = log.rows[log.used[0]]
            row[0], row[1], row[2], row[3], row[4], row[5], row[6] = time, ids[i], ids[j], r_i, r_j, n_i, n_j
        log.used[0] += 1
    taker, other, both = coalesce(scheme, state, i, j, times, chance)
    radius = state[RADIUS, taker]
    if record.ledger.is_kept:
        _book_collision(record.ledger, scheme, ((r_i, n_i), (r_j, n_j)), state, pair, (taker, both))
    news[tracking.NEW_COLLISIONS] += 1.0
    news[tracking.NEW_REMOVALS] += state[NUMBER, other] == 0.0
    if not goals.is_followed:
        return taker, other, both
    if radius >= min(goals.radius, goals.water_radius if goals.follows_water else math.inf) * (1.0 - TOLERANCE):
        old_i, new_i = tracking.shares(goals, r_i, n_i), tracking.shares(goals, state[RADIUS, i], state[NUMBER, i])
        old_j, new_j = tracking.shares(goals, r_j, n_j), tracking.shares(goals, state[RADIUS, j], state[NUMBER, j])
        for goal in (tracking.T, tracking.T10):
            tracking.note_gain(
                record.track, news, goal, (new_i[goal] - old_i[goal]) + (new_j[goal] - old_j[goal]), time
            )
    is_record = radius > max(record.track[tracking.LARGEST], news[tracking.CELL_TOP]) * (1.0 + 1e-13)
    if is_record and state[NUMBER, taker] >= goals.least_number:
        jumped = tracking.is_jump(goals, radius, max(r_i, r_j))
        news[tracking.CELL_TOP], news[tracking.NEW_JUMPS] = radius, news[tracking.NEW_JUMPS] + jumped
        # Cells come in any order, so `tidy_history` has the last word. Half the rows are kept for `note`.
        is_beaten = radius <= news[tracking.TOP] and time >= news[tracking.TOP_TIME]
        if record.keeps_history and not is_beaten and 2 * record.history.used[0] < record.history.rows.shape[0]:
            tracking.add_history(goals, record, time, radius, jumped)
            if radius >= news[tracking.TOP]:
                news[tracking.TOP], news[tracking.TOP_TIME] = radius, time
    return taker, other, both


@inline
def collide_pair(
    rules: Rules,
    medium: fall.Medium,
    state: Floats,
    ids: Ints,
    pair: Pair,
    end: float,
    rest: float,
    record: tracking.Record,
) -> bool:
    """Within a step, `rest` before its `end`, in this medium. True if the realization is over.

    What follows in the step meets the new speed.
    """
    larger_one = pair[0] if state[RADIUS, pair[0]] > state[RADIUS, pair[1]] else pair[1]
    radius = state[RADIUS, larger_one]
    law, smaller_one = rules.collisions.law, pair[0] + pair[1] - larger_one
    if law.peaks.size:
        speed = relative_speed(state, larger_one, smaller_one)
        if not collision_kernel(law, radius, state[RADIUS, smaller_one], speed) <= kernel_bound(law, radius, speed):
            record.news[tracking.BREACHED] = 1.0
    velocity = state[VELOCITY, larger_one], state[VELOCITY + 1, larger_one], state[VELOCITY + 2, larger_one]
    taker, other, both = collide(rules.collisions.scheme, rules.goals, state, ids, pair, end - rest, record)
    if rules.collisions.law.kernel == GEOMETRIC and medium.law != fall.NO_DRAG:
        drag.relax_merged(medium, rules.motion.is_in_gas, rules.axes, state, taker, radius, velocity, rest)
        for row in range(VELOCITY, RADIUS if both and state[RADIUS, other] == state[RADIUS, taker] else VELOCITY):
            state[row, other] = state[row, taker]
    return tracking.cell_ends_it(rules.goals, record)


@inline
def relative_speed(state: Floats, i: int, j: int) -> float:
    squared = 0.0
    for row in range(VELOCITY, RADIUS):
        squared += (state[row, np.uint64(i)] - state[row, np.uint64(j)]) ** 2
    return math.sqrt(squared)


@inline
def note_plain_merger(
    goals: Goals, census: Floats, track: Floats, radii: tuple[float, float, float], number: float
) -> bool:
    """The bookkeeping of `collide` and `tracking.note`, cut down for two single droplets with no other attributes.

    `radii` are the drop's and theirs. False, with nothing noted, if the merger may reach a goal.
    """
    radius, large, small = radii
    if goals.is_followed:
        if radius >= goals.radius * (1.0 - TOLERANCE) > large:
            return False
        new, old, other = (
            tracking.shares(goals, radius, number),
            tracking.shares(goals, large, number),
            tracking.shares(goals, small, number),
        )
        gain = new[tracking.T10] - old[tracking.T10] - other[tracking.T10]
        is_near = census[tracking.LARGE_WATER] + gain >= 0.999999 * goals.water_fraction * census[tracking.WATER]
        if is_near and math.isnan(track[tracking.T10]) and goals.follows_water:
            return False
        if radius > track[tracking.LARGEST] * (1.0 + 1e-13):
            track[tracking.LARGEST] = census[tracking.TOP_RADIUS] = radius
            track[tracking.JUMPS] += tracking.is_jump(goals, radius, large)
        census[tracking.LARGE_WATER] += gain
        census[tracking.LARGE_NUMBER] -= other[tracking.T]
    census[tracking.DROPLETS] -= 1.0
    track[tracking.COLLISIONS] += 1.0
    track[tracking.LEFT] = census[tracking.DROPLETS] * goals.is_followed
    return True


Room = tuple[Floats, Ints]  # A state and IDs for two.


def make_room(rows: int) -> Room:
    return np.zeros((rows, 2)), np.zeros(2, np.int64)


@routine
def take_copy(
    rules: Rules,
    state: Floats,
    ids: Ints,
    pair: tuple[int, int],
    end: float,
    rest: float,
    room: Room,
    record: tracking.Record,
) -> bool:
    """The first of the pair takes one droplet like the second. True if its realization is over."""
    (lucky, other), (both, names) = pair, room
    for row in range(both.shape[0]):
        both[row, 0], both[row, 1] = state[row, lucky], state[row, other]
    both[NUMBER, 1], names[0], names[1] = max(both[NUMBER, 1], 2.0 * both[NUMBER, 0]), ids[lucky], ids[other]
    number, ledger = both[NUMBER, 1], record.ledger
    is_over = collide_pair(rules, rules.motion.medium, both, names, (0, 1, 1.0, 0.0), end, rest, record)
    if ledger.is_kept:  # The background does not lose what it gave.
        book(ledger.digits, CREATED, ledger.rain_in(both[RADIUS, 1], number - both[NUMBER, 1]))
    for row in range(both.shape[0]):
        state[row, lucky] = both[row, 0]
    return is_over

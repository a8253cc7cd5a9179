"""What is followed in each realization: T, t10, the growth history, and the collision log."""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.particles.rules import ID_MASK, SET_SHIFT, Goals
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, Scheme, coalesce

# Columns of a realization's track.
T, T10, LARGEST, RECORDED, COLLISIONS, JUMPS, DEFICIT, LEFT, LOG_RATIO, IS_OVER, TRACK_LENGTH = range(11)
# Columns of the news that one step, or one event, brings; they add up over threads and ranks.
NEW_COLLISIONS, NEW_GROWTH, NEW_JUMPS, NEW_DEFICIT, NEW_REMOVALS, NEWS_LENGTH = range(6)
# Columns of a census.
DROPLETS, WATER, LARGE_WATER, TOP_RADIUS, CENSUS_LENGTH = range(5)


class Log(NamedTuple):
    """Rows that kernels append and Python drains. `used` runs past the end when rows were lost."""

    rows: Floats
    used: Ints


def make_log(capacity: int, width: int) -> Log:
    return Log(np.empty((capacity, width)), np.zeros(1, np.int64))


def drain(log: Log) -> Floats:
    rows = log.rows[: log.used[0]].copy()
    log.used[0] = 0
    return rows


def collision_log(superdroplets: int, is_wanted: bool) -> Log:
    """Rows of t, then ID, radius and number density of both. Memory is taken only as rows are written."""
    return make_log((8 * superdroplets + 4096) * is_wanted, 7)


@inline
def begin_track(track: Floats) -> None:
    for column in range(TRACK_LENGTH):
        track[column] = math.nan if column <= T10 else 0.0


@routine
def collide(
    scheme: Scheme,
    goals: Goals,
    state: Floats,
    ids: Ints,
    i: int,
    j: int,
    times: float,
    chance: float,
    time: float,
    largest: float,
    news: Floats,
    log: Log,
) -> tuple[int, int, bool]:
    """`coalesce`, with its bookkeeping. `largest` is the realization's largest radius so far."""
    if log.rows.shape[0] and ids[i] <= ID_MASK:
        if log.used[0] < log.rows.shape[0]:
            row = log.rows[log.used[0]]
            row[0], row[1], row[2] = time, ids[i], ids[j]
            row[3], row[4], row[5], row[6] = state[RADIUS, i], state[RADIUS, j], state[NUMBER, i], state[NUMBER, j]
        log.used[0] += 1
    before = max(state[RADIUS, i], state[RADIUS, j])
    taker, other, both = coalesce(scheme, state, i, j, times, chance)
    radius = state[RADIUS, taker]
    news[NEW_COLLISIONS] += 1.0
    news[NEW_REMOVALS] += state[NUMBER, other] == 0.0
    if radius > largest * (1.0 + 1e-13):
        news[NEW_GROWTH] += 1.0
        news[NEW_JUMPS] += radius**3 * (1.0 - 1e-12) - before**3 > goals.background_volume * (1.0 + 1e-6)
    return taker, other, both


@inline
def is_large(goals: Goals, radius: float) -> bool:
    return radius > goals.water_radius * (1.0 + TOLERANCE)


@routine
def take_census(goals: Goals, state: Floats, ids: Ints, count: int, census: Floats) -> None:
    """A row for each set."""
    for row in census:
        for column in range(CENSUS_LENGTH):
            row[column] = 0.0
    for i in range(count):
        row, radius = census[np.uint64(ids[i] >> SET_SHIFT)], state[RADIUS, i]
        water = state[NUMBER, i] * radius**3
        row[DROPLETS] += 1.0
        row[WATER] += water
        row[LARGE_WATER] += water if is_large(goals, radius) else 0.0
        row[TOP_RADIUS] = max(row[TOP_RADIUS], radius)


@inline
def count_collisions(news: Floats, track: Floats) -> None:
    """And clear the news."""
    track[COLLISIONS] += news[NEW_COLLISIONS]
    track[DEFICIT] += news[NEW_DEFICIT]
    for column in range(NEWS_LENGTH):
        news[column] = 0.0


@routine
def note(
    goals: Goals,
    realization: int,
    time: float,
    news: Floats,
    census: Floats,
    track: Floats,
    history: Log,
    keeps_history: bool,
) -> None:
    """Bring one realization's track up to `time`, and clear its news. It adds at most one row of history."""
    elapsed, radius = max(0.0, time - goals.origin), census[TOP_RADIUS]
    jumped = news[NEW_JUMPS] > 0.0
    # Growth by condensation alone is recorded for each 0.1 % of radius.
    if keeps_history and (
        news[NEW_GROWTH] > 0.0 or radius > 1.001 * track[RECORDED] or radius >= goals.radius > track[RECORDED]
    ):
        row = history.rows[history.used[0]]
        row[0], row[1], row[2], row[3] = realization, elapsed, radius, jumped
        history.used[0] += 1
        track[RECORDED] = radius
    track[LARGEST], track[LEFT] = max(track[LARGEST], radius), census[DROPLETS]
    track[JUMPS] += jumped
    count_collisions(news, track)
    if math.isnan(track[T]) and radius >= goals.radius * (1.0 - TOLERANCE):
        track[T] = elapsed
    enough = goals.water_fraction * (1.0 - TOLERANCE) * census[WATER]
    if goals.follows_water and math.isnan(track[T10]) and census[LARGE_WATER] >= enough > 0.0:
        track[T10] = elapsed
    if goals.stops_at_radius or goals.stops_at_water:
        waits = (goals.stops_at_radius and math.isnan(track[T])) or (goals.stops_at_water and math.isnan(track[T10]))
        track[IS_OVER] = not waits or census[DROPLETS] == 0.0


def result_columns(goals: Goals, tracks: Floats, reports_deficit: bool) -> dict[str, Array]:
    columns = {"T": tracks[:, T].copy(), "largest_radius": tracks[:, LARGEST].copy()}
    for name, column in (("collisions", COLLISIONS), ("jumps", JUMPS), ("superdroplets_left", LEFT)):
        columns[name] = tracks[:, column].astype(np.int64)
    if goals.follows_water:
        columns["t10"] = tracks[:, T10].copy()
    return columns | ({"deficit": tracks[:, DEFICIT].copy()} if reports_deficit else {})

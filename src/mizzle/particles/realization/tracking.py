"""What is followed in each realization: T, t10, the growth history, and the collision log.

Collisions leave news. After a step, or an event, `note` joins it with a census and brings the track up to date.
The census decides whether a goal is reached, and the news when.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, Ints, inline, routine
from mizzle.ensemble.cautions import EXCESSES, TIMING
from mizzle.particles.setup.rules import SET_SHIFT, Goals
from mizzle.particles.state.ledger import Ledger
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE

# Columns of a realization's track. T and T10 also number the two goals; MISSING has a column for each.
T, T10, LARGEST, RECORDED, COLLISIONS, JUMPS, DEFICIT, LEFT, LOG_RATIO, IS_OVER, MISSING = range(11)
EXCESS = MISSING + 2
TRACK_LENGTH = EXCESS + len(EXCESSES)
# Columns of the news. These add up over threads and ranks; GAINERS counts the cells that gained towards each goal.
NEW_COLLISIONS, NEW_JUMPS, NEW_DEFICIT, NEW_REMOVALS, GAINERS = range(5)
# These belong to the cell in hand, and the last two to the thread.
CELL_GAIN, CELL_TOP, WORK, BREACHED = 6, 8, 9, 10
# These combine by their maxima. By goal: minus the time of the first gain, the time of the last, and minus the time
# at which one cell alone made up what was missing. Then the longest forced sub-step, and the history's latest row.
MAXIMA = FIRST_GAIN = 11
LAST_GAIN, ARRIVAL, COARSEST, TOP, TOP_TIME, NEWS_LENGTH = 13, 15, 17, 18, 19, 20
# Columns of a census.
DROPLETS, WATER, LARGE_WATER, LARGE_NUMBER, TOP_RADIUS, CENSUS_LENGTH = range(6)


class Log(NamedTuple):
    """Rows that kernels append and Python drains. `used` runs past the end when rows were lost."""

    rows: Floats
    used: Ints


class Record(NamedTuple):
    """Where one realization's collisions are written down."""

    realization: int
    keeps_history: bool
    track: Floats
    news: Floats
    history: Log
    log: Log
    ledger: Ledger


class Records(NamedTuple):
    """The same for realizations first + 0, 1, ..., which are the sets of one cloud."""

    first: int
    history_end: int  # Realizations below this keep their history.
    tracks: Floats
    news: Floats
    history: Log
    log: Log
    ledger: Ledger

    @inline
    def of(self, n: int) -> Record:
        realization, ledger = self.first + n, self.ledger.of_set(n)
        keeps_history = realization < self.history_end
        return Record(realization, keeps_history, self.tracks[n], self.news[n], self.history, self.log, ledger)


def make_log(capacity: int, width: int) -> Log:
    return Log(np.empty((capacity, width)), np.zeros(1, np.int64))


def drain(log: Log) -> Floats:
    rows = log.rows[: log.used[0]].copy()
    log.used[0] = 0
    return rows


def collision_log(superdroplets: int, is_wanted: bool) -> Log:
    """Rows of t, then ID, radius and number density of both. Memory is taken only as rows are written."""
    return make_log((8 * superdroplets + (1 << 20)) * is_wanted, 7)


def history_log(sets: int) -> Log:
    return make_log(2 * sets + (1 << 15), 4)


def make_news(sets: int) -> Floats:
    news = np.zeros((sets, NEWS_LENGTH))
    news[:, MAXIMA:] = -math.inf
    return news


@inline
def begin_track(track: Floats) -> None:
    for column in range(TRACK_LENGTH):
        track[column] = math.nan if column <= T10 else 0.0


@inline
def awaits_goal(goals: Goals, track: Floats) -> bool:
    """That of a tail: T, or t10 where only that stops the realization."""
    return math.isnan(track[T if goals.stops_at_radius else T10])


@inline
def begin_cell(news: Floats) -> None:
    news[CELL_GAIN + T] = news[CELL_GAIN + T10] = news[CELL_TOP] = 0.0


@inline
def shares(goals: Goals, radius: float, number: float) -> tuple[float, float]:
    """What a superdroplet gives to each goal: its number, and its water, if its droplets are large enough."""
    is_grown, is_large = radius >= goals.radius * (1.0 - TOLERANCE), radius > goals.water_radius * (1.0 + TOLERANCE)
    return (number if is_grown else 0.0), (number * radius**3 if is_large else 0.0)


@inline
def note_gain(track: Floats, news: Floats, goal: int, amount: float, time: float) -> None:
    if amount and math.isnan(track[goal]):
        before = news[CELL_GAIN + goal]
        news[GAINERS + goal] += before == 0.0
        news[CELL_GAIN + goal] = before + amount
        news[FIRST_GAIN + goal] = max(news[FIRST_GAIN + goal], -time)
        news[LAST_GAIN + goal] = max(news[LAST_GAIN + goal], time)
        if before < track[MISSING + goal] <= before + amount:
            news[ARRIVAL + goal] = max(news[ARRIVAL + goal], -time)


@inline
def cell_ends_it(goals: Goals, record: Record) -> bool:
    """Whether the cell in hand has by itself reached all that the realization stops at."""
    ends = goals.ends_within_step and (goals.stops_at_radius or goals.stops_at_water)
    for goal in (T, T10):
        if (goals.stops_at_water if goal else goals.stops_at_radius) and math.isnan(record.track[goal]):
            ends &= record.news[CELL_GAIN + goal] >= record.track[MISSING + goal]
    return ends


@inline
def is_jump(goals: Goals, radius: float, before: float) -> bool:
    return radius**3 * (1.0 - 1e-12) - before**3 > goals.background_volume * (1.0 + 1e-6)


@inline
def add_history(goals: Goals, record: Record, time: float, radius: float, jumped: bool) -> None:
    row = record.history.rows[record.history.used[0]]
    row[0], row[1], row[2], row[3] = record.realization, max(0.0, time - goals.origin), radius, jumped
    record.history.used[0] += 1


@inline
def count_in(goals: Goals, radius: float, number: float, sign: float, census: Floats) -> None:
    """Add one superdroplet to a census, or take it out. A sliver of a droplet is never the largest."""
    large = shares(goals, radius, sign * number)
    census[DROPLETS] += sign * (number > 0.0)
    census[WATER] += sign * number * radius**3
    census[LARGE_NUMBER] += large[T]
    census[LARGE_WATER] += large[T10]
    census[TOP_RADIUS] = max(census[TOP_RADIUS], radius if number >= goals.least_number else 0.0)


@routine
def take_census(goals: Goals, state: Floats, ids: Ints, count: int, census: Floats) -> None:
    """A row for each set."""
    for row in census:
        for column in range(CENSUS_LENGTH):
            row[column] = 0.0
    for i in range(count):
        count_in(goals, state[RADIUS, i], state[NUMBER, i], 1.0, census[np.uint64(ids[i] >> SET_SHIFT)])


@inline
def _arrival(
    goals: Goals, record: Record, goal: int, missing: float, largest: float, start: float, end: float
) -> float:
    """Within a step: the time of the event if one cell brought it about, and else by interpolation."""
    news, before = record.news, record.track[MISSING + goal]
    alone = -news[ARRIVAL + goal]
    if alone < math.inf and (goal == T or news[GAINERS + goal] == 1.0):
        return alone
    earlier = record.track[LARGEST]
    if goal == T and not news[GAINERS + goal] and 0.0 < earlier < goals.radius <= largest:
        # By condensation, in which the square of a radius grows steadily.
        return start + (end - start) * (goals.radius**2 - earlier**2) / (largest**2 - earlier**2)
    if news[GAINERS + goal]:
        start, end = -news[FIRST_GAIN + goal], news[LAST_GAIN + goal]
    # Rounded, as the sums behind it depend in their last digits on the ranks.
    share = np.rint(1024.0 * before / (before - missing)) / 1024.0 if before > 0.0 else 0.0
    time = min(alone, start + share * (end - start))
    if time > start and end - start > 0.05 * (time - goals.origin) > 0.0:
        record.track[EXCESS + TIMING] = max(record.track[EXCESS + TIMING], (end - start) / (time - goals.origin))
    return time


@inline
def note(goals: Goals, record: Record, census: Floats, start: float, end: float) -> None:
    """Bring one realization's track from `start` to `end`, and clear its news. Adds at most one row of history."""
    track, news, radius = record.track, record.news, census[TOP_RADIUS]
    track[COLLISIONS] += news[NEW_COLLISIONS]
    track[DEFICIT] += news[NEW_DEFICIT]
    if goals.is_followed:
        water = max(census[WATER], goals.least_water)
        enough = goals.water_fraction * (1.0 - TOLERANCE) * water if goals.follows_water else 0.0
        missing = goals.least_number - census[LARGE_NUMBER], enough - census[LARGE_WATER] if enough > 0.0 else 1e300
        time, recorded = end, max(track[RECORDED], news[TOP])
        for goal in (T, T10):
            if missing[goal] <= 0.0 and math.isnan(track[goal]):
                arrival = _arrival(goals, record, goal, missing[goal], radius, start, end)
                track[goal] = max(0.0, arrival - goals.origin)
                time = arrival if goal == T else time
            track[MISSING + goal] = missing[goal]
        # Growth by condensation alone is recorded for each 0.1 % of radius.
        if record.keeps_history and (
            radius > 1.001 * recorded or radius >= goals.radius * (1.0 - TOLERANCE) > recorded
        ):
            add_history(goals, record, time, radius, False)
            recorded = radius
        track[RECORDED], track[LARGEST], track[LEFT] = recorded, max(track[LARGEST], radius), census[DROPLETS]
        track[JUMPS] += news[NEW_JUMPS]
    if goals.stops_at_radius or goals.stops_at_water:
        waits = (goals.stops_at_radius and math.isnan(track[T])) or (goals.stops_at_water and math.isnan(track[T10]))
        track[IS_OVER] = not waits or census[DROPLETS] <= goals.hopeless_count
    for column in range(NEWS_LENGTH):
        news[column] = 0.0 if column < MAXIMA else -math.inf


def tidy_history(rows: Floats) -> Floats:
    """By realization and time, and only those that set a new largest radius."""
    rows = rows[np.lexsort((-rows[:, 3], -rows[:, 2], rows[:, 1], rows[:, 0]))]
    rank = rows[:, 0].astype(np.int64) * len(rows) + np.unique(rows[:, 2], return_inverse=True)[1]
    return rows[np.diff(np.maximum.accumulate(rank), prepend=-1) > 0]


def result_columns(goals: Goals, tracks: Floats, reports_deficit: bool) -> dict[str, Array]:
    columns = {"T": tracks[:, T].copy(), "largest_radius": tracks[:, LARGEST].copy()}
    for name, column in (("collisions", COLLISIONS), ("jumps", JUMPS), ("superdroplets_left", LEFT)):
        columns[name] = tracks[:, column].astype(np.int64)
    if goals.follows_water:
        columns["t10"] = tracks[:, T10].copy()
    return columns | ({"deficit": tracks[:, DEFICIT].copy()} if reports_deficit else {})


def excess_sums(tracks: Floats) -> dict[str, Array]:
    """For each kind of step that is too long: the realizations that took one, and the sum of their worst."""
    excess = tracks[:, EXCESS:]
    return {"step_excess": np.array([np.count_nonzero(excess, axis=0), excess.sum(axis=0)])}

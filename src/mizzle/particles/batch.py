"""The arrays in which one thread runs whole realizations in compiled code, with either engine."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.particles import tracking
from mizzle.particles.initial import Recipe, initialise
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import Goals

# Places in Batch.counters. A loop can pause between any two steps or events, and go on from these.
CURRENT, PHASE, COUNT, STEP, COUNTER_LENGTH = range(5)
EMPTY, FILLED, UNDER_WAY = range(3)


class Batch(NamedTuple):
    """Realizations first + 0, 1, ..., one for each row of `tracks`, run in turn in `state` and `ids`."""

    first: int
    recipe: Recipe
    # Realization r is group r % groups of copy r // groups, and has the IDs members[offsets[g]:offsets[g + 1]].
    members: Ints
    offsets: Ints
    state: Floats
    ids: Ints
    counters: Ints
    time: Floats
    tracks: Floats
    news: Floats
    census: Floats
    history: tracking.Log
    history_end: int  # Realizations below this keep their history.
    follows_growth: bool  # Otherwise only collisions are counted, and steps take no census.
    log: tracking.Log


class Limits(NamedTuple):
    time: float
    step: int
    are_final: bool  # Reaching one ends the realization, and the next begins. Otherwise the loop returns.
    work: int  # Superdroplet steps, or proposals, after which the loop pauses.


def make_batch(first: int, count: int, model: DropletModel, members: Ints, offsets: Ints, log: tracking.Log) -> Batch:
    capacity = int(np.diff(offsets).max()) + 1  # One more, for the event engine's model of the background.
    return Batch(
        first,
        model.recipe,
        members,
        offsets,
        np.zeros((8, capacity)),
        np.zeros(capacity, np.int64),
        np.zeros(COUNTER_LENGTH, np.int64),
        np.zeros(1),
        np.zeros((count, tracking.TRACK_LENGTH)),
        np.zeros((1, tracking.NEWS_LENGTH)),
        np.zeros((1, tracking.CENSUS_LENGTH)),
        tracking.make_log(1 << 14, 4),
        model.core.nhistory,
        model.reports_growth,
        log,
    )


@inline
def fill(batch: Batch, start_time: float) -> None:
    """Give the current realization its initial state."""
    realization, groups = batch.first + batch.counters[CURRENT], batch.offsets.size - 1
    members = batch.members[batch.offsets[realization % groups] : batch.offsets[realization % groups + 1]]
    for i in range(members.size):
        batch.ids[i] = members[i]
    initialise(batch.recipe, realization // groups, batch.ids, members.size, batch.state)
    tracking.begin_track(batch.tracks[batch.counters[CURRENT]])
    batch.counters[PHASE], batch.counters[COUNT], batch.counters[STEP], batch.time[0] = (
        FILLED,
        members.size,
        0,
        start_time,
    )


@inline
def take_note(batch: Batch, goals: Goals, time: float) -> None:
    current = batch.counters[CURRENT]
    realization = batch.first + current
    tracking.note(
        goals,
        realization,
        time,
        batch.news[0],
        batch.census[0],
        batch.tracks[current],
        batch.history,
        realization < batch.history_end,
    )


@inline
def must_drain(batch: Batch) -> bool:
    return batch.history.used[0] + 2 > batch.history.rows.shape[0] or batch.log.used[0] > 1024

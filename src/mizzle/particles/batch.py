"""The arrays in which one thread runs whole realizations in compiled code, with either engine."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.particles import tracking
from mizzle.particles.initial import Recipe, initialise
from mizzle.particles.model import DropletModel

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
    log: tracking.Log
    halt: Ints

    @inline
    def records(self) -> tracking.Records:
        """Of the current realization."""
        current = self.counters[CURRENT]
        return tracking.Records(
            self.first + current, self.history_end, self.tracks[current:], self.news, self.history, self.log
        )


def make_batch(
    first: int, count: int, model: DropletModel, members: Ints, offsets: Ints, log: tracking.Log, halt: Ints
) -> Batch:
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
        tracking.make_news(1),
        np.zeros((1, tracking.CENSUS_LENGTH)),
        tracking.history_log(1),
        model.core.nhistory,
        log,
        halt,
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
def must_drain(batch: Batch) -> bool:
    return batch.history.used[0] > 4096 or batch.log.used[0] > 1024

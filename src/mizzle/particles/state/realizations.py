"""The arrays in which one thread runs whole realizations in compiled code, with any engine."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import Program, initialise
from mizzle.particles.setup.model import DropletModel

# Places in Batch.counters. A loop can pause between any two steps or events, and go on from these.
CURRENT, PHASE, COUNT, STEP, COUNTER_LENGTH = range(5)
EMPTY, FILLED, UNDER_WAY = range(3)


class Limits(NamedTuple):
    time: float
    step: int
    are_final: bool  # Reaching one ends the realization, and the next begins. Otherwise the loop returns.
    work: int  # Superdroplet steps, or proposals, after which the loop pauses.


class Batch(NamedTuple):
    """Realizations first + 0, 1, ..., one for each row of `tracks`, run in turn in `state` and `ids`."""

    first: int
    program: Program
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
    def must_drain(self) -> bool:
        return self.history.used[0] > 4096 or self.log.used[0] > 1024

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
    arrays = np.zeros((model.program.rows, capacity)), np.zeros(capacity, np.int64)
    progress = np.zeros(COUNTER_LENGTH, np.int64), np.zeros(1), np.zeros((count, tracking.TRACK_LENGTH))
    notes = tracking.make_news(1), np.zeros((1, tracking.CENSUS_LENGTH)), tracking.history_log(1), model.core.nhistory
    return Batch._make((first, model.program, members, offsets, *arrays, *progress, *notes, log, halt))


@inline
def fill(batch: Batch, start_time: float) -> None:
    """Give the current realization its initial state."""
    realization, groups = batch.first + batch.counters[CURRENT], batch.offsets.size - 1
    members = batch.members[batch.offsets[realization % groups] : batch.offsets[realization % groups + 1]]
    for i in range(members.size):
        batch.ids[i] = members[i]
    initialise(batch.program, realization // groups, batch.ids, members.size, batch.state)
    tracking.begin_track(batch.tracks[batch.counters[CURRENT]])
    batch.counters[PHASE], batch.counters[COUNT], batch.counters[STEP] = FILLED, members.size, 0
    batch.time[0] = start_time

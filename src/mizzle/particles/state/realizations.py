"""The arrays in which one thread runs whole realizations in compiled code, with any engine."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints, inline
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import Luck, Program, initialise
from mizzle.particles.setup.model import DropletModel

# Places in Batch.counters. A loop can pause between any two steps or events, and go on from these.
CURRENT, PHASE, COUNT, STEP, COUNTER_LENGTH = range(5)
EMPTY, FILLED, UNDER_WAY = range(3)


class Limits(NamedTuple):
    time: float
    step: int
    are_final: bool  # Reaching one ends the realization, and the next begins. Otherwise the loop returns.
    work: int  # Superdroplet steps, or proposals, after which the loop pauses.


class Tilted(NamedTuple):
    """How a batch favours early rain: each realization takes one rung of a ladder."""

    rung: Ints
    theta: Floats  # By rung: the rate of added collisions,
    luck: Floats  # and `Luck.above`.
    rarities: Floats  # `Luck.counts` by realization, for a pilot run.


class Batch(NamedTuple):
    """Realizations first + 0, 1, ..., one for each row of `tracks`, run in turn in `state` and `ids`."""

    first: int
    program: Program
    # Realization r is group r % groups of copy r // groups, and has the IDs members[offsets[g]:offsets[g + 1]].
    # With no members the IDs are 1, 2, ...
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
    tilts: Tilted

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


def whole_box(model: DropletModel) -> tuple[Ints, Ints]:
    """The members and offsets of a realization that has every superdroplet."""
    return np.zeros(0, np.int64), np.array([0, model.count])


def make_batch(
    first: int, count: int, model: DropletModel, members: Ints, offsets: Ints, capacity: int, halt: Ints
) -> Batch:
    """Untilted, and without a collision log."""
    arrays = np.zeros((model.program.rows, capacity)), np.zeros(capacity, np.int64)
    progress = np.zeros(COUNTER_LENGTH, np.int64), np.zeros(1), np.zeros((count, tracking.TRACK_LENGTH))
    notes = tracking.make_news(1), np.zeros((1, tracking.CENSUS_LENGTH)), tracking.history_log(1), model.core.nhistory
    tilts = Tilted(np.zeros(count, np.int64), np.zeros(1), np.zeros((1, 0)), np.zeros((count, 0)))
    rest = tracking.collision_log(0, False), halt, tilts
    return Batch._make((first, model.program, members, offsets, *arrays, *progress, *notes, *rest))


@inline
def draw(batch: Batch, start: int, count: int, is_counted: bool) -> float:
    """The current realization's initial superdroplets from `start` on. Returns ln(true / tilted likelihood)."""
    current, groups, tilts = batch.counters[CURRENT], batch.offsets.size - 1, batch.tilts
    start += batch.offsets[(batch.first + current) % groups]
    for i in range(count):
        batch.ids[i] = start + i + 1
    for i in range(count if batch.members.size else 0):
        batch.ids[i] = batch.members[start + i]
    counts = tilts.rarities[current]
    luck = Luck(tilts.luck[tilts.rung[current]], counts[: counts.size * is_counted])
    return initialise(batch.program, (batch.first + current) // groups, batch.ids, count, batch.state, luck)


@inline
def fill(batch: Batch, start_time: float, most: int) -> None:
    """Begin the current realization, with at `most` this many of its superdroplets in the state."""
    group, track = (
        (batch.first + batch.counters[CURRENT]) % (batch.offsets.size - 1),
        batch.tracks[batch.counters[CURRENT]],
    )
    count = batch.offsets[group + 1] - batch.offsets[group]
    tracking.begin_track(track)
    track[tracking.LOG_RATIO] = draw(batch, 0, min(count, most), True)
    batch.counters[PHASE], batch.counters[COUNT], batch.counters[STEP], batch.time[0] = FILLED, count, 0, start_time

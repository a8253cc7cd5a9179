"""The arrays in which one thread runs whole realizations in compiled code, and the loop over them."""

from typing import NamedTuple, Protocol

import numpy as np

from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints, inline
from mizzle.particles.realization import tracking
from mizzle.particles.setup.initial import Luck, Program, initialise
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, PAUSED, Rules
from mizzle.particles.state.ledger import NOT_KEPT, Ledger
from mizzle.particles.state.store import Store

# Places in Batch.counters. A loop can pause between any two steps or events, and go on from these.
CURRENT, PHASE, COUNT, STEP, WORK, COUNTER_LENGTH = range(6)
EMPTY, FILLED, UNDER_WAY = range(3)
MOST_KEPT_FALLOUT = 1024  # Rows, after which a loop pauses.


class Limits(NamedTuple):
    time: float
    step: int
    are_final: bool  # Reaching one ends the realization, and the next begins. Otherwise the loop returns.
    work: int  # Superdroplet steps, or proposals, after which the loop pauses.
    takes_whole_steps: bool = False  # Return before a step that would be shortened to end on tmax.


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
    fallout: tracking.Log  # Rows of the step, radius and number density of superdroplets that left the box.
    ledger: Ledger
    halt: Ints
    tilts: Tilted

    @inline
    def must_drain(self) -> bool:
        return self.history.used[0] > 4096 or self.log.used[0] > 1024 or self.fallout.used[0] > MOST_KEPT_FALLOUT

    @inline
    def must_pause(self, limits: Limits) -> bool:
        return self.must_drain() or self.counters[WORK] >= limits.work

    @inline
    def is_over(self) -> bool:
        return self.tracks[self.counters[CURRENT], tracking.IS_OVER] > 0.0

    @inline
    def records(self) -> tracking.Records:
        """Of the current realization."""
        current = self.counters[CURRENT]
        return tracking.Records(
            self.first + current,
            self.history_end,
            self.tracks[current:],
            self.news,
            self.history,
            self.log,
            self.ledger,
        )


def untilted(count: int) -> Tilted:
    return Tilted(
        rung=np.zeros(count, np.int64), theta=np.zeros(1), luck=np.zeros((1, 0)), rarities=np.zeros((count, 0))
    )


def make_batch(
    first: int, count: int, model: DropletModel, members: tuple[Ints, Ints], store: Store, halt: Ints
) -> Batch:
    """Untilted, and without logs or a ledger. `members` are the batch's members and offsets."""
    return Batch(
        first=first,
        program=model.population.program,
        members=members[0],
        offsets=members[1],
        state=store.state,
        ids=store.ids,
        counters=np.zeros(COUNTER_LENGTH, np.int64),
        time=np.zeros(1),
        tracks=np.zeros((count, tracking.TRACK_LENGTH)),
        news=tracking.make_news(1),
        census=np.zeros((1, tracking.CENSUS_LENGTH)),
        history=tracking.history_log(1),
        history_end=model.core.nhistory,
        log=tracking.collision_log(0, False),
        fallout=tracking.make_log(0, 3),
        ledger=NOT_KEPT,
        halt=halt,
        tilts=untilted(count),
    )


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


class Solver(Protocol):
    """A named tuple that advances a batch's current realization. Each method adds its work to the batch's counter."""

    @property
    def batch(self) -> Batch: ...

    def draw(self, rules: Rules, timing: Timing) -> int:
        """`fill` it. Returns DONE or a failure."""

    def begin(self, rules: Rules) -> None:
        """Take in droplets that were just drawn or restored."""

    def advance(self, rules: Rules, timing: Timing, limits: Limits) -> int:
        """Returns DONE once it is over or at a limit, PAUSED, or a failure. Where it pauses must change nothing."""


def run_batch(solver: Solver, rules: Rules, timing: Timing, limits: Limits) -> int:
    """The batch's realizations in turn. Returns DONE, PAUSED or a failure."""
    batch, counters = solver.batch, solver.batch.counters
    counters[WORK] = 0
    while counters[CURRENT] < batch.tracks.shape[0]:
        if batch.must_pause(limits):
            return PAUSED
        if counters[PHASE] == EMPTY:
            status = solver.draw(rules, timing)
            if status != DONE:
                return status
        if counters[PHASE] == FILLED:
            solver.begin(rules)
            counters[PHASE] = UNDER_WAY
        status = solver.advance(rules, timing, limits)
        if status != DONE or not limits.are_final:
            return status
        counters[CURRENT], counters[PHASE] = counters[CURRENT] + 1, EMPTY
    return DONE

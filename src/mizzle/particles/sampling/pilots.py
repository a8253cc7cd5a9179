"""Pilot runs, from which a tail finds its tilts. They only set the efficiency, and are no part of the result."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, Ints
from mizzle.ensemble.tilting import Ladder
from mizzle.errors import Halted
from mizzle.module import Runtime
from mizzle.particles.collisions.method import CollisionMethod, Steering
from mizzle.particles.realization import tracking
from mizzle.particles.realization.batch import Tilted
from mizzle.particles.realization.compiled import CompiledRealization
from mizzle.particles.realization.executors import choose_executor
from mizzle.particles.realization.realization import Outcome, Tilting
from mizzle.particles.setup.initial import DRAW, RARITIES
from mizzle.particles.setup.model import DropletModel

FIRST_PILOT = 1 << 43  # A realization number that no ensemble reaches.
FEWEST_PATHS = 10  # Effective ones in a pilot run, for its rung to be used.
_PARTS_FOR_A_THREAD = 6
_SILENCE = 5.0  # Seconds without a line of progress, after which there is another.


class Design(NamedTuple):
    """All that the rungs of a ladder do to a realization."""

    ladder: Ladder
    luck: Floats  # By rung: `Luck.above`.
    learnt: list[Any]  # By rung: `Steering.learnt`.

    def tilting(self, rungs: Ints, counts_rarities: bool = False, is_watched: bool = False) -> Tilting:
        """For realizations that take these rungs."""
        rarities = np.zeros((rungs.size, RARITIES.size - 1 if counts_rarities else 0))
        tilts = Tilted(rung=rungs, theta=self.ladder.theta, luck=self.luck, rarities=rarities)
        return Tilting(tilts, Steering(mean_times=self.ladder.mean_time, learnt=self.learnt, is_watched=is_watched))


def goal_of(model: DropletModel) -> int:
    """The column of the time whose tail is sampled."""
    return tracking.T if model.rules.goals.stops_at_radius else tracking.T10


def luck_of(model: DropletModel, chances: Floats) -> Floats:
    """From the chances of each class of rarity, by rung. Droplets that are not drawn from a table have no luck."""
    if not (model.population.program.lines[:, 0] == DRAW).any():
        return np.zeros((len(chances), 0))
    shares = np.cumsum(chances, axis=1)
    return np.pad(shares / shares[:, -1:], ((0, 0), (1, 0)))


class Pilots:
    """Their results depend on their numbers alone, and so are alike on every rank."""

    def __init__(self, method: CollisionMethod, runtime: Runtime, stopped: Callable[[], bool]) -> None:
        self.method, self._runtime, self._stopped = method, runtime, stopped
        self._done, self._last_said = 0, time.monotonic()
        self.goal, self._executor = goal_of(method.model), choose_executor(method, runtime, may_use_threads=False)

    def say(self, line: str) -> None:
        self._last_said = time.monotonic()
        self._runtime.say(line)

    def _note_done(self, count: int) -> None:
        self._done += count
        if time.monotonic() - self._last_said > _SILENCE:
            self.say(f"tail: {self._done:,} pilot runs are done")

    def _in_threads(self, work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        if min(self._runtime.rank_threads, len(items)) == 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self._runtime.rank_threads) as pool:
            return list(pool.map(work, items))

    def run_one(self, number: int, tilting: Tilting) -> Outcome:
        realization = self._executor(self.method, self._runtime, number, tilting)
        if (outcome := realization.finish(tilting.tilts.rung.size, self._stopped)) is None:
            raise Halted
        self._note_done(len(outcome.tracks))
        return outcome

    def run(self, first: int, count: int, design: Design) -> tuple[Floats, Floats, Floats]:
        """Of a design with one rung. Returns their times, log-likelihood ratios, and counts by class of rarity."""

        def run_part(numbers: Ints) -> tuple[Floats, Floats]:
            tilting = design.tilting(np.zeros(numbers.size, np.int64), counts_rarities=True)
            return self.run_one(int(numbers[0]), tilting).tracks, tilting.tilts.rarities

        parts = min(count, _PARTS_FOR_A_THREAD * self._runtime.rank_threads)
        done = self._in_threads(run_part, np.array_split(first + np.arange(count), parts))
        tracks, rarities = (np.concatenate(own) for own in zip(*done, strict=True))
        return tracks[:, self.goal], tracks[:, tracking.LOG_RATIO], rarities

    def surveys(self, first: int, count: int, times: Floats) -> list[list[Any]]:
        """Of untilted realizations, at these times."""

        def survey(number: int) -> list[Any]:
            if self._stopped():
                raise Halted
            realization = self._executor(self.method, self._runtime, number)
            assert isinstance(realization, CompiledRealization)
            seen = realization.surveys(times)
            self._note_done(1)
            return seen

        return self._in_threads(survey, list(range(first, first + count)))

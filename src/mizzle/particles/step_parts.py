"""The parts of a step as kernels of their own, so that Python can put messages and threads between them."""

import numpy as np

from mizzle.compiled import Floats, Ints, kernel
from mizzle.particles import sampling, survey, tracking
from mizzle.particles.cells import Cells, drop_removed, sort_into_cells
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import (
    Axes,
    Collisions,
    Goals,
    Rules,
)
from mizzle.particles.runner import check
from mizzle.particles.step_engine import settle


@kernel
def settle_part(
    rules: Rules, state: Floats, ids: Ints, cells: Cells, start: int, stop: int, dt: float, gain: float, found: Floats
) -> int:
    return settle(rules, state, ids, cells, start, stop, dt, gain, found)


@kernel
def _survey(axes: Axes, state: Floats, start: int, stop: int, found: Floats) -> None:
    survey.clear(found)
    survey.survey(axes, state, start, stop, found)


@kernel
def _step_limit(rules: Rules, found: Floats, time: float, fixed: float, shortest: float) -> tuple[int, float]:
    return survey.step_limit(rules, found, time, fixed, shortest)


@kernel
def sort_cells(cells: Cells, count: int) -> None:
    sort_into_cells(cells, count)


@kernel
def collide_part(
    collisions: Collisions,
    goals: Goals,
    state: Floats,
    ids: Ints,
    cells: Cells,
    step: sampling.Step,
    first: int,
    end: int,
    tracks: Floats,
    news: Floats,
    log: tracking.Log,
) -> int:
    return sampling.collide_cells(collisions, goals, state, ids, cells, step, first, end, tracks, news, log)


@kernel
def compact(state: Floats, ids: Ints, count: int) -> int:
    return drop_removed(state, ids, count)


@kernel
def count_sets(goals: Goals, state: Floats, ids: Ints, count: int, census: Floats) -> None:
    tracking.take_census(goals, state, ids, count, census)


@kernel
def note_sets(
    goals: Goals,
    first: int,
    time: float,
    news: Floats,
    census: Floats,
    tracks: Floats,
    history: tracking.Log,
    history_end: int,
) -> None:
    for n in range(tracks.shape[0]):
        if not tracks[n, tracking.IS_OVER]:
            tracking.note(goals, first + n, time, news[n], census[n], tracks[n], history, first + n < history_end)


def limit_of(model: DropletModel, rules: Rules, found: Floats, time: float) -> float:
    status, limit = _step_limit(rules, found, time, model.timing.fixed, model.timing.shortest)
    check(status)
    return limit


def surveyed(axes: Axes, state: Floats, start: int, stop: int) -> Floats:
    found = np.empty(survey.SURVEY_LENGTH)
    _survey(axes, state, start, stop, found)
    return found

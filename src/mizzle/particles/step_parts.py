"""The parts of a step as kernels of their own, so that Python can put messages and threads between them."""

import numpy as np

from mizzle.compiled import Floats, kernel
from mizzle.particles import cells, planning, sampling, sequence, step_engine, survey, tracking
from mizzle.particles.rules import Axes

plan = kernel(planning.plan)
settle_part = kernel(step_engine.settle)
follow_condensation = kernel(step_engine.follow_condensation)
sort_cells = kernel(cells.sort_into_cells)
collide_part = kernel(sampling.collide_cells)
compact = kernel(cells.drop_removed)
count_sets = kernel(tracking.take_census)
note_step = kernel(sequence.note_step)


@kernel
def _survey(axes: Axes, state: Floats, start: int, stop: int, found: Floats) -> None:
    survey.clear(found)
    survey.survey(axes, state, start, stop, found)


def surveyed(axes: Axes, state: Floats, start: int, stop: int) -> Floats:
    found = np.empty(survey.SURVEY_LENGTH)
    _survey(axes, state, start, stop, found)
    return found

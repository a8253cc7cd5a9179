"""Which superdroplets belong to a realization, where each column of the box is one."""

from functools import lru_cache

import numpy as np

from mizzle.compiled import Ints
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.state.cells import global_cells


@lru_cache(maxsize=4)
def groups(model: DropletModel, copy: int) -> tuple[Ints, Ints]:
    """The IDs of a copy of the set-up, by realization, and where each realization's begin."""
    ids = np.arange(1, model.population.count + 1)
    grid, across = model.grid, model.sharing.column_axes[::-1]
    axes = zip(model.rules.axes, grid.shape, grid.inverse_spacing, strict=True)
    whole = tuple(axis._replace(cells=n, inverse_spacing=inverse) for axis, n, inverse in axes)
    cells = global_cells(whole, initial_state(model.population.program, copy, ids))
    column = np.ravel_multi_index(tuple(cells[list(across)]), [grid.shape[axis] for axis in across])
    return ids[np.argsort(column, kind="stable")], np.append(
        0, np.cumsum(np.bincount(column, minlength=model.population.columns))
    )


def members_of(model: DropletModel, realization: int) -> tuple[Ints, Ints]:
    """The members and offsets of a `Batch` that holds this realization."""
    if model.population.columns > 1:
        return groups(model, realization // model.population.columns)
    return np.zeros(0, np.int64), np.array([0, model.population.count])

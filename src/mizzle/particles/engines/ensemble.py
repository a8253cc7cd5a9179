"""Ensembles of superdroplet realizations in air at rest."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.results import NO_HISTORY, Block
from mizzle.errors import RunError
from mizzle.module import Runtime
from mizzle.particles.engines.engine import WORK_PER_CALL, Engine, Outcome
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.rules import DONE, FAILURES, HALTED
from mizzle.particles.state.cells import global_cells
from mizzle.particles.state.realizations import CURRENT, Limits, make_batch


@lru_cache(maxsize=4)
def groups(model: DropletModel, copy: int) -> tuple[Ints, Ints]:
    """The IDs of a copy of the set-up, by realization, and where each realization's begin."""
    ids = np.arange(1, model.count + 1)
    if model.columns == 1:
        return ids, np.array([0, ids.size])
    grid, across = model.grid, model.column_axes[::-1]
    axes = zip(model.rules.axes, grid.shape, grid.inverse_spacing, strict=True)
    whole = tuple(axis._replace(cells=n, inverse_spacing=inverse) for axis, n, inverse in axes)
    cells = global_cells(whole, initial_state(model.program, copy, ids))
    column = np.ravel_multi_index(tuple(cells[list(across)]), [grid.shape[axis] for axis in across])
    return ids[np.argsort(column, kind="stable")], np.append(0, np.cumsum(np.bincount(column, minlength=model.columns)))


class DropletEnsemble:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.model = engine, engine.model
        self.size, self.block_size = self.model.core.nreal * self.model.columns, engine.block_size()

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def block_of(self, first: int, tracks: Floats, histories: list[Floats]) -> Block:
        model = self.model
        columns = tracking.result_columns(model.rules.goals, tracks, model.rules.collisions.is_linear)
        if model.columns > 1:
            places = (divmod(realization, model.columns) for realization in range(first, first + len(tracks)))
            columns["superdroplets"] = np.array([np.diff(groups(model, copy)[1])[column] for copy, column in places])
        sums = self.engine.summed(first, tracks, columns)
        return Block.of(first, columns, tracking.tidy_history(np.concatenate([NO_HISTORY, *histories])), sums)

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        tracks, histories = np.empty((count, tracking.TRACK_LENGTH)), []
        start, columns = first, self.model.columns
        while start < first + count:
            if team.domain.comm.size > 1:
                end, part = start + 1, self.engine.run_as_team(start, team, stopped)
            else:  # A batch stays within one box of columns.
                end = first + count if columns == 1 else min(first + count, (start // columns + 1) * columns)
                part = self._run_alone(start, end - start, team.halt, stopped)
            if part is None:
                return None
            tracks[start - first : end - first], start = part[0], end
            histories += part[1]
        return self.block_of(first, tracks, histories)

    def _run_alone(self, first: int, count: int, halt: Ints, stopped: Callable[[], bool]) -> Outcome | None:
        model, timing, histories = self.model, self.model.timing, []
        members = groups(model, first // model.columns if model.columns > 1 else 0)
        batch = make_batch(first, count, model, *members, tracking.collision_log(0, False), halt)
        worker, end = self.engine.worker(self.engine, batch), timing.end
        if timing.fixed and not self.engine.has_steps:
            end = min(end, timing.start + timing.most_steps * timing.fixed)
        while (
            not stopped() and (status := worker.advance(Limits(end, timing.most_steps, True, WORK_PER_CALL))) != HALTED
        ):
            if status in FAILURES:
                where = f"in realization {first + batch.counters[CURRENT]}, at t={batch.time[0]:.6g}"
                raise RunError(f"{where}: {FAILURES[status]}")
            histories.append(tracking.drain(batch.history))
            if status == DONE:
                return batch.tracks, histories
        return None

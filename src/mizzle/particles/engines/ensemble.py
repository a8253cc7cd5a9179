"""Ensembles of superdroplet realizations in air at rest."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.results import NO_HISTORY, Block
from mizzle.module import Runtime
from mizzle.particles.engines import tails
from mizzle.particles.engines.engine import Engine, Outcome
from mizzle.particles.output import tracking
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.state.cells import global_cells
from mizzle.particles.state.realizations import make_batch, whole_box


@lru_cache(maxsize=4)
def groups(model: DropletModel, copy: int) -> tuple[Ints, Ints]:
    """The IDs of a copy of the set-up, by realization, and where each realization's begin."""
    ids = np.arange(1, model.count + 1)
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
        self._engines = {int(self.model.kinds(0, 1)[0]): engine}  # By the kind of dissipation.
        self._tail = tails.Tail(engine) if self.model.core.tail_probability else None
        self.block_size = max(self.block_size, 2 * bool(self._tail and not self._tail.is_known))

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def block_of(self, first: int, tracks: Floats, histories: list[Floats]) -> Block:
        model = self.model
        columns = tracking.result_columns(model.rules.goals, tracks, model.rules.collisions.is_linear)
        if model.columns > 1:
            places = (divmod(realization, model.columns) for realization in range(first, first + len(tracks)))
            columns["superdroplets"] = np.array([np.diff(groups(model, copy)[1])[column] for copy, column in places])
        if model.lifting and model.lifting.is_parcel():
            for time, name in (("T", "height"), ("t10", "height_t10"))[: 1 + ("t10" in columns)]:
                lifts = map(model.lifting.updraft.lift_at, columns[time] + model.rules.goals.origin)
                columns[name] = np.fromiter(lifts, float)
        if model.chances.size > 1:
            columns["dissipation"] = model.dissipations[model.kinds(first, len(tracks))]
        if self._tail:
            columns["weight"] = self._tail.weights(first, tracks)
        sums = self.engine.summed(tracks)
        return Block.of(first, columns, tracking.tidy_history(np.concatenate([NO_HISTORY, *histories])), sums)

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        tracks, histories = np.empty((count, tracking.TRACK_LENGTH)), []
        start, columns = first, self.model.columns
        if self._tail and not self._tail.prepare(team.halt, stopped):
            return None
        while start < first + count:
            engine, end = self._engine_of(start), start + 1
            if team.domain.comm.size > 1 or not engine.is_compiled:
                part = engine.run_as_team(start, team, stopped)
            else:
                if self.model.chances.size == 1:  # A batch has one law, and stays within one box of columns.
                    end = first + count if columns == 1 else min(first + count, (start // columns + 1) * columns)
                part = self._run_alone(engine, start, end - start, team.halt, stopped)
            if part is None:
                return None
            tracks[start - first : end - first], start = part[0], end
            histories += part[1]
        return self.block_of(first, tracks, histories)

    def _engine_of(self, realization: int) -> Engine:
        kind = int(self.model.kinds(realization, 1)[0])
        if kind not in self._engines:
            (engine := type(self.engine)(self.model.of_kind(kind))).take_on()
            self._engines[kind] = engine
        return self._engines[kind]

    def _run_alone(
        self, engine: Engine, first: int, count: int, halt: Ints, stopped: Callable[[], bool]
    ) -> Outcome | None:
        model = self.model
        members = groups(model, first // model.columns) if model.columns > 1 else whole_box(model)
        batch = make_batch(first, count, model, *members, self.engine.capacity(np.diff(members[1]).max()), halt)
        worker = self._tail.worker(batch, engine) if self._tail else engine.worker(engine, batch)
        histories = worker.finish(stopped)
        return None if histories is None else (batch.tracks, histories)

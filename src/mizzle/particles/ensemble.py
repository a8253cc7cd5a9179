"""Ensembles of superdroplet realizations in air at rest."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mizzle.clock import Clock
from mizzle.compiled import Array, Floats, Ints
from mizzle.ensemble.results import NO_HISTORY, Block
from mizzle.ensemble.tilting import Tilts
from mizzle.errors import Halted, RunError
from mizzle.io.snapshot import PIECE_LENGTH
from mizzle.module import Runtime
from mizzle.particles import batch, tracking
from mizzle.particles.book import make_book
from mizzle.particles.cells import global_cells, make_cells
from mizzle.particles.event_engine import run_events
from mizzle.particles.initial import initial_state
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import DONE, HALTED, PAUSED
from mizzle.particles.runner import check
from mizzle.particles.sequence import Limits, advance
from mizzle.particles.solo import WORK_PER_CALL
from mizzle.particles.step_engine import make_lone_cloud, run_steps
from mizzle.particles.stepper import Stepper

# Extra proposals per unit of theta**2 T. Their number sets the noise that the misses add to the weights.
_EXTRA_PROPOSALS = 2.0


@lru_cache(maxsize=4)
def groups(model: DropletModel, copy: int) -> tuple[Ints, Ints]:
    """The IDs of a copy of the set-up, by realization, and where each realization's begin."""
    ids = np.arange(1, model.count + 1)
    if model.columns == 1:
        return ids, np.array([0, ids.size])
    grid, across = model.grid, model.column_axes[::-1]
    axes = zip(model.rules.axes, grid.shape, grid.inverse_spacing, strict=True)
    whole = tuple(axis._replace(cells=n, inverse_spacing=inverse) for axis, n, inverse in axes)
    cells = global_cells(whole, initial_state(model.recipe, copy, ids))
    column = np.ravel_multi_index(tuple(cells[list(across)]), [grid.shape[axis] for axis in across])
    return ids[np.argsort(column, kind="stable")], np.append(0, np.cumsum(np.bincount(column, minlength=model.columns)))


class DropletEnsemble:
    def __init__(self, model: DropletModel, uses_events: bool, theory_rates: Floats | None) -> None:
        self.model, self.uses_events, core = model, uses_events, model.core
        self.size = core.nreal * model.columns
        self.tilts = (
            Tilts(theory_rates, core.tail_probability) if core.tail_probability and theory_rates is not None else None
        )
        superdroplets = model.count / model.columns
        if uses_events:
            self.block_size = max(1, int((8192 if self.tilts else 65536) / max(superdroplets, 64)))
        else:  # Steps take seconds, unless the realization is a single small cell.
            self.block_size = 16 if model.cells == 1 and superdroplets <= 256 else 1

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def tilt_rates(self, first: int, count: int) -> Floats:
        """For the event engine: theta and the rate of extra proposals."""
        if self.tilts is None:
            return np.zeros((count, 2))
        theta = self.tilts.theta
        table = np.column_stack((theta, _EXTRA_PROPOSALS * theta**2 * self.tilts.mean_time))
        return table[self.tilts.choose(self.model.core.seed, first, count)]

    def block_of(self, first: int, tracks: Floats, histories: list[Floats]) -> Block:
        rules = self.model.rules
        columns = tracking.result_columns(rules.goals, tracks, rules.collisions.is_linear)
        if self.tilts:
            tilt = self.tilts.choose(self.model.core.seed, first, len(tracks))
            columns["weight"] = self.tilts.weights(tilt, columns["T"], tracks[:, tracking.LOG_RATIO])
        if self.model.columns > 1:
            sizes = (
                np.diff(groups(self.model, r // self.model.columns)[1])[r % self.model.columns]
                for r in range(first, first + len(tracks))
            )
            columns["superdroplets"] = np.fromiter(sizes, np.int64)
        rows = tracking.tidy_history(np.concatenate([NO_HISTORY, *histories]))
        return Block.of(first, columns, rows, None if self.uses_events else tracking.excess_sums(tracks))

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        tracks, histories = np.empty((count, tracking.TRACK_LENGTH)), []
        start, columns = first, self.model.columns
        while start < first + count:
            if team.domain.comm.size > 1:
                end, part = start + 1, self._run_as_team(start, team, stopped)
            else:  # A batch stays within one box of columns.
                end = first + count if columns == 1 else min(first + count, (start // columns + 1) * columns)
                part = self._run_alone(start, end - start, team.halt, stopped)
            if part is None:
                return None
            tracks[start - first : end - first], start = part[0], end
            histories += part[1]
        return self.block_of(first, tracks, histories)

    def _run_alone(
        self, first: int, count: int, halt: Ints, stopped: Callable[[], bool]
    ) -> tuple[Floats, list[Floats]] | None:
        model, timing = self.model, self.model.timing
        members = groups(model, first // model.columns if model.columns > 1 else 0)
        work = batch.make_batch(first, count, model, *members, tracking.collision_log(0, False), halt)
        end, histories = timing.end, []
        if self.uses_events:
            book, tilts = make_book(work.ids.size, model.cells), self.tilt_rates(first, count)
            end = min(end, timing.start + timing.most_steps * timing.fixed if timing.fixed else math.inf)
        else:
            cloud = make_lone_cloud(work, make_cells(model.rules.axes, model.grid.has_walls, 1, work.ids.size))
        limits = Limits(end, timing.most_steps, True, WORK_PER_CALL)
        while not stopped():
            if self.uses_events:
                status = run_events(model.rules, timing.start, work, book, tilts, limits)
            else:
                status = run_steps(model.rules, timing, cloud, limits)
            try:
                check(status)
            except Halted:
                break
            except RunError as error:
                raise RunError(
                    f"in realization {first + work.counters[batch.CURRENT]}, at t={work.time[0]:.6g}: {error}"
                ) from None
            histories.append(tracking.drain(work.history))
            if status == DONE:
                return work.tracks, histories
        return None

    def _run_as_team(
        self, realization: int, team: Runtime, stopped: Callable[[], bool]
    ) -> tuple[Floats, list[Floats]] | None:
        model, timing, comm = self.model, self.model.timing, team.domain.comm
        clock = Clock(timing.start)
        stepper = Stepper(model, replace(team, clock=clock), realization=realization)
        for start in range(0, model.count, PIECE_LENGTH * comm.size):
            stop = min(start + PIECE_LENGTH * comm.size, model.count)
            ids = np.arange(start + comm.rank, stop, comm.size) + 1
            stepper.add(initial_state(model.recipe, realization, ids), ids)
        stepper.begin({})
        stepper.stopped = stopped
        status = advance(stepper, stepper.rules, timing, Limits(timing.end, timing.most_steps, True, 0))
        if status in (PAUSED, HALTED):
            return None
        check(status)
        return stepper.tracks, stepper.histories

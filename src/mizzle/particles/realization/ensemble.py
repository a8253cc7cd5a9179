"""Ensembles of realizations that run by themselves."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mizzle.clock import Clock
from mizzle.compiled import Array, Floats
from mizzle.ensemble.results import NO_HISTORY, Block
from mizzle.module import Module, Runtime
from mizzle.particles.collisions.method import CollisionMethod
from mizzle.particles.realization import tracking
from mizzle.particles.realization.columns import groups
from mizzle.particles.realization.executors import choose_executor
from mizzle.particles.realization.team import fresh_droplets
from mizzle.particles.sampling.tails import Tail

_UNLIMITED = 1 << 60


class DropletEnsemble:
    def __init__(self, method: CollisionMethod) -> None:
        self.method, self.model = method, method.model
        self.size, self.block_size = self.model.core.nreal * self.model.population.columns, method.block_size()
        self._methods = {int(self.model.kernels.kinds(0, 1)[0]): method}  # By the kind of dissipation.
        self.tail = Tail(method) if self.model.core.tail_probability else None
        if self.tail and not self.tail.is_known:
            self.block_size = max(self.block_size, 2)
        # An exact method's ticks only space the output, unless dt has fixed them.
        self.most_steps = self.model.core.nt if method.has_steps or self.model.core.dt else _UNLIMITED

    def time_series(self, sums: dict[str, Array]) -> dict[str, Array]:
        return {}

    def block_of(self, first: int, tracks: Floats, histories: list[Floats]) -> Block:
        model, kernels = self.model, self.model.kernels
        columns = tracking.result_columns(model.rules.goals, tracks, self.method.can_lose_coalescences)
        if model.population.columns > 1:
            places = (
                divmod(realization, model.population.columns) for realization in range(first, first + len(tracks))
            )
            columns["superdroplets"] = np.array([np.diff(groups(model, box)[1])[column] for box, column in places])
        columns |= model.air.result_columns(first, columns, model.rules.goals.origin)
        if kernels.chances.size > 1:
            columns["dissipation"] = kernels.dissipations[kernels.kinds(first, len(tracks))]
        if self.tail:
            columns["weight"] = self.tail.weights(first, tracks)
        sums = self.method.summed(tracks)
        return Block.of(first, columns, tracking.tidy_history(np.concatenate([NO_HISTORY, *histories])), sums)

    def run_block(self, first: int, count: int, team: Runtime, stopped: Callable[[], bool]) -> Block | None:
        if self.tail and not self.tail.prepare(team, stopped):
            return None
        tracks, histories = np.empty((count, tracking.TRACK_LENGTH)), []
        executor, start = choose_executor(self.method, team, may_use_threads=False), first
        while start < first + count:
            end = self._end_of_batch(start, first + count) if executor.runs_batches else start + 1
            tilting = self.tail.tilting(start, end - start) if self.tail else None
            runtime = replace(team, clock=Clock(self.model.timing.start))
            outcome = executor(self._method_of(start), runtime, start, tilting).finish(end - start, stopped)
            if outcome is None:
                return None
            tracks[start - first : end - first], start = outcome.tracks, end
            histories += outcome.histories
        return self.block_of(first, tracks, histories)

    def run_each(self, first: int, count: int, team: Runtime, run: Callable[[Module], bool]) -> Block | None:
        """The block of `run_block`, from realizations that `run` takes to their end; see `drivers.watched_runs`."""
        owner = next(module for module in self.model.setup.modules if module.ensemble() is self)
        executor = choose_executor(self.method, team, may_use_threads=False)
        tracks, histories = np.empty((count, tracking.TRACK_LENGTH)), []
        for number in range(first, first + count):
            module: Any = copy.copy(owner)
            module.runtime = replace(team, clock=Clock(self.model.timing.start), realization=number)
            module.realization = realization = executor(self._method_of(number), module.runtime, number)
            realization.logs_collisions = False
            realization.begin(partial(fresh_droplets, realization), {})
            if not run(module):
                return None
            tracks[number - first] = realization.tracks[0]
            histories += realization.histories
        return self.block_of(first, tracks, histories)

    def _end_of_batch(self, start: int, end: int) -> int:
        """A batch has one law and one air, and stays within one box of columns."""
        if self.model.kernels.chances.size > 1 or not self.model.air.is_same_in_all:
            return start + 1
        columns = self.model.population.columns
        return end if columns == 1 else min(end, (start // columns + 1) * columns)

    def _method_of(self, realization: int) -> CollisionMethod:
        kind = int(self.model.kernels.kinds(realization, 1)[0])
        if kind not in self._methods:
            model = self.model.with_collisions(law=self.model.kernels.bounded_law(kind))
            self._methods[kind] = type(self.method)(model)
        method = self._methods[kind]
        return method if self.model.air.is_same_in_all else method.for_realization(realization)

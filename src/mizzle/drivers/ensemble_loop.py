"""The ensemble loop: blocks of realizations are dealt to teams of ranks in turn, and summed up a tree of ranks."""

import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np

from mizzle.clock import Clock
from mizzle.drivers.control import Control, Request
from mizzle.drivers.model import Model
from mizzle.drivers.progress import ProgressBar
from mizzle.drivers.teams import Teams
from mizzle.drivers.watched_runs import Watchable, WatchedRuns
from mizzle.ensemble.results import Block, Results, paired
from mizzle.io import files, growth_file, rows, series
from mizzle.module import Ensemble, Runtime
from mizzle.parallel.comm import traffic
from mizzle.parallel.threads import Threads

_ROUND_SECONDS = 0.25  # Ranks meet this often to hand in blocks and to hear requests.
_LEAD = 512  # Blocks that a team may run ahead of the slowest, which bounds the root's memory.
_LEAD_WITH_MEANS = 16  # The same for each thread, where blocks are large.


class EnsembleLoop:
    def __init__(self, model: Model, ensemble: Ensemble, teams: Teams, threads: Threads, control: Control) -> None:
        self._has_means = rows.has_means(model.core)
        if self._has_means and isinstance(ensemble, Watchable):
            ensemble = WatchedRuns(ensemble, model.setup)
        self._lead = _LEAD_WITH_MEANS * threads.count if self._has_means else _LEAD
        self.model, self.ensemble, self.teams, self.control = model, ensemble, teams, control
        self.world, self._threads = teams.world, threads.count
        self._is_alone = teams.domain.comm.size == 1
        self._runtime = Runtime(teams.domain, Threads(1) if self._is_alone else threads, Clock())
        if not self._is_alone:  # Lone threads hear of a stop from `run`, within a round.
            self._runtime.halt = control.halt
        else:
            self._runtime.rank_threads = threads.count
        self._blocks = -(-ensemble.size // ensemble.block_size)
        self._cancelled = threading.Event()
        self._running: deque[Future[Block | None]] = deque()
        self._request = Request.NONE

    def run(self, results: Results, known: Block | None, shown: bool) -> Request:
        """`results` matter on the root. `known` is realization 0 if the time loop has run it."""
        ensemble, world = self.ensemble, self.world
        if results.count < ensemble.size:
            results.drop_partial_block()
            if known and results.count == 0 and ensemble.block_size == 1 and not self._has_means:
                results.add(known, 1)
        summed = world.broadcast(-(-results.count // ensemble.block_size))
        self._next = summed + self.teams.number if self.teams.is_working else self._blocks
        bar = ProgressBar("ensemble", shown, results.count / ensemble.size)
        self._runtime.say = lambda line: bar.write(f"{line}\n")
        waiting: dict[int, Block] = {}
        request = Request.NONE
        pool = ThreadPoolExecutor(self._threads)
        try:
            while summed < self._blocks and request <= Request.SAVE:
                limit = min(self._blocks, summed + self._lead * self.teams.count)
                done = self._work_alone(pool, limit) if self._is_alone else self._work_as_team(limit)
                world.meet()
                arrived = world.reduce(self._paired(done, []), self._paired) or []
                blocks = sum(-(-block.totals.count // ensemble.block_size) for block in arrived)
                traffic.update({"blocks": blocks, "sums at the root": len(arrived)})
                waiting |= {block.first: block for block in arrived}
                while block := waiting.pop(results.count, None):
                    results.add(block, ensemble.block_size)
                summed = world.broadcast(-(-results.count // ensemble.block_size))
                bar.update(results.count / ensemble.size)
                request = Request(int(world.maximum(max(self._request, self._poll()))))
                self._request = Request.NONE
                if request == Request.SAVE and summed < self._blocks:
                    self._save(results)
            self._save(results)  # Before the wait for the threads, which a signal may cut short.
        finally:
            self._cancelled.set()
            self._runtime.halt[0] |= self._is_alone
            pool.shutdown(cancel_futures=True)
            bar.close()
        return Request.NONE if summed == self._blocks else request

    def _paired(self, own: list[Block], others: list[Block]) -> list[Block]:
        return paired([*own, *others], self.ensemble.block_size)

    def _poll(self) -> Request:
        return self.control.poll(self.teams.domain.comm, self.world.is_root)

    def _run_block(self, number: int) -> Block | None:
        first = number * self.ensemble.block_size
        count = min(self.ensemble.block_size, self.ensemble.size - first)
        return self.ensemble.run_block(
            first, count, self._runtime, self._cancelled.is_set if self._is_alone else self._team_stopped
        )

    def _work_alone(self, pool: ThreadPoolExecutor, limit: int) -> list[Block]:
        """The threads keep a queue of blocks, and go on with it while the ranks meet."""
        deadline, done = time.monotonic() + _ROUND_SECONDS, []
        while self._next < limit:
            self._running.append(pool.submit(self._run_block, self._next))
            self._next += self.teams.count
        wait(self._running, timeout=deadline - time.monotonic(), return_when="FIRST_EXCEPTION")
        while self._running and self._running[0].done():
            done.append(self._running.popleft().result())
        return [block for block in done if block]

    def _work_as_team(self, limit: int) -> list[Block]:
        if self._next >= limit or not (block := self._run_block(self._next)):
            return []
        self._next += self.teams.count
        return [block] if self.teams.domain.comm.is_root else []

    def _team_stopped(self) -> bool:
        self._request = max(self._request, self._poll())
        return self._request > Request.SAVE

    def _save(self, results: Results) -> None:
        if self.world.is_root and results.count:
            growth_file.write(self.model.data / "growth.h5", results, self.model.provenance)
            if table := self.ensemble.time_series(results.totals.sums):
                columns = self.model.columns
                values = np.column_stack([table[column.name] for column in columns])
                lines = [series.row(columns, own) for own in values]
                files.write_text(self.model.data / series.UNROUNDED, "".join(map(series.unrounded_row, lines, values)))
                files.write_text(self.model.data / series.PRINTED, series.header(columns) + "".join(lines))
        self.control.note_saved()

"""`mizzle run`: go on from what data/ holds."""

import sys
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

from mizzle.clock import has_reached
from mizzle.drivers import signals, widening
from mizzle.drivers.control import MARKERS, Control, Request
from mizzle.drivers.ensemble_loop import EnsembleLoop
from mizzle.drivers.model import Model
from mizzle.drivers.resume import resume
from mizzle.drivers.start import start
from mizzle.drivers.state import UNDER_WAY, Progress
from mizzle.drivers.summary import summary
from mizzle.drivers.teams import Teams
from mizzle.drivers.time_loop import TimeLoop
from mizzle.ensemble.cautions import SetupWarning, StepWarning, step_warnings
from mizzle.ensemble.results import Results
from mizzle.errors import Breach, Halted, InputError, RunError
from mizzle.io import description, lock
from mizzle.io.snapshot import RestartState
from mizzle.parallel.comm import Comm
from mizzle.parallel.threads import Threads


class _Run:
    """The loops under one reading of the namelists. Making it checks them against data/."""

    def __init__(self, directory: Path, world: Comm, threads: Threads) -> None:
        self.model, self.world, self.threads = Model(directory, resumes=True), world, threads
        self.teams = Teams(self.model, world)
        at_once = min(threads.count, self.model.core.nreal) if self.model.ensemble and self.teams.size == 1 else 1
        copies = min(at_once * world.ranks_on_node / self.teams.size, self.model.core.nreal)
        advice = "use more nodes, or fewer threads and ranks on each"
        with world.failing_together():
            self.model.check_memory(copies, at_once / self.teams.size, advice)
        if not (self.model.data / "grid.h5").exists():
            raise InputError(f"{self.model.data}: there is no initial state; run start first")
        self.progress, self.results = Progress(), Results({}, {})
        self.warnings: list[str] = []
        self.findings: list[str] = []

    def resume(self) -> None:
        with self.world.failing_together():
            if self.world.is_root:
                self.progress, self.results = resume(self.model)
        self.progress = self.world.broadcast(self.progress)
        RestartState(self.model.data, self.model.variables).verify(self.world)

    def go(self, control: Control, shown: bool) -> Request:
        model, world = self.model, self.world
        control.max_walltime, control.checkpoint_seconds = model.core.max_walltime, model.core.checkpoint_seconds
        if world.is_root:
            description.write_parameters(model.data, model.settings, "run", model.setup.grid)
        if shown:
            print(f"Mizzle on {self.teams.describe(self.threads.count)}\n{model.describe()}", flush=True)
            if self.threads.count > world.cores:
                print(
                    f"notice: a rank has cores for only {world.cores} of its threads; see doc/parallel.md", flush=True
                )
        with self.teams.formed():
            return self._loops(control, shown)

    def _loops(self, control: Control, shown: bool) -> Request:
        model, world = self.model, self.world
        request, first = Request.NONE, None
        if model.variables and self.teams.number == 0:
            loop = TimeLoop(model, self.progress, self.teams.domain, self.threads, control)
            request = loop.run(shown)
            # Begun as a single run, it may have gone further than the others will.
            if self.progress.nreal > 1 and model.ensemble and model.ensemble.block_size == 1:
                first = loop.outcome()
            self.results = loop.results or self.results
            self.findings = [found for module in model.modules if (found := module.findings())]
            self.warnings = [warning for module in model.modules for warning in module.warnings()]
        world.meet()
        request = world.broadcast(request)
        if model.ensemble and not request:
            request = EnsembleLoop(model, model.ensemble, self.teams, self.threads, control).run(
                self.results, first, shown
            )
        return request


def _reloaded(current: _Run) -> _Run:
    """A mistake in the edited files does not end the run: it goes on as it was."""
    try:
        (fresh := _Run(current.model.directory, current.world, current.threads)).resume()
        return fresh
    except InputError as error:
        if current.world.is_root:
            print(f"RELOAD refused; the run goes on unchanged.\n{error}", file=sys.stderr, flush=True)
        return current


def run(directory: Path, world: Comm, threads: int | None = None, quiet: bool = False) -> bool:
    """Returns whether the run came to its end, and was not stopped on request."""
    data = directory / "data"
    while True:
        with signals.ending_at_once(world):
            if world.is_root and (said := widening.begin_anew(data, lambda: start(directory, Comm(), quiet=True))):
                print(said, file=sys.stderr, flush=True)
        world.meet()
        try:
            return _run(directory, world, threads, quiet)
        except Halted:  # While the state was being loaded.
            if world.size > 1:
                raise
            return False
        except Breach as breach:
            widening.note(data, breach)
            if world.size > 1:  # The other ranks cannot be reached from here.
                raise RunError(f"{breach}; run again, and it begins anew with wider bounds") from None


def _run(directory: Path, world: Comm, threads: int | None, quiet: bool) -> bool:
    begun, shown = time.monotonic(), world.is_root and not quiet
    control = Control(directory, world)
    with ExitStack() as stack:
        stack.enter_context(control.listening())
        current = _Run(directory, world, Threads(threads or world.cores))
        if world.is_root:
            stack.enter_context(lock.locked(directory))
        current.resume()
        for name in (*MARKERS, "STOP", "RELOAD") if world.is_root else ():
            control.take(name)
        while (request := current.go(control, shown)) == Request.RELOAD:
            current = _reloaded(current)
        if world.is_root and not request:
            (current.model.data / UNDER_WAY).unlink(missing_ok=True)
            (directory / "COMPLETED").touch()
            if has_reached(current.progress.time, current.model.core.tmax):
                (directory / "ENDTIME").touch()
        elif world.is_root:
            control.mark_if_out_of_time()
    if shown:
        print(*(f"{found}\n" for found in current.findings), sep="", end="")
        if current.results.totals.count:
            print(summary(current.results, current.model.core.tail_probability))
        else:
            doubts = (*current.model.result_warnings, *current.warnings)
            print(*(f"warning: {warning}.\n" for warning in doubts), sep="", end="")
        where = f" at step {current.progress.step}, t={current.progress.time:.6g}," * (not current.model.ensemble)
        ending = f"Stopped by {control.stop_cause or 'a signal'}" if request else "Finished"
        print(f"{ending}{where} after {time.monotonic() - begun:.1f} s." + " Run again to go on." * bool(request))
    elif world.is_root:
        totals = current.results.totals
        for warning in step_warnings(totals.sums, totals.count) if totals.count else current.warnings:
            warnings.warn(warning, StepWarning, stacklevel=4)
        for warning in current.model.result_warnings:
            warnings.warn(warning, SetupWarning, stacklevel=4)
    return not request

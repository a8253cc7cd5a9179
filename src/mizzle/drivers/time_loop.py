"""The time loop: one realization, or several that share a flow, with time series and snapshots."""

import math
from dataclasses import replace
from functools import partial

from mizzle.clock import Clock, Schedule, has_reached, next_step
from mizzle.drivers.control import Control, Request
from mizzle.drivers.model import Model
from mizzle.drivers.progress import ProgressBar
from mizzle.drivers.state import UNDER_WAY, Progress
from mizzle.drivers.stepping import take_step
from mizzle.ensemble.results import Block, Results
from mizzle.errors import Breach, Halted, RunError
from mizzle.io import description, files, growth_file, hdf5, series, snapshot
from mizzle.module import Output, Runtime
from mizzle.parallel.domain import Domain
from mizzle.parallel.threads import Threads


class TimeLoop:
    def __init__(self, model: Model, progress: Progress, domain: Domain, threads: Threads, control: Control) -> None:
        self.model, self.progress, self.control, self.comm = model, progress, control, domain.comm
        self.modules, self.timing = model.modules, model.setup.timing
        self.clock = Clock(progress.time, progress.step)
        self.results: Results | None = None
        self._restart = snapshot.RestartState(model.data, model.variables)
        self._has_skipped_row = False
        self._journals: dict[str, files.Journal] = {}
        for module in self.modules:
            module.runtime = Runtime(domain, threads, self.clock, self._append, control.halt)
        for module in self.modules:
            if module.snapshot:
                with hdf5.read(self._restart.paths[module.snapshot]) as file:
                    module.restore(file)
        schedule = Schedule(model.core.dsnap)
        self._outputs = [
            Output(kind.upper() + "{}.h5", schedule, partial(self._fill, kind)) for kind in model.variables
        ]
        self._outputs += [output for module in self.modules for output in module.outputs()]
        for output in self._outputs:
            progress.outputs.setdefault(output.file_name, (-1 if output.at_start else 0, self.clock.time))

    def run(self, shown: bool) -> Request:
        """Returns the request that broke the loop off, or NONE if it came to its end."""
        self._set_goal()
        for name in (
            series.PRINTED,
            series.UNROUNDED,
            *self.progress.journals,
        ):  # Cuts off what followed the last save.
            self._append(name, "")
        self._bar = ProgressBar("realization 0" if self.model.ensemble else "run", shown)
        self._echo = series.header(self.model.columns) if self.model.has_print_in and not self.model.ensemble else None
        try:
            return self._loop()
        except Halted:
            self.control.poll(self.comm, self.comm.is_root)
            self._bar.write("A long step was given up; the last saved state stands.\n")
            return Request.STOP
        finally:
            self._bar.close()
            for journal in self._journals.values():
                journal.close()

    def _set_goal(self) -> None:
        """A finished run goes on for another nt steps; one that was broken off first takes those it has left."""
        progress, nt = self.progress, self.model.core.nt
        if self.model.core.nreal > 1:
            progress.goal = nt
        elif progress.nt != nt or (progress.step >= progress.goal and not progress.was_cut_off):
            progress.goal = progress.step + nt
        progress.nt, progress.identity, progress.was_cut_off = nt, self.model.settings.identity(), False
        progress.result_begins = self.model.result_begins
        if self.comm.is_root:
            if progress.changes:
                files.write_text(self.model.data / "changes.txt", "".join(f"{line}\n" for line in progress.changes))
            files.write_text(self.model.data / UNDER_WAY, str(progress.goal))

    def _loop(self) -> Request:
        clock, core, progress = self.clock, self.model.core, self.progress
        first_step, first_time = clock.step, clock.time
        saved_step = clock.step
        while True:
            limit = self._step_limit()
            clock.dt = next_step(self.timing, clock.time, limit)
            finished = any(module.finished for module in self.modules)
            over = finished or has_reached(clock.time, core.tmax)
            self._write_outputs()
            if self._is_row_due(finished, over):
                self._write_row()
            if over or clock.step >= progress.goal:
                self._save()
                # A closing row follows the save, so that a run which goes on drops it again.
                if core.dt_output and clock.time != progress.last_row_time:
                    self._write_closing_row()
                return Request.NONE
            request = self.control.poll(self.comm, self.comm.is_root, by_clock=core.isave is None)
            if request or (core.isave and clock.step % core.isave == 0 and clock.step != saved_step):
                self._save()
                saved_step = clock.step
            if request > Request.SAVE:
                return request
            if core.dt == 0.0 and limit < core.dtmin:
                self._crash(limit)
            self._advance()
            by_time = (clock.time - first_time) / (core.tmax - first_time)
            by_steps = (clock.step - first_step) / (progress.goal - first_step)
            self._bar.update(max(by_steps, by_time, *(module.completion() for module in self.modules)))

    def _is_row_due(self, finished: bool, over: bool) -> bool:
        clock, core, progress = self.clock, self.model.core, self.progress
        if core.dt_output:
            is_new = clock.time != progress.last_row_time
            return is_new and (finished or has_reached(clock.time, self._next_row_time()))
        # A row shows the state before a step. There is none after step nt, as the next run writes it.
        is_due = clock.step % core.it1 == 0 and (clock.step < progress.goal or over)
        return (is_due or finished) and clock.step != progress.last_row

    def _next_row_time(self) -> float:
        dt_output, last = self.model.core.dt_output, self.progress.last_row_time
        if not dt_output:
            return math.inf
        return self.clock.time if last is None else Schedule(dt_output).after(last)

    def _step_limit(self) -> float:
        try:
            return min([module.step_limit() for module in self.modules])
        except (Halted, Breach):
            raise
        except RunError as error:
            where = f"at step {self.clock.step}, t={self.clock.time:.6g}"
            raise RunError(f"{where}: {error}. The last saved state is intact.") from None

    def _advance(self) -> None:
        clock, core = self.clock, self.model.core
        periods = [core.isave] if core.dt_output else [core.isave, core.it1]
        steps = min([self.progress.goal - clock.step, *(n - clock.step % n for n in periods if n)])
        until = min(core.tmax, self._next_row_time(), *(self._due(output) for output in self._outputs))
        if not any(module.leap(steps, until) for module in self.modules):
            take_step(self.modules, clock, core.itorder)

    def _append(self, name: str, text: str, header: str = "") -> None:
        if self.comm.is_root:
            if name not in self._journals:
                self._journals[name] = files.Journal(self.model.data / name, self.progress.journals.get(name, 0))
            self._journals[name].write(text, header)

    def _write_row(self) -> None:
        columns, sources = self.model.columns, self.model.sources
        own = {"it": self.clock.step, "t": self.clock.time, "dt": self.clock.dt}
        values = [own[c.name] if c.name in own else sources[c.name].measure(c.name) for c in columns]
        row, header = series.row(columns, values), series.header(columns)
        self._append(series.UNROUNDED, series.unrounded_row(row, values))
        self._append(series.PRINTED, row if header == self.progress.header else header + row)
        self._note_long_step()
        self.progress.last_row, self.progress.last_row_time = self.clock.step, self.clock.time
        self.progress.header = header
        if self._echo is not None:
            self._bar.write(self._echo + row)
            self._echo = ""
        for module in self.modules:
            module.report()

    def _write_closing_row(self) -> None:
        saved, self.progress = self.progress, replace(self.progress)
        self._write_row()
        self.progress = saved

    def _note_long_step(self) -> None:
        """Say once that a step has passed over a row that dt_output asks for."""
        dt_output = self.model.core.dt_output
        if dt_output and not self._has_skipped_row and has_reached(self.clock.time, self._next_row_time() + dt_output):
            self._has_skipped_row = True
            self._bar.write("notice: steps are longer than dt_output, so each has one row; dtmax shortens them\n")

    def _due(self, output: Output) -> float:
        number, time = self.progress.outputs[output.file_name]
        return -math.inf if number < 0 else output.schedule.after(time)

    def _write_outputs(self) -> None:
        for output in self._outputs:
            if has_reached(self.clock.time, self._due(output)):
                number = self.progress.outputs[output.file_name][0] + 1
                self._write(output.file_name.format(number), output)
                self.progress.outputs[output.file_name] = (number, self.clock.time)

    def _write(self, name: str, output: Output) -> None:
        with snapshot.writing(self.model.data / "allprocs" / name, self.comm, self.model.provenance) as writer:
            output.write(writer)

    def _fill(self, kind: str, writer: snapshot.Writer) -> None:
        writer.put({"time": self.clock.time})
        for module in self.modules:
            if module.snapshot == kind:
                module.save(writer)

    def outcome(self) -> Block | None:
        return next(filter(None, [module.outcome() for module in self.modules]), None)

    def _save(self) -> None:
        progress = self.progress
        progress.time, progress.step = self.clock.time, self.clock.step
        for name, journal in self._journals.items():
            journal.sync()
            progress.journals[name] = journal.length
        self._restart.save(self.comm, self.model.provenance, vars(progress), self._fill)
        if "var" not in self.model.variables and self.comm.is_root:
            description.write_still_air(self.model.data, self.model.provenance, self.model.setup.grid, self.clock.time)
        if self.model.ensemble is None and (block := self.outcome()) and self.comm.is_root:
            self.results = self.model.no_results()
            self.results.add(block)
            growth_file.write(self.model.data / "growth.h5", self.results, self.model.provenance)
        self.control.note_saved()

    def _crash(self, limit: float) -> None:
        for output in self._outputs[: len(self.model.variables)]:
            self._write(output.file_name.format("_crash"), output)
        if self.comm.is_root:
            (self.model.directory / "TIMESTEP_TOO_SHORT").touch()
        raise RunError(
            f"at step {self.clock.step}, t={self.clock.time:.6g}: the time step {limit:.3g} is below dtmin="
            f"{self.model.core.dtmin:g}, so the run is unstable or too stiff. The last saved state is intact."
        )

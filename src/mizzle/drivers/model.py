"""A run directory, read and checked: its modules, its time series and its needs. Nothing is written."""

import math
from pathlib import Path

from mizzle.clock import Timing
from mizzle.config import print_in
from mizzle.config.core import CorePars
from mizzle.config.settings import Inputs, Settings
from mizzle.drivers import widening
from mizzle.drivers.registry import sections_of
from mizzle.drivers.whole_runs import WholeRuns
from mizzle.ensemble.results import Results
from mizzle.errors import InputError
from mizzle.grid import Grid
from mizzle.io import description
from mizzle.module import Module, Setup
from mizzle.parallel import resources

CLOCK_DIAGNOSTICS = {"it": "Steps since start.", "t": "Time.", "dt": "Length of the step that follows."}


def size_text(size: float) -> str:
    power = min(6, int(math.log(max(size, 1.0), 1000.0)))
    return f"{size / 1000.0**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


class Model:
    def __init__(self, source: Path | Inputs, resumes: bool = False) -> None:
        inputs = source if isinstance(source, Inputs) else Inputs(source)
        self.directory, self.data = inputs.directory, inputs.directory / "data"
        complaints = inputs.complaints
        try:
            kinds, sections = sections_of(inputs)
        except InputError as error:
            raise InputError("\n".join(map(str, (*complaints.errors, error)))) from None
        self.settings = Settings(inputs, sections)
        self.core = self.settings[CorePars]
        self.notices = self.settings.notices
        self.modules: list[Module] = []
        with complaints.gathering():
            grid = Grid.from_parameters(self.core)
            self.setup = Setup(
                self.settings, self.core, grid, Timing.of(self.core), self.modules, self.data if resumes else None
            )
            self.setup.widening = widening.factor(self.data) if resumes else 1.0
        for kind in kinds:
            with complaints.gathering():
                if kind.wanted(self.setup):
                    module = kind(self.setup)
                    self.modules.append(module)
        self.core = self.settings[CorePars]  # A module may have worked out npar.
        self.has_print_in = print_in.find(self.directory) is not None and not inputs.is_in_memory
        self.variables = {module.snapshot: module.variables for module in self.modules if module.snapshot}
        self.sources = {name: module for module in self.modules for name in module.diagnostics()}
        # A module that could not be built may have offered any name.
        offered = [name for kind in kinds for name in kind.diagnostics()] if complaints.errors else self.sources
        with complaints.gathering():
            self.columns = self._columns([*CLOCK_DIAGNOSTICS, *offered])
            self.setup.columns += [column.name for column in self.columns]
        self._check_clock(has_run_settings=bool(inputs.groups["run"]))
        complaints.close()
        ensembles = [ensemble for module in self.modules if (ensemble := module.ensemble())]
        if self.core.nreal > 1 and any(module.acts_on_grid for module in self.modules):
            ensembles = [WholeRuns(self.setup, kinds)]
        self.ensemble = ensembles[0] if ensembles else None
        self._check_whole(len(ensembles))
        self.result_begins = min(module.result_begins for module in self.modules)
        self.result_notes = [note for module in self.modules for note in module.result_notes]
        self.result_warnings = [warning for module in self.modules for warning in module.result_warnings]
        self.theory = {name: value for module in self.modules for name, value in module.theory().items()}
        self.provenance = description.provenance(self.settings)
        if self.settings.ignored:
            self.notices.append(f"no bearing on the results here: {', '.join(dict.fromkeys(self.settings.ignored))}")

    def _columns(self, known: list[str]) -> list[print_in.Column]:
        path = print_in.find(self.directory)
        if path is None or not self.has_print_in:
            names = (name for module in self.modules for name in module.default_columns)
            return print_in.default_columns((*CLOCK_DIAGNOSTICS, *names))
        columns, complaints = print_in.read(path, known)
        # A user's module that could not be named may have offered any diagnostic.
        if not (self.settings.is_pencil or "special" in self.settings.complaints.suspects):
            self.settings.errors += complaints
        self.notices += [f"{complaint}; it gets no column" for complaint in complaints]
        if not (columns or self.settings.errors):
            raise InputError(f"{path}:1: no diagnostic is listed; name some, or remove the file")
        return columns

    def _check_whole(self, ensembles: int) -> None:
        core = self.core
        if not (self.variables or self.ensemble):
            raise InputError.at(
                core.home, "there is nothing to run: add the groups of the special, particle or gas modules"
            )
        if "pvar" not in self.variables:
            self.settings.without_effect(core, ("npar", "npar_stalk"), "without the particle modules")
        has_rates = "rates" in {name for module in self.modules for name in module.theory()}
        if core.given("tail_probability") and not (has_rates or (self.ensemble and "pvar" in self.variables)):
            core.refuse("tail_probability", "this needs an ensemble of lucky droplets or superdroplets")
        if core.dt_output and not self.variables:
            core.refuse("dt_output", "the lucky droplet's time series has a row for every it1 collisions, and no clock")
        elif core.given("dt_output") and core.given("it1"):
            self.notices.append("dt_output spaces the rows of the time series, so it1 has no effect")
        if core.nreal > 1 and not ensembles and "pvar" not in self.variables:
            core.refuse("nreal", "only droplets come in ensembles; run the gas with another seed0")

    def _check_clock(self, has_run_settings: bool) -> None:
        core = self.core
        if not (self.settings.is_in_memory or any(module.has_own_end for module in self.modules)):
            if not has_run_settings:
                cause = "this is empty, so nothing says what to run or for how long; give tmax or nt in &run_pars"
                self.settings.complaints.add(InputError(f"{self.directory / 'run.in'}:1: {cause}"))
            elif not core.given("tmax", "nt"):
                self.notices.append(f"neither tmax nor nt is given, so the run may go on to t={core.tmax:g}")
        if core.dt > 0.0:
            self.settings.without_effect(
                core, ("dtmax", "dtmin", "cdt", "cdtv", "ldt_paronly"), "with a fixed dt", switched_off=True
            )
        if core.tmax <= core.tstart:
            core.refuse("tmax", f"the run would end before it begins, at tstart={core.tstart:g}")

    def no_results(self) -> Results:
        return Results(self.settings.identity(), self.theory, self.result_notes, self.result_warnings)

    @property
    def thinnest_block(self) -> float:
        return max(module.thinnest_block for module in self.modules)

    def memory(self) -> float:
        return sum(module.memory() for module in self.modules)

    def check_memory(self, on_node: float, in_process: float, advice: str) -> None:
        """Refuse unless the node and this process can hold so many times the state of one realization."""
        for share, limit, words in (
            (on_node, resources.node_memory(), "on this machine, where it may use"),
            (in_process, resources.process_memory(), "in one process, where `ulimit` leaves it"),
        ):
            if self.memory() * share > limit:
                raise self.core.error(
                    "npar" if self.core.npar > self.setup.grid.points else "nxgrid",
                    f"the run needs about {size_text(self.memory() * share)} of memory {words} {size_text(limit)}; "
                    + advice,
                )

    def describe(self) -> str:
        facts = {label: fact for module in self.modules for label, fact in module.describe().items()}
        facts |= self.settings.readings
        facts["realizations"] = f"{self.ensemble.size if self.ensemble else self.core.nreal:,}"
        facts["memory"] = f"{size_text(self.memory())} for the model's state"
        lines = [f"  {label:<26}{fact}" for label, fact in facts.items()]
        lines += [f"notice: {notice}" for notice in (*self.notices, *self.result_notes)]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.result_warnings])

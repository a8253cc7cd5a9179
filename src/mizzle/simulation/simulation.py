"""`Simulation`: one realization in memory. doc/simulation.md describes it."""

import math
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from mizzle.clock import has_reached
from mizzle.config.core import CorePars
from mizzle.drivers.model import CLOCK_DIAGNOSTICS
from mizzle.ensemble.cautions import SetupWarning, StepWarning
from mizzle.errors import InputError, RunError, nearest
from mizzle.moist.vapour import Vapour
from mizzle.parallel.threads import Threads
from mizzle.particles.realization.realization import Realization
from mizzle.simulation import new_air, readings
from mizzle.simulation.course import UNLIMITED, Course
from mizzle.simulation.keywords import KEYWORDS, inputs_of
from mizzle.simulation.new_droplets import new_state
from mizzle.simulation.readings import Reading


class Simulation:
    """Realization 0 of a set-up, as `mizzle run` would give it. It writes nothing. Make one with `new`."""

    def __init__(self, course: Course) -> None:
        self._course = course
        self._asked = course.clock.time  # The latest time asked for. A whole step may have passed it.
        self._failure = ""
        self._warned: frozenset[str] = frozenset()

    @classmethod
    def new(
        cls,
        sample: str | PathLike[str] | None = None,
        *,
        threads: int = 1,
        diagnostics: str | Iterable[str] | None = None,
        **changes: Any,
    ) -> "Simulation":
        """At its start: a sample, the namelists of a run directory, or with neither the keywords alone.

        Keywords are parameters, as in `Run.new`; None removes one. All diagnostics can be read. If `diagnostics` lists
        some, no others are counted along the way.
        """
        if not isinstance(threads, Integral) or threads < 1:
            raise InputError(f"{KEYWORDS}: threads={threads!r} must be a whole number from 1 on")
        course = Course(inputs_of(sample, changes), Threads(int(threads)))
        model, simulation = course.model, cls(course)
        if not model.variables:
            raise InputError(f"{KEYWORDS}: the lucky droplet model has no state in time; use mizzle_post.Run")
        if model.core.tail_probability:
            cause = "a tail is a whole ensemble, of which no realization is a fair sample; pass tail_probability=None"
            raise model.core.error("tail_probability", cause)
        model.check_memory(1.0, 1.0, "use fewer superdroplets or grid points")
        names = diagnostics.split() if isinstance(diagnostics, str) else diagnostics
        course.setup.columns[:] = map(simulation._known, course.sources if names is None else names)
        for warning in model.result_warnings:
            warnings.warn(warning, SetupWarning, stacklevel=2)
        course.begin()
        return simulation

    def __repr__(self) -> str:
        return f"Simulation(t={self.t:.6g})"

    def describe(self) -> str:
        """The derived set-up and its notices, as `mizzle check` prints them."""
        return self._course.model.describe()

    @property
    def t(self) -> float:
        return float(self._course.clock.time)

    @property
    def finished(self) -> bool:
        """Whether it has stopped at a goal, such as that of lstop_at_t10. It then advances no further."""
        return self._course.is_finished

    def advance(self, t: float | None = None) -> "Simulation":
        """To the state with which a run of tmax=t ends; without `t`, to the set-up's own end.

        Stopping on the way changes nothing that follows.
        """
        self._check_is_sound()
        end, most_steps = self._own_end() if t is None else (self._checked_time(t), UNLIMITED)
        self._failure = "it was interrupted"
        try:
            self._course.advance(end, most_steps)
        except RunError as error:
            self._failure = f"at t={self.t:.6g}: {error}"
            raise type(error)(self._failure) from None
        self._failure, self._asked = "", min(end, self.t)
        self._warn_of_steps()
        return self

    def diagnostic(self, name: str) -> float:
        """Any that print.in could list. A rate of rain is the mean since the last time at which any was read."""
        course, name = self._course, self._known(name)
        if name in CLOCK_DIAGNOSTICS:
            return {"t": self.t, "it": float(course.clock.step)}[name] if name != "dt" else course.next_step()
        if name == "ncoagpm":
            raise InputError("ncoagpm belongs to the rows of a time series; take the difference of two ncoag")
        return course.measure(name)

    def droplets(self) -> Reading:
        """The superdroplets in the order of their IDs, as `read.pvar` gives them, with `xi` and `cell`."""
        return readings.droplets(self._realization("droplets"))

    def air(self) -> Reading:
        """The present air, as `read.air` gives it at one time. On a grid, its variables as [z, y, x]."""
        return readings.air(self._course)

    def growth(self) -> Reading:
        """T, which is NaN until it has come, and the other columns of `read.growth`; t10 too, with lcheck_t10."""
        return readings.growth(self._realization("growth"))

    def copy(self, seed0: int | None = None) -> "Simulation":
        """It goes on exactly as this one will; or from the present state by the random numbers of `seed0`."""
        self._check_is_sound()
        if seed0 is not None:
            seeds = CorePars.parameters()["seed0"]
            if not (isinstance(seed0, Integral) and seeds.admits(seed0)):
                raise InputError(f"copy: seed0={seed0!r} must be a whole number, {seeds.valid_range()}")
            seed0 = int(seed0)
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _course=self._course.copy(seed0))
        return twin

    def __copy__(self) -> "Simulation":
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Simulation":
        return self.copy()

    def add_droplets(self, droplets: Any = None, /, **columns: ArrayLike) -> "Simulation":
        """Superdroplets with new IDs: those of `droplets()` or `read.pvar`, or a number or an array for each keyword.

        `ap` is the radius. `xi` droplets are in each (1 if absent), or give `npswarm`. `adry` and `kappa` are the
        solute's. Without `xp`, `yp` and `zp` they lie at random in their `cell`, or in the box. They start at rest,
        unless `vpx`, `vpy` and `vpz` are given. Their water is not taken from the air.
        """
        self._check_is_sound()
        realization = self._realization("add_droplets")
        if droplets is not None:
            if not hasattr(droplets, "ap"):
                raise InputError("add_droplets: give the radii by name, as ap")
            replaced = {"xi": ("npswarm",), "cell": ("xp", "yp", "zp"), "adry": ("vdry",), "kappa": ("kappa_vdry",)}
            dropped = {name for keyword in columns for name in replaced.get(keyword, ())}
            names = [name for name in realization.model.population.variables if name not in dropped]
            columns = {name: getattr(droplets, name) for name in names if hasattr(droplets, name)} | columns
        if (state := new_state(columns, realization)).size:
            realization.add_droplets(state)
            self._course.keep_detour()
        return self

    def set_air(
        self,
        *,
        temperature: ArrayLike | None = None,
        pressure: ArrayLike | None = None,
        vapour: ArrayLike | None = None,
        supersaturation: ArrayLike | None = None,
    ) -> "Simulation":
        """In K, Pa and kg/kg: one value for all the cells, or one for each. What is left out stays as it is.

        `supersaturation` sets the vapour. Each cell keeps its dry air and its droplets.
        """
        self._check_is_sound()
        given = {"temperature": temperature, "pressure": pressure, "vapour": vapour, "supersaturation": supersaturation}
        course, shape = self._course, self._course.setup.grid.shape
        if on_grid := course.setup.find(Vapour):
            new_air.set_on_grid(on_grid, new_air.by_cell(given, shape[::-1]))
        else:
            self._realization("set_air").change_air(new_air.by_cell(given, (math.prod(shape),)))
        course.keep_detour()
        return self

    def _realization(self, caller: str) -> Realization:
        if self._course.droplets is None:
            raise InputError(f"{caller}: this simulation has no droplets")
        return self._course.droplets.realization

    def _known(self, name: str) -> str:
        if name not in self._course.sources and name not in CLOCK_DIAGNOSTICS:
            known = [*CLOCK_DIAGNOSTICS, *self._course.sources]
            raise InputError(f"this simulation has no diagnostic '{name}'{nearest(str(name), known)}")
        return name

    def _check_is_sound(self) -> None:
        if self._failure:
            raise RunError(f"this simulation has stopped within a step, and can only be read; {self._failure}")

    def _own_end(self) -> tuple[float, int]:
        core, droplets = self._course.setup.core, self._course.droplets
        if not (core.given("tmax", "nt") or (droplets and droplets.has_own_end)):
            raise InputError("advance: give a time, as this set-up has no tmax, nt or goal to end it")
        has_steps = droplets is None or droplets.method.has_steps
        return core.tmax, core.nt if has_steps or core.dt else UNLIMITED

    def _checked_time(self, time: Any) -> float:
        if not (isinstance(time, Real) and math.isfinite(time)):
            raise InputError(f"advance: the time must be a finite number, not {time!r}")
        if not has_reached(end := float(time), self._asked):
            raise InputError(f"advance: t={end:g} has passed; give the time to reach, which is from {self.t:g} on")
        tmax, droplets = self._course.setup.core.tmax, self._course.droplets
        if not has_reached(tmax, end) and droplets and not droplets.model.air.is_known_after_tmax():
            raise InputError(f"advance: this air is set up only until tmax={tmax:g}; begin with a later tmax")
        return end

    def _warn_of_steps(self) -> None:
        """Once for each kind, though its figures may change."""
        for module in self._course.modules:
            for warning in module.warnings():
                if (kind := "".join(filter(str.isalpha, warning))) not in self._warned:
                    self._warned |= {kind}
                    warnings.warn(warning, StepWarning, stacklevel=3)

"""What a user's own special module builds on. It sees NumPy arrays of its rank's points, and never MPI."""

import math
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mizzle.compiled import Floats
from mizzle.config.section import Section, text
from mizzle.errors import InputError, MizzleError, RunError
from mizzle.fields import Fields
from mizzle.grid import AXES
from mizzle.module import Module, Setup
from mizzle.physics.runge_kutta import Stage
from mizzle.physics.stencils import FIRST, SECOND


class SpecialPars(Section):
    """Subclass this to add parameters to &special_init_pars and &special_run_pars."""

    PREFIX = "special"

    special: str = text("", "The module's file.", stage="start")


class GridModule(Module):
    """Set `PARAMETERS` and `VARIABLES`; define `initial` and `rhs`, and perhaps `longest_step` and diagnostics."""

    PARAMETERS: ClassVar[type[SpecialPars]] = SpecialPars
    VARIABLES: ClassVar[Sequence[str]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.SECTIONS = (cls.PARAMETERS,)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pars: Any = setup.settings[self.PARAMETERS]
        self.grid = setup.grid
        self.fields = Fields.shared(setup)
        self.fields.evolves = True
        setup.settings.data_file(self.pars, "special", self.pars.special.removesuffix(".py") + ".py")
        for name in [self.VARIABLES] if isinstance(self.VARIABLES, str) else self.VARIABLES:
            if name in self.fields.variables or not name.isidentifier():
                raise InputError(f"{self.pars.special}: the variable name '{name}' is taken, or is not a plain name")
            self.fields.add(name, partial(self._initial_values, name))
        if not self.fields.variables:
            raise InputError(f"{self.pars.special}: there is no variable to advance; name some in VARIABLES")

    def initial(self, x: Floats, y: Floats, z: Floats) -> dict[str, Any]:
        """Initial values by variable, as functions of position; one left out starts at zero."""
        return {}

    def rhs(self, t: float) -> dict[str, Any]:
        """Rates of change by variable. Those given for the gas (ux, uy, uz, lnrho) add to its own."""
        return {}

    def longest_step(self) -> float:
        """The stable step on this rank's points."""
        return math.inf

    def __getitem__(self, name: str) -> Floats:
        return self.fields[name]

    def positions(self) -> tuple[Floats, Floats, Floats]:
        return self.fields.positions()

    def derivative(self, name: str, direction: str, order: int = 1) -> Floats:
        """First or second derivative along 'x', 'y' or 'z', to sixth order."""
        axis, stencil = AXES.index(direction), {1: FIRST, 2: SECOND}[order]
        values = self.fields.values[self.fields.variables.index(name)]

        def shifted(offset: int) -> Floats:
            window = list(self.fields.inner)
            window[2 - axis] = slice(window[2 - axis].start + offset, window[2 - axis].stop + offset)
            return values[tuple(window)]

        sign = (-1.0) ** order
        total = stencil[0] * shifted(0) + sum(stencil[k] * (shifted(k) + sign * shifted(-k)) for k in (1, 2, 3))
        return total * self.grid.inverse_spacing[axis] ** order

    def laplacian(self, name: str) -> Floats:
        return np.sum([self.derivative(name, direction, 2) for direction in AXES], axis=0)

    def advection(self, name: str) -> Any:
        """u . grad of a variable; zero without a gas."""
        return sum(
            self[f"u{axis}"] * self.derivative(name, axis) for axis in AXES if f"u{axis}" in self.fields.variables
        )

    def mean(self, values: Floats) -> float:
        """Over the whole grid, as is `maximum`."""
        return self.fields.mean(values)

    def maximum(self, values: Floats) -> float:
        return self.runtime.domain.comm.maximum(float(np.max(values)))

    def _guarded(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except MizzleError:
            raise
        except Exception as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename.endswith(self.pars.special)]
            where = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else self.pars.special
            raise RunError(f"{where}: {type(error).__name__}: {error}") from None

    def _by_variable(self, call: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
        values = self._guarded(call, *arguments)
        if unknown := [name for name in values if name not in self.fields.variables]:
            raise RunError(
                f"{self.pars.special}: {call.__name__} gives '{unknown[0]}', which is not a variable of this run"
            )
        return values

    def _initial_values(self, name: str, x: Floats, y: Floats, z: Floats) -> Any:
        return self._by_variable(self.initial, x, y, z).get(name, 0.0)

    def step_limit(self) -> float:
        return -self.runtime.domain.comm.maximum(-self._guarded(self.longest_step))

    def stage(self, stage: Stage) -> None:
        for name, rate in self._by_variable(self.rhs, stage.time).items():
            if name in self.fields.prescribed:
                cause = "kinematic_flow prescribes the velocity; remove the rate, or solve for the gas"
                raise InputError(f"{self.pars.special}: rhs gives a rate for {name}, but {cause}")
            self._guarded(self.fields.add_rate, name, rate)

    def measure(self, name: str) -> float:
        return self._guarded(super().measure, name)

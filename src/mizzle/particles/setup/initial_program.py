"""From the initial-condition parameters to the program that `initial` runs."""

import math
from functools import partial

import numpy as np

from mizzle.grid import AXES
from mizzle.module import Setup
from mizzle.particles.setup import initial
from mizzle.particles.setup.initial import SET, Instruction, Program
from mizzle.particles.setup.parameters import MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.table import read_particles
from mizzle.particles.state.attributes import attributes_of
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.fall import droplet_mass

_NEEDED = {"constant": "ap0", "constant-1": "ap1", "random": "aplow aphigh", "2-size": "aplow aphigh"}
_LOGNORMAL_SPAN = (-5.0, 7.0)  # Of log-bins, in standard deviations.
_VOLUME_SPAN = (1e-6, 40.0)  # Of log-bins, in mean volumes.


class ProgramBuilder:
    """`column_axes` are the two horizontal axes if each column is a realization, and empty otherwise."""

    def __init__(self, setup: Setup, column_axes: tuple[int, ...]) -> None:
        self.setup, self.grid, settings = setup, setup.grid, setup.settings
        self.motion, self.radius, self.number = settings[MotionPars], settings[RadiusPars], settings[NumberPars]
        self.lucky = math.prod(self.grid.shape[axis] for axis in column_axes)  # IDs up to this are "ID 1".
        self.lines = [Instruction(SET, row) for row in range(NUMBER + 1)]
        self.numbers: list[float] = []
        self.background_radius = 0.0
        self.attributes = attributes_of(settings)
        names = [attribute.file_name for attribute in self.attributes]
        self.table = read_particles(setup, names) if "table" in self.radius.initap else {}
        self.count = len(self.table[RADIUS]) if self.table else setup.core.npar
        for part in (partial(self._place, column_axes), self._set_velocities, self._set_radii, self._set_numbers):
            with settings.complaints.gathering():
                part()
        for row in range(NUMBER + 1, len(names)):
            self._add(SET, row, self.attributes[row].initial)
            self._look_up(row)
        self.program = Program(
            setup.core.seed, np.array(self.lines, float), np.array(self.numbers, float), len(self.attributes)
        )

    def is_free(self, axis: int) -> bool:
        return self.grid.shape[axis] > 1 or getattr(self.motion, f"lnocollapse_{AXES[axis]}dir_onecell")

    def instructions(self, row: int) -> list[Instruction]:
        """Those that are not overwritten by a later one."""
        own = [line for line in self.lines if line.row == row]
        is_fresh = [line.operation not in initial.ADJUSTMENTS and line.last == math.inf for line in own]
        return own[max(n for n, is_so in enumerate(is_fresh) if is_so) :]

    def can_move(self, axis: int) -> bool:
        return any(line.operation != SET or line.a for line in self.instructions(VELOCITY + axis))

    def distinct(self) -> float:
        """About how many superdroplets differ, in radius or velocity, from the most common kind."""
        lines = [line for row in range(VELOCITY, RADIUS + 1) for line in self.instructions(row)[::-1]]
        npar = self.count
        if any(line.operation != SET for line in lines):
            return npar
        return max((min(line.last - line.first + 1, npar) for line in lines if line.last < math.inf), default=0)

    def least_multiplicity(self, keeps_numbers: bool) -> float:
        """What the user means by a droplet: 1, or a smaller multiplicity that they gave on purpose.

        The far bins of a spectrum are no such thing. In a scheme that thins a growing superdroplet, any will do.
        """
        lines, volume = self.instructions(NUMBER), self.grid.cell_volume
        if NUMBER in self.table:
            values = np.array(self.table[NUMBER]) * volume
            below = values[(values > 0.0) & (values < 1.0)]
            is_meant = below.size and 1e-4 <= below.min() >= below.max() * (1.0 - 1e-6)
            return float(below.min()) if is_meant else min(1.0, float(values.max()))
        if lines[-1].operation == initial.FROM_WATER:
            return min(1.0, lines[-1].a / self.background_radius**3 * volume) * keeps_numbers
        is_weighed = lines[-1].operation == initial.WEIGH
        return min(1.0, *(line.a * volume for line in lines if line.operation == SET)) * (keeps_numbers or is_weighed)

    def _add(self, *instruction: float, **options: float) -> None:
        self.lines.append(Instruction(*instruction, **options))  # type: ignore[arg-type]

    def _set_constant(self, name: str, row: int, parameter: str) -> float:
        """'constant' sets all; 'constant-2' sets ID 2 to the parameter that ends in 2."""
        number = int(name[-1]) if name[-1].isdigit() else 0
        value = getattr(self.motion, f"{parameter}{number}")
        self._add(SET, row, value, first=number or 1, last={0: math.inf, 1: self.lucky}.get(number, number))
        return value

    def _look_up(self, row: int) -> None:
        if row in self.table:
            self._add(initial.LOOK_UP, row, len(self.numbers))
            self.numbers += self.table[row]

    def _place(self, column_axes: tuple[int, ...]) -> None:
        grid, names = self.grid, self.motion.initxxp
        for axis in range(3):
            low, size = grid.lower[axis], grid.size[axis]
            if not self.is_free(axis):
                self._add(SET, axis, low + 0.5 * size)
                continue
            if axis not in self.table and not {"random", "origin", "constant"} & set(names):
                self.motion.refuse(
                    "initxxp", "every droplet needs a place: start with 'random', 'origin' or 'constant'"
                )
            for name in names:
                if name == "random":
                    self._add(SET, axis, low)
                    self._add(initial.ADD_UNIFORM, axis, 0.0, size)
                elif name != "nothing":
                    value = 0.0 if name == "origin" else self._set_constant(name, axis, f"{AXES[axis]}p")
                    self.lines += [Instruction(SET, axis)] * (name == "origin")
                    if not low - 1e-12 * size <= value <= low + size * (1.0 + 1e-12):
                        self.motion.refuse(
                            "initxxp", f"'{name}' puts droplets at {AXES[axis]}={value:g}, outside the box"
                        )
            self._look_up(axis)
            if axis in column_axes:
                stride = grid.shape[column_axes[0]] if axis == column_axes[1] else 1
                centre, dx = low + 0.5 * grid.spacing[axis], grid.spacing[axis]
                self._add(initial.OWN_COLUMN, axis, centre, dx, last=self.lucky, c=stride, d=grid.shape[axis])

    def _set_velocities(self) -> None:
        spread = self.motion.delta_vp0
        for axis, row in enumerate(range(VELOCITY, VELOCITY + 3)):
            for name in self.motion.initvvp:
                if name == "zero":
                    self._add(SET, row)
                elif name == "random" and spread:
                    self._add(initial.ADD_UNIFORM, row, -spread, 2.0 * spread)
                elif name.startswith("constant"):
                    self._set_constant(name, row, f"vp{AXES[axis]}")
            self._look_up(row)

    def _set_radii(self) -> None:
        pars = self.radius
        for name in pars.initap:
            pars.require(*_NEEDED.get(name, "").split(), purpose=f"for initap='{name}'")
            low, high = pars.aplow or 0.0, pars.aphigh or 0.0
            if name == "constant" and len(set(pars.ap0)) == 1:
                self._add(SET, RADIUS, pars.ap0[0])
            elif name == "constant":
                self._add(initial.PICK, RADIUS, len(self.numbers), len(pars.ap0))
                self.numbers += pars.ap0
            elif name == "constant-1":
                self._add(SET, RADIUS, pars.ap1 or 0.0, last=self.lucky)
            elif name == "lognormal":
                self._add(initial.LOGNORMAL, RADIUS, pars.a0_initdist, pars.sigma_initdist)
            elif name == "exponential-volume":
                self._add(initial.EXPONENTIAL_VOLUME, RADIUS, pars.a0_initdist)
            elif name == "random":
                if high < low:
                    pars.refuse("aphigh", "this must not be below aplow")
                self._add(SET, RADIUS, low)
                self._add(initial.ADD_UNIFORM, RADIUS, 0.0, high - low)
            elif name == "2-size":
                self._add(SET, RADIUS, high)
                self._add(SET, RADIUS, low, last=self.setup.core.npar // 2 if pars.ip1 is None else pars.ip1)
            elif name == "table":
                self._look_up(RADIUS)
            typical = {"constant": pars.ap0, "table": self.table.get(RADIUS), "random": [low], "2-size": [low, high]}
            if name not in ("nothing", "constant-1"):
                self.background_radius = min(typical.get(name) or [pars.a0_initdist])
        if not (self.background_radius or self.setup.settings.errors and pars.given("initap")):
            pars.refuse("initap", "every droplet needs a radius: start with 'constant', a spectrum or 'table'")

    def _set_numbers(self) -> None:
        pars, volume, kind = self.number, self.grid.cell_volume, self.number.initnpswarm
        if NUMBER in self.table:
            self.setup.settings.without_effect(pars, ["initnpswarm"], "when the table gives the numbers")
            self._look_up(NUMBER)
        elif kind.startswith("constant_rhop"):
            share = self.grid.whole_cells / self.count if kind == "constant_rhop" else 1.0
            self._add(initial.FROM_WATER, NUMBER, share * pars.rhop_swarm0 / droplet_mass(1.0, self.radius.rhopmat))
        else:
            self._add(SET, NUMBER, pars.np_swarm0 if kind.startswith("constant") else pars.xi0 / volume)
            if lucky := {"constant_luck": pars.np_swarm0_luck, "multiplicity": (pars.xi_luck or 0) / volume}.get(kind):
                self._add(SET, NUMBER, lucky, last=self.lucky)
        if self.radius.spectrum_sampling == "log-bins":
            self._sample_in_log_bins()

    def _sample_in_log_bins(self) -> None:
        """A random radius in each bin, weighted by the spectrum there: every moment is unbiased."""
        pars, names = self.radius, [name for name in self.radius.initap if name != "nothing"]
        if len(names) > 1 or self.number.initnpswarm not in ("constant", "multiplicity") or self.number.xi_luck:
            pars.refuse("spectrum_sampling", "this needs one initap, and initnpswarm='constant' or 'multiplicity'")
        a, b = pars.a0_initdist, pars.sigma_initdist
        if names == ["lognormal"]:
            shape, (low, high) = initial.LOGNORMAL, (a * math.exp(b * z) for z in _LOGNORMAL_SPAN)
        elif names == ["exponential-volume"]:
            shape, (low, high) = initial.EXPONENTIAL_VOLUME, (a * volumes ** (1 / 3) for volumes in _VOLUME_SPAN)
        else:
            shape, low, high = initial.ADD_UNIFORM, pars.aplow or 0.0, pars.aphigh or 0.0
            b = high - low
        if high <= low:
            pars.refuse("spectrum_sampling", "the spectrum has no width")
        self._add(initial.LOG_BIN, RADIUS, low, math.log(high / low) / self.setup.core.npar)
        self._add(initial.WEIGH, NUMBER, a, b, c=shape, d=math.log(high / low))

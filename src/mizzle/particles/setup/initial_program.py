"""From the initial-condition parameters to the program that `initial` runs."""

import copy
import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mizzle.config.core import CorePars
from mizzle.grid import AXES
from mizzle.module import Setup
from mizzle.particles.air.air import Air
from mizzle.particles.setup import aerosol, initial
from mizzle.particles.setup.growth import WHERE_HUMID
from mizzle.particles.setup.initial import SET, Instruction, Program
from mizzle.particles.setup.parameters import TABULATED, CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.rules import ID_MASK
from mizzle.particles.setup.spectra import NO_SPECTRUM, Spectrum, tabulate
from mizzle.particles.setup.table import read_particles
from mizzle.particles.state.attributes import DRY, SOLUTE, attributes_of
from mizzle.physics.coalescence import NUMBER, RADIUS, VELOCITY
from mizzle.physics.fall import SPHERE, droplet_mass

_NEEDED = {"constant": "ap0", "constant-1": "ap1", "random": "aplow aphigh", "2-size": "aplow aphigh"}
_NEEDED |= {"gamma": "a0_initdist gamma_shape", "modes": "mode_radius"}
_LOGNORMAL_SPAN = (-5.0, 7.0)  # Of log-bins, in standard deviations.
_VOLUME_SPAN = (1e-6, 40.0)  # Of log-bins, in mean volumes.


class ProgramBuilder:
    """`column_axes` are the two horizontal axes if each column is a realization, and empty otherwise."""

    def __init__(self, setup: Setup, air: Air, column_axes: tuple[int, ...]) -> None:
        self.air = air
        self.setup, self.grid, settings = setup, setup.grid, setup.settings
        self.motion, self.radius, self.number = settings[MotionPars], settings[RadiusPars], settings[NumberPars]
        self.lucky = math.prod(self.grid.shape[axis] for axis in column_axes)  # IDs up to this are "ID 1".
        self.lines = [Instruction(SET, row) for row in range(NUMBER + 1)]
        self.numbers: list[float] = []
        self.background_radius = 0.0
        self.warnings: list[str] = []
        self._drawn = next((name for name in self.radius.initap[::-1] if name not in ("nothing", "constant-1")), "")
        self._is_tabulated = self._drawn in TABULATED or self.radius.given("ap_cut_low", "ap_cut_high")
        self.attributes = attributes_of(settings)
        names = [attribute.file_name for attribute in self.attributes]
        self.table = read_particles(setup, names) if "table" in self.radius.initap else {}
        self._takes_every_droplet = not (setup.core.npar or self.table) and setup.core.given("Lxyz", "xyz1")
        if self._takes_every_droplet:
            self._count_droplets()
        self.count = len(self.table[RADIUS]) if self.table else setup.core.npar
        for part in (partial(self._place, column_axes), self._set_velocities, self._set_radii, self._set_numbers):
            with settings.complaints.gathering():
                part()
        for row in range(NUMBER + 1, len(names)):
            self._add(SET, row, self.attributes[row].initial)
            self._look_up(row)
        if self._drawn == "aerosol":
            self._set_aerosol()
        elif (
            self.table
            and "vdry" in names
            and (np.array(self.table.get(DRY, 0.0)) > SPHERE * np.array(self.table[RADIUS]) ** 3 * (1 + 1e-9)).any()
        ):
            self.radius.refuse("particle_table", "a droplet's vdry is more than its volume; both are in SI units")

    def _count_droplets(self) -> None:
        """Without npar, a box with a concentration holds every droplet."""
        if self._drawn == "aerosol":
            concentration = sum(mode.above[-1] for mode in self.modes)
        elif self.number.initnpswarm == "cloud":
            concentration = self._concentration
        else:
            return
        count = concentration * self.grid.whole_cells * self.grid.cell_volume
        if not 0.5 <= count <= ID_MASK:
            name = "xyz1" if self.setup.core.given("xyz1") else "Lxyz"
            cause = f"this box holds {count:.3g} droplets, and without npar each is simulated"
            raise self.setup.core.error(name, f"{cause}; change its size, or give npar")
        self.setup.settings.adopt(CorePars, npar=round(count))
        self.setup.core = self.setup.settings[CorePars]

    @cached_property
    def modes(self) -> list[aerosol.Mode]:
        return aerosol.read_modes(self.setup)

    def program(self, tabulated: bool = False) -> Program:
        """`tabulated` draws any spectrum from its table, which is quicker and can be tilted."""
        lines, live = list(self.lines), self.instructions(RADIUS)
        if tabulated and self.spectrum is not NO_SPECTRUM and live[0].operation not in (initial.LOG_BIN, initial.DRAW):
            for line in live[: 1 + (live[0].operation == SET)]:  # 'random' is a constant and an addition.
                lines[max(n for n, own in enumerate(lines) if own is line)] = Instruction(initial.SKIP, RADIUS)
            lines[max(n for n, own in enumerate(self.lines) if own is live[0])] = Instruction(initial.DRAW, RADIUS)
        table = self.spectrum if tabulated or self._is_tabulated else NO_SPECTRUM
        own = np.array(lines, float), np.array(self.numbers, float), len(self.attributes)
        return Program(
            self.setup.core.seed, *own, table.radius, table.above, initial.guide_to(table.radius, table.above)
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        """Of the radii, if they are drawn at random."""
        name = self._drawn
        is_random = name != "constant" or len(set(self.radius.ap0)) > 1
        return (
            tabulate(self.setup, name) if is_random and name not in ("", "2-size", "table", "aerosol") else NO_SPECTRUM
        )

    def is_free(self, axis: int) -> bool:
        return self.grid.shape[axis] > 1 or getattr(self.motion, f"lnocollapse_{AXES[axis]}dir_onecell")

    def instructions(self, row: int) -> list[Instruction]:
        """Those that are not overwritten by a later one."""
        own = [line for line in self.lines if line.row == row]
        is_fresh = [line.operation not in initial.ADJUSTMENTS and line.last == math.inf for line in own]
        return own[max(n for n, is_so in enumerate(is_fresh) if is_so) :]

    def is_scattered(self) -> bool:
        """All places are drawn at random."""
        return all(
            self.instructions(axis)[-1].operation == initial.ADD_UNIFORM for axis in filter(self.is_free, range(3))
        )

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
            if axis not in self.table and not self.air.has_fixed_cells and not self.motion.given("initxxp"):
                # Equal numbers in each cell, at random heights. Fewer than cells are spread over equal layers.
                layers = max(1, min(grid.shape[axis], self.count))
                self._add(initial.IN_CELL, axis, low, size / layers, c=layers, d=self.count)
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
            if name in TABULATED or (name == self._drawn and self._is_tabulated):
                self._add(initial.DRAW, RADIUS)
            elif name == "constant" and len(set(pars.ap0)) == 1:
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
            if name == self._drawn:
                is_own = name in ("modes", "binned")
                self.background_radius = (
                    self.spectrum.mean_cube() ** (1 / 3) if is_own else min(typical.get(name) or [pars.a0_initdist])
                )
        if not (
            self.background_radius or self._drawn == "aerosol" or self.setup.settings.errors and pars.given("initap")
        ):
            pars.refuse("initap", "every droplet needs a radius: start with 'constant', a spectrum or 'table'")

    def _set_numbers(self) -> None:
        pars, volume, kind = self.number, self.grid.cell_volume, self.number.initnpswarm
        if NUMBER in self.table:
            self.setup.settings.without_effect(pars, ["initnpswarm"], "when the table gives the numbers")
            self._look_up(NUMBER)
        elif kind == "cloud":
            self._add(SET, NUMBER, self._cloud_density())
        elif kind.startswith("constant_rhop"):
            share = self.grid.whole_cells / self.count if kind == "constant_rhop" else 1.0
            self._add(initial.FROM_WATER, NUMBER, share * pars.rhop_swarm0 / droplet_mass(1.0, self.radius.rhopmat))
        else:
            self._add(SET, NUMBER, pars.np_swarm0 if kind.startswith("constant") else pars.xi0 / volume)
            if lucky := {"constant_luck": pars.np_swarm0_luck, "multiplicity": (pars.xi_luck or 0) / volume}.get(kind):
                self._add(SET, NUMBER, lucky, last=self.lucky)
        if self.radius.spectrum_sampling == "log-bins":
            self._sample_in_log_bins()

    def _set_aerosol(self) -> None:
        """Last of all, as it sets the radius, the solute and the number together."""
        setup, pars, grid = self.setup, self.radius, self.grid
        if not self.air.humidity:
            raise pars.error("initap", f"aerosol needs {WHERE_HUMID}")
        if len(self.attributes) <= SOLUTE:  # The state would have no rows to draw it into.
            raise pars.error("growth_law", "aerosol needs its curvature and solute, and so 'koehler'")
        if set(pars.initap) - {"aerosol", "nothing"} or pars.spectrum_sampling == "log-bins":
            raise pars.error("initap", "'aerosol' goes with no other choice, nor with spectrum_sampling='log-bins'")
        setup.settings.without_effect(
            self.number, ["initnpswarm"], "with aerosol, whose concentration gives the numbers"
        )
        modes = self.modes
        # Each cell has a whole sample of its own, unless the user places the superdroplets.
        samples = 1 if self.air.has_fixed_cells or self.motion.given("initxxp") else grid.whole_cells
        if self.count < len(modes) * samples:
            where = f" in each of the {samples:,} cells" if samples > 1 else ""
            raise setup.core.error(
                "npar", f"each aerosol mode needs a superdroplet{where}, so give at least {len(modes) * samples:,}"
            )
        concentration = sum(mode.above[-1] for mode in modes)
        cubed = sum(mode.radius[:-1] ** 3 @ np.diff(mode.above) for mode in modes)
        self.background_radius = float(cubed / concentration) ** (1 / 3)
        self._add(SET, NUMBER, concentration * grid.whole_cells / self.count)  # The mean, for `least_multiplicity`.
        cells_in_sample = grid.whole_cells // samples
        volume = cells_in_sample * grid.cell_volume
        for count in sorted({self.count // samples, -(-self.count // samples)}, reverse=True):
            sample = aerosol.stratify(modes, count, volume, is_weighted=not pars.given("spectrum_sampling"))
            self._add(initial.AEROSOL, RADIUS, len(self.numbers), count, c=samples, d=self.count)
            for strata in sample:
                self.numbers += strata.table()
        self.warnings = self.air.sample_warnings(sample, volume)
        coagulation = setup.settings[CoagulationPars]
        if coagulation.ldroplet_coagulation or coagulation.given("tstart_droplet_coagulation"):
            self.warnings += aerosol.onset_warnings(modes, sample, volume)
        self._cells_in_sample = cells_in_sample
        self._add(initial.MOISTEN, RADIUS, len(self.numbers))
        self.numbers += self._moistening()

    def _moistening(self) -> list[float]:
        """The table of `initial.MOISTEN`."""
        assert self.air.humidity
        first_cells, numbers = self.air.humidity.first_cells(), []
        first_cells[..., -1] *= self._cells_in_sample
        for axis, layers in ((0, first_cells.shape[1]), (2, first_cells.shape[0])):
            numbers += [layers, self.grid.cell_origin[axis], self.grid.spacing[axis]]
        return numbers + first_cells.ravel().tolist()

    def in_air(self, air: Air) -> "ProgramBuilder":
        """The same droplets, in air that starts otherwise. Only the water on aerosol differs."""
        other = copy.copy(self)
        other.air = air
        if self.lines[-1].operation == initial.MOISTEN:
            other.numbers = self.numbers[: int(self.lines[-1].a)] + other._moistening()
        return other

    @cached_property
    def _concentration(self) -> float:
        """Of initnpswarm='cloud'."""
        pars = self.number
        pars.exclusive("concentration", "water_content")
        self.setup.core.needs_si(pars, "initnpswarm", "'cloud'")
        concentration = pars.concentration or self.spectrum.concentration
        if pars.water_content:
            if not (self.radius.given("rhopmat") or self.radius.rhopmat != 1.0):
                pars.refuse("water_content", "give rhopmat too: water has 1e3")
            if self.spectrum is NO_SPECTRUM and self._drawn != "constant":
                raise pars.error("water_content", "this needs a spectrum, or one radius; give the concentration")
            if self.spectrum is NO_SPECTRUM:
                cube = min(self.radius.ap0 or [self.radius.a0_initdist]) ** 3
            else:
                cube = self.spectrum.mean_cube()
            concentration = pars.water_content / droplet_mass(1.0, self.radius.rhopmat) / cube
        if not concentration:
            raise pars.error("initnpswarm", "give the cloud's concentration or water_content")
        return concentration

    def _cloud_density(self) -> float:
        """Each superdroplet's n. Where no box is given, this makes a cube in which each stands for xi0 droplets."""
        pars, setup, has_box = self.number, self.setup, self.setup.core.given("Lxyz", "xyz1")
        concentration = self._concentration
        if has_box or self.grid.points > 1 or self.air.is_on_grid or any(map(self.is_free, range(3))):
            setup.settings.without_effect(pars, ["xi0"], "where the box, npar and the concentration fix it")
            if self._takes_every_droplet:  # The box holds a whole number of them.
                return 1.0 / self.grid.cell_volume
            return concentration * self.grid.whole_cells / self.count
        side = (pars.xi0 * self.count / concentration) ** (1 / 3)
        setup.grid = self.grid = replace(self.grid, size=(side,) * 3)
        self._place(())
        return pars.xi0 / self.grid.cell_volume

    def _sample_in_log_bins(self) -> None:
        """A random radius in each bin, weighted by the spectrum there: every moment is unbiased."""
        pars, names = self.radius, [name for name in self.radius.initap if name != "nothing"]
        if (
            len(names) > 1
            or self.number.initnpswarm not in ("constant", "multiplicity", "cloud")
            or self.number.xi_luck
        ):
            pars.refuse(
                "spectrum_sampling", "this needs one initap, and initnpswarm='constant', 'multiplicity' or 'cloud'"
            )
        a, b = pars.a0_initdist, pars.sigma_initdist
        if self._is_tabulated:
            if ((np.diff(self.spectrum.radius) == 0.0) & (np.diff(self.spectrum.above) > 0.0)).any():
                pars.refuse("spectrum_sampling", "a bin of the spectrum has no width")
            shares = np.interp((1.0 - 1e-6, 1e-15), self.spectrum.above, self.spectrum.radius).tolist()
            shape, (low, high) = initial.DRAW, shares
        elif names == ["lognormal"]:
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

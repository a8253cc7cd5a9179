"""The droplets with which a realization starts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mizzle.compiled import Floats
from mizzle.particles.setup.family import Family
from mizzle.particles.setup.initial import LOG_BIN, Program, initial_state
from mizzle.particles.setup.initial_program import ProgramBuilder
from mizzle.particles.setup.real_aerosol import real_aerosol_program
from mizzle.particles.state.attributes import Attribute
from mizzle.physics.coalescence import NUMBER, RADIUS

_SAMPLE = 20_000


@dataclass(frozen=True, eq=False)
class Population:
    builder: ProgramBuilder  # It knows how the program came about.
    program: Program
    count: int  # Superdroplets in the box.
    columns: int  # Realizations in the box. IDs up to this are the lucky droplets.
    attributes: tuple[Attribute, ...]
    family: Family | None = None  # If the program draws real aerosol from one.
    later: Floats | None = None  # Once some have been added in mid-run: all that there then were.

    @classmethod
    def of(cls, builder: ProgramBuilder) -> "Population":
        return cls(
            builder=builder,
            program=builder.program(),
            count=builder.count,
            columns=builder.lucky,
            attributes=builder.attributes,
        )

    def tabulated(self) -> "Population":
        """With any spectrum drawn from its table, which is quicker and can be tilted."""
        return replace(self, program=self.builder.program(tabulated=True))

    def with_real_aerosol(self) -> "Population":
        """Single particles, drawn independently from all modes at once. That is quick, and can be tilted."""
        program, family = real_aerosol_program(self.builder, self.program, float(self.sample[0][NUMBER, 0]))
        return replace(self, program=program, family=family)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(attribute.file_name for attribute in self.attributes)

    @cached_property
    def sample(self) -> tuple[Floats, Floats]:
        """Initial superdroplets spread through the IDs, ID 1 first, and how many of the whole box each stands for."""
        if self.later is not None:
            return self.later, np.ones(self.later.shape[1])
        npar, own = self.count, np.arange(1, min(self.count, 3) + 1)
        most = npar if self.builder.table else _SAMPLE
        ids = np.union1d(own, np.linspace(1, npar, min(npar, most)).round().astype(np.int64))
        is_lucky = ids <= self.columns
        weights = np.where(is_lucky, self.columns / is_lucky.sum(), (npar - self.columns) / max(1, (~is_lucky).sum()))
        return initial_state(self.program, 0, ids), weights

    def moment(self, power: int) -> float:
        """The mean over the box of the sum of n a**power."""
        state, weights = self.sample
        return float(weights @ (state[NUMBER] * state[RADIUS] ** power)) / self.builder.grid.whole_cells

    def radius_range(self) -> tuple[float, float]:
        """In any realization."""
        radii, table = self.sample[0][RADIUS], self.builder.spectrum.radius
        if (first := self.builder.instructions(RADIUS)[0]).operation == LOG_BIN:
            table = first.a * np.exp([0.0, first.b * self.builder.count])
        both = np.append(radii, table[table > 0.0])
        return float(both.min()), float(both.max())

"""A set-up of superdroplets: its frozen records, and what follows from them together."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from mizzle.clock import Timing
from mizzle.compiled import Floats
from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.grid import Grid
from mizzle.module import Setup
from mizzle.parallel.domain import Domain
from mizzle.particles.air.air import Air
from mizzle.particles.setup.collision_rules import Kernels
from mizzle.particles.setup.growth import Growth
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.population import Population
from mizzle.particles.setup.rules import PERIODIC, REMOVING, MethodNeeds, Rules
from mizzle.particles.setup.sharing import Sharing
from mizzle.physics import fall, stirring
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE


@dataclass(frozen=True, eq=False)
class DropletModel:
    """`setup.build.build_model` makes one. A variant is a copy, by `dataclasses.replace`."""

    setup: Setup
    air: Air
    population: Population
    sharing: Sharing
    growth: Growth
    kernels: Kernels
    needs: MethodNeeds
    rules: Rules  # What compiled code takes: the axes, the motion, the collisions and the goals.
    timing: Timing
    release: float  # The time from which the droplets move.
    theory: dict[str, Any] = field(default_factory=dict)  # See `expectation.column_theory`.

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @property
    def core(self) -> CorePars:
        return self.setup.core

    @property
    def grid(self) -> Grid:
        return self.setup.grid

    @property
    def motion(self) -> MotionPars:
        return self.settings[MotionPars]

    @property
    def radius(self) -> RadiusPars:
        return self.settings[RadiusPars]

    @property
    def number(self) -> NumberPars:
        return self.settings[NumberPars]

    @property
    def coagulation(self) -> CoagulationPars:
        return self.settings[CoagulationPars]

    @property
    def gravity(self) -> tuple[float, ...]:
        return tuple(axis.gravity for axis in self.rules.axes)

    @property
    def collides(self) -> bool:
        return self.rules.collisions.start < math.inf

    @property
    def cells(self) -> int:
        """In one realization."""
        return math.prod(axis.cells for axis in self.rules.axes)

    @property
    def whole_cells(self) -> int:
        """The volume of one realization, in cells."""
        return self.grid.whole_cells // self.population.columns

    @property
    def is_periodic(self) -> bool:
        return all(axis.boundary == PERIODIC for axis in self.rules.axes)

    @property
    def can_lose_droplets(self) -> bool:
        return self.air.has_ground or any(axis.boundary == REMOVING for axis in self.rules.axes)

    @property
    def has_own_end(self) -> bool:
        return self.rules.goals.stops_at_radius or self.rules.goals.stops_at_water

    @property
    def total(self) -> int:
        """Superdroplets in all the sets."""
        in_later_sets = 1 if self.sharing.has_one_background else self.population.count
        return self.population.count + (self.sharing.sets - 1) * in_later_sets

    def is_droplet_by_droplet(self) -> bool:
        """Every superdroplet stands for the same single droplet, or fraction of one, and will stay so."""
        numbers, scheme = self.population.sample[0][NUMBER], self.rules.collisions.scheme
        is_single = numbers.max() <= scheme.single_density * (1.0 + TOLERANCE) or scheme.always_merge
        return bool(scheme.symmetric and is_single and numbers.max() <= numbers.min() * (1.0 + TOLERANCE))

    def rules_in(self, domain: Domain) -> Rules:
        if domain.comm.size == 1:
            return self.rules
        blocks = zip(self.rules.axes, domain.start, domain.shape, strict=True)
        return self.rules._replace(axes=tuple(axis._replace(block_start=at, block_cells=n) for axis, at, n in blocks))

    def water_density(self, state: Floats) -> Floats:
        """Each superdroplet's n times its droplets' mass."""
        return state[NUMBER] * fall.droplet_mass(state[RADIUS], self.radius.rhopmat)

    def for_realization(self, number: int) -> "DropletModel":
        """In that realization's air, and with a collision law of its own if that air will change it."""
        air = self.air.for_realization(number)
        model = replace(self, air=air, population=Population.of(self.population.builder.in_air(air)))
        if air.dissipation_range:
            return model.with_collisions(law=stirring.changeable(self.rules.collisions.law))
        return model

    def with_collisions(self, **changes: Any) -> "DropletModel":
        return replace(self, rules=self.rules._replace(collisions=self.rules.collisions._replace(**changes)))

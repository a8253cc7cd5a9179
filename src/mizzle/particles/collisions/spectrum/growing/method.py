"""The spectrum engine for growing droplets, as the seam sees it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.compiled.primitives import SCRATCH_LENGTH
from mizzle.errors import RunError
from mizzle.particles.air.air import LocalAir
from mizzle.particles.collisions.forecast import Forecast
from mizzle.particles.collisions.method import CollisionMethod, Steering, reasons_for_steps
from mizzle.particles.collisions.spectrum import well_mixed
from mizzle.particles.collisions.spectrum.growing.classes import Bounds, make_bounds
from mizzle.particles.collisions.spectrum.growing.foresight import Foresight
from mizzle.particles.collisions.spectrum.growing.tilt import SPACING
from mizzle.particles.collisions.spectrum.growing.worker import GrowingWorker
from mizzle.particles.realization.batch import Batch
from mizzle.particles.realization.worker import Worker
from mizzle.particles.setup.family import Family, knots_around
from mizzle.particles.setup.initial import ON_FAMILY, SKIP, Program
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.spectra import NO_SPECTRUM
from mizzle.physics import koehler
from mizzle.physics.coalescence import NUMBER, RADIUS
from mizzle.physics.collision import is_opaque

_HAZE_RADIUS, _LARGEST_DROP = 1e-6, 0.025  # m
# A tail without condensation is sampled here if the cloud has so many droplets, and its goal takes at most this share
# of the water. Only then do droplets grow independently, as `foresight` assumes.
_LARGE_CLOUD, _LARGEST_GOAL = 2000, 0.25
_COLUMN_BYTES, _COLLIDED_SHARE = 250.0, 0.03  # Memory is forecast for a cloud in which this share are individuals.


class GrowingSpectrum(CollisionMethod):
    name, title, example = "spectrum", "Spectrum", {"collision_engine": "spectrum"}
    why_chosen, has_foresight = "every droplet is real, and it is exact", True

    def is_for_this_model(self) -> bool:
        return bool(self.model.growth.law) or self._is_large_tail()

    def _is_large_tail(self) -> bool:
        model, goals, population = self.model, self.model.rules.goals, self.model.population
        if not model.core.tail_probability or population.count < _LARGE_CLOUD or self.obstacle():
            return False
        water = population.moment(3) / self.number
        share = goals.radius**3 * goals.least_number / self.number / water
        if not goals.stops_at_radius:
            share = max(goals.water_fraction, goals.water_radius**3 / water)
        return population.builder.spectrum is not NO_SPECTRUM and share <= _LARGEST_GOAL

    def worker(self, batch: Batch, air: LocalAir, steering: Steering | None) -> Worker:
        return GrowingWorker(self, batch, air, steering)

    def obstacles(self) -> dict[str, Any]:
        model = self.model
        is_real = model.is_droplet_by_droplet() and model.rules.collisions.scheme.depletes
        return (
            reasons_for_steps(model, follows_growth=True)
            | well_mixed.obstacles(model)
            | {"condensation changes the radii, and a superdroplet is not one droplet": not is_real}
        )

    def reservation(self) -> str:
        """A droplet takes milliseconds to reach its speed, and condensation from the air's vapour takes minutes."""
        matters = well_mixed.has_inertia(self.model) and not self.model.growth.has_solver
        return "it leaves out inertia" if matters else ""

    def adapted_model(self) -> DropletModel:
        model, population = self.model, self.model.population
        population = population.with_real_aerosol() if "aerosol" in model.radius.initap else population.tabulated()
        goals = model.rules.goals
        if model.growth.law:  # Even a last droplet may still grow to a goal.
            goals = goals._replace(hopeless_count=0.0)
        return replace(model, population=population, rules=model.rules._replace(goals=goals))

    def notes(self) -> list[str]:
        return well_mixed.notes(self.model)

    @cached_property
    def number(self) -> float:
        """The number density of one droplet."""
        return float(self.model.population.sample[0][NUMBER, 0])

    def check_numbers(self, numbers: Floats) -> None:
        if not np.allclose(numbers, self.number, rtol=1e-6, atol=0.0):
            raise RunError("the saved superdroplets are not all single droplets; go on with collision_engine='steps'")

    @cached_property
    def family(self) -> Family:
        """It has no knots if the droplets differ in more than one way."""
        population = self.model.population
        if population.family:
            return population.family
        others = [own.initial for own in population.attributes[NUMBER + 1 :]]
        if any(row > NUMBER for row in population.builder.table):
            return Family(0, np.zeros((0, 1 + len(others))))
        smallest, largest = population.radius_range()
        first, places = knots_around(smallest**3, largest**3)
        return Family(first, np.array([[place, *others] for place in places]))

    @cached_property
    def program(self) -> Program:
        """In a family, only the places are drawn."""
        lines = self.model.population.program.lines.copy()
        if self.family.knots.size:
            is_default = np.arange(len(lines)) <= NUMBER
            lines[(lines[:, 1] != RADIUS) | (lines[:, 0] == ON_FAMILY) | is_default, 0] = SKIP
        return self.model.population.program._replace(lines=lines)

    @cached_property
    def bounds(self) -> Bounds:
        model, law, population = self.model, self.model.rules.collisions.law, self.model.population
        radii = population.sample[0][RADIUS]
        if model.growth.has_solver:
            smallest, common, largest = 0.5 * koehler.SMALLEST, _HAZE_RADIUS, max(_LARGEST_DROP, radii.max())
        else:
            (smallest, largest), common = population.radius_range(), float(np.quantile(radii, 0.02))
            smallest, top = 0.5 * smallest, largest * population.count ** (1 / 3)
            limit = max(_LARGEST_DROP / model.core.si_units[0], largest)
            if is_opaque(law, model.rules.motion.medium):
                largest = limit if model.growth.law else min(top, limit)
            else:
                largest = max(top, limit) if model.growth.law else top
        kernels, limits = model.kernels, (smallest, common, largest)
        each = [make_bounds(kernels.extreme_media, own, limits, kernels.widening) for own in kernels.extreme_laws(law)]
        return Bounds(each[0].first, *(np.max(tables, axis=0) for tables in list(zip(*each, strict=True))[1:]))

    def for_realization(self, number: int) -> "GrowingSpectrum":
        own = super().for_realization(number)
        assert isinstance(own, GrowingSpectrum)
        own.bounds = self.bounds  # They hold in the air of every realization.
        return own

    @cached_property
    def grid(self) -> Floats:
        """The volumes at which a tail's foresight is worked out. That of the goal's radius is one of them."""
        goals, population = self.model.rules.goals, self.model.population
        goal = highest = goals.radius**3
        if not goals.stops_at_radius:
            condensed = self.model.air.condensed_by(self.model.core.tmax) / (4.0 * koehler.WATER)
            goal, water = goals.water_radius**3, (population.moment(3) + condensed) / self.number
            highest = max(goals.water_fraction * max(water, population.count * goal / 8.0), 2.0 * goal)
        lowest = min(float(self.bounds.haze()), 0.1 * goal)
        steps = np.arange(math.floor(math.log(lowest / goal) / SPACING), math.log(highest / goal) / SPACING + 2.0)
        return goal * np.exp(SPACING * steps)

    def foresight(self, times: Floats, surveys: list[list[Any]]) -> Foresight:
        return Foresight(self, times, surveys)

    def pilot_size(self) -> int:
        return int(np.clip(2e7 / self.model.population.count, 96, 480))

    def rules_version(self) -> int:
        """Up to version 2, the tail of a large cloud was sampled as that of a small one is."""
        return 3

    def capacity(self, superdroplets: int) -> int:
        return max(2, min(superdroplets, SCRATCH_LENGTH))

    def memory(self) -> float:
        in_groups = 20.0 + _COLLIDED_SHARE * _COLUMN_BYTES
        return (in_groups if self.family.knots.size else _COLUMN_BYTES) * self.model.population.count

    def seconds(self, forecast: Forecast) -> float:
        return 3e-3 + 2e-8 * self.superdroplets + 5e-7 * forecast.collisions

    def block_size(self) -> int:
        return int(np.clip((1 << 19) / self.superdroplets, 1, 64))

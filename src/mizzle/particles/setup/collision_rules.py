"""From the parameters to the rules by which droplets collide."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mizzle import random
from mizzle.compiled import Floats, Ints
from mizzle.config.core import CorePars
from mizzle.config.settings import Settings
from mizzle.ensemble.choice import choose
from mizzle.errors import InputError, Place
from mizzle.particles.setup.growth import Growth
from mizzle.particles.setup.parameters import CoagulationPars, NumberPars, RadiusPars
from mizzle.particles.setup.population import Population
from mizzle.particles.setup.rules import Collisions, MethodNeeds
from mizzle.particles.state.attributes import BY_LARGER, BY_MASS, rows_merged
from mizzle.physics import collision, fall, stirring
from mizzle.physics.coalescence import NUMBER, Scheme
from mizzle.physics.sampled_bounds import with_peaks


@dataclass(frozen=True, eq=False)
class Kernels:
    """The collision law of each kind of realization. The kinds differ in their dissipation."""

    pars: CoagulationPars
    seed: int
    plain: collision.CollisionLaw  # Without turbulence or bounds.
    dissipations: Floats
    chances: Floats
    medium: fall.Medium
    extreme_media: list[fall.Medium]
    has_known_speeds: bool  # A droplet's radius gives its velocity.
    smallest_radius: float
    widening: float
    directory: Path
    dissipation_range: tuple[float, float] | None = None  # If it varies in time.

    def kinds(self, first: int, count: int) -> Ints:
        """Which of the `dissipations` each of these realizations has."""
        return choose(self.seed, random.COLUMN, first, count, self.chances)

    def law(self, kind: int) -> collision.CollisionLaw:
        """Without its bounds."""
        return self.pars.in_turbulence(self.plain, self.medium, float(self.dissipations[kind]))

    def extreme_laws(self, law: collision.CollisionLaw) -> list[collision.CollisionLaw]:
        """What bounds all of these bounds the law at any time."""
        if not self.dissipation_range:
            return [law]
        rates = stirring.sampled_rates(*self.dissipation_range)
        return [self.pars.in_turbulence(law, self.medium, rate) for rate in rates]

    def bounded_law(self, kind: int) -> collision.CollisionLaw:
        laws = [self._with_peaks(own) for own in self.extreme_laws(self.law(kind))]
        law = laws[-1]._replace(peaks=np.max([own.peaks for own in laws], axis=0))
        return stirring.changeable(law) if self.dissipation_range else law

    def _with_peaks(self, law: collision.CollisionLaw) -> collision.CollisionLaw:
        if not (collision.is_opaque(law, self.medium) or self.has_known_speeds):
            return law
        file = self.pars.collision_kernel if law.kernel == collision.USERS_KERNEL else self.pars.collision_efficiency
        place = Place(str(self.directory / file), 1)
        return with_peaks(law, self.extreme_media, self.has_known_speeds, self.smallest_radius, self.widening, place)


def _start(settings: Settings, population: Population, release: float) -> float:
    pars, number = settings[CoagulationPars], settings[NumberPars]
    if pars.tstart_droplet_coagulation is not None or pars.ldroplet_coagulation:
        has_numbers = NUMBER in population.builder.table or "aerosol" in settings[RadiusPars].initap
        if number.initnpswarm == "nothing" and not has_numbers:
            number.refuse(
                "initnpswarm", "collisions need the droplets' number: set this in &particles_number_init_pars"
            )
        return release if pars.tstart_droplet_coagulation is None else max(release, pars.tstart_droplet_coagulation)
    if CoagulationPars in settings and (settings.is_pencil or not pars.given("ldroplet_coagulation")):
        raise InputError.at(
            pars.home, "set ldroplet_coagulation=T: the sticking and shattering of dust are not modelled"
        )
    return math.inf


def _plain_law(settings: Settings) -> collision.CollisionLaw:
    pars = settings[CoagulationPars]
    tests = {name: f"l{name}_kernel_test" for name in ("constant", "linear", "product")}
    kernels = {name for name, switch in tests.items() if getattr(pars, switch)}
    if pars.given("collision_kernel", "kernel_table") or not kernels:
        kernels.add(pars.kernel_name())
    if len(kernels) > 1:
        pars.refuse(next(tests[name] for name in tests if name in kernels), "two different kernels are chosen")
    law = pars.law(settings, kernels.pop(), settings[RadiusPars].rhopmat)
    if law.efficiency == collision.POWER_LAW and pars.rcrit * settings[CorePars].si_units[0] > 0.02:
        pars.refuse("rcrit", "radii are in metres, so 30 micrometres is 30e-6")
    return law


def _scheme(settings: Settings, population: Population, collides: bool) -> Scheme:
    pars, is_pencil = settings[CoagulationPars], settings.is_pencil
    is_shima = (pars.droplet_coagulation_model or ("standard" if is_pencil else "shima")) == "shima"
    if collides and pars.lcoag_simultaneous != is_shima and (is_pencil or pars.given("lcoag_simultaneous")):
        pars.refuse("lcoag_simultaneous", "droplet_coagulation_model='shima' needs T, and 'standard' needs F")
    if not is_shima:
        settings.without_effect(pars, ["lremove_particle"], "with the standard scheme")
    return Scheme(
        single_density=1.0 / population.builder.grid.cell_volume,
        symmetric=is_shima,
        always_merge=pars.lremove_particle,
        depletes=pars.lremove_particle_phys,
        rows_by_mass=rows_merged(population.attributes, BY_MASS),
        rows_by_larger=rows_merged(population.attributes, BY_LARGER),
    )


def make_collisions(
    settings: Settings, population: Population, needs: MethodNeeds, growth: Growth, release: float
) -> Collisions:
    """Its law is still without turbulence and bounds."""
    pars, builder = settings[CoagulationPars], population.builder
    law, start = _plain_law(settings), _start(settings, population, release)
    scheme = _scheme(settings, population, start < math.inf)
    number = water = 1.0
    if start < math.inf and not settings.errors:
        number, water = population.moment(0), population.moment(3)
    # The water limits how fast a droplet can grow in a step. A count needs no limit, and moving cells have their own.
    most_water = math.inf if growth.law else water
    if needs.only_counts or not builder.air.has_fixed_cells:
        most_water = 0.0
    return Collisions(
        law=law,
        scheme=scheme,
        seed=settings[CorePars].seed,
        start=start,
        chance_per_step=pars.cdtpcoag,
        limits_chance=settings.is_pencil or pars.given("cdtpcoag"),
        neighbours=max(1.0, (population.count - 1) / builder.grid.whole_cells),
        water=most_water,
        typical_radius=(water / number) ** (1.0 / 3.0),
        uses_cells=needs.uses_cells,
        is_continuous=needs.is_continuous,
        shares_background=pars.lshared_background,
        starts_gently=not settings.is_pencil,
    )

"""From the particle parameters to the rules that the kernels follow."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from mizzle import random
from mizzle.clock import Timing
from mizzle.compiled import Floats, Ints
from mizzle.ensemble.choice import choose
from mizzle.errors import InputError, Place
from mizzle.fields import Fields
from mizzle.gas.forcing import Forcing
from mizzle.gas.parameters import EosPars, ViscosityPars
from mizzle.grid import AXES
from mizzle.module import Setup
from mizzle.moist.checks import water_fault
from mizzle.moist.parcel import LiftedAir
from mizzle.moist.vapour import Vapour
from mizzle.parallel.domain import Domain
from mizzle.particles.setup import moisture
from mizzle.particles.setup.initial import LOG_BIN, initial_state
from mizzle.particles.setup.initial_program import ProgramBuilder
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.rules import ID_MASK, PERIODIC, REFLECTING, REMOVING, Axis, Collisions, Goals, Motion, Rules
from mizzle.physics import collision, fall, koehler
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, Scheme
from mizzle.physics.sampled_bounds import with_peaks

_BOUNDARIES = {"p": PERIODIC, "hw": REFLECTING, "ref": REFLECTING, "rmv": REMOVING}
_DRAG_SWITCHES = ("ldraglaw_purestokes", "ldraglaw_stokesschiller", "ldraglaw_steadystate", "ldraglaw_simple")
_GAS_ONLY = ("lparticlemesh_cic", "lparticlemesh_tsc", "particle_mesh", "interp_pol_rho", "tstart_release")
_MOST_SETS = 1 << 20
_SAMPLE = 20_000
_THINNEST_CLOUD, _THINNEST_COLUMN = 1e-4, 1e-5  # kg/m^3: in one cell, and as the mean over many.


class DropletModel:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.core, self.grid, settings = setup, setup.core, setup.grid, setup.settings
        self.settings, air, self.vapour = settings, setup.find(LiftedAir), setup.find(Vapour)
        if air:
            moisture.adopt_defaults(settings, air.lifting(setup.grid))
        self.motion, self.radius = settings[MotionPars], settings[RadiusPars]
        self.number, self.coagulation = settings[NumberPars], settings[CoagulationPars]
        fields = setup.find(Fields)
        self.gas = fields if fields and "ux" in fields.variables else None
        # Realizations that share their air, their background or a count are sets of droplets in one time loop.
        pars = self.coagulation
        self.by_contact = pars.collision_engine == "contact"
        self.shares_loop = fields is not None or pars.lshared_background or pars.lcount_collisions_only
        self.sets = self.core.nreal if self.shares_loop else 1
        forcing = setup.find(Forcing)
        self.stirring = forcing.power if forcing else 0.0  # W/kg.
        self.gravity = self.motion.acceleration(setup)
        self._check_box()
        vertical = 0 if self.gravity[0] and not self.gravity[2] else 2
        self.column_axes = tuple(axis for axis in range(3) if axis != vertical and self.motion.lcolumn_realizations)
        with settings.complaints.gathering():
            self.builder = ProgramBuilder(setup, self.column_axes)
            self.program, self.columns, self.count = self.builder.program(), self.builder.lucky, self.builder.count
            self.grid = self.builder.grid
        self.lifting = air.lifting(self.grid) if air else None
        self.condenses = bool(air or self.radius.lcondensation_par)
        self.is_coupled = moisture.check_coupling(settings, self.vapour, self.sets)
        self.release = max(
            self.core.tstart, -math.inf if self.motion.tstart_release is None else self.motion.tstart_release
        )
        self.collides = False
        with settings.complaints.gathering():
            collisions = self._collisions()
            self.collides = collisions.start < math.inf
        motion = self._motion()
        self.dissipations, self.chances = self.coagulation.dissipations()
        if self.collides and not settings.errors:
            self._plain_law, self._medium = collisions.law, motion.medium
            collisions = collisions._replace(law=self._bounded(self.kinds(0, 1)[0]))
        if self.shares_loop:
            settings.without_effect(self.coagulation, ["dissipation_sigma"], "where the realizations share their air")
        self.rules = Rules(self._axes(), motion, collisions, self._goals(collisions))
        self.cells = math.prod(axis.cells for axis in self.rules.axes)
        self.whole_cells = self.grid.whole_cells // self.columns
        self.is_periodic = all(axis.boundary == PERIODIC for axis in self.rules.axes)
        self.has_own_end = self.rules.goals.stops_at_radius or self.rules.goals.stops_at_water
        self.attributes = self.builder.attributes
        self.variables = tuple(attribute.file_name for attribute in self.attributes)
        self.theory: dict[str, Any] = {}  # The module fills it in.
        self._check_columns()
        if self.lifting:
            moisture.check_lifted(settings, self.lifting, self.rules, NUMBER in self.builder.table)
        self._notice_defaults()
        if not settings.errors:
            self._check_water()

    @property
    def total(self) -> int:
        """Superdroplets in all the sets."""
        return self.count + (self.sets - 1) * (1 if self.coagulation.lshared_background else self.count)

    @property
    def timing(self) -> Timing:
        return self.setup.timing

    @cached_property
    def sample(self) -> tuple[Floats, Floats]:
        """Initial superdroplets spread through the IDs, ID 1 first, and how many of the whole box each stands for."""
        npar, own = self.count, np.arange(1, min(self.count, 3) + 1)
        most = npar if self.builder.table else _SAMPLE
        ids = np.union1d(own, np.linspace(1, npar, min(npar, most)).round().astype(np.int64))
        is_lucky = ids <= self.columns
        weights = np.where(is_lucky, self.columns / is_lucky.sum(), (npar - self.columns) / max(1, (~is_lucky).sum()))
        return initial_state(self.program, 0, ids), weights

    def initial_moment(self, power: int) -> float:
        """The mean over the box of the sum of n a**power."""
        state, weights = self.sample
        return float(weights @ (state[NUMBER] * state[RADIUS] ** power)) / self.grid.whole_cells

    def draw_from_table(self) -> None:
        self.program = self.builder.program(tabulated=True)
        vars(self).pop("sample", None)

    def radius_range(self) -> tuple[float, float]:
        """Of the initial droplets, in any realization."""
        radii, table = self.sample[0][RADIUS], self.builder.spectrum.radius
        if (first := self.builder.instructions(RADIUS)[0]).operation == LOG_BIN:
            table = first.a * np.exp([0.0, first.b * self.count])
        both = np.append(radii, table[table > 0.0])
        return float(both.min()), float(both.max())

    def is_droplet_by_droplet(self) -> bool:
        """Every superdroplet stands for the same single droplet, or fraction of one, and will stay so."""
        numbers, scheme = self.sample[0][NUMBER], self.rules.collisions.scheme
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

    @cached_property
    def reports_growth(self) -> bool:
        pars = self.coagulation
        if pars.lcount_collisions_only:
            return False
        asked = pars.lcheck_reference_radius or pars.lstop_at_reference_radius or pars.lcheck_t10 or pars.lstop_at_t10
        return asked or pars.given("reference_radius", "reference_multiplicity") or self.core.nreal * self.columns > 1

    def _check_box(self) -> None:
        core = self.core
        if core.npar < 1:
            core.refuse("npar", "the particle modules need at least one superdroplet")
        if any(self.grid.shifted):
            core.refuse("lshift_origin", "particles need cells that line up with the box; move xyz0 instead")
        if self.gas is None:
            self.settings.without_effect(self.motion, _GAS_ONLY, "in air at rest")
            self.settings.without_effect(core, ("cdt", "ldt_paronly", *["cdtv"] * (not self.vapour)), "in air at rest")
        if self.sets > _MOST_SETS:
            core.refuse("nreal", f"at most {_MOST_SETS} sets of droplets can share a flow")
        if "follow-gas" in self.motion.initvvp and self.gas and set(self.motion.initvvp) - {"nothing", "follow-gas"}:
            self.motion.refuse("initvvp", "'follow-gas' cannot be combined with another choice")

    def check_sizes(self, ranks: int) -> None:
        """Cells and superdroplets are indexed by 32-bit integers on each rank."""
        if self.core.npar > ID_MASK or max(self.total, self.cells * self.sets) / ranks > 1.5e9:
            self.core.refuse("npar", "a rank can hold at most 1.5e9 superdroplets and cells; use more ranks")

    def _check_columns(self) -> None:
        if not self.column_axes:
            return
        mixes = self.shares_loop or any(self.rules.axes[axis].is_moving for axis in self.column_axes)
        if mixes or any(self.core.layout) or any(self.grid.has_walls) or self.core.tail_probability:
            cause = "this needs a periodic grid with no gas, horizontal motion, nprocx/y/z or tail_probability"
            self.motion.refuse("lcolumn_realizations", cause)
        if self.core.npar < self.columns:
            self.core.refuse("npar", f"each of the {self.columns} columns needs a lucky droplet")

    def _check_water(self) -> None:
        """Lifted air cannot run with more than a cloud could hold. A box can, and may be meant as a quick test."""
        if not (self.core.is_si and math.isclose(self.radius.rhopmat, koehler.WATER, rel_tol=0.01)):
            return
        if fault := water_fault(fall.droplet_mass(1.0, self.radius.rhopmat) * self.initial_moment(3)):
            if self.lifting:
                self.radius.refuse("initap", f"{fault}; check their radii and numbers")
            else:
                self.settings.notices.append(fault)

    def _notice_defaults(self) -> None:
        """The Pencil Code's defaults are for dust in space."""
        medium, law, notices = self.rules.motion.medium, self.rules.collisions.law, self.settings.notices
        if not (self.radius.given("rhopmat") or self.lifting) and self.core.is_si:
            notices.append("rhopmat is left at 1 kg/m^3; water has rhopmat=1e3")
        if medium.law == fall.EPSTEIN and not self.motion.given("ldraglaw_epstein"):
            notices.append(
                "the drag is left at Epstein's law, for a thin gas; "
                "droplets in air need ldraglaw_purestokes=T, ldraglaw_stokesschiller=T or fall_speed='beard'"
            )
        if medium.law == fall.NO_DRAG and medium.gravity:
            notices.append("without ldragforce_dust_par=T or fall_speed='beard' all droplets fall freely, and alike")
        if self.collides and law.kernel == collision.GEOMETRIC and not any(a.is_moving for a in self.rules.axes):
            notices.append("nothing moves, so nothing collides; gravity is gravz_profile='const', gravz=-9.81")
        if CoagulationPars not in self.settings and self.core.nreal > 1 and not self.condenses:
            notices.append("there are no collisions; they need ldroplet_coagulation=T in &particles_coag_run_pars")

    def _axes(self) -> tuple[Axis, ...]:
        grid, axes = self.grid, []
        for n, name in enumerate(AXES):
            is_free = self.builder.is_free(n)
            self.settings.without_effect(self.motion, [f"bcp{name}"] * (not is_free), f"with one grid point in {name}")
            cells = 1 if n in self.column_axes else grid.shape[n]
            geometry = (grid.cell_origin[n], grid.inverse_spacing[n] * (cells > 1), grid.lower[n], grid.size[n])
            boundary = _BOUNDARIES[getattr(self.motion, f"bcp{name}")] if is_free else PERIODIC
            is_moving = bool(self.gas or self.gravity[n] or self.builder.can_move(n))
            axes.append(Axis(cells, *geometry, boundary, is_free, is_moving, self.gravity[n], 0, cells))
        return tuple(axes)

    def _drag_law(self) -> int:
        pars = self.motion
        chosen = [name for name in _DRAG_SWITCHES if getattr(pars, name)]
        self.settings.without_effect(pars, chosen[1:], f"beside {chosen[0]}=T" if chosen else "")
        if pars.fall_speed != "drag":
            self.settings.without_effect(pars, ("ldraglaw_purestokes", "ldraglaw_simple"), "", switched_off=True)
            return pars.nonlinear_law(self.core) or fall.BEARD
        if not pars.ldragforce_dust_par:
            idle = (*chosen, "lnu_draglaw", "nu_draglaw")
            self.settings.without_effect(pars, idle, "without ldragforce_dust_par=T", pars.given("ldragforce_dust_par"))
            return fall.NO_DRAG
        if pars.ldraglaw_purestokes:
            return fall.STOKES
        if law := pars.nonlinear_law(self.core):
            return law
        self.settings.without_effect(
            pars, ("lnu_draglaw", "nu_draglaw"), "on this drag law; Stokes drag is ldraglaw_purestokes=T"
        )
        if pars.ldraglaw_simple:
            pars.require("tausp", purpose="for ldraglaw_simple")
            return fall.FIXED_TIME
        if not pars.ldraglaw_epstein:
            pars.refuse("ldraglaw_epstein", "choose another drag law, say ldraglaw_purestokes=T")
        return fall.EPSTEIN

    def _motion(self) -> Motion:
        pars, eos, radius, law = self.motion, self.settings[EosPars], self.radius, self._drag_law()
        viscosity = pars.nu_draglaw if pars.lnu_draglaw else self.settings[ViscosityPars].nu
        if viscosity == 0.0 and (law == fall.STOKES or law >= fall.SCHILLER_NAUMANN):
            pars.refuse(
                "nu_draglaw",
                "the drag needs a viscosity: set lnu_draglaw=T and nu_draglaw, or nu in &viscosity_run_pars",
            )
        is_exponential = pars.particle_integrator == "exponential"
        if is_exponential and law in (fall.SCHILLER_NAUMANN, fall.CUNNINGHAM):
            pars.refuse("particle_integrator", "this needs a drag that is linear in the speed")
        if is_exponential or law in (fall.NO_DRAG, fall.BEARD):
            self.settings.without_effect(
                pars, ["cdtp_drag"], "where no stopping time limits the step", switched_off=True
            )
        if (
            pars.particle_integrator == "auto"
            and self.collides
            and not (self.setup.find(Fields) or self.settings.is_pencil)
        ):
            is_exponential = not (self.core.given("nt", "dt", "itorder") or pars.given("cdtp_drag"))
        if pars.particle_integrator == "auto" and self.by_contact and not pars.given("cdtp_drag"):
            is_exponential = law not in (fall.SCHILLER_NAUMANN, fall.CUNNINGHAM) or self.gas is None
        if radius.lcondensation_par and not (radius.lcondensation_simplified or self.vapour or self.lifting):
            radius.refuse(
                "lcondensation_par", "this needs lcondensation_simplified=T, or vapour from &ascalar_init_pars"
            )
        if not radius.lcondensation_par:
            self.settings.without_effect(
                radius, ["lcondensation_simplified"], "without lcondensation_par=T", radius.given("lcondensation_par")
            )
        air = (eos.rho0, viscosity, math.hypot(*self.gravity), pars.mean_free_path_gas, pars.surface_tension, eos.cs0)
        return Motion(
            pars.with_fall_speed(self.settings, fall.Medium(law, radius.rhopmat, *air, pars.tausp or 0.0)),
            self.gas is not None,
            is_exponential,
            self.core.itorder,
            pars.cdtp if pars.ldt_adv_par else math.inf,
            pars.cdtp_drag,
            radius.GS_condensation * radius.lcondensation_par,
            radius.tstart_condensation_par,
        )

    def _collision_start(self) -> float:
        pars = self.coagulation
        if pars.tstart_droplet_coagulation is not None or pars.ldroplet_coagulation:
            if self.number.initnpswarm == "nothing" and not (
                NUMBER in self.builder.table or "aerosol" in self.radius.initap
            ):
                self.number.refuse(
                    "initnpswarm", "collisions need the droplets' number: set this in &particles_number_init_pars"
                )
            return max(
                self.release, -math.inf if pars.tstart_droplet_coagulation is None else pars.tstart_droplet_coagulation
            )
        if CoagulationPars in self.settings and (self.settings.is_pencil or not pars.given("ldroplet_coagulation")):
            raise InputError.at(
                pars.home, "set ldroplet_coagulation=T: the sticking and shattering of dust are not modelled"
            )
        return math.inf

    def kinds(self, first: int, count: int) -> Ints:
        """Which of the `dissipations` each of these realizations has."""
        return choose(self.core.seed, random.COLUMN, first, count, self.chances)

    def law_of_kind(self, kind: int) -> collision.CollisionLaw:
        """Without its bounds."""
        return self.coagulation.in_turbulence(self._plain_law, self._medium, float(self.dissipations[kind]))

    def of_kind(self, kind: int) -> "DropletModel":
        other, rules = copy.copy(self), self.rules
        other.rules = rules._replace(collisions=rules.collisions._replace(law=self._bounded(kind)))
        return other

    def _bounded(self, kind: int) -> collision.CollisionLaw:
        law, medium, pars = self.law_of_kind(kind), self._medium, self.coagulation
        has_known_speeds = medium.law == fall.BEARD and not (self.gas or self.by_contact)
        if not (collision.is_opaque(law, medium) or has_known_speeds):
            return law
        file = pars.collision_kernel if law.kernel == collision.USERS_KERNEL else pars.collision_efficiency
        smallest = koehler.SMALLEST if self.lifting or self.vapour else self.radius_range()[0]
        place = Place(str(self.settings.directory / file), 1)
        return with_peaks(law, medium, has_known_speeds, smallest, self.setup.widening, place)

    def _collisions(self) -> Collisions:
        pars, is_pencil = self.coagulation, self.settings.is_pencil
        tests = {name: f"l{name}_kernel_test" for name in ("constant", "linear", "product")}
        kernels = {name for name, switch in tests.items() if getattr(pars, switch)}
        kernels |= {pars.kernel_name()} if pars.given("collision_kernel", "kernel_table") or not kernels else set()
        if len(kernels) > 1:
            pars.refuse(next(tests[name] for name in tests if name in kernels), "two different kernels are chosen")
        law = pars.law(self.settings, kernels.pop(), self.radius.rhopmat)
        if law.efficiency == collision.POWER_LAW and pars.rcrit * self.core.si_units[0] > 0.02:
            pars.refuse("rcrit", "radii are in metres, so 30 micrometres is 30e-6")
        is_shima = (pars.droplet_coagulation_model or ("standard" if is_pencil else "shima")) == "shima"
        start = self._collision_start()
        if start < math.inf and pars.lcoag_simultaneous != is_shima and (is_pencil or pars.given("lcoag_simultaneous")):
            pars.refuse("lcoag_simultaneous", "droplet_coagulation_model='shima' needs T, and 'standard' needs F")
        if not is_shima:
            self.settings.without_effect(pars, ["lremove_particle"], "with the standard scheme")
        if pars.pair_sampling == "linear" and not is_shima:
            pars.refuse("pair_sampling", "linear sampling belongs to droplet_coagulation_model='shima'")
        scheme = Scheme(1.0 / self.grid.cell_volume, is_shima, pars.lremove_particle, pars.lremove_particle_phys)
        neighbours = max(1.0, (self.count - 1) / self.grid.whole_cells)
        number, water = (
            self.initial_moment(power) if start < math.inf and not self.settings.errors else 1.0 for power in (0, 3)
        )
        return Collisions(
            law,
            scheme,
            self.core.seed,
            start,
            pars.pair_sampling == "linear",
            pars.cdtpcoag,
            is_pencil or pars.given("cdtpcoag"),
            pars.max_substeps,
            neighbours,
            self._most_water(water),
            (water / number) ** (1.0 / 3.0),
            self.by_contact,
            pars.lshared_background,
            starts_gently=not is_pencil,
        )

    def _most_water(self, initial: float) -> float:
        """For the limit on growth in a step. A count needs none, and lifted air has a limit of its own."""
        if self.lifting or self.coagulation.lcount_collisions_only:
            return 0.0
        return math.inf if self.radius.lcondensation_par else initial

    def _goals(self, collisions: Collisions) -> Goals:
        pars = self.coagulation
        follows_water = pars.lcheck_t10 or pars.lstop_at_t10
        if not follows_water:
            self.settings.without_effect(pars, ("t10_radius", "t10_fraction"), "without lcheck_t10 or lstop_at_t10")
        if follows_water and not pars.given("t10_radius"):
            self.core.needs_si(pars, "t10_radius", "its default")
        asks_for_radius = pars.lcheck_reference_radius or pars.lstop_at_reference_radius
        if asks_for_radius and not (pars.given("reference_radius") or self.settings.is_pencil):
            self.core.needs_si(pars, "reference_radius", "its default")
        first = max(self.builder.background_radius, self.radius.ap1 or 0.0)
        if pars.lstop_at_reference_radius and pars.reference_radius <= first:
            pars.refuse("reference_radius", f"droplets start beyond this, at {first:.4g} m")
        least = pars.reference_multiplicity or 0.5 * self.builder.least_multiplicity(collisions.scheme.symmetric)
        is_closed = not self.condenses and all(axis.boundary != REMOVING for axis in self._axes())
        has_one_cell = self.grid.points == self.columns or self.by_contact
        has_no_span = not self.core.given("tmax", "nt")
        return Goals(
            is_followed=self.reports_growth,
            origin=collisions.start if collisions.start < math.inf else self.release,
            radius=pars.reference_radius,
            least_number=max(least * (1.0 - TOLERANCE) / self.grid.cell_volume, 1e-300),
            stops_at_radius=pars.lstop_at_reference_radius,
            follows_water=follows_water,
            water_radius=pars.t10_radius,
            water_fraction=pars.t10_fraction,
            stops_at_water=pars.lstop_at_t10,
            background_volume=self.builder.background_radius**3,
            # What is missing is known from the step before. It holds only if nothing but this cell's gains alter it.
            ends_within_step=is_closed
            and not pars.reference_multiplicity
            and (not follows_water or (has_one_cell and collisions.scheme.depletes)),
            least_water=self._least_cloud_water(),
            hopeless_count=float(is_closed and has_no_span and not pars.lshared_background),
        )

    def _least_cloud_water(self) -> float:
        """Haze is no cloud, and a tenth of its water in a few giants is no rain."""
        if "aerosol" not in self.radius.initap:
            return 0.0
        return max(_THINNEST_CLOUD, _THINNEST_COLUMN * self.grid.whole_cells) / fall.droplet_mass(1.0, koehler.WATER)

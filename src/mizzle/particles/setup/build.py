"""From the namelists to a `DropletModel`, with the checks that span its records."""

import math
from dataclasses import replace

from mizzle.module import Setup
from mizzle.moist.checks import water_fault
from mizzle.particles.air.registry import choose_air
from mizzle.particles.setup import expectation
from mizzle.particles.setup.collision_rules import Kernels, make_collisions
from mizzle.particles.setup.goals import make_goals
from mizzle.particles.setup.growth import check_numbers, choose_growth
from mizzle.particles.setup.initial_program import ProgramBuilder
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.motion_rules import make_axes, make_motion
from mizzle.particles.setup.parameters import CoagulationPars, MotionPars, NumberPars, RadiusPars
from mizzle.particles.setup.population import Population
from mizzle.particles.setup.rules import ID_MASK, REMOVING, MethodNeeds, Rules
from mizzle.particles.setup.sharing import choose_sharing
from mizzle.particles.setup.water_in_air import CloudPars
from mizzle.physics import collision, fall, koehler
from mizzle.physics.coalescence import NUMBER

_FEW_IN_A_CELL = 16
_SMALLEST_DROP, _LARGEST_DROP = 1e-7, 1e-2  # m


def build_model(setup: Setup, needs: MethodNeeds) -> DropletModel:
    settings, core, air = setup.settings, setup.core, choose_air(setup)
    air.adopt_defaults()
    growth = choose_growth(settings, air.humidity)
    pars, coagulation = settings[MotionPars], settings[CoagulationPars]
    gravity = pars.acceleration(setup)
    release = core.tstart if pars.tstart_release is None else max(core.tstart, pars.tstart_release)
    _check_box(setup)
    sharing = choose_sharing(setup, air, needs, vertical=0 if gravity[0] and not gravity[2] else 2)

    # A fault in one part does not keep the others from being checked.
    population = collisions = None
    with settings.complaints.gathering():
        population = Population.of(ProgramBuilder(setup, air, sharing.column_axes))
        check_numbers(settings, growth, air.humidity, NUMBER in population.builder.table)
        collisions = make_collisions(settings, population, needs, growth, release)
    if population is None:  # The tables of the kernel can still be read.
        with settings.complaints.gathering():
            coagulation.law(settings, coagulation.kernel_name(), settings[RadiusPars].rhopmat)
    collides = collisions is not None and collisions.start < math.inf
    motion = make_motion(settings, air, needs, gravity, collides)
    if population is None or collisions is None:
        settings.complaints.stop_if_any()
    assert population and collisions

    dissipations, chances = coagulation.dissipations()
    can_be_bounded = collides and not settings.errors
    can_shrink = air.humidity is not None or not can_be_bounded
    kernels = Kernels(
        pars=coagulation,
        seed=core.seed,
        plain=collisions.law,
        dissipations=dissipations,
        chances=chances,
        medium=motion.medium,
        extreme_media=air.extreme_media(motion.medium),
        has_known_speeds=motion.medium.law == fall.BEARD and needs.uses_cells and not air.flows,
        smallest_radius=koehler.SMALLEST if can_shrink else population.radius_range()[0],
        widening=setup.widening,
        directory=settings.directory,
        dissipation_range=air.dissipation_range,
    )
    if can_be_bounded:
        collisions = collisions._replace(law=kernels.bounded_law(kernels.kinds(0, 1)[0]))
    axes = make_axes(population.builder, gravity, sharing.column_axes)
    is_closed = not air.has_ground and all(axis.boundary != REMOVING for axis in axes)
    goals = make_goals(settings, population, needs, collisions, release, is_closed)
    model = DropletModel(
        setup=setup,
        air=air,
        population=population,
        sharing=sharing,
        growth=growth,
        kernels=kernels,
        needs=needs,
        rules=Rules(axes=axes, motion=motion, collisions=collisions, goals=goals),
        timing=setup.timing,
        release=release,
    )
    _check_columns(model)
    if sharing.has_one_background:
        _check_background(model)
    air.check(model)
    _notice_defaults(model)
    if settings.errors:
        return model
    _check_water(model)
    _notice_sparse_cells(model)
    return replace(model, theory=expectation.column_theory(model))


def _check_box(setup: Setup) -> None:
    settings = setup.settings
    has_concentration = "aerosol" in settings[RadiusPars].initap or settings[NumberPars].initnpswarm == "cloud"
    takes_every_droplet = has_concentration and setup.core.given("Lxyz", "xyz1") and not setup.core.given("npar")
    if setup.core.npar < 1 and not takes_every_droplet:
        cause = "the particle modules need at least one superdroplet"
        setup.core.refuse("npar", f"{cause}; or leave this out, and give a box and a concentration")
    if any(setup.grid.shifted):
        setup.core.refuse("lshift_origin", "particles need cells that line up with the box; move xyz0 instead")


def check_sizes(model: DropletModel, ranks: int) -> None:
    """Cells and superdroplets are indexed by 32-bit integers on each rank."""
    if model.core.npar > ID_MASK or max(model.total, model.cells * model.sharing.sets) / ranks > 1.5e9:
        model.core.refuse("npar", "a rank can hold at most 1.5e9 superdroplets and cells; use more ranks")


def _check_columns(model: DropletModel) -> None:
    core, column_axes, columns = model.core, model.sharing.column_axes, model.population.columns
    if not column_axes:
        return
    mixes = model.sharing.needs_time_loop or any(model.rules.axes[axis].is_moving for axis in column_axes)
    if mixes or any(core.layout) or any(model.grid.has_walls) or core.tail_probability:
        cause = "this needs a periodic grid with no gas, horizontal motion, nprocx/y/z or tail_probability"
        model.motion.refuse("lcolumn_realizations", cause)
    if core.npar < columns:
        core.refuse("npar", f"each of the {columns} columns needs a lucky droplet")


def _check_background(model: DropletModel) -> None:
    pars, population = model.coagulation, model.population
    idle = ("lcheck_t10", "lstop_at_t10", "pair_sampling", "lremove_particle", "lremove_particle_phys")
    model.settings.without_effect(pars, idle, "where only lucky droplets grow")
    if model.air.humidity:  # Refused already.
        return
    if "constant-1" not in model.radius.initap or population.radius_range()[1] > (model.radius.ap1 or 0.0):
        pars.refuse("lshared_background", "this needs initap='constant-1', and no droplet larger than ap1")
    if model.can_lose_droplets or not population.builder.is_scattered():
        pars.refuse("lshared_background", "this needs initxxp='random', and no wall that removes droplets")
    if not model.rules.collisions.scheme.symmetric:
        pars.refuse("lshared_background", "this needs droplet_coagulation_model='shima'")


def _check_water(model: DropletModel) -> None:
    """The solver cannot run with more than a cloud could hold. A plain box can, and may be meant as a quick test."""
    if not (model.core.is_si and math.isclose(model.radius.rhopmat, koehler.WATER, rel_tol=0.01)):
        return
    if fault := water_fault(fall.droplet_mass(1.0, model.radius.rhopmat) * model.population.moment(3)):
        if model.growth.has_solver and model.air.humidity and model.air.humidity.takes_condensate:
            model.radius.refuse("initap", f"{fault}; check their radii and numbers")
        else:
            model.settings.notices.append(fault)


def _notice_sparse_cells(model: DropletModel) -> None:
    """A cell without a superdroplet keeps its vapour, although it stands for air that is full of droplets."""
    humidity, in_a_cell = model.air.humidity, model.population.count / model.cells
    if not (humidity and humidity.on_grid) or model.cells == 1 or in_a_cell >= _FEW_IN_A_CELL:
        return
    if model.population.moment(0) * model.grid.cell_volume > 2.0 * in_a_cell:
        model.settings.notices.append(
            f"a cell of vapour has {in_a_cell:.2g} superdroplets on average, so at random positions its number of "
            f"droplets is off by {100 / math.sqrt(in_a_cell):.0f} %; unless the vapour mixes quickly between cells, "
            f"that broadens the droplets' sizes; raise npar to {_FEW_IN_A_CELL * model.cells} or more"
        )


def _looks_like_a_cloud(model: DropletModel) -> bool:
    if model.settings.errors or model.settings.is_pencil or not model.core.is_si:
        return False
    return CloudPars not in model.settings and _SMALLEST_DROP < model.population.radius_range()[1] < _LARGEST_DROP


def _notice_defaults(model: DropletModel) -> None:
    """The Pencil Code's defaults are for dust in space."""
    rules, notices = model.rules, model.settings.notices
    medium, is_geometric = rules.motion.medium, rules.collisions.law.kernel == collision.GEOMETRIC
    earlier = len(notices)
    if model.radius.rhopmat == 1.0 and not model.radius.given("rhopmat") and model.core.is_si:
        notices.append("rhopmat is left at 1 kg/m^3; water has rhopmat=1e3")
    if medium.law == fall.EPSTEIN and not model.motion.given("ldraglaw_epstein"):
        notices.append(
            "the drag is left at Epstein's law, for a thin gas; "
            "droplets in air need ldraglaw_purestokes=T, ldraglaw_stokesschiller=T or fall_speed='beard'"
        )
    if medium.law == fall.NO_DRAG and medium.gravity:
        notices.append("without ldragforce_dust_par=T or fall_speed='beard' all droplets fall freely, and alike")
    if model.collides and is_geometric and not any(axis.is_moving for axis in rules.axes):
        notices.append("nothing moves, so nothing collides; gravity is gravz_profile='const', gravz=-9.81")
    if len(notices) > earlier and _looks_like_a_cloud(model):
        notices.append(
            "those are the defaults for dust in space; for water drops that fall and collide in air, add "
            "&cloud_init_pars air_temperature=283.15, air_pressure=85000. / to start.in"
        )
    if CoagulationPars not in model.settings and model.core.nreal > 1 and not model.growth.law:
        notices.append("there are no collisions; they need ldroplet_coagulation=T in &particles_coag_run_pars")

"""What a run stores so that Smoluchowski's equation can be solved for it later, and when that has a meaning."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats, Ints, kernel
from mizzle.particles.setup.initial import FROM_WATER, SET, WEIGH, initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.particles.setup.spectra import NO_SPECTRUM
from mizzle.physics import collision, fall
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE
from mizzle.physics.collision import CollisionLaw, collision_kernel
from mizzle.theory import size_grid
from mizzle.theory.mean_field import Cloud
from mizzle.theory.size_grid import Sizes

_LARGEST_SHARE = 0.01  # Of the box's water in one drop at the goal. See doc/theory.md for what more would cost.
_MOST_LAG = 0.01  # A drop's settling time, times the rate at which it gains mass.


def _is_well_mixed(model: DropletModel) -> bool:
    """One closed cell of still air, in which droplets change only by merging, at a rate that their radii fix."""
    collisions, medium = model.rules.collisions, model.rules.motion.medium
    is_closed = model.is_periodic and not (model.growth.law or model.air.flows or model.air.has_ground)
    is_one_cell = model.grid.points == 1 and collisions.uses_cells and not collisions.shares_background
    has_speeds = collisions.law.kernel != collision.GEOMETRIC or (medium.law != fall.NO_DRAG and medium.gravity > 0.0)
    return model.collides and collisions.scheme.depletes and is_closed and is_one_cell and has_speeds


def _kinds_of_id(model: DropletModel) -> tuple[Ints, Ints]:
    """The first ID of each run of superdroplets that are set up alike, and the run's length."""
    population, builder = model.population, model.population.builder
    if builder.table:
        return np.arange(1, population.count + 1), np.ones(population.count, np.int64)
    ends = [line.last for row in (RADIUS, NUMBER) for line in builder.instructions(row)]
    firsts = np.unique([1, *(int(end) + 1 for end in ends if end < population.count)])
    return firsts, np.diff(np.append(firsts, population.count + 1))


def initial_sizes(model: DropletModel) -> Sizes:
    """The mean over all realizations."""
    builder = model.population.builder
    ids, counts = _kinds_of_id(model)
    state = initial_state(model.population.program, 0, ids)
    radii, numbers = state[RADIUS], state[NUMBER] * counts
    if builder.spectrum is NO_SPECTRUM:
        return Sizes(radii, radii, numbers).where(numbers > 0.0)
    last_chosen = max((line.last for line in builder.instructions(RADIUS)[1:] if line.operation == SET), default=0)
    is_drawn = ids > last_chosen
    low, high, shares = builder.spectrum.radius[1:], builder.spectrum.radius[:-1], np.diff(builder.spectrum.above)
    first, last = builder.instructions(NUMBER)[0], builder.instructions(NUMBER)[-1]
    if last.operation == FROM_WATER:  # n = a / r**3, whose mean over a segment this is.
        total = counts[is_drawn].sum() * last.a * (low + high) / (2.0 * low**2 * high**2)
    elif last.operation == WEIGH:
        total = counts[is_drawn].sum() * first.a
    else:
        total = numbers[is_drawn].sum()
    chosen = Sizes(radii, radii, numbers).where(~is_drawn)
    sizes = Sizes(*np.hstack(((low, high, total * shares), chosen)))
    return sizes.where(sizes.number > 0.0)


@kernel
def _tabulate(law: CollisionLaw, radii: Floats, speeds: Floats, values: Floats) -> None:
    for i in range(radii.size):
        for j in range(i + 1):
            values[i * (i + 1) // 2 + j] = collision_kernel(law, radii[i], radii[j], abs(speeds[i] - speeds[j]))


def _cloud(model: DropletModel, sizes: Sizes, nodes: Floats) -> Cloud:
    """With the likeliest dissipation, if that is random."""
    medium, law = model.rules.motion.medium, model.kernels.law(int(model.kernels.chances.argmax()))
    radii, values = np.cbrt(nodes / fall.SPHERE), np.empty(nodes.size * (nodes.size + 1) // 2)
    falls = law.kernel == collision.GEOMETRIC
    _tabulate(law, radii, np.array([fall.terminal_speed(medium, r) if falls else 0.0 for r in radii]), values)
    return Cloud(nodes, size_grid.numbers_at(nodes, sizes), values, box_volume(model))


def _is_valid(cloud: Cloud) -> bool:
    """A user's function may fail at radii that the run itself never has."""
    return bool(((cloud.K >= 0.0) & (math.inf > cloud.K)).all())


def _has_inertia(model: DropletModel) -> bool:
    return model.rules.collisions.law.kernel == collision.GEOMETRIC and model.rules.motion.medium.law != fall.BEARD


def _multiplicities(model: DropletModel) -> Floats:
    return model.population.sample[0][NUMBER] * model.grid.cell_volume


def box_volume(model: DropletModel) -> float:
    """Of one realization. Equal multiplicities below 1 act just as whole droplets do in a larger box."""
    volume = model.whole_cells * model.grid.cell_volume
    return volume / min(1.0, float(_multiplicities(model).max())) if model.is_droplet_by_droplet() else volume


def other_than_first_drop(model: DropletModel) -> list[str]:
    """What makes T something else than the time of the first drop in the box's share of a uniform cloud."""
    is_chosen = "constant-1" in model.radius.initap or model.number.given("xi_luck", "np_swarm0_luck")
    if model.theory or is_chosen:
        return ["the one chosen lucky droplet"]
    if _multiplicities(model).max() > 1.0 + TOLERANCE:
        return ["the multiplicities above 1"]
    if not model.rules.collisions.scheme.symmetric:
        return ["the standard scheme's swarms"]
    if not model.is_droplet_by_droplet():
        return ["the unequal multiplicities"]
    if model.rules.goals.least_number > model.population.sample[0][NUMBER].max():
        return ["the reference_multiplicity of several drops"]
    return []


def for_onset(model: DropletModel) -> dict[str, Any]:
    """What `ensemble.onset` needs. Where droplets condense, the share of the water that a drop takes is unknown."""
    volume, causes = box_volume(model), other_than_first_drop(model)
    water = math.inf if model.growth.law else model.population.moment(3) * volume
    share = model.rules.goals.radius**3 / water if water else 0.0
    return {"box_volume": volume, "drop_share": share, "other_than_first_drop": ", ".join(causes)}


def for_growth_time(model: DropletModel) -> dict[str, Any]:
    """What `theory.nearest` needs; nothing if the set-up is no box for the mean field, or has the lucky droplet's."""
    if model.theory or not _is_well_mixed(model):
        return {}
    sizes, radius = initial_sizes(model), model.rules.goals.radius * (1.0 - TOLERANCE)
    if not (sizes.low < radius).any():
        return {}
    nodes = size_grid.nodes_to_goal(sizes, radius).volume
    if not _is_valid(cloud := _cloud(model, sizes, nodes)):
        return {}
    goal_volume, lacking = fall.SPHERE * radius**3, other_than_first_drop(model)
    if model.kernels.chances.size > 1:
        lacking.append("the spread of the dissipation")
    if (share := goal_volume / (sizes.water().sum() * cloud.box_volume)) > _LARGEST_SHARE:
        lacking.append(f"the box's small size (the drop takes {100 * share:.3g} % of its water)")
    stored = cloud._asdict() | {
        "goal_volume": goal_volume,
        "number_at_goal": sizes.number_from(radius),
        "settling_time": fall.settling_time(model.rules.motion.medium, radius) if _has_inertia(model) else 0.0,
    }
    if model.population.builder.spectrum is NO_SPECTRUM:  # Every realization begins with the same droplets.
        largest = sizes.high.max(keepdims=True)
        if largest >= radius:
            lacking.append("the droplets that always begin at the reference radius")
        elif largest > sizes.low.min():
            one = Sizes(largest, largest, np.array([1.0 / cloud.box_volume]))
            stored["largest_droplet"] = size_grid.numbers_at(nodes, one)
    return stored | {"lacking": ", ".join(lacking)}


def _lags(model: DropletModel, cloud: Cloud) -> bool:
    """Whether the droplets at the start collide so fast that they stay short of their terminal speeds."""
    water = cloud.number_density * cloud.node_volume
    growth_rates = np.tril(cloud.kernel()) @ water / cloud.node_volume
    radii = np.cbrt(cloud.node_volume / fall.SPHERE)
    settling_times = np.array([fall.settling_time(model.rules.motion.medium, radius) for radius in radii])
    return bool(np.average(settling_times * growth_rates, weights=water) > _MOST_LAG)


def for_spectrum(model: DropletModel) -> dict[str, Any]:
    """What `theory.mean_spectrum` needs; nothing if the mean field does not give the size distribution."""
    if not _is_well_mixed(model) or model.kernels.chances.size > 1 or not (sizes := initial_sizes(model)).number.size:
        return {}
    nodes = size_grid.nodes_to_rain(sizes)
    cloud = _cloud(model, sizes, nodes.volume)
    if not _is_valid(cloud) or (_has_inertia(model) and _lags(model, cloud)):
        return {}
    onset = max(model.rules.collisions.start, model.release, model.core.tstart)
    return cloud._asdict() | {"exact_count": nodes.exact_count, "rhopmat": model.radius.rhopmat, "onset": onset}

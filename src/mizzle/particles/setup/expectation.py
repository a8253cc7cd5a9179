"""What theory expects of a superdroplet set-up."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.particles.setup.initial import ADD_UNIFORM, SET
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import collision, fall
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, pair_density
from mizzle.theory import lucky

_SAMPLE = 64


def _lucky_and_background(model: DropletModel, row: int) -> tuple[float, float] | None:
    """The values of ID 1 and of all the others, if the set-up is that simple."""
    lines = model.population.builder.instructions(row)
    if any(line.operation != SET for line in lines) or any(
        (line.first, line.last) != (1, model.population.columns) for line in lines[1:]
    ):
        return None
    return lines[-1].a, lines[0].a


def column_theory(model: DropletModel) -> dict[str, Any]:
    """The lucky droplet model, if the set-up is one larger droplet falling through equal ones; else nothing."""
    rules, others = model.rules, model.population.count - model.population.columns
    radii, numbers = _lucky_and_background(model, RADIUS), _lucky_and_background(model, NUMBER)
    medium, law, scheme = rules.motion.medium, rules.collisions.law, rules.collisions.scheme
    falls = medium.law != fall.NO_DRAG and medium.gravity > 0.0 and law.kernel == collision.GEOMETRIC
    falls = falls or law.kernel in collision.TURBULENT_KERNELS.values()
    is_plain = model.collides and scheme.symmetric and not model.growth.law and model.is_periodic
    if not (radii and numbers and others and falls and is_plain):
        return {}
    if radii[0] <= radii[1] or numbers[0] > numbers[1] * (1 + TOLERANCE):
        return {}
    first_mass = (radii[0] / radii[1]) ** 3
    count = lucky.collisions_to_reach(rules.goals.radius, radii[1], first_mass)
    if not 1 <= count <= lucky.MAX_COLLISIONS:
        return {}
    laws = map(model.kernels.law, range(model.kernels.chances.size))
    kernels = np.array([lucky.kernels(first_mass + np.arange(count), radii[1], medium, own) for own in laws])
    rates = kernels * others * numbers[1] / model.grid.whole_cells
    # The lucky droplet draws on its own line of cells only.
    vertical = 0 if model.gravity[0] else 2
    share = scheme.depletes * numbers[0] / (numbers[1] * others) * model.grid.whole_cells / model.grid.widths[vertical]
    if model.sharing.has_one_background:
        share = 0.0
    depleted, label = lucky.depleted(rates, share), "one lucky droplet at terminal speed"
    if model.air.flows:
        label += " in still air"
    splits = numbers[0] > max(numbers[1] * (1 - TOLERANCE), scheme.single_density * (1 + TOLERANCE))
    if not rates.all():
        return {}
    theory: dict[str, Any] = {"rates": rates, "weights": model.kernels.chances}
    caveats = _caveats(model, radii, rates[model.kernels.chances.argmax()])
    if (splits and not scheme.always_merge) or not (depleted > 0.0).all():
        caveats.insert(0, "jumps or depletion")
    else:
        label += f", with {100 * share * count:.2g} % of the background used up"
        theory |= {"rates": depleted, "rates_undepleted": rates}
    if caveats:
        label += f", without {', '.join(caveats)}"
    return theory | {"label": label, "applies": not (caveats or model.air.flows)}


def _caveats(model: DropletModel, radii: tuple[float, float], rates: Floats) -> list[str]:
    """What the set-up has and the lucky droplet model lacks, wherever that shifts T by about a per cent."""
    medium, axes, waits = model.rules.motion.medium, model.rules.axes, 1.0 / rates
    vertical, caveats = axes[0 if model.gravity[0] else 2], []
    law, collisions = model.rules.collisions.law, model.rules.collisions
    if law.kernel != collision.GEOMETRIC:
        among_equals = collision.collision_kernel(law, radii[1], radii[1], 0.0)
        if among_equals > 0.0 and not collisions.shares_background:
            caveats.append("collisions within the background")
        if model.cells > 1:
            caveats.append("the cells")
        return caveats
    if fall.settling_time(medium, model.rules.goals.radius) * (medium.law != fall.BEARD) > 0.01 * waits.sum():
        caveats.append("inertia")
    if not collisions.uses_cells:
        speeds = fall.terminal_speed(medium, model.rules.goals.radius), fall.terminal_speed(medium, radii[1])
        depth = waits @ (np.linspace(radii[0] ** 3, model.rules.goals.radius**3, waits.size) ** (2 / 3))
        depth *= (speeds[0] - speeds[1]) / model.rules.goals.radius**2
        is_small = vertical.size < 1.5 * depth or min(model.grid.size) < 2.0 * (model.rules.goals.radius + radii[1])
        if is_small and not model.air.flows:
            caveats.append("the box's small size")
        return caveats
    is_spread = [
        any(line.operation == ADD_UNIFORM for line in model.population.builder.instructions(n)) for n in range(3)
    ]
    if any(axis.cells > 1 and not is_spread[n] for n, axis in enumerate(axes)):
        caveats.append("the droplets' starting places")
    lines = 1 if model.air.flows else model.grid.points // vertical.cells
    if lines > 1 and model.population.count / lines < 100:  # Their densities differ by over 10 %.
        caveats.append("the differences between columns")
    if vertical.cells > 1:
        # The chance of a collision while the lucky droplet passes one superdroplet of the background.
        slip = fall.terminal_speed(medium, radii[0]) - fall.terminal_speed(medium, radii[1])
        if (
            rates[0] * model.grid.whole_cells / (model.population.count - model.population.columns)
            > 0.1 * slip * vertical.inverse_spacing
        ):
            caveats.append("the gaps between superdroplets")
    return caveats


def mean_field(model: DropletModel) -> dict[str, float]:
    """What the exact solution of Smoluchowski's equation needs, where the set-up has one; else nothing."""
    law, pars = model.rules.collisions.law, model.radius
    name = {collision.LINEAR: "linear_kernel", collision.CONSTANT: "constant_kernel"}.get(law.kernel)
    is_exponential = tuple(pars.initap) == ("exponential-volume",) and not pars.given("ap_cut_low", "ap_cut_high")
    is_closed = model.collides and model.is_periodic and not (model.growth.law or model.air.flows)
    is_mixed = model.cells == 1 and not model.number.given("xi_luck", "np_swarm0_luck")
    if not (name and is_exponential and is_closed and is_mixed):
        return {}
    return {
        name: law.prefactor * law.coefficient,
        "number_density": model.population.moment(0),
        "mean_volume": fall.SPHERE * pars.a0_initdist**3,
        "rhopmat": pars.rhopmat,
        "onset": max(model.rules.collisions.start, model.release, model.core.tstart),
    }


def first_collision_time(model: DropletModel) -> float:
    """Of ID 1, at terminal speeds in still air."""
    medium, collisions, (state, weights) = model.rules.motion.medium, model.rules.collisions, model.population.sample
    first = int(np.searchsorted(np.cumsum(weights), model.population.columns * (1.0 + 1e-9)))
    partners = np.unique(np.linspace(first, weights.size - 1, _SAMPLE * (first < weights.size)).astype(int))
    radii, numbers = state[RADIUS], state[NUMBER]
    speed = {n: fall.terminal_speed(medium, radii[n]) if medium.law != fall.NO_DRAG else 0.0 for n in (0, *partners)}
    rates = [
        collision.collision_kernel(collisions.law, radii[0], radii[n], abs(speed[0] - speed[n]))
        * pair_density(collisions.scheme, numbers[0], numbers[n])
        for n in partners
    ]
    total = (
        float(np.mean(rates)) * (model.population.count - model.population.columns) / model.grid.whole_cells
        if rates
        else 0.0
    )
    return 1.0 / total if total else math.inf


def mean_time(model: DropletModel) -> float:
    """0 where there is no theory."""
    return float(model.kernels.chances @ (1.0 / model.theory["rates"]).sum(axis=1)) if model.theory else 0.0


def tick(model: DropletModel) -> float:
    """The spacing of an event-driven run's clock: dt, or a power of ten that gives some tens of rows."""
    core = model.core
    span = core.tmax - core.tstart if core.given("tmax") else math.inf
    air_step = model.air.longest_step(model.rules, model.timing, core.tstart)
    if not core.dt and max(air_step, span) < math.inf:
        # Rows as close as with steps show the peak of the supersaturation. But each takes a pass over all droplets.
        share = min(model.population.count / 1e8, 1.0 / 30.0)
        return max(air_step, 10.0 ** math.floor(math.log10(span * share)))
    if model.has_own_end or span == math.inf:
        span = min(span, mean_time(model) or 4.0 * first_collision_time(model))
    return core.dt or max(10.0 ** math.floor(math.log10(span / 100.0)) if span < math.inf else 1.0, core.dtmin)

"""What theory expects of a superdroplet set-up."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats
from mizzle.particles.initial import SET, initial_state
from mizzle.particles.model import DropletModel
from mizzle.particles.rules import PERIODIC
from mizzle.physics import collision, fall
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE, pair_density
from mizzle.theory import lucky

_SAMPLE = 64


def _lucky_and_background(model: DropletModel, row: int) -> tuple[float, float] | None:
    """The values of ID 1 and of all the others, if the set-up is that simple."""
    lines = model.builder.instructions(row)
    if any(line.operation != SET for line in lines) or any(
        (line.first, line.last) != (1, model.columns) for line in lines[1:]
    ):
        return None
    return lines[-1].a, lines[0].a


def column_theory(model: DropletModel) -> dict[str, Any]:
    """The lucky droplet model, if the set-up is one larger droplet falling through equal ones; else nothing."""
    rules, others = model.rules, model.core.npar - model.columns
    radii, numbers = _lucky_and_background(model, RADIUS), _lucky_and_background(model, NUMBER)
    medium, law, scheme = rules.motion.medium, rules.collisions.law, rules.collisions.scheme
    falls = medium.law != fall.NO_DRAG and medium.gravity > 0.0 and law.kernel == collision.GEOMETRIC
    is_plain = (
        model.collides
        and scheme.symmetric
        and not rules.motion.condensation
        and all(a.boundary == PERIODIC for a in rules.axes)
    )
    if not (
        radii
        and numbers
        and others
        and falls
        and is_plain
        and radii[0] > radii[1]
        and numbers[0] <= numbers[1] * (1 + TOLERANCE)
    ):
        return {}
    first_mass = (radii[0] / radii[1]) ** 3
    count = lucky.collisions_to_reach(rules.goals.radius, radii[1], first_mass)
    if not 1 <= count <= lucky.MAX_COLLISIONS:
        return {}
    rates = (
        lucky.kernels(first_mass + np.arange(count), radii[1], medium, law) * others * numbers[1] / model.grid.points
    )
    # The lucky droplet draws on its own line of cells only.
    vertical = 0 if model.gravity[0] else 2
    share = scheme.depletes * numbers[0] / (numbers[1] * others) * model.grid.points / model.grid.shape[vertical]
    depleted = lucky.depleted(rates, share)
    label = "one lucky droplet at terminal speed" + " in still air" * bool(model.gas)
    splits = numbers[0] > max(numbers[1] * (1 - TOLERANCE), scheme.single_density * (1 + TOLERANCE))
    if not rates.all():
        return {}
    if (splits and not scheme.always_merge) or not (depleted > 0.0).all():
        return {"rates": rates[None, :], "weights": np.ones(1), "label": f"{label}, without jumps or depletion"}
    label += f", with {100 * share * count:.2g} % of the background used up"
    return {"rates": depleted[None, :], "weights": np.ones(1), "label": label, "rates_undepleted": rates[None, :]}


def typical_values(model: DropletModel) -> tuple[Floats, Floats]:
    """Radii and number densities of a few superdroplets spread through the IDs, ID 1 first."""
    ids = np.unique(np.linspace(1, model.core.npar, min(model.core.npar, 100 * _SAMPLE)).astype(np.int64))
    state = initial_state(model.recipe, 0, ids)
    return state[RADIUS], state[NUMBER]


def first_collision_time(model: DropletModel, radii: Floats, numbers: Floats) -> float:
    """Of ID 1, at terminal speeds in still air."""
    medium, law = model.rules.motion.medium, model.rules.collisions.law
    partners = np.unique(np.linspace(0, radii.size - 1, _SAMPLE + 1).astype(int))[1:]
    partners = partners[partners * model.core.npar / radii.size >= model.columns] if model.columns > 1 else partners
    speed = {n: fall.terminal_speed(medium, radii[n]) if medium.law != fall.NO_DRAG else 0.0 for n in (0, *partners)}
    rates = [
        collision.collision_kernel(law, radii[0], radii[n], abs(speed[0] - speed[n]))
        * pair_density(model.rules.collisions.scheme, numbers[0], numbers[n])
        for n in partners
    ]
    total = float(np.mean(rates)) * (model.core.npar - model.columns) / model.grid.points if rates else 0.0
    return 1.0 / total if total else math.inf

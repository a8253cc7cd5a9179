"""The set-up in the terms in which a cloud physicist would check it."""

import math
from collections.abc import Iterator

import numpy as np

from mizzle.compiled import Floats
from mizzle.gas.parameters import ViscosityPars
from mizzle.particles.setup import expectation
from mizzle.particles.setup.initial import initial_state
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import collision, fall, turbulence
from mizzle.physics.coalescence import NUMBER, RADIUS, TOLERANCE

_MOST_COUNTED = 200_000_000  # Superdroplets, which take some seconds. A larger cloud is described from a sample.
_PIECE = 1 << 16


def _span(low: float, high: float, digits: int = 4) -> str:
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (low, high)))


def _census(model: DropletModel) -> Iterator[tuple[Floats, Floats]]:
    """Realization 0 at the start, piece by piece: its superdroplets, and how many each stands for."""
    if model.population.count > _MOST_COUNTED:
        yield model.population.sample
        return
    for first in range(0, model.population.count, _PIECE):
        ids = np.arange(first, min(first + _PIECE, model.population.count)) + 1
        yield initial_state(model.population.program, 0, ids), np.ones(ids.size)


def cloud(model: DropletModel) -> dict[str, str]:
    """Of realization 0."""
    metres, _, density = model.core.si_units
    number, volume, radius_limits, number_limits = 0.0, 0.0, [], []
    for piece, (state, weights) in enumerate(_census(model)):
        number += weights @ state[NUMBER] / model.grid.whole_cells
        volume += weights @ (state[NUMBER] * state[RADIUS] ** 3) / model.grid.whole_cells
        after_first = state[NUMBER, 1:] if piece == 0 and weights.size > 1 else state[NUMBER]
        radius_limits += [state[RADIUS].min(), state[RADIUS].max()]
        number_limits += [after_first.min(), after_first.max()]
    first, others = (
        model.population.sample[0][NUMBER, 0] * model.grid.cell_volume,
        np.array(number_limits) * model.grid.cell_volume,
    )
    radii = 1e6 * metres * np.array([min(radius_limits), max(radius_limits), (volume / number) ** (1 / 3)])
    at_least = "at least " if model.population.count > _MOST_COUNTED and min(radius_limits) < max(radius_limits) else ""
    return {
        "model": f"{model.population.count:,} superdroplets in {' x '.join(map(str, model.grid.shape))} cells",
        "multiplicity": f"{first:.6g} for ID 1; {_span(others.min(), others.max(), 6)} for the others",
        "number density": f"{number / metres**3:.5g} /m^3 ({1e-6 * number / metres**3:.4g} per cm^3)",
        "water content": f"{1e3 * density * fall.droplet_mass(1.0, model.radius.rhopmat) * volume:.4g} g/m^3",
        "radii": f"{at_least}{_span(*radii[:2])} micrometres; {radii[2]:.4g} at the mean volume",
    }


def laws(model: DropletModel) -> dict[str, str]:
    medium, law, (metres, speed, _) = model.rules.motion.medium, model.rules.collisions.law, model.core.si_units
    facts, radii = (
        {"drag law": model.motion.fall_speed if medium.function else fall.NAMES[medium.law]},
        model.population.sample[0][RADIUS],
    )
    small, large = float(radii.min()), float(radii.max())
    if medium.law != fall.NO_DRAG and medium.gravity:
        shown = dict.fromkeys(
            (small, large, model.rules.goals.radius) if model.rules.goals.is_followed else (small, large)
        )
        speeds = (f"{100 * speed * fall.terminal_speed(medium, r):.4g} cm/s at {1e6 * metres * r:.4g}" for r in shown)
        facts["fall speeds"] = f"{', '.join(speeds)} micrometres"
    if model.growth.law and model.air.has_fixed_cells and model.air.humidity:
        facts["growth law"] = f"'{model.growth.law}', in {model.air.humidity.name}"
    if model.collides:
        facts["kernel"] = (
            collision.KERNELS[law.kernel] if collision.has_formula(law) else model.coagulation.kernel_name()
        )
        if law.kernel in (collision.GEOMETRIC, *collision.TURBULENT_KERNELS.values()):
            typical = min(large, model.rules.collisions.typical_radius)
            pair = f"{1e6 * metres * large:.4g} and {1e6 * metres * typical:.4g} micrometres"
            facts["efficiency"] = (
                f"{model.coagulation.efficiency_name()}; {collision.efficiency(law, large, typical):.3g} between {pair}"
            )
        if not model.growth.has_solver and (wait := expectation.first_collision_time(model)) < math.inf:
            facts["mean first collision time"] = f"{wait:.6g} s for ID 1{' in still air' if model.air.flows else ''}"
    viscosity = model.settings[ViscosityPars].nu if model.air.stirring else medium.viscosity
    if (dissipation := model.air.stirring or model.coagulation.dissipation_rate) and viscosity:
        facts |= turbulence.describe(dissipation, viscosity, medium, list(dict.fromkeys((small, large))))
    return facts


def law_notes(model: DropletModel) -> list[str]:
    """Where the law is used beyond what it is good for."""
    if not model.collides:
        return []
    law, goals, radii = model.rules.collisions.law, model.rules.goals, model.population.sample[0][RADIUS]
    largest = goals.radius if goals.stops_at_radius and not goals.stops_at_water else math.inf
    return model.coagulation.range_notes(law, float(np.quantile(radii, 0.01)), max(largest, radii.max()))


def size_notes(model: DropletModel) -> list[str]:
    """Unless one lucky droplet is followed, T is an extreme of a sample, and has no limit for a large cloud."""
    if model.theory or not model.collides:
        return []
    if model.is_droplet_by_droplet():
        droplets = model.population.count // model.population.columns
        return [f"T is that of the first of {droplets:,} droplets, and is earlier in a box with more"]
    notes = ["T is that of the first superdroplet, so it depends on npar and the multiplicities; t10 does less"]
    if model.population.sample[0][NUMBER].max() * model.grid.cell_volume > 1.0 + TOLERANCE:
        notes.append(
            "with multiplicities above 1, the width of T and t10 is mostly sampling noise, and not the cloud's"
        )
    return notes

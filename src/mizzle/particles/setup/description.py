"""The set-up in the terms in which a cloud physicist would check it."""

import math

import numpy as np

from mizzle.particles.setup import expectation
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import collision, fall
from mizzle.physics.coalescence import NUMBER, RADIUS


def _span(low: float, high: float, digits: int = 4) -> str:
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (low, high)))


def cloud(model: DropletModel) -> dict[str, str]:
    """A spectrum's values are those of a sample from realization 0."""
    state, (metres, _, density) = model.sample[0], model.core.si_units
    multiplicity = state[NUMBER] * model.grid.cell_volume
    others = multiplicity[min(1, multiplicity.size - 1) :]
    number, volume = model.initial_moment(0), model.initial_moment(3)
    radii = 1e6 * metres * np.array([state[RADIUS].min(), state[RADIUS].max(), (volume / number) ** (1 / 3)])
    return {
        "model": f"{model.count:,} superdroplets in {' x '.join(map(str, model.grid.shape))} cells",
        "multiplicity": f"{multiplicity[0]:.6g} for ID 1; {_span(others.min(), others.max(), 6)} for the others",
        "number density": f"{number / metres**3:.5g} /m^3 ({1e-6 * number / metres**3:.4g} per cm^3)",
        "water content": f"{1e3 * density * fall.droplet_mass(1.0, model.radius.rhopmat) * volume:.4g} g/m^3",
        "radii": f"{_span(*radii[:2])} micrometres; {radii[2]:.4g} at the mean volume",
    }


def laws(model: DropletModel) -> dict[str, str]:
    medium, law, (metres, speed, _) = model.rules.motion.medium, model.rules.collisions.law, model.core.si_units
    facts, radii = (
        {"drag law": model.motion.fall_speed if medium.function else fall.NAMES[medium.law]},
        model.sample[0][RADIUS],
    )
    small, large = float(radii.min()), float(radii.max())
    if medium.law != fall.NO_DRAG and medium.gravity:
        shown = dict.fromkeys((small, large, *[model.rules.goals.radius] * model.reports_growth))
        speeds = (f"{100 * speed * fall.terminal_speed(medium, r):.4g} cm/s at {1e6 * metres * r:.4g}" for r in shown)
        facts["fall speeds"] = f"{', '.join(speeds)} micrometres"
    if model.collides:
        facts["kernel"] = (*collision.KERNELS, model.coagulation.collision_kernel)[law.kernel]
        if law.kernel == collision.GEOMETRIC:
            typical = min(large, model.rules.collisions.typical_radius)
            pair = f"{1e6 * metres * large:.4g} and {1e6 * metres * typical:.4g} micrometres"
            facts["efficiency"] = (
                f"{model.coagulation.efficiency_name()}; {collision.efficiency(law, large, typical):.3g} between {pair}"
            )
        if (wait := expectation.first_collision_time(model)) < math.inf:
            facts["mean first collision time"] = f"{wait:.6g} s for ID 1" + " in still air" * bool(model.gas)
    return facts


def size_notes(model: DropletModel) -> list[str]:
    """Unless one lucky droplet is followed, T is an extreme of a sample, and has no limit for a large cloud."""
    if model.theory or not model.collides:
        return []
    if model.is_droplet_by_droplet():
        return [f"T is that of the first of {model.count // model.columns:,} droplets, and falls as npar rises"]
    return ["T is that of the first superdroplet, so it depends on npar and the multiplicities; t10 does far less"]

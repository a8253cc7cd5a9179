"""The set-up in the terms in which a cloud physicist would check it."""

import math

import numpy as np

from mizzle.gas.parameters import ViscosityPars
from mizzle.particles.setup import expectation
from mizzle.particles.setup.model import DropletModel
from mizzle.physics import collision, fall, turbulence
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
        facts["kernel"] = (
            collision.KERNELS[law.kernel] if collision.has_formula(law) else model.coagulation.kernel_name()
        )
        if law.kernel in (collision.GEOMETRIC, *collision.TURBULENT_KERNELS.values()):
            typical = min(large, model.rules.collisions.typical_radius)
            pair = f"{1e6 * metres * large:.4g} and {1e6 * metres * typical:.4g} micrometres"
            facts["efficiency"] = (
                f"{model.coagulation.efficiency_name()}; {collision.efficiency(law, large, typical):.3g} between {pair}"
            )
        if (wait := expectation.first_collision_time(model)) < math.inf:
            facts["mean first collision time"] = f"{wait:.6g} s for ID 1" + " in still air" * bool(model.gas)
    viscosity = model.settings[ViscosityPars].nu if model.stirring else medium.viscosity
    if (dissipation := model.stirring or model.coagulation.dissipation_rate) and viscosity:
        facts |= turbulence.describe(dissipation, viscosity, medium, list(dict.fromkeys((small, large))))
    return facts


def law_notes(model: DropletModel) -> list[str]:
    """Where the law, or the method of cells, is used beyond what it is good for."""
    if not model.collides:
        return []
    law, goals, radii = model.rules.collisions.law, model.rules.goals, model.sample[0][RADIUS]
    largest = goals.radius if goals.stops_at_radius and not goals.stops_at_water else math.inf
    notes = model.coagulation.range_notes(law, float(np.quantile(radii, 0.01)), max(largest, radii.max()))
    cell = max((dx for dx, n in zip(model.grid.spacing, model.grid.shape, strict=True) if n > 1), default=0.0)
    excess = 0.85 * cell / (2.0 * model.rules.collisions.typical_radius)  # Over Saffman and Turner's kernel.
    if model.gas and law.kernel == collision.GEOMETRIC and not model.by_contact and excess > 1.5:
        notes.append(
            f"the cell method takes speeds from droplets a cell apart, so shear makes those of like size collide "
            f"up to {excess:.0f} times too often, and T is too short; collision_engine='contact' has no such fault"
        )
    return notes


def size_notes(model: DropletModel) -> list[str]:
    """Unless one lucky droplet is followed, T is an extreme of a sample, and has no limit for a large cloud."""
    if model.theory or not model.collides:
        return []
    if model.is_droplet_by_droplet():
        return [f"T is that of the first of {model.count // model.columns:,} droplets, and falls as npar rises"]
    return ["T is that of the first superdroplet, so it depends on npar and the multiplicities; t10 does far less"]

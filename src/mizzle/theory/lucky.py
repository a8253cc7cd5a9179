"""Collision rates of the lucky droplet model: a droplet of k background masses meets one more."""

import math

import numpy as np

from mizzle.compiled import Floats
from mizzle.physics.coalescence import TOLERANCE
from mizzle.physics.collision import GEOMETRIC, CollisionLaw, collision_kernel, efficiency
from mizzle.physics.fall import Medium, terminal_speed

MAX_COLLISIONS = 200_000


def collisions_to_reach(target: float, background_radius: float, first_mass: float = 2.0) -> int:
    """From `first_mass` background masses to the radius `target`, which 125 masses of 10 um make 50 um."""
    return math.ceil((target * (1.0 - TOLERANCE) / background_radius) ** 3 - first_mass)


def sweep(
    masses: Floats, r1: float, medium: Medium, law: CollisionLaw, full_area: bool = True, full_speed: bool = True
) -> tuple[Floats, Floats]:
    """Geometric kernel as cross-section pi rA**2 E times speed; the flags keep r1 in the paper's rA and rB."""
    radii = r1 * np.cbrt(masses)
    area = math.pi * (radii + r1 * full_area) ** 2 * [efficiency(law, max(r, r1), min(r, r1)) for r in radii]
    speeds = np.array([terminal_speed(medium, r) for r in radii])
    return area, np.abs(speeds - terminal_speed(medium, r1) * full_speed)


def kernels(
    masses: Floats, r1: float, medium: Medium, law: CollisionLaw, full_area: bool = True, full_speed: bool = True
) -> Floats:
    """K(r_k, r_1) at terminal speed. Times the number density it is the rate lambda_k."""
    if law.kernel == GEOMETRIC:
        area, speed = sweep(masses, r1, medium, law, full_area, full_speed)
        return area * speed
    return np.array([collision_kernel(law, r, r1, 0.0) for r in r1 * np.cbrt(masses)])


def benchmark_rates(number_density: float = 3e8, r1: float = 10e-6, target: float = 50e-6) -> Floats:
    """The paper's rates: Stokes drag and unit efficiency, from two background masses to `target`."""
    return number_density * kernels(2.0 + np.arange(collisions_to_reach(target, r1)), r1, Medium(), CollisionLaw())


def depleted(rates: Floats, share_per_collision: float) -> Floats:
    """Rates when each collision uses up this share of the background that there was at first."""
    return rates * (1.0 - share_per_collision * np.arange(rates.shape[-1]))


def area_within_square(area: Floats, width: float) -> Floats:
    """The part of a circle's area that lies in a square with the same centre."""
    radius_squared = np.maximum(area / math.pi, 1e-300)
    cosine = np.minimum(1.0, 0.5 * width / np.sqrt(radius_squared))
    segment = radius_squared * (np.arccos(cosine) - cosine * np.sqrt(1.0 - cosine**2))
    return np.where(2.0 * radius_squared >= width**2, width**2, area - 4.0 * segment)

"""Drag and fall speed of a droplet."""

import math
from typing import Any, NamedTuple

from mizzle.compiled import inline, routine
from mizzle.compiled.lanes import Lanes
from mizzle.compiled.primitives import call
from mizzle.compiled.vector_math import expm1, log, polynomial

NO_DRAG, STOKES, EPSTEIN, FIXED_TIME, SCHILLER_NAUMANN, CUNNINGHAM, BEARD = range(7)
NAMES = (
    "none",
    "Stokes",
    "Epstein",
    "a fixed stopping time",
    "Schiller-Naumann",
    "Schiller-Naumann with Cunningham's slip",
    "Beard's fall speed, with no inertia",
)
SPHERE = 4.0 * math.pi / 3.0

STANDARD_FREE_PATH = 6.62e-8  # m, at 1013.25 hPa and 20 degrees Celsius.
_BEARD_SMALL = (-3.27815e-6, 8.55176e-5, -5.78878e-4, -9.87059e-4, -1.53193e-3, 0.992696, -3.18657)
_BEARD_LARGE = (0.00238449, -0.0542819, 0.475294, -2.04914, 5.23778, -5.00015)
BEARD_FLATTENED, _BEARD_LARGEST = 535e-6, 3.5e-3  # Drops above the first are no longer spheres.


class Medium(NamedTuple):
    """Water in air. Laws up to FIXED_TIME are linear: their stopping time does not depend on the speed."""

    law: int = STOKES
    water_density: float = 1000.0
    air_density: float = 1.0
    viscosity: float = 1e-5  # kinematic
    gravity: float = 9.81  # magnitude
    mean_free_path: float = 0.0
    surface_tension: float = 0.073
    sound_speed: float = 1.0
    fixed_time: float = 0.0
    function: int = 0  # The address of a user's fall speed, which then stands in for Beard's.
    beard_free_path: float = STANDARD_FREE_PATH


@inline
def in_other_air(medium: Medium, air_density: float, viscosity: float, free_path: float) -> Medium:
    return Medium(
        law=medium.law,
        water_density=medium.water_density,
        air_density=air_density,
        viscosity=viscosity,
        gravity=medium.gravity,
        mean_free_path=medium.mean_free_path,
        surface_tension=medium.surface_tension,
        sound_speed=medium.sound_speed,
        fixed_time=medium.fixed_time,
        function=medium.function,
        beard_free_path=free_path,
    )


def droplet_mass(radius: Any, water_density: float) -> Any:
    return SPHERE * water_density * radius**3


@inline
def linear_coefficients(medium: Medium, air_density: float) -> tuple[float, float, float]:
    """(a, b, c) in the stopping time a + b r + c r**2 at low speed; Stokes has c = 2 rho_d / (9 rho nu)."""
    if medium.law == FIXED_TIME:
        return medium.fixed_time, 0.0, 0.0
    if medium.law == EPSTEIN:
        return 0.0, medium.water_density / (medium.sound_speed * air_density), 0.0
    return 0.0, 0.0, 2.0 * medium.water_density / (9.0 * air_density * medium.viscosity)


@inline
def is_nonlinear(medium: Medium) -> bool:
    return SCHILLER_NAUMANN <= medium.law < BEARD


@inline
def schiller_naumann(reynolds: float) -> float:
    """Drag over Stokes drag. As in the Pencil Code it is 1 below Re = 1, and so jumps by 15 % there."""
    if reynolds < 1.0:
        return 1.0
    return 1.0 + 0.15 * reynolds**0.687 if reynolds <= 1000.0 else 0.44 * reynolds / 24.0


@inline
def cunningham(radius: float, mean_free_path: float) -> float:
    if mean_free_path == 0.0:
        return 1.0
    knudsen = mean_free_path / radius
    return 1.0 + knudsen * (1.257 + 0.4 * math.exp(-1.1 / knudsen))


@inline
def stopping_time(medium: Medium, radius: float, slip_speed: float, air_density: float) -> float:
    """tau in dv/dt = (u - v)/tau + g."""
    a, b, c = linear_coefficients(medium, air_density)
    time = a + radius * (b + radius * c)
    if medium.law >= SCHILLER_NAUMANN:
        time /= schiller_naumann(2.0 * radius * slip_speed / medium.viscosity)
    if medium.law == CUNNINGHAM:
        time *= cunningham(radius, medium.mean_free_path)
    return time


@routine
def beard_speed(medium: Medium, radius: float, air_density: float) -> float:
    """Beard (1976). Beyond 3.5 mm, where drops break up, the speed stays that of 3.5 mm."""
    if medium.function:
        return call(medium.function, radius, air_density)
    radius = min(radius, _BEARD_LARGEST)
    weight = (medium.water_density - air_density) * medium.gravity
    eta, sigma = air_density * medium.viscosity, medium.surface_tension
    slip = 1.0 + 1.255 * medium.beard_free_path / radius
    if radius < 9.5e-6:
        return 2.0 * weight * radius**2 * slip / (9.0 * eta)
    series = 0.0
    if radius <= BEARD_FLATTENED:
        x = math.log(32.0 * radius**3 * air_density * weight / (3.0 * eta**2))
        for coefficient in _BEARD_SMALL:
            series = series * x + coefficient
        reynolds = slip * math.exp(series)
    else:
        property_root = (sigma**3 * air_density**2 / (eta**4 * weight)) ** (1.0 / 6.0)
        x = math.log(16.0 * weight * radius**2 / (3.0 * sigma) * property_root)
        for coefficient in _BEARD_LARGE:
            series = series * x + coefficient
        reynolds = property_root * math.exp(series)
    return eta * reynolds / (2.0 * air_density * radius)


@inline
def beard_reynolds(medium: Medium, radius: Lanes) -> Lanes:
    """The Reynolds number of `beard_speed`, for lanes of radii from 9.5 um to BEARD_FLATTENED."""
    weight, eta = (medium.water_density - medium.air_density) * medium.gravity, medium.air_density * medium.viscosity
    x = log(radius * radius * radius * (32.0 * medium.air_density * weight / (3.0 * eta**2)))
    return (1.0 + 1.255 * medium.beard_free_path / radius) * (1.0 + expm1(polynomial(_BEARD_SMALL, x)))


@routine
def settling_time(medium: Medium, radius: float) -> float:
    """The terminal speed over gravity: the tau at which v = g tau(v), in air at rest."""
    if medium.law == BEARD:
        return beard_speed(medium, radius, medium.air_density) / medium.gravity
    time = stopping_time(medium, radius, 0.0, medium.air_density)
    stokes = 2.0 * radius * medium.gravity * time / medium.viscosity if is_nonlinear(medium) else 0.0
    if stokes < 1.0:
        return time
    # Solve Re f(Re) = Stokes's Re. As f jumps at Re = 1 and 1000, a range of radii falls at exactly each of those.
    reynolds = min(stokes, (stokes / 0.15) ** (1.0 / 1.687))
    for _ in range(6):
        excess = 0.15 * reynolds**0.687
        reynolds -= (reynolds * (1.0 + excess) - stokes) / (1.0 + 1.687 * excess)
    reynolds = max(1.0, reynolds) if reynolds <= 1000.0 else max(1000.0, math.sqrt(stokes * 24.0 / 0.44))
    return time * reynolds / stokes


def terminal_speed(medium: Medium, radius: float) -> float:
    if medium.law == BEARD:
        return beard_speed(medium, radius, medium.air_density)
    return medium.gravity * settling_time(medium, radius)


@inline
def merged_radius(cubed: float) -> float:
    """The cube root, polished by one Newton step: pow alone is biased, and would leak water."""
    root = cubed ** (1.0 / 3.0)
    return root - (root * root * root - cubed) / (3.0 * root * root)

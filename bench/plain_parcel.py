"""The baseline for a parcel of real droplets, as one would first write it in numba.

Every droplet condenses in every step. Then they collide by thinning over size classes, with their radii held.
"""

import time

import numba
import numpy as np

from bench.plain_cloud import EDGES, class_of, efficiency, pick, speed
from mizzle.compiled import Floats
from mizzle.physics import fall

DRY_AIR, VAPOUR, HEAT_CAPACITY, LATENT, GRAVITY, SPHERE = 287.05, 461.5, 1005.0, 2.5e6, 9.81, 4.0 * np.pi / 3.0
CLASSES = EDGES.size - 1


@numba.njit
def saturated(temperature: float) -> float:
    return 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))


@numba.njit
def medium_of(pressure: float, temperature: float, density: float) -> fall.Medium:
    viscosity = 1.458e-6 * temperature**1.5 / (temperature + 110.4)
    path = 6.62e-8 * viscosity / 1.818e-5 * 101325.0 / pressure * np.sqrt(temperature / 293.15)
    return fall.Medium(
        law=fall.BEARD,
        water_density=1e3,
        air_density=density,
        viscosity=viscosity / density,
        gravity=GRAVITY,
        mean_free_path=path,
        surface_tension=0.073,
        sound_speed=1.0,
        fixed_time=0.0,
        function=0,
        beard_free_path=path,
    )


@numba.njit(fastmath=True)
def condense(drops: Floats, count: int, air: tuple[float, float, float], medium: fall.Medium, dt: float) -> float:
    """The rows are the radius and the cubes of the dry radius, alone and times kappa. Returns the sum of r**3."""
    pressure, temperature, supersaturation = air
    diffusivity = 2.11e-5 * (temperature / 273.15) ** 1.94 * 101325.0 / pressure
    conductivity, viscosity = 4.39e-3 + 7.1e-5 * temperature, medium.viscosity
    by_vapour = 1e3 * VAPOUR * temperature / saturated(temperature)
    by_heat = 1e3 * (LATENT / (VAPOUR * temperature) - 1.0) * LATENT / temperature
    kinetic = by_vapour * np.sqrt(2.0 * np.pi / (VAPOUR * temperature))
    kinetic += by_heat * np.sqrt(2.0 * np.pi / (DRY_AIR * temperature)) / (0.96 * medium.air_density * HEAT_CAPACITY)
    kelvin, total = 2.0 * (0.0761 - 1.55e-4 * (temperature - 273.15)) / (1e3 * VAPOUR * temperature), 0.0
    for i in range(count):
        radius, dry, solute = drops[0, i], drops[1, i], drops[2, i]
        x = np.cbrt(viscosity / diffusivity) * np.sqrt(
            2.0 * radius * speed(medium, radius, medium.air_density) / viscosity
        )
        ventilation = 1.0 + 0.108 * x * x if x < 1.4 else 0.78 + 0.308 * x
        resistance = (by_vapour / diffusivity + by_heat / conductivity) * radius / ventilation + kinetic
        water = radius**3 - dry
        balance = water / (water + solute) * np.exp(kelvin / radius)
        slope = balance * (3.0 * radius**2 * solute / (water * (water + solute)) - kelvin / radius**2)
        # Euler's step, implicit to first order where the equilibrium is stable.
        radius += dt * (1.0 + supersaturation - balance) / (resistance + dt * max(slope, 0.0))
        drops[0, i], total = radius, total + radius**3
    return total


@numba.njit
def rate(medium: fall.Medium, a: float, b: float) -> float:
    slip = speed(medium, a, medium.air_density) - speed(medium, b, medium.air_density)
    return np.pi * (a + b) ** 2 * abs(slip) * efficiency(a, b)


@numba.njit
def collide(
    rng: np.random.Generator, drops: Floats, count: int, medium: fall.Medium, exposure: float, ceiling: Floats
) -> int:
    """`exposure` is the step over the volume. Returns the droplets left."""
    filled, members = np.zeros(CLASSES), np.empty((CLASSES, count), np.int32)
    for i in range(count):
        own = class_of(drops[0, i])
        members[own, int(filled[own])] = i
        filled[own] += 1
    reach = ceiling @ filled
    total = np.dot(reach, filled)
    for _ in range(rng.poisson(0.5 * total * exposure)):
        p = pick(reach, filled, rng.random() * total)
        q = pick(ceiling[p], filled, rng.random() * reach[p])
        i, j = members[p, int(rng.random() * filled[p])], members[q, int(rng.random() * filled[q])]
        if (
            i != j
            and drops[0, i] * drops[0, j]
            and rng.random() * ceiling[p, q] < rate(medium, drops[0, i], drops[0, j])
        ):
            i, j = (i, j) if drops[0, i] > drops[0, j] else (j, i)
            drops[0, i], drops[0, j] = np.cbrt(drops[0, i] ** 3 + drops[0, j] ** 3), 0.0
            drops[1:, i] += drops[1:, j]
    for i in range(count - 1, -1, -1):
        if drops[0, i] == 0.0:
            count -= 1
            drops[:, i] = drops[:, count]
    return count


@numba.njit
def rise(rng: np.random.Generator, drops: Floats, volume: float, ceiling: Floats) -> tuple[float, float]:
    """The air of the sample parcel_rain, at 1 m/s. Returns T and t10."""
    pressure, temperature, count, clock, first_drop = 9e4, 288.15, drops.shape[1], 0.0, np.nan
    partial = 0.98 * saturated(temperature)
    vapour, dry_mass = 0.622 * partial / (pressure - partial), volume * (pressure - partial) / (DRY_AIR * temperature)
    for _ in range(300):  # The haze comes to equilibrium.
        water = condense(drops, count, (pressure, temperature, -0.02), medium_of(pressure, temperature, 1.08), 0.05)
    while True:
        dt = 0.05 if 30.0 < clock < 80.0 else 0.5  # Cloud base needs short steps.
        dry_density = pressure / (temperature * (DRY_AIR + VAPOUR * vapour))
        medium = medium_of(pressure, temperature, dry_density * (1.0 + vapour))
        supersaturation = pressure * vapour / (0.622 + vapour) / saturated(temperature) - 1.0
        before, water = water, condense(drops, count, (pressure, temperature, supersaturation), medium, dt)
        condensed = 1e3 * SPHERE * (water - before) / dry_mass
        vapour, temperature = vapour - condensed, temperature + (LATENT * condensed - GRAVITY * dt) / HEAT_CAPACITY
        pressure, clock = pressure - medium.air_density * GRAVITY * dt, clock + dt
        count = collide(rng, drops, count, medium, dt * dry_density / dry_mass, ceiling)
        radii = drops[0, :count]
        if np.isnan(first_drop) and radii.max() >= 50e-6:
            first_drop = clock
        if first_drop < clock and (radii[radii > 40e-6] ** 3).sum() >= 0.1 * water:
            return first_drop, clock


def litres(count: int, droplets: int = 100_000) -> tuple[float, Floats]:
    """Seconds for one parcel; and T and t10 of each."""
    points, thin_air = np.geomspace(EDGES[0], EDGES[-1], CLASSES * 4 + 1), medium_of(7e4, 278.0, 0.85)
    rates = np.array([[rate(thin_air, a, b) for a in points] for b in points])
    # A drop may pass one class within a step.
    ceiling = np.lib.stride_tricks.sliding_window_view(np.pad(rates, (0, 4)), (9, 9))[::4, ::4].max(axis=(2, 3))
    rng, costs, times = np.random.default_rng(1), [], []
    for size in (2000, *[droplets] * count):  # The first compiles.
        dry = 0.06e-6 * 1.8 ** rng.standard_normal(size)
        begun = time.perf_counter()
        times.append(rise(rng, np.array([2.0 * dry, dry**3, 0.61 * dry**3]), size / 1e8, ceiling))
        costs.append(time.perf_counter() - begun)
    return float(np.mean(costs[1:])), np.array(times[1:])

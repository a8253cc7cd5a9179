"""A solution droplet's growth by diffusion, with kappa-Koehler theory (Petters and Kreidenweis 2007).

    d(r**2)/dt = 2 (S - S_eq) / (resistance / ventilation + kinetic / r)
    1 + S_eq = (r**3 - d**3) / (r**3 - d**3 + kappa d**3) exp(kelvin / r)

`dry` is d**3 and `solute` is kappa d**3.
"""

import math
from typing import Any, NamedTuple

from mizzle.compiled import inline, routine
from mizzle.compiled.lanes import Lanes, lanes_true, where
from mizzle.compiled.primitives import larger, root, smaller
from mizzle.compiled.vector_math import expm1
from mizzle.physics import fall, moist_air
from mizzle.physics.moist_air import DRY_GAS, GRAVITY, HEAT_CAPACITY, VAPOUR_GAS

WATER = 1000.0
SMALLEST = 1e-9  # What is left of a droplet without solute. It is too curved ever to grow again.
_THERMAL_ACCOMMODATION = 0.96
_SLIGHT_LAG = 0.01  # A particle within this share of its equilibrium radius starts there.
_STOKES_RADIUS = 20e-6  # Below it, Stokes's speed is good enough for the ventilation.
_LEAST_STEEPNESS = 0.05  # Newton's method is not trusted on a flatter function.
NEWTON_STEP = 0.01  # A step within this share of a droplet's water needs no second one.


class Diffusion(NamedTuple):
    kelvin: float
    resistance: float  # To vapour and heat together, far from the surface,
    kinetic: float  # and within a free path of it.
    medium: fall.Medium
    schmidt_root: float  # The cube root of Sc.


@inline
def kelvin_length(temperature: float) -> float:
    return 2.0 * (0.0761 - 1.55e-4 * (temperature - 273.15)) / (WATER * VAPOUR_GAS * temperature)


@routine
def diffusion(
    pressure: float, temperature: float, vapour: float, latent_heat: float, accommodation: float
) -> Diffusion:
    density = (1.0 + vapour) * moist_air.dry_density(pressure, temperature, vapour)
    diffusivity, conductivity = (
        2.11e-5 * (temperature / 273.15) ** 1.94 * 101325.0 / pressure,
        4.39e-3 + 7.1e-5 * temperature,
    )
    of_vapour = WATER * VAPOUR_GAS * temperature / moist_air.saturation_pressure(temperature)
    of_heat = (latent_heat / (VAPOUR_GAS * temperature) - 1.0) * latent_heat * WATER / temperature
    kinetic = of_vapour / accommodation * math.sqrt(2.0 * math.pi / (VAPOUR_GAS * temperature))
    kinetic += (
        of_heat
        / (_THERMAL_ACCOMMODATION * density * HEAT_CAPACITY)
        * math.sqrt(2.0 * math.pi / (DRY_GAS * temperature))
    )
    viscosity = moist_air.dynamic_viscosity(temperature) / density
    medium = fall.Medium(
        fall.BEARD, WATER, density, viscosity, GRAVITY, 0.0, 0.073, 1.0, 0.0, 0, fall.STANDARD_FREE_PATH
    )
    resistance = of_vapour / diffusivity + of_heat / conductivity
    return Diffusion(kelvin_length(temperature), resistance, kinetic, medium, (viscosity / diffusivity) ** (1.0 / 3.0))


@inline
def ventilation(air: Diffusion, radius: float) -> float:
    """Beard and Pruppacher (1971), for a drop at its terminal speed."""
    medium = air.medium
    speed = GRAVITY * fall.linear_coefficients(medium, medium.air_density)[2] * radius * radius
    if radius > _STOKES_RADIUS:
        speed = fall.beard_speed(medium, radius, medium.air_density)
    squared = 2.0 * air.schmidt_root**2 / medium.viscosity * radius * speed
    return 1.0 + 0.108 * squared if squared < 1.96 else 0.78 + 0.308 * math.sqrt(squared)


@inline
def ventilation_in_lanes(air: Diffusion, radius: Lanes) -> Lanes:
    """`ventilation` of radii up to `fall.BEARD_FLATTENED`."""
    medium = air.medium
    stokes = 2.0 * GRAVITY * fall.linear_coefficients(medium, medium.air_density)[2] / medium.viscosity
    reynolds = stokes * radius * radius * radius
    if lanes_true(radius > _STOKES_RADIUS):
        reynolds = where(radius > _STOKES_RADIUS, fall.beard_reynolds(medium, radius), reynolds)
    squared = air.schmidt_root**2 * reynolds
    return where(squared < 1.96, 1.0 + 0.108 * squared, 0.78 + 0.308 * root(squared))


@inline
def _equilibrium(radius: Any, curved: Any, raised: Any, dry: Any, solute: Any) -> tuple[Any, Any]:
    """S_eq, and its slope by ln(radius). `curved` is kelvin / radius, and `raised` its exponential."""
    cubed = radius * radius * radius
    water = larger(cubed - dry, 1e-15 * cubed)
    share = 1.0 / (water + solute)
    return raised * water * share - 1.0, raised * share * (3.0 * cubed * solute * share - water * curved)


@inline
def equilibrium(kelvin: float, radius: float, dry: float, solute: float) -> tuple[float, float]:
    """S_eq, and its slope by the radius."""
    curved = kelvin / radius
    raised = math.exp(curved) if curved > 4e-3 else 1.0 + curved * (1.0 + curved * (0.5 + curved * (1.0 / 6.0)))
    value, slope = _equilibrium(radius, curved, raised, dry, solute)
    return value, slope / radius


@routine
def equilibrium_radius(kelvin: float, supersaturation: float, dry: float, solute: float) -> float:
    """On the stable branch; the critical radius if the supersaturation is beyond that."""
    low = max(dry ** (1.0 / 3.0), SMALLEST)
    high = 4.0 * max(low, math.sqrt(3.0 * solute / kelvin))
    for _ in range(48):
        value, slope = equilibrium(kelvin, math.sqrt(low * high), dry, solute)
        is_below = value < supersaturation and slope > 0.0
        low, high = (math.sqrt(low * high), high) if is_below else (low, math.sqrt(low * high))
    return low


class Ascent(NamedTuple):
    """Air that has been lifted steadily to its present supersaturation. The first three are those of `Diffusion`."""

    kelvin: float
    resistance: float
    kinetic: float
    supersaturation: float
    moistening: float  # d ln(1 + S)/dt.


def ascent(pressure: float, temperature: float, vapour: float, supersaturation: float) -> Ascent:
    """As if the air had come up at 1 m/s. A giant's size goes only as that speed**(-1/8)."""
    law = diffusion(pressure, temperature, vapour, latent_heat=2.5e6, accommodation=1.0)
    return Ascent(
        kelvin=law.kelvin,
        resistance=law.resistance,
        kinetic=law.kinetic,
        supersaturation=supersaturation,
        moistening=moist_air.humidity_gradient(temperature),
    )


@routine
def lifted_radius(air: Ascent, dry: float, solute: float) -> float:
    """Of a particle that has come up with the air, from half its humidity. Haze is in equilibrium, and giants lag.

    A giant is followed up to saturation at most, since a higher supersaturation lasts only moments.
    """
    last = min(air.supersaturation, 0.0)
    settled = equilibrium_radius(air.kelvin, last, dry, solute)
    slope = equilibrium(air.kelvin, settled, dry, solute)[1]
    # It lags by about dS/dt (resistance r + kinetic) / slope**2.
    if slope <= 0.0 or air.moistening * (air.resistance * settled + air.kinetic) < _SLIGHT_LAG * settled * slope**2:
        if last == air.supersaturation:
            return settled
        return equilibrium_radius(air.kelvin, air.supersaturation, dry, solute)
    radius, time_left = equilibrium_radius(air.kelvin, 0.5 * last - 0.5, dry, solute), math.log(2.0) / air.moistening
    while time_left > 0.0:  # Linearly implicit steps, which shorten as saturation nears.
        dt = 0.08 * time_left if time_left > 0.1 else time_left
        time_left -= dt
        value, slope = equilibrium(air.kelvin, radius, dry, solute)
        excess = (1.0 + last) * math.exp(-air.moistening * time_left) - 1.0 - value
        radius += dt * excess / (air.resistance * radius + air.kinetic + dt * max(slope, 0.0))
    return min(radius, settled)


@inline
def is_activated(kelvin: float, supersaturation: float, radius: float, dry: float, solute: float) -> bool:
    """Past its critical radius; or still short of it, as giants are for hours, in air past its critical S."""
    critical = equilibrium_radius(kelvin, math.inf, dry, solute)
    return radius > 1.01 * critical or supersaturation > equilibrium(kelvin, critical, dry, solute)[0]


@inline
def _residual(
    air: Diffusion, supersaturation: float, droplet: tuple[Any, Any, Any, Any], base: Any, span: float, x: Any
) -> tuple[Any, Any, Any]:
    """x - base - span dx/dt, its slope by x, and minus its slope by S. Of one droplet, or of lanes."""
    dry, solute, _, resistance = droplet
    radius = root(x)
    inverse, hindrance = 1.0 / radius, 1.0 / (resistance * radius + air.kinetic)
    curved = air.kelvin * inverse
    value, slope = _equilibrium(radius, curved, 1.0 + expm1(curved), dry, solute)
    response, drive = 2.0 * span * radius * hindrance, supersaturation - value
    steepness = 1.0 + span * hindrance * inverse * (slope - drive * air.kinetic * hindrance)
    return x - base - response * drive, steepness, response


@inline
def implicit_step_in_lanes(
    air: Diffusion,
    supersaturation: float,
    droplet: tuple[Lanes, Lanes, Lanes, Lanes],
    base: Lanes,
    span: float,
    x: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """`implicit_step`, where three steps of Newton's method find the root with no help from the bracket.

    The other lanes keep their x, and get -1 for dx/d(base).
    """
    least, resistance = droplet[2:]
    low, high = least, larger(base, least) + 2.0 * span * (1.0 + supersaturation) / resistance
    found, by_s, by_base = x, 0.0 * x, 0.0 * x - 1.0
    x, is_open = smaller(larger(x, least), high), 0.0 * x + 1.0  # 1 in the lanes that still search, and else 0.
    for _ in range(3):
        excess, steepness, response = _residual(air, supersaturation, droplet, base, span, x)
        is_open = where(steepness > _LEAST_STEEPNESS, is_open, 0.0)
        damping = 1.0 / larger(steepness, _LEAST_STEEPNESS)
        following = x - excess * damping
        is_far = where(abs(following - x) > NEWTON_STEP * (x - least), is_open, 0.0)
        ends_now = is_open > is_far
        found, by_base = where(ends_now, following, found), where(ends_now, damping, by_base)
        by_s = where(ends_now, response * damping, by_s)
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        is_open = where(following > low, where(following < high, is_far, 0.0), 0.0)
        if not lanes_true(is_open > 0.0):
            break
        x = where(is_open > 0.0, following, x)
    return found, by_s, by_base


@routine
def implicit_step(
    air: Diffusion,
    supersaturation: float,
    droplet: tuple[float, float, float, float],
    base: float,
    span: float,
    x: float,
) -> tuple[float, float, float]:
    """Solve x = base + span dx/dt for x = r**2, by Newton's method from `x`, within a bracket.

    `droplet` is its dry and solute volumes, its least x, and its resistance. Haze has up to three roots, and from its
    present size Newton's method finds the one on its own branch. Returns x, dx/dS, and dx/d(base).
    """
    least, resistance = droplet[2:]
    low, high = least, max(base, least) + 2.0 * span * (1.0 + supersaturation) / resistance
    x = min(max(x, least), high)
    for _ in range(80):
        excess, steepness, response = _residual(air, supersaturation, droplet, base, span, x)
        low, high = (x, high) if excess < 0.0 else (low, x)
        damping = 1.0 / max(steepness, _LEAST_STEEPNESS)
        following = x - excess * damping
        is_steep = steepness > _LEAST_STEEPNESS
        if abs(following - x) <= NEWTON_STEP * (x - least) and (is_steep or abs(excess) < 1e-6 * x):
            return following, response * damping, damping
        if high - low <= 1e-10 * x:
            break
        is_inside = is_steep and low < following < high
        x = following if is_inside else least + math.sqrt(max(low - least, 1e-11 * least) * (high - least))
    return x, 0.0, 0.0

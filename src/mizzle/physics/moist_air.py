"""The properties of moist air. Vapour is a mixing ratio, in kg for each kg of dry air."""

import math

from mizzle.compiled import inline
from mizzle.physics.fall import STANDARD_FREE_PATH

GRAVITY, HEAT_CAPACITY, DRY_GAS, VAPOUR_GAS = 9.81, 1005.0, 287.05, 461.5
FREEZING = 273.15
COLDEST, WARMEST = 233.0, 330.0  # K. Below the one, droplets freeze by themselves; above the other, the fits end.
_RATIO = DRY_GAS / VAPOUR_GAS


@inline
def is_in_range(temperature: float) -> bool:
    return COLDEST <= temperature <= WARMEST


@inline
def saturation_pressure(temperature: float) -> float:
    """Bolton (1980)."""
    return 611.2 * math.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))


@inline
def supersaturation(pressure: float, temperature: float, vapour: float) -> float:
    return pressure * vapour / (_RATIO + vapour) / saturation_pressure(temperature) - 1.0


@inline
def drying(temperature: float, vapour: float, heating: float) -> float:
    """-d ln(1 + S) for each kg/kg that condenses, which warms the air by `heating` kelvin."""
    return _RATIO / (vapour * (_RATIO + vapour) + 1e-30) + heating * 17.67 * 243.5 / (temperature - 29.65) ** 2


def humidity_gradient(temperature: float) -> float:
    """d ln(1 + S)/dz of air that rises with nothing condensing."""
    by_cooling = GRAVITY / HEAT_CAPACITY * 17.67 * 243.5 / (temperature - 29.65) ** 2
    return by_cooling - GRAVITY / (DRY_GAS * temperature)


def vapour_at(pressure: float, temperature: float, supersaturation: float) -> float:
    partial = (1.0 + supersaturation) * saturation_pressure(temperature)
    return _RATIO * partial / (pressure - partial)


@inline
def dry_density(pressure: float, temperature: float, vapour: float) -> float:
    return pressure / (temperature * (DRY_GAS + VAPOUR_GAS * vapour))


@inline
def dynamic_viscosity(temperature: float) -> float:
    """Sutherland's law."""
    return 1.458e-6 * temperature * math.sqrt(temperature) / (temperature + 110.4)


@inline
def mean_free_path(pressure: float, temperature: float) -> float:
    """Beard (1976), equation 2."""
    by_viscosity = dynamic_viscosity(temperature) / 1.818e-5
    return STANDARD_FREE_PATH * by_viscosity * (101325.0 / pressure) * math.sqrt(temperature / 293.15)

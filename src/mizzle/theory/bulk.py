"""Bulk schemes for the rates at which cloud water turns into rain.

All take contents per cubic metre of air, in kg/m^3 and 1/m^3, as numbers or arrays, and give kg/(m^3 s). So they
compare directly with the diagnostics: `cloud_water` is lwc - rwc, `rain_water` is rwc, and `number` is cloud_number.
Below, q is a content over the air's density.
"""

import numpy as np
from numpy.typing import ArrayLike

from mizzle.compiled import Floats

# Where each scheme has its rain begin, in m. Compare it with a run that has this rain_radius. Kessler's names none.
KHAIROUTDINOV_KOGAN_RADIUS, SEIFERT_BEHENG_RADIUS = 25e-6, 40e-6

_CLOUD_KERNEL, _RAIN_KERNEL = 9.44e9, 5.78  # Long's (1974), in m^3/(kg^2 s) and m^3/(kg s).
_SEPARATING_MASS = 2.6e-10  # kg


def _amount(name: str, values: ArrayLike) -> Floats:
    amounts = np.asarray(values, float)
    if (amounts < 0.0).any():
        raise ValueError(f"{name} must not be negative")
    return amounts


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """0 where both are: without cloud there is no rate."""
    return numerator / np.where((numerator == 0.0) & (denominator == 0.0), 1.0, denominator)


def kessler_autoconversion(cloud_water: ArrayLike, air_density: ArrayLike) -> Floats:
    """Kessler (1969): dq_r/dt = 1e-3 (q_c - 5e-4), where that is positive."""
    density = _amount("air_density", air_density)
    return density * 1e-3 * np.maximum(_amount("cloud_water", cloud_water) / density - 5e-4, 0.0)


def kessler_accretion(cloud_water: ArrayLike, rain_water: ArrayLike, air_density: ArrayLike) -> Floats:
    """Kessler (1969): dq_r/dt = 2.2 q_c q_r^0.875."""
    rain = _amount("rain_water", rain_water) / _amount("air_density", air_density)
    return 2.2 * _amount("cloud_water", cloud_water) * rain**0.875


def khairoutdinov_kogan_autoconversion(cloud_water: ArrayLike, number: ArrayLike, air_density: ArrayLike) -> Floats:
    """Khairoutdinov and Kogan (2000): dq_r/dt = 1350 q_c^2.47 N^-1.79, with N in 1/cm^3."""
    density = _amount("air_density", air_density)
    cloud, per_cubic_centimetre = _amount("cloud_water", cloud_water) / density, 1e-6 * _amount("number", number)
    return density * 1350.0 * _ratio(cloud**2.47, per_cubic_centimetre**1.79)


def khairoutdinov_kogan_accretion(cloud_water: ArrayLike, rain_water: ArrayLike, air_density: ArrayLike) -> Floats:
    """Khairoutdinov and Kogan (2000): dq_r/dt = 67 (q_c q_r)^1.15."""
    density = _amount("air_density", air_density)
    product = _amount("cloud_water", cloud_water) * _amount("rain_water", rain_water) / density**2
    return density * 67.0 * product**1.15


def seifert_beheng_autoconversion(
    cloud_water: ArrayLike, number: ArrayLike, rain_water: ArrayLike = 0.0, shape: ArrayLike = 0.0
) -> Floats:
    """Seifert and Beheng (2001), for cloud droplets whose masses x have the density x^shape exp(-B x):

        dL_r/dt = k/(20 x*) (shape + 2)(shape + 4)/(shape + 1)^2 L_c^2 (L_c/N)^2 (1 + Phi/(1 - tau)^2)

    k = 9.44e9 m^3/(kg^2 s), x* = 2.6e-10 kg, tau = L_r/(L_c + L_r) and Phi = 600 tau^0.68 (1 - tau^0.68)^3.
    """
    cloud, rain, nu = _amount("cloud_water", cloud_water), _amount("rain_water", rain_water), np.asarray(shape, float)
    if (nu <= -1.0).any():
        raise ValueError("shape must be above -1")
    tau, mean_mass = _ratio(rain, cloud + rain), _ratio(cloud, _amount("number", number))
    ageing = 1.0 + _ratio(600.0 * tau**0.68 * (1.0 - tau**0.68) ** 3, (1.0 - tau) ** 2)
    width = (nu + 2.0) * (nu + 4.0) / (nu + 1.0) ** 2
    return _CLOUD_KERNEL / (20.0 * _SEPARATING_MASS) * width * (cloud * mean_mass) ** 2 * ageing


def seifert_beheng_accretion(cloud_water: ArrayLike, rain_water: ArrayLike) -> Floats:
    """Seifert and Beheng (2001): dL_r/dt = 5.78 L_c L_r (tau/(tau + 5e-4))^4, with tau = L_r/(L_c + L_r)."""
    cloud, rain = _amount("cloud_water", cloud_water), _amount("rain_water", rain_water)
    tau = _ratio(rain, cloud + rain)
    return _RAIN_KERNEL * cloud * rain * (tau / (tau + 5e-4)) ** 4

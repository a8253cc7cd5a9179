"""The scales of turbulence, and the collision kernel that Ayala, Rosa and Wang (2008) fitted to it."""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.physics import fall

LEAST_REYNOLDS = 60.0  # Below it the fit's correlation functions are complex.
FITTED_DISSIPATION = 0.04  # W/kg: the strongest behind Ayala's fit, and behind Wang and Grabowski's factors.
FITTED_REYNOLDS = 72.4  # The highest Re_lambda behind Ayala's fit.
_DEVIATES = np.linspace(-5.0, 7.0, 49)  # Of ln(dissipation). The early tail of T lies far on the high side.


class Turbulence(NamedTuple):
    medium: fall.Medium = fall.Medium()
    dissipation: float = 0.0
    reynolds: float = 0.0  # Re_lambda.
    present: Floats = np.zeros(0)  # If the dissipation varies in time, the air keeps its value here.


@inline
def kolmogorov(dissipation: float, viscosity: float) -> tuple[float, float, float]:
    """Length, time and speed."""
    time = math.sqrt(viscosity / dissipation)
    return math.sqrt(viscosity * time), time, math.sqrt(viscosity / time)


def taylor_reynolds(speed_squared: float, dissipation: float, viscosity: float) -> float:
    """`speed_squared` is the mean over all three components together."""
    return speed_squared / 3.0 * math.sqrt(15.0 / (viscosity * dissipation)) if viscosity * dissipation else 0.0


def is_beyond(value: Any, fitted: float) -> Any:
    """Whether a value, or each of many, is past the end of a fit's range by more than the rounding of that end."""
    return value > 1.001 * fitted


def lognormal_classes(mean: float, sigma: float) -> tuple[Floats, Floats]:
    """Dissipation rates and their chances: the trapezoidal rule, which is exact to many digits for a Gaussian."""
    deviates = _DEVIATES if sigma else np.zeros(1)
    chances = np.exp(-0.5 * deviates**2)
    return mean * np.exp(sigma * deviates - 0.5 * sigma**2), chances / chances.sum()


def describe(dissipation: float, viscosity: float, medium: fall.Medium, radii: list[float]) -> dict[str, str]:
    length, time, speed = kolmogorov(dissipation, viscosity)
    facts = {"Kolmogorov scales": f"{length:.3g} m, {time:.3g} s and {speed:.3g} m/s, at {dissipation:.4g} W/kg"}
    if radii and medium.law != fall.NO_DRAG:
        numbers = (f"{fall.settling_time(medium, radius) / time:.3g} at {1e6 * radius:.4g}" for radius in radii)
        facts["Stokes numbers"] = f"{', '.join(numbers)} micrometres"
    return facts


@inline
def _mode(ratio: float, scale: float, sign: float) -> tuple[float, float]:
    """The weight and scale of either exponential in a correlation function.

    At LEAST_REYNOLDS the two scales meet and the weights diverge, though the function stays finite. Holding them a
    little apart changes it by a part in a million.
    """
    root = math.sqrt(max(1.0 - 2.0 * ratio * ratio, 1e-6))
    return (root + sign) / (2.0 * root), 0.5 * scale * (1.0 + sign * root)


@inline
def _variance(rate: float, v: float, c: float, e: float) -> float:
    """One mode's part of a droplet's variance in velocity. `rate` is 1/tau; c and e are the mode's time and length."""
    p = rate + 1.0 / c + v / e
    return rate * (1.0 - 0.5 * v / (e * p)) / p


@inline
def _covariance(rates: tuple[float, float], v1: float, v2: float, c: float, e: float) -> float:
    if abs(v2 / e / (rates[1] + 1.0 / c) - 1.0) < 1e-5:  # The poles at m = 0 cancel, but not in rounding.
        e *= 1.0 + 2e-5
    p1, p2 = rates[0] + 1.0 / c + v1 / e, rates[1] + 1.0 / c + v2 / e
    m, d = v2 / e - rates[1] - 1.0 / c, (v1 - v2) / e + rates[0] + rates[1]
    q = rates[0] - 1.0 / c + (rates[1] + 1.0 / c) * v1 / v2
    total = (1.0 / m - 1.0 / p1) * (v1 - v2) / d**2 + (4.0 / (m * p2) - 1.0 / p2**2 - 1.0 / m**2) * v2 / q
    total += (2.0 * e / p1 - 2.0 * e / m - v1 / p1**2 + v2 / m**2) / d
    return rates[0] * rates[1] * total / (2.0 * e)


@routine
def ayala_kernel(air: Turbulence, large: float, small: float) -> float:
    """2 pi R**2 <|w_r|> g(R), with unit efficiency. A droplet's stopping time is its terminal speed over gravity."""
    medium, reynolds, contact = air.medium, air.reynolds, large + small
    dissipation = air.present[0] if air.present.size else air.dissipation
    eta, tau_k, v_k = kolmogorov(dissipation, medium.viscosity)
    tau1, tau2 = fall.settling_time(medium, large), fall.settling_time(medium, small)
    tau1, tau2 = max(tau1, tau2), min(tau1, tau2)
    v1, v2, rates = medium.gravity * tau1, medium.gravity * tau2, (1.0 / tau1, 1.0 / tau2)
    u_squared = v_k * v_k * reynolds / math.sqrt(15.0)
    time, length = u_squared / dissipation, u_squared**1.5 / (2.0 * dissipation)
    acceleration = (11.0 + 7.0 * reynolds) / (205.0 + reynolds)
    taylor_time = tau_k * math.sqrt(2.0 * reynolds / (math.sqrt(15.0) * acceleration))
    taylor_length = tau_k * math.sqrt(15.0 * u_squared)
    variance = covariance = correlation = 0.0
    for length_sign in (1.0, -1.0):
        d, e = _mode(math.sqrt(2.0) * taylor_length / length, length, length_sign)
        correlation += d * math.exp(-contact / e)
        for time_sign in (1.0, -1.0):
            b, c = _mode(taylor_time / time, time, time_sign)
            variance += b * d * (_variance(rates[0], v1, c, e) + _variance(rates[1], v2, c, e))
            covariance += b * d * _covariance(rates, v1, v2, c, e)
    shear = max(0.0, u_squared * (variance - 2.0 * correlation * covariance))
    radial_speed = math.sqrt(2.0 / math.pi * shear + 0.25 * (v1 - v2) ** 2)
    stokes, settling = tau1 / tau_k, medium.gravity * tau_k / v_k
    power = max(0.0, stokes * (5.3406 + stokes * (-4.2942 + stokes * (1.5275 - 0.1988 * stokes))))
    power /= settling ** (0.1886 * math.exp(20.306 / reynolds))
    core = 20.115 * (tau1 - tau2) / tau_k * math.sqrt((acceleration + math.pi * settling**2 / 8.0) / reynolds)
    clustering = max(1.0, ((1.0 + core) / ((contact / eta) ** 2 + core)) ** (0.5 * power))
    return 2.0 * math.pi * contact**2 * radial_speed * clustering

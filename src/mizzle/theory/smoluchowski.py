"""Exact solutions of the mean-field coagulation equation. Volumes are in m^3, densities in 1/m^3."""

import numpy as np
from scipy.special import ive

from mizzle.compiled import Floats


def golovin_moments(t: float, b: float, water_fraction: float) -> tuple[float, float]:
    """Growth factors of the number and of the second volume moment for K = b (V_i + V_j)."""
    return float(np.exp(-b * water_fraction * t)), float(np.exp(2.0 * b * water_fraction * t))


def golovin_spectrum(volume: Floats, t: float, b: float, number: float, mean_volume: float) -> Floats:
    """Golovin (1963): dn/dV at t > 0 for K = b (V_i + V_j), from a spectrum exponential in volume."""
    merged = -np.expm1(-b * number * mean_volume * t)
    x, root = volume / mean_volume, np.sqrt(merged)
    return number * (1.0 - merged) / (volume * root) * ive(1, 2.0 * x * root) * np.exp(-x * (1.0 - root) ** 2)


def constant_kernel_number(t: float, kernel: float, number: float) -> float:
    return number / (1.0 + 0.5 * kernel * number * t)


def constant_kernel_spectrum(volume: Floats, t: float, kernel: float, number: float, mean_volume: float) -> Floats:
    """dn/dV for a constant kernel: a spectrum exponential in volume stays so."""
    left = constant_kernel_number(t, kernel, number)
    mean = mean_volume * number / left
    return left / mean * np.exp(-volume / mean)


def product_kernel_moments(t: float, c: float, number: float, first: float, second: float) -> tuple[float, float]:
    """Number and second volume moment for K = c V_i V_j, before the gel time 1 / (c second)."""
    return number - 0.5 * c * first**2 * t, second / (1.0 - c * second * t)


def water_in_bins(
    edges: Floats,
    times: Floats,
    number_density: float,
    mean_volume: float,
    rhopmat: float,
    onset: float,
    linear_kernel: float | None = None,
    constant_kernel: float = 0.0,
) -> Floats:
    """The mean of dM/dln r between these radii, as [time, bin], for either kernel acting from `onset` on."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    volume = 4.0 / 3.0 * np.pi * (edges[:-1, None] * (edges[1:] / edges[:-1])[:, None] ** (0.5 + 0.5 * nodes)) ** 3
    spectra = (
        golovin_spectrum(volume, t, linear_kernel, number_density, mean_volume)
        if linear_kernel and t > 0.0
        else constant_kernel_spectrum(volume, t, constant_kernel, number_density, mean_volume)
        for t in np.maximum(times - onset, 0.0)
    )
    return np.array([np.nan_to_num(1.5 * rhopmat * volume**2 * spectrum) @ weights for spectrum in spectra])

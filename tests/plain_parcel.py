"""A parcel as a stiff system for SciPy, in droplet masses, with the air's vapour and enthalpy among the variables."""

import numpy as np
from scipy.integrate import solve_ivp

RD, RV, CP, G, SPHERE = 287.05, 461.5, 1005.0, 9.81, 4 * np.pi / 3


def saturated(T):
    return 611.2 * np.exp(17.67 * (T - 273.15) / (T - 29.65))


def koehler(r, dry, kappa, T):
    curvature = 2 * (0.0761 - 1.55e-4 * (T - 273.15)) / (1e3 * RV * T * r)
    return np.exp(curvature) / (1 + kappa * dry**3 / (r**3 - dry**3)) - 1


def rise(drops, T, p, S, updraft, times, accommodation=1.0, L=2.5e6, speed=None, imposed=None):
    """From `read.pvar`. `speed(r)` is the fall speed, for ventilation. Returns S, T and the radii at the times.

    `imposed(t)` gives rates of change by name: of "p" and "T" in place of the parcel's own, and of the water "qt".
    """
    e = (1 + S) * saturated(T)
    per_kg, q = drops.npswarm * RD * T / (p - e), RD / RV * e / (p - e)
    water = 1e3 * SPHERE * (drops.ap**3 - drops.adry**3)

    def air(y):
        radius = np.cbrt(drops.adry**3 + np.abs(y[3:]) * water / (1e3 * SPHERE))
        return y[0] * y[2] / (RD / RV + y[2]) / saturated(y[1]) - 1, radius

    def slope(t, y):
        (p, T, q), (S, r) = y[:3], air(y)
        rho, D, K = p * (1 + q) / (T * (RD + RV * q)), 2.11e-5 * (T / 273.15) ** 1.94 * 101325 / p, 4.39e-3 + 7.1e-5 * T
        nu = 1.458e-6 * T**1.5 / (T + 110.4) / rho
        X = (nu / D) ** (1 / 3) * np.sqrt(
            2 * r * (speed(r, rho, nu) if speed else 2e3 * G * r**2 / (9 * rho * nu)) / nu
        )
        f = np.where(X < 1.4, 1 + 0.108 * X**2, 0.78 + 0.308 * X)
        D = 1 / (1 / (f * D) + np.sqrt(2 * np.pi / (RV * T)) / (accommodation * r))
        K = 1 / (1 / (f * K) + np.sqrt(2 * np.pi / (RD * T)) / (0.96 * r * rho * CP))
        gain = 4 * np.pi * r * (S - koehler(r, drops.adry, drops.kappa, T))
        gain /= RV * T / (D * saturated(T)) + (L / (RV * T) - 1) * L / (K * T)
        w, condensing = updraft(t), per_kg @ gain
        given = imposed(t) if imposed else {}
        compression = given.get("p", -rho * G * w)
        warming = given.get("T", (L * condensing + compression / rho) / CP)
        return np.concatenate([[compression, warming, given.get("qt", 0.0) - condensing], gain / water])

    start = np.concatenate([[p, T, q], np.ones(water.size)])
    longest = (times[-1] - times[0]) / 50
    states = solve_ivp(slope, times[[0, -1]], start, "BDF", times, rtol=1e-8, atol=1e-13, max_step=longest).y.T
    return np.array([air(y)[0] for y in states]), states[:, 1], np.array([air(y)[1] for y in states])

"""The air of a rain shaft in plain NumPy: a hydrostatic sounding, and cells that are lifted through it."""

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp

from plain_parcel import CP, RD, RV, G, saturated

# KiD's warm-1 as z, theta and vapour. Above its last row theta goes on rising.
WARM_1 = np.array([[0, 740, 3260, 8300], [297.9, 297.9, 312.66, 342.18], [15e-3, 13.8e-3, 2.4e-3, 2.4e-3]])


def dry_density(pressure, temperature, vapour):
    return pressure / (temperature * (RD + RV * vapour))


def saturating(pressure, temperature):
    """The vapour, in kg/kg."""
    return RD / RV * saturated(temperature) / (pressure - saturated(temperature))


def supersaturation(pressure, temperature, vapour):
    return pressure * vapour / (RD / RV + vapour) / saturated(temperature) - 1


class Sounding:
    """Profiles by `z`, constant below the ground. `mass` is the dry air between the ground and z, in kg/m^2."""

    def __init__(self, heights, thetas, vapours, ground_pressure):
        def air(z, pressure):
            return np.interp(z, heights, thetas) * (pressure / 1e5) ** (RD / CP), np.interp(z, heights, vapours)

        def slope(z, pressure):
            temperature, vapour = air(z, pressure)
            return -G * (1 + vapour) * dry_density(pressure, temperature, vapour)

        above = np.union1d(np.arange(0.0, heights[-1], 2.0), heights)  # With the corners of the profiles.
        pressure = solve_ivp(slope, (0, above[-1]), [ground_pressure], t_eval=above, max_step=25.0).y[0]
        self.z, self.pressure = np.append(-1e4, above), np.append(ground_pressure, pressure)
        self.temperature, self.vapour = air(self.z, self.pressure)
        mass = cumulative_trapezoid(dry_density(self.pressure, self.temperature, self.vapour), self.z, initial=0)
        self.mass = mass - mass[1]

    def mass_below(self, z):
        return np.interp(z, self.z, self.mass)

    def at(self, mass, name):
        return np.interp(mass, self.mass, getattr(self, name))

"""Whether a file's heights agree with its pressures, speeds and temperatures. In a wrong unit they do not."""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats
from mizzle.physics.moist_air import DRY_GAS, GRAVITY

UNIT_ADVICE = "give the units, as in 'z [km]' or 'z [ft]' (divide a geopotential by 9.81), or remove what is wrong"
_STEEPEST = 0.1  # K/m, ten times the dry adiabat's.


class Rise(NamedTuple):
    """One path by two measures, in m."""

    own: float  # From the lowest point to the highest.
    expected: float
    excess: float  # By how much the two part further than they may.


def compared(heights: Floats, expected: Floats, share: float, slack: float) -> Rise:
    """They may part by this `share` of the longer rise, and `slack` more."""
    spans = float(np.ptp(heights)), float(np.ptp(expected))
    return Rise(*spans, float(np.ptp(heights - expected)) - share * max(spans) - slack)


def hypsometric(pressure: Floats, temperature: Floats) -> Floats:
    """dz = -(R T / g) d ln p."""
    scale_heights = DRY_GAS / GRAVITY * 0.5 * (temperature[1:] + temperature[:-1])
    return np.append(0.0, np.cumsum(-scale_heights * np.diff(np.log(pressure))))


def integrated(times: Floats, speeds: Floats) -> tuple[Floats, float]:
    """The heights, and by how much they may be wrong for what the speed did between the times."""
    steps = np.diff(times)
    heights = np.append(0.0, np.cumsum(0.5 * (speeds[1:] + speeds[:-1]) * steps))
    return heights, 1.5 * float(np.linalg.norm(np.diff(speeds) * steps))


def is_too_shallow(heights: Floats, temperatures: Floats, slack: float) -> bool:
    """For the temperature to change so much, by more than `slack` in K."""
    return bool(np.ptp(heights) > 0.0 and np.ptp(temperatures) > slack + _STEEPEST * np.ptp(heights))

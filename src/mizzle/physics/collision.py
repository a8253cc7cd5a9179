"""Collision kernels K (m^3/s) and efficiencies E. A pair in one cell collides at rate K max(n_i, n_j)."""

import math
from typing import Any, NamedTuple

import numpy as np

from mizzle.compiled import Floats, as_index, inline, routine
from mizzle.compiled.primitives import call, float_bits
from mizzle.physics.fall import SPHERE, Medium
from mizzle.physics.turbulence import Turbulence, ayala_kernel

GEOMETRIC, CONSTANT, LINEAR, PRODUCT, LONG_KERNEL, USERS_KERNEL, AYALA, KERNEL_TABLE = range(8)
KERNELS = ("geometric", "constant", "linear", "product", "long")
TURBULENT_KERNELS = {"ayala": AYALA, "table": KERNEL_TABLE}
UNITY, POWER_LAW, LONG_EFFICIENCY, TABLE, USERS_EFFICIENCY = range(5)
BIN_SHIFT = 48  # A radius's exponent and first four mantissa bits number a bin: 16 to an octave.

LARGEST_SAMPLED = 0.05
_LONG_RADIUS = 50e-6


class CollisionLaw(NamedTuple):
    kernel: int = GEOMETRIC
    coefficient: float = 1.0  # Of the constant kernel, or of the linear and product kernels in volumes.
    efficiency: int = UNITY
    prefactor: float = 1.0
    critical_radius: float = 1.0
    exponent: float = 0.0
    table_peak: float = 1.0
    table: Floats = np.zeros((1, 1))  # Collector radii in column 0, radius ratios in row 0.
    table_floor: float = math.inf  # No efficiency of a collector up to R passes table_floor + table_rise R**2.
    table_rise: float = 0.0
    function: int = 0  # The address of a user's.
    margin: float = 0.0  # Where bounds can only be sampled, the factor for what lies between the samples.
    peaks: Floats = np.zeros(0)  # Sampled bounds by radius, from this bin on: of a user's function, or of the kernel.
    first_bin: int = 0
    is_sampled: bool = False  # The peaks are those of the whole kernel, whatever the speeds.
    turbulence: Turbulence = Turbulence()
    enhancement: Floats = np.zeros((1, 1))  # Factors on the efficiency, laid out as its table; none if 1 x 1.
    kernel_table: Floats = np.zeros((1, 1))  # K / (R + r)**2, with the squared radii in row 0 and column 0.


@inline
def _bracket(knots: Floats, x: float) -> tuple[int, int, float]:
    """Neighbours of x among knots[1:], and the weight of the upper one; constant beyond the ends."""
    upper = 1
    for n in range(1, knots.size - 1):  # Counting has no branch to mispredict.
        upper += knots[n] < x
    if upper == 1 or x >= knots[upper]:
        return upper, upper, 0.0
    return upper - 1, upper, (x - knots[upper - 1]) / (knots[upper] - knots[upper - 1])


@inline
def _bilinear(table: Floats, rows: tuple[int, int, float], columns: tuple[int, int, float]) -> float:
    (i0, i1, a), (j0, j1, b) = rows, columns
    return (1 - a) * ((1 - b) * table[i0, j0] + b * table[i0, j1]) + a * ((1 - b) * table[i1, j0] + b * table[i1, j1])


@routine
def _from_table(table: Floats, large: float, small: float) -> float:
    return _bilinear(table, _bracket(table[:, 0], large), _bracket(table[0, :], small / large))


@routine
def _tabulated_kernel(table: Floats, large: float, small: float) -> float:
    """K / (R + r)**2 is linear in both squared radii, and may bend at R = r: exact for Stokes drag in still air."""
    i0, i1, a = _bracket(table[0, :], large * large)
    j0, j1, b = _bracket(table[0, :], small * small)
    if i0 == j0:
        speed = (1 - a) * table[i0, j0] + (a - b) * table[i1, j0] + b * table[i1, j1]
    else:
        speed = _bilinear(table, (i0, i1, a), (j0, j1, b))
    return (large + small) ** 2 * speed


@inline
def efficiency(law: CollisionLaw, large: float, small: float) -> float:
    value = 1.0
    if law.efficiency == POWER_LAW and large > law.critical_radius:
        value = (large / law.critical_radius) ** law.exponent
    elif law.efficiency == LONG_EFFICIENCY and large < _LONG_RADIUS:  # Long (1974)
        value = max(0.0, 4.5e8 * large * large * (1.0 - 3e-6 / small))
    elif law.efficiency == TABLE:
        value = _from_table(law.table, large, small)
    elif law.efficiency == USERS_EFFICIENCY:
        value = call(law.function, large, small)
    if law.enhancement.shape[0] > 1:
        value *= _from_table(law.enhancement, large, small)
    return law.prefactor * value


@inline
def is_opaque(law: CollisionLaw, medium: Medium) -> bool:
    """Whether nothing is known of the kernel between its samples."""
    is_fitted = law.kernel > USERS_KERNEL or law.enhancement.shape[0] > 1
    return law.function != 0 or is_fitted or (law.kernel == GEOMETRIC and medium.function != 0)


@inline
def has_formula(law: CollisionLaw) -> bool:
    """Whether `volume_kernel` gives it."""
    return GEOMETRIC < law.kernel < USERS_KERNEL


@inline
def volume_kernel(law: CollisionLaw, r_i: float, r_j: float) -> float:
    """The kernels that depend on the radii alone."""
    v_i, v_j = SPHERE * r_i**3, SPHERE * r_j**3
    if law.kernel == LINEAR:
        value = law.coefficient * (v_i + v_j)
    elif law.kernel == CONSTANT:
        value = law.coefficient
    elif law.kernel == PRODUCT:
        value = law.coefficient * v_i * v_j
    elif (r_i < _LONG_RADIUS) & (r_j < _LONG_RADIUS):  # Long (1974)
        value = 9.44e15 * (v_i * v_i + v_j * v_j)
    else:
        value = 5.78e3 * (v_i + v_j)
    return law.prefactor * value


@routine
def _turbulent_kernel(law: CollisionLaw, large: float, small: float) -> float:
    if law.kernel == AYALA:
        return ayala_kernel(law.turbulence, large, small) * efficiency(law, large, small)
    return _tabulated_kernel(law.kernel_table, large, small) * efficiency(law, large, small)


@inline
def collision_kernel(law: CollisionLaw, r_i: float, r_j: float, relative_speed: float) -> float:
    large, small = max(r_i, r_j), min(r_i, r_j)
    if law.kernel == GEOMETRIC:
        return math.pi * (large + small) ** 2 * relative_speed * efficiency(law, large, small)
    if has_formula(law):
        return volume_kernel(law, large, small)
    if law.kernel == USERS_KERNEL:
        return law.prefactor * call(law.function, large, small)
    return _turbulent_kernel(law, large, small)


@inline
def sampled_bound(law: CollisionLaw, radius: float) -> float:
    """Beyond the last bin it grows with the cross-section."""
    own = max(as_index(float_bits(radius)) >> BIN_SHIFT, law.first_bin) - law.first_bin
    return law.peaks[np.uint64(min(own, law.peaks.size - 1))] * max(1.0, radius * radius * LARGEST_SAMPLED**-2)


@inline
def kernel_bound(law: CollisionLaw, radius: float, relative_speed: float) -> float:
    """No pair of droplets up to this radius, at up to this relative speed, has a larger kernel."""
    if has_formula(law):
        return volume_kernel(law, radius, radius)  # Each grows with both radii, Long's step at 50 um too.
    if law.is_sampled:
        return sampled_bound(law, radius)
    return 4.0 * math.pi * radius * radius * relative_speed * efficiency_bound(law, radius)


@inline
def pair_bound(law: CollisionLaw, r_i: float, r_j: float, relative_speed: float) -> float:
    """On one pair's kernel, without looking up its efficiency."""
    if law.is_sampled:
        return sampled_bound(law, max(r_i, r_j))
    return math.pi * (r_i + r_j) ** 2 * relative_speed * efficiency_bound(law, max(r_i, r_j))


@inline
def efficiency_bound(law: CollisionLaw, radius: float) -> float:
    """For collectors up to this radius, unless the law `is_sampled`."""
    peak = law.prefactor
    if law.margin:
        peak = sampled_bound(law, radius)
    elif law.efficiency == POWER_LAW:
        peak = max(peak, efficiency(law, radius, radius))
    elif law.efficiency == LONG_EFFICIENCY:
        peak *= 4.5e8 * min(radius, _LONG_RADIUS) ** 2
    elif law.efficiency == TABLE:
        peak *= min(law.table_peak, law.table_floor + law.table_rise * radius * radius)
    return peak


@inline
def mean_bound_holds(law: CollisionLaw) -> bool:
    """Whether a pair's kernel is at most the mean of `kernel_bound` at its two radii."""
    return law.efficiency == UNITY and not law.margin if law.kernel == GEOMETRIC else law.kernel < LONG_KERNEL


def table_envelope(table: Floats) -> dict[str, Any]:
    """The fields of a law that bound this table."""
    radii, peaks = table[1:, 0], table[1:, 1:].max(axis=1)
    slopes = np.diff(peaks) / np.diff(radii)
    # Between two rows (a + b R) / R**2 is largest at an end, or at R = -2a/b.
    turns = 2.0 * (radii[:-1] - (peaks[:-1] - peaks[0]) / np.where(slopes > 0.0, slopes, math.inf))
    points = np.append(radii, np.clip(turns, radii[:-1], radii[1:]))
    rise = ((np.interp(points, radii, peaks) - peaks[0]) / points**2).max() * (1.0 + 1e-12)
    return {"table_peak": float(peaks.max()), "table_floor": float(peaks[0]), "table_rise": float(rise)}

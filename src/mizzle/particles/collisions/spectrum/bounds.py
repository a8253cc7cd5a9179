"""Bins of radius, and bounds on the kernel over each pair of them.

A radius's leading bits number its fine bin, 32 to an octave; four make a bin. Fine bin 0 holds all that is smaller.
The bounds of the built-in laws come from the extremes of each factor, and so hold throughout a pair of bins.
"""

import math
from typing import NamedTuple

import numpy as np

from mizzle.compiled import Array, Floats, as_index, inline, kernel, routine
from mizzle.compiled.primitives import bits_float, float_bits, fma, larger, scratch, smaller
from mizzle.physics import fall
from mizzle.physics.collision import (
    GEOMETRIC,
    TABLE,
    CollisionLaw,
    collision_kernel,
    efficiency,
    is_opaque,
    volume_kernel,
)

_SHIFT, FINE_SHIFT = 47, 2
_BEARD_JUMPS = (9.5e-6, 535e-6)


@inline
def natural_number(whole: int) -> int:
    """One that is not negative. Saying so spares the compiler's handling of negative indices."""
    return whole & (1 << 62) - 1


class Bins(NamedTuple):
    first: int
    bound: Floats  # [bin, bin]: an upper bound.
    fine: Array  # [fine bin, fine bin]: a lower and an upper one, in 255ths of that.
    speeds: Floats  # In each fine bin: the lowest and highest fall speed; a line a + b r through it, and its error.

    @inline
    def fine_bin(self, radius: float) -> int:
        return natural_number(max(as_index(float_bits(radius)) >> _SHIFT, self.first) - self.first)

    @inline
    def edge(self, own: int) -> float:
        """A bin's lower one."""
        return bits_float(np.uint64(self.first + (own << FINE_SHIFT) << _SHIFT))

    @inline
    def merged(self, own: int, large: float, small: float) -> tuple[int, float]:
        """The bin and radius of their drop; `own` is the larger's bin. The bin does not wait for the cube root."""
        cubed, q, home = large**3 + small**3, (small / large) ** 3, own
        for n in range(1, 5):
            home += cubed >= self.edge(own + n) ** 3
        # A fit to (1 + q)**(1/3) within 2e-6, and a series for the rest.
        root = large * fma(
            q * q, fma(q * q, fma(q, 0.0051687, -0.0231963), fma(q, 0.0543275, -0.109593)), fma(q, 0.3332138, 1.0000016)
        )
        excess = fma(root * root, root, -cubed) * (1.0 / cubed)
        root = fma(root * excess, fma(excess, fma(excess, -14 / 81, 2 / 9), -1 / 3), root)
        lowest = larger(self.edge(home) * (home > own), large)
        return natural_number(home), smaller(larger(root, lowest), self.edge(home + 1) * (1.0 - 2.0**-53))

    @inline
    def limits(self, r_i: float, r_j: float) -> tuple[float, float]:
        """As shares of the bins' bound."""
        i, j = np.uint64(self.fine_bin(r_i)), np.uint64(self.fine_bin(r_j))
        return self.fine[i, j, 0] * (1.0 / 255.0), self.fine[i, j, 1] * (1.0 / 255.0)


@inline
def settled_kernel(
    bins: Bins, medium: fall.Medium, law: CollisionLaw, radii: tuple[float, float], needed: float
) -> float:
    """The kernel, or a bound on it that lies on the same side of `needed`."""
    one, other = bins.speeds[bins.fine_bin(radii[0])], bins.speeds[bins.fine_bin(radii[1])]
    if law.kernel == GEOMETRIC and not is_opaque(law, medium) and needed > 0.0:
        gap, error = abs(one[2] + one[3] * radii[0] - other[2] - other[3] * radii[1]), one[4] + other[4]
        per_speed = collision_kernel(law, radii[0], radii[1], 1.0)
        if abs(per_speed * gap - needed) > per_speed * error:
            return per_speed * max(0.0, gap - error)
    return exact_kernel(medium, law, radii[0], radii[1])


@inline
def exact_kernel(medium: fall.Medium, law: CollisionLaw, r_i: float, r_j: float) -> float:
    """At terminal speeds."""
    speed = 0.0
    if law.kernel == GEOMETRIC and medium.law != fall.NO_DRAG:
        speed = medium.gravity * abs(fall.settling_time(medium, r_i) - fall.settling_time(medium, r_j))
    return collision_kernel(law, r_i, r_j, speed)


@routine
def _efficiency_range(law: CollisionLaw, large: Floats, small: Floats) -> tuple[float, float]:
    """Between the two radii in each. The extremes lie at the corners, and at a table's knots or a formula's kink."""
    radii, ratios, low, high = scratch(), scratch(), math.inf, 0.0
    radii[0], radii[1], ratios[0], ratios[1] = large[0], large[1], small[0] / large[1], min(1.0, small[1] / large[0])
    for kink in (law.critical_radius, 50e-6 * (1.0 - 1e-15), 50e-6):
        radii[2] = min(max(kink, large[0]), large[1])
        for n in range(3 * (law.efficiency != TABLE)):
            for other in small:
                value = efficiency(law, radii[n], other)
                low, high = min(low, value), max(high, value)
    for i in range(-2, law.table.shape[0] * (law.efficiency == TABLE) - 1):
        radius = radii[i + 2] if i < 0 else law.table[i + 1, 0]
        for j in range(
            -2, law.table.shape[1] - 1 if law.efficiency == TABLE and large[0] <= radius <= large[1] else -2
        ):
            ratio = ratios[j + 2] if j < 0 else law.table[0, j + 1]
            if ratios[0] <= ratio <= ratios[1]:
                value = efficiency(law, radius, ratio * radius)
                low, high = min(low, value), max(high, value)
    return low, high


@routine
def _sampled_peak(law: CollisionLaw, large: Floats, small: Floats) -> float:
    peak, points = 0.0, 2 + int(50.0 * math.log(small[1] / small[0]))
    for m in range(3):
        for n in range(points + 1):
            radius, other = large[0] + 0.5 * m * (large[1] - large[0]), small[0] * (small[1] / small[0]) ** (n / points)
            radius, other = max(radius, other), min(radius, other)
            is_geometric = law.kernel == GEOMETRIC
            peak = max(
                peak, efficiency(law, radius, other) if is_geometric else collision_kernel(law, radius, other, 0.0)
            )
    return law.margin * peak


@kernel
def _fill(medium: fall.Medium, law: CollisionLaw, edges: Floats, speeds: Floats, fine: Array) -> None:
    for i in range(edges.size - 1):
        falls = law.kernel == GEOMETRIC and medium.law != fall.NO_DRAG
        ends = fall.settling_time(medium, edges[i]), fall.settling_time(medium, edges[i + 1])
        slope = medium.gravity * (ends[1] - ends[0]) / (edges[i + 1] - edges[i]) if falls else 0.0
        speeds[i, 0], speeds[i, 3] = math.inf, slope
        speeds[i, 2] = medium.gravity * ends[0] - slope * edges[i] if falls else 0.0
        for n in range(13 * falls):
            jump = _BEARD_JUMPS[n % 2] * (1.0 + 1e-15 * (1 - 2 * (n > 10)))  # Either side of each.
            radius = edges[i] + n / 8 * (edges[i + 1] - edges[i]) if n < 9 else min(max(jump, edges[i]), edges[i + 1])
            speed = medium.gravity * fall.settling_time(medium, radius)
            speeds[i, 4] = max(speeds[i, 4], 2.0 * abs(speeds[i, 2] + slope * radius - speed) + 1e-5 * speed)
            # The margin is for the smooth peak of Beard's law.
            speeds[i, 0], speeds[i, 1] = (
                min(speeds[i, 0], speed * (1.0 - 1e-5)),
                max(speeds[i, 1], speed * (1.0 + 1e-5)),
            )
        for j in range(i + 1):
            large, small = edges[i : i + 2], edges[j : j + 2]
            if is_opaque(law, medium):
                low, high = 0.0, _sampled_peak(law, large, small)
            elif law.kernel == GEOMETRIC:
                low, high = _efficiency_range(law, large, small)
            else:
                low, high = volume_kernel(law, large[0], small[0]), volume_kernel(law, large[1], small[1])
            if law.kernel == GEOMETRIC:
                low *= (
                    math.pi * (large[0] + small[0]) ** 2 * max(0.0, speeds[i, 0] - speeds[j, 1])
                    if speeds[i, 1]
                    else 0.0
                )
                high *= (
                    math.pi
                    * (large[1] + small[1]) ** 2
                    * max(0.0, speeds[i, 1] - speeds[j, 0], speeds[j, 1] - speeds[i, 0])
                )
            fine[i, j, 0] = fine[j, i, 0] = low * (1.0 - 1e-12)
            fine[i, j, 1] = fine[j, i, 1] = high * (1.0 + 1e-12)


def bounds_between(medium: fall.Medium, law: CollisionLaw, edges: Floats) -> tuple[Floats, Floats]:
    """For the bins between these radii: `Bins.speeds`, and as [bin, bin] a lower and an upper bound on the kernel."""
    speeds, limits = np.zeros((edges.size - 1, 5)), np.zeros((edges.size - 1, edges.size - 1, 2))
    _fill(medium, law, edges, speeds, limits)
    return speeds, limits


def make_bins(medium: fall.Medium, law: CollisionLaw, smallest: float, common: float, largest: float) -> Bins:
    """Few droplets are below the `common` radius, and none outside the other two."""
    first, last = (int(bits) >> _SHIFT for bits in np.array([common, largest]).view(np.int64))
    first -= first % 4
    count = (last - first) // 32 * 32 + 32  # Whole vectors of bins.
    edges = ((first + np.arange(count + 1)) << _SHIFT).view(float)
    edges[0] = min(edges[0], smallest)
    speeds, fine = bounds_between(medium, law, edges)
    bound = fine[..., 1].reshape(count // 4, 4, count // 4, 4).max(axis=(1, 3))
    shares = fine / bound.repeat(4, axis=0).repeat(4, axis=1)[..., None].clip(1e-300) * 255.0
    return Bins(first, bound, np.dstack((np.floor(shares[..., 0]), np.ceil(shares[..., 1]))).astype(np.uint8), speeds)

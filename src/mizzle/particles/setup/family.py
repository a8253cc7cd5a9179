"""Droplets that differ in one number only, their place, and so stay on one curve until they collide.

For pure water the place is the first radius cubed. For aerosol it is the dry radius cubed, times a factor that keeps
the modes apart. The curve is tabulated at knots, eight to an octave of places, and is linear between them.
"""

from typing import NamedTuple

import numpy as np

from mizzle.compiled import Floats, as_index, inline
from mizzle.compiled.primitives import bits_float, float_bits

_SHIFT = 49  # A place's exponent and first three mantissa bits number the knot below it.


class Family(NamedTuple):
    first: int  # The number of its first knot.
    knots: Floats  # [knot, quantity]: the radius cubed, and then the attributes that follow the number density.


@inline
def knot_below(place: float) -> int:
    return as_index(float_bits(place)) >> _SHIFT


@inline
def place_of(knot: int) -> float:
    return bits_float(np.uint64(knot << _SHIFT))


def knots_around(lowest: float, highest: float) -> tuple[int, Floats]:
    """The number of the first knot, and the places of all, with one to spare on either side."""
    first, last = int(knot_below(lowest)) - 1, int(knot_below(highest)) + 2
    return first, (np.arange(first, last + 1) << _SHIFT).view(float)

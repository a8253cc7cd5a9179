"""Sixth-order differences of a flat array with ghost zones, for the vector of points that begins at index `i`.

Each is in units of its outermost weight, which saves a multiplication and a register.
"""

from mizzle.compiled import Floats, inline
from mizzle.compiled.lanes import Lanes, load
from mizzle.compiled.primitives import fma
from mizzle.physics.stencils import FIRST, SECOND

FIRST_UNIT, SECOND_UNIT, CENTRE = FIRST[3], SECOND[3], SECOND[0] / SECOND[3]
_ODD, _EVEN = (tuple(weight / stencil[3] for weight in stencil) for stencil in (FIRST, SECOND))


@inline
def _odd_and_even(f: Floats, i: int, offset: int) -> tuple[Lanes, Lanes]:
    ahead, behind = load(f, i + offset), load(f, i - offset)
    return ahead - behind, ahead + behind


@inline
def first_and_second(f: Floats, i: int, stride: int) -> tuple[Lanes, Lanes]:
    """The second lacks its central term, CENTRE times the value."""
    first, second = _odd_and_even(f, i, 3 * stride)
    odd, even = _odd_and_even(f, i, 2 * stride)
    first, second = fma(_ODD[2], odd, first), fma(_EVEN[2], even, second)
    odd, even = _odd_and_even(f, i, stride)
    return fma(_ODD[1], odd, first), fma(_EVEN[1], even, second)


@inline
def _corners(f: Floats, i: int, a: int, b: int) -> Lanes:
    return load(f, i + a + b) - load(f, i + a - b) + load(f, i - a - b) - load(f, i - a + b)


@inline
def mixed(f: Floats, i: int, a: int, b: int) -> Lanes:
    """Four times the mixed difference: the second difference along one diagonal less that along the other."""
    outer = fma(_EVEN[2], _corners(f, i, 2 * a, 2 * b), _corners(f, i, 3 * a, 3 * b))
    return fma(_EVEN[1], _corners(f, i, a, b), outer)

"""Logarithm and exponential without branches or library calls: for lanes, and for loops that should vectorise."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import Floats, inline, routine
from mizzle.compiled.lanes import Lanes, lane_count, load, store
from mizzle.compiled.primitives import bits_float, float_bits, fma, larger, scratch, signed_float, smaller

_LN2 = math.log(2.0)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k * _LN2_HIGH is exact
_MANTISSA, _BIAS = np.uint64(52), np.uint64(1023)
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in a double's low bits.
_TO_NEXT_OCTAVE = float_bits(1.0) - float_bits(math.sqrt(0.5))  # Added to the bits, it carries from sqrt(2) on.
# Chebyshev fits, from the highest power down: of 2 atanh(s)/s in s**2, and of expm1(x)/x.
_ATANH_FIT = (
    0.14616449685043406, 0.15331721600556042, 0.18182889125261723, 0.2222221113479508,
    0.28571428625975487, 0.39999999999899505, 0.666666666666667, 2.0,
)  # fmt: skip
_EXP_FIT = (
    2.0914679376583935e-09, 2.510520637395701e-08, 2.7557273661348637e-07, 2.7557255425746435e-06,
    2.4801587325533363e-05, 0.00019841269874800493, 0.0013888888888883752, 0.008333333333326141,
    0.04166666666666667, 0.1666666666666667, 0.5, 1.0,
)  # fmt: skip

_DENOMINATOR = 2.0**22
_ROOT_HALF_BITS = int(float_bits(np.float32(math.sqrt(0.5) * _DENOMINATOR)))
LOG_UNIT = _LN2 / 2.0**23  # In this unit a float's exponent bits need neither shift nor factor.
# Minimax fit of ln(1+f)/f on [sqrt(1/2)-1, sqrt(2)-1], unbiased for uniform arguments; from f**5 down.
_LOG_FIT = (-0.14581280, 0.22396392, -0.25417357, 0.33213682, -0.49987812, 1.00001792)
_SCALED_LOG_FIT = tuple(np.float32(c / LOG_UNIT / _DENOMINATOR ** (6 - n)) for n, c in enumerate(_LOG_FIT))


@inline
def polynomial(coefficients: tuple[Any, ...], x: Any) -> Any:
    """From the highest power down."""
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = fma(value, x, coefficient)
    return value


@inline
def _long_polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Odd and even powers apart, which halves the chain of operations. There is an even number of them."""
    return fma(x, polynomial(coefficients[::2], x * x), polynomial(coefficients[1::2], x * x))


@inline
def _reduce(x: Any) -> tuple[Any, Any]:
    """(s, e) such that x = 2**e (1 + s)/(1 - s), with |s| < 0.172."""
    bits = float_bits(x)
    biased = (bits + _TO_NEXT_OCTAVE) >> _MANTISSA
    mantissa = bits_float(bits + (_BIAS << _MANTISSA) - (biased << _MANTISSA))
    exponent = bits_float(float_bits(_ROUNDER) | biased) - (_ROUNDER + 1023.0)  # AVX2 converts no 64-bit integers.
    return (mantissa - 1.0) / (mantissa + 1.0), exponent


@inline
def _log_of_reduced(s: Any, exponent: Any) -> Any:
    return fma(s, _long_polynomial(_ATANH_FIT, s * s), exponent * _LN2)


@inline
def log(x: Any) -> Any:
    """ln x of a positive normal double, to about 2 units in the last place."""
    s, exponent = _reduce(x)
    return _log_of_reduced(s, exponent)


@routine
def take_logs(values: Floats, count: int) -> None:
    """Replace the first `count` of a scratch array by their logarithms. Two short loops overlap better than one."""
    exponents = scratch()
    for at in range(0, count, lane_count(values)):
        s, exponent = _reduce(load(values, at))
        store(values, at, s)
        store(exponents, at, exponent)
    for at in range(0, count, lane_count(values)):
        store(values, at, _log_of_reduced(load(values, at), load(exponents, at)))


@inline
def scaled_log(numerator: Lanes) -> Lanes:
    """ln(numerator / 2**22) / LOG_UNIT of 32-bit lanes, in single precision; the logarithm is right within 3e-6."""
    bits = float_bits(signed_float(numerator))
    exponent = (bits - _ROOT_HALF_BITS) & 0xFF800000
    f = bits_float(bits - exponent) - _DENOMINATOR
    return fma(f, polynomial(_SCALED_LOG_FIT, f), signed_float(exponent))


@inline
def expm1(x: Any) -> Any:
    """exp(x) - 1 to about 2 units in the last place; x is clipped to [-700, 700]."""
    x = smaller(larger(x, -700.0), 700.0)
    shifted = fma(x, 1.0 / _LN2, _ROUNDER)
    k = shifted - _ROUNDER
    rest = (x - k * _LN2_HIGH) - k * _LN2_LOW
    power = bits_float((float_bits(shifted) + _BIAS) << _MANTISSA)
    return fma(power, _long_polynomial(_EXP_FIT, rest) * rest, power - 1.0)

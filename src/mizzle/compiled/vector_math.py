"""Logarithm and exponential without branches or library calls, so that loops over them vectorise."""

import math
from typing import Any

import numpy as np

from mizzle.compiled import inline
from mizzle.compiled.primitives import bits_float, float_bits, fma, larger, smaller

_LN2 = math.log(2.0)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k * _LN2_HIGH is exact
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROOT_HALF_BITS_32 = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in a double's low bits.
_ATANH_SERIES = tuple(2.0 / n for n in range(21, 0, -2))
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(13, 0, -1))
# Minimax fit of ln(1+f)/f on [sqrt(1/2)-1, sqrt(2)-1], unbiased for uniform arguments.
_LOG_FIT = tuple(np.float32(c) for c in (-0.14581280, 0.22396392, -0.25417357, 0.33213682, -0.49987812, 1.00001792))


@inline
def log(x: float) -> float:
    """ln x of a positive normal double, to about 2 units in the last place."""
    bits = float_bits(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = bits_float(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = fma(series, s * s, coefficient)
    return fma(np.float64(np.int32(exponent)), _LN2, s * series)


@inline
def log_of_fraction(numerator: Any, bit_count: int) -> Any:
    """ln(numerator / 2**bit_count) in single precision, within 3e-6, for 0 < numerator < 2**24."""
    bits = np.int32(float_bits(np.float32(np.int32(numerator))) - _ROOT_HALF_BITS_32)
    f = bits_float(np.int32((bits & 0x7FFFFF) + _ROOT_HALF_BITS_32)) - np.float32(1.0)
    series = _LOG_FIT[0]
    for coefficient in _LOG_FIT[1:]:
        series = fma(series, f, coefficient)
    return fma(np.float32(np.int32((bits >> 23) - bit_count)), np.float32(_LN2), f * series)


@inline
def expm1(x: float) -> float:
    """exp(x) - 1 to about 2 units in the last place; x is clipped to [-700, 700]."""
    x = smaller(larger(x, -700.0), 700.0)
    shifted = fma(x, 1.0 / _LN2, _ROUNDER)
    k = shifted - _ROUNDER
    rest = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = fma(series, rest, coefficient)
    power = bits_float((float_bits(shifted) + 1023) << 52)
    return fma(power, series * rest, power - 1.0)

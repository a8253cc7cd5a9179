"""Machine operations that numba lacks. These are their plain meanings; `intrinsics` gives their LLVM forms."""

from typing import Any

import numpy as np

from mizzle.compiled import Floats

SCRATCH_LENGTH = 1024


def fma(a: Any, b: Any, c: Any) -> Any:
    """a*b + c, fused where the processor can, alike in vector and scalar code."""
    return a * b + c


def larger(a: float, b: float) -> float:
    """max(a, b) of numbers that are not NaN, in a form that vectorises."""
    return max(a, b)


def smaller(a: float, b: float) -> float:
    return min(a, b)


def float_bits(x: Any) -> Any:
    """The bits of a float, as a signed integer of the same width."""
    x = np.asarray(x)
    return x.view(f"i{x.itemsize}")[()]


def bits_float(bits: Any) -> Any:
    bits = np.asarray(bits)
    return bits.view(f"f{bits.itemsize}")[()]


def scratch() -> Floats:
    """An array on the stack. The compiler knows that it overlaps nothing, so loops that fill it vectorise."""
    return np.empty(SCRATCH_LENGTH)

"""Machine operations that numba lacks. These are their plain meanings; `intrinsics` gives their LLVM forms."""

import ctypes
from typing import Any

import numpy as np

from mizzle.compiled import Array, Floats

SCRATCH_LENGTH = 1024


def fma(a: Any, b: Any, c: Any) -> Any:
    """a*b + c, fused where the processor can, alike in vector and scalar code."""
    return a * b + c


def larger(a: Any, b: Any) -> Any:
    """max(a, b) of numbers that are not NaN, in a form that vectorises."""
    return np.maximum(a, b)


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


def floor(x: Any) -> Any:
    return np.floor(x)


def root(x: Any) -> Any:
    return np.sqrt(x)


def float_bits(x: Any) -> Any:
    """The bits of a float, as an unsigned integer of the same width."""
    x = np.asarray(x)
    return x.view(f"u{x.itemsize}")[()]


def bits_float(bits: Any) -> Any:
    bits = np.asarray(bits)
    return bits.view(f"f{bits.itemsize}")[()]


def signed_float(whole: Any) -> Any:
    """An integer, its top bit taken as the sign, as the nearest float of the same width."""
    whole = np.asarray(whole)
    return whole.view(f"i{whole.itemsize}").astype(f"f{whole.itemsize}")[()]


def prefetch(array: Array, index: int) -> None:
    """A hint that this element will soon be wanted. It may lie outside the array."""


def scratch() -> Floats:
    """An array on the stack. The compiler knows that it overlaps nothing, so loops that fill it vectorise."""
    return np.empty(SCRATCH_LENGTH)


def single_scratch() -> Array:
    """As many bytes, in single precision."""
    return np.empty(2 * SCRATCH_LENGTH, np.float32)


def call(address: int, a: float, b: float) -> float:
    """Of a compiled function of two floats."""
    return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)(address)(a, b)

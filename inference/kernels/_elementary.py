"""Elementary functions that LLVM can vectorise.

A call into the C library keeps a loop scalar, so these are polynomials, exact to rounding error. The
exponential and the logarithm are in base 2, where the range reduction is exact.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from ._compile import part

# The most doubles in one of the processor's vectors. A loop's remainder beyond a multiple of it is slow.
VECTOR_LENGTH = 8
LN2 = math.log(2)
_EXP_SERIES = tuple(LN2**k / math.factorial(k) for k in range(12, -1, -1))
_ROUGH_EXP_SERIES = _EXP_SERIES[-6:]
_LOG_SERIES = tuple(2 / LN2 / (2 * k + 1) for k in range(9, -1, -1))
# Adding this rounds to an integer, and leaves that integer in the low bits. Reordering would undo that.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Nothing beside the leading term of 1, and far enough from the slow subnormal numbers.
_LEAST_EXPONENT = -900.0
# (z + 4) times the scaled tail is smooth in t = (z − 4) / (z + 4), for all z from 0 up (Shepherd and
# Laframboise, Chebyshev approximation of (1 + 2x) exp(x²) erfc x in 0 ≤ x < ∞).
_TAIL_SERIES = tuple(
    chebyshev.cheb2poly(
        chebyshev.chebinterpolate(lambda t: 4 / (1 - t) * erfcx(math.sqrt(8) * (1 + t) / (1 - t)), 19)
    )[::-1].tolist()
)


@part
def exp2(t: float) -> float:
    """2^t for −900 ≤ t ≤ 1000, to rounding error. Lower t count as −900."""
    fraction, exponent_bits = _reduce(t)
    even = _EXP_SERIES[0]
    odd = 0.0
    for k in range(1, len(_EXP_SERIES), 2):  # Two short chains of products run side by side.
        odd = odd * (fraction * fraction) + _EXP_SERIES[k] if k > 1 else _EXP_SERIES[1]
        even = even * (fraction * fraction) + _EXP_SERIES[k + 1]
    return np.int64(np.float64(odd * fraction + even).view(np.int64) + exponent_bits).view(np.float64)


@part
def rough_exp2(t: float) -> float:
    """:func:`exp2` to 4e-6 of itself, for proposals that are tested against an exact density."""
    fraction, exponent_bits = _reduce(t)
    power = _ROUGH_EXP_SERIES[0]
    for k in range(1, len(_ROUGH_EXP_SERIES)):
        power = power * fraction + _ROUGH_EXP_SERIES[k]
    return np.int64(np.float64(power).view(np.int64) + exponent_bits).view(np.float64)


@part
def _reduce(t: float) -> tuple[float, Any]:
    """t less its nearest integer, and that integer in the bits of a float's exponent."""
    t = t if t > _LEAST_EXPONENT else _LEAST_EXPONENT
    shifted = t + _ROUNDER
    return t - (shifted - _ROUNDER), np.float64(shifted).view(np.int64) << 52


@part
def log2(x: float) -> float:
    """log₂ x for a positive, normal x, to rounding error."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = _LOG_SERIES[0]
    for k in range(1, len(_LOG_SERIES)):
        series = series * (s * s) + _LOG_SERIES[k]
    return s * series + (np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER)


@part
def scaled_tail(z: float) -> float:
    """P(Z > z) exp(z² / 2) for a standard normal Z and z ≥ 0, to about 1e-14 of itself."""
    inverse = 1 / (z + 4)
    t = (z - 4) * inverse
    even = 0.0
    odd = 0.0
    for k in range(0, len(_TAIL_SERIES), 2):
        odd = odd * (t * t) + _TAIL_SERIES[k]
        even = even * (t * t) + _TAIL_SERIES[k + 1]
    return (odd * t + even) * inverse

"""The passes over the data, written so that LLVM vectorises them.

A call of libm's ``exp`` or ``log`` keeps a loop scalar, so both are polynomials here, in base 2 where the
range reduction is exact. The data go through in blocks whose scratch space stays in the first-level cache.
"""

import math
from typing import Any

import numpy as np

from ..kernels import LOG_SQRT_2PI, kernel

BLOCK = 256
_LN2 = math.log(2)
_EXP_SERIES = tuple(_LN2**k / math.factorial(k) for k in range(12, -1, -1))
_LOG_SERIES = tuple(2 / _LN2 / (2 * k + 1) for k in range(9, -1, -1))
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Nothing beside the leading term of 1, and far enough from the slow subnormal numbers.
_LEAST_EXPONENT = -900.0

KERNEL: dict[str, Any] = {"error_model": "numpy"}
# Sums may be reordered; the rounding trick may not.
_IN_ORDER: dict[str, Any] = KERNEL | {"fastmath": {"contract"}}
ANY_ORDER: dict[str, Any] = KERNEL | {"fastmath": {"contract", "reassoc"}}


@kernel(**_IN_ORDER)
def exp2(t: float) -> float:
    """2^t for −900 ≤ t ≤ 1000, to rounding error. Lower t count as −900."""
    t = t if t > _LEAST_EXPONENT else _LEAST_EXPONENT
    shifted = t + _ROUNDER
    fraction, power = t - (shifted - _ROUNDER), _EXP_SERIES[0]
    for k in range(1, len(_EXP_SERIES)):
        power = power * fraction + _EXP_SERIES[k]
    bits = np.float64(power).view(np.int64) + (np.float64(shifted).view(np.int64) << 52)
    return np.int64(bits).view(np.float64)


@kernel(**_IN_ORDER)
def log2(x: float) -> float:
    """log₂ x for a positive, normal x, to rounding error."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s, series = (mantissa - 1) / (mantissa + 1), _LOG_SERIES[0]
    for k in range(1, len(_LOG_SERIES)):
        series = series * (s * s) + _LOG_SERIES[k]
    return s * series + (np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER)


@kernel(**KERNEL)
def scratch(components: int) -> np.ndarray:
    """The ``work`` space of a pass."""
    return np.empty((components + 2, BLOCK))


@kernel(**_IN_ORDER)
def _fill(x: np.ndarray, theta: np.ndarray, work: np.ndarray) -> None:
    """Each component's weighted density over the largest, then log₂ of that largest, then their sum."""
    components = theta.shape[1]
    top, total = work[components], work[components + 1]
    for i in range(x.size):
        top[i], total[i] = -np.inf, 0.0
    for j in range(components):
        mean, slope = theta[0, j], -0.5 / _LN2 / theta[1, j]
        height = np.log2(theta[2, j] / np.sqrt(theta[1, j]))
        for i in range(x.size):
            t = height + slope * (x[i] - mean) * (x[i] - mean)
            work[j, i] = t
            top[i] = t if t > top[i] else top[i]
    for j in range(components):
        for i in range(x.size):
            term = exp2(work[j, i] - top[i])
            work[j, i] = term
            total[i] += term


@kernel(**ANY_ORDER)
def log_likelihood(values: np.ndarray, counts: np.ndarray, theta: np.ndarray, work: np.ndarray) -> float:
    """The log-likelihood of ``values``, each seen ``counts`` times, with the allocations summed out."""
    top, total, found = work[theta.shape[1]], work[theta.shape[1] + 1], 0.0
    for start in range(0, values.size, BLOCK):
        count = counts[start : start + BLOCK]
        _fill(values[start : start + BLOCK], theta, work)
        for i in range(count.size):
            found += count[i] * (_LN2 * (top[i] + log2(total[i])) - LOG_SQRT_2PI)
    return found


@kernel(**ANY_ORDER)
def drawn_moments(y: np.ndarray, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Allocate each value by Eq. 11: each component's count, and two moments about its present mean."""
    components = theta.shape[1]
    work, moments = scratch(components), np.zeros((3, components))
    left = work[components + 1]
    for start in range(0, y.size, BLOCK):
        x = y[start : start + BLOCK]
        _fill(x, theta, work)
        for i in range(x.size):
            left[i] *= rng.random()
            work[components - 1, i] = np.inf  # The last takes whatever is left.
        for j in range(components):
            mean, count, first, second = theta[0, j], 0.0, 0.0, 0.0
            for i in range(x.size):
                before, after = left[i], left[i] - work[j, i]
                member = 1.0 if (before >= 0) & (after < 0) else 0.0
                gap = member * (x[i] - mean)
                left[i], count, first, second = after, count + member, first + gap, second + gap * gap
            moments[0, j] += count
            moments[1, j] += first
            moments[2, j] += second
    return moments


@kernel(**ANY_ORDER)
def expected_moments(
    values: np.ndarray, counts: np.ndarray, theta: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """The expectation of :func:`drawn_moments`."""
    components = theta.shape[1]
    moments, unit = np.zeros((3, components)), work[components + 1]
    for start in range(0, values.size, BLOCK):
        x, seen = values[start : start + BLOCK], counts[start : start + BLOCK]
        _fill(x, theta, work)
        for i in range(x.size):
            unit[i] = seen[i] / unit[i]
        for j in range(components):
            mean, count, first, second = theta[0, j], 0.0, 0.0, 0.0
            for i in range(x.size):
                share, gap = work[j, i] * unit[i], x[i] - mean
                count, first, second = count + share, first + share * gap, second + share * gap * gap
            moments[0, j] += count
            moments[1, j] += first
            moments[2, j] += second
    return moments

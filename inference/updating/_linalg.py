"""Linear algebra in place for matrices so small that a call of LAPACK costs more than the work."""

import math
from typing import Any

import numpy as np
from numba import njit

from .. import kernels

# Division by zero gives inf, which the callers reject, and costs no check.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_ALLOCATION: dict[str, Any] = _OPTIONS | {"_nrt": False}
_ALLOCATION: dict[str, Any] = _OPTIONS | {"_nrt": True}
kernel = kernels.kernel(**_ALLOCATION)
entry = kernels.kernel(**_NO_ALLOCATION)
# The rest are for kernels alone to call, which halves the time to compile. An entry or a helper
# allocates nothing, and so counts no references. An inlined function is optimised once, not twice.
_INTERNAL: dict[str, Any] = _NO_ALLOCATION | {"no_cpython_wrapper": True}
helper = njit(**_INTERNAL)
inlined = njit(inline="always", **_OPTIONS)

_JACOBI_LIMIT = 6


@helper
def cholesky(a: np.ndarray) -> float:
    """Put the factor L in the lower triangle of ``a`` and return log det L: NaN unless definite."""
    log_volume, volume = 0.0, 1.0
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= a[i, k] * a[j, k]
            if j < i:
                a[i, j] = rest / a[j, j]
            elif rest > 0:
                a[i, i] = math.sqrt(rest)
            else:
                return np.nan
        volume *= a[i, i]
        if not 1e-100 < volume < 1e100:
            log_volume, volume = log_volume + math.log(volume), 1.0
    return log_volume + math.log(volume)


@helper
def solve_lower(factor: np.ndarray, x: np.ndarray) -> None:
    """x ← L⁻¹x."""
    for i in range(len(x)):
        rest = x[i]
        for k in range(i):
            rest -= factor[i, k] * x[k]
        x[i] = rest / factor[i, i]


@helper
def solve_upper(factor: np.ndarray, x: np.ndarray) -> None:
    """x ← L⁻ᵀx."""
    for i in range(len(x) - 1, -1, -1):
        x[i] /= factor[i, i]
        for k in range(i):
            x[k] -= factor[i, k] * x[i]


@helper
def times_upper(factor: np.ndarray, x: np.ndarray) -> None:
    """x ← Lᵀx."""
    for i in range(len(x)):
        x[i] *= factor[i, i]
        for k in range(i + 1, len(x)):
            x[i] += factor[k, i] * x[k]


@helper
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """aᵀb."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """target ← source, for vectors. Slice assignment takes seconds to compile."""
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def eigen(a: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> None:
    """The eigenvalues of symmetric ``a``, which is overwritten, in falling order; the vectors are rows."""
    n = len(a)
    if n > _JACOBI_LIMIT:
        rising, columns = np.linalg.eigh(a)
        for i in range(n):
            values[i] = rising[n - 1 - i]
            for k in range(n):
                vectors[i, k] = columns[k, n - 1 - i]
    else:
        _jacobi(a, values, vectors)


@helper
def _jacobi(a: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> None:
    n = len(a)
    for i in range(n):
        for k in range(n):
            vectors[i, k] = 1.0 if i == k else 0.0
    for _ in range(30):
        turned = False
        for p in range(n):
            for q in range(p):
                if a[p, q] ** 2 <= 1e-30 * abs(a[p, p] * a[q, q]):
                    continue
                turned = True
                gap = 0.5 * (a[q, q] - a[p, p])
                tangent = a[p, q] / (gap + math.copysign(math.sqrt(gap**2 + a[p, q] ** 2), gap))
                cos = 1 / math.sqrt(1 + tangent**2)
                sin = tangent * cos
                a[p, p] -= tangent * a[p, q]
                a[q, q] += tangent * a[p, q]
                a[p, q] = a[q, p] = 0.0
                for k in range(n):
                    if k != p and k != q:
                        a[p, k], a[q, k] = cos * a[p, k] - sin * a[q, k], sin * a[p, k] + cos * a[q, k]
                        a[k, p], a[k, q] = a[p, k], a[q, k]
                    u, v = vectors[p, k], vectors[q, k]
                    vectors[p, k], vectors[q, k] = cos * u - sin * v, sin * u + cos * v
        if not turned:
            break
    for i in range(n):
        values[i] = a[i, i]
        for j in range(i, 0, -1):
            if values[j] > values[j - 1]:
                values[j], values[j - 1] = values[j - 1], values[j]
                for k in range(n):
                    vectors[j, k], vectors[j - 1, k] = vectors[j - 1, k], vectors[j, k]

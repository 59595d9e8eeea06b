"""The data of the counts model, and the Gaussian weights ω that link its regions."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...kernels import VECTOR_LENGTH
from ..loops import fast_exp, part

# A γ that underflows is stored as this value, so that its logarithm stays finite.
SMALLEST_GAMMA = 1e-200
# Weights below exp(−200) are set to zero. Their products would be subnormal numbers, which are slow.
MAX_EXPONENT = 200.0
# From so many regions, BLAS multiplies by ω faster than a plain loop.
_BLAS_REGIONS = 100


class Pairs(NamedTuple):
    """Each pair of regions in one window, once, and each region with itself. Only these have a weight.

    Attributes
    ----------
    distance2
        The pair's squared distance.
    upper, lower
        Its two places in a flattened region × region matrix. Unsigned indices are faster in a kernel.
    spans
        For each four regions in turn, the start and stop of a range that holds all their partners.
    """

    distance2: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, distance2: np.ndarray) -> Self:
        """From the squared distances as region × region."""
        regions = np.uint64(len(distance2))
        first, second = np.array(np.nonzero(np.triu(np.isfinite(distance2))), np.uint64)
        spans = [_span(distance2[j : j + 4]) for j in range(0, len(distance2), 4)]
        upper = first * regions + second
        lower = second * regions + first
        return cls(distance2[first, second], upper, lower, np.array(spans, np.uint64))


def _span(distance2: np.ndarray) -> tuple[int, int]:
    """The columns with a finite distance, widened to whole vectors of the processor if possible."""
    columns = np.flatnonzero(np.isfinite(distance2).any(axis=0))
    length = VECTOR_LENGTH * math.ceil((columns[-1] + 1 - columns[0]) / VECTOR_LENGTH)
    stop = min(columns[0] + length, distance2.shape[1])
    return max(stop - length, 0), stop


class Counts(NamedTuple):
    """Counts, and what their Poisson means are made of.

    Attributes
    ----------
    counts, area
        The counts, and the areas that they were counted in, as specimen × region. Both are zero where a
        count is missing, which removes it from the likelihood.
    covariates
        Region × covariate.
    distance2
        The squared distances between regions, as a flattened matrix. They are infinite between windows.
    pairs
        The finite ones of those.
    """

    counts: np.ndarray
    area: np.ndarray
    covariates: np.ndarray
    distance2: np.ndarray
    pairs: Pairs

    @classmethod
    def of(cls, counts: np.ndarray, area: np.ndarray, covariates: np.ndarray, distance2: np.ndarray) -> Self:
        """From arrays of any type and memory order, with the distances as region × region."""
        contiguous = partial(np.array, dtype=float, order="C")
        distances = contiguous(distance2.ravel())
        return cls(
            contiguous(counts), contiguous(area), contiguous(covariates), distances, Pairs.of(distance2)
        )

    def keeping(self, kept: np.ndarray) -> Self:
        """The same data, with every count that is not ``kept`` missing."""
        return self._replace(counts=self.counts * kept, area=self.area * kept)


class Weights(NamedTuple):
    """Work space for ``omega`` and its ``derivative`` by log ρ, each a flattened region × region matrix.

    ``by_pair`` holds ω for each of the :class:`Pairs`.
    """

    omega: np.ndarray
    derivative: np.ndarray
    by_pair: np.ndarray

    @classmethod
    def empty(cls, data: Counts) -> Self:
        """Zeros, as the weights between windows stay."""
        size = data.distance2.size
        return cls(np.zeros(size), np.zeros(size), np.zeros(data.pairs.distance2.size))


def weight_matrix(log_rho: float, data: Counts) -> np.ndarray:
    """ω as region × region, for Python. Kernels use :func:`fill_weights`."""
    half_precision = 0.5 * np.exp(-2 * log_rho)
    exponent = np.minimum(half_precision * data.pairs.distance2, MAX_EXPONENT)
    weights = np.exp(-exponent) * (exponent < MAX_EXPONENT) * (half_precision / np.pi)
    omega = np.zeros(data.distance2.size)
    omega[data.pairs.upper] = weights
    omega[data.pairs.lower] = weights
    return omega.reshape(len(data.covariates), -1)


@part
def fill_weights(log_rho: float, data: Counts, weights: Weights) -> tuple[float, float]:
    """Fill in ω = exp(−d² / 2ρ²) / 2πρ² and its derivative. Returns log Σω and its derivative by log ρ."""
    omega, derivative, by_pair = weights
    distance2, upper, lower, _ = data.pairs
    half_precision = 0.5 * math.exp(-2 * log_rho)
    peak = half_precision / math.pi
    # The sum takes each pair twice, but the diagonal only once.
    total = -peak * data.counts.shape[1]
    moment = 0.0
    for m in range(distance2.size):
        exponent = half_precision * distance2[m]
        weight = fast_exp(-exponent) * (peak if exponent < MAX_EXPONENT else 0.0)
        by_pair[m] = weight
        total += 2 * weight
        moment += 2 * weight * exponent
    # Scattered stores would keep the loop above from vectorising.
    for m in range(distance2.size):
        weight = by_pair[m]
        slope = weight * (2 * half_precision * distance2[m] - 2)
        omega[upper[m]] = weight
        omega[lower[m]] = weight
        derivative[upper[m]] = slope
        derivative[lower[m]] = slope
    return math.log(total), 2 * moment / total - 2


@part
def smooth(values: np.ndarray, matrix: np.ndarray, spans: np.ndarray, out: np.ndarray) -> None:
    """``out = values @ matrix``, for specimen × region values and a flattened, symmetric matrix."""
    regions = values.shape[1]
    square = matrix.reshape(regions, regions)
    if regions >= _BLAS_REGIONS:
        np.dot(values, square, out)
        return
    # Each pass makes four sums, which share their loads. The last region is repeated if there are fewer.
    for i in range(values.shape[0]):
        for group in range(len(spans)):
            j0 = np.uint64(4 * group)
            j1 = np.uint64(min(4 * group + 1, regions - 1))
            j2 = np.uint64(min(4 * group + 2, regions - 1))
            j3 = np.uint64(min(4 * group + 3, regions - 1))
            total0 = total1 = total2 = total3 = 0.0
            for k in range(spans[group, 0], spans[group, 1]):
                value = values[i, k]
                total0 += value * square[j0, k]
                total1 += value * square[j1, k]
                total2 += value * square[j2, k]
                total3 += value * square[j3, k]
            out[i, j0] = total0
            out[i, j1] = total1
            out[i, j2] = total2
            out[i, j3] = total3

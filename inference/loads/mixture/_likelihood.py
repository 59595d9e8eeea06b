"""Passes over the data: the likelihood, and the sufficient statistics of the allocations.

The loops are written so that LLVM vectorises them, and take the data in blocks. Equation numbers are those
of Ni and Chen, Bayesian approach for mixture modelling of stress response data.
"""

import math

import numpy as np

from ...kernels import LN2, LOG_SQRT_2PI, exp2, kernel, log2, part, rough_exp2

# Values in a block, so that the scratch space of a usual mixture stays in the first-level cache.
BLOCK = 256

# The rows of ``theta``, which has a column for each component.
MEAN, VARIANCE, WEIGHT = range(3)
# The rows of ``moments``: a component's count, Σ(y − μ) and Σ(y − μ)², about its current mean μ.
COUNT, SUM, SQUARES = range(3)


def scratch(components: int) -> np.ndarray:
    """The ``work`` array of a pass. :func:`component_densities` describes its rows."""
    return np.empty((components + 2, BLOCK))


@part
def component_densities(x: np.ndarray, theta: np.ndarray, work: np.ndarray) -> None:
    """The terms of a log-sum-exp in base 2, for one block of values.

    Row j of ``work`` gets ωⱼ N(x | μⱼ, σⱼ²), divided by the largest such term. The next row gets log₂ of
    that largest term, without the factor 1/√(2π), and the last row the sum of the scaled terms.
    """
    components = theta.shape[1]
    log_largest = work[components]
    total = work[components + 1]
    for i in range(x.size):
        log_largest[i] = -np.inf
        total[i] = 0.0
    for j in range(components):
        mean = theta[MEAN, j]
        quadratic = -0.5 / LN2 / theta[VARIANCE, j]
        constant = math.log(theta[WEIGHT, j] / math.sqrt(theta[VARIANCE, j])) / LN2
        for i in range(x.size):
            log_term = constant + quadratic * (x[i] - mean) * (x[i] - mean)
            work[j, i] = log_term
            log_largest[i] = log_term if log_term > log_largest[i] else log_largest[i]
    for j in range(components):
        for i in range(x.size):
            term = exp2(work[j, i] - log_largest[i])
            work[j, i] = term
            total[i] += term


@kernel(reorder=True)
def log_likelihood(values: np.ndarray, counts: np.ndarray, theta: np.ndarray, work: np.ndarray) -> float:
    """Σᵢ countᵢ log Σⱼ ωⱼ N(valueᵢ | μⱼ, σⱼ²): the log-likelihood with the allocations summed out."""
    log_largest = work[theta.shape[1]]
    total = work[theta.shape[1] + 1]
    result = 0.0
    for start in range(0, values.size, BLOCK):
        count = counts[start : start + BLOCK]
        component_densities(values[start : start + BLOCK], theta, work)
        for i in range(count.size):
            result += count[i] * (LN2 * (log_largest[i] + log2(total[i])) - LOG_SQRT_2PI)
    return result


@part(reorder=True)
def rough_log_likelihood(
    values: np.ndarray, counts: np.ndarray, theta: np.ndarray, work: np.ndarray
) -> float:
    """Nearly :func:`log_likelihood`, up to a constant, in a third of the time.

    It adds the densities without scaling them, so a value over 35 sds from every component counts as 35 away.
    """
    total = work[0]
    result = 0.0
    for start in range(0, values.size, BLOCK):
        x = values[start : start + BLOCK]
        count = counts[start : start + BLOCK]
        for i in range(x.size):
            total[i] = 0.0
        for j in range(theta.shape[1]):
            mean = theta[MEAN, j]
            quadratic = -0.5 / LN2 / theta[VARIANCE, j]
            height = theta[WEIGHT, j] / math.sqrt(theta[VARIANCE, j])
            for i in range(x.size):
                total[i] += height * rough_exp2(quadratic * (x[i] - mean) * (x[i] - mean))
        for i in range(x.size):
            result += count[i] * log2(total[i])
    return LN2 * result


@part
def _clear(moments: np.ndarray) -> None:
    for j in range(moments.shape[1]):
        moments[COUNT, j] = 0.0
        moments[SUM, j] = 0.0
        moments[SQUARES, j] = 0.0


@part(reorder=True)
def drawn_moments(
    y: np.ndarray, theta: np.ndarray, work: np.ndarray, moments: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw each value's component (Eq. 11), and write each component's ``moments``.

    The draw inverts the cumulative distribution: each density in turn is subtracted from a uniform share of
    their sum, and the component that takes the remainder below zero gets the value.
    """
    components = theta.shape[1]
    _clear(moments)
    remainder = work[components + 1]
    for start in range(0, y.size, BLOCK):
        x = y[start : start + BLOCK]
        component_densities(x, theta, work)
        for i in range(x.size):
            remainder[i] *= rng.random()
            work[components - 1, i] = np.inf  # The last takes whatever rounding leaves.
        for j in range(components):
            mean = theta[MEAN, j]
            count = 0.0
            total = 0.0
            squares = 0.0
            for i in range(x.size):
                before = remainder[i]
                after = before - work[j, i]
                is_member = 1.0 if (before >= 0) & (after < 0) else 0.0
                residual = is_member * (x[i] - mean)
                remainder[i] = after
                count += is_member
                total += residual
                squares += residual * residual
            moments[COUNT, j] += count
            moments[SUM, j] += total
            moments[SQUARES, j] += squares


@part(reorder=True)
def expected_moments(
    values: np.ndarray, counts: np.ndarray, theta: np.ndarray, work: np.ndarray, moments: np.ndarray
) -> None:
    """The expectation of :func:`drawn_moments`, which is the E step of EM."""
    components = theta.shape[1]
    _clear(moments)
    normaliser = work[components + 1]
    for start in range(0, values.size, BLOCK):
        x = values[start : start + BLOCK]
        repeats = counts[start : start + BLOCK]
        component_densities(x, theta, work)
        for i in range(x.size):
            normaliser[i] = repeats[i] / normaliser[i]
        for j in range(components):
            mean = theta[MEAN, j]
            count = 0.0
            total = 0.0
            squares = 0.0
            for i in range(x.size):
                responsibility = work[j, i] * normaliser[i]
                residual = x[i] - mean
                count += responsibility
                total += responsibility * residual
                squares += responsibility * residual * residual
            moments[COUNT, j] += count
            moments[SUM, j] += total
            moments[SQUARES, j] += squares

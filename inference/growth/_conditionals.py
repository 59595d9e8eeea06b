"""The draws that both samplers make."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from ..kernels import kernel
from ._marginal import steady_growth, variances
from ._problem import JUMP_MEAN, JUMP_SPREAD, START_MEAN, Cracks

_SLICE_WIDTH = 8.0


@kernel
def truncated_normal(pull: float, precision: float, low: float, high: float, rng: Any) -> float:
    """A draw from exp(``pull`` x − ``precision`` x² / 2) between ``low`` and ``high``.

    In this form a precision of zero is the uniform distribution, and a mean far outside the interval
    costs no accuracy. Each of the three rejection samplers accepts at least four proposals in ten.
    """
    mode = low if pull <= precision * low else high if pull >= precision * high else pull / precision
    slope, reach = pull - precision * mode, max(mode - low, high - mode)
    drop = reach * (abs(slope) + 0.5 * precision * reach)
    if not drop < np.inf:
        return mode
    while True:
        if drop < 2:
            x = low + (high - low) * rng.random()
            if rng.standard_exponential() >= (x - mode) * (0.5 * precision * (x - mode) - slope):
                return x
        elif low < mode < high:
            x = mode + rng.standard_normal() / math.sqrt(precision)
            if low < x < high:
                return x
        else:  # An exponential from the nearer end (Robert 1995, Simulation of truncated normal variables).
            mean = 2 / (abs(slope) + math.hypot(slope, 2 * math.sqrt(precision)))
            step = mean * rng.standard_exponential()
            if step < reach and rng.standard_exponential() >= 0.5 * precision * (step - mean) ** 2:
                return low + step if mode == low else high - step


@kernel
def draw_rate(pull: float, precision: float, bounds: np.ndarray, rng: Any) -> float:
    """Eqs. 6.2 and 6.3 under their uniform priors, and strictly inside them, as PyMC's transform needs."""
    low, high = bounds[0], bounds[1]
    margin = 4e-16 * max(abs(low), abs(high))
    return min(max(truncated_normal(pull, precision, low, high, rng), low + margin), high - margin)


@kernel
def draw_mean(pull: float, precision: float, prior: np.ndarray, rng: Any) -> float:
    """A mean with a normal ``prior`` (mean, sd) and the likelihood exp(``pull`` x − ``precision`` x² / 2)."""
    precision += prior[1] ** -2
    return (pull + prior[0] / prior[1] ** 2) / precision + rng.standard_normal() / math.sqrt(precision)


@njit(inline="always")
def slice_step(log_density: Callable[[float, Any], float], x: float, given: Any, rng: Any) -> float:
    """One slice update on a logarithmic scale, by shrinking a wide window (Neal 2003, Slice sampling)."""
    level = log_density(x, given) - rng.standard_exponential()
    low = x - _SLICE_WIDTH * rng.random()
    high = low + _SLICE_WIDTH
    for _ in range(200):
        proposal = low + (high - low) * rng.random()
        if log_density(proposal, given) > level:
            return proposal
        if proposal < x:
            low = proposal
        else:
            high = proposal
    return x


@kernel
def _spread_log_density(log_spread: float, given: tuple[np.ndarray, np.ndarray, float, float]) -> float:
    pull, precision, mean, scale = given
    variance = math.exp(2 * log_spread)
    total = log_spread - 0.5 * variance / scale**2
    for j in range(pull.size):
        inflation = 1 + variance * precision[j]
        total += 0.5 * (variance * (pull[j] - mean * precision[j]) ** 2 / inflation - math.log(inflation))
    return total


@kernel
def draw_jump_means(
    theta: np.ndarray,
    offsets: np.ndarray,
    pull: np.ndarray,
    precision: np.ndarray,
    hyper: np.ndarray,
    rng: Any,
) -> None:
    """The jumps' mean, and the regions' spread and offsets, from each region's normal likelihood.

    The offsets are integrated out until the last, so a small spread does not trap them.
    """
    scale = hyper[JUMP_SPREAD, 1]
    if scale > 0:
        given = (pull, precision, theta[JUMP_MEAN], scale)
        theta[JUMP_SPREAD] = math.exp(
            slice_step(_spread_log_density, math.log(theta[JUMP_SPREAD]), given, rng)
        )
    spread, pooled_pull, pooled_precision = theta[JUMP_SPREAD], 0.0, 0.0
    for j in range(pull.size):
        inflation = 1 + spread**2 * precision[j]
        pooled_pull += pull[j] / inflation
        pooled_precision += precision[j] / inflation
    theta[JUMP_MEAN] = mean = draw_mean(pooled_pull, pooled_precision, hyper[JUMP_MEAN], rng)
    for j in range(pull.size if scale > 0 else 0):
        inflation = 1 + spread**2 * precision[j]
        offsets[j] = spread * (pull[j] - mean * precision[j]) / inflation
        offsets[j] += rng.standard_normal() / math.sqrt(inflation)


@kernel
def draw_ages(
    theta: np.ndarray, offsets: np.ndarray, cracks: Cracks, jumped: np.ndarray, rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each crack's time h under load, given who jumped, with the starts and the jumps' sizes integrated out.

    Also returns what is left of each log length after the mean start, the growth and the mean jump.
    """
    y, load, stress, region = cracks
    precision = 1 / variances(theta)
    age, residual = np.ones(y.size), np.empty(y.size)
    for i in range(y.size):
        growth, x = steady_growth(theta, stress, i), y[i]
        if jumped[i]:
            x -= theta[JUMP_MEAN] + theta[JUMP_SPREAD] * offsets[region[i]]
        if load[i]:
            x -= theta[START_MEAN]
            weight = growth * float(precision[2 + jumped[i]])
            age[i] = truncated_normal(weight * x, weight * growth, 0.0, 1.0, rng)
        residual[i] = x - growth * age[i]
    return age, residual

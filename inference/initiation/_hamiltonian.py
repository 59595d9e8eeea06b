"""A Hamiltonian move of the discrete model's whole state, with the allocations summed out.

Allocations tie each γ to its last value, so Gibbs alone creeps. The position here is log β, then
``theta``, then z, where log γ = log(shape / rate) + 0.7 + z · shape^−0.68. That keeps a Gamma's quantiles
nearly in place as its shape changes. A free rate is measured against the shape and the kernel's sum, so
that neither changes the expected number of cracks. The move is exact whatever those two constants are.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..kernels import kernel
from ._moves import FIRST_BETA, FREE_RHO, LEAP, RATE, RHO, SHAPE, Prior, accept, log_prior, overwrite

if TYPE_CHECKING:
    from ._counts import Counts

SMALLEST_GAMMA = 1e-200
_PIVOT, _POWER = 0.7, 0.68


@kernel(error_model="numpy")
def _fill_kernel(log_rho: float, data: "Counts", omega: np.ndarray, slope: np.ndarray) -> tuple[float, float]:
    """Fill in ω and its derivative by log ρ; return the logarithm of ω's sum, and that one's derivative."""
    distance2, half, total, change = data.distance2, 0.5 * np.exp(-2 * log_rho), 0.0, 0.0
    for j in range(len(omega)):
        for k in range(np.uint64(j), np.uint64(data.span[j, 1])):
            power = min(half * distance2[j, k], 200.0)
            weight = omega[j, k] = omega[k, j] = half / math.pi * math.exp(-power) if power < 200 else 0.0
            slope[j, k] = slope[k, j] = weight * (2 * power - 2)
            total += weight * (1 + (j != k))
            change += slope[j, k] * (1 + (j != k))
    return np.log(total), change / total


@kernel(error_model="numpy")
def _density(
    position: np.ndarray,
    gradient: np.ndarray,
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    kernels: tuple[np.ndarray, np.ndarray],
    data: "Counts",
    prior: Prior,
    wanted: bool,
) -> float:
    """Fill in the ``gradient`` and the ``state`` at a position; return its log density if ``wanted``."""
    (beta, gamma, theta), (omega, slope), (counts, seen, area, covariates, _, _) = state, kernels, data
    p, regions = beta.size, len(area)
    log_sum, log_sum_slope = _fill_kernel(position[p + RHO], data, omega, slope)
    overwrite(theta, position[p:])
    theta[RATE] += theta[SHAPE] + log_sum if prior.spread[RATE] > 0 else 0.0
    shape, rate, stretch = np.exp(theta[SHAPE]), np.exp(theta[RATE]), np.exp(-_POWER * theta[SHAPE])
    z, by_z, flat = position[p + 3 :], gradient[p + 3 :], gamma.ravel()
    total, logs, mass = log_prior(theta, prior), 0.0, 0.0
    for c in range(p):
        beta[c] = np.exp(position[c])
        gradient[c] = prior.beta_shape[c] - prior.beta_rate[c] * beta[c]
        total += prior.beta_shape[c] * position[c] - prior.beta_rate[c] * beta[c]
    for m in range(z.size):
        logarithm = theta[SHAPE] - theta[RATE] + _PIVOT + stretch * z[m]
        flat[m] = np.exp(logarithm)
        logs, mass = logs + logarithm, mass + flat[m]

    excess, latent_slope, by_rho = gamma @ omega, gamma @ slope, 0.0
    for i in range(len(gamma)):
        for j in range(regions):
            density = excess[i, j]
            for c in range(p):
                density += beta[c] * covariates[j, c]
            excess[i, j] = (counts[i, j] / density if counts[i, j] else 0.0) - seen[i, j] * area[j]
            by_rho += excess[i, j] * latent_slope[i, j]
            for c in range(p):
                gradient[c] += excess[i, j] * beta[c] * covariates[j, c]
            if wanted:
                total += counts[i, j] * np.log(density) if counts[i, j] else 0.0
                total -= seen[i, j] * area[j] * density

    pull, by_level, by_stretch = (excess @ omega).ravel(), 0.0, 0.0
    for m in range(z.size):
        by_log = flat[m] * (pull[m] - rate) + shape
        by_z[m], by_level, by_stretch = stretch * by_log, by_level + by_log, by_stretch + by_log * z[m]
    digamma = (math.lgamma(1.0001 * shape) - math.lgamma(0.9999 * shape)) / (0.0002 * shape)
    by_theta = gradient[p : p + 3]
    by_theta[RHO], by_theta[RATE] = by_rho, z.size * shape - rate * mass - by_level
    by_theta[SHAPE] = by_level - _POWER * (stretch * by_stretch + z.size)
    by_theta[SHAPE] += shape * (logs + z.size * (theta[RATE] - digamma))
    for i in range(3):
        by_theta[i] -= (theta[i] - prior.centre[i]) / prior.spread[i] ** 2 if prior.spread[i] > 0 else 0.0
    if prior.spread[RATE] > 0:
        by_theta[SHAPE] += by_theta[RATE]
        by_theta[RHO] += by_theta[RATE] * log_sum_slope
    total += z.size * (shape * theta[RATE] - math.lgamma(shape) - _POWER * theta[SHAPE])
    return total + shape * logs - rate * mass if wanted else np.nan


@kernel(error_model="numpy")
def leapfrog(
    beta: np.ndarray,
    gamma: np.ndarray,
    theta: np.ndarray,
    data: "Counts",
    prior: Prior,
    leaps: int,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Update the state in place by one trajectory. Its scales come from the other moves' tuned widths."""
    p, flat, counts = beta.size, gamma.ravel(), data.counts.ravel()
    if flat.min() <= SMALLEST_GAMMA:  # That γ stands for any smaller one, so its logarithm is unknown.
        return
    kernels = np.zeros_like(data.distance2), np.zeros_like(data.distance2)
    size = p + 3 + flat.size
    position, gradient, momentum, stride = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    step = steps[LEAP] * (0.7 + 0.6 * rng.random())
    for c in range(p):
        position[c], stride[c] = np.log(beta[c]), 0.5 * step * min(steps[FIRST_BETA + c], 1.5)
    overwrite(position[p : p + 3], theta)
    log_sum = _fill_kernel(theta[RHO], data, kernels[0], kernels[1])[0]
    position[p + RATE] -= theta[SHAPE] + log_sum if prior.spread[RATE] > 0 else 0.0
    stride[p + RHO], stride[p + SHAPE] = 0.5 * step * steps[FREE_RHO], 0.35 * step * steps[SHAPE]
    stride[p + RATE] = step * min(prior.spread[RATE], 1.5 / math.sqrt(1 + counts.sum()))
    for m in range(flat.size):
        centred = np.log(flat[m]) - theta[SHAPE] + theta[RATE] - _PIVOT
        position[p + 3 + m] = centred * np.exp(_POWER * theta[SHAPE])
        stride[p + 3 + m] = step / math.sqrt(1 + counts[m] / 6)

    state = beta.copy(), gamma.copy(), theta.copy()
    ratio = 0.0
    for leap in range(leaps + 1):
        end = leap == 0 or leap == leaps
        density = _density(position, gradient, state, kernels, data, prior, end)
        ratio += -density if leap == 0 else density if end else 0.0
        for m in range(position.size):
            if leap == 0:
                momentum[m] = rng.standard_normal()
                ratio += 0.5 * momentum[m] ** 2
            momentum[m] += (0.5 if end else 1.0) * stride[m] * gradient[m]
            position[m] += stride[m] * momentum[m]
            ratio -= 0.5 * momentum[m] ** 2 if leap == leaps else 0.0
    usable = ratio < np.inf and state[1].min() > SMALLEST_GAMMA and (p == 0 or state[0].min() > 0)
    if accept(ratio if usable else -np.inf, steps, LEAP, gain, rng):
        overwrite(beta, state[0])
        overwrite(flat, state[1].ravel())
        overwrite(theta, state[2])

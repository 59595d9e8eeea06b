"""The conjugate updates: drawn, they are the paper's Gibbs sweep; maximised, they are EM."""

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ._passes import KERNEL, drawn_moments, expected_moments, log_likelihood, scratch

# A gamma draw of a tiny shape can underflow to zero, which PyMC's transforms cannot hold.
_LEAST_GAMMA = 1e-150


class Prior(NamedTuple):
    """σ² ~ Inv-χ²(nu, s2), μ | σ² ~ N(xi, σ²/kappa), and weights ~ Dirichlet(alpha), alike for all."""

    nu: float
    s2: float
    xi: float
    kappa: float
    alpha: float


@kernel(**KERNEL)
def log_prior(theta: np.ndarray, prior: Prior) -> float:
    """The log density, less a constant, of the means, log variances and log weight ratios."""
    found = 0.0
    for j in range(theta.shape[1]):
        squares = prior.nu * prior.s2 + prior.kappa * (theta[0, j] - prior.xi) ** 2
        found += prior.alpha * np.log(theta[2, j])
        found -= 0.5 * ((prior.nu + 1) * np.log(theta[1, j]) + squares / theta[1, j])
    return found


@kernel(**KERNEL)
def _updated(moments: np.ndarray, theta: np.ndarray, j: int, prior: Prior) -> tuple[float, float, float]:
    """One component's count n, and ξ* and ν*s²* of Eqs. 8 and 9."""
    count = moments[0, j]
    shift = moments[1, j] / count if count > 0 else 0.0
    gap, share = theta[0, j] + shift - prior.xi, count / (count + prior.kappa)
    scatter = max(moments[2, j] - count * shift * shift, 0.0)
    return count, prior.xi + share * gap, prior.nu * prior.s2 + scatter + prior.kappa * share * gap * gap


@kernel(**KERNEL)
def gibbs_sweep(theta: np.ndarray, y: np.ndarray, prior: Prior, rng: np.random.Generator) -> np.ndarray:
    """Eqs. 11, 9, 8 and 10 in turn. An empty component is drawn from its prior."""
    moments, drawn, total = drawn_moments(y, theta, rng), np.empty_like(theta), 0.0
    for j in range(theta.shape[1]):
        count, centre, squares = _updated(moments, theta, j, prior)
        drawn[1, j] = 0.5 * squares / max(rng.standard_gamma(0.5 * (prior.nu + count)), _LEAST_GAMMA)
        drawn[0, j] = centre + np.sqrt(drawn[1, j] / (prior.kappa + count)) * rng.standard_normal()
        drawn[2, j] = max(rng.standard_gamma(prior.alpha + count), _LEAST_GAMMA)
        total += drawn[2, j]
    for j in range(theta.shape[1]):
        drawn[2, j] /= total
    return drawn


@kernel(**KERNEL)
def climb(
    theta: np.ndarray, values: np.ndarray, counts: np.ndarray, prior: Prior, limit: int, tolerance: float
) -> float:
    """Move ``theta`` towards a mode by EM, until ten steps gain under ``tolerance``; return its height."""
    components = theta.shape[1]
    work, total, height = scratch(components), counts.sum() + components * prior.alpha, -np.inf
    for _ in range(0, limit, 10):
        for _ in range(10):
            moments = expected_moments(values, counts, theta, work)
            for j in range(components):
                count, theta[0, j], squares = _updated(moments, theta, j, prior)
                theta[1, j] = squares / (count + prior.nu + 1)
                theta[2, j] = (count + prior.alpha) / total
        before, height = height, log_likelihood(values, counts, theta, work) + log_prior(theta, prior)
        if height - before < tolerance:
            break
    return height

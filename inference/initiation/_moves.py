"""What the kernels of both initiation models share.

``theta`` holds the logarithms of ρ and of the latent Gammas' shape and rate. ``steps`` holds the width of
each Metropolis move, which adapts while ``gain`` is above zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import kernel

RHO, SHAPE, RATE = 0, 1, 2
# The moves after those three: ρ with the allocations summed out, the Hamiltonian one, and one for each β.
FREE_RHO, LEAP, FIRST_BETA = 3, 4, 5


class Prior(NamedTuple):
    """Gamma priors of β, and normal priors of ``theta``. A spread of zero fixes the shape or the rate."""

    beta_shape: np.ndarray
    beta_rate: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    def first_steps(self) -> np.ndarray:
        """The widths from which tuning begins."""
        widths = np.minimum(self.spread, 0.2)
        return np.concatenate([widths, widths[:1], [0.25], np.full(len(self.beta_shape), 0.5)])


@kernel
def log_prior(theta: np.ndarray, prior: Prior) -> float:
    """The log density of ``theta``, but for a constant."""
    total = 0.0
    for i in range(3):
        if prior.spread[i] > 0:
            total -= 0.5 * ((theta[i] - prior.centre[i]) / prior.spread[i]) ** 2
    return total


@kernel
def accept(log_ratio: float, steps: np.ndarray, move: int, gain: float, rng: np.random.Generator) -> bool:
    """Metropolis's decision, with a Robbins-Monro update of the move's width."""
    accepted = log_ratio > -rng.standard_exponential()
    if gain > 0:
        steps[move] *= math.exp(gain * (accepted - (0.75 if move == LEAP else 0.44)))
    return accepted


@kernel
def pick(cumulative: np.ndarray, size: int, uniform: float) -> int:
    """An index below ``size``, given the running sums of its weights and a uniform draw."""
    level, index = uniform * cumulative[size - 1], 0
    for i in range(np.uint64(size - 1)):
        index += cumulative[i] <= level
    return index


@kernel
def overwrite(target: np.ndarray, source: np.ndarray) -> None:
    """``target[:] = source`` for vectors, which numba takes seconds to compile."""
    for i in range(target.size):
        target[i] = source[i]


@kernel
def draw_beta(
    beta: np.ndarray, owed: np.ndarray, totals: np.ndarray, prior: Prior, rng: np.random.Generator
) -> None:
    """Draw β given the cracks owed to each covariate, and the covariates' integrals."""
    for j in range(beta.size):
        drawn = rng.standard_gamma(prior.beta_shape[j] + owed[j]) / (prior.beta_rate[j] + totals[j])
        beta[j] = max(drawn, 1e-300)


@kernel(error_model="numpy")
def log_sum(counts: np.ndarray, first: np.ndarray, second: np.ndarray, factor: float) -> float:
    """Σ counts · log(first + factor · second)."""
    total = 0.0
    for k in range(counts.size):
        if counts[k] > 0:
            total += counts[k] * np.log(first[k] + factor * second[k])
    return total


@kernel
def measured(design: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The covariates' part of the intensity in each row."""
    part = np.zeros(len(design))
    for k in range(len(design)):
        for j in range(beta.size):
            part[k] += design[k, j] * beta[j]
    return part


class Latent(NamedTuple):
    """The latent part: its intensity by row, its expected count, and its Gammas' summed shape and mass."""

    intensity: np.ndarray
    expected: float
    shape: float
    mass: float


@kernel(error_model="numpy")
def trade(
    beta: np.ndarray,
    theta: np.ndarray,
    counts: np.ndarray,
    design: np.ndarray,
    totals: np.ndarray,
    latent: Latent,
    prior: Prior,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> float:
    """Move each β with the allocations summed out; return the factor by which to scale the latent Gammas.

    The factor keeps the expected number of cracks as it was, and a free rate takes its inverse.
    """
    factor, moved = 1.0, theta.copy()
    current = log_sum(counts, measured(design, beta), latent.intensity, factor)
    for turn in range(2 * beta.size):
        j = turn % beta.size
        old, jump = beta[j], steps[FIRST_BETA + j] * rng.standard_normal()
        new = old * math.exp(jump)
        change = 1 - (new - old) * totals[j] / (factor * latent.expected)
        ratio = proposed = -np.inf
        if 0 < change < np.inf and new > 0:
            beta[j] = new
            proposed = log_sum(counts, measured(design, beta), latent.intensity, factor * change)
            # On the scale of the logarithms, the map's Jacobian is 1 / change.
            ratio = proposed - current - math.log(change)
            ratio += prior.beta_shape[j] * jump - prior.beta_rate[j] * (new - old)
            if prior.spread[RATE] > 0:
                moved[RATE] = theta[RATE] - math.log(change)
                ratio += log_prior(moved, prior) - log_prior(theta, prior)
            else:
                ratio += latent.shape * math.log(change)
                ratio -= math.exp(theta[RATE]) * latent.mass * factor * (change - 1)
        if accept(ratio, steps, FIRST_BETA + j, gain, rng):
            current, factor, theta[RATE] = proposed, factor * change, moved[RATE]
        else:
            beta[j] = old
    return factor

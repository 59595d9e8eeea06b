"""The tuned proposal: an equal mixture of multivariate t's over positions."""

import math
from typing import NamedTuple, Self

import numpy as np

from ...kernels import part
from ...moves import draw_t

# Degrees of freedom: heavier tails than the posterior's, at little cost in acceptance.
DF = 8.0
# A random walk's scale, times √dimension, is log-uniform from 2.8 down to 2.8 exp(−1.2) = 0.84. That spans
# the optimum of 2.38 for a normal target, and the smaller steps that a curved one needs.
_MAX_WALK_SCALE = 2.8
_LOG_WALK_RANGE = 1.2


class TMixture(NamedTuple):
    """The t's, along the first axis.

    Attributes
    ----------
    centres, factors
        Each t's location and lower Cholesky factor. The first centre is the reference for the labels.
    whitening
        The transposed inverses of the factors side by side, over a last row that subtracts the centres. One
        product of (position, 1) with it whitens the position under every t, in a loop that runs on vectors.
    log_determinants
        Of the factors.
    """

    centres: np.ndarray
    factors: np.ndarray
    whitening: np.ndarray
    log_determinants: np.ndarray

    @classmethod
    def of(cls, centres: np.ndarray, factors: np.ndarray) -> Self:
        """From the locations and the factors."""
        inverses = np.linalg.inv(factors)
        shifts = -np.einsum("kij,kj->ki", inverses, centres)
        whitening = np.vstack([np.concatenate(inverses).T, shifts.ravel()])
        log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return cls(centres, factors, np.ascontiguousarray(whitening), log_determinants)


@part
def propose_position(
    position: np.ndarray, independent: bool, mixture: TMixture, rng: np.random.Generator
) -> np.ndarray:
    """Choose one of the t's. Draw from it if ``independent``, or else take a small step of its shape."""
    centres, factors, _, _ = mixture
    k = int(len(centres) * rng.random())
    proposed = draw_t(centres[k], factors[k], DF, rng)
    if not independent:
        scale = _MAX_WALK_SCALE * math.exp(-_LOG_WALK_RANGE * rng.random()) / math.sqrt(1.0 * position.size)
        for i in range(position.size):
            proposed[i] = position[i] + scale * (proposed[i] - centres[k, i])
    return proposed


@part
def log_proposal_density(position: np.ndarray, mixture: TMixture) -> float:
    """The log density of the mixture, up to a constant, by a running log-sum-exp."""
    _, _, whitening, log_determinants = mixture
    dimension = position.size
    whitened = whitening[dimension].copy()
    for j in range(dimension):
        value = position[j]
        for i in range(whitened.size):
            whitened[i] += value * whitening[j, i]
    largest = -np.inf
    total = 0.0
    for k in range(log_determinants.size):
        squared_distance = 0.0
        for value in whitened[k * dimension : (k + 1) * dimension]:
            squared_distance += value * value
        term = -log_determinants[k] - 0.5 * (DF + dimension) * math.log(1 + squared_distance / DF)
        if term > largest:
            total = total * math.exp(largest - term) + 1
            largest = term
        else:
            total += math.exp(term - largest)
    return largest + math.log(total)

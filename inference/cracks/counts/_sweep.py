"""Gibbs sweeps of the counts model by data augmentation (chapter 4 and appendix B.1 of Heron's thesis).

The count of specimen i in region j is Poisson with the mean area · λ, where

    λ[i, j] = Σ_c β[c] covariates[j, c] + Σ_k ω[j, k] γ[i, k].

Allocating each crack to one term of that sum makes β and γ conjugate, and lets γ be integrated out of the
update of ``theta``. A state is one vector, as HMC needs it: β, then ``theta``, then γ by specimen and region.
"""

import math
from typing import NamedTuple

import numpy as np

from ..initiation import RATE, RHO, RHO_GIVEN_LATENTS, SHAPE, TINY, Prior, accept, draw_beta, log_prior
from ..loops import categorical, copy_into, kernel, part
from ._hmc import Metric, hmc_update
from ._regions import SMALLEST_GAMMA, Counts, Weights, fill_weights, smooth, weight_matrix

# Up to this many cracks of a region are allocated singly. More are split faster by binomial draws.
_MAX_SINGLE_DRAWS = 40
# A binomial draw counts this many trials one by one, which is faster than halving them further.
_MAX_SINGLE_TRIALS = 16
# log Γ(shape + n) is tabulated for n below this, which covers most sources and saves calls of lgamma.
_TABULATED_COUNTS = 32


class Allocation(NamedTuple):
    """The sufficient statistics of an allocation of the cracks to their causes.

    Attributes
    ----------
    to_covariate
        The number of cracks allocated to each covariate.
    to_gamma
        The number allocated to each γ, as specimen × region.
    sum_of_squares
        The summed squared distances from the latter cracks' regions to those of their γ.
    """

    to_covariate: np.ndarray
    to_gamma: np.ndarray
    sum_of_squares: float


@part
def _zeros(size: int) -> np.ndarray:
    """A vector of zeros. numba compiles ``np.zeros`` for each rank, and rank 2 is needed anyway."""
    return np.zeros((1, size))[0]


@part
def _binomial(trials: int, probability: float, rng: np.random.Generator) -> int:
    """A binomial draw. numba's own takes over two seconds to compile.

    It counts the uniform variates that lie below ``probability``. Their middle one is a Beta variate, and
    settles half of them at once.
    """
    successes = 0
    while trials > _MAX_SINGLE_TRIALS:
        rank = trials // 2
        below = rng.standard_gamma(1.0 * rank)
        middle = below / (below + rng.standard_gamma(1.0 + trials - rank))
        if middle < probability:
            successes += rank
            trials -= rank
            probability = (probability - middle) / (1 - middle)
        else:
            trials = rank - 1
            probability /= middle
    for _ in range(trials):
        successes += rng.random() < probability
    return successes


@part
def _allocate(state: np.ndarray, omega: np.ndarray, data: Counts, rng: np.random.Generator) -> Allocation:
    """Split each count multinomially among its causes, in proportion to their terms of λ."""
    counts, _, covariates, distance2, _ = data
    specimens, regions = counts.shape
    n_beta = covariates.shape[1]
    to_covariate = _zeros(n_beta)
    to_gamma = np.zeros((specimens, regions))
    sum_of_squares = 0.0
    cumulative = _zeros(n_beta + regions)
    for j in range(regions):
        # Only the regions from low up to high have any weight at j.
        low = 0
        high = regions
        while low < j and omega[j * regions + low] == 0:
            low += 1
        while high > j + 1 and omega[j * regions + high - 1] == 0:
            high -= 1
        weights = omega[j * regions + low :]
        for i in range(specimens):
            remaining = int(counts[i, j])
            if remaining == 0:
                continue
            gamma = state[n_beta + 3 + i * regions + low :]
            total = 0.0
            for c in range(n_beta):
                total += state[c] * covariates[j, c]
                cumulative[c] = total
            for k in range(high - low):
                total += weights[k] * gamma[k]
                cumulative[n_beta + k] = total

            last = n_beta + high - low - 1  # The last cause that can still get a crack.
            while remaining > 0:
                if last == 0:
                    cause = 0
                    taken = remaining
                elif remaining > _MAX_SINGLE_DRAWS:
                    cause = last
                    taken = _binomial(remaining, 1 - cumulative[last - 1] / cumulative[last], rng)
                    last -= 1
                else:
                    cause = categorical(cumulative, last + 1, rng.random())
                    taken = 1
                remaining -= taken
                if cause < n_beta:
                    to_covariate[cause] += taken
                elif taken:
                    source = low + cause - n_beta
                    to_gamma[i, source] += taken
                    sum_of_squares += taken * distance2[j * regions + source]
    return Allocation(to_covariate, to_gamma, sum_of_squares)  # pyright: ignore[reportArgumentType]


@part
def _collapsed_log_density(
    theta: np.ndarray, exposure: np.ndarray, allocation: Allocation, prior: Prior
) -> float:
    """The log density of ``theta`` given the allocation, with γ integrated out.

    The exposure of γ[i, k] is K = Σ_j area[i, j] ω[j, k]. With the shape a and the rate b, a γ that has n
    cracks contributes Γ(a + n) / Γ(a) · bᵃ / (b + K)^(a + n), and each of those cracks its weight ω.
    """
    _, to_gamma, sum_of_squares = allocation
    shape = math.exp(theta[SHAPE])
    rate = math.exp(theta[RATE])
    total = log_prior(theta, prior) - 0.5 * sum_of_squares * math.exp(-2 * theta[RHO])
    log_rising = _zeros(_TABULATED_COUNTS)  # log Γ(a + n) / Γ(a)
    for n in range(_TABULATED_COUNTS - 1):
        log_rising[n + 1] = log_rising[n] + math.log(shape + n)
    for k in range(to_gamma.shape[1]):
        # Specimens differ in exposure only where counts are missing, so the logarithm is reused.
        last_exposure = -1.0
        log_posterior_rate = 0.0
        for i in range(to_gamma.shape[0]):
            if exposure[i, k] != last_exposure:
                last_exposure = exposure[i, k]
                log_posterior_rate = math.log(rate + last_exposure)
            n = to_gamma[i, k]
            total += (
                log_rising[int(n)] if n < _TABULATED_COUNTS else math.lgamma(shape + n) - math.lgamma(shape)
            )
            total += shape * theta[RATE] - (shape + n) * log_posterior_rate - 2 * n * theta[RHO]
    return total


@part
def _fill_exposure(log_rho: float, data: Counts, weights: Weights, exposure: np.ndarray) -> float:
    """Fill in the exposure of each γ at this ρ, and return their sum."""
    fill_weights(log_rho, data, weights)
    smooth(data.area, weights.omega, data.pairs.spans, exposure)
    total = 0.0
    for value in exposure.flat:
        total += value
    return total


@part
def _update_theta(
    theta: np.ndarray,
    allocation: Allocation,
    weights: Weights,
    data: Counts,
    prior: Prior,
    holds_rho: bool,
    step_sizes: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Random-walk Metropolis on each entry of ``theta``, with γ integrated out. Returns the exposures.

    A free rate moves together with ρ and with the shape, so that the expected number of cracks is kept.
    """
    proposal = _zeros(3)
    exposure = np.zeros(data.counts.shape)
    total_exposure = _fill_exposure(theta[RHO], data, weights, exposure)
    log_density = _collapsed_log_density(theta, exposure, allocation, prior)
    # Each moves twice, since that costs little beside the allocation.
    for move in (RHO, SHAPE, RATE, RHO, SHAPE, RATE):
        if prior.theta_sd[move] == 0 or (holds_rho and move == RHO):
            continue
        copy_into(proposal, theta)
        proposal[move] += step_sizes[move] * rng.standard_normal()
        new_exposure = exposure
        new_total = total_exposure
        if move == RHO:
            new_exposure = np.zeros(data.counts.shape)
            new_total = _fill_exposure(proposal[RHO], data, weights, new_exposure)
        if move != RATE and prior.theta_sd[RATE] > 0 and total_exposure > 0:
            proposal[RATE] += proposal[SHAPE] - theta[SHAPE] + math.log(new_total / total_exposure)
        new_log_density = _collapsed_log_density(proposal, new_exposure, allocation, prior)
        if accept(new_log_density - log_density, step_sizes, move, gain, rng):
            copy_into(theta, proposal)
            log_density = new_log_density
            exposure = new_exposure
            total_exposure = new_total
    return exposure


@part
def _draw_gamma_and_beta(
    state: np.ndarray,
    allocation: Allocation,
    exposure: np.ndarray,
    data: Counts,
    prior: Prior,
    rng: np.random.Generator,
) -> None:
    """The conjugate updates: γ ~ Gamma(shape + its cracks, rate + its exposure), and then β."""
    n_beta = prior.beta_shape.size
    specimens, regions = exposure.shape
    shape = math.exp(state[n_beta + SHAPE])
    rate = math.exp(state[n_beta + RATE])
    integrals = _zeros(n_beta)
    for i in range(specimens):
        for k in range(regions):
            drawn = rng.standard_gamma(shape + allocation.to_gamma[i, k]) / (rate + exposure[i, k])
            state[n_beta + 3 + i * regions + k] = drawn if drawn > SMALLEST_GAMMA else SMALLEST_GAMMA
            for c in range(n_beta):
                integrals[c] += data.area[i, k] * data.covariates[k, c]
    draw_beta(state[:n_beta], allocation.to_covariate, integrals, prior, rng)


@kernel
def sweeps(
    states: np.ndarray,
    weights: Weights,
    history: np.ndarray,
    data: Counts,
    prior: Prior,
    metric: Metric,
    leapfrog_steps: int,
    step_sizes: np.ndarray,
    gains: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill in each row of ``states`` after the first by one sweep from the row before.

    A sweep is a Gibbs update and then an HMC update, which writes its first position and gradient to
    ``history``. With no ``leapfrog_steps`` it is the thesis's scheme, which leaves ρ to :func:`walk_rho`.
    """
    n_beta = prior.beta_shape.size
    for sweep in range(gains.size):
        state = states[sweep + 1]
        gain = gains[sweep]
        copy_into(state, states[sweep])
        theta = state[n_beta : n_beta + 3]
        fill_weights(theta[RHO], data, weights)
        allocation = _allocate(state, weights.omega, data, rng)
        holds_rho = leapfrog_steps == 0
        exposure = _update_theta(theta, allocation, weights, data, prior, holds_rho, step_sizes, gain, rng)
        _draw_gamma_and_beta(state, allocation, exposure, data, prior, rng)
        if leapfrog_steps:
            hmc_update(
                state, weights, history[sweep], data, prior, metric, leapfrog_steps, step_sizes, gain, rng
            )


def densities(states: np.ndarray, data: Counts) -> np.ndarray:
    """λ in each of these states, as state × specimen × region."""
    n_beta = data.covariates.shape[1]
    specimens, regions = data.counts.shape
    density = np.empty((len(states), specimens, regions))
    for row, state in enumerate(states):
        omega = weight_matrix(state[n_beta + RHO], data)
        gamma = state[n_beta + 3 :].reshape(specimens, regions)
        density[row] = gamma @ omega + data.covariates @ state[:n_beta]
    return density


def walk_rho(
    state: np.ndarray,
    data: Counts,
    prior: Prior,
    step_sizes: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """The thesis's random-walk Metropolis update of ρ given γ, in place."""
    n_beta = len(prior.beta_shape)
    proposal = state.copy()
    proposal[n_beta + RHO] += step_sizes[RHO_GIVEN_LATENTS] * rng.standard_normal()
    density = densities(np.array([state, proposal]), data)
    current, proposed = (data.counts * np.log(density + TINY) - data.area * density).sum(axis=(1, 2))
    log_ratio = proposed - current + log_prior(proposal[n_beta:], prior) - log_prior(state[n_beta:], prior)
    if accept(log_ratio, step_sizes, RHO_GIVEN_LATENTS, gain, rng):
        state[:] = proposal

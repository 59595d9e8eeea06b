"""Hamiltonian Monte Carlo on the whole state of the counts model (Neal, MCMC using Hamiltonian dynamics).

A region's count is Poisson(area · λ), with λ = covariates · β + Σ γ ω. Each γ is Gamma(shape, rate), ω is a
Gaussian kernel of width ρ, and ``theta`` is (log ρ, log shape, log rate).

The Gibbs sampler of ``_sweep`` assigns each crack to one term of λ. Those assignments and γ depend strongly
on each other, so it mixes slowly. This update sums them out. Its position is a root of β, then ``theta``,
then a non-centred w for each γ:

    log γ = log(shape / rate) + PIVOT + z · shape^−POWER,    z = SHIFT + SLOPE · w − BEND · √(w² + SOFTNESS).

If the rate is free, its coordinate is log rate − log shape − log Σω, a shear with a Jacobian of 1. Moving the
shape or ρ then keeps the prior mean of the total latent intensity fixed. The update is exact whenever
SLOPE > |BEND| and SOFTNESS > 0, which make z(w) a smooth bijection. The values only make it efficient.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, orth

from ..initiation import HMC, RATE, RHO, SHAPE, TINY, Prior, accept, log_prior
from ..loops import copy_into, fast_exp, part
from ._regions import SMALLEST_GAMMA, Counts, Weights, fill_weights, smooth

# These two keep a Gamma's quantiles at nearly the same z as its shape changes.
_PIVOT = 0.7
_POWER = 0.68
# These four give z the long left tail of a log-Gamma variable when w is standard normal.
_SHIFT = 0.3
_SLOPE = 1.25
_BEND = 0.8
_SOFTNESS = 3.0

# A trajectory's duration, in standard deviations of the widest direction: between a quarter period (π/2),
# which gives an independent draw, and a half (π).
_DURATION = 2.7
# The duration before a metric has been learned, when the scales may be too small.
_INITIAL_DURATION = 4.0
# A proposal with a larger β or γ has diverged.
_LARGEST_VALUE = 1e200


class Metric(NamedTuple):
    """A square root of the inverse mass matrix: diag(scale) · (I + basisᵀ · correction).

    Attributes
    ----------
    scale
        The scale of each coordinate. It is zero for a fixed one.
    basis
        Orthonormal rows that span the strongly correlated directions: the parameters, and the patterns of γ
        that mimic a constant or a covariate.
    correction
        The low-rank correction within that subspace, a row for each row of ``basis``.
    duration
        The integration time of a trajectory.
    """

    scale: np.ndarray
    basis: np.ndarray
    correction: np.ndarray
    duration: float

    @classmethod
    def initial(cls, data: Counts, prior: Prior) -> Self:
        """A diagonal metric, from rough posterior standard deviations that need only the counts."""
        n_beta = len(prior.beta_shape)
        theta_scale = np.minimum(prior.theta_sd, [0.08, 0.1, 1.5 / np.sqrt(1 + data.counts.sum())])
        gamma_scale = (1 + data.counts.ravel() / 6) ** -0.5
        # Each β is scaled to a tenth of its size if it alone explained the cracks.
        exposure = (data.area @ data.covariates).sum(axis=0)
        largest = (prior.beta_shape + data.counts.sum()) / (prior.beta_rate + exposure)
        powers = np.array([_beta_power(shape) for shape in prior.beta_shape])
        beta_scale = 0.1 * largest ** (1 / powers) / powers
        scale = np.concatenate([beta_scale, theta_scale, gamma_scale])

        free_parameters = np.eye(n_beta + 3)[scale[: n_beta + 3] > 0]
        covariates = np.tile(data.covariates, (len(data.counts), 1))
        patterns = np.column_stack([np.ones(data.counts.size), covariates])
        patterns = orth(patterns / np.maximum(patterns.max(axis=0), TINY)).T
        basis = np.ascontiguousarray(block_diag(free_parameters, patterns))
        return cls(scale, basis, np.zeros_like(basis), _INITIAL_DURATION)

    def adapted(self, positions: np.ndarray, gradients: np.ndarray) -> "Metric":
        """The geometric mean of the positions' covariance and the inverse of the gradients' covariance.

        Both estimate the posterior covariance, and together they need far fewer draws than either alone.
        The mean is taken for each coordinate, and then as matrices within ``basis``.
        """
        position_sd = positions.std(axis=0)
        gradient_rms = np.sqrt(np.mean(gradients**2, axis=0))
        scale = self.scale.copy()
        moved = (scale > 0) & (position_sd > 1e-6) & (gradient_rms > 0)
        scale[moved] = np.sqrt(position_sd[moved] / gradient_rms[moved])

        position_cov = _regularised_cov(positions / np.where(scale > 0, scale, np.inf) @ self.basis.T)
        gradient_cov = _regularised_cov(gradients * scale @ self.basis.T)
        root = _matrix_power(gradient_cov, 0.5)
        inverse_root = _matrix_power(gradient_cov, -0.5)
        # This has the eigenvalues of the positions' covariance under the new metric.
        whitened_cov = _matrix_power(root @ position_cov @ root, 0.5)
        geometric_mean = inverse_root @ whitened_cov @ inverse_root
        correction = (_matrix_power(geometric_mean, 0.5) - np.eye(len(self.basis))) @ self.basis
        widest_sd = float(np.linalg.eigvalsh(whitened_cov)[-1]) ** 0.5
        return Metric(scale, self.basis, correction, _DURATION * widest_sd)


def _regularised_cov(rows: np.ndarray) -> np.ndarray:
    """The sample covariance, plus the identity with the weight of three draws."""
    return np.cov(rows.T) + 3 / len(rows) * np.eye(rows.shape[1])


def _matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T


@part
def _beta_power(shape: float) -> float:
    """The p for which β's coordinate is β^(1/p).

    The counts often allow a β of zero, and its logarithm then has a long, flat tail. The cube root of a Gamma
    variable is nearly normal (Wilson and Hilferty). A prior ``shape`` under 1 needs a higher root.
    """
    return 3 / min(shape, 1.0)


@part
def _apply_correction(vector: np.ndarray, metric: Metric, out: np.ndarray) -> None:
    """``out = (I + basisᵀ · correction) vector``. That matrix is symmetric."""
    copy_into(out, vector)
    for row in range(metric.basis.shape[0]):
        projection = 0.0
        for m in range(vector.size):
            projection += metric.basis[row, m] * vector[m]
        for m in range(vector.size):
            out[m] += projection * metric.correction[row, m]


@part
def _log_density_and_gradient(
    position: np.ndarray,
    gradient: np.ndarray,
    state: np.ndarray,
    weights: Weights,
    work: np.ndarray,
    data: Counts,
    prior: Prior,
    needs_value: bool,
) -> float:
    """Fill in the ``gradient`` at a position, and the ``state`` that the position stands for.

    The log density that is returned is complete only if ``needs_value``: its logarithms are costly, and only
    a trajectory's ends need them. A name ``d_x`` is the derivative of the log density by x.
    """
    counts, area, covariates, _, pairs = data
    n_beta = covariates.shape[1]
    size = counts.size
    theta = state[n_beta:]
    d_theta = gradient[n_beta:]
    gamma = state[n_beta + 3 :]
    w = position[n_beta + 3 :]
    d_w = gradient[n_beta + 3 :]
    roots = work[2]

    # From the position to theta and γ.
    log_weight_sum, log_weight_sum_slope = fill_weights(position[n_beta + RHO], data, weights)
    for i in range(3):
        theta[i] = position[n_beta + i]
    if prior.theta_sd[RATE] > 0:
        theta[RATE] += theta[SHAPE] + log_weight_sum
    shape = math.exp(theta[SHAPE])
    rate = math.exp(theta[RATE])
    location = theta[SHAPE] - theta[RATE] + _PIVOT
    scale = math.exp(-_POWER * theta[SHAPE])
    log_density = log_prior(theta, prior)
    sum_log_gamma = 0.0
    sum_gamma = 0.0
    for m in range(size):
        root = math.sqrt(w[m] * w[m] + _SOFTNESS)
        log_gamma = location + scale * (_SHIFT + _SLOPE * w[m] - _BEND * root)
        value = fast_exp(log_gamma)
        roots[m] = root
        gamma[m] = value
        sum_log_gamma += log_gamma
        sum_gamma += value

    # The intensity λ, and its derivative by log ρ.
    intensity = work[0]
    intensity_slope = work[1]
    intensity_table = intensity.reshape(counts.shape)
    smooth(gamma.reshape(counts.shape), weights.omega, pairs.spans, intensity_table)
    smooth(
        gamma.reshape(counts.shape), weights.derivative, pairs.spans, intensity_slope.reshape(counts.shape)
    )
    for c in range(n_beta):
        log_root = math.log(position[c])  # A trajectory that crosses zero becomes NaN, and is rejected.
        log_beta = _beta_power(prior.beta_shape[c]) * log_root
        beta = math.exp(log_beta)
        state[c] = beta
        log_density += prior.beta_shape[c] * log_beta - log_root - prior.beta_rate[c] * beta
        for i in range(counts.shape[0]):
            for j in range(counts.shape[1]):
                intensity_table[i, j] += beta * covariates[j, c]

    flat_counts = counts.reshape(size)
    flat_area = area.reshape(size)
    if needs_value:
        for m in range(size):
            log_density += flat_counts[m] * math.log(intensity[m] + TINY) - flat_area[m] * intensity[m]
            log_density += math.log(_SLOPE - _BEND * w[m] / roots[m])  # The Jacobian dz/dw.

    # Backpropagation. Each array of derivatives overwrites one that is no longer needed.
    d_intensity = intensity
    d_intensity_table = intensity_table
    d_log_rho = 0.0
    for m in range(size):
        d_intensity[m] = flat_counts[m] / (d_intensity[m] + TINY) - flat_area[m]
        d_log_rho += d_intensity[m] * intensity_slope[m]
    for c in range(n_beta):
        d_beta = -prior.beta_rate[c]
        for i in range(counts.shape[0]):
            for j in range(counts.shape[1]):
                d_beta += d_intensity_table[i, j] * covariates[j, c]
        d_log_beta = prior.beta_shape[c] + d_beta * state[c]
        gradient[c] = (_beta_power(prior.beta_shape[c]) * d_log_beta - 1) / position[c]

    d_gamma = intensity_slope
    smooth(d_intensity_table, weights.omega, pairs.spans, d_gamma.reshape(counts.shape))
    d_location = 0.0
    d_scale = 0.0
    for m in range(size):
        d_log_gamma = gamma[m] * (d_gamma[m] - rate) + shape
        root = roots[m]
        dz_dw = _SLOPE - _BEND * w[m] / root
        d_w[m] = scale * d_log_gamma * dz_dw - _BEND * _SOFTNESS / (dz_dw * root * root * root)
        d_location += d_log_gamma
        d_scale += d_log_gamma * (_SHIFT + _SLOPE * w[m] - _BEND * root)

    # numba has no digamma function. HMC stays exact with an approximate gradient.
    digamma = (math.lgamma(1.0001 * shape) - math.lgamma(0.9999 * shape)) / (0.0002 * shape)
    d_theta[RHO] = d_log_rho
    d_theta[RATE] = size * shape - rate * sum_gamma - d_location
    d_theta[SHAPE] = d_location - _POWER * (scale * d_scale + size)
    d_theta[SHAPE] += shape * (sum_log_gamma + size * (theta[RATE] - digamma))
    for i in range(3):
        if prior.theta_sd[i] > 0:
            d_theta[i] -= (theta[i] - prior.theta_mean[i]) / (prior.theta_sd[i] * prior.theta_sd[i])
    if prior.theta_sd[RATE] > 0:
        d_theta[SHAPE] += d_theta[RATE]
        d_theta[RHO] += d_theta[RATE] * log_weight_sum_slope

    # The prior of log γ, with the Jacobian d log γ / dz.
    log_density += size * (shape * theta[RATE] - math.lgamma(shape) - _POWER * theta[SHAPE])
    return log_density + shape * sum_log_gamma - rate * sum_gamma


@part
def _fill_position(
    state: np.ndarray, position: np.ndarray, weights: Weights, data: Counts, prior: Prior
) -> bool:
    """Transform a state to a position. Returns False if a γ has underflowed, so that its w is unknown."""
    n_beta = prior.beta_shape.size
    theta = state[n_beta:]
    for c in range(n_beta):
        position[c] = math.exp(math.log(state[c]) / _beta_power(prior.beta_shape[c]))
    for i in range(3):
        position[n_beta + i] = theta[i]
    location = theta[SHAPE] - theta[RATE] + _PIVOT
    inverse_scale = math.exp(_POWER * theta[SHAPE])
    leading = _SLOPE * _SLOPE - _BEND * _BEND  # Of the quadratic equation for w.
    for m in range(n_beta + 3, state.size):
        if state[m] <= SMALLEST_GAMMA:
            return False
        z = (math.log(state[m]) - location) * inverse_scale - _SHIFT
        position[m] = (_SLOPE * z + _BEND * math.sqrt(z * z + _SOFTNESS * leading)) / leading
    if prior.theta_sd[RATE] > 0:
        log_weight_sum = fill_weights(theta[RHO], data, weights)[0]
        position[n_beta + RATE] -= theta[SHAPE] + log_weight_sum
    return True


@part
def _in_range(state: np.ndarray, n_beta: int) -> bool:
    """Whether every β and γ is a number that the reverse trajectory could start from."""
    for m in range(state.size):
        if m < n_beta and not 0 < state[m] < _LARGEST_VALUE:
            return False
        if m >= n_beta + 3 and not SMALLEST_GAMMA < state[m] < _LARGEST_VALUE:
            return False
    return True


@part
def hmc_update(
    state: np.ndarray,
    weights: Weights,
    history: np.ndarray,
    data: Counts,
    prior: Prior,
    metric: Metric,
    leapfrog_steps: int,
    step_sizes: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Update ``state`` in place, by one leapfrog trajectory and a Metropolis decision.

    The two rows of ``history`` get the first position and its gradient, from which the metric is adapted.
    """
    n_beta = prior.beta_shape.size
    size = state.size
    scale = metric.scale
    vectors = np.zeros((5, size))  # One allocation is faster than five.
    position = vectors[0]
    gradient = vectors[1]
    momentum = vectors[2]
    proposal = vectors[3]
    increment = vectors[4]
    work = np.zeros((3, size - n_beta - 3))
    if not _fill_position(state, position, weights, data, prior):
        return  # A γ has underflowed. Moves into such states are rejected too, so detailed balance holds.

    step_size = step_sizes[HMC] * (0.7 + 0.6 * rng.random())  # Jitter avoids periodic trajectories.
    log_ratio = 0.0
    for step in range(leapfrog_steps + 1):
        at_endpoint = step == 0 or step == leapfrog_steps
        log_density = _log_density_and_gradient(
            position, gradient, proposal, weights, work, data, prior, at_endpoint
        )
        if step == 0:
            log_ratio -= log_density
            for m in range(size):
                momentum[m] = rng.standard_normal()
                log_ratio += 0.5 * momentum[m] * momentum[m]
                history[0, m] = position[m]
                history[1, m] = gradient[m]
        elif at_endpoint:
            log_ratio += log_density

        # The momentum takes half a step at each end. The last move of the position is not used.
        for m in range(size):
            gradient[m] *= scale[m] * (0.5 * step_size if at_endpoint else step_size)
        _apply_correction(gradient, metric, increment)
        for m in range(size):
            momentum[m] += increment[m]
        _apply_correction(momentum, metric, increment)
        for m in range(size):
            position[m] += step_size * scale[m] * increment[m]

    for m in range(size):
        log_ratio -= 0.5 * momentum[m] * momentum[m]
    if not (log_ratio < math.inf and _in_range(proposal, n_beta)):
        log_ratio = -math.inf
    if accept(log_ratio, step_sizes, HMC, gain, rng):
        copy_into(state, proposal)

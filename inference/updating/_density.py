"""The joint density of Eq. 18 with its priors, and its linearised twin in which θ and μ integrate out.

``beta`` tempers the likelihood. It is 1 except in sequential Monte Carlo.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import LOG_SQRT_2PI
from ._linalg import assign, cholesky, dot, entry, helper, kernel, solve_lower, solve_upper, times_upper
from ._problem import Data, Prior


class Linear(NamedTuple):
    """The features to first order about one ``point`` for each data set, and a normal prior like μ's own."""

    point: np.ndarray
    residual: np.ndarray
    jacobian: np.ndarray
    origin: np.ndarray
    guess: np.ndarray
    firmness: np.ndarray


class Gaussian(NamedTuple):
    """Work space for the linearised model at one h.

    Data set s adds gᵀδ − δᵀHδ/2 to the log density of δ = θ_s − point, with ``score`` g and ``fisher`` H.
    ``precision`` is Σ⁻¹. ``factors`` are the Cholesky factors of the precision of each θ_s given μ and,
    last, of μ alone. ``pull`` is the whitened mean of μ − origin, and ``variances`` are the groups'.
    """

    fisher: np.ndarray
    score: np.ndarray
    precision: np.ndarray
    factors: np.ndarray
    pull: np.ndarray
    variances: np.ndarray
    scratch: np.ndarray


@kernel
def workspace(sets: int, n: int, groups: int) -> Gaussian:
    """An empty :class:`Gaussian` for n parameters and this many groups of features."""
    fisher, factors = np.empty((sets, n, n)), np.empty((sets + 1, n, n))
    score, precision, scratch = np.empty((sets, n)), np.empty((n, n)), np.empty((n + 1, n))
    return Gaussian(fisher, score, precision, factors, np.empty(n), np.empty(groups), scratch)


@entry
def log_prior_mu(mu: np.ndarray, prior: Prior) -> float:
    """The normalised log prior of μ."""
    total = 0.0
    for p in range(len(mu)):
        centre, spread = prior.centre[p], prior.spread[p]
        if prior.bounded:
            total += -math.log(2 * spread) if abs(mu[p] - centre) < spread else -np.inf
        elif mu[p] > 0:
            total -= 0.5 * (math.log(mu[p] / centre) / spread) ** 2 + math.log(mu[p] * spread) + LOG_SQRT_2PI
        else:
            return -np.inf
    return total


@entry
def log_prior_term(x: float, k: int, prior: Prior) -> float:
    """The normalised log prior of h[k] = x."""
    if k >= len(prior.scale):
        shape = prior.shape[k - len(prior.scale)]
        constant = math.lgamma(2 * shape) - 2 * math.lgamma(shape)
        return constant - shape * (abs(x) + 2 * math.log1p(math.exp(-abs(x))))
    x -= math.log(prior.scale[k])
    if prior.bounded:
        return math.log(2) + 2 * x if x < 0 else -np.inf
    return math.log(2) - LOG_SQRT_2PI + x - 0.5 * math.exp(2 * x)


@helper
def hyper_precision(h: np.ndarray, prior: Prior, work: Gaussian) -> float:
    """Put Σ⁻¹ in the work space, and return log det Σ / 2."""
    n, root, precision = len(work.pull), work.scratch, work.precision
    k, log_volume = len(prior.scale), 0.0
    for p in range(n):
        left = math.exp(h[p])
        for q in range(p):
            root[p, q] = left * math.tanh(0.5 * h[k])
            left, k = left / math.cosh(0.5 * h[k]), k + 1
        root[p, p] = left
        log_volume += math.log(left)
    for p in range(n):
        row = precision[p]
        for q in range(n):
            row[q] = 1.0 if p == q else 0.0
        solve_lower(root, row)
        solve_upper(root, row)
    return log_volume


@helper
def distance(theta: np.ndarray, mu: np.ndarray, precision: np.ndarray) -> float:
    """(θ − μ)ᵀΣ⁻¹(θ − μ)."""
    total = 0.0
    for p in range(len(mu)):
        for q in range(len(mu)):
            total += (theta[p] - mu[p]) * precision[p, q] * (theta[q] - mu[q])
    return total


@helper
def set_variances(h: np.ndarray, work: Gaussian) -> None:
    """Put the variance of each group of features in the work space."""
    for g in range(len(work.variances)):
        work.variances[g] = math.exp(2 * h[len(work.pull) + g])


@helper
def log_likelihood(features: np.ndarray, variances: np.ndarray, data: Data, s: int) -> float:
    """The log-likelihood of data set ``s``."""
    total = 0.0
    for f in range(features.shape[1]):
        if data.group[s, f] >= 0:
            variance = data.known[s, f] + variances[data.group[s, f]]
            total -= LOG_SQRT_2PI + 0.5 * (
                math.log(variance) + (data.y[s, f] - features[s, f]) ** 2 / variance
            )
    return total


@entry
def log_joint(
    theta: np.ndarray,
    mu: np.ndarray,
    h: np.ndarray,
    features: np.ndarray,
    data: Data,
    prior: Prior,
    beta: float,
    work: Gaussian,
) -> float:
    """The normalised log density of the data, θ, μ and h."""
    total = log_prior_mu(mu, prior) - len(theta) * (hyper_precision(h, prior, work) + len(mu) * LOG_SQRT_2PI)
    for k in range(len(h)):
        total += log_prior_term(h[k], k, prior)
    set_variances(h, work)
    for s in range(len(theta)):
        total += beta * log_likelihood(features, work.variances, data, s)
        total -= 0.5 * distance(theta[s], mu, work.precision)
    return total


@helper
def absorb(h: np.ndarray, data: Data, linear: Linear, beta: float, work: Gaussian) -> float:
    """Fill in each data set's information and score. Returns the log-likelihood at the points."""
    set_variances(h, work)
    variances, jacobian, fisher, score = work.variances, linear.jacobian, work.fisher, work.score
    (sets, features, n), total, volume = jacobian.shape, 0.0, 1.0
    for s in range(sets):
        for p in range(n):
            score[s, p] = 0.0
            for q in range(n):
                fisher[s, p, q] = 0.0
        for f in range(features):
            if data.group[s, f] < 0:
                continue
            variance = data.known[s, f] + variances[data.group[s, f]]
            weight, residual = beta / variance, linear.residual[s, f]
            total, volume = total + weight * residual**2, volume * variance
            if not 1e-200 < volume < 1e200:
                total, volume = total + beta * math.log(volume), 1.0
            for p in range(n):
                weighted = weight * jacobian[s, f, p]
                score[s, p] += weighted * residual
                for q in range(p + 1):
                    fisher[s, p, q] += weighted * jacobian[s, f, q]
    return -0.5 * (total + beta * math.log(volume))


@helper
def collapse(h: np.ndarray, prior: Prior, linear: Linear, work: Gaussian) -> tuple[float, float]:
    """Integrate out θ and μ, after :func:`absorb`.

    Returns what that adds to the log density of h, and the log Jacobian of :func:`colour`. μ gains the
    precision H − H(H + Σ⁻¹)⁻¹H from a data set. The same in terms of Σ⁻¹ would cancel as Σ nears zero.
    """
    sets, n = linear.point.shape
    total, jacobian = -sets * hyper_precision(h, prior, work), 0.0
    precision, pull, x, top = work.precision, work.pull, work.scratch, work.factors[sets]
    for p in range(n):
        pull[p] = linear.firmness[p] * (linear.guess[p] - linear.origin[p])
        for q in range(p + 1):
            top[p, q] = linear.firmness[p] if p == q else 0.0
    for s in range(sets):
        factor = work.factors[s]
        for p in range(n):
            slope = work.score[s, p]
            for q in range(n):
                fisher = work.fisher[s, max(p, q), min(p, q)]
                slope -= fisher * (linear.origin[q] - linear.point[s, q])
                factor[p, q], x[p, q] = fisher + precision[p, q], fisher
            for q in range(p + 1):
                top[p, q] += x[p, q]
            x[n, p] = slope
            pull[p] += slope
            total += 0.5 * (work.score[s, p] + slope) * (linear.origin[p] - linear.point[s, p])
        jacobian -= cholesky(factor)
        for q in range(n):
            scale = 1 / factor[q, q]
            for p in range(n + 1):
                for k in range(q):
                    x[p, q] -= factor[q, k] * x[p, k]
                x[p, q] *= scale
            total += 0.5 * x[n, q] ** 2
            for p in range(n):
                pull[p] -= x[p, q] * x[n, q]
                for k in range(p + 1):
                    top[p, k] -= x[p, q] * x[k, q]
    jacobian -= cholesky(top)
    solve_lower(top, pull)
    return total + jacobian + 0.5 * dot(pull, pull), jacobian


@entry
def marginal(
    h: np.ndarray, data: Data, prior: Prior, linear: Linear, beta: float, work: Gaussian
) -> tuple[float, float]:
    """The linearised model's log-likelihood of h and the log Jacobian of :func:`colour`; fills ``work``."""
    absorbed = absorb(h, data, linear, beta, work)
    rest, jacobian = collapse(h, prior, linear, work)
    return absorbed + rest, jacobian


@helper
def _pull(mu: np.ndarray, linear: Linear, work: Gaussian, s: int) -> None:
    """Put in the first row of scratch the whitened mean of θ_s − point, or past the last s of μ − origin."""
    pull = work.scratch[0]
    if s == len(linear.point):
        assign(pull, work.pull)
        return
    for p in range(len(mu)):
        pull[p] = work.score[s, p]
        for q in range(len(mu)):
            pull[p] += work.precision[p, q] * (mu[q] - linear.point[s, q])
    solve_lower(work.factors[s], pull)


@helper
def whiten(theta: np.ndarray, mu: np.ndarray, linear: Linear, work: Gaussian, white: np.ndarray) -> None:
    """Each θ_s and then μ, as rows of ``white`` that are standard normal in the linearised model."""
    for s in range(len(white)):
        for p in range(len(mu)):
            white[s, p] = theta[s, p] - linear.point[s, p] if s < len(theta) else mu[p] - linear.origin[p]
        times_upper(work.factors[s], white[s])
        _pull(mu, linear, work, s)
        for p in range(len(mu)):
            white[s, p] -= work.scratch[0, p]


@entry
def colour(white: np.ndarray, linear: Linear, work: Gaussian) -> None:
    """The inverse of :func:`whiten`, in place."""
    sets, n = linear.point.shape
    for s in range(sets, -1, -1):
        _pull(white[sets], linear, work, s)
        for p in range(n):
            white[s, p] += work.scratch[0, p]
        solve_upper(work.factors[s], white[s])
        for p in range(n):
            white[s, p] += linear.point[s, p] if s < sets else linear.origin[p]

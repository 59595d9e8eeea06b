"""The moves of the sampler. Each leaves the exact posterior unchanged, and works in place.

Moves that hold θ fixed stall wherever a variance is small beside the uncertainty of what it governs. So
the main move samples h with θ and μ integrated out of the linearised model, carries them along, and
corrects for the linearisation by one Metropolis test against the true eigenproblem.
"""

import math
from typing import NamedTuple

import numpy as np

from ._density import (
    Gaussian,
    Linear,
    absorb,
    collapse,
    colour,
    distance,
    hyper_precision,
    log_joint,
    log_likelihood,
    log_prior_mu,
    log_prior_term,
    marginal,
    whiten,
)
from ._forward import Forward, evaluate
from ._linalg import assign, cholesky, dot, helper, inlined, kernel, solve_lower, solve_upper
from ._problem import Data, Prior

WIDTH = 12.0
"""The interval that a slice move in h shrinks from."""


class Chain(NamedTuple):
    """A state, with the features of its θ."""

    theta: np.ndarray
    mu: np.ndarray
    h: np.ndarray
    features: np.ndarray


class Target(NamedTuple):
    """The posterior with its likelihood raised to ``beta``, and the linearisation that guides the moves."""

    forward: Forward
    data: Data
    prior: Prior
    linear: Linear
    beta: float


@kernel
def slice_collapsed(
    h: np.ndarray,
    order: np.ndarray,
    width: float,
    data: Data,
    prior: Prior,
    linear: Linear,
    beta: float,
    work: Gaussian,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Slice-sample these entries of h in the linearised model. Returns ``marginal`` at the result."""
    absorbed = absorb(h, data, linear, beta, work)
    rest, jacobian = collapse(h, prior, linear, work)
    for turn in range(len(order)):
        k = int(order[turn])
        old, low = h[k], h[k] - width * rng.random()
        high, level = low + width, absorbed + rest + log_prior_term(old, k, prior) + math.log(rng.random())
        for tries in range(61):
            h[k] = low + (high - low) * rng.random() if tries < 60 else old
            if len(prior.centre) <= k < len(prior.scale):
                absorbed = absorb(h, data, linear, beta, work)
            rest, jacobian = collapse(h, prior, linear, work)
            if absorbed + rest + log_prior_term(h[k], k, prior) > level:
                break
            low, high = (h[k], high) if h[k] < old else (low, h[k])
    return absorbed + rest, jacobian


@inlined
def carry(
    chain: Chain,
    order: np.ndarray,
    width: float,
    step: float,
    target: Target,
    work: Gaussian,
    rng: np.random.Generator,
) -> float:
    """Move the entries ``order`` of h, and μ by a Crank-Nicolson ``step``, with every θ_s carried along.

    The proposal is reversible in the linearised model, provided that an order is as likely as its reverse.
    Returns 1 if it was accepted.
    """
    forward, data, prior, linear, beta = target
    (sets, n), h = chain.theta.shape, chain.h.copy()
    rows, gain = np.empty((sets + 1, n)), 0.0
    guide, jacobian = marginal(h, data, prior, linear, beta, work)
    whiten(chain.theta, chain.mu, linear, work, rows)
    gain += guide - jacobian - 0.5 * dot(rows[sets], rows[sets])
    if len(order):
        guide, jacobian = slice_collapsed(h, order, width, data, prior, linear, beta, work, rng)
    for k in range(len(h)):
        gain += log_prior_term(chain.h[k], k, prior) - log_prior_term(h[k], k, prior)
    for p in range(n):
        rows[sets, p] = math.sqrt(1 - step**2) * rows[sets, p] + step * rng.standard_normal()
    gain -= guide - jacobian - 0.5 * dot(rows[sets], rows[sets])
    colour(rows, linear, work)
    features = evaluate(forward, rows[:sets], np.bool_(False))[0]
    gain += log_joint(rows[:sets], rows[sets], h, features, data, prior, beta, work)
    gain -= log_joint(chain.theta, chain.mu, chain.h, chain.features, data, prior, beta, work)
    accepted = 0.0
    if gain > math.log(rng.random()):
        accepted = 1.0
        assign(chain.mu, rows[sets])
        assign(chain.h, h)
        for s in range(sets):
            assign(chain.theta[s], rows[s])
            assign(chain.features[s], features[s])
    return accepted


@inlined
def move_thetas(
    chain: Chain,
    steps: np.ndarray,
    target: Target,
    work: Gaussian,
    rng: np.random.Generator,
    taken: np.ndarray,
) -> None:
    """Metropolis for each θ_s, which adds 1 to ``taken[s]`` if it moves.

    A step of 1 proposes from the linearised conditional, and a smaller one stays nearer. One proposal in
    ten is a random walk instead, which escapes from where that conditional is too thin.
    """
    forward, data, prior, linear, beta = target
    sets, n = chain.theta.shape
    rows, gain = np.empty((sets + 1, n)), np.empty(sets)
    marginal(chain.h, data, prior, linear, beta, work)
    whiten(chain.theta, chain.mu, linear, work, rows)
    for s in range(sets):
        walk, gain[s] = rng.random() < 0.1, 0.0
        keep = 1.0 if walk else math.sqrt(1 - steps[s] ** 2)
        for p in range(n):
            old = rows[s, p]
            rows[s, p] = keep * old + steps[s] * rng.standard_normal()
            gain[s] += 0.0 if walk else 0.5 * (rows[s, p] ** 2 - old**2)
    colour(rows, linear, work)
    features = evaluate(forward, rows[:sets], np.bool_(False))[0]
    for s in range(sets):
        fit = log_likelihood(features, work.variances, data, s)
        fit -= log_likelihood(chain.features, work.variances, data, s)
        away = distance(rows[s], chain.mu, work.precision) - distance(
            chain.theta[s], chain.mu, work.precision
        )
        if gain[s] + beta * fit - 0.5 * away > math.log(rng.random()):
            assign(chain.theta[s], rows[s])
            assign(chain.features[s], features[s])
            taken[s] += 1


@kernel
def move_mu(chain: Chain, prior: Prior, linear: Linear, work: Gaussian, rng: np.random.Generator) -> None:
    """μ given θ and Σ: the conjugate draw under a normal prior, corrected to the true one."""
    n = len(chain.mu)
    hyper_precision(chain.h, prior, work)
    factor, mu = work.factors[0], np.empty(n)
    for p in range(n):
        mu[p] = linear.firmness[p] * (linear.guess[p] - chain.mu[p])
        for q in range(n):
            factor[p, q] = len(chain.theta) * work.precision[p, q] + (linear.firmness[p] if p == q else 0.0)
            for s in range(len(chain.theta)):
                mu[p] += work.precision[p, q] * (chain.theta[s, q] - chain.mu[q])
    if math.isnan(cholesky(factor)):
        return
    solve_lower(factor, mu)
    for p in range(n):
        mu[p] += rng.standard_normal()
    solve_upper(factor, mu)
    gain = -log_prior_mu(chain.mu, prior)
    for p in range(n):
        mu[p] += chain.mu[p]
        gain += (
            0.5 * linear.firmness[p] * ((mu[p] - linear.guess[p]) ** 2 - (chain.mu[p] - linear.guess[p]) ** 2)
        )
    if gain + log_prior_mu(mu, prior) > math.log(rng.random()):
        assign(chain.mu, mu)


@kernel
def slice_centred(
    chain: Chain, data: Data, prior: Prior, beta: float, work: Gaussian, rng: np.random.Generator
) -> None:
    """Slice-sample each entry of h given θ and μ."""
    h, n = chain.h, len(chain.mu)
    scatter = np.zeros((n, n))
    for theta in chain.theta:
        for p in range(n):
            for q in range(n):
                scatter[p, q] += (theta[p] - chain.mu[p]) * (theta[q] - chain.mu[q])
    for k in range(len(h)):
        old, low = h[k], h[k] - WIDTH * rng.random()
        high, level = (
            low + WIDTH,
            _conditional(chain, k, scatter, data, prior, beta, work) + math.log(rng.random()),
        )
        for tries in range(61):
            h[k] = low + (high - low) * rng.random() if tries < 60 else old
            if _conditional(chain, k, scatter, data, prior, beta, work) > level:
                break
            low, high = (h[k], high) if h[k] < old else (low, h[k])


@helper
def _conditional(
    chain: Chain, k: int, scatter: np.ndarray, data: Data, prior: Prior, beta: float, work: Gaussian
) -> float:
    n = len(scatter)
    total = log_prior_term(chain.h[k], k, prior)
    if n <= k < len(prior.scale):
        discrepancy = math.exp(2 * chain.h[k])
        for s in range(len(data.y)):
            for f in range(data.y.shape[1]):
                if data.group[s, f] == k - n:
                    variance, residual = data.known[s, f] + discrepancy, data.y[s, f] - chain.features[s, f]
                    total -= 0.5 * beta * (math.log(variance) + residual**2 / variance)
        return total
    total -= len(chain.theta) * hyper_precision(chain.h, prior, work)
    for p in range(n):
        total -= 0.5 * dot(work.precision[p], scatter[p])
    return total

"""The evidence by importance sampling, for the hierarchical model and for rivals with one θ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from ..kernels import LOG_SQRT_2PI
from ._density import log_joint, log_prior_mu, log_prior_term
from ._ecm import Estimate
from ._em import information
from ._forward import Forward, evaluate
from ._problem import Data, Prior, pointwise
from ._sweep import Sweep

_DF = 6


class Evidence(NamedTuple):
    """The log evidence, its standard error, and the effective number of draws behind it."""

    value: float
    error: float
    effective: float


def hierarchical(moves: Sweep, draws: int, rng: np.random.Generator) -> Evidence:
    """h is proposed from a t fitted to a short chain, and θ and μ from the linearised model given h."""
    chain, visited, work = moves.start(rng), [], moves.workspace()
    for i in range(260 + draws // 5):
        moves(chain, rng, tune=i < 260)
        visited.append(chain.h.copy())

    def log_weight(h: np.ndarray) -> float:
        white = moves.white(rng)
        state, jacobian = moves.given(h, white)
        joint = log_joint(*state, moves.data, moves.prior, 1.0, work)
        return joint + jacobian + 0.5 * (white**2).sum() + white.size * LOG_SQRT_2PI

    kept = np.array(visited[130:])
    return _summarise(_sample(log_weight, kept.mean(axis=0), np.cov(kept.T), draws, rng)[1])


def pooled(
    forward: Forward, data: Data, prior: Prior, best: Estimate, draws: int, rng: np.random.Generator
) -> Evidence:
    """One θ with the prior of μ. Each group in use has the prior of its own number. The proposal adapts."""
    n, groups = best.theta.shape[1], np.unique(data.group[data.group >= 0])

    def log_weight(x: np.ndarray) -> float:
        total = log_prior_mu(x[:n], prior)
        total += sum(log_prior_term(value, n + g, prior) for value, g in zip(x[n:], groups, strict=True))
        if not np.isfinite(total):
            return -np.inf
        variances = np.zeros(groups.max() + 1)
        variances[groups] = np.exp(2 * x[n:])
        features = evaluate(forward, np.tile(x[:n], (len(data.y), 1)), False)[0]
        return total + pointwise(data, features, variances).sum()

    typical = np.array([best.variances[g] + 0.1 * np.median(data.known[data.group == g]) for g in groups])
    centre = np.concatenate([best.theta[0], 0.5 * np.log(typical)])
    fisher = information(forward, best.theta, best.weight).sum(axis=0) + np.diag(prior.spread**-2.0)
    shape = np.diag(np.concatenate([np.zeros(n), [4 / (data.group == g).sum() for g in groups]]))
    shape[:n, :n] = 2 * np.linalg.inv(fisher)
    for _ in range(3):
        points, weights = _sample(log_weight, centre, shape, draws // 4, rng)
        if np.isfinite(weights).any():
            share = softmax(weights)
            centre, effective = share @ points, 1 / (share**2).sum()
            fitted = (points - centre).T @ ((points - centre) * share[:, None])
            shape = (effective * fitted + len(centre) * shape) / (effective + len(centre))
    return _summarise(_sample(log_weight, centre, shape, draws, rng)[1])


def _sample(
    log_weight: Callable[[np.ndarray], float],
    centre: np.ndarray,
    shape: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    root, standard = np.linalg.cholesky(shape), stats.multivariate_t(np.zeros(len(centre)), df=_DF)
    white = standard.rvs(draws, random_state=rng)
    points = centre + white @ root.T
    weights = np.array([log_weight(point) for point in points])
    weights += np.log(root.diagonal()).sum() - standard.logpdf(white)
    return points, np.where(np.isnan(weights), -np.inf, weights)


def _summarise(weights: np.ndarray) -> Evidence:
    if not np.isfinite(weights).any():
        return Evidence(np.nan, np.nan, 0.0)
    squares = float((softmax(weights) ** 2).sum())
    value = float(logsumexp(weights) - np.log(len(weights)))
    return Evidence(value, np.sqrt(max(squares - 1 / len(weights), 0)), 1 / squares)

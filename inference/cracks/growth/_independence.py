"""Independence moves on the marginal posterior, with all latent variables integrated out.

The proposals do not depend on the state, so one compiled call scores a whole batch of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...moves import MultivariateT, rotation_chain
from ._marginal import total_log_likelihood
from ._problem import (
    JUMP_MEAN,
    JUMP_PRECISION,
    JUMP_PROBABILITY,
    JUMP_SPREAD,
    MAX_LOG,
    MAX_LOG_ODDS,
    NOISE,
    START_MEAN,
    START_PRECISION,
    Cracks,
)

# The moves change the parameters that come before the spread in `theta`.
_DIMENSION = JUMP_SPREAD
# Those with a log-odds transform, a log transform, and none.
_BOUNDED = np.array([0, 1, JUMP_PROBABILITY])
_PRECISIONS = np.array([NOISE, JUMP_PRECISION, START_PRECISION])
_MEANS = np.array([JUMP_MEAN, START_MEAN])

# Points for the quadratic fit: about five for each of its 45 coefficients.
_FIT_POINTS = 250
# A point this far below the median log weight is in a tail, which would distort the fit.
_TAIL_DEPTH = 3.0
# The largest residual sd of the fit, in log density, at which the posterior counts as nearly normal.
_MAX_RESIDUAL_SD = 0.7
# The least fitted precision, relative to the old proposal's. Below it the fit extrapolates.
_MIN_PRECISION = 0.2
# Under this residual sd it is so close to normal that the proposal's tails need be only a little heavy.
_NORMAL_RESIDUAL_SD = 0.25
_NORMAL_DF = 30.0


class Transform:
    """Between ``theta`` and a position on PyMC's unconstrained scales. Draws run along the first axis."""

    def __init__(self, hyper: np.ndarray) -> None:
        self._lower, self._upper = np.vstack([hyper[:2], (0, 1)]).T
        # A uniform prior is a Beta(1, 1) on its interval.
        self._beta_a, self._beta_b = np.vstack([np.ones((2, 2)), hyper[JUMP_PROBABILITY]]).T
        self._gamma_shape, self._gamma_rate = hyper[_PRECISIONS].T
        self._normal_mean, self._normal_sd = hyper[_MEANS].T
        self._min_position = np.full(_DIMENSION, -MAX_LOG)
        self._max_position = np.full(_DIMENSION, MAX_LOG)
        self._max_position[_BOUNDED] = MAX_LOG_ODDS
        self._min_position[_MEANS] = -np.inf
        self._max_position[_MEANS] = np.inf

    def forward(self, thetas: np.ndarray) -> np.ndarray:
        """The positions of these parameters."""
        positions = thetas[:, :_DIMENSION].copy()
        bounded = thetas[:, _BOUNDED]
        positions[:, _BOUNDED] = np.log((bounded - self._lower) / (self._upper - bounded))
        positions[:, _PRECISIONS] = np.log(thetas[:, _PRECISIONS])
        return positions

    def backward(self, positions: np.ndarray, spread: float) -> np.ndarray:
        """The parameters at these positions, all with that ``spread``."""
        positions = positions.clip(self._min_position, self._max_position)
        thetas = np.full((len(positions), _DIMENSION + 1), spread)
        thetas[:, :_DIMENSION] = positions
        thetas[:, _BOUNDED] = self._lower + (self._upper - self._lower) * expit(positions[:, _BOUNDED])
        thetas[:, _PRECISIONS] = np.exp(positions[:, _PRECISIONS])
        return thetas

    def log_prior(self, positions: np.ndarray) -> np.ndarray:
        """The log prior of each position, with its Jacobian, up to a constant."""
        clipped = positions.clip(self._min_position, self._max_position)
        log_odds = clipped[:, _BOUNDED]
        logs = clipped[:, _PRECISIONS]
        total = log_odds @ self._beta_a - np.logaddexp(0, log_odds) @ (self._beta_a + self._beta_b)
        total += logs @ self._gamma_shape - np.exp(logs) @ self._gamma_rate
        total -= 0.5 * (clipped[:, _MEANS] - self._normal_mean) ** 2 @ self._normal_sd**-2
        return np.where((clipped == positions).all(axis=1), total, -np.inf)


class _Batch(NamedTuple):
    """The current state in row 0, and a proposal in each further row."""

    thetas: np.ndarray
    positions: np.ndarray
    log_posterior: np.ndarray
    log_weights: np.ndarray


def independence_moves(
    theta: np.ndarray,
    offsets: np.ndarray,
    cracks: Cracks,
    transform: Transform,
    proposal: MultivariateT,
    draws: int,
    proposals: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """That many ``draws`` of ``theta`` from a batch of ``proposals``. The spread and the offsets stay.

    Also returns which draws moved, and the rate at which Metropolis's test would accept the proposals.
    """
    batch = _propose(theta, offsets, cracks, transform, proposal, proposals, rng)
    if batch.log_weights[0] == -np.inf:  # The state rounds to a bound, so it waits for a Gibbs sweep.
        return batch.thetas[[0] * draws], np.zeros(draws, dtype=bool), 0.0
    held = rotation_chain(batch.log_weights, draws, rng)
    origins = np.append(0, held[:-1])
    log_ratios = batch.log_weights[1:] - batch.log_weights[origins, None]
    acceptance = np.exp(np.minimum(log_ratios, 0)).mean()
    return batch.thetas[held], held != origins, float(acceptance)


def refine_proposal(
    theta: np.ndarray,
    offsets: np.ndarray,
    cracks: Cracks,
    transform: Transform,
    proposal: MultivariateT,
    rng: np.random.Generator,
) -> MultivariateT:
    """A proposal from a least-squares quadratic fit to the log posterior, or the old one if that fits badly.

    The density's values at some points give its shape far better than the covariance of as many draws.
    """
    batch = _propose(theta, offsets, cracks, transform, proposal, _FIT_POINTS, rng)
    in_bulk = batch.log_weights > np.median(batch.log_weights) - _TAIL_DEPTH
    if in_bulk.sum() < _FIT_POINTS / 2:
        return proposal
    points = proposal.whiten(batch.positions[in_bulk])
    log_posterior = batch.log_posterior[in_bulk]

    i, j = np.triu_indices(_DIMENSION)
    terms = np.column_stack([points[:, i] * points[:, j], points, np.ones(len(points))])
    coefficients = np.linalg.lstsq(terms, log_posterior)[0]
    triangle = np.zeros((_DIMENSION, _DIMENSION))
    triangle[i, j] = -coefficients[: i.size]
    precision = triangle + triangle.T
    gradient = coefficients[i.size : -1]

    residual_sd = (log_posterior - terms @ coefficients).std()
    if residual_sd > _MAX_RESIDUAL_SD or np.linalg.eigvalsh(precision)[0] < _MIN_PRECISION:
        return proposal
    covariance = np.linalg.inv(precision)
    centre = proposal.centre + proposal.factor @ covariance @ gradient
    df = _NORMAL_DF if residual_sd < _NORMAL_RESIDUAL_SD else proposal.df
    return MultivariateT(centre, proposal.factor @ np.linalg.cholesky(covariance), df)


def _propose(
    theta: np.ndarray,
    offsets: np.ndarray,
    cracks: Cracks,
    transform: Transform,
    proposal: MultivariateT,
    count: int,
    rng: np.random.Generator,
) -> _Batch:
    """Draw that many proposals, and score them together with ``theta``."""
    positions = np.vstack([transform.forward(theta[None]), proposal.draw(count, rng)])
    thetas = transform.backward(positions, theta[JUMP_SPREAD])
    thetas[0] = theta
    log_posterior = total_log_likelihood(thetas, offsets[None].repeat(count + 1, axis=0), cracks)
    log_posterior += transform.log_prior(positions)
    log_weights = log_posterior - proposal.log_density(positions)
    return _Batch(thetas, positions, log_posterior, np.where(np.isfinite(log_weights), log_weights, -np.inf))

"""Moves of the noise and the lags, with the linear parts integrated out."""

import numpy as np

from ...kernels import part
from ...moves import metropolis_accept
from ._changes import draw_component
from ._coordinates import is_in_range, set_noise
from ._ensemble import MEMBERS, ensemble_log_likelihoods
from ._kalman import FIRST_ROW, Moments, StateSpace, initial_moments, kalman_filter, set_transitions, whiten
from ._proposal import Proposal, propose
from ._regression import draw_coefficients, draw_prior_sds, lag_covariate, log_evidence, set_products
from ._state import NOISE_PARAMETERS, Chain, Problem

# Once they are learned, independent proposals mix best. This share of sweeps also has local ones, which
# escape from where the independent ones seldom reach.
_LOCAL_SHARE = 0.4


@part
def apply_noise(system: StateSpace, coordinates: np.ndarray, problem: Problem, rate_sd: float) -> Moments:
    """Put this noise into the system, and return the state's moments before any reading."""
    set_noise(coordinates, problem, system.noise)
    set_transitions(system.sampling.steps, system.noise, system.transitions)
    return initial_moments(system.noise, problem.level_sd, rate_sd)


@part
def move_noise(
    system: StateSpace,
    problem: Problem,
    adjusted: np.ndarray,
    current: np.ndarray,
    rate_sd: float,
    proposal: Proposal,
    rng: np.random.Generator,
) -> None:
    """Choose among local proposals, and then among independent ones. It leaves the system filtered."""
    members = np.empty((MEMBERS, NOISE_PARAMETERS))
    noises = np.empty((MEMBERS, NOISE_PARAMETERS))
    for independent in (False, True):
        if not independent and proposal.learned and rng.random() > _LOCAL_SHARE:
            continue
        log_weights = propose(current, np.int64(0), proposal, independent, problem.usual_step, members, rng)
        for k in range(MEMBERS):
            for j in range(NOISE_PARAMETERS):
                noises[k, j] = system.noise[j]  # A harmless value, for a proposal that the prior excludes.
            log_weights[k] += set_noise(members[k], problem, noises[k])
        log_likelihoods = ensemble_log_likelihoods(system, adjusted, noises, problem.level_sd, rate_sd)

        # The largest log weight plus a Gumbel variate is a draw in proportion to the weights.
        largest = -np.inf
        for k in range(MEMBERS):
            key = log_weights[k] + log_likelihoods[k] - np.log(rng.standard_exponential())
            if key > largest:
                largest = key
                for j in range(NOISE_PARAMETERS):
                    current[j] = members[k, j]
    kalman_filter(system, adjusted, FIRST_ROW, adjusted.size, apply_noise(system, current, problem, rate_sd))


@part
def move_regression(
    system: StateSpace,
    problem: Problem,
    chain: Chain,
    regressors: np.ndarray,
    whitened: np.ndarray,
    proposal: Proposal,
    tries: int,
    rng: np.random.Generator,
) -> None:
    """Metropolis–Hastings ``tries`` for each lag with the coefficients integrated out, and then their draw.

    The last of the ``regressors`` is the readings.
    """
    current = chain.coordinates
    lags = current.size - NOISE_PARAMETERS
    count = chain.coefficients.size
    prior_sd = np.empty(count)
    for j in range(count):
        sds = problem.coefficient_sd[j]
        prior_sd[j] = sds[draw_component(chain.coefficients[j], 0.0, sds, rng.random(), 0.0)]
    factor = np.empty((count + 1, count))
    products = np.empty((count + 1, count + 1))
    whiten(system, regressors, FIRST_ROW, count + 1, whitened)
    for j in range(count + 1):
        set_products(whitened, j, j + 1, products)
    evidence = log_evidence(products, prior_sd, factor, FIRST_ROW)
    pair = np.empty((2, 1))  # The current log lag, and a proposal.
    for j in range(lags if tries else 0):
        at = NOISE_PARAMETERS + j
        is_current = True  # Whether the regressor and the factor are those of the current lag.
        for turn in range(tries + 1):
            log_weights = propose(current, at, proposal, turn > 0, problem.usual_step, pair, rng)
            # The last turn only restores them, after a rejection.
            restores = turn == tries
            log_lag = current[at] if restores else pair[1, 0]
            if (restores and is_current) or not is_in_range(problem, 2 + j, log_lag):
                continue
            lag_covariate(problem, j, np.exp(log_lag), regressors[j])
            whiten(system, regressors, j, j + 1, whitened)
            set_products(whitened, j, count + 1, products)
            proposed = log_evidence(products, prior_sd, factor, FIRST_ROW)
            is_current = restores or metropolis_accept(
                proposed - evidence + log_weights[1] - log_weights[0], rng
            )
            if is_current:
                current[at] = log_lag
                evidence = proposed
    draw_prior_sds(products, problem.coefficient_sd, prior_sd, factor, rng)
    draw_coefficients(factor, chain.coefficients, rng)

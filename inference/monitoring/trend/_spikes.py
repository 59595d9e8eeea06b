"""The moves of the spikes: readings whose white noise is drawn from a wider normal."""

from typing import NamedTuple

import numpy as np

from ...kernels import part
from ._changes import Changes, add_change, count_between, draw_component, remove_change, slot_between
from ._kalman import (
    FIRST_ROW,
    SLIP,
    STEP,
    Moments,
    StateSpace,
    kalman_filter,
    predict_wander,
    stationary_wander,
    transition,
)
from ._state import Chain, Problem


class _Exchange(NamedTuple):
    """A change of that ``kind`` at ``row``, and the ``spike`` at ``spike_row`` that could take its place."""

    kind: int
    row: int
    slot: int
    component: int
    spike_row: int
    spike: int


@part
def _later_evidence(system: StateSpace, residuals: np.ndarray) -> np.ndarray:
    """The backward information filter of the wander and its drive alone.

    Row i has r₂, r₃, N₂₂, N₂₃ and N₃₃ of the likelihood exp(rᵀ x − xᵀ N x / 2) of the residuals after i.
    """
    _, step_index, scale, white_share = system.sampling
    messages = np.empty((residuals.size, 5))
    r2 = r3 = n22 = n23 = n33 = 0.0
    for i in range(residuals.size - 1, -1, -1):
        for j, value in enumerate((r2, r3, n22, n23, n33)):
            messages[i, j] = value
        _, decay, keep, shock = transition(system.transitions, step_index[i])
        s = scale[i]
        precision = 1 / ((s * system.noise[0]) ** 2 * white_share[i] + system.extra_variance[i])
        n22 += s * s * precision
        r2 += s * precision * residuals[i]
        # Back through the lag, and then through the drive's shock and decay.
        follow = 1 - keep
        r3 += follow * r2
        n33 += follow * (2 * n23 + follow * n22)
        n23 = keep * (n23 + follow * n22)
        shrinkage = 1 / (1 + shock * n33)
        r2 = keep * r2 - shock * shrinkage * n23 * r3
        n22 = keep * keep * n22 - shock * shrinkage * n23 * n23
        r3 *= decay * shrinkage
        n23 *= decay * shrinkage
        n33 *= decay * decay * shrinkage
    return messages


@part
def draw_spikes(
    system: StateSpace, problem: Problem, chain: Chain, residuals: np.ndarray, rng: np.random.Generator
) -> int:
    """Gibbs-sample each reading's spike with the wander integrated out, as Gerlach, Carter and Kohn do.

    ``residuals`` are the readings less the trend, the slips and the regressors. Returns the number of spikes.
    """
    _, step_index, scale, white_share = system.sampling
    spikes = chain.spikes
    share = chain.spike_share[0]
    odds_of_none = (1 - share) / share
    log_prior_odds = np.log(share / (1 - share))
    later = _later_evidence(system, residuals)
    m2 = m3 = 0.0
    p22, p23, p33 = stationary_wander(system.noise)
    found = 0
    for i in range(spikes.size):
        _, decay, keep, shock = transition(system.transitions, step_index[i])
        m3 = decay * m3
        m2 = keep * m2 + (1 - keep) * m3
        p22, p23, p33 = predict_wander(p22, p23, p33, decay, keep, shock)

        # The wander given all other readings has the covariance (P⁻¹ + N)⁻¹, here without inverting P.
        n22 = later[i, 2]
        n23 = later[i, 3]
        n33 = later[i, 4]
        determinant = p22 * p33 - p23 * p23
        trace = p22 * n22 + 2 * p23 * n23 + p33 * n33
        normaliser = 1 / (1 + trace + determinant * (n22 * n33 - n23 * n23))
        variance = max(normaliser * (p22 + determinant * n33), 0.0)
        covariance = normaliser * (p23 - determinant * n23)
        mean = m2 + variance * (later[i, 0] - n22 * m2 - n23 * m3)
        mean += covariance * (later[i, 1] - n23 * m2 - n33 * m3)

        s = scale[i]
        error = residuals[i] / s - mean
        white_variance = system.noise[0] ** 2 * white_share[i] + problem.floor[i] / (s * s)
        error_variance = variance + white_variance
        spikes[i] = 0
        # A spike's odds are at most exp(z² / 2) times its prior odds. For most readings the uniform variate
        # exceeds that bound, and no density need be worked out.
        log_uniform = -rng.standard_exponential()
        if 0.5 * error * error > (log_uniform - log_prior_odds) * error_variance:
            uniform = np.exp(log_uniform)
            spikes[i] = 1 + draw_component(error, error_variance, problem.spike_sd, uniform, odds_of_none)
        system.extra_variance[i] = problem.floor[i]
        if spikes[i]:
            spike_variance = problem.spike_sd[spikes[i] - 1] ** 2
            white_variance += spike_variance
            system.extra_variance[i] += s * s * spike_variance
            found += 1

        precision = 1 / (p22 + white_variance)
        innovation = residuals[i] / s - m2
        m2 += p22 * precision * innovation
        m3 += p23 * precision * innovation
        p33 -= p23 * p23 * precision
        p23 *= white_variance * precision
        p22 *= white_variance * precision
    return found


@part
def swap_last_spike(system: StateSpace, problem: Problem, chain: Chain, changes: Changes) -> float:
    """Turn a spike in the last reading into a step, or back. Returns the log prior ratio, or NaN for no swap.

    Only later readings could tell the two apart, and no other move passes between them. A second call
    undoes the first.
    """
    last = problem.y.size - 1
    share = chain.spike_share[0]
    steps_there = count_between(changes, STEP, last, last + 1)
    has_free_slot = changes.count[STEP] < changes.position.shape[1]
    log_step_odds = np.log(chain.frequency[STEP] * problem.position_prior[last] * (1 - share) / share)
    log_ratio = np.nan
    if chain.spikes[last] and not steps_there and has_free_slot:
        add_change(changes, system, STEP, last, np.int64(chain.spikes[last] - 1))
        chain.spikes[last] = 0
        log_ratio = log_step_odds
    elif steps_there == 1 and not chain.spikes[last]:
        slot = slot_between(changes, STEP, last, last + 1, np.int64(0))
        chain.spikes[last] = 1 + remove_change(changes, system, STEP, slot)
        log_ratio = -log_step_odds
    system.extra_variance[last] = extra_variance(problem, chain, last)
    return log_ratio


@part
def swap_half_way(
    system: StateSpace,
    problem: Problem,
    chain: Chain,
    changes: Changes,
    y: np.ndarray,
    moments: Moments,
    log_likelihood: float,
    rng: np.random.Generator,
) -> float:
    """A reversible jump between the two accounts of a reading that catches a jump half way.

    It is a spike beside one step or slip, or it lies between two. Returns the new log-likelihood.
    """
    kind = STEP if rng.random() < 0.5 else SLIP
    side = 1 if rng.random() < 0.5 else -1
    splits = rng.random() < 0.5
    fewer = changes.count[kind] if splits else changes.count[kind] - 1
    if not 1 <= fewer < changes.position.shape[1]:
        return log_likelihood
    slot = int(changes.count[kind] * rng.random())
    kept = changes.position[kind, slot] if splits else changes.position[kind, slot] - side
    second = kept + side
    between = min(kept, second)
    at_kept = count_between(changes, kind, kept, kept + 1)
    if not (1 <= second < y.size and at_kept) or (chain.spikes[between] > 0) != splits:
        return log_likelihood

    share = chain.spike_share[0]
    prior_odds = chain.frequency[kind] * problem.position_prior[second] * (1 - share) / share
    log_ratio = np.log(prior_odds * fewer / ((fewer + 1) * at_kept))
    threshold = log_likelihood - (log_ratio if splits else -log_ratio) - rng.standard_exponential()
    if splits:
        spike = int(chain.spikes[between])
        component = int(changes.component_sd.shape[1] * rng.random())
        slot = int(fewer)
    else:
        spike = 1 + int(problem.spike_sd.size * rng.random())
        component = changes.component[kind, slot]
    exchange = _Exchange(kind, second, slot, component, between, spike)
    proposed = _try_exchange(system, problem, chain, changes, y, moments, exchange, splits, threshold)
    return proposed if proposed > threshold else log_likelihood


@part
def swap_spike_and_slip(
    system: StateSpace,
    problem: Problem,
    chain: Chain,
    changes: Changes,
    y: np.ndarray,
    moments: Moments,
    log_likelihood: float,
    rng: np.random.Generator,
) -> float:
    """Turn a spike into a slip at the same reading, or back. Returns the new log-likelihood.

    One of all the spikes and slips is chosen. Their total stays the same, so the proposal is symmetric.
    """
    slips = int(changes.count[SLIP])
    spikes = 0
    for value in chain.spikes:
        spikes += value > 0
    if slips + spikes == 0:
        return log_likelihood
    chosen = int((slips + spikes) * rng.random())
    to_slip = chosen >= slips
    if to_slip:
        row = -1
        while chosen >= slips:
            row += 1
            chosen -= int(chain.spikes[row] > 0)
        slot = slips
        spike = int(chain.spikes[row])
        component = int(changes.component_sd.shape[1] * rng.random())
    else:
        slot = chosen
        row = changes.position[SLIP, slot]
        spike = 1 + int(problem.spike_sd.size * rng.random())
        component = changes.component[SLIP, slot]
    if slot == changes.position.shape[1] or (chain.spikes[row] > 0) != to_slip:
        return log_likelihood

    share = chain.spike_share[0]
    log_ratio = np.log(chain.frequency[SLIP] * problem.position_prior[row] * (1 - share) / share)
    threshold = log_likelihood - (log_ratio if to_slip else -log_ratio) - rng.standard_exponential()
    exchange = _Exchange(SLIP, row, slot, component, row, spike)
    proposed = _try_exchange(system, problem, chain, changes, y, moments, exchange, to_slip, threshold)
    return proposed if proposed > threshold else log_likelihood


@part
def _try_exchange(
    system: StateSpace,
    problem: Problem,
    chain: Chain,
    changes: Changes,
    y: np.ndarray,
    moments: Moments,
    exchange: _Exchange,
    to_change: bool,
    threshold: float,
) -> float:
    """Put the change in place of the spike, or the reverse, and return the log-likelihood with that.

    Unless that is above ``threshold``, the second pass undoes the first.
    """
    kind, row, slot, component, spike_row, spike = exchange
    proposed = -np.inf
    for has_change in (to_change, not to_change):
        if has_change:
            add_change(changes, system, kind, row, component)
        else:
            remove_change(changes, system, kind, slot)
        chain.spikes[spike_row] = 0 if has_change else spike
        system.extra_variance[spike_row] = extra_variance(problem, chain, spike_row)
        if has_change == to_change:
            proposed = kalman_filter(system, y, FIRST_ROW, y.size, moments)[0]
            if proposed > threshold:
                break
    return proposed


@part
def extra_variance(problem: Problem, chain: Chain, row: int) -> float:
    """A reading's known variance, plus that of its spike."""
    spike = chain.spikes[row]
    sd = problem.spike_sd[spike - 1] * problem.sampling.scale[row] if spike else 0.0
    return problem.floor[row] + sd * sd

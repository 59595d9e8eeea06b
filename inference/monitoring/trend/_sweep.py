"""A partially collapsed Gibbs sweep of the trend model, and a block of sweeps in one compiled call.

With the trend and the wander integrated out by the Kalman filter, a sweep moves the changes, then the noise,
then the lags, and draws the coefficients. It then draws the trend and the slips, the spikes given those,
and last the spike share and the frequencies.
"""

from typing import Any

import numpy as np

from ...kernels import kernel, part
from ...moves import metropolis_accept
from ._changes import Candidates, Changes, draw_component, move_changes
from ._kalman import (
    FILTERED_COLUMNS,
    FIRST_ROW,
    KINDS,
    RATE,
    Moments,
    StateSpace,
    kalman_filter,
)
from ._metropolis import apply_noise, move_noise, move_regression
from ._proposal import Proposal
from ._ramps import move_ramp, swap_step_and_ramp
from ._regression import draw_trend, lag_covariate
from ._spikes import draw_spikes, extra_variance, swap_half_way, swap_last_spike, swap_spike_and_slip
from ._state import NOISE_PARAMETERS, Chain, Problem, Trace

# The tries at each kind of swap in a sweep. Most find nothing to swap, and cost nothing.
_SWAPS = 4
# The proposals for each lag in a sweep: a local one, and then independent ones.
_LAG_TRIES = 2
# Up to this many rows in a block, they cost less than the rest of the sweep.
_CHEAP_LAG_ROWS = 10
# Keeps the logarithm of the spike share finite.
_SMALLEST_SHARE = 1e-300


@part
def _subtract(y: np.ndarray, regressors: np.ndarray, coefficients: np.ndarray, out: np.ndarray) -> None:
    for i in range(y.size):
        out[i] = y[i]
    for j in range(coefficients.size):
        for i in range(y.size):
            out[i] -= coefficients[j] * regressors[j, i]


@part
def _draw_components(system: StateSpace, chain: Chain, changes: Changes, rng: np.random.Generator) -> Any:
    """Draw each size's mixture component, which the declaration sums out. Returns the first rate's sd."""
    count, position, component, size, component_sd = changes
    first = draw_component(chain.first_line[1], 0.0, component_sd[RATE], rng.random(), 0.0)
    for kind in range(KINDS):
        for slot in range(count[kind]):
            system.shock_variance[kind, position[kind, slot]] = 0.0
        for slot in range(count[kind]):
            drawn = draw_component(size[kind, slot], 0.0, component_sd[kind], rng.random(), 0.0)
            component[kind, slot] = drawn
            system.shock_variance[kind, position[kind, slot]] += component_sd[kind, drawn] ** 2
    return component_sd[RATE, first]


@part
def _move_together(
    system: StateSpace,
    problem: Problem,
    chain: Chain,
    changes: Changes,
    y: np.ndarray,
    initial: Moments,
    log_likelihood: float,
    hold_spikes: bool,
    rng: np.random.Generator,
) -> None:
    """The moves of two or three changes or spikes at once."""
    frequency = chain.frequency
    position_prior = problem.position_prior
    log_likelihood = move_ramp(
        system, y, initial, changes, frequency[RATE], position_prior, log_likelihood, rng
    )
    for _ in range(_SWAPS):
        log_likelihood = swap_step_and_ramp(
            system, y, initial, changes, frequency, position_prior, log_likelihood, rng
        )
        for _ in range(0 if hold_spikes else _SWAPS):
            log_likelihood = swap_half_way(system, problem, chain, changes, y, initial, log_likelihood, rng)
    if not hold_spikes:
        log_likelihood = swap_spike_and_slip(system, problem, chain, changes, y, initial, log_likelihood, rng)
    # Only in half the sweeps, since a swap that is always accepted would make the chain periodic.
    log_ratio = swap_last_spike(system, problem, chain, changes) if rng.random() < 0.5 else np.nan
    if not np.isnan(log_ratio):
        swapped = kalman_filter(system, y, FIRST_ROW, y.size, initial)[0]
        if not metropolis_accept(swapped + log_ratio - log_likelihood, rng):
            swap_last_spike(system, problem, chain, changes)


@part
def _move_frequencies(problem: Problem, chain: Chain, changes: Changes, rng: np.random.Generator) -> None:
    """The counts are Poisson, truncated to the slots. The conjugate Gamma is corrected for that."""
    slots = changes.position.shape[1]
    for kind in range(KINDS):
        variate = rng.standard_gamma(problem.frequency_prior[kind, 0] + changes.count[kind])
        proposed = variate / (problem.frequency_prior[kind, 1] + 1)
        if rng.random() * _poisson_cdf(slots, proposed) <= _poisson_cdf(slots, chain.frequency[kind]):
            chain.frequency[kind] = proposed


@part
def _poisson_cdf(count: int, mean: float) -> float:
    term = total = np.exp(-mean)
    for k in range(1, count + 1):
        term *= mean / k
        total += term
    return total


@kernel
def sweeps(
    problem: Problem,
    chain: Chain,
    changes: Changes,
    proposal: Proposal,
    thin: int,
    hold_spikes: bool,
    trace: Trace,
    rng: np.random.Generator,
) -> None:
    """Fill ``trace`` with the state after every ``thin`` sweeps."""
    n = problem.y.size
    lags = chain.coordinates.size - NOISE_PARAMETERS
    columns = chain.coefficients.size
    system = StateSpace(
        problem.sampling,
        np.empty(n),
        np.zeros((KINDS, n)),
        chain.noise,
        np.empty((problem.sampling.steps.size, 4)),
        np.empty((n, FILTERED_COLUMNS)),
    )
    shape = (KINDS, n)
    candidates = Candidates(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape))
    regressors = np.empty((columns + 1, n))
    whitened = np.empty((columns + 1, n))
    adjusted = np.empty(n)  # The readings less the regressors' part.
    residuals = np.empty(n)  # Those less the trend and the slips.
    for i in range(n):
        system.extra_variance[i] = extra_variance(problem, chain, i)
        for j in range(lags, columns):
            regressors[j, i] = problem.columns[j - lags, i]
        regressors[columns, i] = problem.y[i]
    for j in range(lags):
        lag_covariate(problem, j, np.exp(chain.coordinates[NOISE_PARAMETERS + j]), regressors[j])
    _subtract(problem.y, regressors, chain.coefficients, adjusted)

    for sweep in range(trace.counts.shape[0] * thin):
        rate_sd = _draw_components(system, chain, changes, rng)
        initial = apply_noise(system, chain.coordinates, problem, rate_sd)
        log_likelihood = move_changes(
            system, adjusted, initial, changes, chain.frequency, problem.position_prior, candidates, rng
        )
        _move_together(system, problem, chain, changes, adjusted, initial, log_likelihood, hold_spikes, rng)
        move_noise(system, problem, adjusted, chain.coordinates, rate_sd, proposal, rng)
        if columns:
            # A lag runs over every row of the log, so in a much reduced log it moves only once in a draw.
            moves_lags = sweep % thin == 0 or problem.rows.size <= _CHEAP_LAG_ROWS * n
            tries = _LAG_TRIES if moves_lags else 0
            move_regression(system, problem, chain, regressors, whitened, proposal, tries, rng)
            _subtract(problem.y, regressors, chain.coefficients, adjusted)

        chain.first_line[0], chain.first_line[1] = draw_trend(
            system, adjusted, changes, problem.level_sd, rate_sd, residuals, rng
        )
        if not hold_spikes:
            spikes = draw_spikes(system, problem, chain, residuals, rng)
            # A Beta variate, from two Gamma variates.
            with_spike = rng.standard_gamma(problem.spike_prior[0] + spikes)
            without = rng.standard_gamma(problem.spike_prior[1] + n - spikes)
            chain.spike_share[0] = max(with_spike / (with_spike + without), _SMALLEST_SHARE)
        _move_frequencies(problem, chain, changes, rng)
        if (sweep + 1) % thin == 0:
            _record(chain, changes, trace, sweep // thin, rng)


@part
def _record(chain: Chain, changes: Changes, trace: Trace, draw: int, rng: np.random.Generator) -> None:
    """Record a draw. The declared slots are exchangeable, so the changes get a Fisher–Yates shuffle."""
    _copy_row(chain.coordinates, trace.coordinates, draw)
    _copy_row(chain.noise, trace.noise, draw)
    _copy_row(chain.coefficients, trace.coefficients, draw)
    _copy_row(chain.frequency, trace.frequency, draw)
    _copy_row(chain.spike_share, trace.spike_share, draw)
    _copy_row(chain.first_line, trace.first_line, draw)
    for i in range(trace.spikes.shape[1]):
        trace.spikes[draw, i] = chain.spikes[i]
    for kind in range(KINDS):
        trace.counts[draw, kind] = changes.count[kind]
        for slot in range(changes.count[kind]):
            other = int((slot + 1) * rng.random())
            trace.positions[draw, kind, slot] = trace.positions[draw, kind, other]
            trace.sizes[draw, kind, slot] = trace.sizes[draw, kind, other]
            trace.positions[draw, kind, other] = changes.position[kind, slot]
            trace.sizes[draw, kind, other] = changes.size[kind, slot]


@part
def _copy_row(values: np.ndarray, table: np.ndarray, row: int) -> None:
    """``table[row] = values``, which numba is slow to compile."""
    for j in range(values.size):
        table[row, j] = values[j]

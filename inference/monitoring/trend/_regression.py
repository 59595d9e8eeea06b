"""The model's linear parts: a regression on covariates with the trend integrated out, and the trend."""

import numpy as np

from ...kernels import part
from ._changes import Changes, draw_component
from ._kalman import KINDS, PRECISION, RATE, SETTLING, SLIP, STEP, StateSpace, stationary_wander, transition
from ._state import Problem

# Relative to the widest prior: a floor on a likelihood's precision, which rounding could make negative.
_NO_INFORMATION = 1e-9


@part
def lag_covariate(problem: Problem, j: int, lag: float, out: np.ndarray) -> None:
    """Covariate ``j`` through a first-order lag with that time constant, averaged over each block's rows."""
    values = problem.covariates[j]
    time_steps = problem.covariate_steps
    lagged = values[0]
    previous_dt = -1.0
    decay = 0.0
    row = 0
    for block in range(out.size):
        total = 0.0
        for member in range(problem.edges[block], problem.edges[block + 1]):
            while row <= problem.rows[member]:
                if time_steps[row] != previous_dt:  # Most logs have equal steps, and the exponential is slow.
                    previous_dt = time_steps[row]
                    decay = np.exp(-previous_dt / lag)
                lagged = decay * lagged + (1 - decay) * values[row]
                row += 1
            total += lagged
        out[block] = total / (problem.edges[block + 1] - problem.edges[block])


@part(reorder=True)
def set_products(whitened: np.ndarray, j: int, count: int, products: np.ndarray) -> None:
    """Put the products of column ``j`` with each of the first ``count`` into that symmetric matrix."""
    for k in range(count):
        total = 0.0
        for i in range(whitened.shape[1]):
            total += whitened[j, i] * whitened[k, i]
        products[j, k] = products[k, j] = total


@part(reorder=True)
def log_evidence(products: np.ndarray, prior_sd: np.ndarray, factor: np.ndarray, first: int) -> float:
    """The log marginal likelihood of a regression with normal priors, less a constant.

    ``products`` are those of the whitened regressors X and, last, readings y. ``factor`` takes the Cholesky
    factor L of Xᵀ X + diag(prior_sd⁻²), and in its last row z = L⁻¹ Xᵀ y. The result is zᵀ z / 2 − log det L.
    The factor's columns before ``first`` must be up to date already.
    """
    count = prior_sd.size
    total = 0.0
    for j in range(count):
        for i in range(j if j >= first else count + 1, count + 1):
            value = products[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                factor[j, j] = np.sqrt(max(value, 0.0) + prior_sd[j] ** -2)
            else:
                factor[i, j] = value / factor[j, j]
        total += 0.5 * factor[count, j] ** 2 - np.log(factor[j, j])
    return total


@part
def draw_prior_sds(
    products: np.ndarray,
    coefficient_sd: np.ndarray,
    prior_sd: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Gibbs-sample the normal that each coefficient comes from, with all the coefficients integrated out.

    Given its coefficient, a column that has been shrunk could hardly take over from a similar one.
    ``factor`` is that of :func:`log_evidence`, and is kept up to date.
    """
    count = prior_sd.size
    solved = np.empty(count)
    for j in range(count):
        # With v = L⁻¹ eⱼ, the coefficient's posterior has the variance vᵀ v and the mean vᵀ z.
        variance = 0.0
        mean = 0.0
        for i in range(j, count):
            value = 1.0 if i == j else 0.0
            for k in range(j, i):
                value -= factor[i, k] * solved[k]
            solved[i] = value / factor[i, i]
            variance += solved[i] ** 2
            mean += solved[i] * factor[count, i]
        # Without its prior, that is what the readings say of it.
        sds = coefficient_sd[j]
        precision = max(1 / variance - prior_sd[j] ** -2, _NO_INFORMATION / sds[-1] ** 2)
        drawn = sds[draw_component(mean / (variance * precision), 1 / precision, sds, rng.random(), 0.0)]
        if drawn != prior_sd[j]:
            prior_sd[j] = drawn
            log_evidence(products, prior_sd, factor, j)


@part
def draw_coefficients(factor: np.ndarray, out: np.ndarray, rng: np.random.Generator) -> None:
    """Draw L⁻ᵀ (z + standard normal) by back substitution, from the ``factor`` of :func:`log_evidence`."""
    count = out.size
    for j in range(count - 1, -1, -1):
        out[j] = factor[count, j] + rng.standard_normal()
        for k in range(j + 1, count):
            out[j] -= factor[k, j] * out[k]
        out[j] /= factor[j, j]


@part
def draw_trend(
    system: StateSpace,
    y: np.ndarray,
    changes: Changes,
    level_sd: float,
    rate_sd: float,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Draw the changes' sizes, and return a draw of the first level and rate.

    This is Durbin and Koopman's "A simple and efficient simulation smoother": draw from the prior, and add
    the posterior mean given the readings less that draw's readings. It needs the gains of a filter at the
    present values. ``residuals`` takes the readings less the drawn trend and slips.
    """
    sampling, extra_variance, _, noise, transitions, filtered = system
    _, step_index, scale, white_share = sampling
    count, position, component, size, component_sd = changes
    n = y.size
    shocks = np.zeros((n, KINDS))
    innovation = np.empty(n)
    score = np.empty((n, KINDS))

    # Draw the trend from the prior.
    first_level = level_sd * rng.standard_normal()
    first_rate = rate_sd * rng.standard_normal()
    for kind in range(KINDS):
        for slot in range(count[kind]):
            size[kind, slot] = component_sd[kind, component[kind, slot]] * rng.standard_normal()
            shocks[position[kind, slot], kind] += size[kind, slot]

    # Draw the noise too, and filter the difference. The drawn state is carried in the means.
    p22, _, p33 = stationary_wander(noise)
    m0 = first_level
    m1 = first_rate
    m2 = np.sqrt(p22) * rng.standard_normal()
    m3 = m2 + np.sqrt(p33 - p22) * rng.standard_normal()
    for i in range(n):
        dt, decay, keep, shock = transition(transitions, step_index[i])
        s = scale[i]
        slip = noise[1] * (shocks[i, SLIP] - shocks[i, SETTLING])
        m0 = m0 + dt * m1 + shocks[i, STEP] + scale[i] * noise[1] * shocks[i, SETTLING]
        m1 = m1 + shocks[i, RATE]
        m3 = decay * m3 + np.sqrt(shock) * rng.standard_normal()
        m2 = keep * m2 + (1 - keep) * m3 + slip
        white = np.sqrt((s * noise[0]) ** 2 * white_share[i] + extra_variance[i]) * rng.standard_normal()
        error = y[i] - white - m0 - s * m2
        innovation[i] = error
        m0 += filtered[i, 0] * error
        m1 += filtered[i, 1] * error
        m2 += filtered[i, 2] * error
        m3 += filtered[i, 3] * error + slip

    # Smooth backward. A shock's posterior mean is its prior variance times its score r.
    r0 = r1 = r2 = r3 = 0.0
    for i in range(n - 1, -1, -1):
        dt, decay, keep, _ = transition(transitions, step_index[i])
        explained = filtered[i, 0] * r0 + filtered[i, 1] * r1 + filtered[i, 2] * r2 + filtered[i, 3] * r3
        smoothing_error = innovation[i] * filtered[i, PRECISION] - explained
        r0 += smoothing_error
        r2 += scale[i] * smoothing_error
        score[i, STEP] = r0
        score[i, RATE] = r1
        score[i, SLIP] = noise[1] * (r2 + r3)
        score[i, SETTLING] = noise[1] * (scale[i] * r0 - r2 - r3)
        r1 = r1 + dt * r0
        r3 = decay * (r3 + (1 - keep) * r2)
        r2 = keep * r2
    first_level += level_sd**2 * r0
    first_rate += rate_sd**2 * r1
    for kind in range(KINDS):
        for slot in range(count[kind]):
            row = position[kind, slot]
            correction = component_sd[kind, component[kind, slot]] ** 2 * score[row, kind]
            size[kind, slot] += correction
            shocks[row, kind] += correction

    # Run the model forward with the corrected shocks.
    level = first_level
    rate = first_rate
    wander = drive = 0.0
    for i in range(n):
        dt, decay, keep, _ = transition(transitions, step_index[i])
        slip = noise[1] * (shocks[i, SLIP] - shocks[i, SETTLING])
        level = level + dt * rate + shocks[i, STEP] + scale[i] * noise[1] * shocks[i, SETTLING]
        rate = rate + shocks[i, RATE]
        wander = keep * wander + (1 - keep) * decay * drive + slip
        drive = decay * drive + slip
        residuals[i] = y[i] - level - scale[i] * wander
    return first_level, first_rate

"""The default sampler, which never draws a start or the size of a jump.

In the thesis's scheme every crack without a jump still carries a size, and those sizes hold the jumps' mean
and precision nearly still. Here a sweep moves all the parameters at once on the marginal posterior, then λ
alone, and then draws only who jumped and when each load-crack began. Given those, the model is a linear
regression with four variances.
"""

import math
from typing import Any

import numpy as np

from ..kernels import draw_t, kernel, t_log_density
from ._conditionals import draw_ages, draw_jump_means, draw_mean, draw_rate, slice_step
from ._marginal import log_likelihood, variances
from ._problem import (
    JUMP_MEAN,
    JUMP_PRECISION,
    JUMP_PROBABILITY,
    JUMP_SPREAD,
    NOISE,
    START_MEAN,
    START_PRECISION,
    Cracks,
)
from ._regional import draw_jump_variances

_PRECISIONS = (NOISE, JUMP_PRECISION, START_PRECISION)
_MEANS = (JUMP_MEAN, START_MEAN)
# Log-odds and logarithms beyond these would round to a bound.
_MAX_LOG_ODDS, _MAX_LOG = 36.0, 300.0


@kernel
def collapsed_sweep(
    theta: np.ndarray,
    offsets: np.ndarray,
    cracks: Cracks,
    hyper: np.ndarray,
    proposal: tuple[np.ndarray, np.ndarray, float],
    rng: Any,
) -> bool:
    """Update the parameters in place, and say whether the t ``proposal`` (if not empty) was accepted."""
    chance, accepted = independence_move(theta, offsets, cracks, hyper, proposal, rng)
    jumped = draw_who_jumped(theta, chance, hyper, rng)
    age, residual = draw_ages(theta, offsets, cracks, jumped, rng)
    draw_coefficients(theta, jumped, age, residual, cracks, hyper, rng)
    draw_jump_distribution(theta, offsets, jumped, residual, cracks, hyper, rng)
    draw_precisions(theta, jumped, residual, cracks, hyper, rng)
    return accepted


@kernel
def unbounded(theta: np.ndarray, hyper: np.ndarray) -> np.ndarray:
    """The eight parameters of the plain model, on PyMC's unconstrained scales."""
    position = theta[:JUMP_SPREAD].copy()
    for k in range(2):
        position[k] = math.log(theta[k] - hyper[k, 0]) - math.log(hyper[k, 1] - theta[k])
    position[JUMP_PROBABILITY] = math.log(theta[JUMP_PROBABILITY]) - math.log1p(-theta[JUMP_PROBABILITY])
    for k in _PRECISIONS:
        position[k] = math.log(theta[k])
    return position


@kernel
def _bounded(position: np.ndarray, spread: float, hyper: np.ndarray) -> np.ndarray:
    theta = np.full(position.size + 1, spread)
    for k in range(2):
        theta[k] = hyper[k, 0] + (hyper[k, 1] - hyper[k, 0]) / (1 + math.exp(-position[k]))
    theta[JUMP_PROBABILITY] = 1 / (1 + math.exp(-position[JUMP_PROBABILITY]))
    for k in _PRECISIONS:
        theta[k] = math.exp(position[k])
    for k in _MEANS:
        theta[k] = position[k]
    return theta


@kernel
def _beta_log_density(log_odds: float, a: float, b: float) -> float:
    if not -_MAX_LOG < log_odds < _MAX_LOG_ODDS:
        return -np.inf
    return a * log_odds - (a + b) * math.log1p(math.exp(log_odds))


@kernel
def _gamma_log_density(log_value: float, prior: np.ndarray) -> float:
    return prior[0] * log_value - prior[1] * math.exp(log_value) if abs(log_value) < _MAX_LOG else -np.inf


@kernel
def log_prior(position: np.ndarray, hyper: np.ndarray) -> float:
    """On the scales of :func:`unbounded`, but for a constant."""
    total = _beta_log_density(
        position[JUMP_PROBABILITY], hyper[JUMP_PROBABILITY, 0], hyper[JUMP_PROBABILITY, 1]
    )
    for k in range(2):
        total += _beta_log_density(position[k], 1.0, 1.0)
    for k in _PRECISIONS:
        total += _gamma_log_density(position[k], hyper[k])
    for k in _MEANS:
        total -= 0.5 * ((position[k] - hyper[k, 0]) / hyper[k, 1]) ** 2
    return total


@kernel
def independence_move(
    theta: np.ndarray,
    offsets: np.ndarray,
    cracks: Cracks,
    hyper: np.ndarray,
    proposal: tuple[np.ndarray, np.ndarray, float],
    rng: Any,
) -> tuple[np.ndarray, bool]:
    """Metropolis on the marginal posterior. Returns each crack's chance of a jump at the point reached."""
    centre, factor, df = proposal
    chance, nothing = np.empty(cracks.y.size), np.empty(0)
    weight = log_likelihood(theta, offsets, cracks, chance, nothing)
    if centre.size == 0:
        return chance, False
    here, there = unbounded(theta, hyper), draw_t(centre, factor, df, rng)
    weight += log_prior(here, hyper) - t_log_density(here, centre, factor, df)
    proposed = log_prior(there, hyper) - t_log_density(there, centre, factor, df)
    if proposed > -np.inf:
        other, other_chance = _bounded(there, theta[JUMP_SPREAD], hyper), np.empty(chance.size)
        proposed += log_likelihood(other, offsets, cracks, other_chance, nothing)
        if proposed - weight > -rng.standard_exponential():
            for k in range(theta.size):
                theta[k] = other[k]
            return other_chance, True
    return chance, False


@kernel
def _share_log_density(log_odds: float, given: tuple[np.ndarray, float, np.ndarray]) -> float:
    """The marginal posterior of λ, from the chances of a jump at its ``present`` log-odds."""
    chance, present, prior = given
    odds = math.exp(log_odds - present)
    total = _beta_log_density(log_odds, prior[0], prior[1]) - chance.size * math.log1p(math.exp(log_odds))
    # A factor is within e^8 of 1, the width of a slice, so a block of 64 cannot overflow.
    for block in range(0, chance.size, 64):
        product = 1.0
        for p in chance[block : block + 64]:
            product *= 1 - p + p * odds
        total += math.log(product)
    return total


@kernel
def draw_who_jumped(theta: np.ndarray, chance: np.ndarray, hyper: np.ndarray, rng: Any) -> np.ndarray:
    """λ with every latent integrated out, and then B."""
    present = math.log(theta[JUMP_PROBABILITY]) - math.log1p(-theta[JUMP_PROBABILITY])
    log_odds = slice_step(_share_log_density, present, (chance, present, hyper[JUMP_PROBABILITY]), rng)
    theta[JUMP_PROBABILITY] = 1 / (1 + math.exp(-log_odds))
    odds, jumped = math.exp(log_odds - present), np.empty(chance.size, np.bool_)
    for i, p in enumerate(chance):
        jumped[i] = rng.random() * (1 - p + p * odds) < p * odds
    return jumped


@kernel
def draw_coefficients(
    theta: np.ndarray,
    jumped: np.ndarray,
    age: np.ndarray,
    residual: np.ndarray,
    cracks: Cracks,
    hyper: np.ndarray,
    rng: Any,
) -> None:
    """The rates and the mean start in turn, keeping ``residual`` up to date."""
    _, load, stress, _ = cracks
    weights = 1 / variances(theta)
    for k in (0, 1, START_MEAN):
        column, pull, precision = np.empty(age.size), 0.0, 0.0
        for i in range(age.size):
            column[i] = load[i] if k == START_MEAN else stress[i, k] * age[i]
            weight = weights[2 * load[i] + jumped[i]] * column[i]
            pull += weight * residual[i]
            precision += weight * column[i]
        old = theta[k]
        if k == START_MEAN:
            theta[k] = draw_mean(pull + precision * old, precision, hyper[k], rng)
        else:
            theta[k] = draw_rate(pull + precision * old, precision, hyper[k], rng)
        change = theta[k] - old
        for i in range(age.size):
            residual[i] -= change * column[i]


@kernel
def draw_jump_distribution(
    theta: np.ndarray,
    offsets: np.ndarray,
    jumped: np.ndarray,
    residual: np.ndarray,
    cracks: Cracks,
    hyper: np.ndarray,
    rng: Any,
) -> None:
    """The jumps' means, and with regions their variances too, keeping ``residual`` up to date."""
    _, load, _, region = cracks
    for i in range(jumped.size):
        if jumped[i]:
            residual[i] += theta[JUMP_MEAN] + theta[JUMP_SPREAD] * offsets[region[i]]
    if hyper[JUMP_SPREAD, 1] > 0:
        draw_jump_variances(theta, offsets.size, jumped, residual, cracks, hyper, rng)
    weights, pulls, precisions = 1 / variances(theta), np.zeros(offsets.size), np.zeros(offsets.size)
    for i in range(jumped.size):
        if jumped[i]:
            pulls[region[i]] += weights[2 * load[i] + 1] * residual[i]
            precisions[region[i]] += weights[2 * load[i] + 1]
    draw_jump_means(theta, offsets, pulls, precisions, hyper, rng)
    for i in range(jumped.size):
        if jumped[i]:
            residual[i] -= theta[JUMP_MEAN] + theta[JUMP_SPREAD] * offsets[region[i]]


@kernel
def _moved(theta: np.ndarray, k: int, step: float) -> np.ndarray:
    """``theta`` with the log of precision ``k`` raised by ``step``.

    For k = −1 it is the log ratio of two, with 1/τ + 1/τ_I held: all that the load-cracks can tell.
    """
    moved = theta.copy()
    if k >= 0:
        moved[k] *= math.exp(step)
    else:
        total = 1 / theta[NOISE] + 1 / theta[START_PRECISION]
        ratio = math.exp(step) * theta[NOISE] / theta[START_PRECISION]
        moved[NOISE], moved[START_PRECISION] = (1 + ratio) / total, (1 + 1 / ratio) / total
    return moved


@kernel
def _precision_log_density(step: float, given: tuple[np.ndarray, int, np.ndarray, np.ndarray]) -> float:
    theta, k, sums, hyper = given
    theta, total = _moved(theta, k, step), 0.0
    for at in _PRECISIONS:
        total += _gamma_log_density(math.log(theta[at]), hyper[at])
    for kind, variance in enumerate(variances(theta)):
        total -= 0.5 * (sums[kind, 0] * math.log(variance) + sums[kind, 1] / variance)
    return total


@kernel
def draw_precisions(
    theta: np.ndarray, jumped: np.ndarray, residual: np.ndarray, cracks: Cracks, hyper: np.ndarray, rng: Any
) -> None:
    """Slice moves on the count and the sum of squares of each of the four kinds of crack."""
    sums = np.zeros((4, 2))
    for i in range(residual.size):
        kind = 2 * cracks.load[i] + jumped[i]
        sums[kind, 0] += 1
        sums[kind, 1] += residual[i] ** 2
    for k in (NOISE, JUMP_PRECISION, START_PRECISION, -1):
        moved = _moved(theta, k, slice_step(_precision_log_density, 0.0, (theta, k, sums, hyper), rng))
        for at in _PRECISIONS:
            theta[at] = moved[at]

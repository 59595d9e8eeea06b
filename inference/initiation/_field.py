"""The default kernel of the continuous model: moves given the field, then moves without it."""

import math

import numpy as np

from ..kernels import kernel
from ._grid import Pattern, exposure_at, latent_at, width
from ._moves import (
    FREE_RHO,
    RATE,
    RHO,
    SHAPE,
    Latent,
    Prior,
    accept,
    draw_beta,
    log_prior,
    log_sum,
    measured,
    overwrite,
    trade,
)
from ._sources import Sources, move_rho, move_shape_and_rate, relocate, reseat, seat


@kernel
def masses(log_field: np.ndarray) -> np.ndarray:
    """The field itself. Masses that are too small to matter become zero, since subnormal ones are slow."""
    field = np.zeros_like(log_field)
    for i in range(len(field)):
        for c in range(field.shape[1]):
            if log_field[i, c] > -200:
                field[i, c] = math.exp(log_field[i, c])
    return field


@kernel
def blame(beta: np.ndarray, design: np.ndarray, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each crack, −1 − j if it is owed to covariate j, or else a level drawn evenly below ``latent``."""
    levels = np.empty(latent.size)
    stress = measured(design, beta)
    for k in range(latent.size):
        levels[k] = rng.random() * (stress[k] + latent[k])
        for j in range(beta.size):
            levels[k] -= design[k, j] * beta[j]
            if levels[k] < 0:
                levels[k] = -1 - j
                break
    return levels


@kernel(error_model="numpy")
def _given_field(
    beta: np.ndarray,
    log_field: np.ndarray,
    theta: np.ndarray,
    data: Pattern,
    prior: Prior,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move ρ and β with the allocations summed out; draw each crack's cell, or −1 − j for a covariate."""
    field, ones = masses(log_field), np.ones(len(data.xy))
    pooled, stress = field.sum(axis=0), measured(data.design, beta)
    latent, expected, current = ones, 0.0, 0.0
    for turn in range(3):  # The first turn only measures the present state.
        moved = theta.copy()
        moved[RHO] += steps[FREE_RHO] * rng.standard_normal() if turn else 0.0
        sigma = width(moved[RHO], data.cell)
        new_latent, _ = latent_at(field, data, sigma, -ones)
        new_expected = (pooled * exposure_at(data.exposures, sigma)).sum()
        proposed = log_prior(moved, prior) + log_sum(ones, stress, new_latent, 1.0) - new_expected
        if turn == 0 or accept(proposed - current, steps, FREE_RHO, gain, rng):
            overwrite(theta, moved)
            latent, expected, current = new_latent, new_expected, proposed
    part = Latent(latent, expected, math.exp(theta[SHAPE]) * data.cell**2 * field.size, pooled.sum())
    factor = trade(beta, theta, ones, data.design, data.totals, part, prior, steps, gain, rng)
    levels = blame(beta / factor, data.design, latent, rng)
    _, cause = latent_at(field, data, width(theta[RHO], data.cell), levels)
    for k in range(cause.size):
        if levels[k] < 0:
            cause[k] = int(levels[k])
    return cause


@kernel
def _draw_field(
    log_field: np.ndarray,
    sources: Sources,
    data: Pattern,
    shape: float,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Each cell is Gamma(shape + cracks, rate). Its logarithm is drawn, as the mass may underflow."""
    log_rates, windows = np.log(rates), len(data.shape)
    for i in range(len(log_field)):
        shapes = np.full(rates.size, shape)
        for t in range(2 * data.start[i * windows], 2 * data.start[(i + 1) * windows]):
            shapes[sources.cell[t]] += sources.size[t]
        for c in range(rates.size):
            boosted = math.log(rng.standard_gamma(shapes[c] + 1))
            log_field[i, c] = boosted - rng.standard_exponential() / shapes[c] - log_rates[c]


@kernel
def sweeps(
    beta: np.ndarray,
    log_field: np.ndarray,
    theta: np.ndarray,
    data: Pattern,
    prior: Prior,
    count: int,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Update the state in place, with ``count`` sweeps between summing the field out and drawing it again.

    The moves given the field are the better ones where it is smooth, and the others where cracks cluster.
    """
    cause = _given_field(beta, log_field, theta, data, prior, steps, gain, rng)
    sources = seat(cause, data, math.exp(theta[SHAPE]) * data.cell**2, rng)
    exposure = exposure_at(data.exposures, width(theta[RHO], data.cell))
    for _ in range(count):
        sigma, shape = width(theta[RHO], data.cell), math.exp(theta[SHAPE]) * data.cell**2
        yields, squares = 1 / (math.exp(theta[RATE]) + exposure), 0.0
        for group in range(len(data.start) - 1):
            reseat(sources, group, data, prior, sigma, shape, yields, rng)
            squares += relocate(sources, group, data, sigma, yields, rng)
        used = np.flatnonzero(sources.size)
        cell, sizes = sources.cell[used], sources.size[used]
        exposure = move_rho(theta, exposure, cell, sizes, squares, data, prior, steps, gain, rng)
        move_shape_and_rate(theta, exposure, exposure[cell], sizes, data, prior, steps, gain, rng)
    draw_beta(beta, sources.owed, data.totals, prior, rng)
    _draw_field(
        log_field, sources, data, math.exp(theta[SHAPE]) * data.cell**2, math.exp(theta[RATE]) + exposure, rng
    )

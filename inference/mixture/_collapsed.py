"""Metropolis moves on the posterior with the allocations summed out.

Many cheap moves run on a sketch of the data. They form a reversible chain, so one Metropolis test of its
end against all the data makes the whole exact (Liu's surrogate transition method).

The chain lives on mixtures, not on their labellings. :func:`align` gives each mixture one labelling; the
moves that treat all labels alike are followed by it, and the learned moves are refused if they leave it.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import draw_t, kernel
from ._conjugate import Prior, log_prior
from ._passes import ANY_ORDER, KERNEL, log_likelihood, scratch

DF = 8.0
# The logistic scales from which a split draws its three shape coordinates.
_SPLIT_SCALES = (1.2, 0.35, 0.7)


class Plan(NamedTuple):
    """The centres and Cholesky factors of some t's on the scale of :func:`to_position`, and the moves.

    The first centre gives the labels. ``shares`` are the cumulative probabilities of the independence,
    random-walk and reshaping moves; the rest go to relocation.
    """

    centres: np.ndarray
    factors: np.ndarray
    shares: tuple[float, float, float]
    moves: int
    inverses: np.ndarray
    log_volumes: np.ndarray


def make_plan(
    centres: np.ndarray, factors: np.ndarray, shares: tuple[float, float, float], moves: int
) -> Plan:
    """The plan, with what its densities need worked out once."""
    log_volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    return Plan(centres, factors, shares, moves, np.linalg.inv(factors), log_volumes)


@kernel(**KERNEL)
def to_position(theta: np.ndarray) -> np.ndarray:
    """The means, the log variances, and the centred log weights but the last."""
    components, level = theta.shape[1], 0.0
    position = np.empty(3 * components)
    for j in range(components):
        position[j], position[components + j] = theta[0, j], np.log(theta[1, j])
        position[2 * components + j] = np.log(theta[2, j])
        level += position[2 * components + j] / components
    for j in range(components):
        position[2 * components + j] -= level
    return position[:-1]


@kernel(**KERNEL)
def from_position(position: np.ndarray, theta: np.ndarray) -> None:
    components, last, total = theta.shape[1], 0.0, 0.0
    for j in range(components):
        theta[0, j], theta[1, j] = position[j], np.exp(position[components + j])
        log_weight = position[2 * components + j] if j < components - 1 else last
        theta[2, j], last = np.exp(log_weight), last - log_weight
        total += theta[2, j]
    for j in range(components):
        theta[2, j] /= total


@kernel(**KERNEL)
def align(theta: np.ndarray, centre: np.ndarray) -> bool:
    """Label the components as those of ``centre``, the closest pair first; return whether they were so."""
    components, unchanged = theta.shape[1], True
    distance, given = np.empty((components, components)), theta.copy()
    variance = np.exp(centre[components : 2 * components])
    for k in range(components):
        log_variance = np.log(theta[1, k])
        for j in range(components):
            distance[k, j] = (theta[0, k] - centre[j]) ** 2 / (theta[1, k] + variance[j])
            distance[k, j] += 0.25 * (log_variance - centre[components + j]) ** 2
    for _ in range(components):
        least, source, label = np.inf, 0, 0
        for k in range(components):
            for j in range(components):
                if distance[k, j] <= least:
                    least, source, label = distance[k, j], k, j
        for k in range(components):
            distance[source, k] = distance[k, label] = np.nan
        for row in range(3):
            theta[row, label] = given[row, source]
        unchanged &= source == label
    return unchanged


@kernel(**KERNEL)
def merge(theta: np.ndarray, a: int, b: int) -> tuple[float, float, float, float]:
    """Put the weight, mean and variance of the pair into ``a``.

    Returns the three coordinates of the shape that was lost, and the log Jacobian of splitting it so.
    """
    weight = theta[2, a] + theta[2, b]
    p, q, gap = theta[2, a] / weight, theta[2, b] / weight, theta[0, b] - theta[0, a]
    within, ratio = p * theta[1, a] + q * theta[1, b], np.log(theta[1, a] / theta[1, b])
    theta[0, a], theta[1, a], theta[2, a] = theta[0, a] + q * gap, within + p * q * gap * gap, weight
    return (
        np.log(p / q),
        np.arcsinh(gap * np.sqrt(p * q / within)),
        ratio,
        0.5 * np.log(theta[1, a] / (p * q)),
    )


@kernel(**KERNEL)
def split(theta: np.ndarray, a: int, b: int, odds: float, apart: float, ratio: float) -> float:
    """The inverse of :func:`merge`, after Richardson and Green (1997). Returns the log Jacobian."""
    mean, variance, weight = theta[0, a], theta[1, a], theta[2, a]
    lean, stretch, wider = np.exp(odds), np.sinh(apart), np.exp(ratio)
    p, q, within = lean / (1 + lean), 1 / (1 + lean), variance / (1 + stretch * stretch)
    gap = stretch * np.sqrt(within / (p * q))
    theta[0, a], theta[0, b] = mean - q * gap, mean + p * gap
    theta[1, b] = within / (p * wider + q)
    theta[1, a] = wider * theta[1, b]
    theta[2, a], theta[2, b] = p * weight, q * weight
    return 0.5 * np.log(variance / (p * q))


@kernel(**KERNEL)
def _pair(components: int, rng: np.random.Generator) -> tuple[int, int]:
    a = int(components * rng.random())
    return a, (a + 1 + int((components - 1) * rng.random())) % components


@kernel(**KERNEL)
def _reshape(theta: np.ndarray, rng: np.random.Generator) -> float:
    """Walk along the ridge on which a pair keeps its joint weight, mean and variance."""
    a, b = _pair(theta.shape[1], rng)
    odds, apart, ratio, before = merge(theta, a, b)
    size = 2 * np.exp(-3.5 * rng.random())
    odds += size * rng.standard_normal()
    apart += 0.25 * size * rng.standard_normal()
    ratio += 0.5 * size * rng.standard_normal()
    return split(theta, a, b, odds, apart, ratio) - before


@kernel(**KERNEL)
def _log_split_density(odds: float, apart: float, ratio: float) -> float:
    found = 1.0
    for value in (odds / _SPLIT_SCALES[0], apart / _SPLIT_SCALES[1], ratio / _SPLIT_SCALES[2]):
        tail = np.exp(-abs(value))
        found *= tail / (1 + tail) ** 2
    return np.log(found)


@kernel(**KERNEL)
def _relocate(theta: np.ndarray, rng: np.random.Generator) -> float:
    """Merge a pair and split a third component, which jumps between modes. With no third, split anew."""
    components = theta.shape[1]
    a, b = _pair(components, rng)
    c = (b + 1 + int((components - 1) * rng.random())) % components
    odds, apart, ratio, before = merge(theta, a, b)
    back = _log_split_density(odds, apart, ratio) - before
    odds = rng.logistic(0.0, _SPLIT_SCALES[0])
    apart = rng.logistic(0.0, _SPLIT_SCALES[1])
    ratio = rng.logistic(0.0, _SPLIT_SCALES[2])
    return back + split(theta, c, b, odds, apart, ratio) - _log_split_density(odds, apart, ratio)


@kernel(**KERNEL)
def _walk(position: np.ndarray, factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    moved, size = position.copy(), 2.8 * np.exp(-1.2 * rng.random()) / np.sqrt(position.size)
    for j in range(position.size):
        z = size * rng.standard_normal()
        for i in range(j, position.size):
            moved[i] += factor[i, j] * z
    return moved


@kernel(**ANY_ORDER)
def _log_offer(position: np.ndarray, plan: Plan) -> float:
    """The log density, less a constant, of a draw from one of the plan's t's."""
    centres, inverses, top, total = plan.centres, plan.inverses, -np.inf, 0.0
    for k in range(len(centres)):
        distance = 0.0
        for i in range(position.size):
            white = 0.0
            for j in range(i + 1):
                white += inverses[k, i, j] * (position[j] - centres[k, j])
            distance += white * white
        term = -plan.log_volumes[k] - 0.5 * (DF + position.size) * np.log(1 + distance / DF)
        total, top = (
            (total * np.exp(top - term) + 1, term) if term > top else (total + np.exp(term - top), top)
        )
    return top + np.log(total)


@kernel(**KERNEL)
def collapsed_sweep(
    theta: np.ndarray,
    data: tuple[np.ndarray, np.ndarray],
    sketch: tuple[np.ndarray, np.ndarray],
    prior: Prior,
    plan: Plan,
    rng: np.random.Generator,
) -> tuple[np.ndarray, bool]:
    """The mixture after the planned moves, aligned, and whether the full data let their result stand."""
    (nodes, masses), (centres, factors, shares, moves, _, _) = sketch, plan
    work, start = scratch(theta.shape[1]), theta.copy()
    align(start, centres[0])
    theta, proposal = start.copy(), start.copy()
    first = fit = log_likelihood(nodes, masses, theta, work)
    height, position, offered = fit + log_prior(theta, prior), to_position(theta), np.nan
    for _ in range(moves):
        kind, correction = rng.random(), 0.0
        moved, k = position, int(len(centres) * rng.random())
        if kind < shares[1]:
            fresh = kind < shares[0]
            moved = draw_t(centres[k], factors[k], DF, rng) if fresh else _walk(position, factors[k], rng)
            from_position(moved, proposal)
        else:
            for row in range(3):
                for j in range(theta.shape[1]):
                    proposal[row, j] = theta[row, j]
            correction = _reshape(proposal, rng) if kind < shares[2] else _relocate(proposal, rng)
        if kind < shares[0]:
            offered = _log_offer(position, plan) if np.isnan(offered) else offered
            correction = offered - _log_offer(moved, plan)
        new_fit = log_likelihood(nodes, masses, proposal, work)
        new_height = new_fit + log_prior(proposal, prior)
        gain = new_height - height + correction
        if np.inf > gain > -rng.standard_exponential() and (align(proposal, centres[0]) or kind >= shares[1]):
            theta, proposal, fit, height = proposal, theta, new_fit, new_height
            position, offered = to_position(theta), np.nan
    if nodes.size == data[0].size or fit == first:
        return theta, True
    gain = log_likelihood(data[0], data[1], theta, work) - log_likelihood(data[0], data[1], start, work)
    stands = gain - (fit - first) > -rng.standard_exponential()
    return (theta if stands else start), stands

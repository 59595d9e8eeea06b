"""What the guide leaves out, and the move of all the rows that follows a curved ridge in spite of it.

In the coordinates (h, white) the posterior is the guide's density of h, times a standard normal, times a
correction: the true likelihood and prior over the guide's. So that alone decides whether a move is kept.
"""

import math

import numpy as np

from ..kernels import LOG_SQRT_2PI
from ._forward import Forward, evaluate
from ._guide import Gaussian, Guide
from ._linalg import helper, kernel
from ._problem import Target
from ._white import colour, pull_back, whiten

_MOST_STEPS = 64
_DIVERGENT = 300.0


@kernel
def correction(
    straight: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
    target: Target,
    guide: Guide,
    weight: np.ndarray,
) -> np.ndarray:
    """The log density of ``rows`` less the guide's of ``straight``, which are the same unless bent.

    There is a term for each data set, then the coefficients' true log prior, and last minus the guide's.
    """
    (sets, count, _), (coefficients, n), prior = guide.tangent.shape, guide.guess.shape, target.prior
    terms, first = np.zeros(sets + 2), len(rows) - coefficients
    for s in range(sets):
        for f in range(count):
            linear = guide.tangent[s, f, n]
            for p in range(n):
                linear += guide.tangent[s, f, p] * (straight[s, p] - guide.base[s, p])
            terms[s] += 0.5 * weight[s, f] * (linear**2 - (features[s, f] - target.data.y[s, f]) ** 2)
    for c in range(coefficients):
        for p in range(n):
            x, centre, spread, width = (
                rows[first + c, p],
                prior.centre[c, p],
                prior.spread[c, p],
                guide.width[c, p],
            )
            if c:
                terms[sets] -= 0.5 * ((x - centre) / spread) ** 2 + math.log(spread) + LOG_SQRT_2PI
            elif prior.bounded:
                terms[sets] -= math.log(2 * spread) if abs(x - centre) < spread else np.inf
            elif x > 0:
                terms[sets] -= (
                    0.5 * (math.log(x / centre) / spread) ** 2 + math.log(x * spread) + LOG_SQRT_2PI
                )
            else:
                terms[sets] = -np.inf
            away = (straight[first + c, p] - guide.guess[c, p]) / width
            terms[sets + 1] += 0.5 * away**2 + math.log(width) + LOG_SQRT_2PI
    return terms


@kernel
def bend(
    rows: np.ndarray, design: np.ndarray, centre: np.ndarray, powers: np.ndarray, back: bool | np.bool_
) -> tuple[np.ndarray, np.ndarray]:
    """Shift μ and every θ together, so that the mean θ to its power is linear in what the mean was.

    Parts in series have straighter ridges in their logarithms or compliances than in θ. Returns the
    rows, and each parameter's (mean / centre) ** power on the bent side.
    """
    sets, coefficients, n = design.shape
    out, stretch = rows.copy(), np.empty(n)
    for p in range(n):
        ratio, power = 0.0, powers[p]
        for s in range(sets):
            ratio += rows[s, p] / (sets * centre[p])
        stretch[p] = ratio**power if back else 1 + power * (ratio - 1)
        shift = centre[p] * ((1 + (stretch[p] - 1) / power if back else stretch[p] ** (1 / power)) - ratio)
        shift = shift if stretch[p] > 0 and ratio > (0.0 if back else -np.inf) else np.nan
        if power == 1:
            shift, stretch[p] = 0.0, 1.0
        out[len(rows) - coefficients, p] += shift
        for s in range(sets):
            out[s, p] += design[s, 0, p] * shift
    return out, stretch


@helper
def glide(
    rows: np.ndarray,
    step: float,
    angle: float,
    centre: np.ndarray,
    powers: np.ndarray,
    forward: Forward,
    target: Target,
    guide: Guide,
    gaussian: Gaussian,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Hamiltonian Monte Carlo on all the rows: exact rotation in the guide, with kicks from the correction.

    A linear model takes one quarter turn, which is a fresh draw. Returns the proposal, its features and
    the probability of accepting it, which is −1 if it left the range of μ's prior.
    """
    levels, prior, weight = target.levels, target.prior, gaussian.weight
    (sets, count, _), (coefficients, n) = guide.tangent.shape, guide.guess.shape
    steps, first = math.ceil(angle / step), len(rows) - coefficients
    step, steps = angle / steps, min(steps, _MOST_STEPS)
    cos, sin, kick = math.cos(step), math.sin(step), math.tan(0.5 * step)
    white = whiten(bend(rows, levels.design, centre, powers, np.bool_(True))[0], levels, guide, gaussian)
    speed, features = np.empty(len(white)), weight
    for k in range(len(white)):
        speed[k] = rng.standard_normal()
    start = energy = lowest = highest = 0.0
    for i in range(steps + 1):
        for k in range(len(white) if i else 0):
            white[k], speed[k] = cos * white[k] + sin * speed[k], cos * speed[k] - sin * white[k]
        straight = colour(white, levels, guide, gaussian)
        rows, stretch = bend(straight, levels.design, centre, powers, np.bool_(False))
        features, jacobian, _ = evaluate(forward, rows[:sets], np.bool_(True))
        terms, energy = correction(straight, rows, features, target, guide, weight), 0.0
        if terms[sets] == -np.inf:
            return rows, features, -1.0
        for term in terms:
            energy -= term

        force, common = np.zeros(rows.shape), np.zeros(n)
        for s in range(sets):
            for f in range(count):
                linear, true = guide.tangent[s, f, n], target.data.y[s, f] - features[s, f]
                for p in range(n):
                    linear += guide.tangent[s, f, p] * (straight[s, p] - guide.base[s, p])
                for p in range(n):
                    slope = weight[s, f] * true * jacobian[s, f, p]
                    force[s, p] += slope + weight[s, f] * linear * guide.tangent[s, f, p]
                    common[p] += slope * levels.design[s, 0, p]
        for p in range(n):
            for c in range(coefficients):
                x, middle, variance = rows[first + c, p], prior.centre[c, p], prior.spread[c, p] ** 2
                slope = (middle - x) / variance
                if c == 0:
                    slope = 0.0 if prior.bounded else -(math.log(x / middle) / variance + 1) / x
                    common[p] += slope
                force[first + c, p] = (
                    slope + (straight[first + c, p] - guide.guess[c, p]) / guide.width[c, p] ** 2
                )
            power = powers[p]
            rate = stretch[p] ** (1 / power - 1)
            energy -= math.log(rate)
            for s in range(sets):
                force[s, p] += ((rate - 1) * common[p] + (1 - power) / (centre[p] * stretch[p])) / sets
        push = pull_back(force, levels, gaussian)
        for k in range(len(white)):
            speed[k] += kick * push[k] if i else 0.0
            energy += 0.5 * (speed[k] ** 2 + white[k] ** 2)
            speed[k] += kick * push[k]
        if i == 0:
            start = lowest = highest = energy
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not (math.isfinite(energy) and (highest - lowest < _DIVERGENT or i == steps == 1)):
            return rows, features, 0.0
    return rows, features, math.exp(min(start - energy, 0.0))

"""The likelihood of a crack with its start, starting time and jump integrated out."""

import math

import numpy as np

from ..kernels import LOG_SQRT_2PI, kernel, normal_log_survival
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

# Under this value of half-width × (1 + distance) a series replaces the difference of two probabilities.
# Each is good to about 1e-14 there.
NARROW = 0.01
_SQRT_HALF = math.sqrt(0.5)
_UNDERFLOW = 1e-200


@kernel
def _series(distance: float, half: float) -> float:
    """The mean of the normal density over ``distance`` ± ``half``, relative to its value in the middle."""
    a, b = (distance * half) ** 2, half * half
    return 1 + (a - b) / 6 + (a * a - 6 * a * b + 3 * b * b) / 120


@kernel
def smeared_density(x: float, width: float, scale: float) -> float:
    """The density at ``x`` of Z / ``scale`` + ``width`` U, for Z standard normal and U uniform on (0, 1)."""
    distance, half = abs(x - 0.5 * width) * scale, 0.5 * abs(width) * scale
    if half * (1 + distance) < NARROW:
        return scale * math.exp(-0.5 * distance * distance - LOG_SQRT_2PI) * _series(distance, half)
    mass = math.erfc((distance - half) * _SQRT_HALF) - math.erfc((distance + half) * _SQRT_HALF)
    return 0.5 * mass / abs(width)


@kernel
def smeared_log_density(x: float, width: float, scale: float) -> float:
    """The logarithm of :func:`smeared_density`, also where that underflows."""
    distance, half = abs(x - 0.5 * width) * scale, 0.5 * abs(width) * scale
    if half * (1 + distance) < NARROW:
        return math.log(scale * _series(distance, half)) - 0.5 * distance * distance - LOG_SQRT_2PI
    near, far = normal_log_survival(distance - half), normal_log_survival(distance + half)
    # Far out, rounding can hide the gap between the two, which is never less than this.
    gap = max(near - far, 2 * distance * half)
    return near + math.log(-math.expm1(-gap) / abs(width))


@kernel
def variances(theta: np.ndarray) -> np.ndarray:
    """The variance of a log length given its starting time, at ``2 * load + jumped``."""
    found = np.full(4, 1 / theta[NOISE])
    for kind in range(4):
        found[kind] += (kind // 2) / theta[START_PRECISION] + (kind % 2) / theta[JUMP_PRECISION]
    return found


@kernel
def steady_growth(theta: np.ndarray, stress: np.ndarray, i: int) -> float:
    """αC + βT: how far crack ``i`` would grow over the whole test without a jump."""
    return theta[0] * stress[i, 0] + theta[1] * stress[i, 1]


@kernel
def log_likelihood(
    theta: np.ndarray, offsets: np.ndarray, cracks: Cracks, chance: np.ndarray, pointwise: np.ndarray
) -> float:
    """The sum over the cracks. Fills in ``chance`` that each jumped, and ``pointwise`` unless it is empty."""
    y, load, stress, region = cracks
    scale = 1 / np.sqrt(variances(theta))
    share = theta[JUMP_PROBABILITY]
    total, product = 0.0, 1.0
    for i in range(y.size):
        growth = steady_growth(theta, stress, i)
        x, width, kind = (y[i] - theta[START_MEAN], growth, 2) if load[i] else (y[i] - growth, 0.0, 0)
        after = x - theta[JUMP_MEAN] - theta[JUMP_SPREAD] * offsets[region[i]]
        jump = share * smeared_density(after, width, scale[kind + 1])
        density = jump + (1 - share) * smeared_density(x, width, scale[kind])
        shift = 0.0
        if density < _UNDERFLOW:
            without = math.log1p(-share) + smeared_log_density(x, width, scale[kind])
            jump = math.log(share) + smeared_log_density(after, width, scale[kind + 1])
            shift = max(without, jump)
            jump = math.exp(jump - shift)
            density = jump + math.exp(without - shift)
        chance[i] = jump / density
        if pointwise.size:
            pointwise[i] = shift + math.log(density)
        # One logarithm serves many cracks.
        total += shift
        product *= density
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


def pointwise_log_likelihood(theta: np.ndarray, offsets: np.ndarray, cracks: Cracks) -> np.ndarray:
    """Draw × crack, for draws along the first axis."""
    found, chance = np.empty((len(theta), cracks.y.size)), np.empty(cracks.y.size)
    for draw, row in enumerate(found):
        log_likelihood(theta[draw], offsets[draw], cracks, chance, row)
    return found


def total_log_likelihood(theta: np.ndarray, offsets: np.ndarray, cracks: Cracks) -> np.ndarray:
    """Of all the cracks, for draws along the first axis."""
    chance, nothing = np.empty(cracks.y.size), np.empty(0)
    return np.array(
        [log_likelihood(*draw, cracks, chance, nothing) for draw in zip(theta, offsets, strict=True)]
    )

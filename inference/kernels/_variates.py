"""Scalar distribution functions for kernels, accurate far in the tails."""

import math

import numpy as np

from ._compile import part

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@part
def normal_log_survival(z: float) -> float:
    """log P(Z > z) for a standard normal Z."""
    if z < 0:
        return math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
    if z < 35:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    w = 1 / (z * z)
    return -0.5 * z * z - math.log(z) - LOG_SQRT_2PI + math.log1p(w * (-1 + w * (3 + w * (-15 + w * 105))))


@part
def normal_above(low: float, rng: np.random.Generator) -> float:
    """A standard normal draw given that it exceeds ``low``.

    Above zero it is by rejection from an exponential (Robert 1995, Simulation of truncated normal
    variables), which accepts three proposals in four at worst.
    """
    if not low < np.inf:
        return low
    if low < 0:
        while True:
            z = rng.standard_normal()
            if z > low:
                return z
    rate = 0.5 * (low + math.hypot(low, 2.0))
    while True:
        z = low + rng.standard_exponential() / rate
        if rng.standard_exponential() >= 0.5 * (z - rate) ** 2:
            return z

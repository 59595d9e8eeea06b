"""The distribution of a crack's measurement at the end of the test, under posterior draws."""

from typing import NamedTuple, Self

import numpy as np
from scipy import stats
from scipy.special import ndtr

from ...inference.growth._problem import (
    JUMP_MEAN,
    JUMP_PRECISION,
    JUMP_PROBABILITY,
    JUMP_SPREAD,
    NOISE,
    START_MEAN,
    START_PRECISION,
    Cracks,
)


class Predictive(NamedTuple):
    """y = centre + width × uniform + normal, and a normal jump at times. Arrays are draw × crack."""

    centre: np.ndarray
    width: np.ndarray
    variance: np.ndarray
    jump_probability: np.ndarray
    jump_mean: np.ndarray
    jump_variance: np.ndarray

    @classmethod
    def of(cls, theta: np.ndarray, offsets: np.ndarray, cracks: Cracks) -> Self:
        """For draws along the first axis."""
        growth, column, load = theta[:, :2] @ cracks.stress.T, theta.T[..., None], cracks.load
        return cls(
            np.where(load, column[START_MEAN], growth),
            load * growth,
            1 / column[NOISE] + load / column[START_PRECISION],
            column[JUMP_PROBABILITY],
            column[JUMP_MEAN] + column[JUMP_SPREAD] * offsets[:, cracks.region],
            1 / column[JUMP_PRECISION],
        )

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """The probability of ``y`` or less, under each draw."""
        x, share = y - self.centre, self.jump_probability
        without = _smeared_cdf(x, self.width, np.sqrt(self.variance))
        jumped = _smeared_cdf(x - self.jump_mean, self.width, np.sqrt(self.variance + self.jump_variance))
        return np.clip((1 - share) * without + share * jumped, 0, 1)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One replicate of the cracks for each draw."""
        jumped = rng.random(self.centre.shape) < self.jump_probability
        mean = self.centre + self.width * rng.random(jumped.shape) + jumped * self.jump_mean
        return rng.normal(mean, np.sqrt(self.variance + jumped * self.jump_variance))


def _smeared_cdf(x: np.ndarray, width: np.ndarray, sd: np.ndarray) -> np.ndarray:
    middle, half = (x - width / 2) / sd, np.abs(width) / (2 * sd)
    narrow = half < 1e-5
    half = np.where(narrow, 1.0, half)
    # By symmetry only the lower tail is needed, where the integral of Φ does not cancel.
    low, high = (z * ndtr(z) + stats.norm.pdf(z) for z in (-np.abs(middle) - half, -np.abs(middle) + half))
    tail = (high - low) / (2 * half)
    return np.where(narrow, ndtr(middle), np.where(middle < 0, tail, 1 - tail))

"""The measured modes and the priors, as the arrays that the kernels take."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ._forward import Measured

LEAST_VARIANCE = 1e-10
"""No feature counts as known to better than five digits. Without a floor, data that the model matches
exactly would have an unbounded likelihood."""


class Data(NamedTuple):
    """y ~ N(features(θ), known + variance[group]), each as dataset × feature. Group −1 is absent.

    The groups are each mode's frequency, and then each mode's shape.
    """

    y: np.ndarray
    known: np.ndarray
    group: np.ndarray


class Prior(NamedTuple):
    """The priors of μ and of the vector ``h``.

    ``h`` holds the logarithms of the standard deviations of θ and of the groups' discrepancies, and then
    the log-odds of (1 + z) / 2 for each partial correlation z, which has a symmetric beta prior of ``shape``.

    If ``bounded``, μ is uniform within ``centre ± spread`` and each variance is uniform up to ``scale²``.
    If not, μ is log-normal with the median ``centre``, and each standard deviation is half-normal.
    """

    bounded: bool
    centre: np.ndarray
    spread: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One draw of μ and h."""
        if self.bounded:
            mu = self.centre + self.spread * rng.uniform(-1, 1, len(self.centre))
            sd = self.scale * np.sqrt(rng.random(len(self.scale)))
        else:
            mu = rng.lognormal(np.log(self.centre), self.spread)
            sd = self.scale * np.abs(rng.standard_normal(len(self.scale)))
        return mu, np.log(np.concatenate([sd, rng.gamma(self.shape) / rng.gamma(self.shape)]))


def vine_shapes(parameters: int, eta: float) -> np.ndarray:
    """The beta shapes of the partial correlations, row by row, under which the matrix is LKJ(η)."""
    return eta + (parameters - 2 - np.tril_indices(parameters, -1)[1]) / 2


def correlation_root(vine: np.ndarray, parameters: int) -> np.ndarray:
    """The Cholesky factors of the correlation matrices with the partial correlations 2·vine − 1."""
    below, diagonal = _triangle(parameters)
    root = np.zeros((*vine.shape[:-1], parameters, parameters))
    root[..., below] = 2 * vine - 1
    left = np.sqrt(1 - root[..., :-1] ** 2).cumprod(axis=-1)
    root += diagonal
    root[..., 1:] *= left
    return root


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tri(size, k=-1, dtype=bool), np.eye(size)


def arrange(
    frequency: np.ndarray, frequency_sd: np.ndarray, shape: np.ndarray, shape_cov: np.ndarray
) -> tuple[Measured, Data]:
    """Modes in Hz with unit shapes, NaN where absent, as features.

    The tangent axes of a shape are the principal axes of its covariance, so the features are independent.
    """
    sets, modes, sensors = shape.shape
    present, seen = ~np.isnan(frequency), ~np.isnan(shape)
    frame = np.zeros((sets, modes, sensors, sensors))
    y, known, group = np.zeros(shape.shape), np.zeros(shape.shape), np.full(shape.shape, -1)
    for s, i in np.argwhere(present):
        y[s, i, 0], known[s, i, 0], group[s, i, 0] = 1, (2 * frequency_sd[s, i] / frequency[s, i]) ** 2, i
        where = np.flatnonzero(seen[s, i])
        frame[s, i, 0, where] = shape[s, i, where]
        if (count := len(where)) > 1:
            tangent = linalg.null_space(shape[s, i, where][None])
            variances, axes = np.linalg.eigh(tangent.T @ shape_cov[s, i][np.ix_(where, where)] @ tangent)
            frame[s, i][1:count, where] = (tangent @ axes).T
            known[s, i, 1:count], group[s, i, 1:count] = variances, modes + i
    eigenvalue = np.ascontiguousarray(np.where(present, (2 * np.pi * frequency) ** 2, 0.0))
    data = Data(*(part.reshape(sets, -1) for part in (y, np.maximum(known, LEAST_VARIANCE), group)))
    return Measured(eigenvalue, frame, np.ascontiguousarray(seen, dtype=float)), data


def pointwise(data: Data, features: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The log-likelihood of each feature that is present. Leading axes are draws."""
    present = data.group >= 0
    total = data.known[present] + variances[..., data.group[present]]
    return -0.5 * (np.log(2 * np.pi * total) + (data.y[present] - features[..., present]) ** 2 / total)

"""The kriged stress."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import stdtr, stdtrit

from ....inference.cracks.kriging import Kriging, correlation_factor
from ...base import Band, ExtrapolationWarning, band_levels, numbers, same_rows, warn
from ._data import Nodes
from ._likelihood import KrigingDraws

# Predictions average over this many groups of draws, each at one φ, since each φ costs a factorisation.
_GROUPS = 16
# The most points that are predicted at once, which bounds the memory.
_BLOCK = 2000
# With this many degrees of freedom, Student's t is normal for any purpose here.
_MAX_DEGREES_OF_FREEDOM = 1e6
# Quantiles are found to this share of the range that brackets them, far below the Monte Carlo error.
_TOLERANCE = 1e-4


class Group(NamedTuple):
    """The posterior of the mean and σ² among draws of similar φ. Given φ, a prediction is Student's t.

    Attributes
    ----------
    weight, phi
        The group's share of the draws, and their geometric mean φ.
    location, mean_variance
        The mean of the process's mean, and its variance.
    sigma2, degrees_of_freedom
        The mean of σ², and twice the shape of its Inverse-Gamma distribution.
    """

    weight: float
    phi: float
    location: float
    mean_variance: float
    sigma2: float
    degrees_of_freedom: float


def phi_groups(draws: KrigingDraws, conjugate: Kriging | None) -> list[Group]:
    """The groups: from the ``conjugate`` posterior where that holds, and else from the draws' moments."""
    groups = []
    for members in np.array_split(np.argsort(draws.phi), min(_GROUPS, len(draws))):
        own = draws.take(members)
        weight = len(own) / len(draws)
        phi = float(np.exp(np.log(own.phi).mean()))
        if conjugate is None:
            sigma2 = float(own.sigma2.mean())
            # An Inverse-Gamma's squared coefficient of variation is 1 / (shape − 2).
            shape = 2 + 1 / max(float(own.sigma2.var()) / sigma2**2, 2 / _MAX_DEGREES_OF_FREEDOM)
            location = float(own.mean.mean())
            mean_variance = float(own.mean.var())
        else:
            given = conjugate.conditional(np.log(phi))
            shape = conjugate.shape
            sigma2 = float(given.scale) / (shape - 1)
            location = float(given.location)
            mean_variance = sigma2 / float(given.precision)
        groups.append(Group(weight, phi, location, mean_variance, sigma2, 2 * shape))
    return groups


def points(nodes: Nodes, x: Any, y: Any) -> np.ndarray:
    """The user's points as rows, with a warning if any lie far from the nodes."""
    same_rows(x=np.ravel(x), y=np.ravel(y))
    xy = np.column_stack([numbers(np.ravel(x), "x"), numbers(np.ravel(y), "y")])
    far = scipy.spatial.KDTree(nodes.xy).query(xy)[0] > nodes.extent / 2
    if far.any():
        warn(
            f"{far.sum()} points lie far from every node, so their stress is an extrapolation. Check their "
            "coordinates and unit.",
            ExtrapolationWarning,
        )
    return xy


def mean_stress(nodes: Nodes, groups: list[Group], xy: np.ndarray) -> np.ndarray:
    """The posterior predictive mean at each point."""
    means = [mean for mean, _ in _moments(nodes, groups, xy, with_variance=False)]
    return np.dot([group.weight for group in groups], means)


def predict(nodes: Nodes, groups: list[Group], xy: np.ndarray, prob: float) -> pd.DataFrame:
    """The mean, the standard deviation and the band of the mixture over the groups, at each point."""
    levels = band_levels(prob)
    moments = np.array(list(_moments(nodes, groups, xy, with_variance=True)))
    means, variances = moments.swapaxes(0, 1)
    weights = np.array([group.weight for group in groups])
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)

    freedom = np.array([group.degrees_of_freedom for group in groups])[:, None]
    scales = np.sqrt(variances * (freedom - 2) / freedom)
    band = Band(*(_mixture_quantile(level, weights, means, scales, freedom) for level in levels))
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)}).join(band.to_frame())


def _moments(
    nodes: Nodes, groups: list[Group], xy: np.ndarray, with_variance: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each group's predictive mean and, if it is wanted, variance. That costs a solve for each point."""
    distance = scipy.spatial.distance.cdist(nodes.xy, nodes.xy)
    for group in groups:
        factor = correlation_factor(distance, group.phi, nodes.nugget)
        right_sides = np.column_stack([nodes.stress - group.location, np.ones(len(nodes.xy))])
        solved_stress, solved_ones = cho_solve(factor, right_sides).T
        mean = np.empty(len(xy))
        variance = np.full(len(xy), np.nan)
        for first in range(0, len(xy), _BLOCK):
            rows = slice(first, first + _BLOCK)
            correlation = np.exp(-group.phi * scipy.spatial.distance.cdist(xy[rows], nodes.xy))
            mean[rows] = group.location + correlation @ solved_stress
            if with_variance:
                # The simple kriging variance, plus that from the unknown mean.
                explained = (solve_triangular(factor[0], correlation.T, lower=True) ** 2).sum(axis=0)
                variance[rows] = group.sigma2 * np.maximum(1 - explained, 0)
                variance[rows] += group.mean_variance * (1 - correlation @ solved_ones) ** 2
        yield mean, variance


def _mixture_quantile(
    level: float, weights: np.ndarray, locations: np.ndarray, scales: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """A quantile of each point's mixture of t distributions, whose parameters are group × point."""
    from scipy.optimize.elementwise import find_root

    each = locations + scales * stdtrit(freedom, level)
    low = each.min(axis=0)
    span = np.ptp(each, axis=0)

    def excess(share: np.ndarray, point: np.ndarray) -> np.ndarray:
        z = (low[point] + share * span[point] - locations[:, point]) / np.maximum(scales[:, point], 1e-150)
        return weights @ stdtr(freedom, z) - level

    # The quantile lies between the components'. At a node those coincide, and no root is bracketed.
    found = find_root(excess, (0.0, 1.0), args=(np.arange(len(low)),), tolerances={"xatol": _TOLERANCE})
    return low + span * np.where(found.success, found.x, 0.5)

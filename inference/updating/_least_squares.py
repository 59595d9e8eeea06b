"""Weighted least squares in θ, for all data sets at once."""

import numpy as np

from ._forward import LEAST_THETA, Forward, evaluate
from ._problem import Data

_START_SD = 0.02
_CLEARLY_BETTER = 1.0
_LARGEST_THETA = 1e3


def weigh(weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply dataset × feature (× parameter) by a weight matrix for each data set and mode."""
    return (weight @ values.reshape(*weight.shape[:3], -1)).reshape(values.shape)


def diagonal_weight(forward: Forward, data: Data, variance: np.ndarray | float) -> np.ndarray:
    """The weight matrices of independent features with this total variance."""
    weight = np.where(data.group >= 0, 1 / variance, 0.0).reshape(forward.measured.seen.shape)
    return weight[..., None] * np.eye(forward.measured.seen.shape[2])


def descend(
    forward: Forward,
    data: Data,
    weight: np.ndarray,
    theta: np.ndarray,
    *,
    pooled: bool = False,
    pull: float = 0.0,
    steps: int = 50,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton on Eq. 27, which returns θ and its features.

    ``pooled`` keeps one θ for all data sets, and ``pull`` is the precision of a tie to the start.
    """
    anchor = theta

    def pool(terms: np.ndarray) -> np.ndarray:
        return np.broadcast_to(terms.sum(axis=0), terms.shape) if pooled else terms

    def loss(theta: np.ndarray, features: np.ndarray) -> np.ndarray:
        residual = data.y - features
        return pool((residual * weigh(weight, residual)).sum(axis=1)) + pull * ((theta - anchor) ** 2).sum(
            axis=1
        )

    features = np.empty(0)
    for _ in range(steps):
        features, jacobian, _ = evaluate(forward, theta, True)
        weighted = weigh(weight, jacobian).swapaxes(1, 2)
        slope = pool(weighted @ (data.y - features)[..., None]) - pull * (theta - anchor)[..., None]
        curvature = pool(weighted @ jacobian)
        # The damping leaves θ where it is along directions that the data do not see.
        damping = pull + 1e-4 + 1e-13 * np.trace(curvature, axis1=1, axis2=2)
        step = np.linalg.solve(curvature + damping[:, None, None] * np.eye(theta.shape[1]), slope)[..., 0]
        waiting, before = (step * slope[..., 0]).sum(axis=1) > 1e-10, loss(theta, features)
        step /= np.maximum(1, 2 * np.abs(step / theta).max(axis=1, keepdims=True))
        for _ in range(12):
            if not waiting.any():
                break
            trial = np.clip(theta + step, 2 * LEAST_THETA, _LARGEST_THETA)
            tried = evaluate(forward, trial, False)[0]
            better = (waiting & (loss(trial, tried) < before))[:, None]
            theta, features = np.where(better, trial, theta), np.where(better, tried, features)
            waiting, step = waiting & ~better[:, 0], step / 3
        if (before - loss(theta, features)).max() < 1e-9:
            break
    return theta, features


def first_estimate(forward: Forward, data: Data) -> np.ndarray:
    """θ of each data set with nearly equal weights, found from the nominal model by way of a common θ.

    Where two modes cross, their shapes mix and bar the way. So it also tries following the frequencies first.
    """
    variance, nominal = data.known + _START_SD**2, np.ones((len(data.y), len(forward.mass) - 1))
    weight = diagonal_weight(forward, data, variance)
    shapes = data.group >= forward.measured.seen.shape[1]
    frequencies = diagonal_weight(forward, data, np.where(shapes, np.inf, variance))
    common, _ = descend(forward, data, weight, nominal, pooled=True, pull=1.0)
    starts = [common, *(descend(forward, data, frequencies, at, pull=1.0)[0] for at in (common, nominal))]
    ends = [descend(forward, data, weight, start, pull=1.0) for start in starts]
    losses = np.array([((data.y - end) * weigh(weight, data.y - end)).sum(axis=1) for _, end in ends])
    losses[1:] += _CLEARLY_BETTER
    return np.array([theta for theta, _ in ends])[losses.argmin(axis=0), np.arange(len(common))]

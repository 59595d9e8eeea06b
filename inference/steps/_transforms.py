"""PyMC's transforms in NumPy, which spares each step a PyTensor compilation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymc.logprob import transforms
from scipy.special import expit, logit


class Transform(NamedTuple):
    """``forward`` goes from a variable's own scale to PyMC's unconstrained one, ``backward`` returns."""

    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]


def numpy_transform(model: Any, rv: Any) -> Transform | None:
    """The transform of a free variable, or ``None`` if it has no NumPy form here."""
    transform = model.rvs_to_transforms[rv]
    if transform is None:
        return Transform(np.array, np.array)
    if isinstance(transform, transforms.LogTransform):
        return Transform(np.log, np.exp)
    if isinstance(transform, transforms.LogOddsTransform):
        return Transform(logit, expit)
    if isinstance(transform, transforms.SimplexTransform):
        return Transform(_from_simplex, _to_simplex)
    if isinstance(transform, transforms.IntervalTransform):
        bounds = [getattr(bound, "data", None) for bound in transform.args_fn(*rv.owner.inputs)]
        if all(bound is not None and np.isfinite(bound).all() for bound in bounds):
            low, high = (np.array(bound, dtype=float) for bound in bounds)
            return Transform(partial(_from_interval, low, high), partial(_to_interval, low, high))
    return None


def _from_simplex(weights: np.ndarray) -> np.ndarray:
    logs = np.log(weights)
    return logs[..., :-1] - logs.sum(axis=-1, keepdims=True) / logs.shape[-1]


def _to_simplex(free: np.ndarray) -> np.ndarray:
    logs = np.concatenate([free, -free.sum(axis=-1, keepdims=True)], axis=-1)
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _from_interval(low: np.ndarray, high: np.ndarray, value: np.ndarray) -> np.ndarray:
    return np.log(value - low) - np.log(high - value)


def _to_interval(low: np.ndarray, high: np.ndarray, free: np.ndarray) -> np.ndarray:
    return low + (high - low) * expit(free)

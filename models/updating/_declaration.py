"""Eq. 18 as PyMC sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ...inference.updating._problem import Prior
from ._op import modal_features
from ._survey import Survey


def declare(survey: Survey, prior: Prior) -> None:
    """θ_s ~ N(μ, Σ), and the measured modes ~ N(the model's modes at θ_s, identification + discrepancy)."""
    names, data = list(survey.structure.parameters), survey.data
    coords = {"parameter": names, "parameter_b": names, "feature": survey.feature_names()}
    pm.modelcontext(None).add_coords(coords | {axis: survey.labels[axis] for axis in ("dataset", "mode")})
    scales = np.split(prior.scale, [len(names), len(names) + len(survey.labels["mode"])])

    mu = _mean("mu_theta", prior)
    sd = _deviation("sd_theta", scales[0], prior, "parameter")
    root = _correlation_root(names, prior)
    theta = pm.MvNormal("theta", mu, chol=sd[:, None] * root, dims=("dataset", "parameter"))

    tau = _deviation("frequency_discrepancy", scales[1], prior, "mode")
    sigma = _deviation("shape_discrepancy", scales[2], prior, "mode")
    present = np.flatnonzero(data.group >= 0)
    y, known, group = (part.ravel()[present] for part in data)
    computed = modal_features(survey.forward, theta).ravel()[present]
    discrepancy: Any = pt.concatenate([tau, sigma])
    aggregate = pt.sqrt(known + discrepancy[group] ** 2)
    pm.Normal("features", computed, aggregate, observed=y, dims="feature")


def pair_names(names: Sequence[str]) -> list[str]:
    """A label for each entry below the diagonal of a matrix over these names, row by row."""
    return [f"{first}, {second}" for i, second in enumerate(names) for first in names[:i]]


def _mean(name: str, prior: Prior) -> Any:
    if not prior.bounded:
        return pm.LogNormal(name, np.log(prior.centre), prior.spread, dims="parameter")
    low, high = prior.centre[0] - prior.spread[0], prior.centre[0] + prior.spread[0]
    return pm.Uniform(name, low, high, default_transform=Interval(low, high), dims="parameter")


def _deviation(name: str, scale: np.ndarray, prior: Prior, dim: str) -> Any:
    """A standard deviation that is half-normal, or whose square is uniform."""
    if not prior.bounded:
        return pm.HalfNormal(name, scale, dims=dim)
    forms = {"dist": _root_uniform, "logp": _root_uniform_logp, "support_point": _halfway}
    return pm.CustomDist(name, scale, **forms, default_transform=Interval(np.float64(0), scale[0]), dims=dim)


def _root_uniform(top: Any, size: Any) -> Any:
    return top * pt.sqrt(pm.Uniform.dist(size=size))


def _root_uniform_logp(value: Any, top: Any) -> Any:
    return pt.switch((value > 0) & (value <= top), pt.log(2 * value / top**2), -np.inf)


def _halfway(value: Any, size: Any, top: Any) -> Any:
    return pt.broadcast_to(top / 2, size)


def _correlation_root(names: list[str], prior: Prior) -> Any:
    """The Cholesky factor of an LKJ matrix, from its independent partial correlations 2·vine − 1."""
    n = len(names)
    root, (rows, columns) = pt.constant(np.eye(n)), np.tril_indices(n, -1)
    if n > 1:
        pairs = pair_names(names)
        pm.modelcontext(None).add_coord("pair", pairs)
        vine = pm.Beta("vine", prior.shape, prior.shape, dims="pair")
        place = np.zeros((n, n, len(pairs)))
        place[rows, columns, range(len(pairs))] = 1
        before = np.cumsum(place, axis=1) - place
        logs: Any = pt.log(4 * vine * (1 - vine))
        partial, left = (
            (cells.reshape(n * n, -1) @ values).reshape((n, n))
            for cells, values in ((place, 2 * vine - 1), (before, logs))
        )
        root = (root + partial) * pt.exp(left / 2)
    pm.Deterministic("corr_theta", root @ root.T, dims=("parameter", "parameter_b"))
    return root

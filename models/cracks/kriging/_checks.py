"""Leave-one-out checks of kriging. Statistics have the data's in their first row, then the replicates'."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import cho_solve

from ....inference.cracks.kriging import correlation_factor
from ...base import LEVEL, Check, tail_probability
from ._data import Nodes
from ._likelihood import KrigingDraws

_OUTLIERS = "outlying nodes"
_SIZE = "the size of the residuals"
_PATCHES = "patches of large residuals"

# Enough replicates to resolve the checks' significance level.
_REPLICATES = 500
# With fewer nodes than this, the residuals' scale is too uncertain to judge.
_MIN_NODES = 10
# An error changes the answer from this share of the stress's standard deviation.
_MATERIAL_ERROR = 0.25
# In kriging standard deviations, the errors that matter: at one node, over a patch, and over all nodes.
_MATERIAL_OUTLIER = 3
_MATERIAL_PATCH = 1.5
_MATERIAL_SIZE = 1.25


class LeftOut(NamedTuple):
    """Each node's ``error`` when it is predicted from the others, and that prediction's ``sd``."""

    error: np.ndarray
    sd: np.ndarray


def checks(nodes: Nodes, draws: KrigingDraws, rng: np.random.Generator) -> tuple[list[Check], LeftOut]:
    """The checks, at the posterior medians. The residuals depend little on φ, since σ² compensates."""
    factor = correlation_factor(
        scipy.spatial.distance.cdist(nodes.xy, nodes.xy), float(np.median(draws.phi)), nodes.nugget
    )
    count = len(nodes.xy)
    sigma = np.sqrt(np.median(draws.sigma2))
    # With the precision matrix P, node i has the error (P y)ᵢ / Pᵢᵢ and the variance σ² / Pᵢᵢ.
    precision = cho_solve(factor, np.eye(count))
    sd = sigma / np.sqrt(np.diag(precision))
    replicates = sigma * rng.standard_normal((_REPLICATES, count)) @ np.tril(factor[0]).T
    errors = np.vstack([nodes.stress - np.median(draws.mean), replicates]) @ precision / np.diag(precision)
    left_out = LeftOut(errors[0], sd)
    if count < _MIN_NODES or not np.ptp(nodes.stress):
        why = f"Leaving nodes out needs at least {_MIN_NODES} of them, with stresses that differ."
        return [Check.cannot_tell(name, why) for name in (_OUTLIERS, _SIZE, _PATCHES)], left_out
    z = errors / sd
    return [_outliers(nodes, left_out, z), _size(z), _patches(nodes, left_out, z)], left_out


def _outliers(nodes: Nodes, left_out: LeftOut, z: np.ndarray) -> Check:
    """The largest residual over the median one, which a few wrong nodes do not inflate."""
    error, sd = left_out
    scores = np.abs(z) / np.median(np.abs(z), axis=1, keepdims=True).clip(1e-12)
    largest = scores.max(axis=1)
    significant = scores[0] > np.quantile(largest[1:], 1 - LEVEL)
    material = (np.abs(error) > _MATERIAL_ERROR * nodes.stress.std()) & (np.abs(z[0]) > _MATERIAL_OUTLIER)
    order = np.argsort(-scores[0])
    outliers = order[(significant & material)[order]]
    listed = "; ".join(
        f"row {nodes.rows[i]} has {nodes.stress[i]:.3g}, against a prediction of "
        f"{nodes.stress[i] - error[i]:.3g} ± {sd[i]:.2g}"
        for i in (outliers[:3] if outliers.size else order[:1])
    )
    return Check.judge(
        _OUTLIERS,
        tail_probability(largest[0], largest[1:], "high"),
        matters=outliers.size > 0,
        seen=f"When each node's stress is predicted from the other nodes, {listed}.",
        advice="The stress near such a node is likely wrong, and the kriged standard deviation is too large "
        "elsewhere. Check the value; if it is a true peak, add nodes around it.",
    )


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=-1))


def _size(z: np.ndarray) -> Check:
    """The root mean square of the standardised residuals, which should be one."""
    size = _root_mean_square(z)
    return Check.judge(
        _SIZE,
        tail_probability(size[0], size[1:], "high"),
        matters=size[0] > _MATERIAL_SIZE,
        seen=f"The leave-one-out errors at the nodes are {size[0]:.2f} times their predicted standard "
        "deviation (root mean square).",
        advice="The kriged standard deviation is too small. If the stresses are noisy, give a 'nugget', or "
        "use default priors.",
    )


def _patches(nodes: Nodes, left_out: LeftOut, z: np.ndarray) -> Check:
    """Non-stationarity: the residuals' local scale among each node's neighbours, over their overall scale."""
    size = _root_mean_square(z)
    relative = np.abs(z) / size[:, None]
    neighbours = scipy.spatial.KDTree(nodes.xy).query(nodes.xy, k=int(np.clip(len(nodes.xy) // 8, 4, 30)))[1]
    # A normal variable's sd is √(π/2) times its mean absolute value.
    local_scale = np.array([row[neighbours].mean(axis=1) for row in relative]) * np.sqrt(np.pi / 2)
    worst = int(np.argmax(local_scale[0]))
    worst_in_sd = local_scale[0, worst] * size[0]
    worst_error = _root_mean_square(left_out.error[neighbours[worst]])
    return Check.judge(
        _PATCHES,
        tail_probability(local_scale[0, worst], local_scale[1:].max(axis=1), "high"),
        matters=worst_in_sd > _MATERIAL_PATCH and worst_error > _MATERIAL_ERROR * nodes.stress.std(),
        seen=f"The leave-one-out errors are largest around row {nodes.rows[worst]}, at {worst_in_sd:.1f} "
        "times their predicted standard deviation.",
        advice="The stress changes faster there than a single covariance function allows, so peaks between "
        "the nodes are likely missed. Add nodes there, or krige the parts separately.",
    )

"""The paper's two algorithms, with their results labelled, and the rival weightings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ....inference.modal.updating import (
    LEAST_VARIANCE,
    Data,
    Estimate,
    Evidence,
    JumpingSampler,
    Population,
    UpdatingSampler,
    ecm,
    em,
    hessian,
    hierarchical_evidence,
    identified,
    information,
    laplace_covariances,
    pooled_evidence,
    ran_away,
    unit_shapes,
)
from ...base import ConvergenceWarning, warn
from ._features import Features

WEIGHTINGS = ("hierarchical", "vanik", "goller")

_COLLAPSED = 1e-2
"""A discrepancy has collapsed if its variance is below this share of the identification variance."""

_LEAST_EFFECTIVE = 100
"""With fewer effective draws, the standard error of importance sampling is itself unreliable."""

_MOST_REFITS = 3
"""How often Algorithm 1 is repeated if the reduced model had to grow to be accurate at its result."""

_BY_DATASET = ("dataset", "parameter")
_BY_MODE = ("dataset", "mode")
_MATRIX = ("parameter", "parameter_b")


def optimize(
    features: Features,
    weighting: str,
    full: bool,
    identification: bool,
    starts: np.ndarray | None = None,
    **stopping: Any,
) -> tuple[xr.Dataset, Estimate]:
    """Algorithm 1 and then Algorithm 2; for a rival weighting, one θ with its Laplace covariance.

    With ``starts``, Algorithm 1 runs from each row, and the end with the highest likelihood goes on.
    """
    data, groups = _weighted(features, weighting)
    if not identification:
        data = data._replace(known=np.full_like(data.known, LEAST_VARIANCE))
    if full:
        _require_same_sensors(features)
    pooled = weighting != "hierarchical"
    theta = features.reduction.start
    theta = np.tile(theta.mean(axis=0), (len(theta), 1)) if pooled else theta
    points = [theta] if starts is None else [np.tile(start, (len(theta), 1)) for start in starts]
    ends = [ecm(features.forward, data, point, full=full, pooled=pooled, **stopping) for point in points]
    estimate = max(ends, key=lambda end: end.log_likelihood)
    for _ in range(_MOST_REFITS):
        if not features.reduction.cover(estimate.theta):
            break
        estimate = ecm(features.forward, data, estimate.theta, full=full, pooled=pooled, **stopping)

    fisher = information(features.forward, estimate.theta, estimate.weight)
    curvature = hessian(features.forward, data, estimate.theta, estimate.weight)
    if pooled:
        fisher, curvature = (terms.sum(axis=0, keepdims=True) for terms in (fisher, curvature))
    is_identified = identified(fisher, estimate.theta)
    theta_cov = laplace_covariances(curvature, fisher)
    runaway = ran_away(estimate.theta, features.reduction.start, theta_cov)
    is_identified &= ~runaway
    if len(theta_cov) > 1:
        population = em(estimate.theta, theta_cov, **stopping)
    else:
        population = Population(
            estimate.theta[0], np.full_like(theta_cov[0], np.nan), estimate.theta, 0, True
        )

    sd = np.sqrt(population.covariance.diagonal())
    theta_cov = np.repeat(theta_cov, len(theta) // len(theta_cov), axis=0)
    # The uncertainty of a parameter that is not identified is reported as NaN.
    mask = np.where(is_identified, 1.0, np.nan)
    result = xr.Dataset(
        {
            "theta": (_BY_DATASET, estimate.theta),
            "theta_sd": (_BY_DATASET, mask * np.sqrt(np.diagonal(theta_cov, axis1=1, axis2=2))),
            "theta_cov": (("dataset", *_MATRIX), np.outer(mask, mask) * theta_cov),
            "theta_shrunk": (_BY_DATASET, population.theta),
            "mu_theta": ("parameter", population.mu),
            "sd_theta": ("parameter", mask * sd),
            "corr_theta": (_MATRIX, population.covariance / np.outer(mask * sd, mask * sd)),
            "identified": ("parameter", is_identified),
        },
        features.survey.labels | {axis: list(features.survey.structure.parameters) for axis in _MATRIX},
    )
    result = result.assign(_modal_results(features, data, estimate, groups)).assign(
        features.matches(estimate.theta)
    )
    if starts is not None:
        result["local_theta"] = ("start", "parameter"), [end.theta.mean(axis=0) for end in ends]
        result["local_log_likelihood"] = "start", [end.log_likelihood for end in ends]
    count = _parameter_count(features, data, estimate, pooled)
    _, modes, sensors = features.measured.seen.shape
    result.attrs = {
        "weighting": weighting,
        "converged": np.int8(estimate.converged and population.converged and not runaway.any()),
        "ecm_iterations": estimate.iterations,
        "em_iterations": population.iterations,
        "log_likelihood": estimate.log_likelihood,
        "parameters": count,
        "bic": estimate.log_likelihood - count / 2 * np.log(modes * (sensors + 1)),
    }
    if runaway.any():
        warn(
            f"Not converged: the factor of {features.survey.structure.parameters[runaway.argmax()]!r} "
            "diverged in a data set that hardly determines it. The other estimates are then unreliable too. "
            "Merge substructures, or use fit(), which pools the data sets.",
            ConvergenceWarning,
        )
    elif not result.attrs["converged"]:
        warn(
            f"Not converged: Algorithm {2 if estimate.converged else 1} was still improving after "
            f"{stopping['iterations']} iterations. Allow more 'iterations', or use fit().",
            ConvergenceWarning,
        )
    return result, estimate


def checked_starts(start: Any, parameters: Sequence[str]) -> np.ndarray:
    """One start or several, in the parameters' order or by their names, as start × parameter."""
    try:
        if isinstance(start, Mapping | pd.DataFrame):
            start = np.column_stack([start[name] for name in parameters])
        starts = np.atleast_2d(np.asarray(start, dtype=float))
    except (KeyError, TypeError, ValueError):
        starts = np.empty((0, 0))
    usable = starts.size and (np.isfinite(starts) & (starts > 0)).all()
    if not usable or starts.shape[1:] != (len(parameters),):
        raise ValueError(
            f"'start' must be a positive factor for each of {list(parameters)}, or several rows of them."
        )
    return starts


def compare(
    features: Features, sampler: UpdatingSampler | JumpingSampler, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Table 2: each weighting's BIC, evidence and posterior probability."""
    rows = {}
    for weighting in WEIGHTINGS:
        result, estimate = optimize(features, weighting, False, True, iterations=2000)
        if weighting == "hierarchical":
            found = evidence(sampler, draws, rng)
        else:
            data = _weighted(features, weighting)[0]
            found = _warn_if_noisy(
                pooled_evidence(features.forward, data, sampler.target.prior, estimate, draws, rng), weighting
            )
        rows[weighting] = {name: result.attrs[name] for name in ("parameters", "log_likelihood", "bic")}
        rows[weighting] |= {"log_evidence": found.value, "log_evidence_se": found.error}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("weighting")
    return table.assign(probability=softmax(table["log_evidence"].to_numpy()))


def evidence(sampler: UpdatingSampler | JumpingSampler, draws: int, rng: np.random.Generator) -> Evidence:
    """The evidence of the declared model, with a warning if it is not to be trusted."""
    return _warn_if_noisy(hierarchical_evidence(sampler, draws, rng), "hierarchical")


def _warn_if_noisy(evidence: Evidence, weighting: str) -> Evidence:
    if evidence.effective < _LEAST_EFFECTIVE:
        warn(
            f"The evidence of the {weighting} model rests on {evidence.effective:.0f} effective draws, so "
            "its error may be larger than stated. Ask for more 'draws'.",
            ConvergenceWarning,
        )
    return evidence


def _weighted(features: Features, weighting: str) -> tuple[Data, np.ndarray]:
    """The data under a weighting, and the group into which that merges each of the usual ones."""
    data = features.data
    modes = len(features.survey.labels["mode"])
    groups = np.arange(2 * modes)
    groups = {"hierarchical": groups, "goller": groups // modes * modes, "vanik": 0 * groups}[weighting]
    return data._replace(group=np.where(data.group >= 0, groups[data.group], -1)), groups


def _modal_results(features: Features, data: Data, estimate: Estimate, groups: np.ndarray) -> dict[str, Any]:
    """The discrepancies, weights and fitted modes, as variables of a Dataset."""
    blocks = features.measured.seen.shape
    variances = estimate.variances[groups]
    noise = pd.Series(data.known.ravel()).groupby(data.group.ravel()).median().reindex(groups).to_numpy()
    sd = np.sqrt(variances).reshape(2, -1)
    collapsed = (variances < _COLLAPSED * noise).reshape(2, -1)
    weights = np.diagonal(estimate.weight, axis1=2, axis2=3)
    axes = features.measured.seen.sum(axis=2) - 1
    hertz = features.survey.modes["frequency"].to_numpy()
    shape = (*_BY_MODE, "sensor")
    results = {
        "frequency_discrepancy": ("mode", sd[0]),
        "shape_discrepancy": ("mode", sd[1]),
        "frequency_collapsed": ("mode", collapsed[0]),
        "shape_collapsed": ("mode", collapsed[1]),
        "frequency_weight": (_BY_MODE, np.where(features.survey.present, weights[..., 0], np.nan)),
        "shape_weight": (_BY_MODE, weights[..., 1:].sum(axis=2) / np.where(axes > 0, axes, np.nan)),
        "shape": (shape, unit_shapes(features.measured, estimate.features)),
        "expected_frequency": (_BY_MODE, hertz * np.sqrt(estimate.expected.reshape(blocks)[..., 0])),
        "expected_shape": (shape, unit_shapes(features.measured, estimate.expected)),
    }
    if not features.survey.labels["sensor"]:
        return {name: result for name, result in results.items() if "shape" not in name}
    if estimate.shape_cov is not None:
        results["shape_discrepancy_cov"] = (("mode", "sensor", "sensor_b"), estimate.shape_cov)
    return results


def _parameter_count(features: Features, data: Data, estimate: Estimate, pooled: bool) -> int:
    """The number of free parameters, for the BIC."""
    sets, n = estimate.theta.shape
    count = len(np.unique(data.group[data.group >= 0]))
    if estimate.shape_cov is not None:
        sensors = features.measured.seen.any(axis=0).sum(axis=1)
        count += int((sensors * (sensors - 1) // 2 - (sensors > 1)).sum())
    return count + (n if pooled else sets * n + n + n * (n + 1) // 2)


def _require_same_sensors(features: Features) -> None:
    seen = features.measured.seen.any(axis=1)
    other = (seen != seen[0]).any(axis=1)
    if other.any():
        first, second = (features.survey.labels["dataset"][s] for s in (0, other.argmax()))
        raise ValueError(
            f"A full shape covariance needs the same sensors in every data set, but {first!r} and {second!r} "
            "differ. Use shape_covariance='isotropic'."
        )

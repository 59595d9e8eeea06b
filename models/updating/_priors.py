"""The priors of the hyperparameters and the discrepancies. All of them are free of units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inference.updating._problem import Prior, vine_shapes
from ..base import choice, resolve_priors

_DEFAULT = {
    "mu_median": 1.0,
    "mu_spread": 0.5,
    "sd_scale": 0.1,
    "frequency_scale": 0.1,
    "shape_scale": 0.1,
    "eta": 1.0,
}
_PAPER = {"mu_lower": 0.75, "mu_upper": 1.25, "variance_upper": 0.01, "eta": 1.0}
_EACH = {"mu_median": 0, "mu_spread": 0, "sd_scale": 0, "frequency_scale": 1, "shape_scale": 1}


def resolve(priors: str | Mapping[str, Any] | None, parameters: int, modes: int) -> dict[str, Any]:
    """The hyperparameters by name. A mapping with one of the paper's names overrides the paper's priors."""
    names = (
        [choice(n, "hyperparameter", _DEFAULT | _PAPER) for n in priors]
        if isinstance(priors, Mapping)
        else []
    )
    uniform = [name for name in names if name not in _DEFAULT]
    if uniform and (weak := [name for name in names if name not in _PAPER]):
        raise ValueError(
            f"{uniform[0]!r} belongs to the paper's uniform priors and {weak[0]!r} to the default ones. "
            f"Choose from {list(_PAPER)} or from {list(_DEFAULT)}."
        )
    presets = {"default": _PAPER if uniform else _DEFAULT, "paper": _PAPER}
    resolved = resolve_priors(priors, presets, positive=_DEFAULT | _PAPER)
    for name, value in resolved.items():
        size, of = ((parameters, "parameter"), (modes, "mode"))[_EACH.get(name, 0)]
        if np.ndim(value) and (name not in _EACH or np.shape(value) != (size,)):
            more = f", or {size}: one for each {of}" if name in _EACH else ""
            raise ValueError(f"The hyperparameter {name!r} must be one number{more}.")
    if resolved.get("mu_lower", 0) >= resolved.get("mu_upper", 1):
        raise ValueError("The hyperparameter 'mu_lower' must be below 'mu_upper'.")
    return resolved


def as_prior(priors: Mapping[str, Any], parameters: int, modes: int) -> Prior:
    """The kernels' form."""
    if bounded := "mu_lower" in priors:
        low, high = priors["mu_lower"], priors["mu_upper"]
        values = [(low + high) / 2, (high - low) / 2, *[np.sqrt(priors["variance_upper"])] * 3]
    else:
        values = [priors[name] for name in _EACH]
    sizes = [parameters] * 3 + [modes] * 2
    centre, spread, *scales = (np.full(size, v, dtype=float) for size, v in zip(sizes, values, strict=True))
    return Prior(bounded, centre, spread, np.concatenate(scales), vine_shapes(parameters, priors["eta"]))


def describe(priors: Mapping[str, Any]) -> list[str]:
    """The priors in words and symbols."""
    shown = {name: ", ".join(f"{x:g}" for x in np.ravel(value)) for name, value in priors.items()}
    if "mu_lower" in priors:
        lines = [
            "Each mean factor μ is uniform from {mu_lower} to {mu_upper}.",
            "The variances of θ and of the discrepancies are uniform from 0 to {variance_upper}.",
        ]
    else:
        lines = [
            "Each mean factor μ is log-normal, with the median {mu_median} and the log-sd {mu_spread}.",
            "The test-to-test sd of θ is half-normal, of scale {sd_scale}.",
            "The discrepancies' sds are half-normal: of scale {frequency_scale} for the share of ω², and "
            "{shape_scale} for a unit shape.",
        ]
    return [line.format(**shown) for line in (*lines, "The correlations of θ are LKJ({eta}).")]

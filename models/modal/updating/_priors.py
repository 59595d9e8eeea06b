"""The priors of the hyperparameters and the discrepancies. All of them are free of units.

There are two kinds, the default and the paper's uniform ones, with different families and hyperparameters.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval

from ...base import POSITIVE, UNIT_INTERVAL, Hyperparameter, Prior, Priors, PriorsLike, PriorTable
from ._data import Survey

_PAPER_ONLY = ("mu_lower", "mu_upper", "variance_upper")
_DEFAULT_ONLY = ("mu_median", "mu_spread", "sd_scale", "frequency_scale", "shape_scale", "occasion_scale")

SCALE_OF = {
    "sd_theta": "sd_scale",
    "frequency_discrepancy": "frequency_scale",
    "shape_discrepancy": "shape_scale",
    "sd_occasion": "occasion_scale",
}
"""The sds in the kernels' order, each with the scale of its default prior."""

SHARED_SPREAD = 0.7
"""The prior sd of the log of a shared discrepancy's sd, which allows a factor of four either way.

A prior that reached zero would let an error that θ has mostly absorbed pass for a small one.
"""

_JUST_BELOW = 1 - 1e-12
"""A triangular density's peak lies at this share of its end. On the end itself, PyMC's gradient is NaN."""


def priors_for(survey: Survey, given: PriorsLike) -> Priors:
    """The priors in force. A mapping with one of the paper's names overrides the paper's priors."""
    names = list(given) if isinstance(given, Mapping) else []
    uniform = [name for name in names if name in _PAPER_ONLY]
    weak = [name for name in names if name in _DEFAULT_ONLY]
    if uniform and weak:
        raise ValueError(
            f"{uniform[0]!r} belongs to the paper's uniform priors and {weak[0]!r} to the default ones. "
            f"Choose from {list(_PAPER_ONLY)} or from {list(_DEFAULT_ONLY)}."
        )
    return Priors(table(survey, bool(uniform) or given == "paper"), given)


def without_other_kind(present: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The present priors, less the hyperparameters of the kind that these changes leave."""
    left: set[str] = set()
    if changes.keys() & set(_PAPER_ONLY):
        left.update(_DEFAULT_ONLY)
    if changes.keys() & set(_DEFAULT_ONLY):
        left.update(_PAPER_ONLY)
    return {name: value for name, value in present.items() if name not in left}


def table(survey: Survey, uniform: bool) -> PriorTable:
    """The default priors of these data, or with ``uniform`` the paper's."""
    parameters = survey.structure.parameters
    modes = survey.labels["mode"]
    if uniform:
        numbers = {
            "mu_lower": Hyperparameter(0.75),
            "mu_upper": Hyperparameter(1.25),
            "variance_upper": Hyperparameter(0.01),
        }
    else:
        numbers = {
            "mu_median": Hyperparameter(1.0, labels=parameters),
            "mu_spread": Hyperparameter(0.5, labels=parameters),
            "sd_scale": Hyperparameter(0.1, labels=parameters),
            "frequency_scale": Hyperparameter(0.1, labels=modes),
            "shape_scale": Hyperparameter(0.1, labels=modes),
        }
        if survey.grouped:
            numbers["occasion_scale"] = Hyperparameter(0.1, labels=parameters)
    numbers["eta"] = Hyperparameter(1.0, meaning="the η of the LKJ prior on the correlations of θ")
    if survey.covariates.size:
        numbers["slope_scale"] = Hyperparameter(
            0.1,
            labels=list(survey.covariates),
            meaning="the prior sd of θ's change over one sd of a covariate",
        )
    if survey.shared:
        numbers["shared_frequency_scale"] = Hyperparameter(0.05)
        numbers["shared_shape_scale"] = Hyperparameter(0.03)
        numbers["shared_common_scale"] = Hyperparameter(0.05)
    ordered = [("mu_lower", "mu_upper")] if uniform else []
    return PriorTable(numbers, partial(_rows, survey), ordered, has_paper=True)


def vine_shapes(parameters: int, eta: float) -> np.ndarray:
    """The beta shapes of the partial correlations, row by row, under which the matrix is LKJ(η)."""
    return eta + (parameters - 2 - np.tril_indices(parameters, -1)[1]) / 2


def pair_names(names: Sequence[str]) -> list[str]:
    """A label for each entry below the diagonal of a matrix over these names, row by row."""
    return [f"{first}, {second}" for i, second in enumerate(names) for first in names[:i]]


def _rows(survey: Survey, numbers: Mapping[str, Any]) -> list[Prior]:
    names = list(survey.structure.parameters)
    by_parameter = {"parameter": names}
    by_mode = {"mode": survey.labels["mode"]}
    rows = [_mean(numbers, by_parameter), _sd("sd_theta", "the test-to-test sd of θ", numbers, by_parameter)]
    if len(names) > 1:
        rows.append(_vine("vine", "test", numbers, names))
    if survey.covariates.size:
        sigma = np.asarray(numbers["slope_scale"] / survey.covariates.to_numpy().std(axis=0))
        rows.append(
            Prior(
                "slope_theta",
                "the change of θ for a unit of each covariate",
                pm.Normal,
                {"mu": 0, "sigma": sigma[:, None]},
                dims={"covariate": list(survey.covariates)} | by_parameter,
            )
        )
    if survey.grouped:
        rows.append(_sd("sd_occasion", "the sd of θ from occasion to occasion", numbers, by_parameter))
        if len(names) > 1:
            rows.append(_vine("vine_occasion", "occasion", numbers, names))
    rows.append(_sd("frequency_discrepancy", "the sd of a discrepancy, as a share of ω²", numbers, by_mode))
    if survey.labels["sensor"]:
        rows.append(_sd("shape_discrepancy", "the sd of a discrepancy in a unit shape", numbers, by_mode))
    if survey.shared:
        # A wrong total mass moves all frequencies together, and θ absorbs that without leaving a residual.
        meaning = "the shared discrepancy that is common to all frequencies, as a share of ω²"
        rows.append(
            Prior("shared_common", meaning, pm.Normal, {"mu": 0, "sigma": numbers["shared_common_scale"]})
        )
        rows.append(_shared_sd("frequency", "the sd of the shared discrepancies, as shares of ω²", numbers))
    if survey.shared and survey.labels["sensor"]:
        rows.append(_shared_sd("shape", "the sd of the shared discrepancies in the unit shapes", numbers))
    return rows


def _shared_sd(kind: str, meaning: str, numbers: Mapping[str, Any]) -> Prior:
    parameters = {"mu": np.log(numbers[f"shared_{kind}_scale"]), "sigma": SHARED_SPREAD}
    return Prior(f"sd_shared_{kind}", meaning, pm.LogNormal, parameters, POSITIVE)


def _mean(numbers: Mapping[str, Any], dims: Mapping[str, Any]) -> Prior:
    meaning = "the mean factor of each part"
    if "mu_median" in numbers:
        parameters = {"mu": np.log(numbers["mu_median"]), "sigma": numbers["mu_spread"]}
        return Prior("mu_theta", meaning, pm.LogNormal, parameters, POSITIVE, dims)
    ends = {"lower": numbers["mu_lower"], "upper": numbers["mu_upper"]}
    return Prior("mu_theta", meaning, pm.Uniform, ends, POSITIVE, dims, options=_between(*ends.values()))


def _sd(name: str, meaning: str, numbers: Mapping[str, Any], dims: Mapping[str, Any]) -> Prior:
    if "variance_upper" not in numbers:
        return Prior(name, meaning, pm.HalfNormal, {"sigma": numbers[SCALE_OF[name]]}, POSITIVE, dims)
    # If the variance is uniform, the density of the sd rises in a straight line.
    upper = np.sqrt(numbers["variance_upper"])
    return Prior(
        name,
        f"{meaning}, whose square is uniform",
        pm.Triangular,
        {"lower": 0, "c": _JUST_BELOW * upper, "upper": upper},
        POSITIVE,
        dims,
        bounds=(0, upper),
        options=_between(0, upper),
    )


def _vine(name: str, unit: str, numbers: Mapping[str, Any], names: list[str]) -> Prior:
    shapes = vine_shapes(len(names), numbers["eta"])
    meaning = f"(1 + r) / 2 for each partial correlation r of θ from {unit} to {unit}"
    parameters = {"alpha": shapes, "beta": shapes}
    return Prior(name, meaning, pm.Beta, parameters, UNIT_INTERVAL, {"pair": pair_names(names)})


def _between(lower: float, upper: float) -> dict[str, Any]:
    """A transform whose ends are plain constants, which the hand-written step can undo."""
    return {"default_transform": Interval(np.float64(lower), np.float64(upper))}

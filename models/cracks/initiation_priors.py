"""The table of priors that both initiation models have: β, ρ, and the latent Gammas' shape and rate."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ...inference.cracks.initiation import THETA_NAMES
from ..base import NON_NEGATIVE, POSITIVE, Hyperparameter, Prior, Priors, PriorTable, warn
from .lengths import millimetres_in

# The thesis's priors, for mm and MPa. Each β is Gamma(1, 0.1), but that of tension has a larger shape.
_PAPER_BETA_RATE = 0.1
_PAPER_TENSION_SHAPE = 3.0
# Its ρ is LogNormal(1, 1.4).
_PAPER_RHO_MEDIAN = np.e
_PAPER_RHO_SPREAD = 1.4
# A log-normal that stands in for a user's prior is this much wider, so that it covers that prior's tails.
_WIDER = 1.25


class LogNormal(NamedTuple):
    """A positive variable with a log-normal prior.

    Attributes
    ----------
    meaning
        What it is, for the report.
    median, spread
        By default, the prior's median and the standard deviation of the logarithm.
    paper_median, paper_spread
        The same in the thesis. A spread of zero holds the variable at its median.
    """

    meaning: str
    median: float
    spread: float
    paper_median: float
    paper_spread: float = 0.0


def reach(median: float, spread: float, unit: str | None) -> LogNormal:
    """ρ, with that default prior."""
    paper_median = _PAPER_RHO_MEDIAN / millimetres_in(unit)
    return LogNormal(
        "the distance over which a latent cause acts", median, spread, paper_median, _PAPER_RHO_SPREAD
    )


def initiation_table(
    integrals: Mapping[str, float], cracks: float, variables: Mapping[str, LogNormal], unit: str | None
) -> PriorTable:
    """From each covariate's integral, the number of cracks, and the other ``variables`` by name.

    By default each covariate is expected to explain all the cracks by itself. The thesis's priors are
    converted to the ``unit`` of length.
    """
    names = list(integrals)
    totals = np.array(list(integrals.values()))
    for name in names:
        if not integrals[name] > 0:
            warn(f"The covariate {name!r} is zero everywhere, so its coefficient keeps its prior.")
    paper_shapes = [_PAPER_TENSION_SHAPE if name == "tension" else 1.0 for name in names]
    rates = np.where(totals > 0, totals / (cracks + 1), 1.0)
    hyperparameters = {
        "beta_shape": Hyperparameter(1.0, paper=paper_shapes, labels=names),
        "beta_rate": Hyperparameter(rates, paper=_PAPER_BETA_RATE / millimetres_in(unit) ** 2, labels=names),
    }
    for name, variable in variables.items():
        # The samplers cannot hold ρ constant.
        support = POSITIVE if name == "rho" else NON_NEGATIVE
        hyperparameters[name] = Hyperparameter(variable.median, paper=variable.paper_median)
        hyperparameters[f"{name}_spread"] = Hyperparameter(variable.spread, support, variable.paper_spread)
    return PriorTable(hyperparameters, partial(_rows, names, variables))


def declare_priors(priors: Priors) -> tuple[Any, ...]:
    """β, ρ, the shape and the rate. β is ``None`` without covariates, and a constant is a number."""
    beta = priors.declare("beta") if "beta" in priors.rows else None
    return beta, *(priors.declare(name) for name in THETA_NAMES)


def _rows(
    covariates: Sequence[str], variables: Mapping[str, LogNormal], numbers: Mapping[str, Any]
) -> list[Prior]:
    rows = []
    if covariates:
        meaning = f"the density of cracks for each unit of {' and of '.join(covariates)}"
        parameters = {"alpha": numbers["beta_shape"], "beta": numbers["beta_rate"]}
        rows.append(Prior("beta", meaning, pm.Gamma, parameters, POSITIVE, {"covariate": covariates}))
    for name, variable in variables.items():
        spread = numbers[f"{name}_spread"]
        if spread:
            family = pm.LogNormal
            parameters = {"mu": np.log(numbers[name]), "sigma": spread}
        else:
            family = None
            parameters = {"value": numbers[name]}
        rows.append(Prior(name, variable.meaning, family, parameters, POSITIVE, match=partial(_match, name)))
    return rows


def _match(name: str, draws: np.ndarray) -> dict[str, float]:
    """A log-normal like a user's prior. It frees a variable that was constant, and sizes the field's grid."""
    logs = np.log(draws[draws > 0])
    return {name: np.exp(logs.mean()), f"{name}_spread": _WIDER * logs.std()}

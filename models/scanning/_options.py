"""The methods' options."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from ..base import choice, hyperparameter, probabilities
from ..changepoints import VarianceChangePoints, cmad, lcp, mvcp, vcp
from ..changepoints._series import above, whole

BAYES = "bayes"
_DETECTORS = {"lcp": lcp, "vcp": vcp, "mvcp": mvcp, "cmad": cmad}
MODEL, DEFINITION = ("window", "resolution", "priors"), ("threshold", "factor", "min_length", "usual")


def method_options(method: str, given: Mapping[str, Any], seed: int) -> dict[str, Any]:
    if method == BAYES:
        known = _defaults(VarianceChangePoints) | _defaults(VarianceChangePoints.anomalous)
        defaults = {name: known[name] for name in MODEL + DEFINITION} | {"draws": None, "random_seed": 0}
    else:
        defaults = _defaults(_DETECTORS[method])
    options = defaults | {"random_seed": seed} if "random_seed" in defaults else dict(defaults)
    for name, value in given.items():
        choice(name, f"option of {method}", [name for name in defaults if name != "random_seed"])
        may_be_none = defaults[name] is None or (method, name) == (BAYES, "window")
        check = _two_or_more if (method, name) == (BAYES, "window") else _CHECKS.get(name, whole)
        options[name] = None if value is None and may_be_none else check(value, name)
    return options


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: p.default for name, p in parameters.items() if p.default is not p.empty}


def _probability(value: Any, name: str) -> float:
    return float(probabilities(value, name))


def _scales(value: Any, name: str) -> float | dict[str, float]:
    if isinstance(value, Mapping | pd.Series):
        return {str(column): above(scale, name) for column, scale in value.items()}
    return above(value, name)


def _priors(value: Any, name: str) -> str | dict[str, float]:
    if isinstance(value, Mapping):
        return {part: float(hyperparameter(number, part, positive=True)) for part, number in value.items()}
    return choice(value, name, ("default", "paper"))


_two_or_more = partial(whole, least=2)
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "alpha": _probability,
    "factor": partial(above, bound=1),
    "gamma": above,
    "k": _two_or_more,
    "penalty": partial(above, or_equal=True),
    "priors": _priors,
    "resolution": partial(above, or_equal=True),
    "threshold": _probability,
    "usual": _scales,
}

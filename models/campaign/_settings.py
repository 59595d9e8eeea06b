"""A scan's options, checked before any file is read."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, fields
from functools import partial
from importlib.metadata import version
from typing import Any, Literal

import pandas as pd

from ...datasets.tables._options import Options, key
from ...datasets.tables._raw import load_layout
from ..base import choice, hyperparameter, probabilities
from ..changepoints import VarianceChangePoints, cmad, lcp, mvcp, vcp
from ..changepoints._series import above, whole

BAYES = "bayes"
_DETECTORS = {"lcp": lcp, "vcp": vcp, "mvcp": mvcp, "cmad": cmad}
MODEL, DEFINITION = ("window", "resolution", "priors"), ("threshold", "factor", "min_length", "usual")


class Settings:
    """What to do with each file.

    Attributes
    ----------
    options
        Every option of the method, as plain numbers and words, with the defaults filled in.
    reading
        The reader's options. A layout is loaded, so that no worker needs its file and an edit is noticed.
    """

    def __init__(
        self,
        method: str,
        columns: str | Iterable[str] | None,
        time: str | Literal[False] | None,
        reading: Mapping[str, Any] | None,
        random_seed: int,
        options: Mapping[str, Any],
    ) -> None:
        self.method = choice(method, "method", [BAYES, *_DETECTORS])
        self.time, self.timed = time or None, time is not False
        self.version = version("strucbayes")
        self.columns = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
        if self.columns == []:
            raise ValueError("'columns' is empty. Leave it out to scan every numeric column.")
        self.options = _method_options(method, options, whole(random_seed, "random_seed", 0))
        for name in reading or ():
            choice(name, "option of the reader", [f.name for f in fields(Options) if f.name != "needed"])
        needed = None if self.columns is None else [*self.columns, *([time] if time else [])]
        self.reading = Options(**(reading or {}), needed=needed)
        if self.reading.layout is not None:
            self.reading.layout = load_layout(self.reading.layout)

    def identity(self) -> dict[str, Any]:
        """All that a column's result depends on, apart from its file."""
        reading = {k: v for k, v in asdict(self.reading).items() if k not in ("max_size", "needed")}
        time = self.time if self.timed else False
        return {"version": self.version, "method": self.method, "time": time} | self.options | reading

    def usual(self, column: str) -> float | None:
        """The usual scale given for a column, if any."""
        given = self.options["usual"]
        if not isinstance(given, dict):
            return given
        found = [scale for name, scale in given.items() if key(name) == key(column)]
        if not found:
            raise ValueError(f"'usual' has no scale for {column!r}. Add one, or leave the column out.")
        return given.get(column, found[0])


def _method_options(method: str, given: Mapping[str, Any], seed: int) -> dict[str, Any]:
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

"""What the discrete and the continuous model share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inference.initiation._moves import Prior
from ...inference.initiation._predictive import mixture_cdf
from ...inference.initiation._steps import HYPERPARAMETERS
from ..base import Model, numbers, probabilities, refuse

LATENT = "latent"


def covariate_values(table: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """These columns as non-negative floats, under names that are text."""
    found = {}
    for name in names:
        if list(table.columns).count(name) != 1:
            raise ValueError(f"There must be one column {name!r}. The columns are {list(table.columns)}.")
        if str(name) in found or name == LATENT:
            raise ValueError(f"The covariate's name {name!r} is taken. Rename it, or list it only once.")
        found[str(name)] = numbers(table[name], str(name))
        cure = "Covariates can only add cracks: split a signed stress into compression and tension."
        refuse(table[name], found[str(name)] < 0, "is negative", cure)
    return pd.DataFrame(found, index=table.index)


def coordinate(index: pd.Index) -> np.ndarray:
    """Labels in a form that netCDF holds: numbers as they are, and anything else as text."""
    return index.to_numpy() if index.dtype.kind in "iuf" else np.array([str(label) for label in index])


def count_intervals(means: np.ndarray, prob: float, zeros: Any = 0.0) -> pd.DataFrame:
    """Predictive counts from draws × count of Poisson means (Eq. 4.2), with a share of extra ``zeros``.

    Counts are whole, so the interval's true ``probability`` exceeds ``prob``.
    """
    tail = (1 - float(probabilities(prob, "prob"))) / 2
    rows = []
    for column, extra in zip(means.T, np.broadcast_to(zeros, means.shape[1]), strict=True):
        cdf = extra + (1 - extra) * mixture_cdf(np.ascontiguousarray(column))
        median, lower, upper = np.minimum(np.searchsorted(cdf, [0.5, tail, 1 - tail]), len(cdf) - 1)
        rows.append(
            ((1 - extra) * column.mean(), median, lower, upper, cdf[upper] - (cdf[lower - 1] if lower else 0))
        )
    return pd.DataFrame(rows, columns=["mean", "median", "lower", "upper", "probability"])


class Initiation(Model):
    """An intensity that adds covariates, each times its β, to a latent part of reach ρ."""

    covariates: list[str]
    specimens: pd.Index
    unit: str | None
    _prior: Prior

    def attribution(self, prob: float = 0.95, *, specimen: Any = None) -> pd.DataFrame:
        """The share of the expected cracks that is owed to each covariate, and to latent causes.

        Gives its posterior ``mean``, ``median`` and central interval, over all specimens or for one.
        """
        tail = (1 - float(probabilities(prob, "prob"))) / 2
        parts = self._expected_by_cause()
        parts = parts.sum(axis=1) if specimen is None else parts[:, self._position(specimen)]
        shares = parts / parts.sum(axis=1, keepdims=True)
        median, lower, upper = np.quantile(shares, [0.5, tail, 1 - tail], axis=0)
        columns = {"mean": shares.mean(axis=0), "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index([*self.covariates, LATENT], name="cause"))

    def _expected_by_cause(self) -> np.ndarray:
        """Expected cracks, as draw × specimen × cause."""
        raise NotImplementedError

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        first = [name for name in ("beta", *HYPERPARAMETERS) if name in posterior]
        rest = [n for n in posterior.data_vars if n not in (*first, "log_field", "expected_cracks")]
        return posterior[first + rest]

    def _position(self, specimen: Any) -> int:
        if specimen not in self.specimens:
            raise ValueError(f"There is no specimen {specimen!r}. Choose from {self.specimens.tolist()}.")
        return self.specimens.tolist().index(specimen)

    def _shared_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """β as draw × covariate, and ρ, the shape and the rate as draw × 3. Kept, as callers come often."""
        if self.__dict__.get("_drawn_from", self) is not self._fitted:
            size = len(self._draws("rho"))
            beta = self._draws("beta") if self.covariates else np.empty((size, 0))
            rest = [
                self._draws(n) if n in self._posterior else np.full(size, self._priors[n])
                for n in HYPERPARAMETERS
            ]
            self._drawn_from, self._drawn = self._fitted, (beta, np.column_stack(rest))
        return self._drawn

    def _headline(self) -> str:
        shares = [
            f"{100 * row['mean']:.0f} % ({100 * row['lower']:.0f} to {100 * row['upper']:.0f}) to "
            + ("latent causes" if cause == LATENT else str(cause))
            for cause, row in self.attribution().iterrows()
        ]
        low, median, high = np.quantile(self._draws("rho"), [0.025, 0.5, 0.975])
        owed = f"Of the cracks, the model owes {', '.join(shares)}. " if self.covariates else ""
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"{owed}A latent cause has the reach ρ = {median:.3g}{unit} ({low:.3g} to {high:.3g}). "
            "Ranges are 95 % credible intervals."
        )

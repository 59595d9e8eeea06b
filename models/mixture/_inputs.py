"""The mixture's checks of its data, and its priors."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...inference.mixture._peaks import Peaks
from ..base import as_column, numbers, resolve_priors

Priors: TypeAlias = str | Mapping[str, Any] | None

MOST_COMPONENTS = 50


def sample(y: Any) -> pd.Series:
    """The data as finite floats that vary, with their name and row labels."""
    column = as_column(y, "y")
    values = numbers(column, "y")
    if len(values) < 2:
        raise ValueError(f"A mixture needs at least 2 values, but {column.name!r} has {len(values)}.")
    if (spread := np.ptp(values)) == 0:
        raise ValueError(
            f"{column.name!r} is constant: every value is {values[0]:g}. Check the column and the gauge."
        )
    if not 1e-60 < spread < 1e60:
        raise ValueError(f"{column.name!r} spans {spread:g}. Remove any error codes, or change the unit.")
    return pd.Series(values, column.index, name=column.name)


def count(components: Any, peaks: Peaks, name: object) -> int:
    """A number of components that the data can carry."""
    if isinstance(components, bool) or not isinstance(components, int | np.integer) or components < 1:
        raise ValueError(f"'components' must be a whole number from 1 up, or 'auto', but is {components!r}.")
    if components > len(peaks.levels):
        raise ValueError(
            f"{components} components are more than the {len(peaks.levels)} distinct values of {name!r}. "
            "Ask for fewer components."
        )
    if components > MOST_COMPONENTS:
        raise ValueError(f"{components} components are too many. Ask for at most {MOST_COMPONENTS}.")
    return int(components)


def gauge_step(peaks: Peaks) -> float:
    """The median gap between distinct values."""
    return float(np.quantile(np.diff(peaks.levels), 0.5, method="lower"))


def resolve(priors: Priors, peaks: Peaks, components: int) -> dict[str, float]:
    """The hyperparameters by name, in the data's unit."""
    variance, n = peaks.scale**2, len(peaks.y)
    _, variances, weights = peaks.clusters(components)
    # Under a variance of step²/2π, a component gains by sitting on one level of a coarse gauge. The prior
    # adds nu·s2 = 2·within to each sum of squares, which must keep the most repeated value that wide.
    least = peaks.tally[1].max() * gauge_step(peaks) ** 2 / (4 * np.pi)
    within = max(variance * float(variances @ weights), least)
    kappa = 0.1 * min(within / variance, 1)
    presets = {
        "default": {"nu": 2, "s2": within, "xi": peaks.centre, "kappa": kappa, "alpha": 1},
        "paper": {"nu": 2, "s2": 2 * variance * n / (n - 1), "xi": peaks.centre, "kappa": 1, "alpha": 5},
    }
    resolved = resolve_priors(priors, presets, positive=("nu", "s2", "kappa", "alpha"))
    for name, value in resolved.items():
        if np.ndim(value):
            raise ValueError(
                f"The hyperparameter {name!r} must be one number. All components share one prior, "
                "since their labels are given only after the fit."
            )
    return {name: float(value) for name, value in resolved.items()}


def points(values: Any, name: str) -> np.ndarray:
    """Where a question is asked: one number or a column of them."""
    return numbers([values] if np.ndim(values) == 0 else values, name)

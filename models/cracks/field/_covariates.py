"""The field model's covariates, from functions or scattered values to one value for each pixel."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ....datasets.readers.cracks import coordinates
from ...base import warn
from ..columns import covariate_values

# Beyond this many spacings of the covariates' points, taking the nearest value is reported.
_MAX_EXTRAPOLATION = 2
_FORMS = "a frame of 'x', 'y' and values, a function of x and y that returns a frame, or functions by name"


class Resolved(NamedTuple):
    """Covariates that have been evaluated at the probes already, as a saved fit holds them.

    Attributes
    ----------
    table
        A row for each of the layout's probes, and a column for each covariate.
    pixels
        The pixels along a cell's side.
    adapt
        Which of ``"cell"`` and ``"margin"`` the user left open, so that a fit may change them.
    """

    table: pd.DataFrame
    pixels: int = 2
    adapt: tuple[str, ...] = ()


def evaluate(covariates: Any, probes: pd.DataFrame) -> pd.DataFrame:
    """The covariates at the ``probes``, a column each."""
    x = probes["x"].to_numpy()
    y = probes["y"].to_numpy()
    if isinstance(covariates, pd.DataFrame):
        return _interpolate(covariates, probes.to_numpy())
    found: Any = covariates(x, y) if callable(covariates) else covariates
    if covariates is None:
        found = {}
    if not isinstance(found, Mapping | pd.DataFrame):
        raise ValueError(f"Give the covariates as {_FORMS}.")
    columns = {}
    for name, values in found.items():
        columns[name] = np.asarray(values(x, y) if callable(values) else values)
        if columns[name].shape not in ((), x.shape):
            raise ValueError(f"The covariate {name!r} must have a value at every point. Give {_FORMS}.")
    table = pd.DataFrame(columns, index=range(len(x)))
    try:
        return covariate_values(table, table.columns)
    except ValueError:  # Raise it again, with each row named by its coordinates.
        table.index = [f"x = {a:.4g}, y = {b:.4g}" for a, b in zip(x, y, strict=True)]
        return covariate_values(table, table.columns)


def _interpolate(table: pd.DataFrame, probes: np.ndarray) -> pd.DataFrame:
    """Linear between the table's points, and the nearest value beyond them."""
    from scipy.interpolate import LinearNDInterpolator

    points = coordinates(table, "covariates")
    values = covariate_values(table, [name for name in table.columns if name not in ("x", "y")])
    if not values.size:
        raise ValueError(f"The covariates' frame has no values. Give {_FORMS}, or None.")
    conflicting = table.duplicated(["x", "y"]).to_numpy() & ~table.duplicated().to_numpy()
    for row in table.index[conflicting][:1]:
        raise ValueError(
            f"The covariates in row {row} differ from an earlier row's at the same place. Keep one."
        )
    tree = scipy.spatial.KDTree(points)
    centre = points.mean(axis=0)
    distance, nearest = tree.query(probes)
    try:
        # Centring keeps the triangulation accurate far from the origin.
        found = LinearNDInterpolator(points - centre, values.to_numpy())(probes - centre)
    except (scipy.spatial.QhullError, ValueError):  # Too few points, or all in line.
        found = np.full((len(probes), values.shape[1]), np.nan)
    beyond = np.isnan(found[:, 0])
    found[beyond] = values.to_numpy()[nearest[beyond]]
    spacing = np.median(tree.query(points, k=2)[0][:, 1])
    far = beyond & (distance > _MAX_EXTRAPOLATION * spacing)
    if far.any():
        warn(
            f"{100 * far.mean():.2g} % of the windows lie far beyond the covariates' points, by up to "
            f"{distance[far].max():.3g}, and take the value of the nearest point. Check the unit and extent "
            "of the covariates' coordinates."
        )
    return pd.DataFrame(np.maximum(found, 0), columns=values.columns)

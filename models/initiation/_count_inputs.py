"""The two tables of the discrete model, checked and matched."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...datasets.bone_cement._geometry import coordinates, polygons
from ..base import numbers, refuse
from ._shared import covariate_values

_NOT_COVARIATES = ("x", "y", "area", "window", "geometry", "region")


def region_table(regions: Any, covariates: Sequence[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """``x``, ``y``, ``area``, ``window``, the covariates and any ``geometry``; and the covariates' names."""
    table = pd.DataFrame(coordinates(regions, "regions"), regions.index, ["x", "y"])
    if "area" not in regions or not len(regions):
        raise ValueError(
            f"The regions need a row each and a column 'area', but have {list(regions.columns)}."
        )
    table["area"] = numbers(regions["area"], "area", positive=True)
    table["window"] = np.asarray(regions.get("window", 0))[()]
    refuse(table["window"], table["window"].isna(), "is missing", "Name the window that holds the region.")
    twice = table.duplicated(["x", "y", "window"])
    refuse(table["x"], twice, "and 'y' repeat another region's centroid", "List each region once.")
    if covariates is None:
        covariates = [name for name in regions.columns if name not in _NOT_COVARIATES]
    values = covariate_values(regions, [covariates] if isinstance(covariates, str) else covariates)
    if taken := [name for name in values if name in _NOT_COVARIATES]:
        raise ValueError(f"To use {taken[0]!r} as a covariate, copy it to a column of another name.")
    table = table.assign(**{name: values[name].to_numpy() for name in values})
    if "geometry" in regions:
        table["geometry"] = polygons(regions["geometry"], "region").to_numpy()
    if "region" in regions:
        table.index = pd.Index(regions["region"])
    table.index = table.index.to_flat_index()
    for name in table.index[table.index.duplicated() | table.index.isna()][:1]:
        raise ValueError(f"The region {name} is listed twice or has no name. Give each its own.")
    return table.rename_axis("region"), list(values.columns)


def count_table(counts: Any, regions: pd.Index) -> pd.DataFrame:
    """Whole counts or NaN, as specimen × region in the regions' order.

    Columns are matched by name. Those of an array, or with pandas's default names, are matched by position.
    """
    if isinstance(counts, pd.Series):
        counts = counts.to_frame().T
    if not isinstance(counts, pd.DataFrame):
        if np.ndim(counts) not in (1, 2):
            raise ValueError("Give the counts as a table with a row for each specimen.")
        counts = pd.DataFrame(np.atleast_2d(counts))
    if counts.shape[1] != len(regions) or not len(counts):
        raise ValueError(
            f"The counts have {len(counts)} rows and {counts.shape[1]} columns, but there are {len(regions)} "
            "regions. Give a row for each specimen and a column for each region, empty where not counted."
        )
    given, wanted = ([str(name) for name in names] for names in (counts.columns, regions))
    if set(given) == set(wanted):
        counts = counts.iloc[:, pd.Index(given).get_indexer(wanted)]
    elif given != [str(position) for position in range(len(given))]:
        absent = next(name for name in wanted if name not in given)
        raise ValueError(
            f"The counts have no column for the region {absent}. Name their columns as the regions."
        )
    specimens = counts.index.to_flat_index().rename("specimen")
    for name in specimens[specimens.duplicated() | specimens.isna()][:1]:
        raise ValueError(f"The specimen {name} is listed twice or has no name. Give each one row of counts.")
    columns = [whole_counts(counts.iloc[:, j].rename(f"count of region {n}")) for j, n in enumerate(wanted)]
    table = pd.DataFrame(np.column_stack(columns), specimens, regions)
    if table.isna().all(axis=None):
        raise ValueError("Every count is missing. Give at least one.")
    return table


def whole_counts(column: pd.Series) -> np.ndarray:
    """One column of counts, with NaN where it is empty."""
    values = numbers(column, "count", missing=True)
    cure = "Give a whole number of cracks, or leave it empty if the region was not counted."
    refuse(column, values < 0, "is negative", cure)
    refuse(column, values % 1 > 0, "is fractional", cure)
    return values


def storable(regions: pd.DataFrame) -> pd.DataFrame:
    """The regions with their polygons as text."""
    if "geometry" not in regions:
        return regions
    return regions.assign(geometry=shapely.to_wkt(regions["geometry"].to_numpy(), rounding_precision=-1))

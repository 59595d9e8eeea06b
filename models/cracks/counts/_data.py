"""The two tables of the counts model, checked and matched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from ....datasets.columns import within_limit
from ....datasets.readers.cracks import coordinates, polygons
from ...base import numbers, refuse, warn
from ..columns import covariate_values

# The columns of the regions' table that describe their geometry.
_NOT_COVARIATES = ("x", "y", "area", "window", "geometry", "region")
# The weights are region × region matrices.
_MAX_REGIONS = 5000
# A default fit keeps 4,000 draws of a latent variable for each count, which is then over 6 GB.
_MAX_COUNTS = 200_000


@dataclass(frozen=True, eq=False)
class CountData:
    """The ``counts`` as specimen × region, with NaN where there is none, and a row for each region."""

    counts: pd.DataFrame
    regions: pd.DataFrame
    covariates: list[str]

    @classmethod
    def of(cls, counts: Any, regions: Any, covariates: Sequence[str] | None) -> Self:
        """From the user's tables."""
        table, names = _region_table(regions, covariates)
        within_limit(len(table), _MAX_REGIONS, "regions", "Use larger regions, or CrackField.")
        by_specimen = _count_table(counts, table.index)
        within_limit(by_specimen.size, _MAX_COUNTS, "counts", "Use larger regions, or fewer specimens.")
        return cls(by_specimen, table, names)

    @cached_property
    def counted(self) -> np.ndarray:
        """Whether each count is present, as specimen × region."""
        return self.counts.notna().to_numpy()

    @cached_property
    def values(self) -> np.ndarray:
        """The counts as whole numbers, zero where there is none."""
        return self.counts.fillna(0).to_numpy(int)

    @cached_property
    def area(self) -> np.ndarray:
        """Each region's area."""
        return self.regions["area"].to_numpy(float)

    @cached_property
    def design(self) -> np.ndarray:
        """The covariates, as region × covariate."""
        return self.regions[self.covariates].to_numpy(float)

    @cached_property
    def distance2(self) -> np.ndarray:
        """The squared distances between centroids, which are infinite between windows."""
        xy = self.regions[["x", "y"]].to_numpy(float)
        window = pd.factorize(self.regions["window"])[0]
        return np.where(window[:, None] == window, ((xy[:, None] - xy) ** 2).sum(axis=-1), np.inf)

    @property
    def spacing(self) -> float:
        """The median distance from a region to its nearest neighbour; infinite if most have none."""
        return float(np.sqrt(np.median(np.where(self.distance2 > 0, self.distance2, np.inf).min(axis=1))))

    @property
    def labels(self) -> pd.MultiIndex:
        """The specimen and region of each count in turn."""
        return pd.MultiIndex.from_product([self.counts.index, self.regions.index])

    def by_region(self, values: np.ndarray) -> pd.DataFrame:
        """Values as specimen × region, with their labels."""
        return pd.DataFrame(values, self.counts.index, self.regions.index)

    def storable_regions(self) -> pd.DataFrame:
        """The regions with their polygons as text."""
        if "geometry" not in self.regions:
            return self.regions
        shapes = self.regions["geometry"].to_numpy()
        return self.regions.assign(geometry=shapely.to_wkt(shapes, rounding_precision=-1))


def _is_text(column: Any) -> bool:
    """Whether a column holds only words. One that mixes them with numbers is a faulty covariate."""
    values = pd.Series(np.ravel(column)).dropna()
    return pd.api.types.infer_dtype(values) == "string" and not pd.to_numeric(values, "coerce").notna().any()


def _region_table(regions: Any, covariates: Sequence[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """``x``, ``y``, ``area``, ``window``, the covariates and any ``geometry``; and the covariates' names."""
    table = pd.DataFrame(coordinates(regions, "regions"), regions.index, ["x", "y"])
    if "area" not in regions or not len(regions):
        raise ValueError(
            f"The regions need a row each and a column 'area', but have {list(regions.columns)}."
        )
    table["area"] = numbers(regions["area"], "area", positive=True)
    table["window"] = regions["window"].array if "window" in regions else 0
    refuse(table["window"], table["window"].isna(), "is missing", "Name the window that holds the region.")
    repeated = table.duplicated(["x", "y", "window"])
    refuse(table["x"], repeated, "and 'y' repeat another region's centroid", "List each region once.")
    if covariates is None:
        covariates = [name for name in regions.columns if name not in _NOT_COVARIATES]
        for name in [name for name in covariates if _is_text(regions[name])]:
            warn(f"The regions' column {name!r} holds text, so it is not a covariate.")
            covariates.remove(name)
    values = covariate_values(regions, [covariates] if isinstance(covariates, str) else covariates)
    taken = [name for name in values if name in _NOT_COVARIATES]
    if taken:
        raise ValueError(f"To use {taken[0]!r} as a covariate, copy it to a column of another name.")
    table = table.assign(**{name: values[name].to_numpy() for name in values})
    if "geometry" in regions:
        table["geometry"] = polygons(regions["geometry"], "region").to_numpy()
    if "region" in regions:
        table.index = pd.Index(regions["region"])
    table.index = table.index.to_flat_index()
    for name in table.index[table.index.duplicated() | table.index.isna()][:1]:
        raise ValueError(f"The region {name} is listed twice or has no name. Give each region its own name.")
    return table.rename_axis("region"), list(values.columns)


def _count_table(counts: Any, regions: pd.Index) -> pd.DataFrame:
    """Whole counts or NaN, as specimen × region in the regions' order.

    Columns are matched by name. Those of an array, or with pandas's default names, are matched by position.
    """
    if isinstance(counts, pd.Series):
        counts = counts.to_frame().T
    if not isinstance(counts, pd.DataFrame):
        if np.ndim(counts) not in (1, 2):
            raise ValueError("Give the counts as a table with a row for each specimen.")
        counts = pd.DataFrame(np.atleast_2d(counts))
    if "region" in counts and "region" not in set(regions):
        counts = _from_rows(counts)
    elif "specimen" in counts and "specimen" not in set(regions):
        counts = counts.set_index("specimen")
    if counts.shape[1] != len(regions) or not len(counts):
        raise ValueError(
            f"The counts have {len(counts)} rows and {counts.shape[1]} columns, but there are {len(regions)} "
            "regions. Give a row for each specimen and a column for each region, empty where not counted."
        )
    given = [str(name) for name in counts.columns]
    wanted = [str(name) for name in regions]
    if set(given) == set(wanted):
        counts = counts.iloc[:, pd.Index(given).get_indexer(wanted)]
    elif given != [str(position) for position in range(len(given))]:
        absent = next(name for name in wanted if name not in given)
        raise ValueError(
            f"The counts have no column for the region {absent}. Name each column of counts after its region."
        )
    specimens = counts.index.to_flat_index().rename("specimen")
    for name in specimens[specimens.duplicated() | specimens.isna()][:1]:
        raise ValueError(
            f"The specimen {name} is listed twice or has no name. Give each specimen one row of counts."
        )
    columns = [_whole_counts(counts.iloc[:, j].rename(f"count of region {n}")) for j, n in enumerate(wanted)]
    table = pd.DataFrame(np.column_stack(columns), specimens, regions)
    if table.isna().all(axis=None):
        raise ValueError("Every count is missing. Give at least one.")
    return table


def _whole_counts(column: pd.Series) -> np.ndarray:
    """One column of counts, with NaN where it is empty."""
    values = numbers(column, "count", missing=True)
    cure = "Give a whole number of cracks, or leave it empty if the region was not counted."
    refuse(column, values < 0, "is negative", cure)
    refuse(column, values % 1 > 0, "is fractional", cure)
    return values


def _from_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Specimen × region, from a row for each count."""
    if "count" not in table:
        raise ValueError(f"Counts with a column 'region' need one named 'count', but have {list(table)}.")
    table = table if "specimen" in table else table.assign(specimen=1)
    for name in ("specimen", "region"):
        refuse(table[name], table[name].isna(), "is missing", "Name it in every row.")
    repeated = table.duplicated(["specimen", "region"])
    refuse(table["region"], repeated, "is repeated", "Give one count for each specimen and region.")
    rows, specimens = pd.factorize(table["specimen"])
    columns, regions = pd.factorize(table["region"])
    counts = np.full((len(specimens), len(regions)), -1.0)  # −1 marks a count that has no row.
    counts[rows, columns] = _whole_counts(table["count"])
    for row, column in np.argwhere(counts < 0)[:1]:
        raise ValueError(
            f"The counts have no row for the region {regions[column]} of the specimen {specimens[row]}. Add "
            "one, with the count 0 if it had no cracks, or empty if it was not counted."
        )
    return pd.DataFrame(counts, pd.Index(list(specimens)), pd.Index(list(regions)))

"""The conditions of each test: covariates such as the temperature, and the occasion that it belongs to."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base import numbers, refuse, warn
from ._dataset import labels

# Names and units of temperature, humidity and wind. The short forms must stand as whole words.
_WEATHER = re.compile(
    r"(?i:temperatur|température|humidity|°\s?[cf]\b|℃|(?<![a-z])(te?mp|deg_?[cf]|wind|rh)(?![a-z]))"
)
# A date with the year first, as in 2024-05-01 or 20240501, perhaps run together with a time.
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d{4}|\d{6})?(?!\d)")


def is_weather(name: Any, unit: str | None = None) -> bool:
    """Whether a column's name or unit says that it holds a temperature or the like."""
    return bool(_WEATHER.search(f"{name} {unit or ''}"))


def warn_of_unused(names: Sequence[Any], cure: str) -> None:
    """Say that these columns were neither taken for sensors nor used."""
    if names:
        warn(
            "These columns look like test conditions rather than sensors, and were left out: "
            f"{', '.join(map(repr, names))}. {cure}"
        )


def day_of(value: Any) -> str | None:
    """The calendar day of a date or time, or of text that holds one with the year first."""
    if isinstance(value, pd.Period | pd.Interval):
        return None
    if isinstance(value, datetime.date | np.datetime64):
        return None if pd.isna(value) else f"{pd.Timestamp(value):%Y-%m-%d}"
    if isinstance(value, str) and (found := _DATE.search(value)):
        try:
            return datetime.date(*map(int, found.group(1, 3, 4))).isoformat()
        except ValueError:
            return None
    return None


def read_conditions(
    datasets: Sequence[Any], covariates: Any, occasion: Any, dates: Sequence[Any] | None = None
) -> xr.Dataset:
    """The variables ``covariates`` and ``occasion``, each only if there is something to hold.

    Without an ``occasion`` it is the day of each of the ``dates``, or else of each name, if all have one.
    """
    result = xr.Dataset()
    if isinstance(covariates, pd.Series):
        covariates = {"covariate" if covariates.name is None else covariates.name: covariates}
    if covariates is not None and not isinstance(covariates, Mapping | pd.DataFrame):
        raise ValueError(
            "'covariates' must be a frame, or a mapping from each name to one value for each data set, as in "
            "{'temperature': [4.0, 21.5]}."
        )
    given = [] if covariates is None else list(covariates.items())
    if given:
        values = [numbers(_per_dataset(column, str(name), datasets), str(name)) for name, column in given]
        result["covariates"] = ("dataset", "covariate"), np.transpose(values)
        result.coords["covariate"] = labels([str(name) for name, _ in given], "covariate")
    if occasion is None:
        days = [day_of(a) or day_of(b) for a, b in zip(dates or datasets, datasets, strict=True)]
        occasion = days if all(days) else False
    if occasion is not False:
        column = _per_dataset(occasion, "occasion", datasets)
        refuse(column, column.isna(), "is missing", "Name the occasion of every data set.")
        names = [_occasion(value) for value in column]
        whole = all(isinstance(name, int | np.integer) for name in names)
        result["occasion"] = "dataset", np.array([int(name) if whole else str(name) for name in names])
    return result


def _occasion(value: Any) -> Any:
    """A time stands for its day. Other text is a name, even if it holds a date."""
    if isinstance(value, str) and not re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:[-+:.\dZ ]+", value):
        return value
    return day_of(value) or (int(value) if isinstance(value, float) and value.is_integer() else value)


def _per_dataset(values: Any, name: str, datasets: Sequence[Any]) -> pd.Series:
    """One value for each data set: by name where they are labelled with those names, or else in order."""
    names = [str(dataset) for dataset in datasets]
    if isinstance(values, Mapping | pd.Series):
        known = {str(key): value for key, value in values.items()}
        absent = [dataset for dataset in names if dataset not in known]
        if not absent and len(known) == len(values):
            values = [known[dataset] for dataset in names]
        elif absent and (
            isinstance(values, Mapping) or (len(absent) < len(names) and not _has_row_numbers(values))
        ):
            raise ValueError(f"{name!r} has no value for the data set {absent[0]!r}. Give one for each.")
    listed = list(values) if np.ndim(values) else [values] * len(names)
    if len(listed) != len(names) or np.ndim(values) > 1:
        raise ValueError(
            f"{name!r} has {np.size(values)} values. Give one for each of the {len(names)} data sets."
        )
    return pd.Series(listed, list(datasets), name=name)


def _has_row_numbers(values: pd.Series) -> bool:
    """Whether the labels are mere row numbers."""
    return values.index.dtype.kind in "iu"

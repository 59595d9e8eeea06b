"""From a file's table to a series by time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...datasets import find_column
from .._base._inputs import numbers, refuse
from ._series import check_order

# A capital T alone is more often a temperature.
_TIME_NAME = re.compile(
    r"(t|(?i:time|timestamp|date|datetime|date[ _]time|seconds|elapsed|zeit))([ _]?[\[(].*|_m?s)?"
    r"|T[ _]?[\[(]?m?s[\])]?"
)
_CLOCK = r"\d{1,2}:\d\d:\d\d(\.\d+)?"


def time_columns(table: pd.DataFrame, time: str | None = None) -> list[Any]:
    """The names of the columns that hold the time: none, one, or a date and a time of day.

    Without ``time`` it is the first column of dates, or else of durations, or else the first with a name
    such as "time".
    """
    if time is not None:
        first = find_column(table, time).name
    else:
        found = [name for kind in "Mm" for name, dtype in table.dtypes.items() if dtype.kind == kind]
        found += [name for name in table if _TIME_NAME.fullmatch(str(name).strip())]
        if not found:
            return []
        first = found[0]
    if not _is_clock(table[first]) and table[first].duplicated().any():
        dates = _parse(table[first])
        if dates.dtype.kind == "M" and (dates.dropna() == dates.dropna().dt.normalize()).all():
            return [first, *[name for name in table if _is_clock(table[name])][:1]]
    return [first]


def table_times(table: pd.DataFrame, time: str | None = None) -> pd.Index | None:
    """The checked times of a table's rows, from its time column or its sampling rate, if it has either."""
    names = time_columns(table, time)
    if not names:
        rate = table.attrs.get("sampling_rate")
        return pd.Index(np.arange(len(table)) / rate, name="time (s)") if rate else None
    times = _parse(table[names[0]])
    if len(names) > 1:
        times = (times + _parse(table[names[1]])).rename(f"{names[0]} {names[1]}")
    check_order(times)
    return pd.Index(times)


def timed_series(table: pd.DataFrame, column: str, time: str | None = None) -> pd.Series:
    """One column as floats, indexed by time if the table has times. Errors name the table's own rows."""
    values = find_column(table, column)
    readings = numbers(values, column, missing=True)
    times = None if time is None and time_columns(table) == [values.name] else table_times(table, time)
    return pd.Series(readings, times, name=values.name)


def _is_clock(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind == "m"
    first = column.dropna().head(1).astype(str).str.strip()
    return len(first) > 0 and bool(first.str.fullmatch(_CLOCK).all())


def _parse(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "mM":
        return column
    if column.dtype.kind in "iuf":
        return column.astype(float)
    text = column.astype(str).str.strip()
    if _is_clock(column):
        parsed = pd.to_timedelta(text, errors="coerce")
    else:
        zoned = bool(text.head(1).str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$").any())
        parsed = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=zoned)
    cure = "Write times as in 2016-06-05 12:48:00, or name another time column."
    refuse(column, parsed.isna() & column.notna(), "is not a time", cure)
    return parsed

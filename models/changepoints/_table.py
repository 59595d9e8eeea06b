"""From a file's table to a series by time."""

import numpy as np
import pandas as pd

from ...datasets import find_column
from ...datasets.signals import read_times, time_columns
from ..base import numbers
from ._series import check_order


def table_times(table: pd.DataFrame, time: str | None = None) -> pd.Index | None:
    """The checked times of a table's rows, from its time column or its sampling rate, if it has either."""
    names = time_columns(table, time)
    if not names:
        rate = table.attrs.get("sampling_rate")
        return pd.Index(np.arange(len(table)) / rate, name="time (s)") if rate else None
    times = read_times(table, names)
    check_order(times)
    return pd.Index(times)


def timed_series(table: pd.DataFrame, column: str, time: str | None = None) -> pd.Series:
    """One column as floats, indexed by time if the table has times. Errors name the table's own rows."""
    values = find_column(table, column)
    readings = numbers(values, column, missing=True)
    times = None if time is None and time_columns(table) == [values.name] else table_times(table, time)
    return pd.Series(readings, times, name=values.name)

"""A file's column of times: what it is called, and how it is spaced."""

import re

import numpy as np
import pandas as pd

from ...spacing import Spacing, find_spacing
from ...units import seconds_in, stated_unit
from . import _dates
from ._options import caution

LABVIEW_EPOCH = pd.Timestamp("1904").value  # In nanoseconds since 1970.
# A capital T alone is more often a temperature. catman writes "Time 1 - default sample rate".
_TIME_NAME = re.compile(
    r"(t|(?i:time( ?stamp)?|date([ _]?time)?|seconds|secs?|elapsed([ _]time)?|(running|relative)[ _]time"
    r"|zeit|tiempo|temps|tempo|tijd))"
    r"([ _]?[\[(].*|[ _/]+(?P<unit>[^\W\d_]+)| \d+ - .*)?|T[ _]?[\[(]?m?s[\])]?"
)


def is_time_name(name: object) -> bool:
    """Whether a column of this name holds times."""
    match = _TIME_NAME.fullmatch(str(name).strip())
    return match is not None and (match["unit"] is None or seconds_in(match["unit"]) is not None)


def column_spacing(times: pd.Series, unit: str, rate: float | None = None) -> Spacing | None:
    """A column's spacing in seconds, checked against a stated ``rate``. ``None`` if its unit is unknown."""
    times = times.dropna()
    if times.empty:
        return None
    size = seconds_in(unit or times.name)
    if times.dtype.kind == "M":
        numbers = (times - times.iloc[0].floor("min")).dt.total_seconds().to_numpy()
        size = 1.0
    elif times.dtype.kind in "iuf" and size:
        numbers = times.to_numpy(float)
    else:
        return None
    spacing = find_spacing(numbers[np.isfinite(numbers)], 1 / (rate * size) if rate else None)
    return spacing._replace(step=spacing.step and spacing.step * size)


def evened(times: pd.Series, unit: str, rate: float) -> pd.Series:
    """A column of rounded times, replaced by the exact ones at this rate."""
    seconds = pd.Series(np.arange(len(times)) / rate, times.index)
    if times.dtype.kind == "M":
        return _dates.standard(times.iloc[0] + pd.to_timedelta((1e6 * seconds).round(), unit="us"))
    return times.iloc[0] + seconds / (seconds_in(unit or times.name) or 1)


def convert_day_numbers(table: pd.DataFrame) -> None:
    """Turn a spreadsheet's day numbers into dates, in a column of times whose steps show what they are."""
    if "sampling_rate" in table.attrs:
        return
    for name in filter(is_time_name, table.columns):
        if stated_unit(name, table.attrs, "time") is None and _dates.steps_like_serials(table[name]):
            dates = _dates.from_serials(table[name].rename("date"))
            if dates.dtype.kind == "M":
                table[name] = dates.dt.round("s")
                caution(
                    f"{name!r} was read as a spreadsheet's day numbers (serial dates), starting at "
                    f"{table[name].iloc[0]}. If it holds seconds, name it '{name} (s)'."
                )

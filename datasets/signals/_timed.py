"""A monitored series or table as every model wants it: floats by rising time, with NaN for gap codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..columns import as_column, numbers, warn, without_codes
from ..readers.tables import ReadingWarning, find_column
from ._clock import describe_duration, stored_rate, stored_start
from ._order import in_order, is_steady, logging_intervals, usual_interval
from ._times import read_times, time_columns

# In steps. Nothing is remembered across a longer gap, so it is shortened to this.
LONGEST_GAP = 10_000
_STRAY_STEPS = 100  # A lone reading must be this many usual steps away, so that logarithmic times have none.


@dataclass(frozen=True, eq=False)
class Timed:
    """Readings in the order of time.

    Attributes
    ----------
    table
        The columns as floats. Its index is the times, or the rows' own labels if there are none.
    times
        That index, or ``None`` without times.
    rows
        Each row's position in what was given, to take other arrays along by ``other[rows]``.
    notes
        What was done to the data.
    """

    table: pd.DataFrame
    times: pd.Index | None
    rows: np.ndarray
    notes: tuple[str, ...]

    @property
    def series(self) -> pd.Series:
        """The first column."""
        return self.table.iloc[:, 0]

    @cached_property
    def interval(self) -> Any:
        """The usual step between the times, or ``None`` if there is none."""
        return usual_interval(self.times) if _advances(self.times) else None

    @cached_property
    def slots(self) -> np.ndarray:
        """Each row's place on a grid of the logging interval then in force, with room for lost readings."""
        times = self.times
        if times is None or not _advances(times) or is_steady(times):
            return np.arange(len(self.rows))
        steps = np.asarray((times[1:] - times[:-1]) / self.interval, dtype=float) / logging_intervals(times)
        return np.append(0, np.cumsum(np.clip(np.rint(steps), 1, LONGEST_GAP).astype(int)))


def timed(
    data: Any,
    columns: str | Sequence[Any] | None = None,
    *,
    time: str | Literal[False] | None = None,
    keep_codes: bool = False,
    coarse: bool = False,
    dated: bool = False,
    quiet: bool = False,
    from_rate: bool = True,
) -> Timed:
    """Read a series or a table as a log, and warn of each repair.

    Gap codes such as −9999 become NaN. Rows that come newest first are reversed, rows that two downloads
    share are kept once, and a record in which an hour repeats as summer time ends is put in standard time.

    Parameters
    ----------
    data
        An array, a Series whose index may hold times, or a table. Integers in an index are only labels.
    columns
        Of a table. The default is its :func:`sensor_columns`.
    time
        A table's column of times, or False for none. By default they come from the index, a column that
        looks like times, or the sampling rate that the file stated.
    keep_codes
        Take numbers such as −9999 for readings. A table read with that option keeps it.
    coarse
        Let neighbours share a time, as where 100 samples a second are stamped to the second.
    dated
        Give dates and not seconds where a file states only its start and its rate.
    quiet
        Leave the warnings to the caller, who has the ``notes``.
    from_rate
        Whether a table without times gets them from the sampling rate that its file stated.

    Raises
    ------
    ValueError
        If a single time is out of order, or two different readings have one time.

    Examples
    --------
    >>> log = pd.DataFrame({"time": [3.0, 2.0, 2.0, 1.0], "width": [0.43, -9999, -9999, 0.41]})
    >>> timed(log, "width", quiet=True).series.to_dict()
    {1.0: 0.41, 2.0: nan, 3.0: 0.43}
    """
    keep_codes = keep_codes or bool(getattr(data, "attrs", {}).get("keep_codes"))
    if isinstance(data, pd.DataFrame):
        if columns is None:
            columns = sensor_columns(data, time or None)[0]
        chosen = [find_column(data, name) for name in ([columns] if isinstance(columns, str) else columns)]
        times = None
        if time is not False:
            times = _times(data, time, [column.name for column in chosen])
            if times is None and from_rate:
                times = _times_from_rate(data, dated)
    else:
        chosen = [as_column(data, "series")]
        times = None if time is False else _index_times(chosen[0].index)
    if not chosen:
        raise ValueError("It has no column of readings: none is numeric, apart from times and counters.")

    notes = []
    floats = {}
    for column in chosen:
        array = numbers(column, str(column.name), missing=True)
        values = pd.Series(array, column.index, name=column.name, copy=False)
        if not keep_codes:
            values, note = without_codes(values)
            if note:
                notes.append(note)
        floats[column.name] = values.array
    table = pd.DataFrame(floats, chosen[0].index, copy=len(floats) > 1)
    index = None
    if times is None:
        rows = np.arange(len(table))
    else:
        rows, ordered, repairs = in_order(times.rename(times.name or "time"), table.to_numpy(), coarse)
        index = pd.Index(ordered).rename(times.name)
        if table.index.dtype == index.dtype and table.index.equals(index):
            index = table.index  # It may have a frequency, which a new index lacks.
        table = (table.iloc[rows] if repairs else table).set_axis(index)
        notes += repairs
        if _advances(index) and not is_steady(index):
            interval = usual_interval(index)
            notes += _interval_notes(index, interval, logging_intervals(index))
            notes += _stray_notes(ordered, interval)
    table.attrs = dict(getattr(data, "attrs", {})) | ({"keep_codes": True} if keep_codes else {})
    if not quiet:
        for note in notes:
            warn(note, ReadingWarning)
    return Timed(table, index, rows, tuple(notes))


def sensor_columns(table: pd.DataFrame, time: str | None = None) -> tuple[list[Any], list[Any], list[Any]]:
    """The names of a table's sensors, of its counters, and of its columns of text. Times are none of them."""
    rest = table.drop(columns=time_columns(table, time))
    numeric = [name for name, dtype in rest.dtypes.items() if dtype.kind in "iuf"]
    counters = [name for name in numeric if is_counter(rest[name])]
    sensors = [name for name in numeric if name not in counters]
    return sensors, counters, [name for name in rest if name not in numeric]


def is_counter(column: pd.Series) -> bool:
    """Whether a column is a record number or an elapsed time: it moves by one step in nine rows of ten.

    The step is upward, or −1 where the newest row comes first.
    """
    if column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy(float, na_value=np.nan)
    steps = np.diff(values[np.isfinite(values)])
    if steps.size < 2:
        return False
    usual = np.median(steps)
    if not (usual > 0 or usual == -1):
        return False
    return bool(np.mean(np.abs(steps - usual) <= 1e-6 * abs(usual)) > 0.9)


def _advances(times: pd.Index | None) -> bool:
    return times is not None and len(times) > 1 and times[-1] > times[0]


def _times(table: pd.DataFrame, time: str | None, readings: list[Any]) -> pd.Series | None:
    if time is None and (times := _index_times(table.index)) is not None:
        return times
    names = time_columns(table, time)
    if names and (time is not None or names[0] not in readings):
        return read_times(table, names)
    return None


def _times_from_rate(table: pd.DataFrame, dated: bool) -> pd.Series | None:
    rate = stored_rate(table.index, table.attrs)
    if rate is None:
        return None
    seconds = pd.Series(np.arange(len(table)) / rate, table.index, name="time (s)")
    if dated and (start := stored_start(table.index, table.attrs)) is not None:
        return (start + pd.to_timedelta(seconds, unit="s")).rename("time")
    return seconds


def _index_times(index: pd.Index) -> pd.Series | None:
    """The index if it holds times: dates, periods, durations, or floats in any unit."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return pd.Series(index, name=index.name) if index.dtype.kind in "mMf" else None


def _interval_notes(times: pd.Index, interval: Any, in_force: np.ndarray) -> list[str]:
    if not (changes := np.flatnonzero(np.diff(in_force)) + 1).size:
        return []
    before, after = (_span(interval * in_force[row]) for row in (changes[0] - 1, changes[0]))
    more = f", and {len(changes) - 1:,} more times" if len(changes) > 1 else ""
    return [
        f"The logging interval changes from {before} to {after} at {times[changes[0]]}{more}. The longer "
        "intervals were not treated as missing readings."
    ]


def _stray_notes(times: pd.Series, interval: Any) -> list[str]:
    """Name a first or last reading that lies further from the others than they span."""
    if len(times) < 4:
        return []
    notes = []
    rest = times.iloc[-2] - times.iloc[1]
    for row, distance in ((0, times.iloc[1] - times.iloc[0]), (-1, times.iloc[-1] - times.iloc[-2])):
        if distance > rest and distance / interval > _STRAY_STEPS:
            notes.append(
                f"Row {times.index[row]} has the time {times.iloc[row]}, which is {_span(distance)} from all "
                "the other readings. If the clock was wrong, correct or remove that row."
            )
    return notes


def _span(step: Any) -> str:
    return describe_duration(step.total_seconds()) if isinstance(step, pd.Timedelta) else f"{step:g}"

"""A column of peaks as it was given: each peak once, its unit, and the time in which the peaks came."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...datasets.readers.tables import ReadingWarning, find_column
from ...datasets.signals import describe_duration, measure, read_times, sensor_columns, time_columns
from ...datasets.units import conversion_factor, parse_unit, stated_unit
from ..base import as_column, numbers, warn

# Share of the rows. If more share a time with other values, the stamps are coarser than the peaks.
_SHARED_STAMPS = 0.05
# Mean rows between two backward steps in time. With fewer the rows are shuffled, and not joined records.
_MIN_PIECE = 10
# Long waits among irregular events. So many are the loading's lulls, such as nights, and not outages.
_MIN_LULLS = 5
# Multiple of their median above which one of them is an outage all the same. A weekend is seven nights long.
_LONGEST_LULL = 10
# Time in gaps over the time between them, above which evenly spaced peaks are bursts, as of axles.
_MAX_OUTAGE_RATIO = 10


class TimeObserved(NamedTuple):
    """The time in which the peaks came.

    Attributes
    ----------
    seconds
        Without the outages, or ``None`` if nothing tells it.
    shortest, longest
        The seconds between which a stated duration agrees with the times.
    """

    seconds: float | None = None
    shortest: float = 0.0
    longest: float = np.inf
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class PeakLog:
    """The rows of a column of peaks, in the order given.

    Attributes
    ----------
    series
        Floats, with NaN where a row is missing, masked or a gap code.
    seconds
        Each row's time, from any origin, if the labels give it.
    stored
        The column's ``attrs``. Their ``duration`` and ``reach`` are those of ``count`` peaks.
    """

    series: pd.Series
    unit: str | None
    seconds: np.ndarray | None
    stored: Mapping[str, Any]
    notes: tuple[str, ...]

    def time_observed(self) -> TimeObserved:
        """From the times. A stored duration serves only while slicing or joining has not left it stale."""
        duration = self.stored.get("duration")
        count = self.stored.get("count")
        if self.seconds is None:
            return TimeObserved(float(duration) if duration and count in (None, len(self.series)) else None)
        # Times that count from each record's own start begin afresh where records were joined.
        is_dated = isinstance(self.series.index, pd.DatetimeIndex)
        piece = np.zeros(len(self.series), int) if is_dated else _pieces(self.seconds)
        rows = pd.Series(self.series.to_numpy(), pd.Index(self.seconds, name="time (s)"))
        parts = [_time_observed(rows[piece == number], duration) for number in range(piece[-1] + 1)]
        if any(part.seconds is None for part in parts):
            return TimeObserved()
        seconds, shortest, longest = np.array([part[:3] for part in parts], dtype=float).sum(axis=0)
        if duration and count == len(self.series) and len(parts) == 1 and self.series.notna().all():
            return TimeObserved(float(duration), min(shortest, duration), longest)
        return TimeObserved(float(seconds), shortest, longest, sum((part.notes for part in parts), ()))


def read_peaks(peaks: Any, name: str) -> PeakLog:
    """The user's argument of this name: an array, a Series, or a table of times and peaks."""
    if isinstance(peaks, pd.DataFrame) and peaks.shape[1] > 1:
        sensors, _, _ = sensor_columns(peaks)
        if len(sensors) == 1 and time_columns(peaks):
            peaks = by_time(peaks, sensors[0])
    attrs = getattr(peaks, "attrs", {})
    column = as_column(peaks, name)
    column.attrs = dict(attrs)
    seconds = seconds_of(column.index, attrs)
    if seconds is None and not np.ma.isMaskedArray(peaks):
        numbers(column, name)  # Without times, nothing suggests that a blank is an outage.
    found = measure(column, time=False, quiet=True)
    series = found.series
    notes = list(found.notes)
    if seconds is not None:
        again = _repeats(seconds, series.to_numpy())
        if again.any():
            notes.append(
                f"{again.sum():,} row(s) have the time and the value of an earlier one, as where downloads "
                f"overlap, and were left out. The first is at {series.index[again.argmax()]}."
            )
        series = series[~again]
        seconds = seconds[~again]
    if series.hasnans:
        notes.append(
            f"{series.isna().sum():,} row(s) of {series.name!r} have no value, and were left out. If the "
            "rows have times, the time of these rows does not count as time observed."
        )
    for note in notes:
        warn(note, ReadingWarning)
    return PeakLog(series, found.unit, seconds, dict(attrs), tuple(notes))


def by_time(table: pd.DataFrame, column: Any, time: str | None = None) -> pd.Series:
    """A table's column, labelled by its times if it has any that state their unit."""
    series = find_column(table, column)
    names = time_columns(table, time)
    if not names or names[0] == series.name:
        return series
    try:
        times = pd.Index(read_times(table, names))
        if seconds_of(times, table.attrs) is None:
            raise ValueError(
                f"{times.name!r} lacks a time in some row, or states no unit. Fill it in, or name it as in "
                "'time (s)'."
            )
    except ValueError:
        if time is not None:
            raise
        return series  # It was only guessed to hold times.
    return series.set_axis(times)


def seconds_of(labels: pd.Index, attrs: Mapping[Any, Any]) -> np.ndarray | None:
    """The labels as seconds, if they are dates, durations, or numbers whose unit of time is known."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if not len(labels) or isinstance(labels, pd.MultiIndex) or labels.hasnans:
        return None
    if labels.dtype.kind in "mM":
        return np.asarray((labels - labels[0]) / pd.Timedelta(seconds=1))
    if labels.dtype.kind not in "iuf":
        return None
    # A plain range has replaced the labels that the stored size was for.
    if attrs.get("seconds_per_label") and not isinstance(labels, pd.RangeIndex):
        return labels.to_numpy(float) * attrs["seconds_per_label"]
    unit = stated_unit(labels.name, attrs, "time")
    known = parse_unit(unit)
    if unit is None or known is None or known.quantity != "time":
        return None
    return labels.to_numpy(float) * conversion_factor(unit, "s", labels.name)


def _pieces(seconds: np.ndarray) -> np.ndarray:
    """The number of each row's stretch of rising times, or 0 for all if the rows are in no such order."""
    numbers_so_far = np.append(0, np.cumsum(np.diff(seconds) < 0))
    is_shuffled = (numbers_so_far[-1] + 1) * _MIN_PIECE > len(seconds)
    return np.zeros(len(seconds), int) if is_shuffled else numbers_so_far


def _repeats(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which rows have the time and the value of an earlier one."""
    if (np.diff(seconds) > 0).all():
        return np.zeros(len(seconds), bool)
    rows = pd.DataFrame({"time": seconds, "value": values})
    again = rows.duplicated().to_numpy()
    if pd.Index(seconds[~again]).duplicated().mean() <= _SHARED_STAMPS:
        return again
    # Under coarse stamps two peaks can be alike by chance, so only a later download repeats a row.
    occurrence = rows.groupby([_pieces(seconds), "time", "value"], dropna=False).cumcount()
    return rows.assign(occurrence=occurrence).duplicated().to_numpy()


def _time_observed(rows: pd.Series, stored: float | None) -> TimeObserved:
    """Of rows whose index holds seconds from one origin."""
    rows = rows.sort_index(kind="stable")
    rows.attrs = {"duration": stored}
    # Only the times are measured. The values would make rows that share a coarse stamp look repeated.
    found = measure(rows.where(rows.isna(), np.arange(len(rows))), keep_codes=True, quiet=True)
    clock = found.clock
    if clock.seconds is None or not found.observed:
        return TimeObserved()
    steps = np.diff(clock.seconds)
    longest = clock.seconds[-1] + 2 * steps.max()
    before_gaps = np.array(clock.gaps, int) - 1
    waits = steps[before_gaps] - clock.intervals()[before_gaps]
    is_lull = np.zeros(len(waits), bool)
    in_bursts = clock.rate is None or waits.sum() > _MAX_OUTAGE_RATIO * found.observed
    if in_bursts and len(waits) >= _MIN_LULLS:
        is_lull = waits <= _LONGEST_LULL * np.median(waits)
    notes = []
    if not is_lull.all():
        notes.append(
            f"The peaks' times have {np.sum(~is_lull):,} gap(s), of "
            f"{describe_duration(waits[~is_lull].sum())} in all, which were taken for outages. If the gauge "
            "was on then, give the 'duration'."
        )
    if is_lull.any():
        notes.append(
            f"The peaks come in bursts. The {is_lull.sum():,} lulls between the bursts, of "
            f"{describe_duration(waits[is_lull].sum())} in all, count as time observed. If the gauge was "
            "off then, give the 'duration'."
        )
    shortest = min(found.observed, clock.seconds[-1])
    return TimeObserved(found.observed + float(waits[is_lull].sum()), shortest, longest, tuple(notes))

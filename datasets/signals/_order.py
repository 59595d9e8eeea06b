"""Times put in order where there is one sensible way, and the interval at which they were logged."""

from typing import Any

import numpy as np
import pandas as pd

from ..columns import refuse

# One zone for each rule of summer time. Only the rule is used, since a file does not tell its zone.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "America/Havana"),
    *("America/Asuncion", "Africa/Cairo", "Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran"),
)
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
_MIN_STEADY_STEPS = 12  # So many equal steps in a row are a logging interval, and not a run of gaps.
_SHARED_STAMPS = 0.05  # If a larger share of rows repeat a time, the stamps are coarser than the sampling.
_JITTER = 0.2  # Two steps that differ by no more than this share are the same logging interval.
_MAX_FOLDS = 200  # Backward steps examined. Summer time ends once a year, so no log has more.


def in_order(times: pd.Series, values: np.ndarray, coarse: bool) -> tuple[np.ndarray, pd.Series, list[str]]:
    """The positions of the rows to keep, their rising times, and what was done.

    ``values`` has a row for each time. With ``coarse``, neighbours may share a time.
    """
    refuse(times, times.isna(), "is missing", "Fill in the time or remove the row.")
    rows = np.arange(len(times))
    notes = []
    index = pd.Index(times)  # A rising index tells that it is unique without a hash table.
    if index.is_monotonic_increasing and index.is_unique:
        return rows, times, notes
    if (times < times.shift()).sum() > max((times > times.shift()).sum(), 1):
        rows = rows[::-1]
        times = times.iloc[::-1]
        values = values[::-1]
        notes.append(
            "The newest row comes first, so the rows were reversed. Positions are counted from the oldest "
            "row."
        )
    if times.dtype.kind == "m" and times.max() - times.min() < _DAY:
        times = times + _DAY * (times.diff() < -_DAY / 2).cumsum()  # Times of day pass midnight.
    if (standard := _standard_time(times, values)) is not None:
        notes.append(
            f"An hour repeats from {times[times <= times.shift()].iloc[0]}, as happens when summer time "
            "ends. The times in summer were put back by an hour, so that all are in standard time."
        )
        times = standard
    # Where many samples share a stamp, two alike are chance and not a row twice.
    shared = coarse and (times == times.shift()).mean() > _SHARED_STAMPS
    if not shared and (again := _repeats(times, values)).any():
        more = f" and {again.sum() - 1:,} more" if again.sum() > 1 else ""
        notes.append(
            "Rows with the same time and readings as an earlier row were left out: row "
            f"{times.index[again.argmax()]}{more}. Such duplicates arise where downloads overlap."
        )
        rows = rows[~again]
        times = times[~again]
    backwards = times < times.shift()
    if not coarse and not backwards.any():
        cure = "The readings differ, so remove the wrong row, or give the times at a finer resolution."
        refuse(times, times.duplicated(), "is repeated", cure)
    cure = "Correct that time, or sort the readings by time. If the clocks went back, give the times in UTC."
    if (backwards & times.duplicated()).any():
        cure = f"An earlier row has that time too, with other readings. {cure}"
    refuse(times, backwards, "is not sorted: it goes backwards", cure)
    return rows, times, notes


def _repeats(times: pd.Series, values: np.ndarray) -> np.ndarray:
    """Whether each row has the time and the values of an earlier one."""
    again = times.duplicated(keep=False).to_numpy(copy=True)
    again[again] = pd.DataFrame(values[again]).assign(time=times.array[again]).duplicated()
    return again


def _standard_time(times: pd.Series, values: np.ndarray) -> pd.Series | None:
    """The times without summer time, if they step back by an hour just when some country's clocks do."""
    if times.dtype.kind != "M" or times.dt.tz is not None:
        return None
    folds = _folds(times)
    if not folds:
        return None
    duplicated = times.duplicated()
    if duplicated.any() and not (duplicated & ~_repeats(times, values)).any():
        return None  # The readings repeat with the times, so two downloads overlap.

    is_fold = np.isin(np.arange(len(times)), folds)
    # A logger that stamps the end of each interval writes 03:00 and then 02:10, so try a second earlier too.
    for shift in (pd.Timedelta(0), pd.Timedelta(seconds=1)):
        clock = pd.DatetimeIndex(times - shift)
        for zone in _ZONES:
            if not clock[folds].tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").hasnans:
                continue
            ambiguous = clock.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
            after_fold = pd.Series(is_fold & ambiguous).groupby(np.cumsum(~ambiguous)).cummax().to_numpy()
            local = clock.tz_localize(zone, ambiguous=~after_fold, nonexistent="NaT")
            offsets = clock - local.tz_convert(None)
            standard = times - (offsets - offsets.min()).to_numpy()
            if not local.hasnans and (standard.diff()[is_fold & ambiguous] > pd.Timedelta(0)).all():
                return standard
    return None


def _folds(times: pd.Series) -> list[int]:
    """The rows at which the time steps back by an hour less one to three logging intervals."""
    steps = times.diff()
    forward = steps > pd.Timedelta(0)
    backward = np.flatnonzero((steps > -_HOUR) & (steps <= pd.Timedelta(0)))
    largest_first = backward[np.argsort(steps.to_numpy()[backward], kind="stable")]
    folds = []
    for row in largest_first[:_MAX_FOLDS]:
        near = slice(max(row - _MIN_STEADY_STEPS, 0), row + _MIN_STEADY_STEPS)
        usual = steps.iloc[near][forward.iloc[near]].median()
        if 0.5 * usual <= steps.iloc[row] + _HOUR <= 3.5 * usual:
            folds.append(row)
    return folds


def is_steady(times: pd.Index) -> bool:
    """Whether all steps between the times are alike, as in most long records. It takes one pass."""
    is_time = isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)
    steps = np.diff(times.array.view("i8") if is_time else times.to_numpy())
    return bool(steps.max() <= (1 + _JITTER) * steps.min())


def usual_interval(times: Any) -> Any:
    """The median step between times that differ."""
    steps = times[1:] - times[:-1]
    steps = steps[times[1:] > times[:-1]]
    middle = (len(steps) - 1) // 2
    return steps[np.argpartition(np.asarray(steps), middle)[middle]]


def logging_intervals(times: pd.Index) -> np.ndarray:
    """The interval in force at each step between rising times, as a multiple of the usual one.

    Examples
    --------
    >>> times = pd.Index(np.r_[0:1200:60, 1200:1230, 1240:1250], dtype=float)
    >>> logging_intervals(times)[[0, 19, 20, 49]].tolist()
    [60.0, 60.0, 1.0, 1.0]
    """
    steps = np.asarray((times[1:] - times[:-1]) / usual_interval(times), dtype=float)
    alike = np.abs(np.diff(steps)) <= _JITTER * np.minimum(steps[1:], steps[:-1])
    edges = np.r_[0, np.flatnonzero(~alike) + 1, len(steps)]
    steady = np.full(len(steps), np.nan)
    known = [1.0]  # The distinct intervals. Two within 25 % of each other are one, with jitter.
    for i in np.flatnonzero(np.diff(edges) >= _MIN_STEADY_STEPS):
        run = slice(edges[i], edges[i + 1])
        step = np.median(steps[run])
        if step > 0:
            interval = next((other for other in known if 0.8 < step / other < 1.25), step)
            if interval not in known:
                known.append(interval)
            steady[run] = interval
    if len(known) == 1:
        return np.ones(len(steps))
    # A step between two steady runs has the longer of their intervals if it is nearly that long.
    before = pd.Series(steady).ffill().bfill().to_numpy()
    after = pd.Series(steady).bfill().ffill().to_numpy()
    longer = np.maximum(before, after)
    return np.where(steps > 0.75 * longer, longer, np.minimum(before, after))

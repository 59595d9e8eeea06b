"""A record's clock: its times, checked against the rate and the duration that are stated for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..spacing import Spacing, find_spacing
from ..units import DAY, YEAR, conversion_factor, stated_unit

_RATE_TOLERANCE = 0.01  # A nominal rate, such as 50 Hz for 50.3, is no conflict: damage moves by only 1 %.
_DURATION_TOLERANCE = 0.05  # A duration is usually given in round numbers, such as 1 month for 31 days.
_LONGEST_RECORD = 20 * YEAR  # Larger times count from an epoch such as 1970, and not from the start.
_USUAL_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0, DAY)  # In seconds, for times that state no unit.


@dataclass(frozen=True, eq=False)
class Clock:
    """When a record's rows were taken.

    Attributes
    ----------
    seconds
        Each row's time since the first, freed of rounding, or ``None`` if nothing gives a rate.
    rate
        The sampling rate in Hz, or ``None`` if it is unknown or the rows are not evenly spaced.
    gaps
        The positions of the rows that follow an outage.
    observed
        The seconds that the rows stand for, without the outages, or ``None`` if that is unknown.
    start
        The date of the first row, if it is known.
    assumed
        Whether times that state no unit were taken for seconds.
    notes
        What was decided, for the user to see.
    conflicts
        Where the user's rate or duration was used although the times contradict it. Each must fail a check.
    """

    seconds: np.ndarray | None = None
    rate: float | None = None
    gaps: tuple[int, ...] = ()
    observed: float | None = None
    start: pd.Timestamp | None = None
    assumed: bool = False
    notes: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()

    def intervals(self) -> np.ndarray:
        """The seconds that each row stands for: the step to the next row, or else the step before it."""
        if self.seconds is None:
            raise ValueError("The record has no times and no sampling rate. Give --fs (fs=) in Hz.")
        if self.rate is not None:
            return np.broadcast_to(1 / self.rate, len(self.seconds))
        steps = np.append(np.diff(self.seconds), np.nan)
        steps[np.array(self.gaps, int) - 1] = np.nan
        return pd.Series(steps).ffill().bfill().to_numpy()


def read_clock(
    index: pd.Index, attrs: Mapping[Any, Any], fs: float | None = None, duration: float | None = None
) -> Clock:
    """The clock of rows with this index, which holds rising times or else only labels.

    The user's ``fs`` (Hz) and ``duration`` (s) outrank the times, and the times outrank ``attrs``, which
    pandas copies unchanged through slicing and resampling.
    """
    if index.dtype.kind in "mMf" and len(index) > 1 and index[-1] > index[0]:
        clock = _from_times(index, attrs, fs)
    else:
        clock = _from_rate(index, attrs, fs)
    if duration is None:
        return clock
    conflicts = clock.conflicts
    if clock.seconds is not None and clock.observed and not clock.assumed:
        # A record with gaps may be a triggered one, which stands for more time than it holds.
        too_short = duration < (1 - _DURATION_TOLERANCE) * clock.observed
        too_long = not clock.gaps and duration > (1 + _DURATION_TOLERANCE) * _longest_duration(clock.seconds)
        if too_short or too_long:
            conflicts += (
                f"The duration was given as {describe_duration(duration)}, but the record's own times cover "
                f"{describe_duration(clock.observed)}. Leave the duration out, or correct the times.",
            )
    return replace(clock, observed=duration, conflicts=conflicts)


def stored_rate(index: pd.Index, attrs: Mapping[Any, Any]) -> float | None:
    """The rate in ``attrs``, allowing for a slice such as ``[::2]``, which shows in the rows' labels."""
    rate = attrs.get("sampling_rate")
    if rate and isinstance(index, pd.RangeIndex):
        return rate / abs(index.step)
    return rate or None


def stored_start(index: pd.Index, attrs: Mapping[Any, Any], size: float | None = None) -> pd.Timestamp | None:
    """The first row's date from ``attrs``, allowing for a slice, which shows in that row's label.

    The stored start is the date of the label 0, or of that in ``attrs["start_labels"]``. One unit of the
    labels is ``size`` seconds, or else one sample at the stored rate.
    """
    if not attrs.get("start_time"):
        return None
    start = pd.Timestamp(attrs["start_time"])
    if size is None and attrs.get("sampling_rate") and index.name in (None, "row"):
        size = 1 / attrs["sampling_rate"]
    if size is None or index.dtype.kind not in "iufm" or not len(index):
        return start
    if isinstance(index, pd.TimedeltaIndex):
        return start + index[0]
    origin = attrs.get("start_labels", {}).get(index.name or "row", 0)
    elapsed = float(index[0] - origin) * size
    return start + pd.Timedelta(seconds=elapsed) if abs(elapsed) < _LONGEST_RECORD else None


def describe_duration(seconds: float) -> str:
    """A length of time for a message, such as "10 min"."""
    if seconds >= 2 * YEAR:
        return f"{seconds / YEAR:.4g} years"
    for unit, size in (("d", DAY), ("h", 3600), ("min", 60)):
        if seconds >= 0.999 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"


def _from_rate(index: pd.Index, attrs: Mapping[Any, Any], fs: float | None) -> Clock:
    rate = fs or stored_rate(index, attrs)
    start = stored_start(index, attrs)
    if rate is None:
        return Clock(observed=attrs.get("duration"), start=start)
    return Clock(np.arange(len(index)) / rate, rate, observed=len(index) / rate, start=start)


def _from_times(index: pd.Index, attrs: Mapping[Any, Any], fs: float | None) -> Clock:
    name = "time" if index.name is None else index.name
    numbers, size = _numbers_and_unit(index, attrs)
    expected = fs or attrs.get("sampling_rate")
    if size is None and expected:
        size = _unit_from_rate(numbers, expected, stated_by_user=fs is not None)
    assumed = size is None
    size = size or 1.0
    spacing = find_spacing(numbers, 1 / (expected * size) if expected else None)
    seconds = (numbers - numbers[0]) * size
    rate = None if spacing.step is None else float(f"{1 / (spacing.step * size):.12g}")
    if spacing.step is not None and spacing.rounded:
        seconds = _even_seconds(seconds, spacing, spacing.step * size)

    start = index[0] if isinstance(index, pd.DatetimeIndex) else stored_start(index, attrs, size)
    clock = Clock(seconds, rate, tuple((np.flatnonzero(spacing.gaps) + 1).tolist()), None, start, assumed)
    observed = float(clock.intervals().sum())
    shown = len(index) / observed
    notes = []
    conflicts = []
    if fs is not None:
        if abs(shown / fs - 1) > _RATE_TOLERANCE:
            conflicts.append(
                f"The sampling rate was given as {fs:g} Hz, but {name!r} shows {shown:.4g} Hz. Leave out "
                "--fs (fs=), or correct the times."
            )
        if rate != fs:
            clock = replace(clock, seconds=_even_seconds(seconds * shown / fs, spacing, 1 / fs), rate=fs)
        observed = len(index) / fs
    elif assumed:
        notes.append(
            f"{name!r} states no unit, and was read as seconds, which gives {shown:.4g} Hz. If that is "
            "wrong, put the unit in the column's name, as in 'time (ms)', or give --fs (fs=)."
        )

    # Events such as peaks do not show when their record began and ended, so a duration that fits is kept.
    stored = attrs.get("duration")
    if stored and clock.rate is None and seconds[-1] <= stored <= _longest_duration(seconds):
        clock = replace(clock, gaps=())
        observed = stored
    if clock.gaps:
        lengths = np.diff(seconds)[spacing.gaps]
        notes.append(
            f"{name!r} has {len(lengths):,} gap(s). The longest lasts {describe_duration(lengths.max())} "
            f"and ends at {index[clock.gaps[lengths.argmax()]]}. Gaps do not count as time observed."
        )
    return replace(clock, observed=observed, notes=tuple(notes), conflicts=tuple(conflicts))


def _numbers_and_unit(index: pd.Index, attrs: Mapping[Any, Any]) -> tuple[np.ndarray, float | None]:
    """The times as floats whose digits are those of the stamps, and the seconds in their unit if stated."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = index.tz_convert(None) if isinstance(index, pd.DatetimeIndex) and index.tz else index
        return np.asarray((times - times[0].floor("min")) / pd.Timedelta(seconds=1)), 1.0
    unit = stated_unit(index.name, attrs, "time")
    return index.to_numpy(float), conversion_factor(unit, "s", index.name) if unit else None


def _unit_from_rate(numbers: np.ndarray, rate: float, *, stated_by_user: bool) -> float | None:
    """The seconds in the unit of bare times, if a rate shows it."""
    steps = np.diff(numbers)
    spacing = find_spacing(numbers)
    implied = 1 / (rate * (spacing.step or steps[~spacing.gaps].mean()))
    for size in _USUAL_UNITS:
        if abs(implied / size - 1) <= _RATE_TOLERANCE:
            return size
    # The times may be ticks of any length. Only the user's rate can say so, since a stored one may be stale.
    return implied if stated_by_user else None


def _even_seconds(seconds: np.ndarray, spacing: Spacing, step: float) -> np.ndarray:
    """Times at exactly this step, with each gap the nearest whole number of steps."""
    counts = np.where(spacing.gaps, np.maximum(np.rint(np.diff(seconds) / step), 1), 1)
    return np.append(0, np.cumsum(counts)) * step


def _longest_duration(seconds: np.ndarray) -> float:
    """The longest record that these times may come from: it may be quiet at each end, as it is within."""
    return float(seconds[-1] + 2 * np.diff(seconds).max(initial=0))

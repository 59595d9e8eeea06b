"""The rows of a record that hold readings: their times, their gaps, and the time that they stand for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...columns import warn
from ...readers.tables import ReadingWarning
from .. import Clock, Measurement, measure
from ._gauge import GAP_INTERVALS

# Share of the steps between row numbers that must be near their median, for a longer one to be a gap.
_REGULAR_SHARE = 0.9


class Timeline(NamedTuple):
    """The readings that are present, and their clock.

    Attributes
    ----------
    clock
        Its ``gaps`` are the breaks in the record. A loss of a few readings is none, since a load outlasts
        it, and it counts as time observed.
    fs
        The sampling rate in Hz, or its mean if that varies.
    """

    raw: pd.Series
    clock: Clock
    fs: float | None


def measured(record: pd.Series, fs: float | None) -> Measurement:
    """The record with its unit and clock, and the notes and conflicts that it came with."""
    try:
        found = measure(record, fs=fs, quiet=True)
    except ValueError:
        # With a rate, the labels need not be times. Those of records that were joined start afresh.
        if fs is None and not record.attrs.get("sampling_rate"):
            raise
        found = measure(record, fs=fs, time=False, quiet=True)
        note = (
            "The record's times are out of order, so they were ignored. The rows were used in the order "
            "given, at the stated sampling rate."
        )
        found = replace(found, notes=(*found.notes, note))
    # A record lists its gaps among its repairs, so the clock's note on them is left out.
    of_gaps = found.clock.notes[-1:] if found.clock.gaps else ()
    earlier = tuple(record.attrs.get("notes", ()))
    notes = [note for note in found.notes if note not in (*of_gaps, *earlier)]
    for note in notes:
        warn(note, ReadingWarning)
    conflicts = dict.fromkeys([*record.attrs.get("conflicts", ()), *found.conflicts])
    return replace(found, notes=(*earlier, *notes), conflicts=tuple(conflicts))


def timeline(record: Measurement, present: np.ndarray) -> Timeline:
    """The timeline of the rows that are ``present``."""
    clock = record.clock
    after_gap = _after_missing_labels(record.series.index)
    after_gap[1:] |= ~present[:-1]
    kept = slice(None) if present.all() else present
    raw = record.series.iloc[kept]
    if clock.seconds is None:
        return Timeline(raw, replace(clock, gaps=_positions(after_gap[kept])), None)

    intervals = clock.intervals()
    rows = np.array(clock.gaps, int)
    steps = clock.seconds[rows] - clock.seconds[rows - 1]
    is_long = steps > GAP_INTERVALS * intervals[rows - 1]
    after_gap[rows[is_long]] = True
    short_losses = float(np.sum((steps - intervals[rows - 1])[~is_long]))
    observed = short_losses + (len(raw) / clock.rate if clock.rate else float(intervals[kept].sum()))
    rate = None if short_losses else clock.rate
    gaps = _positions(after_gap[kept])
    clock = replace(clock, seconds=clock.seconds[kept], rate=rate, gaps=gaps, observed=observed)
    return Timeline(raw, clock, rate or len(raw) / observed)


def long_gaps(line: Timeline, samples: float) -> list[int]:
    """The gaps that last longer than so many samples, or all of them if nothing tells their length."""
    breaks = np.array(line.clock.gaps, int)
    labels = line.raw.index
    if breaks.size and labels.dtype.kind in "iu":
        numbers = labels.to_numpy()
        lengths = (numbers[breaks] - numbers[breaks - 1]) / np.median(np.diff(numbers))
    elif line.clock.seconds is not None:
        lengths = (line.clock.seconds[breaks] - line.clock.seconds[breaks - 1]) * line.fs
    else:
        return breaks.tolist()
    return breaks[lengths > samples].tolist()


def labelled_peaks(heights: pd.Series, line: Timeline, unit: str | None, clipped: int | None) -> pd.Series:
    """Peaks from these readings, with ``attrs`` from which a slice or a join still finds its duration."""
    peaks = heights.rename(f"peak {heights.name}")
    peaks.attrs = {"duration": line.fs and line.clock.observed, "clipped": clipped, "count": len(peaks)}
    label_size = _seconds_per_label(line)
    if label_size:
        peaks.attrs["seconds_per_label"] = label_size
    if unit:
        peaks.attrs["units"] = {peaks.name: unit}
    return peaks


def _seconds_per_label(line: Timeline) -> float | None:
    """Where the labels are numbers that rise with time, the seconds that one unit of them stands for."""
    labels = line.raw.index
    if line.fs is None or labels.dtype.kind not in "iuf" or not labels.is_monotonic_increasing:
        return None
    if labels.dtype.kind == "f" and line.clock.seconds is not None:
        return float(np.ptp(line.clock.seconds) / (labels[-1] - labels[0]))
    first_stretch = min((*line.clock.gaps, len(labels))) - 1
    return first_stretch / line.fs / (labels[first_stretch] - labels[0]) if first_stretch else None


def _after_missing_labels(labels: pd.Index) -> np.ndarray:
    """Which rows follow a jump in evenly spaced row numbers, such as ``dropna`` leaves."""
    found = np.zeros(len(labels), bool)
    if labels.dtype.kind in "iu" and not isinstance(labels, pd.RangeIndex):
        steps = np.diff(labels.to_numpy())
        median = np.median(steps)
        if median > 0 and np.mean(np.abs(steps - median) < median / 2) > _REGULAR_SHARE:
            found[1:] = steps > GAP_INTERVALS * median
    return found


def _positions(after_gap: np.ndarray) -> tuple[int, ...]:
    return tuple((np.flatnonzero(after_gap[1:]) + 1).tolist())

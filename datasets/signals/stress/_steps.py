"""The steps of the preparation one at a time, for a record without gaps."""

from typing import Any

import numpy as np
import pandas as pd

from ...columns import warn
from .. import measure
from ._clipping import count_clipped
from ._dropouts import find_dropouts
from ._faults import OUTLIERS, find_faults, repaired
from ._gauge import readings
from ._noise import Noise, measure_noise
from ._peaks import find_peaks
from ._preparation import MIN_SAMPLES, prepare
from ._timeline import labelled_peaks, measured, timeline

# Share of the readings. If more lie below the noise about zero, zero is not the resting level.
_MAX_SHARE_BELOW_ZERO = 0.1


def remove_drift(record: Any, fs: float, period: float = 1800) -> pd.Series:
    """The record less its slow drift, so that its resting level is zero.

    The drift is the wavelet approximation (sym8) of the resting levels of short blocks, so neither passing
    nor standing loads raise it. From a record shorter than ``period``, only the resting level and any clear
    slope are removed. Spikes and zero shifts are removed too, as in :func:`prepare_record`, with a warning.

    Parameters
    ----------
    fs
        The sampling rate in Hz.
    period
        Changes slower than this many seconds are drift.
    """
    if not (0 < fs < np.inf and 0 < period < np.inf):
        raise ValueError(f"The sampling rate and the period must be positive, but are {fs:g} and {period:g}.")
    prepared = prepare(_without_gaps(record, MIN_SAMPLES), fs, period, None, "sure", longest_bridged=np.inf)
    notes = [note for note in prepared.repair_notes if not note.endswith(": kept.")]
    notes += prepared.conflicts
    if notes:
        warn(" ".join(notes))
    return prepared.clean


def noise_level(record: Any) -> float:
    """The standard deviation of a record's noise.

    The estimate comes from the median sizes of the wavelet details or, if the loading never rests, from the
    noise floor of the spectrum. If the gauge is so coarse that most readings repeat, the estimate is at least
    the rounding error.
    """
    return measure_noise(_without_gaps(record, MIN_SAMPLES).to_numpy()).level


def extract_peaks(record: Any, prominence: float | None = None) -> pd.Series:
    """The record's values at its peaks, with their index labels.

    A peak counts if the record falls by ``prominence`` on both sides before it rises higher. A load that
    is still on at an end of the record counts once. A spike is no peak, and is left out with a warning. For
    compression, pass the negated record.

    Parameters
    ----------
    record
        The readings with the drift already removed, since each peak's value is used unchanged.
    prominence
        In the record's unit. The default is 2√(2 ln n) times :func:`noise_level`, a range that noise rarely
        reaches in n samples. By default a peak must also stand that high above the resting level, so that the
        return to rest between two dips is not taken for a load. If the loading never rests, the default is
        one peak for each swing above the mean.
    """
    if prominence is not None and not 0 < prominence < np.inf:
        raise ValueError(f"The prominence must be positive, but is {prominence:g}.")
    record = _without_gaps(record, MIN_SAMPLES if prominence is None else 3)
    stored = record.attrs
    gauge = measured(record, None)
    record = gauge.series
    values = record.to_numpy()
    size = len(values)
    noise = Noise(level=0, restless=False)
    if size >= MIN_SAMPLES:
        dropouts = find_dropouts(values, size / 4)
        if dropouts:
            first = record.index[dropouts[0].start]
            warn(f"{len(dropouts):,} dropout(s) were left out, the first in row {first}.")
            values = repaired(values, dropouts)
        noise = measure_noise(values)
        faults = find_faults(values, noise.max_range(size), size / 4)
        spikes = [fault for fault in faults if fault.kind in OUTLIERS and fault.sure]
        if spikes:
            warn(f"{len(spikes):,} spike(s) were left out, the first in row {record.index[spikes[0].start]}.")
            values = repaired(values, spikes)
            noise = measure_noise(values)
        below = (values < -noise.max_range(size)).mean()
        if not noise.restless and below > _MAX_SHARE_BELOW_ZERO:
            warn(
                f"{100 * below:.0f} % of the record lies well below zero. If the record's resting level is "
                "not zero, the peaks are too low. Subtract the resting level first."
            )
    at, _ = find_peaks(values, noise, prominence)
    runs = np.reshape(stored.get("clipped_runs", ()), (-1, 2))
    # The runs are positions, so in a record that was cut or joined since, the count is unknown.
    clipped = None if runs.size and stored.get("count", size) != size else count_clipped(at, runs)
    heights = pd.Series(values[at], record.index[at], name=record.name)
    return labelled_peaks(heights, timeline(gauge, np.ones(size, bool)), gauge.unit, clipped)


def _without_gaps(record: Any, least: int) -> pd.Series:
    """The readings, unless one is missing, masked or a gap code."""
    column = readings(record, least)
    readings(measure(column, time=False).series, least)
    return column

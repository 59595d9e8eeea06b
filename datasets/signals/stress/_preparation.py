"""The one preparation of a record: the search for its gaps, dropouts and faults."""

from typing import Any

import numpy as np

from ...columns import choice
from .. import Measurement
from ._drift import BLOCKS_PER_PERIOD
from ._dropouts import find_dropouts
from ._faults import find_faults, repaired
from ._gauge import GAP_INTERVALS, readings
from ._noise import measure_noise
from ._prepared import Outage, PreparedRecord
from ._timeline import measured, timeline

# Readings. Fewer cannot give the two wavelet levels from which the noise is estimated.
MIN_SAMPLES = 16
# Seconds. Traffic and wind act faster than this, and temperature more slowly.
DRIFT_PERIOD = 1800.0


def prepare_record(
    record: Any,
    fs: float | None = None,
    *,
    drift_period: float | None = None,
    prominence: float | None = None,
    repair: str = "sure",
) -> PreparedRecord:
    """Find a record's gaps, dropouts, spikes, zero shifts, clipping, drift and peaks.

    Parameters
    ----------
    record
        The readings. NaN, a masked value and a gap code are gaps, and so is a jump in an index of times.
    fs
        The sampling rate in Hz. By default it comes from an index of times, or else from
        :func:`gauge_record`. If the times contradict the rate that you give, your rate is used, and the
        contradiction is listed in ``conflicts``.
    drift_period
        Changes slower than this many seconds are drift: 1,800 by default, and 0 keeps them. If you give a
        period, ``ExtremePeaks`` also treats those changes as drift, and not as a slow load.
    prominence
        How far a peak must stand above its surroundings. By default, more than the noise's range.
    repair
        ``"sure"`` removes the faults that no load could have caused. ``"all"`` also removes those in doubt,
        which may be loads. ``"none"`` removes nothing.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_strain_record
    >>> strain = simulate_strain_record(hours=1, fs=5, random_seed=1).strain
    >>> strain.iloc[9000] += 500
    >>> prepared = prepare_record(strain, fs=5)
    >>> prepared.repairs[["kind", "start", "action"]].to_numpy().tolist(), len(prepared.peaks)
    ([['spike', 1800.0, 'removed']], 180)
    """
    return prepare(record, fs, drift_period, prominence, repair, longest_bridged=GAP_INTERVALS)


def prepare(
    record: Any,
    fs: float | None,
    drift_period: float | None,
    prominence: float | None,
    repair: str,
    longest_bridged: float,
) -> PreparedRecord:
    """:func:`prepare_record`. A dropout of up to ``longest_bridged`` readings is interpolated, not a gap."""
    choice(repair, "repair", ("sure", "all", "none"))
    if prominence is not None and not 0 < prominence < np.inf:
        raise ValueError(f"The prominence must be positive, but is {prominence:g}.")
    if not (0 < (1 if fs is None else fs) < np.inf and 0 <= (drift_period or 0) < np.inf):
        raise ValueError(
            f"The sampling rate and the drift period must be positive, but are {fs} and {drift_period}."
        )
    gauge = record
    if not isinstance(gauge, Measurement):
        gauge = measured(readings(record, MIN_SAMPLES, gaps=True), fs)
    present = readings(gauge.series, MIN_SAMPLES, gaps=True).notna().to_numpy(copy=True)
    line = timeline(gauge, present)
    size = len(line.raw)
    longest = _period(size, line.fs, drift_period) or _period(size, line.fs, None) or size / 4

    dropouts = find_dropouts(line.raw.to_numpy(), longest)
    lost = [each for each in dropouts if each.stop - each.start > longest_bridged and repair != "none"]
    outages = [Outage(line.raw.index[each.start], line.raw.index[each.stop - 1], each.size) for each in lost]
    if lost:
        rows = np.flatnonzero(present)
        for each in lost:
            present[rows[each.start : each.stop]] = False
        new_positions = np.cumsum(present[rows]) - 1
        line = timeline(gauge, present)
        dropouts = [
            each._replace(start=int(new_positions[each.start]), stop=int(new_positions[each.stop - 1]) + 1)
            for each in dropouts
            if each.stop - each.start <= longest_bridged
        ]

    values = repaired(line.raw.to_numpy(), dropouts)
    noise = measure_noise(values)
    faults = find_faults(values, noise.max_range(len(values)), longest)
    if faults:
        noise = measure_noise(repaired(values, (fault for fault in faults if fault.sure)))
    line.raw.attrs = dict(getattr(record, "attrs", {})) | {"notes": list(gauge.notes)}
    return PreparedRecord(
        raw=line.raw,
        fs=line.fs,
        breaks=np.array(line.clock.gaps, int),
        clock=line.clock,
        unit=gauge.unit,
        conflicts=gauge.conflicts,
        _faults=tuple(sorted([*faults, *dropouts], key=lambda fault: fault.start)),
        _outages=tuple(outages),
        _noise=noise,
        _period=_period(len(values), line.fs, drift_period),
        _period_is_given=drift_period is not None,
        _prominence=prominence,
        _repair=repair,
    )


def _period(size: int, fs: float | None, seconds: float | None) -> float:
    """The drift period in samples, or 0 to keep the drift."""
    if fs is None:
        if seconds:
            raise ValueError(
                "A drift period needs the sampling rate. Give --fs or --time, or in Python 'fs'."
            )
        return max(size / 4, BLOCKS_PER_PERIOD) if seconds is None else 0.0
    if seconds is None:  # Readings too far apart to tell a load from drift keep both.
        return DRIFT_PERIOD * fs if DRIFT_PERIOD * fs >= BLOCKS_PER_PERIOD else 0.0
    if 0 < seconds * fs < BLOCKS_PER_PERIOD:
        raise ValueError(
            f"A drift period of {seconds:g} s is only {seconds * fs:.3g} samples, so the loads would be "
            f"removed with the drift. Give at least {BLOCKS_PER_PERIOD / fs:.3g} s."
        )
    return seconds * fs

"""A gauge's column of a table, as stress by seconds."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...columns import as_column, numbers, refuse
from .. import Clock, Measurement, measure

# Hz. Milliseconds that are taken for seconds give this rate or less, from any logger up to 1 kHz.
_SLOWEST_ASSUMED_RATE = 1.0
# Sampling intervals. A longer step in time is a gap, and a shorter one is jitter or a dropped reading.
GAP_INTERVALS = 5


def strain_to_stress(strain: Any, modulus: float, unit: str | None = None) -> pd.Series:
    """Elastic stress in MPa.

    Parameters
    ----------
    modulus
        Young's modulus in GPa: about 210 for steel and 35 for concrete.
    unit
        The unit of the strain, such as ``"µm/m"``, ``"millistrain"``, ``"percent"`` or ``"strain"``. By
        default it is the one that the column states, or else microstrain.

    Examples
    --------
    >>> strain_to_stress([100, -50], 210).round(6).tolist()
    [21.0, -10.5]
    """
    column = readings(strain, 1, gaps=True)
    found = measure(column, time=False).to_stress(modulus, unit)
    stress = found.series.rename("stress (MPa)")
    stress.attrs = column.attrs | ({"conflicts": list(found.conflicts)} if found.conflicts else {})
    return stress


def gauge_record(
    table: pd.DataFrame,
    column: str,
    *,
    fs: float | None = None,
    time: str | Literal[False] | None = None,
    modulus: float | None = None,
    strain_unit: str | None = None,
    compression: bool = False,
) -> pd.Series:
    """One gauge's column of a table, with NaN in its gaps.

    The index is the seconds since the first row, if the times or the sampling rate are known.

    Its ``attrs`` hold the ``units``, ``sampling_rate`` and ``start_time`` where they are known, ``notes`` of
    what was done, and any ``conflicts`` between the data and what was stated for them.

    Parameters
    ----------
    fs, time
        The sampling rate in Hz, or the column of times. By default both are looked for in the table, and
        ``time=False`` looks for no times.
    modulus, strain_unit
        Turn strain into MPa, as :func:`strain_to_stress` does. Without a modulus the unit stays.
    compression
        Reverse the sign, for a gauge that reads negative under load.
    """
    gauge = as_gauge(measure_gauge(table, column, fs, time), modulus, strain_unit, compression)
    record = gauge.series
    record.attrs = {
        "sampling_rate": gauge.clock.rate,
        "units": {record.name: gauge.unit} if gauge.unit else {},
        "keep_codes": True,  # They have been dealt with.
        "notes": list(gauge.notes),
        "conflicts": list(gauge.conflicts),
    }
    if gauge.clock.start is not None:
        record.attrs["start_time"] = gauge.clock.start.isoformat()
    return record


def measure_gauge(
    table: pd.DataFrame, column: str, fs: float | None, time: str | Literal[False] | None
) -> Measurement:
    """A column with its unit and clock. With a rate, times that were only guessed need not be readable."""
    try:
        return measure(table, column, time=time, fs=fs)
    except ValueError:
        if time is not None or not (fs or table.attrs.get("sampling_rate")):
            raise
        return measure(table, column, time=False, fs=fs)


def as_gauge(
    found: Measurement, modulus: float | None, strain_unit: str | None, compression: bool
) -> Measurement:
    """The measurement as :func:`gauge_record` describes it. ``prepare_record`` takes its clock as read."""
    name = found.series.name
    if modulus is not None:
        found = found.to_stress(modulus, strain_unit)
        name = "stress (MPa)"
    record = found.series.rename_axis("row")
    if compression:
        record = -record
        name = f"compressive {name}"
    record.name = name
    if found.clock.seconds is not None:
        record.index = pd.Index(found.clock.seconds, name="time (s)", copy=False)
    return replace(found, series=record, conflicts=(*found.conflicts, *clock_conflicts(found.clock)))


def clock_conflicts(clock: Clock) -> list[str]:
    """A conflict, if times were taken for seconds although that makes a gauge implausibly slow."""
    if not clock.assumed or clock.seconds is None or not clock.observed:
        return []
    interval = clock.observed / len(clock.seconds)
    if round(1 / interval, 2) > _SLOWEST_ASSUMED_RATE:
        return []
    return [
        f"The times state no unit. Read as seconds, they give one sample in {interval:.3g} s, which is slow "
        "for a stress record. Name their unit, as in 'time (ms)' or 'time (s)', or give --fs (fs=)."
    ]


def readings(values: Any, least: int, *, gaps: bool = False) -> pd.Series:
    """One column of floats, with its name, row labels and ``attrs``. With ``gaps`` it may hold NaN."""
    column = as_column(values, "record")
    if not gaps:
        cure = "Fill the gap, or use prepare_record, which accepts gaps."
        refuse(column, column.isna(), "is missing (NaN)", cure)
    if column.dtype != float or np.isinf(column).any():
        column = pd.Series(numbers(column, "record", missing=True), column.index, name=column.name)
    count = column.count()
    if count < least:
        raise ValueError(f"{column.name!r} has {count} values. Give a record of at least {least}.")
    column.attrs = dict(getattr(values, "attrs", {}))
    return column

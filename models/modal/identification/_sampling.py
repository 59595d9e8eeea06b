"""A record's sampling rate, from the clock that all measurements share, and its channels' unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.signals import Clock, read_clock
from ....datasets.units import conversion_factor, parse_unit
from ...base import refuse

# In Hz. Times without a unit that give a lower rate are more likely milliseconds or counts than seconds.
_LOWEST_RATE = 5
# Such times are held against a given rate only within this factor of it. Further off they have another unit.
_OTHER_UNIT = 100


def even_clock(times: Any, rows: pd.Index, attrs: Mapping[Any, Any], fs: float | None) -> Clock:
    """The clock of a record, under any rate that the user gave. Its ``rate`` is ``None`` if that is unknown.

    ``times`` is a Series, or ``None`` if the record has none.

    Raises
    ------
    ValueError
        If the times show lost samples or uneven steps, which would be taken for damping.
    """
    if times is None:
        return read_clock(rows if isinstance(rows, pd.RangeIndex) else pd.RangeIndex(len(rows)), attrs, fs)
    ignore = (
        "leave the column out with --skip and give the rate with --fs (in Python, drop the times and give "
        "'fs')."
    )
    refuse(times, times.isna(), "is missing", f"Fill in the time, or {ignore}")
    if times.dtype.kind == "m":  # Times of day start again at midnight.
        midnights = (times.diff() < -pd.Timedelta(hours=12)).cumsum()
        times = pd.Series(times + pd.Timedelta(days=1) * midnights, name=times.name)
    if not times.max() > times.min():
        raise ValueError(f"The times in {times.name!r} do not rise. Correct them, or {ignore}")
    index = pd.Index(times)
    clock = read_clock(index, attrs) if index.is_monotonic_increasing else Clock()
    if clock.gaps or clock.rate is None:
        steps = times.diff().iloc[1:]
        worst = np.arange(len(steps)) == (steps - steps.median()).abs().argmax()
        cure = (
            "If samples were lost or repeated there, split the record. If the sampling was even and only the "
            f"time stamps are imprecise, {ignore}"
        )
        refuse(times.iloc[1:], worst, "does not rise evenly. The most irregular step is", cure)
    assert clock.rate is not None
    if fs is None:
        return Clock() if clock.assumed and clock.rate < _LOWEST_RATE else clock
    if clock.assumed and clock.rate >= _LOWEST_RATE and fs < _OTHER_UNIT * clock.rate:
        attrs = {"units": {index.name: "s"}}
    return read_clock(index, attrs, fs)


def common_unit(unit: str | None, name: Any, targets: dict[str, str]) -> tuple[str | None, float]:
    """The unit that a channel is put in, and the factor to it.

    That is the first unit of its quantity that any channel stated, and is kept in ``targets``.
    """
    known = parse_unit(unit)
    if unit is None or known is None or np.isnan(known.size):
        return unit, 1.0
    target = targets.setdefault(known.quantity, unit)
    return target, conversion_factor(unit, target, name)

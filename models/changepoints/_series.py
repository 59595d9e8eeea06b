"""A user's series: its times, gaps and stuck stretches, and sequences of its rows."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..base import as_column, numbers, refuse, warn

FEWEST = 20
_LONGEST_GAP = 10_000
STUCK, _BESIDE, _LIVELY = 150, 100, 0.2


class Readings:
    """A checked series.

    Attributes
    ----------
    series
        The values as given, as floats.
    values
        The same with stuck stretches missing.
    stuck
        Those stretches, as rows of start and stop.
    times, interval
        The index and its usual step if it holds times, or else ``None``.
    slots
        Each row's place on a grid of equal steps, which leaves room for the readings lost in gaps.
    """

    def __init__(self, series: Any, fewest: int = FEWEST) -> None:
        column = as_column(series, "series")
        self.name = str(column.name)
        self.values = numbers(column, self.name, missing=True)
        self.series = pd.Series(self.values.copy(), column.index, name=self.name)
        self.times = times_of(column.index)
        present = np.flatnonzero(~np.isnan(self.values))
        if present.size < fewest:
            raise ValueError(
                f"{self.name!r} is too short: it has {present.size} readings, and needs at least {fewest}."
            )
        if np.ptp(self.values[present]) == 0:
            raise ValueError(
                f"{self.name!r} is constant at {self.values[present[0]]:g}, so it has no volatility. "
                "Check the sensor and the column."
            )
        self.interval, self.slots = None, np.arange(len(column))
        if self.times is not None:
            check_order(pd.Series(self.times, name=self.times.name or "time"))
            self.interval = usual_interval(self.times)
            self.slots = slots_of(self.times, self.interval)
            if self.slots[-1] > 20 * len(column) + 10 * _LONGEST_GAP:
                raise ValueError(
                    f"The times of {self.name!r} are mostly gaps, at its usual step of {self.interval}. "
                    "Analyse each burst of readings alone, or leave the times out."
                )
        stuck = _stuck(self.values[present])
        self.stuck = np.column_stack([present[stuck[:, 0]], present[stuck[:, 1] - 1] + 1])
        self.values[covered(self.stuck, len(column))] = np.nan
        self.present = np.flatnonzero(~np.isnan(self.values))
        if len(self.stuck):
            (start, stop), others = self.stuck[0], len(self.stuck) - 1
            warn(
                f"{self.name!r} is stuck at {self.series.iloc[start]:g} for {stop - start:,} readings from "
                f"{self.where(start)}{f', and in {others} more stretches' if others else ''}. "
                "They are treated as missing. Check the sensor."
            )

    def where(self, row: int) -> str:
        """A row in words."""
        return f"position {row}" if self.times is None else f"time {self.times[row]}"

    def frame(self, spans: np.ndarray, **columns: Any) -> pd.DataFrame:
        """Half-open spans of rows as a frame, with their times if there are any."""
        frame = pd.DataFrame({"start": spans[:, 0], "stop": spans[:, 1], **columns})
        if self.times is not None:
            frame["start_time"] = self.times[spans[:, 0]]
            frame["stop_time"] = self.times[spans[:, 1] - 1] + self.interval
        return frame


def times_of(index: pd.Index) -> Any:
    """The index if it holds times: dates, durations, or floats in any unit. Integers are only labels."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "mMf" else None


def check_order(times: pd.Series) -> None:
    """Raise unless the times rise."""
    refuse(times, times.isna(), "is missing", "Fill in the time or remove the row.")
    earlier = times.shift()
    cure = "Sort the readings by time. If the clocks went back, give the times in UTC."
    refuse(times, times < earlier, "is not sorted: it goes backwards", cure)
    cure = "Remove the repeated rows, or give the times more finely."
    refuse(times, times == earlier, "is repeated", cure)


def usual_interval(times: Any) -> Any:
    """The median step between times."""
    steps = times[1:] - times[:-1]
    return steps[np.argsort(steps)[(len(steps) - 1) // 2]]


def slots_of(times: Any, interval: Any) -> np.ndarray:
    """The place of each time on a grid. A very long gap is shortened: nothing is remembered across it."""
    steps = np.rint(np.asarray((times[1:] - times[:-1]) / interval, dtype=float))
    return np.append(0, np.cumsum(np.clip(steps, 1, _LONGEST_GAP).astype(int)))


def runs(flags: np.ndarray) -> np.ndarray:
    """The runs of true values, as rows of start and stop."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def flat_runs(values: np.ndarray) -> np.ndarray:
    """The runs of one value that are long enough for a stuck sensor, as rows of start and stop."""
    flat = runs(np.diff(values) == 0) + np.array([0, 1])
    return flat[flat[:, 1] - flat[:, 0] >= STUCK]


def coverage(spans: np.ndarray, size: int) -> np.ndarray:
    """How many of the spans hold each position."""
    opened, closed = (np.bincount(ends, minlength=size + 1) for ends in spans.T)
    return np.cumsum(opened - closed)[:size]


def covered(spans: np.ndarray, size: int) -> np.ndarray:
    """Whether any of the spans holds each position."""
    return coverage(spans, size) > 0


def whole(value: Any, name: str, least: int = 1) -> int:
    """``value``, if it is a whole number of at least ``least``."""
    if not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise ValueError(f"{name!r} must be a whole number of at least {least}, but is {value!r}.")
    return int(float(value))


def above(value: Any, name: str, bound: float = 0, *, or_equal: bool = False) -> float:
    """``value``, if it is a finite number above ``bound``."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (bound < number < np.inf or (or_equal and number == bound)):
        needed = f"of at least {bound:g}" if or_equal else f"above {bound:g}"
        raise ValueError(f"{name!r} must be a number {needed}, but is {value!r}.")
    return number


def _stuck(values: np.ndarray) -> np.ndarray:
    """Long runs of one value amid readings that move often.

    A coarse gauge in good health is still beside them too, or flickers between two values.
    """
    found = []
    for start, stop in flat_runs(values):
        sides = values[max(start - _BESIDE, 0) : start], values[stop : stop + _BESIDE]
        lively = [
            np.count_nonzero(np.diff(side)) >= _LIVELY * side.size and np.unique(side).size > 2
            for side in sides
            if side.size >= FEWEST
        ]
        if lively and all(lively):
            found.append((start, stop))
    return np.array(found, dtype=int).reshape(-1, 2)

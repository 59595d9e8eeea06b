"""The rows that the job keeps, and how the rows of a log join them. No single bad row refuses a log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ....datasets.columns import gap_codes
from ....datasets.readers.tables import find_column
from ....datasets.signals import read_times, time_columns, timed

# What can become of a row other than being taken as new. Each completes "3 rows …".
REPEATED = "had already been received"
TOO_OLD = "are older than the rows kept"
TOO_EARLY = "are dated long before all the others"
NO_TIME = "have no readable time"
SAME_TIME = "repeat the time of an earlier row"
LATE = "came late, and were inserted in order of time"
REVISED = "differ from the values received earlier, and replace them"

# In usual steps. A longer jump in the times may be a wrong clock, and is not believed at once.
_LONG_JUMP = 20
# The rows after such a jump that show it to be an outage.
_CONFIRMING_ROWS = 3
# The equal readings in a row that show where a log without times overlaps the rows kept.
_MATCHING_ROWS = 8
# Readings that agree to this share are the same, but for the digits that a text file drops.
_SAME_READING = 1e-9


@dataclass(frozen=True, eq=False)
class Log:
    """The recent rows of one sensor.

    Attributes
    ----------
    table
        The readings and then the covariates, by rising time. Without times the index holds the positions.
    arrival
        For each row, its number in the order in which the rows were received.
    dropped
        The number of earlier rows, which is the position of the first row kept.
    file_start
        Without times: the position of the first row of the logger's present file.
    """

    table: pd.DataFrame
    arrival: np.ndarray
    dropped: int = 0
    file_start: int = 0

    @property
    def counted(self) -> bool:
        """Whether the rows have no times."""
        return self.table.index.dtype.kind == "i"

    @property
    def believed(self) -> int:
        """The number of rows before any jump in the times that is not, or not yet, believed.

        A jump is believed once a few rows follow it, and until the clock is seen to have come back.
        """
        times = stamps(self.table.index)
        steps = np.diff(times)
        end = times.size
        for first_after in np.flatnonzero(steps > _LONG_JUMP * usual_step(times))[::-1] + 1:
            came_back = self.arrival[:first_after].max() > self.arrival[first_after:end].max()
            is_brief = times[end - 1] - times[first_after] < steps[first_after - 1]
            if end - first_after >= _CONFIRMING_ROWS and not (came_back and is_brief):
                break
            end = int(first_after)
        return end

    def rows(self, start: int, stop: int | None = None) -> Self:
        """That slice of the rows."""
        return replace(
            self,
            table=self.table.iloc[start:stop],
            arrival=self.arrival[start:stop],
            dropped=self.dropped + start,
        )

    def merged(self, rows: pd.DataFrame, keep_codes: bool) -> tuple[Self, np.ndarray, Counter[str]]:
        """The log with these rows, which of its rows are new or revised, and what became of the others."""
        kept = self.table
        counts = Counter[str]()
        repeats = rows.index.duplicated()
        too_old = ~repeats & (rows.index < kept.index[0] if len(kept) else False)
        counts[SAME_TIME] = int(repeats.sum())
        counts[TOO_OLD] = int(too_old.sum())
        rows = rows[~repeats & ~too_old]
        values = rows.to_numpy(float, copy=True)
        if not keep_codes:
            for j in range(values.shape[1]):
                # The rows kept show the range of the readings, even if a whole night holds only the code.
                values[gap_codes(np.append(kept.iloc[:, j], values[:, j]))[len(kept) :], j] = np.nan

        places = kept.index.get_indexer(rows.index)
        is_new = places < 0
        known = places[~is_new]
        updated = kept.to_numpy(float, copy=True)
        offered = values[~is_new]
        differs = ~np.isnan(offered) & ~np.isclose(offered, updated[known], rtol=_SAME_READING, atol=0)
        updated[known] = np.where(differs, offered, updated[known])
        revised = np.zeros(len(kept), bool)
        revised[known] = differs.any(axis=1)
        counts[REVISED] = int(revised.sum())
        counts[REPEATED] = known.size - counts[REVISED]
        if len(kept):
            counts[LATE] = int((rows.index[is_new] < kept.index[self.believed - 1]).sum())

        index = kept.index.append(rows.index[is_new]).rename(kept.index.name)
        order = index.argsort()
        table = pd.DataFrame(np.vstack([updated, values[is_new]]), index, kept.columns).iloc[order]
        arrival = np.append(self.arrival, self.arrival.max(initial=-1) + 1 + np.arange(is_new.sum()))
        fresh = np.append(revised, np.ones(is_new.sum(), bool))
        return replace(self, table=table, arrival=arrival[order]), fresh[order], +counts

    def locate_file(self, readings: np.ndarray) -> int:
        """The position of the first row of a file without times. After a rotation all its rows are new."""
        kept = self.table.iloc[:, 0].to_numpy()
        rows = self.file_start - self.dropped + np.arange(readings.size)
        shared = (rows >= 0) & (rows < kept.size)
        if shared.any() and _same(readings[shared], kept[rows[shared]]).mean() > 0.5:
            return self.file_start
        if not kept.size and self.file_start + readings.size >= self.dropped:
            return self.file_start
        # The logger may keep only its latest rows.
        opening = readings[:_MATCHING_ROWS]
        if opening.size == _MATCHING_ROWS <= kept.size:
            windows = np.lib.stride_tricks.sliding_window_view(kept, _MATCHING_ROWS)
            found = np.flatnonzero(_same(windows, opening).all(axis=1))
            if found.size == 1:
                return self.dropped + int(found[0])
        return self.dropped + kept.size


def read_log(
    table: pd.DataFrame, names: Sequence[Any], time: str | Literal[False] | None = None
) -> tuple[pd.DataFrame, Counter[str]]:
    """Those columns as floats by their times, in the order of writing, and a count of the rows left out.

    A word among the readings is a missing value. Times that are out of order or repeated are left so.
    """
    table = table.copy(deep=False)
    columns = [find_column(table, name).name for name in names]
    if len(set(columns)) < len(columns):
        raise ValueError("A column is named twice among the readings and the covariates. Give each once.")
    for name in columns:
        if table[name].dtype.kind in "mM":
            raise ValueError(f"{name!r} holds times, not readings. Name another column.")
        table[name] = pd.to_numeric(table[name], errors="coerce").astype(float).where(np.isfinite)
    try:
        rows = timed(table, columns, time=time, keep_codes=True).table
        counts = Counter({SAME_TIME: len(table) - len(rows)})
    except ValueError:
        times = _times_as_written(table, time or None)
        if times is None:
            raise
        rows = table[columns].set_axis(times)[times.notna()]
        counts = Counter({NO_TIME: len(table) - len(rows)})
        if np.mean(np.diff(stamps(rows.index), prepend=np.nan) < 0) > 0.5:  # The newest row comes first.
            rows = rows.iloc[::-1]
    rows.attrs = {key: value for key, value in table.attrs.items() if key != "keep_codes"}
    return rows, +counts


def on_clock_of(index: pd.Index, kept: pd.Index) -> pd.Index:
    """New times in the form of those kept."""
    zone = getattr(kept, "tz", None)
    if (index.dtype.kind, bool(getattr(index, "tz", None))) != (kept.dtype.kind, bool(zone)):
        raise ValueError(
            "The new rows' times are not of the same kind as the fit's. Give the same kind (dates, durations "
            "or numbers), with a time zone only if the fit's times had one."
        )
    return labels(stamps(index), kept)


def stamps(index: Any) -> np.ndarray:
    """Times as floats: microseconds for dates and durations, which a float holds exactly until 2255."""
    return index.as_unit("us").asi8.astype(float) if index.dtype.kind in "mM" else index.to_numpy(float)


def labels(times: Any, like: pd.Index) -> pd.Index:
    """The inverse of :func:`stamps`, for an index of the same kind as ``like``."""
    times = np.asarray(times, float)
    kind = like.dtype.kind
    if kind == "f":
        return pd.Index(times, name=like.name)
    whole = np.rint(times).astype("int64")
    index: Any = pd.Index(whole if kind == "i" else whole.view(f"{kind}8[us]"), name=like.name)
    zone = getattr(like, "tz", None)
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def usual_step(times: np.ndarray) -> float:
    """The median step between rising :func:`stamps`."""
    return float(np.median(np.diff(times))) if times.size > 1 else np.inf


def without_early_strays(log: Log) -> Log:
    """A first log without the few leading rows, if any, that lie further from the rest than those span."""
    times = stamps(log.table.index[: log.believed])
    for first in range(min(_CONFIRMING_ROWS, times.size // 2) - 1, 0, -1):
        if times[first] - times[first - 1] > max(times[-1] - times[first], _LONG_JUMP * usual_step(times)):
            return replace(log.rows(first), dropped=log.dropped)
    return log


def _same(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.isclose(one, other, rtol=_SAME_READING, atol=0, equal_nan=True)


def _times_as_written(table: pd.DataFrame, time: str | None) -> pd.Index | None:
    """Each row's time, or NaT where it cannot be read. ``None`` if the table has no times."""
    if time is None and table.index.dtype.kind in "mMf":
        return table.index
    names = time_columns(table, time)
    if not names:
        return None
    try:
        return pd.Index(read_times(table, names))
    except ValueError:
        is_date = pd.to_datetime(table[names[0]], format="ISO8601", errors="coerce", utc=True).notna()
        if is_date.mean() <= 0.5:
            raise
        return pd.Index(read_times(table[names].where(is_date, axis=0), names))

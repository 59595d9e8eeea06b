"""Covariates brought to the rows of a series, and refused where they cannot help."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...columns import as_column, numbers, same_rows, warn, without_codes
from .. import Timed, timed

# In time steps: a gap up to this long, of one or two missing values, is bridged by a straight line.
_LONGEST_BRIDGE = 3.5
# The share of a covariate's sd that must remain once a straight line in time is taken out. With less, its
# effect would trade off against the rate.
_LEAST_SD_BESIDE_TIME = 0.05
# The same once the other covariates are taken out too. It is lower, since only the sum of their effects
# matters to the trend.
_LEAST_SD_BESIDE_OTHERS = 0.001


@dataclass(frozen=True, eq=False)
class Covariates:
    """Covariates with one row for each row of a log.

    Attributes
    ----------
    table
        By the log's index, with NaN in the gaps. Given again, it yields the same value.
    values
        Row × covariate, with every gap bridged.
    known
        False in long gaps. The readings there cannot be corrected, and are to be treated as missing.
    times
        The log's :func:`clock`.
    restarts
        The rows before which the covariates were not seen for a while: the first, and those after long gaps.
    notes
        What was done about gaps.
    """

    table: pd.DataFrame
    values: np.ndarray
    known: np.ndarray
    times: np.ndarray
    restarts: np.ndarray
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """The covariates' names."""
        return list(self.table.columns)


def clock(times: Any, count: int = 0, origin: Any = None) -> np.ndarray:
    """Times since ``origin`` or the first: seconds for dates and durations, and rows if there are none."""
    if times is None:
        return np.arange(count, dtype=float)
    since = times - (times[0] if origin is None else origin)
    return np.asarray(since.total_seconds() if since.dtype.kind == "m" else since, dtype=float)


def covariate_frame(covariates: Any) -> pd.DataFrame:
    """A Series, frame, mapping or array of covariates as a frame whose columns have distinct names."""
    if isinstance(covariates, str) or (
        np.ndim(covariates) == 1 and isinstance(next(iter(covariates), 0), str)
    ):
        raise ValueError("Give the covariates' values and not their names, as in table[['temperature']].")
    if isinstance(covariates, Mapping):
        columns = {name: as_column(values, str(name)) for name, values in covariates.items()}
        same_rows(**{str(name): column for name, column in columns.items()})
        index = next((c.index for c in columns.values() if not isinstance(c.index, pd.RangeIndex)), None)
        frame = pd.DataFrame({name: column.array for name, column in columns.items()}, index)
    elif isinstance(covariates, pd.DataFrame):
        frame = covariates
    elif np.ndim(covariates) == 2:
        frame = pd.DataFrame(covariates).rename(columns=lambda j: f"covariate {j + 1}")
    else:
        frame = as_column(covariates, "covariate").to_frame()
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        raise ValueError(f"Two covariates are named {frame.columns[frame.columns.duplicated()][0]!r}.")
    return frame


def align_covariates(
    covariates: Any, series: Any, log: Timed, *, keep_codes: bool = False, quiet: bool = False
) -> Covariates | None:
    """Pair covariates with ``log``, which :func:`timed` made of ``series``, and warn of their gaps.

    They are paired with the series row by row. If both have times and these differ, as with a weather
    station's file, the covariates are interpolated instead. No covariates give ``None``.

    Raises
    ------
    ValueError
        If a covariate is constant, mostly missing, a straight line in time, or a mix of the others.
    """
    if covariates is None:
        return None
    frame = covariate_frame(covariates)
    if not frame.shape[1]:
        return None
    times = clock(log.times, len(log.rows))
    notes = []
    labels = series.index if isinstance(series, pd.Series | pd.DataFrame) else None
    dated = frame.index.dtype.kind in "mMf" or isinstance(frame.index, pd.PeriodIndex)
    if dated and log.times is not None and not frame.index.equals(labels):
        own = timed(frame, list(frame.columns), keep_codes=keep_codes, quiet=True)
        notes += own.notes
        table = _interpolated(own, log, times)
    else:
        same_rows(series=series, covariates=frame)
        columns = {}
        for name in frame:
            column = pd.Series(numbers(frame[name], name, missing=True), frame.index, name=name)
            if not keep_codes:
                column, note = without_codes(column)
                if note:
                    notes.append(note)
            columns[name] = column.to_numpy()[log.rows]
        table = pd.DataFrame(columns, log.table.index)

    read = log.series.notna().to_numpy()
    values = np.empty(table.shape)
    known = np.ones(len(table), bool)
    for j, name in enumerate(table):
        column = table[name].to_numpy()
        seen = ~np.isnan(column)
        if seen.sum() < 3:
            raise ValueError(
                f"The covariate {name!r} has fewer than 3 values at the times of the readings. Leave it out."
            )
        values[:, j] = np.interp(times, times[seen], column[seen])
        near = _bridged(log.slots.astype(float), log.slots[seen].astype(float))
        known &= near
        notes += _gap_notes(name, table.index, read & ~seen & near, read & ~near)
    if 2 * (known & read).sum() < read.sum():
        raise ValueError(
            f"The covariates are missing for {(read & ~known).sum():,} of the {read.sum():,} readings. "
            "Leave out the covariate that has the gaps, or give only the period that it covers."
        )
    _refuse_unidentifiable(list(table.columns), values[known & read], times[known & read])
    if not quiet:
        for note in notes:
            warn(note)
    rows = np.flatnonzero(known)
    restarts = rows[np.diff(log.slots[rows], prepend=-np.inf) > _LONGEST_BRIDGE]
    return Covariates(table, values, known, times, restarts, tuple(notes))


def _interpolated(own: Timed, log: Timed, times: np.ndarray) -> pd.DataFrame:
    """Covariates that have their ``own`` times, at the log's. Long gaps are NaN."""
    assert own.times is not None
    assert log.times is not None
    try:
        if own.times.dtype.kind != log.times.dtype.kind:
            raise TypeError
        theirs = clock(own.times, origin=log.times[0])
    except TypeError:
        raise ValueError(
            f"The covariates' times ({own.times.dtype}) cannot be compared with the series' times "
            f"({log.times.dtype}). Give both the same type, and a time zone to both or to neither."
        ) from None
    columns = {}
    for name, column in own.table.items():
        seen = column.notna().to_numpy()
        columns[name] = np.full(times.size, np.nan)
        if seen.sum() > 1:
            near = _bridged(times, theirs[seen])
            columns[name][near] = np.interp(times[near], theirs[seen], column.to_numpy()[seen])
    return pd.DataFrame(columns, log.table.index)


def _bridged(wanted: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Which of the wanted times lie on a seen one, in a short gap, or within a step of the ends."""
    step = np.median(np.diff(seen))
    edges = np.r_[seen[0] - step, seen, seen[-1] + step]
    after = np.clip(np.searchsorted(edges, wanted), 1, edges.size - 1)
    short = (edges[after] - edges[after - 1] <= _LONGEST_BRIDGE * step) | (edges[after] == wanted)
    return short & (wanted >= edges[0]) & (wanted <= edges[-1])


def _gap_notes(name: str, index: pd.Index, filled: np.ndarray, lost: np.ndarray) -> list[str]:
    outcomes = (
        (filled, "The gaps are short, and were filled by interpolation."),
        (
            lost,
            "Those readings cannot be corrected and were left out, so a change during such a gap is seen "
            "only after it.",
        ),
    )
    return [
        f"The covariate {name!r} is missing for {rows.sum():,} of the readings, first in row "
        f"{index[rows.argmax()]}. {outcome}"
        for rows, outcome in outcomes
        if rows.any()
    ]


def _refuse_unidentifiable(names: list[str], values: np.ndarray, times: np.ndarray) -> None:
    """Refuse a covariate whose effect cannot be told from the level, the rate or another's effect."""
    if len(times) < len(names) + 4:
        raise ValueError(
            f"{len(times)} readings are too few to estimate the covariates' effects. Give at least "
            f"{len(names) + 4}."
        )
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise ValueError(
                f"The covariate {name!r} is constant ({column[0]:g}), so its effect cannot be separated "
                "from the level of the series. Check its sensor, or leave it out."
            )
    columns = np.column_stack([times, values])
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    for j, name in enumerate(names, 1):
        rivals = (
            (
                columns[:, :1],
                _LEAST_SD_BESIDE_TIME,
                "the trend, because it is nearly a straight line in time",
            ),
            (columns[:, :j], _LEAST_SD_BESIDE_OTHERS, "the other covariates"),
        )
        for regressors, least_sd, what in rivals:
            fitted = regressors @ np.linalg.lstsq(regressors, columns[:, j])[0]
            if np.std(columns[:, j] - fitted) < least_sd:
                raise ValueError(
                    f"The effect of the covariate {name!r} cannot be separated from {what}. Leave the "
                    "covariate out, or give a record in which it varies independently."
                )

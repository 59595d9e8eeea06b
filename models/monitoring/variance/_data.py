"""A user's series: its times, gaps, stuck stretches and covariates, and what counts as anomalous in it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ....datasets.columns import above, as_column, warn, whole, within_limit
from ....datasets.signals import LONGEST_GAP, logging_intervals, timed
from ....datasets.signals.covariates import Covariates, Effects, align_covariates, estimate_effects
from ....datasets.units import stated_unit
from ..series import MonitoredSeries

# In readings. Fewer give no usable estimate of a scale, let alone of its changes.
FEWEST = 20
# In readings. A gauge whose value changes at 1 reading in 5 holds one this long once in 10¹⁴ times.
MIN_STUCK_RUN = 150
_MIN_CHANGING_SHARE = 0.2
# The readings on each side of such a run from which that share is estimated.
_STUCK_CONTEXT = 100
# The most logging intervals for each row. Beyond this the filter would spend nearly all its time in gaps.
_MAX_SLOTS_PER_ROW = 20
# A fit holds a few hundred bytes for each row.
_MAX_ROWS = 20_000_000


@dataclass(frozen=True)
class Definition:
    """Anomalous is a scale of ``factor`` times the ``usual`` one or more, for ``min_length`` readings."""

    factor: float = 3.0
    min_length: int = 80
    usual: float | None = None

    def amended(self, factor: Any = None, min_length: Any = None, usual: Any = None) -> Self:
        """A copy with the values that are given, after checking them."""
        return replace(
            self,
            factor=self.factor if factor is None else above(factor, "factor", 1),
            min_length=self.min_length if min_length is None else whole(min_length, "min_length"),
            usual=self.usual if usual is None else above(usual, "usual"),
        )


@dataclass(frozen=True, eq=False)
class VarianceData(MonitoredSeries):
    """A checked series. Its ``rows`` are those that are not missing or stuck, and have their covariates.

    Attributes
    ----------
    explained, effects
        What the covariates add to each row, and their estimated effects.
    stuck
        The stretches where the sensor was stuck, as rows of start and stop.
    interval
        The usual step of the times, if there are any.
    slots
        Each row's place on a grid of logging intervals, which leaves room for the readings lost in gaps.
    unit
        The readings' unit, if it is stated.
    """

    explained: np.ndarray
    effects: Effects | None
    stuck: np.ndarray
    interval: Any
    slots: np.ndarray
    unit: str | None

    @property
    def label(self) -> str:
        """The name, with the unit unless the name shows it."""
        return self.name if not self.unit or stated_unit(self.name) else f"{self.name} ({self.unit})"

    def amount(self, value: float, style: str = ".3g") -> str:
        """A number in the readings' unit, for a message."""
        return f"{value:{style}} {self.unit or ''}".strip()

    def where(self, row: Any) -> str:
        """A row in words."""
        return _where(self.index, row)

    def frame(self, spans: np.ndarray, **columns: Any) -> pd.DataFrame:
        """Half-open spans of rows as a frame, with their times if there are any."""
        frame = pd.DataFrame({"start": spans[:, 0], "stop": spans[:, 1], **columns})
        if self.index is not None:
            last = spans[:, 1] - 1
            relative_interval = (
                logging_intervals(self.index)[np.minimum(last, len(self.index) - 2)] if last.size else []
            )
            frame["start_time"] = self.index[spans[:, 0]]
            frame["stop_time"] = (
                self.index[last] + pd.Index([self.interval]).repeat(last.size) * relative_interval
            )
        return frame


def read(
    series: Any,
    covariates: Any = None,
    keep_codes: bool = False,
    fewest: int = FEWEST,
    unit: str | None = None,
) -> VarianceData:
    """Check a series and its covariates, and warn of each repair."""
    column = as_column(series, "series")
    within_limit(len(column), _MAX_ROWS, "rows", "Use `strucbayes scan`, which fits each file by itself.")
    keep_codes = keep_codes or bool(getattr(series, "attrs", {}).get("keep_codes"))
    log = timed(column, keep_codes=keep_codes)
    name = str(column.name)
    values = log.series.to_numpy()
    present = np.flatnonzero(~np.isnan(values))
    if present.size < fewest:
        raise ValueError(
            f"{name!r} is too short: it has {present.size} readings, and needs at least {fewest}."
        )
    if np.ptp(values[present]) == 0:
        raise ValueError(
            f"{name!r} is constant at {values[present[0]]:g}, so it has no volatility. "
            "Check the sensor and the column."
        )
    if log.slots[-1] > _MAX_SLOTS_PER_ROW * len(values) + 10 * LONGEST_GAP:
        raise ValueError(
            f"The times of {name!r} are mostly gaps, at its usual step of {log.interval}. "
            "Analyse each burst of readings alone, or leave the times out."
        )
    notes = []
    stuck = _stuck_runs(values[present])
    stuck = np.column_stack([present[stuck[:, 0]], present[stuck[:, 1] - 1] + 1])
    if len(stuck):
        start, stop = stuck[0]
        others = f", and in {len(stuck) - 1} more stretches" if len(stuck) > 1 else ""
        notes.append(
            f"{name!r} is stuck at {values[start]:g} for {stop - start:,} readings from "
            f"{_where(log.times, start)}{others}. These readings are treated as missing. Check the sensor."
        )
    usable = np.where(covered(stuck, len(values)), np.nan, values)

    explained = np.zeros(len(values))
    effects = None
    aligned = align_covariates(covariates, column, log, keep_codes=keep_codes)
    if aligned:
        effects = estimate_effects(usable, aligned)
        explained = effects.part(aligned)
        unsettled = _unsettled(usable - explained, effects, aligned, fewest)
        if unsettled.any():
            explained[unsettled] = np.nan
            notes.append(
                f"{unsettled.sum():,} readings of {name!r} were left out, at the start or after a gap, "
                "because they depend on earlier values of the covariates that were not logged."
            )
    for note in notes:
        warn(note)
    labels = column.index[log.rows] if isinstance(column.index, pd.PeriodIndex) else log.series.index
    return VarianceData(
        series=pd.Series(values.copy(), labels, name=name),
        index=log.times,
        rows=np.flatnonzero(~np.isnan(usable - explained)),
        covariates=aligned,
        notes=(*log.notes, *notes, *(aligned.notes if aligned else ())),
        explained=explained,
        effects=effects,
        stuck=stuck,
        interval=log.interval,
        slots=log.slots,
        unit=unit or stated_unit(name, getattr(series, "attrs", None)),
    )


def _unsettled(corrected: np.ndarray, effects: Effects, covariates: Covariates, fewest: int) -> np.ndarray:
    """The rows where a lagged covariate's unknown history could change the correction by more than the noise.

    None is marked if that would lose over a quarter of the readings, or leave under ``fewest``.
    """
    known = ~np.isnan(corrected)
    values = corrected[known]
    noise = max(np.quantile(np.abs(np.diff(values)), 0.75), np.ptp(values) / 1e9)
    unsettled = (effects.doubt(covariates) > noise) & known
    if unsettled.sum() > min(values.size // 4, values.size - fewest):
        return np.zeros_like(unsettled)
    return unsettled


def times_of(index: pd.Index) -> Any:
    """The index if it holds times: dates, durations, or floats in any unit. Integers are only labels."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return index if index.dtype.kind in "mMf" else None


def runs(flags: np.ndarray) -> np.ndarray:
    """The runs of true values, as rows of start and stop."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def flat_runs(values: np.ndarray) -> np.ndarray:
    """The runs of one value that are long enough for a stuck sensor, as rows of start and stop."""
    flat = runs(np.diff(values) == 0) + np.array([0, 1])
    return flat[flat[:, 1] - flat[:, 0] >= MIN_STUCK_RUN]


def coverage(spans: np.ndarray, size: int) -> np.ndarray:
    """How many of the spans hold each position."""
    opened, closed = (np.bincount(ends, minlength=size + 1) for ends in spans.T)
    return np.cumsum(opened - closed)[:size]


def covered(spans: np.ndarray, size: int) -> np.ndarray:
    """Whether any of the spans holds each position."""
    return coverage(spans, size) > 0


def _where(times: Any, row: Any) -> str:
    return f"position {row}" if times is None else f"time {times[row]}"


def _stuck_runs(values: np.ndarray) -> np.ndarray:
    """Long runs of one value between readings that change often, as rows of start and stop.

    A healthy but coarse gauge is not flagged: beside such a run it is also constant, or alternates between
    two values.
    """
    found = []
    for start, stop in flat_runs(values):
        sides = values[max(start - _STUCK_CONTEXT, 0) : start], values[stop : stop + _STUCK_CONTEXT]
        changing = [
            np.count_nonzero(np.diff(side)) >= _MIN_CHANGING_SHARE * side.size and np.unique(side).size > 2
            for side in sides
            if side.size >= FEWEST
        ]
        if changing and all(changing):
            found.append((start, stop))
    return np.array(found, dtype=int).reshape(-1, 2)

"""A monitored series with its covariates and cycles, on one clock."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.columns import within_limit
from ....datasets.signals import timed
from ....datasets.signals.covariates import align_covariates, clock
from ....datasets.units import stated_unit
from ..series import MonitoredSeries
from ._cycles import DAY, TimeUnit, choose_periods, choose_waves

KINDS = ("step", "rate")
# The changes whose size is in sds of the wander, and whose course follows its memory.
WANDER_KINDS = ("slip", "settling")
# In readings: the five parameters of the line and the noise, and a few to spare.
_FEWEST_READINGS = 8
# A year of readings every 30 s. Each covariate's lags then take 100 MB.
_MOST_ROWS = 1_100_000
# The freezing point in units other than °C. Any other covariate that passes zero may bend there too.
_FREEZING = {"°F": 32.0, "degF": 32.0, "F": 32.0, "K": 273.15}
# A bend is fitted if at least this share of the readings lies on each side of the freezing point.
_LEAST_FROZEN_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class TrendData(MonitoredSeries):
    """The series, and the ``rows`` of it that have both a reading and its covariates.

    Attributes
    ----------
    values
        The readings in those rows.
    times, all_times
        The time since the first row, for those rows and for all. It is in days if the series is ``dated``,
        and otherwise in the index's unit or in rows.
    unit, time_unit
        Of the readings, if it is stated, and of the times.
    periods, waves
        Of the cycles, in the unit of the times; and the period and phase of each of their regressors.
    freezing
        For each covariate, the freezing point in its unit, or NaN if it does not pass that.
    simple
        Whether the model is to have one lag for each covariate, and no frost, smoothing, slips or settlings.
    curved
        Whether a model that is not simple has the covariates' squares and cubes.
    """

    values: np.ndarray
    times: np.ndarray
    all_times: np.ndarray
    unit: str | None
    time_unit: TimeUnit
    periods: tuple[float, ...]
    waves: dict[str, tuple[float, float]]
    freezing: np.ndarray
    simple: bool
    curved: bool

    @property
    def day(self) -> float | None:
        """The length of a day in the unit of ``times``, if that is known."""
        return self.time_unit.day

    @property
    def span(self) -> float:
        """The time from the first reading to the last."""
        return float(self.times[-1] - self.times[0])

    @cached_property
    def step(self) -> float:
        """The median time between readings."""
        return float(np.median(np.diff(self.times)))

    @property
    def names(self) -> list[str]:
        """The covariates' names."""
        return self.covariates.names if self.covariates else []

    @property
    def removed(self) -> list[str]:
        """What is taken out of the readings to leave the trend: the covariates by name, and any "cycles"."""
        return [*self.names, "cycles"] if self.periods else self.names

    @cached_property
    def centres(self) -> np.ndarray:
        """The covariates' means, at which the trend is given."""
        return self.covariates.values[self.rows].mean(axis=0) if self.covariates else np.empty(0)

    @property
    def centred_covariates(self) -> np.ndarray:
        """The covariates less their means, as covariate × row."""
        if not self.covariates:
            return np.empty((0, len(self.series)))
        return np.ascontiguousarray((self.covariates.values - self.centres).T)

    def labels_ahead(self, ahead: np.ndarray) -> pd.Index:
        """The index of the times that lie so far after the last reading."""
        index = pd.RangeIndex(len(self.series)) if self.index is None else self.index
        offsets = pd.to_timedelta(np.rint(ahead * DAY * 1e3), unit="ms") if self.dated else ahead
        return pd.Index(index[self.rows[-1]] + offsets, name=index.name)

    def duration(self, length: Any, name: str) -> float:
        """A user's length of time, in the unit of ``times``."""
        return self.time_unit.duration(length, name)


def read(
    series: Any, covariates: Any, cycles: Any, keep_codes: bool, simple: bool, curved: bool
) -> TrendData:
    """Check the user's input and put it in the order of time."""
    if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
        series = series.iloc[:, 0]
    log = timed(series, keep_codes=keep_codes)
    if log.table.shape[1] > 1:
        raise ValueError(f"Give one column of readings, not all of {', '.join(map(repr, log.table))}.")
    name = log.series.name
    present = log.series.notna().to_numpy()
    if present.sum() < _FEWEST_READINGS:
        raise ValueError(f"{name!r} has {present.sum()} readings. A trend needs at least {_FEWEST_READINGS}.")
    cure = "Give means over longer intervals, or use `strucbayes scan --method monitor`, which takes medians."
    within_limit(present.size, _MOST_ROWS, f"rows of {name!r}", cure)
    aligned = align_covariates(covariates, series, log, keep_codes=keep_codes)
    rows = np.flatnonzero(present & aligned.known if aligned else present)
    values = log.series.to_numpy()[rows]
    if np.ptp(values) == 0:
        raise ValueError(f"{name!r} is {values[0]:g} throughout. Check the sensor and the column.")

    attrs = getattr(series, "attrs", {})
    time_unit = TimeUnit.of(log.times, attrs)
    times = clock(log.times, len(present)) / (DAY if time_unit.dated else 1)
    periods, cycle_notes = choose_periods(cycles, times[rows], values, time_unit, bool(aligned), simple)
    covariate_attrs = getattr(covariates, "attrs", attrs)
    columns = aligned.table.iloc[rows].items() if aligned else []
    notes = [*log.notes, *cycle_notes]
    if aligned:
        notes += aligned.notes
    if not present.all():
        notes.append(f"{(~present).sum():,} of the {present.size:,} rows have no reading.")
    return TrendData(
        series=log.series,
        index=log.times,
        rows=rows,
        covariates=aligned,
        notes=tuple(notes),
        values=values,
        times=times[rows],
        all_times=times,
        unit=stated_unit(name, attrs),
        time_unit=time_unit,
        periods=periods,
        waves=choose_waves(periods, times[rows], time_unit, simple),
        freezing=np.array([_freezing_point(column, covariate_attrs) for _, column in columns]),
        simple=simple,
        curved=curved,
    )


def block_width(data: TrendData, block: Any) -> float:
    """A user's length of block in the unit of ``times``, or 0 for none."""
    width = 0.0 if block is None else data.duration(block, "block")
    if width > data.span / _FEWEST_READINGS:
        raise ValueError(
            f"Blocks of {block!r} divide the record into fewer than {_FEWEST_READINGS} blocks. Give a "
            "shorter 'block'."
        )
    return width


def _freezing_point(covariate: pd.Series, attrs: Any) -> float:
    in_name = re.search(r"[\[(](°F|degF|F|K)[\])]", str(covariate.name))
    point = _FREEZING.get(in_name[1] if in_name else stated_unit(covariate.name, attrs) or "", 0.0)
    frozen = (covariate < point).mean()
    return point if _LEAST_FROZEN_SHARE <= frozen <= 1 - _LEAST_FROZEN_SHARE else np.nan

"""Fresh fits of the rows kept, and what they add to the history."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base import ConvergenceWarning, Priors
from ..trend import TrendChangePoints
from ._history import Change, listed, newly_announced, revised
from ._log import stamps
from ._readings import FEWEST_FOR_OFFSET, Readings
from ._state import Settings, State

# The noise about a reading is the median size of this many residuals, which a spike or two do not move, ...
_NOISE_WINDOW = 9
# ... and counts as raised from this many times the usual. Normal noise reaches that once in 2,000 windows.
_RAISED_NOISE = 2.5
# A first fit with fewer draws than the default was meant to be quick, and so are the later ones.
_QUICK_DRAWS = 300
_ROW_TYPES = {
    "position": int,
    "adjusted": float,
    "level": float,
    "rate": float,
    "probability": float,
    "alarm": bool,
    "noise": float,
}


class Review(NamedTuple):
    """The history of ``changes``, the table of the fresh ``rows``, and the ``fit`` of the rows kept."""

    changes: tuple[Change, ...]
    rows: pd.DataFrame
    fit: TrendChangePoints | None


class Refitter:
    """Makes the fits, and keeps the latest, so that the same rows are not fitted twice in a row."""

    def __init__(self, family: type[TrendChangePoints] = TrendChangePoints) -> None:
        self.family = family
        self.latest: tuple[pd.DataFrame, TrendChangePoints] | None = None

    def fit(self, table: pd.DataFrame, state: State, settings: Settings) -> TrendChangePoints:
        """A fit of these rows. Its verdicts and notes are for the caller to report."""
        if self.latest is not None and self.latest[0].equals(table):
            return self.latest[1]
        options: dict[str, Any] = {**settings.options, "keep_codes": True}
        options["priors"] = Priors.from_record(settings.priors)
        if state.first_fit is not None:  # Its cycles have been taken out.
            options["cycles"] = []
        rows = table.reset_index(drop=True) if state.log.counted else table.copy(deep=False)
        rows.attrs = {"units": {rows.columns[0]: settings.unit}}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            fit = self.family(rows.iloc[:, 0], covariates=rows.iloc[:, 1:], **options)
            fit.fit(**{"progressbar": False, **settings.sampling, "check": False})
        if any(str(warning.message).startswith("Sampling was interrupted") for warning in caught):
            raise KeyboardInterrupt
        self.latest = table, fit
        return fit

    def with_offsets(self, state: State, settings: Settings) -> State:
        """The state with the offset of each new gauge that has enough readings: the trend's step there."""
        for i, replacement in enumerate(state.replacements):
            if replacement.offset is not None:
                continue
            replacements = list(state.replacements)
            replacements[i] = replace(replacement, offset=0.0)
            table = Readings.of(replace(state, replacements=tuple(replacements))).table
            table = fitted_rows(state, table)
            present = np.flatnonzero(table.iloc[:, 0].notna())
            is_new = stamps(table.index[present]) >= replacement.time
            if is_new.sum() < FEWEST_FOR_OFFSET:
                break
            if (~is_new).sum() < 2:
                raise ValueError(
                    "The rows kept have no readings of the old gauge. Give the new gauge's offset."
                )
            rows = present[np.argmax(is_new) + np.array([-2, -1, 0])]
            times = stamps(table.index[rows])
            trend = self.fit(table, state, settings).trend()["median"].to_numpy()[rows]
            # The structure is taken to have kept its rate while the gauge was changed.
            continued = trend[1] + (trend[1] - trend[0]) * (times[2] - times[1]) / (times[1] - times[0])
            replacements[i] = replace(replacement, offset=float(trend[2] - continued))
            state = replace(state, replacements=tuple(replacements))
        return state

    def review(
        self, state: State, settings: Settings, readings: Readings, fresh: np.ndarray, first_new: int
    ) -> Review:
        """Fit the last rows. ``first_new`` is the first row that is later than all those of earlier nights.

        More new rows than half a fit holds are taken in parts, so that each has as many rows before it.
        """
        count = fresh.size
        half = settings.capacity // 2
        stops = [*range(max(first_new + half, settings.capacity), count, half), count]
        gauges = stamps(readings.series.dropna().index)
        replacements = [at for each in state.replacements for at in gauges[gauges >= each.time][:1]]
        changes = state.changes
        unreported = readings.dropped + np.flatnonzero(fresh)
        tables = []
        fit = None
        for stop in stops:
            first = max(stop - settings.capacity, 0)
            table = fitted_rows(state, readings.table.iloc[:stop]).iloc[first:]
            fit = self.fit(table, state, settings)
            dropped = readings.dropped + first
            found = listed(fit.changes(), table.index, dropped)
            earlier = changes
            alarms_from = min(readings.dropped + first_new, dropped + len(table) - 1)
            changes = revised(
                earlier, found, table.index, dropped, alarms_from, settings.threshold, replacements
            )
            rows = _row_table(fit, table.index, dropped, changes, newly_announced(earlier, changes))
            tables.append(rows[rows["position"].isin(unreported)])
            unreported = unreported[unreported >= readings.dropped + stop]
            first_new = stop
        return Review(changes, pd.concat(tables), fit)


def fitted_rows(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """Screened rows as a fit takes them, up to the last reading."""
    if state.first_fit is not None:
        table = table.iloc[:, :1].sub(state.first_fit.environment(table), axis=0)
    return table.iloc[: np.flatnonzero(table.iloc[:, 0].notna()).max(initial=-1) + 1]


def no_rows(like: pd.Index) -> pd.DataFrame:
    """The table of ``OnlineTrend.update``, empty."""
    return pd.DataFrame(index=like[:0], columns=list(_ROW_TYPES)).astype(_ROW_TYPES)


def later_sampling(fit: TrendChangePoints) -> dict[str, Any]:
    """The keywords of ``fit`` for later nights. They sample until they converge, unless it was quick."""
    settings = fit.settings
    if settings["draws"] < _QUICK_DRAWS:
        return settings
    return {name: settings[name] for name in ("chains", "random_seed")}


def with_sampling(settings: Settings, sampling: Mapping[str, Any]) -> Settings:
    """The settings under other keywords of ``fit``."""
    return replace(settings, sampling={**settings.sampling, **sampling})


def _row_table(
    fit: TrendChangePoints,
    index: pd.Index,
    dropped: int,
    changes: Sequence[Change],
    announced: Sequence[Change],
) -> pd.DataFrame:
    """The table of ``OnlineTrend.update``, for every row that the fit used."""
    adjusted = fit.adjusted().to_numpy()
    used = np.flatnonzero(~np.isnan(adjusted))
    positions = dropped + used
    rate = np.full(used.size, fit.rate()["median"])
    probability = np.zeros(used.size)
    alarm = np.zeros(used.size, bool)
    for change in changes:
        if change.kind == "rate" and not change.withdrawn:
            rate[positions < change.position] -= change.size
        if change.settled and change not in announced:
            continue
        rows = slice(np.searchsorted(positions, change.position), None)
        if change.announced is not None:
            last = min(np.searchsorted(positions, change.announced), used.size - 1)
            alarm[last] = True
            rows = slice(rows.start, last + 1)
        probability[rows] = np.maximum(probability[rows], change.probability)

    sizes = fit.residuals().iloc[used].abs()
    ratio = sizes.rolling(_NOISE_WINDOW, min_periods=_NOISE_WINDOW).median() / (sizes.median() or np.inf)
    columns = {
        "position": positions,
        "adjusted": adjusted[used],
        "level": fit.trend()["median"].to_numpy()[used],
        "rate": rate,
        "probability": probability,
        "alarm": alarm,
        "noise": np.where(ratio > _RAISED_NOISE, ratio, 1.0),
    }
    return pd.DataFrame(columns, index[used])

"""The scan that follows each sensor across its files, for steps, growth and noise."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....datasets.columns import choice, warn, whole
from ....datasets.units import parse_duration
from ...base import Check, Checks
from ...campaign import Job, Record, UnsuitableRecordError
from ..detectors import BAYES
from ..monitor import Monitor
from ..trend import TrendChangePoints
from ..variance import FEWEST
from ._sequences import (
    SCANNED,
    SEQUENCE_COLUMNS,
    Sequences,
    by_day,
    check_rows,
    for_column,
    per_column,
    plain_rows,
    status,
)

MONITOR = "monitor"
CHANGE_COLUMNS = [
    "position",
    "time",
    "kind",
    "size",
    "size_lower",
    "size_upper",
    "probability",
    "time_lower",
    "time_upper",
]
TREND_COLUMNS = ["time", "reading", "trend"]

# The most points that a file keeps for each day: just over one in five minutes, enough for a daily cycle.
_POINTS_A_DAY = 300
# A file of a few hours may keep this many all the same, so that a step inside it still shows.
_FEWEST_POINTS = 60
# The most points of a file without dates, about a week's worth of the above.
_UNDATED_POINTS = 2000
# The most medians in a sensor's joined series. It bounds the time of the fit.
_MOST_JOINED_POINTS = 20_000
# The points of a sensor's trend that are kept for its figure, about one for each pixel.
_DRAWN_POINTS = 600

# The columns of the joined points: the file's number, the row in that file, the time (microseconds, or rows
# without dates), and the reading. The covariates follow. A file's own points lack the first column.
_FILE = 0
_POSITION = 1
_TIME = 2
_READING = 3


class Movements(Job):
    """Each file leaves its readings, or their medians if there are many, and the trend is fitted to them all.

    The noise is judged on the joined series, or else in each file before its medians are taken.
    """

    slow = True
    follows = True

    def __init__(self, given: Mapping[str, Any], seed: int, covariates: Sequence[str]) -> None:
        asked = {"limit": None, "horizon": None, "below": False, "draws": None}
        asked |= {choice(name, f"option of {MONITOR}", asked): value for name, value in given.items()}
        if asked["below"] and asked["limit"] is None:
            raise ValueError("'below' needs a 'limit'.")
        if asked["horizon"] is not None:
            parse_duration(asked["horizon"], "horizon", bare="years")  # Refuse a bad one before any work.
        limit = None if asked["limit"] is None else per_column(asked["limit"], "limit", -np.inf)
        draws = None if asked["draws"] is None else whole(asked["draws"], "draws")
        self.options = {"method": MONITOR, "draws": draws, "random_seed": seed}
        self.question = {"limit": limit, "horizon": asked["horizon"], "below": bool(asked["below"])}
        self.covariates = covariates
        self._noise = Sequences(BAYES, {"draws": draws}, seed, ())

    def each(self, record: Record) -> dict[str, Any]:
        """One file's points. If they are ``thinned`` to medians, also the analysis of its noise."""
        series = record.series
        index = series.index
        present = series.notna().to_numpy()
        if not present.any():
            raise UnsuitableRecordError(f"{series.name!r} has no readings. Check the sensor.")
        positions = np.arange(len(index))
        if isinstance(index, pd.DatetimeIndex):
            times = index.as_unit("us").asi8
            zoned = index.tz is not None
            days = (index[-1] - index[0]) / pd.Timedelta(days=1)
            most = max(_FEWEST_POINTS, round(_POINTS_A_DAY * days))
        else:
            times = positions
            zoned = None
            most = _UNDATED_POINTS
        points = np.column_stack([positions, times, series, record.covariates.to_numpy(float)])[present]

        result: dict[str, Any] = {"status": SCANNED}
        thinned = len(points) > most
        if thinned:
            # So fine a record needs no thermometer: its running median follows the temperature.
            result = self._noise.analyse(series, pd.DataFrame())
            # The trend will account for the level.
            result["checks"] = [row for row in result["checks"] if row[0] != "level"]
        encoded = _encode(_block_medians(points, most))
        return result | {"points": encoded, "rows": len(index), "thinned": thinned, "zoned": zoned}

    def across(self, column: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
        """The trend of one sensor, from the results of :meth:`each` for its files."""
        points, index = _join(column, parts)
        if len(points) < FEWEST or np.ptp(points[:, _READING]) == 0:
            raise UnsuitableRecordError(f"{column!r} is constant or too short in all its files together.")
        table = pd.DataFrame(points[:, _READING:], index, [column, *self.covariates])
        thinned = [part["thinned"] for part in parts]
        family = TrendChangePoints if any(thinned) else Monitor
        model = family(table.iloc[:, 0], covariates=table.iloc[:, 1:], keep_codes=True)
        model.fit(self.options["draws"], random_seed=self.options["random_seed"], cores=1, progressbar=False)
        checks = list(model.check())
        if any(thinned) and not all(thinned):
            why = f"The noise was not analysed in the {thinned.count(False):,} files with few readings."
            checks.append(Check.cannot_tell("noise", why))

        question: dict[str, Any] = dict(self.question)
        question["limit"] = for_column(question["limit"], "limit", column)
        assessment = model.assessment(**question)
        exceedance = assessment.chances.within if assessment.chances else None
        rate = model.rate()[["median", "lower", "upper"]]
        changes = model.changes()
        change_rows = changes["position"].to_numpy(int)
        changes_by_file = changes.assign(position=points[change_rows, _POSITION].astype(int))
        files = points[:, _FILE].astype(int)
        result = status(model) | {
            "checks": check_rows(Checks(checks)),
            "changes": plain_rows(changes_by_file, CHANGE_COLUMNS),
            "owners": files[change_rows].tolist(),
            "trend": plain_rows(_drawn_trend(model, index, change_rows), TREND_COLUMNS),
            "summary": [*rate, assessment.moving, exceedance, assessment.headline],
        }
        if isinstance(model, Monitor):
            sequences = model.anomalous()
            result["records"] = [_in_file(sequences, points, index, files == i) for i in range(len(parts))]
        return result


def _encode(points: np.ndarray) -> str:
    """An array as text, since the store holds JSON."""
    buffer = io.BytesIO()
    np.save(buffer, points)
    return base64.b64encode(buffer.getvalue()).decode()


def _decode(text: str) -> np.ndarray:
    return np.load(io.BytesIO(base64.b64decode(text)))


def _block_medians(points: np.ndarray, most: int) -> np.ndarray:
    """Each column's median over at most that many blocks of rows. The lower median keeps positions whole."""
    if len(points) <= most:
        return points
    blocks = pd.DataFrame(points).groupby(np.arange(len(points)) * most // len(points))
    return blocks.quantile(0.5, interpolation="lower").to_numpy()


def _join(column: str, parts: list[dict[str, Any]]) -> tuple[np.ndarray, pd.Index]:
    """The points of all files in the order of time, with each time once, and those times as an index."""
    zoned = parts[0]["zoned"]
    if any(part["zoned"] != zoned for part in parts):
        raise ValueError(
            f"{column!r} cannot be followed across its files, because only some of them have dates, or only "
            "some have a time zone. Scan each kind of file separately, or give --no-times."
        )
    points = np.vstack([np.insert(_decode(part["points"]), _FILE, i, axis=1) for i, part in enumerate(parts)])
    if zoned is None:  # Without dates, each file follows on from the one before.
        first_rows = np.cumsum([0, *(part["rows"] for part in parts)])
        points[:, _TIME] += first_rows[points[:, _FILE].astype(int)]

    _, first, inverse = np.unique(points[:, _TIME], return_index=True, return_inverse=True)
    conflicts = np.count_nonzero(points[:, _READING] != points[first[inverse], _READING])
    if conflicts:
        warn(f"Files overlap and differ in {conflicts:,} readings. The values in the earlier file were used.")
    points = points[first]
    if any(part["thinned"] for part in parts):
        points = _block_medians(points, _MOST_JOINED_POINTS)
    if zoned is None:
        return points, pd.Index(points[:, _TIME])
    return points, pd.to_datetime(points[:, _TIME].astype("int64"), unit="us", utc=zoned)


def _drawn_trend(model: TrendChangePoints, index: pd.Index, change_rows: np.ndarray) -> pd.DataFrame:
    """The adjusted readings and the trend at evenly spaced rows, the last, and both sides of each change."""
    count = len(index)
    spaced = np.arange(0, count, math.ceil(count / _DRAWN_POINTS))
    rows = np.unique(np.r_[spaced, count - 1, change_rows, np.maximum(change_rows - 1, 0)])
    columns = {
        "time": index,
        "reading": model.adjusted().to_numpy(),
        "trend": model.trend()["median"].to_numpy(),
    }
    return pd.DataFrame(columns).iloc[rows]


def _in_file(sequences: pd.DataFrame, points: np.ndarray, index: pd.Index, own: np.ndarray) -> dict[str, Any]:
    """The part of each sequence that lies in one file's ``own`` points, by its positions, and its days."""
    rows = np.flatnonzero(own)
    if not rows.size:  # Another file has all its readings.
        return {"days": []}
    starts = np.searchsorted(rows, sequences["start"].to_numpy(int))
    stops = np.searchsorted(rows, sequences["stop"].to_numpy(int))
    overlaps = stops > starts
    spans = pd.DataFrame({"start": starts[overlaps], "stop": stops[overlaps]})
    days = by_day(pd.Series(True, index[rows]), spans)

    first_rows = rows[starts[overlaps]]
    last_rows = rows[stops[overlaps] - 1]
    whole_sequences = sequences[overlaps]
    found = whole_sequences[["probability"]].assign(
        start=points[first_rows, _POSITION].astype(int),
        stop=points[last_rows, _POSITION].astype(int) + 1,
    )
    if isinstance(index, pd.DatetimeIndex) and len(found):
        # A sequence that goes on into another file stops, in this one, at that file's first time.
        goes_on = whole_sequences["stop"] > last_rows + 1
        next_times = pd.Series(index[np.minimum(last_rows + 1, len(index) - 1)], found.index)
        found["start_time"] = index[first_rows]
        found["stop_time"] = whole_sequences["stop_time"].mask(goes_on, next_times)
    return {"sequences": plain_rows(found, SEQUENCE_COLUMNS), "days": days}

"""One night at a site: read the logs, follow each sensor from its state on Dask, and keep the new states."""

import os
import re
import zlib
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ....datasets.columns import whole
from ....datasets.readers.tables import Options, key
from ....datasets.units import conversion_factor, stated_unit
from ...base import FAILED
from ...campaign import DONE, ERROR, WARNING, Files, Job, Record, SensorTask, Workers, find_files
from ..nightly import NOT_FITTED, News, OnlineTrend, first_night, locked, read_finished_rows, read_log, staged
from ._night import AT_RISK, DOUBTFUL, QUIET, STATUSES, UNSURE, SiteNight
from ._table import Sensor, read_site

_NOTE = "note"
# A sensor is at risk from this probability of passing a limit: its 95 % band then reaches about that far.
_AT_RISK = 0.05
_SENSOR_COLUMNS = [
    *("sensor", "status", "reading", "unit", "time", "lower", "upper", "exceedance"),
    *("rate", "rate_lower", "rate_upper", "converged", "checks", "finding"),
]
# A row of the problems: the file, the sensor, the level and the message.
_Problem = tuple[str | None, str | None, str, str]


def follow_site(
    files: Files,
    site: pd.DataFrame | str | os.PathLike[str],
    states: str | os.PathLike[str],
    *,
    time: str | Literal[False] | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    draws: int | None = None,
    random_seed: int = 0,
    report: Callable[[SiteNight], object] | None = None,
) -> SiteNight:
    """Take the new rows of every sensor of a site, as :class:`OnlineTrend` does for one, on Dask.

    A sensor without a state is fitted, and gets one. A broken file or sensor is recorded, and the rest go on.

    Parameters
    ----------
    files
        The logs: files, folders or patterns. After the first night the recent ones are enough.
    site
        A table or its file, with a row for each ``sensor``, which names its column in the logs. It may give
        the ``unit``, a ``lower`` and an ``upper`` limit, the ``covariates``, the forecast's ``horizon``, and
        the times at which the gauge was ``replaced``. Semicolons part the items of a list. A covariate may
        be another gauge, and must be in the same files as the sensor.
    states
        The folder that keeps a state for each sensor.
    time, reading, workers, scheduler, draws, random_seed
        As for :func:`scan`.
    report
        Called with the result before the states are replaced. If it fails they stay as they were, so that
        no alarm is lost.
    """
    sensors = read_site(site)
    if workers is not None and scheduler is not None:
        raise ValueError("A scheduler brings its own workers. Give either 'workers' or 'scheduler'.")
    workers = None if workers is None else whole(workers, "workers", 0)
    sampling = {"draws": draws and whole(draws, "draws"), "random_seed": whole(random_seed, "random_seed", 0)}
    options = Options(**(reading or {}))
    job = _Follow(sampling | {"cores": 1}, options.keep_codes, time is False)
    folder = Path(states).expanduser()
    paths = {sensor.name: folder / _file_name(sensor.name) for sensor in sensors}
    with locked(folder / "site"), Workers(workers, scheduler) as pool:
        logs, problems = _read_logs(find_files(files, (reading or {}).get("layout")), sensors, options, time)
        queue = deque[SensorTask]()
        for sensor in sensors:
            path = paths[sensor.name]
            state = path.read_bytes() if path.exists() else None
            part = {"sensor": sensor, "log": logs[sensor.name], "state": state, "path": path}
            queue.append(SensorTask(sensor.name, "", job, [part]))
        outcomes = {task.name: outcome for task, outcome in pool.outcomes(queue, len(queue))}
        night = _assemble(sensors, outcomes, problems)
        done = [name for name, outcome in outcomes.items() if outcome.get("status") == DONE]
        with staged({paths[name]: outcomes[name]["result"]["state"] for name in done}):
            if report is not None:
                report(night)
    return night


class _Follow(Job):
    """A worker's night of one sensor. The logs and states come with the task, so it needs no files."""

    def __init__(self, sampling: Mapping[str, Any], keep_codes: bool, untimed: bool) -> None:
        self._sampling = sampling
        self._keep_codes = keep_codes
        self._time: Any = False if untimed else None

    def each(self, record: Record) -> dict[str, Any]:
        raise NotImplementedError("The logs are read before the tasks are made.")

    def across(self, column: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
        (part,) = parts
        sensor: Sensor = part["sensor"]
        log: pd.DataFrame = part["log"]
        names = [sensor.name, *sensor.covariates]
        question = {"limit": (sensor.lower, sensor.upper), "horizon": sensor.horizon, "time": self._time}
        if part["state"] is None:
            if log.empty:
                raise ValueError(f"{column!r} is in none of the files that could be read. Check its name.")
            detector, news = first_night(
                log, names, self._sampling, keep_codes=self._keep_codes, replaced=sensor.replaced, **question
            )
        else:
            detector = OnlineTrend.from_json(part["state"], part["path"])
            if [detector.name, *detector.covariates] != names or sensor.unit not in (None, detector.unit):
                raise ValueError(
                    f"{part['path']} was made with other covariates or another unit. Remove it, and give the "
                    "whole log."
                )
            for time in sensor.replaced:
                detector.replace_gauge(time)
            news = detector.follow(log, **question, **self._sampling)
        row = _status_row(news) | {"unit": detector.unit}
        return {
            "row": row,
            "changes": detector.history(),
            "notes": news.row_notes,
            "state": detector.to_json(),
        }


def _status_row(news: News) -> dict[str, Any]:
    row = {
        "reading": news.reading,
        "time": news.time,
        "exceedance": news.exceedance,
        "finding": news.headline,
    }
    if news.fit is not None:
        rate = news.fit.rate()
        row |= {"rate": rate["median"], "rate_lower": rate["lower"], "rate_upper": rate["upper"]}
        row |= {"converged": bool(news.fit.convergence()), "checks": news.fit.check().status}
    if news.alarms:
        return row | {"status": next(iter(news.alarms))}
    if news.may_have_changed:
        return row | {"status": UNSURE}
    if news.exceedance >= _AT_RISK:
        return row | {"status": AT_RISK}
    return row | {"status": QUIET if row["converged"] and row["checks"] != FAILED else DOUBTFUL}


def _read_logs(
    files: list[str], sensors: list[Sensor], options: Options, time: Any
) -> tuple[dict[str, pd.DataFrame], list[_Problem]]:
    """Each sensor's rows from all the files that have it, in its unit."""
    parts: dict[str, list[pd.DataFrame]] = {sensor.name: [] for sensor in sensors}
    units = {sensor.name: sensor.unit for sensor in sensors}
    problems: list[_Problem] = []
    for file in files:
        try:
            table = read_finished_rows(Path(file), options)
        except (ValueError, OSError) as error:
            problems.append((file, None, ERROR, str(error)))
            continue
        present = {key(str(name)) for name in table.columns}
        for sensor in sensors:
            if key(sensor.name) not in present or table.empty:
                continue
            names = [sensor.name, *sensor.covariates]
            try:
                rows, unread = read_log(table, names, time)
                stated = stated_unit(rows.columns[0], table.attrs)
                unit = units[sensor.name] = units[sensor.name] or stated
                if stated and unit and stated != unit:
                    rows.isetitem(0, rows.iloc[:, 0] * conversion_factor(stated, unit, sensor.name))
                earlier = parts[sensor.name]
                if earlier and _clock(earlier[0].index) != _clock(rows.index):
                    raise ValueError("Its times are of another kind than in the sensor's other files.")
            except ValueError as error:
                problems.append((file, sensor.name, ERROR, str(error)))
                continue
            problems += [
                (file, sensor.name, _NOTE, f"Rows that {fate}: {n:,}.") for fate, n in unread.items()
            ]
            earlier.append(rows.set_axis(names, axis=1))
    return {name: _joined(tables, name, units[name]) for name, tables in parts.items()}, problems


def _joined(tables: list[pd.DataFrame], name: str, unit: str | None) -> pd.DataFrame:
    """One sensor's files, by their dates, or without dates in the order given."""
    if not tables:
        return pd.DataFrame()
    if isinstance(tables[0].index, pd.DatetimeIndex):
        zone = tables[0].index.tz
        tables = sorted((table.tz_convert(zone) if zone else table for table in tables), key=_middle_time)
    joined = pd.concat(tables)
    joined.attrs = {"units": {name: unit}}
    return joined if joined.index.dtype.kind in "mMf" else joined.reset_index(drop=True)


def _middle_time(table: pd.DataFrame) -> Any:
    """A wrong first or last date does not move it."""
    return table.index.sort_values()[len(table) // 2]


def _clock(index: pd.Index) -> tuple[str, bool]:
    return index.dtype.kind, bool(getattr(index, "tz", None))


def _assemble(sensors: list[Sensor], outcomes: Mapping[str, Any], problems: list[_Problem]) -> SiteNight:
    rows = []
    changes = {}
    for sensor in sensors:
        outcome = outcomes[sensor.name]
        row = {"sensor": sensor.name, "unit": sensor.unit, "lower": sensor.lower, "upper": sensor.upper}
        if outcome.get("status") != DONE:
            reason = outcome.get("reason") or outcome["error"]
            rows.append(row | {"status": NOT_FITTED, "finding": reason})
            problems.append((None, sensor.name, ERROR, reason))
            continue
        result = outcome["result"]
        rows.append(row | result["row"])
        changes[sensor.name] = result["changes"].assign(sensor=sensor.name)
        problems += [(None, sensor.name, WARNING, message) for message in outcome["warnings"]]
        problems += [(None, sensor.name, _NOTE, message) for message in result["notes"]]

    table = pd.DataFrame(rows, columns=_SENSOR_COLUMNS).astype({"lower": float, "upper": float})
    table = table.sort_values("exceedance", ascending=False, kind="stable")
    table = table.sort_values("status", key=lambda column: column.map(STATUSES.index), kind="stable")
    histories = [changes[name] for name in table["sensor"] if len(changes.get(name, ()))]
    history = pd.concat(histories, ignore_index=True) if histories else pd.DataFrame(columns=["sensor"])
    problems.sort(key=lambda problem: (ERROR, WARNING, _NOTE).index(problem[2]))
    return SiteNight(
        table.reset_index(drop=True),
        history[["sensor", *history.columns.drop("sensor")]],
        pd.DataFrame(problems, columns=["file", "sensor", "level", "message"]),
    )


def _file_name(sensor: str) -> str:
    """A name that any file system takes. The checksum parts sensors that differ only in signs or case."""
    return f"{re.sub('[^0-9A-Za-z]+', '-', sensor).strip('-')[:60]}-{zlib.crc32(sensor.encode()):08x}.json"

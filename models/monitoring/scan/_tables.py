"""From each file's stored results to the tables of a campaign."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

from ...base import CANNOT_TELL, Check, Checks
from ...campaign import DONE, WARNING, Results
from ._campaign import Campaign
from ._movements import CHANGE_COLUMNS, TREND_COLUMNS
from ._sequences import JUMP_COLUMNS, SEQUENCE_COLUMNS

_COVERAGE_COLUMNS = ["status", "readings", "anomalous", "sequences", "usual_scale", "jumps", "checks"]
# The last six are a sensor's stored "summary".
_SENSOR_COLUMNS = [
    "status",
    "checks",
    "files",
    "changes",
    "rate",
    "rate_lower",
    "rate_upper",
    "moving",
    "exceedance",
    "finding",
]
_COUNT_TYPES = {"readings": "int64", "anomalous": "int64"}
_EVENT_TYPES = {"position": "int64", "size": float}
_SEQUENCE_TYPES = {"start": "int64", "stop": "int64", "probability": float}
_SENSOR_TYPES = dict.fromkeys(["rate", "rate_lower", "rate_upper", "exceedance"], float)

# The rows of each table, by its name. A row starts with the file, or None for a whole sensor, and the column.
_Rows: TypeAlias = dict[str, list[Any]]


def assemble(results: Results, settings: dict[str, Any]) -> Campaign:
    """The campaign, in the order of the files and their columns."""
    rows: _Rows = defaultdict(list)
    _add_records(rows, results)
    _add_sensors(rows, results)
    coverage = _table(rows["coverage"], _COVERAGE_COLUMNS, _COUNT_TYPES | {"usual_scale": float})
    if "factor" in settings and settings["usual"] is None:
        rows["problems"] += _noisy_throughout(coverage, settings["factor"])
    rows["problems"] += results.problems.itertuples(index=False)
    days = _table(rows["days"], ["day", *_COUNT_TYPES], _COUNT_TYPES)
    trends = _table(rows["trends"], TREND_COLUMNS, {"reading": float, "trend": float})
    return Campaign(
        anomalies=_table(rows["sequences"], SEQUENCE_COLUMNS, _SEQUENCE_TYPES),
        coverage=coverage,
        days=days.assign(day=pd.to_datetime(days["day"]).astype("M8[us]")),
        problems=_table(rows["problems"], ["level", "message"], {}),
        ignored=results.ignored,
        settings=settings,
        reused=results.reused,
        jumps=_table(rows["jumps"], JUMP_COLUMNS, _EVENT_TYPES),
        checks=_table(rows["checks"], ["check", "status", "seen", "advice"], {}),
        sensors=_table(rows["sensors"], _SENSOR_COLUMNS, _SENSOR_TYPES).drop(columns="file"),
        changes=_table(rows["changes"], CHANGE_COLUMNS, _EVENT_TYPES),
        trends=trends.drop(columns="file"),
    )


def _add_records(rows: _Rows, results: Results) -> None:
    """The rows of each column of each file."""
    # Where the monitor judged the noise on a sensor's joined files, it gave each file its share.
    shares: dict[Any, Any] = {}
    for column, sensor in results.sensors.items():
        for record, share in zip(results.followed[column], sensor.result.get("records", ()), strict=False):
            shares[record.file, column] = share

    for record in results.records:
        place = (record.file, record.column)
        result = {**record.result, **shares.get(place, {})}
        status = result.get("status", record.status)
        sensor = results.sensors.get(str(record.column))
        if sensor and sensor.status != DONE and result.get("thinned") is False:
            status = sensor.status  # Its only analysis was to be that of the joined files.
        for name in ("sequences", "jumps", "days", "checks"):
            rows[name] += [(*place, *row) for row in result.get(name, ())]
        days = result.get("days", ())
        rows["coverage"].append(
            (
                *place,
                status,
                sum(readings for _, readings, _ in days),
                sum(anomalous for _, _, anomalous in days),
                len(result.get("sequences", ())),
                result.get("usual_scale"),
                len(result.get("jumps", ())),
                _overall_status(result["checks"]) if result.get("checks") else None,
            )
        )
        if "reason" in result:
            rows["problems"].append((*place, WARNING, result["reason"]))


def _add_sensors(rows: _Rows, results: Results) -> None:
    """The rows of each sensor that the monitor followed across its files."""
    for column, sensor in results.sensors.items():
        result = sensor.result
        files = [record.file for record in results.followed[column]]
        checks = result.get("checks", [["trend", CANNOT_TELL, sensor.reason, ""]])
        changes = result.get("changes", ())
        summary = result.get("summary", [None, None, None, False, None, sensor.reason])
        status = result.get("status", sensor.status)
        rows["sensors"].append(
            (None, column, status, _overall_status(checks), len(files), len(changes), *summary)
        )
        rows["checks"] += [(None, column, *row) for row in checks]
        rows["trends"] += [(None, column, *row) for row in result.get("trend", ())]
        for owner, change in zip(result.get("owners", ()), changes, strict=True):
            rows["changes"].append((files[owner], column, *change))
        if "reason" in result:
            rows["problems"].append((None, column, WARNING, result["reason"]))


def _overall_status(checks: list[list[Any]]) -> str:
    return Checks(Check(*row) for row in checks).status


def _table(rows: list[Any], columns: list[str], types: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["file", "column", *columns]).astype(types)
    return table.assign(**{name: _parse_times(table[name]) for name in columns if "time" in name})


def _noisy_throughout(coverage: pd.DataFrame, factor: float) -> Iterator[tuple[str, str, str, str]]:
    """Records that are anomalous as a whole, which a comparison with their own usual scale cannot show."""
    medians = coverage.groupby("column")["usual_scale"].transform("quantile", 0.5, interpolation="lower")
    ratios = coverage["usual_scale"] / medians
    for row, ratio in ratios[ratios >= factor].items():
        file, column = coverage.loc[row, ["file", "column"]]
        message = (
            f"The usual scale of {column!r} is {ratio:.1f} times its median over the files, so most of this "
            "record may be anomalous without being flagged. Give the usual scale yourself, as 'usual' "
            "(--usual)."
        )
        yield file, column, WARNING, message


def _parse_times(times: pd.Series) -> pd.Series:
    """Dates from their text. Files that differ in their kind of time leave a column of objects."""
    values = [pd.Timestamp(time) if isinstance(time, str) else time for time in times]
    return pd.Series(values, times.index, dtype=None if times.notna().any() else float)

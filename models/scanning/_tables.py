"""From each file's results to the tables of a campaign."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..campaign import WARNING, Results
from ._campaign import Campaign
from ._options import BAYES

_TIMES = ["start_time", "stop_time"]
_COUNTS = {"readings": "int64", "anomalous": "int64"}


def assemble(results: Results, settings: dict[str, Any]) -> Campaign:
    """The campaign, in the order of the files and their columns."""
    sequences, coverage, days, doubts = [], [], [], []
    for record in results.records:
        place, result = (record.file, record.column), record.result
        found, counts = result.get("sequences", ()), result.get("days", ())
        sequences += [(*place, *row) for row in found]
        days += [(*place, *row) for row in counts]
        totals = [sum(row[i] for row in counts) for i in (1, 2)]
        coverage.append(
            (*place, result.get("status", record.status), *totals, len(found), result.get("usual_scale"))
        )
        doubts += [(*place, WARNING, result["reason"])] if "reason" in result else []

    anomalies = pd.DataFrame(sequences, columns=["file", "column", "start", "stop", *_TIMES, "probability"])
    anomalies = anomalies.astype({"start": "int64", "stop": "int64", "probability": float})
    names = ["file", "column", "status", *_COUNTS, "sequences", "usual_scale"]
    table = pd.DataFrame(coverage, columns=names).astype(_COUNTS | {"usual_scale": float})
    if settings["method"] == BAYES and settings["usual"] is None:
        doubts += _restless(table, settings["factor"])
    problems = [*doubts, *results.problems.itertuples(index=False, name=None)]
    by_day = pd.DataFrame(days, columns=["file", "column", "day", *_COUNTS]).astype(_COUNTS)
    return Campaign(
        anomalies=anomalies.assign(**{name: _typed(anomalies[name]) for name in _TIMES}),
        coverage=table,
        days=by_day.assign(day=pd.to_datetime(by_day["day"]).astype("M8[us]")),
        problems=pd.DataFrame(problems, columns=["file", "column", "level", "message"]),
        ignored=results.ignored,
        settings=settings,
        reused=results.reused,
    )


def _restless(coverage: pd.DataFrame, factor: float) -> Iterator[tuple[str, str, str, str]]:
    """Records that are anomalous as a whole, which a comparison with their own usual scale cannot show."""
    ratios = coverage["usual_scale"] / coverage.groupby("column")["usual_scale"].transform(
        "quantile", 0.5, interpolation="lower"
    )
    for row, ratio in ratios[ratios >= factor].items():
        file, column = coverage.loc[row, ["file", "column"]]
        message = (
            f"The usual scale of {column!r} is {ratio:.1f} times its median over the files, so most of this "
            "record may be anomalous without being flagged. Give the usual scale yourself."
        )
        yield file, column, WARNING, message


def _typed(times: pd.Series) -> pd.Series:
    """Dates from their text. Files that differ in their kind of time leave a column of objects."""
    values = [pd.Timestamp(time) if isinstance(time, str) else time for time in times]
    return pd.Series(values, times.index, dtype=None if times.notna().any() else float)

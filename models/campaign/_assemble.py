"""From each file's results to the tables of a campaign."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ...datasets.tables._options import key
from ._campaign import ERROR, WARNING, Campaign
from ._job import Job
from ._settings import BAYES, Settings
from ._task import FAILED, SKIPPED

_TIMES = ["start_time", "stop_time"]
_COUNTS = {"readings": "int64", "anomalous": "int64"}


def assemble(jobs: Sequence[Job], settings: Settings) -> Campaign:
    """The campaign, in the order of the files and their columns, whatever order they finished in."""
    spelled: dict[str, str] = {}
    for job in jobs:
        for name in job.survey.get("sensors", ()):
            spelled.setdefault(key(name), name)
    sequences, coverage, days, problems = [], [], [], []
    for job in jobs:
        problems += [(job.name, None, WARNING, message) for message in job.survey.get("warnings", ())]
        results = dict(_results(job, spelled))
        if error := job.error or _nothing_scanned(results):
            problems.append((job.name, None, ERROR, error))
        if job.error:
            coverage.append((job.name, None, FAILED, 0, 0, 0, None))
        for column, result in results.items():
            place, found, counts = (job.name, column), result.get("sequences", ()), result.get("days", ())
            sequences += [(*place, *row) for row in found]
            days += [(*place, *row) for row in counts]
            totals = [sum(row[i] for row in counts) for i in (1, 2)]
            coverage.append((*place, result["status"], *totals, len(found), result.get("usual_scale")))
            if "reason" in result:
                problems.append((*place, ERROR if result["status"] == FAILED else WARNING, result["reason"]))
            problems += [(*place, WARNING, message) for message in result.get("warnings", ())]

    anomalies = pd.DataFrame(sequences, columns=["file", "column", "start", "stop", *_TIMES, "probability"])
    anomalies = anomalies.astype({"start": "int64", "stop": "int64", "probability": float})
    names = ["file", "column", "status", *_COUNTS, "sequences", "usual_scale"]
    table = pd.DataFrame(coverage, columns=names).astype(_COUNTS | {"usual_scale": float})
    if settings.method == BAYES and settings.options["usual"] is None:
        problems = [*_restless(table, settings.options["factor"]), *problems]
    by_day = pd.DataFrame(days, columns=["file", "column", "day", *_COUNTS]).astype(_COUNTS)
    others = [name for job in jobs for kind in ("text", "counters") for name in job.survey.get(kind, ())]
    return Campaign(
        anomalies=anomalies.assign(**{name: _typed(anomalies[name]) for name in _TIMES}),
        coverage=table,
        days=by_day.assign(day=pd.to_datetime(by_day["day"]).astype("M8[us]")),
        problems=pd.DataFrame(problems, columns=["file", "column", "level", "message"]),
        ignored=[name for name in dict.fromkeys(others) if key(name) not in spelled],
        settings={"method": settings.method} | settings.options,
        reused=sum(job.reused for job in jobs),
    )


def _results(job: Job, spelled: dict[str, str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A file's results under the campaign's spelling of each sensor, with those that it should have had."""
    sensors = job.survey.get("sensors", ())
    alike = Counter(map(key, sensors))
    for name in sensors:
        yield spelled[key(name)] if alike[key(name)] == 1 else name, job.results[name]
    for name, reason in job.survey.get("absent", {}).items():
        yield spelled.get(key(name), str(name)), {"status": FAILED, "reason": reason}
    for kind, what in (("text", "holds text"), ("counters", "only counts upwards")):
        for name in job.survey.get(kind, ()):
            if key(name) in spelled and not alike[key(name)]:
                reason = f"{name!r} {what} here, but has readings in other files. Check the sensor."
                yield spelled[key(name)], {"status": SKIPPED, "reason": reason}


def _nothing_scanned(results: dict[str, dict[str, Any]]) -> str:
    if results and all(result["status"] == SKIPPED for result in results.values()):
        return f"No column could be scanned. {next(iter(results.values()))['reason']}"
    return ""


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

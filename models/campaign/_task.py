"""What a worker does: read one file and run the job on some of its columns, or follow one sensor."""

import logging
import threading
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...datasets.columns import numbers, warn, without_codes
from ...datasets.readers.tables import find_column, read_numbered
from ...datasets.signals import Timed, sensor_columns, timed
from ..base import ConvergenceWarning, MisfitWarning
from ._files import digest, fault
from ._job import Job, Record, UnsuitableRecordError
from ._plan import Plan
from ._store import code_version

DONE = "done"
SKIPPED = "skipped"
COVERED = "covered"  # By another file, so that nothing is lost.
FAILED = "failed"

# Neither PyMC nor the capture of warnings is safe among threads, and a cluster's workers may have several.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One reading of a file. It analyses ``columns``, or with ``None`` every sensor that is not ``done``.

    ``covered`` gives, for some sensors, the POSIX time up to which another file has their readings.
    """

    name: str
    path: Path
    digest: str
    plan: Plan
    columns: tuple[str, ...] | None
    done: tuple[str, ...] = ()
    covered: Mapping[str, float] = field(default_factory=dict)

    def run(self) -> dict[str, Any]:
        """The file's ``survey`` and the ``results`` by column, or an ``error`` for the whole file."""
        with _ONE_AT_A_TIME, threadpool_limits(1):
            try:
                with _captured_warnings() as messages:
                    table = self._table()
                    covariates = [find_column(table, name).name for name in self.plan.job.covariates]
                    survey = _survey(table.drop(columns=covariates), self.plan)
                    log = _ordered(table, [*survey["sensors"], *covariates], self.plan)
                    index = pd.RangeIndex(len(log.rows)) if log.times is None else log.times
                    covariate_table = pd.DataFrame(
                        {name: _column(table, name)[log.rows] for name in covariates}, index
                    )
            except Exception as error:
                return {"error": fault(error, self.path)}
            survey["warnings"] = [message.removeprefix(f"{self.path}: ") for message in messages]
            dated = isinstance(index, pd.DatetimeIndex) and len(index) > 0
            survey["start"] = index[0].timestamp() if dated else None
            survey["end"] = index[-1].timestamp() if dated else None

            def each(name: str) -> dict[str, Any]:
                series = pd.Series(_column(table, name)[log.rows], index, name=name)
                series.attrs = dict(table.attrs)
                first = _first_new_row(index, self.covered[name]) if name in self.covered else 0
                return self.plan.job.each(
                    Record(series.iloc[first:], covariate_table.iloc[first:], table.attrs)
                )

            chosen = survey["sensors"] if self.columns is None else self.columns
            results = {name: _attempt(partial(each, name)) for name in chosen if name not in self.done}
            return {"survey": survey, "results": results}

    def _table(self) -> pd.DataFrame:
        ours = code_version()
        if ours != self.plan.version:
            raise ValueError(
                f"A worker has strucbayes {ours}, which is another version. Install {self.plan.version} "
                "there too."
            )
        if not self.path.exists():
            raise ValueError(f"A worker finds nothing at {self.path}. Workers must see files at that path.")
        table = read_numbered(self.path, self.plan.reading)
        if digest(self.path, self.plan.reading) != self.digest:
            raise ValueError(
                "The file changed during the scan, or a worker has a different copy. Scan it again."
            )
        return table


@dataclass(frozen=True)
class SensorTask:
    """The job on the results of one sensor's records. It is stored under ``digest``."""

    name: str
    digest: str
    job: Job
    parts: list[dict[str, Any]]

    def run(self) -> dict[str, Any]:
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return _attempt(partial(self.job.across, self.name, self.parts))


class _CoveredError(Exception):
    """All of a record's period is in other files too."""


def _attempt(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The fields of an ``Outcome``: the result and its warnings, or the reason why there is none."""
    try:
        with _captured_warnings() as messages:
            result = work()
    except _CoveredError as error:
        return {"status": COVERED, "reason": str(error)}
    except Exception as error:
        status = SKIPPED if isinstance(error, UnsuitableRecordError) else FAILED
        return {"status": status, "reason": fault(error)}
    return {"status": DONE, "result": result, "warnings": messages}


def _first_new_row(times: pd.Index, covered: float) -> int:
    """The position of the first row after the POSIX time ``covered``."""
    first = bisect_right(times, covered, key=pd.Timestamp.timestamp)
    if first == len(times):
        raise _CoveredError(
            "Another file covers the same period, so this record was left out to avoid counting that period "
            "twice."
        )
    warn(f"Its first {first:,} rows lie in a period that another file covers, and were left out.")
    return first


def _ordered(table: pd.DataFrame, names: list[Any], plan: Plan) -> Timed:
    """The times and the order of the rows. A fault in one column's readings is left for its own record."""
    table = table.copy(deep=False)
    for name in names:
        table[name] = pd.to_numeric(table[name], errors="coerce").astype(float).where(np.isfinite)
    if not names:
        return timed(np.zeros(len(table)))
    return timed(
        table, names, time=plan.timed and plan.time, keep_codes=True, coarse=plan.job.coarse, dated=True
    )


def _column(table: pd.DataFrame, name: Any) -> np.ndarray:
    column = pd.Series(numbers(table[name], name, missing=True), table.index, name=name)
    if not table.attrs.get("keep_codes"):
        column, note = without_codes(column)
        if note:
            warn(note)
    return column.to_numpy()


def _survey(table: pd.DataFrame, plan: Plan) -> dict[str, Any]:
    """Which columns to analyse, which hold text, and which of the chosen ones are absent."""
    if plan.columns is not None:
        sensors = []
        absent = {}
        for name in plan.columns:
            try:
                sensors.append(find_column(table, name).name)
            except ValueError as error:
                absent[name] = str(error)
        return {"sensors": list(dict.fromkeys(sensors)), "absent": absent, "text": [], "counters": []}
    sensors, counters, text = sensor_columns(table, plan.time)
    if not sensors:
        raise ValueError("It has no column of readings: none is numeric, apart from times and counters.")
    return {"sensors": sensors, "absent": {}, "text": text, "counters": counters}


@contextmanager
def _captured_warnings() -> Iterator[list[str]]:
    """Collect the warnings meant for users, once the block ends, and keep PyMC's log quiet."""
    messages: list[str] = []
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            for verdict in (ConvergenceWarning, MisfitWarning):  # A job puts these in its result.
                warnings.simplefilter("ignore", verdict)
            yield messages
    finally:
        logger.setLevel(level)
    messages += dict.fromkeys(str(warning.message) for warning in caught)

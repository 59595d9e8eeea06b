"""What a worker does: read one file and run the job on some of its columns, or follow one sensor."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...datasets import find_column
from ...datasets.signals import time_columns
from ...datasets.tables._read import read_numbered
from ..base import ConvergenceWarning, MisfitWarning, numbers
from ..changepoints._table import table_times
from ._files import digest, fault
from ._job import Job, Record, UnsuitableRecordError
from ._plan import Plan

DONE, SKIPPED, FAILED = "done", "skipped", "failed"
# Neither PyMC nor the capture of warnings is safe among threads, and a cluster's workers may have several.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One reading of a file. It analyses ``columns``, or with ``None`` every sensor that is not ``done``."""

    name: str
    path: Path
    digest: str
    plan: Plan
    columns: tuple[str, ...] | None
    done: tuple[str, ...] = ()

    def run(self) -> dict[str, Any]:
        """The file's ``survey`` and the ``results`` by column, or an ``error`` for the whole file."""
        with _ONE_AT_A_TIME, threadpool_limits(1):
            try:
                with _overheard() as heard:
                    table = self._table()
                    times = _times(table, self.plan.time) if self.plan.timed else None
                    beside = [find_column(table, name) for name in self.plan.job.covariates]
                    covariates = {each.name: numbers(each, "covariate", missing=True) for each in beside}
                survey = _survey(table.drop(columns=list(covariates)), self.plan)
            except Exception as error:
                return {"error": fault(error, self.path)}
            survey["warnings"] = [message.removeprefix(f"{self.path}: ") for message in heard]
            dated = isinstance(times, pd.DatetimeIndex) and len(times)
            survey["start"] = times[0].timestamp() if dated else None

            def each(name: str) -> dict[str, Any]:
                series = pd.Series(numbers(table[name], name, missing=True), times, name=name)
                return self.plan.job.each(Record(series, pd.DataFrame(covariates, series.index), table.attrs))

            chosen = survey["sensors"] if self.columns is None else self.columns
            results = {name: _attempt(partial(each, name)) for name in chosen if name not in self.done}
            return {"survey": survey, "results": results}

    def _table(self) -> pd.DataFrame:
        if (ours := version("strucbayes")) != self.plan.version:
            raise ValueError(f"A worker has strucbayes {ours}. Install {self.plan.version} there too.")
        if not self.path.exists():
            raise ValueError(f"A worker finds nothing at {self.path}. Workers must see files at that path.")
        table = read_numbered(self.path, self.plan.reading)
        if digest(self.path, self.plan.reading) != self.digest:
            raise ValueError("It changed during the scan, or a worker has another copy. Scan it again.")
        return table


@dataclass(frozen=True)
class Sequel:
    """The job on the results of one sensor's records. It is stored under ``digest``."""

    name: str
    digest: str
    job: Job
    parts: list[dict[str, Any]]

    def run(self) -> dict[str, Any]:
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return _attempt(partial(self.job.across, self.name, self.parts))


def _attempt(work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        with _overheard() as heard:
            result = work()
    except Exception as error:
        status = SKIPPED if isinstance(error, UnsuitableRecordError) else FAILED
        return {"status": status, "reason": fault(error)}
    return {"status": DONE, "result": result, "warnings": heard}


def _times(table: pd.DataFrame, time: str | None) -> pd.Index | None:
    """The times of the rows, as dates where an instrument gives only its start and its rate."""
    times, start = table_times(table, time), table.attrs.get("start_time")
    if times is not None and start is not None and not time_columns(table, time):
        return pd.Timestamp(start) + pd.to_timedelta(times, unit="s")
    return times


def _survey(table: pd.DataFrame, plan: Plan) -> dict[str, Any]:
    """Which columns to analyse, which hold text, and which of the chosen ones are absent."""
    if plan.columns is not None:
        sensors, absent = [], {}
        for name in plan.columns:
            try:
                sensors.append(find_column(table, name).name)
            except ValueError as error:
                absent[name] = str(error)
        return {"sensors": list(dict.fromkeys(sensors)), "absent": absent, "text": [], "counters": []}
    rest = table.drop(columns=time_columns(table, plan.time))
    numeric = [name for name, dtype in rest.dtypes.items() if dtype.kind in "iuf"]
    counters = [name for name in numeric if _counts_up(rest[name].to_numpy(float, na_value=np.nan))]
    if numeric == counters:
        raise ValueError("It has no column of readings: none is numeric, apart from times and counters.")
    sensors = [name for name in numeric if name not in counters]
    text = [name for name in rest if name not in numeric]
    return {"sensors": sensors, "absent": {}, "text": text, "counters": counters}


def _counts_up(values: np.ndarray) -> bool:
    """Whether a column is a record number or an elapsed time, which rises by one step in nearly every row."""
    steps = np.diff(values[np.isfinite(values)])
    if steps.size < 2 or not (usual := np.median(steps)) > 0:
        return False
    return bool(np.mean(np.abs(steps - usual) <= 1e-6 * usual) > 0.99)


@contextmanager
def _overheard() -> Iterator[list[str]]:
    """Collect the warnings meant for users, once the block ends, and keep PyMC's log quiet."""
    heard: list[str] = []
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            for verdict in (ConvergenceWarning, MisfitWarning):  # A job puts these in its result.
                warnings.simplefilter("ignore", verdict)
            yield heard
    finally:
        logger.setLevel(level)
    heard += dict.fromkeys(str(warning.message) for warning in caught)

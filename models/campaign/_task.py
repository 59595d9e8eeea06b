"""What a worker does: read one file and analyse some of its columns. Results are plain JSON values."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...datasets import find_column
from ...datasets.signals import time_columns
from ...datasets.tables._read import read_numbered
from ..base import ConvergenceWarning, numbers
from ..changepoints import VarianceChangePoints, run_detector
from ..changepoints._series import covered
from ..changepoints._table import table_times
from ._files import digest, fault
from ._settings import BAYES, DEFINITION, MODEL, Settings

SCANNED, UNCONVERGED, SKIPPED, FAILED = "scanned", "not converged", "skipped", "failed"
# Neither PyMC nor the capture of warnings is safe among threads, and a cluster's workers may have several.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One reading of a file. It analyses ``columns``, or with ``None`` every sensor that is not ``done``."""

    name: str
    path: Path
    digest: str
    settings: Settings
    columns: tuple[str, ...] | None
    done: tuple[str, ...] = ()

    def run(self) -> dict[str, Any]:
        """The file's ``survey`` and the ``results`` by column, or an ``error`` for the whole file."""
        with _ONE_AT_A_TIME:
            try:
                with _overheard() as heard:
                    table = self._table()
                    times = _times(table, self.settings.time) if self.settings.timed else None
                survey = _survey(table, self.settings)
            except Exception as error:
                return {"error": fault(error, self.path)}
            survey["warnings"] = [message.removeprefix(f"{self.path}: ") for message in heard]
            chosen = survey["sensors"] if self.columns is None else self.columns
            results = {name: self._column(table[name], times) for name in chosen if name not in self.done}
            return {"survey": survey, "results": results}

    def _table(self) -> pd.DataFrame:
        if (ours := version("strucbayes")) != self.settings.version:
            raise ValueError(f"A worker has strucbayes {ours}. Install {self.settings.version} there too.")
        if not self.path.exists():
            raise ValueError(f"A worker finds nothing at {self.path}. Workers must see files at that path.")
        table = read_numbered(self.path, self.settings.reading)
        if digest(self.path, self.settings.reading) != self.digest:
            raise ValueError("It changed during the scan, or a worker has another copy. Scan it again.")
        return table

    def _column(self, column: pd.Series, times: pd.Index | None) -> dict[str, Any]:
        try:
            with _overheard() as heard:
                series = pd.Series(numbers(column, str(column.name), missing=True), times, name=column.name)
                result = _analyse(series, self.settings)
        except Exception as error:
            return {"status": FAILED, "reason": fault(error, self.path)}
        return result | {"warnings": heard}


def _times(table: pd.DataFrame, time: str | None) -> pd.Index | None:
    """The times of the rows, as dates where an instrument gives only its start and its rate."""
    times, start = table_times(table, time), table.attrs.get("start_time")
    if times is not None and start is not None and not time_columns(table, time):
        return pd.Timestamp(start) + pd.to_timedelta(times, unit="s")
    return times


def _survey(table: pd.DataFrame, settings: Settings) -> dict[str, Any]:
    """Which columns to analyse, which hold text, and which of the chosen ones are absent."""
    if settings.columns is not None:
        sensors, absent = [], {}
        for name in settings.columns:
            try:
                sensors.append(find_column(table, name).name)
            except ValueError as error:
                absent[name] = str(error)
        return {"sensors": list(dict.fromkeys(sensors)), "absent": absent, "text": [], "counters": []}
    rest = table.drop(columns=time_columns(table, settings.time))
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


def _analyse(series: pd.Series, settings: Settings) -> dict[str, Any]:
    options, result = settings.options, {"status": SCANNED}
    try:
        if settings.method == BAYES:
            model = VarianceChangePoints(series, **{name: options[name] for name in MODEL})
        else:
            detection = run_detector(series, settings.method, **options)
            return result | _summary(detection.anomalous, detection.stages["residual"])
    except ValueError as error:  # The options are sound, so the sensor is dead or the record too short.
        return {"status": SKIPPED, "reason": str(error)}
    definition: dict[str, Any] = {name: options[name] for name in DEFINITION}
    definition["usual"] = settings.usual(str(series.name))
    fitting = {"random_seed": options["random_seed"], "cores": 1, "progressbar": False}
    model.fit(**fitting, **({} if options["draws"] is None else {"draws": options["draws"]}))
    if options["draws"] is None and not model.convergence():  # Among thousands of fits, some miss by chance.
        model.fit(4 * model.settings["draws"], **fitting)
    if not (verdict := model.convergence()):
        result = {"status": UNCONVERGED, "reason": verdict.message}
    found = model.anomalous(**definition)
    return result | _summary(found, model.residuals) | {"usual_scale": model.usual_scale()}


def _summary(found: pd.DataFrame, residuals: pd.Series) -> dict[str, Any]:
    """The sequences, and for each day the number of readings analysed and of anomalous ones."""
    present = residuals.notna().to_numpy()
    flags = present & covered(found[["start", "stop"]].to_numpy(), present.size)
    counts = pd.DataFrame({"readings": present, "anomalous": flags})
    if isinstance(times := residuals.index, pd.DatetimeIndex):
        days = counts.groupby(times.normalize()).sum()
        by_day = [
            [f"{day:%Y-%m-%d}", *row] for day, row in zip(days.index, days.values.tolist(), strict=True)
        ]
    else:
        by_day = [[None, *counts.sum().tolist()]]
    rows = found.reindex(columns=["start", "stop", "start_time", "stop_time", "probability"])
    sequences = [[_plain(value) for value in row] for row in rows.itertuples(index=False)]
    return {"sequences": sequences, "days": by_day}


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timedelta):
        return value.total_seconds()
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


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
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield heard
    finally:
        logger.setLevel(level)
    heard += dict.fromkeys(str(warning.message) for warning in caught)

"""What a scan does with each record."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...datasets.tables import key
from ..base import choice
from ..campaign import Job, Record, UnsuitableRecordError
from ..changepoints import VarianceChangePoints, run_detector
from ..changepoints._series import covered
from ._options import BAYES, DEFINITION, MODEL, method_options

SCANNED, UNCONVERGED = "scanned", "not converged"


class Sequences(Job):
    """The anomalous sequences of each record."""

    def __init__(self, method: str, options: Mapping[str, Any], seed: int) -> None:
        self.method = choice(method, "method", [BAYES, "lcp", "vcp", "mvcp", "cmad"])
        self.given = method_options(method, options, seed)
        self.options, self.slow = {"method": method} | self.given, method == BAYES

    def each(self, record: Record) -> dict[str, Any]:
        return _analyse(record.series, self)

    def usual(self, column: str) -> float | None:
        """The usual scale given for a column, if any."""
        given = self.given["usual"]
        if not isinstance(given, dict):
            return given
        found = [scale for name, scale in given.items() if key(name) == key(column)]
        if not found:
            raise ValueError(f"'usual' has no scale for {column!r}. Add one, or leave the column out.")
        return given.get(column, found[0])


def _analyse(series: pd.Series, settings: Sequences) -> dict[str, Any]:
    options, result = settings.given, {"status": SCANNED}
    try:
        if settings.method == BAYES:
            model = VarianceChangePoints(series, **{name: options[name] for name in MODEL})
        else:
            detection = run_detector(series, settings.method, **options)
            return result | _summary(detection.anomalous, detection.stages["residual"])
    except ValueError as error:  # The options are sound, so the sensor is dead or the record too short.
        raise UnsuitableRecordError(str(error)) from error
    definition: dict[str, Any] = {name: options[name] for name in DEFINITION}
    definition["usual"] = settings.usual(str(series.name))
    fitting = {"random_seed": options["random_seed"], "cores": 1, "progressbar": False}
    model.fit(**fitting, check=False, **({} if options["draws"] is None else {"draws": options["draws"]}))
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

"""What a report says about crack growth."""

from typing import Any

import numpy as np
import pandas as pd

from ...base import Findings, credible_band
from . import _plots
from ._answers import Fit
from ._data import COVARIATES
from ._failure import CRITERIA, failure, warn_if_rough

BY_REGION = (
    "A jump mean for each region, against one for all. elpd is the leave-one-out score, and higher is "
    "better. A difference (elpd_diff) within about twice its standard error (dse) does not tell the two "
    "models apart."
)
# Cracks in the table of the largest jumps.
_LISTED = 10


def findings(
    fit: Fit, jumps: pd.DataFrame, unit: str, limit: Any, time: float, options: dict[str, Any]
) -> Findings:
    """The growth and the jumps, and the probability of failure if there is a limit."""
    cracks = fit.data.frame
    load = fit.data.load
    shorter = np.sum(fit.data.y[~load] < 0)
    report = Findings(
        _growth(fit),
        notes=[
            f"Of {len(cracks):,} cracks, {np.sum(~load):,} were read as pre-cracks and {load.sum():,} as "
            f"load-cracks. {shorter:,} of the pre-cracks measured shorter after the test than before it."
        ],
    )
    if limit is not None:
        _add_failure(report, fit, unit, np.ravel(limit).astype(float), time, options)
    chance = jumps["probability"].to_numpy()
    report.figures["The cracks and the fitted growth."] = _plots.growth(fit, chance, unit)
    report.figures["The lengths of each kind of crack."] = _plots.lengths(cracks, unit, None)

    shown = cracks[[name for name in ("specimen", "region", "initial_length", "length") if name in cracks]]
    headings = {"probability": "jump probability", "size": "jump size", "size_sd": "jump size sd"}
    shown = shown.assign(**{heading: jumps[name].to_numpy() for name, heading in headings.items()})
    largest = np.argsort(-(jumps["probability"] * jumps["size"]).to_numpy())[:_LISTED]
    caption = "The cracks with the largest jumps. A jump multiplies the length by exp(size)."
    report.tables[caption] = shown.iloc[largest].rename_axis(["row"] * cracks.index.nlevels)
    if "region" in cracks:
        report.figures["The mean jump in each region."] = _plots.jump_map(cracks, jumps, None, False, "")
    return report


def _growth(fit: Fit) -> str:
    draws = fit.scalars()
    median, lower, upper = credible_band(100 * draws["jump_probability"])
    text = f"{median:.3g} % of cracks jump (95 % credible interval {lower:.3g} to {upper:.3g} %)."
    steady = [
        f"{np.exp(np.median(draws[f'rate[{name}]']) * stress):.3g} at the largest {name} ({stress:.3g})"
        for name, stress in zip(COVARIATES, fit.data.stress.max(axis=0), strict=True)
        if stress
    ]
    return (
        f"{text} Over the test, the cracks that do not jump grow by a factor of {' and '.join(steady)}."
        if steady
        else text
    )


def _add_failure(
    report: Findings, fit: Fit, label: str, limits: np.ndarray, time: float, options: dict[str, Any]
) -> None:
    """Make the probability of failure the headline, and note what it assumes."""
    criterion = options.get("criterion", "longest")
    unit = f" {label}" if label else ""
    table = failure(
        fit, limits[:, None], np.unique([time, *max(time, 1) * _plots.TIMES]), unit=label, **options
    )
    asked = table[table["time"] == time]
    warn_if_rough(asked)
    answers = [f"{_percent(row.probability)} for {row.limit:,.10g}{unit}" for row in asked.itertuples()]
    when = "the end of the test" if time == 1 else f"{time:g} times the test's duration"
    report.notes.insert(0, report.headline)
    report.headline = (
        f"In a new specimen, the probability that {CRITERIA[criterion]} is past the limit at {when} is "
        f"{'; '.join(answers)}."
    )
    caption = "The probability of failure, with its simulation error."
    report.tables[caption] = asked
    report.figures["The probability of failure over time."] = _plots.failure(table, criterion, label)
    if options.get("cracks") is None:
        source = (
            "in the same places as that specimen did"
            if options.get("initiation") is None
            else "as the initiation model predicts"
        )
        note = (
            "The new specimen has the pre-cracks (cracks present before loading) of a tested specimen. It "
            f"gains load-cracks (cracks that begin under load) {source}."
        )
        if "specimen" not in fit.data.frame:
            note += " With no column of specimens, all the cracks were taken to be in one specimen."
        report.notes.append(note)
    if options.get("jump_time", "start") == "start":
        report.notes.append(
            "The data cannot say when a jump comes, so it is counted as soon as a crack is loaded."
        )
    longest = fit.data.frame["length"].max()
    if criterion == "longest" and limits.max() > longest:
        report.notes.append(
            f"No crack measured was longer than {longest:,.6g}{unit}. Beyond that, the answer extrapolates "
            "the model's log-normal tail."
        )


def _percent(probability: float) -> str:
    return "above 99.9 %" if probability > 0.999 else f"{100 * probability:.3g} %"

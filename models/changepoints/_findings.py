"""What a report says about a monitored series."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..base import Findings
from . import _plots
from ._series import Readings

if TYPE_CHECKING:
    from ._detection import Detection
    from ._model import VarianceChangePoints

JUMP_MEANING = (
    "A jump is not counted as volatility. Unless the gauge was reset, the structure itself may have moved."
)
_POSITIONS = "Positions count readings from 0, and a stop is the first reading after the sequence."
_LIMITS = {
    "lcp": "LCP has no minimum length, so it may flag a heavy vehicle. Its threshold is relative to all "
    "residuals, so on a day without anomalies it may flag most of the day.",
    "vcp": "VCP always splits the segments into two clusters, so it may flag an ordinary day.",
    "mvcp": "MVCP always splits the segments into two clusters, so it may flag an ordinary day.",
    "cmad": "CMAD always splits the readings into two clusters, so it may flag an ordinary day.",
}


def posterior(model: "VarianceChangePoints", threshold: float, definition: Mapping[str, Any]) -> Findings:
    """The anomalous sequences, what they rest on, and the figures."""
    found, changes = model.anomalous(threshold, **definition), model.number_of_changes()
    factor, length = definition.get("factor", 3.0), definition.get("min_length", 80)
    usual = definition.get("usual") or model.usual_scale()
    low, middle, high = changes.index[np.searchsorted(changes.cumsum(), [0.025, 0.5, 0.975])]
    missing = model._problem.codes.size - model._problem.present.size
    notes = [
        f"Anomalous means a volatility of at least {factor:g} times the usual {usual:.3g}, for at least "
        f"{length} readings. A reading is flagged if that has a probability of {threshold:g} or more.",
        f"The volatility changes {middle:,} times (95 % credible interval {low:,} to {high:,}), "
        "counting bursts too short to be anomalous.",
        f"The gauge's resolution is {model.resolution:.4g}."
        if model.resolution
        else "The readings are treated as continuous.",
    ]
    if missing:
        notes.append(
            f"At least {missing:,} readings are missing, stuck or lost in gaps. Nothing is known of them."
        )
    signs = np.sign(model._problem.residuals)
    if abs(np.nansum(signs[1:] * signs[:-1])) > 0.3 * np.nansum(signs**2):
        notes.append(
            "Neighbouring residuals are correlated, and the model takes them for independent. So it counts "
            "too many changes and its intervals are too narrow. Try a shorter window, or thin the readings."
        )
    calm = np.maximum(model._problem.scales, model.resolution / 2) * factor <= usual
    if not definition.get("usual") and (share := model._paths.occupancy()[:, calm].sum(axis=1).mean()) > 0.1:
        notes.append(
            f"{100 * share:.0f} % of the readings are at least {factor:g} times calmer than the usual scale. "
            "If those are the normal ones, most of this series is anomalous: give the usual scale yourself."
        )
    findings = Findings(_headline(str(model.series.name), found, len(model.series)), notes)
    if len(found):
        interval = f"{100 * definition.get('prob', 0.95):g} %"
        findings.tables[f"The sequences, with {interval} intervals for their ends. {_POSITIONS}"] = found
    for caption, table in (("Lasting jumps of the level.", model.jumps), ("Stuck stretches.", model.stuck)):
        if len(table):
            findings.tables[caption] = table
    findings.figures["The readings and their volatility."] = model.plot(threshold, **definition)
    findings.figures["How often the volatility changes by a quarter or more."] = _plots.number_of_changes(
        changes
    )
    return findings


def detection(result: "Detection") -> Findings:
    """The sequences that a detector found, and its stages."""
    return Findings(
        _headline(result.name, result.anomalous, len(result.stages)),
        [f"{_LIMITS[result.method]} It gives no probabilities."],
        {f"The sequences. {_POSITIONS}": result.anomalous} if len(result.anomalous) else {},
        {f"The stages of {result.method.upper()}.": result.plot()},
    )


def jumps(readings: Readings, values: np.ndarray, at: np.ndarray) -> pd.DataFrame:
    """The ``position``, ``size`` and any ``time`` of jumps, given as places among the readings present."""
    sizes = [np.median(values[i : i + 31]) - np.median(values[max(i - 31, 0) : i]) for i in at]
    frame = pd.DataFrame({"position": readings.present[at], "size": np.array(sizes, dtype=float)})
    return frame if readings.times is None else frame.assign(time=readings.times[readings.present[at]])


def jump_warning(readings: Readings, found: pd.DataFrame) -> str:
    """The jumps in words."""
    more = f", and jumps {len(found) - 1} more times" if len(found) > 1 else ""
    return (
        f"The level of {readings.name!r} jumps by {found['size'].iloc[0]:+.3g} at "
        f"{readings.where(found['position'].iloc[0])}{more}. {JUMP_MEANING}"
    )


def _headline(name: str, found: pd.DataFrame, size: int) -> str:
    if found.empty:
        return f"No anomalous sequence was found in the {size:,} readings of {name}."
    lengths = found["stop"] - found["start"]
    at = lengths.idxmax()
    start = found.loc[at, "start_time"] if "start_time" in found else f"position {found.loc[at, 'start']}"
    count = "1 anomalous sequence" if len(found) == 1 else f"{len(found)} anomalous sequences"
    return (
        f"{name} has {count}, covering {100 * lengths.sum() / size:.3g} % of its {size:,} readings. "
        f"{'It' if len(found) == 1 else 'The longest'} lasts {lengths[at]:,} readings from {start}."
    )

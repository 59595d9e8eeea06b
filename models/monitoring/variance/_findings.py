"""What a report says about a monitored series."""

import numpy as np
import pandas as pd

from ...base import Findings, band_levels, some
from ._answers import effects
from ._data import Definition, VarianceData
from ._detrending import JUMP_MEANING, JUMP_THRESHOLD, Decomposition

POSITIONS = "Positions count readings from 0, and a stop is the first reading after the sequence."
# A jump within this many readings of the end is reported as recent, since it may still reverse.
_RECENT = 100


def posterior(
    readings: VarianceData,
    parts: Decomposition,
    found: pd.DataFrame,
    changes: pd.Series,
    definition: Definition,
    threshold: float,
    prob: float,
) -> Findings:
    """The jumps and the anomalous sequences, and what they rest on. The ``definition`` has a usual scale."""
    middle, low, high = changes.index[np.searchsorted(changes.cumsum(), band_levels(0.95))]
    factor = definition.factor
    length = definition.min_length
    notes = [
        f"Anomalous means a volatility (the noise's standard deviation) of at least {factor:g} times the "
        f"usual {readings.amount(definition.usual or 0)}, for at least {length} readings. A reading is "
        f"flagged if it lies in such a sequence with a probability of {threshold:g} or more.",
        f"A jump is a sudden, lasting move of over {JUMP_THRESHOLD:g} times the scatter. "
        + (JUMP_MEANING if len(parts.jumps) else "Slow movement counts as trend."),
        f"The volatility changes {middle:,} times (95 % credible interval {low:,} to {high:,}), "
        "counting bursts too short to be anomalous.",
        f"The gauge's resolution is {readings.amount(parts.resolution, '.4g')}."
        if parts.resolution and parts.residuals.any()
        else "The readings are treated as continuous.",
        *readings.notes,
    ]
    if parts.window is None:
        notes[1] = "Without a running median, jumps of the level are not looked for."
    missing = readings.slots[-1] + 1 - readings.rows.size
    if missing:
        notes.append(
            f"At least {missing:,} readings are missing, stuck or lost in gaps. An anomaly among them would "
            "not be detected."
        )
    sought = f"noise of {factor:g} times the usual for {length:,} readings or more"
    findings = Findings(headline(readings.label, len(readings.series), found, parts.jumps, sought), notes)
    if len(found):
        findings.tables[
            f"The sequences, with {100 * prob:g} % credible intervals for their ends. {POSITIONS}"
        ] = found
    findings.tables |= jump_tables(parts.jumps)
    if len(readings.stuck):
        findings.tables["Periods in which the sensor was stuck."] = readings.frame(readings.stuck)
    if readings.covariates:
        lag = "hours" if readings.dated else "rows" if readings.index is None else "the unit of the times"
        findings.tables[
            "The covariates removed before the analysis: the effect of one unit of each, and its lag in "
            f"{lag}."
        ] = effects(readings)
    return findings


def headline(name: str, size: int, found: pd.DataFrame, jumps: pd.DataFrame, sought: str) -> str:
    """Any jumps, and then the sequences, or else what was ``sought`` and not found."""
    opening = f"{describe_jumps(name, jumps)} " if len(jumps) else ""
    if found.empty:
        return f"{opening}No anomalous sequence was found in the {size:,} readings of {name}: no {sought}."
    lengths = found["stop"] - found["start"]
    at = lengths.idxmax()
    start = found.loc[at, "start_time"] if "start_time" in found else f"position {found.loc[at, 'start']}"
    return (
        f"{opening}{name} has {some(len(found), 'anomalous sequence')}, covering "
        f"{100 * lengths.sum() / size:.3g} % of its {size:,} readings. "
        f"{'It' if len(found) == 1 else 'The longest'} lasts {lengths[at]:,} readings from {start}."
    )


def describe_jumps(name: str, jumps: pd.DataFrame) -> str:
    """The largest jump, and how many others there are."""
    at = jumps["size"].abs().idxmax()
    where = f"time {jumps.loc[at, 'time']}" if "time" in jumps else f"position {jumps.loc[at, 'position']}"
    since = jumps.loc[at, "readings_since"]
    late = f", {some(since, 'reading')} before the end" if since < _RECENT else ""
    more = f", and has {some(len(jumps) - 1, 'more jump')}" if len(jumps) > 1 else ""
    return f"The level of {name!r} jumps by {jumps.loc[at, 'size']:+.3g} at {where}{late}{more}."


def jump_tables(jumps: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The jumps under their caption, if there are any."""
    return (
        {"Jumps of the level. A jump with few readings after it may still reverse.": jumps}
        if len(jumps)
        else {}
    )

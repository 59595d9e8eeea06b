"""The checks, the figure and the report's notes of a prepared record."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...datasets.signals.stress import PreparedRecord
from ...datasets.units import stated_unit
from ..base import (
    BLUE,
    FAILED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PASSED,
    PURPLE,
    RED,
    Check,
    Findings,
    literal,
    panels,
    some,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFLICTS = "unit and clock"
# Ratio of the largest value with and without the readings in doubt. 5 % in stress is 16 % in damage.
_MATERIAL_RATIO = 1.05
# Columns of pixels across the figure. Each is drawn from its lowest and its highest reading.
_COLUMNS = 1500
# Peaks in the figure and repairs in a report, which keep the page small.
_MAX_PEAKS_SHOWN = 5000
_MAX_REPAIRS_SHOWN = 100
_MARKERS = {
    "removed": ("x", RED),
    "kept, in doubt": ("D", PURPLE),
    "kept as a lower bound": ("_", RED),
    "kept": ("^", GREEN),
}


def check_clipping(count: int) -> Check:
    """Fail if the readings sat at the amplifier's limit, as they did ``count`` times."""
    if not count:
        return Check("clipping", PASSED, "The readings do not pile up at a limit.")
    return Check(
        "clipping",
        FAILED,
        f"The readings sit at the amplifier's limit {some(count, 'time')}, so those peaks are lower bounds.",
        "The highest stresses are too low, so any fatigue life from them is too long. Record again with a "
        "wider measuring range.",
    )


def check_conflicts(conflicts: Iterable[str]) -> list[Check]:
    """A failed check if a stated unit, rate or duration was used although the data contradict it."""
    seen = " ".join(conflicts)
    advice = (
        "If the data are right and the stated value is not, the answer's unit or time scale is wrong by the "
        "ratio of the two."
    )
    return [Check(CONFLICTS, FAILED, seen, advice)] if seen else []


def check_record(prepared: PreparedRecord) -> list[Check]:
    """Checks for clipping, for readings in doubt that set the highest peaks, and of the unit and clock."""
    return [check_clipping(prepared.clipped), _check_doubts(prepared), *check_conflicts(prepared.conflicts)]


def with_unit_once(name: Any, unit: str | None) -> str:
    """A column's name with its unit, unless the name says it already."""
    return str(name) if unit in (None, stated_unit(name)) else f"{name} ({unit})"


def add_record(findings: Findings, notes: Iterable[str], record: PreparedRecord | None) -> None:
    """Put the notes of the preparation first, and add its figure and repairs if the record is at hand."""
    findings.notes[:0] = notes
    if record is None:
        return
    caption = "The record with its drift and repairs, and below it the threshold and the peaks."
    findings.figures = {caption: plot_record(record)} | findings.figures
    repairs = record.repairs
    if len(repairs):
        caption = "What was found in the record, and what was done with it."
        if len(repairs) > _MAX_REPAIRS_SHOWN:
            caption += f" These are the first {_MAX_REPAIRS_SHOWN} of {len(repairs):,}."
        findings.tables[caption] = repairs.head(_MAX_REPAIRS_SHOWN)


def plot_record(prepared: PreparedRecord, *, peaks: bool = True) -> Figure:
    """Plot the raw record with its drift and repairs, and below it the prepared record with its peaks."""
    raw = prepared.raw
    values = raw.to_numpy()
    repaired = prepared.repaired.to_numpy()
    drift = prepared.drift.to_numpy()
    times, time_label = _time_axis(raw.index)
    figure, (top, bottom) = panels(2, 1, (8.5, 5.6), sharex=True)

    def line_with_gaps(ax: Any, rows: np.ndarray, y: np.ndarray, **style: Any) -> None:
        cuts = np.searchsorted(rows, prepared.breaks[:_COLUMNS])
        x = times[rows]
        ax.plot(np.insert(x, cuts, x[cuts - 1]), np.insert(y, cuts, np.nan), **style)

    rows = _envelope(values)
    line_with_gaps(top, rows, values[rows], color=GREY, lw=0.5, label="as recorded")
    # Under the raw readings the drift includes the moves of the zero. A running median leaves out the spikes.
    zero_moves = pd.Series(values[rows] - repaired[rows]).rolling(9, 1, center=True).median()
    baseline = drift[rows] + np.asarray(zero_moves)
    if baseline.any():
        line_with_gaps(top, rows, baseline, color=ORANGE, lw=1.5, label="drift")
    for action, (marker, colour) in _MARKERS.items():
        repairs = prepared.repairs[prepared.repairs["action"] == action]
        if len(repairs):
            rows = raw.index.get_indexer_for(repairs["start"])
            label = f"{', '.join(repairs['kind'].unique())}: {action}"
            top.plot(times[rows], values[rows], marker, color=colour, ms=5, label=label)

    rows = _envelope(repaired)
    line_with_gaps(bottom, rows, repaired[rows] - drift[rows], color=BLUE, lw=0.5, label="prepared")
    bottom.axhline(prepared.threshold, color=INK, ls="--", lw=1, label=f"threshold, {prepared.threshold:.2g}")
    if peaks and len(prepared.peak_positions):
        heights = prepared.peaks.to_numpy()
        highest = np.argsort(-heights)[:_MAX_PEAKS_SHOWN]
        rows = prepared.peak_positions[highest]
        bottom.plot(times[rows], heights[highest], ".", color=RED, ms=2.5, label=f"{len(heights):,} peaks")
    for ax in (top, bottom):
        ax.set_ylabel(literal(with_unit_once(raw.name, prepared.unit)))
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize="small", borderaxespad=0.1)
    bottom.set_xlabel(time_label)
    return figure


def _check_doubts(prepared: PreparedRecord) -> Check:
    name = "readings in doubt"
    if prepared.other_way is None:
        return Check(name, PASSED, "No doubtful reading was kept.")
    largest_with = prepared.clean.abs().max()
    largest_without = prepared.other_way.clean.abs().max()
    seen = (
        "Some readings could be either sensor faults or real loads, and were kept. Measured from its "
        f"resting level, the record reaches {largest_with:.3g} with them and {largest_without:.3g} without "
        "them."
    )
    if largest_with > _MATERIAL_RATIO * largest_without:
        return Check.cannot_tell(name, seen)
    return Check(name, PASSED, seen)


def _time_axis(index: pd.Index) -> tuple[np.ndarray, str]:
    if index.dtype.kind in "mM":
        return np.asarray((index - index[0]) / pd.Timedelta(hours=1)), f"hours from {index[0]}"
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return index.to_numpy(), literal(index.name or "row")
    return np.arange(len(index)), "reading"


def _envelope(values: np.ndarray) -> np.ndarray:
    """The positions of the highest and lowest reading in each column of the picture."""
    size = len(values) // _COLUMNS
    if size < 3:
        return np.arange(len(values))
    columns = values[: len(values) // size * size].reshape(-1, size)
    starts = size * np.arange(len(columns))
    ends = [
        starts + columns.argmin(axis=1),
        starts + columns.argmax(axis=1),
        np.arange(columns.size, len(values)),
    ]
    return np.unique(np.concatenate(ends))

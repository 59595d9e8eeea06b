"""Figures of the change-point model and of the detectors' stages."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base import BLUE, INK, ORANGE, RED, SKY, literal, panels
from ._series import runs, times_of

if TYPE_CHECKING:
    from ._detection import Detection
    from ._model import VarianceChangePoints

# For each panel: its title, the series drawn, the flags marked on it in red, and the flags shaded.
_VCP = [
    ("Residuals about the running median", "residual", None, None),
    ("Changes of variance", "residual", "change", None),
    ("Changes that begin a long segment", "residual", "long_change", None),
    ("MAD of the long segments, and the boundary of the clusters", "mad", None, None),
]
_LAST = ("Anomalous sequences", "residual", None, "anomalous")
_PANELS: dict[str, list[tuple[str, str, str | None, str | None]]] = {
    "lcp": [
        ("Readings", "value", None, None),
        ("Running median", "trend", None, None),
        ("Logarithm of the squared residuals", "log_square", None, None),
        ("Candidates of the Hodges-Lehmann test", "residual", "candidate", None),
        ("Change points after thinning", "residual", "change", None),
        ("MAD of the standardised residuals between changes, and γ", "mad", None, None),
        _LAST,
    ],
    "vcp": [*_VCP, _LAST],
    "mvcp": [*_VCP, ("Flagged in the reversed series", "residual", None, "backward"), _LAST],
    "cmad": [
        _VCP[0],
        ("Running MAD, and the boundary of the clusters", "mad", None, None),
        ("Candidates", "mad", "candidate", None),
        ("Candidates after the vote", "mad", "lasting", None),
        ("Extended while above the mean", "mad", "anomalous", None),
        _LAST,
    ],
}


def overview(model: "VarianceChangePoints", threshold: float, definition: Mapping[str, Any]) -> Figure:
    """Readings, volatility and the two probabilities, with the anomalous sequences shaded."""
    definition = {name: value for name, value in definition.items() if name != "prob"}
    anomaly, band = model.anomaly_probability(**definition).to_numpy(), model.volatility()
    figure, axes = panels(4, size=(8.5, 8), sharex=True, height_ratios=[3, 3, 1.3, 1.3])
    x, name = _axis(axes[-1], model.series.index), literal(model.series.name)
    axes[0].plot(x, model.series, color=INK, linewidth=0.4)
    axes[0].plot(x, model.trend, color=SKY, linewidth=1, label="running median")
    axes[0].set_ylabel(name)
    # The band's envelope over short blocks: a polygon of every reading is too much for the renderer.
    edges = np.arange(0, len(x), -(-len(x) // 4000))
    low, high = (
        np.minimum.reduceat(band["lower"].values, edges),
        np.maximum.reduceat(band["upper"].values, edges),
    )
    axes[1].fill_between(x[edges], low, high, step="post", color=SKY, alpha=0.5, lw=0, label="95 % band")
    axes[1].plot(x, band["median"], color=BLUE, linewidth=0.7, label="median")
    factor = definition.get("factor", 3.0)
    limit = factor * (definition.get("usual") or model.usual_scale())
    axes[1].axhline(limit, color=RED, linestyle="--", linewidth=1, label=f"{factor:g} × usual")
    axes[1].set(yscale="log", ylabel=f"volatility of {name}")
    axes[2].plot(x, model.change_probability(), color=BLUE, linewidth=0.6)
    axes[3].plot(x, anomaly, color=RED, linewidth=1)
    for ax, label in zip(axes[2:], ("P(change)", "P(anomaly)"), strict=True):
        ax.set(ylabel=label, ylim=(-0.05, 1.05))
    for ax in axes[:2]:
        _shade(ax, x, anomaly >= threshold, "anomalous" if ax is axes[0] else None)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, borderpad=0)
    figure.align_ylabels()
    return figure


def number_of_changes(posterior: pd.Series) -> Figure:
    """The posterior of the number of changes."""
    figure, ax = panels(size=(7.5, 2.6))
    ax.bar(posterior.index, posterior, color=BLUE)
    ax.set(xlabel="number of changes", ylabel="posterior probability")
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def stages(detection: "Detection") -> Figure:
    """A panel for each stage of a detector."""
    table, rows, name = detection.stages, _PANELS[detection.method], literal(detection.name)
    figure, axes = panels(len(rows), size=(8.5, 0.5 + 1.45 * len(rows)), sharex=True)
    x = _axis(axes[-1], table.index)
    unit = "".join(re.findall(r" ?[(\[][^(\[]*[)\]]$", name))
    labels = {"value": name, "trend": name, "residual": f"residual{unit}", "log_square": "log residual²"}
    labels["mad"] = "MAD" if detection.method == "lcp" else f"MAD{unit}"
    for letter, ax, (title, column, marked, shaded) in zip("abcdefg", axes, rows, strict=False):
        ax.plot(x, table[column], color=INK, linewidth=1 if column in ("mad", "trend") else 0.4)
        ax.set_title(f"{letter}) {title}", loc="left", fontsize=10)
        ax.set_ylabel(labels[column])
        if marked and column == "mad":
            ax.plot(x, table[column].where(table[marked]), color=RED, linewidth=1.2)
        elif marked:
            at, across = x[table[marked].to_numpy()], ax.get_xaxis_transform()
            ax.vlines(at, 0, 1, transform=across, color=RED, linewidth=0.4, zorder=1)
        elif column == "mad" and np.isfinite(detection.threshold):
            ax.axhline(detection.threshold, color=RED, linestyle=":")
        if shaded:
            _shade(ax, x, table[shaded].to_numpy())
    figure.align_ylabels()
    return figure


def _axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Label the axis of time, and give each reading's place on it."""
    times = times_of(index)
    ax.margins(x=0.005)
    if times is None:
        ax.set_xlabel("reading")
        return np.arange(len(index))
    if isinstance(times, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=times.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, times.tz, show_offset=False))
        ax.set_xlabel(f"time, from {times[0]:%Y-%m-%d %H:%M %Z}".strip())
        return dates.date2num((times if times.tz is None else times.tz_convert(None)).to_numpy())
    elapsed = isinstance(times, pd.TimedeltaIndex)
    ax.set_xlabel("time (h)" if elapsed else literal(times.name or "time"))
    return np.asarray(times / pd.Timedelta(hours=1) if elapsed else times)


def _shade(ax: Axes, x: np.ndarray, flags: np.ndarray, label: str | None = None) -> None:
    for i, (start, stop) in enumerate(runs(flags)):
        ax.axvspan(*x[[start, stop - 1]].tolist(), color=ORANGE, alpha=0.35, lw=0, label=None if i else label)

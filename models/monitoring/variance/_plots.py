"""Figures of the change-point model and of its checks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...base import BLUE, GREY, INK, ORANGE, PURPLE, RED, SKY, literal, panels
from ._checks import MIN_MOVEMENT, Diagnostics
from ._data import VarianceData, runs, times_of
from ._detrending import Decomposition, outlying

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A reading this many times the local noise is left off the axis, which it would otherwise flatten.
_OFF_SCALE = 300
# The most vertices along a band, which is more than a figure has pixels.
_MAX_VERTICES = 4000


def overview(
    readings: VarianceData,
    parts: Decomposition,
    answers: pd.DataFrame,
    threshold: float,
    factor: float,
    usual: float,
) -> Figure:
    """Readings, volatility and the two probabilities, which are the columns of ``answers``."""
    figure, axes = panels(4, size=(8.5, 8), sharex=True, height_ratios=[3, 3, 1.3, 1.3])
    x = time_axis(axes[-1], readings.series.index)
    name = literal(readings.label)
    axes[0].plot(x, readings.by_row(parts.values, name), color=INK, linewidth=0.4)
    axes[0].plot(x, readings.by_row(parts.trend, name), color=SKY, linewidth=1, label="running median")
    axes[0].set_ylabel(f"{name}, without covariates" if readings.covariates else name)
    far = outlying(parts.residuals, parts.resolution, _OFF_SCALE)
    if far.any() and np.ptp(parts.values[~far]):
        low = parts.values[~far].min()
        high = parts.values[~far].max()
        axes[0].set_ylim(low - (high - low) / 10, high + (high - low) / 10)
    for i, at in enumerate(x[parts.jumps["position"]]):
        axes[0].axvline(at, color=PURPLE, linestyle=":", zorder=3, label=None if i else "jump")
    # The band's envelope over short blocks: a polygon of every reading is too much for the renderer.
    edges = np.arange(0, len(x), -(-len(x) // _MAX_VERTICES))
    low = np.minimum.reduceat(answers["lower"].to_numpy(), edges)
    high = np.maximum.reduceat(answers["upper"].to_numpy(), edges)
    axes[1].fill_between(x[edges], low, high, step="post", color=SKY, alpha=0.5, lw=0, label="95 % band")
    axes[1].plot(x, answers["median"], color=BLUE, linewidth=0.7, label="median")
    axes[1].axhline(factor * usual, color=RED, linestyle="--", linewidth=1, label=f"{factor:g} × usual")
    axes[1].set(yscale="log", ylabel=f"volatility of {name}")
    axes[2].plot(x, answers["change"], color=BLUE, linewidth=0.6)
    axes[3].plot(x, answers["anomaly"], color=RED, linewidth=1)
    for ax, label in zip(axes[2:], ("P(change)", "P(anomaly)"), strict=True):
        ax.set(ylabel=label, ylim=(-0.05, 1.05))
    for ax in axes[:2]:
        shade(ax, x, answers["anomaly"].to_numpy() >= threshold, "anomalous" if ax is axes[0] else None)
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


def plot_checks(readings: VarianceData, diagnostics: Diagnostics) -> Figure:
    """The level against the noise, and the residuals' correlation against chance."""
    figure, (left, right) = panels(1, 2, size=(8.5, 3.2), width_ratios=[2, 1])
    x = time_axis(left, readings.series.index)[diagnostics.rows]
    moved = diagnostics.level - diagnostics.level[0]
    limit = MIN_MOVEMENT * diagnostics.noise
    left.axhspan(-limit, limit, color=GREY, alpha=0.25, lw=0, label=f"{MIN_MOVEMENT:g} × the noise")
    left.plot(x, moved, ".-" if len(x) < 60 else "-", color=INK, label="level, without jumps")
    left.set_ylabel(f"movement of {literal(readings.label)}")
    lags = np.arange(1, diagnostics.correlation.size + 1)
    chance = 2 * diagnostics.null_sd
    right.fill_between(lags, -chance, chance, color=GREY, alpha=0.25, lw=0, label="by chance")
    right.bar(lags, diagnostics.correlation, color=BLUE)
    right.set(xlabel="lag (readings)", ylabel="autocorrelation of residuals", ylim=(-1, 1))
    right.xaxis.get_major_locator().set_params(integer=True)
    for ax in (left, right):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, borderpad=0)
    return figure


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Label the axis of time, and give each reading's place on it."""
    from matplotlib import dates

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


def shade(ax: Axes, x: np.ndarray, flags: np.ndarray, label: str | None = None) -> None:
    """Shade the runs of flagged readings."""
    for i, (start, stop) in enumerate(runs(flags)):
        ax.axvspan(*x[[start, stop - 1]].tolist(), color=ORANGE, alpha=0.35, lw=0, label=None if i else label)

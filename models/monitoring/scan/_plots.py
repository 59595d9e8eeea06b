"""The sensor-by-day calendar, and the sensors' trends."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...base import BLUE, FAILED, GREY, INK, PURPLE, literal, panels
from ..variance import time_axis
from ._sequences import UNCONVERGED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_ANOMALY = "#FFFFFF"
_NOT_SCANNED = "#BDBDBD"
_CELLS_IN_A_STRIP = 366  # Any more cells side by side would be too thin to see.
# The most sensors that are labelled, and that get a panel of their trend, to fit on a page.
_MOST_LABELS = 60
_MOST_PANELS = 8
# A strip of more cells is too fine for borders, and is labelled by the month.
_FINE_STRIP = 100
# In per cent: the lower end of the logarithmic colour scale, about one short sequence in a day at 1 Hz.
_LEAST_SHARE = 0.1


class _Mark(NamedTuple):
    """A symbol on the cells that are ``flagged``."""

    label: str
    flagged: pd.Series
    marker: str
    colour: str


def calendar(days: pd.DataFrame, coverage: pd.DataFrame, events: list[pd.DataFrame]) -> Figure:
    """A row for each sensor and a cell for each day, in strips of a year. Grey is never "no anomaly"."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, LogNorm
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch
    from matplotlib.ticker import LogLocator, NullFormatter

    if days.empty:
        raise ValueError(
            "Nothing could be scanned, so there is nothing to plot. See the campaign's problems."
        )
    across = "file" if days["day"].hasnans else "day"
    sensors = list(coverage["column"].dropna().unique())
    cells = days.merge(coverage[["file", "column", "status", "checks"]])
    cells = cells.assign(unconverged=cells["status"] == UNCONVERGED, misfit=cells["checks"] == FAILED)
    sums = cells.groupby(["column", across])[["readings", "anomalous", "unconverged", "misfit"]].sum()
    readings = sums["readings"].where(sums["readings"] > 0)
    share = 100 * sums["anomalous"] / readings
    usual_readings = readings.groupby("column").transform("median")
    marks = [
        _Mark("under half the usual readings", readings < usual_readings / 2, ".", BLUE),
        _Mark("not converged", sums["unconverged"] > 0, "x", INK),
        _Mark("failed a check", sums["misfit"] > 0, "+", INK),
        _Mark("a jump or change", _on_cells(events, across, sums.index), "^", PURPLE),
    ]
    marks = [mark for mark in marks if mark.flagged.any()]

    strips = _by_year(days["day"]) if across == "day" else _in_order(coverage["file"])
    height = 0.7 + 0.17 * min(max(len(sensors), 3), _MOST_LABELS)
    figure, axes = panels(len(strips), size=(8.5, 0.7 + height * len(strips)), squeeze=False)
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.25, 1, 256)))
    colours = colours.with_extremes(under=_NO_ANOMALY, bad=_NOT_SCANNED)
    norm = LogNorm(_LEAST_SHARE, 100)
    # Zero has no logarithm. It goes below the scale, and the least positive share onto it.
    shown = share.clip(lower=_LEAST_SHARE).mask(share == 0, _LEAST_SHARE / 10)
    for ax, strip in zip(axes.flat, strips, strict=True):
        edges = np.arange(len(strip) + 1) - 0.5, np.arange(len(sensors) + 1) - 0.5
        lines = {"edgecolor": "#E4E4E4", "linewidth": 0.3} if len(strip) <= _FINE_STRIP else {}
        ax.pcolormesh(*edges, _grid(shown, sensors, strip), cmap=colours, norm=norm, **lines)
        marker_area = np.clip(1500 / len(strip), 4, 25)
        for mark in marks:
            rows, columns = np.nonzero(_grid(mark.flagged, sensors, strip) == 1)
            ax.scatter(columns, rows, marker_area, mark.colour, marker=mark.marker, linewidths=0.8)
        _label(ax, sensors, strip)
    bar = figure.colorbar(
        axes.flat[0].collections[0], ax=axes, label="anomalous readings, %", format="{x:g}", aspect=25
    )
    bar.ax.yaxis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
    handles: list[Any] = [
        Patch(facecolor=_NO_ANOMALY, edgecolor=_NOT_SCANNED, label="no anomaly"),
        Patch(facecolor=_NOT_SCANNED, label="not scanned"),
    ]
    for mark in marks:
        handles.append(Line2D([], [], color=mark.colour, marker=mark.marker, linestyle="", label=mark.label))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 4), frameon=False)
    return figure


def trends(points: pd.DataFrame, sensors: pd.DataFrame, changes: pd.DataFrame) -> Figure:
    """A panel for each of the first few sensors."""
    names = sensors["column"][:_MOST_PANELS]
    figure, axes = panels(len(names), size=(8.5, 0.9 + 1.6 * len(names)), squeeze=False)
    for name, ax in zip(names, axes.flat, strict=True):
        own = points[points["column"] == name]
        index = pd.Index(own["time"].tolist())
        x = time_axis(ax, index if index.dtype.kind == "M" else index.rename("reading"))
        ax.plot(x, own["reading"], ".", color=GREY, markersize=2, label="readings")
        ax.plot(x, own["trend"], color=BLUE, linewidth=1.2, label="trend")
        at = index.isin(changes.loc[changes["column"] == name, "time"])
        ax.plot(x[at], own["trend"][at], "^", color=PURPLE, label="a change")
        ax.set_ylabel(_short(name))
    axes.flat[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, borderpad=0)
    return figure


def _grid(values: pd.Series, sensors: list[str], strip: pd.Index) -> np.ndarray:
    """The cells' values as sensor × place in the strip, with NaN where nothing was scanned."""
    return values.astype(float).unstack().reindex(index=sensors, columns=strip).to_numpy()


def _on_cells(events: list[pd.DataFrame], across: str, cells: pd.Index) -> pd.Series:
    """Whether each cell holds one of the events."""
    held = set()
    for event in (row for table in events for row in table.to_dict("records")):
        day = event["time"].tz_localize(None).normalize() if isinstance(event["time"], pd.Timestamp) else None
        held.add((event["column"], day if across == "day" else event["file"]))
    return pd.Series([cell in held for cell in cells], cells)


def _by_year(days: pd.Series) -> list[pd.Index]:
    """Every day from the first to the last, or of each year with data if that would be too many."""
    if (days.max() - days.min()).days < _CELLS_IN_A_STRIP:
        return [pd.date_range(days.min(), days.max())]
    return [pd.date_range(f"{year}-01-01", f"{year}-12-31") for year in sorted(days.dt.year.unique())]


def _in_order(files: pd.Series) -> list[pd.Index]:
    names = pd.Index(files.unique())
    return [names[start : start + _CELLS_IN_A_STRIP] for start in range(0, len(names), _CELLS_IN_A_STRIP)]


def _label(ax: Axes, sensors: list[str], strip: pd.Index) -> None:
    from matplotlib.ticker import MaxNLocator

    rows = range(0, len(sensors), math.ceil(len(sensors) / _MOST_LABELS))
    ax.set_yticks(rows, [_short(sensors[row]) for row in rows], fontsize=8)
    ticks = [int(t) for t in MaxNLocator(7, integer=True).tick_values(0, len(strip)) if 0 <= t < len(strip)]
    if not isinstance(strip, pd.DatetimeIndex):
        labels = [_short(os.path.basename(strip[tick])) for tick in ticks]
        ax.set_xticks(ticks, labels, fontsize=8, rotation=30, ha="right")
    elif len(strip) > _FINE_STRIP:
        firsts = np.flatnonzero(strip.day == 1)
        ax.set_xticks(firsts, strip[firsts].strftime("%b\n%Y"), fontsize=8)
    else:
        ax.set_xticks(ticks, strip[ticks].strftime("%Y-%m-%d"), fontsize=8)
    ax.set(xlim=(-0.5, len(strip) - 0.5), ylim=(len(sensors) - 0.5, -0.5))
    ax.spines[:].set(visible=True, color=_NOT_SCANNED)
    ax.grid(False)


def _short(name: str) -> str:
    return literal(name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}")

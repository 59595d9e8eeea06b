"""The S-N diagram and the plots of residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from ..base import BLUE, INK, RED, literal, panel, panels, percent
from ._data import Tests
from ._residuals import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Outliers that are labelled in a plot. More labels would overlap.
_MAX_LABELS = 12
# Points in the normal quantile plot. More would only enlarge the file.
_MAX_QUANTILES = 2000


def plot_fatigue(
    tests: Tests, band: pd.DataFrame, line: pd.DataFrame | None, prob: float, pof: float, ax: Axes | None
) -> Figure:
    """The S-N diagram, with life along the horizontal axis as engineers draw it.

    ``band`` is indexed by load, and holds the ``median``, ``lower``, ``upper`` and ``design`` lives. ``line``
    is the classical confidence band of the median at the same loads, if there is one.
    """
    figure, ax = panel(ax)
    loads = band.index.to_numpy()
    interval = f"{percent(prob)} of new lives"
    # An unlimited life runs off the right edge.
    edge = 10 * tests.cycles.max()
    unlimited = bool((band.to_numpy() > 100 * edge).any())
    band = band.clip(upper=100 * edge) if unlimited else band
    ax.fill_betweenx(loads, band["lower"], band["upper"], color=BLUE, alpha=0.15, lw=0, label=interval)
    ax.plot(band["median"], loads, color=BLUE, label="median life")
    ax.plot(band["design"], loads, color=RED, label=f"design life, {percent(pof)} fail")
    if line is not None:
        ax.plot(line["lower"], loads, ":", color=INK, lw=1, label="Working-Hotelling band of the median")
        ax.plot(line["upper"], loads, ":", color=INK, lw=1)
    draw_points(ax, tests.cycles.to_numpy(), tests.load.to_numpy(), tests.runout, ("failure", "run-out"), ">")
    ax.set(xscale="log", yscale="log", xlabel=literal(tests.cycles_label), ylabel=literal(tests.load_label))
    if unlimited:
        ax.set_xlim(min(band.to_numpy().min(), tests.cycles.min()) / 1.5, edge)
    plain_ticks(ax.yaxis)
    if unlimited:  # The band fills the usual corner, so the legend goes above the panel.
        ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small")
    else:
        ax.legend(frameon=False)
    return figure


def plot_residuals(residuals: Residuals, outliers: np.ndarray, censored: str) -> Figure:
    """The residuals against the load or predictor, and their normal quantile plot."""
    figure, (load_ax, quantile_ax) = panels(1, 2, (9.5, 3.8), width_ratios=(3, 2))
    draw_residuals(load_ax, residuals, outliers, censored)
    z = np.sort(residuals.scores[0])
    rank = np.unique(np.linspace(1, len(z), _MAX_QUANTILES).round().astype(int))
    expected = special.ndtri((rank - 0.5) / len(z))
    # An order statistic of uniform variates has a beta distribution.
    band = special.ndtri(scipy.stats.beta.ppf([[0.025], [0.975]], rank, len(z) + 1 - rank))
    quantile_ax.fill_between(
        expected, *band, color=BLUE, alpha=0.15, lw=0, label="95 % range under the model"
    )
    quantile_ax.plot(expected, z[rank - 1], "o", color=INK, ms=3)
    quantile_ax.set(xlabel="expected, if the model is right", ylabel="sorted residual")
    quantile_ax.legend(frameon=False)
    return figure


def draw_residuals(ax: Axes, residuals: Residuals, outliers: np.ndarray, censored: str) -> None:
    """Draw each row's normal score, a censored row's at its bound, and label the ``outliers``."""
    x = residuals.shown.to_numpy()
    z = -special.ndtri_exp(np.minimum(-residuals.hazard, -1e-300))
    # A bound that nearly every specimen passes says nothing, and would stretch the axis.
    z = np.where(residuals.censored, np.maximum(z, -3), z)
    ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.15, lw=0, label="95 % expected range")
    ax.axhline(0, color=BLUE, lw=1)
    draw_points(ax, x, z, residuals.censored, ("rows", f"{censored}, lower bound"), "^")
    for i in outliers[:_MAX_LABELS]:
        name = f" row {literal(residuals.shown.index[i])}"
        ax.plot(x[i], z[i], "o", color=RED, mfc="none", ms=10)
        ax.annotate(name, (x[i], z[i]), (6, 0), textcoords="offset points", color=RED, va="center")
    ax.set(xlabel=literal(residuals.shown.name), ylabel="residual, in standard deviations")
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=3,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        columnspacing=1,
        handletextpad=0.3,
    )


def draw_points(
    ax: Axes, x: np.ndarray, y: np.ndarray, censored: np.ndarray, names: tuple[str, str], arrow: str
) -> None:
    """Draw observed points as dots and censored ones as ``arrow``, with a count where those coincide."""
    points = np.column_stack([x, y])
    complete = np.unique(points[~censored], axis=0)
    ax.plot(*complete.T, "o", color=INK, ms=4.5, label=f"{names[0]} ({np.sum(~censored):,})")
    if censored.any():
        places, counts = np.unique(points[censored], axis=0, return_counts=True)
        ax.plot(*places.T, arrow, color=INK, mfc="white", label=f"{names[1]} ({censored.sum():,})")
        for place, count in zip(places, counts, strict=True):
            if count > 1:
                ax.annotate(f"×{count}", place, (6, 0), textcoords="offset points", va="center", size="small")


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic load axis 300, not 3 × 10²."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.MaxNLocator(7) if high < 5 * low else ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())

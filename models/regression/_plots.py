"""Figures of a regression and of fatigue curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base import BLUE, GREY, INK, RED, literal, panel, panels, percent

if TYPE_CHECKING:
    from ._fatigue import FatigueCurve
    from ._regression import SmallSampleRegression

_GRID = 40


def regression(model: "SmallSampleRegression", prob: float, ax: Axes | None) -> Figure:
    """The data and the interval of a new response, with the least-squares interval where it exists."""
    figure, ax = panel(ax)
    problem, interval = model._problem, f"{percent(prob)} interval"
    if len(model._names) == 1:
        x = problem.design[:, 1]
        grid = np.linspace(x.min(), x.max(), _GRID)
        band = model.predict(grid, prob)
        ax.fill_between(grid, band["lower"], band["upper"], color=BLUE, alpha=0.15, lw=0, label=interval)
        ax.plot(grid, band["median"], color=BLUE, label="median")
        if problem.conjugate and "r" in model._priors:
            classical = model.least_squares_interval(grid, prob)
            ax.plot(grid, classical["lower"], ":", color=GREY, label="least squares")
            ax.plot(grid, classical["upper"], ":", color=GREY)
        ax.set_xlabel(literal(model._names[0]))
    else:
        band = model._interval(problem.design, prob)
        x = band["median"].to_numpy()
        ax.vlines(x, band["lower"], band["upper"], color=BLUE, alpha=0.3, lw=3, label=interval)
        ax.set_xlabel(f"predicted {literal(model._y_name)}")
    _points(ax, x, problem.y, problem.censored, ("observed", "censored"), "^")
    ax.set_ylabel(literal(model._y_name))
    ax.legend(frameon=False)
    return figure


def fatigue(model: "FatigueCurve", prob: float, pof: float, ax: Axes | None) -> Figure:
    """The S-N diagram, with life along the horizontal axis as engineers draw it."""
    figure, ax = panel(ax)
    loads = np.geomspace(*model._failed_loads(), _GRID)
    band = model.predict(loads, prob)
    interval = f"{percent(prob)} of new lives"
    ax.fill_betweenx(loads, band["lower"], band["upper"], color=BLUE, alpha=0.15, lw=0, label=interval)
    ax.plot(band["median"], loads, color=BLUE, label="median life")
    ax.plot(model.life(loads, pof), loads, color=RED, label=f"design life, {percent(pof)} fail")
    if model._problem.conjugate and "r" in model._priors:
        line = model.least_squares_interval(loads, prob, "working-hotelling")
        ax.plot(line["lower"], loads, ":", color=INK, lw=1, label="Working-Hotelling band of the median")
        ax.plot(line["upper"], loads, ":", color=INK, lw=1)
    _points(ax, model._cycles.to_numpy(), model._load.to_numpy(), model.censored, ("failure", "run-out"), ">")
    ax.set(xscale="log", yscale="log", xlabel=literal(model._cycles.name), ylabel=literal(model._load.name))
    _plain_ticks(ax.yaxis)
    ax.legend(frameon=False)
    return figure


def plot_design_life(
    models: "Mapping[str, FatigueCurve]", pof: float = 0.01, *, reference: str | None = None
) -> Figure:
    """What each prior does to the design life: the curves, and their ratio to the ``reference``.

    The reference is by default the model with r = 2, or else the first.
    """
    if not models or (reference is not None and reference not in models):
        raise ValueError(f"Give fatigue curves by name, with the reference among them: {list(models)}.")
    if reference is None:
        reference = max(models, key=lambda name: models[name].priors.get("r") == 2)
    base = models[reference]
    loads = np.geomspace(*base._failed_loads(), _GRID)
    lives = {name: model.life(loads, pof) for name, model in models.items()}
    figure, (curves, ratios) = panels(1, 2, (9, 4.2), sharey=True)
    for name, life in lives.items():
        width = 2.4 if name == reference else 1.3
        curves.plot(life, loads, lw=width)
        ratios.plot(life / lives[reference], loads, lw=width)
    life_label = f"{literal(base._cycles.name)} at {percent(pof)} failure"
    curves.set(xscale="log", yscale="log", xlabel=life_label, ylabel=literal(base._load.name))
    ratios.set_xlabel(f"design life relative to {literal(reference)}")
    _plain_ticks(curves.yaxis)
    figure.legend(curves.lines, map(literal, lives), loc="outside right upper", frameon=False)
    return figure


def _points(
    ax: Axes, x: np.ndarray, y: np.ndarray, censored: np.ndarray, names: tuple[str, str], arrow: str
) -> None:
    ax.plot(x[~censored], y[~censored], "o", color=INK, ms=4.5, label=f"{names[0]} ({np.sum(~censored)})")
    if censored.any():
        ax.plot(
            x[censored], y[censored], arrow, color=INK, mfc="white", label=f"{names[1]} ({censored.sum()})"
        )


def _plain_ticks(axis: Any) -> None:
    """Label a logarithmic load axis 300, not 3 × 10²."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.MaxNLocator(7) if high < 5 * low else ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())

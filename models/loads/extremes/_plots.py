"""The tail's figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....datasets.units import DAY, YEAR
from ...base import BLUE, GREY, INK, RED, credible_band, literal, panel, panels, percent
from .. import draw_exceedance
from ._answers import TailDraws, return_level
from ._data import Tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def exceedance(draws: TailDraws, prob: float, ax: Axes | None) -> Figure:
    """The fitted and the observed share of peaks above each level."""
    figure, ax = panel(ax)
    tail = draws.tail
    sample = draws.tail.sample
    # The axis ends where most draws have fallen to the bottom of the figure.
    far = max(np.quantile(draws.quantile(0.05 / len(sample)), 0.75), sample.levels[-1])
    x = np.linspace(tail.threshold, far, 200)
    draw_exceedance(ax, sample, x, draws.exceedance(x), prob, "Pareto tail", RED)
    ax.axvline(x[0], color=GREY, ls=":", label=literal(f"threshold, {sample.amount(x[0])}"))
    ax.legend(frameon=False, fontsize="small")
    return figure


def return_levels(draws: TailDraws, until: float, prob: float, ax: Axes | None) -> Figure:
    """The return level against its period, up to ``until`` years, with the clusters at their ranks."""
    tail = draws.tail
    peaks_a_year = tail.peaks_a_year
    recorded = len(tail.sample) / tail.peaks_a_year
    figure, ax = panel(ax)
    years = np.geomspace(recorded / len(tail.heads), max(until, 10 * recorded), 100)
    levels = draws.level(np.log(years[:, None] * peaks_a_year * draws.cluster_rate))
    median, lower, upper = credible_band(levels, prob, axis=1)
    observed = tail.threshold + np.sort(tail.excess)[::-1]
    ax.fill_between(years, lower, upper, color=BLUE, alpha=0.2, lw=0, label=f"{percent(prob)} credible band")
    ax.plot(years, median, color=BLUE, label="posterior median")
    some_years = years[1::7]
    predictive = return_level(draws, some_years, prob)["predictive"]
    ax.plot(some_years, predictive, color=RED, ls="--", label="predictive level")
    ax.plot(
        recorded / (np.arange(len(observed)) + 0.5),
        observed,
        "o",
        color=INK,
        ms=2.5,
        label="observed clusters",
    )
    ax.axvline(recorded, color=GREY, ls=":", label=f"recorded: {span(recorded * YEAR)}")
    top = max(upper[-1], predictive.max())
    ax.set(xscale="log", xlabel="return period (years)", ylabel=literal(tail.sample.label))
    ax.set_ylim(lower[0], max(top, observed[0]) + 0.03 * (top - lower[0]))
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return figure


def threshold(tail: Tail, candidates: pd.DataFrame) -> Figure:
    """The mean excess plot, and the Anderson-Darling statistic of each candidate threshold."""
    figure, (left, right) = panels(1, 2, size=(10, 3.8))
    values = tail.sample.descending
    name = literal(tail.sample.label)
    counts = np.unique(np.geomspace(5, max(len(values) // 2, 6), 120).astype(int))
    means = values.cumsum()[counts - 1] / counts - values[counts]
    two_standard_errors = 2 * np.array([values[:count].std() for count in counts]) / np.sqrt(counts)
    left.fill_between(
        values[counts], means - two_standard_errors, means + two_standard_errors, color=BLUE, alpha=0.2, lw=0
    )
    left.plot(values[counts], means, color=BLUE, label="mean excess (straight for a Pareto tail)")
    left.set(xlabel=f"threshold of {name}", ylabel=literal(f"mean excess{tail.sample.in_unit}"))
    right.plot(candidates["misfit"], "o-", color=BLUE, label="thresholds tried")
    right.set(xlabel=f"threshold of {name}", ylabel="Anderson-Darling statistic", ylim=(0, None))
    for ax in (left, right):
        ax.axvline(tail.threshold, color=RED, ls="--", label=f"used: {tail.sample.number(tail.threshold)}")
        ax.legend(frameon=False, fontsize="small")
    return figure


def span(seconds: float, digits: int = 3) -> str:
    """A duration in the largest unit of which it holds at least two."""
    sizes = {"years": YEAR, "days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
    name = next((name for name, size in sizes.items() if seconds >= 2 * size), "seconds")
    rounded = float(f"{seconds / sizes[name]:.{digits}g}")
    return f"{rounded:,g} {name}"

"""Figures of a remaining life."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ...base import BLUE, GREY, INK, ORANGE, RED, SKY, literal, panel, panels, percent
from ._answers import Outlook
from ._damage import Damage
from ._data import Detail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def outlook(found: Outlook, design_life: float, pof: float, ax: Axes | None) -> Figure:
    """The probability of failure by year, with the reliability index on the other side."""
    figure, ax = panel(ax)
    life, median = found.life(np.array([pof, max(0.5, pof)]))
    end = min(1.1 * median, 4 * life) if np.isfinite(life) else 200
    years = np.r_[np.geomspace(end / 1e5, end / 50, 40), np.linspace(end / 49, end, 200)]
    probability = found.failure_probability(years)
    error = 2 * found.error(years)
    ax.fill_between(
        years, probability - error, probability + error, color=SKY, alpha=0.5, label="numerical error"
    )
    ax.plot(years, probability, color=BLUE, label="cumulative, with all uncertainties")
    whole_years = years[years >= 1]
    if whole_years.size:
        yearly = found.yearly_probability(whole_years)
        ax.plot(whole_years, yearly, color=ORANGE, lw=1.2, label="in that year, given survival until then")
    if np.isfinite(life):
        ax.plot(life, pof, "o", color=RED, label=f"{percent(pof)} after {life:.3g} years")
    else:
        ax.text(
            0.5, 0.9, f"The probability never reaches {percent(pof)}.", ha="center", transform=ax.transAxes
        )
    if design_life <= end:
        ax.axvline(design_life, color=INK, ls="--", lw=1, label="the design curve's Miner sum reaches 1")
    ax.set(xlim=(-0.01 * end, end), ylim=(min(1e-5, pof / 10), 1), xlabel="years from now")
    ax.set(yscale="log", ylabel="probability of failure")
    other = ax.secondary_yaxis("right")
    indices = np.arange(5)
    other.set_yticks(special.ndtr(-indices), [str(index) for index in indices])
    other.minorticks_off()
    other.set_ylabel("reliability index")
    ax.legend(loc="lower right")
    return figure


def sensitivity(shares: pd.Series) -> Figure:
    """Each source's share as a bar."""
    figure, ax = panels(size=(7.5, 2.4))
    bars = ax.barh(shares.index[::-1], 100 * shares.to_numpy()[::-1], color=BLUE)
    ax.bar_label(bars, fmt="%.0f %%", padding=3)
    ax.set(xlabel="share of the uncertainty (%)", xlim=(0, 105))
    return figure


def checks(detail: Detail, damage: Damage) -> Figure:
    """The damage by load, and through the record."""
    figure, (left, right) = panels(1, 2, (9, 3.8))
    cells = detail.spectrum.cells
    seconds = detail.spectrum.seconds
    loads = detail.loads(cells["range"])
    residue = cells["residue"].to_numpy()
    left.hist(
        [loads[~residue], loads[residue]],
        np.linspace(0, 1.02 * loads.max(), 41),
        weights=[100 * damage.shares[~residue], 100 * damage.shares[residue]],
        stacked=True,
        color=[BLUE, ORANGE],
        label=["closed cycles", "residue"],
    )
    if not detail.code:
        left.axvspan(*detail.curve.curves(8, 0).tested, color=GREY, alpha=0.2, zorder=0, label="tested loads")
    unit = f" ({literal(detail.unit)})" if detail.unit else ""
    left.set(xlabel=f"{detail.curve_load}{unit}", ylabel="share of the damage (%)")
    left.legend()
    hours = np.r_[0, np.cumsum(seconds)] / 3600
    summed = np.r_[0, np.cumsum(damage.block_rates * seconds)] / seconds.sum()
    right.plot(hours, 100 * summed, color=BLUE, label="recorded")
    right.plot(hours[[0, -1]], [0, 100], color=INK, ls="--", lw=1, label="steady loading")
    right.set(xlabel="hours recorded", ylabel="damage so far (%)")
    right.legend()
    return figure

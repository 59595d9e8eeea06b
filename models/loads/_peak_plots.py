"""Figures of a fitted tail against the peaks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..base import BLUE, GREY, INK, ORANGE, RED, credible_band, literal, panels, percent
from ._sample import MIN_PEAKS, Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Posterior draws behind a figure's band, and behind a check. More would cost time and change neither.
PLOT_DRAWS = 1000
CHECK_DRAWS = 400
# Replicated counts at each level, enough for a smooth 95 % band.
_REPLICATES = 2000
# Peaks in the plot against time: evenly spaced ones, and all the highest.
_SPACED_PEAKS = 10_000
_HIGHEST_PEAKS = 300


def draw_exceedance(
    ax: Axes, sample: Sample, x: np.ndarray, draws: np.ndarray, prob: float, label: str, colour: str = BLUE
) -> None:
    """A fit's share of peaks above each x with its band, over the observed shares if the axes are new."""
    if not ax.lines:
        levels, counts = _shown_levels(sample)
        # Tied values stand at the middle of their ranks.
        above = (sample.above(levels) + counts / 2) / len(sample)
        ax.plot(
            levels, above, "o", color=INK, ms=5 if len(sample) < MIN_PEAKS else 2.5, label="observed peaks"
        )
        ax.set(xlabel=literal(sample.label), ylabel="probability that a peak is higher")
        ax.set(yscale="log", ylim=(0.05 / len(sample), 1.3))
    band = credible_band(draws, prob, axis=1)
    ax.fill_between(x, band.lower, band.upper, color=colour, alpha=0.2, lw=0)
    ax.plot(
        x, draws.mean(axis=1), color=colour, label=f"{label}: posterior mean, {percent(prob)} credible band"
    )
    ax.legend(frameon=False, fontsize="small")


def plot_checked(sample: Sample, fitted: Sample, exceedance: Callable[[np.ndarray], np.ndarray]) -> Figure:
    """The counts of the ``fitted`` peaks above each level against replicates, and all the peaks in order."""
    figure, (left, right) = panels(1, 2, size=(10, 4))
    levels, counts = _shown_levels(fitted)
    x = np.linspace(levels[0], levels[-1] + 0.15 * np.ptp(levels), 150)
    shares = exceedance(x)
    # One seed for every level keeps the band smooth.
    replicates = [
        np.random.default_rng(0).binomial(len(fitted), np.resize(row, _REPLICATES)) for row in shares
    ]
    band = credible_band(replicates, 0.95, axis=1)
    left.fill_between(x, band.lower, band.upper, color=BLUE, alpha=0.2, lw=0, label="95 % of replicates")
    left.plot(x, len(fitted) * shares.mean(axis=1), color=BLUE, label="expected")
    left.plot(levels, fitted.above(levels) + counts, "o", color=INK, ms=2.5, label="observed")
    left.set(yscale="log", ylim=(0.3, 1.5 * len(fitted)), xlabel=literal(sample.label))
    left.set_ylabel("peaks at or above" if fitted is sample else "clusters at or above")
    left.legend(frameon=False, fontsize="small")

    y = sample.values
    shown = np.union1d(
        np.arange(0, len(y), math.ceil(len(y) / _SPACED_PEAKS)), np.argsort(y)[-_HIGHEST_PEAKS:]
    )
    right.plot(shown + 1, y[shown], ".", color=GREY, ms=2.5 if len(y) > 200 else 6)
    parts = np.array_split(y, np.clip(len(y) // 100, 1, 12))
    edges = np.cumsum([0.5, *map(len, parts)])
    for share, colour in ((0.9, RED), (0.5, ORANGE)):
        running = [np.quantile(part, share) for part in parts]
        right.stairs(running, edges, baseline=None, color=colour, lw=1.8, zorder=3, label=percent(share))
    right.set(xlabel="peak number", ylabel=literal(sample.label))
    right.legend(title="running quantile", loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return figure


def _shown_levels(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values to draw, with their counts: all the highest, and ever fewer of the lower."""
    size = len(sample.levels)
    ranks = np.append(np.geomspace(1, size, 800), np.linspace(1, size, 300))
    kept = size - np.unique(ranks.round().astype(int))[::-1]
    return sample.levels[kept], sample.counts[kept]

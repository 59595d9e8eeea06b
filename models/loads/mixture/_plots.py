"""The mixture's figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...base import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    RED,
    Model,
    credible_band,
    literal,
    panel,
    panels,
    percent,
)
from .. import MIN_PEAKS, PLOT_DRAWS, Sample, draw_exceedance
from ._answers import MixtureDraws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SYMBOLS = {"mu": "mean μ", "sigma2": "variance σ²", "weight": "weight ω"}
# Peaks in the plot against time: evenly spaced ones, and all the highest. More would only overlap.
_SPACED_PEAKS = 20_000
_HIGHEST_PEAKS = 200
# Draws that decide a peak's likeliest component, which needs little precision.
_MEMBERSHIP_DRAWS = 200
# Stretches in which a record is drawn, several to a pixel.
_STRETCHES = 4000
_HISTOGRAM_COLOUR = "#DDE6EC"


def spectrum(sample: Sample, draws: MixtureDraws, prob: float, ax: Axes | None) -> Figure:
    """The histogram, the fitted density with its credible band, and the components."""
    mixtures = draws.thinned(PLOT_DRAWS)
    y = sample.values
    figure, ax = panel(ax)
    edges, left_out = _histogram_edges(y)
    if len(y) < MIN_PEAKS:
        ax.plot(y, np.zeros(len(y)), "|", color=INK, ms=12, mew=1.5, clip_on=False, label=f"{len(y)} peaks")
    else:
        heights = np.histogram(y, edges)[0] / len(y) / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=_HISTOGRAM_COLOUR, label=f"{len(y):,} peaks{left_out}")
    margin = (edges[-1] - edges[0]) * (0.5 if len(y) < MIN_PEAKS else 0.04)
    x = np.linspace(edges[0] - margin, edges[-1] + margin, 300)
    # A narrow component could slip between even steps.
    sds = np.sqrt(np.median(mixtures.sigma2, axis=0))
    near = np.median(mixtures.mu, axis=0) + np.outer(np.linspace(-4, 4, 33), sds)
    x = np.union1d(x, near[(near > x[0]) & (near < x[-1])])
    terms = np.exp(mixtures.log_terms(x))
    densities = terms.sum(axis=-1)
    _, lower, upper = credible_band(densities, prob, axis=1)
    ax.fill_between(x, lower, upper, color=INK, alpha=0.28, lw=0, label=f"{percent(prob)} credible band")
    ax.plot(x, densities.mean(axis=1), color=INK, lw=1.6, label="fitted density")
    if draws.components > 1:
        for j, term in enumerate(terms.mean(axis=1).T):
            label = f"component {j + 1}, {100 * mixtures.weight[:, j].mean():.3g} %"
            ax.plot(x, term, "--", color=_colour(j), lw=1.2, label=label)
    ax.set(xlabel=literal(sample.label), ylabel="probability density", xlim=x[[0, -1]])
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])  # Room for the legend.
    ax.legend(frameon=False, fontsize="small")
    return figure


def exceedance(sample: Sample, draws: MixtureDraws, prob: float, ax: Axes | None) -> Figure:
    """The fitted and the observed share of peaks above each level."""
    figure, ax = panel(ax)
    x = np.linspace(sample.levels[0], sample.levels[-1] + 0.1 * np.ptp(sample.levels), 200)
    x = np.union1d(x, np.quantile(sample.values, np.linspace(0, 1, 50)))
    draw_exceedance(ax, sample, x, draws.thinned(PLOT_DRAWS).exceedance(x), prob, "fitted mixture")
    return figure


def peaks(sample: Sample, draws: MixtureDraws | None, at: np.ndarray) -> Figure:
    """The peaks in order and their histogram. With ``draws``, by the likeliest component at the knots."""
    figure, (left, right) = panels(1, 2, size=(9, 4.2), sharey=True, width_ratios=[3, 1])
    y = sample.values
    stride = math.ceil(len(sample) / _SPACED_PEAKS)
    shown = np.union1d(np.arange(0, len(y), stride), np.argsort(y)[-_HIGHEST_PEAKS:])
    groups = {"peaks": np.ones(len(y), dtype=bool)}
    edges = _histogram_edges(y, whole=True)[0]
    if draws is not None and draws.components > 1:
        membership = draws.thinned(_MEMBERSHIP_DRAWS).membership(at).mean(axis=1)
        likeliest = membership.argmax(axis=1)[np.searchsorted(at, y)]
        groups = {f"component {j + 1}": likeliest == j for j in range(draws.components)}
    stacked = np.zeros(len(edges) - 1)
    for j, (label, member) in enumerate(groups.items()):
        rows = shown[member[shown]]
        counts = np.histogram(y[member], edges)[0]
        left.plot(rows + 1, y[rows], ".", color=_colour(j), ms=8 if len(y) < 200 else 2.5, label=label)
        right.stairs(
            stacked + counts, edges, baseline=stacked, fill=True, orientation="horizontal", color=_colour(j)
        )
        stacked = stacked + counts
    thinned = f" (one in {stride} is drawn, and the highest)" if stride > 1 else ""
    left.set(xlabel=f"peak number{thinned}", ylabel=literal(sample.label))
    right.set(xlabel="number of peaks")
    if len(groups) > 1:
        figure.legend(loc="outside upper center", ncols=min(len(groups), 5), frameon=False, markerscale=2)
    return figure


def trace(sample: Sample, mixtures: MixtureDraws) -> Figure:
    """The paths of the means, variances and weights, and the fitted density."""
    figure, axes = panels(2, 2, size=(10, 6.5))
    for ax, (name, symbol) in zip(axes.flat, _SYMBOLS.items(), strict=False):
        draws = getattr(mixtures, name)
        for j, path in enumerate(draws.T):
            ax.plot(path, color=_colour(j), lw=0.4)
        ax.set(xlabel="draw, one chain after another", ylabel=symbol, xlim=(0, len(draws)))
        if name == "sigma2" and draws.max() > 30 * draws.min():
            ax.set_yscale("log")
    spectrum(sample, mixtures, 0.95, axes[1, 1])
    axes[1, 1].get_legend().remove()
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def record(sample: Sample, values: pd.Series) -> Figure:
    """A record that was given as a plain series, with the peaks that were fitted."""
    figure, ax = panels(size=(9, 3.8))
    # Each stretch is drawn from its lowest to its highest value, so no spike is lost.
    starts = np.arange(0, len(values), math.ceil(len(values) / _STRETCHES))
    envelope = [extreme.reduceat(values.to_numpy(), starts) for extreme in (np.minimum, np.maximum)]
    ax.plot(
        values.index[starts].repeat(2), np.column_stack(envelope).ravel(), color=GREY, lw=0.5, label="record"
    )
    size = 6 if len(sample) < 200 else 1.5
    ax.plot(sample.y.index, sample.y, "o", color=RED, ms=size, label=f"{len(sample):,} peaks")
    ax.set(xlabel=literal(values.index.name or "sample"), ylabel=literal(values.name))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def plot_component_selection(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """The table of :func:`select_components`, as differences from the best score (Fig. 8)."""
    figure, ax = panel(ax)
    differences = table["bic"] - table["bic"].max()
    ax.plot(differences, "o-", color=BLUE, label=f"BIC, best at {differences.idxmax()}")
    if "elpd_diff" in table:
        label = f"leave-one-out elpd ± one standard error, best at {table['elpd'].idxmax()}"
        ax.errorbar(
            table.index, table["elpd_diff"], table["dse"], fmt="s--", color=ORANGE, capsize=3, label=label
        )
    if differences.min() < -100:
        ax.set_yscale("symlog", linthresh=10)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}".replace("-", "−"))
        ax.set_ylim(top=3)
    ax.set(xlabel="number of components", ylabel="difference from the best log score", xticks=table.index)
    ax.legend(frameon=False)
    return figure


def plot_mixture_errors(models: Mapping[str, Model], truth: pd.DataFrame) -> Figure:
    """The relative error of each posterior mean, for fits to simulated data (Fig. 4).

    Parameters
    ----------
    models
        Fitted models, by case.
    truth
        ``mu``, ``sigma2`` and ``weight`` by case and component, as from ``datasets.mixture_cases()``.
    """
    errors: dict[str, Any] = {}
    for case, model in models.items():
        means = {"weight[1]": 1.0} | model.summary()["mean"].to_dict()  # A lone weight has no row.
        estimates = pd.DataFrame(
            {name: pd.Series(means).filter(regex=rf"^{name}\[").to_numpy() for name in _SYMBOLS}
        )
        if case not in truth.index or len(truth.loc[case]) != len(estimates):
            raise ValueError(f"'truth' has no case {case!r} with {len(estimates)} components.")
        true = truth.loc[case]
        estimates.index = true.index
        errors[literal(case)] = 100 * (estimates / true[list(_SYMBOLS)] - 1).abs()
    figure, axes = panels(1, 3, size=(10, 3.4))
    for ax, (name, symbol) in zip(axes, _SYMBOLS.items(), strict=True):
        for component, line in pd.DataFrame({case: e[name] for case, e in errors.items()}).iterrows():
            ax.plot(line.index, line, "o-", label=f"component {component}")
        ax.set(xlabel="case", ylabel=f"error of the {symbol} (%)", ylim=(0, None))
    axes[0].legend(frameon=False)
    return figure


def _colour(component: int) -> str:
    return COLOURS[component % len(COLOURS)]


def _histogram_edges(y: np.ndarray, whole: bool = False) -> tuple[np.ndarray, str]:
    """Histogram edges in step with a coarse gauge, and words for any far values that they leave out."""
    low, high = np.quantile(y, [0.02, 0.98], method="nearest")
    # Values beyond three times the central range would squeeze the rest into a few bins.
    near = y if whole or low == high else y[np.abs(y - (low + high) / 2) <= 3 * (high - low)]
    levels = np.unique(near)
    step = np.quantile(np.diff(levels), 0.5, method="lower")
    width = np.ptp(near) / np.clip(1.5 * np.sqrt(len(near)), 8, 120)
    width = step * np.ceil(width / step)
    edges = levels[0] - step / 2 + width * np.arange(np.ceil((np.ptp(near) + step) / width - 1e-6) + 1)
    return edges, f" ({len(y) - len(near):,} beyond this range)" if len(near) < len(y) else ""

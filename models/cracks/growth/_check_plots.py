"""Figures of the growth model's checks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...base import BLUE, GREY, INK, ORANGE, credible_band, grid, literal, panels, title
from ._plots import in_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SYMBOLS = {
    "rate[compression]": "α",
    "rate[tension]": "β",
    "noise_precision": "τ",
    "jump_probability": "λ",
    "jump_mean": "$M_Y$",
    "jump_precision": r"$\tau_Y$",
    "start_mean": "$M_I$",
    "start_precision": r"$\tau_I$",
}


@dataclass(frozen=True)
class HalfSampleCheck:
    """How well a fit to half the cracks predicts the other half, from :meth:`CrackGrowth.half_sample_check`.

    Attributes
    ----------
    table
        For pre-cracks, load-cracks and all: the number held out, the ``coverage`` of their predictive
        intervals, and the ``p_value`` of their fit. A small p-value shows a misfit.
    cracks
        The held-out cracks, with the ``median``, ``lower`` and ``upper`` of each predicted length. ``pit``
        is the predictive probability of a crack no longer than the one measured.
    model
        The :class:`CrackGrowth` that was fitted to the cracks that were not held out.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_growth
    >>> from strucbayes.models import CrackGrowth
    >>> model = CrackGrowth(simulate_crack_growth(400, random_seed=1), unit="µm")
    >>> result = model.half_sample_check(random_seed=1)
    >>> result.table.columns.tolist()
    ['held_out', 'coverage', 'p_value']
    >>> coverage = result.table.loc["all", "coverage"]
    """

    table: pd.DataFrame
    cracks: pd.DataFrame = field(repr=False)
    model: Any = field(repr=False)
    _replicates: np.ndarray = field(repr=False)

    def plot(self) -> Figure:
        """Histograms of the held-out cracks against their predictive distribution (the thesis's Fig. 6.8)."""
        return half_sample(self.cracks, self._replicates, self.model.unit)


def residuals(table: pd.DataFrame) -> Figure:
    """Normal scores and the share of jumps, against stress and by specimen, with two standard errors."""
    keys = ["group"]
    if "specimen" in table and table["specimen"].nunique() > 1:
        keys.append("specimen")
    figure, axes = panels(2, len(keys), (5 + 2.5 * len(keys), 6), squeeze=False, sharex="col", sharey="row")
    overall = table["chance"].mean()
    jump_sd = np.sqrt(overall * (1 - overall))
    for (upper, lower), key in zip(axes.T, keys, strict=True):
        codes, names = pd.factorize(table[key])
        # A specimen's two kinds of crack stand side by side.
        x = table["stress"] if key == "group" else codes + 0.3 * table["load"] - 0.15
        for load, rows in table.assign(x=x, code=codes).groupby("load"):
            colour = ORANGE if load else BLUE
            style: dict[str, Any] = {"fmt": "s" if load else "o", "color": colour, "capsize": 2}
            label = "load-cracks" if load else "pre-cracks"
            groups = rows.groupby("code")
            means = groups[["x", "z", "chance"]].mean()
            error = 2 / np.sqrt(groups.size())
            upper.plot(rows["x"], rows["z"], ".", color=colour, ms=2.5, alpha=0.25)
            upper.errorbar(means["x"], means["z"], error, mec=INK, label=label, **style)
            lower.errorbar(means["x"], 100 * means["chance"], 100 * error * jump_sd, **style)
        upper.axhline(0, color=INK, lw=1)
        lower.axhline(100 * overall, color=INK, lw=1, label="what the model expects")
        lower.set_xlabel("stress: compression below 0, tension above" if key == "group" else key)
        if key == "specimen":
            lower.set_xticks(range(len(names)), map(literal, names), rotation=90 if len(names) > 8 else 0)
    axes[0, 0].set_ylabel("residual, as a normal score")
    axes[1, 0].set(ylabel="cracks that jump (%)", ylim=(0, None))
    handles = [handle for ax in axes[:, 0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def sensitivity(table: pd.DataFrame) -> Figure:
    """Intervals without each specimen, over the one from all. Precisions are shown as standard deviations."""
    names = table.index.unique("parameter")
    figure, axes = grid(len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        part = table.xs(name, level="parameter")
        ends = part[["lower", "median", "upper"]].to_numpy()
        label = title(SYMBOLS, name)
        if name.endswith("_precision"):
            ends = ends**-0.5
            label = f"{name.removesuffix('_precision')} sd, 1/√{SYMBOLS[name]}"
        ax.axvspan(ends[0, 0], ends[0, 2], color=GREY, alpha=0.2, lw=0)
        for row, values in enumerate(ends):
            ax.plot(values, [row] * 3, "o-", color=BLUE if row else INK, ms=3.5)
        ax.set_yticks(range(len(part)), [literal(specimen) for specimen in part.index])
        ax.set_xlabel(label)
    figure.supylabel("specimen left out", fontsize="medium")
    return figure


def half_sample(cracks: pd.DataFrame, replicates: np.ndarray, unit: str) -> Figure:
    """Histograms of the held-out cracks, with the mean and 95 % range of their replicates' histograms."""
    load = cracks["initial_length"].isna().to_numpy()
    log_initial = np.log(cracks["initial_length"].fillna(1.0).to_numpy())
    log_length = np.log(cracks["length"].to_numpy())
    length_label = f"log of {in_unit('length', unit)}"

    views = []
    if load.any() and not load.all():
        views.append(("all held-out cracks", length_label, log_length, replicates + log_initial))
    if load.any():
        views.append(("load-cracks", length_label, log_length[load], replicates[:, load]))
    if not load.all():
        growth = (log_length - log_initial)[~load]
        views.append(("pre-cracks", "growth in log length", growth, replicates[:, ~load]))

    figure, axes = panels(1, len(views), (10, 3.8), squeeze=False)
    for ax, (heading, label, values, replicated) in zip(axes.flat, views, strict=True):
        _histogram(ax, values, replicated)
        ax.set_xlabel(label)
        ax.set_title(f"{heading} ({values.size:,})", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _histogram(ax: Any, values: np.ndarray, replicates: np.ndarray) -> None:
    from matplotlib import ticker

    edges = np.histogram_bin_edges([*values, *np.quantile(replicates, [0.01, 0.99])], 40)
    middles = (edges[1:] + edges[:-1]) / 2
    observed = np.histogram(values, edges)[0]
    predicted = np.array([np.histogram(replicate, edges)[0] for replicate in replicates])
    _, lower, upper = credible_band(predicted)
    ax.stairs(
        upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.2, lw=0, label="95 % of predictions"
    )
    ax.stairs(predicted.mean(axis=0), edges, color=BLUE, label="predicted")
    ax.plot(middles[observed > 0], observed[observed > 0], "o", color=INK, ms=3, label="measured")
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.set(ylabel="cracks", ylim=(0, 2 * max(upper.max(), observed.max())))

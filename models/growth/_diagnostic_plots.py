"""Figures of the growth model's checks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from ..base import BLUE, GREY, INK, grid, literal, panels, title
from ._plots import in_unit

if TYPE_CHECKING:
    from ._growth import CrackGrowth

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


def sensitivity(model: "CrackGrowth", table: pd.DataFrame) -> Figure:
    """Intervals without each specimen, over the one from all. Precisions are shown as standard deviations."""
    names = table.index.unique("parameter")
    figure, axes = grid(len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        part = table.xs(name, level="parameter")
        ends, label = part[["lower", "median", "upper"]].to_numpy(), title(SYMBOLS, name)
        if name.endswith("_precision"):
            ends, label = ends**-0.5, f"{name.removesuffix('_precision')} sd, 1/√{SYMBOLS[name]}"
        ax.axvspan(ends[0, 0], ends[0, 2], color=GREY, alpha=0.2, lw=0)
        for row, values in enumerate(ends):
            ax.plot(values, [row] * 3, "o-", color=BLUE if row else INK, ms=3.5)
        ax.set_yticks(range(len(part)), [literal(specimen) for specimen in part.index])
        ax.set_xlabel(label)
    figure.supylabel("specimen left out", fontsize="medium")
    return figure


def half_sample(cracks: pd.DataFrame, replicates: np.ndarray, unit: str) -> Figure:
    """Counts of the held-out cracks, with the mean and range of the same counts among their replicates."""
    load, start = (
        cracks["initial_length"].isna().to_numpy(),
        np.log(cracks["initial_length"].fillna(1.0).to_numpy()),
    )
    measured, label = np.log(cracks["length"].to_numpy()), f"log of {in_unit('length', unit)}"
    views = [
        ("all held-out cracks", label, measured, replicates + start),
        ("load-cracks", label, measured[load], replicates[:, load]),
        ("pre-cracks", "growth in log length", (measured - start)[~load], replicates[:, ~load]),
    ]
    views = views if load.any() and not load.all() else [view for view in views[1:] if view[2].size]
    figure, axes = panels(1, len(views), (10, 3.8), squeeze=False)
    for ax, (heading, label, values, copies) in zip(axes.flat, views, strict=True):
        edges = np.histogram_bin_edges([*values, *np.quantile(copies, [0.01, 0.99])], 40)
        counts = np.array([np.histogram(copy, edges)[0] for copy in copies])
        low, high = np.quantile(counts, [0.025, 0.975], axis=0)
        ax.stairs(
            high, edges, baseline=low, fill=True, color=BLUE, alpha=0.2, lw=0, label="95 % of predictions"
        )
        ax.stairs(counts.mean(axis=0), edges, color=BLUE, label="predicted")
        seen = np.histogram(values, edges)[0]
        ax.plot(
            ((edges[1:] + edges[:-1]) / 2)[seen > 0], seen[seen > 0], "o", color=INK, ms=3, label="measured"
        )
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.set(xlabel=label, ylabel="cracks", ylim=(0, 2 * max(high.max(), seen.max())))
        ax.set_title(f"{heading} ({values.size:,})", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure

"""Figures of the growth model's parameters and of its checks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from .._base._inputs import choice
from .._base._plots import BLUE, GREY, INK, RED, literal, panels
from ._plots import in_unit
from ._priors import distributions

if TYPE_CHECKING:
    from ._growth import CrackGrowth

_SYMBOLS = {
    "rate[compression]": "α",
    "rate[tension]": "β",
    "noise_precision": "τ",
    "jump_probability": "λ",
    "jump_mean": "$M_Y$",
    "jump_precision": r"$\tau_Y$",
    "start_mean": "$M_I$",
    "start_precision": r"$\tau_I$",
}


def _title(name: str) -> str:
    return f"{name}, {_SYMBOLS[name]}" if name in _SYMBOLS else name


def _grid(count: int, **options: Any) -> tuple[Figure, list[Any]]:
    columns = 3 if count in (5, 6, 9) else min(count, 4)
    rows = -(-count // columns)
    figure, axes = panels(rows, columns, (10, 2.3 * rows + 0.4), squeeze=False, **options)
    for ax in axes.flat[count:]:
        ax.remove()
    for ax in axes.flat[:count]:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
    return figure, list(axes.flat[:count])


def traces(model: "CrackGrowth", parameters: Sequence[str] | None) -> Figure:
    """A panel a parameter, and a colour a chain."""
    draws, chains = model._scalars(), model._posterior.sizes["chain"]
    names = [parameters] if isinstance(parameters, str) else list(parameters or draws)
    names = [choice(name, "parameter", draws) for name in names]
    figure, axes = _grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        ax.plot(draws[name].reshape(chains, -1).T, lw=0.5, alpha=0.8)
        ax.set_title(_title(name), fontsize="medium")
        ax.set_xlabel("draw")
    return figure


def posteriors(model: "CrackGrowth") -> Figure:
    """Histograms of the draws, with the priors' densities."""
    draws = model._scalars()
    figure, axes = _grid(len(draws))
    for ax, (name, (_, prior)) in zip(axes, distributions(model.priors, model.regional).items(), strict=True):
        ends = tuple(np.quantile(draws[name], [0.0005, 0.9995]))
        _, edges, _ = ax.hist(draws[name], 35, ends, density=True, color=BLUE, alpha=0.6, label="posterior")
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(middles, prior.pdf(middles), color=RED, label="prior", clip_on=False)
        ax.set(xlabel=_title(name), yticks=[])
        ax.spines["left"].set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def sensitivity(table: pd.DataFrame) -> Figure:
    """Intervals without each specimen, over the one from all. Precisions are shown as standard deviations."""
    names = table.index.unique("parameter")
    figure, axes = _grid(len(names), sharey=True)
    for ax, name in zip(axes, names, strict=True):
        part = table.xs(name, level="parameter")
        ends, title = part[["lower", "median", "upper"]].to_numpy(), _title(name)
        if name.endswith("_precision"):
            ends, title = ends**-0.5, f"{name.removesuffix('_precision')} sd, 1/√{_SYMBOLS[name]}"
        ax.axvspan(ends[0, 0], ends[0, 2], color=GREY, alpha=0.2, lw=0)
        for row, values in enumerate(ends):
            ax.plot(values, [row] * 3, "o-", color=BLUE if row else INK, ms=3.5)
        ax.set_yticks(range(len(part)), [literal(specimen) for specimen in part.index])
        ax.set_xlabel(title)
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
    for ax, (title, label, values, copies) in zip(axes.flat, views, strict=True):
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
        ax.set_title(f"{title} ({values.size:,})", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure

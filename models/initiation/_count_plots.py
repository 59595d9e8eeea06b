"""Figures of the discrete model (the thesis's Figs. 4.1, 4.5, 4.7 and 4.9 to 4.16)."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from ..base import choice, literal, panels
from ._maps import intervals, per_area, shaded, with_unit

if TYPE_CHECKING:
    from ._crack_counts import CrackCounts


def shapes_of(regions: pd.DataFrame) -> np.ndarray:
    """The regions' polygons, or squares of their areas where they have none."""
    if "geometry" in regions:
        return regions["geometry"].to_numpy()
    x, y, half = regions["x"].to_numpy(), regions["y"].to_numpy(), np.sqrt(regions["area"].to_numpy()) / 2
    return shapely.box(x - half, y - half, x + half, y + half)


def maps(model: "CrackCounts", values: Any, label: str | None, top: float | None = None) -> Figure:
    """The regions, shaded by one of the model's quantities or by the user's table."""
    name = ""
    if isinstance(values, str):
        values, name = _quantity(model, values)
    table = values.to_frame(values.name or "").T if isinstance(values, pd.Series) else pd.DataFrame(values)
    if set(table.columns) != set(model.regions.index) or not len(table):
        raise ValueError("The table to map must have a row for each map and a column for each region.")
    return shaded(shapes_of(model.regions), table[model.regions.index], label or name, model.unit, top)


def _quantity(model: "CrackCounts", name: str) -> tuple[pd.DataFrame, str]:
    match choice(name, "values", ("intensity", "latent", "gamma", "counts", "covariates")):
        case "intensity":
            return model.intensity(0.5), f"Median density ({per_area(model.unit)})"
        case "latent":
            return model.intensity(0.5, part="latent") * model.regions["area"], "Median latent cracks"
        case "gamma":
            return model._by_region(np.median(model._draws("gamma"), axis=0)), "Median γ (cracks)"
        case "counts":
            return model.counts, "Cracks"
    if not model.covariates:
        raise ValueError("This model has no covariates to map.")
    return model.regions[model.covariates].T, "Covariate"


def predictive(model: "CrackCounts", predictions: pd.DataFrame, specimen: Any) -> Figure:
    """A panel of counts and intervals for each specimen of the table, or for one."""
    present = list(predictions.index.unique("specimen"))
    if specimen is not None and specimen not in present:
        raise ValueError(f"The predictions have no specimen {specimen!r}. Choose from {present}.")
    names = present if specimen is None else [specimen]
    figure, axes = panels(len(names), 1, (8.5, 1.6 + 1.7 * len(names)), squeeze=False, sharey=True)
    for ax, name in zip(axes[:, 0], names, strict=True):
        intervals(ax, predictions.xs(name, level="specimen"), "Predictive interval")
        ax.set_title(literal(f"Specimen {name}"), fontsize="medium")
    axes[-1, 0].set_xlabel("Region")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def profile(model: "CrackCounts", table: pd.DataFrame) -> Figure:
    """The mean log-likelihood against ρ."""
    figure, ax = panels()
    for name, column in table.sort_index().items():
        ax.plot(column.index, column, marker=".", label=literal(f"Specimen {name}"))
    ax.set(xlabel=with_unit("Fixed ρ", model.unit), ylabel="Posterior mean log-likelihood")
    ax.legend(frameon=False, ncols=1 + table.shape[1] // 9)
    return figure

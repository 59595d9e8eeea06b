"""Figures of kriging (the thesis's Fig. 4.5)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ....datasets.readers.cracks import region_shapes
from ...base import BLUE, INK, literal, panels
from ..maps import draw_shapes, map_panels, set_map_axes
from ._checks import LeftOut
from ._data import Nodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stress_map(
    nodes: Nodes, mean: Callable[[np.ndarray], np.ndarray], regions: Any, unit: str | None, ax: Any
) -> Figure:
    """The nodes, over the ``mean`` at the centroids of ``regions``, or everywhere between them."""
    from matplotlib.colors import CenteredNorm

    shapes = None if regions is None else region_shapes(regions).to_numpy()
    geometries: Any = [shapely.multipoints(nodes.xy), *(() if shapes is None else shapes)]
    bounds = shapely.total_bounds(geometries) + 0.01 * nodes.extent * np.array([-1, -1, 1, 1])
    if ax is None:
        figure, (ax,) = map_panels([""], bounds, unit)
    else:
        figure = ax.figure
        set_map_axes(ax, bounds, unit)
    style: Any = {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=np.abs(nodes.stress).max() or 1)}
    if shapes is None:
        x, y = np.meshgrid(*np.linspace(bounds[:2], bounds[2:], 80).T)
        ax.pcolormesh(x, y, mean(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape), **style)
    else:
        draw_shapes(ax, shapes, mean(shapely.get_coordinates(shapely.centroid(shapes))), **style)
    dots = ax.scatter(
        nodes.xy[:, 0], nodes.xy[:, 1], 14, nodes.stress, edgecolors=INK, linewidths=0.4, **style
    )
    ax.figure.colorbar(dots, ax=ax, label=f"{literal(nodes.name)} (tension positive)", shrink=0.8)
    return figure


def left_out(nodes: Nodes, residuals: LeftOut, unit: str | None) -> Figure:
    """Each node's error when it is left out, against its prediction and on the map."""
    from matplotlib.colors import CenteredNorm

    figure, (scatter_ax, map_ax) = panels(1, 2, (9.5, 3.8))
    predicted = nodes.stress - residuals.error
    z = residuals.error / residuals.sd
    scatter_ax.vlines(
        predicted, -1.96 * residuals.sd, 1.96 * residuals.sd, color=BLUE, alpha=0.25, label="95 % expected"
    )
    scatter_ax.plot(predicted, residuals.error, ".", color=INK, label="Node")
    scatter_ax.set(xlabel=f"{literal(nodes.name)}, predicted from the other nodes", ylabel="Error")
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    set_map_axes(
        map_ax,
        (*nodes.xy.min(axis=0) - 0.02 * nodes.extent, *nodes.xy.max(axis=0) + 0.02 * nodes.extent),
        unit,
    )
    norm = CenteredNorm(halfrange=max(3, np.abs(z).max()))
    dots = map_ax.scatter(*nodes.xy.T, 22, z, cmap="RdBu_r", norm=norm, edgecolors=INK, linewidths=0.3)
    figure.colorbar(dots, label="Error, in standard deviations", shrink=0.8)
    return figure

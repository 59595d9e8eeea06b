"""Figures of any model's parameters, the same on every ArviZ."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from ...datasets.columns import choice
from ._convergence import scalars
from ._plots import BLUE, COLOURS, RED, grid, literal
from ._priors import Priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names: TypeAlias = str | Collection[str] | None
Draws: TypeAlias = Mapping[str, np.ndarray]
Density: TypeAlias = Callable[[np.ndarray], np.ndarray | None]
# A variable with more elements than this is plotted only when it is named.
_LARGEST_BY_DEFAULT = 12
# More panels than this cannot be read on a page.
_MOST_PANELS = 48


def chosen(parameters: xr.Dataset, var_names: Names) -> dict[str, np.ndarray]:
    """The chain × draw array of each scalar, named by its variable or as in the summary.

    Without names, those of every variable that has at most twelve.
    """
    variables = {str(name): scalars(parameters[[name]]) for name in parameters.data_vars}
    known = {
        name: {label: draws[..., i] for i, label in enumerate(labels)}
        for name, (labels, draws) in variables.items()
    }
    if var_names is None:
        small = [name for name, found in known.items() if len(found) <= _LARGEST_BY_DEFAULT]
        var_names = small or list(next(iter(known.values())))[:_LARGEST_BY_DEFAULT]
    single = {label: {label: draws} for found in known.values() for label, draws in found.items()}
    found = {}
    for name in [var_names] if isinstance(var_names, str) else var_names:
        found |= single.get(name) or known[choice(name, "variable", known)]
    if not 0 < len(found) <= _MOST_PANELS:
        raise ValueError(
            f"The figure would have {len(found)} panels. Choose 'var_names' that make 1 to {_MOST_PANELS}."
        )
    return found


def title(symbols: Mapping[str, str], label: str) -> str:
    """A scalar's name, with the paper's symbol if it has one."""
    return f"{literal(label)}, {symbols[label]}" if label in symbols else literal(label)


def trace(draws: Draws, symbols: Mapping[str, str]) -> Figure:
    """Each scalar's chains."""
    figure, axes = grid(len(draws))
    for ax, (label, chains) in zip(axes, draws.items(), strict=True):
        ax.plot(chains.T, lw=0.5, alpha=0.8)
        ax.set_title(title(symbols, label), fontsize="medium")
        ax.set_xlabel("draw")
    return figure


def prior_densities(parameters: xr.Dataset, priors: Priors) -> dict[str, Density]:
    """The prior density of each scalar that is an element of a top-level variable, by its label."""

    def density(name: str, element: int, values: np.ndarray) -> np.ndarray | None:
        found = priors.density(name, values)
        return None if found is None else found.reshape(len(values), -1)[:, element]

    return {
        label: partial(density, name, element)
        for name, row in priors.rows.items()
        if name in parameters and parameters[name].shape[2:] == row.shape
        for element, label in enumerate(scalars(parameters[[name]])[0])
    }


def posterior(draws: Draws, symbols: Mapping[str, str], priors: Mapping[str, Density]) -> Figure:
    """Each scalar's density, with its prior where that is given."""
    figure, axes = _densities(symbols, draws)
    for ax, (label, values) in zip(axes, draws.items(), strict=True):
        edges = _edges([values])
        _histogram(ax, values, edges, color=BLUE, fill=True, alpha=0.6, label="posterior")
        middles = (edges[1:] + edges[:-1]) / 2
        density = priors[label](middles) if label in priors else None
        if density is not None:
            ax.plot(middles, density, color=RED, label="prior", clip_on=False)
    # The legend comes from a panel that has a prior, if any does.
    fullest = max(axes, key=lambda ax: len(ax.lines))
    figure.legend(*fullest.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    return figure


def overlay(fits: Mapping[str, Draws], symbols: Mapping[str, str]) -> Figure:
    """The densities that several fits share, over each other."""
    draws = list(fits.values())
    shared = [label for label in draws[0] if all(label in other for other in draws)]
    if not shared:
        raise ValueError("These models have no parameter in common. Compare models of one kind.")
    figure, axes = _densities(symbols, shared)
    for ax, label in zip(axes, shared, strict=True):
        edges = _edges([found[label] for found in draws])
        for i, found in enumerate(draws):
            _histogram(ax, found[label], edges, color=COLOURS[i % len(COLOURS)], lw=1.4)
    names = [literal(name) for name in fits]
    figure.legend(axes[0].patches, names, loc="outside upper right", ncols=min(len(names), 6), frameon=False)
    return figure


def _densities(symbols: Mapping[str, str], labels: Collection[str]) -> tuple[Figure, list[Any]]:
    figure, axes = grid(len(labels))
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel=title(symbols, label), yticks=[])
        ax.spines["left"].set_visible(False)
    return figure, axes


def _edges(samples: list[np.ndarray]) -> np.ndarray:
    """Bins over the central 99 % of every sample, so that a heavy tail does not squeeze the rest."""
    return np.histogram_bin_edges([np.quantile(values, [0.005, 0.995]) for values in samples], 35)


def _histogram(ax: Any, values: np.ndarray, edges: np.ndarray, **style: Any) -> None:
    ax.stairs(np.histogram(values, edges)[0] / (values.size * np.diff(edges)), edges, **style)

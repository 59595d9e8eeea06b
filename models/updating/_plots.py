"""The figures of an updating."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy import stats

from ...inference.updating._ecm import unit_shapes
from ...inference.updating._forward import evaluate
from ..base import BLUE, GREY, INK, ORANGE, chosen, literal, panel, panels, percent

if TYPE_CHECKING:
    from ._damage import Losses
    from ._updating import ModalUpdating

_MOST_IN_MATRIX = 6
_MOST_IN_CORNER = 12
_MOST_MIXED = 1000
_SYMBOLS = {"mu_theta": "μ", "sd_theta": "sd", "theta": "θ", "corr_theta": "corr"}
_SYMBOLS |= {"frequency_discrepancy": "τ", "shape_discrepancy": "σ"}


def variability(model: "ModalUpdating", optimum: xr.Dataset | None) -> Figure:
    """Fig. 7. For a fit, the distribution is of a new test's θ, with the hyperparameters averaged out."""
    hyper = ("mu_theta", "sd_theta", "corr_theta")
    if optimum is None:
        draws = model._draws("theta")
        theta, error = np.median(draws, axis=0), 3 * draws.std(axis=0)
        mu, sd, corr = (model._draws(name)[:: max(1, len(draws) // _MOST_MIXED)] for name in hyper)
    else:
        theta, error = optimum["theta"].to_numpy(), 3 * np.nan_to_num(optimum["theta_sd"].to_numpy())
        mu, sd, corr = (optimum[name].to_numpy()[None] for name in hyper)
    names = [literal(name) for name in model.structure.parameters]
    reach = np.fmax(3.3 * np.median(sd, axis=0), (np.abs(theta - mu.mean(axis=0)) + error).max(axis=0))
    grids = (mu.mean(axis=0) + np.outer(np.linspace(-1.1, 1.1, 61), np.fmax(reach, 1e-6))).T
    if (n := len(names)) > _MOST_IN_MATRIX:
        return _strips(names, theta, mu, sd)
    if optimum is None:  # A draw narrower than the grid would show as a spike.
        sd = np.fmax(sd, grids[:, 1] - grids[:, 0])
    figure, axes = panels(n, n, (max(6, 2.5 * n), max(4, 2.2 * n)), squeeze=False, sharex="col")
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            density = stats.norm.pdf(grids[i][:, None], mu[:, i], sd[:, i]).mean(axis=1)
            ax.fill_between(grids[i], density, color=BLUE, alpha=0.35, linewidth=0)
            ax.plot(theta[:, i], 0 * theta[:, i], "|", color=INK, markersize=10, clip_on=False)
            ax.set(yticks=[], ylim=(0, None), ylabel="density")
        elif i > j:
            bars = {"xerr": error[:, j], "yerr": error[:, i], "ecolor": GREY, "elinewidth": 0.5}
            ax.errorbar(theta[:, j], theta[:, i], fmt="o", color=INK, markersize=3, **bars)
        else:
            x, y = ((grids[k][:, None] - mu[:, k]) / sd[:, k] for k in (j, i))
            rho, y = corr[:, i, j].clip(-0.995, 0.995), y[:, None]
            heights = np.exp(-(x**2 - 2 * rho * x * y + y**2) / (2 - 2 * rho**2)) / np.sqrt(1 - rho**2)
            _contours(ax, grids[j], grids[i], (heights / (sd[:, i] * sd[:, j])).mean(axis=-1))
        if i != j:
            ax.set(ylim=grids[i][[0, -1]], ylabel=f"θ of {names[i]}")
        ax.set(xlim=grids[j][[0, -1]], xlabel=f"θ of {names[j]}" if i == n - 1 else "")
        _few_ticks(ax, y=i != j)
    return figure


def pairs(model: "ModalUpdating", var_names: Collection[str]) -> Figure:
    """Fig. 3. The contours hold 50 %, 80 % and 95 % of the draws."""
    from scipy.ndimage import gaussian_filter

    found = chosen(model._summarised(), var_names)
    if (n := len(found)) > _MOST_IN_CORNER:
        raise ValueError(f"Those are {n} quantities. Choose 'var_names' that make 1 to {_MOST_IN_CORNER}.")
    labels, draws = [*map(_short, found)], np.column_stack([chains.ravel() for chains in found.values()])
    low, high = np.quantile(draws, [0.002, 0.995], axis=0)
    edges = np.linspace(low, high, 31).T
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    figure, axes = panels(n, n, (max(5, 1.5 * n), max(4, 1.4 * n)), squeeze=False)
    for (i, j), ax in np.ndenumerate(axes):
        if i < j:
            ax.remove()
            continue
        if i == j:
            ax.hist(draws[:, i], edges[i], color=BLUE, alpha=0.6)
            ax.set_yticks([])
        else:
            counts = np.histogram2d(draws[:, i], draws[:, j], (edges[i], edges[j]))[0]
            _contours(ax, middles[j], middles[i], gaussian_filter(counts, 1.5))
            ax.set_ylabel("" if j else labels[i])
        ax.set(xlim=edges[j][[0, -1]], xlabel=labels[j] if i == n - 1 else "")
        _few_ticks(ax, y=i != j)
        ax.tick_params(labelbottom=i == n - 1, labelleft=j == 0, labelsize=8)
        ax.tick_params("x", labelrotation=45)
    return figure


def shapes(model: "ModalUpdating") -> Figure:
    """Fig. 6, for any layout of sensors."""
    survey, table = model._survey, model.pairing()
    measured, sensors = survey.modes["shape"].to_numpy(), [literal(name) for name in survey.labels["sensor"]]
    computed = unit_shapes(survey.forward, evaluate(survey.forward, model._typical(), False)[0])
    modes, heights = survey.labels["mode"], np.arange(len(sensors))
    columns, rows = min(len(modes), 4), -(-len(modes) // 4)
    size = (max(5, 2.4 * columns), 0.5 + rows * max(3, 0.2 * len(sensors)))
    figure, axes = panels(rows, columns, size, squeeze=False, sharey=True)
    for ax in axes.ravel()[len(modes) :]:
        ax.remove()
    for i, (mode, ax) in enumerate(zip(modes, axes.ravel(), strict=False)):
        known = np.nan_to_num(measured[:, i])
        signs = np.where(known @ np.linalg.svd(known, full_matrices=False)[2][0] < 0, -1, 1)[:, None]
        signs = signs * np.sign((signs * known).sum() or 1)
        ax.plot((signs * computed[:, i]).T, heights, color=ORANGE, linewidth=1)
        ax.plot((signs * measured[:, i]).T, heights, "o", color=BLUE, markersize=4, alpha=0.6)
        ax.axvline(0, color=GREY, linewidth=0.8)
        means = table.xs(mode, level="mode").mean()
        title = f"Mode {literal(mode)}: {means['frequency']:.4g} Hz\nmodel {means['model_frequency']:.4g} Hz"
        ax.set_title(title, fontsize=10)
        ax.set(xlim=(-1.05, 1.05), xlabel="unit shape", ylabel="" if i % 4 else "sensor")
        ax.set_yticks(heights, sensors)
    marks = [Line2D([], [], color=BLUE, marker="o", linestyle=""), Line2D([], [], color=ORANGE)]
    figure.legend(marks, ["measured", "model"], loc="outside lower center", ncols=2, frameon=False)
    return figure


def damage(losses: "Losses", loss: float, ax: Axes | None = None) -> Figure:
    """The probability of exceeding each loss."""
    figure, ax = panel(ax)
    shares = np.linspace(0, min(1, max(2 * loss, 1.2 * np.quantile(losses.draws, 0.995, axis=0).max())), 200)
    lines = ax.plot(100 * shares, (losses.draws > shares[:, None, None]).mean(axis=1))
    asked = ax.axvline(100 * loss, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="loss of stiffness (%)", ylabel="probability of a greater loss", xlim=(0, 100 * shares[-1]))
    ax.legend([*lines, asked], [*map(literal, losses.names), percent(loss)], frameon=False)
    return figure


def _strips(names: list[str], theta: np.ndarray, mu: np.ndarray, sd: np.ndarray) -> Figure:
    """For many parameters: one row each."""
    figure, ax = panels(size=(7.5, 1.5 + 0.3 * len(names)))
    rows = np.arange(len(names))
    spread = 2 * np.sqrt(mu.var(axis=0) + (sd**2).mean(axis=0))
    band = ax.errorbar(mu.mean(axis=0), rows, xerr=spread, fmt="none", color=BLUE, elinewidth=6, alpha=0.35)
    dots = ax.plot(theta.T, rows, "|", color=INK)
    ax.set_yticks(rows, names)
    ax.set_xlabel("θ")
    figure.legend([dots[0], band], ["data sets", "±2 sd"], loc="outside lower center", ncols=2, frameon=False)
    return figure


def _contours(ax: Axes, x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> None:
    if not heights.max() > 0:
        return
    falling = np.sort(heights, axis=None)[::-1]
    levels = falling[np.searchsorted(np.cumsum(falling) / falling.sum(), [0.95, 0.8, 0.5])]
    colours: Any = [(BLUE, alpha) for alpha in (0.2, 0.45, 0.8)]
    ax.contourf(x, y, heights, np.unique([*levels, 1.01 * falling[0]]), colors=colours)


def _few_ticks(ax: Axes, y: bool) -> None:
    for axis in (ax.xaxis, ax.yaxis)[: 1 + y]:
        axis.set_major_locator(MaxNLocator(3))
    ax.ticklabel_format(useOffset=False)


def _short(label: str) -> str:
    name, _, where = label.partition("[")
    axis = "set " if name == "theta" else "mode " if name.endswith("discrepancy") else ""
    return literal(f"{_SYMBOLS.get(name, name)}\n{axis}{where[:-1]}")

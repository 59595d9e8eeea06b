"""The figures of an updating."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr

from ....inference.modal.updating import unit_shapes
from ...base import BLUE, GREY, INK, ORANGE, RED, chosen, grid, literal, panel, panels, percent, thinning
from ._answers import Fit, pairing
from ._damage import Losses
from ._residuals import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_MATRIX = 6
"""With more parameters than this, a matrix of panels is unreadable, and each gets one row instead."""

_MOST_IN_CORNER = 12
"""The most quantities that a pair plot can show legibly."""

_MOST_MIXED = 1000
"""Draws of the hyperparameters that are averaged into a density: enough for a smooth curve."""

_SYMBOLS = {
    "mu_theta": "μ",
    "sd_theta": "sd",
    "theta": "θ",
    "corr_theta": "corr",
    "frequency_discrepancy": "τ",
    "shape_discrepancy": "σ",
}


def variability(parameters: Sequence[str], source: Fit | xr.Dataset) -> Figure:
    """Fig. 7. For a fit, the distribution is of a new test's θ, with the hyperparameters averaged out."""
    hyper = ("mu_theta", "sd_theta", "corr_theta")
    if isinstance(source, Fit):
        drawn = _total_variability(source)
        draws = drawn["theta"]
        theta = np.median(draws, axis=0)
        error = 3 * draws.std(axis=0)
        mu, sd, corr = (drawn[name][thinning(len(draws), _MOST_MIXED)] for name in hyper)
    else:
        theta = source["theta"].to_numpy()
        error = 3 * np.nan_to_num(source["theta_sd"].to_numpy())
        mu, sd, corr = (source[name].to_numpy()[None] for name in hyper)
    names = [literal(name) for name in parameters]
    half_width = np.fmax(3.3 * np.median(sd, axis=0), (np.abs(theta - mu.mean(axis=0)) + error).max(axis=0))
    grids = (mu.mean(axis=0) + np.outer(np.linspace(-1.1, 1.1, 61), np.fmax(half_width, 1e-6))).T
    n = len(names)
    if n > _MOST_IN_MATRIX:
        return _strips(names, theta, mu, sd)
    if isinstance(source, Fit):  # A draw narrower than the grid would show as a spike.
        sd = np.fmax(sd, grids[:, 1] - grids[:, 0])
    figure, axes = panels(n, n, (max(6, 2.5 * n), max(4, 2.2 * n)), squeeze=False, sharex="col")
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            density = scipy.stats.norm.pdf(grids[i][:, None], mu[:, i], sd[:, i]).mean(axis=1)
            ax.fill_between(grids[i], density, color=BLUE, alpha=0.35, linewidth=0)
            ax.plot(theta[:, i], 0 * theta[:, i], "|", color=INK, markersize=10, clip_on=False)
            ax.set(yticks=[], ylim=(0, None), ylabel="density")
        elif i > j:
            bars = {"xerr": error[:, j], "yerr": error[:, i], "ecolor": GREY, "elinewidth": 0.5}
            ax.errorbar(theta[:, j], theta[:, i], fmt="o", color=INK, markersize=3, **bars)
        else:
            x, y = ((grids[k][:, None] - mu[:, k]) / sd[:, k] for k in (j, i))
            rho = corr[:, i, j].clip(-0.995, 0.995)
            y = y[:, None]
            heights = np.exp(-(x**2 - 2 * rho * x * y + y**2) / (2 - 2 * rho**2)) / np.sqrt(1 - rho**2)
            _contours(ax, grids[j], grids[i], (heights / (sd[:, i] * sd[:, j])).mean(axis=-1))
        if i != j:
            ax.set(ylim=grids[i][[0, -1]], ylabel=f"θ of {names[i]}")
        ax.set(xlim=grids[j][[0, -1]], xlabel=f"θ of {names[j]}" if i == n - 1 else "")
        _few_ticks(ax, y=i != j)
    return figure


def pairs(posterior: xr.Dataset, var_names: Collection[str]) -> Figure:
    """Fig. 3. The contours hold 50 %, 80 % and 95 % of the draws."""
    from scipy.ndimage import gaussian_filter

    found = chosen(posterior, var_names)
    n = len(found)
    if n > _MOST_IN_CORNER:
        raise ValueError(
            f"'var_names' selects {n} quantities, which is too many for a pair plot. Select 1 to "
            f"{_MOST_IN_CORNER}."
        )
    labels = [*map(_short_label, found)]
    draws = np.column_stack([chains.ravel() for chains in found.values()])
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


def shapes(fit: Fit) -> Figure:
    """Fig. 6, for any layout of sensors."""
    from matplotlib.lines import Line2D

    survey = fit.features.survey
    table = pairing(fit)
    if not survey.labels["sensor"]:
        raise ValueError("These modes have no shapes to plot. pairing() has their frequencies.")
    measured = survey.modes["shape"].to_numpy()
    sensors = [literal(name) for name in survey.labels["sensor"]]
    computed = unit_shapes(fit.features.measured, fit.fitted)
    modes = survey.labels["mode"]
    heights = np.arange(len(sensors))
    columns = min(len(modes), 4)
    rows = math.ceil(len(modes) / 4)
    size = (max(5, 2.4 * columns), 0.5 + rows * max(3, 0.2 * len(sensors)))
    figure, axes = panels(rows, columns, size, squeeze=False, sharey=True)
    for ax in axes.ravel()[len(modes) :]:
        ax.remove()
    for i, (mode, ax) in enumerate(zip(modes, axes.ravel(), strict=False)):
        # A shape's sign is arbitrary, so align the data sets with their first principal component.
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


def damage(losses: Losses, loss: float, ax: Axes | None = None) -> Figure:
    """The probability of exceeding each loss."""
    figure, ax = panel(ax)
    shares = np.linspace(0, min(1, max(2 * loss, 1.2 * np.quantile(losses.draws, 0.995, axis=0).max())), 200)
    lines = ax.plot(100 * shares, (losses.draws > shares[:, None, None]).mean(axis=1))
    asked = ax.axvline(100 * loss, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="loss of stiffness (%)", ylabel="probability of a greater loss", xlim=(0, 100 * shares[-1]))
    ax.legend([*lines, asked], [*map(literal, losses.names), percent(loss)], frameon=False)
    return figure


def conditions(fit: Fit) -> Figure:
    """Each data set's θ against each covariate, with the fitted lines."""
    survey = fit.features.survey
    if not survey.covariates.size:
        raise ValueError("The modes carry no covariate that varies. Give 'covariates' when you read them.")
    figure, axes = grid(survey.covariates.shape[1])
    mu, slopes = (np.median(fit.draws[name], axis=0) for name in ("mu_theta", "slope_theta"))
    others = survey.covariates.to_numpy() @ slopes
    for (name, centred), slope, ax in zip(survey.covariates.items(), slopes, axes, strict=True):
        x = survey.conditions[name].to_numpy()
        line = np.outer(centred, slope)
        ends = [x.argmin(), x.argmax()]
        lines = ax.plot(x[ends], (mu + line)[ends])
        for values, drawn in zip((fit.theta - others + line).T, lines, strict=True):
            ax.plot(x, values, ".", color=drawn.get_color())
        ax.set(xlabel=literal(name), ylabel="θ")
        if ax is axes[0]:
            figure.legend(
                lines, map(literal, survey.structure.parameters), loc="outside right upper", frameon=False
            )
    return figure


def residuals(found: Residuals) -> Figure:
    """The residuals of each mode beside the limits that matter, and the factors in the order of the tests."""
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    shapes = np.isfinite(found.mac).any()
    several = len(found.deviations) > 1
    count = 1 + int(shapes) + int(several)
    figure, axes = panels(1, count, (max(5, 3.6 * count), 3.6), squeeze=False)
    sets, modes = found.frequency.shape
    places = np.arange(modes) + (np.linspace(-0.25, 0.25, sets)[:, None] if several else np.zeros((1, 1)))
    kinds = [
        (
            100 * found.frequency,
            "model minus measured frequency (%)",
            100 * found.frequency_limit * np.array([-1, 1]),
        )
    ]
    if shapes:
        kinds.append((found.mac, "MAC of model and measured shape", np.array([found.mac_limit])))
    for (values, label, limits), ax in zip(kinds, axes[0], strict=False):
        ax.plot(places, values, "o", color=INK, markersize=3 if several else 6)
        for limit in limits:
            ax.axhline(limit, color=RED, linestyle="--", linewidth=1)
        ax.set(xlabel="mode", ylabel=label, xlim=(-0.5, modes - 0.5))
        ax.set_xticks(range(modes), [literal(mode) for mode in found.modes])
    axes[0, 0].axhline(0, color=GREY, linewidth=0.8)
    if several:
        ax = axes[0, -1]
        ax.plot(np.arange(1, sets + 1), 100 * found.deviations, ".-", linewidth=0.6, markersize=3)
        ax.set(xlabel="data set, in order", ylabel="each factor minus its mean (%)")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=5))
    limit = Line2D([], [], color=RED, linestyle="--", linewidth=1)
    figure.legend([limit], ["limit of an acceptable residual"], loc="outside lower center", frameon=False)
    return figure


def _total_variability(fit: Fit) -> dict[str, np.ndarray]:
    """The draws with the occasions' variability added to the tests', and θ at the mean covariates."""
    draws = dict(fit.draws)
    total = np.zeros(1)
    if "slope_theta" in draws:
        draws["theta"] = draws["theta"] - fit.features.survey.covariates.to_numpy() @ draws["slope_theta"]
    for sd, corr in (("sd_theta", "corr_theta"), ("sd_occasion", "corr_occasion")):
        if sd in draws:
            total = total + draws[sd][..., None] * draws[corr] * draws[sd][:, None]
    sd = np.sqrt(np.diagonal(total, axis1=1, axis2=2))
    return draws | {"sd_theta": sd, "corr_theta": total / (sd[..., None] * sd[:, None])}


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
    """Shade the regions of highest density that hold 95 %, 80 % and 50 % of the mass."""
    if not heights.max() > 0:
        return
    falling = np.sort(heights, axis=None)[::-1]
    levels = falling[np.searchsorted(np.cumsum(falling) / falling.sum(), [0.95, 0.8, 0.5])]
    colours: Any = [(BLUE, alpha) for alpha in (0.2, 0.45, 0.8)]
    ax.contourf(x, y, heights, np.unique([*levels, 1.01 * falling[0]]), colors=colours)


def _few_ticks(ax: Axes, y: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(3))
    if y:
        ax.yaxis.set_major_locator(MaxNLocator(3))
    ax.ticklabel_format(useOffset=False)


def _short_label(label: str) -> str:
    name, _, where = label.partition("[")
    axis = "set " if name == "theta" else "mode " if name.endswith("discrepancy") else ""
    return literal(f"{_SYMBOLS.get(name, name)}\n{axis}{where[:-1]}")

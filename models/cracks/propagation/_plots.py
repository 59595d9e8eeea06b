"""The paths with their forecast fans, the law with its departure, and the residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base import BLUE, COLOURS, GREY, INK, RED, credible_band, literal, panel, panels, percent
from ._answers import Fit
from ._checks import Residuals
from ._data import Fleet
from ._forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Points along a smooth curve.
_CURVE_POINTS = 80
# Draws behind the law's band, which are enough for the eye.
_DRAWS = 400
# A crack this many sds out is labelled. About one in forty is, by chance.
_LABELLED_SCORE = 2.5


def fans(
    fleet: Fleet,
    forecasts: Mapping[Any, Forecast],
    top: float,
    limit: float | None,
    prob: float,
    unit: str,
    ax: Axes | None,
) -> Figure:
    """Every path in grey, and a fan up to the length ``top`` for each forecast. ``None`` is a new crack."""
    figure, ax = panel(ax)
    for path in fleet.paths:
        times = fleet.to_times(path.readings["cycles"].to_numpy())
        ax.plot(times, path.readings["length"], color=GREY, lw=0.5, alpha=0.6)

    colours = [colour for colour in COLOURS if colour != RED]  # Red is the limit's.
    for colour, (name, paths) in zip(colours, forecasts.items(), strict=False):
        first_length = np.median(paths.lengths(np.median(paths.cycles[0])))
        lengths = np.geomspace(first_length, top, _CURVE_POINTS)
        band = credible_band([paths.lives(length) for length in lengths], prob, axis=1)
        median, lower, upper = map(fleet.to_times, band)
        label = "a new crack" if name is None else literal(name)
        ax.fill_betweenx(lengths, lower, upper, color=colour, alpha=0.22, lw=0)
        ax.plot(median, lengths, color=colour, label=label, zorder=3)
        if name is not None:
            readings = fleet.path(name).readings
            times = fleet.to_times(readings["cycles"].to_numpy())
            ax.plot(times, readings["length"], ".", color=colour, zorder=3)

    if limit is not None:
        ax.axhline(limit, color=RED, ls="--", lw=1, label="limit")
    ax.set(
        xlabel=literal(fleet.units.time) if fleet.origin is None else "date",
        ylabel=f"length ({literal(unit)})",
    )
    ax.legend(
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(0, 0.93),
        title=f"median and {percent(prob)} interval",
    )
    return figure


def law(fit: Fit, force_label: str, rate_label: str) -> Figure:
    """Each stretch's rate against its driving force, and the same divided by the plain power law."""
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    fit = fit.thinned(_DRAWS)
    design = fit.design
    centre = design.priors["centre"]
    measured_force = centre * np.exp(design.matrix[design.filled][:, 1])
    measured_rate = np.exp(design.rate[design.filled])

    nodes = design.force[design.filled]
    log_force = np.linspace(nodes.min(), nodes.max(), _CURVE_POINTS)
    force = centre * np.exp(log_force)
    band = np.exp(credible_band(design.regressors(log_force) @ fit.coefficients.T, axis=1))
    coefficient, exponent = fit.constants(0.95)["median"]
    power_law = coefficient * force**exponent

    figure, axes = panels(1, 2, (9.5, 4))
    for ax, relative in zip(axes, (False, True), strict=True):
        divisor = power_law if relative else 1.0
        measured_divisor = coefficient * measured_force**exponent if relative else 1.0
        median, lower, upper = band / divisor
        ax.plot(measured_force, measured_rate / measured_divisor, ".", color=GREY, ms=3, label="stretches")
        ax.plot(force, power_law / divisor, "--", color=INK, lw=1, label="power law")
        ax.fill_between(force, lower, upper, color=BLUE, alpha=0.25, lw=0, zorder=3)
        ax.plot(force, median, color=BLUE, label="with the departure, 95 % credible band", zorder=3)
        ax.set(xscale="log", xlabel=literal(force_label))
        # The range is often under a decade, where the default ticks are too few.
        ax.set_xticks([float(f"{tick:.2g}") for tick in np.geomspace(force[0], force[-1], 5)])
        ax.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes[0].set(yscale="log", ylabel=literal(rate_label))
    axes[1].set(ylabel="rate as a multiple of the power law's")
    axes[0].legend(frameon=False)
    return figure


def residuals(scores: Residuals, unit: str) -> Figure:
    """Each stretch against its length, and each crack's second half against the whole."""
    figure, (along, cracks) = panels(1, 2, (9.5, 3.8), width_ratios=(3, 2))
    for ax in (along, cracks):
        ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.15, lw=0, label="95 % expected range")
    along.plot(scores.stretches["length"], scores.stretches["score"], ".", color=INK, ms=4)
    along.set(xlabel=f"length ({literal(unit)})", ylabel="standardised residual of each stretch")
    cracks.plot(scores.cracks["whole"], scores.cracks["later"], "o", color=INK, ms=4)
    for name, whole, later in scores.cracks.itertuples(index=False):
        if max(abs(whole), abs(later)) > _LABELLED_SCORE:
            cracks.annotate(literal(name), (whole, later), (4, 3), textcoords="offset points", color=RED)
    cracks.set(
        xlabel="standardised residual of the whole path", ylabel="standardised residual of its second half"
    )
    along.legend(frameon=False)
    return figure

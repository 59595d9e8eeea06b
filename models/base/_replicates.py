"""Data against their replicates: the tail probability that checks share, and the checks of any model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import scipy
import xarray as xr

from ...inference import compat
from ...inference.steps import Declaration
from ._checks import LEVEL, Check, Checks
from ._plots import BLUE, INK, grid, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The fewest residuals whose moments are worth comparing.
_FEWEST = 5


def tail_probability(observed: Any, replicated: Any, side: str = "both") -> float:
    """How often a statistic of replicates is as ``"high"`` or ``"low"`` as the data's, or ``"both"``.

    ``observed`` is one number, or one for each replicate. It is never under 1 / (replicates + 1).
    """
    gaps = np.ravel(np.asarray(replicated, dtype=float) - observed)
    if not (gaps := gaps[~np.isnan(gaps)]).size:
        return float("nan")
    high, low = ((1 + np.sum(beyond)) / (1 + gaps.size) for beyond in (gaps >= 0, gaps <= 0))
    return float({"high": high, "low": low, "both": min(1, 2 * min(high, low))}[side])


def observed_values(declaration: Declaration) -> dict[str, np.ndarray]:
    """The data of each observed variable that was declared, and not added later."""
    model = declaration.model
    own = [rv for rv in model.observed_RVs if rv.name not in declaration.added_names]
    return {rv.name: compat.evaluate(model.rvs_to_values[rv]) for rv in own}


def replicates(
    declaration: Declaration, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """PyMC's replicate of each of those for each draw, with the chains pooled."""
    with compat.quietly():
        drawn = pm.sample_posterior_predictive(
            posterior, model=declaration.model, random_seed=rng, progressbar=False, return_inferencedata=False
        )
    compat.forget_repeats(declaration.model)
    return {name: np.concatenate(drawn[name]) for name in observed_values(declaration)}


def general_checks(observed: Mapping[str, np.ndarray], replicated: Mapping[str, np.ndarray]) -> Checks:
    """What can be asked of any model: each observed variable's residuals against those of replicates."""
    checks = []
    residuals = {}
    for name, values in observed.items():
        copies = replicated[name].reshape(len(replicated[name]), -1).astype(float)
        centre = np.median(copies, axis=0)
        spread = np.abs(copies - centre).mean(axis=0) * np.sqrt(np.pi / 2)
        usable = (spread > 0) & np.isfinite(np.ravel(values))
        if usable.sum() < _FEWEST:
            checks.append(
                Check.cannot_tell(
                    f"the residuals of {name}",
                    f"There are too few residuals: the check needs at least {_FEWEST}.",
                )
            )
            continue
        # The data are the first row.
        z = residuals[name] = (np.vstack([np.ravel(values), copies]) - centre)[:, usable] / spread[usable]
        centred = z - z.mean(axis=1, keepdims=True)
        variance = np.maximum(np.mean(centred**2, axis=1), np.finfo(float).tiny)
        # Each statistic, the gap from the replicates' that matters, and the side on which it does.
        statistics = {
            "mean": (z.mean(axis=1), 0.25, "both"),
            "scatter": (np.sqrt(variance), 0.2, "both"),
            "skewness": (np.mean(centred**3, axis=1) / variance**1.5, 0.4, "both"),
            "largest size": (np.abs(z).max(axis=1), 1.0, "high"),
            "serial correlation": (
                np.mean(centred[:, 1:] * centred[:, :-1], axis=1) / variance,
                0.25,
                "high",
            ),
        }
        for what, (found, gap, side) in statistics.items():
            usual = np.median(found[1:])
            check = Check.judge(
                f"the {what} of the residuals of {name}",
                tail_probability(found[0], found[1:], side),
                matters=abs(found[0] - usual) > gap,
                seen=f"The {what} of the standardised residuals of {name!r} is {found[0]:.2f}, against "
                f"about {usual:.2f} in posterior predictive replicates.",
                advice="Credible intervals and tail probabilities are likely to be wrong. Look at "
                "check().plot(), and change the likelihood or its mean.",
                level=LEVEL / len(observed),
            )
            checks.append(check)
    return Checks(checks, partial(_plot, residuals) if residuals else None)


def _plot(residuals: Mapping[str, np.ndarray]) -> Figure:
    figure, axes = grid(2 * len(residuals))
    for (name, z), ordered, ranked in zip(residuals.items(), axes[::2], axes[1::2], strict=True):
        ordered.plot(z[0], ".", color=INK)
        ordered.set(xlabel="row", ylabel=f"residual of {literal(name)}, in sd")
        expected = scipy.stats.norm.ppf((np.arange(z.shape[1]) + 0.5) / z.shape[1])
        z = np.sort(z, axis=1)
        band = np.quantile(z[1:], [0.025, 0.975], axis=0)
        ranked.fill_between(expected, *band, color=BLUE, alpha=0.25, lw=0, label="95 % of replicates")
        ranked.plot(expected, z[0], ".", color=INK, label="data")
        ranked.set(xlabel="normal quantile", ylabel="sorted residual")
    axes[1].legend(frameon=False, fontsize="small")
    return figure

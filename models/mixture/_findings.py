"""What a report says about a stress spectrum, and the faults that a fit can have."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..base import Findings, percent, warn
from . import _inputs, _plots

if TYPE_CHECKING:
    from ._mixture import GaussianMixture

_SHARES = (0.5, 0.9, 0.99, 0.999, 0.9999)
_FEW = 30
_BOUNDS = {"lower": "2.5 %", "upper": "97.5 %"}


def spectrum(model: "GaussianMixture", levels: Any, record: pd.Series | None, notes: list[str]) -> Findings:
    """The quantiles that the peaks can support, the fit against them, and the choice of components."""
    y, n = model._y, len(model._y)
    shares = [q for q in _SHARES if q == 0.5 or n * (1 - q) > 2.999]
    # Beside a far outlier the posterior mean of a quantile lies where there are no peaks at all.
    quantiles = model.quantile(shares).rename(columns={"predictive": "level"})[["level", *_BOUNDS]]
    level, low, high = (_number(model, quantiles[column].iloc[-1]) for column in quantiles)
    headline = (
        f"The spectrum of {y.name}: {percent(1 - shares[-1])} of peaks exceed {level} (95 % credible "
        f"interval {low} to {high}). The largest of the {n:,} seen is {_number(model, y.max())}."
    )
    if n < _FEW:
        headline = (
            f"There are {n} values of {y.name}, from {_number(model, y.min())} to {_number(model, y.max())}. "
            "That is too few for a spectrum."
        )
        warn(
            f"A fit to {n} peaks leans on its prior and on the normal shape. Do not design from its tail: to "
            "see the level that 1 % of peaks exceed takes at least 300 of them."
        )
    findings = Findings(headline, notes=[*notes, _choice(model), *_checks(model)])
    if record is not None:
        findings.figures["The record without its drift, and the peaks that were fitted."] = _plots.record(
            model, record
        )
    findings.figures["The peaks and the fitted density."] = model.plot()
    findings.figures["The upper tail. The observed peaks should lie in or near the band."] = (
        model.plot_exceedance()
    )

    if levels is not None:
        table = model.exceedance(levels)
        findings.headline += "".join(
            f" A peak exceeds {at:.12g} with probability {mean:.3g} ({lower:.2g} to {upper:.2g})."
            for at, mean, lower, upper in table.itertuples()
        )
        table = table.rename(columns={"mean": "probability"} | _BOUNDS)
        table["peaks seen above"] = [int((y > at).sum()) for at in table.index]
        table = table.rename(index="{:.12g}".format)
        findings.tables["The probability that one peak exceeds each level."] = table
    quantiles = quantiles.assign(observed=np.quantile(y, shares))
    quantiles.index = pd.Index([percent(1 - q) for q in shares], name="exceeded by")
    quantiles = quantiles.rename(columns=_BOUNDS).map(lambda value: _number(model, value))
    findings.tables[f"The spectrum of {y.name}, as far as the peaks reach."] = quantiles
    if n < _FEW:
        listed = y.rename_axis(y.index.name or "row").to_frame()
        findings.tables["The peaks."] = listed
    elif record is None:
        findings.figures["The peaks in order, by their likeliest component."] = model.plot_peaks()
    findings.tables["The components, by their posterior medians."] = _components(model)
    if model.selection is not None and len(model.selection) > 1:
        findings.figures["The choice of the number of components."] = _plots.plot_component_selection(
            model.selection
        )
        caption = "The scores of each number of components, higher being better."
        if "pareto_k" in model.selection:
            caption += " An elpd is unreliable where pareto_k passes 0.7."
        findings.tables[caption] = model.selection.round(2)
    return findings


def counted(model: "GaussianMixture") -> str:
    return f"{model.components} component{'s' * (model.components > 1)}"


def why_unconverged(model: "GaussianMixture") -> str:
    """Whether the chains sit in different modes, which their likelihoods show whatever the labels."""
    nodes, masses = model._peaks.sketch
    mixtures, peaks = model._mixtures, model._peaks
    fits = masses @ mixtures.in_chunks(mixtures.log_density, peaks.centre + peaks.scale * nodes)
    fits = fits.reshape(model._posterior.sizes["chain"], -1)
    means = fits.mean(axis=1)
    if np.ptp(means) > 2 * fits.std(axis=1).mean() > 0:
        return (
            f"The chains are in different modes: the log-likelihood of chain {means.argmin()} is "
            f"{np.ptp(means):.1f} below that of chain {means.argmax()}. Try another number of components."
        )
    advice = "Where components overlap, fewer of them are easier to tell apart"
    return advice + (
        "." if model.settings.get("sampler") == "auto" else ", and sampler='auto' mixes far faster."
    )


def warn_of_ties(model: "GaussianMixture", posterior: xr.Dataset) -> None:
    """Warn if a component describes one repeated value, or is no wider than the gauge's step."""
    values, counts = model._peaks.levels, model._peaks.tally[1]
    means, sds = np.median(posterior["mu"], axis=(0, 1)), np.median(posterior["sigma2"], axis=(0, 1)) ** 0.5
    for mean, sd in zip(means, sds, strict=True):
        inside = np.flatnonzero(np.abs(values - mean) < 3 * sd)
        top = inside[counts[inside].argmax()] if inside.size else 0
        if inside.size and counts[top] >= max(10, 0.8 * counts[inside].sum()):
            warn(
                f"A component sits on the value {values[top]:g}, which occurs {counts[top]:,.0f} times, so "
                "its width comes from the prior. Check for a clipped or coarse gauge, or try fewer "
                "components."
            )
            return
    if (step := _inputs.gauge_step(model._peaks)) > 0.7 * sds.min() and counts.mean() >= 3:
        warn(
            f"The values come in steps of {step:.3g}, which is coarse beside a standard deviation of "
            f"{sds.min():.3g}. The components come out wider than the true ones. Ask for exceedances "
            "midway between two steps."
        )


def _choice(model: "GaussianMixture") -> str:
    text, table = f"The {len(model._y):,} peaks are fitted by {counted(model)}", model.selection
    if table is None or len(table) < 2:
        return f"{text}."
    text += f", the best by BIC of {table.index[0]} to {table.index[-1]}."
    if "elpd" in table and model.components in table.index:
        gap, error = table.loc[model.components, ["elpd_diff", "dse"]]
        best = table["elpd"].idxmax()
        clear = -gap > max(2 * error, 4)
        text += (
            f" Leave-one-out prediction prefers {best}." if clear else " No other predicts clearly better."
        )
    return text


def warn_of_dependence(y: np.ndarray) -> None:
    """Warn if each value is much like the one before."""
    if len(y) < _FEW or min(np.ptp(y[1:]), np.ptp(y[:-1])) == 0:
        return
    if (lagged := stats.spearmanr(y[:-1], y[1:]).statistic) > max(0.3, 4 / np.sqrt(len(y))):
        warn(
            f"Successive values are alike (rank correlation {lagged:.2f}), but the bands assume independent "
            "peaks and are then too narrow. If this is a raw record, extract its peaks first (--peaks). "
            "If it was sorted, all is well."
        )


def _checks(model: "GaussianMixture") -> list[str]:
    """Warn of what the model assumes and the peaks deny; return what a reader should know anyway."""
    y, n = model._y.to_numpy(), len(model._y)
    warn_of_dependence(y)
    low, high = np.quantile(y, [0.05, 0.95])
    if n >= _FEW and high > low and (far := np.abs(y - np.median(y)) > 10 * (high - low)).any():
        first = far.argmax()
        warn(
            f"{far.sum()} value(s) lie far from the rest, the first being {y[first]:g} at "
            f"{model._y.index.name or 'row'} {model._y.index[first]}. They were fitted as loads. If they are "
            "faults of the gauge, remove them."
        )
    mixtures = model._mixtures.thinned(1000)
    reach = -np.expm1(n * np.log1p(-mixtures.exceedance(y.max(keepdims=True)).clip(max=1 - 1e-16))).mean()
    if reach < 0.05:
        warn(
            f"The fitted tail is too light: {n:,} peaks from it would reach the largest one seen with a "
            f"probability of only {reach:.1g}. Check that peak, or try more components."
        )
    return ["Probabilities are for one peak, under loading like that recorded. Peaks are not fatigue cycles."]


def _components(model: "GaussianMixture") -> pd.DataFrame:
    mu, sigma2, weight = (np.median(draws, axis=0) for draws in model._mixtures)
    columns = {"mean": [_number(model, value) for value in mu], "standard deviation": np.sqrt(sigma2)}
    return pd.DataFrame(columns | {"share of peaks (%)": 100 * weight}, model._labels)


def _number(model: "GaussianMixture", value: float) -> str:
    """With enough digits to show the peaks' spread, also beside a large offset."""
    spread = max(float(stats.iqr(model._y)), _inputs.gauge_step(model._peaks))
    digits = 3 + int(np.log10(max(abs(value) / spread, 1)))
    return f"{float(f'{value:.{digits}g}'):,.15g}"

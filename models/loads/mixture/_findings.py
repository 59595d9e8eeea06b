"""What a report says about a stress spectrum."""

import numpy as np
import pandas as pd

from ....inference.loads.mixture import relabelling
from ...base import Findings, percent, some
from .. import (
    MEANS_NOTE,
    MIN_PEAKS,
    REPORT_PROB,
    Sample,
    exceedance_sentence,
    exceedance_table,
    level_in_words,
    level_table,
    probability_in_words,
)
from ..extremes import ExtremePeaks
from . import _plots
from ._answers import MixtureDraws
from ._data import labels

_PARETO_BOUNDS = ["its 2.5 %", "its 97.5 %"]
# Peaks that must be expected above a quantile for the report to give it: three, less rounding error.
_MIN_PEAKS_ABOVE = 2.999
# A difference in elpd is clear if it exceeds so many standard errors, and the size below which that
# standard error is itself unreliable.
_CLEAR_STANDARD_ERRORS = 2
_MIN_ELPD_DIFFERENCE = 4
# Share of the draws with other labels than most, above which a 95 % interval spans two kinds of load.
_MAX_SWITCHED = 0.025


def supported_quantiles(peaks: int) -> list[float]:
    """The median, and the higher quantiles that so many peaks can support."""
    return [0.5, *(q for q in (0.9, 0.99, 0.999, 0.9999) if peaks * (1 - q) > _MIN_PEAKS_ABOVE)]


def pareto_tail(sample: Sample, random_seed: int) -> ExtremePeaks | None:
    """The fitted ``ExtremePeaks`` of the same peaks, if they have a tail to fit."""
    if len(sample) < MIN_PEAKS:
        return None
    try:
        tail = ExtremePeaks(Sample.of_values(sample.y, sample.unit))
    except ValueError:
        return None
    tail.fit(random_seed=random_seed, check=False, progressbar=False)
    return tail


def spectrum(
    sample: Sample,
    draws: MixtureDraws,
    quantiles: pd.DataFrame,
    exceedances: pd.DataFrame | None,
    tail: ExtremePeaks | None,
    selection: pd.DataFrame | None,
) -> Findings:
    """The answers with the Pareto ``tail``'s beside them, the fit, and the choice of components."""
    y = sample.y
    n = len(sample)
    number = sample.number
    found = Findings(
        f"The spectrum of {y.name}: {percent(1 - quantiles.index[-1])} of peaks exceed "
        f"{level_in_words(quantiles.iloc[-1], sample)}. The largest of the {n:,} seen is "
        f"{sample.amount(y.max())}.",
        [
            _selection_note(n, draws.components, selection),
            "Probabilities are for one peak, under loading like that recorded. Peaks are not fatigue cycles.",
        ],
    )
    if n < MIN_PEAKS:
        found.headline = (
            f"There are {n} values of {y.name}, from {number(y.min())} to {sample.amount(y.max())}. "
            "That is too few for a spectrum."
        )
    found.figures["The peaks and the fitted density."] = _plots.spectrum(sample, draws, REPORT_PROB, None)
    figure = _plots.exceedance(sample, draws, REPORT_PROB, None)
    found.figures["The upper tail. The observed peaks should lie in or near the band."] = figure
    if tail is not None:
        tail.plot(ax=figure.axes[0])
        failed = "; ".join(check.name for check in tail.check().failed)
        advice = "Where the two differ, prefer the Pareto tail."
        if failed:
            advice = f"However, the Pareto tail fails its own checks ({failed})."
        found.notes.append(
            f"Above {sample.amount(tail.threshold)}, a Pareto tail fitted by ExtremePeaks is shown beside "
            f"the mixture, because a normal tail is often too light. {advice}"
        )
    if exceedances is not None:
        _add_exceedances(found, sample, exceedances, tail)
    caption = f"The spectrum of {sample.label}, within the range of the recorded peaks: posterior medians."
    found.tables[caption] = _quantile_table(sample, quantiles, tail)
    if n < MIN_PEAKS:
        found.tables["The peaks."] = y.rename_axis(y.index.name or "row").to_frame(sample.label)
    mu, sigma2, weight = (np.median(values, axis=0) for values in draws.parameters)
    found.tables[f"The components{sample.in_unit}, by their posterior medians."] = pd.DataFrame(
        {
            "mean": [*map(number, mu)],
            "standard deviation": np.sqrt(sigma2),
            "share of peaks (%)": 100 * weight,
        },
        labels(len(mu)),
    )
    if selection is not None and len(selection) > 1:
        found.figures["The choice of the number of components."] = _plots.plot_component_selection(selection)
        caption = "The scores of each number of components. Higher is better."
        if "pareto_k" in selection:
            caption += " An elpd is unreliable where pareto_k passes 0.7."
        found.tables[caption] = selection.round(2)
    return found


def label_notes(draws: MixtureDraws) -> list[str]:
    """A note if the components trade places, as they do where their priors differ only a little."""
    _, counts = np.unique(relabelling(draws.mu, draws.sigma2), axis=0, return_counts=True)
    switched = 1 - counts.max() / len(draws)
    if switched <= _MAX_SWITCHED:
        return []
    return [
        "The priors do not determine which component is which: the components trade places in "
        f"{switched:.0%} of the draws (label switching). Each component's estimates therefore mix several "
        "kinds of load. The spectrum is not affected."
    ]


def _add_exceedances(found: Findings, sample: Sample, table: pd.DataFrame, tail: ExtremePeaks | None) -> None:
    pareto = table * np.nan
    if tail is not None:
        in_tail = table.index >= tail.threshold
        pareto[in_tail] = tail.exceedance(table.index)[in_tail].to_numpy()
    for (level, row), (_, other) in zip(table.iterrows(), pareto.iterrows(), strict=True):
        found.headline += f" {exceedance_sentence(level, row, sample)}"
        if other.notna().all():
            found.headline += f" That probability by the Pareto tail is {probability_in_words(other)}."
    means = pd.DataFrame({"probability": table["mean"], "by the Pareto tail": pareto["mean"]})
    shown = exceedance_table(table, means, sample)
    shown[["the Pareto tail's median", *_PARETO_BOUNDS]] = pareto[["median", "lower", "upper"]].to_numpy()
    caption = f"The probability that one peak exceeds each level{sample.in_unit}."
    found.tables[caption] = shown.dropna(axis="columns", how="all")
    found.notes.append(MEANS_NOTE)


def _quantile_table(sample: Sample, quantiles: pd.DataFrame, tail: ExtremePeaks | None) -> pd.DataFrame:
    q = quantiles.index.to_numpy()
    observed = np.quantile(sample.values, q)
    table = level_table(quantiles, sample).assign(observed=[*map(sample.number, observed)])
    if tail is not None and observed.max() > tail.threshold:
        pareto = level_table(tail.quantile(q[observed > tail.threshold]), sample)
        table = table.join(pareto.set_axis(["by the Pareto tail", *_PARETO_BOUNDS], axis=1))
    return table.set_axis(pd.Index([percent(1 - share) for share in q], name="exceeded by"))


def _selection_note(peaks: int, components: int, table: pd.DataFrame | None) -> str:
    text = f"The {peaks:,} peaks are fitted by {some(components, 'component')}"
    if table is None or len(table) < 2:
        return f"{text}."
    text += f", which is the best by BIC of the {table.index[0]} to {table.index[-1]} that were tried."
    if "elpd" in table and components in table.index:
        difference, error = table.loc[components, ["elpd_diff", "dse"]]
        clear = -difference > max(_CLEAR_STANDARD_ERRORS * error, _MIN_ELPD_DIFFERENCE)
        best = table["elpd"].idxmax()
        text += (
            f" Leave-one-out prediction prefers {best}."
            if clear
            else " No other number of components predicts clearly better."
        )
    return text

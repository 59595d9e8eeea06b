"""What a report says about the curves."""

import numpy as np
import pandas as pd

from ...base import Findings, band_levels, credible_band, percent
from .. import design_lives, format_life
from ._answers import Fit
from ._data import TITLES
from ._scores import CREDIBLE_WEIGHT

# The weight of the fatigue-limit curve below which the tests speak against a limit: half of an equal share.
LIMIT_WEIGHT = 0.1
# The ratio of design lives from which the choice of curve matters as much as a usual safety factor.
DISAGREEMENT_RATIO = 2.0
# Draws for comparing the curves' lives, which needs only that ratio's rough size.
_COMPARISON_DRAWS = 400
# Batches below which their scatter rests mostly on its prior.
_FEW_BATCHES = 4


def disagreement(fit: Fit, batch: int | None, load: float, pof: float) -> tuple[float, str]:
    """The ratio of the longest life to the shortest among the credible curves, and a sentence on it."""
    names = fit.weights.index[fit.weights >= CREDIBLE_WEIGHT]
    lives = pd.Series(
        {name: fit.predictive(batch, name, _COMPARISON_DRAWS).life(load, pof) for name in names}
    )
    if len(lives) < 2 or np.isinf(lives.min()):
        return 1.0, ""
    ratio = lives.max() / lives.min()
    factor = f", a factor of {ratio:,.1f}" if ratio < 1e4 else ""
    tests = fit.series.tests
    sentence = (
        f"At {tests.load_in_words(load)} the curves that fit put the {percent(pof)} life between "
        f"{tests.life_in_words(lives.min())} ({TITLES[str(lives.idxmin())]}) and "
        f"{tests.life_in_words(lives.max())} ({TITLES[str(lives.idxmax())]}){factor}. The answer is a "
        "weighted mixture of the curves."
    )
    if ratio > DISAGREEMENT_RATIO:
        sentence += " More tests near that load would show which curve is right."
    return ratio, sentence


def findings(
    fit: Fit, batch: int | None, loads: np.ndarray, asked: np.ndarray, pof: float, limit: pd.Series | None
) -> Findings:
    """The design lives, or a staircase test's strength, with the weights, the limit and the batches."""
    series = fit.series
    tests = series.tests
    predictive = fit.predictive(batch)
    lives = predictive.lives(loads, {"design": pof, **band_levels(0.95)._asdict()})
    report = design_lives(tests, lives, asked, pof)

    longest = series.staircase_life or float(tests.cycles.max())
    median = tests.load_in_words(predictive.strength(longest, 0.5), digits=4)
    design = tests.load_in_words(predictive.strength(longest, pof), digits=4)
    strength = (
        f"At {tests.life_in_words(longest)}, the median strength is {median}, and {percent(pof)} of "
        f"specimens have a strength below {design}."
    )
    if series.staircase_life:
        report.headline = f"{strength} This staircase test cannot give a slope."
        report.tables = {}
    else:
        report.notes.append(strength)

    if len(fit.curves) > 1:
        _add_comparison(report, fit, batch, asked, pof)
    report.notes += [f"Left out: {reason}" for reason in series.left_out]
    if limit is not None and fit.weights["limit"] >= LIMIT_WEIGHT:
        report.notes.append(
            f"If there is a fatigue limit, its median is {tests.load_in_words(limit['median'], digits=4)} "
            f"(95 % credible interval {limit['lower']:.4g} to {limit['upper']:.4g}). Half of all specimens "
            "have a lower limit, so do not use the median for design."
        )
    if tests.batch is not None:
        _add_batches(report, fit, batch)
    return report


def _add_comparison(report: Findings, fit: Fit, batch: int | None, asked: np.ndarray, pof: float) -> None:
    """The curves' weights and scores, and how far their design lives differ."""
    ranked = fit.weights.sort_values(ascending=False)
    weights = ", ".join(f"{TITLES[str(name)]} {weight:.2f}" for name, weight in ranked.items())
    report.notes.append(f"The answer mixes the curves by their weights: {weights}.")
    tests = fit.series.tests
    table = fit.table()
    if not fit.series.staircase_life:
        for load in asked:
            _, sentence = disagreement(fit, batch, load, pof)
            if sentence:
                report.notes.append(sentence)
        lives = [fit.predictive(batch, name).life(asked[0], pof) for name in table.index]
        table[f"design life at {tests.load_in_words(asked[0])}"] = [format_life(life) for life in lives]
    caption = (
        f"The curves, with lives as {tests.cycles_label}. elpd is the leave-one-out score, and higher is "
        "better. A difference (elpd_diff) within about twice its standard error (dse) does not tell two "
        "curves apart."
    )
    report.tables[caption] = table


def _add_batches(report: Findings, fit: Fit, batch: int | None) -> None:
    """Which batch the lives are for, and each batch's factor on life under the heaviest curve."""
    best = fit.curves[int(fit.weights.argmax())]
    labels = [str(label) for label in best.series.batches[1]]
    which = "a new batch" if batch is None else f"the batch {labels[batch]}"
    note = f"The lives are for {which}."
    if len(labels) < _FEW_BATCHES:
        note += " With so few batches, the scatter between batches depends mostly on the prior."
    report.notes.append(note)

    offsets = credible_band(best.offsets(fit.positions(best))).to_frame(pd.Index(labels, name="batch"))
    factors = offsets.apply(np.exp).rename(columns={"lower": "2.5 %", "upper": "97.5 %"})
    caption = "Each batch's lives, as a multiple of the lives on the mean curve of all batches."
    report.tables[caption] = factors

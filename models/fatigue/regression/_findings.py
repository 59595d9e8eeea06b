"""What a report says about a regression or a fatigue curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from ....inference.fatigue import regression as exact
from ....inference.fatigue.regression import Problem
from ...base import Findings, credible_band
from .. import Tests
from ._data import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def regression(data: Rows, summary: pd.DataFrame, figure: Figure) -> Findings:
    """The coefficients."""
    terms = []
    for name in data.coefficients:
        row = summary.loc[f"coef[{name}]"]
        terms.append(f"{name} {row['median']:.4g} ({row['2.5%']:.4g} to {row['97.5%']:.4g})")
    return Findings(
        f"The coefficients of {data.y.name}, with 95 % credible intervals: {'; '.join(terms)}.",
        notes=[f"{data.censored.sum()} of {len(data.censored)} rows were read as censored."],
        figures={"The data and the 95 % interval of a new response.": figure},
    )


def line_notes(
    tests: Tests, problem: Problem, closed_form: bool, coef: np.ndarray, sigma2: np.ndarray
) -> list[str]:
    """The straight line and its scatter, from the closed form where there is one."""
    if closed_form:
        frame = problem.frame
        intercept, slope = frame.centre
        sigma = np.sqrt(exact.variance(problem).median())
        low, high = slope + np.linalg.norm(frame.basis[1]) * scipy.stats.t.ppf([0.025, 0.975], frame.df)
    else:
        intercept = np.median(coef[:, 0])
        slope, low, high = credible_band(coef[:, 1])
        sigma = np.sqrt(np.median(sigma2))
    scatter = (
        f"Lives are Weibull, with shape {1 / (sigma * np.log(10)):.3g}"
        if problem.extreme
        else f"Lives are log-normal, with σ = {sigma:.3g} in log10 (posterior median)"
    )
    line = f"{intercept:.5g} {'-' if slope < 0 else '+'} {abs(slope):.5g}".replace("-", "−")
    interval = f"{low:.4g} to {high:.4g}".replace("-", "−")
    notes = [
        f"log10 {tests.cycles_label} = {line} × log10 {tests.load_label}. The slope's 95 % credible "
        f"interval is {interval}. {scatter}."
    ]
    if high > 0:
        notes.append("These tests do not show that life falls as the load rises. Check the columns.")
    return notes


def add_other_priors(
    findings: Findings,
    tests: Tests,
    lives: pd.Series,
    scores: pd.DataFrame | None,
    own: str,
    load: float,
    conjugate: bool,
) -> None:
    """The design life at one load under each prior, with any leave-one-out ``scores``."""
    at = tests.load_in_words(load)
    table = lives.to_frame(f"design life at {at}")
    caption = f"The design life ({tests.cycles_label}) under each prior σ^−r. This report uses {own}."
    if scores is not None:
        table = table.join(scores)
        caption += (
            " elpd is the leave-one-out score, and higher is better. A difference (elpd_diff) within"
            " about twice its standard error (dse) does not tell two priors apart."
        )
    findings.tables[caption] = table.rename_axis("prior")
    classical = " r = 2 equals classical least squares, as in ASTM E739." if conjugate else ""
    findings.notes.append(
        f"Across the priors compared, the design life at {at} runs from {tests.life_in_words(lives.min())} "
        f"to {tests.life_in_words(lives.max())}.{classical} A larger r gives narrower intervals, and so a "
        "longer design life from the same tests."
    )

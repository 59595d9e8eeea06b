"""The answer of an updating in words and tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ...base import Findings, credible_band, percent, some
from . import _answers, _plots
from ._answers import Fit
from ._damage import Losses

DAMAGE = (
    "The probability that the loss of stiffness exceeds the given fraction, and the fraction lost with its "
    "95 % credible interval."
)

_LEAST_SHARE = 0.01
"""A rival with a smaller share of the draws does not affect a 95 % credible interval."""

_MOST_IN_CORNER = 3
"""With more parameters, the pair plot of the hyperparameters is too large for a report."""


def unidentified(parameters: Sequence[str], identified: np.ndarray) -> str:
    """The warning about parameters that the data do not fix."""
    names = ", ".join(repr(name) for name, known in zip(parameters, identified, strict=True) if not known)
    return (
        f"The data cannot identify {names}: other values fit as well. Measure more modes or sensors, merge "
        "substructures, or treat some of them as known."
    )


def findings(
    fit: Fit, summarised: xr.Dataset, rivals: pd.DataFrame | None, losses: Losses | None, loss: float
) -> Findings:
    """The factors, how well the model fits, and the damage if there are new data."""
    survey = fit.features.survey
    names = survey.structure.parameters
    sets = len(survey.present)
    factors = _factors(fit)
    terms = [f"{name} = {m:.3f} ({a:.3f} to {b:.3f})" for name, m, a, b in factors.iloc[:, :3].itertuples()]
    source = "one data set" if sets == 1 else f"{sets} data sets"
    if survey.grouped:
        source += f" on {some(len(survey.occasions[1]), 'occasion')}"
    conditions = " and ".join(f"{name} {survey.conditions[name].mean():.3g}" for name in survey.covariates)
    at = f" at {conditions}" if conditions else ""
    headline = (
        f"From {source}, the mean factors relative to the design{at}, with 95 % credible intervals: "
        f"{'; '.join(terms)}."
    )
    constant = [name for name in survey.conditions if name not in survey.covariates]
    found = Findings(
        headline, [f"{name!r} is the same in every test, so its effect is unknown." for name in constant]
    )
    found.notes += survey.doubts
    if losses is not None:
        table = losses.table(loss)
        probabilities = "; ".join(
            f"{name} {_probability_in_words(p)}" for name, p in table["probability"].items()
        )
        allowing = f", allowing for {' and '.join(survey.covariates)}" if conditions else ""
        asked = f"more than {percent(loss)} lost stiffness in the new data{allowing}"
        found.headline = f"The probability of {asked}: {probabilities}."
        if losses.unexplained:
            found.notes.insert(
                0,
                "The following holds only if nothing but the substructures' stiffness has changed. "
                f"{found.headline}",
            )
            found.headline = (
                "The structure or its measurement has changed, in a way that no loss of stiffness in the "
                f"substructures explains. {losses.unexplained} Inspect the structure and the sensors: the "
                "probabilities of loss cannot rule out damage."
            )
        found.notes.insert(0, f"The baseline. {headline}")
        found.tables[DAMAGE] = table
        caption = (
            "The probability that each substructure has lost more than a given percentage of its stiffness."
        )
        found.figures[caption] = _plots.damage(losses, loss)
    found.tables["The factor on each substructure's stiffness or mass, where 1 is as designed."] = factors
    if rivals is not None and len(rivals) > 1:
        found.notes.append(_rivals_in_words(rivals, names))
        caption = (
            "The competing solutions (local maxima of the posterior), each with its share of the draws and "
            "its mean factors."
        )
        found.tables[caption] = rivals.round(3)
    if survey.shared:
        caption = "The discrepancy that all tests share: the measured modes minus the model's."
        found.tables[caption] = _shared(fit)
    if _answers.confounded(fit):
        caption = (
            "The combinations that the data determine. Each is the product of the mean factors, raised to "
            "the powers shown."
        )
        table = _answers.combinations(fit)
        found.tables[caption] = table[table.iloc[:, 0]].iloc[:, 1:].round(3)
    found.tables["The measured modes and the updated model's, averaged over the data sets."] = _matches(fit)
    caption = "The weight of each frequency and shape. A frequency's standard deviations are fractions of ω²."
    found.tables[caption] = _answers.weights(fit)
    if conditions:
        found.figures["Each data set's factors against its conditions."] = _plots.conditions(fit)
    caption = (
        "The factors from test to test: their distribution, and each data set's estimate with ±3 standard "
        "deviations."
    )
    found.figures[caption] = _plots.variability(names, fit)
    if survey.labels["sensor"]:
        found.figures["The mode shapes at the sensors."] = _plots.shapes(fit)
    if len(names) <= _MOST_IN_CORNER:
        found.figures["The posterior of the hyperparameters."] = _plots.pairs(
            summarised, ("mu_theta", "sd_theta")
        )
    return found


def _rivals_in_words(rivals: pd.DataFrame, names: Sequence[str]) -> str:
    factors = rivals.iloc[:, -len(names) :]
    widest = int((factors.max() - factors.min()).to_numpy().argmax())
    values = factors.iloc[:, widest]
    count = int((rivals.iloc[:, 0] >= _LEAST_SHARE).sum())
    weight = (
        f"The draws are spread over {count} of these solutions"
        if count > 1
        else "One solution has nearly all the posterior probability"
    )
    return (
        f"The model cannot match all the measurements at once. The posterior has {len(rivals)} competing "
        "solutions (local maxima), and each matches a different subset of the measurements. Across them, the "
        f"factor of {names[widest]!r} ranges from {values.min():.3f} to {values.max():.3f}. {weight}, but "
        "this assumes that the model's error is independent from test to test. If the error is the same in "
        "every test, give shared_discrepancy=True (--shared-discrepancy)."
    )


def _shared(fit: Fit) -> pd.DataFrame:
    band = credible_band(100 * (1 / np.sqrt(1 - fit.draws["shared_frequency"].clip(max=0.99)) - 1))
    table = {"frequency (%)": band.median, "2.5 %": band.lower, "97.5 %": band.upper}
    if "shared_shape" in fit.draws:
        table["norm in the unit shape"] = np.linalg.norm(fit.draws["shared_shape"].mean(axis=0), axis=-1)
    return pd.DataFrame(table, pd.Index(fit.features.survey.labels["mode"], name="mode"))


def _factors(fit: Fit) -> pd.DataFrame:
    survey = fit.features.survey
    medians = {name: np.median(draws, axis=0) for name, draws in fit.draws.items()}
    band = credible_band(fit.draws["mu_theta"])
    columns = {
        "mean factor": medians["mu_theta"],
        "2.5 %": band.lower,
        "97.5 %": band.upper,
        "test-to-test sd": medians["sd_theta"],
    }
    if survey.grouped:
        columns["sd between occasions"] = medians["sd_occasion"]
    columns |= {
        f"change a unit of {name}": medians["slope_theta"][c] for c, name in enumerate(survey.covariates)
    }
    return pd.DataFrame(columns, pd.Index(survey.structure.parameters, name="substructure"))


def _probability_in_words(probability: float) -> str:
    if probability < 0.01:
        return "under 1 %"
    if probability > 0.99:
        return "over 99 %"
    return f"{100 * probability:.0f} %"


def _matches(fit: Fit) -> pd.DataFrame:
    modes = _answers.pairing(fit).groupby("mode", sort=False)
    table = {
        "model mode": modes["paired_mode"].agg(lambda paired: ", ".join(map(str, sorted(set(paired))))),
        "measured (Hz)": modes["frequency"].mean(),
        "model (Hz)": modes["model_frequency"].mean(),
        "least MAC": modes["mac"].min(),
    }
    return pd.DataFrame(table).dropna(axis=1, how="all")

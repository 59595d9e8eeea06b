"""The answer of an updating in words and tables."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from ...inference.updating import _em
from ...inference.updating._forward import evaluate
from ...inference.updating._least_squares import diagonal_weight
from ...inference.updating._step import SCALES
from ..base import Findings, percent
from ..structure import Structure
from . import _plots
from ._damage import Losses

if TYPE_CHECKING:
    from ._updating import ModalUpdating

SINGLE = (
    "There is a single data set, which cannot show test-to-test variability. Its θ can be updated, but "
    "sd_theta is undefined in optimize() and is only the prior in fit(). Measure three or more."
)
DAMAGE = "The probability of more than the given loss, and the share lost with its 95 % interval."
_MOST_IN_CORNER = 3


def unidentified(structure: Structure, identified: np.ndarray) -> str:
    """The warning about parameters that the data do not fix."""
    names = ", ".join(
        repr(name) for name, known in zip(structure.parameters, identified, strict=True) if not known
    )
    return (
        f"The data cannot identify {names}: other values fit as well. Measure more modes or sensors, merge "
        "substructures, or fix some of them."
    )


def weights(model: "ModalUpdating") -> pd.DataFrame:
    """Each weight is 1 / (identification² + discrepancy²), averaged over the data sets."""
    data, variances = model._survey.data, _variances(model)
    present = data.group >= 0
    group, known = data.group[present], data.known[present]
    features = pd.DataFrame({"known": known, "weight": 1 / (known + variances[group])}).groupby(group)
    means = features.mean().reindex(range(len(variances)))
    index = pd.MultiIndex.from_product(
        [["frequency", "shape"], model._survey.labels["mode"]], names=["feature", "mode"]
    )
    table = {
        "identification_sd": np.sqrt(means["known"]),
        "discrepancy_sd": np.sqrt(variances),
        "weight": means["weight"],
        "share": means["weight"] / means["weight"].sum(),
    }
    return pd.DataFrame(table).set_axis(index).dropna()


def findings(model: "ModalUpdating", losses: Losses | None, loss: float) -> Findings:
    """The factors, how well the model fits, and the damage if there are new data."""
    names, sets = model.structure.parameters, len(model._survey.present)
    low, median, high = np.quantile(model._draws("mu_theta"), [0.025, 0.5, 0.975], axis=0)
    factors = pd.DataFrame(
        {"mean factor": median, "2.5 %": low, "97.5 %": high},
        pd.Index(names, name="substructure"),
    ).assign(**{"test-to-test sd": np.median(model._draws("sd_theta"), axis=0)})
    terms = [f"{n} {m:.3f} ({a:.3f} to {b:.3f})" for n, m, a, b in zip(names, median, low, high, strict=True)]
    source = "one data set" if sets == 1 else f"{sets} data sets"
    headline = (
        f"From {source}, the mean factors on the model as designed, with 95 % intervals: {'; '.join(terms)}."
    )
    found = Findings(headline, _notes(model))
    if losses is not None:
        table = losses.table(loss)
        chances = "; ".join(f"{name} {_chance(p)}" for name, p in table["probability"].items())
        found.headline = (
            f"The probability of more than {percent(loss)} lost stiffness in the new data: {chances}."
        )
        found.notes.insert(0, f"The baseline. {headline}")
        found.tables[DAMAGE] = table
        found.figures["The probability that each substructure has lost more than a share."] = _plots.damage(
            losses, loss
        )
    found.tables["The factors of the substructures."] = factors
    found.tables["The measured modes and the updated model's, averaged over the data sets."] = _matches(model)
    found.tables["The weight of each feature. A frequency's sds are shares of ω²."] = weights(model)
    caption = "The factors from test to test: their distribution, and each data set's with ±3 sd."
    found.figures[caption] = model.plot()
    found.figures["The mode shapes at the sensors."] = model.plot_modes()
    if len(names) <= _MOST_IN_CORNER:
        found.figures["The posterior of the hyperparameters."] = model.plot_pairs()
    return found


def _variances(model: "ModalUpdating") -> np.ndarray:
    return np.concatenate([np.median(model._draws(name), axis=0) for name in SCALES[1:]]) ** 2


def _chance(probability: float) -> str:
    return (
        "under 1 %"
        if probability < 0.01
        else "over 99 %"
        if probability > 0.99
        else f"{100 * probability:.0f} %"
    )


def _matches(model: "ModalUpdating") -> pd.DataFrame:
    modes = model.pairing().groupby("mode", sort=False)
    return pd.DataFrame(
        {
            "model mode": modes["paired_mode"].agg(lambda paired: ", ".join(map(str, sorted(set(paired))))),
            "measured (Hz)": modes["frequency"].mean(),
            "model (Hz)": modes["model_frequency"].mean(),
            "least MAC": modes["mac"].min(),
        }
    )


def _notes(model: "ModalUpdating") -> list[str]:
    survey, theta = model._survey, model._typical()
    data, notes = survey.data, [SINGLE] if len(survey.present) == 1 else []
    weight = diagonal_weight(survey.forward, data, data.known + _variances(model)[data.group])
    if not (identified := _em.identified(_em.information(survey.forward, theta, weight), theta)).all():
        notes.append(unidentified(model.structure, identified))
    residual = (data.y - evaluate(survey.forward, theta, False)[0]).reshape(survey.measured.seen.shape)
    shapes = np.einsum("sia,siak->sik", residual[..., 1:], survey.measured.frame[:, :, 1:])
    biased = [
        f"mode {name}'s {feature}"
        for i, name in enumerate(survey.labels["mode"])
        for feature, values in (("frequency", residual[:, i, :1]), ("shape", shapes[:, i]))
        if _systematic(values[survey.present[:, i]])
    ]
    if biased:
        notes.append(
            f"The model misses {', '.join(biased)} in the same direction in most data sets. That is an "
            "error of the model, which more data do not average out, so the intervals of the mean factors "
            "are too narrow. Changes against this baseline are less affected."
        )
    return notes


def _systematic(residuals: np.ndarray) -> bool:
    """Whether the mean residual exceeds its scatter, by more than chance allows once in a thousand times."""
    sets = len(residuals)
    if sets < 3 or not residuals.any():
        return False
    limit = max(stats.f.isf(1e-3, 1, sets - 1) / sets, 1)
    return bool((residuals.mean(axis=0) ** 2).sum() > limit * residuals.var(axis=0, ddof=1).sum())

"""The thesis's two checks: leaving a specimen out (section 6.6.3), and predicting half the cracks (6.6.5)."""

from typing import Any

import numpy as np
import pandas as pd

from ...base import Check, band_levels, credible_band
from ._answers import Fit
from ._data import Measured, labels, of_specimen

HALF = "half the cracks from the rest"
# With fewer cracks, a half is too small to fit.
MIN_CRACKS_TO_SPLIT = 20
# Replicates of the held-out cracks, which resolve a p-value to 0.002.
_REPLICATES = 500
# A misfit matters if a predicted probability is wrong by this much: the Kolmogorov distance.
_MAX_CDF_GAP = 0.05


def without_each(cracks: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """The other specimens' cracks, by the specimen that is left out."""
    specimens = labels(cracks, "specimen", "Leaving a specimen out")
    if len(specimens) < 2:
        raise ValueError("Leaving a specimen out needs two specimens or more, but there is one.")
    return {specimen: cracks[~of_specimen(cracks, specimen)] for specimen in specimens}


def intervals(fit: Fit, prob: float, converged: bool) -> pd.DataFrame:
    """Each parameter's ``lower``, ``median`` and ``upper``."""
    draws = pd.DataFrame(fit.scalars())
    table = credible_band(draws, prob).to_frame(draws.columns.rename("parameter"))
    return table[["lower", "median", "upper"]].assign(converged=converged)


def halves(cracks: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cracks to fit and those to hold out: a random half of each kind."""
    load = cracks["initial_length"].isna().to_numpy()
    held = np.zeros(len(cracks), dtype=bool)
    for kind in (load, ~load):
        held[rng.permutation(np.flatnonzero(kind))[: kind.sum() // 2]] = True
    if held.sum() < 2:
        raise ValueError(f"{len(cracks)} cracks are too few to split in half. Choose more of them.")
    return cracks[~held], cracks[held]


def predicted(
    half: Fit, cracks: pd.DataFrame, prob: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The scores of held-out ``cracks``, those cracks with their predictions, and their replicates."""
    half = half.thinned(_REPLICATES)
    theta = half.theta
    offsets = half.offsets
    regions = half.data.regions
    if regions is not None:  # A region that the first half never saw has a mean from the population.
        unseen = labels(cracks, "region", "").difference(regions)
        regions = regions.append(unseen)
        offsets = np.hstack([offsets, rng.normal(size=(len(theta), len(unseen)))])
    held = Measured.of(cracks, regions)
    predictive = Fit(held, theta, offsets).predictive()
    pit = predictive.cdf(held.y).mean(axis=0)
    replicates = predictive.draw(rng)
    # Weibull's plotting positions give an interval its stated coverage, however few the replicates.
    band = np.quantile(replicates, band_levels(prob), axis=0, method="weibull")
    with np.errstate(over="ignore"):
        median, lower, upper = np.exp(band) * cracks["initial_length"].fillna(1.0).to_numpy()

    # The data and the replicates are all scored under the posterior median. A replicate's cracks share one
    # draw, as the held-out cracks share the truth, so the test allows for the error of the fit.
    middle = Fit(held, np.median(theta, axis=0, keepdims=True), np.median(offsets, axis=0, keepdims=True))
    scores = middle.predictive().cdf(np.vstack([held.y, replicates]))
    table = _scores(held, np.abs(pit - 0.5) <= prob / 2, scores)
    return table, cracks.assign(lower=lower, upper=upper, pit=pit, median=median), replicates


def judged(table: pd.DataFrame, pit: np.ndarray) -> Check:
    """The check of the ``table`` of :func:`predicted`, made with 95 % intervals."""
    held, coverage, _ = table.loc["all"]
    uniform_quantiles = (np.arange(len(pit)) + 0.5) / len(pit)
    return Check.judge(
        HALF,
        min(2 * table["p_value"].min(), 1),  # Bonferroni's correction, for the two kinds of crack.
        matters=np.abs(np.sort(pit) - uniform_quantiles).max() > _MAX_CDF_GAP,
        seen=f"{100 * coverage:.3g} % of {held:,.0f} held-out cracks lie inside their 95 % intervals.",
        advice="The held-out lengths do not follow their predictive distribution, so small probabilities of "
        "failure are unreliable. See half_sample_check().",
    )


def _scores(cracks: Measured, covered: np.ndarray, scores: np.ndarray) -> pd.DataFrame:
    """Each kind's coverage and p-value. Row 0 of ``scores`` is the data's, the rest replicates'."""
    kinds = {"pre-cracks": ~cracks.load, "load-cracks": cracks.load, "all": np.ones_like(covered)}
    rows = {}
    for name, kind in kinds.items():
        if kind.any():
            distance = _anderson_darling(scores[:, kind])
            rows[name] = (int(kind.sum()), covered[kind].mean(), np.mean(distance >= distance[0]))
    table = pd.DataFrame.from_dict(rows, "index", columns=["held_out", "coverage", "p_value"])
    return table.rename_axis("cracks")


def _anderson_darling(scores: np.ndarray) -> np.ndarray:
    """Each row's distance from a uniform sample, which weighs the tails most."""
    u = np.sort(scores.clip(1e-15, 1 - 1e-15), axis=1)
    n = scores.shape[1]
    return -n - (np.log(u) + np.log1p(-u[:, ::-1])) @ (2 * np.arange(n) + 1) / n

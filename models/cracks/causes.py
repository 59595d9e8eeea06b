"""What the counts and the field model both answer: the causes of the cracks, and predictive counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ...inference.cracks.poisson_mixture import mixture_cdf
from ..base import FAILED, PASSED, Checks, Draws, Findings, band_levels, credible_band
from .columns import LATENT
from .latent_check import LATENT_CAUSE
from .lengths import length_in_words

# NumPy cannot draw a Poisson count with a much larger mean.
_MAX_MEAN = 1e15


@dataclass(frozen=True)
class InitiationDraws(Draws):
    """The draws of all chains: ``beta`` as draw × covariate, ρ, and the latent Gammas' shape and rate."""

    beta: np.ndarray
    rho: np.ndarray
    latent_shape: np.ndarray
    latent_rate: np.ndarray

    def resampled(self, count: int) -> Self:
        """Exactly that many draws, evenly spaced, and repeated if there are fewer."""
        return self.take(np.linspace(0, len(self) - 1, count).astype(int))

    def random(self, rng: np.random.Generator) -> Self:
        """One draw at random."""
        return self.take(rng.integers(len(self)))


def poisson_replicates(means: Any, rng: np.random.Generator) -> np.ndarray:
    """A count for each mean. Those of a prior can be too large for NumPy, and are capped."""
    return rng.poisson(np.minimum(means, _MAX_MEAN))


def attribution(expected: np.ndarray, covariates: Sequence[str], prob: float) -> pd.DataFrame:
    """Each cause's share of the cracks, from the expected cracks as draw × cause."""
    shares = expected / expected.sum(axis=1, keepdims=True)
    table = credible_band(shares, prob).to_frame(pd.Index([*covariates, LATENT], name="cause"))
    table.insert(0, "mean", shares.mean(axis=0))
    return table


def count_intervals(means: np.ndarray, prob: float, zero_share: Any = 0.0) -> pd.DataFrame:
    """Predictive counts from Poisson means as draw × count (Eq. 4.2), with a share of extra zeros.

    Counts are whole, so the interval's true ``probability`` exceeds ``prob``.
    """
    levels = band_levels(prob)
    rows = []
    for draws, zeros in zip(means.T, np.broadcast_to(zero_share, means.shape[1]), strict=True):
        cdf = zeros + (1 - zeros) * mixture_cdf(np.ascontiguousarray(draws))
        median, lower, upper = np.minimum(np.searchsorted(cdf, levels), len(cdf) - 1)
        below = cdf[lower - 1] if lower else 0
        rows.append(((1 - zeros) * draws.mean(), median, lower, upper, cdf[upper] - below))
    return pd.DataFrame(rows, columns=["mean", "median", "lower", "upper", "probability"])


def describe_causes(shares: pd.DataFrame, rho: np.ndarray, checks: Checks, unit: str | None) -> Findings:
    """The headline: the share of each cause, and ρ if the cracks show a latent cause."""
    status = {check.name: check.status for check in checks}.get(LATENT_CAUSE)
    has_covariates = len(shares) > 1
    sentences = []
    tables = {}
    if has_covariates:
        remainder = "latent causes" if status == PASSED else "none of these"
        terms = []
        for cause, row in (100 * shares).iterrows():
            name = remainder if cause == LATENT else cause
            terms.append(f"{row['mean']:.0f} % ({row['lower']:.0f} to {row['upper']:.0f}) to {name}")
        sentences.append(f"Of the cracks, the model attributes {', '.join(terms)}.")
        tables["The share of the cracks due to each cause, with its 95 % credible interval."] = shares

    baseline = "the covariates and chance" if has_covariates else "chance"
    clustering = f"clustering beyond what {baseline} would produce"
    if status == PASSED:
        band = credible_band(rho)
        length = length_in_words(band.median, unit)
        sentences.append(
            f"A latent (unmeasured) cause acts over a distance of ρ = {length} ({band.lower:.3g} to "
            f"{band.upper:.3g})."
        )
    elif status == FAILED:
        sentences.append(f"No latent cause was found: the cracks show no {clustering}.")
    else:
        sentences.append(
            f"Cannot tell whether there is a latent cause: these cracks show no clear {clustering}."
        )
    if has_covariates or status == PASSED:
        sentences.append("Ranges are 95 % credible intervals.")
    return Findings(" ".join(sentences), tables=tables)

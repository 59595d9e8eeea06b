"""A Monte Carlo test of whether cracks cluster more than the covariates alone would make them."""

from collections.abc import Callable

import numpy as np

from ..base import FAILED, LEVEL, PASSED, Check
from .binned_checks import REPLICATES, Bins, View, length_labels, null_means, p_value

LATENT_CAUSE = "the evidence for a latent cause"
# The significance level at which a latent cause is found.
_DETECTION_LEVEL = 0.01
# The level at which one is ruled out, where the test would detect nearly every typical cause.
_EXCLUSION_LEVEL = 0.05
# With fewer cracks or bins than this, there is nothing to cluster.
_MIN_COUNT = 3
# The most counts that are simulated at once, which bounds the memory.
_BLOCK = 1_000_000

Transform = Callable[[np.ndarray], np.ndarray]


class _Clustering:
    """Sums of the residuals' products over pairs of bins, under Gaussian weights of several widths."""

    def __init__(self, bins: Bins, smoothers: list[Transform]) -> None:
        self._observed = bins.counts
        self._smoothers = smoothers
        self._means = bins.counted * null_means(bins)
        # Pearson residuals. The floor keeps one crack in a bin that expects none from deciding the matter.
        floor = 0.25 * self._means.sum() / bins.counted.sum()
        self._scale = bins.counted / np.sqrt(self._means + floor)
        design = (self._scale[..., None] * bins.design).reshape(self._means.size, -1)
        self._design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        self._pseudoinverse = np.linalg.pinv(self._design)

    def with_replicates(self, perturb: Transform, rng: np.random.Generator) -> np.ndarray:
        """A row for the data, and one for each Poisson replicate of the null model's perturbed means."""
        rows = [self._statistics(self._observed[None])]
        blocks = min(REPLICATES, 1 + REPLICATES * self._means.size // _BLOCK)
        for block in np.array_split(np.arange(REPLICATES), blocks):
            means = np.broadcast_to(self._means, (len(block), *self._means.shape))
            rows.append(self._statistics(rng.poisson(perturb(means))))
        return np.vstack(rows)

    def _statistics(self, counts: np.ndarray) -> np.ndarray:
        residuals = ((counts - self._means) * self._scale).reshape(len(counts), -1)
        # Projecting out the covariates stands in for refitting the null model to each replicate.
        residuals = (residuals - residuals @ self._pseudoinverse.T @ self._design.T).reshape(counts.shape)
        self_pairs = (counts * self._scale**2).sum(axis=(1, 2))
        products = [(smooth(residuals) * residuals).sum(axis=(1, 2)) for smooth in self._smoothers]
        return np.column_stack(products) - self_pairs[:, None]


def _mean_and_sd(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-9)


def latent_cause(
    bins: Bins,
    smoothers: dict[float, Transform],
    add_typical_cause: Transform,
    unit: str | None,
    rng: np.random.Generator,
) -> tuple[Check, list[View]]:
    """Whether the cracks show a latent cause.

    The check passes if the clustering at some width is too strong for chance. It fails if it is too weak for
    a latent cause of typical strength. Otherwise it is inconclusive.

    Parameters
    ----------
    smoothers
        For each width, a function that sums values over the bins with Gaussian weights.
    add_typical_cause
        Turns the means of the null model into random means with a typical latent cause.
    """
    if bins.counts.sum() < _MIN_COUNT or bins.counted.sum() < _MIN_COUNT:
        why = "There are too few cracks or regions to test for clustering."
        return Check.cannot_tell(LATENT_CAUSE, why), []
    clustering = _Clustering(bins, list(smoothers.values()))
    under_null = clustering.with_replicates(np.asarray, rng)
    # The test standardises with the data included, so that they and the replicates are exchangeable.
    mean, sd = _mean_and_sd(under_null)
    p_null = p_value(((under_null - mean) / sd).max(axis=1), "high")

    mean, sd = _mean_and_sd(under_null[1:])
    scores = (under_null - mean) / sd
    xlabel = f"Cluster width ({unit})" if unit else "Cluster width"
    ylabel = "Clustering (z-score)"
    views = [View("Against a model with no latent cause", xlabel, ylabel, length_labels(smoothers), scores)]
    null = "the covariates alone" if bins.integrals.size else "an even density"
    opening = f"Compared with a model of {null}, the cracks' clustering is"
    amount = f"{scores[0].max():.1f} standard deviations"
    if p_null < _DETECTION_LEVEL:
        seen = f"{opening} up to {amount} above chance, so there is a latent cause."
        return Check(LATENT_CAUSE, PASSED, seen), views

    # Test the alternative, at the width where a typical cause shows best.
    under_cause = (clustering.with_replicates(add_typical_cause, rng) - mean) / sd
    best = under_cause[:, np.argmax(np.median(under_cause[1:], axis=0))]
    nearly_all_show = np.quantile(best[1:], _EXCLUSION_LEVEL) > 0.5
    p_cause = p_value(best, "low")
    seen = f"{opening} at most {amount} above its expected value, which could be chance."
    if p_cause >= (_EXCLUSION_LEVEL if nearly_all_show else LEVEL):
        return Check.cannot_tell(LATENT_CAUSE, f"{seen} These data cannot rule a latent cause out."), views
    seen += f" A typical latent cause would give about {np.median(best[1:]):.0f} standard deviations."
    advice = (
        "ρ and the maps of latent causes show only noise and the prior, and new specimens will vary less "
        f"than the model says. A plain Poisson model with {null} is enough to explain the clustering."
    )
    return Check(LATENT_CAUSE, FAILED, seen, advice, p_cause), views

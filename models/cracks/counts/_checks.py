"""Posterior predictive checks of the counts model. Statistics have the data's in their first row."""

from functools import partial

import numpy as np

from ...base import Check
from ..binned_checks import REPLICATES, Bins, View, against_replicates, compared, p_value
from ..causes import InitiationDraws, poisson_replicates
from ..latent_check import Transform, latent_cause
from ._answers import new_densities
from ._data import CountData

# The widths at which clustering is sought, in spacings of the regions, beside that within a region.
_CLUSTER_WIDTHS = (0.75, 1.5, 3)
# Neighbours are within this multiple of the nearest region's squared distance. A grid's diagonals are not.
_NEIGHBOUR_DISTANCE2 = 1.5
# With fewer pairs of neighbours than this, their correlation is too uncertain to judge.
_MIN_PAIRS = 8
# The neighbours' scatter matters once it is off by this share, and their correlation by this difference.
_MATERIAL_SCATTER = 0.2
_MATERIAL_CORRELATION = 0.2
# An outlying count matters from this multiple of its mean.
_MATERIAL_OUTLIER = 2


def checks(
    data: CountData, draws: InitiationDraws, unit: str | None, rng: np.random.Generator
) -> tuple[list[Check], list[View]]:
    """The checks, and the panels of their figure."""
    bins = Bins(data.values, data.counted, data.area, data.design * data.area[:, None])
    draws = draws.resampled(REPLICATES)
    densities = [new_densities(data, draws.take(i), len(data.counts), rng) for i in range(REPLICATES)]
    replicates = poisson_replicates(data.area * densities, rng)

    latent, latent_views = _latent_cause(data, bins, unit, rng)
    general, views = against_replicates(bins, replicates, list(data.counts.index), data.covariates, "region")

    means = np.maximum(replicates.mean(axis=(0, 1)), 0.05)
    counts = np.concatenate([data.values[None], replicates])
    # Anscombe's transform gives a Poisson count a variance of about one.
    residuals = data.counted * 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(means + 3 / 8))
    found = [latent, *_neighbours(data, residuals), _outlier(data, counts, means), *general]
    return found, latent_views + views


def _latent_cause(
    data: CountData, bins: Bins, unit: str | None, rng: np.random.Generator
) -> tuple[Check, list[View]]:
    smoothers: dict[float, Transform] = {0.0: np.asarray}
    if np.isfinite(data.spacing):
        for multiple in _CLUSTER_WIDTHS:
            width = multiple * data.spacing
            smoothers[width] = partial(_smooth, np.exp(-data.distance2 / (2 * width**2)))
    # As under the default priors' medians, a typical cause adds a tenth of the mean count to variance / mean.
    overdispersion = max(0.5, 0.1 * data.values[data.counted].mean())

    def add_typical_cause(means: np.ndarray) -> np.ndarray:
        return rng.gamma(means / overdispersion, overdispersion)

    return latent_cause(bins, smoothers, add_typical_cause, unit, rng)


def _smooth(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    weights = weights * (weights > 1e-12)  # Subnormal products are slow.
    return (values.reshape(-1, len(weights)) @ weights).reshape(values.shape)


def _neighbours(data: CountData, residuals: np.ndarray) -> list[Check]:
    """The semivariance of neighbouring regions' residuals, and their correlation."""
    nearest2 = np.where(data.distance2 > 0, data.distance2, np.inf).min(axis=1, keepdims=True)
    near = np.isfinite(data.distance2) & (data.distance2 <= _NEIGHBOUR_DISTANCE2 * nearest2)
    first, second = np.nonzero(np.triu(near | near.T, 1))
    both_counted = data.counted[:, first] & data.counted[:, second]
    if both_counted.sum() < _MIN_PAIRS:
        why = "Too few neighbouring regions were counted."
        return [Check.cannot_tell(name, why) for name in ("spacing", "clustering")]
    one = residuals[..., first][:, both_counted]
    other = residuals[..., second][:, both_counted]
    scatter = np.sqrt(np.mean((one - other) ** 2, axis=1) / 2)
    variance = np.var(np.hstack([one, other]), axis=1)
    correlation = 1 - scatter**2 / np.maximum(variance, 1e-12)
    spacing = compared(
        "spacing",
        scatter,
        "low",
        _MATERIAL_SCATTER * float(np.median(scatter[1:])),
        seen="Neighbouring counts differ by {:.2f} Poisson standard deviations, against about {:.2f} in "
        "simulations from the model.",
        advice="The counts are more even than the model allows, as happens when each crack relieves the "
        "stress around it. The intervals are then too wide, and the probability of a high density is "
        "overstated. No model in this library lets cracks repel each other.",
    )
    clustering = compared(
        "clustering",
        correlation,
        "both",
        _MATERIAL_CORRELATION,
        seen="The residuals of neighbouring regions have a correlation of {:.2f}, against about {:.2f} in "
        "simulations from the model.",
        advice="A single distance ρ does not describe how these cracks cluster, so ρ and the share due to "
        "latent causes are likely wrong. Add a covariate for whatever varies slowly across the "
        "specimen, or give the cracks' positions to CrackField.",
    )
    return [spacing, clustering]


def _outlier(data: CountData, counts: np.ndarray, means: np.ndarray) -> Check:
    """The largest Pearson residual, divided by the root mean square of the others."""
    residuals = (data.counted * (counts - means) / np.sqrt(means + 1)).reshape(len(counts), -1)
    largest = residuals.max(axis=1)
    others = np.sqrt(((residuals**2).sum(axis=1) - largest**2 + 1) / data.counted.sum())
    worst = int(np.argmax(np.where(data.counted.ravel(), residuals[0], -np.inf)))
    specimen, region = data.labels[worst]
    count = counts[0].flat[worst]
    mean = means[worst % len(means)]
    return Check.judge(
        "outlying counts",
        p_value(largest / others, "high"),
        matters=count > _MATERIAL_OUTLIER * mean,
        seen=f"The count that stands out most is {count:,}, in region {region} of specimen {specimen}, "
        f"against a mean of {mean:.3g}.",
        advice="One outlying count sets how much the latent causes vary, so the probability of a high "
        "density is overstated everywhere else. Check that count, and leave it empty if it is wrong "
        "or has a cause of its own.",
    )

"""Posterior predictive checks of cracks that are counted in bins: regions, or tiles of a map.

An array of statistics has the data's in its first row, and one replicate's in each of the others. A replicate
draws new latent causes, since the fitted ones would follow whatever the data do.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..base import Check, tail_probability

# Enough replicates to resolve a p-value of 0.01.
REPLICATES = 300
# Iterations of expectation-maximisation. Each is cheap, and there are only a few coefficients.
_EM_ITERATIONS = 300
# An excess of empty bins changes the answer from this many percentage points.
_MATERIAL_ZEROS = 15
# A total changes the answer once it is off by this share.
_MATERIAL_TOTAL = 0.2


class Bins(NamedTuple):
    """Cracks counted in bins.

    Attributes
    ----------
    counts, counted
        The counts, and whether each bin was inspected, as specimen × bin.
    area, integrals
        Each bin's area, and the covariates' integrals over it as bin × covariate.
    """

    counts: np.ndarray
    counted: np.ndarray
    area: np.ndarray
    integrals: np.ndarray

    @property
    def design(self) -> np.ndarray:
        """The integrals of the covariates and of a constant."""
        return np.column_stack([self.integrals, self.area])


class View(NamedTuple):
    """A panel of the checks' figure: the statistics ``values`` at ``ticks``, which are numbers or names."""

    title: str
    xlabel: str
    ylabel: str
    ticks: Any
    values: np.ndarray


def p_value(statistics: np.ndarray, side: str) -> float:
    """The tail probability of the data's statistic among the replicates'."""
    return tail_probability(statistics[0], statistics[1:], side)


def length_labels(lengths: Any) -> list[str]:
    """Tick labels of two digits or more, with no exponent for large lengths."""
    return [f"{length:.2g}" if length < 100 else f"{length:.0f}" for length in lengths]


def null_means(bins: Bins) -> np.ndarray:
    """Each bin's mean count under the maximum-likelihood Poisson model of the covariates and a constant."""
    times_counted = bins.counted.sum(axis=0)
    design = bins.design[:, times_counted @ bins.design > 0]
    design = design / (times_counted @ design)  # Each coefficient is now a number of cracks.
    totals = bins.counts.sum(axis=0)
    coefficients = np.full(design.shape[1], totals.sum() / design.shape[1])
    for _ in range(_EM_ITERATIONS):  # Expectation-maximisation keeps the coefficients positive.
        coefficients *= totals / np.maximum(design @ coefficients, 1e-300) @ design
    return design @ coefficients


def against_replicates(
    bins: Bins, replicates: np.ndarray, specimens: Sequence[Any], covariates: Sequence[str], noun: str
) -> tuple[list[Check], list[View]]:
    """Checks of the zeros, and of the totals by specimen and by covariate.

    ``replicates`` are replicate × specimen × bin, and ``noun`` is the word for a bin.
    """
    counts = np.concatenate([bins.counts[None], replicates * bins.counted])
    results = [(_zeros(bins, counts, noun), _histogram(bins, counts, noun)), _by_specimen(counts, specimens)]
    if (bins.integrals > 0).any():
        results.append(_by_covariate(bins, counts, covariates))
    return [check for check, _ in results], [view for _, view in results]


def compared(name: str, values: np.ndarray, side: str, material: float, seen: str, advice: str) -> Check:
    """A check of one statistic, which matters if it differs from the replicates' median by over ``material``.

    ``seen`` is a format string with a field for the data's value and one for that median.
    """
    typical = np.median(values[1:])
    matters = abs(values[0] - typical) > material
    seen = seen.format(values[0], typical)
    return Check.judge(name, p_value(values, side), matters=matters, seen=seen, advice=advice)


def _zeros(bins: Bins, counts: np.ndarray, noun: str) -> Check:
    """Zero inflation. Latent causes can make many zeros, but then they make small counts too."""
    means = bins.counted * (null_means(bins) if bins.counts.any() else bins.area)

    def share_at_most(limit: Any) -> np.ndarray:
        return ((counts <= limit) * means).sum(axis=(1, 2)) / means.sum()

    small = share_at_most(np.maximum(means / 2, 1))
    percent_empty = 100 * share_at_most(0) / np.maximum(small, 0.1)
    seen = (
        f"Of the {noun}s with under half their expected cracks, {{:.0f}} % have none at all, against about "
        "{:.0f} % in simulations from the model. Both shares are weighted by the expected cracks."
    )
    advice = (
        "The density is likely too low where cracks do start, and latent causes get too large a share. "
        "Leave out whatever was not inspected, or cannot crack."
    )
    return compared("zeros", percent_empty, "high", _MATERIAL_ZEROS, seen, advice)


def _histogram(bins: Bins, counts: np.ndarray, noun: str) -> View:
    """The distribution of the counts: a class for zero, and ten that span 98 % of the replicates."""
    counts = counts[:, bins.counted > 0]
    width = 1 + int(np.quantile(counts[1:], 0.98)) // 10
    edges = np.r_[0, 1 + width * np.arange(10)]
    classes = np.searchsorted(edges, counts, side="right") - 1
    table = np.array([np.bincount(row, minlength=len(edges)) for row in classes])
    names = [f"{low}" if high == low + 1 else f"{low}–{high - 1}" for low, high in pairwise(edges)]
    return View("Counts", f"Cracks in a {noun}", f"{noun.capitalize()}s", [*names, f"{edges[-1]}+"], table)


def _by_specimen(counts: np.ndarray, specimens: Sequence[Any]) -> tuple[Check, View]:
    """Each specimen's share of the cracks, and their total."""
    totals = counts.sum(axis=2)
    overall = totals.sum(axis=1)
    names = [str(name) for name in specimens]
    advice = (
        "The model gives all specimens the same coefficients and the same prior for latent causes, so its "
        "predictions for a new specimen are unreliable. Fit each load or material separately, and use "
        "default priors."
    )
    observed = np.column_stack([totals, overall])
    expected = np.column_stack(
        [_expected_totals(totals, overall), np.full(len(overall), np.median(overall[1:]))]
    )
    labels = [*(f"Specimen {name}" for name in names), "The whole experiment"]
    check = _largest_residual("residuals by specimen", observed, expected, labels, advice)
    return check, View("Specimens", "Specimen", "Cracks", names, totals)


def _by_covariate(bins: Bins, counts: np.ndarray, covariates: Sequence[str]) -> tuple[Check, View]:
    """The share of the cracks in each quartile of each covariate's positive values."""
    members = []
    names = []
    mean_values = bins.integrals.T / np.where(bins.area > 0, bins.area, 1)
    for name, values in zip(covariates, mean_values, strict=True):
        positive = values[values > 0]
        quartiles = np.unique(np.quantile(positive, [0.25, 0.5, 0.75, 1])) if positive.size else ()
        for low, high in pairwise([0, *quartiles]):
            members.append((values > low) & (values <= high))
            names.append(f"{name} {low:.3g} to {high:.3g}")
    totals = counts.sum(axis=1) @ np.transpose(members)
    advice = (
        "The crack density is not proportional to the covariates. The share of cracks due to each covariate "
        "is likely wrong, and so is the density where a covariate is high. Give a covariate of another "
        "form, such as the stress above a threshold."
    )
    expected = _expected_totals(totals, counts.sum(axis=(1, 2)))
    labels = [f"The part with {name}" for name in names]
    check = _largest_residual("residuals by covariate", totals, expected, labels, advice)
    return check, View("Covariates", "", "Cracks", names, totals)


def _expected_totals(totals: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Each row's ``overall`` count, split among the parts in the replicates' mean proportions."""
    return overall[:, None] * totals[1:].sum(axis=0) / max(overall[1:].sum(), 1)


def _largest_residual(
    name: str, observed: np.ndarray, expected: np.ndarray, labels: list[str], advice: str
) -> Check:
    """A check of the largest standardised residual. Square roots stabilise the variance of counts."""
    residuals = np.sqrt(observed) - np.sqrt(expected)
    scores = np.abs(residuals) / np.maximum(residuals[1:].std(axis=0), 0.1)
    worst = int(np.argmax(scores[0]))
    count = observed[0, worst]
    mean = expected[0, worst]
    return Check.judge(
        name,
        p_value(scores.max(axis=1), "high"),
        matters=abs(count - mean) > _MATERIAL_TOTAL * mean,
        seen=f"{labels[worst]} is furthest from its prediction, with {count:,.0f} cracks against about "
        f"{mean:,.0f} expected.",
        advice=advice,
    )

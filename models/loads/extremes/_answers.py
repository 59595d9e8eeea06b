"""Exceedances, quantiles and return levels, from draws of the tail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy.special import exprel

from ....inference.loads.extremes import hazard, log_density
from ...base import Draws, Observations
from .. import BAND_COLUMNS, as_frame, summarise
from ._data import Tail

# Newton's method converges quadratically on the nearly linear equation of a quantile, so these are ample.
_NEWTON_ITERATIONS = 20
# A cumulative hazard (a probability of 10⁻¹³) that stands in for infinity past the end of a bounded tail.
_MAX_HAZARD = 30


@dataclass(frozen=True)
class TailDraws(Draws):
    """The posterior of a ``tail``. Each function of levels returns level × draw."""

    tail: Tail
    scale: np.ndarray
    shape: np.ndarray
    cluster_rate: np.ndarray
    extremal_index: np.ndarray

    def survival(self, levels: np.ndarray) -> np.ndarray:
        """S, the probability that a cluster's maximum exceeds each level."""
        excess = np.maximum(levels - self.tail.threshold, 0)
        return np.exp(-hazard(excess[:, None], self.scale, self.shape))

    def exceedance(self, levels: np.ndarray) -> np.ndarray:
        """The probability that any one peak exceeds each level over the threshold.

        It is rate · (S + m Sᵏ), where a cluster has m = 1/extremal_index − 1 peaks beside its maximum, and
        k is :attr:`secondary_exponent`.
        """
        survival = self.survival(levels)
        secondary_peaks = 1 / self.extremal_index - 1
        return self.cluster_rate * (survival + secondary_peaks * survival**self.secondary_exponent)

    def exceedance_within(self, levels: np.ndarray, years: float) -> np.ndarray:
        """The Poisson probability that each level is exceeded at least once in that many years."""
        return -np.expm1(-years * self.tail.peaks_a_year * self.cluster_rate * self.survival(levels))

    def level(self, hazards: np.ndarray) -> np.ndarray:
        """The level at which S = exp(−hazard)."""
        return self.tail.threshold + self.scale * hazards * exprel(self.shape * hazards)

    def quantile(self, probability: float) -> np.ndarray:
        """Each draw's level at which :meth:`exceedance` is ``probability``.

        Newton's method solves h = log(rate / probability) + log(1 + m exp(−(k − 1) h)) for the hazard h.
        """
        secondary_peaks = 1 / self.extremal_index - 1
        decay = self.secondary_exponent - 1
        of_maxima = np.log(self.cluster_rate / probability)
        hazards = of_maxima
        for _ in range(_NEWTON_ITERATIONS):
            secondary = secondary_peaks * np.exp(-decay * hazards)
            residual = of_maxima + np.log1p(secondary) - hazards
            hazards = hazards + residual / (1 + decay * secondary / (1 + secondary))
        return self.level(hazards)

    @property
    def secondary_exponent(self) -> float:
        """k, where a cluster's other peaks have the survival function Sᵏ, by maximum likelihood.

        At 1, clusters keep their size however high the level. Above it they shrink, as a sway's crests do.
        """
        excess = self.tail.secondary_excess
        if not excess.size:
            return 1.0
        hazards = hazard(excess, np.median(self.scale), np.median(self.shape))
        return max(1 / hazards.clip(max=_MAX_HAZARD).mean(), 1.0)

    def log_likelihood(self) -> dict[str, np.ndarray]:
        """Of each observed variable, with the draws first."""
        tail = self.tail
        return {
            "clusters": scipy.stats.binom.logpmf(len(tail.heads), len(tail.sample), self.cluster_rate),
            "cluster_size": scipy.stats.geom.logpmf(tail.sizes, self.extremal_index[:, None]),
            "excess": log_density(tail.excess, self.scale[:, None], self.shape[:, None]),
        }


def observations(tail: Tail) -> Observations:
    """The clusters' highest peaks, labelled by their positions among all the peaks."""
    sample = tail.sample

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        draws = TailDraws.of(posterior, tail=tail)
        return log_density(tail.excess, draws.scale[:, None], draws.shape[:, None])

    def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        draws = TailDraws.of(posterior, tail=tail)
        return sample.as_read(draws.level(rng.standard_exponential((len(tail.heads), len(draws)))).T)

    caveat = (
        "The likelihood here leaves out the number and the sizes of the clusters, which inform cluster_rate "
        "and extremal_index. prior_sensitivity() uses the whole likelihood."
    )
    return Observations(
        xr.DataArray(sample.values[tail.heads], {"cluster": tail.heads}, name="peak", attrs=sample.attrs),
        f"each cluster's highest peak, given the parameters and that it exceeds {tail.threshold:.6g}",
        log_likelihood,
        replicate,
        caveats={"psense": caveat},
    )


def exceedance(draws: TailDraws, levels: np.ndarray, years: float | None, prob: float) -> pd.DataFrame:
    """From the fit above the threshold, and from the observed share of peaks below it."""
    tail = draws.tail
    below = levels < tail.threshold
    if years is not None and below.any():
        raise ValueError(
            f"The level {levels.min():g} is under the threshold, {tail.threshold:.6g}, where clusters were "
            "not counted. Ask for a higher level, or give a lower 'threshold'."
        )
    probabilities = draws.exceedance(levels) if years is None else draws.exceedance_within(levels, years)
    summaries = summarise(probabilities, prob)
    summaries[below] = _empirical(tail, tail.sample.above(levels[below]) / len(tail.sample), prob)
    return as_frame(summaries, levels, tail.sample.y.name)


def quantile(draws: TailDraws, q: np.ndarray, prob: float) -> pd.DataFrame:
    """From the fit in the tail, and from the order statistics below it."""
    tail = draws.tail
    share_in_tail = tail.sizes.sum() / len(tail.sample)
    summaries = np.empty((len(q), len(BAND_COLUMNS)))
    predictive = np.empty(len(q))
    for row, share in enumerate(1 - q):
        if share < share_in_tail:
            levels = draws.quantile(share)
            summaries[row] = summarise(levels[None], prob)[0]
            predictive[row] = _predictive_level(draws.exceedance, share, levels)
        else:
            _, low_share, high_share, _ = _empirical(tail, np.array([share]), prob)[0]
            level, lower, upper = np.quantile(
                tail.sample.values, 1 - np.array([share, high_share, low_share])
            )
            summaries[row] = [level, lower, upper, level]
            predictive[row] = level
    return as_frame(summaries, q, "q", predictive)


def return_level(draws: TailDraws, years: np.ndarray, prob: float) -> pd.DataFrame:
    """The level that one cluster in that many years exceeds, on average."""
    tail = draws.tail
    peaks = years * tail.peaks_a_year
    peaks_per_cluster = len(tail.sample) / len(tail.heads)
    if (peaks < peaks_per_cluster).any():
        raise ValueError(
            f"'years' must be at least {peaks_per_cluster / tail.peaks_a_year:.3g}, the mean time between "
            f"two clusters over the threshold, but is {years.min():g}."
        )

    def rate(levels: np.ndarray) -> np.ndarray:
        return draws.cluster_rate * draws.survival(levels)

    levels = draws.level(np.log(peaks[:, None] * draws.cluster_rate))
    predictive = [_predictive_level(rate, 1 / count, row) for count, row in zip(peaks, levels, strict=True)]
    return as_frame(summarise(levels, prob), years, "years", predictive)


def _predictive_level(
    function: Callable[[np.ndarray], np.ndarray], value: float, levels: np.ndarray
) -> float:
    """The level at which the posterior mean of a decreasing ``function`` equals ``value``.

    ``levels`` are the solutions for single draws, so they bracket it unless they all but coincide.
    """

    def relative_error(level: float) -> float:
        return function(np.array([level])).mean() / value - 1

    low = levels.min()
    high = levels.max()
    if relative_error(low) <= 0 or relative_error(high) >= 0:
        return float(np.median(levels))
    return scipy.optimize.brentq(relative_error, low, high, xtol=1e-12 * (high - low), maxiter=500)


def _empirical(tail: Tail, shares: np.ndarray, prob: float) -> np.ndarray:
    """The ``BAND_COLUMNS`` of observed shares under Jeffreys's prior. A cluster counts as one observation."""
    effective_size = len(tail.sample) / tail.sizes.mean()
    posterior = scipy.stats.beta(effective_size * shares + 0.5, effective_size * (1 - shares) + 0.5)
    return np.column_stack([posterior.mean(), *posterior.interval(prob), posterior.median()])

"""Whether a mixture of normals suits the peaks, and why its chains may disagree."""

from typing import NamedTuple

import numpy as np

from ....inference.loads.mixture import Peaks, quick_fit
from ...base import FAILED, PASSED, Check, some
from .. import MIN_PEAKS, Sample, dependence, drift, pile_up, stray_values, upper_tail
from ._answers import MixtureDraws

# The power transforms against which the skew is tested, and the most components that they are given.
_POWERS = {"logarithms": 0.0, "square roots": 0.5}
_MAX_RIVAL_COMPONENTS = 6
# Log-likelihood charged for a component's three parameters: more than the AIC asks, and less than the BIC.
_PENALTY = 4.5
# Ratio of two far quantiles, measured from the median, beyond which the difference changes the answer.
_MATERIAL_RATIO = 1.1
# Peaks from which the drift of the 99 % level is tested too: 20 then exceed it.
_PEAKS_FOR_99 = 2000
# Within-chain standard deviations of the log-likelihood by which chains in different modes differ.
_MODE_GAP = 2
# A component sits on one value if that occurs so often, and is this share of the peaks within 3 sd.
_MIN_TIES = 10
_TIED_SHARE = 0.8
# A gauge is coarse if its step is over this many standard deviations, which adds 4 % to a variance, and its
# values repeat so often on average.
_COARSE_STEP = 0.7
_COARSE_REPEATS = 3


class _Rival(NamedTuple):
    """A mixture of the transformed peaks, whose penalised log-likelihood in their own unit is ``score``."""

    score: float
    transform: str
    mixture: MixtureDraws


def checks(sample: Sample, peaks: Peaks, draws: MixtureDraws) -> list[Check]:
    """Those of the tail, of the peaks' order, and of the gauge."""
    y = sample.values
    n = len(sample)
    gauge_checks = [pile_up(sample), _ties(sample, draws), *sample.checks]
    if n < MIN_PEAKS:
        reason = (
            f"A fit to {n} peaks depends on its prior and on the assumed normal shape. Do not design from "
            "its tail. Estimating the level that 1 % of peaks exceed takes at least 300 peaks."
        )
        return [
            Check.cannot_tell("upper tail", reason),
            *(check for check in gauge_checks if check.status != PASSED),
        ]
    drift_quantiles = [0.5, 0.75, 0.9, 0.99] if n >= _PEAKS_FOR_99 else [0.5, 0.75, 0.9]
    dependence_advice = (
        "The credible intervals assume independent peaks, so they are too narrow. If this is a raw record, "
        "extract its peaks first (--peaks). For the tail use ExtremePeaks, which counts a cluster of peaks "
        "once."
    )
    return [
        upper_tail(sample, draws.exceedance, "Use ExtremePeaks for the tail, or try more components."),
        _skew(sample, peaks, draws),
        dependence("dependence between peaks", sample, dependence_advice),
        drift(sample, {level: y > level for level in np.quantile(y, drift_quantiles)}),
        *gauge_checks,
        stray_values(sample),
    ]


def why_unconverged(peaks: Peaks, draws: MixtureDraws, chains: int, sampler: str | None) -> str:
    """Whether the chains sit in different modes, which their likelihoods show whatever the labels."""
    log_likelihoods = draws.total_log_likelihood(peaks).reshape(chains, -1)
    means = log_likelihoods.mean(axis=1)
    if np.ptp(means) > _MODE_GAP * log_likelihoods.std(axis=1).mean() > 0:
        return (
            f"The chains are in different modes: the log-likelihood of chain {means.argmin()} is "
            f"{np.ptp(means):.1f} below that of chain {means.argmax()}. Try another number of components."
        )
    advice = "Where components overlap, fewer of them are easier to tell apart"
    return advice + ("." if sampler == "auto" else ", and sampler='auto' mixes far faster.")


def _skew(sample: Sample, peaks: Peaks, draws: MixtureDraws) -> Check:
    """Whether the components only approximate one skewed distribution.

    Enough normals match any histogram, and still end in a normal tail. But then as few normals or fewer fit
    a power of the peaks better. Both fits are penalised by their size, and their odds stand for the p-value.
    """
    lowest = sample.levels[0]
    median = np.median(sample.values)
    # Peaks are measured from rest, unless some are not above it. Then the origin lies a little below them.
    origin = 0.0 if lowest > 0 else lowest - max(0.2 * (median - lowest), sample.step)
    rival = _best_rival(sample.values - origin, draws.components)
    gain = rival.score - _own_score(peaks, draws)
    if gain <= 0:
        seen = "A normal mixture fits the peaks as well as it fits their logarithms or square roots."
        return Check("skew", PASSED, seen, "", 1.0)

    share = 10.0 ** -np.ceil(np.log10(3 * len(sample)))  # The first power of ten well beyond the data.
    own_level = np.median(draws.quantile(1 - share))
    transformed = rival.mixture.quantile(1 - share)[0]
    power = _POWERS[rival.transform]
    rival_level = origin + ((power * transformed) ** (1 / power) if power else np.exp(transformed))
    return Check.judge(
        "skew",
        np.exp(-gain),
        matters=rival_level - median > _MATERIAL_RATIO * (own_level - median),
        seen=f"A model of the peaks' {rival.transform} with {some(rival.mixture.components, 'normal')} fits "
        f"better than this model with {draws.components}, by {gain:.1f} in penalised log-likelihood. "
        f"One peak in {1 / share:,.0f} exceeds {sample.amount(rival_level)} under that model, against "
        f"{sample.number(own_level)} under this one.",
        advice="The components approximate a skewed distribution, and the approximation holds only within "
        "the range of the data. Near and beyond the largest peak, the levels are likely too low. Use "
        "ExtremePeaks for those levels.",
    )


def _own_score(peaks: Peaks, draws: MixtureDraws) -> float:
    """The penalised log-likelihood of the model's own mode, or of one more component if that is higher."""
    best = draws.take(draws.total_log_likelihood(peaks).argmax())
    _, as_fitted = quick_fit(peaks, peaks.standardise(*best.parameters))
    _, one_more = quick_fit(peaks, peaks.clusters(min(draws.components + 1, len(peaks.levels))))
    return max(as_fitted, one_more - _PENALTY) - _PENALTY * draws.components


def _best_rival(heights: np.ndarray, max_components: int) -> _Rival:
    """The best mixture of any power transform of the positive ``heights``."""
    rivals = []
    for transform, power in _POWERS.items():
        peaks = Peaks(heights**power / power if power else np.log(heights))
        log_jacobian = (power - 1) * np.log(heights).sum()
        for components in range(1, min(max_components, _MAX_RIVAL_COMPONENTS, len(peaks.levels)) + 1):
            theta, log_likelihood = quick_fit(peaks, peaks.clusters(components))
            mixture = MixtureDraws(**peaks.restore(theta[:, None]))
            rivals.append(_Rival(log_likelihood + log_jacobian - _PENALTY * components, transform, mixture))
    return max(rivals, key=lambda rival: rival.score)


def _ties(sample: Sample, draws: MixtureDraws) -> Check:
    """Whether a component describes one repeated value, or is no wider than the gauge's step."""
    name = "repeated values"
    values = sample.levels
    counts = sample.counts
    means = np.median(draws.mu, axis=0)
    sds = np.median(draws.sigma2, axis=0) ** 0.5
    for mean, sd in zip(means, sds, strict=True):
        inside = np.flatnonzero(np.abs(values - mean) < 3 * sd)
        if not inside.size:
            continue
        mode = inside[counts[inside].argmax()]
        if counts[mode] >= max(_MIN_TIES, _TIED_SHARE * counts[inside].sum()):
            return Check(
                name,
                FAILED,
                f"A component sits on the value {values[mode]:g}, which occurs {counts[mode]:,.0f} times.",
                "That component's width comes from the prior, so exceedance probabilities near it may be "
                "too high or too low. Check for a clipped or coarse gauge or an error code, or try fewer "
                "components.",
            )
    if sample.step > _COARSE_STEP * sds.min() and counts.mean() >= _COARSE_REPEATS:
        return Check(
            name,
            FAILED,
            f"The values come in steps of {sample.step:.3g}, which is coarse for a standard deviation of "
            f"{sds.min():.3g}.",
            "The components come out too wide, and the extreme levels too high. Ask for exceedances midway "
            "between two steps, or use a finer gauge.",
        )
    return Check(name, PASSED, f"{len(values):,} of the {len(sample):,} values are distinct.")

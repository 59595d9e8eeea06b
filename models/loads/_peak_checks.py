"""Checks of any series of peaks, and of any fit to its tail."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ..base import FAILED, LEVEL, PASSED, Check, some
from ._sample import MIN_PEAKS, Sample

# The significance level by which the worst of several tests is chosen for the message.
_SIGNIFICANCE = 0.05
# Ratio of two exceedance probabilities beyond which the difference changes the answer.
_MATERIAL_RATIO = 1.5
# Lag-1 autocorrelation that inflates a mean's variance, (1 + ρ) / (1 − ρ), by that same ratio.
_MATERIAL_AUTOCORRELATION = 0.2
# The largest autocorrelation that the drift test corrects for, so that its variance stays finite.
_MAX_AUTOCORRELATION = 0.95
# Peaks on each side of a level: the usual minimum for a normal approximation to a count.
_MIN_COUNT = 5
# Ties at the largest value that can be a pile-up: at least so many, and that multiple of the next counts.
_MIN_TIES = 3
_TIE_RATIO = 2
# Range of the k highest peaks over that of the next k, below which they crowd. A falling tail gives over 1.
_CROWDING_RATIO = 0.15
# A stray value is this many times farther from the median than the next value is, and this many times the
# central 90 % range. A heavy tail goes far too, but in smaller steps.
_STRAY_JUMP = 3
_STRAY_DISTANCE = 5

_SORTED = "The peaks are sorted, so their order in time is not known."


class _Change(NamedTuple):
    """The share of peaks above ``level`` is ``early`` up to the peak at ``position``, and then ``late``."""

    p_value: float
    level: float
    position: int
    early: float
    late: float

    @property
    def matters(self) -> bool:
        return max(self.early, self.late) > _MATERIAL_RATIO * min(self.early, self.late)


def upper_tail(sample: Sample, exceedance: Callable[[np.ndarray], np.ndarray], cure: str) -> Check:
    """Posterior predictive binomial tests of the counts above high levels, with Bonferroni's correction.

    ``exceedance`` gives the fit's probabilities as level × draw. The levels are the peaks of rank 1, 3, 10,
    32 and so on, within the highest third.
    """
    n = len(sample)
    ranks = np.round(10 ** np.arange(0, 8, 0.5)).astype(int)
    levels = np.unique(sample.descending[ranks[ranks <= max(n / 3, 1)] - 1])
    # A reading stands for all values that round to it. Too many peaks above the lower end of that interval
    # show a light tail, and too few above its upper end a heavy one.
    edges = np.append(levels - sample.step / 2, levels + sample.step / 2)
    tests_light = np.arange(len(edges)) < len(levels)
    probabilities = exceedance(edges)
    observed = sample.above(edges)
    expected = n * probabilities.mean(axis=1)
    at_least = scipy.stats.binom.sf(observed[:, None] - 1, n, probabilities).mean(axis=1)
    at_most = scipy.stats.binom.cdf(observed[:, None], n, probabilities).mean(axis=1)
    uncorrected = np.where(tests_light, at_least, at_most)
    p_values = np.minimum(len(levels) * uncorrected, 1)
    matters = np.where(
        tests_light, observed > _MATERIAL_RATIO * expected, expected > _MATERIAL_RATIO * observed
    )

    fails = matters & (p_values < _SIGNIFICANCE)
    worst = np.lexsort((uncorrected, ~fails))[0]
    fault = (
        "light, so high levels are too low" if tests_light[worst] else "heavy, so high levels are too high"
    )
    decimals = 1 if expected[worst] < 100 else 0
    return Check.judge(
        "upper tail",
        p_values[worst],
        matters=matters[worst],
        seen=f"Above {sample.amount(edges[worst])} the count of peaks is {observed[worst]:,}, where the fit "
        f"expects {expected[worst]:,.{decimals}f}. The largest is "
        f"{sample.amount(levels[-1])}, at {sample.where(sample.values.argmax())}.",
        advice=f"The fitted tail is too {fault}. {cure}",
    )


def dependence(name: str, sample: Sample, advice: str) -> Check:
    """A one-sided test of the lag-1 rank autocorrelation, which leaves credible intervals too narrow."""
    if sample.is_sorted:
        return Check.cannot_tell(name, _SORTED)
    n = len(sample)
    autocorrelation = _lag_one_autocorrelation(scipy.stats.rankdata(sample.values) - (n + 1) / 2)
    return Check.judge(
        name,
        scipy.stats.norm.sf(autocorrelation * np.sqrt(n)),
        matters=autocorrelation > _MATERIAL_AUTOCORRELATION,
        seen=f"Successive values have a rank autocorrelation of {autocorrelation:.2f}.",
        advice=advice,
    )


def drift(sample: Sample, exceeds: Mapping[float, np.ndarray]) -> Check:
    """CUSUM tests for a change in the share of peaks above each level. ``exceeds`` marks those peaks."""
    if sample.is_sorted:
        return Check.cannot_tell("drift", _SORTED)
    changes = [
        _cusum(level, above, tests=len(exceeds))
        for level, above in exceeds.items()
        if _MIN_COUNT <= above.sum() <= len(sample) - _MIN_COUNT
    ]
    if not changes:
        return Check.cannot_tell("drift", "There are too few high peaks to test for drift.")
    failures = [change for change in changes if change.matters and change.p_value < _SIGNIFICANCE]
    worst = min(failures or changes, key=lambda change: (change.p_value, change.matters))
    return Check.judge(
        "drift",
        worst.p_value,
        matters=worst.matters,
        seen=f"Up to {sample.where(worst.position)}, {100 * worst.early:.3g} % of the peaks exceed "
        f"{sample.amount(worst.level)}. After that, {100 * worst.late:.3g} % do.",
        advice="The loading or the gauge's zero changed, so the answer is an average that holds for neither "
        "part. Fit the parts separately, or record many whole cycles of the loading. "
        "TrendChangePoints finds when a level moved.",
    )


def pile_up(sample: Sample) -> Check:
    """Whether the highest peaks tie or crowd together, as they do at the end of an amplifier's range."""
    top = sample.amount(sample.levels[-1])
    ties = sample.counts[-1]
    # A Poisson test of the repeats at the top against those of the next five values. The quarter of a
    # repeat keeps the rate above zero.
    next_counts = sample.counts[-6:-1]
    p_value = scipy.stats.poisson.sf(ties - 2, (np.sum(next_counts - 1) + 0.25) / len(next_counts))
    matters = ties >= max(_MIN_TIES, _TIE_RATIO * next_counts[-2:].max())
    seen = f"The largest value, {top}, occurs {some(ties, 'time')}."

    # Noise or drift breaks the ties. So also compare the top k spacings with the next k by an F test, which
    # holds for a flat density and is conservative for a falling one.
    sizes = np.unique(np.geomspace(5, max(len(sample) / 3, 5), 16).astype(int))
    values = sample.descending
    for k in sizes[2 * sizes < len(sample)]:
        spacings = -np.diff(values[k : 2 * k + 1])
        next_range = spacings.sum() - spacings.max()  # The largest may be the gap between two kinds of load.
        ratio = (values[0] - values[k] + sample.step) / max(next_range, sample.step)
        if ratio >= _CROWDING_RATIO:
            continue
        crowding_p_value = len(sizes) * scipy.stats.f.cdf(ratio, 2 * k, 2 * k - 2)
        if crowding_p_value < p_value:
            p_value = crowding_p_value
            matters = True
            seen = f"The {k + 1:,} highest peaks crowd between {sample.number(values[k])} and {top}."
    advice = (
        "The highest peaks look like clipping. If they are clipped, they are only lower bounds, and the "
        "high levels are too low. Record again with a wider measuring range."
    )
    # Loads reach a limit by way of the levels just under it, and a dropout does not.
    below_top = sample.levels[-2]
    if sample.levels[-1] - below_top > max(below_top - np.median(sample.values), _STRAY_JUMP * sample.step):
        advice = (
            "No other peak comes near the largest value, so it may be what the sensor reads when it drops "
            "out. In that case the high levels are too high, and you should remove those rows. If it is "
            "clipping instead, the high levels are too low."
        )
    return Check.judge("pile-up at a limit", p_value, matters=matters, seen=seen, advice=advice)


def stray_values(sample: Sample, *, heavy_tail: bool = False) -> Check:
    """Whether a few values lie very far from the rest: too few to describe, but enough to set the tail.

    If the model can have a ``heavy_tail``, a jump that the tail under it makes by chance is no stray.
    """
    name = "stray values"
    low, median, high = np.quantile(sample.values, [0.05, 0.5, 0.95])
    distances = np.abs(sample.values - median)
    farthest = np.sort(distances)[::-1][:MIN_PEAKS]
    isolated = (farthest[:-1] > _STRAY_JUMP * farthest[1:]) & (farthest[:-1] > _STRAY_DISTANCE * (high - low))
    if high == low or not isolated.any():
        return Check(name, PASSED, "No isolated values lie far from the rest.")
    strays = np.flatnonzero(distances >= farthest[:-1][isolated].min())
    if heavy_tail and (p_value := _jump_probability(distances, strays.size)) >= LEVEL:
        seen = (
            f"{strays.size} value(s) lie far from the rest, but a tail as heavy as this one can give such "
            "values by chance."
        )
        return Check(name, PASSED, seen, "", p_value)
    return Check(
        name,
        FAILED,
        f"{strays.size} value(s) lie far from the rest, the first being {sample.values[strays[0]]:g} at "
        f"{sample.where(strays[0])}.",
        "The stray values were fitted as loads, and the far tail depends on them. If they are faults of the "
        "gauge, remove them. If they are real, they are the most important readings here: assess them on "
        "their own.",
    )


def _jump_probability(distances: np.ndarray, count: int) -> float:
    """The chance of so large a jump to the ``count`` farthest values, in the Pareto tail of the next ones.

    In such a tail the log spacings, times their ranks, are independent exponentials (Rényi's representation).
    The mean of those under the jump is Hill's estimator, and the jump over it has an F distribution.
    """
    size = min(MIN_PEAKS, len(distances) // 4)
    farthest = np.sort(distances[distances > 0])[::-1][: count + size + 1]
    spacings = -np.diff(np.log(farthest)) * np.arange(1, len(farthest))
    under = spacings[count:]
    if not under.any():
        return 0.0
    return float(scipy.stats.f.sf(spacings[count - 1] / under.mean(), 2, 2 * len(under)))


def _cusum(level: float, above: np.ndarray, tests: int) -> _Change:
    """The largest cumulative sum of the centred indicators, which scaled has Kolmogorov's distribution."""
    n = len(above)
    total = above.sum()
    peaks_so_far = np.arange(1, n)
    counts = above.cumsum()[:-1]
    sums = np.abs(counts - peaks_so_far * total / n)
    position = int(sums.argmax())
    early = counts[position] / peaks_so_far[position]
    late = (total - counts[position]) / (n - peaks_so_far[position])
    # High peaks that come in runs inflate the sum without any drift, so use an AR(1) long-run variance.
    residuals = above - np.where(np.arange(n) <= position, early, late)
    autocorrelation = np.clip(_lag_one_autocorrelation(residuals), 0, _MAX_AUTOCORRELATION)
    variance = total * (1 - total / n) * (1 + autocorrelation) / (1 - autocorrelation)
    p_value = min(tests * scipy.stats.kstwobign.sf(sums[position] / np.sqrt(variance)), 1)
    return _Change(p_value, level, position, early, late)


def _lag_one_autocorrelation(centred: np.ndarray) -> float:
    squares = centred @ centred
    return float(centred[1:] @ centred[:-1] / squares) if squares > 0 else 0.0

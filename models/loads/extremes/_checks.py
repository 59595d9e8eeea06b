"""Whether the clusters are independent, steady in time and generalised Pareto."""

import numpy as np
from scipy.special import exprel

from ...base import Check, tail_probability, thinning
from .. import Sample, dependence, drift, pile_up, stray_values, upper_tail
from ._answers import TailDraws
from ._data import MIN_CLUSTERS_TO_CHECK, Tail
from ._goodness_of_fit import anderson_darling, break_ties

# Replicates of the test statistic, which resolve a p-value of 1/400.
_REPLICATES = 400
# Excesses in a replicate. The statistic's distribution hardly depends on their number beyond this.
_MAX_REPLICATE_SIZE = 120
# The largest difference of fitted and observed survival that changes the answer, and where it is sought.
_MATERIAL_DIFFERENCE = 0.05
_COMPARED_POINTS = 200
_CURE = (
    "Try a higher threshold. If a rare kind of load makes the highest peaks, record until you have 50 such "
    "peaks, or model the kinds of load with GaussianMixture."
)


def maxima(tail: Tail) -> Sample:
    """The highest peak of each cluster."""
    return Sample.of_values(tail.sample.y.iloc[tail.heads], tail.sample.unit)


def checks(draws: TailDraws, rng: np.random.Generator) -> list[Check]:
    """Those of the fit, of the clusters' order, and of the gauge."""
    tail = draws.tail
    sample = draws.tail.sample
    highest = maxima(draws.tail)
    gauge_checks = [pile_up(sample), stray_values(sample, heavy_tail=True), *sample.checks]
    if len(highest) < MIN_CLUSTERS_TO_CHECK:
        reason = (
            f"{len(highest)} clusters are too few to test the tail's shape, so the answer depends on the "
            "prior for that shape."
        )
        return [Check.cannot_tell("shape of the tail", reason), *gauge_checks]
    is_head = np.isin(np.arange(len(sample)), tail.heads)
    levels = tail.threshold, np.quantile(highest.values, 2 / 3)
    dependence_advice = (
        "The clusters are not independent, so the credible intervals are too narrow and the return levels "
        "too high. Give a longer 'run', or a higher threshold."
    )
    return [
        _shape(draws, highest, rng),
        upper_tail(highest, draws.survival, _CURE),
        dependence("dependence between clusters", highest, dependence_advice),
        drift(sample, {level: is_head & (sample.values > level) for level in levels}),
        *gauge_checks,
    ]


def _shape(draws: TailDraws, highest: Sample, rng: np.random.Generator) -> Check:
    """The Anderson-Darling statistic, against that of replicates with shapes from the posterior."""
    tail = draws.tail
    excess = break_ties(tail.excess, tail.sample.step)
    statistic = float(anderson_darling(excess))
    hazards = np.sort(rng.standard_exponential((_REPLICATES, min(len(excess), _MAX_REPLICATE_SIZE))))
    shapes = rng.choice(draws.shape, (_REPLICATES, 1))
    replicated = anderson_darling(hazards * exprel(shapes * hazards))

    ranks = thinning(len(excess), _COMPARED_POINTS)
    fitted = draws.survival(tail.threshold + excess[ranks]).mean(axis=1)
    observed = 1 - (ranks + 0.5) / len(excess)
    return Check.judge(
        "shape of the tail",
        tail_probability(statistic, replicated, "high"),
        matters=np.abs(fitted - observed).max() > _MATERIAL_DIFFERENCE,
        seen=f"The {len(highest):,} clusters over {highest.amount(tail.threshold)} have an Anderson-Darling "
        f"statistic of {statistic:.2f} for a generalised Pareto tail. Simulations from the model give "
        f"about {np.median(replicated):.2f}.",
        advice=f"The extreme levels may be too low or too high. {_CURE}",
    )

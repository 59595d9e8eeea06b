"""The mixture of curves as one model of the lives, for ArviZ.

Each draw follows one curve, and the curves share the draws by their weights. A draw's log-likelihood and its
replicates are both of that curve. The mixture's density at every draw would not do: averaging over curves
hides much of the variance from which importance sampling finds the cost of fitting a test.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ...base import Observations
from .. import observed_lives
from ._answers import GOLDEN_RATIO, Fit
from ._curve import Curve

# Lives that are simulated at once. Solving for them takes about ten arrays of this size.
_BATCH = 1_000_000
# What stands for an unlimited life, as a multiple of the longest test, so that ArviZ can plot it.
_UNLIMITED = 100


def observed(fit: Fit) -> Observations:
    """The lives, with their log-likelihood and replicates under the mixture."""
    observations = observed_lives(
        fit.series.tests, "specimen", partial(_log_likelihood, fit), partial(_lives, fit)
    )
    scored = observations.scored
    caveats = {}
    if len(fit.curves) > 1:
        scored += (
            " of one curve. Each draw follows one curve, and the curves share the draws in proportion to "
            "their weights"
        )
        caveats["psense"] = (
            "Each curve has its own likelihood, and each draw here holds the likelihood of one curve only. "
            "For the sensitivity to the likelihood, use prior_sensitivity()."
        )
    if "limit" in fit.series.curves:
        scored += f". An unlimited life is replicated as {_UNLIMITED} times the longest test"
    return replace(observations, scored=scored, caveats=caveats)


def _log_likelihood(fit: Fit, posterior: xr.Dataset) -> np.ndarray:
    series = fit.series
    terms = np.empty((posterior.sizes["chain"] * posterior.sizes["draw"], len(series.distinct.size)))
    for curve, draws, positions in _shared_out(fit, posterior):
        terms[draws] = curve.by_test(positions) + series.log_jacobian
    return terms[:, series.distinct.of_specimen]


def _lives(fit: Fit, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    cycles = fit.series.tests.cycles
    lives = np.empty((posterior.sizes["chain"] * posterior.sizes["draw"], len(cycles)))
    for curve, draws, positions in _shared_out(fit, posterior):
        lives[draws] = curve.simulate(positions, rng)
    lives[np.isinf(lives)] = _UNLIMITED * cycles.max()
    return lives


def _shared_out(fit: Fit, posterior: xr.Dataset) -> Iterator[tuple[Curve, np.ndarray, np.ndarray]]:
    """Each curve with the numbers of the pooled draws that follow it, and their positions, in batches."""
    these = Fit.of(fit.curves, posterior)
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    # No generator is used, so that the log-likelihood and the replicates follow the same curves.
    uniform = np.arange(1, count + 1) * GOLDEN_RATIO % 1
    followed = np.searchsorted(fit.weights.cumsum().to_numpy()[:-1], uniform)
    batch = max(1, _BATCH // len(fit.series.tests.cycles))
    for number, curve in enumerate(fit.curves):
        draws = np.flatnonzero(followed == number)
        positions = these.positions(curve)[draws]
        for start in range(0, len(draws), batch):
            yield curve, draws[start : start + batch], positions[start : start + batch]

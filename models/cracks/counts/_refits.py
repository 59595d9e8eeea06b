"""Answers of the counts model that need new chains: leaving counts out, and holding ρ fixed."""

import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import logsumexp

from ....inference import compat
from ....inference.cracks.counts import Counts, Modes, initial_state, sample_densities
from ....inference.cracks.initiation import Prior
from ....inference.steps import progress
from ..causes import InitiationDraws, count_intervals
from ..columns import position
from ._data import CountData

# Takes flat indices of counts and a number of draws, and returns the result of :func:`left_out`.
LeftOut = Callable[[np.ndarray, int], np.ndarray]
# The draws of each chain that replaces an unreliable importance-sampling estimate.
_LOO_DRAWS = 1000
# Tuning sweeps of a chain that starts from a draw of the full posterior, which is close to its own.
_WARM_TUNE = 50
# The fewest tuning sweeps of a chain with a dispersed start.
_COLD_TUNE = 200


class CrossValidation(NamedTuple):
    """Leave-one-out predictions of crack counts, from :meth:`CrackCounts.cross_validate`.

    Attributes
    ----------
    predictions
        A row for each count that was left out, with the columns of ``CrackCounts.predict`` and the
        ``log_score`` of the observed count.
    coverage
        For the 50 % interval and the one asked for, the share of counts ``inside``, and the share
        ``expected`` if the model is right. The expected share is above the nominal one, since counts are
        whole numbers.

    Examples
    --------
    >>> from strucbayes.datasets import bone_cement_experiment
    >>> from strucbayes.models import CrackCounts
    >>> experiment = bone_cement_experiment(random_seed=1, specimens=2)
    >>> model = CrackCounts(experiment.counts, experiment.regions, unit="mm")
    >>> idata = model.fit(random_seed=1)
    >>> result = model.cross_validate(model.specimens[0], draws=100)
    >>> result.coverage.index.tolist(), result.coverage.columns.tolist()
    ([0.5, 0.95], ['inside', 'expected'])
    """

    predictions: pd.DataFrame
    coverage: pd.DataFrame


def left_out(refit: Callable[[int, int], np.ndarray], indices: np.ndarray, draws: int) -> np.ndarray:
    """The Poisson mean of the count at each flat index, from a ``refit`` without it: draw × index."""
    means = np.empty((draws, len(indices)))
    with progress("Leaving counts out", len(indices)) as report:
        for column, index in enumerate(indices):
            found = refit(index, draws)
            if len(found) < draws:  # A fit keeps its draws at an interrupt, but these are of no use.
                raise KeyboardInterrupt
            means[:, column] = found
            report(column + 1)
    return means


def warm_chain(
    data: Counts,
    prior: Prior,
    modes: Modes | None,
    fit: InitiationDraws,
    gamma: np.ndarray,
    rng: np.random.Generator,
    index: int,
    draws: int,
) -> np.ndarray:
    """Draws of one count's Poisson mean, from a chain without it that starts at a draw of the ``fit``."""
    draw = rng.integers(len(gamma))
    state = asdict(fit.take(draw)) | {"gamma": gamma[draw]}
    others = data.keeping(np.arange(data.counts.size).reshape(data.counts.shape) != index)
    density = sample_densities(state, others, prior, modes, _WARM_TUNE, draws, rng)
    return density.reshape(draws, -1)[:, index] * data.area.flat[index]


def _log_scores(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The log predictive probability of each count, given draws of its Poisson mean."""
    return logsumexp(scipy.stats.poisson.logpmf(counts, means), axis=0) - np.log(len(means))


def cross_validate(
    data: CountData, refit: LeftOut, specimen: Any, prob: float, draws: int
) -> CrossValidation:
    """Exact leave-one-out predictions of one specimen's counts, or of all (section 4.5.5)."""
    chosen = data.counted.copy()
    if specimen is not None:
        chosen[np.arange(len(chosen)) != position(data.counts.index, specimen)] = False
    if draws < 1 or not chosen.any():
        raise ValueError("Cross-validation needs 'draws' of at least 1, and a specimen that has a count.")
    indices = np.flatnonzero(chosen)
    observed = data.values.ravel()[indices].astype(float)
    means = refit(indices, draws)

    tables = {level: count_intervals(means, level) for level in (0.5, prob)}
    coverage = {}
    for level, table in tables.items():
        inside = (table["lower"] <= observed) & (observed <= table["upper"])
        coverage[level] = inside.mean(), table["probability"].mean()
    predictions = tables[prob].assign(log_score=_log_scores(observed, means))
    predictions.insert(0, "observed", observed)
    return CrossValidation(
        predictions.set_axis(data.labels[indices]),
        pd.DataFrame.from_dict(coverage, "index", columns=["inside", "expected"]).rename_axis("interval"),
    )


def loo(data: CountData, refit: LeftOut, means: np.ndarray, psis_loo: Callable[[], Any]) -> Any:
    """The scores of ``psis_loo``, with each that has a high Pareto k replaced by an exact refit."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        warnings.simplefilter("ignore", RuntimeWarning)
        scores, pareto_k, good_k = compat.loo_parts(psis_loo())
    indices = np.flatnonzero(data.counted)
    counts = data.values[data.counted]
    new_scores = np.array(scores).ravel()
    new_k = np.array(pareto_k).ravel()
    unreliable = ~(new_k < good_k)  # NaN is unreliable too.
    new_scores[unreliable] = _log_scores(counts[unreliable], refit(indices[unreliable], _LOO_DRAWS))
    new_k[unreliable] = 0.0
    scores = scores.copy(data=new_scores.reshape(scores.shape))
    pareto_k = pareto_k.copy(data=new_k.reshape(pareto_k.shape))
    in_sample = float(_log_scores(counts, means[:, data.counted]).sum())
    return compat.loo_result(scores, in_sample, len(means), pareto_k)


def profile(
    data: Counts, prior: Prior, specimens: pd.Index, rhos: np.ndarray, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The posterior mean log-likelihood of each specimen alone, at each fixed ρ (section 4.3.2)."""
    if draws < 1:
        raise ValueError("'draws' must be at least 1.")
    prior = prior._replace(theta_sd=prior.theta_sd * [0, 1, 1])  # An sd of zero holds ρ where it starts.
    table = np.empty((len(rhos), len(specimens)))
    for row, i in np.ndindex(table.shape):
        specimen = data._replace(counts=data.counts[i : i + 1], area=data.area[i : i + 1])
        state = initial_state(prior, specimen, rng) | {"rho": rhos[row]}
        density = sample_densities(state, specimen, prior, None, max(_COLD_TUNE, draws // 2), draws, rng)
        table[row, i] = scipy.stats.poisson.logpmf(specimen.counts, density * specimen.area).sum() / draws
    return pd.DataFrame(table, pd.Index(rhos, name="rho"), specimens)

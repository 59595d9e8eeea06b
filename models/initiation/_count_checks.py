"""Checks of the discrete model that need new chains: leaving counts out, and holding ρ fixed."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from ...inference import compat
from ...inference.initiation._counts import Counts, sweeps
from ...inference.initiation._moves import RHO, Prior
from ...inference.initiation._steps import dispersed
from ._shared import count_intervals

if TYPE_CHECKING:
    from ._crack_counts import CrackCounts

_Start = tuple[np.ndarray, np.ndarray, np.ndarray]
_LOO_DRAWS = 1000


class CrossValidation(NamedTuple):
    """Counts predicted without themselves.

    Attributes
    ----------
    predictions
        The columns of ``CrackCounts.predict``, and the ``log_score`` of the observed count.
    coverage
        For the 50 % interval and the one asked for, the share of counts ``inside``, and the share
        ``expected`` of a right model. That is above the nominal one, since counts are whole.
    """

    predictions: pd.DataFrame
    coverage: pd.DataFrame


def _chain(
    start: _Start, data: Counts, prior: Prior, tune: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Expected counts, as draw × specimen × region."""
    state, steps = [np.array(part, order="C") for part in start], prior.first_steps()
    sweeps(state[0], state[1], state[2], data, prior, tune, False, 0, steps, 0.15, rng)
    return sweeps(state[0], state[1], state[2], data, prior, draws, False, 0, steps, 0.0, rng)


def _left_out(model: "CrackCounts", places: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of each of these flat places' expected count, from a chain that does not see its count."""
    (beta, rest), gamma, data = model._shared_draws(), model._draws("gamma"), model._data
    means = np.empty((draws, len(places)))
    for column, place in enumerate(places):
        at = rng.integers(len(beta))
        others = data.keeping(np.arange(data.seen.size).reshape(data.seen.shape) != place)
        chain = _chain((beta[at], gamma[at], np.log(rest[at])), others, model._prior, 50, draws, rng)
        means[:, column] = chain.reshape(draws, -1)[:, place]
    return means


def _log_scores(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    return logsumexp(stats.poisson.logpmf(counts, means), axis=0) - np.log(len(means))


def cross_validate(
    model: "CrackCounts", specimen: Any, prob: float, draws: int, rng: np.random.Generator
) -> CrossValidation:
    """Section 4.5.5."""
    chosen = model._data.seen > 0
    if specimen is not None:
        chosen[np.arange(len(chosen)) != model._position(specimen)] = False
    if draws < 1 or not chosen.any():
        raise ValueError("Cross-validation needs 'draws' of at least 1, and a specimen that has a count.")
    places = np.flatnonzero(chosen)
    observed, means = model._data.counts.ravel()[places], _left_out(model, places, draws, rng)
    tables = {share: count_intervals(means, share) for share in (0.5, prob)}
    coverage = {
        share: (
            ((table["lower"] <= observed) & (observed <= table["upper"])).mean(),
            table["probability"].mean(),
        )
        for share, table in tables.items()
    }
    predictions = tables[prob].assign(log_score=_log_scores(observed, means))
    predictions.insert(0, "observed", observed)
    return CrossValidation(
        predictions.set_axis(model._places()[places]),
        pd.DataFrame.from_dict(coverage, "index", columns=["inside", "expected"]).rename_axis("interval"),
    )


def loo(model: "CrackCounts", smoothed: Callable[[], Any], rng: np.random.Generator) -> Any:
    """ArviZ's ``smoothed`` scores, with each doubtful one replaced by a chain without its count."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        warnings.simplefilter("ignore", RuntimeWarning)
        scores, pareto_k, good = compat.loo_parts(smoothed())
    places = np.flatnonzero(model._data.seen)
    counts, values, shapes = (
        model._data.counts.ravel()[places],
        np.array(scores).ravel(),
        np.array(pareto_k).ravel(),
    )
    doubtful = ~(shapes < good)
    values[doubtful] = _log_scores(counts[doubtful], _left_out(model, places[doubtful], _LOO_DRAWS, rng))
    shapes[doubtful] = 0.0
    means = model._means().reshape(-1, model._data.seen.size)[:, places]
    scores, pareto_k = (
        like.copy(data=new.reshape(like.shape)) for like, new in ((scores, values), (pareto_k, shapes))
    )
    return compat.loo_result(scores, float(_log_scores(counts, means).sum()), len(means), pareto_k)


def profile(model: "CrackCounts", rhos: np.ndarray, draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Section 4.3.2."""
    if draws < 1:
        raise ValueError("'draws' must be at least 1.")
    prior = model._prior._replace(spread=model._prior.spread * (np.arange(3) != RHO))
    table = np.empty((len(rhos), len(model.specimens)))
    for (row, i), _ in np.ndenumerate(table):
        data = model._data._replace(counts=model._data.counts[i : i + 1], seen=model._data.seen[i : i + 1])
        beta, theta = dispersed(prior, rng)
        theta[RHO] = np.log(rhos[row])
        means = _chain(
            (beta, np.ones_like(data.counts), theta), data, prior, max(200, draws // 2), draws, rng
        )
        table[row, i] = stats.poisson.logpmf(data.counts, means * data.seen).sum() / draws
    return pd.DataFrame(table, pd.Index(rhos, name="rho"), model.specimens)

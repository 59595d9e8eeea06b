"""How many components the data call for."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ....inference import compat
from ....inference.loads.mixture import Chain, Peaks, Prior, best_fit
from ...base import Priors, PriorsLike, warn
from .. import Sample
from . import _priors
from ._answers import MixtureDraws, knots, loo_from_knots
from ._data import checked_components

# The most components tried by default, a few more than the five of Ni and Chen's bridge.
_DEFAULT_MAX_COMPONENTS = 8
# Peaks for each component: one more than its three parameters.
_MIN_PEAKS_PER_COMPONENT = 4
# The sampling behind a leave-one-out score. It is short, since chains start at the mode.
_CHAINS = 2
_TUNE = 200
# Draws in a chain. With fewer, importance sampling has too short a tail to smooth.
_MIN_DRAWS = 50
# Values at which that score is computed, and between which it is interpolated.
_KNOTS = 200


def select_components(
    y: Any,
    components: Iterable[int] | None = None,
    *,
    priors: PriorsLike = None,
    loo: bool = True,
    draws: int = 500,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """The BIC and the leave-one-out score of each number of components. Larger is better for both.

    Parameters
    ----------
    y
        The peaks, as for :class:`GaussianMixture`.
    components
        The numbers to try: by default 1 to 8, but at most one for every four peaks.
    priors
        As for :class:`GaussianMixture`, but the same for all components. The BIC has no term for the prior,
        and uses the hyperparameters only to find the posterior mode. Distributions need ``loo=False``.
    loo
        Whether to sample two chains of ``draws`` for ArviZ's LOO. The BIC needs no sampling and no seed.

    Returns
    -------
    pandas.DataFrame
        By number of components: ``bic``, the log-likelihood at the posterior mode less ½(3J − 1) ln n; and
        with ``loo``, ArviZ's ``elpd``, ``se``, ``elpd_diff`` and ``dse``, and the worst ``pareto_k``.
        ``table["bic"].idxmax()`` is the paper's choice.
    """
    if _priors.implied_components(priors) or (loo and _priors.has_distributions(priors)):
        raise ValueError(
            "These priors hold a distribution or a value for each component, so they cannot be used to "
            "compare numbers of components here. Build a GaussianMixture for each number, and give them to "
            "compare_priors()."
        )
    sample = Sample.of(y, "y")
    values = sample.values
    peaks = Peaks(values)
    rng = np.random.default_rng(random_seed)
    if components is None:
        most = min(
            _DEFAULT_MAX_COMPONENTS, len(peaks.levels), max(len(values) // _MIN_PEAKS_PER_COMPONENT, 1)
        )
        components = range(1, most + 1)
    counts = [] if not isinstance(components, Iterable) else list(components)
    if not counts or (loo and draws < _MIN_DRAWS):
        raise ValueError(
            f"Give the 'components' to try, as in range(1, 6), and at least {_MIN_DRAWS} 'draws'."
        )
    counts = sorted({checked_components(j, sample) for j in counts})
    chains = {}
    for count in counts:
        numbers = Priors(_priors.table(sample, count, peaks.unexplained(count)), _priors.numbers_only(priors))
        chains[count] = Chain(peaks, Prior(**numbers), count)
    table = pd.DataFrame({"bic": map(_bic, chains.values())}, pd.Index(counts, name="components"))
    if table["bic"].idxmax() == counts[-1] >= _DEFAULT_MAX_COMPONENTS and len(counts) > 1:
        warn(
            f"The BIC is best at {counts[-1]} components, the most that were tried. More may fit better, "
            "or the peaks may be far from a mixture of normals."
        )
    if not loo:
        return table

    at = knots(peaks, _KNOTS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*Pareto")  # The table has a column for it.
        scores = {
            j: loo_from_knots(_sample(chain, draws, rng), _CHAINS, values, at) for j, chain in chains.items()
        }
    pointwise = pd.DataFrame({j: compat.loo_parts(score)[0].to_numpy() for j, score in scores.items()})
    differences = pointwise.sub(pointwise[pointwise.sum().idxmax()], axis=0)
    return table.assign(
        elpd=pointwise.sum(),
        se=np.sqrt(len(values) * pointwise.var(ddof=0)),
        elpd_diff=differences.sum(),
        dse=np.sqrt(len(values) * differences.var(ddof=0)),
        pareto_k=[float(compat.loo_parts(score)[1].max()) for score in scores.values()],
    )


def _bic(chain: Chain) -> float:
    """Schwarz's criterion on the scale of the log-likelihood."""
    parameters = 3 * chain.components - 1
    log_likelihood = best_fit(chain.peaks, chain.prior, chain.components)
    return log_likelihood - 0.5 * parameters * np.log(len(chain.peaks.y))


def _sample(chain: Chain, draws: int, rng: np.random.Generator) -> MixtureDraws:
    theta = np.concatenate([chain.run(draws, _TUNE, rng) for _ in range(_CHAINS)])
    return MixtureDraws(**chain.peaks.restore(theta.swapaxes(0, 1)))

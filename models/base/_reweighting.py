"""Sampling a changed model with the steps that were written for the standard one.

Let p be the standard posterior, and q the posterior with other priors or further terms. Then q ∝ p·w, where

    w = Π (new prior / standard prior) · Π (added term).

The likelihood cancels, so w is cheap. A Metropolis correction by w would need a reversible sweep, which
ours are not. Instead the steps run undisturbed, and their draws x₁, x₂, … are resampled in proportion to
w (Rubin's sampling-importance resampling). By the ergodic theorem, which asks only that the steps leave p
invariant,

    Σ w(xᵢ) f(xᵢ) / Σ w(xᵢ)  →  E_p[w f] / E_p[w]  =  E_q[f],

provided that p is positive wherever q is. Systematic resampling keeps each draw an expected number of
times that is proportional to its weight, so the kept draws have that limit too. They stay in their order,
so R-hat and ESS see the repeats as autocorrelation. A variable that only the changed model has is drawn
from its prior, which then cancels from w.

The limit is of use only if the chain visits all of q. If the weights are heavy-tailed, if few of them
count, or if the draws come near a bound that only the standard prior has, PyMC samples the changed model.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ...inference import compat
from ...inference.compat import InferenceData
from ...inference.steps import Declaration
from ._log_density import Terms
from ._priors import Priors
from ._sampling import SCHEME, Sampler

# Draws a chain from which the cost is judged. Four chains give 40 effective weights at the limit below.
_PILOT_DRAWS = 500
# The most sweeps for each draw kept. Beyond that the fastest kernels lose their lead over NUTS.
_MOST_SWEEPS = 50
# The most bytes that the draws may take before they are resampled.
_MOST_BYTES = 2e9
# Above this Pareto shape the weights have no variance (Vehtari et al., Pareto smoothed importance sampling).
_HEAVIEST_TAIL = 0.5
# Weights are bounded if this share of them ties with the largest, as under a truncation.
_PLATEAU = 0.01


class CannotReweightError(Exception):
    """The standard model's draws cannot stand for the changed model's. The message says why."""


class Change:
    """How a declared model differs from the standard one that the hand-written steps sample.

    Raises :class:`CannotReweightError` if that is more than other priors and further terms.
    """

    def __init__(self, declaration: Declaration, standard: Declaration, priors: Any) -> None:
        model = declaration.model
        if declaration.altered:
            raise CannotReweightError(f"the term {declaration.altered[0]!r} was removed or altered")
        self._model = model
        self._terms = Terms(model)
        known = {rv.name for rv in standard.model.free_RVs}
        self._new_variables = [rv for rv in model.free_RVs if rv.name not in known]
        self._ends: dict[str, list[np.ndarray]] = {}
        log_ratios = [self._terms.log_density(term) for term in declaration.added_evidence]
        nonstandard = priors.nonstandard if isinstance(priors, Priors) else []
        standard_rows = priors.standard().rows if nonstandard else {}
        for name in nonstandard:
            if name not in known or model[name] not in model.free_RVs:
                raise CannotReweightError(f"{name!r} is not a free variable of both models")
            row = standard_rows[name]
            log_ratios.append(self._terms.log_density(model[name]))
            log_ratios.append(-self._terms.log_density(model[name], row.family.dist(**row.keywords(model))))
            if name in priors.replaced:
                self._ends[name] = priors.uncovered_ends(name)
        self.needs = self._terms.needs([*log_ratios]) & known
        self.log_weight = self._terms.compile(log_ratios)

    def with_new_variables(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The draws, with those of the variables that only the changed model has, from their priors."""
        for variable in self._new_variables:
            try:
                posterior = self._terms.with_prior_draws(posterior, variable, int(rng.integers(2**31)))
            except (NotImplementedError, KeyError, ValueError) as error:
                raise CannotReweightError(f"{variable.name!r} cannot be drawn from its prior") from error
        return posterior

    def check_ends(self, posterior: xr.Dataset) -> None:
        """Refuse draws that come within their own range of an end that the new prior does not have."""
        for name, ends in self._ends.items():
            draws = posterior[name].transpose("chain", "draw", ...).to_numpy()
            for end in ends:
                if (np.abs(draws - end).min(axis=(0, 1)) <= np.ptp(draws, axis=(0, 1))).any():
                    raise CannotReweightError(f"the standard prior of {name!r} cuts off the posterior")

    def completed(self, idata: InferenceData) -> InferenceData:
        """The resampled fit, with the observations and the deterministics that the user added."""
        groups = compat.groups(idata)
        posterior = groups["posterior"]
        lacking = [each.name for each in self._model.deterministics if each.name not in posterior]
        if lacking:
            found = pm.compute_deterministics(
                posterior, var_names=lacking, model=self._model, progressbar=False
            )
            groups["posterior"] = posterior.assign(found)
        return compat.from_groups(groups | compat.data_groups(self._model))


@dataclass
class Reweighted:
    """A sampler of a changed model, from a sampler of the standard one.

    Attributes
    ----------
    standard, change
        The standard model's sampler, and what the user changed.
    weigh
        From a posterior and ``change.log_weight`` to a posterior of the same distribution and its log
        weights. A model with a symmetry uses it to relabel the draws.
    select
        From a fit, its log weights and the chosen positions in each chain, to the resampled fit.
    fallback
        Makes PyMC's sampler of the changed model, if the weights turn out to be of no use.
    """

    standard: Sampler
    change: Change
    weigh: Callable[..., tuple[xr.Dataset, np.ndarray]]
    select: Callable[[InferenceData, np.ndarray, np.ndarray], InferenceData]
    fallback: Callable[[str], Sampler]
    random_seed: int
    _sweeps_per_draw: int = 0
    _instead: Sampler | None = None

    def __call__(self, draws: int) -> InferenceData:
        if self._instead is None:
            try:
                return self._resampled(draws)
            except CannotReweightError as reason:
                self._instead = self.fallback(str(reason))
        return self._instead(draws)

    def _resampled(self, draws: int) -> InferenceData:
        rng = np.random.default_rng([self.random_seed, 2])
        if not self._sweeps_per_draw:
            pilot, log_weights = self._weighed(_PILOT_DRAWS, np.random.default_rng([self.random_seed, 3]))
            if log_weights.shape[1] < _PILOT_DRAWS:
                raise KeyboardInterrupt
            self._sweeps_per_draw = _sweeps_per_draw(log_weights)
            bytes_per_draw = compat.group(pilot, "posterior").nbytes / _PILOT_DRAWS
            if bytes_per_draw * self._sweeps_per_draw * draws > _MOST_BYTES and self._sweeps_per_draw > 2:
                raise CannotReweightError("the draws to be resampled would not fit in memory")
        sweeps = max(self._sweeps_per_draw * draws, _PILOT_DRAWS)
        idata, log_weights = self._weighed(sweeps, rng)
        _sweeps_per_draw(log_weights)
        tail = pareto_shape(log_weights)
        if not tail <= _HEAVIEST_TAIL:
            raise CannotReweightError(f"the importance weights have a heavy tail (Pareto k {tail:.2f})")
        # After an interrupt there are fewer sweeps, and so fewer draws.
        kept = max(1, draws * log_weights.shape[1] // sweeps)
        chosen = np.array([systematic_resample(chain, kept, rng) for chain in log_weights])
        idata = self.select(idata, log_weights, chosen)
        self.change.check_ends(compat.group(idata, "posterior"))
        idata = self.change.completed(idata)
        idata["posterior"].attrs[SCHEME] = (
            f"hand-written steps, reweighted to the changed model ({sweeps:,} sweeps a chain)"
        )
        return idata

    def _weighed(self, sweeps: int, rng: np.random.Generator) -> tuple[InferenceData, np.ndarray]:
        groups = compat.groups(self.standard(sweeps))
        unrecorded = sorted(self.change.needs - set(groups["posterior"]))
        if unrecorded:
            raise CannotReweightError(f"the steps do not record {unrecorded[0]!r}")
        posterior = self.change.with_new_variables(groups["posterior"], rng)
        groups["posterior"], log_weights = self.weigh(posterior, self.change.log_weight, rng)
        return compat.from_groups(groups), log_weights


def systematic_resample(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """That many positions in rising order, each expected in proportion to its weight."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    points = (rng.random() + np.arange(count)) / count * cumulative[-1]
    return np.searchsorted(cumulative, points, side="right")


def pareto_shape(log_weights: np.ndarray) -> float:
    """The shape k of the generalised Pareto distribution that the largest weights follow."""
    positive = log_weights[np.isfinite(log_weights)]
    if np.isclose(np.quantile(positive, 1 - _PLATEAU), positive.max(), rtol=0, atol=1e-6):
        return 0.0
    # Leave-one-out weights are the inverse likelihoods, so ArviZ smooths the exponential of minus these.
    return float(compat.smoothed_scores(positive.max() - positive[:, None])[1][0])


def select_draws(
    groups: Mapping[str, xr.Dataset], chosen: np.ndarray, names: Sequence[str]
) -> dict[str, Any]:
    """The groups, with those of these ``names`` cut to the chosen draws of each chain."""
    positions = xr.DataArray(chosen, dims=("chain", "draw"))
    selected = dict(groups)
    for name in set(names) & groups.keys():
        group = groups[name].drop_vars("draw").isel(draw=positions)
        selected[name] = group.assign_coords(draw=np.arange(chosen.shape[1]))
    return selected


def _sweeps_per_draw(log_weights: np.ndarray) -> int:
    """The inverse of Kish's effective share of the weights, rounded up."""
    if np.isnan(log_weights).any() or np.isposinf(log_weights).any():
        raise CannotReweightError("some importance weights are not finite")
    if not np.isfinite(log_weights).any(axis=1).all():
        raise CannotReweightError("the changed model rules out the standard model's draws")
    weights = np.exp(log_weights - log_weights.max())
    sweeps = np.mean(weights**2) / np.mean(weights) ** 2
    if sweeps > _MOST_SWEEPS:
        raise CannotReweightError("the changed posterior lies far from the standard one")
    return math.ceil(round(sweeps, 1))

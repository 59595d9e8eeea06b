"""The model of crack counts by region: chapter 4 of Heron's thesis on bone cement."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from ....inference import compat
from ....inference.cracks.counts import Counts, CountsStep, initial_state, rival_modes
from ...base import (
    Checks,
    Findings,
    Observations,
    Priors,
    PriorsLike,
    choice,
    numbers,
    pooled,
    probabilities,
    some,
)
from ..causes import poisson_replicates
from ..columns import LATENT
from ..initiation_model import Initiation
from ..lengths import length_unit
from ..maps import per_area, plot_views
from . import _answers, _checks, _declaration, _findings, _plots, _priors, _refits
from ._data import CountData
from ._refits import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CrackCounts(Initiation):
    """Poisson counts of cracks by region, with the density λ[i, j] = β·covariates[j] + Σₖ ω[j, k] γ[i, k].

    ω is a Gaussian kernel of width ρ within each window. The posterior has ``beta``, ``rho``, ``gamma``
    and, unless they are fixed, the ``latent_shape`` and ``latent_rate`` of γ's Gamma distribution. The
    summary leaves out ``gamma``, which ``to_arviz(latents=True)`` includes. In the declaration λ is named
    ``intensity``, and ``covariates`` and ``area`` are data.

    Parameters
    ----------
    counts
        Specimen × region, with NaN where a region was not counted. Columns are named as the regions.
        Or a row for each count, with the columns ``specimen``, ``region`` and ``count``.
    regions
        A row for each region, named by the index or by a column ``region``: the centroid ``x`` and ``y``,
        ``area``, covariates, and optionally ``window`` and a polygon as ``geometry``.
    covariates
        The columns to use as non-negative covariates. By default, all the others.
    priors
        ``"paper"``, which assumes MPa, or a mapping with any of ``beta_shape``, ``beta_rate``, and the
        medians ``rho``, ``latent_shape`` and ``latent_rate``. Their logarithms have the standard deviations
        ``rho_spread``, ``latent_shape_spread`` and ``latent_rate_spread``. A spread of zero holds
        ``latent_shape`` or ``latent_rate`` fixed. A distribution replaces the prior of ``beta``, ``rho``,
        ``latent_shape`` or ``latent_rate``.
    unit
        The unit of length, for figures, reports and the thesis's priors, which otherwise assume mm. By
        default it is the one that the tables state, as those of ``read_table`` may.

    Examples
    --------
    >>> from strucbayes.datasets import bone_cement_experiment
    >>> experiment = bone_cement_experiment(random_seed=1, specimens=2)
    >>> model = CrackCounts(experiment.counts, experiment.regions, unit="mm")
    >>> model.covariates
    ['compression', 'tension']
    >>> idata = model.fit(random_seed=1)
    >>> shares = model.attribution()
    """

    title = "Crack initiation by region"
    _local_variables = ("gamma",)

    def __init__(
        self,
        counts: Any,
        regions: pd.DataFrame,
        covariates: Sequence[str] | None = None,
        *,
        priors: PriorsLike = None,
        unit: str | None = None,
    ) -> None:
        data = CountData.of(counts, regions, covariates)
        self._data = data
        self.counts = data.counts
        self.regions = data.regions
        self.covariates = data.covariates
        self.specimens = data.counts.index
        self.unit = length_unit(unit, {"regions": regions})
        self._priors = Priors(_priors.table(data, self.unit), priors)

    def declare(self) -> None:
        _declaration.declare(self._data, self._priors)

    def intensity(self, quantile: float | None = None, *, part: str = "total") -> pd.DataFrame:
        """Cracks for each unit of area, as specimen × region: the posterior mean, or a ``quantile``.

        ``part`` is ``"total"``, ``"latent"`` or the name of a covariate.
        """
        draws = self._density(choice(part, "part", ("total", LATENT, *self.covariates)))
        if quantile is None:
            return self._data.by_region(draws.mean(axis=0))
        return self._data.by_region(np.quantile(draws, float(probabilities(quantile, "quantile")), axis=0))

    def exceedance(
        self, limit: float, *, new_specimen: bool = False, random_seed: int | None = None
    ) -> pd.DataFrame:
        """The probability that the density λ passes ``limit`` cracks per unit area, as specimen × region.

        With ``new_specimen`` it has one row, for a specimen that has not been tested. That is simulated,
        by default with the fit's seed.
        """
        if not 0 <= limit < np.inf:
            raise ValueError(f"The limit must be a density of zero or more, but is {limit}.")
        if new_specimen:
            return _answers.new_exceedance(self._data, self._parameter_draws, limit, self._rng(random_seed))
        return self._data.by_region((self._density() > limit).mean(axis=0))

    def predict(self, prob: float = 0.95, *, zero_inflated: bool = False) -> pd.DataFrame:
        """The predictive distribution of each count, missing ones included (Eq. 4.2).

        Parameters
        ----------
        zero_inflated
            Add as many zeros as the specimen has, after the fit, as section 4.5.4 does. That lowers the
            mean below the data's, so use it only to see what the zeros do.

        Returns
        -------
        pandas.DataFrame
            By specimen and region: ``observed``, ``mean``, ``median``, the central interval ``lower`` to
            ``upper``, and that interval's ``probability``, which exceeds ``prob`` since counts are whole.
        """
        return _answers.predictions(self._data, self._means(), prob, zero_inflated)

    def new_cracks(
        self,
        rng: np.random.Generator | int | None = None,
        *,
        random_seed: np.random.Generator | int | None = None,
    ) -> pd.DataFrame:
        """The cracks that begin under load in an untested specimen, under one random posterior draw.

        Gives each crack's ``region`` and covariates. ``rng`` is another name for ``random_seed``.
        """
        rng = np.random.default_rng(rng if random_seed is None else random_seed)
        return _answers.new_cracks(self._data, self._parameter_draws.random(rng), rng)

    def cross_validate(
        self, specimen: Any = None, prob: float = 0.95, *, draws: int = 1000, random_seed: int | None = None
    ) -> CrossValidation:
        """Predict each count of one specimen, or of all, from a new chain of ``draws`` that leaves it out."""
        prob = float(probabilities(prob, "prob"))
        return _refits.cross_validate(self._data, self._left_out(random_seed), specimen, prob, draws)

    def loo(self, *, random_seed: int | None = None) -> Any:
        """Leave-one-out scores in ArviZ's type. A count with a high Pareto k gets a chain without it."""
        groups = {"posterior": self._summarised(), "log_likelihood": self._log_likelihood()}
        psis_loo = partial(compat.az.loo, compat.from_groups(groups), pointwise=True)
        if self._is_attached or self._lost:  # It cannot be fitted again, so Pareto k must warn instead.
            return psis_loo()
        return _refits.loo(self._data, self._left_out(random_seed), self._means(), psis_loo)

    def profile(self, rho: Any = None, *, draws: int = 1000, random_seed: int | None = 0) -> pd.DataFrame:
        """The posterior mean log-likelihood at each fixed ρ, as ρ × specimen. It needs no fit.

        Each specimen is fitted alone, as in section 4.3.2. This measures fit, not evidence: a small ρ lets
        each γ follow its own count, and so always scores well.
        """
        if set(self._replaced) - {"rho"} or self._additions:
            raise ValueError(
                "The profile fits each specimen alone, under the standard priors and with no added terms. "
                "For this model, compare narrow priors of 'rho' with with_priors() and compare_priors()."
            )
        if rho is None:  # From far within one region to over three regions' widths.
            rho = np.sqrt(self._data.area.mean()) * np.geomspace(0.05, 3.3, 16)
        rhos = numbers(np.atleast_1d(rho), "rho", positive=True)
        rng = np.random.default_rng(random_seed)
        return _refits.profile(self._kernel_data, self._prior, self.specimens, rhos, draws, rng)

    def plot(
        self, values: str | pd.DataFrame | pd.Series = "intensity", label: str | Sequence[str] | None = None
    ) -> Figure:
        """Maps of the regions, shaded by ``values``.

        That is ``"counts"``, ``"covariates"``, the posterior median of the ``"intensity"``, of the
        ``"latent"`` cracks or of ``"gamma"``, or a table of your own with a column for each region.
        ``label`` names the colour scale. Give a list, with one for each map, if they differ in unit.
        """
        table, name = self._quantity(values) if isinstance(values, str) else (values, "")
        return _plots.maps(self.regions, table, name if label is None else label, self.unit)

    def plot_predictive(self, predictions: pd.DataFrame | None = None, specimen: Any = None) -> Figure:
        """Observed counts against the table of :meth:`predict` (the default) or of :meth:`cross_validate`."""
        return _plots.predictive(self.predict() if predictions is None else predictions, specimen)

    def plot_profile(self, profile: pd.DataFrame | None = None, *, ax: Axes | None = None) -> Figure:
        """The table of :meth:`profile`, a line for each specimen."""
        return _plots.profile(self.profile() if profile is None else profile, self.unit, ax)

    def findings(self, limit: float | None = None, cross_validate: bool = False) -> Findings:
        """The causes, maps and checks; with ``limit``, the regions whose density may pass it."""
        findings = self._causes()
        if limit is not None:
            exceedance = pd.concat([self.exceedance(limit), self.exceedance(limit, new_specimen=True)])
            _findings.add_limit(findings, self._data, exceedance, limit, self.unit)
        _findings.add_maps(findings, self._data, self._parameter_draws.rho, self.plot)
        _findings.add_predictions(
            findings, self.cross_validate(draws=500) if cross_validate else self.predict()
        )
        return findings

    def make_steps(self, sampler: str) -> list[Any]:
        return [CountsStep(self._declaration, self._kernel_data, self._prior, paper=sampler == "paper")]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        checks, views = _checks.checks(self._data, self._parameter_draws, self.unit, rng)
        return Checks(checks, partial(plot_views, views))

    def arguments(self) -> dict[str, Any]:
        given = {"counts": self.counts, "regions": self._data.storable_regions()}
        return given | {"covariates": self.covariates, "priors": self._priors, "unit": self.unit}

    @cached_property
    def _kernel_data(self) -> Counts:
        data = self._data
        return Counts.of(data.values, data.counted * data.area, data.design, data.distance2)

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return initial_state(self._prior, self._kernel_data, rng, rival_modes(self._kernel_data, self._prior))

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"target_accept": 0.9}
        return {"tune": 250 if sampler == "auto" else 1000}

    def _to_judge(self, posterior: xr.Dataset) -> xr.Dataset:
        # The densities rest on each γ, so those must converge too.
        return posterior.drop_vars("gamma").assign(gamma=_answers.slowest_mixing(posterior["gamma"]))

    def _levels(self) -> Collection[str]:
        if {"latent_shape", "latent_rate"} & set(self._declaration.names):
            return super()._levels()
        # With its shape and rate fixed, γ's distribution is a prior like the others.
        return [name for name in super()._levels() if name != "gamma"]

    def _data_in_words(self) -> str:
        data = self._data
        specimens = some(len(data.counts), "specimen")
        return f"{some(data.values.sum(), 'crack')} in {specimens} of {some(len(data.regions), 'region')}"

    def _observed(self) -> Observations:
        data = self._data
        counts = data.values[data.counted]

        def means(posterior: xr.Dataset) -> np.ndarray:
            density = _answers.densities(data, self._draws_in(posterior), pooled(posterior["gamma"]))
            return (density * data.area)[:, data.counted]

        return Observations(
            xr.DataArray(counts, {"observation": np.flatnonzero(data.counted)}, name="count"),
            "the count of each specimen and region, given the parameters and the latent causes",
            lambda posterior: scipy.stats.poisson.logpmf(counts, means(posterior)),
            lambda posterior, rng: poisson_replicates(means(posterior), rng),
        )

    def _latent_size(self) -> int:
        return self._data.counts.size

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return posterior[["gamma"]]

    def _observations(self) -> list[np.ndarray]:
        return [self.counts.to_numpy()]

    def _poisson_means(self) -> tuple[str, np.ndarray, xr.DataArray]:
        data = self._data
        observed = data.values if data.counted.all() else data.values[data.counted]
        return "count", observed, _answers.as_observed(data, self._means(), self._posterior["gamma"])

    def _log_likelihood(self) -> xr.Dataset:
        name, observed, means = self._poisson_means()
        return xr.Dataset({name: means.copy(data=scipy.stats.poisson.logpmf(observed, means))})

    def _density(self, part: str = "total") -> np.ndarray:
        return _answers.densities(self._data, self._parameter_draws, self._draws("gamma"), part)

    def _means(self) -> np.ndarray:
        return self._density() * self._data.area

    def _expected_by_cause(self) -> np.ndarray:
        return np.stack(
            [self._density(part) @ self._data.area for part in (*self.covariates, LATENT)], axis=-1
        )

    def _quantity(self, name: str) -> tuple[pd.DataFrame, str | list[str]]:
        """What :meth:`plot` can map, and the label of its colour scale."""
        match choice(name, "values", ("intensity", "latent", "gamma", "counts", "covariates")):
            case "intensity":
                return self.intensity(0.5), f"Median density ({per_area(self.unit)})"
            case "latent":
                return self.intensity(0.5, part=LATENT) * self._data.area, "Median latent cracks"
            case "gamma":
                return self._data.by_region(np.median(self._draws("gamma"), axis=0)), "Median γ (cracks)"
            case "counts":
                return self.counts, "Cracks"
        if not self.covariates:
            raise ValueError("This model has no covariates to map.")
        return self.regions[self.covariates].T, self.covariates

    def _left_out(self, random_seed: int | None) -> _refits.LeftOut:
        draws = self._parameter_draws
        rng = self._rng(random_seed)
        if self._is_attached:
            raise ValueError(
                "This model's draws were attached, so it cannot be refitted with a count left out. Use "
                "loo(), or fit()."
            )
        self._need_whole("cross-validated")
        if self._is_changed:
            one = partial(self._refitted_mean, rng)
        else:
            data = self._kernel_data
            modes = rival_modes(data, self._prior)
            one = partial(_refits.warm_chain, data, self._prior, modes, draws, self._draws("gamma"), rng)
        return partial(_refits.left_out, one)

    def _refitted_mean(self, rng: np.random.Generator, index: int, draws: int) -> np.ndarray:
        """Draws of one count's Poisson mean, from a fit of the model as it stands without that count."""
        is_left_out = np.arange(self.counts.size).reshape(self.counts.shape) == index
        twin = self._with_arguments(counts=self.counts.mask(is_left_out))
        twin._fit(draws, "auto", {"chains": 1, "random_seed": int(rng.integers(2**31)), "progressbar": False})
        return twin._means()[:, is_left_out].ravel()

    def _rng(self, random_seed: int | None) -> np.random.Generator:
        """A generator from this seed or else from the fit's, so that answers repeat."""
        if random_seed is not None:
            return np.random.default_rng(random_seed)
        return np.random.default_rng([self.settings.get("random_seed", 0), 1])

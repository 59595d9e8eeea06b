"""The discrete initiation model: chapter 4 of Heron's thesis on bone cement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from ...inference.initiation._counts import Counts, kernel, smooth
from ...inference.initiation._moves import RATE, SHAPE
from ...inference.initiation._steps import CountsStep, dispersed, named
from ..base import Findings, choice, numbers, probabilities
from . import _count_checks, _count_plots, _findings, _priors
from ._count_checks import CrossValidation
from ._count_inputs import count_table, region_table, storable
from ._shared import Initiation, coordinate, count_intervals


class CrackCounts(Initiation):
    """Poisson counts of cracks by region, with the density λ[i, j] = β·covariates[j] + Σₖ ω[j, k] γ[i, k].

    ω is a Gaussian kernel of width ρ within each window. The posterior has ``beta``, ``rho``, ``gamma``
    and, unless they are fixed, the ``latent_shape`` and ``latent_rate`` of γ's Gamma distribution.

    Parameters
    ----------
    counts
        Specimen × region, with NaN where a region was not counted. Columns are named as the regions.
    regions
        A row for each region, named by the index or by a column ``region``: the centroid ``x`` and ``y``,
        ``area``, covariates, and optionally ``window`` and a polygon as ``geometry``.
    covariates
        The columns to use as non-negative covariates. By default, all the others.
    priors
        ``"paper"``, which assumes mm and MPa, or a mapping with any of ``beta_shape``, ``beta_rate``, and the
        medians ``rho``, ``latent_shape`` and ``latent_rate``, each with a ``…_spread`` of its logarithm.
    unit
        The unit of length, for figures and reports.

    Examples
    --------
    >>> regions = pd.DataFrame({"x": [0, 6], "y": [0, 0], "area": [36, 36], "tension": [1.0, 4.0]})
    >>> CrackCounts([[2, 7], [0, 9]], regions).covariates
    ['tension']
    """

    title = "Crack initiation by region"

    def __init__(
        self,
        counts: Any,
        regions: pd.DataFrame,
        covariates: Sequence[str] | None = None,
        *,
        priors: _priors.Priors = None,
        unit: str | None = None,
    ) -> None:
        self.regions, self.covariates = region_table(regions, covariates)
        self.counts = count_table(counts, self.regions.index)
        self.specimens, self.unit = self.counts.index, unit
        area, design, xy = (self.regions[c].to_numpy(float) for c in ("area", self.covariates, ["x", "y"]))
        window = pd.factorize(self.regions["window"])[0]
        self._data = data = Counts.of(self.counts.to_numpy(), area, design, xy, window)
        cracks, totals = data.counts.sum(), data.seen.sum(axis=0) * area @ design
        default = ((np.sqrt(area.mean()) / 2, 0.8), (1.0, 1.0), (2 * data.seen.sum() / (cracks + 1), 2.0))
        totals = dict(zip(self.covariates, totals, strict=True))
        self._priors = _priors.resolve(priors, totals, cracks, default, paper=(1.0, 0.1))
        self._prior = _priors.as_prior(self._priors)

    def declare(self) -> None:
        data, seen = self._data, self._data.seen > 0
        coords = {"specimen": coordinate(self.specimens), "region": coordinate(self.regions.index)}
        pm.modelcontext(None).add_coords(coords | ({"covariate": self.covariates} if self.covariates else {}))
        beta, rho, shape, rate = _priors.declare(self._prior)
        gamma = pm.Gamma("gamma", shape, rate, dims=("specimen", "region"))

        linked = np.isfinite(data.distance2)
        omega = linked * pt.exp(-np.where(linked, data.distance2, 0) / (2 * rho**2)) / (2 * np.pi * rho**2)
        mean = data.area * (gamma @ omega + (pt.dot(data.covariates, beta) if self.covariates else 0))
        if seen.all():
            pm.Poisson("count", mean, observed=data.counts.astype(int), dims=("specimen", "region"))
        else:
            pm.modelcontext(None).add_coord("observation", np.flatnonzero(seen))
            pm.Poisson(
                "count", mean[np.nonzero(seen)], observed=data.counts[seen].astype(int), dims="observation"
            )

    def intensity(self, quantile: float | None = None, *, part: str = "total") -> pd.DataFrame:
        """Cracks for each unit of area, as specimen × region: the posterior mean, or a ``quantile``.

        ``part`` is ``"total"``, ``"latent"`` or the name of a covariate.
        """
        draws = self._densities(choice(part, "part", ("total", "latent", *self.covariates)))
        if quantile is None:
            return self._by_region(draws.mean(axis=0))
        return self._by_region(np.quantile(draws, float(probabilities(quantile, "quantile")), axis=0))

    def exceedance(self, limit: float, *, new_specimen: bool = False) -> pd.DataFrame:
        """The probability that the density λ passes ``limit`` cracks per unit area, as specimen × region.

        With ``new_specimen`` it has one row, for a specimen that has not been tested.
        """
        if not 0 <= limit < np.inf:
            raise ValueError(f"The limit must be a density of zero or more, but is {limit}.")
        if not new_specimen:
            return self._by_region((self._densities() > limit).mean(axis=0))
        rng = self._rng()
        passed = [self._new_densities(at, 10, rng) > limit for at in range(len(self._draws("rho")))]
        return pd.DataFrame(
            [np.mean(passed, axis=(0, 1))], pd.Index(["new"], name="specimen"), self.regions.index
        )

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
        share = (self.counts == 0).sum(axis=1) / self.counts.count(axis=1).clip(lower=1)
        zeros = np.repeat(share.to_numpy(), len(self.regions)) * zero_inflated
        table = count_intervals(self._means().reshape(-1, self.counts.size), prob, zeros)
        table.insert(0, "observed", self.counts.to_numpy().ravel())
        return table.set_axis(self._places())

    def cross_validate(
        self, specimen: Any = None, prob: float = 0.95, *, draws: int = 1000
    ) -> CrossValidation:
        """Predict each count of one specimen, or of all, from a new chain of ``draws`` that leaves it out."""
        return _count_checks.cross_validate(
            self, specimen, float(probabilities(prob, "prob")), draws, self._rng()
        )

    def loo(self) -> Any:
        """Leave-one-out scores in ArviZ's type. A count with a high Pareto k gets a chain without it."""
        return _count_checks.loo(self, super().loo, self._rng())

    def profile(self, rho: Any = None, *, draws: int = 1000, random_seed: int | None = 0) -> pd.DataFrame:
        """The posterior mean log-likelihood at each fixed ρ, as ρ × specimen. It needs no fit.

        Each specimen is fitted alone, as in section 4.3.2. This measures fit, not evidence: a small ρ lets
        each γ follow its own count, and so always scores well.
        """
        if rho is None:
            rho = np.sqrt(self._data.area.mean()) * np.geomspace(0.05, 3.3, 16)
        rhos = numbers(np.atleast_1d(rho), "rho", positive=True)
        return _count_checks.profile(self, rhos, draws, np.random.default_rng(random_seed))

    def plot(self, values: str | pd.DataFrame | pd.Series = "intensity", label: str | None = None) -> Figure:
        """Maps of the regions, shaded by ``values``.

        That is ``"counts"``, ``"covariates"``, the posterior median of the ``"intensity"``, of the
        ``"latent"`` cracks or of ``"gamma"``, or a table of your own with a column for each region.
        """
        return _count_plots.maps(self, values, label)

    def plot_predictive(self, predictions: pd.DataFrame | None = None, specimen: Any = None) -> Figure:
        """Observed counts against the table of :meth:`predict` (the default) or of :meth:`cross_validate`."""
        return _count_plots.predictive(self, self.predict() if predictions is None else predictions, specimen)

    def plot_profile(self, profile: pd.DataFrame | None = None) -> Figure:
        """The table of :meth:`profile`, a line for each specimen."""
        return _count_plots.profile(self, self.profile() if profile is None else profile)

    def findings(self, limit: float | None = None, cross_validate: bool = False) -> Findings:
        """The causes, maps and checks; with ``limit``, the regions whose density may pass it."""
        return _findings.of_counts(self, limit, cross_validate)

    def describe_priors(self) -> list[str]:
        return _priors.describe(self._priors, self.covariates, "Each γ ~ Gamma(latent_shape, latent_rate).")

    def make_steps(self, sampler: str) -> list[Any]:
        return [CountsStep(self._declaration, self._data, self._prior, paper=sampler == "paper")]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"target_accept": 0.9}
        return {
            "tune": 250 if sampler == "auto" else 1000,
            "cores": 1,
            "progressbar": self.counts.size > 1000,
        }

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        beta, theta = dispersed(self._prior, rng)
        return named(beta, theta, self._prior) | {
            "gamma": np.full(self.counts.shape, np.exp(theta[SHAPE] - theta[RATE]))
        }

    def arguments(self) -> dict[str, Any]:
        given = {"counts": self.counts, "regions": storable(self.regions), "covariates": self.covariates}
        return given | {"priors": self._priors, "unit": self.unit}

    def _observations(self) -> list[np.ndarray]:
        return [self.counts.to_numpy()]

    def _log_likelihood(self) -> xr.Dataset:
        like, seen = self._posterior["gamma"], self._data.seen > 0
        pointwise = stats.poisson.logpmf(self._data.counts, self._means()).reshape(like.shape)
        if seen.all():
            return xr.Dataset({"count": like.copy(data=pointwise)})
        coords = {**self._posterior["rho"].coords, "observation": np.flatnonzero(seen)}
        return xr.Dataset({"count": (("chain", "draw", "observation"), pointwise[..., seen])}, coords)

    def _densities(self, part: str = "total") -> np.ndarray:
        """λ or a part of it, as draw × specimen × region."""
        (beta, rest), data = self._shared_draws(), self._data
        found = np.zeros((len(beta), *data.counts.shape))
        if part in ("total", "latent"):
            for at, gamma in enumerate(self._draws("gamma")):
                found[at] = smooth(np.ascontiguousarray(gamma), kernel(data, rest[at, 0]), data.span)
        return (
            found
            + (beta * [part in ("total", name) for name in self.covariates] @ data.covariates.T)[:, None]
        )

    def _means(self) -> np.ndarray:
        return self._densities() * self._data.area

    def _expected_by_cause(self) -> np.ndarray:
        return np.stack(
            [self._densities(part) @ self._data.area for part in (*self.covariates, "latent")], axis=-1
        )

    def _new_densities(self, at: int, specimens: int, rng: np.random.Generator) -> np.ndarray:
        (beta, rest), data = self._shared_draws(), self._data
        rho, shape, rate = rest[at]
        gamma = rng.gamma(shape, 1 / rate, (specimens, len(data.area)))
        return data.covariates @ beta[at] + gamma @ kernel(data, rho)

    def _new_cracks(self, rng: np.random.Generator) -> pd.DataFrame:
        """A new specimen's load-cracks under one random posterior draw: ``region`` and the covariates."""
        density = self._new_densities(int(rng.integers(len(self._shared_draws()[0]))), 1, rng)[0]
        rows = np.repeat(np.arange(len(density)), rng.poisson(density * self._data.area))
        columns = dict(zip(self.covariates, self._data.covariates[rows].T, strict=True))
        return pd.DataFrame({"region": self.regions.index[rows]} | columns)

    def _by_region(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self.specimens, self.regions.index)

    def _places(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([self.specimens, self.regions.index])

    def _rng(self) -> np.random.Generator:
        """A generator that the fit's seed determines, so that answers repeat."""
        return np.random.default_rng([self.settings.get("random_seed", 0), 1])

"""Linear regression on few points, after "Bayesian inference under small sample size" (arXiv 2010.06110)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ....inference.compat import InferenceData
from ....inference.fatigue import regression
from ....inference.fatigue.regression import Problem, RegressionStep, Sweep
from ...base import (
    Checks,
    Findings,
    Model,
    Observations,
    PriorsLike,
    choice,
    numbers,
    pooled,
    same_rows,
    some,
)
from .. import PLAIN, Residuals, plot_residuals, residual_checks, stopping_points
from . import _answers, _data, _evidence, _findings, _loo, _plots, _priors
from ._declaration import declare
from ._improper import NO_DRAWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ExactPosterior(NamedTuple):
    """The closed-form posterior of a regression, from :meth:`SmallSampleRegression.exact_posterior`.

    Attributes
    ----------
    coef
        The marginal posterior of the intercept and the slopes, as a SciPy multivariate t distribution.
    sigma2
        The marginal posterior of σ², as a SciPy inverse gamma distribution.

    Examples
    --------
    >>> posterior = SmallSampleRegression([0, 1, 2, 3], [0.1, 0.9, 2.2, 2.8]).exact_posterior()
    >>> posterior.coef.loc.round(2).tolist()
    [0.09, 0.94]
    >>> low, high = posterior.sigma2.interval(0.95)
    """

    coef: Any
    sigma2: Any


class SmallSampleRegression(Model):
    """y = coef[0] + x·coef[1:] + σε, with the posterior variables ``coef`` and ``sigma2``.

    Parameters
    ----------
    x
        One predictor, or a table of rows × predictors. The intercept is added.
    y
        The responses.
    r
        The exponent of the prior p(coef, σ²) ∝ σ^−r. r = 2 gives the classical intervals, and a smaller r
        widens them.
    censored
        True where y is only a lower bound. Words such as Failed and Censored are read too.
    priors
        The default, also called ``"paper"``, is σ^−r. ``"weak"`` is a proper prior on the scale of the data,
        which suits prior predictive draws, and ``"nig"`` a very vague Normal-Inverse-Gamma. A mapping sets
        ``r``, or the Normal-Inverse-Gamma's ``m``, ``V``, ``a`` and ``b``. A distribution in it replaces the
        prior of ``coef`` or ``sigma2``. The answers then come from the draws, as they do under ``"weak"``.
    errors
        ``"normal"``, or ``"weibull"`` for the smallest-extreme-value ε of a Weibull life's logarithm.

    Examples
    --------
    >>> model = SmallSampleRegression([0, 1, 2, 3], [0.1, 0.9, 2.2, 2.8])
    >>> model.predict(1.5).round(2).to_dict("records")
    [{'median': 1.5, 'lower': 0.53, 'upper': 2.47}]
    """

    title = "Small-sample regression"
    # What messages call the uncensored rows, and the wording of the checks.
    _uncensored = "uncensored rows"
    _words = PLAIN

    def __init__(
        self,
        x: Any,
        y: Any,
        r: float = 2,
        censored: Any = None,
        *,
        priors: PriorsLike = None,
        errors: str = "normal",
    ) -> None:
        self._data = _data.as_rows(x, y, censored)
        self.errors = choice(errors, "errors", ("normal", "weibull"))
        self._priors = _priors.as_priors(priors, r, self._data)
        fault = _priors.improper_fault(self._data, self._priors, self._uncensored)
        if fault:
            raise ValueError(fault)
        self._kernel_problem = _answers.as_problem(self._data, self._priors, errors == "weibull")

    @property
    def censored(self) -> np.ndarray:
        """True for each row that was read as censored."""
        return self._data.censored.copy()

    def exact_posterior(self) -> ExactPosterior:
        """The closed-form posterior, for normal errors with nothing censored. It needs no fit."""
        self._need_closed_form("The posterior", "Call fit().")
        return ExactPosterior(regression.coefficients(self._problem), regression.variance(self._problem))

    def exact_predictive(self, x: Any) -> Any:
        """The closed-form Student t of a new response at each x, as a SciPy distribution."""
        self._need_closed_form("The predictive distribution", "Call fit(), then predict().")
        return regression.predictive(self._problem, self._design(x))

    def predict(self, x: Any, prob: float = 0.95) -> pd.DataFrame:
        """The ``median`` of a new response at each x, and its central interval ``lower``, ``upper``.

        It is exact, and needs no fit, for an unchanged model with normal errors and nothing censored.
        """
        return self._unscaled(_answers.interval(self._predictive(self._design(x)), prob))

    def least_squares_interval(self, x: Any, prob: float = 0.95, kind: str = "prediction") -> pd.DataFrame:
        """The classical interval at each x, in the columns of :meth:`predict`, whatever the prior.

        ``kind`` is ``"prediction"`` for one new response (Eq. A.9), ``"mean"`` for the line at one x,
        or ``"working-hotelling"`` for the whole line at once (Eq. A.11).
        """
        choice(kind, "kind", ("prediction", "mean", "working-hotelling"))
        self._need_normal_and_complete("Least squares", "Use predict().")
        return self._unscaled(
            _answers.least_squares(self._data, self._design(x), prob, kind, self._uncensored)
        )

    def log_evidence(
        self,
        kind: str = "fitting",
        *,
        method: str = "exact",
        held_out: tuple[Any, Any] | None = None,
        sigma_range: tuple[float, float] | None = None,
    ) -> float:
        """The log of the paper's global likelihood.

        Parameters
        ----------
        kind
            ``"fitting"`` is p(y), ``"predictive"`` is p(held out | y), and ``"combined"`` their product.
        method
            ``"exact"``, or the paper's ``"laplace"``, which also serves censored and Weibull models.
        held_out
            The x and y of uncensored rows that are not among the model's own.
        sigma_range
            The range of σ over which σ^−r is normalised: by default a tenth to ten times the residual
            standard deviation. Which r has the highest fitting evidence depends on this range.
        """
        choice(kind, "kind", ("fitting", "predictive", "combined"))
        self._need_unchanged("The evidence", "Compare by loo().")
        if choice(method, "method", ("exact", "laplace")) == "exact":
            self._need_normal_and_complete("The evidence", "Use method='laplace', or compare by loo().")
        if (held_out is None) != (kind == "fitting"):
            raise ValueError(
                "Give held_out=(x, y) for the predictive or combined evidence, and leave it out for the "
                "fitting evidence."
            )
        total = 0.0
        if kind != "predictive":
            total += _evidence.fitting(self._problem, self._priors, method, sigma_range)
        if held_out is not None:
            design = self._design(held_out[0])
            y = self._response(held_out[1])
            same_rows(x=design, y=y)
            total += _evidence.predictive(self._problem, design, y, method)
        return total

    def loo(self) -> Any:
        """Leave-one-out scores of the responses in the user's unit, in ArviZ's type.

        They are exact for normal errors with nothing censored. Otherwise they are by importance sampling,
        with a new fit for each row whose Pareto k passes 0.5. A changed model has no such refits.
        """
        self._guard()
        if self._is_changed:
            return super().loo()
        problem = self._problem
        for i in _loo.pivotal_rows(problem):
            fault = _priors.improper_fault(self._data.without(i), self._priors, self._uncensored)
            if fault:
                raise ValueError(f"Leave-one-out is undefined without row {self._data.x.index[i]}. {fault}")
        if problem.conjugate:
            return _loo.exact(problem, self._log_jacobian())
        draws = self._pointwise(self._posterior.isel(draw=self._scored_draws(self._observed())))
        seed = self.settings.get("random_seed", 0)
        return _loo.refitted(problem, super().loo, draws, self._log_jacobian(), seed)

    def plot(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The data with the predictive interval: against the predictor, or the fitted value if several."""
        problem = self._problem
        classical = None
        if len(self._data.names) == 1:
            x = np.linspace(self._data.x.min().iloc[0], self._data.x.max().iloc[0], _plots.GRID)
            band = self.predict(x, prob).set_axis(pd.Index(x))
            classical = self.least_squares_interval(x, prob) if self._is_classical else None
        else:
            band = _answers.interval(self._predictive(problem.design), prob)
        return _plots.regression(self._data, band, classical, prob, ax)

    def findings(self) -> Findings:
        return _findings.regression(self._data, self.summary(), self.plot())

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        residuals = self._residuals(rng)
        checks, outliers = residual_checks(residuals, self._words)
        return Checks(checks, partial(plot_residuals, residuals, outliers, self._words.censored))

    def declare(self) -> None:
        declare(self._data, self._priors, self.errors == "weibull")

    def make_steps(self, sampler: str) -> list[Any]:
        return [RegressionStep(self._declaration, Sweep(self._problem, collapse=sampler == "auto"))]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.95}
        return {"tune": 0 if self._problem.conjugate else 250}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        # Data that only a replaced prior can carry have no least-squares line to start from.
        if _priors.improper_fault(self._data, self._priors.standard(), self._uncensored):
            return None
        coef, sigma2 = Sweep(self._problem).start(rng)
        return {"coef": coef, "sigma2": sigma2}

    def _merged(self, priors: PriorsLike) -> Any:
        """A hyperparameter of the other kind of prior drops those of the present kind."""
        merged = super()._merged(priors)
        if not isinstance(priors, Mapping) or not isinstance(merged, Mapping):
            return merged
        dropped = set()
        if "r" in priors:
            dropped |= set(_priors.NIG)
        if priors.keys() & set(_priors.NIG):
            dropped.add("r")
        return {name: value for name, value in merged.items() if name in priors or name not in dropped}

    def _sample_prior(self, draws: int, random_seed: int | None) -> InferenceData:
        self._need_proper_priors()
        return super()._sample_prior(draws, random_seed)

    def _draw_prior(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        self._need_proper_priors()
        return super()._draw_prior(draws, rng)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        names = ["coef", "sigma2"]
        return posterior[names + [name for name in posterior.data_vars if name not in names]]

    def arguments(self) -> dict[str, Any]:
        data = {"x": self._data.x, "y": self._data.y, "censored": self.censored}
        return data | {"priors": self._priors, "errors": self.errors}

    def _observations(self) -> list[np.ndarray]:
        return [self._problem.y, self.censored]

    def _log_likelihood(self) -> xr.Dataset:
        coef = self._posterior["coef"].transpose("chain", "draw", ...)
        sigma2 = self._posterior["sigma2"].transpose("chain", "draw")
        pointwise = self._problem.log_likelihood(coef.to_numpy(), sigma2.to_numpy())
        coords = {**sigma2.coords, "observation": np.arange(pointwise.shape[-1])}
        return xr.Dataset({"y": (("chain", "draw", "observation"), pointwise)}, coords)

    def _observed(self) -> Observations:
        y = self._problem.y
        stops = stopping_points(y, self._data.censored)
        return Observations(
            xr.DataArray(y, {"observation": np.arange(len(y))}, name="y"),
            "the density of each response, or a censored one's probability of exceeding its bound, given the "
            "parameters",
            self._pointwise,
            lambda posterior, rng: np.minimum(self._new_responses(posterior, rng), stops),
        )

    def _total_log_likelihood(self) -> np.ndarray:
        posterior = self._posterior
        return self._pointwise(posterior).sum(axis=1).reshape(posterior.sizes["chain"], -1)

    def _data_in_words(self) -> str:
        rows = some(len(self._data.y), "row")
        return (
            f"{rows}, {self._data.censored.sum():,} censored, with {some(len(self._data.names), 'predictor')}"
        )

    def _pointwise(self, posterior: xr.Dataset) -> np.ndarray:
        """The log-likelihood in the user's unit, as draws × rows."""
        terms = self._problem.log_likelihood(pooled(posterior["coef"]), pooled(posterior["sigma2"]))
        return terms + self._log_jacobian()

    def _log_jacobian(self) -> np.ndarray:
        """What takes each row's log-likelihood from the regression's scale to the user's."""
        return np.zeros(len(self._data.y))

    def _new_responses(self, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        """Uncensored replicates in the user's unit, as draws × rows."""
        coef = pooled(posterior["coef"])
        return self._unscaled(_answers.responses(self._problem, coef, pooled(posterior["sigma2"]), rng))

    def _residuals(self, rng: np.random.Generator) -> Residuals:
        coef = self._draws("coef")
        residuals = _answers.residuals(self._problem, coef, self._draws("sigma2"), self._shown(), rng)
        return replace(residuals, shown=residuals.shown.set_axis(self._data.x.index))

    @property
    def _problem(self) -> Problem:
        """The data under the hyperparameters' prior. Only its likelihood holds for a changed model."""
        self._take_edits()
        return self._kernel_problem

    @property
    def _has_closed_form(self) -> bool:
        return self._problem.conjugate and not self._is_changed

    @property
    def _is_classical(self) -> bool:
        """Whether least squares is comparable: a closed form, with flat coefficients."""
        return self._has_closed_form and "r" in self._priors

    def _shown(self) -> pd.Series | None:
        """What residuals are plotted against."""
        return self._data.x.iloc[:, 0] if len(self._data.names) == 1 else None

    def _need_proper_priors(self) -> None:
        if _priors.is_improper(self._priors):
            raise ValueError(NO_DRAWS)

    def _need_closed_form(self, what: str, cure: str) -> None:
        self._need_unchanged(what, cure)
        self._need_normal_and_complete(what, cure)

    def _need_unchanged(self, what: str, cure: str) -> None:
        self._guard()
        if self._is_changed:
            raise ValueError(
                f"{what} has no closed form with a replaced prior, an added term or attached draws. {cure}"
            )

    def _need_normal_and_complete(self, what: str, cure: str) -> None:
        self._guard()
        if not self._problem.conjugate:
            raise ValueError(f"{what} has no closed form with censored rows or Weibull errors. {cure}")

    def _design(self, x: Any) -> np.ndarray:
        return _data.new_design(x, self._data.names)

    def _response(self, y: Any) -> np.ndarray:
        return numbers(np.atleast_1d(y), str(self._data.y.name))

    def _predictive(self, design: np.ndarray) -> Any:
        """The distribution of a new response at each row, with ``cdf`` and ``ppf``."""
        self._guard()
        if self._has_closed_form:
            return regression.predictive(self._problem, design)
        sigma = np.sqrt(self._draws("sigma2"))
        return _answers.SampledPredictive(design, self._draws("coef"), sigma, self._problem.extreme)

    def _unscaled(self, responses: Any) -> Any:
        """From the regression's scale to the user's."""
        return responses

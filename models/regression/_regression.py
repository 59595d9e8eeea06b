"""Linear regression on few points, after "Bayesian inference under small sample size" (arXiv 2010.06110)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ...inference.compat import InferenceData
from ...inference.regression import _exact
from ...inference.regression._problem import Prior, Problem
from ...inference.regression._step import RegressionStep, Sweep
from ..base import Findings, Model, choice, label, numbers, probabilities, same_rows
from . import _evidence, _loo, _plots, _priors
from ._declaration import declare
from ._inputs import improper_fault, predictors, run_outs
from ._predictive import SampledPredictive


class ExactPosterior(NamedTuple):
    """SciPy distributions: a multivariate t for the coefficients, an inverse gamma for σ²."""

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
        The exponent of the prior p(coef, σ²) ∝ σ^−r. 2 gives the classical intervals; less widens them.
    censored
        True where y is only a lower bound. Words such as Failed and Censored are read too.
    priors
        ``"nig"`` for a weak, proper Normal-Inverse-Gamma prior, or a mapping with any of its
        hyperparameters ``m``, ``V``, ``a`` and ``b``. The default, also called ``"paper"``, is σ^−r.
    errors
        ``"normal"``, or ``"weibull"`` for the smallest-extreme-value ε of a Weibull life's logarithm.

    Examples
    --------
    >>> model = SmallSampleRegression([0, 1, 2, 3], [0.1, 0.9, 2.2, 2.8])
    >>> model.predict(1.5).round(2).to_dict("records")
    [{'median': 1.5, 'lower': 0.53, 'upper': 2.47}]
    """

    title = "Small-sample regression"
    _uncensored = "uncensored rows"

    def __init__(
        self,
        x: Any,
        y: Any,
        r: float = 2,
        censored: Any = None,
        *,
        priors: str | Mapping[str, Any] | None = None,
        errors: str = "normal",
    ) -> None:
        self._x, self._y_name, response = predictors(x), label(y, "y"), numbers(y, "y")
        flags = np.zeros(len(response), dtype=bool) if censored is None else run_outs(censored, "censored")
        same_rows(x=x, y=y, censored=censored)
        if not len(response):
            raise ValueError(f"{self._y_name!r} is empty. Give at least one row.")
        self.errors = choice(errors, "errors", ("normal", "weibull"))
        self._names = list(self._x.columns)
        design = np.column_stack([np.ones(len(response)), self._x.to_numpy()])
        self._priors = _priors.resolve(priors, r, design[~flags], response[~flags], self._names)
        prior = _priors.as_prior(self._priors, design.shape[1])
        self._problem = Problem(design, response, flags, prior, extreme=errors == "weibull")
        if fault := self._fault(self._problem):
            raise ValueError(fault)
        self._sweep = Sweep(self._problem)

    @property
    def censored(self) -> np.ndarray:
        """True for each row that was read as censored."""
        return self._problem.censored.copy()

    def exact_posterior(self) -> ExactPosterior:
        """The closed-form posterior, for normal errors with nothing censored. It needs no fit."""
        self._need_closed_form("The posterior", "Call fit().")
        return ExactPosterior(_exact.coefficients(self._problem), _exact.variance(self._problem))

    def exact_predictive(self, x: Any) -> Any:
        """The closed-form Student t of a new response at each x, as a SciPy distribution."""
        self._need_closed_form("The predictive distribution", "Call fit(), then predict().")
        return _exact.predictive(self._problem, self._design(x))

    def predict(self, x: Any, prob: float = 0.95) -> pd.DataFrame:
        """The ``median`` of a new response at each x, and its central interval ``lower``, ``upper``.

        Exact, and needing no fit, for normal errors with nothing censored.
        """
        return self._interval(self._design(x), prob)

    def least_squares_interval(self, x: Any, prob: float = 0.95, kind: str = "prediction") -> pd.DataFrame:
        """The classical interval at each x, in the columns of :meth:`predict`, whatever the prior.

        ``kind`` is ``"prediction"`` for one new response (Eq. A.9), ``"mean"`` for the line at one x,
        or ``"working-hotelling"`` for the whole line at once (Eq. A.11).
        """
        choice(kind, "kind", ("prediction", "mean", "working-hotelling"))
        self._need_closed_form("Least squares", "Use predict().")
        design, prob = self._design(x), float(probabilities(prob, "prob"))
        k = design.shape[1]
        classical = Problem(self._problem.design, self._problem.y, self.censored, Prior.improper(2, k))
        if fault := improper_fault(classical, self._names, self._uncensored):
            raise ValueError(f"Least squares has no answer here. {fault}")
        at_once = k if kind == "working-hotelling" else 1
        factor = at_once * stats.f.ppf(prob, at_once, classical.df)
        line, spread = (
            design @ classical.frame.centre,
            _exact.leverage(classical, design) + (kind == "prediction"),
        )
        half = classical.frame.scale * np.sqrt(factor * spread)
        return self._bounds(line, line - half, line + half)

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
            standard deviation. The fitting evidence ranks r according to this range.
        """
        choice(kind, "kind", ("fitting", "predictive", "combined"))
        if choice(method, "method", ("exact", "laplace")) == "exact":
            self._need_closed_form("The evidence", "Use method='laplace', or compare by loo().")
        if (held_out is None) != (kind == "fitting"):
            raise ValueError(
                "The predictive and combined evidence need held_out=(x, y); the fitting takes none."
            )
        total = (
            0.0
            if kind == "predictive"
            else _evidence.fitting(self._problem, self._priors, method, sigma_range)
        )
        if held_out is not None:
            design, y = self._design(held_out[0]), self._response(held_out[1])
            same_rows(x=design, y=y)
            total += _evidence.predictive(self._problem, design, y, method)
        return total

    def loo(self) -> Any:
        """Leave-one-out scores in ArviZ's type.

        Exact for normal errors with nothing censored. Otherwise by importance sampling, with a new fit
        for each row whose Pareto k passes 0.5.
        """
        problem = self._problem
        # Only a row that the others cannot stand in for can leave them an improper posterior.
        free = 1 - _exact.leverage(problem, problem.design)
        e = problem.frame.e[: len(free)]
        pivotal = (free < 1e-6) | (problem.df * free - e**2 < 1e-6) | (problem.df <= 1)
        for i in np.flatnonzero(pivotal & ~problem.censored):
            if fault := self._fault(problem.rows(np.arange(len(free)) != i)):
                raise ValueError(f"Leave-one-out is undefined without row {self._x.index[i]}. {fault}")
        if problem.conjugate:
            return _loo.exact(problem)
        return _loo.refitted(
            problem, super().loo, self.log_likelihood()["y"], self.settings.get("random_seed", 0)
        )

    def sample_prior_predictive(self, draws: int = 1000, *, random_seed: int | None = None) -> InferenceData:
        if "r" in self._priors:
            raise ValueError(
                "The prior σ^−r is improper, so it has no draws. Use priors='nig' or give m, V, a, b."
            )
        return super().sample_prior_predictive(draws, random_seed=random_seed)

    def describe_priors(self) -> list[str]:
        return _priors.describe(self._priors)

    def plot(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The data with the predictive interval: against the predictor, or the fitted value if several."""
        return _plots.regression(self, prob, ax)

    def findings(self) -> Findings:
        table = self.summary()
        terms = [
            f"{name} {row['median']:.4g} ({row['2.5%']:.4g} to {row['97.5%']:.4g})"
            for name in ["intercept", *self._names]
            for row in [table.loc[f"coef[{name}]"]]
        ]
        return Findings(
            f"The coefficients of {self._y_name}, with 95 % credible intervals: {'; '.join(terms)}.",
            notes=[f"{self.censored.sum()} of {len(self.censored)} rows were read as censored."],
            figures={"The data and the 95 % interval of a new response.": self.plot()},
        )

    def declare(self) -> None:
        declare(self._problem, self._priors, ["intercept", *self._names])

    def make_steps(self, sampler: str) -> list[Any]:
        sweep = self._sweep if sampler == "auto" else Sweep(self._problem, collapse=False)
        return [RegressionStep(self._declaration, sweep)]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.95}
        # A sweep takes microseconds, less than handing its result between processes.
        return {"tune": 0 if self._problem.conjugate else 250, "cores": 1, "progressbar": False}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return dict(zip(("coef", "sigma2"), self._sweep.start(rng), strict=True))

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        names = ["coef", "sigma2"]
        return posterior[names + [name for name in posterior.data_vars if name not in names]]

    def arguments(self) -> dict[str, Any]:
        y = pd.Series(self._problem.y, self._x.index, name=self._y_name)
        return {
            "x": self._x,
            "y": y,
            "censored": self.censored,
            "priors": self._priors,
            "errors": self.errors,
        }

    def _observations(self) -> list[np.ndarray]:
        return [self._problem.y, self.censored]

    def _log_likelihood(self) -> xr.Dataset:
        coef, sigma2 = self._posterior["coef"], self._posterior["sigma2"]
        pointwise = self._problem.log_likelihood(coef.to_numpy(), sigma2.to_numpy())
        coords = {**sigma2.coords, "observation": np.arange(pointwise.shape[-1])}
        return xr.Dataset({"y": (("chain", "draw", "observation"), pointwise)}, coords)

    def _fault(self, problem: Problem) -> str | None:
        return improper_fault(problem, self._names, self._uncensored) if "r" in self._priors else None

    def _need_closed_form(self, what: str, cure: str) -> None:
        if not self._problem.conjugate:
            raise ValueError(f"{what} has no closed form with censored rows or Weibull errors. {cure}")

    def _design(self, x: Any) -> np.ndarray:
        """The design matrix of new predictors: a frame by name, anything else by position."""
        k = len(self._names)
        if isinstance(x, pd.DataFrame):
            x = x.rename(columns=str)
            if absent := [name for name in self._names if name not in x]:
                raise ValueError(f"The new data lack the predictors {absent}. They have {list(x.columns)}.")
            x = x[self._names]
        elif np.ndim(x) < 2:
            x = np.reshape(np.asarray(x), (-1, 1) if k == 1 else (1, -1))
        rows = predictors(x).to_numpy()
        if rows.shape[1] != k:
            raise ValueError(
                f"The new data have {rows.shape[1]} predictors, but the model has {k}: {self._names}."
            )
        return np.column_stack([np.ones(len(rows)), rows])

    def _response(self, y: Any) -> np.ndarray:
        return numbers(np.atleast_1d(y), self._y_name)

    def _predictive(self, design: np.ndarray) -> Any:
        if self._problem.conjugate:
            return _exact.predictive(self._problem, design)
        return SampledPredictive(
            design, self._draws("coef"), np.sqrt(self._draws("sigma2")), self._problem.extreme
        )

    def _interval(self, design: np.ndarray, prob: float) -> pd.DataFrame:
        predictive, tail = self._predictive(design), (1 - float(probabilities(prob, "prob"))) / 2
        return self._bounds(*(predictive.ppf(share) for share in (0.5, tail, 1 - tail)))

    def _bounds(self, median: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"median": median, "lower": lower, "upper": upper})

"""S-N and strain-life curves: the regression of log10 life on log10 load."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....inference.compat import comparison_scores
from ....inference.fatigue.regression import Sweep
from ...base import (
    ConvergenceWarning,
    Findings,
    Observations,
    PriorsLike,
    compare_priors,
    numbers,
    probabilities,
)
from .. import (
    FATIGUE,
    Curves,
    SNCurve,
    as_loads,
    as_tests,
    design_lives,
    observed_lives,
    plot_fatigue,
    usual_loads,
    warn_outside,
)
from . import _answers, _findings, _plots
from ._model import SmallSampleRegression

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The exponents r of the priors σ^−r that a report compares, as the paper does.
_EXPONENTS = range(6)


class FatigueCurve(SNCurve, SmallSampleRegression):
    """log10 cycles = coef[0] + coef[1]·log10 load + σε.

    Loads and lives are in the units of the data, also in ``loo`` and ``to_arviz``.
    ``coef``, ``sigma2``, ``exact_predictive``, the evidence and the groups of ``idata`` are in log10.

    Parameters
    ----------
    load, cycles
        Each specimen's stress or strain, and its life.
    runout
        True or 1, RunOut or Censored for a specimen that had not failed when its test stopped.
    r, priors, errors
        As in :class:`SmallSampleRegression`. Lives are log-normal, or Weibull with ``errors="weibull"``.
    count
        The number of specimens that each row stands for. There may be 200,000 in all.
    load_unit, cycles_unit
        The units, such as ``"MPa"`` and ``"kilocycles"``, if the columns do not state them.

    Examples
    --------
    >>> from strucbayes import datasets
    >>> tests = datasets.astm_e739()
    >>> round(FatigueCurve(tests.strain, tests.cycles).life(0.002, pof=0.01))
    2171
    """

    _uncensored = "failures"
    _words = FATIGUE

    def __init__(
        self,
        load: Any,
        cycles: Any,
        runout: Any = None,
        r: float = 2,
        *,
        priors: PriorsLike = None,
        errors: str = "normal",
        count: Any = None,
        load_unit: str | None = None,
        cycles_unit: str | None = None,
    ) -> None:
        tests = as_tests(load, cycles, runout, count, None, load_unit, cycles_unit)
        self._tests = tests
        x = np.log10(tests.load).rename(f"log10 {tests.load.name}")
        y = np.log10(tests.cycles).rename(f"log10 {tests.cycles.name}")
        super().__init__(x, y, r, tests.runout, priors=priors, errors=errors)

    def life(self, load: Any, pof: Any = 0.01) -> Any:
        """The life by which a new specimen at this load has failed with probability ``pof``.

        It allows for both the scatter of lives and the uncertainty of the curve. For an unchanged model
        of log-normal lives without run-outs it is exact, and needs no fit. Arrays broadcast, and numbers give
        a number.
        """
        load, pof = np.broadcast_arrays(load, probabilities(pof, "pof"))
        life = self._unscaled(self._predictive(self._design(load.ravel())).ppf(pof.ravel()))
        return life.reshape(load.shape) if load.ndim else float(life[0])

    def failure_probability(self, load: Any, cycles: Any) -> Any:
        """The probability that a new specimen at this load fails within ``cycles``: the inverse of life."""
        load, cycles = np.broadcast_arrays(load, cycles)
        probability = self._predictive(self._design(load.ravel())).cdf(self._response(cycles.ravel()))
        return probability.reshape(load.shape) if load.ndim else float(probability[0])

    def curves(self, count: int = 1000, random_seed: Any = None) -> Curves:
        """The S-N curves of that many new specimens, each from its own posterior draw."""
        self._guard()
        rng = np.random.default_rng(random_seed)
        if self._has_closed_form:
            coef, sigma2 = Sweep(self._problem).chain(count, rng)
        else:
            picked = np.resize(rng.permutation(len(self._draws("sigma2"))), count)
            coef = self._draws("coef")[picked]
            sigma2 = self._draws("sigma2")[picked]
        return _answers.lines(coef, sigma2, self._problem.extreme, self._tests, rng)

    def plot(self, prob: float = 0.95, *, pof: float = 0.01, ax: Axes | None = None) -> Figure:
        """The tests, the median curve with the interval of a new life, and the design curve at ``pof``."""
        loads = np.geomspace(*self._tests.failed_loads, _plots.GRID)
        band = self.predict(loads, prob).assign(design=self.life(loads, pof)).set_axis(pd.Index(loads))
        line = self.least_squares_interval(loads, prob, "working-hotelling") if self._is_classical else None
        return plot_fatigue(self._tests, band, line, prob, pof, ax)

    def findings(self, load: Any = None, pof: float = 0.01) -> Findings:
        """The design life at each ``load`` (by default across the tests), and what the prior does to it."""
        loads = usual_loads(self._tests) if load is None else np.atleast_1d(load)
        asked = loads[[len(loads) // 2]] if load is None else loads
        lives = self.predict(loads).assign(design=self.life(loads, pof)).set_axis(pd.Index(loads))
        findings = design_lives(self._tests, lives, asked, pof)
        findings.notes += _findings.line_notes(
            self._tests, self._problem, self._has_closed_form, self._draws("coef"), self._draws("sigma2")
        )
        findings.figures["The tests and the fitted curve."] = self.plot(pof=pof)
        self._note_other_loads(findings, load, pof)
        self._add_other_priors(findings, float(asked[0]), pof)
        return findings

    def arguments(self) -> dict[str, Any]:
        return self._tests.arguments() | {"priors": self._priors, "errors": self.errors}

    def _observed(self) -> Observations:
        return observed_lives(self._tests, "observation", self._pointwise, self._new_responses)

    def _log_jacobian(self) -> np.ndarray:
        # d log10 N / dN = 1 / (N ln 10). A run-out's term is a probability, which has no unit.
        return np.where(self._tests.runout, 0.0, -np.log(self._tests.cycles.to_numpy() * np.log(10)))

    def _add_other_priors(self, findings: Findings, load: float, pof: float) -> None:
        """Compare the model with σ^−r for r = 0 … 5, and note those that are improper for these data."""
        own = self._prior_name
        models = {}
        left_out = {}
        for r in _EXPONENTS:
            try:
                models[f"r={r}"] = self.restore(self.arguments() | {"priors": {"r": r}})
            except ValueError as error:
                left_out[f"r={r}"] = str(error)
        models[own] = self
        if left_out:
            findings.notes.append(f"Not compared: {', '.join(left_out)}. {next(iter(left_out.values()))}")
        if len(models) < 2:
            return
        with warnings.catch_warnings():
            # These fits use this one's settings, and the report already says whether those suffice.
            warnings.simplefilter("ignore", ConvergenceWarning)
            for other in models.values():
                if other.idata is None:
                    other.fit(**self.settings | {"sampler": "auto"}, check=False)
        try:
            scores = comparison_scores(compare_priors(models))
        except ValueError as error:
            scores = None
            findings.notes.append(f"The priors are not ranked. {error}")
        lives = pd.Series({name: other.life(load, pof) for name, other in models.items()})
        _findings.add_other_priors(findings, self._tests, lives, scores, own, load, self._problem.conjugate)
        findings.figures["What each prior does to the design life."] = plot_design_life(
            models, pof, reference=own
        )

    @property
    def _prior_name(self) -> str:
        """What a comparison calls this model."""
        if self._is_changed:
            return "this model's own"
        return f"r={self._priors['r']:g}" if "r" in self._priors else "Normal-Inverse-Gamma"

    def _shown(self) -> pd.Series:
        return self._tests.load.rename(self._tests.load_label)

    def _design(self, x: Any) -> np.ndarray:
        loads = as_loads(x, self._tests)
        consequence = "The answer extrapolates a straight line, which real curves do not follow."
        warn_outside(loads, self._tests.failed_loads, self._tests, consequence)
        return super()._design(np.log10(loads))

    def _response(self, y: Any) -> np.ndarray:
        return np.log10(numbers(np.atleast_1d(y), str(self._tests.cycles.name), positive=True))

    def _unscaled(self, responses: Any) -> Any:
        with np.errstate(over="ignore"):  # With ν near 0 a quantile can pass the largest float.
            return 10.0**responses


def plot_design_life(
    models: Mapping[str, FatigueCurve], pof: float = 0.01, *, reference: str | None = None
) -> Figure:
    """What each prior does to the design life: the curves, and their ratio to the ``reference``.

    The reference is by default the model with r = 2, or else the first.
    """
    if not models or (reference is not None and reference not in models):
        raise ValueError(
            "'models' must map names to fatigue curves, with the reference among them. Its names are "
            f"{list(models)}."
        )
    if reference is None:
        reference = max(models, key=lambda name: models[name]._prior_name == "r=2")
    tests = models[reference]._tests
    loads = np.geomspace(*tests.failed_loads, _plots.GRID)
    lives = {name: model.life(loads, pof) for name, model in models.items()}
    return _plots.design_lives(tests, loads, lives, reference, pof)

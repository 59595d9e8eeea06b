"""S-N curves with a fatigue limit, a knee, growing scatter or batches, and their mixture."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ....inference.compat import InferenceData
from ....inference.fatigue.curves import KNEE_WIDTH, CurveStep, dispersed_start
from ...base import (
    Checks,
    ExtrapolationWarning,
    Findings,
    Observations,
    Priors,
    PriorsLike,
    band_levels,
    credible_band,
    numbers,
    probabilities,
    warn,
)
from .. import Curves, Residuals, SNCurve, as_loads, as_tests, plot_residuals, usual_loads, warn_outside
from . import _checks, _findings, _plots, _priors
from ._answers import Fit
from ._curve import Curve
from ._data import as_series
from ._declaration import declare
from ._observed import observed
from ._scores import CREDIBLE_WEIGHT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NonlinearFatigueCurve(SNCurve):
    """An S-N or strain-life curve with a fatigue limit, a knee, growing scatter or batches.

    Methods take and give loads and lives in the units of the data. Arrays broadcast, and numbers give a
    number. With batches, answers are for a new batch unless ``batch`` names a tested one.

    Parameters
    ----------
    load, cycles, runout, count, load_unit, cycles_unit
        As in :class:`FatigueCurve`. There may be up to 5,000 distinct tests. Identical tests count as one
        towards that limit, and add no time to the fit.
    curve
        ``"limit"`` (a random fatigue limit), ``"knee"``, ``"coffin-manson"``, ``"scatter"`` (a line whose
        scatter depends on the load) or ``"line"``. ``"auto"`` mixes them by their leave-one-out scores.
    batch
        Each row's batch or laboratory, which gets an offset of its own in ln life.
    priors
        A mapping by name. The variables are ``level``, ``strength``, ``slope``, ``scatter``, ``growth``,
        ``limit_share``, ``limit_scatter``, ``knee_place``, ``flattening``, ``plastic_share``,
        ``plastic_excess`` and ``batch_scatter``. A number sets a variable's prior median, and a distribution
        replaces its prior. Under ``"auto"`` a name such as ``knee_slope`` does that for one curve.

        The priors' sds, on the log or log-odds scale where there is one, are ``level_sd``, ``strength_sd``,
        ``slope_sd``, ``scatter_sd``, ``growth_sd``, ``limit_share_sd``, ``limit_scatter_sd``,
        ``knee_place_sd``, ``flattening_sd``, ``plastic_share_sd``, ``plastic_excess_sd`` and
        ``batch_scatter_sd``. The variables are measured from ``centre_load``, ``least_load``, ``most_load``,
        ``centre_cycles``, ``least_cycles`` and ``most_cycles``, which are by default those of the tests.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_fatigue_tests
    >>> tests = simulate_fatigue_tests("limit", 32, random_seed=1)
    >>> model = NonlinearFatigueCurve(tests.stress, tests.cycles, tests.runout, curve="limit")
    >>> idata = model.fit(random_seed=1)
    >>> stress = model.strength(1e6, pof=0.01)
    """

    _has_paper_sampler = False
    _cached_fit: tuple[InferenceData, Fit] | None = None

    def __init__(
        self,
        load: Any,
        cycles: Any,
        runout: Any = None,
        *,
        curve: str = "auto",
        count: Any = None,
        batch: Any = None,
        priors: PriorsLike = None,
        load_unit: str | None = None,
        cycles_unit: str | None = None,
    ) -> None:
        self.curve = curve
        self._tests = as_tests(load, cycles, runout, count, batch, load_unit, cycles_unit)
        self._series = as_series(self._tests, curve)
        self._words = _checks.words(self._tests, curve == "auto")
        self._priors = Priors(_priors.table(self._series), priors)
        if self._series.left_out:
            warn(f"Some curves are left out. {' '.join(self._series.left_out)}")

    @property
    def weights(self) -> pd.Series:
        """Each curve's share of the answers."""
        return self._answers.weights.copy()

    def compare_curves(self) -> pd.DataFrame:
        """Each curve's ``weight`` and leave-one-out score, the largest weight first."""
        return self._answers.table()

    def life(self, load: Any, pof: Any = 0.01, *, batch: Any = None) -> Any:
        """The life by which a new specimen has failed with probability ``pof``; infinite if fewer ever do.

        It warns if the curves that fit the tests give lives that differ by more than a factor of two.
        """
        load, pof = np.broadcast_arrays(load, probabilities(pof, "pof"))
        fit = self._answers
        number = self._batch_number(batch)
        lives = _broadcast(fit.predictive(number).life, self._loads(load), pof)
        if self._series.staircase_life:
            warn(_checks.STAIRCASE, ExtrapolationWarning)
        elif (fit.weights >= CREDIBLE_WEIGHT).sum() > 1 and load.size:
            # The curves differ most at the lowest or the highest load.
            ends = {load.argmin(), load.argmax()}
            ratio, message = max(_findings.disagreement(fit, number, load.flat[i], pof.flat[i]) for i in ends)
            if ratio > _findings.DISAGREEMENT_RATIO:
                warn(message)
        return lives

    def failure_probability(self, load: Any, cycles: Any, *, batch: Any = None) -> Any:
        """The probability that a new specimen fails within ``cycles``: the inverse of :meth:`life`."""
        predictive = self._answers.predictive(self._batch_number(batch))
        return _broadcast(predictive.probability, self._loads(load), self._lives(cycles))

    def strength(self, cycles: Any, pof: Any = 0.01, *, batch: Any = None) -> Any:
        """The load at which a new specimen fails within ``cycles`` with probability ``pof``."""
        cycles = self._lives(cycles)
        tested = self._tests.cycles
        outside = cycles[(cycles < tested.min()) | (cycles > tested.max())]
        if outside.size:
            warn(
                f"{self._tests.life_in_words(outside[0])} lies outside the tested lives, {tested.min():g} "
                f"to {tested.max():g}. The answer is extrapolated, and depends on the assumed form of the "
                "curve.",
                ExtrapolationWarning,
            )
        return _broadcast(
            self._answers.predictive(self._batch_number(batch)).strength, cycles, probabilities(pof, "pof")
        )

    def predict(self, load: Any, prob: float = 0.95, *, batch: Any = None) -> pd.DataFrame:
        """The ``median`` life at each load, and the predictive interval ``lower`` to ``upper``."""
        loads = self._loads(np.ravel(load))
        levels = band_levels(prob)
        predictive = self._answers.predictive(self._batch_number(batch))
        return predictive.lives(loads, levels._asdict()).reset_index(drop=True)

    def fatigue_limit(self, prob: float = 0.95) -> pd.Series:
        """The load under which half of all specimens never fail: its ``median``, ``lower`` and ``upper``."""
        if "limit" not in self._series.curves:
            raise ValueError("No curve here has a fatigue limit. Use curve='limit', or strength(cycles).")
        weight = self.weights["limit"]
        if weight < _findings.LIMIT_WEIGHT:
            warn(
                "These tests are evidence against a fatigue limit: the curve with a limit has a weight of "
                f"only {weight:.2f}."
            )
        return self._limit(prob)

    def curves(self, count: int = 1000, random_seed: Any = None, *, batch: Any = None) -> Curves:
        """The S-N curves of that many new specimens, each from its own posterior draw."""
        return self._answers.specimens(count, self._batch_number(batch), np.random.default_rng(random_seed))

    def loo(self) -> Any:
        """Leave-one-out scores of the lives in their unit, in ArviZ's type; under "auto", of the mixture."""
        return self._answers.loo()

    def plot(
        self, prob: float = 0.95, *, pof: float = 0.01, batch: Any = None, ax: Axes | None = None
    ) -> Figure:
        """The tests with the median, the interval of a new life and the design curve, and the residuals."""
        prob = float(probabilities(prob, "prob"))
        pof = float(probabilities(pof, "pof"))
        # The figure shows only the hazards, which do not depend on the generator.
        residuals = self._answers.residuals(np.random.default_rng(0))
        return _plots.curves(self._answers, self._batch_number(batch), residuals, prob, pof, ax)

    def findings(self, load: Any = None, pof: float = 0.01, batch: Any = None) -> Findings:
        """The design life at each ``load`` (by default across the tests), and how the curves differ on it."""
        fit = self._answers
        number = self._batch_number(batch)
        pof = float(probabilities(pof, "pof"))
        loads = usual_loads(self._tests) if load is None else self._loads(np.ravel(load))
        asked = loads[[len(loads) // 2]] if load is None else loads
        limit = self._limit(0.95) if "limit" in self._series.curves else None
        findings = _findings.findings(fit, number, loads, asked, pof, limit)
        self._note_other_loads(findings, load, pof)
        findings.figures["The tests, the fitted quantiles and the residuals."] = self.plot(
            pof=pof, batch=batch
        )
        if len(fit.curves) > 1 and not self._series.staircase_life:
            findings.figures["The design life by each curve."] = _plots.design_curves(fit, number, pof)
        return findings

    def declare(self) -> None:
        declare(self._series, self._priors, KNEE_WIDTH)

    def make_steps(self, sampler: str) -> list[Any]:
        curves = self._curves()
        return [CurveStep(self._declaration, [c.target for c in curves], [c.link for c in curves])]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        residuals = self._residuals(rng)
        checks, outliers = _checks.checks(self._series, residuals, self._words)
        return Checks(checks, partial(plot_residuals, residuals, outliers, "run-outs"))

    def arguments(self) -> dict[str, Any]:
        tests = self._tests
        return tests.arguments() | {"batch": tests.batch, "curve": self.curve, "priors": self._priors}

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        return {"init": "adapt_diag", "target_accept": 0.95} if sampler == "pymc" else {"tune": 300}

    def _start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = {}
        for curve in self._curves():
            values = curve.unpack(dispersed_start(curve.target, rng))
            start |= {name: values[name] for name in curve.link.names}
        return start

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[[name for name in posterior.data_vars if not str(name).endswith("batch_score")]]

    def _log_likelihood(self) -> xr.Dataset:
        fit = self._answers
        posterior = self._posterior
        coords = {dim: posterior[dim] for dim in ("chain", "draw")}
        coords["specimen"] = xr.DataArray(np.arange(len(self._tests.load)), dims="specimen")
        return xr.Dataset(
            {f"{c.prefix}log_life": (list(coords), fit.log_likelihood(c)) for c in fit.curves}, coords
        )

    def _total_log_likelihood(self) -> np.ndarray:
        fit = self._answers
        totals = [curve.by_test(fit.positions(curve)) @ curve.target.count for curve in fit.curves]
        return np.sum(totals, axis=0).reshape(self._posterior.sizes["chain"], -1)

    def _observed(self) -> Observations:
        return observed(self._answers)

    def _residuals(self, rng: np.random.Generator) -> Residuals:
        return self._answers.residuals(rng)

    def _curves(self) -> list[Curve]:
        return [Curve(name, self._series, self._priors) for name in self._series.curves]

    @property
    def _answers(self) -> Fit:
        """The draws as positions, kept with their scores and weights until ``idata`` is replaced."""
        posterior = self._posterior
        if self._cached_fit is None or self._cached_fit[0] is not self.idata:
            self._cached_fit = self.idata, Fit.of(self._curves(), posterior)
        return self._cached_fit[1]

    def _limit(self, prob: float) -> pd.Series:
        band = credible_band(self._draws("fatigue_limit"), prob)
        return pd.Series(band._asdict(), name=self._tests.load.name)

    def _batch_number(self, batch: Any) -> int | None:
        """A tested batch's position among the labels, or ``None`` for a new batch."""
        labels = list(self._series.batches[1])
        if batch is not None and batch not in labels:
            raise ValueError(
                f"There is no batch {batch!r}. Choose from {labels}, or leave 'batch' out for a new batch."
            )
        return None if batch is None else labels.index(batch)

    def _loads(self, load: Any) -> np.ndarray:
        tests = self._tests
        loads = as_loads(np.ravel(load), tests)
        warn_outside(
            loads,
            (tests.load.min(), tests.load.max()),
            tests,
            "The answer is extrapolated, and depends on the assumed form of the curve.",
        )
        return loads.reshape(np.shape(load))

    def _lives(self, cycles: Any) -> np.ndarray:
        """Checked lives. Infinity is allowed, and asks whether a specimen ever fails."""
        given = pd.Series(np.ravel(cycles)).replace(np.inf, np.finfo(float).max)
        return numbers(given, str(self._tests.cycles.name), positive=True).reshape(np.shape(cycles))


def _broadcast(function: Callable[[float, float], float], first: Any, second: Any) -> Any:
    """Apply a function of two numbers over arrays. Numbers give a number."""
    values = np.vectorize(function, otypes=[float])(first, second)
    return values if values.ndim else float(values)

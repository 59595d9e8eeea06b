"""Bayesian change points of the variance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ....datasets.columns import above, warn, whole
from ....inference import compat
from ....inference.monitoring.variance import ChangePointStep, Problem, Sweep
from ...base import Checks, Findings, Model, Observations, Priors, PriorsLike, Sampler, some
from . import _answers, _findings, _plots, _priors, _scores
from ._checks import check_series
from ._data import Definition, covered, read
from ._declaration import declare
from ._detrending import JUMP_MEANING, decompose
from ._online import OnlineDetector
from ._scores import PARAMETERS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In readings. A score for each reading of a longer series would leave room in memory for too few draws.
_MOST_SCORED_SINGLY = 200_000


class VarianceChangePoints(Model):
    """An unknown number of changes in the volatility of a series about its running median.

    The volatility, or scale, is the standard deviation of the noise. At each reading it is redrawn from a
    grid of values with probability ``hazard``, and otherwise stays the same. A fraction ``outlier_share`` of
    the readings are isolated outliers, such as passing vehicles, with a scale of their own.

    Parameters
    ----------
    series
        Readings at equal steps. NaN is missing. If a pandas Series has times as its index (dates,
        durations or floats), gaps in them are missing too, and answers come with times. Rows that are newest
        first or repeated are put in order, and positions then count from the oldest.
    covariates
        Temperature and the like, as a Series or a frame. Their effects, with a lag, are taken out first.
    window
        The running median takes this many readings on each side. ``None`` if the series is already
        residuals about zero.
    resolution
        The gauge's step, or 0 for continuous readings. By default it is found from the data.
    priors
        ``"paper"``, or a mapping. Numbers set the Beta priors (``hazard_a``, ``hazard_b``, ``outlier_a``,
        ``outlier_b``) and the grid (``lowest_scale``, ``highest_scale``, ``levels``). A distribution on
        (0, 1) replaces the prior of ``hazard`` or ``outlier_share``.
    factor, min_length, usual
        A sequence is anomalous if its scale stays at ``factor`` times the ``usual`` one or more, for at
        least ``min_length`` readings. The default usual scale is the series' own median, which is wrong if
        over half of it is anomalous. Methods such as :meth:`anomalous` accept other values, but the checks
        use the ones given here.
    keep_codes
        Treat a logger's code for a gap, such as −9999, as a real reading.
    unit
        The readings' unit, for the findings. By default it is the one that their file or name states.

    Attributes
    ----------
    series, trend, residuals
        The readings and their two parts. The trend includes what the covariates explain.
    resolution
        The gauge's step, as given or as found from the data.
    stuck, jumps
        Frames of the stretches where the sensor was stuck, and of jumps in the level.

    Examples
    --------
    >>> readings = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 9, 1, 1], 500)
    >>> model = VarianceChangePoints(readings)
    >>> idata = model.fit(random_seed=1)
    >>> model.anomalous()[["start", "stop"]].round(-2).to_numpy().tolist()
    [[500, 1000]]
    """

    _default_draws = 400  # They are nearly independent.
    _has_gradient = False
    title = "Anomalous sequences"

    def __init__(
        self,
        series: Any,
        *,
        covariates: Any = None,
        window: int | None = 150,
        resolution: float | None = None,
        priors: PriorsLike = None,
        factor: float = 3.0,
        min_length: int = 80,
        usual: float | None = None,
        keep_codes: bool = False,
        unit: str | None = None,
    ) -> None:
        self._definition = Definition().amended(factor, min_length, usual)
        self.window = None if window is None else whole(window, "window", 2)
        resolution = None if resolution is None else above(resolution, "resolution", or_equal=True)
        self._readings = readings = read(series, covariates, keep_codes, unit=unit)
        self._parts = parts = decompose(readings, self.window, resolution)
        self._priors = Priors(_priors.table(parts), priors)
        self.series = readings.series
        self.resolution = parts.resolution
        self.jumps = parts.jumps
        self.trend = readings.by_row(parts.trend + readings.explained[readings.rows], "trend")
        self.residuals = readings.by_row(parts.residuals, "residual")
        self.stuck = readings.frame(readings.stuck)
        grid = np.full(readings.slots[-1] + 1, np.nan)
        grid[readings.slots] = self.residuals
        self._problem = Problem(grid, _priors.scales(self._priors), parts.resolution)
        self._drawn: tuple[np.ndarray, _answers.Paths] | None = None
        self._keeps_codes = keep_codes or bool(getattr(series, "attrs", {}).get("keep_codes"))
        if len(self.jumps):
            warn(f"{_findings.describe_jumps(readings.label, self.jumps)} {JUMP_MEANING}")

    def change_probability(self, ratio: float = 1.25) -> pd.Series:
        """For each reading, the probability that the scale has just changed by ``ratio`` or more.

        A constant scale that lies between two levels of the grid alternates between them. The default ignores
        such moves to a neighbouring level, and ``ratio=1`` counts them. The probability of one change is
        spread over the readings where it may have happened, so sum it over those readings.
        """
        return _answers.change_probability(self._readings, self._problem, self._parameter_draws(), ratio)

    def number_of_changes(self, ratio: float = 1.25) -> pd.Series:
        """The posterior probability of each number of changes by ``ratio`` or more."""
        counts = pd.Series(self._paths.changes(ratio), name="changes")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def volatility(self, prob: float = 0.95) -> pd.DataFrame:
        """For each reading, the scale's posterior ``median`` and its band from ``lower`` to ``upper``.

        The scale is the standard deviation before rounding, without outliers. Each level of the grid
        stands for the scales nearest to it, so the band is never much narrower than one step.
        """
        return _answers.volatility(self._readings, self._problem, self._parameter_draws(), prob)

    def usual_scale(self) -> float:
        """The scale that half the readings do not exceed (its posterior median)."""
        return float(np.median(self._paths.usual))

    def anomaly_probability(
        self, *, factor: float | None = None, min_length: int | None = None, usual: float | None = None
    ) -> pd.Series:
        """For each reading, the probability that it lies in an anomalous sequence.

        The keywords replace the model's own, without a new fit.
        """
        definition = self._definition.amended(factor, min_length, usual)
        return _answers.anomaly_probability(self._readings, self._paths, definition)

    def anomalous(
        self,
        threshold: float = 0.5,
        *,
        factor: float | None = None,
        min_length: int | None = None,
        usual: float | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The runs of readings whose :meth:`anomaly_probability` is at least ``threshold``.

        Returns
        -------
        pandas.DataFrame
            A row for each sequence, or none. ``start`` and ``stop`` are positions, half-open.
            ``probability`` is that of an anomalous sequence there. ``start_lower``, ``start_upper``,
            ``stop_lower`` and ``stop_upper`` bound its ends with probability ``prob``, if it exists. A series
            with times also gets ``start_time`` and ``stop_time``.
        """
        definition = self._definition.amended(factor, min_length, usual)
        return _answers.anomalous(self._readings, self._paths, definition, threshold, prob)

    def effects(self) -> pd.DataFrame:
        """Each covariate's ``effect`` for one unit, and its ``lag``: in hours, if there are dates."""
        return _answers.effects(self._readings)

    def masked(self, threshold: float = 0.5, **definition: Any) -> pd.Series:
        """The series with NaN in the sequences that :meth:`anomalous` gives for these arguments."""
        spans = self.anomalous(threshold, **definition)[["start", "stop"]].to_numpy()
        return self.series.mask(covered(spans, len(self.series)))

    def online(self, **options: Any) -> OnlineDetector:
        """A detector for the readings still to come, with this fit's usual scale and posterior means.

        Keywords of :class:`OnlineDetector`, such as ``factor``, override the values from this fit.
        """
        learned: dict[str, Any] = {name: float(self._draws(name).mean()) for name in PARAMETERS}
        gauge = {
            "resolution": self.resolution,
            "window": self.window,
            "keep_codes": self._keeps_codes,
            "effects": self.effects(),
            "unit": self._readings.unit,
        }
        return OnlineDetector(**learned | gauge | asdict(self._with_usual({})) | options)

    def loo(self) -> Any:
        """ArviZ's pointwise LOO result, which scores each reading given the readings before it.

        A series of over 200,000 readings is scored by the blocks of :meth:`log_likelihood` instead.
        """
        if self._readings.rows.size <= _MOST_SCORED_SINGLY:
            return super().loo()
        groups = {"posterior": self._posterior, "log_likelihood": self.log_likelihood()}
        return compat.az.loo(compat.from_groups(groups), pointwise=True)

    def plot(self, threshold: float = 0.5, **definition: Any) -> Figure:
        """The readings, their volatility, and the probabilities of a change and of an anomaly."""
        definition.pop("prob", None)
        asked = self._with_usual(definition)
        answers = self.volatility().assign(
            change=self.change_probability().to_numpy(),
            anomaly=self.anomaly_probability(**definition).to_numpy(),
        )
        return _plots.overview(
            self._readings, self._parts, answers, threshold, asked.factor, asked.usual or 0
        )

    def findings(self, threshold: float = 0.5, **definition: Any) -> Findings:
        """The jumps, and the sequences that :meth:`anomalous` gives for these arguments, with figures."""
        found = self.anomalous(threshold, **definition)
        changes = self.number_of_changes()
        prob = definition.pop("prob", 0.95)
        asked = self._with_usual(definition)
        findings = _findings.posterior(self._readings, self._parts, found, changes, asked, threshold, prob)
        findings.figures = {
            "The readings and their volatility.": self.plot(threshold, **definition),
            "How often the volatility changes by a quarter or more.": _plots.number_of_changes(changes),
        }
        return findings

    def declare(self) -> None:
        declare(self._readings, self._parts, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        declaration = self._declaration  # It takes in any edited priors.
        sweep = self._sweep if sampler == "auto" else Sweep(self._problem, self._sweep.shapes, collapse=False)
        return [ChangePointStep(declaration, sweep)]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        checks, diagnostics = check_series(self._readings, self._parts, self._definition)
        return Checks(checks, partial(_plots.plot_checks, self._readings, diagnostics))

    def arguments(self) -> dict[str, Any]:
        covariates = self._readings.covariates
        return asdict(self._definition) | {
            "series": self.series,
            "covariates": covariates and covariates.table.set_axis(self.series.index),
            "window": self.window,
            "resolution": self.resolution,
            "priors": self._priors,
            "keep_codes": self._keeps_codes,
            "unit": self._readings.unit,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        """A fit that was saved without ``keep_codes`` took any gap codes for readings."""
        return cls(**arguments | {"keep_codes": arguments.get("keep_codes", True)})

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"tune": 100, "step": pm.Slice(model=self._declaration.model)}
        return {"tune": 16 if sampler == "auto" else 200}

    def _sampler(self, sampler: str, rng: np.random.Generator, options: dict[str, Any]) -> Sampler:
        self._problem.cores = options.get("cores")
        return super()._sampler(sampler, rng, options)

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return dict(zip(PARAMETERS, self._sweep.start(rng), strict=True))

    def _observed(self) -> Observations:
        return _scores.one_step_ahead(self._readings, self._problem)

    def _observations(self) -> list[np.ndarray]:
        """The scores take the trend as known, so it must be the same too."""
        return [self.series.to_numpy(), self.trend.to_numpy()]

    def _data_in_words(self) -> str:
        return f"{some(self._readings.rows.size, 'reading')} of {self._readings.label}"

    def _latent_size(self) -> int:
        return self._readings.rows.size

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return _scores.scale_paths(self._readings, self._problem, posterior, rng)

    def _log_likelihood(self) -> xr.Dataset:
        return _scores.left_out_blocks(self._readings, self._problem, self._posterior)

    def _total_log_likelihood(self) -> np.ndarray:
        terms = self._problem.log_likelihoods(self._parameter_draws()) + self._problem.offsets.sum()
        return terms.reshape(self._posterior.sizes["chain"], -1)

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self._problem, _priors.shapes(self._priors))

    @property
    def _paths(self) -> _answers.Paths:
        """Drawn when first needed, from the fit's own seed, so that a saved fit gives the same answers."""
        draws = self._parameter_draws()
        if self._drawn is None or not np.array_equal(self._drawn[0], draws):
            rng = np.random.default_rng([self.settings.get("random_seed", 0), 1])
            self._drawn = draws, _answers.Paths(self._problem, draws, rng)
        return self._drawn[1]

    def _parameter_draws(self) -> np.ndarray:
        return _scores.parameter_draws(self._posterior)

    def _with_usual(self, changes: Mapping[str, Any]) -> Definition:
        definition = self._definition.amended(**changes)
        return replace(definition, usual=definition.usual or self.usual_scale())

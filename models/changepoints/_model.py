"""Bayesian change points of the variance."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.figure import Figure

from ...inference.changepoints._problem import Problem
from ...inference.changepoints._step import ChangePointStep, Sweep
from ..base import Findings, Model, probabilities, warn
from . import _findings, _plots, _priors, _trend
from ._declaration import declare
from ._online import OnlineDetector
from ._paths import Paths, describe_sequences
from ._series import Readings, above, coverage, covered, runs, whole

_NAMES = ("hazard", "outlier_share")
_MOST_BLOCKS = 1000


class VarianceChangePoints(Model):
    """An unknown number of changes in the volatility of a series about its running median.

    At each reading the scale stays or, with probability ``hazard``, is drawn afresh from a grid. A share
    ``outlier_share`` of single readings, such as vehicles, have a scale of their own.

    Parameters
    ----------
    series
        Readings at equal steps. NaN is missing. If a pandas Series has times as its index (dates,
        durations or floats), gaps in them are missing too, and answers come with times.
    window
        The running median takes this many readings on each side. ``None`` if the series is already
        residuals about zero.
    resolution
        The gauge's step, or 0 for continuous readings. By default it is found from the data.
    priors
        ``"paper"``, or a mapping of ``hazard_a``, ``hazard_b``, ``outlier_a``, ``outlier_b``,
        ``lowest_scale``, ``highest_scale`` and ``levels``.

    Attributes
    ----------
    series, trend, residuals
        The readings and their two parts.
    resolution
        The step in force.
    stuck, jumps
        Frames of the stretches where the sensor was stuck, and of lasting jumps in the level.
    """

    _default_draws = 400  # They are nearly independent.
    title = "Anomalous sequences"

    def __init__(
        self,
        series: Any,
        *,
        window: int | None = 150,
        resolution: float | None = None,
        priors: str | Mapping[str, Any] | None = None,
    ) -> None:
        self._readings = readings = Readings(series)
        self.series, self.window = readings.series, None if window is None else whole(window, "window", 2)
        rows = readings.present
        values, slots = readings.values[rows], readings.slots[rows]
        given = _trend.find_resolution(values) if resolution is None else resolution
        self.resolution = above(given, "resolution", or_equal=True)
        trend, jumps = np.zeros(rows.size), np.empty(0, int)
        if self.window is not None:
            trend, jumps = _trend.detrend(values, slots, self.window, self.resolution)
        residuals = _trend.rounded(values - trend, self.resolution)
        typical = _trend.typical_scale(residuals, self.resolution)
        if not (typical and residuals.any()):
            raise ValueError(
                f"{readings.name!r} does not vary about its running median, so it has no volatility. "
                "Check the sensor, the column, and any 'resolution' that you gave."
            )
        self._priors = _priors.resolve(priors, residuals, typical, self.resolution)
        grid, level = np.full((2, readings.slots[-1] + 1), np.nan)
        grid[slots], level[slots] = residuals, trend
        self._problem = Problem(grid, _priors.scales(self._priors), self.resolution)
        self.trend, self.residuals = self._by_row(level, "trend"), self._by_row(grid, "residual")
        self.stuck = readings.frame(readings.stuck)
        self.jumps = _findings.jumps(readings, values, jumps)
        if jumps.size:
            warn(_findings.jump_warning(readings, self.jumps))
        if self.window is not None and _trend.follows_readings(values, residuals):
            warn(
                f"{readings.name!r} is so smooth that its running median mostly equals it, and only its "
                "turning points look volatile. Give its differences with window=None, or thin the readings."
            )
        self._drawn: tuple[np.ndarray, Paths] | None = None

    def change_probability(self, ratio: float = 1.25) -> pd.Series:
        """For each reading, the probability that the scale has just changed by ``ratio`` or more.

        The default leaves out moves to the next level of the grid, which a scale that lies between two
        levels makes without changing. With ``ratio=1`` they count. A change's probability is spread over
        the readings where it may have happened, so add it up over a stretch.
        """
        chunks = self._problem.smooth(self._representatives(), self._apart(ratio))
        changes = np.concatenate([changes for _, changes in chunks])
        # A change within a gap in the times is first seen at the row after it.
        within = np.add.reduceat(changes, np.append(0, self._readings.slots[:-1] + 1))
        return pd.Series(np.minimum(within, 1), self.series.index, name="change_probability")

    def number_of_changes(self, ratio: float = 1.25) -> pd.Series:
        """The posterior probability of each number of changes by ``ratio`` or more."""
        counts = pd.Series(self._paths.changes(self._apart(ratio)), name="changes")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def volatility(self, prob: float = 0.95) -> pd.DataFrame:
        """For each reading, the scale's posterior ``median`` and its band from ``lower`` to ``upper``.

        The scale is the standard deviation before rounding, without outliers. Each level of the grid
        stands for the scales nearest to it, so the band is never much narrower than one step.
        """
        tail = (1 - float(probabilities(prob, "prob"))) / 2
        scales, parts = self._problem.scales, []
        for levels, _ in self._problem.smooth(self._representatives()):
            below = np.cumsum(levels, axis=1) - levels
            reached = [np.clip((share - below) / levels, 0, 1).sum(axis=1) for share in (tail, 0.5, 1 - tail)]
            parts.append(scales[0] * (scales[1] / scales[0]) ** (np.column_stack(reached) - 0.5))
        bands = np.concatenate(parts)[self._readings.slots]
        return pd.DataFrame(bands, self.series.index, columns=["lower", "median", "upper"])

    def usual_scale(self) -> float:
        """The scale that half the readings do not exceed (its posterior median)."""
        return float(np.median(self._paths.usual()))

    def anomaly_probability(
        self, *, factor: float = 3.0, min_length: int = 80, usual: float | None = None
    ) -> pd.Series:
        """For each reading, the probability that it lies in an anomalous sequence.

        Parameters
        ----------
        factor, min_length
            A sequence is anomalous if its scale stays at ``factor`` times the usual one or more, for at
            least ``min_length`` readings.
        usual
            The usual scale, in the series' unit. The default is the series' own median scale, which is
            wrong if over half of it is anomalous.
        """
        spans, _ = self._sequences(factor, min_length, usual)
        shares = coverage(spans, len(self.series)) / len(self._paths.segments)
        return pd.Series(shares, self.series.index, name="anomaly_probability")

    def anomalous(
        self,
        threshold: float = 0.5,
        *,
        factor: float = 3.0,
        min_length: int = 80,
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
        spans, owners = self._sequences(factor, min_length, usual)
        paths = len(self._paths.segments)
        reported = runs(coverage(spans, len(self.series)) / paths >= probabilities(threshold, "threshold"))
        columns = describe_sequences(reported, spans, owners, paths, float(probabilities(prob, "prob")))
        return self._readings.frame(reported, **columns)

    def masked(self, threshold: float = 0.5, **definition: Any) -> pd.Series:
        """The series with NaN in the sequences that :meth:`anomalous` gives for these arguments."""
        spans = self.anomalous(threshold, **definition)[["start", "stop"]].to_numpy()
        return self.series.mask(covered(spans, len(self.series)))

    def online(self, **options: Any) -> OnlineDetector:
        """A detector for the readings still to come, with this fit's usual scale and posterior means.

        Keywords of :class:`OnlineDetector`, such as ``factor``, replace them.
        """
        learned: dict[str, Any] = {name: float(self._draws(name).mean()) for name in _NAMES}
        gauge = {"usual": self.usual_scale(), "resolution": self.resolution, "window": self.window}
        return OnlineDetector(**learned | gauge | options)

    def plot(self, threshold: float = 0.5, **definition: Any) -> Figure:
        """The readings, their volatility, and the probabilities of a change and of an anomaly."""
        return _plots.overview(self, threshold, definition)

    def findings(self, threshold: float = 0.5, **definition: Any) -> Findings:
        """The sequences that :meth:`anomalous` gives for these arguments, with figures."""
        return _findings.posterior(self, threshold, definition)

    def describe_priors(self) -> list[str]:
        return _priors.describe(self._priors)

    def declare(self) -> None:
        declare(self._problem, _priors.shapes(self._priors), self._readings.present)

    def make_steps(self, sampler: str) -> list[Any]:
        sweep = self._sweep if sampler == "auto" else Sweep(self._problem, self._sweep.shapes, collapse=False)
        return [ChangePointStep(self._declaration, sweep)]

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"tune": 100, "step": pm.Slice(model=self.pymc_model)}
        return {"tune": 25 if sampler == "auto" else 200, "cores": 1, "progressbar": self._is_long}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        return dict(zip(_NAMES, self._sweep.start(rng), strict=True))

    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("series", "window", "resolution")} | {
            "priors": self._priors
        }

    def _observations(self) -> list[np.ndarray]:
        return [self._problem.residuals, np.array(self.resolution)]

    def _log_likelihood(self) -> xr.Dataset:
        """log p(block | all other readings), which makes ``loo`` leave out one block at a time."""
        problem, posterior = self._problem, self._posterior
        size = -(-problem.codes.size // _MOST_BLOCKS)
        blocks, first = np.unique(problem.present // size, return_index=True)
        terms = np.array([problem.log_conditional(h, e, size)[blocks] for h, e in self._parameter_draws()])
        coords = {"chain": posterior.chain, "draw": posterior.draw, "block": self._readings.present[first]}
        shaped = terms.reshape(posterior.sizes["chain"], -1, blocks.size)
        return xr.Dataset({"residual": (tuple(coords), shaped)}, coords)

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self._problem, _priors.shapes(self._priors))

    @property
    def _is_long(self) -> bool:
        return self._problem.codes.size > 100_000

    @property
    def _paths(self) -> Paths:
        """Drawn when first needed, from the fit's own seed, so that a saved fit gives the same answers."""
        draws = self._parameter_draws()
        if self._drawn is None or not np.array_equal(self._drawn[0], draws):
            rng = np.random.default_rng([self.settings.get("random_seed", 0), 1])
            self._drawn = draws, Paths(self._problem, draws, rng)
        return self._drawn[1]

    def _parameter_draws(self) -> np.ndarray:
        return np.column_stack([self._draws(name) for name in _NAMES])

    def _representatives(self) -> np.ndarray:
        """Draws at even quantiles of the hazard. A long series pins both parameters, and needs few."""
        draws = self._parameter_draws()
        count = int(np.clip(500_000 // self._problem.codes.size, 16, 250))
        return draws[np.argsort(draws[:, 0])[((np.arange(count) + 0.5) / count * len(draws)).astype(int)]]

    def _apart(self, ratio: float) -> int:
        step = np.log(self._problem.scales[1] / self._problem.scales[0])
        return max(1, int(np.ceil(np.log(above(ratio, "ratio", 1, or_equal=True)) / step - 1e-9)))

    def _sequences(self, factor: float, min_length: int, usual: float | None) -> tuple[np.ndarray, ...]:
        """Every path's anomalous sequences as spans of rows, and the path of each."""
        factor, min_length, paths = above(factor, "factor", 1), whole(min_length, "min_length"), self._paths
        base = paths.usual() if usual is None else np.full(len(paths.segments), above(usual, "usual"))
        highest = self._problem.scales[-1]
        if factor * np.median(base) > highest and (self.residuals.abs() > 2 * highest).sum() >= min_length:
            raise ValueError(
                f"No level of the grid reaches {factor:g} times the usual scale, though the readings may. "
                f"Raise the prior 'highest_scale' from {highest:.3g}."
            )
        spans, owners = paths.sequences(factor * base, min_length)
        return np.searchsorted(self._readings.slots, spans), owners

    def _by_row(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values[self._readings.slots], self.series.index, name=name)

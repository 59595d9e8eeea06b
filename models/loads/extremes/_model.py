"""The far tail of a series of peaks, by the generalised Pareto distribution."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ....inference.loads.extremes import ParetoStep, Prior
from ...base import (
    Checks,
    ExtrapolationWarning,
    Findings,
    Model,
    Observations,
    Priors,
    PriorsLike,
    probabilities,
    warn,
)
from .. import CHECK_DRAWS, PLOT_DRAWS, Sample, add_record, plot_checked, points
from . import _answers, _checks, _data, _findings, _plots, _priors
from ._answers import TailDraws
from ._declaration import declare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Multiple of the peaks seen. Beyond it an answer rests on the model alone, and draws a warning.
_MAX_EXTRAPOLATION = 100


class ExtremePeaks(Model):
    """Peaks over a threshold, with a generalised Pareto tail. Peaks that come in a cluster count once.

    The posterior variables are the tail's ``scale`` and ``shape``, the ``cluster_rate``, which is the number
    of clusters per peak, and the ``extremal_index``, which is one over a cluster's mean size.

    Parameters
    ----------
    peaks
        All the peaks in the order of time, or a record from :func:`strucbayes.datasets.prepare_record`.
        If a record's loading never returns to rest, its slow changes count as load.
    threshold
        A level, or ``"auto"`` for the lowest of a few high ones above which the tail fits.
    duration
        The time over which the peaks were recorded, for answers in years: seconds, a timedelta, or text such
        as ``"30 days"``. Peaks from a prepared record, or indexed by their times, have a duration already. It
        leaves out outages, and a repeated row counts once.
    run
        The number of successive peaks below the threshold that ends a cluster. With 0 the peaks are
        independent. ``"auto"`` finds it from the gaps between high peaks.
    priors
        ``None`` for weak priors scaled to the data. A mapping sets any of ``scale_median``, ``scale_sd``,
        ``shape_mu``, ``shape_sd``, ``cluster_rate_a``, ``cluster_rate_b``, ``extremal_index_a`` and
        ``extremal_index_b``. A distribution replaces the prior of any of the four variables.

    Examples
    --------
    >>> model = ExtremePeaks(np.random.default_rng(1).lognormal(2, 0.5, 4000), duration="7 days")
    >>> len(model.clusters), model.run
    (158, 0)
    >>> idata = model.fit(random_seed=1)
    >>> monthly = model.return_level(1 / 12)
    """

    title = "Extreme peaks"
    _has_paper_sampler = False

    def __init__(
        self,
        peaks: Any,
        *,
        threshold: float | str = "auto",
        duration: Any = None,
        run: int | str = "auto",
        priors: PriorsLike = None,
    ) -> None:
        sample, seconds = _data.with_duration(Sample.of(peaks, "peaks", whole=True), duration)
        self._tail = _data.select_tail(_data.with_maximum_checked(sample), threshold, run, seconds)
        self._priors = Priors(_priors.table(self._tail.excess), priors)

    @property
    def threshold(self) -> float:
        """The level above which the tail is fitted."""
        return self._tail.threshold

    @property
    def run(self) -> int:
        """The number of peaks in a row under the threshold that end a cluster."""
        return self._tail.run

    @property
    def duration(self) -> float | None:
        """The time in seconds over which the peaks were recorded, if it is known."""
        return self._tail.duration

    @property
    def clusters(self) -> pd.DataFrame:
        """Each cluster's highest ``peak``, under its own label, and its number of ``peaks`` in the tail."""
        return self._tail.sample.y.iloc[self._tail.heads].to_frame("peak").assign(peaks=self._tail.sizes)

    def exceedance(self, level: Any, prob: float = 0.95, *, years: float | None = None) -> pd.DataFrame:
        """The probability that a peak exceeds each level: ``mean``, ``lower``, ``upper`` and ``median``.

        With ``years`` it is the probability that any peak does in that time. Under the threshold, it is the
        observed share of peaks.
        """
        span = None if years is None else self._years(years).item()
        return _answers.exceedance(self._tail_draws, points(level, "level"), span, _checked_prob(prob))

    def quantile(self, q: Any, prob: float = 0.95) -> pd.DataFrame:
        """The level under which a share q of all the peaks stays, in the columns of :meth:`exceedance`.

        The column ``predictive`` is the level that a new peak stays under with probability q.
        """
        shares = probabilities(points(q, "q"), "q")
        self._warn_if_far(1 / (1 - shares.max(initial=0)), f"The quantile {shares.max(initial=0):.12g}")
        return _answers.quantile(self._tail_draws, shares, _checked_prob(prob))

    def return_level(self, years: Any, prob: float = 0.95) -> pd.DataFrame:
        """The level exceeded once in that many years on average, in the columns of :meth:`quantile`."""
        return _answers.return_level(self._tail_draws, self._years(years), _checked_prob(prob))

    def plot(self, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The fitted and the observed share of peaks above each level, with the threshold."""
        return _plots.exceedance(self._tail_draws.thinned(PLOT_DRAWS), prob, ax)

    def plot_return_levels(self, years: float = 100, prob: float = 0.95, *, ax: Axes | None = None) -> Figure:
        """The level against its return period, up to that many years."""
        return _plots.return_levels(self._tail_draws.thinned(PLOT_DRAWS), years, prob, ax)

    def plot_threshold(self) -> Figure:
        """The mean excess over each level, and how well the tail fits above the thresholds that are tried."""
        tried = _data.candidates(self._tail.sample, "auto")
        if self.run and self.threshold not in tried.index:  # The user chose the threshold or the run.
            tried = _data.candidates(self._tail.sample, self.run)
        return _plots.threshold(self._tail, tried)

    def findings(self, levels: Any = None, years: Any = None) -> Findings:
        """The high quantiles, the exceedance of any ``levels``, and the return levels of any ``years``."""
        found = _findings.findings(
            self._tail_draws,
            None if levels is None else points(levels, "levels"),
            None if years is None else self._years(years),
        )
        found.figures["The choice of the threshold."] = self.plot_threshold()
        add_record(found, self._tail.sample.notes, self._tail.sample.record)
        return found

    def describe_inputs(self) -> dict[str, str]:
        inputs = super().describe_inputs() | {"threshold": self._tail.sample.amount(self.threshold)}
        if self.duration is not None:
            inputs["duration"] = _plots.span(self.duration)
        return inputs

    def declare(self) -> None:
        declare(self._tail, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        tail = self._tail
        return [
            ParetoStep(self._declaration, tail.excess, tail.sizes, len(tail.sample), Prior(**self._priors))
        ]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        draws = self._tail_draws.thinned(CHECK_DRAWS)
        figure = partial(plot_checked, self._tail.sample, _checks.maxima(self._tail), draws.survival)
        return Checks(_checks.checks(draws, rng), figure)

    def arguments(self) -> dict[str, Any]:
        chosen = {"threshold": self.threshold, "duration": self.duration, "run": self.run}
        return self._tail.sample.stored() | chosen | {"priors": self._priors}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        model = cls(
            Sample.restore(arguments), **{key: arguments[key] for key in ("threshold", "run", "priors")}
        )
        model._tail = replace(model._tail, duration=arguments["duration"])
        return model

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        # Nothing is tuned. NUTS must keep clear of the end of a bounded tail.
        return {"init": "adapt_diag", "target_accept": 0.95} if sampler == "pymc" else {"tune": 50}

    def _start(self, rng: np.random.Generator) -> dict[str, Any]:
        excess = self._tail.excess
        # A user's prior may start the shape below zero. With a larger scale the tail still reaches the data.
        least_scale = excess.max() if "shape" in self._replaced else 0
        return {"scale": least_scale + excess.mean() * rng.uniform(0.5, 2), "shape": rng.uniform(0, 0.3)}

    def _rebuilt(self, priors: Any) -> Self:
        twin = super()._rebuilt(priors)
        twin._tail = self._tail  # With its record, which the arguments leave out.
        return twin

    def _observed(self) -> Observations:
        return _answers.observations(self._tail)

    def _data_in_words(self) -> str:
        sample = self._tail.sample
        return (
            f"{len(sample):,} peaks of {sample.label}, with {len(self._tail.heads):,} clusters over "
            f"{sample.amount(self.threshold)}"
        )

    def _observations(self) -> list[np.ndarray]:
        return [self._tail.excess, self._tail.sizes]

    def _log_likelihood(self) -> xr.Dataset:
        coords = {
            "chain": self._posterior["chain"],
            "draw": self._posterior["draw"],
            "cluster": np.arange(len(self._tail.heads)),
        }
        variables = {}
        for name, pooled in self._tail_draws.log_likelihood().items():
            by_chain = pooled.reshape(len(coords["chain"]), len(coords["draw"]), *pooled.shape[1:])
            variables[name] = (list(coords)[: by_chain.ndim], by_chain)
        return xr.Dataset(variables, coords)

    @property
    def _tail_draws(self) -> TailDraws:
        return TailDraws.of(self._posterior, tail=self._tail)

    def _years(self, years: Any) -> np.ndarray:
        found = points(years, "years")
        if not found.size or (found <= 0).any():
            raise ValueError(f"'years' must be above zero, but is {years!r}.")
        self._warn_if_far(found.max() * self._tail.peaks_a_year, f"An answer for {found.max():g} year(s)")
        return found

    def _warn_if_far(self, peaks: float, question: str) -> None:
        times = peaks / len(self._tail.sample)
        if round(times, 1) > _MAX_EXTRAPOLATION:
            warn(
                f"{question} extrapolates to {times:,.0f} times as many peaks as were recorded. It assumes "
                "that no other kind of load occurs, and that the tail keeps its shape. The credible "
                "interval does not include the risk that either assumption is wrong.",
                ExtrapolationWarning,
            )


def _checked_prob(prob: float) -> float:
    return float(probabilities(prob, "prob"))

"""Steps and changes of rate in a monitored series."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...base import (
    ExtrapolationWarning,
    Findings,
    credible_band,
    warn,
)
from . import _answers, _findings, _plots
from ._change_list import list_slips
from ._forecast import Futures
from ._posterior import FUTURE_STREAM
from ._sampled_model import SampledTrend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Seed = int | np.random.Generator | None


class TrendChangePoints(SampledTrend):
    """An unknown number of steps and changes of rate, with temperature and other covariates taken out.

    The noise is white noise, plus spikes, plus an autocorrelated wander with slips that come back.

    Parameters
    ----------
    series
        The readings, with NaN for missing ones. A pandas Series may have times as its index (dates,
        durations or floats), at any steps. Rates are then per year, or per unit of a float index.
        Without times they are per reading.
    covariates
        Such as the air's temperature: a Series, frame, mapping or array with a row for each reading, or
        with times of its own. Each gets an effect and a lag, and where the data show them faster and
        slower lags, curvature and a bend at freezing.
    cycles
        Periods to take out: ``"day"``, ``"week"``, ``"year"``, a length of time, or a list of them.
        ``"auto"`` takes the day and the year where the record holds two of them. Without dates or
        covariates it takes the period of a significant peak in the periodogram, if there is one.
    steady_noise
        Take the noise to be of one size throughout. By default, clearly noisier stretches count for less.
    keep_codes
        Take a logger's gap codes, such as −9999, for readings.
    block
        Fit the means over blocks of this length of time, or with ``None`` every reading. ``"auto"`` reduces
        a log of over 1,500 readings to about 1,000 blocks, whatever its interval.
    simple
        Give each covariate one lag and nothing else, and the wander no smoothing, slips or settlings.
    curved
        Allow each covariate's effect to be curved, through its square and its cube.
    priors
        Numbers for hyperparameters, and distributions for variables, by name. With dates, the unit of time is
        the day. The variables, and the hyperparameters that set their priors, are:

        - ``frequency``: ``frequency_a`` and ``frequency_b``. ``most_changes`` bounds the count of each kind.
        - ``size`` and ``first_rate``: ``smallest_step``, ``largest_step``, ``smallest_rate`` and
          ``largest_rate``.
        - ``level``: ``level_mean`` and ``level_sd``.
        - ``effect``: ``effect_sd``. ``log_lag``: ``shortest_lag`` and ``longest_lag``.
        - ``cycle``: ``cycle_sd``. ``response``: ``effect_sd`` and ``start_up_sd``, with its lags placed
          about ``reference_lag``.
        - ``noise``: ``noise_median`` and ``noise_spread``.
        - ``wander``: ``wander_median`` and ``wander_spread``.
        - ``log_memory``: ``shortest_memory`` and ``longest_memory``.
        - ``log_smoothing``: ``shortest_smoothing`` and ``longest_smoothing``, as shares of the memory.
        - ``slip_frequency``: ``slip_a`` and ``slip_b``. ``slip_size``: ``smallest_slip`` and
          ``largest_slip``, in sds of the wander. ``settling_frequency`` and ``settling_size`` are set in the
          same way, by ``settling_a``, ``settling_b``, ``smallest_settling`` and ``largest_settling``.
        - ``spike_share``: ``spike_a`` and ``spike_b``. A spike's sd runs from ``smallest_spike`` to
          ``largest_spike``.

    Attributes
    ----------
    series
        The readings in the order of time. A ``position`` counts its rows.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_log
    >>> log = simulate_crack_log(40, every="4h", steps={20: 0.05}, random_seed=1)
    >>> model = TrendChangePoints(log.width, covariates=log.temperature)
    >>> idata = model.fit(random_seed=1)
    >>> "step" in model.changes()["kind"].tolist()
    True
    """

    title = "Steps and growth"

    def changes(
        self, threshold: float = 0.5, *, tolerance: float | None = None, prob: float = 0.95
    ) -> pd.DataFrame:
        """The changes that matter, in order, where their probability is at least ``threshold``.

        Parameters
        ----------
        tolerance
            The changes are the fewest that redraw the trend to within this, in the readings' unit. The
            default is 4 % of the trend's range, or a third of the noise if that is more. A step of six
            times the noise is always listed, and is no part of that range.

        Returns
        -------
        pandas.DataFrame
            ``position`` is the first row after a step, or the row at which the rate turns. ``kind`` is
            ``"step"`` or ``"rate"``, and ``size`` is by how much the level or the rate changes.
            ``probability`` is that of such a change, of at least a third of the size. Columns ending in
            ``_lower`` and ``_upper`` bound it with probability ``prob``. A series with times gets ``time``.
            A ``gradual`` step takes about the wander's memory to come.
        """
        table = self._shared.changes(tolerance, prob).table
        if not 0 <= threshold <= 1:
            raise ValueError(f"'threshold' must lie between 0 and 1, but is {threshold}.")
        return table[table["probability"] >= threshold].reset_index(drop=True)

    def slips(self) -> pd.DataFrame:
        """The jumps that come back: their ``position``, ``size``, ``probability`` and any ``time``."""
        return list_slips(self._data, self._estimates.blocks, self._shared.draws, self._estimates.scale)

    def rate(self, prob: float = 0.95, *, per: Any = 1) -> pd.Series:
        """The present rate without covariates and cycles: ``median``, ``lower``, ``upper``, and the
        probability that it is ``rising``. With dates it is ``per`` year, or such as ``"day"``."""
        rates = self._shared.draws.rate * self._data.duration(per, "per")
        return _answers.rate_summary(rates, prob)

    def exceedance(
        self,
        limit: Any,
        horizon: Any,
        *,
        below: bool = False,
        at: Mapping[str, float] | None = None,
        further_changes: bool = False,
        adjusted: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """The probability that a reading is over ``limit``, from the latest one to ``horizon``.

        The cycles go on, and the covariates replay the record: the same season, if it holds a year.

        Parameters
        ----------
        limit
            One number, or several.
        horizon
            With dates, years or a length such as ``"90 days"``. Otherwise in the series' own unit of time.
        below
            The limit is a lower one, as for a settlement.
        at
            Values to hold covariates at, such as ``{"temperature": -10}``. The others stay at their means.
        further_changes
            Let changes go on coming, as often and as large as so far. By default no new one comes.
        adjusted
            Ask of the trend and the wander alone, at the covariates' means and without cycles.
        random_seed
            For the simulated futures. The default derives from the fit's, so that answers repeat.
        """
        limits = np.asarray(limit, dtype=float)
        if not np.isfinite(limits).all():
            raise ValueError(f"'limit' must be a finite number, but is {limit!r}.")
        futures = self._future(horizon, at, adjusted, further_changes, random_seed)
        if below:
            shares = np.mean(futures.lowest.min(axis=1) < limits[..., None], axis=-1)
        else:
            shares = np.mean(futures.highest.max(axis=1) > limits[..., None], axis=-1)
        return shares if shares.ndim else float(shares)

    def forecast(
        self,
        horizon: Any,
        prob: float = 0.95,
        *,
        at: Mapping[str, float] | None = None,
        further_changes: bool = False,
        adjusted: bool = False,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """The ``median``, ``lower`` and ``upper`` of what :meth:`exceedance` looks at, by time."""
        futures = self._future(horizon, at, adjusted, further_changes, random_seed)
        return credible_band(futures.values, prob).to_frame(self._data.labels_ahead(futures.ahead))

    def trend(self, prob: float = 0.95) -> pd.DataFrame:
        """For each row, the trend's ``median``, ``lower`` and ``upper``, at the covariates' means."""
        return _answers.trend_band(self._data, self._shared.draws, prob)

    def adjusted(self) -> pd.Series:
        """The readings without the covariates' effects and the cycles."""
        return self._data.by_row(self._shared.parts.adjusted)

    def residuals(self) -> pd.Series:
        """Each reading less what the trend, covariates, cycles and the wander so far would have it be."""
        return self._data.by_row(self._shared.parts.residuals)

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Each covariate's whole ``effect`` for one unit, and its main ``lag``: in hours, if there are dates.

        ``slow_effect`` is the part of the effect that comes through slower lags. ``frost_effect`` is what is
        added to the effect below freezing, if any covariate passes that.
        """
        columns = {}
        for name, values in _answers.effects(self._data, self._priors, self._shared.draws).items():
            band = credible_band(values * 24 if name == "lag" and self._data.dated else values, prob)
            columns |= {name: band.median, f"{name}_lower": band.lower, f"{name}_upper": band.upper}
        return pd.DataFrame(columns, pd.Index(self._data.names, name="covariate"))

    def online(self, threshold: float = 0.99) -> Any:
        """An :class:`OnlineTrend` that goes on from the last row, and announces at this probability."""
        self._guard()
        if self._additions or self._lost or self._is_attached:
            raise ValueError(
                "The nightly job fits new rows with the same priors, and cannot carry added terms or "
                "attached draws. Call online() on a fit without them."
            )
        # That package fits this model, so it cannot be imported before this one.
        return import_module("strucbayes.models.monitoring.nightly").start_detector(self, threshold)

    def plot(self, limit: float | None = None, horizon: Any = None, *, ax: Axes | None = None) -> Figure:
        """The readings, and the series without covariates and cycles with its changes and forecast.

        On a given ``ax``, only the second is drawn.
        """
        horizon = self._horizon(horizon)
        of_trend = self.forecast(horizon, adjusted=True)
        of_reading = self._future(horizon, None, False, False, None).envelope(of_trend.index)
        return _plots.overview(
            self._data, self.adjusted(), self.trend(), self.changes(), of_trend, of_reading, limit, ax
        )

    def findings(self, limit: float | None = None, horizon: Any = None, below: bool = False) -> Findings:
        """The changes, the present rate and, with a ``limit``, the probability of passing it."""
        return self.assessment(limit, horizon, below).findings(self.effects(), self.plot(limit, horizon))

    def assessment(
        self, limit: float | None = None, horizon: Any = None, below: bool = False
    ) -> _findings.Assessment:
        """What :meth:`findings` says, without the figure: its ``headline``, ``notes`` and ``chances``."""
        shared = self._shared
        horizon = self._horizon(horizon)
        length = self._data.duration(horizon, "horizon")
        environmental = self._data.values - shared.parts.adjusted
        worst = float(environmental.min() if below else environmental.max())
        chances = None
        if limit is not None:
            chances = _findings.LimitProbabilities(
                limit,
                below,
                now=self.exceedance(limit, 0, below=below),
                within=self.exceedance(limit, horizon, below=below),
                at_worst=self.exceedance(limit - worst, horizon, below=below, adjusted=True),
                with_changes=self.exceedance(limit, horizon, below=below, further_changes=True),
            )
        table, tolerance = shared.changes()
        return _findings.Assessment(
            self._data,
            self._estimates.blocks,
            table,
            self.slips(),
            tolerance,
            shared.forecaster.state,
            self._estimates.scale,
            length,
            worst,
            chances,
        )

    def _horizon(self, given: Any) -> Any:
        return _findings.usual_horizon(self._data.span, self._data.dated) if given is None else given

    def _future(
        self, horizon: Any, at: Mapping[str, float] | None, adjusted: bool, further_changes: bool, seed: Seed
    ) -> Futures:
        shared = self._shared
        data = self._data
        length = data.duration(horizon, "horizon")
        if length > data.span:
            warn(
                f"The horizon ({_findings.time_words(length, data)}) is longer than the record "
                f"({_findings.time_words(data.span, data)}), so the rate may well not hold.",
                ExtrapolationWarning,
            )
        rng = np.random.default_rng([shared.seed, FUTURE_STREAM] if seed is None else seed)
        return shared.forecaster.simulate(length, at, adjusted, further_changes, rng)

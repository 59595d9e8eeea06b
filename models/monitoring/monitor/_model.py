"""Both change-point models on one series."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base import Check, Checks, ConvergenceWarning, Findings, Verdict
from ..trend import TrendChangePoints
from ..variance import VarianceChangePoints
from ._findings import noise_words

# Anomalous noise is this many times the usual, as in the variance model.
_FACTOR = 3.0
# In readings: it must last an eighth of the series, within these bounds. The upper is the variance model's.
_SHORTEST_SEQUENCE = 8
_LONGEST_SEQUENCE = 80
# The variance model's checks that are left out, since the trend's own look at the same things.
_COVERED = ("level", "correlated residuals")
# In readings: a run of one value this long is passed on to the variance model as a run.
_SHORTEST_RUN = 20
_NO_SEQUENCES = {"start": int, "stop": int, "probability": float}


class _NoiseFit(NamedTuple):
    """The variance ``model`` of the residuals of one ``trend_fit``, or else ``why_none``."""

    trend_fit: Any
    model: VarianceChangePoints | None
    why_none: str = ""


class Monitor(TrendChangePoints):
    """Steps, growth and noise: :class:`TrendChangePoints`, then :class:`VarianceChangePoints` on residuals.

    The findings, the convergence verdict and the checks cover both fits. An anomalous sequence has at least
    three times the usual noise. It lasts for at least 80 readings, or an eighth of the series if that is
    fewer, but never under 8.

    Parameters
    ----------
    series, covariates, cycles, steady_noise, keep_codes, priors, block, simple, curved
        As for :class:`TrendChangePoints`.

    Examples
    --------
    >>> from strucbayes.datasets import simulate_crack_log
    >>> log = simulate_crack_log(40, every="4h", steps={20: 0.05}, random_seed=1)
    >>> model = Monitor(log.width, covariates=log.temperature)
    >>> idata = model.fit(random_seed=1)
    >>> changes = model.changes()
    >>> noisy = model.anomalous()
    """

    title = "Steps, growth and noise"
    _kept_noise_fit: _NoiseFit | None = None

    @property
    def noise(self) -> VarianceChangePoints | None:
        """The variance model of the :meth:`residuals`, or ``None`` if it cannot be fitted to them."""
        return self._noise_fit().model

    def anomalous(self) -> pd.DataFrame:
        """The stretches of raised noise, as :meth:`VarianceChangePoints.anomalous` lists them."""
        if self.noise is None:
            return pd.DataFrame(columns=list(_NO_SEQUENCES)).astype(_NO_SEQUENCES)
        return self.noise.anomalous()

    def convergence(self) -> Verdict:
        """The trend fit's verdict, or the noise fit's if only the noise fit has not converged."""
        verdict = super().convergence()
        if not verdict or self.noise is None:
            return verdict
        other = self.noise.convergence()
        if other:
            return verdict
        return replace(
            other,
            message=f"{other.message} This applies to the fit of the noise. The fit of the trend has "
            "converged.",
        )

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        checks = super().make_checks(rng, refit)
        _, noise, why_none = self._noise_fit()
        more = [Check.cannot_tell("noise", why_none)] if noise is None else noise.check(refit=refit)
        theirs = [check for check in more if check.name not in _COVERED]
        return Checks([*checks, *theirs], checks.plot)

    def findings(self, limit: float | None = None, horizon: Any = None, below: bool = False) -> Findings:
        """The trend's findings, with a sentence, tables and a figure on the noise."""
        findings = super().findings(limit, horizon, below)
        noise = self.noise
        sequences = self.anomalous()
        if noise is None:
            return replace(
                findings, headline=f"{findings.headline} The noise could not be checked for an increase."
            )
        findings.headline += " " + noise_words(sequences, noise.stuck, _FACTOR, self._min_length)
        tables = {"The stretches of raised noise. A stop is the first row after the stretch.": sequences}
        tables["Stretches in which the sensor was stuck."] = noise.stuck
        findings.tables |= {caption: table for caption, table in tables.items() if len(table)}
        findings.figures["The residuals about the trend, and where their noise is raised."] = noise.plot()
        return findings

    @property
    def _min_length(self) -> int:
        return int(np.clip(self.series.count() // 8, _SHORTEST_SEQUENCE, _LONGEST_SEQUENCE))

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_kept_noise_fit": None}

    def _noise_fit(self) -> _NoiseFit:
        self._guard()
        if self._kept_noise_fit is None or self._kept_noise_fit.trend_fit is not self._fitted:
            self._kept_noise_fit = self._fit_noise()
        return self._kept_noise_fit

    def _fit_noise(self) -> _NoiseFit:
        """It uses the trend's seed, so a saved fit gives the same answers."""
        settings = self.settings
        resolution = self._estimates.resolution
        residuals = self.residuals()
        # Where the sensor repeats itself so must the residuals, to be recognised as stuck.
        runs = residuals.groupby((self.series.diff() != 0).cumsum().to_numpy())
        residuals = residuals.mask(runs.transform("size") >= _SHORTEST_RUN, runs.transform("first"))
        if not resolution and residuals.abs().quantile(0.9) ** 2 < self._estimates.floor.min():
            return _NoiseFit(self.idata, None, "The readings have no noise at all about their trend.")

        # Attached draws have no settings.
        options = {"chains": settings.get("chains", 4), "random_seed": settings.get("random_seed", 0)}
        if settings.get("draws", np.inf) < self._default_draws:  # The fit was meant to be quick.
            options["draws"] = settings["draws"]
        with warnings.catch_warnings():
            # This model's own verdict and findings say these things.
            warnings.filterwarnings("ignore", "(?!Sampling was interrupted)", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The logging interval|.* is stuck at ")
            try:
                noise = VarianceChangePoints(
                    residuals,
                    window=None,
                    keep_codes=True,
                    factor=_FACTOR,
                    min_length=self._min_length,
                    resolution=resolution,
                )
                noise.fit(**options, check=False, progressbar=False)
            except ValueError as error:
                return _NoiseFit(self.idata, None, str(error))
        return _NoiseFit(self.idata, noise)

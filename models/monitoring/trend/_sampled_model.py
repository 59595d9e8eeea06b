"""What the base class needs of the trend model: its declaration, sampler, checks and saved form."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ....inference.monitoring.trend import MOST_KEPT_SPIKES, TrendStep
from ...base import Checks, Model, Observations, Priors, PriorsLike, some
from . import _answers, _checks, _findings, _priors
from ._blocks import usual_width
from ._cycles import YEAR
from ._data import block_width, read
from ._declaration import declare
from ._posterior import TrendPosterior, known_noise, summarised
from ._robust_estimates import estimate
from ._sampler import initial_values, make_sweep, without_unused_sizes
from ._scores import Scores

# The sampler settles before its first draw, so tuning need only learn the proposal for the noise and lags.
_TUNING_DRAWS = 100
# The changes and the spikes are a level of the model, and no part of its prior.
_LATENT = {"spike"} | {
    kind + name for kind in ("", "slip_", "settling_") for name in ("count", "position", "size")
}


class SampledTrend(Model):
    """:class:`TrendChangePoints` without its answers. That class describes the arguments."""

    _default_draws = 300
    _budget = 16
    _has_paper_sampler = False
    _has_gradient = False
    _answered: TrendPosterior | None = None

    def __init__(
        self,
        series: Any,
        *,
        covariates: Any = None,
        cycles: Any = "auto",
        steady_noise: bool = False,
        keep_codes: bool = False,
        block: Any = "auto",
        simple: bool = False,
        curved: bool = True,
        priors: PriorsLike = None,
    ) -> None:
        _priors.refuse_fixed(priors)
        self._data = read(series, covariates, cycles, keep_codes, bool(simple), bool(curved))
        self.series = self._data.series
        self._steady_noise = bool(steady_noise)
        if isinstance(block, str) and block == "auto":
            self._block = block
            width = usual_width(self._data.times)
        else:
            width = block_width(self._data, block)
            self._block = width / self._data.duration(1, "block") or None
        self._estimates = estimate(self._data, self._steady_noise, width)
        self._priors = Priors(_priors.table(self._data, self._estimates), priors)

    def declare(self) -> None:
        declare(self._data, self._priors, self._estimates)

    def make_steps(self, sampler: str) -> list[Any]:
        sweep = make_sweep(self._data, self._estimates, self._priors)
        guess = initial_values(self._data, self._estimates, self._priors)
        return [TrendStep(self._declaration, self._declaration.names, sweep, guess)]

    def make_checks(self, rng: np.random.Generator, refit: bool) -> Checks:
        # The matrices are thin, so further BLAS threads would only spin.
        with threadpool_limits(1, "blas"):
            shared = self._shared
            blocks = self._estimates.blocks
            changes = shared.changes().table
            return _checks.check(
                self._data,
                blocks,
                shared.draws,
                shared.parts.block_means,
                shared.noise,
                self._priors,
                changes,
            )

    def arguments(self) -> dict[str, Any]:
        data = self._data
        return {
            "series": self.series,
            "unit": data.unit,
            "covariates": data.covariates.table if data.covariates else None,
            "cycles": np.array(data.periods) / (YEAR if data.dated else 1),
            "steady_noise": self._steady_noise,
            "keep_codes": True,  # Any codes are gone already.
            "block": self._block,
            "simple": data.simple,
            "curved": data.curved,
            "priors": self._priors,
        }

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        # Files from before these options hold the simple model of every reading, with straight effects.
        arguments = {"block": None, "simple": True, "curved": False} | arguments
        series = arguments["series"].copy(deep=False)
        series.attrs = {"units": {series.name: arguments.pop("unit", None)}}
        return cls(**arguments | {"series": series})

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        return {} if sampler == "pymc" else {"tune": _TUNING_DRAWS}

    def _start(self, rng: np.random.Generator) -> dict[str, Any] | None:
        sweep = make_sweep(self._data, self._estimates, self._priors)
        return sweep.start(initial_values(self._data, self._estimates, self._priors), rng)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        dims = ("chain", "draw")
        shown = summarised(posterior, self._data, self._estimates)
        own = {*self._priors.rows, *_LATENT}
        added = {name: values for name, values in posterior.data_vars.items() if name not in own}
        return xr.Dataset(shown | added, {dim: posterior[dim] for dim in dims})

    def _recorded(self) -> list[str]:
        keeps_spikes = len(self._estimates.blocks) <= MOST_KEPT_SPIKES
        return [name for name in super()._recorded() if name != "spike" or keeps_spikes]

    def _drawn_from_prior(self) -> list[str]:
        return [name for name in self._recorded() if name != "spike"]

    def _levels(self) -> Collection[str]:
        return {*super()._levels(), *(name for name in _LATENT if name in self._declaration.names)}

    def _weigh(
        self, posterior: xr.Dataset, log_weight: Callable[[xr.Dataset], np.ndarray], rng: np.random.Generator
    ) -> tuple[xr.Dataset, np.ndarray]:
        posterior, surplus = without_unused_sizes(posterior, self._priors, self._replaced)
        return posterior, log_weight(posterior) - surplus

    def _observed(self) -> Observations:
        return self._scores.observations()

    def _latent_size(self) -> int:
        return len(self._estimates.blocks)

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The path of the trend, which a draw's changes determine."""
        blocks = self._estimates.blocks
        paths = _answers.TrendDraws.from_posterior(posterior, blocks, self._estimates.scale).trend(
            blocks.times
        )
        return self._observed().by_draw(paths, posterior).rename(series="trend")

    def _data_in_words(self) -> str:
        data = self._data
        words = f"{some(data.rows.size, 'reading')} over {_findings.time_words(data.span, data)}"
        return f"{words}, with {' and '.join(data.names)}" if data.names else words

    def _observations(self) -> list[np.ndarray]:
        return [self._estimates.values]

    def _log_likelihood(self) -> xr.Dataset:
        return self._scores.log_likelihood(self._posterior)

    def _transient(self) -> dict[str, Any]:
        return super()._transient() | {"_answered": None}

    @property
    def _scores(self) -> Scores:
        noise = known_noise(self._estimates, self._priors)
        return Scores(self._data, self._estimates.blocks, self._priors, noise)

    @property
    def _shared(self) -> TrendPosterior:
        posterior = self._posterior
        if self._answered is None or self._answered.fit is not self.idata:
            seed = self.settings.get("random_seed", 0)
            self._answered = TrendPosterior(
                self.idata, posterior, self._data, self._estimates, self._priors, seed
            )
        return self._answered

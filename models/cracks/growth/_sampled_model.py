"""How the growth model is declared, sampled and handed to ArviZ."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....inference import compat
from ....inference.compat import InferenceData
from ....inference.cracks import growth as kernels
from ...base import (
    Model,
    Observations,
    some,
    thinning,
)
from . import _answers, _observed
from ._answers import Fit
from ._data import Measured
from ._declaration import declare

# Draws × cracks that are scored and replicated for ArviZ. With more, that would take longer than the fit.
_SCORED_VALUES = 1_000_000
# The fewest draws that this leaves. They are nearly independent, so ArviZ's ESS stays well above 400.
_MIN_SCORED_DRAWS = 1000
# From so many cracks the posterior is nearly normal, and a shorter warm-up learns it.
_MANY_CRACKS = 1000


class SampledGrowth(Model):
    """The part of :class:`CrackGrowth` that makes and scores the draws."""

    cracks: pd.DataFrame
    regional: bool
    unit: str
    _data: Measured

    def declare(self) -> None:
        declare(self._data, self._priors)

    def make_steps(self, sampler: str) -> list[Any]:
        step = kernels.CollapsedStep if sampler == "auto" else kernels.PaperStep
        return [step(self._declaration, self._arrays, self._hyper)]

    def to_arviz(self, latents: bool = False, *, random_seed: int | None = None) -> InferenceData:
        """As :meth:`Model.to_arviz`. Each region's own jump mean counts among the ``latents``."""
        result = super().to_arviz(latents, random_seed=random_seed)
        if self.regional and not latents:  # By default ArviZ refuses to draw over 40 panels.
            for name, group in compat.groups(result).items():
                compat.set_group(result, name, group.drop_vars("region_jump_mean", errors="ignore"))
        return result

    def _sample_defaults(self, sampler: str) -> dict[str, Any]:
        if sampler == "pymc":
            return {"init": "adapt_diag", "target_accept": 0.9}
        if sampler == "paper":
            return {"tune": 2000}
        return {"tune": 150 if len(self.cracks) >= _MANY_CRACKS else 250}

    def _start(self, rng: np.random.Generator) -> dict[str, Any]:
        return kernels.dispersed_start(self._arrays, self._hyper, rng)

    def _parameters(self, posterior: xr.Dataset) -> xr.Dataset:
        ours = ["rate", *kernels.SCALARS]
        if self.regional:
            ours += ["jump_spread", "region_jump_mean"]
        added = [name for name in posterior.data_vars if name not in (*ours, "region_offset")]
        return posterior[[*ours, *added]]

    def _observed(self) -> Observations:
        return _observed.observations(self._data, self.unit)

    def _scored_draws(self, observations: Observations) -> np.ndarray:
        kept = super()._scored_draws(observations)
        wanted = max(_SCORED_VALUES // len(self.cracks), _MIN_SCORED_DRAWS)
        return kept[thinning(len(kept), max(wanted // self._posterior.sizes["chain"], 1))]

    def _latent_size(self) -> int:
        return len(_observed.LATENTS) * len(self.cracks)

    def _draw_latents(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return _observed.latents(self._data, posterior, rng)

    def _data_in_words(self) -> str:
        load = self._data.load
        return f"{some(np.sum(~load), 'pre-crack')} and {some(np.sum(load), 'load-crack')}"

    def _observations(self) -> list[np.ndarray]:
        return [self.cracks[["length", "initial_length"]].to_numpy()]

    def _log_likelihood(self) -> xr.Dataset:
        terms = _observed.by_crack(self._fit_draws.log_likelihood(), self._posterior)
        return terms.to_dataset(name="log_length")

    def _total_log_likelihood(self) -> np.ndarray:
        fit = self._fit_draws
        result = kernels.total_log_likelihood(fit.theta, fit.offsets, self._arrays)
        return result.reshape(self._posterior.sizes["chain"], -1)

    @property
    def _arrays(self) -> kernels.Cracks:
        return _answers.as_arrays(self._data)

    @property
    def _hyper(self) -> np.ndarray:
        return kernels.pack_priors(self._priors, self.regional)

    @property
    def _fit_draws(self) -> Fit:
        return Fit.of_posterior(self._data, self._posterior)

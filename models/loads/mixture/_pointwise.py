"""What ArviZ gets for each peak: its value, its log density, its replicates and its component."""

import numpy as np
import xarray as xr

from ....inference.loads.mixture import allocations, log_densities, replicates
from ...base import Observations, thinning
from .. import Sample
from ._answers import MixtureDraws

# The most peaks that are scored. More would leave room for under 1,000 draws.
_MAX_SCORED = 20_000


def observations(sample: Sample) -> Observations:
    """Every peak, or of very many an evenly spaced selection."""
    positions = thinning(len(sample), _MAX_SCORED)
    y = sample.values[positions]
    scored = "each peak, given the parameters"
    caveats = {}
    if len(y) < len(sample):
        scored = f"{len(y):,} evenly spaced peaks of the {len(sample):,}, each given the parameters"
        caveats = {
            "loo": "The sum is over these peaks only. The model's loo() scores them all.",
            "psense": "These peaks hold only a part of the likelihood. prior_sensitivity() uses the whole "
            "likelihood.",
        }

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        return log_densities(y, MixtureDraws.of(posterior).thetas)

    def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        return sample.as_read(replicates(len(y), MixtureDraws.of(posterior).thetas, rng))

    values = xr.DataArray(y, {"observation": positions}, name="y", attrs=sample.attrs)
    return Observations(values, scored, log_likelihood, replicate, caveats=caveats)


def latents(sample: Sample, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """``allocation``, the label of each peak's component."""
    labels = allocations(sample.values, MixtureDraws.of(posterior).thetas, rng) + 1
    by_chain = labels.reshape(posterior.sizes["chain"], posterior.sizes["draw"], len(sample))
    return xr.Dataset(
        {"allocation": (("chain", "draw", "observation"), by_chain)}, {"observation": np.arange(len(sample))}
    )

"""The cracks as ArviZ takes them: their lengths in the user's unit, and their latent variables."""

import numpy as np
import xarray as xr

from ....inference.cracks import growth as kernels
from ...base import Observations
from ._answers import Fit, as_arrays
from ._data import Measured

LATENTS = {
    "start_length": "the crack's length when it began, or before the test",
    "start_time": "when it began, as a share of the test's duration",
    "jumped": "whether it jumped",
    "jump": "its jump in log length, which is 0 without one",
}
# Values that are replicated together, so that the temporary arrays stay in the processor's cache.
_BATCH_VALUES = 100_000


def observations(data: Measured, unit: str) -> Observations:
    """Each crack's length at the end of the test."""
    lengths = data.frame["length"].to_numpy()

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        terms = Fit.of_posterior(data, posterior).log_likelihood()
        terms -= np.log(lengths)  # The Jacobian, from a log length to a length.
        return terms

    def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        fit = Fit.of_posterior(data, posterior)
        replicates = np.empty((len(fit), len(lengths)))
        batch = max(_BATCH_VALUES // len(lengths), 1)
        for first in range(0, len(fit), batch):
            rows = slice(first, first + batch)
            replicates[rows] = _initial_lengths(data) * np.exp(fit.take(rows).predictive().draw(rng))
        return replicates

    attrs = {"units": unit} if unit else {}
    values = xr.DataArray(lengths, {"crack": np.arange(len(lengths))}, name="length", attrs=attrs)
    scored = "each crack's length, given the parameters, its stress and any initial length"
    caveat = (
        "Jumps spread the lengths over orders of magnitude, which a linear axis cannot show. Take "
        "logarithms first."
    )
    return Observations(values, scored, log_likelihood, replicate, caveats={"plot_ppc": caveat})


def latents(data: Measured, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Each crack's :data:`LATENTS`, drawn jointly from their exact conditional given each draw."""
    fit = Fit.of_posterior(data, posterior)
    cracks = as_arrays(data)
    initial = _initial_lengths(data)
    shape = (len(fit), len(data.y))
    values = {name: np.empty(shape, bool if name == "jumped" else float) for name in LATENTS}
    for i, (theta, offsets) in enumerate(zip(fit.theta, fit.offsets, strict=True)):
        drawn = kernels.draw_latents(theta, offsets, cracks, rng)
        values["start_length"][i] = initial * np.exp(drawn.start)
        values["start_time"][i] = 1 - drawn.age
        values["jumped"][i] = drawn.jumped
        values["jump"][i] = np.where(drawn.jumped, drawn.jump, 0)
    variables = {
        name: by_crack(values[name], posterior).assign_attrs(meaning=LATENTS[name]) for name in values
    }
    return xr.Dataset(variables)


def by_crack(values: np.ndarray, posterior: xr.Dataset) -> xr.DataArray:
    """Pooled draws × cracks, labelled by chain, draw and the crack's position."""
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "crack": np.arange(values.shape[1])}
    return xr.DataArray(values.reshape(posterior.sizes["chain"], -1, values.shape[1]), coords, list(coords))


def _initial_lengths(data: Measured) -> np.ndarray:
    """What ``y`` is the log length relative to: a pre-crack's initial length, and 1 for a load-crack."""
    return data.frame["initial_length"].fillna(1.0).to_numpy()

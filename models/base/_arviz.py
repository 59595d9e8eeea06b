"""A fit as ArviZ's tools need it: observations, one log-likelihood and replicates, all aligned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ._draws import thinning

# The most values in the log-likelihood, and as many replicates: 160 MB each, so all stays under 1 GB.
_MOST_VALUES = 2e7
# Fewer draws than this in all leave Pareto smoothing no tail to fit.
_FEWEST_DRAWS = 100
# The most bytes that the latent variables of all the draws may take.
_MOST_LATENT_BYTES = 2e9


@dataclass(frozen=True)
class Observations:
    """A model's data as the user gave them, and how each is scored and replicated.

    Attributes
    ----------
    values
        One value for each unit that is left out, in the user's units. It has a name and one dim.
    scored
        In words: what one term of the log-likelihood is the density of, and given what.
    log_likelihood
        From a posterior to the log density of each value in its own units, as draws × values with the
        chains pooled.
    replicate
        From a posterior and a generator to a replicate of each value, of the same shape. It is drawn from
        the very distribution that is scored, and is censored or rounded as the data are.
    conditional
        Whether a value is scored given other observed values. Its replicates under the prior would not be
        prior predictive draws, so there are none.
    caveats
        For each of ArviZ's tools that has no honest meaning here, the reason.
    """

    values: xr.DataArray
    scored: str
    log_likelihood: Callable[[xr.Dataset], np.ndarray]
    replicate: Callable[[xr.Dataset, np.random.Generator], np.ndarray]
    conditional: bool = False
    caveats: Mapping[str, str] = field(default_factory=dict)

    def by_draw(self, values: np.ndarray, posterior: xr.Dataset) -> xr.Dataset:
        """Pooled draws × values as a group, labelled like the observations and the posterior."""
        coords: dict[Any, Any] = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        shape = (*(len(labels) for labels in coords.values()), self.values.size)
        variable = ("chain", "draw", *self.values.dims), np.reshape(values, shape), self.values.attrs
        return xr.Dataset({self.values.name: variable}, coords | dict(self.values.coords), self.attrs)

    @property
    def attrs(self) -> dict[str, str]:
        """What is scored, and the caveats, for the attributes of a group."""
        return {"scored": self.scored} | {f"caveat_{tool}": why for tool, why in self.caveats.items()}


def draws_to_keep(posterior: xr.Dataset, observations: int) -> np.ndarray:
    """The positions in each chain of as many draws as leave room for a value for each observation."""
    in_all = int(_MOST_VALUES // max(observations, 1))
    if in_all < _FEWEST_DRAWS:
        raise ValueError(
            f"With {observations:,} observations, the pointwise log-likelihood has room in memory for only "
            f"{in_all} draws. To use ArviZ's predictive tools, fit at most "
            f"{_MOST_VALUES / _FEWEST_DRAWS:,.0f} observations."
        )
    return thinning(posterior.sizes["draw"], max(in_all // posterior.sizes["chain"], 1))


def need_room_for_latents(posterior: xr.Dataset, values_per_draw: int) -> None:
    """Raise a ``ValueError`` if the latent variables of these draws would not fit in memory."""
    size = 8 * values_per_draw * posterior.sizes["chain"] * posterior.sizes["draw"]
    if size > _MOST_LATENT_BYTES:
        raise ValueError(
            f"The latent variables would take {size / 1e9:.1f} GB, above the limit of "
            f"{_MOST_LATENT_BYTES / 1e9:g} GB. Fit fewer draws or fewer observations."
        )


def without_reserved_dims(group: xr.Dataset) -> xr.Dataset:
    """``arviz.psense_summary`` makes a dim ``component`` of its own, so a mixture's gives way."""
    return group.rename({"component": "mixture_component"}) if "component" in group.dims else group

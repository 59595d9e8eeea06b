"""Each reading predicted one step ahead: its log density, and replicates from the same distribution."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ....inference.monitoring.trend import FilteredNoise
from ...base import Observations
from ._answers import KnownNoise, TrendDraws
from ._blocks import Blocks
from ._data import TrendData
from ._environment import fixed_columns, lagged_covariate

# The log-likelihood is given for groups of readings, at most so many, to bound its size.
_MOST_GROUPS = 1000
_SCORED = (
    "each reading, given the parameters, the changes and the readings before it. The spikes are marginalised "
    "out, and the terms add up to the likelihood of the series"
)
_LOO_CAVEAT = (
    "A reading that is left out still helps to predict the next ones, so the scores measure one-step-ahead "
    "prediction, and not how well a gap would be filled."
)


@dataclass(frozen=True, eq=False)
class Scores:
    """Of the readings, or of their means where the log was reduced to ``blocks``."""

    data: TrendData
    blocks: Blocks
    priors: Mapping[str, Any]
    noise: KnownNoise

    def observations(self) -> Observations:
        """As ArviZ scores them, labelled by their first rows."""
        reduced = ". The series was averaged, so a reading here is the mean of a block of time"
        return Observations(
            xr.DataArray(self.blocks.mean(self.data.values), {"reading": self._rows}, name="series"),
            _SCORED + (reduced if self.blocks.width else ""),
            partial(self._log_densities, np.arange(len(self.blocks))),
            self._replicates,
            conditional=True,
            caveats={"loo": _LOO_CAVEAT},
        )

    def log_likelihood(self, posterior: xr.Dataset) -> xr.Dataset:
        """log p(group | the readings before it), for groups of consecutive readings."""
        count = len(self.blocks)
        starts = np.arange(0, count, -(-count // _MOST_GROUPS))
        terms = self._log_densities(starts, posterior).reshape(posterior.sizes["chain"], -1, starts.size)
        coords = {"chain": posterior.chain, "draw": posterior.draw, "block": self._rows[starts]}
        return xr.Dataset({"series": (tuple(coords), terms)}, coords)

    @property
    def _rows(self) -> np.ndarray:
        return self.data.rows[self.blocks.bounds[:-1]]

    def _log_densities(self, starts: np.ndarray, posterior: xr.Dataset) -> np.ndarray:
        predictions = self._predictions(TrendDraws.from_posterior(posterior, self.blocks, self.noise.scale))
        return np.array([np.add.reduceat(filtered.log_density, starts) for filtered in predictions])

    def _replicates(self, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        draws = TrendDraws.from_posterior(posterior, self.blocks, self.noise.scale)
        noise = self.noise
        values = self.blocks.mean(self.data.values)
        replicates = np.empty((len(draws), values.size))
        for d, filtered in enumerate(self._predictions(draws)):
            replicates[d] = values + filtered.sd * (rng.standard_normal(values.size) - filtered.standardised)
            spikes = np.flatnonzero(rng.random(values.size) < draws.spike_share[d])
            spike_sd = noise.scale[spikes] * rng.choice(noise.spike_sd, spikes.size)
            replicates[d, spikes] += rng.normal(0, spike_sd)
        return replicates

    def _predictions(self, draws: TrendDraws) -> Iterator[FilteredNoise]:
        data = self.data
        blocks = self.blocks
        values = blocks.mean(data.values)
        columns = blocks.mean(fixed_columns(data, self.priors))
        for d in range(len(draws)):
            mean = draws.take([d]).trend(self.noise.times)[0]
            mean += np.append(draws.cycle[d], draws.response[d]) @ columns
            for j, effect in enumerate(draws.effect[d]):
                mean += effect * blocks.mean(lagged_covariate(data, j, draws.lag[d, j]))
            slips = np.bincount(draws.slip_block[d], draws.slip_size[d], values.size)
            yield self.noise.filter(values - mean, draws.noise[d], draws.spike_share[d], slips)

"""The measured frequencies and shapes as ArviZ's observations, scored in their own units.

The likelihood is of features: ratios of ω², and coordinates in the plane tangent to a measured shape. Here
the same density is written for the frequency in Hz, and for the entries of the unit shape. The largest entry
follows from the others, and is left out. Those others are correlated, so each is scored given the ones
before it. The terms then add up to the features' log-likelihood, plus a constant Jacobian.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ....inference.kernels import LOG_SQRT_2PI
from ...base import Observations, pooled
from ._answers import Fit
from ._features import Features

_SCORED = (
    "each frequency in Hz, and each entry of a unit-norm shape except the largest, given the data set's θ, "
    "the discrepancies and that shape's earlier entries"
)


class _Conditionals(NamedTuple):
    """Normal distributions, as draw × measurement: of a frequency's square, or of a shape's entry."""

    mean: np.ndarray
    sd: np.ndarray


class Measurements:
    """Each measured mode's frequency, followed by its shape's entries."""

    def __init__(self, features: Features) -> None:
        self._features = features
        survey = features.survey
        hertz = survey.modes["frequency"].to_numpy()
        self._shapes = survey.modes["shape"].to_numpy()
        self._sensors: dict[tuple[int, int], np.ndarray] = {}
        labels = []
        values = []
        is_frequency = []
        for s, i in np.argwhere(survey.present):
            shape = self._shapes[s, i]
            seen = np.flatnonzero(np.isfinite(shape))
            sensors = np.sort(seen[np.argsort(np.abs(shape[seen]), kind="stable")[:-1]])
            self._sensors[s, i] = sensors
            mode = f"{survey.labels['dataset'][s]}, mode {survey.labels['mode'][i]}"
            labels += [f"{mode}, Hz", *(f"{mode}, sensor {survey.labels['sensor'][k]}" for k in sensors)]
            values += [hertz[s, i], *shape[sensors]]
            is_frequency += [True, *[False] * len(sensors)]
        self._values = xr.DataArray(values, {"measurement": labels}, name="modes")
        self._is_frequency = np.array(is_frequency)

    def observations(self) -> Observations:
        conditional = any(len(sensors) > 1 for sensors in self._sensors.values())
        return Observations(self._values, _SCORED, self._log_likelihood, self._replicate, conditional)

    def _log_likelihood(self, posterior: xr.Dataset) -> np.ndarray:
        mean, sd = self._conditionals(posterior)
        values = self._values.to_numpy()
        normal_values = np.where(self._is_frequency, values**2, values)
        jacobian = np.where(self._is_frequency, 2 * values, 1.0)
        return np.log(jacobian / sd) - 0.5 * ((normal_values - mean) / sd) ** 2 - LOG_SQRT_2PI

    def _replicate(self, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        drawn = rng.normal(*self._conditionals(posterior))
        drawn[:, self._is_frequency] = np.sqrt(drawn[:, self._is_frequency].clip(0))
        return drawn

    def _conditionals(self, posterior: xr.Dataset) -> _Conditionals:
        features = self._features
        fit = Fit(features, {str(name): pooled(draws) for name, draws in posterior.data_vars.items()})
        _, frame, seen = features.measured
        expected = fit.expected().reshape(-1, *seen.shape)
        y = features.data.y.reshape(seen.shape)
        known = features.data.known.reshape(seen.shape)
        group = features.data.group.reshape(seen.shape)
        hertz = features.survey.modes["frequency"].to_numpy()
        means = []
        sds = []
        for (s, i), sensors in self._sensors.items():
            used = slice(1 + len(sensors))
            variance = known[s, i, used] + fit.discrepancies[:, group[s, i, used]] ** 2
            means.append(hertz[s, i] ** 2 * expected[:, s, i, :1])
            sds.append(hertz[s, i] ** 2 * np.sqrt(variance[:, :1]))
            if not sensors.size:
                continue
            # The entries are linear in the tangent coordinates. Row j of their covariance's Cholesky factor
            # gives entry j's regression on the innovations before it, and its sd given those.
            axes = frame[s, i, used][1:, sensors]
            root = np.linalg.cholesky(axes.T * variance[:, None, 1:] @ axes)
            residual = (y[s, i, used] - expected[:, s, i, used])[:, 1:] @ axes
            innovation = np.linalg.solve(root, residual[..., None])[..., 0]
            sd = np.diagonal(root, axis1=1, axis2=2)
            means.append(self._shapes[s, i, sensors] - sd * innovation)
            sds.append(sd)
        return _Conditionals(np.hstack(means), np.hstack(sds))

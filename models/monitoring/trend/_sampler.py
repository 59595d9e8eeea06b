"""The compiled sampler of a series under its priors, and where its chains start."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ....inference.monitoring.trend import NO_SMOOTHING, Problem, Sampling, Sweep, time_steps
from ...base import Priors, thinning
from ._data import KINDS, WANDER_KINDS, TrendData
from ._environment import fixed_columns, terms
from ._piecewise_line import PiecewiseLine
from ._priors import coefficient_sds, ladder, log_range
from ._robust_estimates import SPIKE_DISTANCE, RobustEstimates

# The start needs only the largest changes, so it is fitted at this many readings, with this many changes.
_START_POINTS = 400
_MOST_START_CHANGES = 6
# Its tolerance is the larger of this share of the range and this many sds of the noise.
_RANGE_TOLERANCE = 0.06
_NOISE_TOLERANCE = 3


def make_sweep(data: TrendData, estimates: RobustEstimates, priors: Mapping[str, Any]) -> Sweep:
    """The sampler of this series under these priors."""
    blocks = estimates.blocks
    lognormal = [[np.log(priors[f"{name}_median"]), priors[f"{name}_spread"]] for name in ("noise", "wander")]
    frequencies = [[priors["frequency_a"], priors["frequency_b"]]] * len(KINDS)
    component_sd = [ladder(priors, kind) for kind in KINDS]
    if data.simple:
        smoothing = NO_SMOOTHING + np.array([-1, 1])
        frequencies += [[1, np.inf]] * len(WANDER_KINDS)  # Their expected number is 0.
        component_sd += component_sd
    else:
        smoothing = log_range(priors, "smoothing")
        frequencies += [[priors[f"{kind}_a"], priors[f"{kind}_b"]] for kind in WANDER_KINDS]
        component_sd += [ladder(priors, kind) for kind in WANDER_KINDS]
    lags = np.broadcast_to(log_range(priors, "lag").T, (len(data.names), 2))
    problem = Problem(
        y=estimates.values - priors["level_mean"],
        sampling=Sampling.at(blocks.times, estimates.scale, blocks.white_share),
        usual_step=blocks.step,
        floor=estimates.floor,
        position_prior=blocks.position_prior,
        covariates=data.centred_covariates,
        covariate_steps=time_steps(data.all_times),
        rows=data.rows[blocks.members],
        edges=blocks.edges,
        columns=np.ascontiguousarray(blocks.mean(fixed_columns(data, priors))),
        level_sd=float(priors["level_sd"]),
        coefficient_sd=np.vstack(list(coefficient_sds(data, priors).values())),
        spike_sd=ladder(priors, "spike"),
        lognormal_priors=np.array(lognormal),
        log_ranges=np.array([log_range(priors, "memory"), smoothing, *lags]),
        frequency_prior=np.array(frequencies, float),
        spike_prior=np.array([priors["spike_a"], priors["spike_b"]]),
    )
    columns = {"cycle": len(data.waves), "response": len(terms(data))}
    return Sweep(problem, np.array(component_sd), priors["level_mean"], int(priors["most_changes"]), columns)


def initial_values(
    data: TrendData, estimates: RobustEstimates, priors: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """A guess at the changes, effects, lags and spikes, for :meth:`Sweep.start`."""
    is_spike = estimates.outlyingness > SPIKE_DISTANCE * estimates.noise_sd
    component = np.searchsorted(ladder(priors, "spike")[:-1], estimates.outlyingness)
    values = _largest_changes(estimates, int(priors["most_changes"])) | {
        "effect": estimates.effect,
        "log_lag": np.clip(np.log(estimates.lag), *log_range(priors, "lag")),
        "cycle": np.zeros(len(data.waves)),
        "response": np.zeros(len(terms(data))),
        "spike": np.where(is_spike, 1 + component, 0),
    }
    return {name: value for name, value in values.items() if value.size}


def without_unused_sizes(
    posterior: xr.Dataset, priors: Priors, replaced: Collection[str]
) -> tuple[xr.Dataset, Any]:
    """The draws with their unused slots drawn from a user's prior for the sizes, and those slots' log weight.

    They do not enter the likelihood, and the product of their prior ratios would swamp the weights.
    """
    surplus = 0.0
    for prefix in ("", "slip_", "settling_"):
        name = f"{prefix}size"
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        fresh = priors.draw(name, total) if name in replaced else None
        if fresh is None:
            continue
        size = posterior[name]
        fresh = fresh.reshape(size.shape)
        unused = np.arange(size.shape[-1]) >= posterior[f"{prefix}count"].to_numpy()[..., None]
        posterior = posterior.assign({name: size.copy(data=np.where(unused, fresh, size))})
        surplus += np.sum(priors.log_ratio(name, fresh), axis=tuple(range(2, size.ndim)), where=unused)
    return posterior, surplus


def _largest_changes(estimates: RobustEstimates, slots: int) -> dict[str, np.ndarray]:
    """The sampler soon adds small changes, but is slow to turn a staircase of large ones into a ramp."""
    n = len(estimates.blocks)
    rows = thinning(n, _START_POINTS)
    window = 2 * min(n // 100, 100) + 3  # About 2 % of the record.
    smooth = scipy.ndimage.median_filter(estimates.adjusted, window, mode="nearest")[rows]
    tolerance = np.maximum(
        _RANGE_TOLERANCE * np.ptp(smooth), _NOISE_TOLERANCE * estimates.noise_sd * estimates.scale[rows]
    )
    line = PiecewiseLine(estimates.blocks.times[rows], np.ones(rows.size))
    most = min(_MOST_START_CHANGES, slots, n // 6)  # A short series keeps six readings for each.
    changes = line.fewest_changes([], smooth - estimates.centre, tolerance, most)

    count = np.zeros(2, int)
    position = np.ones((2, slots), int)
    size = np.zeros((2, slots))
    for (kind, point), fitted in zip(changes, line.fit(changes, smooth).sizes, strict=True):
        position[kind, count[kind]] = max(rows[point], 1)
        size[kind, count[kind]] = fitted
        count[kind] += 1
    return {"count": count, "position": position, "size": size}

"""What ArviZ needs: each reading's score and replicate, and the hidden path of the scale."""

import numpy as np
import xarray as xr

from ....inference.monitoring.variance import Problem
from ...base import Observations, pooled
from ._data import VarianceData

PARAMETERS = ("hazard", "outlier_share")
# The most blocks that are left out in turn, which bounds the size of their log-likelihood.
_MAX_BLOCKS = 1000
# In units of log density: scores that differ by less count as equal.
_TIE = 1e-9
_SCORED = (
    "each reading given the earlier ones, the running median and the parameters. For a gauge with a "
    "resolution it is the mean density over the rounding interval"
)
_CAVEATS = {
    "compare": "The running median is taken as known, though it comes from the readings. Only fits that have "
    "the same window and covariates can be compared."
}
_ROUNDED_TAILS = (
    "The readings are rounded. Where ArviZ fits a continuous tail to the replicates, the PIT jumps at the "
    "start of each tail, which does not indicate a misfit."
)


def parameter_draws(posterior: xr.Dataset) -> np.ndarray:
    """The draws of all chains, as rows of (hazard, share)."""
    return np.column_stack([pooled(posterior[name]) for name in PARAMETERS])


def one_step_ahead(readings: VarianceData, problem: Problem) -> Observations:
    """The readings, each scored given those before it. The terms add up to the joint log density."""
    values = readings.series.to_numpy()[readings.rows]
    residuals = problem.residuals[problem.present]
    log_interval = np.log(problem.resolution) if problem.resolution else 0.0

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        terms = np.array([problem.log_predictive(*row) for row in parameter_draws(posterior)])
        terms -= log_interval
        # The first reading's score is the same in every draw, as is one after a long gap. ArviZ refuses to
        # smooth weights that are all equal, so the ties are broken by far less than any score's precision.
        tied = np.ptp(terms, axis=0) < _TIE
        terms[:, tied] += _TIE * np.random.default_rng(0).random((len(terms), 1))
        return terms

    def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        draws = parameter_draws(posterior)
        drawn = np.array([problem.draw_predictive(hazard, share, rng) for hazard, share in draws])
        # In this order, a replicate of the same rounded residual equals the reading exactly.
        drawn -= residuals
        drawn += values
        return drawn

    # A variable cannot share its name with a dim.
    name = "value" if readings.name in ("reading", "chain", "draw") else readings.name
    attrs = {"units": readings.unit} if readings.unit else {}
    caveats = _CAVEATS | {"loo_pit": _ROUNDED_TAILS} if problem.resolution else _CAVEATS
    observed = xr.DataArray(values, {"reading": readings.rows}, name=name.replace("/", " per "), attrs=attrs)
    return Observations(observed, _SCORED, log_likelihood, replicate, conditional=True, caveats=caveats)


def left_out_blocks(readings: VarianceData, problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """log p(block | all other readings), for blocks of neighbouring readings."""
    size = -(-problem.codes.size // _MAX_BLOCKS)
    blocks, first = np.unique(problem.present // size, return_index=True)
    draws = parameter_draws(posterior)
    terms = np.array([problem.log_conditional(hazard, share, size)[blocks] for hazard, share in draws])
    coords = {"chain": posterior.chain, "draw": posterior.draw, "block": readings.rows[first]}
    shaped = terms.reshape(posterior.sizes["chain"], -1, blocks.size)
    return xr.Dataset({"residual": (tuple(coords), shaped)}, coords)


def scale_paths(
    readings: VarianceData, problem: Problem, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """The ``scale`` at each reading, one path for each draw, by forward filtering and backward sampling."""
    draws = parameter_draws(posterior)
    scales = np.empty((len(draws), problem.present.size))
    for i, (hazard, share) in enumerate(draws):
        starts, levels = problem.paths(hazard, share, 1, rng)
        path = np.repeat(levels, np.diff(starts, append=problem.codes.size))
        scales[i] = problem.scales[path[problem.present]]
    coords = {"chain": posterior.chain, "draw": posterior.draw, "reading": readings.rows}
    shaped = scales.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return xr.Dataset({"scale": (tuple(coords), shaped)}, coords)

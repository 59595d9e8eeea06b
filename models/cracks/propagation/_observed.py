"""The paths as ArviZ takes them: the cycles at the end of each stretch, with no padding.

Each stretch is scored given the earlier ones of its crack, so the terms add up to the joint likelihood. The
geometry does not enter the cycles, so two geometries of the same readings can be compared.
"""

import numpy as np
import xarray as xr

from ...base import Observations
from ._answers import Fit, PropagationDraws
from ._design import Design

_SCORED = (
    "the cycles by which a crack had grown to the end of a stretch, given the parameters and that crack's "
    "earlier stretches"
)
_CAVEAT = (
    "This scores forecasts one stretch (interval of growth) ahead. To leave out whole cracks, call the "
    "model's log_likelihood() and pass its idata."
)


def observations(design: Design) -> Observations:
    """The cycles at the end of each stretch, labelled by crack and length."""
    paths = design.fleet.paths
    ends = np.concatenate([path.cycles[1:] for path in paths])
    elapsed = np.concatenate([np.diff(path.cycles) for path in paths])

    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        innovations, sds = _one_step_errors(design, posterior)
        # A log rate is a constant less ln(elapsed cycles), whose Jacobian is 1 / elapsed.
        return -(innovations**2 + np.log(2 * np.pi)) / 2 - np.log(sds * elapsed)

    def replicate(posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
        innovations, sds = _one_step_errors(design, posterior)
        return ends + elapsed * np.expm1(sds * (innovations - rng.standard_normal(sds.shape)))

    coords = {
        "stretch": np.arange(ends.size),
        "specimen": ("stretch", np.repeat([str(path.name) for path in paths], design.count)),
        "length": ("stretch", np.concatenate([path.length[1:] for path in paths])),
    }
    values = xr.DataArray(ends, coords, ["stretch"], name="cycles", attrs={"units": design.fleet.units.time})
    return Observations(
        values, _SCORED, log_likelihood, replicate, conditional=True, caveats={"loo": _CAVEAT}
    )


def _one_step_errors(design: Design, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Draw × stretch: each log rate's standardised error given the earlier ones, and the sd of that error."""
    fit = Fit(design, PropagationDraws.of(posterior))
    innovations = []
    sds = []
    for j in range(len(design.count)):
        errors, factors = fit.innovations(j)
        innovations.append(errors)
        sds.append(factors.diagonal(axis1=1, axis2=2).copy())  # A view would keep the factors in memory.
    return np.hstack(innovations), np.hstack(sds)

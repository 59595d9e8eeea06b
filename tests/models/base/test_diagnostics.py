"""The diagnostics against ArviZ."""

import numpy as np
import pytest
import xarray as xr

from strucbayes.inference.compat import az
from strucbayes.models.base._convergence import diagnose


@pytest.mark.parametrize("length", [4, 101, 400])
def test_the_diagnostics_are_arvizs_own(length):
    draws = np.random.default_rng(length).standard_t(3, (3, length, 4)).cumsum(axis=1)
    draws[..., 1], draws[..., 2] = np.round(draws[..., 1] / 3), np.arange(3 * length).reshape(3, -1) % 2
    draws[0, :, 3] *= 5
    found = diagnose(list("abcd"), draws, mcse=True)
    theirs = xr.Dataset({"x": (("chain", "draw", "scalar"), draws)})
    np.testing.assert_allclose(found["ess_bulk"], az.ess(theirs, method="bulk")["x"], rtol=1e-9)
    np.testing.assert_allclose(found["r_hat"], az.rhat(theirs)["x"], rtol=1e-9)
    np.testing.assert_allclose(found["mcse_mean"], az.mcse(theirs, method="mean")["x"], rtol=1e-9)

"""The product with the weights that link regions."""

import numpy as np
import pytest

from strucbayes.inference.cracks.counts._regions import Counts, smooth, weight_matrix


@pytest.mark.parametrize("regions", [1, 7, 45, 120])
@pytest.mark.parametrize("in_order", [True, False])
def test_smoothing_is_the_matrix_product_however_the_windows_lie(regions, in_order):
    rng = np.random.default_rng(regions)
    window = rng.integers(3, size=regions)
    window = np.sort(window) if in_order else window
    x = rng.uniform(0, 5, regions)
    distance2 = np.where(window[:, None] == window, (x[:, None] - x) ** 2, np.inf)
    values = rng.random((2, regions))
    data = Counts.of(values, values, np.ones((regions, 1)), distance2)
    omega = weight_matrix(0.5, data)
    found = np.full_like(values, np.nan)
    smooth(values, omega.ravel(), data.pairs.spans, found)
    np.testing.assert_allclose(found, values @ omega, rtol=1e-12)

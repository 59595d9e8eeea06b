"""The polynomials against the library functions that they replace, as they are compiled."""

import numba
import numpy as np
from scipy.special import erfcx

from strucbayes.inference.kernels import exp2, log2, scaled_tail

RNG = np.random.default_rng(0)


def compiled(function, values):
    call = numba.njit(lambda value: function(value))
    return np.array([call(value) for value in values])


def test_exp2_is_exact_to_rounding_and_never_zero():
    t = np.concatenate([RNG.uniform(-900, 0, 2000), RNG.uniform(-2, 0, 2000), [0, -0.5, -1.5, -900]])
    *found, least = compiled(exp2, [*t, -np.inf])
    np.testing.assert_allclose(found, np.exp2(t), rtol=7e-16)
    assert 0 < least < 1e-270


def test_log2_is_exact_to_rounding():
    x = np.concatenate([RNG.uniform(1, 50, 2000), 10 ** RNG.uniform(-300, 300, 2000), [1, 2**0.5, 1 + 1e-12]])
    np.testing.assert_allclose(compiled(log2, x), np.log2(x), rtol=9e-16)


def test_the_scaled_tail_holds_however_far_out():
    z = np.concatenate([np.linspace(0, 10, 2000), np.geomspace(10, 1e100, 500)])
    np.testing.assert_allclose(compiled(scaled_tail, z), erfcx(z / np.sqrt(2)) / 2, rtol=5e-14)

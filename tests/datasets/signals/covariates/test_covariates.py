"""Covariates are paired with a series, refused where useless, and their effects found despite changes."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from strucbayes.datasets.signals import timed
from strucbayes.datasets.signals.covariates import align_covariates, estimate_effects, lagged


@pytest.fixture
def log():
    rng, hours = np.random.default_rng(0), np.arange(3000)
    air = 10 + 4 * np.sin(hours * np.pi / 12) + lfilter([0.3], [1, -0.98], rng.normal(size=hours.size))
    felt = lfilter([1 - np.exp(-1 / 6)], [1, -np.exp(-1 / 6)], air - air[0]) + air[0]
    width = rng.normal(1 - 0.01 * felt, 0.002) + 0.5 * (hours > 1000) + 1e-4 * np.maximum(hours - 2000, 0)
    return pd.DataFrame({"width": width, "air": air}, pd.date_range("2021", periods=hours.size, freq="h"))


def aligned(series, covariates):
    return align_covariates(covariates, series, timed(series, quiet=True))


def test_the_lag_filter_is_its_recursion_for_uneven_steps():
    rng = np.random.default_rng(1)
    times, values = np.cumsum(rng.exponential(size=200)), rng.normal(size=200)
    expected = [values[0]]
    for step, value in zip(np.diff(times), values[1:], strict=True):
        expected.append(value + np.exp(-step / 7) * (expected[-1] - value))
    np.testing.assert_allclose(lagged(values, times, 7), expected, atol=1e-12)
    np.testing.assert_array_equal(lagged(values, times, 0), values)


def test_effect_and_lag_are_found_despite_a_step_and_growth(log):
    covariates = aligned(log.width, log.air)
    effects = estimate_effects(log.width.to_numpy(), covariates)
    assert effects.effect[0] == pytest.approx(-0.01, rel=0.02)
    assert effects.lag[0] / 3600 == pytest.approx(6, rel=0.03)
    assert np.std((log.width - effects.part(covariates))[:1000]) < 0.0022
    assert effects.doubt(covariates)[0] > 0.01 > 1e-6 > effects.doubt(covariates)[200]


def test_covariates_follow_the_rows_of_a_reversed_log(log):
    backward = log[::-1]
    np.testing.assert_array_equal(aligned(backward.width, backward.air.to_numpy()).values[:, 0], log.air)


def test_covariates_with_their_own_times_are_interpolated(log):
    covariates = aligned(log.width, log.air[::2])
    assert covariates.known.all()
    assert np.std(covariates.values[:, 0] - log.air) < 0.3
    with pytest.raises(ValueError, match="time zone"):
        aligned(log.width, log.air[::2].tz_localize("UTC"))


def test_short_gaps_are_filled_and_long_ones_reported(log):
    air = log.air.copy()
    air.iloc[100:102], air.iloc[500:600] = np.nan, -9999
    with pytest.warns(UserWarning, match="air") as caught:
        covariates = aligned(log.width, air)
    said = " ".join(str(warning.message) for warning in caught)
    assert "missing for 2 of" in said
    assert "missing for 100 of" in said
    assert np.flatnonzero(~covariates.known).tolist() == list(range(500, 600))
    assert covariates.restarts.tolist() == [0, 600]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda air: air * 0 + 20, "constant"),
        (lambda air: np.arange(len(air)) + air / 10, "cannot be separated from the trend"),
        (
            lambda air: {"celsius": air, "fahrenheit": 32 + 1.8 * air},
            "cannot be separated from the other covariates",
        ),
        (lambda air: air.to_numpy()[1:], "differ in length"),
        (lambda air: air.where(np.arange(len(air)) < 500), "missing for 2,499"),
        (lambda air: ["air"], "not their names"),
    ],
)
def test_useless_covariates_are_refused(log, make, message):
    with pytest.raises(ValueError, match=message):
        aligned(log.width, make(log.air))

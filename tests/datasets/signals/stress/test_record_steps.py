"""The steps from a record to its peaks, and the simulators."""

import warnings

import numpy as np
import pytest
from scipy import signal, stats

from strucbayes import datasets

RECORD = datasets.simulate_strain_record(hours=4, random_seed=1)


def pulses(size, every, height):
    phase = np.arange(size) % every - every / 2
    return height * np.exp(-0.5 * (phase / 8) ** 2)


def test_every_case_is_simulated_from_its_parameters():
    cases = datasets.mixture_cases()
    assert len(cases.index.unique("case")) == 8 + 6 + 5 + 1
    assert cases.loc["3-1"].to_numpy().tolist() == [[1, 1, 0.9], [5, 1, 0.1]]
    for case in cases.index.unique("case"):
        y, (mu, sigma2, weight) = datasets.simulate_mixture(case, random_seed=1), cases.loc[case].to_numpy().T
        assert len(y) == (4200 if case == "tsing-ma" else 1000)
        shares = stats.norm.cdf(y.to_numpy()[:, None], mu, np.sqrt(sigma2)) @ weight
        assert stats.kstest(shares, "uniform").pvalue > 1e-3 / 20


def test_drift_goes_and_the_loads_keep_their_height():
    clean = datasets.remove_drift(RECORD.strain, fs=5)
    assert np.abs(RECORD.strain - clean - RECORD.drift).max() < 0.5  # Of a drift of over 100.
    peaks = datasets.extract_peaks(clean)
    assert 0.99 * 720 <= len(peaks) <= 720
    assert (peaks.index // 20).is_unique
    assert peaks.equals(clean[peaks.index])


def test_a_parked_load_is_not_taken_for_drift():
    parked = 30.0 * ((RECORD.index > 7000) & (RECORD.index < 7200))
    clean = datasets.remove_drift(RECORD.strain + parked, fs=5)
    assert np.abs(RECORD.strain + parked - clean - RECORD.drift).max() < 1


def test_a_short_record_loses_its_slope():
    load = pulses(6000, 500, 10)
    assert np.allclose(datasets.remove_drift(load + np.linspace(50, 70, 6000), fs=100), load, atol=0.1)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_the_default_prominence_passes_loads_and_not_noise(scale):
    noise = np.random.default_rng(1).normal(size=50_000)
    assert datasets.noise_level(scale * noise) == pytest.approx(scale, rel=0.05)
    assert datasets.extract_peaks(scale * noise).empty
    assert len(datasets.extract_peaks(scale * (noise + pulses(50_000, 1000, 12)))) == 50


def test_noise_that_is_not_white_is_not_taken_for_loads():
    rng = np.random.default_rng(1)
    noise = rng.normal(size=50_000) + signal.lfilter([0.3], [1, -0.9], rng.normal(size=50_000))
    assert datasets.noise_level(noise) == pytest.approx(noise.std(), rel=0.1)
    assert datasets.extract_peaks(noise).empty


def test_the_return_to_rest_between_dips_counts_only_with_a_given_prominence():
    record = np.random.default_rng(1).normal(size=5000) - pulses(5000, 1000, 50)
    assert datasets.extract_peaks(record).empty
    assert len(datasets.extract_peaks(record, prominence=20)) == 4


def test_a_coarse_gauge_gives_each_load_once():
    rng = np.random.default_rng(1)
    record = np.round(pulses(20_000, 500, 8) + rng.normal(0, 0.2, 20_000)) + np.linspace(0, 3, 20_000)
    assert len(datasets.extract_peaks(datasets.remove_drift(record, fs=1))) == 40
    assert len(datasets.extract_peaks([0, 0, 0, 9, 8, 9, 0, 0, 0], prominence=5)) == 1


def test_a_record_that_is_mostly_loaded_is_reported():
    noise = np.random.default_rng(1).normal(size=20_000)
    busy, quiet = (50 * (np.arange(20_000) % 200 < on) + noise for on in (140, 60))
    with pytest.warns(UserWarning, match="30 % of the record lies well below zero"):
        datasets.extract_peaks(datasets.remove_drift(busy, fs=1))
    with warnings.catch_warnings(action="error"):
        assert len(datasets.extract_peaks(datasets.remove_drift(quiet, fs=1))) == 100


def test_a_load_still_on_at_the_end_counts():
    assert datasets.extract_peaks([0, 0, 6, 0, 0, 0, 7, 8, 7], prominence=5).to_dict() == {2: 6, 7: 8}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.strain_to_stress([1.0], 210e9), "must be in GPa"),
        (lambda: datasets.strain_to_stress([1.0], 210, "mm"), "a unit of length"),
        (lambda: datasets.extract_peaks([1, 2, np.nan, 4]), r"missing \(NaN\) in row 2"),
        (lambda: datasets.extract_peaks([1, 2, 1], prominence=-1), "must be positive"),
        (
            lambda: datasets.remove_drift(RECORD.strain, 5, period=1),
            "the loads would be removed with the drift",
        ),
        (lambda: datasets.remove_drift(RECORD.strain, 0), "must be positive"),
        (lambda: datasets.simulate_mixture("4-1"), "Unknown case"),
    ],
)
def test_bad_records_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()

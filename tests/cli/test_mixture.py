"""From a record to peaks, the simulators, and the command."""

import html
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from strucbayes import datasets
from strucbayes.models import load

RECORD = datasets.simulate_strain_record(hours=4, random_seed=1)
QUICK = ("--seed", 1, "--draws", 400, "--tune", 300)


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
        (lambda: datasets.strain_to_stress([1.0], 210, "mm"), "Unknown strain unit"),
        (lambda: datasets.extract_peaks([1, 2, np.nan, 4]), r"missing \(NaN\) in row 2"),
        (lambda: datasets.extract_peaks([1, 2, 1], prominence=-1), "must be positive"),
        (lambda: datasets.remove_drift(RECORD.strain, 5, period=1), "the loads would go with it"),
        (lambda: datasets.remove_drift(RECORD.strain, 0), "must be positive"),
        (lambda: datasets.simulate_mixture("4-1"), "Unknown case"),
    ],
)
def test_bad_records_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.fixture
def mixture(run, tmp_path):
    def mixture(table, *more):
        table.to_csv(tmp_path / "in.csv", index=False)
        return run("mixture", tmp_path / "in.csv", "--column", table.columns[-1], "--out", tmp_path, *more)

    return mixture


def test_the_command_goes_from_strain_to_a_spectrum(mixture, tmp_path):
    table = (-RECORD.strain.iloc[:18_000]).reset_index().rename(columns={"strain": "<b>gauge"})
    options = ["--peaks", "--modulus", 210, "--compression", "--components", 2, "--at", 8]
    status, out, _ = mixture(table, *options, *QUICK)
    peaks, page = pd.read_csv(tmp_path / "peaks.csv"), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert status == 0
    assert "at 5 Hz, over 60.0 minutes" in out
    assert len(peaks) == pytest.approx(180, abs=2)
    heights = 0.21 * (RECORD.strain - RECORD.drift)[peaks["time (s)"]]
    assert np.allclose(peaks["peak compressive stress (MPa)"], heights, atol=0.15)
    assert f"with probability {load(tmp_path / 'fit.nc').exceedance(8)['mean'].item():.3g}" in page
    assert "<b>gauge" not in page
    assert "<b>gauge" in html.unescape(page)


@pytest.mark.parametrize(("name", "doubted"), [("time", True), ("time_s", False)])
def test_a_clock_without_a_unit_and_a_gap_in_it_are_reported(mixture, name, doubted):
    table = pd.DataFrame({name: np.arange(400) / 4 + 60 * (np.arange(400) >= 100), "y": 0.0})
    _, _, err = mixture(table, "--peaks")
    assert ("was read as seconds, which makes 4 Hz" in err) == doubted
    assert "1 gap(s), the longest of 60.25 s before row 102" in err


def test_a_raw_record_fitted_as_peaks_is_reported(mixture):
    _, _, err = mixture(RECORD[["strain"]].iloc[:2000], "--components", 1, *QUICK)
    assert "extract its peaks first (--peaks)" in err
    assert "The fitted tail is too light" in err


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        ({"y": [1, 2, None, 4], "z": [1, 2, None, 4], "t": [1, 2, 3, 4]}, ["--column", "z"], "in row 4"),
        ({"y": [2] * 20}, [], "is constant"),
        ({"y": [2] * 40}, ["--peaks"], "has 0 peaks"),
        ({"y": range(40)}, ["--prominence", 1], "Add --peaks"),
        ({"y": range(40)}, ["--components", "x"], "whole number"),
        ({"y": range(40)}, ["--peaks", "--drift-period", 60], "Give --fs or --time"),
        ({"time": [*range(39), 3], "y": range(40)}, ["--peaks"], "'time' runs backwards in row 41"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line(mixture, table, more, message):
    status, _, err = mixture(pd.DataFrame(table), *more)
    assert status == 2
    assert message in err.splitlines()[-1]


def test_the_munich_record_has_three_loads_and_the_report_says_that_is_few(public_data, run, tmp_path):
    path = public_data / "mixture" / "munich-bridge-strain.csv"
    status, out, _ = run(
        "mixture", path, "--column", r"DMS_CN (um\m)", "--peaks", "--out", tmp_path, "--seed", 1
    )
    time, height = pd.read_csv(tmp_path / "peaks.csv").to_numpy().T[:2]
    assert status == 0
    assert "too few for a spectrum" in out
    assert time == pytest.approx([31, 108, 489], abs=1)
    # The highest reading is −134.1, and the gauge rests at −145.0.
    assert height.max() == pytest.approx(145.0 - 134.1, abs=0.3)
    assert load(tmp_path / "fit.nc").components == 1

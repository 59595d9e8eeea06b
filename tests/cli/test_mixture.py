"""``strucbayes mixture``."""

import html

import numpy as np
import pandas as pd
import pytest

from strucbayes import datasets
from strucbayes.models import load

RECORD = datasets.simulate_strain_record(hours=1, random_seed=1)
QUICK = ("--seed", 1, "--draws", 400, "--tune", 300)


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
    assert ("was read as seconds, which gives 4 Hz" in err) == doubted
    assert "1 gap(s). The longest lasts 1.004 min and ends at 85.0" in err


@pytest.mark.slow
def test_a_raw_record_fitted_as_peaks_is_reported(mixture):
    status, out, _ = mixture(RECORD[["strain"]].iloc[:2000], "--components", 1, "--strict", *QUICK)
    assert status == 4
    assert "extract its peaks first (--peaks)" in out
    assert "(upper tail; dependence between peaks" in out


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        ({"y": [1, 2, None, 4], "z": [1, 2, None, 4], "t": [1, 2, 3, 4]}, ["--column", "z"], "in row 4"),
        ({"y": [2] * 20}, [], "is constant"),
        ({"y": [2] * 40}, ["--peaks"], "has 0 peaks"),
        ({"y": range(40)}, ["--prominence", 1], "Add --peaks"),
        ({"y": range(40)}, ["--components", "x"], "whole number"),
        ({"y": range(40)}, ["--peaks", "--drift-period", 60], "Give --fs or --time"),
        ({"time": [*range(39), 3], "y": range(40)}, ["--peaks"], "it goes backwards in row 41"),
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

"""``strucbayes life``, and the demo's journey."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import simulate_traffic
from strucbayes.models import FatigueCurve, RemainingLife, load

STRESS = simulate_traffic(4, random_seed=1).stress
TABLE = (STRESS / 0.21).rename("strain").reset_index()
USUAL = ("--column", "strain", "--modulus", 210, "--seed", 1)


def test_a_record_gives_the_years_left(run, tmp_path):
    TABLE.assign(strain=TABLE["strain"].mask(TABLE.index == 50_000, -9999)).to_csv(
        tmp_path / "a.csv", index=False
    )
    status, out, err = run(
        "life", tmp_path / "a.csv", *USUAL, "--curve", "en1993:71", "--age", 30, "--out", tmp_path
    )
    life = load(tmp_path / "fit.nc").life()
    assert status == 0, err
    assert life == pytest.approx(RemainingLife(STRESS, 10, "en1993:71", age=30).life(), rel=0.01)
    assert out.startswith(f"The remaining life is {life:.3g} years")
    assert out.splitlines()[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "repairs.csv")["kind"].tolist() == ["gap"]
    assert pd.read_csv(tmp_path / "years.csv")["failure probability"].is_monotonic_increasing


def test_a_fitted_curve_must_be_explained_and_keeps_its_own_results(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.iloc[:6000].to_csv("a.csv", index=False)
    curve = FatigueCurve([30, 40, 50, 60, 70, 80], [3e8, 1.2e8, 3e7, 2.4e7, 9e6, 7e6])
    curve.fit(random_seed=1)
    curve.save("results/fit.nc")
    status, _, err = run("life", "a.csv", *USUAL, "--curve", "results/fit.nc")
    assert (status, "--curve-load" in err) == (2, True)
    status, out, _ = run(
        "life", "a.csv", *USUAL, "--curve", "results/fit.nc", "--curve-load", "range", "--strict"
    )
    assert (status, out.startswith("Do not rely")) == (4, True)
    assert isinstance(load("results/fit.nc"), FatigueCurve)
    assert isinstance(load("results/life/fit.nc"), RemainingLife)


def test_many_files_and_sensors_resume_and_go_past_a_broken_file(run, tmp_path, monkeypatch):
    (folder := tmp_path / "in").mkdir()
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(100 * np.arange(len(TABLE)), unit="ms")
    table = pd.DataFrame({"time": times, "strain": TABLE["strain"], "high": 1.2 * TABLE["strain"]})
    for name, at in zip("dcba", range(0, len(table), 36_000), strict=True):
        table.iloc[at : at + 36_000].to_csv(folder / f"{name}.csv", index=False)
    words = [
        "life",
        folder,
        *USUAL,
        "--column",
        "high",
        "--curve",
        "dnv:F",
        "--workers",
        0,
        "--out",
        tmp_path,
    ]
    status, out, err = run(*words)
    lives = pd.read_csv(tmp_path / "lives.csv", index_col="sensor")["years at 5 %"]
    assert status == 0, err
    assert "carried over 3 of the joins" in out
    assert "These results are for high, the worst of 2 sensors" in out
    assert lives["strain"] == pytest.approx(RemainingLife(STRESS, 10, "dnv:F").life(), rel=0.01)

    monkeypatch.setattr("strucbayes.models.fatigue.life._files.count_part", None)
    (folder / "e.csv").write_text("time,other\n1,2\n2,3\n")
    status, _, err = run(*words)
    assert (status, "e.csv" in err) == (2, True)
    assert pd.read_csv(tmp_path / "lives.csv", index_col="sensor")["years at 5 %"].equals(lives)


def test_the_almere_footbridge_is_too_short_for_a_life(public_data, run, tmp_path):
    path = public_data / "records" / "almere-footbridge.csv"
    options = ["--column", "B-N-04", "--fs", 20, "--modulus", 210, "--curve", "dnv:F", "--out", tmp_path]
    status, out, _ = run("life", path, *options)
    assert (status, out.startswith("Do not rely")) == (0, True)
    assert "From a record of 20 minutes" in out


def test_the_demo_gives_a_life_and_calls_it_simulated(run, tmp_path):
    status, out, _ = run("demo", "--seed", 1, "--out", tmp_path)
    page = (tmp_path / "life.html").read_text(encoding="utf-8")
    assert status == 0
    for text in (out, page):
        assert "The remaining life is 6.61 years" in text
        assert "The record is simulated" in text
    assert "Checks passed" in page


def test_histograms_are_combined_checked_and_inspected(run, tmp_path):
    (tmp_path / "calm.csv").write_text("range,n\nksi,-\n5,2e6\n10,1e4\n")
    (tmp_path / "storm.csv").write_text("range,n\nMPa,-\n90,1e5\n")
    status, out, err = run(
        *("life", tmp_path / "calm.csv", tmp_path / "storm.csv", "--column", "range", "--counts", "n"),
        *("--duration", "1 year", "--share", 0.9, "--share", 0.1, "--curve", "dnv:D", "--age", 20),
        *("--environment", "corrosion", "--thickness", 20, "--design-factor", 3),
        *("--inspection", 10, "--inspection", 20, "--detectable", 2, "--seed", 1, "--out", tmp_path),
    )
    assert status == 0, err
    yearly = (0.9 * (2e6 * 34.474**3 + 1e4 * 68.948**3) + 0.1 * 1e5 * 90**3) / 10**11.687
    assert f"design factor of 3, Miner's sum is {3 * yearly:.3g} a year" in out
    assert "allows for 2 inspections" in out
    assert f"check fails already, with a factored sum of {60 * yearly:.3g}" in out.splitlines()[0]
    assert "free corrosion" in (tmp_path / "report.html").read_text(encoding="utf-8")

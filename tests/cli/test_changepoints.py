"""``strucbayes changepoints``."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import load

NOISE = np.random.default_rng(0).normal(size=3000) * np.repeat([1.1, 10, 1.1], [1500, 400, 1100])
TIMES = pd.date_range("2016-06-05 23:00", periods=3000, freq="2s")
TABLE = pd.DataFrame({"time": TIMES, "WWS4": (0.5 + 0.0005 * np.rint(NOISE)).round(4)})


@pytest.fixture
def changepoints(run, tmp_path):
    def changepoints(table, *more):
        table.to_csv(tmp_path / "day.csv", index=False)
        column = ["--column", table.columns[-1]]
        return run("changepoints", tmp_path / "day.csv", *column, "--out", tmp_path / "out", *more)

    return changepoints


@pytest.mark.parametrize("method", ["bayes", "lcp"])
def test_a_method_writes_its_sequences(changepoints, tmp_path, method):
    table = TABLE.rename(columns={"WWS4": r"<b>$\bad$/"})
    status, out, err = changepoints(table, "--method", method, "--seed", 1)
    assert (status, err) == (0, "")
    assert "has 1 anomalous sequence" in out
    found = pd.read_csv(tmp_path / "out" / "anomalies.csv", parse_dates=["start_time"])
    assert np.abs(found[["start", "stop"]].to_numpy() - [1500, 1900]).max() <= 45
    assert found.start_time[0] == TIMES[found.start[0]]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    if method == "bayes":
        assert load(tmp_path / "out" / "fit.nc").anomalous().stop.equals(found.stop)


def test_an_unconverged_fit_still_writes_an_empty_answer(changepoints, tmp_path):
    status, out, _ = changepoints(TABLE[::-1], "--no-times", "--draws", 20, "--min-length", 600)
    assert status == 3
    assert "No anomalous sequence" in out
    found = pd.read_csv(tmp_path / "out" / "anomalies.csv")
    assert found.empty
    assert list(found)[:3] == ["start", "stop", "probability"]


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        (TABLE.assign(WWS4=0.5), [], "'WWS4' is constant"),
        (TABLE[:5], [], "too short"),
        (TABLE.iloc[np.r_[1, 0, 2:500]], [], "'time' is not sorted: it goes backwards in row 3"),
        (
            TABLE.assign(time=TIMES[np.r_[:9, 8:2999]], WWS4=NOISE),
            ["--method", "vcp"],
            "'time' is repeated in row 11",
        ),
        (TABLE, ["--time", "clock"], "'time', 'WWS4'"),
        (TABLE, ["--method", "pelt"], "Unknown method"),
        (TABLE, ["--method", "cmad", "--factor", 2], "--factor is not an option of cmad"),
        (TABLE, ["--method", "vcp", "--draws", 9], "does not sample a posterior"),
        (TABLE, ["--threshold", 50, "--seed", 1], "between 0 and 1"),
    ],
)
def test_bad_input_is_one_line_with_status_2(changepoints, tmp_path, table, more, words):
    status, _, err = changepoints(table, *more)
    assert (status, err.count("\n")) == (2, 1)
    assert words in err
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("method", ["bayes", "vcp"])
def test_a_jump_at_the_end_reaches_the_headline_and_its_file(changepoints, tmp_path, method):
    table = TABLE.assign(WWS4=TABLE.WWS4 + 0.2 * (TABLE.index >= 2990))
    status, out, _ = changepoints(table, "--method", method, "--seed", 1, "--strict")
    ((position, size),) = pd.read_csv(tmp_path / "out" / "jumps.csv")[["position", "size"]].to_numpy()
    assert (status, position, size) == (0, 2990, pytest.approx(0.2, abs=0.0011))
    assert out.startswith(f"The level of 'WWS4' jumps by {size:+.3g} at time {TIMES[2990]}")


@pytest.mark.parametrize("method", ["bayes", pytest.param("cmad", marks=pytest.mark.slow)])
def test_the_temperature_cures_a_failed_check(changepoints, tmp_path, method):
    air = 10 * np.sin(np.arange(3000) / 20)
    table = TABLE.assign(air=air, width=TABLE.WWS4 - 0.01 * air)
    status, out, _ = changepoints(table, "--method", method, "--seed", 1, "--strict")
    assert (status, out.startswith("Do not rely")) == (4, True)
    status, out, _ = changepoints(table, "--method", method, "--seed", 1, "--strict", "--temperature", "air")
    assert (status, "has 1 anomalous sequence" in out) == (0, True)


def test_a_log_is_put_in_order_and_its_gap_codes_can_be_kept(changepoints, tmp_path):
    table = TABLE.assign(WWS4=TABLE.WWS4.mask(TABLE.index % 97 == 50, -9999))[::-1]
    status, _, err = changepoints(table, "--seed", 1)
    assert (status, "were reversed" in err, "read as missing" in err) == (0, True, True)
    assert load(tmp_path / "out" / "fit.nc").series.isna().sum() == 31
    changepoints(table, "--seed", 1, "--keep-codes")
    assert load(tmp_path / "out" / "fit.nc").series.min() == -9999
    assert np.abs(pd.read_csv(tmp_path / "out" / "anomalies.csv").start - 1500).max() <= 5

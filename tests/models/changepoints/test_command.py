"""``strucbayes changepoints``."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import load
from strucbayes.models.changepoints._table import timed_series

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


@pytest.mark.parametrize("method", ["bayes", "lcp", "cmad"])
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
        (TABLE[::-1], [], "'time' is not sorted: it goes backwards in row 3"),
        (TABLE.iloc[np.r_[:9, 8:500]], ["--method", "vcp"], "'time' is repeated in row 11"),
        (TABLE, ["--time", "clock"], "'time', 'WWS4'"),
        (TABLE, ["--method", "pelt"], "Unknown method"),
        (TABLE, ["--method", "cmad", "--factor", 2], "--factor is not an option of cmad"),
        (TABLE, ["--method", "vcp", "--draws", 9], "samples nothing"),
        (TABLE, ["--threshold", 50, "--seed", 1], "between 0 and 1"),
    ],
)
def test_bad_input_is_one_line_with_status_2(changepoints, tmp_path, table, more, words):
    status, _, err = changepoints(table, *more)
    assert (status, err.count("\n")) == (2, 1)
    assert words in err
    assert not list(tmp_path.glob("out/*"))


def test_the_time_column_is_found():
    width, seconds = TABLE[["WWS4"]], 2 * np.arange(3000)
    split = width.assign(day=TIMES.normalize(), clock=TIMES.strftime("%H:%M:%S"))
    assert (timed_series(split, "WWS4").index == TIMES).all()
    for name in ("t", "Time [s]", "T (s)"):
        assert timed_series(width.assign(**{name: seconds}), "WWS4").index.tolist() == seconds.tolist()
    for name in ("T", "T (°C)"):
        assert isinstance(timed_series(width.assign(**{name: NOISE}), "WWS4").index, pd.RangeIndex)

"""A job that has nothing to do with change points."""

import warnings

import pandas as pd
import pytest

from strucbayes.models.campaign import Job, UnsuitableRecordError, run_campaign


class Total(Job):
    follows, covariates = True, ("gain",)

    def __init__(self):
        self.calls = []

    def each(self, record):
        self.calls.append(record.series.name)
        if record.series.nunique() == 1:
            raise UnsuitableRecordError("It is dead.")
        return {"total": float((record.series * record.covariates["gain"]).sum())}

    def across(self, column, parts):
        self.calls.append(f"across {column}")
        warnings.warn("Mind the gap.", stacklevel=1)
        return {"totals": [part["total"] for part in parts]}


def write(path, day, readings):
    times = pd.date_range(f"2020-01-0{day}", periods=4, freq="h")
    pd.DataFrame({"time": times, "a": readings, "b": 1.5, "gain": 2.0}).to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    write(folder / "1.csv", 2, [1, 5, 2, -9999])
    write(folder / "2.csv", 1, [3, 0, 1, 1])
    return folder


def test_a_sensor_is_followed_in_the_order_of_time(folder):
    results = run_campaign(folder, Total(), workers=0)
    assert [(record.column, record.status) for record in results.records] == [
        ("a", "done"),
        ("b", "skipped"),
    ] * 2
    assert {name: outcome.result for name, outcome in results.sensors.items()} == {"a": {"totals": [10, 16]}}
    assert results.problems["message"].iloc[-1] == "Mind the gap."


def test_a_sensor_is_followed_again_only_if_one_of_its_files_has_changed(folder, tmp_path):
    def calls():
        run_campaign(folder, job := Total(), store=tmp_path / "store", workers=0)
        return job.calls

    assert calls() == ["a", "b", "a", "b", "across a"]
    assert calls() == []
    write(folder / "3.csv", 3, [1, 0, 1, 1])
    assert calls() == ["a", "b", "across a"]

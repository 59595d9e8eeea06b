"""A night at a site, on simulated logs."""

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import follow_site

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SITE = pd.DataFrame(
    {
        "sensor": ["calm", "slips", "sticks", "opens"],
        "unit": ["mm", None, None, "mm"],
        "limit": [2, None, None, 1.3],
        "covariates": ["control", None, None, None],
    }
)


def write_log(folder, rows):
    rng = np.random.default_rng(0)
    row = np.arange(150)
    control = rng.normal(0, 0.2, 150)
    log = pd.DataFrame({name: rng.normal(1, 0.01, 150) for name in SITE["sensor"]})
    log["calm"] = 1000 * (log["calm"] + control)
    log["slips"] += 0.2 * (row >= 130)
    log.loc[125:, "sticks"] = log.loc[125, "sticks"]
    log["opens"] += 0.5 * (row >= 140)
    log = log.assign(control=control, battery=13 - row / 100, time=pd.date_range("2021-01-01", periods=150))
    units = ",".join("µm" if name == "calm" else "" for name in log)
    header, body = log[rows].to_csv(index=False, lineterminator="\n").split("\n", 1)
    (folder / f"{rows.start}.csv").write_text(f"{header}\n{units}\n{body}", encoding="utf-8")


def test_the_command_follows_each_sensor_by_its_row_and_puts_the_worst_first(run, tmp_path):
    SITE.to_csv(tmp_path / "site.csv", index=False)
    logs = tmp_path / "logs"
    logs.mkdir()
    flags = [
        "--site",
        tmp_path / "site.csv",
        "--out",
        tmp_path / "out",
        "--workers",
        0,
        "--draws",
        30,
        "--alarm",
    ]
    write_log(logs, slice(0, 120))
    assert run("scan", logs, *flags)[0] == 3
    (logs / "0.csv").unlink()
    write_log(logs, slice(120, 150))
    (logs / "broken.csv").write_bytes(b"")
    status, said, error = run("scan", logs, *flags)
    assert (status, "broken.csv" in error) == (5, True)
    assert said.startswith("Past its limit: opens. Sensor fault: sticks. New change: slips.")
    sensors = pd.read_csv(tmp_path / "out" / "sensors.csv").set_index("sensor")
    assert list(sensors.index) == ["opens", "sticks", "slips", "calm"]
    assert 0.3 < sensors.loc["calm", "reading"] < 1.7
    assert "control" in sensors.loc["calm", "finding"]
    changes = pd.read_csv(tmp_path / "out" / "changes.csv")
    assert changes[["sensor", "position"]].to_numpy().tolist() == [["opens", 140], ["slips", 130]]
    assert run("scan", logs, *flags, "--limit", 3)[0] == 2


def test_a_change_under_the_threshold_is_not_quiet_on_its_night_or_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("strucbayes.models.monitoring.nightly._model._THRESHOLD", 1.1)  # None reaches it.
    statuses = []
    for rows in (120, 140, 150):
        write_log(tmp_path, slice(0, rows))
        night = follow_site(tmp_path / "0.csv", SITE[1:2], tmp_path / "states", workers=0)
        statuses.append(night.sensors["status"][0])
    assert statuses == ["quiet", "may have changed", "may have changed"]
    assert not night.alarm


def test_states_are_kept_only_once_the_report_is_written(tmp_path):
    write_log(tmp_path, slice(0, 60))
    site = pd.DataFrame({"sensor": ["slips", "absent"]})

    def fail(night):
        assert night.errors["sensor"].tolist() == ["absent"]
        raise OSError("no room")

    with pytest.raises(OSError, match="no room"):
        follow_site(tmp_path / "0.csv", site, tmp_path / "states", workers=0, draws=20, report=fail)
    assert not list((tmp_path / "states").glob("*.json"))


@pytest.mark.slow
def test_dasks_workers_give_the_same_night(tmp_path):
    write_log(tmp_path, slice(0, 150))
    here, there = (
        follow_site(tmp_path / "0.csv", SITE[1:3], tmp_path / str(workers), workers=workers, draws=20)
        for workers in (0, 1)
    )
    pd.testing.assert_frame_equal(here.sensors, there.sensors)


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"sensor": ["a"], "uper": [1]}, "'uper'"),
        ({"unit": ["mm"]}, "a column 'sensor'"),
        ({"sensor": ["a", "A"]}, "is repeated"),
        ({"sensor": ["a"], "lower": [2], "upper": [1]}, "not below the upper"),
        ({"sensor": ["a"], "upper": ["high"]}, "not a number"),
    ],
)
def test_a_bad_site_table_is_refused(tmp_path, site, words):
    with pytest.raises(ValueError, match=words):
        follow_site(tmp_path, pd.DataFrame(site), tmp_path / "states")

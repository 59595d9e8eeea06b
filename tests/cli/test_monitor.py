"""``strucbayes monitor``, on the first night and on later ones."""

import errno
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from strucbayes.datasets import simulate_crack_log
from strucbayes.models import OnlineTrend
from strucbayes.models.monitoring.nightly import _files


@pytest.fixture
def log():
    return simulate_crack_log(40, steps={10: 0.2, 35: 0.1}, lag=3, random_seed=1).rename(
        columns={"temperature": "air"}
    )


def test_a_first_run_fits_and_later_ones_take_only_the_new_rows(run, tmp_path, log):
    file, out = tmp_path / "log.csv", tmp_path / "results"
    words = [
        "monitor",
        file,
        "--column",
        "width",
        "--limit",
        2,
        "--state",
        tmp_path / "state.json",
        "--out",
        out,
    ]
    log[:720].to_csv(file)
    status, said, _ = run(*words, "--temperature", "air", "--seed", 1, "--strict")
    assert status == 0
    for part in (
        "air and cycles taken out",
        "a step of +0.",
        "2021-01-11 00:00",
        "limit of 2",
        "The noise never stays at",
        "Converged",
    ):
        assert part in said
    assert pd.read_csv(out / "changes.csv")["position"].tolist() == [240]
    assert {"report.html", "fit.nc", "summary.csv", "anomalies.csv"} <= {path.name for path in out.iterdir()}

    log.to_csv(file)
    words += ["--draws", 30, "--tune", 30, "--chains", 2]
    status, said, _ = run(*words, "--temperature", "air")
    assert (status, "1 new change in 240 new readings" in said) == (3, True)
    assert pd.read_csv(out / "changes.csv")["position"].tolist() == [240, 840]
    status, said, _ = run(*words, "--temperature", "air", "--alarm")
    assert (status, "has no new reading since" in said) == (5, True)
    assert pd.read_csv(out / "changes.csv")["position"].tolist() == [240, 840]
    status, _, error = run(*words)
    assert (status, "follows the columns 'width', 'air'" in error) == (2, True)


@pytest.fixture
def night(run, tmp_path):
    """Runs the job on the first so many of 200 daily readings, of which row 170 is over the limit."""
    log = pd.DataFrame({"width": np.random.default_rng(0).normal(1, 0.01, 200).round(5)})
    log.index = pd.date_range("2021-01-01", periods=200, name="time")
    log.iloc[170] = 1.6

    def run_night(rows, *flags, cut=0):
        text = log[:rows].to_csv(lineterminator="\n")
        (tmp_path / "log.csv").write_text(text[: len(text) - cut])
        files = [tmp_path / "log.csv", "--state", tmp_path / "state.json", "--out", tmp_path / "out"]
        return run(
            "monitor", *files, "--column", "width", "--limit", 1.5, "--draws", 20, "--chains", 2, *flags
        )

    assert run_night(150, "--seed", 1, "--alarm")[0] == 3
    return run_night


def test_an_alarm_exits_with_5_and_an_unconverged_fit_is_never_trusted(night):
    status, said, _ = night(160, "--alarm")
    assert (status, "Do not rely on what follows: the fit has not converged" in said) == (3, True)
    status, said, _ = night(171, "--alarm")
    assert status == 5
    assert said.startswith("'width' reads 1.6 at 2021-06-20, and is over the limit of 1.5 now.")


def test_a_row_that_is_being_written_waits(night, tmp_path):
    _, _, error = night(171, cut=3)
    assert "last line of" in error
    assert OnlineTrend.load(tmp_path / "state.json").latest == pd.Timestamp("2021-06-19")
    assert "over the limit" in night(171)[1]


@pytest.mark.slow
def test_a_full_disk_changes_neither_the_report_nor_the_state(night, tmp_path, monkeypatch):
    def contents():
        return {
            path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and path.stem != "log"
        }

    before = contents()
    fsync = os.fsync
    for failing_call in (1, 2):  # The state is written first, and then the results.
        calls = itertools.count(1)

        def sync(file, calls=calls, failing_call=failing_call):
            if next(calls) == failing_call:
                raise OSError(errno.ENOSPC, "No space left on device")
            fsync(file)

        monkeypatch.setattr(os, "fsync", sync)
        status, _, error = night(160)
        assert (status, "No space left" in error) == (2, True)
        assert contents() == before


def test_a_run_waits_for_another_that_has_its_state(night, tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "_LONGEST_WAIT", 0)
    with _files.locked(tmp_path / "state.json"), ThreadPoolExecutor(1) as pool:
        status, _, error = pool.submit(night, 160).result()
    assert (status, "Another run" in error) == (2, True)


@pytest.mark.parametrize("name", ["fit.nc", "changes.csv", "."])
def test_the_state_cannot_replace_a_result(run, tmp_path, log, name):
    log.to_csv(tmp_path / "log.csv")
    files = [tmp_path / "log.csv", "--state", tmp_path / "out" / name, "--out", tmp_path / "out"]
    status, _, error = run("monitor", *files, "--column", "width")
    assert (status, "a file of its own" in error) == (2, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--temperature", "wind"], "wind"),
        (["--temperature", "width"], "named twice"),
        (["--horizon", "soon"], "--horizon"),
        (["--cycle", "year"], "is longer than the record"),
        (["--limit", "nan"], "finite"),
        (["--no-times", "--horizon", "3 days"], "no dates"),
        (["--below"], "needs a --limit"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(run, tmp_path, log, words, message):
    log.to_csv(tmp_path / "log.csv")
    status, _, error = run(
        "monitor", tmp_path / "log.csv", "--column", "width", *words, "--out", tmp_path / "out"
    )
    assert (status, message in error) == (2, True)

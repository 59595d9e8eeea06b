"""``strucbayes monitor``, on the first night and on later ones."""

import pandas as pd
import pytest

from strucbayes.datasets import simulate_crack_log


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
        "air taken out",
        "a step of +0.",
        "2021-01-11 00:00",
        "limit of 2",
        "Its noise is never",
        "Converged",
    ):
        assert part in said
    assert pd.read_csv(out / "changes.csv")["position"].tolist() == [240]
    assert {"report.html", "fit.nc", "summary.csv", "anomalies.csv"} <= {path.name for path in out.iterdir()}

    log.to_csv(file)
    status, said, _ = run(*words, "--temperature", "air")
    assert (status, "1 new change in 240 new readings" in said) == (0, True)
    assert pd.read_csv(out / "changes.csv")["position"].tolist() == [840]
    assert "no new reading" in run(*words, "--temperature", "air")[1]
    status, _, error = run(*words)
    assert (status, "follows 'width', 'air'" in error) == (2, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--temperature", "wind"], "wind"),
        (["--temperature", "width"], "named twice"),
        (["--horizon", "soon"], "--horizon"),
        (["--cycle", "year"], "outlasts the record"),
        (["--below"], "needs a --limit"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(run, tmp_path, log, words, message):
    log.to_csv(tmp_path / "log.csv")
    status, _, error = run(
        "monitor", tmp_path / "log.csv", "--column", "width", *words, "--out", tmp_path / "out"
    )
    assert (status, message in error) == (2, True)

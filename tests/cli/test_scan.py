"""``strucbayes scan`` and its report, in this process."""

import csv
import sys

import numpy as np
import pandas as pd
import pytest

from strucbayes.models import scan
from strucbayes.models.monitoring.scan._sequences import Sequences
from strucbayes.reports import write_scan

QUICK = ["--method", "cmad", "--vote-window", 50, "--workers", 0]


def day(n, sensors=("north", "south")):
    """June ``n``, 2016, by minutes. All sensors but the first are restless from 500 + 10 n to 800."""
    rng, burst = np.random.default_rng(n), np.repeat([1, 12, 1], [500 + 10 * n, 300 - 10 * n, 640])
    readings = {name: rng.normal(0, burst if i else 1, 1440).round(3) for i, name in enumerate(sensors)}
    return pd.DataFrame({"time": pd.date_range(f"2016-06-{n:02}", periods=1440, freq="min")} | readings)


@pytest.fixture
def bridge(tmp_path):
    (folder := tmp_path / "bridge").mkdir()
    for n in (1, 2, 3):
        day(n).to_csv(folder / f"{n}.csv", index=False)
    return folder


def test_the_command_writes_what_python_writes(run, bridge, tmp_path):
    status, out, err = run("scan", *sorted(bridge.iterdir()), "--out", tmp_path / "a", *QUICK)
    assert (status, err) == (0, "Scanned 0 of 3 files (0 %).\nScanned 3 of 3 files (100 %).\n")
    assert "anomalous sequences in a scan of 2 sensors and 3 files." in out
    write_scan(scan(bridge, method="cmad", vote_window=50, workers=0), tmp_path / "b")
    for name in ("anomalies.csv", "coverage.csv", "problems.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    header = (tmp_path / "a" / "anomalies.csv").read_text().splitlines()[0]
    assert header == "file,column,start,stop,start_time,stop_time,probability"
    page = (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert "The detector flags over half the readings in 2 records" in page
    assert all(words in page for words in ("data:image/png", "Every file was read.", "strucbayes scan "))


def test_a_broken_file_is_named_and_its_option_mends_it(run, bridge, tmp_path):
    day(4).to_csv(bridge / "4.csv", index=False, date_format="%d/%m/%Y %H:%M")
    status, _, err = run("scan", bridge, "--out", tmp_path / "out", *QUICK)
    assert status == 2
    assert f"Error: {bridge / '4.csv'}: 'time' is ambiguous" in err.splitlines()[-1]
    assert pd.read_csv(tmp_path / "out" / "anomalies.csv")["file"].nunique() == 3
    assert 'box bad">1 file failed' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert run("scan", bridge, "--out", tmp_path / "out", *QUICK, "--dayfirst")[0] == 0
    assert pd.read_csv(tmp_path / "out" / "anomalies.csv")["start_time"].iloc[-1].startswith("2016-06-04")


def test_nothing_readable_leaves_no_earlier_answer_behind(run, bridge, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "anomalies.csv").write_text("old")
    status, said, _ = run("scan", bridge / "*.dat", "--out", out, *QUICK)
    assert (status, said.splitlines()[0]) == (2, "Nothing could be scanned.")
    assert pd.read_csv(out / "anomalies.csv").empty


def test_results_never_replace_a_file_to_scan(run, bridge):
    (bridge / "1.csv").rename(bridge / "coverage.csv")
    status, _, err = run("scan", bridge, "--out", bridge, *QUICK)
    assert (status, len(err.splitlines())) == (2, 1)
    assert (bridge / "coverage.csv").read_text().startswith("time,north")


def test_a_fit_that_has_not_converged_exits_with_3(run, bridge, tmp_path):
    arguments = [
        bridge / "1.csv",
        "--column",
        "south",
        "--draws",
        20,
        "--workers",
        0,
        "--out",
        tmp_path / "out",
    ]
    status, _, err = run("scan", *arguments)
    assert (status, "1 fit did not converge" in err) == (3, True)
    assert pd.read_csv(tmp_path / "out" / "coverage.csv")["status"].tolist() == ["not converged"]


def test_an_interrupt_keeps_what_is_finished(run, bridge, tmp_path, monkeypatch):
    analyse = Sequences.analyse

    def interrupted(job, series, covariates):
        if series.index[0].day == 3:
            raise KeyboardInterrupt
        return analyse(job, series, covariates)

    with monkeypatch.context() as patch:
        patch.setattr(Sequences, "analyse", interrupted)
        status, _, err = run("scan", bridge, "--out", tmp_path / "out", *QUICK)
    assert (status, "the same command to resume" in err) == (130, True)
    assert "4 of 6 records" in run("scan", bridge, "--out", tmp_path / "out", *QUICK)[1]


def test_a_failed_check_leads_the_page_and_exits_with_4_only_if_strict(run, bridge, tmp_path):
    day(2).assign(north=lambda t: t["north"] + t.index / 10).to_csv(bridge / "2.csv", index=False)
    quick = ["--method", "lcp", "--gamma", 1.5, "--workers", 0]
    status, out, _ = run("scan", bridge, "--out", tmp_path / "out", *quick)
    assert (status, out.startswith("Do not rely on this answer")) == (0, True)
    assert 'id="checks" class="box bad"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    failed = pd.read_csv(tmp_path / "out" / "checks.csv").query("status == 'failed'")
    assert failed[["column", "check"]].to_numpy().tolist() == [["north", "level"]]
    assert run("scan", bridge, "--out", tmp_path / "out", *quick, "--strict")[0] == 4
    assert run("scan", bridge / "1.csv", "--out", tmp_path / "out", *quick, "--strict")[0] == 0


def test_without_dask_the_message_says_what_to_install(run, bridge, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = run("scan", bridge, "--out", tmp_path / "out", "--no-progress")
    assert (status, len(err.splitlines()), "pip install distributed" in err) == (2, 1, True)


def test_names_stay_text(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["$\\a$ µm/m", "=1+1", "<script>"]
    day(1, names).drop(columns="time").assign(**{"@dead": 1}).to_csv("=$b^$.csv", index=False)
    assert run("scan", "=$b^$.csv", "--out", "out", *QUICK)[0] == 0
    for name in ("anomalies", "coverage", "problems"):
        with open(f"out/{name}.csv", encoding="utf-8") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'=$b^$.csv" in cells
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert ("&lt;script&gt;" in page, "<script>" in page) == (True, False)


def test_the_picture_tells_no_anomaly_from_not_scanned(bridge):
    (bridge / "2.csv").unlink()
    campaign = scan(bridge, method="lcp", gamma=1.5, workers=0)
    ax = campaign.plot().axes[0]
    cells, shares = ax.collections[0], campaign.coverage.eval("100 * anomalous / readings")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["north", "south"]
    assert cells.get_array().mask.tolist() == [[False, True, False]] * 2
    assert cells.get_array()[1].compressed() == pytest.approx(shares[1::2])
    colours = cells.to_rgba(cells.get_array()).reshape(-1, 4)
    assert (colours == 1).all(axis=1).tolist() == [True, False, True, False, False, False]
    day(2).assign(time=lambda t: t["time"] - pd.DateOffset(years=46)).to_csv(bridge / "2.csv", index=False)
    strips = scan(bridge, method="cmad", workers=0).plot().axes[:-1]
    assert [ax.get_xticklabels()[0].get_text() for ax in strips] == ["Jan\n1970", "Jan\n2016"]

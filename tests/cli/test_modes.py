"""``strucbayes modes``, on files as loggers and people save them."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from strucbayes.datasets import ambient_record, read_table
from strucbayes.models import identify_modes, load_modes, modes_from_table
from strucbayes.models.modal.identification._recordings import recording

ROWS = np.arange(4000)


def table(seed=0):
    record = ambient_record([2, 6], [[1, 2], [2, -1]], 0.01, 16, 250, random_seed=seed)
    return pd.DataFrame(record, columns=["floor", "roof"])


def test_records_to_modes_and_a_report_whose_command_repeats_the_run(run, tmp_path):
    records = {f"day{i}": table(i).rename(columns={"roof": "=<b>$\\x$"}) for i in range(2)}
    records["day0"].assign(time=ROWS / 16, state="ok").to_csv(tmp_path / "day0.csv")
    records["day1"].assign(t_ms=62.5 * ROWS).to_csv(tmp_path / "day1.csv", sep=";", decimal=",", index=False)
    out = tmp_path / "out"
    status, said, _ = run("modes", tmp_path / "day*.csv", "--out", out)
    assert status == 0
    assert said.startswith("2 modes in 2 records, at ")
    assert "Sampled at 16 Hz" in said
    assert "'state'" in said
    modes = load_modes(out / "modes.nc")
    expected = identify_modes(records, 16, list(zip(modes["band_low"], modes["band_high"], strict=True)))
    xr.testing.assert_allclose(modes, expected)
    np.testing.assert_allclose(modes["frequency"], [[2, 6], [2, 6]], rtol=0.01)
    np.testing.assert_allclose(modes_from_table(read_table(out / "modes.csv"))["shape"], modes["shape"])
    summary = pd.read_csv(out / "summary.csv")
    np.testing.assert_allclose(summary["frequency_between_sd"], modes["frequency"].std("dataset", ddof=1))
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert page.count("<img") == 5
    words = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))
    assert words.count("--band") == 2
    assert run(*words[1:])[0] == 0
    xr.testing.assert_identical(load_modes(out / "modes.nc"), modes)


def test_an_empty_band_is_reported_with_status_3(run, tmp_path):
    table().to_csv(tmp_path / "a.csv", index=False)
    status, said, warned = run(
        "modes", tmp_path / "a.csv", "--fs", 16, "--band", "0.3-0.7", "--out", tmp_path
    )
    assert status == 3
    assert "No mode was found" in said
    assert "holds no mode" in warned
    assert "holds no mode" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_tdms_file_states_its_rate(run, tmp_path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(tmp_path / "a.tdms")) as writer:
        stated = {"wf_increment": 1 / 16}
        writer.write_segment([nptdms.ChannelObject("g", n, c.to_numpy(), stated) for n, c in table().items()])
    status, said, _ = run("modes", tmp_path / "a.tdms", "--band", "1.7:2.3", "--out", tmp_path)
    assert status == 0
    assert "Sampled at 16 Hz, according to the file" in said
    assert load_modes(tmp_path / "modes.nc")["frequency"].item() == pytest.approx(2, rel=0.01)


def test_a_uff_file_states_its_rate(public_data):
    pytest.importorskip("pyuff")
    found = recording(read_table(public_data / "loggers" / "Sample_UFF58b_bin.uff"), None, None, [], [])
    assert (found.fs, found.source) == (pytest.approx(65536, rel=1e-5), "the file")


STAMPS = pd.Timestamp("2024-05-01 23:59:50") + pd.to_timedelta(ROWS / 256, "s")


@pytest.mark.parametrize(
    ("columns", "fs"),
    [
        ({"Time (s)": (ROWS / 256).round(3)}, 256),
        ({"time [ms]": (ROWS / 0.8).round().astype(int)}, 800),
        ({"time [µs]": ROWS * 500}, 2000),
        ({"time": (ROWS / 1024).round(3)}, 1024),
        ({"epoch": 1.7e9 + ROWS / 100}, 100),
        ({"TIMESTAMP": STAMPS, "RECORD": ROWS + 17}, 256),
        ({"when": STAMPS.floor("100ms")}, 256),
        ({"date": STAMPS.normalize(), "clock": STAMPS.strftime("%H:%M:%S.%f")}, 256),
    ],
)
def test_the_rate_comes_from_any_column_of_times(columns, fs, tmp_path):
    table().assign(**columns).to_csv(tmp_path / "a.csv", index=False)
    found = recording(read_table(tmp_path / "a.csv"), None, None, [], [])
    assert found.fs == pytest.approx(fs, rel=1e-4)
    assert list(found.channels) == ["floor", "roof"]


@pytest.mark.parametrize("name", ["time (s)", "time"])
def test_a_rate_that_the_times_contradict_fails_a_check(run, tmp_path, name):
    table().assign(**{name: ROWS / 16}).to_csv(tmp_path / "a.csv", index=False)
    status, said, warned = run("modes", tmp_path / "a.csv", "--fs", 20, "--strict", "--out", tmp_path / "out")
    assert (status, "(sampling rate" in said) == (4, True)
    assert "given as 20 Hz, but" in warned


def test_a_stated_rate_outranks_the_rounding_of_its_times():
    seconds = np.arange(24_000) / 1200
    rounded = np.where(seconds < 10, [float(f"{time:.4g}") for time in seconds], seconds.round(2))
    frame = pd.DataFrame({"time (s)": rounded, "deck": np.random.default_rng(0).normal(size=24_000)})
    frame.attrs["sampling_rate"] = 1200.0
    found = recording(frame, None, None, [], [])
    assert (found.fs, found.source) == (1200, "the file")


def test_channels_are_chosen_or_skipped_by_name():
    frame = table().assign(heat=20.0)
    assert list(recording(frame, 16, None, ["Roof", "floor"], []).channels) == ["roof", "floor"]
    assert list(recording(frame, 16, None, [], ["HEAT"]).channels) == ["floor", "roof"]


FS = ["--fs", 16]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (table()[:200].T, FS, "looks transposed"),
        (
            table().assign(roof=0.0),
            FS,
            "'roof' is dead: every sample is 0. Leave the channel out with --skip",
        ),
        (table().assign(roof=table()["roof"].mask(ROWS == 9)), FS, "'roof' is missing (NaN) in row 11"),
        (table(), [*FS, "--band", "7:9"], "past the Nyquist frequency"),
        (table(), [*FS, "--band", "1,8:2,2"], "--band 1,8:2,2 is not understood"),
        (table(), [*FS, "--channel", "attic"], "no column 'attic'"),
        (table(), ["--fs", 0], "--fs must be"),
        (table(), [], "Give --fs in Hz"),
        (table().assign(time=10 * ROWS), [], "unknown unit"),
        (
            table().assign(time=ROWS / 16).drop(index=2000),
            [],
            "does not rise evenly. The most irregular step is in row 2002",
        ),
        (
            table().assign(time=ROWS / 16).drop(index=5),
            FS,
            "does not rise evenly. The most irregular step is in row 7",
        ),
        (
            table().assign(time=ROWS % 2000 / 16),
            [],
            "does not rise evenly. The most irregular step is in row 2002",
        ),
        (table().assign(n=ROWS).drop(index=2000), FS, "'n' jumps in row 2002"),
    ],
)
def test_bad_input_ends_in_one_line(run, tmp_path, frame, options, message):
    frame.to_csv(tmp_path / "a.csv", index=False)
    status, said, error = run("modes", tmp_path / "a.csv", *options, "--out", tmp_path / "out")
    assert (status, said, error.count("\n")) == (2, "", 1)
    assert message in error
    assert not (tmp_path / "out").exists()


def test_a_file_given_twice_is_refused(run, tmp_path):
    status, _, error = run("modes", tmp_path / "a.csv", tmp_path / "." / "a.csv")
    assert status == 2
    assert "given twice" in error


def test_a_failed_check_is_shown_and_strict_gives_4(run, tmp_path):
    (table() + 40 * np.sin(2 * np.pi * 4.01 * ROWS / 16)[:, None]).to_csv(tmp_path / "a.csv", index=False)
    words = ["modes", tmp_path / "a.csv", *FS, "--strict", "--out", tmp_path / "out"]
    status, said, warned = run(*words, "--band", "3.7:4.3")
    assert status == 4
    assert said.startswith("Do not rely on this answer: the model does not suit the data (tones")
    assert "machine's tone" in warned


def test_dates_and_temperatures_reach_the_modes(run, tmp_path):
    for i, start in enumerate(["2024-05-01 08:00", "2024-05-01 17:00", "2024-05-03 08:00"]):
        times = pd.Timestamp(start) + pd.to_timedelta(ROWS / 16, "s")
        frame = table(i).assign(time=times, Temperature=5.0 * i + ROWS / 3999, humidity=ROWS % 7)
        frame.to_csv(tmp_path / f"{i}.csv", index=False)
    out = tmp_path / "out"
    status, said, _ = run(
        "modes",
        tmp_path / "?.csv",
        "--band",
        "1.7:2.3",
        "--covariate",
        "temperature",
        "--strict",
        "--out",
        out,
    )
    assert status == 0
    assert "Checks passed" in said
    assert "temperatures or text: 'humidity'" in said
    for modes in (load_modes(out / "modes.nc"), modes_from_table(read_table(out / "modes.csv"))):
        assert modes["sensor"].values.tolist() == ["floor", "roof"]
        np.testing.assert_allclose(modes["covariates"].sel(covariate="temperature"), [0.5, 5.5, 10.5])
        assert modes["occasion"].values.tolist() == ["2024-05-01", "2024-05-01", "2024-05-03"]

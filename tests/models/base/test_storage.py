"""Saved fits."""

import datetime as dt
import json
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz

from strucbayes import datasets
from strucbayes.inference.compat import az, groups
from strucbayes.models import FatigueCurve, SmallSampleRegression, load
from strucbayes.models.base import _storage
from strucbayes.models.base._zones import find_zone

SAVED = Path(__file__).resolve().parents[2] / "saved"


@pytest.fixture(scope="module")
def model():
    tests = datasets.astm_e739().rename(columns={"strain": "Δε/2 [$]"})
    model = FatigueCurve(tests.iloc[:, 0], tests.cycles, tests.cycles > 30000, priors="nig", errors="weibull")
    model.fit(random_seed=7)
    model.log_likelihood()
    return model


def test_a_fit_comes_back_whole(model, tmp_path):
    model.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    assert type(again) is FatigueCurve
    assert type(again.idata) is type(model.idata)
    assert groups(again.idata).keys() == groups(model.idata).keys()
    assert all(groups(again.idata)[name].equals(group) for name, group in groups(model.idata).items())
    assert again.life(0.002) == model.life(0.002)
    assert again.settings == model.settings
    assert again.describe_priors() == model.describe_priors()
    again.save(tmp_path / "fit.nc")
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["coef"].shape == (4, 1000, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_a_regression_keeps_its_predictors_names(tmp_path):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 2)), columns=["a/b", "=1+1"])
    model = SmallSampleRegression(x, np.arange(8.0), r=1.5)
    model.fit(random_seed=1)
    model.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").predict(x.iloc[:, ::-1]), model.predict(x))


def test_format_version_1_opens():
    model = load(SAVED / "format-1-fatigue.nc")
    assert model.life(0.002, 0.01) == pytest.approx(1960.0, abs=0.05)
    assert model.settings == {"sampler": "auto", "draws": 25, "tune": 0, "chains": 2, "random_seed": 1}
    assert model.idata.posterior["coef"].shape == (2, 25, 2)


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def fail(path, content):
        path.write_text("half")
        raise OSError("disk full")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(OSError, match="disk full"):
        model.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_named(model, tmp_path, share):
    model.save(path := tmp_path / "fit.nc")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"fit\.nc is truncated"):
        load(path)


@pytest.mark.parametrize(
    ("name", "value", "words"), [("format_version", 99, "newer"), ("model", "Later", "unknown")]
)
def test_a_newer_file_asks_for_an_upgrade(model, tmp_path, name, value, words):
    model.save(path := tmp_path / "fit.nc")
    with h5netcdf.File(path, "r+") as file:
        file["strucbayes"].attrs[name] = value
    with pytest.raises(ValueError, match=f"{words}.*Upgrade"):
        load(path)


def test_zeroed_draws_are_noticed(model, tmp_path):
    path = tmp_path / "fit.nc"
    model.save(path)
    draws = model.idata.posterior["sigma2"].to_numpy()[0, :8].tobytes()
    assert draws in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(draws, bytes(len(draws))))
    with pytest.raises(ValueError, match="damaged: the array posterior/sigma2"):
        load(path)


def test_a_foreign_file_is_named(model, tmp_path):
    model.idata.to_netcdf(str(tmp_path / "plain.nc"), engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit saved by strucbayes"):
        load(tmp_path / "plain.nc")


def test_every_kind_of_argument_survives(tmp_path):
    times = pd.DatetimeIndex(["2024-03-31 01:00", "2024-03-31 04:00"], tz="Europe/Berlin", name="when")
    pairs = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["s", None])
    arguments = {
        "series": pd.Series([1.5, np.nan], times, name="w/mm"),
        "frame": pd.DataFrame({"a/b": [True, False], 3: ["x", None], "n": [1, 2], "t": times}, pairs),
        "dataset": xr.Dataset({"f": (("m",), [1.0, 2.0], {"units": "Hz"})}, {"m": ["p", "q"]}, {"fs": 2.0}),
        "plain": {"a/b": (1, None), 2: [np.float64(0.1), "é", float("inf")]},
        "arrays": [np.zeros((0, 2)), np.array(3), np.array([[True]]), np.array(["ab"]), np.float32([1.5])],
    }
    _storage.write(tmp_path / "all.nc", "Any", arguments, {})
    _, back, _ = _storage.read(tmp_path / "all.nc")
    pd.testing.assert_series_equal(back["series"], arguments["series"])
    pd.testing.assert_frame_equal(back["frame"], arguments["frame"])
    xr.testing.assert_identical(back["dataset"], arguments["dataset"])
    assert json.dumps(back["plain"]) == json.dumps(arguments["plain"])
    for ours, given in zip(back["arrays"], arguments["arrays"], strict=True):
        np.testing.assert_array_equal(ours, given, strict=True)
    with pytest.raises(ValueError, match="Cannot save odd"):
        _storage.write(tmp_path / "all.nc", "Any", {"odd": object()}, {})


ZONES = [
    tz.gettz("Europe/Berlin"),
    tz.tzutc(),
    tz.tzoffset("site", -5400),
    dt.timezone(dt.timedelta(hours=1), "CEST"),
    dt.timezone(dt.timedelta(hours=3), "CET"),
    dt.timezone(dt.timedelta(hours=5, minutes=30)),
    "America/Argentina/Cordoba",
]


@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_every_kind_of_time_zone_comes_back(zone, tmp_path):
    try:
        times = pd.date_range("2024-01-15", periods=4, freq="90D", tz=zone)
    except AttributeError:
        pytest.skip("pandas 2 cannot use the named zones of dateutil 4")
    _storage.write(tmp_path / "fit.nc", "Any", {"times": times, "one": times[1]}, {})
    back = _storage.read(tmp_path / "fit.nc")[1]
    assert [time.isoformat() for time in back["times"]] == [time.isoformat() for time in times]
    assert back["one"].isoformat() == times[1].isoformat()


@pytest.mark.parametrize(
    ("stored", "summer"),
    [
        ("tzfile('/usr/share/zoneinfo/Europe/Berlin')", "14:00:00+02:00"),
        ("tzfile('Europe/Berlin')", "14:00:00+02:00"),
        ("Europe/Berlin", "14:00:00+02:00"),
        ("tzutc()", "12:00:00+00:00"),
        ("tzoffset('site', -5400)", "10:30:00-01:30"),
        ("pytz.FixedOffset(60)", "13:00:00+01:00"),
        ("UTC+05:30", "17:30:00+05:30"),
    ],
)
def test_the_zones_of_format_1_open(stored, summer):
    assert pd.Timestamp("2024-07-01 12:00Z").tz_convert(find_zone(stored)).isoformat().endswith(summer)


@pytest.mark.parametrize("stored", ["CEST", "tzlocal()"])
def test_a_zone_that_format_1_lost_opens_in_utc(stored):
    with pytest.warns(UserWarning, match="same instants"):
        assert find_zone(stored) is dt.UTC


LABELS = {
    "dates": pd.Index([dt.date(2024, 5, day) for day in (1, 2, 3)]),
    "periods": pd.period_range("2024-01", periods=3, freq="M"),
    "cut": pd.Index(pd.cut([1, 5, 9], 3)),
    "intervals": pd.interval_range(pd.Timestamp("2024-01-01"), periods=3),
    "zoned": pd.date_range("2024-01-01", periods=3, tz="Europe/Berlin"),
    "mixed": pd.Index(["a", 1, dt.timedelta(hours=2)]),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_are_stored_as_arguments_and_as_coordinates(kind, tmp_path):
    labels, group = LABELS[kind], xr.Dataset({"x": ("row", [1.0, 2.0, 3.0])}, {"row": ("row", LABELS[kind])})
    _storage.write(tmp_path / "fit.nc", "Any", {"s": pd.Series(labels, labels)}, {"posterior": group})
    _, back, stored = _storage.read(tmp_path / "fit.nc")
    assert list(back["s"].index) == list(back["s"]) == list(labels)
    assert stored["posterior"]["x"].sel(row=labels[1]) == 2

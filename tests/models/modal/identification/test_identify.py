"""Identification from end to end, on simulated and measured records."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from strucbayes.datasets import ambient_record
from strucbayes.models import (
    IdentificationWarning,
    identify_modes,
    load_modes,
    modes_from_table,
    modes_to_table,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHAPES = np.array([[1, 2, 2], [2, 1, -2]]) / 3
BANDS = [(1.8, 2.2), (5.4, 6.6)]


def simulate(frequencies=(2, 6), seed=0, damping=0.01, **options):
    return ambient_record(
        frequencies, SHAPES[: len(frequencies)], damping, 16, 400, random_seed=seed, **options
    )


RECORD = simulate()


def assert_near(modes, **truth):
    for name, value in truth.items():
        assert (abs(modes[name] - value) < 4 * modes[f"{name}_sd"]).all(), name


@pytest.mark.parametrize(
    ("quantity", "noise"), [("acceleration", 2.0), ("velocity", 0.01), ("displacement", 1e-4)]
)
def test_each_quantity_gives_back_the_force_and_the_noise(quantity, noise):
    record = simulate([2], force_psd=3, noise_psd=noise, quantity=quantity)
    modes = identify_modes(record, 16, (1.7, 2.3), quantity=quantity)
    assert_near(modes, frequency=2, damping=0.01, force_psd=3, noise_psd=noise)
    assert modes["force_psd_sd"].item() < 0.2 * 3
    np.testing.assert_allclose(
        modes["shape"][0, 0], SHAPES[0], atol=4 * modes["shape_cov"].max().item() ** 0.5
    )


@pytest.mark.parametrize("count", [2, [1.97, 2.05]])
def test_two_modes_within_one_half_power_bandwidth(count):
    modes = identify_modes(simulate([2, 2.03]), 16, [(1.8, 2.25, count)])
    assert_near(modes, frequency=[2, 2.03], damping=0.01, force_psd=1)
    assert ((modes["shape"][0].values * SHAPES).sum(1) ** 2 > 0.95).all()


def test_the_unit_an_offset_and_a_drift_change_nothing():
    modes = identify_modes(RECORD, 16, BANDS)
    other = identify_modes(1e-6 * RECORD + np.linspace(9, 9.1, len(RECORD))[:, None], 16, BANDS)
    assert modes["uneven_noise"].any()
    for name in modes.data_vars:
        np.testing.assert_allclose(other[name] * (1e12 if "psd" in name else 1), modes[name], rtol=1e-4)


def test_records_may_differ_in_sensors_rate_and_length():
    first = pd.DataFrame(RECORD, columns=["a", "b", "c"])
    second = pd.DataFrame(ambient_record([2, 6], SHAPES, 0.01, 25, 300, random_seed=1), columns=first.columns)
    modes = identify_modes({"May": first, "June": second[["c", "a"]]}, [16, 25], BANDS)
    assert_near(modes, frequency=[2, 6])
    june = modes["shape"].sel(dataset="June", mode=1)
    np.testing.assert_allclose(june, np.array([1, np.nan, 2]) / 5**0.5, atol=0.02)
    back = modes_from_table(modes_to_table(modes))
    for name in back.data_vars:
        np.testing.assert_allclose(back[name], modes[name], atol=1e-12)


@pytest.mark.parametrize(
    ("record", "band", "message", "found"),
    [
        (RECORD, (0.3, 0.7), "holds no mode", 0),
        (RECORD, (2.1, 2.5), "does not cover a whole peak", 0),
        (RECORD[:, 0], (2.4, 5.4), "does not cover a whole peak", 0),
        (RECORD, (2.03, 2.6), "lies at the edge", 0),
        (RECORD, (1.7, 2.01), "lies at the edge", 0),
        (simulate([2], damping=0.05), (1.93, 3.5), "cuts through a mode's peak", 1),
        (RECORD, (1.8, 2.2, 2), "fewer than the 2 modes", 1),
        (simulate([2, 2.1]), (1.8, 2.3), "does not explain", 1),
        (simulate([2], damping=1e-5, noise_psd=1), (1.8, 2.2), "narrower than one spectral line", 1),
    ],
)
def test_a_doubtful_band_warns(record, band, message, found):
    with pytest.warns(IdentificationWarning) as caught:
        modes = identify_modes(record, 16, [band])
    assert any(message in str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    assert modes["frequency"].count() == found


def test_noise_is_not_taken_for_a_mode():
    noise = np.random.default_rng(0).normal(size=(3000, 3))
    with pytest.warns(IdentificationWarning, match="holds no mode that stands out"):
        modes = identify_modes(noise, 16, [(low, low + 0.35) for low in np.arange(0.5, 7.5, 0.7)])
    assert modes["frequency"].isnull().all()


def test_a_record_that_lacks_a_mode_keeps_the_other_in_its_place():
    lacking = simulate([2, 2.15], force_psd=[0, 1])
    with pytest.warns(IdentificationWarning, match="fewer than the 2 modes asked for in record 1"):
        modes = identify_modes([simulate([2, 2.15]), lacking], 16, [(1.8, 2.35, 2)])
    np.testing.assert_allclose(modes["frequency"], [[2, 2.15], [np.nan, 2.15]], atol=0.02)


@pytest.mark.parametrize(
    ("records", "bands", "message"),
    [
        (RECORD, [(1.8, 2.2), (1.7, 2.3)], "counted twice"),
        ([RECORD[:, ::-1], RECORD, RECORD], BANDS, "mode 1, 2 in record 0 is unlike"),
        (RECORD * [1, 1, 1e-5], BANDS, "channel 2 is over a thousand times weaker"),
        (RECORD[:, [0, 1, 1]], BANDS, "channel 2 is a copy of channel 1"),
        (np.where(np.arange(6400)[:, None] > [9e9, 5000, 9e9], 0, RECORD), BANDS, "channel 1 is dead for"),
    ],
)
def test_doubtful_records_warn(records, bands, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.warns(UserWarning, match=message):
            identify_modes(records, 16, bands)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"records": [RECORD, RECORD.T]}, "Record 1 has 3 samples of 6400 channels, so it looks transposed"),
        ({"records": RECORD * [1, 0, 1]}, "channel 1 is dead"),
        (
            {"records": np.where(RECORD[7, 2] == RECORD, np.nan, RECORD)},
            r"channel 2 is missing \(NaN\) in row 7",
        ),
        ({"records": np.where(RECORD[7, 2] == RECORD, np.inf, RECORD)}, "infinite in row 7"),
        ({"records": np.c_[np.arange(6400), RECORD]}, "like a time"),
        ({"records": [RECORD, RECORD[:, :2]]}, "as a DataFrame"),
        ({"records": []}, "no records"),
        ({"bands": [(7, 9)]}, "past the Nyquist frequency of record 0, 8 Hz"),
        ({"bands": [(2.2, 1.8)]}, "0 ≤ low < high"),
        ({"bands": [(2, 2.01)]}, "spectral lines"),
        ({"bands": [(1.8, 2.2, 1.5)]}, "whole number"),
        ({"bands": [(1.8, 2.2, [3])]}, "not all in their band"),
        ({"bands": []}, "no bands"),
        ({"fs": 0}, "sampling rate"),
        ({"quantity": "strain"}, "Unknown quantity"),
        ({"noise": "pink"}, "Unknown noise"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        identify_modes(**{"records": RECORD, "fs": 16, "bands": BANDS} | change)


@pytest.mark.parametrize("channels", [["ref_x", "ref_y"], pytest.param(slice(None), marks=pytest.mark.slow)])
def test_the_weimar_frequencies_on_every_record(public_data, channels):
    folder = public_data / "modal" / "weimar"
    published = pd.read_csv(folder / "reference_modes.csv")["mean_frequencies"].to_numpy()[:5]
    records = [pd.read_csv(path).loc[:, channels] for path in sorted(folder.glob("setup_*.csv"))]
    with pytest.warns(IdentificationWarning, match="narrower than one spectral line"):
        modes = identify_modes(records, 256 / 9, [(f - 0.08, f + 0.08) for f in published])
    assert modes["frequency"].shape == (15, 5)
    assert (abs(modes["frequency"] / published - 1) < 0.004).all()
    assert (abs(modes["damping"].mean("dataset") - 0.0025) < 0.001).all()


def test_a_file_of_format_1_still_opens():
    modes = load_modes(Path(__file__).parents[3] / "saved" / "format-1-modes.nc")
    assert modes["sensor"].values.tolist() == ["floor 1", "floor 2", "roof"]
    assert_near(modes, frequency=[2, 2.15, 6])
    assert modes_to_table(modes)["dataset"].tolist() == 3 * ["May"] + 3 * ["June"]


def test_a_file_of_format_2_opens_whole():
    path = Path(__file__).parents[3] / "saved" / "format-2-modes.nc"
    stored = xr.load_dataset(path, engine="h5netcdf")
    assert stored.attrs.pop("format_version") == 2
    del stored.attrs["library_version"]
    modes = load_modes(path)
    xr.testing.assert_identical(modes, stored)
    assert_near(modes, frequency=[2, 2.15, 6])
    again = modes_from_table(modes_to_table(modes))
    for name in ("frequency", "frequency_sd", "damping", "damping_sd", "shape", "shape_cov"):
        np.testing.assert_allclose(again[name], stored[name], atol=1e-12)
